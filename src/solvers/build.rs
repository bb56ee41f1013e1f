//! From a method's name to its solver.

use super::papers::PaperSolver;
use super::{Method, Tuning, auto};
use crate::error::Result;
use crate::objective::Context;
use crate::objective::Loss;
use crate::solvers::{Memory, Solver};

/// Sets a method up at the point `start`.
pub(crate) fn build<'a>(
    method: Method,
    tuning: &Tuning,
    cx: &Context<'a>,
    start: Vec<f64>,
    memory: &mut Memory,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    match method.given(tuning) {
        method if method.is_engine() => auto::start(method, cx, start, memory),
        method => Ok(Box::new(PaperSolver::new(method, tuning, cx, with_best_intercepts(cx, tuning, start))?)),
    }
}

/// A start at 0 gets the intercepts that are best for zero weights. Steps shrink as 1/λ₂, so under
/// a huge penalty a free intercept could not travel there in any budget.
fn with_best_intercepts(cx: &Context, tuning: &Tuning, mut start: Vec<f64>) -> Vec<f64> {
    let problem = &cx.problem;
    // A start must lie within any ball, and a cluster is about to be refused.
    if problem.intercept && tuning.radius.is_none() && cx.cluster.is_none() && start.iter().all(|&value| value == 0.0) {
        let is_mean_best = problem.loss.is_classification() || problem.loss == Loss::Squared;
        let intercepts = if is_mean_best { auto::base_intercepts(cx) } else { vec![balancing_margin(cx)] };
        start[problem.weight_count()..].copy_from_slice(&intercepts);
    }
    start
}

/// The one margin for all rows at which the loss's derivatives cancel, by bisection.
fn balancing_margin(cx: &Context) -> f64 {
    let (problem, targets) = (&cx.problem, cx.problem.targets);
    let (mut low, mut high) =
        targets.iter().fold((targets[0], targets[0]), |(low, high), &y| (low.min(y), high.max(y)));
    let (mut margins, mut slopes) = (targets.to_vec(), targets.to_vec());
    for _ in 0..30 {
        let middle = low.midpoint(high);
        margins.fill(middle);
        problem.loss.derivatives(cx.isa, &margins, targets, &mut slopes);
        let slope = problem.weights.map_or_else(|| cx.isa.sum(&slopes), |weights| cx.isa.inner(weights, &slopes));
        if slope > 0.0 { high = middle } else { low = middle }
    }
    low.midpoint(high)
}
