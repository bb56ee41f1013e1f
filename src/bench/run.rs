//! One seed of one trial.

use serde::Serialize;

use super::case::{Case, Facts};
use super::protocol::Limits;
use super::trial::Trial;
use crate::error::Result;
use crate::fit::{Control, Epoch, Report, Settings, Status, solve_with};

/// The most points that a trace keeps, once the times to each ε have been read from it.
const MOST_POINTS: usize = 200;
/// Points on an iterate's path lie this factor apart in passes, and at least `LEAST_STRIDE` passes. Each costs a
/// rerun, so a path costs about factor/(factor − 1) runs.
const STRIDE_FACTOR: f64 = 1.3;
const LEAST_STRIDE: f64 = 0.5;
/// How often the stride in which the iterate reaches ε is then halved.
const BISECTIONS: usize = 2;

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Point {
    pub seconds: f64,
    pub passes: f64,
    /// Passes as the papers count them, with 2b gradients a step.
    pub paper_passes: f64,
    pub error: f64,
    pub gradient_norm: Option<f64>,
}

/// The first point at or below an ε. Its costs are infinite, which JSON shows as null, if it was missed.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Arrival {
    pub epsilon: f64,
    pub seconds: f64,
    pub passes: f64,
    pub paper_passes: f64,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Run {
    pub seed: u64,
    /// `reached`, or how the fit ended short of the last ε.
    pub status: &'static str,
    pub epochs: usize,
    pub gradients: u64,
    pub paper_gradients: u64,
    pub passes: f64,
    pub seconds: f64,
    pub setup_seconds: f64,
    pub snapshot_seconds: f64,
    pub inner_seconds: f64,
    /// The error and the gradient's norm at the end of the trace.
    pub error: f64,
    pub gradient_norm: Option<f64>,
    pub to_epsilon: Vec<Arrival>,
    /// Never empty.
    #[serde(skip)]
    pub trace: Vec<Point>,
}

/// Runs the seeds of one trial.
pub(super) struct Runner<'a> {
    pub case: &'a Case<'a>,
    pub trial: &'a Trial,
    pub limits: Limits,
    pub epsilons: &'a [f64],
}

impl Runner<'_> {
    /// `None` if it was interrupted.
    pub fn run(&self, seed: u64) -> Result<Option<(Run, Report)>> {
        if self.trial.follows_iterate {
            return self.follow_iterate(seed);
        }
        let Some(report) = self.fit(seed, self.limits.max_passes)? else { return Ok(None) };
        let trace = report.trace.iter().map(|epoch| point(&self.case.facts, epoch)).collect();
        Ok(Some((Run::new(seed, &report, trace, self.epsilons), report)))
    }

    /// The error at which a run ends.
    fn goal(&self) -> Option<f64> {
        Some(self.limits.tol).filter(|&tol| tol > 0.0 && self.trial.epochs.is_none())
    }

    /// With a tolerance of 0 a method spends nothing on certificates, and the full trace is off the clock.
    pub fn fit(&self, seed: u64, max_passes: f64) -> Result<Option<Report>> {
        let (case, trial) = (self.case, self.trial);
        let settings = Settings {
            method: trial.method,
            tuning: trial.tuning.clone(),
            threads: trial.threads.or(case.settings.threads),
            isa: trial.isa,
            tol: 0.0,
            max_passes,
            max_epochs: trial.epochs,
            max_seconds: Some(self.limits.max_seconds),
            seed,
            full_trace: true,
            ..case.settings.clone()
        };
        let goal = Some(
            self.goal()
                .filter(|_| !trial.follows_iterate)
                .map_or(f64::MIN, |error| (case.facts.floor + error * case.facts.scale).next_down()),
        );
        let control = Control { goal, ..Control::default() };
        let report = solve_with(&case.examples, &settings, control)?.report;
        Ok((report.status != Status::Interrupted).then_some(report))
    }

    /// A seed repeats its iterates, and a fit that runs out of budget ends on its iterate. So reruns on growing
    /// budgets give the iterate's path.
    fn follow_iterate(&self, seed: u64) -> Result<Option<(Run, Report)>> {
        let has_arrived = |point: &Point| self.goal().is_some_and(|goal| point.error <= goal);
        let (mut path, mut budget) = (Vec::<Point>::new(), 0.0);
        let (mut last, mut report) = loop {
            let Some((point, report)) = self.iterate_after(seed, budget)? else { return Ok(None) };
            // A run that stops short of its budget has diverged, or run out of time.
            if has_arrived(&point)
                || point.passes < budget.floor()
                || point.passes.max(budget) >= self.limits.max_passes
            {
                break (point, report);
            }
            path.push(point);
            let spent = point.passes.max(budget);
            budget = (spent * STRIDE_FACTOR).max(spent + LEAST_STRIDE).min(self.limits.max_passes);
        };
        for _ in 0..if has_arrived(&last) { BISECTIONS } else { 0 } {
            let Some(before) = path.last() else { break };
            match self.iterate_after(seed, before.passes.midpoint(last.passes))? {
                None => return Ok(None),
                Some((middle, _)) if middle.passes >= last.passes => break,
                Some(earlier) if has_arrived(&earlier.0) => (last, report) = earlier,
                Some((middle, _)) => path.push(middle),
            }
        }
        path.push(last);
        Ok(Some((Run::new(seed, &report, path, self.epsilons), report)))
    }

    /// The papers do not count the pass that evaluates a point for their plots.
    fn iterate_after(&self, seed: u64, passes: f64) -> Result<Option<(Point, Report)>> {
        Ok(self.fit(seed, passes)?.and_then(|report| {
            let end = point(&self.case.facts, report.trace.last()?);
            Some((Point { passes: end.passes - 1.0, paper_passes: end.paper_passes - 1.0, ..end }, report))
        }))
    }
}

