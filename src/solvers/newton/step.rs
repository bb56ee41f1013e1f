//! Taking a step: improving it, the pass at its end, and the way back if it went too far.

use rand::Rng;
use svrg_kernels::Rows;

use super::curvature::Curvature;
use super::importance::Repeats;
use super::model::gradient;
use super::{Metric, Newton};
use crate::objective::{Bend, Context, ListedPass, RowHessians, Snapshot};
use crate::solvers::quadratic::Goal;
use crate::solvers::search::{Line, interpolate, penalty_slope, root};

/// A step that is expected to gain more than this share of the objective starts far from the optimum.
const FAR: f64 = 1e-2;
/// Where it is expected to gain this share, under a quadratic loss, the sketch's own rows point the way better than all do.
const MOSTLY_EXPLAINED: f64 = 0.7;
/// An SVRG loop draws rows as if each had this share of the largest curvature: far from the optimum, and near.
const FLOOR_AFAR: f64 = 1e-2;
const FLOOR: f64 = 1e-3;
/// Its direction is taken if it keeps this share of the model's first-order change.
const LEAST_KEPT: f64 = 0.2;

pub(super) struct Step {
    direction: Vec<f64>,
    /// The change of the objective over the whole step, with its smooth part linearised.
    pub change: f64,
}

impl Step {
    pub fn new(cx: &Context, here: &Snapshot, direction: Vec<f64>) -> Self {
        let (penalty, isa) = (cx.problem.penalty, cx.isa);
        let of_penalty = cx.sum_over_blocks(&|blocks| penalty.change(isa, blocks, &here.point, &direction));
        Self { change: cx.inner(&here.loss_gradient, &direction) + of_penalty, direction }
    }

    /// What the model expects the step to gain.
    pub fn decrement(&self) -> f64 {
        -0.5 * self.change
    }
}

impl Newton {
    /// Moves along a step that descends, and returns the multiple of it that was taken.
    pub(super) fn take(&mut self, cx: &Context, step: Step) -> f64 {
        let Step { mut direction, change } = self.improve(cx, step);
        cx.team.copy(&self.here.point, &mut self.there.point);
        cx.add_scaled(1.0, &direction, &mut self.there.point);
        cx.problem.penalty.project(&mut self.there.point);
        self.there.evaluate(cx, &mut self.passes);
        let end_slope = cx.inner(&self.there.loss_gradient, &direction);
        let slope = |length: f64| penalty_slope(cx, &self.here.point, &direction, length);
        let length = self.line(change, &slope).length(cx, &self.passes, Some(end_slope));
        if length == 0.0 {
            cx.team.copy(&self.here.margins, &mut self.there.margins);
        } else if length != 1.0 {
            self.move_to(cx, length);
        }
        let squares = direction.chunks_exact(cx.problem.outputs).zip(&self.lengths.mean_squares);
        self.damping.adapt(cx, (length, change, self.here.objective), || {
            squares.map(|(steps, square)| square * cx.isa.inner(steps, steps)).sum()
        });
        if length > 0.0 {
            std::mem::swap(&mut self.here, &mut self.there);
            let mut change = self.here.loss_gradient.clone();
            cx.add_scaled(-1.0, &self.there.loss_gradient, &mut change);
            direction.iter_mut().for_each(|value| *value *= length);
            self.curvature.learn(cx, direction, change, self.last_decrement);
        }
        length
    }

