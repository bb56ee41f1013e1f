//! SAG: Schmidt, Le Roux and Bach (2017), "Minimizing finite sums with the stochastic average gradient".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! A table holds each row's last gradient gᵢ, as one derivative. A step puts the batch's gradients
//! in the table, and then x ← x − α·mean g. The table starts at 0 and is filled by one epoch of SGD,
//! at half the step. An epoch is one pass.
//!
//! Departure: the step is 1/(2𝓛), which works in practice, where the proof needs 1/(16Lmax).

use super::setup::Recipe;
use super::solver::{Rule, Wants};
use super::{PLAIN, iterate_at};
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, portion, start| {
        Box::new(Sag { x: iterate_at(portion, PLAIN, start), table: Vec::new(), steps: setup.steps, step: setup.step })
    })
};

struct Sag {
    /// After the warm-up, its base gradient is the table's mean.
    x: Iterate,
    table: Vec<f64>,
    steps: usize,
    step: f64,
}

impl Sag {
    fn warm_up(&mut self, worker: &mut Worker, scratch: &mut [f64]) {
        let mut keeper_of_mean = Iterate::new(worker.portion(), PLAIN);
        for _ in 0..self.steps {
            if !worker.draw() {
                break;
            }
            self.x.evaluate(worker);
            worker.update_table(&mut self.table);
            keeper_of_mean.change_base_gradient(worker);
            worker.use_plain_gradient();
            self.x.step(worker, self.step / 2.0);
        }
        keeper_of_mean.write_base_gradient(scratch);
        self.x.restart(None, Some(scratch));
    }
}

impl Rule for Sag {
    fn wants(&self) -> Wants {
        Wants::Nothing
    }

    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        if self.table.is_empty() {
            self.table = vec![0.0; snapshot.derivatives.len()];
            self.warm_up(worker, next);
        } else {
            self.x.table_steps(worker, &mut self.table, self.step, self.steps, false);
        }
        self.x.write(next);
    }
}
