//! Newton-like steps for a loss without kinks, one pass each: w ← w + t·δ, where δ minimises
//! ∇f·δ + δᵀH̃δ/2 + g(w + δ) for a sketch H̃ of the loss's Hessian.
//!
//! The sketch is factored and taught by the later steps (L-BFGS), or left to conjugate gradients. A
//! preconditioned SVRG loop may improve the step. The pass at the step's end also gives the margins along
//! the whole line, so a step that fails is cut back without reading the rows again, and every epoch descends.

mod by_class;
mod class_product;
mod correction;
mod curvature;
mod head_start;
mod importance;
mod model;
pub(super) mod offer;
mod secants;
mod step;
mod svrg_loop;

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use self::curvature::{Curvature, Occasion};
use self::importance::{Importance, Lengths};
use self::step::Step;
use self::svrg_loop::SvrgLoop;
use crate::error::Result;
use crate::objective::{Assessment, Bend, Context, Dual, Need, Passes, Snapshot, certify};
use crate::runtime::zeros;
use crate::solvers::costs::Costs;
use crate::solvers::damping::Damping;
use crate::solvers::method::Method;
use crate::solvers::quadratic::Goal;
use crate::solvers::solver::{Advance, Description, Engine, Solver};
use crate::solvers::trail::Trail;

/// Each failed step in a row is answered by a larger and more precise sketch, up to this many.
const MAX_FAILURES: usize = 3;
/// No step gains this many times less than the one before it, so the next is not worked out to see.
const MOST_SHRINKING: f64 = 1e6;
/// Further from the optimum than this, the dual point that conjugate gradients would find proves next to nothing.
const WORTH_CORRECTING: f64 = 0.01;
/// The passes that a step under the old sketch is thought to waste after a step that was cut to under
/// half, and where curvature jumps, as a few rows' changes can then matter more than the watched rows show.
const SUSPICION_AFTER_CUT: f64 = 1.5;
const SUSPICION_OF_JUMPS: f64 = 0.7;

/// What stands in for the Hessian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Metric {
    /// A sketch of the whole, entry by entry.
    Whole,
    /// One matrix over the columns, which all classes share.
    Shared,
    /// Products with the sketch's rows.
    Iterative,
    /// The same, for many classes on dense rows.
    ByClass,
}

impl Metric {
    pub fn is_iterative(self) -> bool {
        matches!(self, Metric::Iterative | Metric::ByClass)
    }
}

#[derive(Clone, Copy, Debug)]
struct Recipe {
    pub metric: Metric,
    pub svrg_loop: Option<SvrgLoop>,
}

struct Newton {
    recipe: Recipe,
    passes: Passes,
    lengths: Lengths,
    curvature: Curvature,
    damping: Damping,
    random: Pcg64Mcg,
    here: Snapshot,
    /// The point before, or the one on trial.
    there: Snapshot,
    /// The step from `here`, once it has been worked out.
    step: Option<Step>,
    /// The multiple of the last step that was taken, and what that step was expected to gain.
    last_length: f64,
    last_decrement: f64,
    steps: usize,
    failures: usize,
    has_run_svrg: bool,
    /// How many decrements the last corrected gap was.
    looseness: f64,
    trail: Trail,
    /// Whether no step has been taken since the last fit of a path.
    is_between_fits: bool,
}

impl Newton {
    /// It starts at `ahead` if that is given, unless rows that it did not foresee make `start` better.
    pub fn new(cx: &Context, recipe: Recipe, costs: Costs, start: Vec<f64>, ahead: Option<Vec<f64>>) -> Self {
        let (curvature, damping) = (Curvature::new(recipe, costs), Damping::new(cx));
        let (first, fallback) = match ahead {
            Some(ahead) => (ahead, Some(start)),
            None => (start, None),
        };
        let mut newton = Self {
            recipe,
            passes: Passes::new(cx),
            lengths: Lengths::new(cx, damping.bound, recipe.svrg_loop.is_some() || !curvature.takes_every_row()),
            curvature,
            damping,
            random: cx.random(1),
            there: Snapshot::new(cx, zeros(first.len())),
            here: Snapshot::new(cx, first),
            step: None,
            last_length: 1.0,
            last_decrement: f64::INFINITY,
            steps: 0,
            failures: 0,
            has_run_svrg: false,
            looseness: 2.0,
            trail: Trail::new(cx),
            is_between_fits: false,
        };
        let (problem, isa, lengths) = (&cx.problem, cx.isa, &newton.lengths);
        newton.here.evaluate_and(cx, &mut newton.passes, &|rows, _, _| lengths.measure(&problem.x, isa, rows));
        fallback.into_iter().for_each(|start| newton.retreat_if_steep(cx, start));
        newton
    }

