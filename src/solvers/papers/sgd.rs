//! Stochastic gradient descent: x ← x − αₜ·∇f_S(x), with a subgradient where the loss has a kink.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n convex functions, smooth or not.
//!
//! After p passes the step is α, α/√(1 + p) or α/(1 + p), with α = 1/(2𝓛). An epoch is one pass.

use super::setup::Recipe;
use super::solver::{Rule, Wants};
use super::{PLAIN, iterate_at};
use crate::solvers::method::Decay;
use crate::solvers::papers::inner::{Iterate, SnapshotView, Worker};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, portion, start| {
        let (x, decay) = (iterate_at(portion, PLAIN, start), setup.tuning.decay.unwrap_or(Decay::Sqrt));
        Box::new(Sgd { x, decay, steps: setup.steps, step: setup.step, pass: setup.pass(), taken: 0.0 })
    })
};

struct Sgd {
    x: Iterate,
    decay: Decay,
    steps: usize,
    step: f64,
    pass: f64,
    taken: f64,
}

impl Rule for Sgd {
    fn wants(&self) -> Wants {
        Wants::Nothing
    }

    fn epoch(&mut self, worker: &mut Worker, _: &SnapshotView, next: &mut [f64]) {
        for _ in 0..self.steps {
            if !worker.draw() {
                break;
            }
            let slowdown = match self.decay {
                Decay::Constant => 1.0,
                Decay::Sqrt => (1.0 + self.taken / self.pass).sqrt(),
                Decay::Inverse => 1.0 + self.taken / self.pass,
            };
            self.x.evaluate(worker);
            worker.use_plain_gradient();
            self.x.step(worker, self.step / slowdown);
            self.taken += 1.0;
        }
        self.x.write(next);
    }
}
