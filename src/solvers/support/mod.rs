//! Many labels under a hinge, each fitted on its own few rows.
//!
//! A label has few positive rows, and few of the others ever reach its margin. In the units of LIBLINEAR it minimises
//! P = Σ Cᵢ·max(0, gᵢ)ᵖ + ‖w‖²/2, where gᵢ = 1 − yᵢ(xᵢ·w + c) is a row's *slack*. A round is [dual ascent](ascent) on a
//! set of rows, and then a [scan] of all rows for those that should join it. One scan serves sixteen labels. Once it
//! finds next to none, the label gets its [proof].
//!
//! No label's numbers depend on which others share its scans, so threads may take labels as they come.

mod ascent;
mod proof;
mod scan;

use std::cell::Cell;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Isa, Matrix};

use self::ascent::Ascent;
use self::proof::{Proof, Prover};
use self::scan::{Finds, LANES, Packed, Scan};
use crate::objective::Context;
use crate::solvers::costs::Costs;
use crate::solvers::driver::{Epoch, Status};

/// The random rows of a first set. A scan adds at most the second figure, and the third for each row that stays.
const FIRST_ROWS: usize = 300;
const NEW_ROWS: (usize, usize) = (1000, 2);
/// A label is given up after so many rounds, or steps for each row of the data beyond the third figure.
const MOST_ROUNDS: usize = 40;
const MOST_STEPS: (f64, f64) = (1000.0, 4e6);
/// The rows of a usual set, and those that each positive row adds. Where the sets have a larger mean share of all rows
/// than the last figure, bundles of outputs that read every row are faster.
const USUAL_SET: (f64, f64) = (2000.0, 15.0);
const MOST_SHARE: f64 = 0.08;
/// No formula foretells the sets of dense rows, so a typical label is tried, if the columns and the labels are so many.
const LEAST_FOR_TRIAL: (usize, usize) = (64, 8);
/// Its set may hold this share of the rows, and its steps cost what Newton's method would. The other labels are given up
/// at the second figure times that.
const TRIAL_SHARE: f64 = 0.15;
const OF_NEWTON: f64 = 4.0;
/// A tighter gap would be lost in the rounding that a proof allows for.
const LEAST_TARGET: f64 = 1e-9;
/// So would any, if the columns were shifted by more than this many times the longest row.
const MOST_SHIFT: f64 = 100.0;

/// What all labels share.
pub(crate) struct Shared<'a> {
    x: Matrix<'a>,
    isa: Isa,
    weights: Option<&'a [f64]>,
    /// The C of a row of weight 1.
    cost: f64,
    l2: f64,
    is_squared: bool,
    has_intercept: bool,
    target: f64,
    seed: u64,
    shift: f64,
    /// A label is given up once more rows stay in its set, or it has taken more steps.
    most_members: f64,
    most_steps: f64,
    packed: Packed,
}

/// One output to fit.
pub(crate) struct Label {
    pub problem: usize,
    /// Its rows of any weight, in rising order.
    pub positives: Vec<u32>,
    /// Factors on the weights of the other rows, and of those.
    pub factors: [f64; 2],
    pub start: Option<Point>,
}

/// Weights with their columns, in no order, and the intercept.
#[derive(Default)]
pub(crate) struct Point {
    pub weights: Vec<(u32, f64)>,
    pub intercept: f64,
}

pub(crate) enum Outcome {
    /// It converged, or its own budget ran out. The last entry of the trace has the objective and the gap.
    Ended(Status, Point),
    /// Another engine would do better.
    GivenUp,
    Stopped,
}

/// A row of a label's set.
#[derive(Clone, Copy)]
struct Member {
    row: u32,
    is_positive: bool,
    /// α, which makes w = Σ αᵢyᵢxᵢ.
    dual: f64,
}

/// A label that is being fitted.
struct Fit {
    label: Label,
    members: Vec<Member>,
    point: Point,
    /// P on the set alone, and how far that seems to be from its optimum. Infinite before the first ascent.
    objective: f64,
    error: f64,
    /// The relative gap that the last scan suggested.
    estimate: f64,
    steps: u64,
    trace: Vec<Epoch>,
    random: Pcg64Mcg,
}

/// The steps on single dense rows that cost as much as one label's fit by Newton's method.
fn steps_worth_newton(costs: &Costs) -> f64 {
    /// Its passes and its sketches.
    const NEWTON: (f64, f64) = (11.0, 4.0);
    /// What a step costs in rows of a pass, and beyond that.
    const STEP: (f64, f64) = (2.0, 100.0);
    (NEWTON.0 + NEWTON.1 * costs.hessian_in_passes(1)) * costs.pass() / (STEP.0 * costs.row + STEP.1)
}

