//! Dots and axpys of single dense rows with weights in single precision, stored class by class.
//!
//! Dense rows overlap too much for a batch to be a matrix product. In this layout the lanes run
//! along the row whatever the number of classes, and the weights may fit in the first-level cache.

use svrg_kernels::{Isa, Matrix, Real, Rows};

/// A class whose change is below this share of the row's largest would be lost to rounding.
const LEAST_SHARE: f64 = 1e-8;

/// `upcoming` lists the rows, and goes on with those of later batches.
pub(super) fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[f32], k: usize, out: &mut [f64]) {
    let mut row = vec![0.0; x.cols()];
    for (position, out) in out.chunks_exact_mut(k).enumerate() {
        f32::pack(isa, x, Rows::list(upcoming).part(position..position + 1), None, &mut row);
        out.iter_mut()
            .zip(weights.chunks_exact(x.cols()))
            .for_each(|(out, weights)| *out = f64::from(isa.single_inner(&row, weights)));
    }
}

pub(super) fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f32]) {
    let mut row = vec![0.0; x.cols()];
    for (position, factors) in factors.chunks_exact(k).enumerate() {
        let least = LEAST_SHARE * factors.iter().fold(1e-22, |largest: f64, factor| largest.max(factor.abs()));
        if factors.iter().any(|factor| factor.abs() > least) {
            f32::pack(isa, x, Rows::range(rows.get(position)..rows.get(position) + 1), None, &mut row);
            let changed = factors.iter().zip(out.chunks_exact_mut(x.cols())).filter(|(factor, _)| factor.abs() > least);
            changed.for_each(|(&factor, out)| isa.single_add_scaled(factor as f32, &row, out));
        }
    }
}
