//! SAGA: Defazio, Bach and Lacoste-Julien (2014), "SAGA: a fast incremental gradient method with
//! support for non-strongly convex composite objectives".
//!
//! A table holds each row's last gradient gᵢ, as one derivative, and starts from a full pass. A step
//! is x ← x − α(∇f_S(x) − g_S + mean g), after which the batch's gradients replace theirs in the
//! table. The step is 1/(3𝓛), and an epoch is one pass.

use super::adapter::{Rule, Wants};
use super::setup::Recipe;
use super::{PLAIN, iterate_at};
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 1.0 / (3.0 * expected.smoothness),
    ..Recipe::new(|setup, share, start| {
        Box::new(Saga { x: iterate_at(share, PLAIN, start), table: Vec::new(), steps: setup.steps, step: setup.step })
    })
};

struct Saga {
    /// Its drift is the table's mean.
    x: Iterate,
    table: Vec<f64>,
    steps: usize,
    step: f64,
}

impl Rule for Saga {
    fn wants(&self) -> Wants {
        if self.table.is_empty() { Wants::Snapshot } else { Wants::Nothing }
    }

    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        if self.table.is_empty() {
            self.table = anchor.derivatives.to_vec();
            self.x.restart(None, Some(anchor.gradient));
        }
        self.x.table_steps(lane, &mut self.table, self.step, self.steps, true);
        self.x.write(next);
    }
}
