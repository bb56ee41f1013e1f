//! From examples and settings to solutions: single fits, paths and cross-validation, all on one workspace.

mod anchor;
mod checkpoint;
mod checks;
mod clusters;
mod control;
mod cross_validation;
mod default_loss;
mod effects;
mod faithful;
mod folds;
mod gathering;
mod grid;
mod leave_one_out;
mod outcome;
pub(crate) mod plan;
mod separate;
mod settings;
mod shape;
mod shortfall;
mod solve;
mod standard_errors;
mod task;
mod train;
mod validation;
mod walk;
mod workspace;

pub use crate::examples::{Examples, Targets};
pub use crate::solvers::{Epoch, Status};
pub use checkpoint::Checkpoint;
#[cfg(feature = "cli")]
pub(crate) use checkpoint::digest_of_data;
pub(crate) use checks::check_rows;
pub use control::{Control, Progress};
pub use cross_validation::{FoldFit, Folds};
pub use default_loss::{LabelFacts, choose_loss};
pub use folds::{Split, grouped_folds, stratified_folds};
pub use grid::{Grid, penalty_grid, zeroing_l1};
pub use leave_one_out::leave_one_out;
pub use outcome::{Coefficients, Report, Sample, Solution, Timing};
pub use plan::{Plan, plan};
pub use settings::{Bound, ClassWeight, Penalty, Settings, StandardErrors};
pub use solve::{FITS, solve, solve_along, solve_path, solve_with};
pub use train::{
    Trained, compact_start, examples_for, model_of, provenance_of, shaped_by, starting_point, train, train_along,
    train_with,
};
pub use validation::{Validation, choose, fold_tolerance, validate_on};

/// `None` for work that was interrupted, and has nothing to show.
fn unless_interrupted<T>(result: crate::error::Result<T>) -> crate::error::Result<Option<T>> {
    if matches!(result, Err(crate::error::Error::Interrupted)) { Ok(None) } else { result.map(Some) }
}
