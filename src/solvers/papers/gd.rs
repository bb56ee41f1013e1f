//! The full-gradient baselines, with the step 1/L. An epoch is one step.
//!
//! Problem: min f(x) + λ₁‖x‖₁, with f a mean of n smooth convex functions.
//!
//! - Gradient descent: x ← x − α·∇f(x). With the L1 penalty it is ISTA.
//! - Nesterov's method: x′ = y − α·∇f(y), and y ← x′ + β(x′ − x). The momentum β is
//!   (1 − √(αμ))/(1 + √(αμ)), or if μ = 0 FISTA's (t − 1)/t′ with t′ = (1 + √(1 + 4t²))/2.
//!
//! Departure: Nesterov's method answers with y, whose gradient is the one at hand to certify it.

use svrg_kernels::soft_threshold;

use super::full_gradient;
use super::setup::Recipe;
use super::solver::Rule;
use crate::solvers::papers::inner::{SnapshotView, Worker};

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
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let portion = worker.portion();
        for ((next, x), gradient) in next.iter_mut().zip(snapshot.point).zip(full_gradient(portion, snapshot)) {
            *next = x - self.step * gradient;
        }
        next[..portion.weights].iter_mut().for_each(|x| *x = soft_threshold(*x, self.step * portion.penalty.l1));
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
    fn epoch(&mut self, worker: &mut Worker, snapshot: &SnapshotView, next: &mut [f64]) {
        let t = 0.5 + (0.25 + self.t * self.t).sqrt();
        let momentum = if self.root > 0.0 { (1.0 - self.root) / (1.0 + self.root) } else { (self.t - 1.0) / t };
        self.t = t;
        self.descent.epoch(worker, snapshot, next);
        next.iter_mut().zip(&mut self.x).for_each(|(y, x)| *y += momentum * (*y - std::mem::replace(x, *y)));
    }
}
