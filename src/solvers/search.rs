//! How far every Newton-like engine goes along its step. The margins at both ends are known, so a search reads no rows.

use crate::objective::{Context, Passes};

const MAX_EVALUATIONS: usize = 60;
/// A search ends where the slope has fallen to this share of its first size. Less would take more
/// evaluations, and gain little.
pub(crate) const SLOPE_LEFT: f64 = 0.1;
/// A quadratic gains half of a step's first-order change. Asking for less lets a rough model's steps pass.
const LEAST_GAIN: f64 = 0.15;
/// A step whose slope at its end is still this share of its first is extended, by a factor up to the second.
const FALLS_SHORT: f64 = 0.6;
const LONGEST: f64 = 16.0;

/// A step whose end has been evaluated.
pub(crate) struct Line<'l> {
    /// At its start, and at its end.
    pub margins: [&'l [f64]; 2],
    pub objectives: [f64; 2],
    /// The change of the objective over the whole step, with its smooth part linearised.
    pub change: f64,
    /// The slope of the penalty at a multiple of the step, from the right.
    pub penalty_slope: &'l dyn Fn(f64) -> f64,
}

impl Line<'_> {
    /// The multiple of the step to take. Only an engine that gives the loss's slope at the end may be told to go further.
    pub fn length(&self, cx: &Context, passes: &Passes, end_slope: Option<f64>) -> f64 {
        let (&Self { objectives: [before, after], change, .. }, problem) = (self, &cx.problem);
        // The last hair of the line is left out, as a weight that ends at 0 has a kink there.
        let end_slope = end_slope.map(|slope| slope + (self.penalty_slope)(1.0 - 1e-9));
        let may_extend = end_slope.is_some() && problem.penalty.is_smooth();
        if let Some(end_slope) = end_slope.filter(|_| may_extend && problem.loss.is_quadratic()) {
            return Some(change / (change - end_slope)).filter(|&length| length > 0.0 && length < 1e3).unwrap_or(0.0);
        }
        let is_tiny = is_below_rounding(change, before);
        let is_harmless = end_slope.map_or(is_below_rounding(after - before, before), |slope| slope <= -0.7 * change);
        let is_good = after <= before + LEAST_GAIN * change || is_tiny && is_harmless;
        let falls_short = may_extend && !is_tiny && end_slope.is_some_and(|slope| slope < FALLS_SHORT * change);
        if is_good && !falls_short { 1.0 } else { self.minimiser(cx, passes, may_extend) }
    }

    pub fn minimiser(&self, cx: &Context, passes: &Passes, may_extend: bool) -> f64 {
        let slope = |length: f64| loss_slope(cx, passes, self.margins, length) + (self.penalty_slope)(length);
        root(slope, self.change, if may_extend { LONGEST } else { 1.0 })
    }
}

/// The slope of the penalty at `point + length·direction`, from the right.
pub(crate) fn penalty_slope(cx: &Context, point: &[f64], direction: &[f64], length: f64) -> f64 {
    let (penalty, isa) = (cx.problem.penalty, cx.isa);
    cx.sum_over_blocks(&|blocks| penalty.slope(isa, blocks, (point, direction), length))
}

/// A t in (0, `longest`] where a rising `slope`, which is `first` < 0 at 0, has fallen to `SLOPE_LEFT` of
/// that in size. It is never past the root, so the function there is lower than at 0.
pub(crate) fn root(mut slope: impl FnMut(f64) -> f64, first: f64, longest: f64) -> f64 {
    let aim = 0.5 * SLOPE_LEFT * first;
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

/// The slope of the mean loss at the share `length` of the way between two sets of margins.
fn loss_slope(cx: &Context, passes: &Passes, [from, to]: [&[f64]; 2], length: f64) -> f64 {
    let (problem, isa) = (&cx.problem, cx.isa);
    let total = passes.sum(cx, &|rows| {
        let slots = problem.slots(&rows);
        let (mut margins, mut moves) = (from[slots.clone()].to_vec(), to[slots].to_vec());
        isa.add_scaled(-1.0, &margins, &mut moves);
        isa.add_scaled(length, &moves, &mut margins);
        let mut derivatives = vec![0.0; margins.len()];
        problem.evaluate(isa, rows.clone(), &margins, &mut derivatives);
        isa.inner(problem.weighted(rows, &derivatives, &mut margins), &moves)
    });
    total / problem.totals.weight
}

/// `to` ← from + length·(to − from).
pub(crate) fn interpolate(cx: &Context, from: &[f64], to: &mut [f64], length: f64) {
    let isa = cx.isa;
    cx.team.update(to, &|range, to| {
        isa.run(|| to.iter_mut().zip(&from[range]).for_each(|(to, from)| *to = from + length * (*to - from)))
    });
}

/// Whether a change is too small for the objective to show it.
pub(crate) fn is_below_rounding(change: f64, objective: f64) -> bool {
    change.abs() < 1e-12 * objective.abs()
}
