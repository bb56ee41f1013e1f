//! An estimate of F − F* where no penalty gives a bound: the Newton decrement gᵀH⁻¹g/2.
//!
//! A small gradient alone proves nothing on unscaled data. The decrement does not depend on the
//! columns' scales, but costs some passes of conjugate gradients; so it is computed only when ‖g‖²,
//! times the ratio that the last one had to it, says that the target may have been met.

use std::ops::Range;

use svrg_kernels::{Rows, zeros};

use crate::objective::{Context, Passes, Snapshot};
use crate::runtime::blocks;
use crate::solvers::quadratic::{Stop, conjugate_gradients};

/// Each is a pass. Fewer would understate the decrement on ill-conditioned data.
const MOST_ITERATIONS: usize = 40;
/// Conjugate gradients stop once the residual's square has fallen by this.
const SETTLED: f64 = 1e-8;
/// The relative change of the margins over which the loss's curvature is measured.
const NUDGE: f64 = 1e-6;
/// Once the decrement is this many targets, the fit is plainly not done, and more passes would tell nothing.
const HOPELESS: f64 = 100.0;
/// A flat direction makes the decrement infinite. It is held to this many times the above, so that a later guess
/// can still call for another look.
const MOST_OVERSHOOT: f64 = 10.0;
/// The rows whose weights are listed at once: enough to spread a call, and few enough for the cache.
const BLOCK_ROWS: usize = 1024;

pub(super) struct Decrement {
    ratio: f64,
    /// The reciprocal of each coordinate's mean square, once needed.
    preconditioner: Vec<f64>,
}

impl Decrement {
    pub fn new(smoothness: f64) -> Self {
        Self { ratio: 0.5 / smoothness, preconditioner: Vec::new() }
    }

    /// `None` if the fit is out of budget, or has no target, before a hopeful guess is confirmed.
    pub fn estimate(&mut self, cx: &Context, passes: &mut Passes, at: &Snapshot) -> Option<f64> {
        let (square, target) = (cx.inner(&at.loss_gradient, &at.loss_gradient), cx.target * at.objective);
        if square == 0.0 || !square.is_finite() || self.ratio * square > target {
            return Some(self.ratio * square);
        }
        let decrement = self.solve(cx, passes, at, HOPELESS * target)?;
        self.ratio = self.ratio.max(decrement / square);
        Some(decrement)
    }

    /// The decrement, which grows with each iteration; or some value above `enough`.
    fn solve(&mut self, cx: &Context, passes: &mut Passes, at: &Snapshot, enough: f64) -> Option<f64> {
        if cx.should_stop() {
            return None;
        } else if self.preconditioner.is_empty() {
            self.preconditioner = inverse_mean_squares(cx);
        }
        let precondition = |vector: &mut [f64]| vector.iter_mut().zip(&self.preconditioner).for_each(|(v, p)| *v *= p);
        let first: f64 = at.loss_gradient.iter().zip(&self.preconditioner).map(|(g, p)| g * g * p).sum();
        let (mut step, mut is_flat) = (zeros(at.point.len()), false);
        let mut rows = (zeros(at.margins.len()), zeros(at.margins.len()));
        let times = |direction: &[f64], product: &mut [f64]| {
            hessian_product(cx, passes, at, direction, (&mut rows.0, &mut rows.1), product);
            is_flat |= !(f64::MIN_POSITIVE..).contains(&cx.inner(direction, product));
        };
        let is_met = |_: &[f64], size: f64, gained: f64| gained > enough || size <= SETTLED * first;
        let stop = Stop { share: 0.0, is_met: &is_met, max_steps: MOST_ITERATIONS };
        conjugate_gradients(cx, times, precondition, (&mut step, at.loss_gradient.clone()), stop);
        let decrement = if is_flat { f64::INFINITY } else { 0.5 * cx.inner(&at.loss_gradient, &step) };
        (!cx.should_stop()).then_some(decrement.min(MOST_OVERSHOOT * enough))
    }
}

/// By differences of the loss's derivative, which serves every loss alike.
fn hessian_product(
    cx: &Context,
    passes: &mut Passes,
    at: &Snapshot,
    direction: &[f64],
    scratch: (&mut [f64], &mut [f64]),
    product: &mut [f64],
) {
    // The pass is along a direction, which no offset moves.
    let cx = &Context { problem: crate::objective::Problem { offsets: None, ..cx.problem }, ..*cx };
    let (problem, isa) = (&cx.problem, cx.isa);
    let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let rule = |rows: Range<usize>, slopes: &[f64], out: &mut [f64]| {
        let (slots, targets) = (problem.slots(&rows), &problem.targets[rows]);
        let mut margins = at.margins[slots.clone()].to_vec();
        let nudge = NUDGE * (largest(&margins) + largest(targets)).max(1e-100) / largest(slopes).max(1e-200);
        isa.add_scaled(nudge, slopes, &mut margins);
        problem.loss.derivatives(isa, &margins, targets, out);
        out.iter_mut().zip(&at.derivatives[slots]).for_each(|(out, before)| *out = (*out - before) / nudge);
        0.0
    };
    passes.fused(cx, direction, &rule, scratch, product);
}

fn inverse_mean_squares(cx: &Context) -> Vec<f64> {
    let (problem, mut squares) = (&cx.problem, vec![0.0; cx.problem.x.cols()]);
    for rows in blocks(0..problem.x.rows(), BLOCK_ROWS) {
        let shares: Vec<_> = rows.clone().map(|row| problem.share(row)).collect();
        cx.isa.add_squares(&problem.x, Rows::range(rows), &shares, &mut squares);
    }
    let inverses = squares.into_iter().chain([1.0]).map(|square| if square > 1e-300 { square.recip() } else { 0.0 });
    inverses.flat_map(|inverse| std::iter::repeat_n(inverse, problem.outputs)).collect()
}
