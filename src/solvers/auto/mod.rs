//! `auto`: a planner that collects the engines' offers, and a supervisor that runs the cheapest and replaces it if it
//! proves slow or cannot have its memory.

mod planner;
mod supervisor;

use self::planner::Plan;
use self::supervisor::Supervisor;
use crate::error::Result;
use crate::objective::Context;
use crate::solvers::method::{Batch, Method};
use crate::solvers::offer::Offer;
use crate::solvers::solver::{Memento, Solver};
use crate::solvers::survey::{Scope, Survey};

/// Sets up `auto`, or one of its engines, at a point, for the first of `fits` fits along a path.
pub(super) fn start<'a>(
    (method, batch): (Method, Option<Batch>),
    cx: &Context<'a>,
    start: (Vec<f64>, Option<Memento>),
    fits: usize,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    Ok(Supervisor::start(cx, Scope { method, batch, fits, is_nested: false }, start)?)
}

/// How many of `outputs` separate outputs to fit as one problem. The context holds one of them.
pub(super) fn outputs_at_once(cx: &Context, outputs: usize, fits: usize) -> usize {
    let mut survey = Survey::new(cx, Scope { method: Method::Auto, batch: None, fits, is_nested: false });
    let threads = survey.costs.threads as usize;
    let plan = Plan::together(&mut survey, outputs, threads).ok().flatten().filter(|_| !cx.seeks_full_precision());
    plan.filter(|plan| plan.first.offer.work < plan.alone * outputs as f64).map_or(1, |plan| plan.first.offer.outputs)
}

/// The engine that `auto` starts with, and why.
pub(crate) fn explain(cx: &Context) -> Result<(Method, String)> {
    let scope = Scope { method: Method::Auto, batch: None, fits: 1, is_nested: false };
    let Some(Plan { costs, first, others, .. }) = Plan::new(cx, scope)? else {
        return Ok((Method::Auto, "each output is planned for by itself".into()));
    };
    let priced = |offer: &Offer| format!("{} ({:.0})", offer.summary, offer.work / costs.pass());
    let mut reason = format!("a row has {:.0} entries in {} columns", costs.row_len, costs.cols);
    reason += &match costs.hessian_in_passes(costs.outputs) {
        passes if passes < 1e3 => format!(", and a sketch of the Hessian costs {passes:.1} passes"),
        _ => ", and a sketch of the Hessian costs over a thousand passes".into(),
    };
    if let Some(coupling) = Some(Survey::new(cx, scope).coupling()).filter(|coupling| coupling.is_finite()) {
        reason += &format!("; a mean row's |x|^2/(l2 n) is {coupling:.2e}");
    }
    reason += &format!(". By predicted cost in passes, the choice is {}", priced(&first.offer));
    if !others.is_empty() {
        reason += &format!(", ahead of {}", Vec::from_iter(others.iter().map(|other| priced(&other.offer))).join(", "));
    }
    Ok((first.offer.method, reason))
}
