//! Minimising quadratic models of the objective, which is what each step of every Newton-like engine does.
//!
//! With a smooth penalty that is a linear system: [`System`] solves it by conjugate gradients. With
//! kinks or bounds it takes coordinate descent and solves on the support: [`minimise`] does that for any
//! [`Quadratic`], whether that is an explicit matrix or columns of the data.

mod columns;
mod descent;
mod explicit;
mod face;
mod preconditioner;
mod shards;
mod system;
mod updated_factor;

pub(crate) use columns::{ColumnModel, Slot};
pub(crate) use descent::{Blocks, Quadratic, minimise};
pub(crate) use explicit::ExplicitModel;
pub(crate) use system::{Goal, Solution, System, Usage};
