//! The primal engine: Newton-like steps from a sketched Hessian, one pass each.
//!
//! An epoch forms a step from a quadratic model, may improve it by a preconditioned SVRG loop, and
//! takes the snapshot at its end. That pass also gives the margins along the whole line, so a step
//! that fails is cut back without reading the rows again, and every epoch descends.

mod assessment;
mod columns;
mod conjugate;
mod correction;
mod curvature;
mod importance;
mod inner;
mod lasso;
mod listed;
mod metric;
mod residuals;
mod search;
mod secants;
mod sketch;
mod smoothing;
mod stride;
mod working_set;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::zeros;

use self::curvature::{Curvature, Sketched};
use self::importance::{Importance, Lengths, Repeats};
pub(super) use self::inner::InnerLoop;
use self::listed::ListedPass;
use self::smoothing::Smoothing;
use self::working_set::WorkingSet;
use super::Engine;
use super::costs::Costs;
use super::head_start::head_start;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot};
use crate::objective::{Loss, Piecewise};
use crate::solvers::memory::Memory;
use crate::solvers::method::Method;
use crate::solvers::solver::{Advance, Description, Solver};

/// What stands in for the Hessian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// A sketch of the whole.
    Exact,
    /// One matrix over the columns, which all classes share.
    Shared,
    Diagonal,
    /// The true Hessian of a working set, for L1.
    Columns,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Design {
    pub shape: Shape,
    pub inner: Option<InnerLoop>,
}

impl Design {
    /// Whether steps come from conjugate gradients, with the shape as their preconditioner.
    pub fn is_iterative(&self) -> bool {
        self.shape == Shape::Diagonal
    }

    /// The outputs that the matrix couples.
    pub fn classes(&self, costs: &Costs) -> usize {
        if self.shape == Shape::Exact { costs.outputs } else { 1 }
    }
}

struct Step {
    direction: Vec<f64>,
    /// The first-order change of the objective over the whole step.
    slope: f64,
}

impl Step {
    /// What the model expects the step to gain.
    fn decrement(&self) -> f64 {
        -0.5 * self.slope
    }
}

pub(super) struct Primal<'a> {
    design: Design,
    passes: Passes<'a>,
    smoothing: Smoothing,
    lengths: Lengths,
    curvature: Curvature,
    working_set: Option<WorkingSet>,
    listed: ListedPass,
    random: Pcg64Mcg,
    /// The current point. Under smoothing its objective is the smoothed one.
    here: Snapshot,
    /// The point before, or the one on trial.
    there: Snapshot,
    /// The step from `here`, once it has been worked out.
    step: Option<Step>,
    /// The multiple of the largest possible diagonal that is added to the model's.
    damping: f64,
    /// The multiple of the last step that was taken, and what that step was expected to gain.
    last_length: f64,
    last_decrement: f64,
    epochs: usize,
    failures: usize,
    steps_since_recentring: usize,
    /// What smoothing cost when the centres last moved.
    recentred_error: f64,
    /// How many decrements the last corrected gap was.
    looseness: f64,
}

impl<'a> Primal<'a> {
    pub fn new(cx: &Context<'a>, design: Design, costs: Costs, start: Vec<f64>, memory: &mut Memory) -> Self {
        let smoothing = Smoothing::new(cx, start[cx.problem.weight_count()]);
        let curvature = Curvature::new(design, costs, memory.take::<Sketched>());
        let by_row = design.shape != Shape::Columns && (design.inner.is_some() || !curvature.takes_every_row());
        let remembered = memory.take::<Lengths>().filter(|lengths| lengths.is_by_row() || !by_row);
        let is_measured = remembered.is_some();
        let mut primal = Self {
            design,
            passes: Passes::new(cx),
            lengths: remembered.unwrap_or_else(|| Lengths::new(cx, smoothing.curvature_bound(&cx.problem), by_row)),
            smoothing,
            curvature,
            working_set: (design.shape == Shape::Columns).then(|| memory.take().unwrap_or_else(|| WorkingSet::new(cx))),
            listed: ListedPass::default(),
            random: cx.random(1),
            there: Snapshot::new(cx, zeros(start.len())),
            here: Snapshot::new(cx, start),
            step: None,
            damping: 0.0,
            last_length: 1.0,
            last_decrement: f64::INFINITY,
            epochs: 0,
            failures: 0,
            steps_since_recentring: 0,
            recentred_error: 0.0,
            looseness: 2.0,
        };
        let lengths = (!is_measured).then_some(&primal.lengths);
        stride::evaluate(cx, &mut primal.passes, &primal.smoothing, lengths, &mut primal.here);
        primal
    }

