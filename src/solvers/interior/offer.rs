//! When an interior point runs on the whole problem: at a kink, and as the last resort of a loss without one.

use super::joined::Joined;
use super::{Interior, PER_BARRIER, STEPS};
use crate::error::Result;
use crate::objective::{Bend, Context, Piecewise, null_point};
use crate::solvers::method::Method;
use crate::solvers::newton::offer::{least_iterative_work, work_of_whole};
use crate::solvers::offer::{Offer, Resumes, Temper};
use crate::solvers::survey::Survey;

pub(crate) const SERVES: &[Method] = &[Method::InteriorPoint, Method::WorkingSet, Method::PreconditionedSvrg];
/// Without kinks in the penalty, conjugate gradients usually spare the factors, and take about so many passes.
const ITERATIVE_PASSES: f64 = 640.0;
/// It takes this many times the steps where the loss is not piecewise quadratic.
const WITHOUT_PIECES: f64 = 2.0;
/// A loss's curved piece is as good as a kink if it is narrower than this share of a mean miss.
const NARROW: f64 = 1.0 / 64.0;
/// Merging rows gains from this many, and so many for each column. Leaving out columns does from the last number.
const LEAST_ROWS: usize = 1000;
const LEAST_ROWS_PER_COLUMN: usize = 8;
const LEAST_COLS: usize = 200;
/// The rows whose misses stand for all.
const SAMPLED_ROWS: usize = 1024;

/// The mean distance of some targets from these margins.
pub(crate) fn mean_miss(cx: &Context, margin: impl Fn(usize) -> f64) -> f64 {
    let sample = crate::design::spread(cx.problem.x.rows(), SAMPLED_ROWS, 0).filter(|&row| cx.problem.share(row) > 0.0);
    let [misses, count] =
        cx.summed(sample.fold([0.0; 2], |[misses, count], row| {
            [misses + (cx.problem.targets[row] - margin(row)).abs(), count + 1.0]
        }));
    if misses > 0.0 { misses / count } else { 1.0 }
}

/// Whether the loss of the one output has a kink, or so narrow a curve that few rows lie on it.
pub(crate) fn is_kinked(cx: &Context) -> bool {
    let is_narrow = |pieces: Piecewise| {
        let centre = null_point(cx)[cx.problem.weight_count()];
        pieces.gamma * pieces.span() < NARROW * mean_miss(cx, |row| centre + cx.problem.offset(row))
    };
    let pieces = cx.problem.loss.pieces().filter(|pieces| pieces.span().is_finite());
    cx.problem.outputs == 1 && (cx.problem.loss.has_kink() || pieces.is_some_and(is_narrow))
}

/// Whether a problem with a kink is better made smaller first.
pub(crate) fn can_shrink(Survey { cx, scope, costs, .. }: &Survey) -> bool {
    let is_tall = cx.problem.totals.rows >= LEAST_ROWS.max(LEAST_ROWS_PER_COLUMN * costs.cols);
    !scope.is_nested && (is_tall || costs.cols >= LEAST_COLS && !cx.problem.penalty.is_smooth())
}

pub(crate) fn offer(survey: &Survey) -> Result<Option<Offer>> {
    let (problem, costs, is_kinked) = (&survey.cx.problem, &survey.costs, is_kinked(survey.cx));
    let is_wanted = survey.scope.method == Method::InteriorPoint
        || !problem.penalty.is_smooth()
        || matches!(problem.loss.bend(), Bend::Jumping(_));
    let joined = Joined::needs(costs, problem.penalty.block_count()).filter(|_| survey.is_joined());
    let needs = [(problem.outputs == 1 || joined.is_some(), "needs one output, or a few that only their groups join")];
    let applies = survey.meets(Method::InteriorPoint, &needs)?;
    Ok((applies && if is_kinked { !can_shrink(survey) } else { is_wanted }).then(|| {
        let (mut work, bytes) = match joined {
            Some((step, bytes)) => {
                (STEPS * (step + costs.shared_by(1.0, 3.0 * PER_BARRIER * costs.rows * costs.outputs as f64)), bytes)
            }
            None => (Interior::cost(costs, costs.rows, costs.cols), 0.0),
        };
        if problem.penalty.is_smooth() && joined.is_none() {
            work = work.min(ITERATIVE_PASSES * costs.reduced_pass());
        }
        work *= if problem.loss.pieces().is_some() { 1.0 } else { WITHOUT_PIECES };
        if !is_kinked {
            work = work.max(work_of_whole(survey).into_iter().fold(least_iterative_work(survey), f64::min).next_up());
        }
        let needs = (work, bytes + survey.bytes((40.0, 40.0), (0.0, 0)));
        Offer {
            serves: SERVES,
            temper: Temper::Exact,
            resumes: Resumes::Hardly,
            ..Offer::new((Method::InteriorPoint, "an interior-point method"), needs, |cx, start| {
                Box::new(Interior::new(cx, start.costs, null_point(cx), Interior::COLD).standing_at(cx, start.point))
            })
        }
    }))
}
