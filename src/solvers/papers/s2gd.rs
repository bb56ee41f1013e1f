//! S2GD: Konečný and Richtárik (2013), "Semi-stochastic gradient descent methods". With mini-batches
//! and a prox it is mS2GD.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! SVRG with the last iterate as the snapshot, and loops whose length t ≤ m is drawn with
//! probability ∝ (1 − να)^(m−t). Here ν = 0, so every length is as likely, as in the experiments of
//! speed-maintained SVRG. The step is α = 1/(10𝓛), and m is two passes.

use super::PLAIN;
use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.1 / expected.smoothness,
    own_loop: Some(|_, _, pass| 2.0 * pass),
    is_loop_fixed: false,
    ..Recipe::new(|setup, portion, _| {
        Box::new(S2gd { x: Iterate::new(portion, PLAIN), longest: setup.steps, step: setup.step })
    })
};

struct S2gd {
    x: Iterate,
    longest: usize,
    step: f64,
}

impl Rule for S2gd {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let steps = self.longest.saturating_sub((worker.uniform() * self.longest as f64) as usize).max(1);
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        self.x.svrg_steps(worker, snapshot, self.step, steps, false);
        self.x.write(next);
    }
}
