//! Charts and table cells that several experiments share.

use std::rc::Rc;

use super::case::Facts;
use super::chart::{Axis, Chart, Series};
use super::measurement::{Measurement, Milestone, Spread};
use super::run::Point;
use crate::bench::wording::number;

/// Errors below this are rounding, and are drawn at it.
const LEAST_ERROR: f64 = 1e-16;
/// A curve ends once it has risen this far above its start.
const GREATEST_RISE: f64 = 1e3;

/// A unit in which work is counted.
#[derive(Clone, Copy)]
pub(super) struct Cost {
    pub name: &'static str,
    pub title: &'static str,
    pub at: fn(&Point) -> f64,
    pub to: fn(&Milestone) -> Spread,
}

pub(super) const SECONDS: Cost =
    Cost { name: "seconds", title: "time (seconds)", at: |point| point.seconds, to: |milestone| milestone.seconds };
pub(super) const PASSES: Cost = Cost {
    name: "passes",
    title: "passes (rows evaluated / n)",
    at: |point| point.passes,
    to: |milestone| milestone.passes,
};
pub(super) const PAPER_PASSES: Cost = Cost {
    name: "passes",
    title: "passes (gradients / n, 2b a step)",
    at: |point| point.paper_passes,
    to: |milestone| milestone.paper_passes,
};

/// What a curve's height shows.
#[derive(Clone, Copy)]
pub(super) enum Height {
    Error,
    GradientNorm,
}

/// The height of each trial's median run against what it has spent.
pub(super) fn convergence(
    title: &str,
    facts: &Facts,
    measurements: &[Rc<Measurement>],
    cost: Cost,
    height: Height,
) -> Chart {
    let curves: Vec<Vec<_>> = measurements.iter().map(|measurement| curve(measurement, cost, height)).collect();
    let ends = curves.iter().filter_map(|curve| Some(curve.last()?.0));
    let (first, last) = ends.fold((f64::INFINITY, 0.0), |(first, last), end| (end.min(first), end.max(last)));
    // On a linear axis, the fastest curves would vanish into the left edge.
    let x = if last > 25.0 * first { Axis::log(cost.title) } else { Axis::linear(cost.title) };
    let lines = measurements.iter().zip(curves).map(|(measurement, curve)| Series::new(&measurement.label, curve));
    let y = match height {
        Height::Error => facts.error_title(),
        Height::GradientNorm => "gradient norm ‖∇F‖",
    };
    Chart::new(title, x, Axis::log(y)).with(lines)
}

fn curve(measurement: &Measurement, cost: Cost, height: Height) -> Vec<(f64, f64)> {
    let trace = &measurement.typical(cost.at).trace;
    let shown = trace.iter().take_while(|point| point.error <= GREATEST_RISE * trace[0].error);
    let at = |point: &Point| match height {
        Height::Error => Some(point.error),
        Height::GradientNorm => point.gradient_norm,
    };
    shown.filter_map(|point| Some(((cost.at)(point), at(point)?.max(LEAST_ERROR)))).collect()
}

/// The median cost of one ε against a setting, with the range over seeds, and a cross where it was missed.
pub(super) fn cost_line(name: &str, trials: &[(f64, &Measurement)], cost: Cost, milestone: usize) -> Series {
    let spreads = || trials.iter().map(|&(x, trial)| (x, trial, (cost.to)(&trial.to_epsilon[milestone])));
    let stop = |trial: &Measurement| trial.median(|run| run.trace.last().map_or(0.0, cost.at));
    let missed = spreads().filter(|(_, trial, spread)| spread.median.is_infinite() && trial.failure() == "missed");
    Series::new(name, spreads().map(|(x, _, spread)| (x, spread.median)))
        .bars(spreads().map(|(x, _, spread)| (x, spread.low, spread.high)))
        .missed(missed.map(|(x, trial, _)| (x, stop(trial))))
}

/// The median cost of one ε, and on a second line its range over the seeds.
pub(super) fn cost_cell(measurement: &Measurement, cost: Cost, milestone: usize) -> String {
    let Spread { median, low, high, lower, upper } = (cost.to)(&measurement.to_epsilon[milestone]);
    let show = |value: f64| if value.is_finite() { number(value) } else { measurement.failure().into() };
    if show(low) == show(high) {
        show(median)
    } else {
        let interval =
            if upper.is_finite() { format!("; 95%: {} – {}", number(lower), number(upper)) } else { String::new() };
        format!("{}\n{} – {}{interval}", show(median), show(low), show(high))
    }
}

/// `batch`, `loop` and `step` as the method ran.
pub(super) fn setting_cells(measurement: &Measurement) -> [String; 3] {
    let steps = measurement.loop_length.map_or("–".into(), |steps| steps.to_string());
    [measurement.batch.to_string(), steps, measurement.step.map_or("–".into(), number)]
}
