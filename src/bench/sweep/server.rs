//! A whole scaling study on generated data: over batches and threads on one problem, and with rows that grow as the threads do.

use super::{Grid, Lab, sweep};
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{SECONDS, cost_cell};
use crate::bench::grid::doubling;
use crate::bench::report::{Section, Table};
use crate::bench::trial::Trial;
use crate::bench::wording::percent;
use crate::error::Result;
use crate::fit::{Penalty, Settings};
use crate::io::Synthetic;
use crate::solvers::{Batch, Method};

const COLUMNS: usize = 512;
const METHODS: [Method; 2] = [Method::FreeSvrg, Method::Auto];
/// The batches go in factors of 4 up to 4096.
const BATCHES: u32 = 7;
/// Under weak scaling a thread gets this share of the rows.
const SHARE_A_THREAD: usize = 8;
/// What all runs may take on the clock. Their repeats, their traces and the optima take about as long again.
const SECONDS_IN_ALL: f64 = 120.0;

/// Strong scaling has so many rows.
pub fn server(lab: &mut Lab, rows: usize) -> Result<()> {
    let (threads, seed) = (doubling(lab.settings().thread_count()), lab.settings().seed);
    let generate = |rows: usize| {
        Synthetic { rows, cols: COLUMNS, condition: 100.0, unit_rows: true, seed, ..Synthetic::default() }.dataset()
    };
    let protocol = lab.protocol();
    (protocol.settings.intercept, protocol.settings.penalty) = (false, Penalty::Lambda { l2: 1e-4, l1: 0.0 });
    let runs = *protocol.seeds.get_or_insert(3) * threads.len() * (BATCHES as usize + 2 * METHODS.len());
    protocol.max_seconds.get_or_insert(SECONDS_IN_ALL / runs as f64);

    let batches = (0..BATCHES).map(|power| 4usize.pow(power)).filter(|&batch| batch <= rows).map(Batch::Rows).collect();
    let grid = Grid { methods: METHODS.into(), batches, threads: threads.clone(), ..Grid::default() };
    sweep(lab, "generated", generate(rows)?.classification()?, &grid)?;
    lab.results.experiment = "scaling";

    let mut measured = Vec::new();
    for &count in &threads {
        let (data, settings) = (
            generate(count * rows.div_ceil(SHARE_A_THREAD))?,
            Settings { threads: Some(count), ..lab.settings().clone() },
        );
        let Some(case) = lab.case("generated, growing", data.classification()?, &settings)? else { break };
        let trials = METHODS.map(|method| Trial::new(method).noting(format!("{} rows", case.facts.rows)));
        measured.extend(lab.time_in_full(&[(&case, &trials)])?.into_iter().filter(|own| own.len() == trials.len()));
    }
    let mut section =
        Section::new("weak scaling".into(), format!("Each thread has {} rows.", rows.div_ceil(SHARE_A_THREAD)));
    let mut table =
        Table::new("with the defaults", ["trial", "threads", "seconds", "efficiency in gradients a second"]);
    let mut chart = Chart::new(
        "weak scaling",
        Axis::log("threads"),
        Axis::linear("gradients a second and thread, over one thread's"),
    );
    for (at, method) in METHODS.into_iter().enumerate() {
        let each =
            |own: &[std::rc::Rc<super::Measurement>]| own[at].gradients_per_second.median / own[at].threads as f64;
        let points =
            Vec::from_iter(measured.iter().map(|own| (own[at].threads as f64, each(own) / each(&measured[0]))));
        for (trial, (_, efficiency)) in measured.iter().map(|own| &own[at]).zip(&points) {
            let seconds = cost_cell(trial, SECONDS, trial.to_epsilon.len() - 1);
            table.row([trial.label.clone(), trial.threads.to_string(), seconds, percent(*efficiency)]);
        }
        chart = chart.with([Series::new(method.name(), points)]);
    }
    section.figure("efficiency", chart);
    section.tables.push(table);
    lab.publish(section);
    Ok(())
}
