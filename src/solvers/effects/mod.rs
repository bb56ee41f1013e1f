//! Newton's method on a table of IDs. Each step solves the whole Hessian, with the ID column that has most values
//! eliminated exactly, so least squares takes one step, however weak the penalty.

pub(super) mod offer;

use crate::error::Result;
use crate::objective::{Assessment, Bend, Context, Need, Passes, Reached, Reduced, Snapshot};
use crate::runtime::{blocks, zeros};
use crate::solvers::damping::Damping;
use crate::solvers::method::Method;
use crate::solvers::search::{Line, interpolate, is_below_rounding, penalty_slope};
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// A step's system is solved until what it leaves would make these shares of the gap that is wanted: along the ridge,
/// and by r·z, which says less.
const LEFT_TO_RIDGE: f64 = 0.3;
const LEFT_BY_SIZE: f64 = 1e-5;
/// Or, unless the loss is quadratic, until r·z is at most this share of the step's gain.
const ROUGHEST: f64 = 1e-3;
/// A gain of this share of the objective leaves the Hessian as good as it was, and one of the second is rounding.
const SLIGHT_GAIN: f64 = 1e-7;
const ROUNDING: f64 = 1e-29;
/// Steps are Newton's at its best while each shrinks the rough gain by this.
const QUICK: f64 = 1e-3;
/// Under a log link, the first step takes a target of 0 for this share of their mean.
const FOR_ZERO: f64 = 0.1;

struct Effects<'a> {
    passes: Passes,
    here: Snapshot,
    damping: Damping,
    system: Option<Reduced<'a>>,
    /// Whether that system will do for the next step, as a quadratic's always does.
    is_current: bool,
    has_free: bool,
    /// The rough gain at the point before, and how many times its own the last gap was.
    rough_gain: f64,
    looseness: f64,
    last_gain: f64,
    failures: usize,
}

fn has_free(cx: &Context) -> bool {
    let penalty = cx.problem.penalty;
    penalty.plain_ridge().is_none() && (0..cx.problem.x.cols()).any(|col| penalty.ridge(col) == 0.0)
}

impl<'a> Effects<'a> {
    fn new(cx: &Context<'a>, point: Vec<f64>) -> Self {
        let (mut passes, mut here, damping) = (Passes::new(cx), Snapshot::new(cx, point), Damping::new(cx));
        here.evaluate(cx, &mut passes);
        let (looseness, last_gain) = (2.0, f64::INFINITY);
        Self {
            passes,
            here,
            damping,
            system: None,
            is_current: false,
            has_free: has_free(cx),
            rough_gain: f64::INFINITY,
            looseness,
            last_gain,
            failures: 0,
        }
    }

    fn pull(&self, cx: &Context, loss_gradient: &[f64]) -> Vec<f64> {
        let mut pull = zeros(self.here.point.len());
        cx.add_scaled(-1.0, loss_gradient, &mut pull);
        cx.add_ridge(-1.0, &self.here.point, &mut pull);
        pull
    }

    /// Each row's share times its curvature at these margins, or one number for all.
    fn weights(&self, cx: &Context, margins: &[f64], derivatives: &[f64]) -> Vec<f64> {
        let (problem, isa) = (&cx.problem, cx.isa);
        if let (Bend::Constant(curvature), None) = (problem.loss.bend(), problem.weights) {
            return vec![curvature * problem.share(0)];
        }
        let (mut weights, added) = (zeros(margins.len()), self.damping.along(1.0, 0.0));
        cx.team.update(&mut weights, &|rows, out| {
            for (rows, out) in blocks(rows, 256).zip(out.chunks_mut(256)) {
                let (margins, derivatives) = (&margins[rows.clone()], &derivatives[rows.clone()]);
                problem.loss.curvatures(isa, margins, problem.targets_of(rows.clone()), derivatives, out);
                for (share, out) in rows.map(|row| problem.share(row)).zip(out) {
                    *out = if share > 0.0 { share * (*out + added) } else { 0.0 };
                }
            }
        });
        weights
    }

    /// The weights and the gradient of a model that is expanded about each row's own best margin. From afar an
    /// exponential's own steps would overshoot on one side, and crawl on the other.
    fn about_targets(&mut self, cx: &Context) -> (Vec<f64>, Vec<f64>) {
        let (problem, targets) = (&cx.problem, cx.problem.targets);
        let least = FOR_ZERO * cx.isa.sum(targets) / targets.len() as f64;
        let best = cx
            .team
            .collect(targets.len(), |row| problem.loss.link(if targets[row] > 0.0 { targets[row] } else { least }));
        let (mut slopes, mut gradient) = (zeros(best.len()), zeros(self.here.point.len()));
        self.passes.derivatives(cx, &best, &mut slopes);
        let (weights, margins) = (self.weights(cx, &best, &slopes), &self.here.margins);
        cx.team.update(&mut slopes, &|rows, slopes| {
            let each = rows.zip(slopes).filter(|(row, _)| weights[*row] > 0.0);
            each.for_each(|(row, slope)| *slope += weights[row] / problem.share(row) * (margins[row] - best[row]));
        });
        self.passes.image(cx, &slopes, &mut gradient);
        (weights, gradient)
    }

