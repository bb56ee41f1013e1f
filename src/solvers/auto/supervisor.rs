//! Runs the cheapest candidate, and changes to another if it proves slow.

use super::head_start::head_start;
use super::planner::{Candidate, Plan, Route, Scope};
use super::reduction::Reduction;
use super::row_space::RowSpace;
use crate::error::Result;
use crate::objective::{Assessment, Bend, Context, Need, Passes, Snapshot, rough_intercepts};
use crate::solvers::costs::Costs;
use crate::solvers::interior::Interior;
use crate::solvers::least_squares::LeastSquares;
use crate::solvers::newton::Newton;
use crate::solvers::sdca::{self, Bundles, Remembered};
use crate::solvers::solver::{Advance, Description, Engine, Solver};
use crate::solvers::working_set::WorkingSet;

/// An engine's pace is judged after this many epochs, and this share of the work that the next should take.
const LEAST_EPOCHS: usize = 6;
const LEAST_SHARE: f64 = 0.1;
/// The same share for an engine that can still speed itself up.
const LEAST_SHARE_IF_GEARED: f64 = 0.25;
/// It is given up only for one that is predicted to cost this many times less than it still will.
const ADVANTAGE: f64 = 1.5;
/// A candidate that may be slow too counts as this many times its predicted work.
const RISK: f64 = 2.0;
/// Whatever its pace, an engine gives way after this many times the next one's work, and its own next turn
/// is as many times as long.
const PATIENCE: f64 = 4.0;

pub(super) struct Supervisor<'a> {
    scope: Scope,
    costs: Costs,
    /// Those that have not stalled. The first is running, and the rest wait in turn.
    candidates: Vec<Candidate>,
    engine: Box<dyn Engine<'a> + 'a>,
    /// The work so far and the estimated error after each epoch of this turn.
    history: Vec<(f64, f64)>,
    began: f64,
    /// The best point that an engine has left, and its objective.
    best: Option<(Vec<f64>, f64)>,
    /// The λ₂ of the running engine, and the dual variables that dual ascent has left for its next turn.
    ridge: f64,
    remembered: Option<Remembered>,
    /// The routes that were given up on this path, which are not tried first again.
    outpaced: Vec<&'static str>,
}

/// The context as a route reads the data.
fn context_of<'a>(cx: &Context<'a>, route: Route) -> Context<'a> {
    if route.reads_columns(cx) { *cx } else { cx.by_rows() }
}

/// The model without weights, or as near to it as the bounds allow.
pub(super) fn null_point(cx: &Context) -> Vec<f64> {
    let mut point = vec![0.0; cx.problem.point_len()];
    if cx.problem.intercept {
        point[cx.problem.weight_count()..].copy_from_slice(&rough_intercepts(cx));
    }
    cx.problem.penalty.project(&mut point);
    point
}

fn launch<'a>(
    cx: &Context<'a>,
    route: Route,
    costs: Costs,
    start: Vec<f64>,
    remembered: &mut Option<Remembered>,
) -> Box<dyn Engine<'a> + 'a> {
    let (cx, is_cold) = (&context_of(cx, route), cx.isa.largest_size(&start[..cx.problem.weight_count()]) == 0.0);
    match (route, cx.problem.loss.pieces()) {
        (Route::Newton(recipe), _) => {
            let ahead = if is_cold { head_start(cx, &costs, &start) } else { None };
            Box::new(Newton::new(cx, recipe, costs, start, ahead))
        }
        (Route::Gram, _) => Box::new(LeastSquares::new(cx, costs, start)),
        (Route::WorkingSet, _) => Box::new(WorkingSet::new(cx, costs, start)),
        (Route::Dual, _) => sdca::start(cx, costs, start, remembered.take()),
        (Route::Bundles(alone), _) => Box::new(Bundles::new(cx, costs, start, alone)),
        (Route::RowSpace, _) => Box::new(RowSpace::new(cx, start)),
        (Route::Reduction, Some(pieces)) => Box::new(Reduction::new(cx, costs, pieces, start)),
        (Route::Reduction, None) => unreachable!("it is planned only for a loss that has pieces"),
        (Route::Interior, _) => {
            Box::new(Interior::new(cx, costs, null_point(cx), Interior::COLD).standing_at(cx, start))
        }
    }
}

