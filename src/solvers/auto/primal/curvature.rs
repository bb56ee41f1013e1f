//! The quadratic model behind each step, and when to form it anew.

use svrg_kernels::{Precision, zeros};

use super::conjugate::System;
use super::importance::{Importance, Repeats};
use super::lasso::Quadratic;
use super::listed::ListedPass;
use super::metric::{Factor, Metric};
use super::secants::{Secant, Secants};
use super::sketch::Sketch;
use super::{Design, Shape};
use crate::objective::{Context, Passes};
use crate::solvers::auto::costs::{Costs, spread};

/// Rows whose curvature is watched for drift.
const WATCHED_ROWS: usize = 512;

enum Model {
    /// With what is added to the diagonal for each column.
    Smooth { metric: Metric, secants: Secants, ridge: Vec<f64> },
    /// The sketch itself, and a copy that has learnt from the steps since.
    Lasso { sketched: Quadratic, learned: Option<Quadratic> },
}

/// What carries over to another penalty.
pub(super) struct Sketched {
    shape: Shape,
    pub sketch: Sketch,
    /// The lower triangle of its matrix, or its diagonal.
    entries: Vec<f64>,
    watched: Vec<f64>,
    precision: Precision,
}

pub(super) struct Curvature {
    design: Design,
    costs: Costs,
    pub sketched: Option<Sketched>,
    model: Option<Model>,
    rows: f64,
    precision: Precision,
    /// The first decrement under this model, and the steps since.
    first_decrement: f64,
    age: usize,
    /// The cost of the last sketch, in passes.
    cost: f64,
}