    /// Improves the model's step with the true loss on some of the rows.
    fn improve(&mut self, cx: &Context, mut step: Step) -> Step {
        let (problem, is_far) = (&cx.problem, step.decrement() > FAR * self.here.objective);
        let is_curved = matches!(problem.loss.bend(), Bend::Smooth(_) | Bend::Unbounded) && problem.penalty.is_smooth();
        if let Some(sketch) = self.curvature.sketch.as_ref().filter(|_| is_far && is_curved) {
            let length = foreseen(cx, &sketch.hessians, &self.here, &step, self.recipe.metric == Metric::ByClass);
            step.direction.iter_mut().for_each(|value| *value *= length);
            step.change *= length;
        }
        if problem.loss.is_quadratic() && self.steps == 0 && step.decrement() > MOSTLY_EXPLAINED * self.here.objective {
            step = self.solve_sample(cx).unwrap_or(step);
        }
        let svrg_loop = self.recipe.svrg_loop.filter(|_| self.last_length >= 0.5);
        let (Some(svrg_loop), Some(metric)) = (svrg_loop, self.curvature.model.factor()) else { return step };
        let (seed, floor) = (self.random.random(), self.damping.bound * if is_far { FLOOR_AFAR } else { FLOOR });
        let sample = self.importance(floor).sample(cx, &self.passes, svrg_loop.rows() as f64, Repeats::Allowed, seed);
        let (gradient, mut direction) =
            (gradient(cx, &self.here.point, &self.here.loss_gradient, 1.0), step.direction.clone());
        svrg_loop.run(
            cx,
            (&self.here, &gradient),
            metric,
            (sample, &mut self.random),
            &mut ListedPass::default(),
            &mut direction,
        );
        self.has_run_svrg = true;
        let change = cx.inner(&gradient, &direction);
        if change < LEAST_KEPT * step.change && change.is_finite() { Step { direction, change } } else { step }
    }

    /// The step to the optimum of the sketch's own rows. What it misses is a share of the objective at the optimum, where
    /// the model's step misses the same share of all that there is to gain.
    fn solve_sample(&mut self, cx: &Context) -> Option<Step> {
        let (is_sampled, here) = (!self.curvature.takes_every_row(), &self.here);
        let Curvature { model, sketch, .. } = &mut self.curvature;
        let RowHessians { rows, factors, .. } =
            &sketch.as_ref().filter(|_| is_sampled && model.factor().is_some())?.hessians;
        let k = cx.problem.outputs;
        let pulls = cx
            .team
            .collect(rows.len() * k, |at| factors[at / k] * here.derivatives[rows[at / k] as usize * k + at % k]);
        let mut slope = vec![0.0; here.point.len()];
        ListedPass::default().image(cx, rows, &pulls, &mut slope);
        let direction = model.step(cx, None, (&here.point, &slope), false, Goal { share: 0.0, gap: 0.0 });
        Some(Step::new(cx, here, direction)).filter(|step| step.change < 0.0)
    }

    /// Moves `here` back towards a `start` whose weights are all 0, if the objective rises steeply at `here`.
    pub(super) fn retreat_if_steep(&mut self, cx: &Context, start: Vec<f64>) {
        let mut direction = self.here.point.clone();
        cx.add_scaled(-1.0, &start, &mut direction);
        let end_slope = cx.inner(&self.here.loss_gradient, &direction) + penalty_slope(cx, &start, &direction, 1.0);
        if end_slope <= 0.5 * self.here.objective && self.here.objective.is_finite() {
            return;
        }
        let intercepts = &start[cx.problem.weight_count()..];
        self.there.margins.chunks_exact_mut(intercepts.len()).for_each(|margins| margins.copy_from_slice(intercepts));
        cx.problem.offsets.into_iter().for_each(|offsets| cx.add_scaled(1.0, offsets, &mut self.there.margins));
        self.there.point = start;
        std::mem::swap(&mut self.here, &mut self.there);
        let first = -self.passes.objective(cx, &self.here.point, &self.here.margins).min(end_slope);
        let slope = |length: f64| penalty_slope(cx, &self.here.point, &direction, length);
        let length = self.line(first, &slope).minimiser(cx, &self.passes, cx.problem.penalty.is_smooth());
        self.move_to(cx, length);
        std::mem::swap(&mut self.here, &mut self.there);
    }

    /// That from `here` through `there`.
    fn line<'l>(&'l self, change: f64, penalty_slope: &'l dyn Fn(f64) -> f64) -> Line<'l> {
        let (here, there) = (&self.here, &self.there);
        Line {
            margins: [&here.margins, &there.margins],
            objectives: [here.objective, there.objective],
            change,
            penalty_slope,
        }
    }