    /// Takes over what an earlier run had learnt of this problem. Only its sketch must be made again.
    fn take_gears(&mut self, gears: &[f64]) {
        if let [decrement, looseness, damping, rows, effort] = *gears {
            (self.last_decrement, self.looseness, self.damping.level) = (decrement, looseness, damping);
            (self.curvature.rows, self.curvature.model.effort) = (rows, effort);
        }
    }

    fn importance(&self, floor: f64) -> Importance<'_> {
        Importance {
            lengths: &self.lengths,
            here: &self.here,
            earlier: (self.steps > 0).then_some(&self.there.margins),
            floor,
        }
    }

    /// Brings the model up to date if `refresh` or there is none, and works out the step from `here`.
    fn prepare(&mut self, cx: &Context, refresh: bool) -> &Step {
        let distance = self.last_decrement / self.here.objective;
        if refresh || !self.curvature.model.is_ready() {
            let suspicion = match cx.problem.loss.bend() {
                _ if self.steps == 0 => 0.0,
                _ if self.last_length < 0.5 => SUSPICION_AFTER_CUT,
                Bend::Jumping(_) => SUSPICION_OF_JUMPS,
                _ => 0.0,
            };
            let (lengths, earlier) = (&self.lengths, (self.steps > 0).then_some(self.there.margins.as_slice()));
            let damping = |col: usize| self.damping.along(lengths.mean_squares[col], cx.problem.penalty.ridge(col));
            let importance = Importance { lengths, here: &self.here, earlier, floor: 0.0 };
            let occasion = Occasion { importance, suspicion, damping: &damping, distance, seed: self.random.random() };
            if self.curvature.refresh(cx, &self.passes, &occasion) {
                self.step = None;
            }
        }
        // Nearer the optimum the model is truer, and worth solving better.
        let goal = Goal { share: distance.powf(0.25).clamp(0.01, 0.1), gap: 0.0 };
        let (here, Curvature { model, sketch, .. }) = (&self.here, &mut self.curvature);
        self.step.get_or_insert_with(|| {
            let mut step_from = |pair: (&[f64], &[f64])| model.step(cx, sketch.as_ref(), pair, true, goal);
            let foreseen =
                self.is_between_fits.then(|| self.trail.next_pair(cx)).flatten().map(|[mut point, slope]| {
                    cx.add_scaled(1.0, &step_from((&point, &slope)), &mut point);
                    cx.add_scaled(-1.0, &here.point, &mut point);
                    Step::new(cx, here, point)
                });
            (foreseen.filter(|step| step.change < 0.0))
                .unwrap_or_else(|| Step::new(cx, here, step_from((&here.point, &here.loss_gradient))))
        })
    }

    /// Without a penalty a gap takes a balanced θ and an audit, so it waits until the decrement says that it may do.
    fn assess_unpenalised(&mut self, cx: &Context, need: Need) -> Assessment {
        let (objective, decrement) = (self.here.objective, self.prepare(cx, false).decrement().max(0.0));
        let estimate = self.curvature.model.is_ready().then_some(decrement);
        if need == Need::Worthwhile && self.looseness * decrement > cx.target * objective {
            return Assessment { estimate, ..Assessment::of(objective) };
        }
        let found = self.here.assess(cx, &mut self.passes, Need::Certain);
        self.learn_looseness(found.gap.unwrap_or(objective), decrement);
        Assessment { estimate, ..found }
    }

    fn learn_looseness(&mut self, gap: f64, decrement: f64) {
        self.looseness = (0.5 * gap / decrement).min(10.0 * self.looseness).clamp(1.0, 1e3);
    }

    /// The corrected dual variables and their image, where the model allows them.
    fn corrected_duals(&mut self, cx: &Context) -> Option<(Vec<f64>, Vec<f64>)> {
        let Curvature { model, sketch, .. } = &mut self.curvature;
        let sketch = sketch.as_ref().filter(|_| model.is_ready() && self.recipe.metric != Metric::Shared)?;
        Some(correction::correct(cx, (model, sketch), (&self.here, &self.lengths.mean_squares)))
    }
}

