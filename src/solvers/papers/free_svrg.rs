//! Free-SVRG: Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019), "Towards closing the gap between
//! the theory and practice of SVRG", algorithm 1.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! m times, x ← x − α(∇f_S(x) − ∇f_S(w) + ∇f(w)). Then x is not reset, and w ← Σ pₜ·xᵗ over
//! t = 0..m−1, with pₜ ∝ (1 − αμ)^(m−1−t). The step is α = 1/(2(𝓛 + 2ρ)).
//! The answer is the last x.

use super::setup::Recipe;
use super::solver::Rule;
use super::{WITH_MEAN, iterate_at};
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    returns_iterate: true,
    ..Recipe::new(|setup, portion, start| {
        let x = iterate_at(portion, WITH_MEAN, start);
        Box::new(FreeSvrg { x, steps: setup.steps, step: setup.step, mu: setup.constants.mu })
    })
};

struct FreeSvrg {
    x: Iterate,
    steps: usize,
    step: f64,
    mu: f64,
}

impl Rule for FreeSvrg {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(None, Some(snapshot.gradient));
        for _ in 0..self.steps {
            self.x.add_to_mean(worker.isa, 1.0 - self.step * self.mu);
            if !self.x.svrg_step(worker, snapshot, self.step) {
                break;
            }
        }
        self.x.write_mean(worker, next);
    }

    fn write_iterate(&mut self, out: &mut [f64]) {
        self.x.write(out);
    }
}
