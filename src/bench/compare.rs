//! Methods side by side.

use std::rc::Rc;

use super::ceilings;
use super::chart::{Axis, Chart, Series};
use super::figures::{Cost, Height, PASSES, SECONDS, convergence, cost_cell, setting_cells};
use super::grid::Grid;
use super::lab::Lab;
use super::measurement::Measurement;
use super::protocol::Limits;
use super::report::Table;
use super::run::Run;
use crate::bench::wording::{number, percent};
use crate::error::{Error, Result};
use crate::fit::Examples;
use crate::solvers::Method;

const USUAL_METHODS: [Method; 6] =
    [Method::Auto, Method::FreeSvrg, Method::LSvrgD, Method::Svrg, Method::Saga, Method::Katyusha];

const INTRODUCTION: &str = "Each method starts from zero and runs until its error is at most the last ε, or its budget \
    ends. Estimating its constants is on the clock; evaluating the trace is not. An ε counts as reached at the end of \
    the first epoch at or below it. Cells give the median over the seeds and their repeats, and under it their range and a 95% interval.";

/// Measures throughput, and the seconds and passes to each ε, of every trial of the grid.
pub fn compare(lab: &mut Lab, data: &str, examples: Examples, grid: &Grid) -> Result<()> {
    let (grid, settings) = (grid.completed(&USUAL_METHODS, lab.settings()), lab.settings().clone());
    grid.validate(&settings)?;
    lab.begin("bench", INTRODUCTION.into(), Limits::USUAL);
    let (cases, mut admitted) = (lab.cases(data, examples, &grid.penalties)?, Vec::new());
    for case in &cases {
        let (mut trials, mut refusals) = (Vec::new(), Vec::new());
        for trial in grid.trials(&settings.tuning) {
            match lab.admit(case, &trial) {
                Ok(()) => trials.push(trial),
                Err(refusal @ (Error::Setting(_) | Error::Limit(_))) => refusals.push((trial.label, refusal)),
                Err(error) => return Err(error),
            }
        }
        if trials.is_empty() {
            return Err(refusals.swap_remove(0).1);
        }
        admitted.push((trials, refusals));
    }
    let groups = Vec::from_iter(cases.iter().zip(&admitted).map(|(case, (trials, _))| (case, &trials[..])));
    for ((case, (trials, refusals)), measurements) in cases.iter().zip(&admitted).zip(lab.time_in_full(&groups)?) {
        let (mut section, title) = (lab.section(case), case.facts.title());
        section.notes.extend(refusals.iter().map(|(label, refusal)| format!("{label} did not run: {refusal}.")));
        for cost in [SECONDS, PASSES] {
            section.figure(cost.name, convergence(&title, &case.facts, &measurements, cost, Height::Error));
            section.tables.push(cost_table(&lab.results.epsilons, &measurements, cost));
        }
        section.figure("limits", limits_chart(&title, &measurements));
        section.tables.extend([throughput_table(&measurements), limits_table(&measurements)]);
        section.conclusion.push(ranking(&lab.results.epsilons, &measurements));
        section.notes.extend(case.advice(trials));
        lab.publish(section);
    }
    Ok(())
}

fn limits_table(measurements: &[Rc<Measurement>]) -> Table {
    let header = ["method", "threads a step"].into_iter().chain(ceilings::NAMES).chain(["nearest"]);
    let mut table = Table::new("share of each of the hardware's limits", header);
    for (trial, ceilings) in measurements.iter().filter_map(|trial| Some((trial, trial.ceilings?))) {
        let shares = ceilings
            .map(|most| if most.is_finite() { percent(trial.nonzeros_per_second.median / most) } else { "–".into() });
        let names = [trial.label.clone(), trial.threads_used.to_string()];
        table.row(names.into_iter().chain(shares).chain(trial.bound_by.map(str::to_owned)));
    }
    table
}

