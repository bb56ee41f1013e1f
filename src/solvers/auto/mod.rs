//! `auto`: a planner that prices the engines, and a supervisor that runs the cheapest and replaces it if it
//! proves slow. Three of the routes solve a smaller problem by the same means, and are here for that reason.

mod head_start;
mod planner;
mod reduction;
mod row_space;
mod supervisor;

use self::planner::{Plan, Scope};
use self::supervisor::Supervisor;
use crate::error::{Error, Result};
use crate::objective::{Context, rough_intercepts};
use crate::solvers::method::Method;
use crate::solvers::solver::Solver;

/// Sets up `auto`, or one of its engines, at the point `start`, for the first of `fits` fits along a path.
pub(super) fn start<'a>(
    method: Method,
    cx: &Context<'a>,
    mut start: Vec<f64>,
    fits: usize,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    if let Some(lack) = planner::lack(cx, method) {
        return Err(Error::Setting(format!("{method} {lack}")));
    }
    if cx.problem.intercept && cx.isa.largest_size(&start) == 0.0 {
        start[cx.problem.weight_count()..].copy_from_slice(&rough_intercepts(cx));
    }
    Ok(Box::new(Supervisor::new(cx, Scope { method, fits, is_nested: false }, start)))
}

/// How many of `outputs` separate outputs to fit as one problem. The context holds one of them.
pub(super) fn outputs_at_once(method: Method, cx: &Context, outputs: usize, fits: usize) -> usize {
    planner::outputs_at_once(cx, Scope { method, fits, is_nested: false }, outputs)
}

/// The engine that `auto` starts with, and why.
pub(crate) fn explain(cx: &Context) -> (Method, String) {
    let Plan { costs, coupling, candidates } = Plan::new(cx, Scope { method: Method::Auto, fits: 1, is_nested: false });
    let priced = |candidate: &planner::Candidate| {
        format!("{} ({:.0})", candidate.route.summary(), candidate.work / costs.pass())
    };
    let mut reason = format!("a row has {:.0} entries in {} columns", costs.row_len, costs.cols);
    reason += &match costs.hessian_in_passes(costs.outputs) {
        passes if passes < 1e3 => format!(", and a sketch of the Hessian costs {passes:.1} passes"),
        _ => ", and a sketch of the Hessian costs over a thousand passes".into(),
    };
    if coupling.is_finite() {
        reason += &format!("; a mean row's |x|^2/(l2 n) is {coupling:.2e}");
    }
    reason += &format!(". By predicted cost in passes, the choice is {}", priced(&candidates[0]));
    if candidates.len() > 1 {
        reason += &format!(", ahead of {}", candidates[1..].iter().map(priced).collect::<Vec<_>>().join(", "));
    }
    (candidates[0].route.method(cx), reason)
}
