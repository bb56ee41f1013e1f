//! Stochastic gradient descent: x ← x − αₜ·∇f_S(x), with a subgradient where the loss has a kink.
//!
//! After p passes the step is α, α/√(1 + p) or α/(1 + p), with α = 1/(2𝓛). An epoch is one pass.

use super::adapter::{Rule, Wants};
use super::setup::Recipe;
use super::{PLAIN, iterate_at};
use crate::solvers::method::Decay;
use crate::solvers::papers::inner::{Anchor, Iterate, Lane};

pub(super) static RECIPE: Recipe = Recipe {
    step: |expected, _| 0.5 / expected.smoothness,
    ..Recipe::new(|setup, share, start| {
        let (x, decay) = (iterate_at(share, PLAIN, start), setup.tuning.decay.unwrap_or(Decay::Sqrt));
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

    fn epoch(&mut self, lane: &mut Lane, _: &Anchor, next: &mut [f64]) {
        for _ in 0..self.steps {
            if !lane.draw() {
                break;
            }
            let slowdown = match self.decay {
                Decay::Constant => 1.0,
                Decay::Sqrt => (1.0 + self.taken / self.pass).sqrt(),
                Decay::Inverse => 1.0 + self.taken / self.pass,
            };
            self.x.evaluate(lane);
            lane.aim();
            self.x.step(lane, self.step / slowdown);
            self.taken += 1.0;
        }
        self.x.write(next);
    }
}
