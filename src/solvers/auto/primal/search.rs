//! Searches along a line, on margins that are already known, so that they read no rows.

use svrg_kernels::Rows;

use super::sketch::Sketch;
use super::smoothing::Smoothing;
use crate::objective::{Context, Passes, Snapshot};

const MAX_EVALUATIONS: usize = 60;

/// The slope of the penalty at `point + t·direction`, from the right.
pub(super) fn penalty_slope(cx: &Context, point: &[f64], direction: &[f64], t: f64) -> f64 {
    let penalty = cx.problem.penalty;
    cx.team.sum(cx.problem.weight_count(), &|range| {
        let moving = point[range.clone()].iter().zip(&direction[range]).filter(|(_, step)| **step != 0.0);
        let slope = |(w, &step): (&f64, &f64)| {
            let at = w + t * step;
            (penalty.l2 * at + penalty.l1.copysign(if at == 0.0 { step } else { at })) * step
        };
        moving.map(slope).sum()
    })
}

/// A t in (0, `longest`] where a rising `slope`, which is `first` < 0 at 0, has fallen to `share` of
/// that in size. It is never past the root, so the function there is lower than at 0.
fn root(mut slope: impl FnMut(f64) -> f64, first: f64, longest: f64, share: f64) -> f64 {
    let aim = 0.5 * share * first;
    let (mut low, mut high, mut t) = ((0.0, first - aim), None, 1.0);
    let mut last_side = 0;
    for _ in 0..MAX_EVALUATIONS {
        let value = slope(t) - aim;
        if value.abs() <= -aim || (value < 0.0 && t >= longest) {
            return t;
        }
        let (before, side) = (low, if value < 0.0 { -1 } else { 1 });
        if side < 0 {
            low = (t, value)
        } else {
            high = Some((t, value))
        }
        let secant = |(a, at_a): (f64, f64), (b, at_b): (f64, f64)| a - at_a * (b - a) / (at_b - at_a);
        t = match high {
            None => (1.1 * secant(before, low)).max(1.2 * t).min(4.0 * t).min(longest),
            Some(high) if high.0 - low.0 <= 1e-3 * high.0 => break,
            // A secant that creeps from one side gives way to bisection, geometric over wide ranges.
            Some(high) if side == last_side || !high.1.is_finite() => (high.0 * low.0.max(1e-2 * high.0)).sqrt(),
            Some(high) => secant(low, high),
        };
        last_side = side;
    }
    low.0
}

/// The minimiser on the line through two evaluated points, as a multiple of `direction`, their
/// difference. `first` is the slope at `from`.
pub(super) fn exact(
    cx: &Context,
    passes: &Passes,
    smoothing: &Smoothing,
    (from, to): (&Snapshot, &Snapshot),
    direction: &[f64],
    first: f64,
) -> f64 {
    let (problem, isa) = (&cx.problem, cx.isa);
    let slope = |t: f64| {
        let of_rows = passes.sum(cx, &|rows| {
            let slots = problem.slots(&rows);
            let mut moves = to.margins[slots.clone()].to_vec();
            let mut margins = from.margins[slots].to_vec();
            isa.add_scaled(-1.0, &margins, &mut moves);
            isa.add_scaled(t, &moves, &mut margins);
            let mut derivatives = vec![0.0; margins.len()];
            smoothing.evaluate(problem, isa, rows.clone(), &margins, &mut derivatives);
            isa.inner(problem.weighted(rows, &derivatives, &mut margins), &moves)
        });
        of_rows / problem.totals.weight + penalty_slope(cx, &from.point, direction, t)
    };
    root(slope, first, if problem.penalty.l1 > 0.0 { 1.0 } else { 16.0 }, 0.1)
}

/// The minimiser along `direction` as some of the sketch's rows foresee it. Far from the optimum
/// curvature changes along a step, and this finds out before a pass is spent.
pub(super) fn foreseen(cx: &Context, sketch: &Sketch, here: &Snapshot, direction: &[f64], first: f64) -> f64 {
    const ROWS: usize = 768;
    let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
    let stride = sketch.rows.len().div_ceil(ROWS).max(1);
    let positions = (0..sketch.rows.len()).step_by(stride);
    let rows: Vec<_> = positions.clone().map(|position| sketch.rows[position]).collect();
    let slots = || rows.iter().flat_map(|&row| row as usize * k..(row as usize + 1) * k);
    let mut moves = vec![0.0; rows.len() * k];
    problem.margins(isa, Rows::list(&rows), direction, &mut moves);
    cx.meter.count(rows.len(), rows.len());
    let weight = |position: usize| stride as f64 * sketch.shares[position] * sketch.multiples[position];
    let weights = positions.flat_map(|position| std::iter::repeat_n(weight(position), k));
    let weighted: Vec<_> = weights.zip(&moves).map(|(weight, moved)| weight * moved).collect();
    let targets: Vec<_> = rows.iter().map(|&row| problem.targets[row as usize]).collect();
    let start: Vec<_> = slots().map(|slot| here.margins[slot]).collect();
    let (mut margins, mut derivatives) = (start.clone(), vec![0.0; start.len()]);
    let mut sampled = |t: f64| {
        margins.copy_from_slice(&start);
        isa.add_scaled(t, &moves, &mut margins);
        problem.loss.derivatives(isa, &margins, &targets, &mut derivatives);
        cx.summed([isa.inner(&derivatives, &weighted)])[0] + penalty_slope(cx, &here.point, direction, t)
    };
    // The sample is trusted for the shape of the slope, and the metric for its first rise.
    const NEAR: f64 = 0.01;
    let at_zero = sampled(0.0);
    let rise = (sampled(NEAR) - at_zero) / NEAR;
    if rise.is_nan() || rise <= 0.0 {
        return 1.0;
    }
    root(|t| first - first * (sampled(t) - at_zero) / rise, first, 2.5, 0.1).max(0.25)
}
