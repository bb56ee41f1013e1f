//! The objective: losses, penalties, passes over the rows, and the certificate.

mod balance;
mod certificate;
mod context;
mod hessian;
mod listed;
mod loss;
mod null_model;
mod passes;
mod penalty;
mod problem;
mod snapshot;
mod sums;

pub(crate) use balance::balanced_by_scaling;
pub(crate) use certificate::{Assessment, Dual, Need, Primal, certify, loss_gap};
pub(crate) use context::Context;
pub(crate) use hessian::RowHessians;
pub(crate) use listed::ListedPass;
pub use loss::Loss;
pub(crate) use loss::{Bend, LossFunction, Piecewise, Ramp};
pub(crate) use null_model::{null_derivatives, null_intercepts, rough_intercepts, typical_curvature};
pub(crate) use passes::{Passes, block_rows};
pub(crate) use penalty::{ElasticNet, Regulariser, Shape, Stretch, Term};
pub(crate) use problem::{Problem, Totals};
pub(crate) use snapshot::Snapshot;
