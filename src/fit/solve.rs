//! From examples and settings to a solution.

use svrg_kernels::Isa;

use super::checks::{check_rows, check_values, together};
use super::driver::{Ending, drive};
use super::task::Task;
use super::{Control, Epoch, Examples, Progress, Report, Settings, Solution, Status, Timing};
use crate::error::{Error, Result};
use crate::objective::Context;
use crate::runtime::{Meter, Team};
use crate::solvers::{self, Method};
use crate::solvers::{Description, Memory};

/// Up to this many entries times outputs, `auto` goes on past the tolerance to full precision,
/// which takes microseconds.
const TINY: usize = 8192;
const FULL_PRECISION: f64 = 1e-24;

/// Fits a linear model to borrowed rows.
pub fn solve(examples: &Examples, settings: &Settings) -> Result<Solution> {
    solve_with(examples, settings, Control::default())
}

/// As [`solve`], with a warm start, an observer or a way to interrupt.
pub fn solve_with(examples: &Examples, settings: &Settings, control: Control) -> Result<Solution> {
    settings.validate()?;
    together(control.cluster, check_rows(examples))?;
    if settings.standardize {
        return super::standardize::solve(examples, settings, control, solve_checked);
    }
    solve_checked(examples, settings, control)
}

fn solve_checked(examples: &Examples, settings: &Settings, mut control: Control) -> Result<Solution> {
    let meter = Meter::new(settings.max_seconds, control.interrupt);
    let isa = Isa::from_environment().map_err(|error| Error::Setting(error.to_string()))?;
    let (team, cluster) = (Team::new(settings.thread_count(), settings.pin), control.cluster);
    let task = Task::new(examples, settings, cluster)?;
    // On large data `auto` spares this pass: a bad value keeps it from converging, and is found then.
    let is_tiny = task.totals.nonzeros.saturating_mul(task.outputs_of(0).len()) <= TINY;
    let is_checked = settings.method != Method::Auto || is_tiny;
    let check = || together(cluster, check_values(&examples.x, &team));
    if is_checked {
        check()?;
    }
    let polishes = is_tiny && settings.method == Method::Auto;
    let target = if polishes { settings.tol.min(FULL_PRECISION) } else { settings.tol };
    let mut coefficients = task.initial(control.warm_start)?;
    let mut report = blank_report(&task, team.threads(), isa);
    let mut forgotten = Memory::default();
    let memory = control.memory.unwrap_or(&mut forgotten);
    for index in 0..task.problem_count() {
        let targets = task.targets(index);
        let problem = task.problem(index, &targets);
        let cx = Context { problem, isa, team: &team, meter: &meter, cluster, seed: settings.seed, target };
        meter.allow(settings.max_passes * task.totals.rows as f64 / cx.processes() as f64);
        memory.problem = index;
        let (began, in_passes) = (if index == 0 { 0.0 } else { meter.seconds() }, meter.counts().in_passes);
        let mut solver =
            solvers::build(settings.method, &settings.tuning, &cx, task.point(index, &coefficients), memory)?;
        report.timing.setup += meter.seconds() - began - (meter.counts().in_passes - in_passes).as_secs_f64();
        let mut watcher = |epoch: &Epoch, point: &[f64]| {
            report.trace.push(*epoch);
            let current = || {
                let mut current = coefficients.clone();
                task.store(index, point.to_vec(), &mut current);
                task.completed(current)
            };
            control.observer.iter_mut().for_each(|observer| observer(&Progress { epoch, current: &current }));
        };
        let ending = drive(&cx, solver.as_mut(), settings, (index, control.goal), &mut watcher)?;
        if ending.status > Status::Budget && ending.status != Status::Interrupted && !is_checked {
            check()?;
        }
        if ending.standing.point().is_empty() {
            check()?;
            return Err(Error::Input("the objective overflows at the starting point: scale the data down".into()));
        }
        solver.remember(memory);
        add_ending(&mut report, &ending, solver.describe());
        task.store(index, ending.standing.into_point(), &mut coefficients);
    }
    if let Some(last) = report.trace.last() {
        (report.passes, report.gradients) = (last.passes, last.gradients);
    }
    report.seconds = meter.seconds();
    report.timing.snapshots = meter.counts().in_passes.as_secs_f64();
    report.timing.inner = (report.seconds - report.timing.setup - report.timing.snapshots).max(0.0);
    Ok(Solution { coefficients: task.completed(coefficients), report })
}

fn blank_report(task: &Task, threads: usize, isa: Isa) -> Report {
    Report {
        status: Status::Converged,
        loss: task.loss,
        l2: task.penalty.l2,
        l1: task.penalty.l1,
        objective: 0.0,
        gap: None,
        estimated_error: None,
        method: "",
        batch: 0,
        loop_length: None,
        step: None,
        threads,
        isa: isa.name(),
        rows: task.totals.rows,
        nonzeros: task.totals.nonzeros,
        epochs: 0,
        passes: 0.0,
        gradients: 0,
        seconds: 0.0,
        timing: Timing::default(),
        trace: Vec::new(),
        notes: Vec::new(),
    }
}

fn add_ending(report: &mut Report, ending: &Ending, description: Description) {
    let larger = |so_far: Option<f64>, new: Option<f64>| new.map(|new| so_far.map_or(new, |old| old.max(new)));
    if ending.status > report.status || report.notes.is_empty() {
        report.notes = ending.note.iter().cloned().collect();
    }
    report.status = report.status.max(ending.status);
    report.objective += ending.standing.objective;
    report.gap = larger(report.gap, ending.standing.gap());
    report.estimated_error = larger(report.estimated_error, ending.standing.estimate());
    report.epochs = report.epochs.max(ending.epochs);
    Description {
        method: report.method,
        batch: report.batch,
        loop_length: report.loop_length,
        step: report.step,
        ..
    } = description;
}
