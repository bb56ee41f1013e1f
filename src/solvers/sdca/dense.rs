//! Dots and axpys of single dense rows with weights in single precision, stored class by class.
//!
//! Dense rows overlap too much for a batch to be a matrix product. In this layout the lanes run
//! along the row whatever the number of classes, and the weights may fit in the first-level cache.

use svrg_kernels::{Isa, Matrix, Real, Rows, Values, prefetch};

/// A class whose change is below this share of the row's largest would be lost to rounding.
const LEAST_SHARE: f64 = 1e-8;

/// A row where it lies, or else converted into `buffer`.
fn single_row<'r>(isa: Isa, x: &Matrix<'r>, row: usize, buffer: &'r mut Vec<f32>) -> &'r [f32] {
    match x.entries(x.span(row)).1 {
        Values::F32(values) if !x.is_shifted() => values,
        _ => {
            buffer.resize(x.cols(), 0.0);
            f32::pack(isa, x, Rows::range(row..row + 1), None, buffer);
            buffer
        }
    }
}

/// Starts fetching one of `parts` shares of a row. A whole row at once would stall the core.
#[inline(always)]
fn fetch(x: &Matrix, row: usize, part: usize, parts: usize) {
    let span = x.span(row);
    let share = span.start + span.len() * part / parts..span.start + span.len() * (part + 1) / parts;
    match x.entries(share).1 {
        Values::F32(values) => values.iter().step_by(16).for_each(|value| prefetch(value)),
        Values::F64(values) => values.iter().step_by(8).for_each(|value| prefetch(value)),
        _ => {}
    }
}

/// `upcoming` lists the rows, and goes on with those of later batches.
pub(super) fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[f32], k: usize, out: &mut [f64]) {
    let mut buffer = Vec::new();
    for (position, out) in out.chunks_exact_mut(k).enumerate() {
        let row = single_row(isa, x, upcoming[position] as usize, &mut buffer);
        for (class, (out, weights)) in out.iter_mut().zip(weights.chunks_exact(x.cols())).enumerate() {
            upcoming.get(position + 1).into_iter().for_each(|&next| fetch(x, next as usize, class, k));
            *out = f64::from(isa.single_inner(row, weights));
        }
    }
}

pub(super) fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f32]) {
    let mut buffer = Vec::new();
    for (position, factors) in factors.chunks_exact(k).enumerate() {
        let least = LEAST_SHARE * factors.iter().fold(1e-22, |largest: f64, factor| largest.max(factor.abs()));
        if factors.iter().any(|factor| factor.abs() > least) {
            let row = single_row(isa, x, rows.get(position), &mut buffer);
            let changed = factors.iter().zip(out.chunks_exact_mut(x.cols())).filter(|(factor, _)| factor.abs() > least);
            changed.for_each(|(&factor, out)| isa.single_add_scaled(factor as f32, row, out));
        }
    }
}
