//! SVRG-BB: Tan, Ma, Dai and Qian (2016), "Barzilai-Borwein step size for stochastic gradient descent".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! SVRG with the last iterate as the snapshot and the step ‖s‖²/(m·sᵀy), where s and y are the
//! differences of the last two snapshots and of their gradients. m is two passes. The step that is
//! given, or 1/(2𝓛), serves the first loop.
//!
//! Departure: unless a step is given, no step exceeds the first. The formula's may be 1/(mμ), which
//! diverges once the condition number is well above m.

use super::setup::Recipe;
use super::solver::Rule;
use super::{PLAIN, Secant};
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    own_loop: Some(|_, _, pass| 2.0 * pass),
    is_step_fixed: false,
    ..Recipe::new(|setup, portion, _| {
        let (x, longest_step) = (Iterate::new(portion, PLAIN), setup.tuning.step.map_or(setup.step, |_| f64::INFINITY));
        Box::new(SvrgBb { x, secant: Secant::default(), steps: setup.steps, step: setup.step, longest_step })
    })
};

struct SvrgBb {
    x: Iterate,
    secant: Secant,
    steps: usize,
    step: f64,
    longest_step: f64,
}

impl Rule for SvrgBb {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        if let Some([ss, sy, _]) = self.secant.reach(worker, snapshot).filter(|&[_, sy, _]| sy > 0.0) {
            self.step = (ss / (self.steps as f64 * sy)).min(self.longest_step);
        }
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        self.x.svrg_steps(worker, snapshot, self.step, self.steps, false);
        self.x.write(next);
    }
}
