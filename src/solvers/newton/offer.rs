//! The four forms of Newton's method, by what stands in for the Hessian.

use super::head_start::head_start;
use super::{Metric, Newton, Recipe, SvrgLoop};
use crate::error::Result;
use crate::objective::{Bend, Context};
use crate::runtime::fits_in_memory;
use crate::solvers::costs::LARGEST_ORDER;
use crate::solvers::method::Method::{Auto, Gram, NewtonCg, PreconditionedSvrg, QuasiNewton};
use crate::solvers::offer::{Offer, Start, Started, Temper};
use crate::solvers::sdca::stiffness;
use crate::solvers::survey::Survey;

/// The passes that each step takes by conjugate gradients.
const ITERATIVE_PASSES: f64 = 7.0;
/// A factorisation that costs more passes than this is what a fit spends its time on.
const DEAR_FACTOR: f64 = 30.0;
/// With so many rows for each unknown, a sample gives so good a start and sketch that this share of the passes will do.
const TALL: (f64, f64) = (500.0, 0.6);
/// An SVRG loop pays where a sketch costs over this many passes, and has under this share of the rows.
const DEAR_SKETCH: (f64, f64) = (3.0, 0.25);
/// Under a shared sketch it pays from this many rows, and so many for each column.
const ROWS_FOR_LOOP: (f64, f64) = (4000.0, 20.0);
/// The passes of a whole fit of many classes, under a shared sketch and with a block for each class, and its sketches.
const SHARED_PASSES: f64 = 55.0;
const BY_CLASS_PASSES: f64 = 30.0;
const SKETCHES: f64 = 4.0;
/// A class's block keeps about the first number of rows, and tells less once the class has more than the second.
const ROWS_OF_CLASS: (f64, f64) = (200.0, 500.0);
/// The numbers held for each margin and each weight.
const VECTORS: (f64, f64) = (7.0, 12.0);

fn start<'a>(cx: &Context<'a>, metric: Metric, start: Start) -> Started<'a> {
    let has_loop = start.method == PreconditionedSvrg;
    let recipe = Recipe { metric, svrg_loop: has_loop.then(|| SvrgLoop::new(&start.costs, metric == Metric::Whole)) };
    let ahead = if cx.is_cold(&start.point) { head_start(cx, &start) } else { None };
    let mut newton = Box::new(Newton::new(cx, recipe, start.costs, start.point, ahead));
    newton.take_gears(&start.gears);
    newton
}

/// Whether rows can be read in random order, which from a disk would take far longer than any number of passes.
fn can_draw_rows(cx: &Context) -> bool {
    !cx.anywhere(cx.problem.x.is_vast() && !fits_in_memory(2 * cx.problem.x.bytes() as u128))
}

/// A loss whose curvature jumps can take many steps, however exact they are.
fn temper(survey: &Survey, is_exact: bool) -> Temper {
    if is_exact && !matches!(survey.cx.problem.loss.bend(), Bend::Jumping(_)) {
        Temper::Exact
    } else {
        Temper::Sensitive
    }
}

/// The work of steps under a sketch of the whole Hessian, if that can be factored.
pub(crate) fn work_of_whole(survey: &Survey) -> Option<f64> {
    let (problem, costs, (passes, sketches)) = (&survey.cx.problem, &survey.costs, survey.newton_counts());
    // Under a penalty with kinks, every step factors its support anew.
    let factor = costs.factorisation(problem.point_len()) / costs.pass();
    let on_faces = if problem.penalty.is_smooth() || factor < DEAR_FACTOR { 0.0 } else { 2.0 * passes * factor };
    let share = if costs.rows >= TALL.0 * problem.point_len() as f64 { TALL.1 } else { 1.0 };
    let passes = share * passes + sketches * costs.hessian_in_passes(costs.outputs) + on_faces;
    (problem.point_len() <= LARGEST_ORDER && !survey.is_joined()).then(|| passes * costs.reduced_pass())
}

/// The work of steps by conjugate gradients, if the data is well conditioned.
pub(crate) fn least_iterative_work(survey: &Survey) -> f64 {
    ITERATIVE_PASSES * survey.newton_counts().0 * survey.costs.reduced_pass()
}

