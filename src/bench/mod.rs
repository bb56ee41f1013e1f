//! Time to ε, sweeps, the papers' studies, and their figures and reports.
//!
//! An experiment (`compare`, `sweep`, a study) asks a [`Lab`] to measure trials on a case, and lays
//! out what comes back as sections of a report. After an interruption the lab measures nothing
//! more, so the same code lays out a partial report.

mod case;
mod ceilings;
pub mod chart;
mod compare;
mod figures;
mod grid;
mod interval;
mod lab;
mod machine;
mod measurement;
mod protocol;
mod report;
mod run;
mod studies;
mod sweep;
mod trial;
mod wording;

pub use ceilings::read_bandwidth;
pub use compare::compare;
pub use grid::Grid;
pub use lab::Lab;
pub use protocol::Protocol;
pub use report::{FILES, Results, compare_results};
pub use studies::{Study, StudyOptions, study};
pub use sweep::{server, sweep};
