//! Its offer for a table of IDs.

use super::Effects;
use crate::design::{Grouped, Prospect};
use crate::error::Result;
use crate::objective::Bend;
use crate::solvers::method::Method;
use crate::solvers::offer::{Offer, Temper};
use crate::solvers::survey::Survey;

/// What a row costs beyond its entries: to be grouped, and to be added to a reduced system and solved for.
const GROUPING: f64 = 60.0;
const FORMING: f64 = 50.0;
/// The steps of conjugate gradients in a least-squares fit, for each further ID that a row has.
const STEPS_PER_ID: f64 = 14.0;

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs) = (&survey.cx.problem, &survey.costs);
    let is_smooth = problem.penalty.is_smooth() && !problem.loss.has_kink();
    let applies = is_smooth && problem.outputs == 1 && costs.processes == 1 && survey.allows_iteration();
    let prospect = applies.then(|| problem.design.prospect(survey.cx.workers())).flatten();
    Ok(prospect.map(|Prospect { common, rare }| {
        let (steps, solves, temper) = match problem.loss.bend() {
            Bend::Constant(_) => (1.0, 1.0, Temper::Exact),
            Bend::Jumping(_) => (12.0, 4.0, Temper::Sensitive),
            _ => (6.0, 2.5, Temper::Exact),
        };
        let common = common + f64::from(problem.intercept);
        let forming = costs.row + FORMING + (2.0 * common + 12.0) * (common + rare);
        // A row that has one rare entry is in no line but its level's.
        let lines = if rare > 1.2 { 8.0 * rare + 8.0 } else { 3.0 * rare };
        let row = costs.row + GROUPING + 8.0 * costs.row_len + steps * forming + solves * STEPS_PER_ID * rare * lines;
        let bytes = Grouped::bytes(&problem.x) + survey.bytes((4.0 + 4.0 * rare, 6.0), (0.0, 0));
        let name = (Method::NewtonCg, "Newton steps with an ID column eliminated");
        let start = Offer::new(name, (row * costs.rows, bytes), |cx, start| Box::new(Effects::new(cx, start.point)));
        Offer { temper, ..start }
    }))
}