/// The first and the second to reach the smallest ε that any trial reached.
fn ranking(epsilons: &[f64], measurements: &[Rc<Measurement>]) -> String {
    for (milestone, epsilon) in epsilons.iter().enumerate().rev() {
        let timed = measurements.iter().map(|trial| (trial.to_epsilon[milestone].seconds.median, trial));
        let mut arrived: Vec<_> = timed.filter(|(seconds, _)| seconds.is_finite()).collect();
        arrived.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(least, first)) = arrived.first() else { continue };
        let lead = match arrived.get(1) {
            Some((_, second)) => match second.against(first, milestone) {
                ratio if ratio.is_told() => {
                    format!(" The next was {}, at {} times as long.", second.label, ratio.words())
                }
                ratio => format!(" It cannot be told from {}, whose ratio to it is {}.", second.label, ratio.words()),
            },
            None if measurements.len() > 1 => " No other trial got there.".into(),
            None => String::new(),
        };
        return format!("Fastest to {epsilon:e}: {}, in {} s.{lead}", first.label, number(least));
    }
    format!("No trial reached {:e}. Raise --max-passes or --max-seconds, or try --standardize.", epsilons[0])
}

fn cost_table(epsilons: &[f64], measurements: &[Rc<Measurement>], cost: Cost) -> Table {
    let header = ["method".into()].into_iter().chain(epsilons.iter().map(|epsilon| format!("{epsilon:e}")));
    let mut table = Table::new(format!("{} to each ε", cost.name), header);
    for measurement in measurements {
        let cells = (0..epsilons.len()).map(|milestone| cost_cell(measurement, cost, milestone));
        table.row([measurement.label.clone()].into_iter().chain(cells));
    }
    table
}

fn throughput_table(measurements: &[Rc<Measurement>]) -> Table {
    let header = [
        "method",
        "threads",
        "b",
        "m",
        "α",
        "M gradients/s",
        "M nonzeros/s",
        "of bandwidth",
        "set-up",
        "snapshots",
        "inner",
    ];
    let mut table = Table::new("throughput, and where the time went", header);
    for trial in measurements {
        let total = |part: fn(&Run) -> f64| trial.runs.iter().map(part).sum::<f64>();
        let parts: [fn(&Run) -> f64; 3] =
            [|run| run.setup_seconds, |run| run.snapshot_seconds, |run| run.inner_seconds];
        let rates = [trial.gradients_per_second, trial.nonzeros_per_second].map(|rate| number(rate.median / 1e6));
        let engine = if trial.engine == trial.method { String::new() } else { format!("\n{}", trial.engine) };
        let cells = [format!("{}{engine}", trial.label), trial.threads.to_string()].into_iter();
        let cells =
            cells.chain(setting_cells(trial)).chain(rates).chain([trial.bandwidth_share.map_or("–".into(), percent)]);
        table.row(cells.chain(parts.map(|part| percent(total(part) / total(|run| run.seconds)))));
    }
    table
}

/// Each trial's rate under its own ceilings.
fn limits_chart(title: &str, measurements: &[Rc<Measurement>]) -> Chart {
    let trials = || (1..).map(f64::from).zip(measurements);
    let point = |(at, trial): (f64, &Rc<Measurement>)| {
        let rate = trial.nonzeros_per_second;
        Series::new(format!("{at}: {}", trial.label), [(at, rate.median / 1e6)]).bars([(
            at,
            rate.low / 1e6,
            rate.high / 1e6,
        )])
    };
    let ceiling = |(kind, name): (usize, &str)| {
        let steps = trials()
            .flat_map(|(at, trial)| [at - 0.5, at + 0.5].map(|x| trial.ceilings.map(|all| (x, all[kind] / 1e6))));
        let points = Vec::from_iter(steps.flatten().filter(|point| point.1.is_finite()));
        (!points.is_empty()).then(|| Series::new(format!("limit of {name}"), points).dashed())
    };
    let chart = Chart::new(title, Axis::counting("trial"), Axis::log("millions of nonzeros a second"));
    chart.with(trials().map(point)).with(ceilings::NAMES.into_iter().enumerate().filter_map(ceiling))
}
