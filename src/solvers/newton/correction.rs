//! A dual point whose gap does not depend on how the columns are scaled.
//!
//! The derivatives leave the gap ‖∇F‖²/(2λ₂), which is vast along a column of large values, and with
//! L1 a gap of the first order in the error. Adding to them, on the sketch's rows, the changes that
//! the Newton step δ would bring turns their image v into v + H̃δ, which is optimal for w + δ and
//! balanced for the intercept. What is left of the gap is a modest multiple of the Newton decrement.

use super::curvature::Sketch;
use super::model::Model;
use crate::objective::{Context, ListedPass, Problem, Snapshot};
use crate::runtime::zeros;
use crate::solvers::quadratic::Goal;

/// Rounds of iterative refinement, which make up for rounding in the factor and for confined θ.
const MAX_ROUNDS: usize = 6;
/// The share of the allowed gap that the image may leave, and that is spent on keeping it clear of λ₁.
const IMAGE_SHARE: f64 = 0.3;
const CLEARANCE_SHARE: f64 = 0.02;

/// The image along a column is rounded by less than this share of the product of the column's size and θ's.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The corrected θ and its image. `mean_squares` are the columns'.
pub(super) fn correct(
    cx: &Context,
    (model, sketch): (&mut Model, &Sketch),
    (here, mean_squares): (&Snapshot, &[f64]),
) -> (Vec<f64>, Vec<f64>) {
    let (problem, hessians, k) = (&cx.problem, &sketch.hessians, cx.problem.outputs);
    let (allowed, l1) = (cx.target.max(1e-16) * here.objective, problem.penalty.usual_threshold());
    // An image that rounding takes past λ₁ must be scaled down whole. Aiming inside costs far less.
    let affordable = CLEARANCE_SHARE * allowed / cx.penalty_at(&here.point);
    let clearance = if l1 > 0.0 { affordable.min(1e-3f64.max(cx.target).min(0.5)) } else { 0.0 };
    let penalty = problem.penalty.with_thresholds_times(1.0 - clearance);
    let (aimed, goal) = (
        Context { problem: Problem { penalty, ..*problem }, ..*cx },
        Goal { share: if penalty.is_smooth() { 1e-12 } else { 1e-6 }, gap: IMAGE_SHARE * allowed },
    );

    // A column of large values needs more room than all can be given. It costs nothing, as its weight is small.
    let squares = if l1 > 0.0 { cx.summed([cx.inner(&here.derivatives, &here.derivatives)])[0] } else { 0.0 };
    let square = squares / problem.totals.rows as f64;
    let nudged = |image: &[f64]| {
        let mut slopes = cx.team.cloned(image);
        for at in (0..problem.weight_count()).take_while(|_| l1 > 0.0).filter(|&at| here.point[at] != 0.0) {
            slopes[at] -= (ROUNDING * (square * mean_squares[at / k]).sqrt()).min(0.5 * l1).copysign(here.point[at]);
        }
        slopes
    };
    let (mut step, mut point) = (zeros(here.point.len()), here.point.clone());
    let (mut image, mut pass, mut last) = (here.loss_gradient.clone(), ListedPass::default(), f64::INFINITY);
    let within_domain = |positions: std::ops::Range<usize>, changes: &mut [f64]| {
        hessians.respond(positions.clone(), changes);
        for (row, changes) in hessians.rows[positions].iter().map(|&row| row as usize).zip(changes.chunks_exact_mut(k))
        {
            let (share, inverse) = (problem.share(row), problem.share(row).recip());
            changes.iter_mut().for_each(|change| *change *= inverse);
            problem.confine(row, &here.derivatives[row * k..][..k], changes);
            changes.iter_mut().for_each(|change| *change *= share);
        }
    };
    for _ in 0..MAX_ROUNDS {
        let further = model.step(&aimed, Some(sketch), (&point, &nudged(&image)), false, goal);
        cx.add_scaled(1.0, &further, &mut step);
        cx.add_scaled(1.0, &further, &mut point);
        pass.run(cx, &hessians.rows, Some(&step), &within_domain, &mut image);
        cx.add_scaled(1.0, &here.loss_gradient, &mut image);
        let left = unmet(cx, &point, &image, here.objective);
        if left <= goal.gap || left.is_nan() || left > 0.5 * last {
            break;
        }
        last = left;
    }
    let (mut values, responses) = (cx.team.cloned(&here.derivatives), &pass.responses);
    hessians.update_rows(cx, &mut values, &|position, values, changes| {
        let row = hessians.rows[position] as usize;
        let inverse = problem.share(row).recip();
        changes.iter_mut().zip(&responses[position * k..]).for_each(|(change, response)| *change = response * inverse);
        problem.confine(row, values, changes);
        values.iter_mut().zip(changes).for_each(|(value, change)| *value += *change);
    });
    (values, image)
}

/// About the gap that the image would leave if the loss's terms were all 0.
fn unmet(cx: &Context, point: &[f64], image: &[f64], objective: f64) -> f64 {
    let (penalty, isa) = (cx.problem.penalty, cx.isa);
    let scale = penalty.excess(isa, 0..penalty.block_count(), image).fatal.recip();
    let of_weights = cx.weights_gap(point, image, scale);
    // A row on a straight piece pays in proportion to the scaling of its θ, and one on a curve to the square.
    let is_straight = cx.problem.loss.pieces().is_some_and(|pieces| pieces.span().is_finite());
    of_weights + (1.0 - scale).powi(if is_straight { 1 } else { 2 }) * objective
}
