//! A dual point whose gap does not depend on how the columns are scaled.
//!
//! The derivatives leave the gap ‖∇F‖²/(2λ₂), which is vast along a column of large values, and with
//! L1 a gap of the first order in the error. Adding to them, on the sketch's rows, the changes that
//! the Newton step δ would bring turns their image v into v + H̃δ, which is optimal for w + δ and
//! balanced for the intercept. What is left of the gap is a modest multiple of the Newton decrement.

use super::listed::ListedPass;
use super::sketch::Sketch;
use super::smoothing::Smoothing;
use crate::objective::{Context, Snapshot};

/// Rounds of iterative refinement, which make up for rounding in the factor and for clamped θ.
const MAX_ROUNDS: usize = 6;

pub(super) struct Correction {
    /// The change of θ on each row of the sketch.
    pub changes: Vec<f64>,
    pub image: Vec<f64>,
}

/// `solve(point, image)` returns the step that the sketch takes from a point with that loss gradient.
/// Refinement stops once the image's own share of the gap is under `enough`.
pub(super) fn correct(
    cx: &Context,
    (sketch, smoothing): (&Sketch, &Smoothing),
    here: &Snapshot,
    solve: impl Fn(&[f64], &[f64]) -> Vec<f64>,
    enough: f64,
) -> Correction {
    let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
    let (mut step, mut point) = (vec![0.0; here.point.len()], here.point.clone());
    let (mut image, mut pass, mut last) = (here.loss_gradient.clone(), ListedPass::default(), f64::INFINITY);
    let within_domain = |positions: std::ops::Range<usize>, changes: &mut [f64]| {
        sketch.respond(positions.clone(), changes);
        for (&row, changes) in sketch.rows[positions].iter().zip(changes.chunks_exact_mut(k)) {
            let (y, thetas) = (problem.targets[row as usize], &here.derivatives[row as usize * k..][..k]);
            if let [change] = changes {
                *change = smoothing.clamp(thetas[0] + *change, y) - thetas[0];
                continue;
            }
            let room = |c: usize| (thetas[c] + f64::from(u8::from(c == y as usize))) / -changes[c];
            let share = (0..k).filter(|&c| changes[c] < 0.0).map(room).fold(1.0, f64::min);
            changes.iter_mut().for_each(|change| *change *= share);
        }
    };
    for _ in 0..MAX_ROUNDS {
        let further = solve(&point, &image);
        isa.add_scaled(1.0, &further, &mut step);
        isa.add_scaled(1.0, &further, &mut point);
        pass.run(cx, &sketch.rows, &sketch.shares, &step, &within_domain, &mut image);
        cx.share_sums(&mut image);
        isa.add_scaled(1.0, &here.loss_gradient, &mut image);
        let left = unmet(cx, &point, &image, here.objective);
        if left <= enough || left.is_nan() || left > 0.5 * last {
            break;
        }
        last = left;
    }
    Correction { changes: pass.responses, image }
}

/// About the gap that the image would leave if the loss's terms were all 0.
fn unmet(cx: &Context, point: &[f64], image: &[f64], objective: f64) -> f64 {
    let (penalty, count) = (cx.problem.penalty, cx.problem.weight_count());
    let largest = image[..count].iter().fold(penalty.l1, |top, v| top.max(v.abs()));
    let scale = if penalty.l2 > 0.0 { 1.0 } else { penalty.l1 / largest };
    let imbalance: f64 = image[count..].iter().map(|sum| sum.abs()).sum();
    // Any imbalance beyond rounding would cost a pass to remove.
    let unbalanced = if imbalance > 1e-15 * objective { 1e9 * imbalance } else { 0.0 };
    penalty.gap(cx.isa, &point[..count], &image[..count], scale).abs() + (1.0 - scale).powi(2) * objective + unbalanced
}
