//! Runs the cheapest candidate, and changes to another if it proves slow.

use super::planner::{Candidate, Plan};
use crate::error::Result;
use crate::objective::{Assessment, Bend, Context, Need, Passes, null_if_better, null_point};
use crate::runtime::{Halt, fits_in_memory, within_memory, zeros};
use crate::solvers::costs::Costs;
use crate::solvers::method::Method;
use crate::solvers::offer::{Remembered, Resumes, Start, Started, Temper};
use crate::solvers::resting::Resting;
use crate::solvers::solver::{Advance, Description, Engine, Memento, Solver};
use crate::solvers::survey::Scope;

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
    running: Candidate,
    engine: Started<'a>,
    /// Those that have neither stalled nor run out of memory.
    waiting: Vec<Candidate>,
    history: History,
    began: f64,
    /// The best point that an engine has left, and its objective.
    best: Option<(Vec<f64>, f64)>,
    /// The λ₂ of the running engine, and the dual variables that an engine has left for its next turn.
    ridge: f64,
    remembered: Option<Remembered>,
    /// The engines that were given up on this path, which are not tried first again.
    outpaced: Vec<usize>,
    alone: f64,
}

fn nested<'a>(cx: &Context<'a>, point: Vec<f64>) -> Result<Started<'a>> {
    Supervisor::start(cx, Scope { method: Method::Auto, batch: None, fits: 1, is_nested: true }, (point, None))
}

/// A start whose exponentials are vast would take a step for each unit of margin, if they are finite at all.
/// It gives way to the null model if that is better.
fn safe_start(cx: &Context, start: Vec<f64>) -> Vec<f64> {
    let is_at_risk = cx.problem.loss.bend() == Bend::Unbounded && (cx.problem.intercept || !cx.is_cold(&start));
    if !is_at_risk || start == null_point(cx) {
        return start;
    }
    let (passes, mut margins) = (Passes::new(cx), zeros(cx.problem.x.rows() * cx.problem.outputs));
    passes.margins(cx, &start, &mut margins);
    null_if_better(cx, passes.objective(cx, &start, &margins)).map_or(start, |null| null.0)
}

/// The work so far and the estimated error after each epoch of a turn.
type History = Vec<(f64, f64)>;

/// A history and the engine's own gears, as the numbers of a memento.
fn pack(history: &History, gears: Vec<f64>) -> Vec<f64> {
    let entries = history.iter().flat_map(|&(work, error)| [work, error]);
    [history.len() as f64].into_iter().chain(entries).chain(gears).collect()
}

fn unpack(packed: &[f64]) -> Option<(History, Vec<f64>)> {
    let (&len, rest) = packed.split_first()?;
    let (entries, gears) = rest.split_at_checked((2.0 * len) as usize)?;
    Some((entries.chunks_exact(2).map(|entry| (entry[0], entry[1])).collect(), gears.to_vec()))
}

