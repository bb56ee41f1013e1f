//! Directions in which the centred Gram matrix plus a ridge is diagonal.

use svrg_kernels::{Isa, MatMut, MatRef, Matrix, Precision, Real, Rows, eigen};

use super::BLOCK;
use crate::objective::Context;
use crate::runtime::{Factor, abandonable, add_lower_product, blocks, zeros};

/// Eigenvalues are good to some 1e-16 of the largest, which must be this far below the least that matters.
const LEAST_EIGENVALUE: f64 = 1e-9;
/// From this order on, finding them takes long enough that a caller may want to stop.
const SLOW_ORDER: usize = 700;
/// A factor with a smaller pivot has lost half its digits, and is mended from the rows, at most so many times.
const LEAST_PIVOT: f64 = 1e-8;
const MAX_MENDINGS: usize = 2;

pub(super) struct Basis {
    /// By columns.
    pub directions: Vec<f64>,
    /// For some alphas, by their positions, the inverse curvature along each direction.
    pub inverses: Vec<(usize, Vec<f64>)>,
    /// The least that 1 less a leverage can be and still have three good digits, at the very worst.
    pub least_rest: f64,
}

fn least_rest(error: f64) -> f64 {
    (1e3 * error).max(1e-8)
}

/// Some rows less the means, side by side.
pub(super) fn centred_rows(isa: Isa, x: &Matrix, rows: Rows, means: &[f64]) -> Vec<f64> {
    let mut block = vec![0.0; rows.len() * means.len()];
    f64::pack(isa, x, rows, None, &mut block);
    block.chunks_exact_mut(means.len().max(1)).for_each(|row| isa.add_scaled(-1.0, means, row));
    block
}

impl Basis {
    /// For all alphas at once. `None` if the columns are too unlike for that.
    pub fn of_eigenvectors(cx: &Context, centred: &[f64], alphas: &[f64]) -> Option<Self> {
        let (order, matrix) = (centred.len().isqrt(), centred.to_vec());
        let decompose = move || eigen(&matrix, order);
        let (values, directions) =
            if order < SLOW_ORDER { decompose() } else { abandonable(cx.workers(), decompose)? }?;
        let share = (values[0].max(0.0) + alphas.iter().copied().fold(f64::MAX, f64::min)) / values.last()?.abs();
        let inverses = alphas.iter().map(|alpha| values.iter().map(|value| (value.max(0.0) + alpha).recip()).collect());
        let (inverses, least_rest) = (inverses.enumerate().collect(), least_rest(f64::EPSILON / share));
        (share >= LEAST_EIGENVALUE).then_some(Self { directions, inverses, least_rest })
    }

    /// For the alpha at one position. A Cholesky factor keeps its digits however the columns are scaled. Where they
    /// nearly depend on one another, the rows are turned by it and factored again (Fukaya et al. 2020).
    pub fn of_factor(cx: &Context, (centred, means): (&[f64], &[f64]), at: usize, alpha: f64) -> Option<Self> {
        let cols = means.len();
        let mut directions = Vec::from_iter((0..cols * cols).map(|place| f64::from(place / cols == place % cols)));
        let mut factor = Factor::new(cx.workers(), centred.to_vec(), |_| alpha, Precision::Double)?;
        factor.whiten_many(cx.workers(), &mut directions);
        for _ in 0..MAX_MENDINGS {
            if factor.least_pivot() >= LEAST_PIVOT {
                break;
            }
            factor = Factor::new(cx.workers(), turned_gram(cx, &directions, means, alpha), |_| 0.0, Precision::Double)?;
            factor.whiten_many(cx.workers(), &mut directions);
        }
        let least_rest = least_rest(Factor::jitter(Precision::Double) / factor.least_pivot()).min(0.5);
        Some(Self { directions, inverses: vec![(at, vec![1.0; cols])], least_rest })
    }

    /// By direction, the weight of each of `k` targets under each alpha, for pulls of `scale` times `slopes`.
    pub fn weights(&self, slopes: &[f64], scale: f64, k: usize) -> Vec<f64> {
        let (cols, mut rotated) = (slopes.len() / k, vec![0.0; slopes.len()]);
        f64::add_product(
            MatMut::from_row_major_slice_mut(&mut rotated, cols, k),
            scale,
            MatRef::from_row_major_slice(&self.directions, cols, cols),
            MatRef::from_row_major_slice(slopes, cols, k),
        );
        let of_alphas = |(at, pull): (usize, f64)| self.inverses.iter().map(move |(_, inverse)| pull * inverse[at / k]);
        rotated.into_iter().enumerate().flat_map(of_alphas).collect()
    }
}

/// The lower triangle of the centred Gram matrix plus the ridge, in these directions.
fn turned_gram(cx: &Context, directions: &[f64], means: &[f64], alpha: f64) -> Vec<f64> {
    let (problem, cols, mut gram) = (&cx.problem, means.len(), zeros(directions.len()));
    let turning = MatRef::from_row_major_slice(directions, cols, cols);
    add_lower_product(cx.workers(), MatMut::from_column_major_slice_mut(&mut gram, cols, cols), alpha, turning);
    for rows in blocks(0..problem.x.rows(), 4 * BLOCK) {
        let mut block = centred_rows(cx.isa, &problem.x, Rows::range(rows.clone()), means);
        for (row, weight) in block.chunks_exact_mut(cols).zip(problem.weights_of(rows.clone()).unwrap_or(&[])) {
            row.iter_mut().for_each(|value| *value *= weight.sqrt());
        }
        let mut turned = vec![0.0; block.len()];
        let out = MatMut::from_column_major_slice_mut(&mut turned, cols, rows.len());
        f64::add_product(out, 1.0, turning, MatRef::from_column_major_slice(&block, cols, rows.len()));
        let turned = MatRef::from_column_major_slice(&turned, cols, rows.len());
        add_lower_product(cx.workers(), MatMut::from_column_major_slice_mut(&mut gram, cols, cols), 1.0, turned);
        cx.workers().checkpoint();
    }
    gram
}
