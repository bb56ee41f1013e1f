//! When an interior point is given only what a rough fit leaves in doubt.

use super::Reduction;
use crate::error::Result;
use crate::solvers::interior::Interior;
use crate::solvers::interior::offer::{SERVES, can_shrink, is_kinked};
use crate::solvers::method::Method;
use crate::solvers::newton::offer::work_of_whole;
use crate::solvers::offer::{Offer, Temper};
use crate::solvers::survey::Survey;
use crate::solvers::working_set::offer::PASSES_PER_STEP;

const SUMMARY: &str = "an interior-point method on the rows and columns that a rough fit leaves in doubt";

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let costs = &survey.costs;
    Ok((can_shrink(survey) && is_kinked(survey.cx)).then(|| {
        let on_working_set = survey.newton_counts().0 * PASSES_PER_STEP * costs.pass();
        let rough = work_of_whole(survey).into_iter().fold(on_working_set, f64::min);
        let needs = (rough.min(Interior::cost(costs, costs.rows, costs.cols)), survey.bytes((12.0, 14.0), (0.0, 0)));
        Offer {
            serves: SERVES,
            // The others are priced for a loss that is really smooth.
            leads: !survey.cx.problem.loss.has_kink() && survey.allows_iteration(),
            temper: Temper::Exact,
            ..Offer::new((Method::InteriorPoint, SUMMARY), needs, |cx, start| Box::new(Reduction::new(cx, start)))
        }
    }))
}
