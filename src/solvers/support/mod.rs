//! Many rare labels, each fitted on its own few rows.
//!
//! In the units of LIBLINEAR a label minimises P = Σ Cᵢ·loss(yᵢ(xᵢ·w + c)) + ‖w‖²/2. It has few positive rows, and few of
//! the others come near its margin. A round solves a set of such rows, and then scans all rows for those that should join
//! it. One scan serves several labels. Under a [hinge] the rows outside the set have no loss, and under the [logistic] loss
//! they act together.
//!
//! No label's numbers depend on which others share its scans, so threads may take labels as they come.

mod finds;
mod hinge;
mod logistic;
mod rounds;

use std::cell::Cell;

use svrg_kernels::{Isa, Matrix};

use self::rounds::Bounds;
pub(crate) use self::rounds::Work;
use crate::objective::{Bend, Context, Loss};
use crate::solvers::costs::{Costs, newton_counts};
use crate::solvers::driver::Status;
use crate::solvers::method::Method;
use crate::solvers::solver::Description;

/// A label of sparse rows is given up after so many steps for each row, under a hinge and under the logistic loss, beyond
/// the last figure. Under the logistic loss it also is once this share of the rows is near, as the rest then hardly act as one.
const MOST_STEPS: (f64, f64, f64) = (1000.0, 100.0, 4e6);
const MOST_NEAR: f64 = 0.25;
/// The rows of a usual set, and those that each positive row adds. Where the sets have a larger mean share of all rows
/// than the last figure, bundles of outputs that read every row are faster.
const USUAL_SET: (f64, f64) = (2000.0, 15.0);
const MOST_SHARE: f64 = 0.08;
/// Under the logistic loss a set is read some hundred times, so rows longer than this count for more.
const SHORT_ROW: f64 = 30.0;
/// No formula foretells the sets of dense rows, so a typical label is tried, if the rows, the columns and the labels are so many.
const LEAST_FOR_TRIAL: (usize, usize, usize) = (2000, 64, 8);
/// Its set may hold this share of the rows, and its steps cost what Newton's method would. The other labels are given up
/// at the second figure times that.
const TRIAL_SHARE: f64 = 0.15;
const OF_NEWTON: f64 = 4.0;
/// A tighter gap would be lost in the rounding that a proof allows for.
const LEAST_TARGET: f64 = 1e-9;
/// So would any, if the columns were shifted by more than this many times the longest row.
const MOST_SHIFT: f64 = 100.0;
/// A longer row could overflow single precision.
const LONGEST: f64 = 1e15;

/// What all labels share.
pub(crate) struct Shared<'a> {
    x: Matrix<'a>,
    isa: Isa,
    weights: Option<&'a [f64]>,
    /// The C of a row of weight 1.
    cost: f64,
    l2: f64,
    is_squared: bool,
    has_intercept: bool,
    target: f64,
    seed: u64,
    /// Each row's square, and their mean.
    squares: &'a [f64],
    mean_square: f64,
    /// The most entries of a row, its greatest norm, and the length of what has been taken from each.
    longest: usize,
    largest: f64,
    shift: f64,
    bounds: Bounds,
    prepared: Prepared,
}

enum Prepared {
    Hinge(hinge::Packed),
    Logistic(logistic::Moments),
}

/// One output to fit.
pub(crate) struct Label {
    pub problem: usize,
    /// Its rows of any weight, in rising order.
    pub positives: Vec<u32>,
    /// Factors on the weights of the other rows, and of those.
    pub factors: [f64; 2],
    pub start: Option<Point>,
}

/// Weights with their columns, in no order, and the intercept.
#[derive(Default)]
pub(crate) struct Point {
    pub weights: Vec<(u32, f64)>,
    pub intercept: f64,
}

pub(crate) enum Outcome {
    /// It converged, or its own budget ran out. The last entry of the trace has the objective and the gap.
    Ended(Status, Point),
    /// Another engine would do better.
    GivenUp,
    Stopped,
}

/// The steps on single dense rows that cost as much as one label's fit by Newton's method, under the squared hinge.
fn steps_worth_newton(costs: &Costs) -> f64 {
    /// What a step costs in rows of a pass, and beyond that.
    const STEP: (f64, f64) = (2.0, 100.0);
    let (passes, sketches) = newton_counts(Bend::Jumping(2.0));
    (passes + sketches * costs.hessian_in_passes(1)) * costs.pass() / (STEP.0 * costs.row + STEP.1)
}

impl<'a> Shared<'a> {
    pub const LOSSES: [Loss; 3] = [Loss::Hinge, Loss::SquaredHinge, Loss::Logistic];

