//! The quadratic model that a sketch and the penalty make, and the step that minimises it.

use super::Metric;
use super::by_class::ByClass;
use super::curvature::{Occasion, Sketch};
use super::secants::{Secant, Secants};
use crate::objective::{Context, ListedPass, RowHessians, Stop, conjugate_gradients};
use crate::runtime::{Factor, zeros};
use crate::solvers::costs::Costs;
use crate::solvers::quadratic::{Blocks, ExplicitModel, Goal, System, Usage, minimise};

/// Steps of conjugate gradients under a preconditioner that is never improved.
pub(super) const MAX_STEPS: usize = 400;

enum Form {
    /// A factor of the sketch, and what the steps since have taught.
    Factored(Factor, Secants),
    /// Under kinks or bounds: the sketch itself, and a copy that has learnt from the steps since.
    Explicit(Box<ExplicitModel>, Option<Box<ExplicitModel>>),
    /// Conjugate gradients for one output.
    System(Box<System>),
    /// Conjugate gradients for coupled outputs, under the inverse of a diagonal that they share.
    Diagonal(Vec<f64>),
    /// The same under the preconditioner in `by_class`.
    ByClass,
}

#[derive(Default)]
pub(super) struct Model {
    form: Option<Form>,
    /// The ridge and the damping of each column. It is infinite for an intercept that is not fitted.
    diagonal: Vec<f64>,
    /// What outlives a sketch: the work that conjugate gradients turned out to need, and a dear preconditioner.
    pub effort: f64,
    by_class: Option<ByClass>,
    pass: ListedPass,
}

/// `sign` times the gradient of the smooth part of the objective.
pub(super) fn gradient(cx: &Context, point: &[f64], loss_gradient: &[f64], sign: f64) -> Vec<f64> {
    let mut gradient = zeros(point.len());
    cx.add_scaled(sign, loss_gradient, &mut gradient);
    cx.add_ridge(sign, point, &mut gradient);
    gradient
}

impl Model {
    pub fn is_ready(&self) -> bool {
        self.form.is_some()
    }

    pub fn factor(&self) -> Option<&Factor> {
        if let Some(Form::Factored(factor, _)) = &self.form { Some(factor) } else { None }
    }

    pub fn latest_effort(&self) -> f64 {
        if let Some(Form::System(system)) = &self.form { system.effort } else { self.effort }
    }

    pub fn forget(&mut self) {
        (self.effort, self.form) = (self.latest_effort(), None);
    }

    /// Only an explicit model keeps the penalty apart from the sketch. What it learnt last, from steps near rounding,
    /// is noise.
    pub fn retarget(&mut self) {
        match &mut self.form {
            Some(Form::Explicit(_, learned)) => *learned = None,
            _ => self.forget(),
        }
    }

    /// It is not ready afterwards if an entry is not finite.
    pub fn build(&mut self, cx: &Context, (metric, costs): (Metric, Costs), sketch: &Sketch, occasion: &Occasion) {
        let (problem, cols, hessians) = (&cx.problem, cx.problem.x.cols(), &sketch.hessians);
        let whole = |col: usize| {
            if col < cols || problem.intercept {
                problem.penalty.ridge(col) + (occasion.damping)(col)
            } else {
                f64::INFINITY
            }
        };
        self.forget();
        self.diagonal = (0..=cols).map(whole).collect();
        let (diagonal, classes) = (&self.diagonal, if metric == Metric::Whole { problem.outputs } else { 1 });
        self.form = match metric {
            _ if !problem.penalty.is_smooth() => {
                let own = |at: usize| sketch.entries[at * problem.point_len() + at];
                let extra = |at: usize| (occasion.damping)(at / classes) + Factor::jitter(sketch.precision) * own(at);
                let is_finite = (0..problem.point_len()).all(|at| own(at).is_finite());
                is_finite.then(|| {
                    Form::Explicit(Box::new(ExplicitModel::new(costs, cx.team.cloned(&sketch.entries), extra)), None)
                })
            }
            Metric::Whole | Metric::Shared => Factor::new(
                cx.workers(),
                cx.team.cloned(&sketch.entries),
                |at| diagonal[at / classes],
                sketch.precision,
            )
            .map(|factor| Form::Factored(factor, Secants::default())),
            Metric::Iterative if problem.outputs == 1 => {
                let weights = hessians.weights(cx);
                let curved = cx.team.filter(weights.len(), |at| weights[at] > 1e-200);
                System::new(
                    cx,
                    costs,
                    (cx.team.pick(&hessians.rows, &curved), cx.team.pick(&weights, &curved)),
                    diagonal.clone(),
                    (self.effort, Usage::Rough),
                )
                .map(|system| Form::System(Box::new(system)))
            }
            Metric::Iterative => {
                let inverse =
                    |(entry, own): (f64, &f64)| if entry + own > 1e-290 { (entry + own).recip() } else { 0.0 };
                Some(Form::Diagonal(
                    RowHessians::diagonal(cx, &hessians.rows, &hessians.weights(cx))
                        .into_iter()
                        .zip(diagonal)
                        .map(inverse)
                        .collect(),
                ))
            }
            Metric::ByClass => {
                self.by_class = ByClass::renewed(self.by_class.take(), cx, &costs, (hessians, diagonal), occasion);
                self.by_class.as_ref().map(|_| Form::ByClass)
            }
        };
    }

