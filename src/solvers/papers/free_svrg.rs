//! Free-SVRG: Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019), "Towards closing the gap between
//! the theory and practice of SVRG", algorithm 1.
//!
//! m times, x ← x − α(∇f_S(x) − ∇f_S(w) + ∇f(w)). Then x is not reset, and w ← Σ pₜ·xᵗ over
//! t = 0..m−1, with pₜ ∝ (1 − αμ)^(m−1−t). The step is α = 1/(2(𝓛 + 2ρ)).
//! The answer is the last x.

use super::adapter::Rule;
use super::setup::Recipe;
use super::{WITH_MEAN, iterate_at};
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    returns_iterate: true,
    ..Recipe::new(|setup, share, start| {
        let x = iterate_at(share, WITH_MEAN, start);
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
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        self.x.restart(None, Some(anchor.gradient));
        for _ in 0..self.steps {
            self.x.count(lane.isa, 1.0 - self.step * self.mu);
            if !self.x.svrg_step(lane, anchor, self.step) {
                break;
            }
        }
        self.x.write_mean(lane, next);
    }

    fn write_iterate(&mut self, out: &mut [f64]) {
        self.x.write(out);
    }
}
