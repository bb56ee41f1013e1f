//! Katyusha: Allen-Zhu (2017), "Katyusha: the first direct acceleration of stochastic gradient
//! methods", with its option I for y. The whole penalty is in the prox, so μ = λ₂.
//!
//! Problem: min f(x) + (λ₂/2)‖x‖² + λ₁‖x‖₁, where here f is the mean of the smooth losses alone.
//!
//! m times: x = τ₁z + τ₂w + (1 − τ₁ − τ₂)y; g = ∇f_S(x) − ∇f_S(w) + ∇f(w); z ← prox(z − α·g);
//! y ← prox(x − β·g). Then w is the mean of the y weighted by (1 + αμ)ʲ. The step is β = 1/(3𝓛),
//! α = β/τ₁, τ₂ = 1/2, m is two passes, and τ₁ = min(√(mμβ), 1/2), or 2/(s + 4) in epoch s if μ = 0.
//!
//! With the L1 penalty a step costs d: the two proxes have no joint closed form.

use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::papers::inner::{Coupled, Coupling, SnapshotView, Worker};

/// What the two proxes and the mean cost for each weight, beside a plain step. More calls for a larger default b.
const PROX_WORK: f64 = 4.0;

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 1.0 / (3.0 * expected.smoothness),
    own_loop: Some(|_, _, pass| 2.0 * pass),
    epochs: f64::sqrt,
    eager_work: |_, problem| (problem.penalty.usual_threshold() > 0.0).then_some(PROX_WORK),
    ..Recipe::new(|setup, portion, start| {
        Box::new(Katyusha { sequences: Coupled::new(portion, start), steps: setup.steps, step: setup.step, epoch: 0.0 })
    })
};

struct Katyusha {
    sequences: Coupled,
    steps: usize,
    step: f64,
    epoch: f64,
}

impl Rule for Katyusha {
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let mu = worker.portion().penalty.l2;
        let tau =
            if mu > 0.0 { (self.steps as f64 * mu * self.step).sqrt().min(0.5) } else { 2.0 / (self.epoch + 4.0) };
        let coupling = Coupling { tau: [tau, 0.5, 0.5 - tau], long_step: self.step / tau, short_step: self.step };
        self.sequences.run(worker, coupling, snapshot, self.steps, next);
        self.epoch += 1.0;
    }
}