/// A start whose exponentials are vast would take a step for each unit of margin, if they are finite at all.
/// It gives way to the null model if that is better.
fn safe_start(cx: &Context, start: Vec<f64>) -> Vec<f64> {
    if cx.problem.loss.bend() != Bend::Unbounded
        || cx.isa.largest_size(&start[..cx.problem.weight_count()]) == 0.0 && !cx.problem.intercept
    {
        return start;
    }
    let null = null_point(cx);
    if null == start {
        return start;
    }
    let (passes, mut at) = (Passes::new(cx), Snapshot::new(cx, Vec::new()));
    let [given, plain] = [&start, &null].map(|point| {
        passes.margins(cx, point, &mut at.margins);
        passes.objective(cx, point, &at.margins)
    });
    if given <= plain { start } else { null }
}

impl<'a> Supervisor<'a> {
    pub fn new(cx: &Context<'a>, scope: Scope, mut start: Vec<f64>) -> Self {
        let Plan { costs, candidates, .. } = Plan::new(cx, scope);
        cx.problem.penalty.project(&mut start);
        let (began, ridge) = (costs.spent(cx), cx.problem.penalty.strengths.l2);
        let engine = launch(cx, candidates[0].route, costs, safe_start(cx, start), &mut None);
        Self {
            scope,
            costs,
            candidates,
            engine,
            history: Vec::new(),
            began,
            best: None,
            ridge,
            remembered: None,
            outpaced: Vec::new(),
        }
    }

    fn running(&self, cx: &Context<'a>) -> Context<'a> {
        context_of(cx, self.candidates[0].route)
    }

    /// The work that the running engine will still need, at the pace of the later half of its turn.
    /// Estimates are noisy, so the two quarters of that half are compared by their means.
    fn outlook(&self, target: f64) -> f64 {
        let quarter = (self.history.len() / 4).max(1);
        let means = |entries: &[(f64, f64)]| {
            let sums = entries
                .iter()
                .fold([0.0; 2], |[a, b], (work, error)| [a + work, b + error.abs().clamp(1e-30, 1e3).ln()]);
            sums.map(|sum| sum / quarter as f64)
        };
        let (earlier, last) = self.history.split_at(self.history.len() - quarter);
        let ([then, before], [now, after]) = (means(&earlier[earlier.len() - quarter..]), means(last));
        (after - target.max(1e-12).ln()).max(1.0) * (now - then) / (before - after).max(1e-9)
    }

    /// The waiting candidate that should finish soonest, and its work.
    fn runner_up(&self, cx: &Context) -> Option<(usize, f64)> {
        let risked = |candidate: &Candidate| candidate.work * if candidate.route.is_robust(cx) { 1.0 } else { RISK };
        self.candidates.iter().map(risked).enumerate().skip(1).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The waiting candidate to change to, if any.
    fn better(&self, cx: &Context) -> Option<usize> {
        let &(spent, _) = self
            .history
            .last()
            .filter(|_| self.history.len() >= LEAST_EPOCHS && !self.candidates[0].route.is_robust(cx))?;
        let (at, work) = self.runner_up(cx)?;
        let share = if self.engine.has_gears() { LEAST_SHARE_IF_GEARED } else { LEAST_SHARE };
        let is_hopeless =
            spent > share * work.max(self.candidates[0].work) && self.outlook(cx.target) > ADVANTAGE * work;
        (is_hopeless || spent > PATIENCE * work).then_some(at)
    }

    /// Keeps the dual variables of dual ascent, if that is what runs.
    fn remember(&mut self, cx: &Context<'a>) {
        if matches!(self.candidates[0].route, Route::Dual) {
            self.remembered = self.engine.duals(&self.running(cx)).map(|duals| Remembered { duals, l2: self.ridge });
        }
    }

    /// Hands over to a waiting candidate, which starts from the best point so far.
    fn change(&mut self, cx: &Context<'a>, next: usize, has_stalled: bool) {
        let objective = self.engine.assess(&self.running(cx), Need::Certain).map_or(f64::NAN, |found| found.objective);
        if self.best.as_ref().is_none_or(|best| objective < best.1) && objective.is_finite() {
            self.best = Some((self.engine.point().to_vec(), objective));
        }
        self.remember(cx);
        self.outpaced.push(self.candidates[0].route.summary());
        let spent = self.history.last().map_or(0.0, |entry| entry.0);
        self.candidates[0].work = PATIENCE * self.candidates[0].work.max(spent);
        self.candidates.swap(0, next);
        if has_stalled {
            self.candidates.remove(next);
        }
        let start = self.best.as_ref().map_or_else(|| null_point(cx), |best| best.0.clone());
        (self.began, self.history) = (self.costs.spent(cx), Vec::new());
        self.engine = launch(cx, self.candidates[0].route, self.costs, safe_start(cx, start), &mut self.remembered);
    }
}

impl<'a> Solver<'a> for Supervisor<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.engine.assess(&self.running(cx), need)
    }

