//! A path on each fold, with the folds side by side.
//!
//! A fold is a set of row weights on the one prepared matrix, so no rows are copied.

use std::ops::ControlFlow;

use svrg_kernels::{Matrix, Rows};

use super::task::Task;
use super::walk::{Walk, most_at_once};
use super::workspace::{Runner, Workspace, with_workspace};
use super::{Examples, FITS, Penalty, Settings, Solution, Split, Status, unless_interrupted};
use crate::design::DecimalRows;
use crate::error::{Error, Result};
use crate::model::{Weights, interleaved};
use crate::runtime::{Job, Stage, Watch, Workers, even_parts, heed, side_by_side, split, tell, zeros};

/// The outputs whose held-out rows are scored in one reading of them. They may be those of several steps.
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
pub struct FoldFit<W = Vec<f64>> {
    /// The fold's place among the splits.
    pub fold: usize,
    /// The penalty's place among the penalties.
    pub step: usize,
    /// It has an output for each class, even one that the fold lacks.
    pub solution: Solution<W>,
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
        self.walk_compactly(penalties, |FoldFit { fold, step, solution, scores }| {
            judge(FoldFit { fold, step, solution: solution.into_dense(), scores })
        })
    }

    /// As [`walk`](Self::walk), with weights that are sparse where most are 0.
    #[doc(hidden)]
    pub fn walk_compactly<T: Send>(
        &self,
        penalties: &[Penalty],
        judge: impl Fn(FoldFit<Weights>) -> T + Sync,
    ) -> Result<Option<Vec<Vec<T>>>> {
        self.walk_in_batches(penalties, SCORED_TOGETHER, &|fit| ControlFlow::Continue(judge(fit)))
    }

    /// The same, but a fold's path ends with the first fit that `judge` breaks on.
    #[doc(hidden)]
    pub fn walk_while<T: Send>(
        &self,
        penalties: &[Penalty],
        judge: impl Fn(FoldFit<Weights>) -> ControlFlow<T, T> + Sync,
    ) -> Result<Option<Vec<Vec<T>>>> {
        self.walk_in_batches(penalties, 1, &judge)
    }

    fn walk_in_batches<T: Send>(
        &self,
        penalties: &[Penalty],
        batch: usize,
        judge: &(dyn Fn(FoldFit<Weights>) -> ControlFlow<T, T> + Sync),
    ) -> Result<Option<Vec<Vec<T>>>> {
        if penalties.is_empty() || self.splits.is_empty() {
            return Err(Error::Setting("a cross-validation needs at least one penalty and one fold".into()));
        }
        penalties.iter().try_for_each(|penalty| penalty.validate())?;
        self.splits.iter().try_for_each(|split| split.validate(self.examples.x.rows()))?;
        let (settings, splits) = (Settings { standard_errors: None, ..self.settings.clone() }, self.splits);
        let count =
            |stage: Stage| self.progress.zip(stage.count).into_iter().for_each(|(progress, (done, _))| progress(done));
        let watch = Watch { interrupt: self.interrupt, progress: Some(&count) };
        unless_interrupted(with_workspace(self.examples, &settings, (watch, None), |workspace, task, runner| {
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
                        tell(FITS, Some((done, splits.len() * penalties.len())));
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
            failure.map_or_else(|| heed().map(|()| judged), Err)
        }))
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
    judge: &dyn Fn(FoldFit<Weights>) -> ControlFlow<T, T>,
    send: &dyn Fn(Message<T>),
) -> Result<()> {
    heed()?;
    runner.meter.restart();
    let weights = split.training_weights(&workspace.examples);
    let task = Task::new(&workspace.examples.with_weights(&weights), workspace.settings, None, true)?;
    let (mut waiting, mut first) = (Vec::new(), 0);
    Walk::new(workspace, &task).run(runner, penalties, &mut None, &mut |solution| {
        if solution.report.status == Status::Interrupted {
            return Ok(ControlFlow::Break(()));
        }
        send(Message::Fitted);
        waiting.push(solution);
        if waiting.len() < batch && first + waiting.len() < penalties.len() {
            return Ok(ControlFlow::Continue(()));
        }
        let scores = held_out_scores(workspace, runner, &split.test, &waiting)?;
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

/// Each solution's scores of some rows, row by row.
fn held_out_scores(
    workspace: &Workspace,
    runner: Runner,
    rows: &[usize],
    solutions: &[Solution<Weights>],
) -> Result<Vec<Vec<f64>>> {
    let (isa, outputs) = (workspace.isa, solutions[0].coefficients.intercepts.len());
    let workers = Workers { isa, team: runner.team, meter: None };
    let multiply = |x: &Matrix, rows: Rows, (point, k): (&[f64], usize), scores: &mut [f64]| {
        let parts =
            even_parts(rows.len(), runner.team.parts_for(rows.len() * k * (1 + x.nonzeros() / x.rows()), 1 << 17));
        runner.team.each(&mut split(scores, &parts, k), |part, out| {
            isa.dots(x, rows.part(parts[part].clone()), point, k, out)
        });
    };
    let ids = Vec::from_iter(rows.iter().map(|&row| row as u32));
    let mut all = Vec::from_iter(solutions.iter().map(|_| zeros(rows.len() * outputs)));
    let places = Vec::from_iter((0..solutions.len()).flat_map(|at| (0..outputs).map(move |output| (at, output))));
    // Dense weights gain by one wide product, and sparse ones are never all written out.
    let is_dense = solutions[0].coefficients.weights.iter().all(|weights| matches!(weights, Weights::Dense(_)));
    for places in places.chunks(if is_dense { places.len() } else { SCORED_TOGETHER }) {
        heed()?;
        let (fits, k) = (places.iter().map(|&(at, output)| solutions[at].coefficients.output(output)), places.len());
        let (mut scores, given, own) = (zeros(rows.len() * k), &workspace.given, workspace.design.matrix());
        let point = if workspace.examples.has_decimals {
            // The fit's own matrix has them rounded, and a fold's proof says nothing of the rows that it holds out.
            let (weights, intercepts): (Vec<_>, Vec<_>) = fits.unzip();
            let (point, height) =
                ([interleaved(&weights, 0..given.cols()), intercepts].concat(), DecimalRows::at_once(given));
            for (ids, scores) in ids.chunks(height).zip(scores.chunks_mut(height * k)) {
                let restored = DecimalRows::new(workers, given, Some(ids))?;
                multiply(&restored.view()?, Rows::range(0..ids.len()), (&point, k), scores);
            }
            point
        } else {
            let (x, point) =
                (if own.is_dense() { own } else { workspace.design.by_rows(workers) }, workspace.enter(fits));
            multiply(&x, Rows::list(&ids), (&point, k), &mut scores);
            point
        };
        for (position, (&row, scores)) in rows.iter().zip(scores.chunks_exact(k)).enumerate() {
            let offset = workspace.examples.offsets.map_or(0.0, |offsets| offsets[row]);
            for ((&(at, output), score), intercept) in places.iter().zip(scores).zip(&point[given.cols() * k..]) {
                all[at][position * outputs + output] = score + (intercept + offset);
            }
        }
    }
    Ok(all)
}