    /// Whether the engine may be the fastest for outputs with so many positive rows each. The context holds one.
    pub fn suits(cx: &Context, loss: Loss, positives: &[usize]) -> bool {
        let (problem, rows) = (&cx.problem, cx.problem.x.rows() as f64);
        let can = problem.penalty.plain_ridge().is_some_and(|ridge| ridge > 0.0)
            && problem.offsets.is_none()
            && cx.cluster.is_none()
            && cx.target >= LEAST_TARGET;
        if problem.x.is_dense() {
            let is_rare = 2.0 * positives.iter().sum::<usize>() as f64 <= TRIAL_SHARE * rows * positives.len() as f64;
            let (least_rows, least_cols, least_labels) = LEAST_FOR_TRIAL;
            let is_ample =
                problem.x.rows() >= least_rows && problem.x.cols() >= least_cols && positives.len() >= least_labels;
            return can && loss != Loss::Logistic && is_rare && is_ample;
        }
        let share = |&count: &usize| ((USUAL_SET.0 + USUAL_SET.1 * count as f64) / rows).min(1.0);
        let length =
            if loss == Loss::Logistic { (problem.x.nonzeros() as f64 / rows / SHORT_ROW).max(1.0) } else { 1.0 };
        can && length * positives.iter().map(share).sum::<f64>() <= MOST_SHARE * positives.len() as f64
    }

    /// `None` if the memory is short, or the values are not all within single precision. `weights` are the rows' own, and
    /// `shift` is the length of what has been taken from each row.
    pub fn new(cx: &Context<'a>, loss: Loss, weights: Option<&'a [f64]>, shift: f64) -> Option<Self> {
        let (by_rows, l2) = (cx.by_rows(), cx.problem.penalty.usual_ridge());
        let (problem, x) = (by_rows.problem, by_rows.problem.x);
        let squares = problem.design.square_norms(cx.workers());
        let (mean_square, largest) = (cx.isa.sum(squares) / x.rows() as f64, cx.isa.largest_size(squares).sqrt());
        if !(mean_square > 0.0 && largest < LONGEST && shift <= MOST_SHIFT * largest) {
            return None;
        }
        let (prepared, steps_a_row) = match loss {
            Loss::Logistic => (Prepared::Logistic(logistic::Moments::new(&by_rows, weights)), MOST_STEPS.1),
            _ => (Prepared::Hinge(hinge::Packed::new(&by_rows, weights)?), MOST_STEPS.0),
        };
        let steps = match x.is_dense() {
            true => OF_NEWTON * steps_worth_newton(&Costs::new(cx)),
            false => steps_a_row * x.rows() as f64 + MOST_STEPS.2,
        };
        Some(Self {
            x,
            isa: cx.isa,
            weights,
            cost: (l2 * problem.totals.weight).recip(),
            l2,
            is_squared: loss == Loss::SquaredHinge,
            has_intercept: problem.intercept,
            target: cx.target,
            seed: cx.seed,
            squares,
            mean_square,
            longest: (0..x.rows()).map(|row| x.row_len(row)).max().unwrap_or(0),
            largest,
            shift,
            bounds: Bounds {
                rows: if loss == Loss::Logistic { MOST_NEAR * x.rows() as f64 } else { f64::INFINITY },
                steps,
            },
            prepared,
        })
    }

    /// Whether a typical label bears that out, where it takes a trial.
    pub fn bears_out(&self, cx: &Context, typical: Label, work: Work) -> bool {
        let (label, mut holds) = (Cell::new(Some(typical)), true);
        let bounds = Bounds { rows: TRIAL_SHARE * self.x.rows() as f64, steps: self.bounds.steps / OF_NEWTON };
        if self.x.is_dense() {
            self.fit_within(bounds, cx, Work { next: &|| label.take(), ..work }, &mut |_, outcome, _| {
                holds = !matches!(outcome, Outcome::GivenUp);
            });
        }
        holds
    }

    /// Fits labels on the context's thread until there are no more.
    pub fn fit_each(&self, cx: &Context, work: Work, done: rounds::Done) {
        self.fit_within(self.bounds, cx, work, done)
    }

    fn fit_within(&self, bounds: Bounds, cx: &Context, work: Work, done: rounds::Done) {
        match &self.prepared {
            Prepared::Hinge(packed) => rounds::run(self, hinge::Hinge::new(self, packed), bounds, work, done),
            Prepared::Logistic(moments) => {
                rounds::run(self, logistic::Logistic::new(self, moments, cx), bounds, work, done)
            }
        }
    }

    /// What a thread needs, as long as its labels' sets are small.
    pub fn bytes_a_thread(&self) -> u128 {
        let per_column = match self.prepared {
            Prepared::Hinge(_) => hinge::BYTES_A_COLUMN,
            Prepared::Logistic(_) => logistic::BYTES_A_COLUMN,
        };
        per_column as u128 * self.x.cols() as u128 + 16 * self.x.rows() as u128
    }

    pub fn describe(&self) -> Description {
        let is_dual = matches!(self.prepared, Prepared::Hinge(_));
        Description::of_engine(if is_dual { Method::Sdca } else { Method::NewtonCg }, 1)
    }

    fn cost_of(&self, label: &Label, row: u32, is_positive: bool) -> f64 {
        self.cost * label.factors[usize::from(is_positive)] * self.weights.map_or(1.0, |all| all[row as usize])
    }

    /// A bound on the terms of any margin, for weights of this norm, and what rounding may add to their sum.
    fn sizes_and_blur(&self, norm: f64, intercept: f64) -> (f64, f64) {
        let sizes = (self.largest + self.shift) * norm + intercept.abs() + 1.0;
        (sizes, f64::EPSILON * (self.longest + 2) as f64 * sizes)
    }
}