fn point(facts: &Facts, epoch: &Epoch) -> Point {
    Point {
        seconds: epoch.seconds,
        passes: epoch.passes,
        paper_passes: epoch.paper_gradients as f64 / facts.rows as f64,
        error: epoch.objective.map_or(f64::INFINITY, |objective| facts.error(objective)),
        gradient_norm: epoch.gradient_norm,
    }
}

impl Run {
    fn new(seed: u64, report: &Report, trace: Vec<Point>, epsilons: &[f64]) -> Self {
        let to_epsilon: Vec<_> = epsilons.iter().map(|&epsilon| arrival(&trace, epsilon)).collect();
        let has_arrived = to_epsilon.last().is_some_and(|last| last.passes.is_finite());
        let end = trace[trace.len() - 1];
        Self {
            seed,
            status: if has_arrived { "reached" } else { report.status.name() },
            epochs: report.epochs,
            gradients: report.gradients,
            paper_gradients: report.trace.last().map_or(0, |last| last.paper_gradients),
            passes: report.passes,
            seconds: report.seconds,
            setup_seconds: report.timing.setup,
            snapshot_seconds: report.timing.snapshots,
            inner_seconds: report.timing.inner,
            error: end.error,
            gradient_norm: end.gradient_norm,
            to_epsilon,
            trace: thinned(trace),
        }
    }

    /// The gradient's norm at the end, as a share of that at the start. It is infinite if the run diverged.
    pub fn gradient_fall(&self) -> f64 {
        match (self.gradient_norm, self.trace[0].gradient_norm) {
            (Some(end), Some(start)) if self.status != "diverged" && !end.is_nan() => {
                end / start.max(f64::MIN_POSITIVE)
            }
            _ => f64::INFINITY,
        }
    }

    /// What the last ε cost, in the unit that `cost` reads. Where it was missed, the cost at the
    /// run's mean rate of digits gained, which is infinite if it gained none.
    pub fn projected(&self, cost: fn(&Point) -> f64) -> f64 {
        let last = self.to_epsilon[self.to_epsilon.len() - 1];
        let (start, end) = (self.trace[0], self.trace[self.trace.len() - 1]);
        if last.passes.is_finite() {
            cost(&Point { seconds: last.seconds, passes: last.passes, paper_passes: last.paper_passes, ..end })
        } else if end.error < start.error {
            cost(&end) * (start.error / last.epsilon).ln() / (start.error / end.error).ln()
        } else {
            f64::INFINITY
        }
    }
}

fn arrival(trace: &[Point], epsilon: f64) -> Arrival {
    let first = trace.iter().find(|point| point.error <= epsilon);
    let [seconds, passes, paper_passes] =
        first.map_or([f64::INFINITY; 3], |point| [point.seconds, point.passes, point.paper_passes]);
    Arrival { epsilon, seconds, passes, paper_passes }
}

/// Keeps both ends, and points whose positions grow as squares, so that the early fall stays whole.
fn thinned(trace: Vec<Point>) -> Vec<Point> {
    if trace.len() <= MOST_POINTS {
        return trace;
    }
    let (spare, last) = (trace.len() - MOST_POINTS, MOST_POINTS - 1);
    (0..=last).map(|kept| trace[kept + spare * kept * kept / (last * last)]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Entry i costs 2i passes, 3i as the papers count, and i/2 seconds.
    fn trace(errors: impl IntoIterator<Item = f64>) -> Vec<Point> {
        let point = |(error, index)| {
            let at = f64::from(index);
            Point { seconds: at / 2.0, passes: 2.0 * at, paper_passes: 3.0 * at, error, gradient_norm: None }
        };
        errors.into_iter().zip(0..).map(point).collect()
    }

    #[test]
    fn an_epsilon_is_reached_at_the_first_point_below_it() {
        let trace = trace([1.0, 0.02, 0.001, 0.5, 2e-4]);
        let reached = arrival(&trace, 1e-2);
        assert_eq!([reached.seconds, reached.passes, reached.paper_passes], [1.0, 4.0, 6.0]);
        assert_eq!(arrival(&trace, 1e-4).passes, f64::INFINITY);
    }

    #[test]
    fn thinning_keeps_the_ends_and_the_order() {
        let kept = thinned(trace((0..1000).map(f64::from)));
        assert_eq!((kept.len(), kept[0].error, kept[1].error, kept[199].error), (200, 0.0, 1.0, 999.0));
        assert!(kept.is_sorted_by(|a, b| a.error < b.error));
    }
}
