//! The data of a fit, borrowed.

use svrg_kernels::Matrix;

/// What each row should predict.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Targets<'a> {
    /// A number a row, for regression.
    Real(&'a [f64]),
    /// A class a row.
    Classes {
        /// Each row's class, from 0.
        ids: &'a [u32],
        /// How many classes there are.
        count: usize,
    },
    /// Several numbers a row, each the target of an output of its own.
    Several {
        /// Row by row.
        values: &'a [f64],
        /// How many each row has.
        count: usize,
    },
    /// Any number of labels a row. Each label is an output of its own, fitted against its absence.
    Labels {
        /// Row `i` has the labels `ids[offsets[i]..offsets[i + 1]]`.
        offsets: &'a [u64],
        /// Label numbers, from 0.
        ids: &'a [u32],
        /// How many labels there are.
        count: usize,
    },
}

impl Targets<'_> {
    /// The outputs of a model of them: one for two classes, and otherwise one a class, target or label.
    pub(crate) fn outputs(&self) -> usize {
        match *self {
            Targets::Real(_) | Targets::Classes { count: ..=2, .. } => 1,
            Targets::Classes { count, .. } | Targets::Several { count, .. } | Targets::Labels { count, .. } => count,
        }
    }
}

/// Rows, their targets and, if they have any, their weights.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Examples<'a> {
    /// One example a row.
    pub x: Matrix<'a>,
    /// One target a row.
    pub targets: Targets<'a>,
    /// One weight a row, 0 or more. A row of weight 0 takes no part in the fit.
    pub weights: Option<&'a [f64]>,
    /// One number a row that is added to its margin, such as the logarithm of an exposure. For one output only.
    pub offsets: Option<&'a [f64]>,
    /// Whether values in single precision stand for the short decimals of a file.
    pub(crate) has_decimals: bool,
    pub(crate) names: Option<&'a dyn ColumnNames>,
}

/// What a file calls its columns.
pub(crate) trait ColumnNames: std::fmt::Debug + Sync + std::panic::RefUnwindSafe {
    fn all(&self) -> Vec<String>;
}

impl<'a> Examples<'a> {
    /// Rows of equal weight.
    pub fn new(x: Matrix<'a>, targets: Targets<'a>) -> Self {
        Self { x, targets, weights: None, offsets: None, has_decimals: false, names: None }
    }

    /// The same rows with these weights.
    pub fn with_weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// The same rows with these offsets.
    pub fn with_offsets(self, offsets: &'a [f64]) -> Self {
        Self { offsets: Some(offsets), ..self }
    }
}
