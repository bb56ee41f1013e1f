//! A path on each fold, with the folds side by side.
//!
//! A fold is a set of row weights on the one prepared matrix, so no rows are copied.

use std::ops::ControlFlow;

use svrg_kernels::Rows;

use super::task::Task;
use super::walk::{Walk, most_at_once};
use super::workspace::{Runner, Workspace, with_workspace};
use super::{CompactSolution, Examples, Penalty, Settings, Solution, Split, Status};
use crate::error::{Error, Result};
use crate::runtime::{Job, Workers, even_parts, side_by_side, split};

/// Steps whose held-out rows are scored in one reading of them, as long as they have this few outputs in all.
const SCORED_TOGETHER: usize = 32;

/// A cross-validation, ready to be run over a list of penalties.
#[non_exhaustive]
pub struct Folds<'a> {
    /// All the rows. Standardizing uses all of them too, once.
    pub examples: &'a Examples<'a>,
    /// The settings of each fit, but for the penalty.
    pub settings: &'a Settings,
    /// One a fold.
    pub splits: &'a [Split],
    /// Asked on the calling thread whether to stop.
    pub interrupt: Option<&'a dyn Fn() -> bool>,
    /// Told on the calling thread how many fits are done.
    pub progress: Option<&'a dyn Fn(usize)>,
}

/// One fold's fit at one penalty.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FoldFit {
    /// The fold's place among the splits.
    pub fold: usize,
    /// The penalty's place among the penalties.
    pub step: usize,
    /// It has an output for each class, even one that the fold lacks.
    pub solution: Solution,
    /// The scores of the rows held out, row by row.
    pub scores: Vec<f64>,
}

impl<'a> Folds<'a> {
    /// With nothing to watch or stop it.
    pub fn new(examples: &'a Examples<'a>, settings: &'a Settings, splits: &'a [Split]) -> Self {
        Self { examples, settings, splits, interrupt: None, progress: None }
    }

    /// Fits every fold at every penalty, and keeps what `judge` makes of each fit, by fold and then
    /// by penalty. `None` means that it was interrupted.
    pub fn walk<T: Send>(
        &self,
        penalties: &[Penalty],
        judge: impl Fn(FoldFit) -> T + Sync,
    ) -> Result<Option<Vec<Vec<T>>>> {
        self.walk_in_batches(penalties, SCORED_TOGETHER, &|fit| ControlFlow::Continue(judge(fit)))
    }

    /// As [`walk`](Self::walk), but a fold's path ends with the first fit that `judge` breaks on.
    #[doc(hidden)]
    pub fn walk_while<T: Send>(
        &self,
        penalties: &[Penalty],
        judge: impl Fn(FoldFit) -> ControlFlow<T, T> + Sync,
    ) -> Result<Option<Vec<Vec<T>>>> {
        self.walk_in_batches(penalties, 1, &judge)
    }

