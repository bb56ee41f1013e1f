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
}

impl<'a> Examples<'a> {
    /// Rows of equal weight.
    pub fn new(x: Matrix<'a>, targets: Targets<'a>) -> Self {
        Self { x, targets, weights: None }
    }

    /// The same rows with these weights.
    pub fn with_weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }
}
