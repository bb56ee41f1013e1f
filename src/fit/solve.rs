//! From examples and settings to a solution, or to one for each penalty of a path.

use std::ops::ControlFlow;

use super::walk::Walk;
use super::workspace::with_workspace;
use super::{CompactSolution, Control, Examples, Penalty, Settings, Solution};
use crate::error::Result;
use crate::runtime::ensure_memory;

/// Fits a linear model to borrowed rows.
pub fn solve(examples: &Examples, settings: &Settings) -> Result<Solution> {
    solve_with(examples, settings, Control::default())
}

/// As [`solve`], with a warm start, an observer or a way to interrupt.
pub fn solve_with(examples: &Examples, settings: &Settings, control: Control) -> Result<Solution> {
    let (cols, outputs) = (examples.x.cols() as u128, examples.targets.outputs() as u128);
    super::checks::together(
        control.cluster,
        ensure_memory(cols.saturating_mul(8 * outputs), &format!("a model of {cols} columns and {outputs} outputs")),
    )?;
    solve_compactly(examples, settings, control).map(Solution::from)
}

/// As [`solve_with`], for many outputs whose weights are mostly 0.
pub fn solve_compactly(examples: &Examples, settings: &Settings, control: Control) -> Result<CompactSolution> {
    let Control { warm_start, mut observer, interrupt, goal, cluster } = control;
    with_workspace(examples, settings, (interrupt, cluster), |workspace, task, runner| {
        let mut found = None;
        let mut keep = |solution| {
            found = Some(solution);
            Ok(ControlFlow::Continue(()))
        };
        Walk { workspace, task, warm_start, goal }.run(runner, &[settings.penalty], &mut observer, &mut keep)?;
        Ok(found.expect("one penalty gives one solution"))
    })
}

/// Fits each penalty in turn, best given strongest first, and hands `each` the solution. A solution
/// that was interrupted is the last. The settings' budgets are for each fit.
pub fn solve_path(
    examples: &Examples,
    settings: &Settings,
    penalties: &[Penalty],
    control: Control,
    mut each: impl FnMut(Solution),
) -> Result<()> {
    penalties.iter().try_for_each(|penalty| penalty.validate())?;
    let Control { warm_start, mut observer, interrupt, goal, cluster } = control;
    with_workspace(examples, settings, (interrupt, cluster), |workspace, task, runner| {
        let mut hand_on = |solution: CompactSolution| {
            each(solution.into());
            Ok(ControlFlow::Continue(()))
        };
        Walk { workspace, task, warm_start, goal }.run(runner, penalties, &mut observer, &mut hand_on)
    })
}
