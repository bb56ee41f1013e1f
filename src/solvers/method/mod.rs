//! The methods by name, and the options that a user can give them.

mod catalogue;
mod layout;
mod tuning;

pub use catalogue::{Knob, Method};
pub(crate) use layout::{Layout, Split};
pub use tuning::{Batch, Decay, LoopLength, Scaling, SnapshotRule, Tuning};
