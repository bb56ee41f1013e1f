//! A search along a line, on margins that are already known, so that it reads no rows.

use crate::objective::{Context, Passes};

const MAX_EVALUATIONS: usize = 60;
/// A search ends where the slope has fallen to this share of its first size. Less would take more
/// evaluations, and gain little.
pub(crate) const SLOPE_LEFT: f64 = 0.1;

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
pub(crate) fn loss_slope(cx: &Context, passes: &Passes, (from, to): (&[f64], &[f64]), length: f64) -> f64 {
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

/// Whether a whole step, with this first-order change, has gained enough to be taken as it is.
pub(crate) fn has_descended(before: f64, after: f64, change: f64) -> bool {
    /// A quadratic gains half of the first-order change. Asking for less lets a rough model's steps pass.
    const LEAST_GAIN: f64 = 0.15;
    after <= before + LEAST_GAIN * change
}

/// Whether a change is too small for the objective to show it.
pub(crate) fn is_below_rounding(change: f64, objective: f64) -> bool {
    change.abs() < 1e-12 * objective.abs()
}
