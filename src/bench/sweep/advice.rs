//! The recommendation that a sweep comes to, and how far the defaults are from it.

use serde_json::{Map, Value, json};

use super::{Cell, Swept};
use crate::bench::grid::threads_in_words;
use crate::bench::report::Section;
use crate::bench::wording::number;
use crate::theory::free_svrg;

pub(super) fn give(swept: &Swept, section: &mut Section, extras: &mut Map<String, Value>) {
    if let Some(constants) = &swept.constants {
        let (optimal, shared) = (free_svrg::batch_optimal(constants), free_svrg::batch_shared(constants));
        let [l, l_max, mu] = [constants.l, constants.l_max, constants.mu].map(number);
        section
            .notes
            .push(format!("L = {l}, Lmax = {l_max}, μ = {mu}. For Free-SVRG, b* = {optimal} and b̄ = {shared}."));
        let theory = json!({
            "l": constants.l, "l_max": constants.l_max, "mu": constants.mu, "batch_optimal": optimal, "batch_shared": shared,
        });
        extras.insert("theory".into(), theory);
    }
    let defaults = swept.defaults().filter_map(|default| against_the_best(swept, default));
    let (sentences, defaults): (Vec<_>, Vec<_>) = defaults.unzip();
    // A default that had no rival is the fastest of one.
    if swept.cells.len() > swept.defaults().count() {
        section.conclusion = sentences;
    }
    extras.insert("defaults".into(), defaults.into());
    let best = swept.fastest(|_| true);
    section.conclusion.insert(
        0,
        match best {
            Some(best) => {
                let is_rival =
                    |cell: &&Cell| cell.trial.method == best.trial.method && cell.trial.threads == best.trial.threads;
                let gain = swept.defaults().find(is_rival).and_then(|default| swept.ratio(default, best));
                let gain = gain.filter(|gain| gain.is_told() && gain.ratio.is_finite());
                let gain =
                    gain.map_or(String::new(), |gain| format!(", {} times as fast as the default", gain.words()));
                let seconds = number(swept.seconds(best));
                format!("Recommended: {}, which reached {:e} in {seconds} s{gain}.", options(best), swept.epsilon)
            }
            None => {
                format!(
                    "No trial reached {:e}. Raise --max-passes or --max-seconds, or try --standardize.",
                    swept.epsilon
                )
            }
        },
    );
    extras.insert("recommendation".into(), best.map(|best| record(swept, best)).into());
}

fn against_the_best(swept: &Swept, default: &Cell) -> Option<(String, Value)> {
    let Cell { trial, measurement } = default;
    let best = swept.fastest(|cell| cell.trial.method == trial.method && cell.trial.threads == trial.threads)?;
    let ratio = swept.seconds(default) / swept.seconds(best);
    let (found, batch) = (swept.ratio(default, best), best.measurement.batch);
    let outcome = match found {
        None => "was the fastest".into(),
        _ if ratio == f64::INFINITY => format!("missed ε, which b = {batch} reached"),
        Some(found) if found.is_told() => {
            format!("took {} times as long as the fastest trial (b = {batch})", found.words())
        }
        Some(_) => format!("cannot be told from the fastest trial (b = {batch})"),
    };
    let threads = threads_in_words(measurement.threads);
    let sentence = format!("On {threads}, the default {} (b = {}) {outcome}.", trial.method, measurement.batch);
    Some((
        sentence,
        json!({ "default": record(swept, default), "best": record(swept, best), "ratio": ratio, "interval": found }),
    ))
}

/// The options of `svrg train` that repeat a trial.
fn options(Cell { trial, measurement }: &Cell) -> String {
    let tuning = &trial.tuning;
    let given = [
        tuning.batch.map(|batch| format!(" --batch {batch}")),
        tuning.loop_length.map(|length| format!(" --loop {length}")),
        tuning.step.map(|step| format!(" --step {step}")),
    ];
    let given: String = given.into_iter().flatten().collect();
    format!("--method {}{given} --threads {}", trial.method, measurement.threads)
}

fn record(swept: &Swept, cell: &Cell) -> Value {
    let trial = &cell.measurement;
    json!({
        "options": options(cell),
        "method": trial.method,
        "batch": trial.batch,
        "loop_length": trial.loop_length,
        "step": trial.step,
        "threads": trial.threads,
        "epsilon": swept.epsilon,
        "seconds": swept.seconds(cell),
    })
}
