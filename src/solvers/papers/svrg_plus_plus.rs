//! SVRG++: Allen-Zhu and Yuan (2016), "Improved SVRG for non-strongly-convex or sum-of-non-convex
//! objectives".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! SVRG's steps, but x is not reset, w is the mean of x¹..xᵐ, and m doubles after each loop. The
//! step is 1/(7𝓛), and the first loop is half a pass.

use super::setup::Recipe;
use super::solver::Rule;
use super::{WITH_MEAN, iterate_at};
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 1.0 / (7.0 * expected.smoothness),
    own_loop: Some(|_, _, pass| pass / 2.0),
    is_loop_fixed: false,
    ..Recipe::new(|setup, portion, start| {
        Box::new(Doubling { x: iterate_at(portion, WITH_MEAN, start), steps: setup.steps, step: setup.step })
    })
};

struct Doubling {
    x: Iterate,
    steps: usize,
    step: f64,
}

impl Rule for Doubling {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(None, Some(snapshot.gradient));
        self.x.svrg_steps(worker, snapshot, self.step, self.steps, true);
        self.x.write_mean(worker, next);
        self.steps = self.steps.saturating_mul(2);
    }
}
