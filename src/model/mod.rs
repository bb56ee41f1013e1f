//! A fitted model: predict, save, load.

mod file;
mod linear;
mod metrics;
mod predictions;
mod scores;
mod weights;

pub(crate) use file::Provenance;
pub use linear::Model;
pub use metrics::{Metric, Tally, Truth};
pub use predictions::Predictions;
pub(crate) use scores::chosen_isa;
pub use scores::{decide, has_probabilities, probabilities, score_rows};
pub use weights::Weights;
