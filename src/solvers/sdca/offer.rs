//! When dual ascent runs: on one problem, or on bundles of separate outputs.

use svrg_kernels::BUNDLE;

use super::{Bundles, stiffness, sweep_cost};
use crate::error::Result;
use crate::solvers::method::Method;
use crate::solvers::offer::{Offer, Resumes};
use crate::solvers::survey::Survey;

const NAME: (Method, &str) = (Method::Sdca, "dual coordinate ascent");
/// The sweeps on independent rows, and those that each unit of stiffness adds: in all, and in its logarithm.
const LEAST_SWEEPS: f64 = 7.0;
const SWEEPS_PER_STIFFNESS: (f64, f64) = (7.0, 8.0);
/// Each digit costs as much as the last, so full precision takes this many times the sweeps.
const SWEEPS_TO_POLISH: f64 = 4.0;
/// A row in random order costs a miss of the cache and a step, however short it is.
const PER_STEP: f64 = 100.0;
/// What its entries cost beside those of a pass, sparse and dense. A pass shares each load of the weights among rows.
const UNBLOCKED: (f64, f64) = (1.3, 1.6);
/// A bundle's set-up and certificates, in sweeps.
const AROUND_BUNDLE: f64 = 3.0;

/// Rows that far outnumber the columns depend on one another, and only the loss then holds their dual
/// variables in place. Otherwise the rows' own independence does.
fn sweeps(survey: &Survey) -> f64 {
    let stiffness = stiffness(survey.cx, survey.coupling());
    let if_independent = survey.crowding().map(|crowding| SWEEPS_PER_STIFFNESS.1 * stiffness.ln_1p() * crowding);
    LEAST_SWEEPS + if_independent.into_iter().fold(SWEEPS_PER_STIFFNESS.0 * stiffness, f64::min)
}

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (cx, costs, penalty) = (survey.cx, &survey.costs, survey.cx.problem.penalty);
    let is_asked_for = survey.scope.method == Method::Sdca;
    let suits = penalty.is_smooth() && !survey.scope.is_nested && !survey.is_lopsided && survey.allows_iteration();
    if penalty.usual_ridge() == 0.0
        || penalty.uniform().is_none()
        || costs.processes > 1
        || survey.scope.batch.is_some()
        // Its norms and panels would each take a reading of their own, and the disk hides what packing costs.
        || (!costs.is_dense && survey.is_past_memory())
        || !(suits || is_asked_for)
    {
        return Ok(None);
    }
    let unblocked = if costs.is_dense { UNBLOCKED.1 } else { UNBLOCKED.0 };
    let steps = (unblocked + PER_STEP * costs.outputs as f64 / costs.row) * costs.pass();
    let sweeps = sweeps(survey) * if cx.seeks_full_precision() { SWEEPS_TO_POLISH } else { 1.0 };
    let work = sweeps * sweep_cost(cx, costs, survey.coupling(), steps);
    Ok((work.is_finite() || is_asked_for).then_some(Offer {
        serves: &[Method::Sdca],
        resumes: Resumes::FromDuals,
        ..Offer::new(NAME, (work, survey.bytes((6.0, 5.0), (0.0, 0))), super::start)
    }))
}

pub(crate) fn bundles(survey: &Survey) -> Result<Option<Offer>> {
    let (costs, outputs, threads) = (&survey.costs, survey.outputs, survey.block_threads);
    // Fewer outputs in a bundle cost no less, but can give every thread one, or as many.
    let count = outputs.div_ceil(BUNDLE).next_multiple_of(threads).min(outputs.div_ceil(2));
    let work = count.max(threads) as f64 * (sweeps(survey) + AROUND_BUNDLE) * costs.rows * Bundles::row_cost(costs);
    let bytes = BUNDLE as f64 * survey.bytes((4.0, 4.0), (0.0, 0));
    Ok(Bundles::applies(survey.cx, survey.mean_norm).then_some(Offer {
        outputs: outputs.div_ceil(count),
        ..Offer::new(NAME, (work, bytes), |cx, start| Box::new(Bundles::new(cx, start.costs, start.point, start.alone)))
    }))
}
