//! How a study compares trials, and decides whether a finding held.

use std::rc::Rc;

use crate::bench::case::Case;
use crate::bench::figures::{Cost, Height, PAPER_PASSES, convergence, cost_cell, setting_cells};
use crate::bench::lab::Lab;
use crate::bench::measurement::Measurement;
use crate::bench::report::{Claim, Finding, Section, Table};
use crate::bench::trial::Trial;
use crate::bench::wording::number;
use crate::error::Result;

/// A cost of at most this many times another matches it.
pub(super) const MATCHES: f64 = 1.5;

pub(super) const RULES: &str = "Trials are compared by their medians over the seeds, and a curve shows the median \
    run. Where a run missed the last ε, its cost is projected at its mean rate of digits gained, and shown with ≈. \
    The papers judge by eye; here a cost of at most 1.5 times another matches it, and often means in at least half \
    of the cases.";

/// What trials are ranked by.
#[derive(Clone, Copy)]
pub(super) enum Yardstick {
    /// The cost of the last ε.
    ToEpsilon(Cost),
    /// The mean passes, as the papers count them, in which the gradient's norm falls tenfold.
    PassesPerDigit,
}

pub(super) const IN_PASSES: Yardstick = Yardstick::ToEpsilon(PAPER_PASSES);

impl Yardstick {
    pub fn price(self, trial: &Measurement) -> f64 {
        match self {
            Yardstick::ToEpsilon(cost) => trial.projected(cost.at),
            Yardstick::PassesPerDigit => trial.median(|run| match run.gradient_fall() {
                fall @ ..1.0 => run.trace[run.trace.len() - 1].paper_passes / -fall.max(f64::EPSILON).log10(),
                _ => f64::INFINITY,
            }),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Yardstick::ToEpsilon(cost) => cost.name,
            Yardstick::PassesPerDigit => "passes a digit of ‖∇F‖",
        }
    }

    fn show(self, trial: &Measurement) -> String {
        match (self.price(trial), self) {
            (f64::INFINITY, _) => "no progress".into(),
            (price, Yardstick::ToEpsilon(cost)) if (cost.to)(trial.last()).median.is_infinite() => {
                format!("≈{}", number(price))
            }
            (price, _) => number(price),
        }
    }

    /// The position of the cheapest of some trials. `None` if there are none.
    fn cheapest(self, trials: &[Rc<Measurement>]) -> Option<usize> {
        (0..trials.len()).min_by(|&a, &b| self.price(&trials[a]).total_cmp(&self.price(&trials[b])))
    }

    /// Whether `subject` costs at most `limit` times what the cheapest rival does. `None` if a trial is missing.
    pub fn judge(
        self,
        claim: Claim,
        subject: Option<&Rc<Measurement>>,
        rivals: Option<&[Rc<Measurement>]>,
        limit: f64,
    ) -> Option<Finding> {
        let (subject, rival) = (subject?, &rivals?[self.cheapest(rivals?)?]);
        let value = self.price(subject) / self.price(rival);
        let [ours, theirs] = [subject, rival].map(|trial| format!("{} for {}", self.show(trial), trial.label));
        let evidence = format!("{}: {ours}; {theirs}; a ratio of {}", self.name(), number(value));
        Some(claim.judged(value, value <= limit, evidence))
    }

    /// Runs each candidate on the first seed, and then the cheapest on all.
    pub fn tuned(
        self,
        lab: &mut Lab,
        case: &Case,
        candidates: impl IntoIterator<Item = Trial>,
    ) -> Result<Option<Rc<Measurement>>> {
        let candidates: Vec<_> = candidates.into_iter().collect();
        let searched = candidates.iter().map(|trial| Trial { is_candidate: true, ..trial.clone().noting("search") });
        let tried = lab.measure_all(case, &searched.collect::<Vec<_>>())?;
        self.cheapest(&tried).map_or(Ok(None), |best| Ok(lab.measure_all(case, &candidates[best..=best])?.pop()))
    }
}

/// A section with the trials' curves in each unit of cost, and their table.
pub(super) fn race(
    lab: &Lab,
    case: &Case,
    variant: &str,
    trials: &[Rc<Measurement>],
    costs: &[Cost],
    height: Height,
) -> Section {
    let mut section = lab.section(case);
    section.title += variant;
    let mut header: Vec<String> = ["trial", "b", "m", "α"].map(Into::into).into();
    header.extend(costs.iter().map(|cost| cost.name.into()).chain(["last error".into()]));
    let mut table = Table::new(format!("to ε = {:e}", lab.limits().last_epsilon()), header);
    for trial in trials {
        let cell = |&cost: &Cost| match trial.projected(cost.at) {
            price if price.is_finite() && (cost.to)(trial.last()).median.is_infinite() => {
                format!("missed\n{}", Yardstick::ToEpsilon(cost).show(trial))
            }
            _ => cost_cell(trial, cost, 0),
        };
        let cells = [trial.label.clone()].into_iter().chain(setting_cells(trial)).chain(costs.iter().map(cell));
        table.row(cells.chain([format!("{:.1e}", trial.median(|run| run.error))]));
    }
    section.tables.push(table);
    for &cost in costs {
        section.figure(cost.name, convergence(&section.title, &case.facts, trials, cost, height));
    }
    section
}
