//! A path and a cross-validation, each in one call.

use crate::error::Result;
use crate::fit::{Control, Examples, Folds, Grid, Penalty, Settings, Solution, Validation};
use crate::fit::{fold_tolerance, penalty_grid, solve, solve_path, stratified_folds};
use crate::model::Metric;

/// Fits every penalty of a grid, strongest first, each from where the last ended and each with its own gap.
/// The grid takes the place of the settings' penalty, and each report has its `l2` and `l1`.
///
/// [`solve_path`] takes any list of penalties, can be interrupted, and holds one solution at a time.
///
/// ```
/// use svrg::{Dataset, Grid, Settings};
///
/// let data = Dataset::open("datasets/wine-alcohol.svm")?;
/// let steps = svrg::path(&data.regression()?, &Settings::default(), &Grid::lasso(10))?;
/// assert!(steps[0].coefficients.weights[0].iter().all(|weight| weight.abs() < 1e-9));
/// assert!(steps[9].report.objective < steps[0].report.objective);
/// # Ok::<(), svrg::Error>(())
/// ```
pub fn path(examples: &Examples, settings: &Settings, grid: &Grid) -> Result<Vec<Solution>> {
    let (penalties, mut steps) = (penalty_grid(examples, settings, grid)?, Vec::new());
    solve_path(examples, settings, &penalties, Control::default(), |step| steps.push(step))?;
    Ok(steps)
}

/// The result of [`cross_validate`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CrossValidated {
    /// The penalties tried, strongest first.
    pub penalties: Vec<Penalty>,
    /// How each did on the rows held out.
    pub validation: Validation,
    /// The fit to all the rows at the best of them.
    pub solution: Solution,
}

/// Scores each penalty of a grid on shuffled folds that are stratified by class, and refits at the best.
///
/// The folds stop at a gap of 1e-4 to 1e-3, by the size of the data, or at the settings' tolerance if that is
/// larger. [`Folds`] takes any splits, penalties and tolerance, and can be watched and interrupted.
///
/// ```
/// use svrg::{Dataset, Grid, Metric, Settings};
///
/// let data = Dataset::open("datasets/breast-cancer.svm")?;
/// let settings = Settings::builder().standardize(true).build()?;
/// let found = svrg::cross_validate(&data.classification()?, &settings, &Grid::ridge(10), 5, Metric::Auc)?;
/// assert!(found.validation.means[found.validation.best] > 0.99);
/// # Ok::<(), svrg::Error>(())
/// ```
pub fn cross_validate(
    examples: &Examples,
    settings: &Settings,
    grid: &Grid,
    folds: usize,
    metric: Metric,
) -> Result<CrossValidated> {
    settings.validate()?;
    let splits = stratified_folds(examples, folds, settings.seed)?;
    let penalties = penalty_grid(examples, settings, grid)?;
    let loose = Settings { tol: fold_tolerance(&examples.x, settings.tol), ..settings.clone() };
    let validation = Folds::new(examples, &loose, &splits).validate(&penalties, metric)?;
    let validation = validation.expect("nothing was given that could interrupt it");
    let solution = solve(examples, &Settings { penalty: penalties[validation.best], ..settings.clone() })?;
    Ok(CrossValidated { penalties, validation, solution })
}

impl Grid {
    /// So many L2 penalties.
    pub fn ridge(count: usize) -> Self {
        Self::elastic_net(count, 0.0)
    }

    /// So many L1 penalties, from the weakest that makes every weight 0.
    pub fn lasso(count: usize) -> Self {
        Self::elastic_net(count, 1.0)
    }

    /// So many penalties, of each of which `l1_ratio` is L1.
    pub fn elastic_net(count: usize, l1_ratio: f64) -> Self {
        Self { count, l1_ratio, ..Self::default() }
    }

    /// The same between given ends, in place of those that the data suggests.
    #[must_use]
    pub fn between(self, largest: f64, smallest: f64) -> Self {
        Self { largest: Some(largest), smallest: Some(smallest), ..self }
    }
}
