//! SVRG++: Allen-Zhu and Yuan (2016), "Improved SVRG for non-strongly-convex or sum-of-non-convex
//! objectives".
//!
//! SVRG's steps, but x is not reset, w is the mean of x¹..xᵐ, and m doubles after each loop. The
//! step is 1/(7𝓛), and the first loop is half a pass.

use super::adapter::Rule;
use super::setup::Recipe;
use super::{WITH_MEAN, iterate_at};
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 1.0 / (7.0 * expected.smoothness),
    own_loop: Some(|_, _, pass| pass / 2.0),
    is_loop_fixed: false,
    ..Recipe::new(|setup, share, start| {
        Box::new(Doubling { x: iterate_at(share, WITH_MEAN, start), steps: setup.steps, step: setup.step })
    })
};

struct Doubling {
    x: Iterate,
    steps: usize,
    step: f64,
}

impl Rule for Doubling {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        self.x.restart(None, Some(anchor.gradient));
        self.x.svrg_steps(lane, anchor, self.step, self.steps, true);
        self.x.write_mean(lane, next);
        self.steps = self.steps.saturating_mul(2);
    }
}