impl<'a> Shared<'a> {
    /// Whether the engine may be the fastest for outputs with so many positive rows each. The context holds one.
    pub fn suits(cx: &Context, positives: &[usize]) -> bool {
        let (problem, rows) = (&cx.problem, cx.problem.x.rows() as f64);
        let can = problem.penalty.plain_ridge().is_some_and(|ridge| ridge > 0.0)
            && cx.cluster.is_none()
            && cx.target >= LEAST_TARGET;
        if problem.x.is_dense() {
            let is_rare = 2.0 * positives.iter().sum::<usize>() as f64 <= TRIAL_SHARE * rows * positives.len() as f64;
            let has_room = TRIAL_SHARE * rows >= FIRST_ROWS as f64;
            return can
                && is_rare
                && has_room
                && problem.x.cols() >= LEAST_FOR_TRIAL.0
                && positives.len() >= LEAST_FOR_TRIAL.1;
        }
        let share = |&count: &usize| ((USUAL_SET.0 + USUAL_SET.1 * count as f64) / rows).min(1.0);
        can && positives.iter().map(share).sum::<f64>() <= MOST_SHARE * positives.len() as f64
    }

    /// `None` if the memory is short, or the values are not all within single precision. `weights` are the rows' own, and
    /// `shift` is the length of what has been taken from each row.
    pub fn new(cx: &Context<'a>, is_squared: bool, weights: Option<&'a [f64]>, shift: f64) -> Option<Self> {
        let (problem, l2) = (cx.by_rows().problem, cx.problem.penalty.usual_ridge());
        Some(Self {
            x: problem.x,
            isa: cx.isa,
            weights,
            cost: (l2 * problem.totals.weight).recip(),
            l2,
            is_squared,
            has_intercept: problem.intercept,
            target: cx.target,
            seed: cx.seed,
            shift,
            most_members: f64::INFINITY,
            most_steps: match problem.x.is_dense() {
                true => OF_NEWTON * steps_worth_newton(&Costs::new(cx)),
                false => MOST_STEPS.0 * problem.x.rows() as f64 + MOST_STEPS.1,
            },
            packed: Packed::new(&cx.by_rows(), weights).filter(|packed| shift <= MOST_SHIFT * packed.largest)?,
        })
    }

    /// Whether a typical label bears that out, where it takes a trial.
    pub fn bears_out(&mut self, typical: Label, should_stop: &dyn Fn() -> bool) -> bool {
        if !self.x.is_dense() {
            return true;
        }
        let (usual, label, mut holds) = (self.most_steps, Cell::new(Some(typical)), false);
        (self.most_members, self.most_steps) = (TRIAL_SHARE * self.x.rows() as f64, usual / OF_NEWTON);
        self.fit_each((&|| label.take(), 1), &|_| false, should_stop, &mut |_, outcome, _| {
            holds = !matches!(outcome, Outcome::GivenUp);
        });
        (self.most_members, self.most_steps) = (f64::INFINITY, usual);
        holds
    }

    /// What a thread needs, as long as its labels' sets are small.
    pub fn bytes_a_thread(&self) -> u128 {
        (4 * LANES as u128 + 24) * self.x.cols() as u128 + 16 * self.x.rows() as u128
    }

    fn cost_of(&self, label: &Label, row: u32, is_positive: bool) -> f64 {
        self.cost * label.factors[usize::from(is_positive)] * self.weights.map_or(1.0, |all| all[row as usize])
    }

    fn is_slow(&self, steps: u64) -> bool {
        steps as f64 > self.most_steps
    }

    fn loss(&self, slack: f64) -> f64 {
        if self.is_squared { slack.max(0.0).powi(2) } else { slack.max(0.0) }
    }

