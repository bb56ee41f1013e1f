//! The runs of one trial, and their medians.

use serde::Serialize;

use super::case::Facts;
use super::ceilings::{Ceilings, NAMES};
use super::interval::{LEAST_DOUBT, Ratio, interval};
use super::run::{Point, Run};
use super::trial::Trial;
use crate::fit::Report;
use crate::solvers::{Knob, Method};
use crate::theory::{Constants, Sampling, free_svrg, l_svrg_d};

/// Over seeds, and for seconds over their repeats too. A missed ε counts as infinite, so the median is missed unless most seeds reached it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Spread {
    pub median: f64,
    pub low: f64,
    pub high: f64,
    /// A 95% interval for the geometric mean.
    pub lower: f64,
    pub upper: f64,
}

impl Spread {
    fn of(runs: &[Run], value: impl Fn(&Run) -> f64) -> Self {
        Self::among(runs.iter().map(value).collect())
    }

    fn among(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let (last, [lower, upper]) = (values.len() - 1, interval(&values));
        Self {
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            low: values[0],
            high: values[last],
            lower,
            upper,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Milestone {
    pub epsilon: f64,
    /// How many seeds reached it.
    pub reached: usize,
    pub seconds: Spread,
    pub passes: Spread,
    pub paper_passes: Spread,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Measurement {
    /// The id of its case.
    pub problem: usize,
    pub label: String,
    pub method: &'static str,
    /// What `auto` ended with; otherwise the method again.
    pub engine: &'static str,
    pub batch: usize,
    /// b̄, where the method has one of its own.
    pub batch_shared: Option<usize>,
    pub loop_length: Option<usize>,
    pub step: Option<f64>,
    #[serde(skip)]
    is_step_given: bool,
    pub threads: usize,
    /// Those that shared a step.
    pub threads_used: usize,
    pub isa: &'static str,
    /// As it was asked for, or else the default.
    pub sampling: Option<&'static str>,
    pub gradients_per_second: Spread,
    pub nonzeros_per_second: Spread,
    /// The bytes of the rows evaluated each second, over the bandwidth at their size on as many threads.
    pub bandwidth_share: Option<f64>,
    /// The nonzeros a second that the bandwidth, gathers and arithmetic allow, and the name of the least.
    pub ceilings: Option<[f64; 3]>,
    pub bound_by: Option<&'static str>,
    /// For each ε, the seconds of every run and repeat.
    pub timings: Vec<Vec<f64>>,
    /// Further runs on the same seeds, which only add timings.
    #[serde(skip)]
    pub repeats: Vec<Run>,
    pub to_epsilon: Vec<Milestone>,
    /// Never empty.
    pub runs: Vec<Run>,
}

impl Measurement {
    pub fn new(
        facts: &Facts,
        trial: &Trial,
        report: &Report,
        [runs, repeats]: [Vec<Run>; 2],
        limits: Option<&Ceilings>,
    ) -> Self {
        let (timed, ceilings) =
            ([&runs[..], &repeats].concat(), limits.map(|limits| limits.nonzeros_per_second(facts)));
        let least = |all: [f64; 3]| (0..3).min_by(|&a, &b| all[a].total_cmp(&all[b])).map(|kind| NAMES[kind]);
        let usual = if facts.has_weights || trial.tuning.probabilities.is_some() {
            Sampling::Importance
        } else {
            Sampling::Nice
        };
        let each_second = |each_pass: usize| Spread::of(&timed, |run| run.passes * each_pass as f64 / run.seconds);
        let milestone = |index: usize| Milestone {
            epsilon: runs[0].to_epsilon[index].epsilon,
            reached: runs.iter().filter(|run| run.to_epsilon[index].passes.is_finite()).count(),
            seconds: Spread::of(&timed, |run| run.to_epsilon[index].seconds),
            passes: Spread::of(&runs, |run| run.to_epsilon[index].passes),
            paper_passes: Spread::of(&runs, |run| run.to_epsilon[index].paper_passes),
        };
        Self {
            problem: facts.id,
            label: trial.label.clone(),
            method: trial.method.name(),
            engine: report.method,
            batch: report.batch,
            batch_shared: report.sizing.map(|sizing| sizing.batch_shared),
            loop_length: report.loop_length,
            step: trial.tuning.step.or(report.step),
            is_step_given: trial.tuning.step.is_some(),
            threads: report.threads,
            gradients_per_second: each_second(facts.rows),
            nonzeros_per_second: each_second(facts.nonzeros),
            threads_used: report.step_threads.unwrap_or(report.threads).min(crate::runtime::all_cores()),
            isa: report.isa,
            sampling: (!trial.method.is_engine() && trial.method.takes(Knob::Sampling))
                .then(|| trial.tuning.sampling.unwrap_or(usual).name()),
            bandwidth_share: limits.map(|limits| each_second(facts.bytes).median / limits.bytes_per_second),
            ceilings,
            bound_by: ceilings.and_then(least),
            timings: (0..runs[0].to_epsilon.len())
                .map(|at| timed.iter().map(|run| run.to_epsilon[at].seconds).collect())
                .collect(),
            to_epsilon: (0..runs[0].to_epsilon.len()).map(milestone).collect(),
            runs,
            repeats,
        }
    }

    /// Its seconds to one of the ε over another's.
    pub fn against(&self, other: &Self, milestone: usize) -> Ratio {
        Ratio::of(&self.timings[milestone], &other.timings[milestone], LEAST_DOUBT)
    }

    /// The theory's bound on its passes to ε, if it has one.
    pub fn bound(&self, constants: &Constants, epsilon: f64) -> Option<f64> {
        let steps =
            self.loop_length.filter(|_| self.sampling == Some(Sampling::Nice.name()) && self.batch_shared.is_none())?
                as f64;
        let gradients = match self.method.parse().ok()? {
            Method::FreeSvrg => free_svrg::complexity(constants, self.batch, steps),
            Method::LSvrgD => l_svrg_d::complexity(constants, self.batch, steps.recip()),
            _ => return None,
        };
        Some(gradients / constants.rows as f64 * epsilon.recip().ln())
            .filter(|passes| passes.is_finite() && !self.is_step_given)
    }

    pub fn last(&self) -> &Milestone {
        &self.to_epsilon[self.to_epsilon.len() - 1]
    }

    pub fn median(&self, value: impl Fn(&Run) -> f64) -> f64 {
        Spread::of(&self.runs, value).median
    }

    /// The median cost of the last ε, projected where it was missed.
    pub fn projected(&self, cost: fn(&Point) -> f64) -> f64 {
        self.median(|run| run.projected(cost))
    }

    /// The run that a curve shows: the median one by this cost.
    pub fn typical(&self, cost: fn(&Point) -> f64) -> &Run {
        let mut runs: Vec<_> = self.runs.iter().collect();
        runs.sort_by(|a, b| a.projected(cost).total_cmp(&b.projected(cost)));
        runs[runs.len() / 2]
    }

    /// `missed`, or `diverged` if that is why.
    pub fn failure(&self) -> &'static str {
        let diverged = self.runs.iter().filter(|run| run.status == "diverged").count();
        if 2 * diverged >= self.runs.len() { "diverged" } else { "missed" }
    }
}

#[test]
fn a_median_is_missed_unless_most_seeds_arrive() {
    let missed = f64::INFINITY;
    assert_eq!(
        Spread::among(vec![3.0, missed, 1.0]),
        Spread { median: 3.0, low: 1.0, high: missed, lower: 0.0, upper: missed }
    );
    assert_eq!(Spread::among(vec![4.0, 1.0, 2.0, 9.0]).median, 3.0);
    assert_eq!(Spread::among(vec![1.0, missed]).median, missed);
}
