//! SAG: Schmidt, Le Roux and Bach (2017), "Minimizing finite sums with the stochastic average gradient".
//!
//! A table holds each row's last gradient gᵢ, as one derivative. A step puts the batch's gradients
//! in the table, and then x ← x − α·mean g. The table starts at 0 and is filled by one epoch of SGD,
//! at half the step. An epoch is one pass.
//!
//! Departure: the step is 1/(2𝓛), which works in practice, where the proof needs 1/(16Lmax).

use super::adapter::{Rule, Wants};
use super::setup::Recipe;
use super::{PLAIN, iterate_at};
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, share, start| {
        Box::new(Sag { x: iterate_at(share, PLAIN, start), table: Vec::new(), steps: setup.steps, step: setup.step })
    })
};

struct Sag {
    /// After the warm-up, its drift is the table's mean.
    x: Iterate,
    table: Vec<f64>,
    steps: usize,
    step: f64,
}

impl Sag {
    fn warm_up(&mut self, lane: &mut Lane, scratch: &mut [f64]) {
        let mut keeper_of_mean = Iterate::new(lane.share(), PLAIN);
        for _ in 0..self.steps {
            if !lane.draw() {
                break;
            }
            self.x.evaluate(lane);
            lane.enter_in(&mut self.table);
            keeper_of_mean.follow(lane);
            lane.aim();
            self.x.step(lane, self.step / 2.0);
        }
        keeper_of_mean.write_drift(scratch);
        self.x.restart(None, Some(scratch));
    }
}

impl Rule for Sag {
    fn wants(&self) -> Wants {
        Wants::Nothing
    }

    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        if self.table.is_empty() {
            self.table = vec![0.0; anchor.derivatives.len()];
            self.warm_up(lane, next);
        } else {
            self.x.table_steps(lane, &mut self.table, self.step, self.steps, false);
        }
        self.x.write(next);
    }
}
