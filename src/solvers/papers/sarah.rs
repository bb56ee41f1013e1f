//! SARAH: Nguyen, Liu, Scheinberg and Takáč (2017), "SARAH: a novel method for machine learning
//! problems using stochastic recursive gradient".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! From x⁰ = w and v⁰ = ∇f(w), m times xᵗ⁺¹ = xᵗ − α·vᵗ, with vᵗ = ∇f_S(xᵗ) − ∇f_S(xᵗ⁻¹) + vᵗ⁻¹.
//! The step is 1/(2𝓛). The loss's part of v is the iterate's base gradient. No earlier margins are kept, so
//! a step evaluates its rows twice.
//!
//! Departure: the snapshot is the last iterate, not a random one.

use super::PLAIN;
use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, portion, _| {
        Box::new(Sarah { x: Iterate::new(portion, PLAIN), steps: setup.steps, step: setup.step })
    })
};

struct Sarah {
    x: Iterate,
    steps: usize,
    step: f64,
}

impl Rule for Sarah {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        let mut earlier = Vec::new();
        for _ in 1..self.steps {
            if !worker.draw() {
                break;
            }
            self.x.evaluate(worker);
            earlier.clone_from(&worker.batch.derivatives);
            self.x.step_along_base(worker, self.step);
            self.x.evaluate(worker);
            worker.use_recursive_gradient(&earlier);
            self.x.change_base_gradient(worker);
        }
        self.x.step_along_base(worker, self.step);
        self.x.write(next);
    }
}
