//! `auto` and its engines, which can also be asked for by name.

mod costs;
mod course;
mod head_start;
mod planner;
mod primal;
mod row_space;
mod sdca;

use self::course::Course;
use crate::error::{Error, Result};
use crate::objective::Context;
use crate::objective::Loss;
use crate::solvers::memory::Memory;
use crate::solvers::method::Method;
use crate::solvers::solver::Solver;

/// A solver that `auto` can watch and replace.
trait Engine<'a>: Solver<'a> {
    /// A rough figure for (F − F*)/F that costs nothing.
    fn error_estimate(&self) -> f64;

    /// Its best dual variables.
    fn duals(&mut self, cx: &Context<'a>) -> Vec<f64>;
}

/// Sets up `auto`, or one of its engines, at the point `start`.
pub(super) fn start<'a>(
    method: Method,
    cx: &Context<'a>,
    mut start: Vec<f64>,
    memory: &mut Memory,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    let penalty = cx.problem.penalty;
    if method == Method::Sdca && penalty.l2 == 0.0 {
        return Err(Error::Setting("sdca needs an L2 penalty: add one, or use the method auto".into()));
    }
    if method == Method::Sdca && penalty.l1 > 0.0 && cx.processes() > 1 {
        return Err(Error::Setting(
            "sdca cannot share a fit with an L1 penalty between processes: use the method auto".into(),
        ));
    }
    if method == Method::WorkingSet && penalty.l1 == 0.0 {
        return Err(Error::Setting("working-set needs an L1 penalty: add one, or use the method auto".into()));
    }
    if cx.problem.intercept && cx.inner(&start, &start) == 0.0 {
        let intercepts = base_intercepts(cx);
        start[cx.problem.weight_count()..].copy_from_slice(&intercepts);
    }
    Ok(Box::new(Course::new(cx, planner::plan(cx, method), start, memory)))
}

/// The engine that `auto` starts with, and why.
pub(crate) fn explain(cx: &Context) -> (Method, String) {
    let (survey, candidates) = planner::plan(cx, Method::Auto);
    let priced = |candidate: &planner::Candidate| format!("{} ({:.0})", candidate.route.summary(), candidate.passes);
    let costs = &survey.costs;
    let mut reason = format!("a row has {:.0} entries in {} columns", costs.row_len, costs.cols);
    reason += &match costs.hessian_in_passes(costs.outputs) {
        passes if passes < 1e3 => format!(", and a sketch of the Hessian costs {passes:.1} passes"),
        _ => ", and a sketch of the Hessian costs over a thousand passes".into(),
    };
    if survey.coupling.is_finite() {
        reason += &format!("; a mean row's |x|^2/(l2 n) is {:.2e}", survey.coupling);
    }
    reason += &format!(". By predicted cost in passes, the choice is {}", priced(&candidates[0]));
    if candidates.len() > 1 {
        reason += &format!(", ahead of {}", candidates[1..].iter().map(priced).collect::<Vec<_>>().join(", "));
    }
    (candidates[0].route.method(), reason)
}

/// The best intercepts, or nearly, when all weights are 0.
pub(super) fn base_intercepts(cx: &Context) -> Vec<f64> {
    let problem = &cx.problem;
    if problem.loss == Loss::Multinomial {
        let mut masses = vec![0.0; problem.outputs];
        problem.targets.iter().enumerate().for_each(|(row, &class)| masses[class as usize] += problem.share(row));
        cx.share_sums(&mut masses);
        return masses.iter().map(|mass| mass.max(1e-300).ln()).collect();
    }
    let total =
        problem.weights.map_or_else(|| cx.isa.sum(problem.targets), |weights| cx.isa.inner(weights, problem.targets));
    let mean = cx.summed([total])[0] / problem.totals.weight;
    vec![if problem.loss == Loss::Logistic { 2.0 * mean.clamp(-1.0 + 1e-15, 1.0 - 1e-15).atanh() } else { mean }]
}
