//! Losses, penalties and the terms of the duality gap. Nothing here knows how rows are stored.

mod blocks;
mod certificate;
mod context;
mod loss;
mod multinomial;
mod passes;
mod piecewise;
mod problem;
mod regulariser;
mod snapshot;
#[cfg(test)]
mod tests;

pub(crate) use certificate::{Assessment, Dual, Need, Primal, certify, loss_gap};
pub(crate) use context::Context;
pub use loss::Loss;
pub(crate) use passes::{Passes, balanced_rows, block_rows};
pub(crate) use piecewise::Piecewise;
pub(crate) use problem::{Problem, Totals};
pub(crate) use regulariser::{Regulariser, soft_threshold};
pub(crate) use snapshot::Snapshot;
