//! S2GD: Konečný and Richtárik (2013), "Semi-stochastic gradient descent methods". With mini-batches
//! and a prox it is mS2GD.
//!
//! SVRG with the last iterate as the snapshot, and loops whose length t ≤ m is drawn with
//! probability ∝ (1 − να)^(m−t). Here ν = μ, α = 1/(10𝓛) and m is two passes.

use super::PLAIN;
use super::adapter::Rule;
use super::setup::Recipe;
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.1 / expected.smoothness,
    own_loop: Some(|_, _, pass| 2.0 * pass),
    is_loop_fixed: false,
    ..Recipe::new(|setup, share, _| {
        let log_ratio = (-(setup.constants.mu * setup.step).min(1.0)).ln_1p();
        Box::new(S2gd { x: Iterate::new(share, PLAIN), longest: setup.steps, step: setup.step, log_ratio })
    })
};

struct S2gd {
    x: Iterate,
    longest: usize,
    step: f64,
    /// ln(1 − να).
    log_ratio: f64,
}

impl Rule for S2gd {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        // m − t is a geometric variable cut off at m, drawn by inverting its distribution.
        let (uniform, m) = (lane.uniform(), self.longest as f64);
        let shortfall = match self.log_ratio < 0.0 {
            true => (uniform * (m * self.log_ratio).exp_m1()).ln_1p() / self.log_ratio,
            false => uniform * m,
        };
        self.x.restart(Some(anchor.point), Some(anchor.gradient));
        self.x.svrg_steps(lane, anchor, self.step, self.longest.saturating_sub(shortfall as usize).max(1), false);
        self.x.write(next);
    }
}
