//! The hybrid of Dubois-Taine, Vaswani, Babanezhad, Schmidt and Lacoste-Julien (2022), algorithm 4.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! AdaGrad until the test for noise fires, and AdaSVRG from there. On data that the model can fit
//! exactly the test need never fire, and no full gradient is then taken.

use super::ada_scaling::{NoiseTest, eager_work};
use super::ada_svrg;
use super::adagrad::Adagrad;
use super::setup::Recipe;
use super::solver::{Rule, Wants};
use crate::solvers::papers::inner::{SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    eager_work,
    is_step_fixed: false,
    ..Recipe::new(|setup, portion, start| {
        let epochs_left = setup.tuning.switch_epoch;
        let first = (epochs_left != Some(0)).then(|| Adagrad::new(setup, portion, start));
        Box::new(Hybrid {
            first,
            second: ada_svrg::build(setup, portion, start),
            test: NoiseTest::new(setup.pass()),
            epochs_left,
        })
    })
};

struct Hybrid {
    first: Option<Adagrad>,
    second: Box<dyn Rule>,
    test: NoiseTest,
    /// If the user has set the epoch of the switch.
    epochs_left: Option<usize>,
}

impl Rule for Hybrid {
    fn wants(&self) -> Wants {
        if self.first.is_some() { Wants::Nothing } else { self.second.wants() }
    }

    fn probed(&mut self, smoothness: f64) {
        self.second.probed(smoothness);
    }

    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let Some(first) = &mut self.first else { return self.second.epoch(worker, snapshot, next) };
        let has_fired = first.run(worker, self.epochs_left.is_none().then_some(&mut self.test), next);
        self.epochs_left = self.epochs_left.map(|left| left - 1);
        if has_fired || self.epochs_left == Some(0) {
            self.first = None;
        }
    }
}
