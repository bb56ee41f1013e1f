//! Rows whose leverage h is all but 1, so that both their residual r and 1 − h are lost in a subtraction.
//!
//! Take the ridge as further rows, and let u be the residuals of fitting a target that is 1 on such a row and 0
//! elsewhere. Then 1 − h = u·u and r = u·(the true fit's residuals), as projections are idempotent. Nothing cancels in those
//! sums, and the errors of the two fits enter them only as a product.

use svrg_kernels::{MatMut, MatRef, Real, Rows};

use super::BLOCK;
use super::basis::{Basis, centred_rows};
use crate::objective::Context;
use crate::runtime::{blocks, even_parts};

/// The row's own entry of u is 1 − h too. Its error shows that of u, whose square must be below this share of u·u.
const MOST_NOISE: f64 = 1e-4;

/// The fit of all rows under the alpha at one position of a basis.
pub(super) struct Fitted<'f> {
    pub basis: &'f Basis,
    pub at: usize,
    pub alpha: f64,
    /// The means of the columns and of the targets.
    pub null: (&'f [f64], &'f [f64]),
    /// As [`Basis::weights`] gives them.
    pub weights: &'f [f64],
}

fn product(left: MatRef<f64>, right: MatRef<f64>) -> Vec<f64> {
    let mut out = vec![0.0; left.nrows() * right.ncols()];
    f64::add_product(MatMut::from_row_major_slice_mut(&mut out, left.nrows(), right.ncols()), 1.0, left, right);
    out
}

/// For each of some rows and each target, the residual of the fit without that row. `None` where rounding decides it.
pub(super) fn lone_residuals(cx: &Context, fitted: &Fitted, lone: &[u32]) -> Vec<Option<Vec<f64>>> {
    let (problem, isa, k, m, (means, intercepts)) = (&cx.problem, cx.isa, cx.problem.outputs, lone.len(), fitted.null);
    let (cols, width, Basis { directions, inverses, .. }) = (means.len(), m + k, fitted.basis);
    let (turning, weight) =
        (MatRef::from_row_major_slice(directions, cols, cols), |row| problem.share(row) * problem.totals.weight);

    // The weights of the lone rows' fits and then of the true ones, first by direction and then by column.
    let block = centred_rows(isa, &problem.x, Rows::list(lone), means);
    let turned = product(turning, MatRef::from_column_major_slice(&block, cols, m));
    let along = |direction: usize, fit: usize| match fit.checked_sub(m) {
        None => weight(lone[fit] as usize) * inverses[fitted.at].1[direction] * turned[direction * m + fit],
        Some(target) => fitted.weights[(direction * k + target) * inverses.len() + fitted.at],
    };
    let by_direction: Vec<_> = (0..cols * width).map(|place| along(place / width, place % width)).collect();
    let weights = product(turning.transpose(), MatRef::from_row_major_slice(&by_direction, cols, width));

    // For each lone row: its products with the true residuals, u·u, and its own entry of u.
    let add = |sums: &mut [f64], factor: f64, residuals: &[f64]| {
        for (sums, &u) in sums.chunks_exact_mut(k + 2).zip(residuals) {
            isa.add_scaled(factor * u, &residuals[m..], &mut sums[..k]);
            sums[k] += factor * u * u;
        }
    };
    let parts = even_parts(problem.x.rows(), cx.team.parts_for(problem.x.rows() * cols * width, 1 << 20));
    let mut sums = cx.workers().add_up(cx.team.map(parts, |part| {
        let mut sums = vec![0.0; m * (k + 2) + k];
        for rows in blocks(part, BLOCK) {
            let block = centred_rows(isa, &problem.x, Rows::range(rows.clone()), means);
            let mut fits = product(
                MatRef::from_row_major_slice(&block, rows.len(), cols),
                MatRef::from_row_major_slice(&weights, cols, width),
            );
            for (row, fits) in rows.zip(fits.chunks_exact_mut(width)) {
                for (fit, &own) in lone.iter().enumerate() {
                    let mean = if problem.intercept { problem.share(own as usize) } else { 0.0 };
                    fits[fit] += mean - f64::from(own as usize == row);
                    sums[fit * (k + 2) + k + 1] -= if own as usize == row { fits[fit] } else { 0.0 };
                }
                (0..k).for_each(|target| {
                    fits[m + target] += intercepts[target] + problem.offset(row) - problem.targets[row * k + target]
                });
                add(&mut sums[..m * (k + 2)], weight(row), fits);
                sums[m * (k + 2)..].iter_mut().zip(&fits[m..]).for_each(|(sum, r)| *sum += weight(row) * r * r);
            }
        }
        sums
    }));
    let squares = sums.split_off(m * (k + 2));
    weights.chunks_exact(width).for_each(|weights| add(&mut sums, fitted.alpha, weights));

    let of_row = |(sums, &row): (&[f64], &u32)| {
        let rest = sums[k] / weight(row as usize);
        // The other entries of u are rounded too, and meet residuals that need not be small.
        let is_clear = |(product, square): (&f64, &f64)| {
            let noise = 8.0 * f64::EPSILON * (square * weight(row as usize)).sqrt();
            noise <= MOST_NOISE * product.abs().max(sums[k] * (square / problem.totals.weight).sqrt())
        };
        let is_resolved =
            (sums[k + 1] - rest).powi(2) <= MOST_NOISE * rest && rest > 0.0 && sums.iter().zip(&squares).all(is_clear);
        is_resolved.then(|| sums[..k].iter().map(|product| product / sums[k]).collect())
    };
    sums.chunks_exact(k + 2).zip(lone).map(of_row).collect()
}