    fn walk_in_batches<T: Send>(
        &self,
        penalties: &[Penalty],
        batch: usize,
        judge: &(dyn Fn(FoldFit) -> ControlFlow<T, T> + Sync),
    ) -> Result<Option<Vec<Vec<T>>>> {
        if penalties.is_empty() || self.splits.is_empty() {
            return Err(Error::Setting("a cross-validation needs at least one penalty and one fold".into()));
        }
        penalties.iter().try_for_each(|penalty| penalty.validate())?;
        self.splits.iter().try_for_each(|split| split.validate(self.examples.x.rows()))?;
        let (settings, splits) = (Settings { standard_errors: None, ..self.settings.clone() }, self.splits);
        with_workspace(self.examples, &settings, (self.interrupt, None), |workspace, task, runner| {
            let outputs = if task.is_joint { task.fitted.len() } else { 1 };
            let batch = (batch / task.fixed_scores.len()).max(1);
            let work = |job: Job<(usize, Message<T>)>| {
                let (fold, runner) = (job.index, Runner { team: job.team, meter: job.meter, cluster: None });
                let walked =
                    walk_fold(workspace, runner, (fold, &splits[fold]), (penalties, batch), judge, &|message| {
                        (job.send)((fold, message))
                    });
                walked.unwrap_or_else(|error| (job.send)((fold, Message::Failed(error))));
            };
            let (mut judged, mut done, mut failure) = (Vec::from_iter(splits.iter().map(|_| Vec::new())), 0, None);
            let mut receive = |(fold, message): (usize, Message<T>)| {
                match message {
                    Message::Fitted => {
                        done += 1;
                        self.progress.inspect(|progress| progress(done));
                    }
                    Message::Judged(found) => judged[fold].push(found),
                    Message::Failed(Error::Input(cause)) => {
                        failure = failure.take().or(Some(Error::Input(format!("fold {}: {cause}", fold + 1))))
                    }
                    Message::Failed(error) => failure = failure.take().or(Some(error)),
                }
                if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            side_by_side(
                (runner.team, runner.meter),
                (splits.len(), most_at_once(workspace, outputs)),
                &work,
                &mut receive,
            );
            failure.map_or(Ok(Some(judged).filter(|_| !runner.meter.is_interrupted())), Err)
        })
    }
}

enum Message<T> {
    Fitted,
    Judged(T),
    Failed(Error),
}

fn walk_fold<T>(
    workspace: &Workspace,
    runner: Runner,
    (fold, split): (usize, &Split),
    (penalties, batch): (&[Penalty], usize),
    judge: &dyn Fn(FoldFit) -> ControlFlow<T, T>,
    send: &dyn Fn(Message<T>),
) -> Result<()> {
    if runner.meter.is_interrupted() {
        return Ok(());
    }
    runner.meter.restart();
    let weights = split.training_weights(&workspace.examples);
    let task = Task::new(&workspace.examples.with_weights(&weights), workspace.settings, None, true)?;
    let (mut waiting, mut first) = (Vec::new(), 0);
    Walk::new(workspace, &task).run(runner, penalties, &mut None, &mut |solution: CompactSolution| {
        if solution.report.status == Status::Interrupted {
            return Ok(ControlFlow::Break(()));
        }
        send(Message::Fitted);
        waiting.push(Solution::from(solution));
        if waiting.len() < batch && first + waiting.len() < penalties.len() {
            return Ok(ControlFlow::Continue(()));
        }
        let scores = held_out_scores(workspace, runner, &split.test, &waiting);
        for (solution, scores) in waiting.drain(..).zip(scores) {
            let verdict = judge(FoldFit { fold, step: first, solution, scores });
            let goes_on = verdict.is_continue();
            let (ControlFlow::Continue(found) | ControlFlow::Break(found)) = verdict;
            send(Message::Judged(found));
            first += 1;
            if !goes_on {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    })
}

/// Each solution's scores of some rows, row by row, from one product.
fn held_out_scores(workspace: &Workspace, runner: Runner, rows: &[usize], solutions: &[Solution]) -> Vec<Vec<f64>> {
    let (isa, outputs, given) = (workspace.isa, solutions[0].coefficients.intercepts.len(), workspace.design.matrix());
    let x = if given.is_dense() {
        given
    } else {
        workspace.design.by_rows(Workers { isa, team: runner.team, meter: None })
    };
    let all = solutions
        .iter()
        .flat_map(|solution| solution.coefficients.weights.iter().zip(&solution.coefficients.intercepts));
    let point =
        workspace.enter(Vec::from_iter(all).into_iter().map(|(weights, &intercept)| (weights.clone(), intercept)));
    let (k, ids) = (outputs * solutions.len(), Vec::from_iter(rows.iter().map(|&row| row as u32)));
    let (mut scores, parts) = (
        vec![0.0; rows.len() * k],
        even_parts(rows.len(), runner.team.parts_for(rows.len() * k * (1 + x.nonzeros() / x.rows()), 1 << 17)),
    );
    runner.team.each(&mut split(&mut scores, &parts, k), |part, out| {
        isa.dots(&x, Rows::list(&ids[parts[part].clone()]), &point, k, out);
        for (&row, out) in rows[parts[part].clone()].iter().zip(out.chunks_exact_mut(k)) {
            let offset = workspace.examples.offsets.map_or(0.0, |offsets| offsets[row]);
            out.iter_mut().zip(&point[x.cols() * k..]).for_each(|(score, intercept)| *score += intercept + offset);
        }
    });
    (0..solutions.len())
        .map(|at| scores.chunks_exact(k).flat_map(|row| &row[at * outputs..][..outputs]).copied().collect())
        .collect()
}
