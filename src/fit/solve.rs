//! From examples and settings to a solution, or to one for each penalty of a path.

use std::borrow::Cow;
use std::ops::ControlFlow;

use super::anchor::solve_anchored;
use super::checks::together;
use super::effects::{Omissions, examine};
use super::walk::Walk;
use super::workspace::with_workspace;
use super::{Coefficients, Control, Examples, Penalty, Settings, Solution, standard_errors};
use crate::error::Result;
use crate::model::Weights;
use crate::objective::Loss;
use crate::runtime::{Watch, ensure_memory, tell};

/// The stage that counts the fits of a path, or of all folds.
pub const FITS: &str = "fits";

/// Fits a linear model to borrowed rows.
pub fn solve(examples: &Examples, settings: &Settings) -> Result<Solution> {
    solve_with(examples, settings, Control::default())
}

/// As [`solve`], with a warm start, an observer or a way to interrupt.
pub fn solve_with(examples: &Examples, settings: &Settings, control: Control) -> Result<Solution> {
    let mut found = None;
    solve_path(examples, settings, &[settings.penalty_in_force()], control, |solution| found = Some(solution))?;
    Ok(found.expect("one penalty gives one solution"))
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
    together(control.cluster, ensure_model(examples, examples.x.cols(), "a model"))?;
    solve_along(examples, settings, penalties, control, &mut |solution| {
        each(solution.into_dense());
        Ok(ControlFlow::Continue(()))
    })
}

/// As [`solve_path`], with weights that are sparse where most are 0, until `each` breaks. Every fit comes through here.
pub fn solve_along(
    examples: &Examples,
    settings: &Settings,
    penalties: &[Penalty],
    control: Control,
    each: &mut dyn FnMut(Solution<Weights>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    penalties.iter().try_for_each(|penalty| penalty.validate())?;
    let given = control.warm_start.map(|Coefficients { weights, intercepts }| Coefficients {
        weights: weights.iter().cloned().map(Weights::compact).collect(),
        intercepts: intercepts.clone(),
    });
    let warm_start = control.compact_start.or(given.as_ref());
    if control.anchor {
        return solve_anchored((examples, settings, penalties), warm_start, control, each);
    }
    let Control { mut observer, interrupt, goal, cluster, .. } = control;
    // Beside fixed effects, a fit may find rows or columns to leave out. It then begins again without them.
    let (mut done, mut weights, mut omitted, mut notes) = (0, None, Vec::new(), Vec::new());
    let mut settings = Cow::Borrowed(settings);
    loop {
        let kept = &Examples { weights: weights.as_deref().or(examples.weights), omitted: &omitted, ..*examples };
        let found =
            with_workspace(kept, &settings, (Watch::stopping(interrupt), cluster), |workspace, task, runner| {
                // Under a hinge, a column keeps a weight of 0 unless it has an entry in a row near the boundary.
                let may_be_sparse = matches!(task.loss, Loss::Hinge | Loss::SquaredHinge) && !examples.x.is_dense()
                    || settings.prune > 0.0
                    || penalties.iter().all(|penalty| penalty.strengths(1.0).1 > 0.0);
                let weighed = if may_be_sparse { 0 } else { examples.x.cols().min(examples.x.nonzeros()) };
                together(cluster, ensure_model(examples, weighed, "without an L1 penalty or --prune, a model"))?;
                penalties.iter().try_for_each(|&penalty| standard_errors::check(workspace, task, penalty))?;

                let mut omissions = None;
                Walk { warm_start, goal, ..Walk::new(workspace, task) }.run(
                    runner,
                    &penalties[done..],
                    &mut observer,
                    &mut |mut solution| {
                        let within = match examine((workspace, task, runner), penalties[done], &solution)? {
                            Ok(within) => within,
                            Err(found) => {
                                omissions = Some(found);
                                return Ok(ControlFlow::Break(()));
                            }
                        };
                        solution.report.notes.extend_from_slice(&notes);
                        standard_errors::add((workspace, task, runner), penalties[done], within, &mut solution)?;
                        done += 1;
                        tell(FITS, Some((done, penalties.len())));
                        each(solution)
                    },
                )?;
                Ok(omissions.zip(Some(runner.meter.seconds())))
            })?;
        let Some((Omissions { columns, rows, notes: more }, seconds)) = found else { return Ok(()) };
        for row in rows {
            let given = || examples.weights.map_or_else(|| vec![1.0; examples.x.rows()], <[f64]>::to_vec);
            weights.get_or_insert_with(given)[row as usize] = 0.0;
        }
        omitted.extend(columns);
        omitted.sort_unstable();
        notes.extend(more);
        settings.to_mut().max_seconds = settings.max_seconds.map(|most| (most - seconds).max(0.0));
    }
}

/// Refuses, before the fit, a model in which so many columns weigh on every output, if it is too large.
fn ensure_model(examples: &Examples, weighed: usize, what: &str) -> Result<()> {
    let (cols, outputs) = (examples.x.cols(), examples.targets.outputs());
    ensure_memory(
        (8 * weighed as u128).saturating_mul(outputs as u128),
        &format!("{what} of {cols} columns and {outputs} outputs"),
    )
}
