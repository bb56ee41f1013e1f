//! Batch sizes, loop lengths, steps and thread counts, beside what the theory predicts.

mod advice;
mod plots;
mod scaling;
mod server;

use std::rc::Rc;

pub use self::server::server;
use super::case::Case;
use super::figures::{PAPER_PASSES, PASSES, SECONDS, cost_cell, setting_cells};
use super::grid::{Grid, doubling};
use super::interval::Ratio;
use super::lab::Lab;
use super::measurement::Measurement;
use super::protocol::Limits;
use super::report::Table;
use super::trial::Trial;
use crate::bench::wording::{number, percent};
use crate::error::Result;
use crate::fit::{Examples, Plan, Settings};
use crate::runtime::is_interrupted;
use crate::solvers::{Batch, Knob, Method};
use crate::theory::{Constants, free_svrg};

const USUAL: Limits = Limits { tol: 1e-6, ..Limits::USUAL };
/// The usual batches double up to this many rows, or up to `PAST_SHARED` times b̄ if that is more.
const USUAL_BATCH: usize = 256;
const PAST_SHARED: usize = 8;
const USUAL_SHARED: usize = 2048;

const INTRODUCTION: &str = "Every combination of the settings runs from zero to the last ε, beside the method's default \
    settings on each thread count. Points are medians over the seeds, and bars their range. The theory's C(b) is an \
    upper bound, so compare its shape and not its height. b* minimises it for loops of n steps; b̄ is the largest batch \
    that costs no extra gradients with loops of n/b steps. The cost model, which chooses the default b, is \
    scaled to pass through the default's time.";

const FREE_INTERCEPT: &str = "The intercept is not penalised, so μ is a guess and C(b) is no bound. To test the theory, \
    give --no-intercept.";

/// A finished trial.
struct Cell {
    trial: Trial,
    measurement: Rc<Measurement>,
}

/// What the figures and the advice are drawn from.
struct Swept {
    cells: Vec<Cell>,
    /// The position of the smallest ε that any trial reached.
    milestone: usize,
    epsilon: f64,
    /// `None` where the loss is not smooth, or every method has constants of its own.
    constants: Option<Constants>,
    /// For each method whose batch alone is swept, the model that chooses its default.
    models: Vec<(Method, Plan)>,
}

/// Measures every trial of the grid, draws the costs against each setting, and recommends one.
pub fn sweep(lab: &mut Lab, data: &str, examples: Examples, grid: &Grid) -> Result<()> {
    let usual: &[Method] = if grid.is_scaling { &[Method::Auto, Method::FreeSvrg] } else { &[Method::FreeSvrg] };
    let (grid, settings) = (grid.completed(usual, lab.settings()), lab.settings().clone());
    grid.validate(&settings)?;
    lab.begin("sweep", INTRODUCTION.into(), USUAL);
    let (cases, mut panels) = (lab.cases(data, examples, &grid.penalties)?, Vec::new());
    let is_smooth = settings.loss.is_none_or(|loss| loss.function().smoothness().is_some());
    let is_plain = !settings.tuning.precondition && grid.methods.iter().any(|&method| method != Method::Sdca);
    for case in &cases {
        let constants = (is_smooth && is_plain).then(|| case.constants()).transpose()?;
        lab.results.problems[case.facts.id].constants = constants;
        for (grid, name) in filled(grid.clone(), &settings, examples.x.rows(), constants.as_ref()).panels() {
            panels.push((case, with_defaults(&grid, &settings), grid, name, constants));
        }
    }
    let groups = Vec::from_iter(panels.iter().map(|(case, trials, ..)| (*case, &trials[..])));
    for (measurements, (case, trials, grid, name, constants)) in lab.time_in_full(&groups)?.into_iter().zip(panels) {
        let is_reached =
            |index: &usize| measurements.iter().any(|trial| trial.to_epsilon[*index].seconds.median.is_finite());
        let milestone = (0..lab.results.epsilons.len()).rev().find(is_reached).unwrap_or(0);
        let models =
            if constants.is_some() && !is_interrupted() { cost_models(case, &grid, &settings)? } else { Vec::new() };
        let mut section = lab.section(case);
        section.title += &name;
        section.notes.extend(if is_interrupted() { Vec::new() } else { case.advice(&trials) });
        let cells =
            trials.into_iter().zip(measurements).map(|(trial, measurement)| Cell { trial, measurement }).collect();
        let swept = Swept { cells, milestone, epsilon: lab.results.epsilons[milestone], constants, models };
        if swept.epsilon > lab.limits().last_epsilon() {
            section.notes.push(format!("No trial reached the last ε, so they are compared at {:e}.", swept.epsilon));
        }
        if constants.is_some() && settings.intercept {
            section.notes.push(FREE_INTERCEPT.into());
        }
        plots::draw(&swept, &grid, &mut section);
        section.tables.push(swept.table());
        advice::give(&swept, &mut section, &mut lab.results.extras);
        scaling::report(&swept, &grid, lab.results.machine.cores, &mut section);
        lab.publish(section);
    }
    Ok(())
}

