//! One task fitted at a list of penalties, each fit starting where the last ended. A single fit is a list of one.

use std::cell::{Cell, LazyCell};
use std::ops::ControlFlow;
use std::time::Instant;

use super::checkpoint::{Checkpoint, Record, Scope};
use super::gathering::{Finished, Gathering, Observer};
use super::task::{ABSENT_SCORE, Task};
use super::workspace::{Posed, Runner, Workspace};
use super::{Coefficients, Penalty, Report, Solution, Timing, faithful, shortfall};
use crate::error::{Error, Result};
use crate::model::Weights;
use crate::objective::{Context, LEAST_GAP};
use crate::runtime::free_memory;
use crate::solvers::{self, Ending, Epoch, Keeper, Limits, Memento, Shortfall, Solver, Status, Watcher, drive};

/// Jobs run side by side only while their work arrays together stay under about this many bytes.
const SIDE_BY_SIDE_BYTES: usize = 2 << 30;
/// Roughly what a fit keeps for each row or column and each output, and for each entry of a Hessian of up to so
/// many columns.
const BYTES_PER_PLACE: usize = 64;
const HESSIAN: (u128, usize) = (32, 8192);

/// How many problems of so many outputs may be in memory at once.
pub(super) fn most_at_once(workspace: &Workspace, outputs: usize) -> usize {
    let (rows, cols) = (workspace.examples.x.rows(), workspace.examples.x.cols());
    let arrays = (rows + cols).saturating_mul(outputs).saturating_mul(BYTES_PER_PLACE).max(1);
    let each = arrays as u128 + if cols <= HESSIAN.1 { HESSIAN.0 * (cols.min(rows) as u128).pow(2) } else { 0 };
    let wanted = (SIDE_BY_SIDE_BYTES / arrays).min(workspace.settings.thread_count());
    (free_memory(each * wanted as u128) / each) as usize
}

/// The point to start from, in the data's own units.
pub(super) type Start<'s> = Option<&'s Coefficients<Weights>>;

#[derive(Clone, Copy)]
pub(super) struct Walk<'w> {
    pub workspace: &'w Workspace<'w>,
    pub task: &'w Task<'w>,
    pub warm_start: Start<'w>,
    /// The solver's state there, if that start is a fit of the same rows with their decimals rounded.
    pub memento: Option<&'w Memento>,
    /// An objective that counts as converged.
    pub goal: Option<f64>,
}

/// What a checkpoint has of one fit.
struct Resumed {
    /// The task's outputs, of which so many have ended and come first.
    outputs: Vec<usize>,
    ended: usize,
    start: Option<Coefficients<Weights>>,
    memento: Option<Memento>,
}

impl<'w> Walk<'w> {
    pub fn new(workspace: &'w Workspace<'w>, task: &'w Task<'w>) -> Self {
        Self { workspace, task, warm_start: None, memento: None, goal: None }
    }