    /// As `new`, from a head start if one is to be had and proves better than the cold `start`.
    pub fn from_cold(cx: &Context<'a>, design: Design, costs: Costs, start: Vec<f64>, memory: &mut Memory) -> Self {
        let Some(ahead) = head_start(cx, &costs, &start) else { return Self::new(cx, design, costs, start, memory) };
        let mut primal = Self::new(cx, design, costs, ahead, memory);
        let intercepts = &start[cx.problem.weight_count()..];
        primal.there.margins.chunks_exact_mut(intercepts.len()).for_each(|margins| margins.copy_from_slice(intercepts));
        primal.there.point = start;
        primal.shorten(cx);
        primal
    }

    /// Brings the model up to date if `refresh` or there is none, and works out the step from `here`.
    fn prepare(&mut self, cx: &Context<'a>, refresh: bool) -> &Step {
        /// Keeps a step finite where no row has curvature and no penalty acts.
        const LEAST_DAMPING: f64 = 1e-14;
        let (problem, bound) = (&cx.problem, self.smoothing.curvature_bound(&cx.problem));
        let damping = |col: usize| {
            let least = if col == problem.x.cols() || problem.penalty.l2 == 0.0 { LEAST_DAMPING } else { 0.0 };
            self.damping.max(least) * bound * self.lengths.mean_squares[col]
        };
        if self.working_set.is_none() && (refresh || !self.curvature.is_ready()) {
            // Where curvature jumps, a few rows' changes can matter more than the watched rows show.
            let jumps = Piecewise::of(problem.loss).is_some() && problem.loss != Loss::Squared;
            let suspect = if self.epochs == 0 {
                0.0
            } else if self.last_length < 0.5 {
                1.5
            } else if jumps {
                0.7
            } else {
                0.0
            };
            let earlier = (self.epochs > 0).then_some(self.there.margins.as_slice());
            let importance = Importance {
                smoothing: &self.smoothing,
                lengths: &self.lengths,
                here: &self.here,
                earlier,
                floor: 0.0,
            };
            if self.curvature.refresh(cx, &self.passes, importance, suspect, &damping, self.random.random()) {
                self.step = None;
            }
        }
        let accuracy = (self.last_decrement / self.here.objective).powf(0.25).clamp(0.01, 0.1);
        let here = &self.here;
        self.step.get_or_insert_with(|| {
            let direction = match &mut self.working_set {
                Some(working_set) => working_set.step(cx, &self.smoothing, here, &damping, accuracy),
                None => self.curvature.step(cx, &mut self.listed, (&here.point, &here.loss_gradient), true, accuracy),
            };
            Step { slope: stride::first_order_change(cx, here, &direction), direction }
        })
    }

    /// Once the smoothed problem is solved to well within what smoothing costs, moves on to the next.
    fn recentre(&mut self, cx: &Context<'a>) {
        let decrement = self.prepare(cx, true).decrement();
        self.steps_since_recentring += 1;
        // A damped step, or one after a step of the wrong length, says little of what is left to gain.
        let damped =
            self.step.as_ref().map_or(0.0, |step| self.damping * self.largest_curvature_along(cx, &step.direction));
        let is_trusted = damped <= 0.1 * decrement && (0.5..=2.0).contains(&self.last_length);
        let error = self.smoothing_error(cx);
        if decrement > if is_trusted { 1e-2 } else { 1e-7 } * error && self.failures == 0 {
            return;
        }
        // A smaller τ gains more from each move, but needs more steps and costs θ digits.
        let gains_enough = error < 0.1 * std::mem::replace(&mut self.recentred_error, error);
        let shrink = match std::mem::take(&mut self.steps_since_recentring) {
            _ if self.failures > 0 => 0.3,
            25.. => 0.7,
            _ if gains_enough => 1.0,
            0..=3 => 2.5,
            4..=7 => 1.6,
            _ => 1.15,
        };
        self.smoothing.recentre(&self.here.derivatives, shrink);
        stride::evaluate(cx, &mut self.passes, &self.smoothing, None, &mut self.here);
        self.curvature.discard(false);
        self.step = None;
    }

