//! SVRG: Johnson and Zhang (2013), "Accelerating stochastic gradient descent using predictive
//! variance reduction".
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! From x = w, m times x ← x − α(∇f_S(x) − ∇f_S(w) + ∇f(w)). Then w is the last iterate, a random
//! one or their mean. Their theory has α = 1/(10𝓛) and m = 20𝓛/μ.
//!
//! Departures: by default m is at most ten passes. The random iterate and the mean are among
//! x¹..xᵐ, so that m = 1 moves too, and the loop ends at the random one, as the rest is discarded.

use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::method::SnapshotRule;
use crate::solvers::papers::inner::{Iterate, SnapshotView, Tracks, Worker};

/// The theory's loop is endless as μ nears 0. Past this, snapshots are already under a tenth of the work.
const LONGEST_LOOP_PASSES: f64 = 10.0;

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.1 / expected.smoothness,
    own_loop: Some(|expected, mu, pass| (20.0 * expected.smoothness / mu).min(LONGEST_LOOP_PASSES * pass)),
    best_loop: |expected, mu| 20.0 * expected.smoothness / mu,
    ..Recipe::new(|setup, portion, _| {
        let snapshot_rule = setup.tuning.snapshot.unwrap_or(SnapshotRule::Last);
        let x = Iterate::new(portion, Tracks { sum: snapshot_rule == SnapshotRule::Mean, gradient: false });
        Box::new(Svrg { x, snapshot_rule, steps: setup.steps, step: setup.step })
    })
};

struct Svrg {
    x: Iterate,
    snapshot_rule: SnapshotRule,
    steps: usize,
    step: f64,
}

impl Rule for Svrg {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        self.x.restart(Some(snapshot.point), Some(snapshot.gradient));
        let steps = steps_to_snapshot(worker, self.snapshot_rule, self.steps);
        self.x.svrg_steps(worker, snapshot, self.step, steps, self.snapshot_rule == SnapshotRule::Mean);
        self.x.write_mean(worker, next);
    }
}

pub(super) fn steps_to_snapshot(worker: &mut Worker, snapshot_rule: SnapshotRule, steps: usize) -> usize {
    if snapshot_rule == SnapshotRule::Random { 1 + (worker.uniform() * steps as f64) as usize } else { steps }
}
