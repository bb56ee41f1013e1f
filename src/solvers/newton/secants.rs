//! Limited-memory BFGS on top of a metric: the last steps teach it what the sketch got wrong.

use std::collections::VecDeque;

use crate::objective::Context;
use crate::runtime::Factor;

/// Steps that are remembered. More would outlast the curvature that they were taken under.
const KEPT: usize = 12;
/// The metric is rescaled to fit the newest step, by at most this factor either way.
const MOST_RESCALING: f64 = 4.0;

/// A step, the change of the gradient along it, and their inner product.
pub(super) struct Secant {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
    pub curvature: f64,
}

#[derive(Default)]
pub(super) struct Secants {
    pairs: VecDeque<Secant>,
    /// The factor on the inverse metric that fits the newest pair.
    scale: f64,
}

impl Secants {
    pub fn push(&mut self, cx: &Context, metric: &Factor, secant: Secant) {
        let mut solved = secant.change.clone();
        metric.solve(cx.isa, &mut solved);
        let scale = secant.curvature / cx.inner(&secant.change, &solved);
        if scale > 0.0 && scale.is_finite() {
            self.scale = scale.clamp(MOST_RESCALING.recip(), MOST_RESCALING);
            self.pairs.truncate(KEPT - 1);
            self.pairs.push_front(secant);
        }
    }

    /// Replaces `vector` by the estimate of the inverse Hessian times it.
    pub fn solve(&self, cx: &Context, metric: &Factor, vector: &mut [f64]) {
        let mut factors = [0.0; KEPT];
        for (pair, factor) in self.pairs.iter().zip(&mut factors) {
            *factor = cx.inner(&pair.step, vector) / pair.curvature;
            cx.add_scaled(-*factor, &pair.change, vector);
        }
        metric.solve(cx.isa, vector);
        if !self.pairs.is_empty() {
            vector.iter_mut().for_each(|value| *value *= self.scale);
        }
        for (pair, factor) in self.pairs.iter().zip(factors).rev() {
            cx.add_scaled(factor - cx.inner(&pair.change, vector) / pair.curvature, &pair.step, vector);
        }
    }
}
