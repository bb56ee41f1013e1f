//! SAGA: Defazio, Bach and Lacoste-Julien (2014), "SAGA: a fast incremental gradient method with
//! support for non-strongly convex composite objectives".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! A table holds each row's last gradient gᵢ, as one derivative, and starts from a full pass. A step
//! is x ← x − α(∇f_S(x) − g_S + mean g), after which the batch's gradients replace theirs in the
//! table. The step is 1/(3𝓛), and an epoch is one pass.

use super::setup::Recipe;
use super::solver::{Rule, Wants};
use super::{PLAIN, iterate_at};
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 1.0 / (3.0 * expected.smoothness),
    ..Recipe::new(|setup, portion, start| {
        Box::new(Saga { x: iterate_at(portion, PLAIN, start), table: Vec::new(), steps: setup.steps, step: setup.step })
    })
};

struct Saga {
    /// Its base gradient is the table's mean.
    x: Iterate,
    table: Vec<f64>,
    steps: usize,
    step: f64,
}

impl Rule for Saga {
    fn wants(&self) -> Wants {
        if self.table.is_empty() { Wants::Snapshot } else { Wants::Nothing }
    }

    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        if self.table.is_empty() {
            self.table = snapshot.derivatives.to_vec();
            self.x.restart(None, Some(snapshot.gradient));
        }
        self.x.table_steps(worker, &mut self.table, self.step, self.steps, true);
        self.x.write(next);
    }
}
