//! Taking a step: the pass at its end, and the way back if it went too far.

use std::ops::Range;

use super::importance::Lengths;
use super::smoothing::Smoothing;
use super::{Primal, Step, search};
use crate::objective::{Context, Passes, Snapshot};
use crate::objective::{Loss, Piecewise};
use crate::runtime::{blocks, split};

/// Evaluates a snapshot of the smoothed loss, and on the way measures the rows if given `lengths`.
pub(super) fn evaluate<'a>(
    cx: &Context<'a>,
    passes: &mut Passes<'a>,
    smoothing: &Smoothing,
    lengths: Option<&Lengths>,
    at: &mut Snapshot,
) {
    let (problem, isa) = (&cx.problem, cx.isa);
    let rule = |rows: Range<usize>, margins: &[f64], derivatives: &mut [f64]| {
        lengths.into_iter().for_each(|lengths| lengths.measure(&problem.x, isa, rows.clone()));
        smoothing.evaluate(problem, isa, rows, margins, derivatives)
    };
    let loss = passes.fused(cx, &at.point, &rule, (&mut at.margins, &mut at.derivatives), &mut at.loss_gradient);
    at.objective = loss + cx.penalty_at(&at.point);
}

/// The change of the objective over `direction`, with its smooth part linearised.
pub(super) fn first_order_change(cx: &Context, here: &Snapshot, direction: &[f64]) -> f64 {
    let (penalty, count) = (cx.problem.penalty, cx.problem.weight_count());
    let of_weight = |((w, step), slope): ((&f64, &f64), &f64)| {
        // Away from a kink the two parts nearly cancel, so they are joined before they are scaled.
        let kinked = if w * (w + step) > 0.0 { penalty.l1.copysign(*w) } else { 0.0 };
        let crossed = if kinked == 0.0 { penalty.l1 * ((w + step).abs() - w.abs()) } else { 0.0 };
        (slope + penalty.l2 * w + kinked) * step + crossed
    };
    let of_share = |range: Range<usize>| {
        here.point[range.clone()]
            .iter()
            .zip(&direction[range.clone()])
            .zip(&here.loss_gradient[range])
            .map(of_weight)
            .sum()
    };
    cx.team.sum(count, &of_share) + cx.isa.inner(&here.loss_gradient[count..], &direction[count..])
}

/// `to` ← from + t·(to − from).
fn interpolate(cx: &Context, from: &[f64], to: &mut [f64], t: f64) {
    let isa = cx.isa;
    cx.team.update(to, &|range, to| {
        isa.run(|| to.iter_mut().zip(&from[range]).for_each(|(to, from)| *to = from + t * (*to - from)))
    });
}

impl<'a> Primal<'a> {
    /// Moves along a step that descends, and returns the multiple of it that was taken.
    pub(super) fn stride(&mut self, cx: &Context<'a>, Step { mut direction, slope }: Step) -> f64 {
        cx.team.copy(&self.here.point, &mut self.there.point);
        cx.add_scaled(1.0, &direction, &mut self.there.point);
        evaluate(cx, &mut self.passes, &self.smoothing, None, &mut self.there);
        let length = self.length(cx, &direction, slope);
        if length == 0.0 {
            cx.team.copy(&self.here.margins, &mut self.there.margins);
        } else if length != 1.0 {
            self.move_to(cx, length);
        }
        self.adapt_damping(cx, &direction, slope, length);
        if length > 0.0 {
            std::mem::swap(&mut self.here, &mut self.there);
            if self.working_set.is_none() {
                let mut change = self.here.loss_gradient.clone();
                cx.add_scaled(-1.0, &self.there.loss_gradient, &mut change);
                direction.iter_mut().for_each(|value| *value *= length);
                self.curvature.learn(cx, direction, change, self.last_decrement);
            }
        }
        length
    }

