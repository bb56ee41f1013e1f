//! The theory's constants, from data.

use crate::error::{Error, Result};
use crate::fit::plan::with_context;
use crate::fit::{Examples, Settings};
use crate::objective::Passes;
use crate::solvers::papers::inner::Curvature;
use crate::theory::Constants;

impl Constants {
    /// Estimates the constants of the problem that [`solve`](crate::solve) would fit, in some passes over the data.
    ///
    /// The loss must have a bounded second derivative, and every weight the same L2 penalty. A free intercept
    /// has no penalty, so with one μ is a heuristic.
    pub fn of(examples: &Examples, settings: &Settings) -> Result<Self> {
        with_context(examples, settings, |cx, loss| {
            let refuse = |cause: String| Err(Error::Setting(format!("the theory does not cover {cause}")));
            if cx.problem.loss.smoothness().is_none() {
                return refuse(format!("the {loss} loss, whose second derivative has no bound"));
            } else if cx.problem.penalty.uniform().is_none() {
                return refuse("penalty factors, bounds or groups".into());
            }
            Ok(Curvature::new(cx, &Passes::new(cx))?.constants(cx, usize::MAX))
        })
    }
}
