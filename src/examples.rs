//! The data of a fit, borrowed.

use std::ops::Range;

use svrg_kernels::{Matrix, Values};

use crate::error::{Error, Result};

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
    /// A share of successes a row, from 0 to 1, for the logistic loss. The row's weight is its number of trials.
    Rates(&'a [f64]),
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
            Targets::Real(_) | Targets::Rates(_) | Targets::Classes { count: ..=2, .. } => 1,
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
    pub(crate) source: Option<&'a dyn Source>,
    /// The columns that fixed effects explain, in rising order. They take no part in the fit.
    pub(crate) omitted: &'a [usize],
}

/// The file or the frame that the rows came from. `flag` is what an error calls the setting that names a column.
pub(crate) trait Source: std::fmt::Debug + Sync + std::panic::RefUnwindSafe {
    /// Those of the matrix's columns.
    fn names(&self) -> Vec<String>;

    /// The matrix's columns that code a table's column one-hot.
    fn one_hot(&self, flag: &str, column: &str) -> Result<Range<usize>>;

    /// For each row, a small number that stands for its value in a table's column. For a one-hot column it is the
    /// feature's place among the column's, or else their count.
    fn groups(&self, flag: &str, column: &str, threads: usize) -> Result<Vec<u32>>;
}

impl<'a> Examples<'a> {
    /// Rows of equal weight.
    pub fn new(x: Matrix<'a>, targets: Targets<'a>) -> Self {
        Self { x, targets, weights: None, offsets: None, has_decimals: false, source: None, omitted: &[] }
    }

    /// A caller may have put another matrix in the file's place.
    pub(crate) fn holds_decimals(&self) -> bool {
        self.has_decimals && matches!(self.x.value_type(), Values::F32(_))
    }

    pub(crate) fn table(&self, flag: &str) -> Result<&'a dyn Source> {
        self.source.ok_or_else(|| Error::Setting(format!("{flag} names columns, so the rows must be those of a table")))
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
