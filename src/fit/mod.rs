//! One settings type, and one driver that owns stopping, the trace and cancellation.

mod checks;
mod columns;
mod control;
mod cross_validation;
mod driver;
mod folds;
mod grid;
mod outcome;
mod path;
pub(crate) mod plan;
mod settings;
mod solve;
mod standardize;
mod standing;
mod task;
mod train;
mod validation;

pub use crate::examples::{Examples, Targets};
pub use control::{Control, Progress};
pub use cross_validation::{FoldFit, Folds};
pub use folds::{Split, stratified_folds};
pub use grid::{Grid, penalty_grid, zeroing_l1};
pub use outcome::{Coefficients, Epoch, Report, Solution, Status, Timing};
pub use path::solve_path;
pub use plan::{Plan, plan};
pub use settings::{ClassWeight, Penalty, Settings};
pub use solve::{solve, solve_with};
pub use standardize::Standardized;
pub use train::{Trained, choose_loss, examples_for, model_of, starting_point, train, train_with};
pub use validation::{FOLD_TOL, Validation, fold_tolerance};
