//! What more threads gain with each method's defaults, and which part of a fit stops gaining first.

use super::{Cell, Swept};
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{PASSES, SECONDS, cost_cell};
use crate::bench::grid::{Grid, threads_in_words};
use crate::bench::report::{Section, Table};
use crate::bench::run::Run;
use crate::bench::wording::{number, percent};

type Part = (&'static str, fn(&Run) -> f64);

const PARTS: [Part; 3] = [
    ("set-up", |run| run.setup_seconds),
    ("snapshots", |run| run.snapshot_seconds),
    ("inner", |run| run.inner_seconds),
];

/// Whether doubling thread counts would bunch up at the left of a linear axis.
pub(super) fn is_crowded(threads: &[usize]) -> bool {
    threads.iter().any(|&count| count > 8)
}

pub(super) fn report(swept: &Swept, grid: &Grid, cores: usize, section: &mut Section) {
    if grid.threads.iter().any(|&threads| threads > cores) {
        let caution = "A fit starts no more threads than that, so larger counts show no real scaling.";
        section.conclusion.push(format!("This process may use {cores} of the machine's cores. {caution}"));
    }
    if grid.threads.len() < 2 {
        return;
    }
    let header = ["default", "threads", "b", "passes", "seconds", "speed-up", "efficiency"];
    let mut table = Table::new("scaling with the threads", header.into_iter().chain(PARTS.map(|part| part.0)));
    let mut sentences = Vec::new();
    for &method in &grid.methods {
        let mut cells: Vec<&Cell> = swept.defaults().filter(|cell| cell.trial.method == method).collect();
        cells.sort_by_key(|cell| cell.measurement.threads);
        let [first, .., last] = cells[..] else { continue };
        let speed_up = |cell: &Cell| swept.seconds(first) / swept.seconds(cell);
        let efficiency =
            |cell: &Cell| speed_up(cell) * first.measurement.threads as f64 / cell.measurement.threads as f64;
        for &cell in &cells {
            let trial = &cell.measurement;
            let names = [method.to_string(), trial.threads.to_string(), trial.batch.to_string()];
            let costs = [PASSES, SECONDS].map(|cost| cost_cell(trial, cost, swept.milestone));
            let share = if efficiency(cell).is_finite() { percent(efficiency(cell)) } else { "–".into() };
            let parts = PARTS.map(|(_, seconds)| number(trial.median(seconds)));
            table.row(names.into_iter().chain(costs).chain([number(speed_up(cell)), share]).chain(parts));
        }
        let line = |(name, seconds): Part| {
            Series::new(
                name,
                cells.iter().map(|cell| (cell.measurement.threads as f64, cell.measurement.median(seconds))),
            )
        };
        let x = if is_crowded(&grid.threads) { Axis::log("threads") } else { Axis::counting("threads") };
        let chart = Chart::new(format!("{}: {method}", section.title), x, Axis::log(SECONDS.title));
        section.figure(
            &format!("{method} by threads"),
            chart.with([line(("whole fit", |run| run.seconds))]).with(PARTS.map(line)),
        );
        if speed_up(last).is_normal() {
            let [few, many] = [first, last].map(|cell| threads_in_words(cell.measurement.threads));
            sentences.push(match first.measurement.against(&last.measurement, swept.milestone) {
                gain if gain.is_told() => {
                    format!("With its defaults, {method} is {} times as fast on {many} as on {few}.", gain.words())
                }
                gain => format!(
                    "With its defaults, {method} on {many} cannot be told from itself on {few}: the speed-up is {}.",
                    gain.words()
                ),
            });
        }
    }
    section.tables.push(table);
    let place = if grid.is_scaling { 0 } else { section.conclusion.len() };
    section.conclusion.splice(place..place, sentences);
}
