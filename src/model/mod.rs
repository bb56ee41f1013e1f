//! A fitted model: predict, measure, save, load.

mod binary;
mod by_column;
mod file;
mod given;
mod inference;
pub mod liblinear;
mod linear;
mod metrics;
mod predictions;
mod ranking;
mod scorer;
mod scores;
mod tally;
mod weight_table;
mod weights;

pub use binary::is_binary;
pub(crate) use by_column::interleaved;
pub use file::Provenance;
pub use given::Given;
pub use inference::{CoefficientTable, Estimate};
pub use linear::{Model, Outputs};
pub use metrics::Metric;
pub use predictions::Predictions;
pub use ranking::Wanted;
pub use scorer::Scorer;
pub(crate) use scores::chosen_isa;
pub use scores::{decide, has_probabilities, log_chances, probabilities, score_rows};
pub use tally::{Tally, Truth};
pub use weight_table::WeightTable;
pub use weights::Weights;