    /// `None` if the Hessian is not finite.
    fn step(&mut self, cx: &Context<'a>) -> Option<Vec<f64>> {
        let (problem, penalty, objective) = (&cx.problem, cx.problem.penalty, self.here.objective);
        let is_afar = self.system.is_none() && problem.loss.bend() == Bend::Unbounded && cx.is_cold(&self.here.point);
        let (weights, gradient) = is_afar.then(|| self.about_targets(cx)).unzip();
        if !self.is_current || self.system.is_none() {
            let effort = self.system.take().map_or(0, |old| old.effort());
            let weights = weights.unwrap_or_else(|| self.weights(cx, &self.here.margins, &self.here.derivatives));
            let grouped = problem.design.grouped(cx.workers(), problem.intercept);
            self.system = Reduced::new(cx, grouped, weights, &|col| penalty.ridge(col), effort);
        }
        let target = if self.has_free { ROUNDING } else { cx.target };
        let is_met = |Reached { columns, residual, size, gained }: Reached| {
            let wanted = target * (objective - gained).max(1e-12 * objective);
            let to_ridge = |(&col, left): (&u32, &f64)| match penalty.ridge(col as usize) {
                0.0 => 0.0,
                ridge => 0.5 * left * left / ridge,
            };
            let is_rough = !problem.loss.is_quadratic()
                && size <= gained * (gained / objective).clamp(SLIGHT_GAIN * SLIGHT_GAIN, ROUGHEST);
            is_rough
                || size <= LEFT_BY_SIZE * wanted
                    && columns.iter().zip(residual).map(to_ridge).sum::<f64>() <= LEFT_TO_RIDGE * wanted
        };
        let pull = self.pull(cx, gradient.as_ref().unwrap_or(&self.here.loss_gradient));
        Some(self.system.as_mut()?.solve(cx, &pull, &is_met))
    }

    /// Returns the multiple of the step that was taken. `change` is the slope along it.
    fn take(&mut self, cx: &Context, step: &[f64], change: f64) -> f64 {
        let (from, objective, is_quadratic) =
            (cx.team.cloned(&self.here.point), self.here.objective, cx.problem.loss.is_quadratic());
        let before = if is_quadratic {
            Vec::new()
        } else {
            std::mem::replace(&mut self.here.margins, zeros(cx.problem.x.rows()))
        };
        cx.add_scaled(1.0, step, &mut self.here.point);
        self.here.evaluate(cx, &mut self.passes);
        let (after, slope) = (&self.here.margins, |length: f64| penalty_slope(cx, &from, step, length));
        let line = Line {
            margins: [&before, after],
            objectives: [objective, self.here.objective],
            change,
            penalty_slope: &slope,
        };
        let length = if is_quadratic { 1.0 } else { line.length(cx, &self.passes, None) };
        let problem = &cx.problem;
        let moved = |row: usize| problem.share(row) * (after[row] - before[row]).powi(2);
        self.damping.adapt(cx, (length, change, objective), || self.passes.sum(cx, &|rows| rows.map(moved).sum()));
        if length != 1.0 {
            interpolate(cx, &from, &mut self.here.point, length);
            self.here.evaluate(cx, &mut self.passes);
        }
        length
    }
}

impl<'a> Solver<'a> for Effects<'a> {
    /// Free weights make a gap dear, as θ must be balanced along them. Steps do that too, and more cheaply while they are
    /// quick. So the gap waits for them.
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        let objective = self.here.objective;
        if need == Need::Worthwhile && self.system.is_none() && cx.is_cold(&self.here.point) {
            return Some(Assessment::of(objective));
        }
        let Some(system) = self.system.as_ref().filter(|_| self.has_free && objective.is_finite()) else {
            return Some(self.here.assess(cx, &mut self.passes, need));
        };
        let gain = system.rough_gain(cx, &self.pull(cx, &self.here.loss_gradient));
        let is_quick = gain < QUICK * std::mem::replace(&mut self.rough_gain, gain);
        self.passes.expects_balance = gain <= ROUNDING * objective;
        if need == Need::Worthwhile
            && !self.passes.expects_balance
            && (is_quick || self.looseness * gain > cx.target * objective)
        {
            return Some(Assessment::of(objective));
        }
        let found = self.here.assess(cx, &mut self.passes, Need::Certain);
        self.looseness = (found.gap.unwrap_or(objective) / gain).min(10.0 * self.looseness).clamp(1.0, 1e3);
        Some(Assessment { estimate: Some(gain), ..found })
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        let Some(step) = self.step(cx) else { return Ok(Advance::Stalled) };
        let (change, objective) = (-cx.inner(&self.pull(cx, &self.here.loss_gradient), &step), self.here.objective);
        let length = if change < 0.0 { self.take(cx, &step, change) } else { 0.0 };
        let is_idle = is_below_rounding(change, objective) && -change > self.last_gain;
        self.failures = if length == 0.0 || is_idle { self.failures + 1 } else { 0 };
        self.last_gain = 0.5 * change.abs();
        self.is_current = cx.problem.loss.is_quadratic()
            || (length == 1.0 && !is_idle && self.last_gain < SLIGHT_GAIN * objective && !self.is_current);
        Ok(if self.failures < 3 { Advance::Moved } else { Advance::Stalled })
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        Description::of_steps(Method::NewtonCg, self.here.margins.len())
    }

    fn retarget(&mut self, cx: &Context<'a>) -> bool {
        self.here.objective = self.passes.objective(cx, &self.here.point, &self.here.margins);
        (self.has_free, self.rough_gain) = (has_free(cx), f64::INFINITY);
        (self.is_current, self.last_gain, self.failures) = (false, f64::INFINITY, 0);
        true
    }
}

impl<'a> Engine<'a> for Effects<'a> {
    fn error_estimate(&self) -> f64 {
        self.last_gain / self.here.objective
    }

    fn duals(&mut self, _: &Context<'a>) -> Option<Vec<f64>> {
        Some(self.here.derivatives.clone())
    }
}