impl Solver<'_> for Newton {
    fn assess(&mut self, cx: &Context, need: Need) -> Option<Assessment> {
        let (objective, enough) = (self.here.objective, cx.target * self.here.objective);
        if !objective.is_finite() {
            return Some(Assessment::of(objective));
        } else if cx.problem.penalty.is_none() {
            return Some(self.assess_unpenalised(cx, need));
        }
        let plain = self.here.assess(cx, &mut self.passes, need);
        if plain.gap.is_some_and(|gap| gap <= enough)
            || self.recipe.metric == Metric::Shared
            || !self.curvature.model.is_ready()
            || cx.workers().is_cancelled()
        {
            return Some(plain);
        }
        // A correction by conjugate gradients costs more than a step, so it waits until steps have little left to give.
        let is_iterative = self.recipe.metric.is_iterative();
        if need == Need::Worthwhile && self.last_decrement > enough * if is_iterative { 3.0 } else { MOST_SHRINKING } {
            return Some(Assessment {
                estimate: Some(self.last_decrement).filter(|error| error.is_finite()).or(plain.estimate),
                ..plain
            });
        }
        let decrement =
            if is_iterative { 0.1 * self.last_decrement } else { self.prepare(cx, false).decrement().abs() };
        if need == Need::Worthwhile && self.looseness * decrement > enough {
            return Some(Assessment { estimate: Some(decrement), ..plain });
        }
        // A fit that is stopped early needs no image that is much better than its point.
        let distance = if is_iterative && need == Need::Certain { self.last_decrement / objective } else { 0.0 };
        let aimed = Context { target: cx.target.max(distance), ..*cx };
        let corrected = (distance < WORTH_CORRECTING).then(|| self.corrected_duals(&aimed));
        let Some((values, image)) = corrected.flatten() else { return Some(plain) };
        // The image is a sum of two, whose rounding stays even where they cancel.
        let [given, own] = cx.summed([&self.here.derivatives, &values].map(|duals| cx.inner(duals, duals)));
        let drift = (1.0 + self.here.drift) * (given / own).sqrt().max(1.0);
        let dual = Dual { values: &values, image: &image, is_derivative: false, drift };
        let corrected = certify(cx, &mut self.passes, self.here.primal(), dual, need);
        if let Some(gap) = corrected.gap.or(corrected.estimate) {
            self.learn_looseness(gap, decrement);
        }
        Some(Assessment { estimate: Some(decrement).filter(|error| error.is_finite()), ..plain.or_better(corrected) })
    }

    fn advance(&mut self, cx: &Context) -> Result<Advance> {
        self.last_decrement = self.prepare(cx, true).decrement();
        let Some(step) = self.step.take().filter(|_| !cx.workers().is_cancelled()) else { return Ok(Advance::Moved) };
        self.last_length = if step.change < 0.0 { self.take(cx, step) } else { 0.0 };
        (self.steps, self.is_between_fits) = (self.steps + 1, false);
        self.failures = if self.last_length > 0.0 { 0 } else { self.failures + 1 };
        if self.failures > 0 {
            self.curvature.distrust();
        }
        Ok(if self.failures < MAX_FAILURES { Advance::Moved } else { Advance::Stalled })
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        let method = if self.recipe.metric.is_iterative() { Method::NewtonCg } else { Method::QuasiNewton };
        match self.recipe.svrg_loop.filter(|_| self.has_run_svrg) {
            Some(SvrgLoop { batch, steps, step }) => Description {
                loop_length: Some(steps),
                step: Some(step),
                ..Description::of_engine(Method::PreconditionedSvrg, batch)
            },
            None => Description::of_steps(method, self.curvature.all_rows()),
        }
    }

    fn retarget(&mut self, cx: &Context) -> bool {
        self.here.objective = self.passes.objective(cx, &self.here.point, &self.here.margins);
        (self.step, self.last_decrement, self.last_length, self.failures, self.has_run_svrg) =
            (None, f64::INFINITY, 1.0, 0, false);
        self.curvature.retarget();
        self.trail.pass(cx, &self.here);
        self.is_between_fits = true;
        true
    }
}

impl Engine<'_> for Newton {
    fn error_estimate(&self) -> f64 {
        self.last_decrement / self.here.objective
    }

    fn gears(&self, _: &Context) -> Vec<f64> {
        vec![
            self.last_decrement,
            self.looseness,
            self.damping.level,
            self.curvature.rows,
            self.curvature.model.latest_effort(),
        ]
    }

    fn duals(&mut self, cx: &Context) -> Option<Vec<f64>> {
        Some(self.corrected_duals(cx).map_or_else(|| self.here.derivatives.clone(), |(values, _)| values))
    }
}