    fn assess_each(&mut self, cx: &Context<'a>, need: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        self.engine.assess_each(&self.running(cx), need, open)
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        if let Some(next) = self.better(cx) {
            self.change(cx, next, false);
        }
        let advance = self.engine.advance(&self.running(cx))?;
        let Some((next, _)) = self.runner_up(cx).filter(|_| !cx.workers().is_cancelled()) else { return Ok(advance) };

        self.history.push((self.costs.spent(cx) - self.began, self.engine.error_estimate()));
        if advance == Advance::Stalled {
            // Where the steps of an exact system fail, rounding has the last word, and no other engine will do better.
            let route = self.candidates[0].route;
            if matches!(route, Route::Newton(_) | Route::Interior | Route::Reduction) && route.is_robust(cx) {
                return Ok(advance);
            }
            self.change(cx, next, true);
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        self.engine.point()
    }

    fn describe(&self) -> Description {
        self.engine.describe()
    }

    /// The running engine goes on unless the new penalty makes another much cheaper. An interior point
    /// gains little from the last solution, so the engine that gave way to it is tried again.
    fn retarget(&mut self, cx: &Context<'a>) -> bool {
        self.scope.fits = self.scope.fits.saturating_sub(1).max(1);
        let (Plan { mut candidates, .. }, running) = (Plan::new(cx, self.scope), self.candidates[0].route);
        if matches!(running, Route::Interior) {
            self.outpaced.clear();
        }
        let handicap = |route: Route| if self.outpaced.contains(&route.summary()) { PATIENCE * PATIENCE } else { 1.0 };
        candidates.iter_mut().for_each(|candidate| candidate.work *= handicap(candidate.route));
        let price = |candidate: &Candidate| {
            candidate.work / if candidate.route.summary() == running.summary() { ADVANTAGE } else { 1.0 }
        };
        candidates.sort_by(|a, b| price(a).total_cmp(&price(b)));
        self.remember(cx);
        (self.history, self.best, self.began, self.ridge) =
            (Vec::new(), None, self.costs.spent(cx), cx.problem.penalty.strengths.l2);
        if candidates[0].route.summary() != running.summary() || !self.engine.retarget(&self.running(cx)) {
            self.engine =
                launch(cx, candidates[0].route, self.costs, self.engine.point().to_vec(), &mut self.remembered);
        }
        self.candidates = candidates;
        true
    }
}

impl<'a> Engine<'a> for Supervisor<'a> {
    fn error_estimate(&self) -> f64 {
        self.engine.error_estimate()
    }

    fn duals(&mut self, cx: &Context<'a>) -> Option<Vec<f64>> {
        self.engine.duals(&self.running(cx))
    }
}
