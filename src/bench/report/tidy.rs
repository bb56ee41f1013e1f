//! CSV with one observation a row.

use std::io::{self, Write};

use super::Results;
use crate::bench::measurement::Measurement;
use crate::bench::run::Run;

const KEYS: [&str; 11] = ["data", "loss", "l2", "l1", "label", "method", "batch", "loop", "step", "threads", "seed"];

/// One row for each run and ε.
pub(super) fn results(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let columns = "epsilon,reached,seconds,passes,paper_passes,status,error,gradient_norm,gradients,run_seconds,\
                   setup_seconds,snapshot_seconds,inner_seconds,gradients_per_second,nonzeros_per_second,bandwidth_share,\
        isa,sampling,threads_used,bound_by,seconds_lower,seconds_upper,theory_passes";
    table(results, out, columns, |measurement, run| {
        let facts = &results.problems[measurement.problem];
        let each_second = |each_pass: usize| run.passes * each_pass as f64 / run.seconds;
        let share = results
            .machine
            .ceilings(facts.id, measurement.threads)
            .map(|most| each_second(facts.bytes) / most.bytes_per_second);
        let mut of_run = vec![run.status.into(), real(run.error), maybe(run.gradient_norm), run.gradients.to_string()];
        of_run.extend([run.seconds, run.setup_seconds, run.snapshot_seconds, run.inner_seconds].map(real));
        of_run.extend([real(each_second(facts.rows)), real(each_second(facts.nonzeros)), maybe(share)]);
        let names = [Some(measurement.isa), measurement.sampling].map(|name| name.unwrap_or("").to_owned());
        of_run.extend(
            names.into_iter().chain([measurement.threads_used.to_string(), measurement.bound_by.unwrap_or("").into()]),
        );
        let rows = run.to_epsilon.iter().zip(&measurement.to_epsilon).map(|(to, all)| {
            let bound = facts.constants.as_ref().and_then(|constants| measurement.bound(constants, to.epsilon));
            let of_trial = [real(all.seconds.lower), real(all.seconds.upper), maybe(bound)];
            let costs = [to.seconds, to.passes, to.paper_passes].map(real);
            [&[real(to.epsilon), to.passes.is_finite().to_string()][..], &costs, &of_run, &of_trial].concat()
        });
        rows.collect()
    })
}

/// One row for each point of each run's trace.
pub(super) fn traces(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    table(results, out, "seconds,passes,paper_passes,error,gradient_norm", |_, run| {
        let points = run
            .trace
            .iter()
            .map(|at| [at.seconds, at.passes, at.paper_passes, at.error, at.gradient_norm.unwrap_or(f64::NAN)]);
        points.map(|values| values.map(real).to_vec()).collect()
    })
}

fn table(
    results: &Results,
    out: &mut dyn Write,
    columns: &str,
    rows: impl Fn(&Measurement, &Run) -> Vec<Vec<String>>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(KEYS.into_iter().chain(columns.split(',')))?;
    for trial in &results.measurements {
        let facts = &results.problems[trial.problem];
        for run in &trial.runs {
            let keys = [
                text(&facts.data),
                facts.loss.into(),
                real(facts.l2),
                real(facts.l1),
                text(&trial.label),
                trial.method.into(),
                trial.batch.to_string(),
                trial.loop_length.map_or(String::new(), |steps| steps.to_string()),
                maybe(trial.step),
                trial.threads.to_string(),
                run.seed.to_string(),
            ];
            rows(trial, run).iter().try_for_each(|row| writer.write_record(keys.iter().chain(row)))?;
        }
    }
    writer.flush()
}

/// A spreadsheet runs a cell that starts as a formula does, unless an apostrophe comes first.
fn text(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text.into() }
}

/// Six significant digits, or an empty cell for what was missed or has no value.
fn real(value: f64) -> String {
    let rounded = format!("{value:.5e}").parse::<f64>().ok().filter(|value| value.is_finite());
    rounded.map_or(String::new(), |value| format!("{value:?}").trim_end_matches(".0").into())
}

fn maybe(value: Option<f64>) -> String {
    value.map_or(String::new(), real)
}