    /// Moves `here` back towards `there`, of which only the point and the margins are known, if the
    /// objective rises steeply at `here`: rows that a head start missed may be far off.
    pub(super) fn shorten(&mut self, cx: &Context<'a>) {
        let mut direction = self.here.point.clone();
        cx.add_scaled(-1.0, &self.there.point, &mut direction);
        let end_slope = cx.inner(&self.here.loss_gradient, &direction)
            + search::penalty_slope(cx, &self.there.point, &direction, 1.0);
        if end_slope > self.here.objective * 0.5 {
            std::mem::swap(&mut self.here, &mut self.there);
            let first = -self.passes.objective(cx, &self.here.point, &self.here.margins).min(end_slope);
            let length = search::exact(cx, &self.passes, &self.smoothing, (&self.here, &self.there), &direction, first);
            self.move_to(cx, length);
            std::mem::swap(&mut self.here, &mut self.there);
        }
    }

    /// How far to go, now that `there` holds the whole step.
    fn length(&self, cx: &Context, direction: &[f64], slope: f64) -> f64 {
        let (here, there, problem) = (&self.here, &self.there, &cx.problem);
        // The last hair of the line is left out, as a weight that ends at 0 has a kink there.
        let end_slope =
            cx.inner(&there.loss_gradient, direction) + search::penalty_slope(cx, &here.point, direction, 1.0 - 1e-9);
        if problem.loss == Loss::Squared && problem.penalty.l1 == 0.0 {
            let length = slope / (slope - end_slope);
            return if length > 0.0 && length < 1e3 { length } else { 0.0 };
        }
        let is_below_rounding = -slope < 1e-12 * here.objective.abs();
        let has_descended =
            there.objective <= here.objective + 0.15 * slope || (is_below_rounding && end_slope <= -0.7 * slope);
        let falls_short = end_slope < 0.6 * slope && problem.penalty.l1 == 0.0 && !is_below_rounding;
        if has_descended && !falls_short {
            return 1.0;
        }
        search::exact(cx, &self.passes, &self.smoothing, (here, there), direction, slope)
    }

    /// Makes `there` the snapshot at `length` times the step. A quadratic's needs no pass at all.
    fn move_to(&mut self, cx: &Context<'a>, length: f64) {
        let (here, there, smoothing) = (&self.here, &mut self.there, &self.smoothing);
        let (problem, isa, parts) = (&cx.problem, cx.isa, self.passes.parts());
        interpolate(cx, &here.point, &mut there.point, length);
        interpolate(cx, &here.margins, &mut there.margins, length);
        let margins = &there.margins;
        let losses = cx.team.map(
            parts.iter().zip(split(&mut there.derivatives, parts, problem.outputs)),
            |(part, derivatives)| {
                let of_block = |(rows, derivatives): (Range<usize>, &mut [f64])| {
                    smoothing.evaluate(problem, isa, rows.clone(), &margins[problem.slots(&rows)], derivatives)
                };
                blocks(part.clone(), 256).zip(derivatives.chunks_mut(256 * problem.outputs)).map(of_block).sum::<f64>()
            },
        );
        there.objective = cx.summed([losses.iter().sum()])[0] / problem.totals.weight + cx.penalty_at(&there.point);
        if problem.loss == Loss::Squared {
            interpolate(cx, &here.loss_gradient, &mut there.loss_gradient, length);
        } else {
            self.passes.image(cx, &there.derivatives, &mut there.loss_gradient);
        }
    }

    /// δᵀDδ for the largest diagonal D that the loss's Hessian can have.
    pub(super) fn largest_curvature_along(&self, cx: &Context, direction: &[f64]) -> f64 {
        let squares = direction.chunks_exact(cx.problem.outputs).zip(&self.lengths.mean_squares);
        let size: f64 = squares.map(|(steps, square)| square * steps.iter().map(|step| step * step).sum::<f64>()).sum();
        size * self.smoothing.curvature_bound(&cx.problem)
    }

    /// Rows without curvature gain some as they move, which no Hessian foresees. After a step that
    /// was cut back for that, damping grows by part of what would have explained the cut.
    fn adapt_damping(&mut self, cx: &Context, direction: &[f64], slope: f64, length: f64) {
        let problem = &cx.problem;
        let jumps = Piecewise::of(problem.loss).is_some() && problem.loss != Loss::Squared;
        if length >= 0.7 {
            self.damping *= 0.1;
        } else if length < if jumps { 0.3 } else { 0.01 } {
            let explaining = -slope / (length.max(1e-12) * self.largest_curvature_along(cx, direction));
            self.damping = (self.damping + 0.005 * explaining).min(1.0);
        }
    }
}
