//! The full-gradient baselines, with the step 1/L. An epoch is one step.
//!
//! - Gradient descent: x ← x − α·∇f(x). With the L1 penalty it is ISTA.
//! - Nesterov's method: x′ = y − α·∇f(y), and y ← x′ + β(x′ − x). The momentum β is
//!   (1 − √(αμ))/(1 + √(αμ)), or if μ = 0 FISTA's (t − 1)/t′ with t′ = (1 + √(1 + 4t²))/2.
//!
//! Departure: Nesterov's method answers with y, whose gradient is the one at hand to certify it.

use svrg_kernels::soft_threshold;

use super::adapter::Rule;
use super::full_gradient;
use super::setup::Recipe;
use crate::solvers::papers::inner::{Anchor, Lane};

pub(super) static PLAIN: Recipe = Recipe {
    step: |expected, _| expected.smoothness.recip(),
    ..Recipe::new(|setup, _, _| Box::new(Descent { step: setup.step }))
};

pub(super) static ACCELERATED: Recipe = Recipe {
    step: |expected, _| expected.smoothness.recip(),
    ..Recipe::new(|setup, _, start| {
        let root = (setup.step * setup.constants.mu).sqrt().min(1.0);
        Box::new(Nesterov { descent: Descent { step: setup.step }, x: start.to_vec(), root, t: 1.0 })
    })
};

struct Descent {
    step: f64,
}

impl Rule for Descent {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        let share = lane.share();
        for ((next, x), gradient) in next.iter_mut().zip(anchor.point).zip(full_gradient(share, anchor)) {
            *next = x - self.step * gradient;
        }
        next[..share.weights].iter_mut().for_each(|x| *x = soft_threshold(*x, self.step * share.penalty.l1));
    }
}

struct Nesterov {
    descent: Descent,
    x: Vec<f64>,
    /// √(αμ).
    root: f64,
    t: f64,
}

impl Rule for Nesterov {
    fn epoch(&mut self, lane: &mut Lane, anchor: &Anchor, next: &mut [f64]) {
        let t = 0.5 + (0.25 + self.t * self.t).sqrt();
        let momentum = if self.root > 0.0 { (1.0 - self.root) / (1.0 + self.root) } else { (self.t - 1.0) / t };
        self.t = t;
        self.descent.epoch(lane, anchor, next);
        next.iter_mut().zip(&mut self.x).for_each(|(y, x)| *y += momentum * (*y - std::mem::replace(x, *y)));
    }
}
