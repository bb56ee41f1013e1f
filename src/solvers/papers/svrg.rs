//! SVRG: Johnson and Zhang (2013), "Accelerating stochastic gradient descent using predictive
//! variance reduction".
//!
//! From x = w, m times x ← x − α(∇f_S(x) − ∇f_S(w) + ∇f(w)). Then w is the last iterate, a random
//! one or their mean. Their theory has α = 1/(10𝓛) and m = 20𝓛/μ.
//!
//! Departures: by default m is at most ten passes. The random iterate and the mean are among
//! x¹..xᵐ, so that m = 1 moves too, and the loop ends at the random one, as the rest is discarded.

use super::adapter::Rule;
use super::setup::Recipe;
use crate::solvers::method::SnapshotRule;
use crate::solvers::papers::inner::{Anchor, Extras, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.1 / expected.smoothness,
    own_loop: Some(|expected, mu, pass| (20.0 * expected.smoothness / mu).min(10.0 * pass)),
    best_loop: |expected, mu| 20.0 * expected.smoothness / mu,
    ..Recipe::new(|setup, share, _| {
        let snapshot = setup.tuning.snapshot.unwrap_or(SnapshotRule::Last);
        let x = Iterate::new(share, Extras { sum: snapshot == SnapshotRule::Mean, gradient: false });
        Box::new(Svrg { x, snapshot, steps: setup.steps, step: setup.step })
    })
};

struct Svrg {
    x: Iterate,
    snapshot: SnapshotRule,
    steps: usize,
    step: f64,
}

impl Rule for Svrg {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        self.x.restart(Some(anchor.point), Some(anchor.gradient));
        let steps = steps_to_snapshot(lane, self.snapshot, self.steps);
        self.x.svrg_steps(lane, anchor, self.step, steps, self.snapshot == SnapshotRule::Mean);
        self.x.write_mean(lane, next);
    }
}

pub(super) fn steps_to_snapshot(lane: &mut Lane, snapshot: SnapshotRule, steps: usize) -> usize {
    if snapshot == SnapshotRule::Random { 1 + (lane.uniform() * steps as f64) as usize } else { steps }
}
