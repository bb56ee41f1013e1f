//! The sketch of the Hessian behind each step, and when to draw it anew.

use svrg_kernels::{Precision, Rows};

use super::importance::{Importance, Repeats};
use super::model::Model;
use super::{Metric, Recipe};
use crate::design::spread;
use crate::objective::{Context, Passes, RowHessians};
use crate::solvers::costs::Costs;
use crate::solvers::damping::drift;

/// Rows whose curvature is watched for drift.
const WATCHED_ROWS: usize = 512;
/// A sketch that cost one pass is kept until this share of the curvature has moved, and a dearer one
/// longer, by the root of its cost, up to the second share.
const TOLERATED_DRIFT: f64 = 0.2;
const MOST_DRIFT: f64 = 0.5;
/// After this much drift the next sketch will soon be out of date too, so a dear one takes fewer rows.
const EARLY_DRIFT: f64 = 0.7;
const EARLY_SHARE: f64 = 0.6;
const DEAR_PASSES: f64 = 3.0;
/// Conjugate gradients see this many rows for each column, and this share of all rows, at least.
const ITERATIVE_ROWS_PER_COLUMN: f64 = 20.0;
const ITERATIVE_SHARE: f64 = 0.25;
/// A sketch is slow if its steps shrink by less than this, and is then replaced by one so many times as large.
const SLOW_RATE: f64 = 0.3;
const ENLARGEMENT: f64 = 3.0;

pub(super) struct Sketch {
    pub hessians: RowHessians,
    /// The lower triangle of its matrix, if it has one.
    pub entries: Vec<f64>,
    pub precision: Precision,
    watched: Vec<f64>,
}

pub(super) struct Curvature {
    metric: Metric,
    costs: Costs,
    pub sketch: Option<Sketch>,
    pub model: Model,
    /// The rows of the next sketch.
    pub rows: f64,
    precision: Precision,
    /// The first decrement under this model, and the steps since.
    first_decrement: f64,
    age: usize,
    /// The cost of the last sketch, in passes.
    cost: f64,
}

/// What the engine knows when it asks for a model.
pub(super) struct Occasion<'o> {
    pub importance: Importance<'o>,
    /// The passes that each further step under the old sketch is thought to waste.
    pub suspicion: f64,
    /// What is added to the diagonal for each column.
    pub damping: &'o dyn Fn(usize) -> f64,
    /// The last decrement as a share of the objective.
    pub distance: f64,
    pub seed: u64,
}

impl Curvature {
    pub fn new(Recipe { metric, .. }: Recipe, costs: Costs) -> Self {
        let (rows, cost) = match metric {
            Metric::Whole => (costs.sketch_rows(costs.outputs), costs.hessian_in_passes(costs.outputs)),
            Metric::Shared => (costs.sketch_rows(1), costs.hessian_in_passes(1)),
            Metric::Iterative | Metric::ByClass => (
                (ITERATIVE_ROWS_PER_COLUMN * (costs.cols * costs.outputs) as f64).max(ITERATIVE_SHARE * costs.rows),
                1.0,
            ),
        };
        Self {
            metric,
            costs,
            sketch: None,
            model: Model::default(),
            rows,
            precision: costs.precision(),
            first_decrement: 0.0,
            age: 0,
            cost,
        }
    }

    pub fn all_rows(&self) -> usize {
        self.costs.rows as usize
    }

    pub fn takes_every_row(&self) -> bool {
        self.rows >= self.costs.rows
    }

    /// Sketches anew if the old sketch is under suspicion and cheap, or has drifted. Returns whether the model changed.
    pub fn refresh(&mut self, cx: &Context, passes: &Passes, occasion: &Occasion) -> bool {
        let watched = watch(cx, occasion.importance);
        let drift = self.sketch.as_ref().map_or(f64::INFINITY, |old| drift(cx, &old.watched, &watched));
        let is_stale = match self.metric.is_iterative() {
            true => drift > 0.0 || !cx.problem.loss.is_quadratic(),
            false => drift > (TOLERATED_DRIFT * self.cost.sqrt()).min(MOST_DRIFT),
        };
        if is_stale || occasion.suspicion * (self.age + 1) as f64 > self.cost {
            let is_early = drift > EARLY_DRIFT
                && self.cost > DEAR_PASSES
                && self.costs.is_dense
                && !cx.problem.loss.is_quadratic();
            let rows = if is_early && !self.takes_every_row() { EARLY_SHARE * self.rows } else { self.rows };
            self.draw(cx, passes, occasion, rows, watched);
        } else if self.model.is_ready() {
            return false;
        }
        self.sketch.iter().for_each(|sketch| self.model.build(cx, (self.metric, self.costs), sketch, occasion));
        if !self.model.is_ready() && self.precision == Precision::Single {
            (self.precision, self.sketch) = (Precision::Double, None);
            return self.refresh(cx, passes, occasion);
        }
        self.age = 0;
        true
    }

