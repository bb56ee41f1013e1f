//! One thread's labels, round after round, until each has ended.

use super::{Label, Outcome, Point, Shared};
use crate::objective::LEAST_GAP;
use crate::solvers::driver::{Epoch, Status};

const MOST_ROUNDS: usize = 40;

/// What the rounds of one loss are made of.
pub(super) trait Rounds {
    /// A label that is being fitted.
    type Fit;
    /// The labels that share a scan.
    const LANES: usize;

    fn begin(&self, label: Label) -> Self::Fit;

    /// Solves a fit's set, unless `is_over` says so of its steps on single rows, and returns those. A given start is left
    /// as it is, until it has been scanned for the rows that hold it.
    fn solve(&mut self, fit: &mut Self::Fit, is_over: &dyn Fn(u64) -> bool) -> u64;

    /// Reads all rows, and gives each set those that should join it. Each fit comes with whether its budget has ended.
    fn scan(&mut self, fits: &mut [(&mut Self::Fit, bool)]) -> Vec<Standing>;

    fn point(fit: Self::Fit) -> Point;
}

/// What a scan has shown of a fit.
pub(super) struct Standing {
    /// The relative gap that it suggests, and the rows that stayed in the set.
    pub estimate: f64,
    pub rows: usize,
    pub proof: Option<Proof>,
}

#[derive(Clone, Copy)]
pub(super) struct Proof {
    objective: f64,
    /// A bound on (P − P*)/P.
    pub gap: f64,
}

impl Proof {
    /// From P, and a bound on P − P*.
    pub fn new(objective: f64, error: f64) -> Self {
        Self { objective, gap: if error < objective { (error / objective).max(LEAST_GAP) } else { 1.0 } }
    }
}

/// A label is given up once more rows stay in its set, or it has taken more steps.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub rows: f64,
    pub steps: f64,
}

/// A thread's labels, and what ends them early.
#[derive(Clone, Copy)]
pub(crate) struct Work<'w> {
    pub next: &'w dyn Fn() -> Option<Label>,
    /// The most that it should hold at a time, so that the other threads get their share.
    pub at_once: usize,
    /// Whether a label's budget has ended with an epoch.
    pub is_spent: &'w dyn Fn(&Epoch) -> bool,
    pub should_stop: &'w dyn Fn() -> bool,
}

/// Is given each label's problem, its outcome and its trace.
pub(super) type Done<'d> = &'d mut dyn FnMut(usize, Outcome, Vec<Epoch>);

struct Lane<F> {
    problem: usize,
    fit: F,
    steps: u64,
    trace: Vec<Epoch>,
}

/// The entry of a round that ends after so many steps in all.
fn entry(shared: &Shared, problem: usize, round: usize, steps: u64) -> Epoch {
    let gradients = (round * shared.x.rows()) as u64 + steps;
    Epoch {
        problem,
        epoch: round,
        seconds: 0.0,
        passes: gradients as f64 / shared.x.rows() as f64,
        gradients,
        paper_gradients: gradients,
        objective: None,
        gap: None,
        estimated_error: None,
        gradient_norm: None,
    }
}

pub(super) fn run<R: Rounds>(shared: &Shared, mut rounds: R, most: Bounds, work: Work, done: Done) {
    let (mut lanes, Work { next, at_once, is_spent, should_stop }) = (Vec::<Lane<R::Fit>>::new(), work);
    loop {
        for label in std::iter::from_fn(next).take(at_once.min(R::LANES) - lanes.len()) {
            lanes.push(Lane { problem: label.problem, fit: rounds.begin(label), steps: 0, trace: Vec::new() });
        }
        let mut entries = Vec::new();
        for Lane { problem, fit, steps, trace } in &mut lanes {
            let after = |more: u64| entry(shared, *problem, trace.len() + 1, *steps + more);
            let spends =
                |more: u64| (*steps + more) as f64 > most.steps || is_spent(&Epoch { epoch: 0, ..after(more) });
            let taken = rounds.solve(fit, &|more| spends(more) || should_stop());
            entries.push(after(taken));
            *steps += taken;
        }
        if should_stop() || lanes.is_empty() {
            return lanes.into_iter().for_each(|lane| done(lane.problem, Outcome::Stopped, lane.trace));
        }
        let fits = lanes.iter_mut().zip(&entries).map(|(lane, entry)| (&mut lane.fit, is_spent(entry)));
        let standings = rounds.scan(&mut Vec::from_iter(fits));
        for ((mut lane, entry), standing) in std::mem::take(&mut lanes).into_iter().zip(entries).zip(standings) {
            let (objective, gap) = standing.proof.map(|proof| (shared.l2 * proof.objective, proof.gap)).unzip();
            lane.trace.push(Epoch { objective, gap, estimated_error: Some(standing.estimate), ..entry });
            let is_hopeless =
                entry.epoch >= MOST_ROUNDS || standing.rows as f64 > most.rows || lane.steps as f64 > most.steps;
            let outcome = match gap {
                Some(gap) if gap <= shared.target => Outcome::Ended(Status::Converged, R::point(lane.fit)),
                Some(_) if is_spent(&entry) => Outcome::Ended(Status::Budget, R::point(lane.fit)),
                _ if is_spent(&entry) || is_hopeless => Outcome::GivenUp,
                _ => {
                    lanes.push(lane);
                    continue;
                }
            };
            done(lane.problem, outcome, lane.trace);
        }
    }
}
