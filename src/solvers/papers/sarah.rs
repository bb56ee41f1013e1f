//! SARAH: Nguyen, Liu, Scheinberg and Takáč (2017), "SARAH: a novel method for machine learning
//! problems using stochastic recursive gradient".
//!
//! From x⁰ = w and v⁰ = ∇f(w), m times xᵗ⁺¹ = xᵗ − α·vᵗ, with vᵗ = ∇f_S(xᵗ) − ∇f_S(xᵗ⁻¹) + vᵗ⁻¹.
//! The step is 1/(2𝓛). The loss's part of v is the iterate's drift. No earlier margins are kept, so
//! a step evaluates its rows twice.
//!
//! Departure: the snapshot is the last iterate, not a random one.

use super::PLAIN;
use super::adapter::Rule;
use super::setup::Recipe;
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, share, _| {
        Box::new(Sarah { x: Iterate::new(share, PLAIN), steps: setup.steps, step: setup.step })
    })
};

struct Sarah {
    x: Iterate,
    steps: usize,
    step: f64,
}

impl Rule for Sarah {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        self.x.restart(Some(anchor.point), Some(anchor.gradient));
        let mut earlier = Vec::new();
        for _ in 1..self.steps {
            if !lane.draw() {
                break;
            }
            self.x.evaluate(lane);
            earlier.clone_from(&lane.batch.derivatives);
            self.x.glide(lane, self.step);
            self.x.evaluate(lane);
            lane.follow_from(&earlier);
            self.x.follow(lane);
        }
        self.x.glide(lane, self.step);
        self.x.write(next);
    }
}