impl Curvature {
    pub fn new(design: Design, costs: Costs, remembered: Option<Sketched>) -> Self {
        let rows = match design.shape {
            Shape::Exact => costs.sketch_rows(costs.outputs),
            Shape::Shared => costs.sketch_rows(1),
            _ => (20.0 * costs.cols as f64).max(costs.rows / 4.0),
        };
        let (rows, sketched) = (rows, remembered.filter(|kept| kept.shape == design.shape));
        let cost = if design.shape == Shape::Diagonal {
            1.0
        } else {
            costs.hessian(design.classes(&costs), rows) / costs.pass()
        };
        Self {
            design,
            costs,
            sketched,
            model: None,
            rows,
            precision: costs.precision(),
            first_decrement: 0.0,
            age: 0,
            cost,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.model.is_some()
    }

    pub fn all_rows(&self) -> usize {
        self.costs.rows as usize
    }

    pub fn takes_every_row(&self) -> bool {
        self.rows >= self.costs.rows
    }

    pub fn metric(&self) -> Option<&Metric> {
        match &self.model {
            Some(Model::Smooth { metric, .. }) => Some(metric),
            _ => None,
        }
    }

    /// Sketches anew if the model is `suspect` and cheap, has drifted or has been slow. Returns
    /// whether the model changed. `damping(col)` is added to its diagonal.
    pub fn refresh(
        &mut self,
        cx: &Context,
        passes: &Passes,
        importance: Importance,
        suspect: f64,
        damping: &dyn Fn(usize) -> f64,
        seed: u64,
    ) -> bool {
        let watched = watch(cx, importance);
        let drift = self.sketched.as_ref().map_or(f64::INFINITY, |old| drift(cx, &old.watched, &watched));
        let tolerated = (0.2 * self.cost.sqrt()).min(0.5);
        if drift > tolerated
            || suspect * (self.age + 1) as f64 > self.cost
            || (self.design.is_iterative() && drift > 0.0)
        {
            // The first sketch of a loss whose curvature moves will soon be out of date.
            let is_early = drift > 0.7
                && self.cost > 3.0
                && self.costs.is_dense
                && cx.problem.loss != crate::objective::Loss::Squared;
            let rows = if is_early && !self.takes_every_row() { 0.6 * self.rows } else { self.rows };
            let sample = importance.sample(cx, passes, rows, Repeats::Never, seed);
            self.sketch(cx, Sketch::new(cx, sample, importance.smoothing, importance.here), watched);
        } else if self.model.is_some() {
            return false;
        }
        self.model = self.factor(cx, damping);
        if self.model.is_none() && self.precision == Precision::Single {
            (self.precision, self.sketched) = (Precision::Double, None);
            return self.refresh(cx, passes, importance, suspect, damping, seed);
        }
        self.age = 0;
        true
    }

    fn sketch(&mut self, cx: &Context, sketch: Sketch, watched: Vec<f64>) {
        let (shape, precision, classes) = (self.design.shape, self.precision, self.design.classes(&self.costs));
        (self.model, self.sketched) = (None, None);
        let entries = match shape {
            Shape::Diagonal => sketch.diagonal(cx),
            _ if classes > 1 => sketch.coupled_gram(cx, precision),
            _ => sketch.gram(cx, self.costs.gram_row(1), precision),
        };
        if shape != Shape::Diagonal {
            let [rows] = cx.summed([sketch.rows.len() as f64]);
            self.cost = 0.25 + self.costs.hessian(classes, rows) / self.costs.pass();
        }
        self.sketched = Some(Sketched { shape, sketch, entries, watched, precision });
    }

    fn factor(&self, cx: &Context, damping: &dyn Fn(usize) -> f64) -> Option<Model> {
        let (problem, sketched, classes) = (&cx.problem, self.sketched.as_ref()?, self.design.classes(&self.costs));
        let cols = problem.x.cols();
        // An intercept that is not fitted is held at 0 by a curvature beyond all others.
        let of_intercept = if problem.intercept { damping(cols) } else { 1e280 };
        if problem.penalty.l1 > 0.0 {
            let order = (cols + 1) * classes;
            let jitter = if sketched.precision == Precision::Single { 1e-6 } else { 1e-13 };
            let extra = |j: usize| {
                let own = if j / classes < cols { damping(j / classes) } else { of_intercept };
                own + jitter * sketched.entries[j * order + j]
            };
            let sketched = Quadratic::new(sketched.entries.clone(), problem.weight_count(), extra);
            return (0..order)
                .all(|j| sketched.diagonal(j).is_finite())
                .then_some(Model::Lasso { sketched, learned: None });
        }
        let ridge: Vec<_> = (0..cols).map(|col| problem.penalty.l2 + damping(col)).chain([of_intercept]).collect();
        let metric = match sketched.shape {
            Shape::Diagonal => {
                let inverse =
                    |(entry, ridge): (&f64, &f64)| if entry + ridge > 1e-290 { (entry + ridge).recip() } else { 0.0 };
                Metric::Diagonal(sketched.entries.iter().zip(&ridge).map(inverse).collect())
            }
            _ => Metric::Factored(Factor::new(&sketched.entries, |j| ridge[j / classes], sketched.precision)?),
        };
        Some(Model::Smooth { metric, secants: Secants::default(), ridge })
    }

    /// The step that minimises the model, from a point with this loss gradient. Without `learned`,
    /// the model is the bare sketch.
    pub fn step(
        &self,
        cx: &Context,
        pass: &mut ListedPass,
        (point, slope): (&[f64], &[f64]),
        learned: bool,
        accuracy: f64,
    ) -> Vec<f64> {
        let mut step = match (&self.model, &self.sketched) {
            (Some(Model::Lasso { sketched, learned: taught }), _) => {
                let mut x = point.to_vec();
                taught.as_ref().filter(|_| learned).unwrap_or(sketched).minimise(cx, &mut x, slope, 0.1 * accuracy);
                cx.add_scaled(-1.0, point, &mut x);
                x
            }
            (Some(Model::Smooth { metric, ridge, .. }), Some(Sketched { sketch, .. }))
                if self.design.is_iterative() =>
            {
                System { sketch, metric, ridge }.solve(cx, pass, &gradient(cx, point, slope, 1.0), accuracy)
            }
            (Some(Model::Smooth { metric, secants, .. }), _) => {
                let mut step = gradient(cx, point, slope, -1.0);
                if learned {
                    secants.solve(cx, metric, &mut step)
                } else {
                    metric.solve(cx, &mut step)
                }
                step
            }
            (None, _) => zeros(point.len()),
        };
        if !cx.problem.intercept {
            step[cx.problem.weight_count()..].fill(0.0);
        }
        step
    }

    /// Learns from a step, which was predicted to gain `decrement`, and the change of the loss's
    /// gradient along it.
    pub fn learn(&mut self, cx: &Context, step: Vec<f64>, mut change: Vec<f64>, decrement: f64) {
        if self.age == 0 {
            self.first_decrement = decrement;
        }
        self.age += 1;
        let is_slow =
            self.age as f64 > 3.0 + 1.5 * self.cost && decrement > self.first_decrement * 0.3f64.powi(self.age as i32);
        if is_slow
            && self.design.shape == Shape::Exact
            && !(self.takes_every_row() && self.precision == Precision::Double)
        {
            if self.takes_every_row() || self.rows > 2.0 * self.costs.sketch_rows(self.costs.outputs) || self.cost < 2.0
            {
                self.precision = Precision::Double;
            }
            (self.rows, self.sketched) = (3.0 * self.rows, None);
            return;
        }
        if matches!(self.model, Some(Model::Smooth { .. })) {
            let weights = ..cx.problem.weight_count();
            cx.add_scaled(cx.problem.penalty.l2, &step[weights], &mut change[weights]);
        }
        let secant = Secant { curvature: cx.inner(&step, &change), step, change };
        match &mut self.model {
            Some(Model::Smooth { metric, secants, .. }) if !self.design.is_iterative() => {
                secants.push(cx, metric, secant)
            }
            Some(Model::Lasso { sketched, learned }) => {
                learned.get_or_insert_with(|| sketched.clone()).learn(cx.isa, &secant)
            }
            _ => {}
        }
    }

    /// The next model will be of the loss as it then is, in full precision if `exactly`.
    pub fn discard(&mut self, exactly: bool) {
        if exactly {
            (self.precision, self.rows) = (Precision::Double, 4.0 * self.rows);
        }
        (self.model, self.sketched) = (None, None);
    }
}

/// `sign` times the gradient of the smooth part of the objective.
pub(super) fn gradient(cx: &Context, point: &[f64], loss_gradient: &[f64], sign: f64) -> Vec<f64> {
    let (mut gradient, weights) = (zeros(point.len()), ..cx.problem.weight_count());
    cx.add_scaled(sign, loss_gradient, &mut gradient);
    cx.add_scaled(sign * cx.problem.penalty.l2, &point[weights], &mut gradient[weights]);
    gradient
}

/// The weighted curvature of some fixed rows.
fn watch(cx: &Context, importance: Importance) -> Vec<f64> {
    let (problem, k) = (&cx.problem, cx.problem.outputs);
    let rows = spread(problem.x.rows(), WATCHED_ROWS, 3);
    let derivatives: Vec<_> =
        rows.clone().flat_map(|row| &importance.here.derivatives[row * k..][..k]).copied().collect();
    let mut curvatures = vec![0.0; rows.len()];
    importance.smoothing.curvatures(cx.isa, &derivatives, &mut curvatures);
    curvatures.iter_mut().zip(rows).for_each(|(curvature, row)| *curvature *= problem.share(row));
    curvatures
}

/// How much of the curvature has moved, from 0 to 1.
fn drift(cx: &Context, old: &[f64], new: &[f64]) -> f64 {
    let sums =
        old.iter().zip(new).fold([0.0; 2], |[moved, all], (old, new)| [moved + (old - new).abs(), all + old.max(*new)]);
    let [moved, all] = cx.summed(sums);
    if all > 0.0 { moved / all } else { 1.0 }
}
