//! Runs the cheapest candidate, and changes to another if it proves slow.

use super::Engine;
use super::costs::Costs;
use super::planner::{Candidate, Route, Survey};
use super::primal::Primal;
use super::row_space::RowSpace;
use super::sdca;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Problem};
use crate::runtime::Meter;
use crate::solvers::memory::Memory;
use crate::solvers::solver::{Advance, Description, Solver};

/// An engine is given up only for one that is predicted to cost this many times less than it still will.
const ADVANTAGE: f64 = 1.5;
/// Once every candidate has had a turn, each gets one that is this many times as long.
const PATIENCE: f64 = 4.0;

pub(super) struct Course<'a> {
    costs: Costs,
    /// Those that have not stalled. The first is running, and the rest wait in turn.
    candidates: Vec<Candidate>,
    engine: Box<dyn Engine<'a> + 'a>,
    /// The passes so far and the estimated error after each epoch of this turn.
    history: Vec<(f64, f64)>,
    began: f64,
    /// The best point that an engine has left, and its objective.
    best: Option<(Vec<f64>, f64)>,
    /// What engines have left for their next turn.
    memory: Memory,
}

fn launch<'a>(
    cx: &Context<'a>,
    route: Route,
    costs: Costs,
    start: Vec<f64>,
    memory: &mut Memory,
) -> Box<dyn Engine<'a> + 'a> {
    match route {
        Route::Primal(design) if start[..cx.problem.weight_count()].iter().all(|&w| w == 0.0) => {
            Box::new(Primal::from_cold(cx, design, costs, start, memory))
        }
        Route::Primal(design) => Box::new(Primal::new(cx, design, costs, start, memory)),
        Route::Dual => sdca::start(cx, costs, start, memory),
        Route::RowSpace => Box::new(RowSpace::new(cx, start, memory)),
    }
}

/// Takes Newton steps on another problem of few columns, until one is expected to gain under `error`
/// of the objective.
pub(super) fn solve_roughly(
    cx: &Context,
    problem: Problem,
    start: Vec<f64>,
    error: f64,
    max_epochs: usize,
) -> Vec<f64> {
    let meter = Meter::new(None, None);
    let smaller = Context { problem, meter: &meter, target: error, ..*cx };
    let mut course = Course::new(&smaller, super::planner::narrow(&smaller), start, &mut Memory::default());
    for _ in (0..max_epochs).take_while(|_| !cx.should_stop()) {
        if !matches!(course.advance(&smaller), Ok(Advance::Moved)) || course.engine.error_estimate() < error {
            break;
        }
    }
    cx.meter.count(meter.counts().gradients as usize, meter.counts().gradients as usize);
    course.point().to_vec()
}

fn passes_so_far(cx: &Context) -> f64 {
    cx.summed([cx.meter.counts().gradients as f64])[0] / cx.problem.totals.rows as f64
}

impl<'a> Course<'a> {
    pub fn new(
        cx: &Context<'a>,
        (Survey { costs, .. }, candidates): (Survey, Vec<Candidate>),
        start: Vec<f64>,
        memory: &mut Memory,
    ) -> Self {
        let began = passes_so_far(cx);
        let engine = launch(cx, candidates[0].route, costs, start, memory);
        Self { costs, candidates, engine, history: Vec::new(), began, best: None, memory: Memory::default() }
    }

    pub fn duals(&mut self, cx: &Context<'a>) -> Vec<f64> {
        self.engine.duals(cx)
    }

    /// The passes that the running engine will still need, at the pace of the later half of its
    /// turn. Estimates are noisy, so the two quarters of that half are compared by their means.
    fn outlook(&self, target: f64) -> f64 {
        let quarter = (self.history.len() / 4).max(1);
        let means = |entries: &[(f64, f64)]| {
            let sums = entries
                .iter()
                .fold([0.0; 2], |[a, b], (passes, error)| [a + passes, b + error.abs().clamp(1e-30, 1.0).ln()]);
            sums.map(|sum| sum / quarter as f64)
        };
        let (earlier, last) = self.history.split_at(self.history.len() - quarter);
        let ([then, before], [now, after]) = (means(&earlier[earlier.len() - quarter..]), means(last));
        (after - target.max(1e-12).ln()).max(1.0) * (now - then) / (before - after).max(1e-9)
    }

    /// The waiting candidate to change to, if any. A robust one is preferred to one that may be slow too.
    fn better(&self, cx: &Context) -> Option<usize> {
        let (spent, _) =
            *self.history.last().filter(|_| self.history.len() >= 8 && !self.candidates[0].route.is_robust())?;
        let risked = |candidate: &Candidate| candidate.passes * if candidate.route.is_robust() { 1.0 } else { 2.0 };
        let (at, next) =
            self.candidates.iter().enumerate().skip(1).min_by(|a, b| risked(a.1).total_cmp(&risked(b.1)))?;
        let is_hopeless = spent > 0.3 * next.passes.max(self.candidates[0].passes)
            && self.outlook(cx.target) > ADVANTAGE * risked(next);
        (is_hopeless || spent > PATIENCE * risked(next)).then_some(at)
    }

    /// Hands over to a waiting candidate, which starts from the best point so far.
    fn change(&mut self, cx: &Context<'a>, next: usize, has_stalled: bool) {
        let objective = self.engine.assess(cx, Need::Certain).map_or(f64::NAN, |found| found.objective);
        if self.best.as_ref().is_none_or(|best| objective < best.1) && objective.is_finite() {
            self.best = Some((self.engine.point().to_vec(), objective));
        }
        self.engine.remember(&mut self.memory);
        let spent = self.history.last().map_or(0.0, |entry| entry.0);
        self.candidates[0].passes = PATIENCE * self.candidates[0].passes.max(spent);
        self.candidates.swap(0, next);
        if has_stalled {
            self.candidates.remove(next);
        }
        let start = self.best.as_ref().map_or_else(|| vec![0.0; cx.problem.point_len()], |best| best.0.clone());
        (self.began, self.history) = (passes_so_far(cx), Vec::new());
        self.engine = launch(cx, self.candidates[0].route, self.costs, start, &mut self.memory);
    }
}

impl<'a> Solver<'a> for Course<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.engine.assess(cx, need)
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        if let Some(next) = self.better(cx) {
            self.change(cx, next, false);
        }
        let advance = self.engine.advance(cx)?;
        if self.candidates.len() == 1 {
            return Ok(advance);
        }
        self.history.push((passes_so_far(cx) - self.began, self.engine.error_estimate()));
        if advance == Advance::Stalled {
            // Where a Hessian's steps fail, rounding has the last word, and no other engine will do better.
            if matches!(self.candidates[0].route, Route::Primal(_)) && self.candidates[0].route.is_robust() {
                return Ok(advance);
            }
            self.change(cx, 1, true);
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        self.engine.point()
    }

    fn describe(&self) -> Description {
        self.engine.describe()
    }

    fn remember(&mut self, memory: &mut Memory) {
        self.engine.remember(memory);
    }
}
