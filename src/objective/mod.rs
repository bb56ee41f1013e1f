//! The objective: losses, penalties, passes over the rows, and the certificate.

mod certificate;
mod conjugate;
mod context;
mod elimination;
mod hessian;
mod listed;
mod loss;
mod null_model;
mod passes;
mod penalty;
mod problem;
mod sampled_gap;
mod snapshot;
mod sums;

pub(crate) use certificate::{
    Assessment, Doubt, Dual, LEAST_GAP, Need, Primal, at_best_scale, balanced_by_scaling, certify, loss_gap,
    rounding_of_sum, separation_at,
};
pub(crate) use conjugate::{Stop, conjugate_gradients};
pub(crate) use context::{Context, FULL_PRECISION};
pub(crate) use elimination::{Reached, Reduced, Residuals};
pub(crate) use hessian::RowHessians;
pub(crate) use listed::ListedPass;
pub use loss::Loss;
pub(crate) use loss::{Bend, Binomial, LossFunction, Piecewise, Ramp};
pub(crate) use null_model::{
    null_derivatives, null_if_better, null_intercepts, null_point, rough_intercepts, typical_curvature,
};
pub(crate) use passes::{Passes, block_rows};
pub(crate) use penalty::{ElasticNet, Regulariser, Sensitivity, Shape, Stretch, Term};
pub(crate) use problem::{Problem, Totals};
pub(crate) use sampled_gap::{gap_rows, sampled_gap};
pub(crate) use snapshot::Snapshot;
