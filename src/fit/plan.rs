//! What a fit would do, and why, without running it.

use serde::Serialize;
use svrg_kernels::Isa;

use super::checks::{check_rows, check_values};
use super::task::Task;
use super::{Examples, Settings, Standardized};
use crate::error::{Error, Result};
use crate::objective::Context;
use crate::runtime::{Meter, Team};
use crate::solvers::Forecast;
use crate::solvers::auto::explain;

/// The plan for one problem. Several classes against the rest all have the same.
#[derive(Clone, Serialize)]
pub struct Plan {
    /// d.
    pub columns: usize,
    /// The loss's name.
    pub loss: &'static str,
    /// Whether the loss is smooth, as the theory needs.
    pub smooth: bool,
    /// λ₂.
    pub l2: f64,
    /// λ₁.
    pub l1: f64,
    /// Whether there is a free intercept, which makes μ = λ₂ a heuristic.
    pub intercept: bool,
    /// The threads planned for.
    pub threads: usize,
    /// What `auto` would do.
    pub auto: Choice,
    /// The theory.
    #[serde(flatten)]
    pub forecast: Forecast,
}

/// The engine that `auto` starts with.
#[derive(Clone, Debug, Serialize)]
pub struct Choice {
    /// Its name.
    pub method: &'static str,
    /// Why, in words.
    pub reason: String,
}

impl std::ops::Deref for Plan {
    type Target = Forecast;

    fn deref(&self) -> &Forecast {
        &self.forecast
    }
}

/// Estimates a problem's constants, in some passes over the data, and works out what follows.
pub fn plan(examples: &Examples, settings: &Settings) -> Result<Plan> {
    with_context(examples, settings, |cx| {
        let (problem, forecast) = (&cx.problem, Forecast::new(settings.method, &settings.tuning, cx)?);
        let (engine, reason) = explain(cx);
        Ok(Plan {
            columns: problem.x.cols(),
            loss: problem.loss.name(),
            smooth: problem.loss.smoothness().is_some(),
            l2: problem.penalty.l2,
            l1: problem.penalty.l1,
            intercept: problem.intercept,
            threads: cx.team.threads(),
            auto: Choice { method: engine.name(), reason },
            forecast,
        })
    })
}

/// Checks the input as a fit would, and lends the context of its first problem, with no budget.
pub(crate) fn with_context<T>(
    examples: &Examples,
    settings: &Settings,
    work: impl FnOnce(&Context) -> Result<T>,
) -> Result<T> {
    settings.validate()?;
    check_rows(examples)?;
    let isa = Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))?;
    let (team, meter) = (Team::new(settings.thread_count(), settings.pin), Meter::new(None, None));
    check_values(&examples.x, &team)?;
    let standardized = Standardized::new(examples, settings, None)?;
    let task = Task::new(&standardized.view(examples)?, settings, None)?;
    let targets = task.targets(0);
    let problem = task.problem(0, &targets);
    work(&Context {
        problem,
        isa,
        team: &team,
        meter: &meter,
        cluster: None,
        seed: settings.seed,
        target: settings.tol,
    })
}