    /// The step from a point with this loss gradient, to within the goal. Without `learned`, the model is the bare sketch.
    pub fn step(
        &mut self,
        cx: &Context,
        sketch: Option<&Sketch>,
        (point, slope): (&[f64], &[f64]),
        learned: bool,
        goal: Goal,
    ) -> Vec<f64> {
        let (pull, k) = (|| gradient(cx, point, slope, -1.0), cx.problem.outputs);
        let mut step = match (&mut self.form, sketch) {
            (Some(Form::Explicit(sketched, taught)), _) => {
                let (model, mut x) = (taught.as_mut().filter(|_| learned).unwrap_or(sketched), point.to_vec());
                model.restart(slope);
                minimise(cx, model.as_mut(), &Blocks::of_point(cx), &mut x, (0.1 * goal.share, f64::INFINITY));
                cx.add_scaled(-1.0, point, &mut x);
                x
            }
            (Some(Form::Factored(factor, secants)), _) => {
                let mut step = pull();
                if learned {
                    secants.solve(cx, factor, &mut step)
                } else {
                    factor.solve(cx.isa, &mut step)
                }
                step
            }
            (Some(Form::System(system)), _) => {
                system.solve(cx, &pull(), None, goal).map_or_else(|| zeros(point.len()), |found| found.step)
            }
            (Some(Form::Diagonal(inverses)), Some(Sketch { hessians, .. })) => {
                let (pass, diagonal, mut step) = (&mut self.pass, &self.diagonal, zeros(point.len()));
                let times = |vector: &[f64], out: &mut [f64]| {
                    hessians.times(cx, pass, vector, out);
                    add_diagonal(cx, diagonal, vector, out);
                };
                let precondition = |vector: &mut [f64]| {
                    cx.team.update(vector, &|range, vector| {
                        range.zip(vector).for_each(|(at, value)| *value *= inverses[at / k])
                    })
                };
                conjugate_gradients(
                    cx,
                    times,
                    precondition,
                    (&mut step, pull()),
                    Stop {
                        share: goal.share,
                        is_met: &|residual, _, _| leaves_within(cx, residual, goal),
                        max_steps: MAX_STEPS,
                    },
                );
                step
            }
            (Some(Form::ByClass), Some(Sketch { hessians, .. })) => self.by_class.as_ref().map_or_else(
                || zeros(point.len()),
                |by_class| by_class.solve(cx, (hessians, &self.diagonal), pull(), goal),
            ),
            _ => zeros(point.len()),
        };
        if !cx.problem.intercept {
            step[cx.problem.weight_count()..].fill(0.0);
        }
        step
    }

    pub fn learn(&mut self, cx: &Context, step: Vec<f64>, mut change: Vec<f64>) {
        match &mut self.form {
            Some(Form::Factored(factor, secants)) => {
                cx.add_ridge(1.0, &step, &mut change);
                secants.push(cx, factor, Secant { curvature: cx.inner(&step, &change), step, change });
            }
            Some(Form::Explicit(sketched, learned)) => {
                learned.get_or_insert_with(|| sketched.clone()).learn(cx.isa, &step, &change)
            }
            _ => {}
        }
    }
}

/// Whether the duality gap that a residual leaves under the ridge is within the goal's.
pub(super) fn leaves_within(cx: &Context, residual: &[f64], goal: Goal) -> bool {
    let weights = &residual[..cx.problem.weight_count()];
    goal.gap > 0.0
        && cx.problem.penalty.plain_ridge().is_some_and(|l2| cx.inner(weights, weights) <= 2.0 * l2 * goal.gap)
}

/// `out` += diagonal ∘ vector, where the diagonal has one entry a column, and the vector is 0 wherever that is infinite.
pub(super) fn add_diagonal(cx: &Context, diagonal: &[f64], vector: &[f64], out: &mut [f64]) {
    let k = cx.problem.outputs;
    for ((out, vector), entry) in out.chunks_exact_mut(k).zip(vector.chunks_exact(k)).zip(diagonal) {
        out.iter_mut().zip(vector).for_each(|(out, value)| *out += value * entry.min(f64::MAX));
    }
}
