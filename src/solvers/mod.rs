//! The methods, one file each.

pub(crate) mod auto;
mod build;
mod memory;
mod method;
pub(crate) mod papers;
mod solver;

pub(crate) use build::build;
pub use memory::Memory;
pub use method::{Batch, Decay, LoopLength, Scaling, SnapshotRule, Tuning};
pub use method::{Knob, Method};
pub use papers::{Forecast, Prediction};
pub(crate) use solver::{Advance, Description, Solver};
