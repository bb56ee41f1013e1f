//! A multithreaded SIMD solver for regularised linear models, which proves each answer with a
//! duality gap.
//!
//! [`train`] fits a [`Dataset`] read from a file, and returns a [`Model`] that predicts and can be saved.
//! [`solve`] fits rows that the caller already holds, without copying them:
//!
//! ```
//! use svrg::{Examples, Matrix, Penalty, Settings, Status, Targets, Values};
//!
//! // Ridge regression of y = 11, 12, 13 on x = 1, 2, 3, with a free intercept.
//! let x = Matrix::dense(3, 1, Values::F64(&[1.0, 2.0, 3.0]))?;
//! let settings = Settings::builder().penalty(Penalty::Summed { l2: 1.0, l1: 0.0 }).build()?;
//! let solution = svrg::solve(&Examples::new(x, Targets::Real(&[11.0, 12.0, 13.0])), &settings)?;
//!
//! assert_eq!(solution.report.status, Status::Converged);
//! assert!(solution.report.gap.is_some_and(|gap| gap <= 1e-6));
//! assert!((solution.coefficients.weights[0][0] - 2.0 / 3.0).abs() < 1e-9);
//! assert!((solution.coefficients.intercepts[0] - 32.0 / 3.0).abs() < 1e-9);
//! # Ok::<(), svrg::Error>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | view your own arrays | [`from_ndarray`], [`from_sprs`], [`Matrix`] |
//! | choose a loss, a penalty or a method | [`Settings::builder`] |
//! | fit a sequence of penalties | [`path`], [`solve_path`] |
//! | choose among them | [`cross_validate`], [`Folds`], [`leave_one_out`] |
//! | judge a fit | [`Solution::evaluate`], [`Metric`] |
//! | watch, stop or warm-start a fit | [`Control`] |
//! | find the papers' batch size, step and loop length | [`theory`] |

#![warn(missing_docs)]

#[cfg(feature = "cli")]
mod bench;
mod choice;
mod design;
mod error;
mod examples;
mod fit;
mod interface;
mod io;
mod model;
mod names;
mod objective;
mod runtime;
mod solvers;
pub mod theory;

pub use error::{Error, Result};
pub use fit::{
    Bound, Checkpoint, ClassWeight, Control, Examples, Penalty, Progress, Settings, StandardErrors, Targets, solve,
    solve_with,
};
pub use fit::{Coefficients, Epoch, Report, Sample, Solution, Status, Timing};
pub use fit::{FoldFit, Folds, Split, Validation, grouped_folds, leave_one_out, stratified_folds, validate_on};
pub use fit::{Grid, penalty_grid, solve_path, zeroing_l1};
pub use fit::{Trained, starting_point, train, train_with};
pub use interface::{CrossValidated, SettingsBuilder, cross_validate, path};
pub use io::{
    Coding, Dataset, DateOrder, Features, Indices, LabelKind, Labels, Likeness, Missing, ReadOptions, TextFormat,
};
pub use io::{Value, as_sprs, from_ndarray, from_sprs, to_sprs};
pub use model::{CoefficientTable, Estimate, Metric, Model, Outputs, Predictions, Scorer};
pub use objective::Loss;
pub use solvers::{Batch, Decay, LoopLength, Method, Scaling, Sizing, SnapshotRule, Tuning};
pub use svrg_kernels::{Ints, Matrix, MatrixError, Values};
pub use theory::Sampling;

/// What the command, the Python package, the tests and the benchmarks need beyond the public
/// interface. It may change in any release.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "cli")]
    pub use crate::bench::chart::{Axis, Chart, Series};
    pub use crate::fit::{FITS, LabelFacts, Plan, choose, fold_tolerance, plan, solve_along};
    pub use crate::fit::{choose_loss, compact_start, examples_for, model_of, provenance_of, shaped_by, train_along};
    #[cfg(unix)]
    pub use crate::io::remove_drafts;
    pub use crate::io::{Column, Frame, Kind, Notes, Unit, Value};
    pub use crate::io::{Conversion, Outline, Output, Summary, Synthetic, Task, convert, read_batches, read_weights};
    pub use crate::io::{MAX_CLASSES, MAX_FEATURES, check_writable, each_piece, write_atomically};
    pub use crate::io::{classes_named, is_standard_output, kept_as, scratch_folder, spare_names, with_mapped_names};
    #[cfg(feature = "arrow")]
    pub use crate::io::{frame_of, hush_caught_panics};
    pub use crate::model::{Given, Provenance, Wanted, WeightTable, Weights, is_binary};
    pub use crate::model::{
        Tally, Truth, decide, has_probabilities, liblinear, log_chances, probabilities, score_rows,
    };
    pub use crate::runtime::{Bytes, ensure_memory, longest_chain};
    pub use crate::runtime::{Cluster, Stage, Watch, is_interrupted};
    pub use crate::solvers::{Forecast, Knob, Prediction};
    pub use svrg_kernels::Isa;

    /// Benchmarks, sweeps and studies.
    #[cfg(feature = "cli")]
    pub mod bench {
        pub use crate::bench::{FILES, Grid, Lab, Protocol, Results, Study, StudyOptions};
        pub use crate::bench::{compare, compare_results, read_bandwidth, server, study, sweep};
    }
}
