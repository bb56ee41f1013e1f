//! When least squares is solved from the Gram matrix: for one target, or for many at once.

use super::LeastSquares;
use crate::error::Result;
use crate::solvers::method::Method;
use crate::solvers::offer::{Offer, Temper};
use crate::solvers::survey::Survey;

/// Targets that share one reading of the data, unless the columns are more. More would outgrow the cache.
const MOST_TARGETS: usize = 128;

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (cx, costs, outputs) = (survey.cx, &survey.costs, survey.outputs);
    let is_plain = cx.problem.loss.is_quadratic() && cx.problem.outputs == 1;
    let applies = survey.meets(Method::Gram, &[(is_plain, "needs the squared loss"), survey.few_columns()])?;
    // Its rounding is that of the products of the columns, which is too much for the last digits.
    Ok((applies && !cx.seeks_full_precision() && !survey.hides_ridge() && !survey.is_wide_and_kinked()).then(|| {
        let (reading, solve) = LeastSquares::costs(cx, costs, outputs);
        let matrices =
            if cx.problem.penalty.is_smooth() { 2.0 } else { 3.0 } + f64::from(!cx.problem.design.has_gram());
        let needs = (reading / survey.scope.fits as f64 + solve, survey.bytes((3.0, 8.0), (matrices, costs.cols + 1)));
        Offer {
            serves: &[Method::Gram],
            leads: survey.is_small() && outputs == 1,
            reads_columns: survey.is_vast_and_dense(),
            temper: Temper::Steady,
            outputs: outputs.div_ceil(outputs.div_ceil(MOST_TARGETS.max(costs.cols))),
            ..Offer::new((Method::Gram, "a solve on the Gram matrix"), needs, |cx, start| {
                Box::new(LeastSquares::new(cx, start.costs, start.point))
            })
        }
    }))
}