    /// Fits labels, up to `at_once` together, until `next` has no more. `is_spent` says whether a label's budget has
    /// ended with an epoch.
    pub fn fit_each(
        &self,
        (next, at_once): (&dyn Fn() -> Option<Label>, usize),
        is_spent: &dyn Fn(&Epoch) -> bool,
        should_stop: &dyn Fn() -> bool,
        done: &mut dyn FnMut(usize, Outcome, Vec<Epoch>),
    ) {
        let mut lanes = Vec::from_iter((0..at_once.min(LANES)).map(|_| None::<Fit>));
        let (mut ascent, mut scan, mut prover) = (Ascent::new(self), Scan::new(self), Prover::new(self));
        loop {
            for lane in &mut lanes {
                if lane.is_none() {
                    *lane = next().map(|label| Fit::new(self, label));
                }
                // A given start is first scanned, for the rows that hold it.
                if let Some(fit) = lane.as_mut().filter(|fit| fit.label.start.is_none()) {
                    let (epoch, rows) = (fit.epoch(self), self.x.rows() as f64);
                    let spends = |steps: u64| {
                        is_spent(&Epoch { epoch: 0, passes: epoch.epoch as f64 + steps as f64 / rows, ..epoch })
                    };
                    ascent.run(fit, &|steps| self.is_slow(steps) || spends(steps) || should_stop());
                }
            }
            if should_stop() || lanes.iter().all(Option::is_none) {
                return lanes
                    .into_iter()
                    .flatten()
                    .for_each(|fit| done(fit.label.problem, Outcome::Stopped, fit.trace));
            }
            let room = |fit: &Fit| match fit.label.start.is_some() || is_spent(&fit.epoch(self)) {
                true => self.x.rows(),
                false => NEW_ROWS.0 + NEW_ROWS.1 * fit.members.len(),
            };
            let found = scan.run(&Vec::from_iter(lanes.iter().map(|lane| lane.as_ref().map(|fit| (fit, room(fit))))));
            for (lane, finds) in lanes.iter_mut().zip(found) {
                let outcome = lane.as_mut().and_then(|fit| fit.judge(self, &mut prover, finds, is_spent));
                if let Some((outcome, fit)) = outcome.and_then(|outcome| Some((outcome, lane.take()?))) {
                    done(fit.label.problem, outcome, fit.trace);
                }
            }
        }
    }
}

impl Fit {
    fn new(shared: &Shared, mut label: Label) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(shared.seed ^ (label.problem as u64).rotate_left(32));
        let count = if label.start.is_some() { 0 } else { FIRST_ROWS + label.positives.len() };
        let mut others = Vec::from_iter((0..count).map(|_| random.random_range(0..shared.x.rows() as u32)));
        others.sort_unstable();
        others.dedup();
        others.retain(|&row| shared.cost_of(&label, row, false) > 0.0 && label.positives.binary_search(&row).is_err());
        let member = |is_positive| move |&row| Member { row, is_positive, dual: 0.0 };
        let members = label.positives.iter().map(member(true)).chain(others.iter().map(member(false))).collect();
        let at_rest = Point { weights: Vec::new(), intercept: -f64::from(shared.has_intercept) };
        let point = label.start.as_mut().map_or(at_rest, std::mem::take);
        let (objective, error) = (f64::INFINITY, f64::INFINITY);
        Self { label, members, point, objective, error, estimate: 1.0, steps: 0, trace: Vec::new(), random }
    }

    /// The entry of the round that its next scan ends.
    fn epoch(&self, shared: &Shared) -> Epoch {
        let (rows, rounds) = (shared.x.rows() as u64, self.trace.len() + 1);
        let gradients = rounds as u64 * rows + self.steps;
        Epoch {
            problem: self.label.problem,
            epoch: rounds,
            seconds: 0.0,
            passes: gradients as f64 / rows as f64,
            gradients,
            paper_gradients: gradients,
            objective: None,
            gap: None,
            estimated_error: None,
            gradient_norm: None,
        }
    }

    /// Ends the fit, or gives its set the rows that a scan has found.
    fn judge(
        &mut self,
        shared: &Shared,
        prover: &mut Prover,
        finds: Finds,
        is_spent: &dyn Fn(&Epoch) -> bool,
    ) -> Option<Outcome> {
        let loss = |&(row, margin): &(u32, f32)| {
            shared.cost_of(&self.label, row, false) * shared.loss(1.0 + f64::from(margin))
        };
        let outside: f64 = finds.rows.iter().map(loss).sum();
        self.estimate = ((self.error + outside) / (self.objective + outside)).min(1.0);
        let mut epoch = Epoch { estimated_error: Some(self.estimate), ..self.epoch(shared) };
        let (is_last, is_given) = (is_spent(&epoch), self.label.start.take().is_some());
        let is_crowded = self.members.len() as f64 > shared.most_members;
        self.members.extend(finds.rows.iter().map(|&(row, _)| Member { row, is_positive: false, dual: 0.0 }));
        if is_given {
            prover.guess_duals(self);
        }
        let is_due = finds.is_whole && (is_last || is_given || self.estimate <= shared.target);
        if let Some(Proof { objective, gap }) = is_due.then(|| prover.prove(self)) {
            (epoch.objective, epoch.gap, self.estimate) = (Some(shared.l2 * objective), Some(gap), gap);
        }
        self.trace.push(epoch);

        match epoch.gap {
            Some(gap) if gap <= shared.target => {
                Some(Outcome::Ended(Status::Converged, std::mem::take(&mut self.point)))
            }
            Some(_) if is_last => Some(Outcome::Ended(Status::Budget, std::mem::take(&mut self.point))),
            _ => (is_last || is_crowded || epoch.epoch >= MOST_ROUNDS || shared.is_slow(self.steps))
                .then_some(Outcome::GivenUp),
        }
    }
}
