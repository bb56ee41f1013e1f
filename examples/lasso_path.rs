//! A lasso path on an `ndarray` array with more columns than rows, and the penalty that cross-validation chooses.

use ndarray::Array2;
use rand::{Rng, SeedableRng};
use svrg::{Examples, Grid, Metric, Settings, Solution, Targets};

fn columns_used(fit: &Solution) -> Vec<usize> {
    let weights = &fit.coefficients.weights[0];
    (0..weights.len()).filter(|&col| weights[col].abs() > 1e-9).collect()
}

fn main() -> svrg::Result<()> {
    // Of 500 columns, only the first three matter.
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let x = Array2::from_shape_fn((200, 500), |_| random.random_range(-1.0..1.0));
    let signal = x.rows().into_iter().map(|row| 3.0 * row[0] - 2.0 * row[1] + row[2]);
    let y: Vec<f64> = signal.map(|signal| signal + random.random_range(-1.0..1.0)).collect();

    let examples = Examples::new(svrg::from_ndarray(x.view())?, Targets::Real(&y));
    let (settings, grid) = (Settings::default(), Grid::lasso(8));
    for step in svrg::path(&examples, &settings, &grid)? {
        println!("l1 {:.4}: {:3} columns, {}", step.report.l1, columns_used(&step).len(), step.report.status);
    }

    let found = svrg::cross_validate(&examples, &settings, &grid, 5, Metric::R2)?;
    let (best, held_out) = (&found.solution, found.validation.means[found.validation.best]);
    println!("chose l1 {:.4}, with a held-out R² of {held_out:.3}", best.report.l1);
    println!("its first weights are {:.2?}", &best.coefficients.weights[0][..4]);
    Ok(())
}
