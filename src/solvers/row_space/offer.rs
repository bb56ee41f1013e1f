//! When the optimum is sought in the span of the rows.

use super::RowSpace;
use crate::error::Result;
use crate::solvers::method::Method;
use crate::solvers::newton::offer::work_of_whole;
use crate::solvers::offer::{Offer, Temper};
use crate::solvers::survey::Survey;

/// With more rows for each column it saves nothing, but still copes with a ridge that rounding hides.
const MOST_ROWS: f64 = 0.6;
/// The passes that take a point there and back, and certify it.
const PASSES: f64 = 3.0;

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs, (passes, sketches)) = (&survey.cx.problem, &survey.costs, survey.newton_counts());
    if !survey.has_few_rows() || survey.is_small() && problem.loss.has_kink() {
        return Ok(None);
    }
    let (n, factorisation) = (costs.rows, costs.factorisation(costs.rows as usize));
    let span = if problem.design.has_span() { 0.0 } else { costs.row_products(n) + factorisation };
    let narrow = (sketches + 1.0) * 2.0 * factorisation + passes * 1.5 * n * n * costs.outputs as f64;
    let narrow = match work_of_whole(survey) {
        _ if n < MOST_ROWS * costs.cols as f64 => narrow,
        Some(whole) => 2.0 * narrow + whole,
        None if survey.hides_ridge() => narrow,
        None => return Ok(None),
    };
    let method = if problem.loss.has_kink() { Method::InteriorPoint } else { Method::QuasiNewton };
    let work = PASSES * costs.pass() + span / survey.scope.fits as f64 + narrow;
    let bytes = survey.bytes((4.0, 4.0), (if problem.design.has_span() { 3.5 } else { 5.5 }, n as usize));
    Ok(Some(Offer {
        leads: survey.hides_ridge(),
        reads_columns: survey.is_vast_and_dense(),
        temper: Temper::Steady,
        ..Offer::new((method, "Newton steps in the span of the rows"), (work, bytes), |cx, start| {
            Box::new(RowSpace::new(cx, start))
        })
    }))
}