    fn draw(&mut self, cx: &Context, passes: &Passes, occasion: &Occasion, rows: f64, watched: Vec<f64>) {
        /// Far from the optimum, a row that is confidently wrong has no curvature, but gains some as soon as it
        /// moves. So many classes take their curvatures at derivatives that are shrunk by up to this share.
        const MOST_HEDGE: f64 = 0.3;
        let (here, precision) = (occasion.importance.here, self.precision);
        self.sketch = None;
        self.model.forget();
        let sample = occasion.importance.sample(cx, passes, rows, Repeats::Never, occasion.seed).weighted(cx);
        let hedge = if self.metric == Metric::ByClass && occasion.distance.is_finite() {
            occasion.distance.clamp(0.0, MOST_HEDGE)
        } else {
            0.0
        };
        let hessians = RowHessians::new(cx, sample, (&here.margins, &here.derivatives), 1.0 - hedge);
        let entries = match self.metric {
            Metric::Whole => hessians.matrix(cx, (&cx.problem.x, Rows::list(&hessians.rows)), precision),
            Metric::Shared => hessians.shared_matrix(cx, precision),
            Metric::Iterative | Metric::ByClass => Vec::new(),
        };
        if !self.metric.is_iterative() {
            let classes = if self.metric == Metric::Whole { self.costs.outputs } else { 1 };
            let work = self.costs.hessian(classes, cx.summed([hessians.rows.len() as f64])[0]);
            cx.meter.charge(work);
            self.cost = 0.25 + work / self.costs.pass();
        }
        self.sketch = Some(Sketch { hessians, entries, precision, watched });
    }

    /// Learns from a step, which was predicted to gain `decrement`, and the change of the loss's gradient along it.
    pub fn learn(&mut self, cx: &Context, step: Vec<f64>, change: Vec<f64>, decrement: f64) {
        if self.age == 0 {
            self.first_decrement = decrement;
        }
        self.age += 1;
        let is_slow = self.age as f64 > 3.0 + 1.5 * self.cost
            && decrement > self.first_decrement * SLOW_RATE.powi(self.age as i32);
        let is_exact = cx.problem.loss.is_quadratic() && self.takes_every_row() && self.precision == Precision::Double;
        if is_slow && self.metric == Metric::Whole && !is_exact {
            if self.takes_every_row() || self.rows > 2.0 * self.costs.sketch_rows(self.costs.outputs) || self.cost < 2.0
            {
                self.precision = Precision::Double;
            }
            (self.rows, self.sketch) = (ENLARGEMENT * self.rows, None);
            return self.model.forget();
        }
        self.model.learn(cx, step, change);
    }

    /// After a step that failed, the next sketch is larger and in full precision.
    pub fn distrust(&mut self) {
        (self.precision, self.rows, self.sketch) = (Precision::Double, ENLARGEMENT * self.rows, None);
        self.model.forget();
    }

    /// The penalty has changed, and the sketch has not.
    pub fn retarget(&mut self) {
        self.age = 0;
        self.model.retarget();
    }
}

/// The weighted curvature of some fixed rows.
fn watch(cx: &Context, importance: Importance) -> Vec<f64> {
    let of_row = |row: usize| {
        let mut curvature = [0.0];
        importance.curvatures(&cx.problem, cx.isa, row..row + 1, &mut curvature);
        if cx.problem.share(row) > 0.0 { curvature[0] * cx.problem.share(row) } else { 0.0 }
    };
    spread(cx.problem.x.rows(), WATCHED_ROWS, 3).map(of_row).collect()
}