    /// Improves the model's step with the true loss on some of the rows.
    fn refine(&mut self, cx: &Context<'a>, step: &mut Step) {
        let problem = &cx.problem;
        let is_far = step.decrement() > 1e-2 * self.here.objective;
        let is_curved = matches!(problem.loss, Loss::Logistic | Loss::Multinomial) && problem.penalty.l1 == 0.0;
        if let Some(Sketched { sketch, .. }) = self.curvature.sketched.as_ref().filter(|_| is_far && is_curved) {
            let length = search::foreseen(cx, sketch, &self.here, &step.direction, step.slope);
            step.direction.iter_mut().for_each(|value| *value *= length);
            step.slope *= length;
        }
        let inner = self.design.inner.filter(|_| !self.smoothing.is_active() && self.last_length >= 0.5);
        let (Some(inner), Some(metric)) = (inner, self.curvature.metric()) else { return };
        let (here, earlier) = (&self.here, (self.epochs > 0).then_some(self.there.margins.as_slice()));
        let floor = 0.01 * self.smoothing.curvature_bound(problem) * if is_far { 1.0 } else { 0.1 };
        let importance = Importance { smoothing: &self.smoothing, lengths: &self.lengths, here, earlier, floor };
        let sample = importance.sample(cx, &self.passes, inner.rows() as f64, Repeats::Allowed, self.random.random());
        let (gradient, mut direction) =
            (curvature::gradient(cx, &here.point, &here.loss_gradient, 1.0), step.direction.clone());
        inner.run(cx, (here, &gradient), metric, (sample, &mut self.random), &mut self.listed, &mut direction);
        if !problem.intercept {
            direction[problem.weight_count()..].fill(0.0);
        }
        let slope = cx.inner(&gradient, &direction);
        if slope < 0.2 * step.slope && slope.is_finite() {
            *step = Step { direction, slope };
        }
    }
}

impl<'a> Solver<'a> for Primal<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        Some(self.assessment(cx, need))
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        /// Each failure in a row is answered by a larger and more precise sketch.
        const MAX_FAILURES: usize = 3;
        if self.smoothing.is_active() {
            self.recentre(cx);
        }
        let is_current = self.smoothing.is_active() && self.step.is_some();
        self.last_decrement = self.prepare(cx, !is_current).decrement();
        let Some(mut step) = self.step.take() else { return Ok(Advance::Stalled) };
        if step.slope < 0.0 {
            self.refine(cx, &mut step);
        }
        self.last_length = if step.slope < 0.0 { self.stride(cx, step) } else { 0.0 };
        self.epochs += 1;
        self.failures = if self.last_length > 0.0 { 0 } else { self.failures + 1 };
        if self.failures > 0 {
            self.curvature.discard(true);
        }
        Ok(if self.failures < MAX_FAILURES { Advance::Moved } else { Advance::Stalled })
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        let method = if self.design.shape == Shape::Columns { Method::WorkingSet } else { Method::PreconditionedSvrg };
        let inner = self.design.inner;
        Description {
            method: method.name(),
            batch: inner.map_or(self.curvature.all_rows(), |inner| inner.batch),
            loop_length: Some(inner.map_or(1, |inner| inner.steps)),
            step: inner.map(|inner| inner.step),
            can_diverge: false,
        }
    }

    fn remember(&mut self, memory: &mut Memory) {
        self.curvature
            .sketched
            .take()
            .filter(|_| !self.smoothing.is_active())
            .into_iter()
            .for_each(|kept| memory.keep(kept));
        self.working_set.take().into_iter().for_each(|kept| memory.keep(kept));
        memory.keep(std::mem::take(&mut self.lengths));
    }
}

impl<'a> Engine<'a> for Primal<'a> {
    fn error_estimate(&self) -> f64 {
        self.last_decrement / self.here.objective
    }

    fn duals(&mut self, cx: &Context<'a>) -> Vec<f64> {
        self.corrected_duals(cx).map_or_else(|| self.here.derivatives.clone(), |(values, _)| values)
    }
}
