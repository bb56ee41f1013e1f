//! How the passes to ε grow once the condition number κ = Lmax/μ is past n.

use std::rc::Rc;

use super::{Design, Source, StudyOptions, chosen, pose};
use crate::bench::chart::{Axis, Chart, Series};
use crate::bench::figures::{PASSES, cost_cell, cost_line};
use crate::bench::lab::Lab;
use crate::bench::measurement::Measurement;
use crate::bench::protocol::Limits;
use crate::bench::report::{Claim, Finding, Section, Table};
use crate::bench::trial::Trial;
use crate::bench::wording::number;
use crate::error::Result;
use crate::io::{Synthetic, Task};
use crate::objective::Loss;
use crate::solvers::{Knob, Method};

/// Each method, with the power of κ at which its theory has the passes grow. SGD has no linear rate.
const METHODS: [(Method, Option<f64>); 7] = [
    (Method::Gd, Some(1.0)),
    (Method::Nag, Some(0.5)),
    (Method::Sgd, None),
    (Method::Sag, Some(1.0)),
    (Method::Saga, Some(1.0)),
    (Method::Svrg, Some(1.0)),
    (Method::Katyusha, Some(0.5)),
];
/// The values of κ/n aimed at.
const CONDITIONS: [f64; 5] = [0.25, 1.0, 4.0, 16.0, 64.0];
/// A measured power this near the theory's agrees with it.
pub(super) const SLACK: f64 = 0.25;

pub(super) const DESIGN: Design = Design {
    introduction: "After Böhm's slides on variance reduction (2021). \
        The penalty falls so that κ = Lmax/μ grows past n. Theory has the passes grow as κ for gradient \
        descent, as √κ for Nesterov's method, as κ/n for SAG, SAGA and SVRG, and as √(κ/n) for Katyusha; SGD has no \
        linear rate. Each method has its default step, and b = 1. The power is the least-squares slope through the \
        points past κ = 2n that reached ε, and agrees if it is within 0.25 of the theory's. Data that is better \
        conditioned than its penalty says gives lower powers; without data of the user's, an ill-conditioned ridge \
        problem is generated.",
    limits: Limits { tol: 1e-6, seeds: 5, max_passes: 20_000.0, ..Limits::USUAL },
    lists: &[],
    generated: Some(|seed| {
        Synthetic {
            rows: 200,
            cols: 60,
            task: Task::Regression,
            condition: 1e8,
            unit_rows: true,
            seed,
            ..Default::default()
        }
        .dataset()
    }),
    run: |lab, source, options| source.losses.iter().try_for_each(|&loss| run(lab, source, options, loss)),
};

/// The method with b = 1, and otherwise as its theory sets it.
pub(super) fn trial(method: Method) -> Trial {
    if method.takes(Knob::Batch) { Trial::new(method).batch(1) } else { Trial::new(method) }
}

/// A value of κ/n, and what each method did there.
type Stage = (f64, Vec<Rc<Measurement>>);

fn run(lab: &mut Lab, source: &Source, options: &StudyOptions, loss: Loss) -> Result<()> {
    let (examples, rows) = (source.examples(loss)?, source.rows() as f64);
    let largest_norm = (0..source.rows()).map(|row| examples.x.row(row).map(|(_, x)| x * x).sum()).fold(0.0, f64::max);
    let curvature = (largest_norm * loss.function().smoothness().unwrap_or(1.0)).max(f64::MIN_POSITIVE.sqrt());
    let mut stages: Vec<Stage> = Vec::new();
    for l2 in chosen(&options.strengths, &CONDITIONS.map(|condition| curvature / (condition * rows))) {
        let Some(case) = pose(lab, source.name, examples, loss, l2)? else { break };
        let constants = case.constants()?;
        let measured = lab.measure_all(&case, &METHODS.map(|(method, _)| trial(method)))?;
        stages.push((constants.l_max / constants.mu / rows, measured));
    }
    if !stages.is_empty() {
        stages.sort_by(|a, b| a.0.total_cmp(&b.0));
        let size = format!("{rows} rows, {} columns, no intercept.", examples.x.cols());
        let section =
            laid_out(Section::new(format!("{}, {loss}", source.name), size), &stages, lab.limits().last_epsilon());
        lab.publish(section);
    }
    Ok(())
}

fn laid_out(mut section: Section, stages: &[Stage], epsilon: f64) -> Section {
    let header = ["method".into()].into_iter().chain(stages.iter().map(|stage| number(stage.0)));
    let mut table = Table::new(format!("passes to ε = {epsilon:e}, by κ/n"), header);
    let mut lines: Vec<Series> = Vec::new();
    for (index, (method, power)) in METHODS.into_iter().enumerate() {
        let line: Vec<_> = stages.iter().filter_map(|(x, trials)| Some((*x, &**trials.get(index)?))).collect();
        let cells =
            stages.iter().map(|(_, trials)| trials.get(index).map_or("–".into(), |it| cost_cell(it, PASSES, 0)));
        table.row([method.to_string()].into_iter().chain(cells));
        lines.push(cost_line(method.name(), &line, PASSES, 0));
        section.findings.extend(power.map(|power| growth(method, power, &line)));
    }
    let title = format!("{}: to ε = {epsilon:e}", section.title);
    section.figure("passes", Chart::new(title, Axis::log("κ/n = Lmax/(μn)"), Axis::log(PASSES.title)).with(lines));
    section.tables.push(table);
    section
}

fn growth(method: Method, power: f64, line: &[(f64, &Measurement)]) -> Finding {
    let points = line.iter().map(|(x, trial)| (*x, trial.last().passes.median));
    let points: Vec<_> = points.filter(|&(x, passes)| x > 2.0 && passes.is_normal()).collect();
    let value = log_slope(&points);
    let evidence = match value.is_finite() {
        true => format!("a power of {value:.2}, from {} points", points.len()),
        false => "too few distinct points past κ = 2n reached ε".into(),
    };
    let claim = Claim::always(format!("the passes of {method} grow as κ to the power {power}"));
    claim.judged(value, (value - power).abs() <= SLACK, evidence)
}

/// The least-squares slope of log y on log x, or NaN where x barely varies.
pub(super) fn log_slope(points: &[(f64, f64)]) -> f64 {
    let mean = points.iter().map(|point| point.0.ln()).sum::<f64>() / points.len() as f64;
    let moment =
        |of: fn(&(f64, f64)) -> f64| points.iter().map(|point| (point.0.ln() - mean) * of(point).ln()).sum::<f64>();
    let spread = moment(|point| point.0);
    if spread > 0.1 { moment(|point| point.1) / spread } else { f64::NAN }
}

#[test]
fn the_slope_of_a_square_root_is_a_half() {
    assert!((log_slope(&[(4.0, 6.0), (16.0, 12.0), (100.0, 30.0)]) - 0.5).abs() < 1e-12);
    assert!(log_slope(&[(4.0, 6.0)]).is_nan() && log_slope(&[]).is_nan());
}
