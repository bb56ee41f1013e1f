//! From examples and settings to solutions: single fits, paths and cross-validation, all on one workspace.

mod checks;
mod control;
mod cross_validation;
mod faithful;
mod folds;
mod gathering;
mod grid;
mod leave_one_out;
mod outcome;
pub(crate) mod plan;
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
pub(crate) use checks::check_rows;
pub use control::{Control, Progress};
pub use cross_validation::{FoldFit, Folds};
pub use folds::{Split, stratified_folds};
pub use grid::{Grid, penalty_grid, zeroing_l1};
pub use leave_one_out::leave_one_out;
pub use outcome::{Coefficients, CompactSolution, Report, Solution, Timing};
pub use plan::{Plan, plan};
pub use settings::{Bound, ClassWeight, Penalty, Settings, StandardErrors};
pub use solve::{solve, solve_compactly, solve_path, solve_with};
pub use train::{Trained, choose_loss, examples_for, model_of, starting_point, train, train_along, train_with};
pub use validation::{FOLD_TOL, Validation, fold_tolerance};
