//! When only a working set of the weights moves: under a penalty with kinks or bounds, and a loss without.

use super::WorkingSet;
use crate::error::Result;
use crate::solvers::method::Method;
use crate::solvers::offer::Offer;
use crate::solvers::survey::Survey;

/// The passes that each Newton step takes. Copying and sweeping columns costs several times as much as the same
/// entries in tall dense rows.
pub(crate) const PASSES_PER_STEP: f64 = 4.0;
const PASSES_IF_TALL: f64 = 12.0;

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs) = (&survey.cx.problem, &survey.costs);
    let applies = survey.meets(Method::WorkingSet, &[(!problem.penalty.is_smooth(), "needs an L1 penalty")])?;
    let passes = if costs.is_dense && costs.rows > costs.cols as f64 { PASSES_IF_TALL } else { PASSES_PER_STEP };
    let needs = (survey.newton_counts().0 * passes * costs.reduced_pass(), survey.bytes((9.0, 5.0), (0.0, 0)));
    Ok((applies && !problem.loss.has_kink()).then_some(Offer {
        serves: &[Method::WorkingSet, Method::QuasiNewton, Method::PreconditionedSvrg],
        reads_columns: true,
        ..Offer::new((Method::WorkingSet, "proximal Newton steps on a working set of columns"), needs, |cx, start| {
            Box::new(WorkingSet::new(cx, start.costs, start.point))
        })
    }))
}
