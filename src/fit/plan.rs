//! What a fit would do, and why, without running it.

use serde::Serialize;

use super::workspace::{Posed, with_workspace};
use super::{Examples, Settings};
use crate::error::Result;
use crate::objective::{Context, Loss};
use crate::solvers::{Forecast, Sizing, explain, sizing_of};
use crate::theory::{Constants, Expected, Sampling, free_svrg};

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
    /// How dual ascent would size its large batches, on sparse rows.
    pub sizing: Option<Sizing>,
    /// Options that the constants say would save over half the passes of the papers' methods.
    pub advice: Vec<String>,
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
    with_context(examples, settings, |cx, loss| {
        let (problem, forecast) = (&cx.problem, Forecast::new(settings.method, &settings.tuning, cx)?);
        let (engine, reason) = explain(cx)?;
        let sizing = sizing_of(cx);
        Ok(Plan {
            advice: advice(&forecast, sizing).collect(),
            columns: problem.x.cols(),
            loss: loss.name(),
            smooth: problem.loss.smoothness().is_some(),
            l2: problem.penalty.usual_ridge(),
            l1: problem.penalty.usual_threshold(),
            intercept: problem.intercept,
            threads: cx.team.threads(),
            auto: Choice { method: engine.name(), reason },
            sizing,
            forecast,
        })
    })
}

/// It goes by Free-SVRG's bound for loops of n/b steps, at the batch that would run.
fn advice(Forecast { constants, settings, .. }: &Forecast, sizing: Option<Sizing>) -> impl Iterator<Item = String> {
    let run = settings.last().filter(|run| constants.mu > 0.0 && run.sampling == Sampling::Nice.name());
    let batch = run.map_or(1, |run| run.batch);
    let loops =
        |expected: Expected| free_svrg::best_loop(expected, constants.mu).max(constants.rows as f64 / batch as f64);
    let flattened = |sizing: Sizing| Constants {
        l: constants.l * (sizing.smoothness / sizing.smoothness_before).min(1.0),
        ..*constants
    };
    let options = [
        ("--sampling importance", "the rows' norms are uneven", Some(Expected::importance(constants, batch))),
        (
            "--precondition",
            "a few directions hold most of the curvature",
            sizing.map(|sizing| Expected::nice(&flattened(sizing), batch)),
        ),
    ];
    let advised = options.map(|(option, cause, expected)| {
        let gain = loops(Expected::nice(constants, run?.batch)) / loops(expected?);
        (gain > 2.0)
            .then(|| format!("At b = {batch}, {option} divides the bound on the passes by {gain:.0}, as {cause}."))
    });
    advised.into_iter().flatten()
}

/// Checks the input as a fit would, and lends the context of its first problem, with no budget. The rows are
/// as the papers' methods see them.
pub(crate) fn with_context<T>(
    examples: &Examples,
    settings: &Settings,
    work: impl FnOnce(&Context, Loss) -> Result<T>,
) -> Result<T> {
    settings.validate()?;
    let uncentred = Settings {
        method: crate::solvers::Method::FreeSvrg,
        tuning: Default::default(),
        max_seconds: None,
        ..settings.clone()
    };
    with_workspace(examples, &uncentred, Default::default(), |workspace, task, runner| {
        let posed = Posed::new(
            task,
            runner,
            if task.is_joint && !task.fitted.is_empty() { &task.fitted } else { task.fitted.get(..1).unwrap_or(&[0]) },
        );
        work(&workspace.context(task, &posed, task.strengths(settings.penalty_in_force())?.1, runner), task.loss)
    })
}
