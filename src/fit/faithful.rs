//! A fit's gap is of the matrix that it saw, in its own units. This makes it true of the model on the user's data.

use svrg_kernels::Rows;

use super::workspace::Workspace;
use crate::design::spread;
use crate::objective::{Context, Doubt, Passes};
use crate::runtime::zeros;

/// The root mean square of the share by which a decimal is rounded to single precision, and a little more.
const SINGLE_ROUNDING: f64 = 3e-8;
/// That rounding is sized from this many rows at least, and from one in so many.
const SAMPLED_ROWS: usize = 4096;
const THINNING: usize = 32;

/// Each output's weights and intercept in the data's own units.
pub(super) type Outputs = [(Vec<f64>, f64)];

/// The absolute gap of the model in the data's own units. The shifts of the columns come back in its intercepts, which
/// keep fewer digits of a margin the further those shifts take them. `alone` gives the problem of these outputs only.
pub(super) fn gap_after_shifts<'a>(
    workspace: &Workspace,
    (cx, alone): (&Context, &dyn Fn() -> Context<'a>),
    (point, outputs): (&[f64], &Outputs),
    (objective, gap): (f64, f64),
) -> f64 {
    if !workspace.units.is_shifted() {
        return gap;
    }
    let fitted = &point[point.len() - outputs.len()..];
    let grown = outputs.iter().zip(fitted).map(|((_, intercept), fitted)| (intercept - fitted).powi(2));
    let bound = Doubt::of_margins(cx, &[], f64::EPSILON * grown.sum::<f64>().sqrt()).widen(gap);
    if bound <= workspace.settings.tol * objective || bound <= 1.1 * gap {
        return bound;
    }
    let cx = &alone();
    let (passes, mut margins) = (Passes::new(cx), zeros(cx.problem.x.rows() * cx.problem.outputs));
    let [before, after] = [point, &workspace.enter(outputs.iter().cloned())].map(|point| {
        passes.margins(cx, point, &mut margins);
        passes.objective(cx, point, &margins)
    });
    bound.min(gap + (after - before).max(0.0))
}

/// What storing decimals in single precision can add to the gap: as much as the margins' rounding can move the
/// objective, if it all went against the residuals. The errors of different columns have no common sign.
pub(super) fn cost_of_rounded_decimals(workspace: &Workspace, cx: &Context, outputs: &Outputs, objective: f64) -> f64 {
    if !workspace.is_rounded {
        return 0.0;
    }
    let (x, mut metric) = (&workspace.given, zeros(workspace.given.cols()));
    outputs.iter().for_each(|(weights, _)| metric.iter_mut().zip(weights).for_each(|(sum, w)| *sum += w * w));
    let rows: Vec<_> = spread(x.rows(), SAMPLED_ROWS.max(x.thinned(THINNING)), 3).map(|row| row as u32).collect();
    let mut squares = zeros(rows.len());
    x.read_sample_ahead(Rows::list(&rows).iter());
    cx.isa.square_norms(x, Rows::list(&rows), Some(&metric), &mut squares);
    let shares: Vec<_> = rows.iter().map(|&row| cx.problem.share(row as usize)).collect();
    let [total, weight] = cx.summed([cx.isa.inner(&shares, &squares), cx.isa.sum(&shares)]);
    let error = SINGLE_ROUNDING * (total / weight.max(f64::MIN_POSITIVE)).sqrt();
    Doubt::of_margins(cx, &[], error).widen(objective) - objective
}
