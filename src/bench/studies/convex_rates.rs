//! How the error falls with the passes when nothing makes the problem strongly convex.

use std::rc::Rc;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::rates::{SLACK, log_slope, trial};
use super::{Design, Source, StudyOptions, chosen, each_case};
use crate::bench::case::Case;
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::PASSES;
use crate::bench::lab::Lab;
use crate::bench::measurement::Measurement;
use crate::bench::protocol::Limits;
use crate::bench::report::{Claim, Table};
use crate::bench::run::Run;
use crate::bench::wording::number;
use crate::error::{Error, Result};
use crate::io::Dataset;
use crate::solvers::Method;

/// Each method, with the p in the slides' bound on its error, 1/passesᵖ.
const METHODS: [(Method, f64); 6] = [
    (Method::Sgd, 0.5),
    (Method::Gd, 1.0),
    (Method::Sag, 1.0),
    (Method::Nag, 2.0),
    (Method::Svrg, 2.0),
    (Method::Katyusha, 2.0),
];
/// The power is read over the passes from this share of a run on. Earlier ones still show how it began.
const TAIL: f64 = 0.05;
/// The generated problem. Its least eigenvalue is lost in rounding, so that every method takes μ to be 0.
const ROWS: usize = 200;
const COLUMNS: usize = 100;
const DECADES: f64 = 16.0;

pub(super) const DESIGN: Design = Design {
    introduction: "After Böhm's slides on variance reduction (2021). With no penalty, they bound the gradients to an \
        error ε by 1/ε² for SGD, n/ε for gradient descent, 1/ε for SAG, n/√ε for Nesterov's method, and √(n/ε) for SVRG \
        and Katyusha. So the error should fall at least as a power ½, 1 or 2 of the passes. Each method has its \
        default step, and b = 1. The power is the least-squares slope past the first twentieth of a run, and may be \
        0.25 short. Data of full rank soon falls faster than any power; without data of the user's, a least-squares \
        problem is generated on which the bounds are tight.",
    limits: Limits { tol: 1e-12, seeds: 5, ..Limits::USUAL },
    lists: &[],
    generated: Some(evenly_spread),
    run,
};

/// Least squares whose eigenvalues spread evenly over more decades than any run resolves, with every weight 1 at the
/// optimum. After t steps of gradient descent those above 1/t are fitted, and the rest leave an error of about 1/t.
fn evenly_spread(seed: u64) -> Result<Dataset> {
    let (mut random, mut text) = (Pcg64Mcg::seed_from_u64(seed), String::new());
    for _ in 0..ROWS {
        let scale = |col: usize| 10f64.powf(-0.5 * DECADES * col as f64 / COLUMNS as f64);
        let row: Vec<f64> = (0..COLUMNS).map(|col| scale(col) * random.random_range(-1.0..1.0)).collect();
        let entries: String = row.iter().zip(1..).map(|(value, index)| format!(" {index}:{value:e}")).collect();
        text += &format!("{:e}{entries}\n", row.iter().sum::<f64>());
    }
    let file = tempfile::NamedTempFile::new().map_err(Error::io(std::env::temp_dir()))?;
    std::fs::write(&file, text).map_err(Error::io(file.path()))?;
    Dataset::open(&file)
}

fn run(lab: &mut Lab, source: &Source, options: &StudyOptions) -> Result<()> {
    each_case(lab, source, (&source.losses, &chosen(&options.strengths, &[0.0])), compare)
}

fn compare(lab: &mut Lab, case: &Case) -> Result<()> {
    let (measured, mut section) =
        (lab.measure_all(case, &METHODS.map(|(method, _)| trial(method)))?, lab.section(case));
    let mut table = Table::new("the power of the passes by which the error falls", ["method", "bound", "measured"]);
    for (trial, (method, bound)) in measured.iter().zip(METHODS) {
        let power = trial.median(power);
        table.row([method.to_string(), number(bound), number(power)]);
        let claim = Claim::always(format!("the error of {method} falls at least as the passes to the power {bound}"));
        section.findings.push(claim.judged(power, power >= bound - SLACK, format!("a power of {}", number(power))));
    }
    let curve = |trial: &Rc<Measurement>| {
        Series::new(&trial.label, trial.typical(PASSES.at).trace.iter().map(|point| (point.passes, point.error)))
    };
    let chart = Chart::new(&section.title, Axis::log(PASSES.title), Axis::log(case.facts.error_title()));
    section.figure("passes", chart.with(measured.iter().map(curve)));
    section.tables.push(table);
    lab.publish(section);
    Ok(())
}

fn power(run: &Run) -> f64 {
    let tail = run.trace.iter().filter(|point| point.passes >= TAIL * run.passes && point.error.is_normal());
    -log_slope(&tail.map(|point| (point.passes, point.error)).collect::<Vec<_>>())
}
