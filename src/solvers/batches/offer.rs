//! When dual ascent runs in large batches.

use super::setup::windows;
use super::{Batches, sizing};
use crate::error::Result;
use crate::objective::{Bend, Context};
use crate::solvers::glance::Glance;
use crate::solvers::method::Method;
use crate::solvers::offer::{Offer, Resumes};
use crate::solvers::survey::Survey;

/// With fewer entries, a fit is over before the set-up has paid.
const LEAST_ENTRIES: f64 = 2e5;
/// Packing and setting up: in sweeps, and whatever the size.
const AROUND: (f64, f64) = (3.5, 3e7);
/// This engine's costs are in real nanoseconds, where the other engines' are more hopeful. Values add to them.
const SCALE: (f64, f64) = (0.75, 1.0);
/// Under a kink most rows settle, and this engine steps on them all the same.
const OF_KINKS: f64 = 3.0;
/// Under a log link each dual step is a search of its own, with no help from the vector lanes.
const OF_EXPONENTIALS: f64 = 1.5;

/// Whether single precision can reach the target. Its rounding moves a margin by about 1e-6, which a kink of the loss
/// passes on to the gap, and one of the penalty magnifies.
pub(super) fn fits_single(cx: &Context, glance: &Glance) -> bool {
    let ([largest_target], problem) = (cx.largest([cx.isa.largest_size(cx.problem.targets)]), &cx.problem);
    let least = match (problem.penalty.is_smooth(), problem.loss.has_kink()) {
        (false, _) => 5e-5,
        (true, true) => 5e-7,
        (true, false) => 1e-9,
    };
    cx.target >= least && [glance.largest, largest_target].iter().all(|size| (1e-4..1e4).contains(size))
}

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (cx, costs, penalty) = (survey.cx, &survey.costs, survey.cx.problem.penalty);
    let needs =
        [(!penalty.is_none(), "needs a penalty"), (penalty.uniform().is_some(), "takes no factors, bounds or groups")];
    let is_large = !costs.is_dense && costs.rows * costs.row_len >= LEAST_ENTRIES;
    let suits = is_large && !survey.scope.is_nested && !survey.is_lopsided && survey.allows_iteration();
    if !survey.meets(Method::Sdca, &needs)? || !(suits || survey.scope.method == Method::Sdca) {
        return Ok(None);
    }
    let glance = Glance::new(cx);
    let sweeps = sizing::sweeps(cx, sizing::UNEVEN * sizing::usual_curvature(cx) * glance.uncommon_square);
    let of_loss = match cx.problem.loss.bend() {
        Bend::Kinked => OF_KINKS,
        Bend::Unbounded => OF_EXPONENTIALS,
        _ => 1.0,
    };
    let scale = of_loss * if glance.ones == 1.0 { SCALE.0 } else { SCALE.1 };
    let sweep = scale * costs.rows * sizing::row_cost(costs, glance.uncommon.powi(2));
    // From a disk, the wait for the rows hides their packing.
    let packings = if windows(cx, size_of::<f32>()) > 1 && !survey.is_past_memory() { sweeps } else { 1.0 };
    let work = (sweeps + packings * AROUND.0) * sweep + AROUND.1;
    Ok(Some(Offer {
        serves: &[Method::Sdca],
        resumes: Resumes::FromDuals,
        ..Offer::new(
            (Method::Sdca, "dual ascent in large batches"),
            (work, survey.bytes((7.0, 6.0), (0.0, 0))),
            |cx, start| {
                if fits_single(cx, &Glance::new(cx)) {
                    Box::new(Batches::<f32>::new(cx, start))
                } else {
                    Box::new(Batches::<f64>::new(cx, start))
                }
            },
        )
    }))
}