    /// Hands `each` the solution at every penalty, until it breaks or one is interrupted.
    pub fn run(
        &self,
        runner: Runner,
        penalties: &[Penalty],
        observer: Observer,
        each: &mut dyn FnMut(Solution<Weights>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let walked = self.walk(runner, penalties, observer, each);
        self.workspace.settings.checkpoint.iter().for_each(Checkpoint::flush);
        walked
    }

    fn walk(
        &self,
        runner: Runner,
        penalties: &[Penalty],
        observer: Observer,
        each: &mut dyn FnMut(Solution<Weights>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (workspace, task) = (self.workspace, self.task);
        let kept = workspace.settings.checkpoint.as_ref().map(|own| (own, Scope::digest_of(workspace, task, runner)));
        let given = self.warm_start.map(|start| check_start(start, task).map(|()| start)).transpose()?;
        let posed = (task.is_joint && !task.fitted.is_empty()).then(|| Posed::new(task, runner, &task.fitted));
        let (mut solver, mut last) = (None, None);
        for (step, &penalty) in penalties.iter().enumerate() {
            let ((reported, strengths), fits) = (task.strengths(penalty)?, penalties.len() - step);

            if step > 0 {
                runner.meter.restart();
            }
            let mut gathering = Gathering::new(workspace, task, reported, runner);
            gathering.scope = kept.map(|(checkpoint, task)| Scope::new(checkpoint, task, reported, runner));
            let Resumed { outputs, ended, start: resumed, memento } =
                self.resume(&mut gathering, last.as_ref().or(given), observer);
            let start = resumed.as_ref().or(last.as_ref()).or(given);
            let mut reached = None;
            if ended == outputs.len() {
                solver = None;
            } else if let Some(posed) = &posed {
                let (cx, scope) = (workspace.context(task, posed, strengths, runner), gathering.scope);
                let mut watch = |entry: &Epoch, point: &dyn Fn() -> Vec<f64>| {
                    gathering.add_epoch(*entry, &|| self.outputs_of(point(), posed.outputs), observer)
                };
                solver = solver.filter(|_| resumed.is_none());
                let memento =
                    memento.map(|all| Scope::own_part(&cx, all)).or(self.memento.filter(|_| step == 0).cloned());
                let start = || self.point_of(posed.outputs, start);
                let found = self.fit(&cx, &mut solver, (&start, memento, fits), scope, &mut watch)?;
                self.finished(&cx, runner, found, posed.outputs, 0)?
                    .into_iter()
                    .for_each(|finished| gathering.add(finished, observer));
                reached = solver.as_mut().filter(|_| gathering.needs_decimals).and_then(|solver| solver.memento(&cx));
            } else {
                start
                    .filter(|_| observer.is_some())
                    .into_iter()
                    .for_each(|start| gathering.start_from(&outputs[ended..], start));
                self.fit_separately(runner, (strengths, fits), (&outputs, ended, start), &mut gathering, observer)?;
            }
            let (needs_decimals, mut solution) = (gathering.needs_decimals, gathering.finish(runner.meter.seconds()));
            if needs_decimals {
                drop(solver);
                let (warm_start, memento) = (Some(&solution.coefficients), reached.as_ref());
                let mut earlier = Some(&solution.report);
                let mut each = |mut later: Solution<Weights>| {
                    earlier.take().into_iter().for_each(|earlier| follow(&mut later.report, earlier, task.is_joint));
                    each(later)
                };
                return workspace.with_decimals(runner, &mut |workspace| {
                    Walk { workspace, warm_start, memento, ..*self }.run(
                        runner,
                        &penalties[step..],
                        observer,
                        &mut each,
                    )
                });
            }
            solution.report.allows_rounding = workspace.is_rounded && posed.is_some();
            if posed.is_some() && penalties.len() == 1 && workspace.settings.prune == 0.0 {
                solution.report.margins = workspace.design.take_margins(solution.report.objective);
            }
            let is_interrupted = solution.report.status == Status::Interrupted;
            last = (fits > 1).then(|| solution.coefficients.clone());
            task.effects.iter().for_each(|effects| effects.settle(&mut solution, workspace.settings.intercept));
            if each(solution)?.is_break() || is_interrupted {
                break;
            }
        }
        Ok(())
    }

    /// Books what earlier runs have ended of this fit, and returns what they have left.
    fn resume(&self, gathering: &mut Gathering, start: Start, observer: Observer) -> Resumed {
        let (task, count) = (self.task, self.task.fixed_scores.len());
        let mut resumed = Resumed { outputs: Vec::new(), ended: 0, start: None, memento: None };
        let mut is_open = vec![false; count];
        task.fitted.iter().for_each(|&output| is_open[output] = true);
        let records = gathering.scope.iter().flat_map(Scope::recall);
        let (ended, begun): (Vec<_>, Vec<_>) = records.partition(|record| record.end.is_some());
        let are_open =
            |record: &Record, is_open: &[bool]| record.outputs.iter().all(|own| is_open.get(own.0) == Some(&true));
        for record in ended {
            if are_open(&record, &is_open) {
                resumed
                    .outputs
                    .extend(record.outputs.iter().map(|own| own.0).inspect(|&output| is_open[output] = false));
                gathering.recall(record, observer);
            }
        }
        for Record { outputs, memento, .. } in begun.into_iter().filter(|record| are_open(record, &is_open)) {
            let unfitted = || Coefficients {
                weights: vec![Weights::zeros(task.examples.x.cols()); count],
                intercepts: vec![ABSENT_SCORE; count],
            };
            let start = resumed.start.get_or_insert_with(|| start.cloned().unwrap_or_else(unfitted));
            outputs.into_iter().for_each(|output| start.set(output));
            resumed.memento = memento;
        }
        resumed.ended = resumed.outputs.len();
        resumed.outputs.extend(task.fitted.iter().filter(|&&output| is_open[output]));
        resumed
    }

    pub(super) fn point_of(&self, outputs: &[usize], start: Start) -> Vec<f64> {
        let zeros = || crate::runtime::zeros((self.workspace.examples.x.cols() + 1) * outputs.len());
        let of = |start: &Coefficients<Weights>, output: usize| {
            let (weights, intercept) = start.output(output);
            (weights, if start.is_unfitted(output) { 0.0 } else { intercept })
        };
        start.map_or_else(zeros, |start| self.workspace.enter(outputs.iter().map(|&output| of(start, output))))
    }

    fn outputs_of(&self, point: Vec<f64>, outputs: &[usize]) -> Vec<(usize, Weights, f64)> {
        self.stored(self.workspace.leave(point, self.task.function.couples_outputs()), outputs)
    }

    fn stored(&self, found: Vec<(Vec<f64>, f64)>, outputs: &[usize]) -> Vec<(usize, Weights, f64)> {
        found
            .into_iter()
            .zip(outputs)
            .map(|((weights, intercept), &output)| {
                (
                    output,
                    if self.task.is_joint { Weights::Dense(weights) } else { Weights::compact(weights) },
                    intercept,
                )
            })
            .collect()
    }

    /// Drives the solver of the last penalty on, or a new one. Returns the endings, and what they have in common.
    pub(super) fn fit<'c>(
        &self,
        cx: &Context<'c>,
        solver: &mut Option<Box<dyn Solver<'c> + 'c>>,
        (start, memento, fits): (&dyn Fn() -> Vec<f64>, Option<Memento>, usize),
        scope: Option<Scope>,
        watch: Watcher,
    ) -> Result<(Vec<Ending>, solvers::Description, Timing)> {
        let (settings, meter) = (self.workspace.settings, cx.meter);
        meter.allow(
            settings.max_passes * self.task.totals.rows as f64 / cx.processes() as f64
                - meter.counts().gradients as f64,
        );
        let (began, in_passes) = (meter.seconds(), || meter.counts().in_passes.as_secs_f64());
        let before = in_passes();
        let solver = match solver.take().and_then(|mut old| old.retarget(cx).then_some(old)) {
            Some(old) => solver.insert(old),
            None => solver.insert(solvers::build((settings.method, &settings.tuning), cx, (start, memento), fits)?),
        };
        let setup = meter.seconds() - began - (in_passes() - before);
        let last_kept = Cell::new(Instant::now());
        let keeper: Keeper = &|cx, solver| {
            if let Some(scope) = scope.filter(|scope| scope.is_due(cx, last_kept.get())) {
                scope.keep(cx, self.outputs_of(solver.point().to_vec(), &self.task.fitted), solver.memento(cx));
                last_kept.set(Instant::now());
            }
        };
        let limits = Limits {
            keeper: scope.map(|_| keeper),
            tol: settings.tol,
            max_epochs: settings.max_epochs,
            goal: self.goal,
            is_spent: None,
            full_trace: settings.full_trace,
        };
        let endings = drive(cx, solver.as_mut(), limits, watch)?;
        if let Some(scope) = scope.filter(|_| {
            matches!(endings[0].status, Status::Interrupted | Status::Budget) && !endings[0].point.is_empty()
        }) {
            scope.keep(cx, self.outputs_of(solver.point().to_vec(), &self.task.fitted), solver.memento(cx));
        }
        Ok((endings, solver.describe(), Timing { setup, snapshots: in_passes() - before, inner: 0.0 }))
    }

    /// The problems that ended, numbered from `first`.
    pub(super) fn finished(
        &self,
        cx: &Context,
        runner: Runner,
        (endings, description, timing): (Vec<Ending>, solvers::Description, Timing),
        outputs: &[usize],
        first: usize,
    ) -> Result<Vec<Finished>> {
        let is_suspect =
            |ending: &Ending| ending.point.is_empty() || matches!(ending.status, Status::Stalled | Status::Diverged);
        if endings.iter().any(is_suspect) {
            self.workspace.check_values(runner)?;
        }
        let each = if cx.problem.is_separable() { 1 } else { outputs.len() };
        let finished = |(at, (mut ending, outputs)): (usize, (Ending, &[usize]))| {
            let point = std::mem::take(&mut ending.point);
            if point.is_empty() {
                return Err(Error::Input("the objective overflows at the starting point: scale the data down".into()));
            }
            // One output's own targets take long to pick, and are read only to explain or to widen its gap.
            let targets =
                LazyCell::new(|| Vec::from_iter(cx.problem.targets[at..].iter().step_by(cx.problem.outputs).copied()));
            let alone =
                || if each < cx.problem.outputs { Context { problem: cx.problem.alone(&targets), ..*cx } } else { *cx };
            let (workspace, is_short) = (self.workspace, ending.status != Status::Converged);
            let mut note = is_short.then(|| shortfall::explain(workspace, &alone(), &ending, &point)).flatten();
            let found = workspace.leave(point.clone(), self.task.function.couples_outputs());
            let (objective, tol, mut needs_decimals) = (ending.objective, workspace.settings.tol, false);
            if ending.gap > 0.0 {
                let of_decimals = faithful::cost_of_rounded_decimals(workspace, cx, &found, objective);
                let gap = faithful::gap_after_shifts(
                    workspace,
                    (cx, &alone),
                    (&point, &found),
                    (objective, ending.gap * objective),
                );
                ending.gap = ((gap + of_decimals) / objective).clamp(ending.gap, 1.0);
                if ending.status == Status::Converged && self.goal.is_none() && ending.gap > tol.max(LEAST_GAP) {
                    (ending.status, note) =
                        (Status::Stalled, Some(shortfall::of_rounded_intercept(workspace, &ending, &found)));
                }
                needs_decimals = workspace.is_rounded
                    && ending.status == Status::Stalled
                    && ending.shortfall != Some(Shortfall::Separable);
            }
            Ok(Finished {
                problem: first + at,
                ending,
                outputs: self.stored(found, outputs),
                note,
                needs_decimals,
                description: Some(description),
                timing: if at == 0 { timing } else { Timing::default() },
            })
        };
        endings.into_iter().zip(outputs.chunks(each)).enumerate().map(finished).collect()
    }
}

/// Counts the work of an earlier fit in the report of one that went on from it. A joint problem's meter has run on.
fn follow(report: &mut Report, earlier: &Report, is_joint: bool) {
    report.epochs += earlier.epochs;
    if is_joint {
        report.trace.iter_mut().for_each(|entry| entry.epoch += earlier.epochs);
        report.trace.splice(..0, earlier.trace.iter().filter(|entry| entry.epoch < earlier.epochs).copied());
    } else {
        (report.passes, report.gradients) = (report.passes + earlier.passes, report.gradients + earlier.gradients);
    }
}

fn check_start(given: &Coefficients<Weights>, task: &Task) -> Result<()> {
    let (outputs, cols) = (task.fixed_scores.len(), task.examples.x.cols());
    if given.weights.len() != outputs
        || given.intercepts.len() != outputs
        || given.weights.iter().any(|weights| weights.columns() != cols)
    {
        let (found, each) = (given.weights.len(), given.weights.first().map_or(0, Weights::columns));
        return Err(Error::Input(format!(
            "the warm start has {found} outputs of {each} weights, but the fit has {outputs} of {cols}"
        )));
    }
    match given
        .weights
        .iter()
        .flat_map(Weights::nonzeros)
        .map(|(_, weight)| weight)
        .chain(given.intercepts.iter().copied())
        .all(f64::is_finite)
    {
        true => Ok(()),
        false => Err(Error::Input("the warm start holds NaN or infinity".into())),
    }
}
