//! Dots and axpys of single dense rows with weights in single precision, stored class by class.
//!
//! Dense rows overlap too much for a batch to be a matrix product. In this layout the lanes run
//! along the row whatever the number of classes, and the weights may fit in the first-level cache.

use std::borrow::Cow;

use svrg_kernels::{Isa, Matrix, Rows, Values, prefetch};

const LANES: usize = 32;

fn row<'x>(x: &Matrix<'x>, row: usize) -> Cow<'x, [f32]> {
    match x.values() {
        Values::F32(values) => Cow::Borrowed(&values[x.span(row)]),
        Values::F64(values) => values[x.span(row)].iter().map(|&value| value as f32).collect(),
        _ => vec![1.0; x.cols()].into(),
    }
}

/// Starts fetching the `part`th of `parts` shares of a row.
#[inline(always)]
fn fetch(x: &Matrix, row: usize, part: usize, parts: usize) {
    let span = x.span(row);
    let share = span.start + span.len() * part / parts..span.start + span.len() * (part + 1) / parts;
    match x.values() {
        Values::F32(values) => values[share].iter().step_by(16).for_each(|value| prefetch(value)),
        Values::F64(values) => values[share].iter().step_by(8).for_each(|value| prefetch(value)),
        _ => {}
    }
}

fn inner(isa: Isa, a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    // The lanes are summed outside, as that sum would keep the compiler from vectorising the loop.
    let mut sums = isa.run(move || {
        let mut sums = [0.0; LANES];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                sums[lane] += a[lane] * b[lane];
            }
        }
        sums
    });
    sums.iter_mut().zip(a_rest.iter().zip(b_rest)).for_each(|(sum, (a, b))| *sum += a * b);
    let quarters: [f32; 4] = std::array::from_fn(|lane| sums.as_chunks::<4>().0.iter().map(|four| four[lane]).sum());
    quarters.iter().sum()
}

/// `upcoming` lists the rows, and goes on with those of later batches.
pub(super) fn dots(isa: Isa, x: &Matrix, upcoming: &[u32], weights: &[f32], k: usize, out: &mut [f64]) {
    for (position, out) in out.chunks_exact_mut(k).enumerate() {
        let (row, next) = (row(x, upcoming[position] as usize), upcoming.get(position + 1).map(|&next| next as usize));
        for (class, (out, weights)) in out.iter_mut().zip(weights.chunks_exact(x.cols())).enumerate() {
            next.into_iter().for_each(|next| fetch(x, next, class, k));
            *out = f64::from(inner(isa, &row, weights));
        }
    }
}

pub(super) fn axpys(isa: Isa, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f32]) {
    for (position, factors) in factors.chunks_exact(k).enumerate() {
        // A class whose change is this small beside the row's largest would be lost to rounding.
        let least = factors.iter().fold(1e-22, |largest: f64, factor| largest.max(factor.abs())) * 1e-8;
        let row = row(x, rows.get(position));
        for (&factor, out) in
            factors.iter().zip(out.chunks_exact_mut(x.cols())).filter(|(factor, _)| factor.abs() > least)
        {
            add_scaled(isa, factor as f32, &row, out);
        }
    }
}

fn add_scaled(isa: Isa, factor: f32, term: &[f32], out: &mut [f32]) {
    isa.run(move || out.iter_mut().zip(term).for_each(|(out, value)| *out += factor * value));
}