pub(crate) fn whole(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs, asked) = (&survey.cx.problem, &survey.costs, survey.scope.method);
    let applies =
        survey.meets(QuasiNewton, &[(!problem.loss.has_kink(), "needs a smooth loss"), survey.few_columns()])?;
    let Some(work) = work_of_whole(survey).filter(|_| applies) else { return Ok(None) };
    let is_dear = costs.hessian_in_passes(costs.outputs) > DEAR_SKETCH.0
        && costs.sketch_rows(costs.outputs) < DEAR_SKETCH.1 * costs.rows;
    let pays = matches!(problem.loss.bend(), Bend::Smooth(_)) && costs.is_dense && can_draw_rows(survey.cx) && is_dear;
    let has_loop = (asked == PreconditionedSvrg || pays && asked == Auto) && problem.penalty.is_smooth();
    let name = match has_loop {
        true => (PreconditionedSvrg, "SVRG under a sketch of the Hessian"),
        false => (QuasiNewton, "quasi-Newton steps from a sketch of the Hessian"),
    };
    let bytes = survey.bytes(VECTORS, (if problem.penalty.is_smooth() { 2.5 } else { 4.0 }, problem.point_len()));
    Ok(Some(Offer {
        serves: &[QuasiNewton, PreconditionedSvrg, Gram],
        leads: survey.is_small() && !survey.hides_ridge(),
        reads_columns: survey.draws_from_columns() && !has_loop,
        // Where the columns outnumber the rows, only the penalty holds most directions, and rounding hides a weak one.
        temper: temper(survey, problem.x.cols() < problem.totals.rows),
        ..Offer::new(name, (work, bytes), |cx, given| start(cx, Metric::Whole, given))
    }))
}

fn has_many_classes(survey: &Survey) -> bool {
    let problem = &survey.cx.problem;
    let is_coupled = problem.outputs > 1 && problem.loss.couples_outputs();
    is_coupled && survey.few_columns().0 && problem.penalty.is_smooth() && survey.allows_iteration()
}

pub(crate) fn shared(survey: &Survey) -> Result<Option<Offer>> {
    let costs = &survey.costs;
    Ok(has_many_classes(survey).then(|| {
        let is_tall = costs.rows > ROWS_FOR_LOOP.0.max(ROWS_FOR_LOOP.1 * costs.cols as f64);
        let has_loop = is_tall && survey.scope.method != QuasiNewton && can_draw_rows(survey.cx);
        let name =
            (if has_loop { PreconditionedSvrg } else { QuasiNewton }, "steps under a sketch that the classes share");
        let work = (SHARED_PASSES + SKETCHES * costs.hessian_in_passes(1)) * costs.reduced_pass();
        // The secants are two dozen more points.
        let bytes = survey.bytes((VECTORS.0, VECTORS.1 + 24.0), (2.5, costs.cols));
        Offer {
            serves: &[QuasiNewton, PreconditionedSvrg],
            reads_columns: survey.draws_from_columns() && !has_loop,
            ..Offer::new(name, (work, bytes), |cx, given| start(cx, Metric::Shared, given))
        }
    }))
}

pub(crate) fn by_class(survey: &Survey) -> Result<Option<Offer>> {
    let (costs, classes) = (&survey.costs, survey.costs.outputs as f64);
    Ok((has_many_classes(survey) && costs.is_dense && costs.processes == 1).then(|| {
        let crowding = (costs.rows / classes / ROWS_OF_CLASS.1).max(1.0).sqrt();
        let kept = costs.rows.min(ROWS_OF_CLASS.0 * classes);
        let blocks = SKETCHES * (costs.hessian(1, kept) + costs.factorisation(costs.cols));
        let work = BY_CLASS_PASSES * crowding * costs.pass() + blocks;
        let bytes = survey.bytes(VECTORS, (3.5, costs.cols)) + 4.0 * kept * costs.cols as f64;
        let name = (NewtonCg, "Newton steps with a preconditioner for each class");
        Offer { serves: &[NewtonCg], ..Offer::new(name, (work, bytes), |cx, given| start(cx, Metric::ByClass, given)) }
    }))
}

pub(crate) fn iterative(survey: &Survey) -> Result<Option<Offer>> {
    let problem = &survey.cx.problem;
    let is_smooth = problem.penalty.is_smooth() && !problem.loss.has_kink();
    let applies = survey.meets(NewtonCg, &[(is_smooth, "needs a smooth loss and a smooth penalty")])?;
    Ok((applies && survey.allows_iteration()).then(|| {
        // On wide data no sample of the rows helps, and a weak ridge takes more steps of both kinds.
        let crowding = survey.crowding().filter(|_| problem.penalty.plain_ridge().is_some());
        let weakness =
            crowding.map_or(1.0, |crowding| 0.5 * stiffness(survey.cx, survey.coupling()).ln_1p() * crowding);
        let needs = (least_iterative_work(survey) * weakness.max(1.0), survey.bytes(VECTORS, (0.0, 0)));
        Offer {
            serves: &[NewtonCg, QuasiNewton, PreconditionedSvrg],
            temper: temper(survey, problem.outputs == 1),
            ..Offer::new((NewtonCg, "Newton steps by conjugate gradients"), needs, |cx, given| {
                start(cx, Metric::Iterative, given)
            })
        }
    }))
}