fn cost_models(case: &Case, grid: &Grid, settings: &Settings) -> Result<Vec<(Method, Plan)>> {
    let is_batch_alone = !grid.batches.is_empty() && grid.loops.is_empty() && grid.steps.is_empty();
    let plain = Grid { threads: Vec::new(), ..grid.plain() }.trials(&settings.tuning);
    let modelled = plain.iter().filter(|trial| is_batch_alone && has_batches(trial.method));
    modelled.map(|trial| Ok((trial.method, case.plan(trial)?))).collect()
}

fn has_batches(method: Method) -> bool {
    !method.is_engine() && method.takes(Knob::Batch)
}

/// Threads double up to the cores, and so do batches unless a setting is already swept.
fn filled(mut grid: Grid, settings: &Settings, rows: usize, constants: Option<&Constants>) -> Grid {
    if grid.threads.is_empty() {
        grid.threads = doubling(settings.thread_count());
    }
    let is_nothing_swept = grid.batches.is_empty() && grid.loops.is_empty() && grid.steps.is_empty();
    if is_nothing_swept
        && !grid.is_scaling
        && grid.methods.iter().any(|&method| has_batches(method) || method == Method::Sdca)
    {
        // Methods with constants of their own take batches of thousands.
        let shared = constants.map_or(USUAL_SHARED, free_svrg::batch_shared);
        let mut batches = doubling((PAST_SHARED * shared).next_power_of_two().max(USUAL_BATCH).min(rows));
        if let Err(place) = batches.binary_search(&shared) {
            batches.insert(place, shared);
        }
        grid.batches = batches.into_iter().map(Batch::Rows).collect();
    }
    grid
}

/// The defaults come first, so that even a short sweep can be compared with them.
fn with_defaults(grid: &Grid, settings: &Settings) -> Vec<Trial> {
    let defaults = grid.plain().trials(&settings.tuning).into_iter().map(|trial| trial.noting("default"));
    defaults.chain(grid.trials(&settings.tuning).into_iter().filter(|trial| !is_default(trial))).collect()
}

fn is_default(trial: &Trial) -> bool {
    trial.tuning.batch.is_none() && trial.tuning.loop_length.is_none() && trial.tuning.step.is_none()
}

impl Swept {
    fn seconds(&self, cell: &Cell) -> f64 {
        cell.measurement.to_epsilon[self.milestone].seconds.median
    }

    /// The fastest of the cells that `keep` keeps, if any of them reached ε.
    fn fastest(&self, keep: impl Fn(&Cell) -> bool) -> Option<&Cell> {
        let kept = self.cells.iter().filter(|cell| keep(cell) && self.seconds(cell).is_finite());
        kept.min_by(|a, b| self.seconds(a).total_cmp(&self.seconds(b)))
    }

    /// The first's seconds over the second's. `None` if they ran the very same settings, when that is only noise.
    fn ratio(&self, own: &Cell, other: &Cell) -> Option<Ratio> {
        let settings =
            |Cell { measurement: run, .. }: &Cell| (run.method, run.threads, run.batch, run.loop_length, run.step);
        (settings(own) != settings(other)).then(|| own.measurement.against(&other.measurement, self.milestone))
    }

    fn defaults(&self) -> impl Iterator<Item = &Cell> {
        self.cells.iter().filter(|cell| is_default(&cell.trial))
    }

    fn table(&self) -> Table {
        let header = ["trial", "b", "m", "α", "seconds", "passes", "at 2b a step", "M gradients/s", "of bandwidth"];
        let mut table = Table::new(format!("to ε = {:e}", self.epsilon), header);
        for Cell { measurement, .. } in &self.cells {
            let costs = [SECONDS, PASSES, PAPER_PASSES].map(|cost| cost_cell(measurement, cost, self.milestone));
            let share = measurement.bandwidth_share.map_or("–".into(), percent);
            let rates = [number(measurement.gradients_per_second.median / 1e6), share];
            table.row(
                [measurement.label.clone()].into_iter().chain(setting_cells(measurement)).chain(costs).chain(rates),
            );
        }
        table
    }
}
