//! The methods, and the driver that runs any of them.

mod auto;
mod costs;
mod damping;
mod driver;
mod interior;
mod least_squares;
mod method;
mod newton;
pub(crate) mod papers;
mod quadratic;
mod sdca;
mod search;
mod solver;
mod working_set;

pub(crate) use auto::explain;
pub(crate) use driver::{Ending, Limits, Shortfall, Watcher, drive};
pub use driver::{Epoch, Status};
pub use method::{Batch, Decay, Knob, LoopLength, Method, Scaling, SnapshotRule, Tuning};
pub use papers::{Forecast, Prediction};
pub(crate) use solver::{Description, Solver};

use crate::error::Result;
use crate::objective::{Context, null_intercepts};

/// Sets a method up at the point `start`, for the first of `fits` fits along a path.
pub(crate) fn build<'a>(
    method: Method,
    tuning: &Tuning,
    cx: &Context<'a>,
    mut start: Vec<f64>,
    fits: usize,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    let method = method.given(tuning);
    if method.is_engine() {
        return auto::start(method, cx, start, fits);
    }
    // A start at 0 gets the intercepts that are best for zero weights. Steps shrink as 1/λ₂, so under a huge
    // penalty a free intercept could not travel there in any budget. But a start must lie within any ball, and
    // a cluster is about to be refused.
    if cx.problem.intercept
        && tuning.radius.is_none()
        && cx.cluster.is_none()
        && start.iter().all(|&value| value == 0.0)
    {
        start[cx.problem.weight_count()..].copy_from_slice(&null_intercepts(cx));
    }
    Ok(Box::new(papers::PaperSolver::new(method, tuning, cx, start)?))
}

/// How many of `outputs` separate outputs a method fits as one problem. The context holds one of them.
pub(crate) fn outputs_at_once(method: Method, tuning: &Tuning, cx: &Context, outputs: usize, fits: usize) -> usize {
    if method.given(tuning) == Method::Auto { auto::outputs_at_once(Method::Auto, cx, outputs, fits) } else { 1 }
}
