//! When only a working set of the weights moves: under a penalty with kinks or bounds, and a loss without.

use super::WorkingSet;
use crate::error::Result;
use crate::solvers::glance::Glance;
use crate::solvers::method::Method;
use crate::solvers::offer::Offer;
use crate::solvers::survey::Survey;

/// The passes that each Newton step takes. Copying and sweeping columns costs several times as much as the same
/// entries in tall dense rows.
pub(crate) const PASSES_PER_STEP: f64 = 4.0;
const PASSES_IF_TALL: f64 = 12.0;

/// Indicators of IDs depend on one another, and coordinate descent crawls once they are too many to factor.
const FACTORED_SUPPORT: f64 = 4000.0;
const MOST_CRAWLING: f64 = 40.0;

/// The factor by which that slows it. A column of m ones pulls by about √m/2.5 by chance, so few have a weight unless
/// that exceeds the threshold.
fn crawling(survey: &Survey) -> f64 {
    let (problem, costs) = (&survey.cx.problem, &survey.costs);
    let least_count = (2.5 * problem.penalty.usual_threshold() * costs.rows).powi(2);
    let factor = (costs.rows * costs.row_len / least_count).min(costs.cols as f64) / FACTORED_SUPPORT;
    if factor > 1.0 && !costs.is_dense && Glance::new(survey.cx).ones > 0.5 { factor.min(MOST_CRAWLING) } else { 1.0 }
}

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs) = (&survey.cx.problem, &survey.costs);
    let applies = survey.meets(Method::WorkingSet, &[(!problem.penalty.is_smooth(), "needs an L1 penalty")])?;
    let passes = if costs.is_dense && costs.rows > costs.cols as f64 { PASSES_IF_TALL } else { PASSES_PER_STEP };
    let passes = passes * if applies { crawling(survey) } else { 1.0 };
    let needs = (survey.newton_counts().0 * passes * costs.reduced_pass(), survey.bytes((9.0, 5.0), (0.0, 0)));
    Ok((applies && !problem.loss.has_kink()).then_some(Offer {
        serves: &[Method::WorkingSet, Method::QuasiNewton, Method::PreconditionedSvrg],
        reads_columns: true,
        ..Offer::new((Method::WorkingSet, "proximal Newton steps on a working set of columns"), needs, |cx, start| {
            Box::new(WorkingSet::new(cx, start.costs, start.point))
        })
    }))
}
