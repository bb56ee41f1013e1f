//! What a fit returns.

use crate::model::Weights;
use crate::objective::Loss;
use crate::solvers::{Epoch, Status};

/// The weights and the intercept of each output: one output for regression and for two classes,
/// where a positive score means class 1, and otherwise one a class, a target or a label.
///
/// `W` holds one output's weights. Within the library it is sparse where most of them are 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Coefficients<W = Vec<f64>> {
    /// One list an output, with one weight a column.
    pub weights: Vec<W>,
    /// One an output.
    pub intercepts: Vec<f64>,
}

impl Default for Coefficients {
    fn default() -> Self {
        Self { weights: Vec::new(), intercepts: Vec::new() }
    }
}

/// Where the seconds of a fit went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// Checking the data, estimating constants and allocating.
    pub setup: f64,
    /// Whole passes: snapshots and certificates.
    pub snapshots: f64,
    /// Everything else: inner loops and preconditioners.
    pub inner: f64,
}

/// The rows behind some standard errors.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Sample {
    /// Those that count: no singleton, and none that is separated.
    pub rows: usize,
    /// How many clusters they have, each way.
    pub clusters: Vec<usize>,
    /// The degrees of freedom of Student's t, where tests go by that and not by the normal distribution.
    pub freedom: Option<usize>,
}

/// How a fit went. Over several separate outputs, objectives and counts are summed, and
/// the gap is the largest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The loss fitted.
    pub loss: Loss,
    /// λ₂.
    pub l2: f64,
    /// λ₁.
    pub l1: f64,
    /// The objective F at the weights returned. It is NaN if a fit of many outputs was stopped with some at a warm start.
    pub objective: f64,
    /// A proven bound on (F − F*)/F. Every fit has one.
    pub gap: Option<f64>,
    /// The same for each separate output, in their order. It has one entry if the outputs are fitted as one.
    pub gaps: Vec<f64>,
    /// Always `None`, as every fit has a gap.
    pub estimated_error: Option<f64>,
    /// The method that really ran: for `auto`, the engine that it ended with.
    pub method: &'static str,
    /// The rows in one step.
    pub batch: usize,
    /// The steps in one loop, where the method has a fixed number.
    pub loop_length: Option<usize>,
    /// The step size, where the method has a fixed one.
    pub step: Option<f64>,
    /// Where the batch came from, if the method preconditions large ones.
    pub sizing: Option<crate::solvers::Sizing>,
    /// The threads that the fit could use.
    pub threads: usize,
    /// Those of them that shared a step of an inner loop, if that may be fewer.
    #[doc(hidden)]
    pub step_threads: Option<usize>,
    /// The tier of kernels: `portable`, `avx2` or `avx512`.
    pub isa: &'static str,
    /// The rows of the data.
    pub rows: usize,
    /// Its stored entries.
    pub nonzeros: usize,
    /// Epochs: the most that any one problem took.
    pub epochs: usize,
    /// Gradients divided by rows.
    pub passes: f64,
    /// Rows evaluated.
    pub gradients: u64,
    /// Seconds for the whole fit, set-up included.
    pub seconds: f64,
    /// Their split.
    pub timing: Timing,
    /// One entry an epoch.
    pub trace: Vec<Epoch>,
    /// What the standard errors rest on, if they are clustered or beside fixed effects.
    pub sample: Option<Sample>,
    /// What a user should be told, such as why the fit did not converge and what to try.
    pub notes: Vec<String>,
    /// Each row's score, where the fit has ended with them and the rows are too many to read again.
    #[doc(hidden)]
    pub margins: Option<Vec<f64>>,
    /// Whether the gap has shown that the rounding of these rows' decimals does not matter.
    #[doc(hidden)]
    pub allows_rounding: bool,
}

/// The result of [`solve`](crate::solve).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution<W = Vec<f64>> {
    /// The best weights found. They are always finite.
    pub coefficients: Coefficients<W>,
    /// How the fit went.
    pub report: Report,
    /// The standard error of each coefficient, if the settings ask for them. It is NaN for a fixed effect, and for the
    /// intercept and the columns that those explain.
    pub standard_errors: Option<Coefficients>,
}

impl Coefficients<Weights> {
    /// With every weight written out.
    #[doc(hidden)]
    pub fn into_dense(self) -> Coefficients {
        Coefficients {
            weights: self.weights.into_iter().map(Weights::into_dense).collect(),
            intercepts: self.intercepts,
        }
    }

    pub(super) fn set(&mut self, (output, weights, intercept): (usize, Weights, f64)) {
        (self.weights[output], self.intercepts[output]) = (weights, intercept);
    }

    /// Whether a class or a label has only the score that stands for no fit.
    pub(super) fn is_unfitted(&self, output: usize) -> bool {
        self.intercepts[output] == super::task::ABSENT_SCORE && self.weights[output].nonzeros().next().is_none()
    }

    /// One output's weights and its intercept.
    pub(super) fn output(&self, output: usize) -> (Vec<f64>, f64) {
        (self.weights[output].clone().into_dense(), self.intercepts[output])
    }
}

impl Solution<Weights> {
    pub(super) fn into_dense(self) -> Solution {
        Solution {
            coefficients: self.coefficients.into_dense(),
            report: self.report,
            standard_errors: self.standard_errors,
        }
    }
}