impl<'a> Supervisor<'a> {
    /// Separate outputs that no engine takes together stall at once, and so go on each by itself.
    pub fn start(
        cx: &Context<'a>,
        scope: Scope,
        (mut point, memento): (Vec<f64>, Option<Memento>),
    ) -> Result<Started<'a>> {
        cx.problem.penalty.project(&mut point);
        let at_rest = |point| Box::new(Resting::at(point, Description::of_engine(scope.method, 0)));
        let Some(Plan { costs, first, others, alone }) = Plan::new(cx, scope)? else { return Ok(at_rest(point)) };
        let mut supervisor = Box::new(Self {
            scope,
            costs,
            running: first,
            engine: at_rest(Vec::new()),
            waiting: others,
            history: Vec::new(),
            began: costs.spent(cx),
            best: None,
            ridge: cx.problem.penalty.usual_ridge(),
            remembered: None,
            outpaced: Vec::new(),
            alone,
        });
        let (mut history, mut gears) = Default::default();
        if let Some(Memento { engine, duals, gears: packed }) = memento {
            if let Some(last) = supervisor.waiting.iter_mut().find(|candidate| candidate.engine == engine) {
                // It had taken over, so the first choice is slower than its price.
                supervisor.running.offer.work = PATIENCE * last.offer.work;
                std::mem::swap(&mut supervisor.running, last);
            }
            (history, gears) = unpack(&packed).filter(|_| supervisor.running.engine == engine).unwrap_or_default();
            let fits = duals.len() == cx.problem.x.rows() * cx.problem.outputs;
            supervisor.remembered = fits.then_some(Remembered { duals, l2: supervisor.ridge });
        }
        let wanted = supervisor.running.engine;
        supervisor.launch(cx, safe_start(cx, point), gears);
        // The turn goes on. Judged by its few epochs since the stop, a sound engine would seem hopeless by chance.
        if supervisor.running.engine == wanted {
            supervisor.began -= history.last().map_or(0.0, |entry| entry.0);
            supervisor.history = history;
        }
        Ok(supervisor)
    }

    /// The context as the running engine reads the data.
    fn context(&self, cx: &Context<'a>) -> Context<'a> {
        if self.running.offer.reads_columns { *cx } else { cx.by_rows() }
    }

    /// Starts the candidate that is to run or, if it cannot have its memory, the next that can.
    fn launch(&mut self, cx: &Context<'a>, point: Vec<f64>, mut gears: Vec<f64>) {
        self.engine = Box::new(Resting::at(point, self.engine.describe()));
        let mut least_need = u128::MAX;
        loop {
            let (offer, (costs, alone)) = (self.running.offer, (self.costs, self.alone));
            let need =
                offer.bytes as u128 + if offer.reads_columns { 0 } else { cx.problem.design.bytes_of_copy() as u128 };
            let refused = if cx.anywhere(!fits_in_memory(need)) {
                need
            } else {
                let remembered = self.remembered.take_if(|_| offer.resumes == Resumes::FromDuals);
                let start = Start {
                    point: cx.team.cloned(self.engine.point()),
                    costs,
                    method: offer.method,
                    remembered,
                    gears: gears.clone(),
                    batch: self.scope.batch,
                    alone,
                    nested,
                };
                match Self::unless_short(cx, || (offer.start)(&self.context(cx), start)) {
                    Ok(engine) => return self.engine = engine,
                    Err(more) => need.max(more),
                }
            };
            least_need = least_need.min(refused);
            self.give_way(least_need);
            gears.clear();
        }
    }

    /// A process that alone is short of memory cannot change its engine, as the others would not.
    fn unless_short<T>(cx: &Context, work: impl FnOnce() -> T) -> std::result::Result<T, u128> {
        if cx.cluster.is_some() { Ok(work()) } else { within_memory(work) }
    }

    /// Drops the running candidate for want of so many bytes.
    fn give_way(&mut self, need: u128) {
        let Some((next, _)) = self.runner_up() else { Halt::OutOfMemory(need).raise() };
        self.running = self.waiting.remove(next);
    }

    /// Calls the running engine or, if that runs out of memory, the next.
    fn call<T>(&mut self, cx: &Context<'a>, call: impl Fn(&mut dyn Engine<'a>, &Context<'a>) -> T) -> T {
        loop {
            let own = self.context(cx);
            match Self::unless_short(cx, || call(self.engine.as_mut(), &own)) {
                Ok(result) => return result,
                Err(need) => self.give_way(need),
            }
            self.begin_turn(cx, safe_start(cx, Resting::after(cx, self.engine.as_ref()).point().to_vec()));
        }
    }

    fn begin_turn(&mut self, cx: &Context<'a>, point: Vec<f64>) {
        (self.began, self.history) = (self.costs.spent(cx), Vec::new());
        self.launch(cx, point, Vec::new());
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
    fn runner_up(&self) -> Option<(usize, f64)> {
        let risked = |Candidate { offer, .. }: &Candidate| {
            offer.work * if offer.temper == Temper::Sensitive { RISK } else { 1.0 }
        };
        self.waiting.iter().map(risked).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The waiting candidate to change to, if any.
    fn better(&self, cx: &Context) -> Option<usize> {
        let is_judged = self.history.len() >= LEAST_EPOCHS && self.running.offer.temper == Temper::Sensitive;
        let (&(spent, _), (at, work)) = (self.history.last().filter(|_| is_judged)?, self.runner_up()?);
        let share = if self.engine.has_gears() { LEAST_SHARE_IF_GEARED } else { LEAST_SHARE };
        let is_hopeless =
            spent > share * work.max(self.running.offer.work) && self.outlook(cx.target) > ADVANTAGE * work;
        (is_hopeless || spent > PATIENCE * work || self.engine.is_ailing() && self.scope.method == Method::Auto)
            .then_some(at)
    }

    fn remember(&mut self, cx: &Context<'a>) {
        if self.running.offer.resumes == Resumes::FromDuals {
            self.remembered = self.engine.duals(&self.context(cx)).map(|duals| Remembered { duals, l2: self.ridge });
        }
    }

    /// Hands over to a waiting candidate, which starts from the best point so far. A dual engine's may be far worse than none.
    fn change(&mut self, cx: &Context<'a>, next: usize, has_stalled: bool) {
        let objective = self.engine.assess(&self.context(cx), Need::Certain).map_or(f64::NAN, |found| found.objective);
        if self.best.as_ref().is_none_or(|best| objective < best.1) && objective.is_finite() {
            self.best = null_if_better(cx, objective).or_else(|| Some((self.engine.point().to_vec(), objective)));
        }
        self.remember(cx);
        self.outpaced.push(self.running.engine);
        let spent = self.history.last().map_or(0.0, |entry| entry.0);
        // One that ails would seem the better choice again at once.
        let least = if self.engine.is_ailing() { PATIENCE * self.waiting[next].offer.work } else { 0.0 };
        self.running.offer.work = PATIENCE * self.running.offer.work.max(spent).max(least);
        std::mem::swap(&mut self.running, &mut self.waiting[next]);
        if has_stalled {
            self.waiting.remove(next);
        }
        self.begin_turn(cx, self.best.as_ref().map_or_else(|| null_point(cx), |best| best.0.clone()));
    }
}

impl<'a> Solver<'a> for Supervisor<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.call(cx, |engine, cx| engine.assess(cx, need))
    }

    fn assess_each(&mut self, cx: &Context<'a>, need: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        self.call(cx, |engine, cx| engine.assess_each(cx, need, open))
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        if let Some(next) = self.better(cx) {
            self.change(cx, next, false);
        }
        let advance = self.call(cx, |engine, cx| engine.advance(cx))?;
        let Some((next, _)) = self.runner_up().filter(|_| !cx.workers().is_cancelled()) else { return Ok(advance) };
        self.history.push((self.costs.spent(cx) - self.began, self.engine.error_estimate()));
        match (advance, self.running.offer.temper) {
            (Advance::Stalled, Temper::Exact) | (Advance::Moved, _) => return Ok(advance),
            (Advance::Stalled, _) => self.change(cx, next, true),
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        self.engine.point()
    }

    fn describe(&self) -> Description {
        self.engine.describe()
    }

    fn memento(&mut self, cx: &Context<'a>) -> Option<Memento> {
        let duals = (self.running.offer.resumes == Resumes::FromDuals).then(|| self.duals(cx)).flatten();
        Some(Memento {
            engine: self.running.engine,
            duals: duals.unwrap_or_default(),
            gears: pack(&self.history, self.engine.gears(cx)),
        })
    }

    /// The running engine goes on unless the new penalty makes another much cheaper.
    fn retarget(&mut self, cx: &Context<'a>) -> bool {
        self.scope.fits = self.scope.fits.saturating_sub(1).max(1);
        let Ok(Some(Plan { first, others: mut all, .. })) = Plan::new(cx, self.scope) else { return false };
        if self.running.offer.resumes == Resumes::Hardly {
            self.outpaced.clear();
        }
        all.insert(0, first);
        for Candidate { offer, .. } in all.iter_mut().filter(|candidate| self.outpaced.contains(&candidate.engine)) {
            (offer.work, offer.leads) = (offer.work * PATIENCE * PATIENCE, false);
        }
        let last = self.running;
        let price = |next: &Candidate| next.offer.work / if next.engine == last.engine { ADVANTAGE } else { 1.0 };
        all.sort_by(|a, b| b.offer.leads.cmp(&a.offer.leads).then(price(a).total_cmp(&price(b))));
        self.remember(cx);
        (self.history, self.best, self.began) = (Vec::new(), None, self.costs.spent(cx));
        (self.running, self.waiting, self.ridge) = (all.remove(0), all, cx.problem.penalty.usual_ridge());
        let is_same = (self.running.engine, self.running.offer.method) == (last.engine, last.offer.method);
        if !is_same || !self.engine.retarget(&self.context(cx)) {
            self.launch(cx, self.engine.point().to_vec(), Vec::new());
        }
        true
    }
}

impl<'a> Engine<'a> for Supervisor<'a> {
    fn error_estimate(&self) -> f64 {
        self.engine.error_estimate()
    }

    fn duals(&mut self, cx: &Context<'a>) -> Option<Vec<f64>> {
        self.engine.duals(&self.context(cx))
    }
}