    /// Makes `there` the snapshot at `length` times the step. A quadratic's needs no pass at all.
    fn move_to(&mut self, cx: &Context, length: f64) {
        let (here, there) = (&self.here, &mut self.there);
        let sizes = |at: &Snapshot| [cx.inner(&at.point, &at.point).sqrt(), at.objective.sqrt()];
        let whole = sizes(there);
        interpolate(cx, &here.point, &mut there.point, length);
        if !cx.problem.loss.is_quadratic() {
            return there.evaluate(cx, &mut self.passes);
        }
        interpolate(cx, &here.margins, &mut there.margins, length);
        interpolate(cx, &here.loss_gradient, &mut there.loss_gradient, length);
        there.evaluate_margins(cx, &self.passes);
        // Each end brings its own rounding, which goes by its own weights and residuals.
        let beside =
            |[weights, residuals]: [f64; 2], [own, left]: [f64; 2]| (weights / own).max(residuals / left).max(1.0);
        let mixed = sizes(there);
        there.drift = (1.0 - length).abs() * here.drift * beside(sizes(here), mixed) + length * beside(whole, mixed);
    }
}

/// The minimiser along a step as some of the sketch's rows foresee it. Far from the optimum curvature
/// changes along a step, and this finds out before a pass is spent.
fn foreseen(cx: &Context, hessians: &RowHessians, here: &Snapshot, step: &Step, is_restrained: bool) -> f64 {
    const ROWS: usize = 768;
    /// The sample is trusted for the shape of the slope, and the model for its rise over this first stretch.
    const NEAR: f64 = 0.01;
    /// So few rows are not trusted to change the length by more than these.
    const LENGTHS: (f64, f64) = (0.25, 2.5);
    let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
    let stride = hessians.rows.len().div_ceil(ROWS).max(1);
    let (rows, factors): (Vec<u32>, Vec<f64>) = hessians.rows.iter().zip(&hessians.factors).step_by(stride).unzip();
    let mut moves = vec![0.0; rows.len() * k];
    problem.moves(isa, Rows::list(&rows), &step.direction, &mut moves);
    cx.meter.count(rows.len(), rows.len());
    let weighted: Vec<_> = moves
        .chunks_exact(k)
        .zip(&factors)
        .flat_map(|(moves, factor)| moves.iter().map(move |moved| stride as f64 * factor * moved))
        .collect();
    let targets: Vec<_> = rows.iter().map(|&row| problem.targets[row as usize]).collect();
    let start: Vec<_> = rows.iter().flat_map(|&row| &here.margins[row as usize * k..][..k]).copied().collect();
    let (mut margins, mut derivatives) = (start.clone(), vec![0.0; start.len()]);
    let mut sampled = |length: f64| {
        margins.copy_from_slice(&start);
        isa.add_scaled(length, &moves, &mut margins);
        problem.loss.derivatives(isa, &margins, &targets, &mut derivatives);
        cx.summed([isa.inner(&derivatives, &weighted)])[0] + penalty_slope(cx, &here.point, &step.direction, length)
    };
    let (at_zero, first) = (sampled(0.0), step.change);
    let rise = (sampled(NEAR) - at_zero) / NEAR;
    let length = if rise > 0.0 {
        root(|length| first - first * (sampled(length) - at_zero) / rise, first, LENGTHS.1).max(LENGTHS.0)
    } else {
        1.0
    };
    // Among many classes the best point on the line is far too confident of its mistakes, and the next steps
    // pay for that. So no class is to gain much more than it needs to outweigh all the others.
    let mean_gain = moves.chunks_exact(k).map(|moves| isa.largest_size(moves)).sum::<f64>() / rows.len().max(1) as f64;
    if is_restrained { length.min((4.0 + 2.0 * (k as f64).ln()) / mean_gain) } else { length }
}
