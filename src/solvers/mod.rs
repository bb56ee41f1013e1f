//! The methods, and the driver that runs any of them.
//!
//! Each engine of [`auto`] is a folder, whose `offer.rs` says what it needs, what it would cost and how it starts.

mod anchor;
mod auto;
mod batches;
mod costs;
mod damping;
mod driver;
mod effects;
mod glance;
mod gram;
mod interior;
mod method;
mod newton;
mod offer;
pub(crate) mod papers;
mod quadratic;
mod reduction;
mod resting;
mod row_space;
mod sdca;
mod search;
mod solver;
pub(crate) mod support;
mod survey;
mod trail;
mod working_set;

pub(crate) use auto::explain;
pub(crate) use batches::sizing_of;
pub(crate) use driver::{Ending, Keeper, Limits, Shortfall, Watcher, drive};
pub use driver::{Epoch, Status};
pub use method::{Batch, Decay, Knob, LoopLength, Method, Scaling, SnapshotRule, Tuning};
pub use papers::{Forecast, Prediction};
pub use solver::Sizing;
pub(crate) use solver::{Description, Memento, Solver};

use self::resting::{Resting, Stoppable};
use crate::error::Result;
use crate::objective::{Context, null_intercepts, rough_intercepts};
use crate::runtime::unless_stopped;

/// Sets a method up at the point that `start` gives, for the first of `fits` fits along a path.
pub(crate) fn build<'a>(
    (method, tuning): (Method, &Tuning),
    cx: &Context<'a>,
    (start, memento): (&dyn Fn() -> Vec<f64>, Option<Memento>),
    fits: usize,
) -> Result<Box<dyn Solver<'a> + 'a>> {
    let method = method.given(tuning);
    // A start at 0 gets the intercepts that suit zero weights. The papers' steps shrink as 1/λ₂, so under a huge
    // penalty a free intercept could not travel there in any budget. But their start must lie within any ball, and
    // they are about to refuse a cluster.
    let may_move = method.is_engine() || tuning.radius.is_none() && cx.cluster.is_none();
    let start = || {
        let mut start = start();
        if cx.problem.intercept && may_move && cx.isa.largest_size(&start) == 0.0 {
            let intercepts = if method.is_engine() { rough_intercepts(cx) } else { null_intercepts(cx) };
            start[cx.problem.weight_count()..].copy_from_slice(&intercepts);
        }
        start
    };
    let build = || -> Result<Box<dyn Solver<'a> + 'a>> {
        if method.is_engine() {
            auto::start((method, tuning.batch), cx, (start(), memento), fits)
        } else if tuning.precondition {
            Ok(Box::new(papers::Preconditioned::new(method, tuning, cx, start())?))
        } else {
            Ok(Box::new(papers::PaperSolver::new(method, tuning, cx, start())?))
        }
    };
    let at_rest = || Box::new(Resting::at(start(), Description::of_engine(method, 0)));
    Ok(Box::new(Stoppable(unless_stopped(build).unwrap_or_else(|| Ok(at_rest()))?)))
}

/// How many of `outputs` separate outputs a method fits as one problem. The context holds one of them.
pub(crate) fn outputs_at_once((method, tuning): (Method, &Tuning), cx: &Context, outputs: usize, fits: usize) -> usize {
    if method.given(tuning) == Method::Auto { auto::outputs_at_once(cx, outputs, fits) } else { 1 }
}
