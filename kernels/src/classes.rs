//! Dots and axpys for several outputs at once, with the vector lanes running across them.

use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Index, RowKernel, Rows, SparseRows, Value};
use crate::tiles::{self, TILE_ROWS};

impl Isa {
    pub(crate) fn class_dots(self, x: &Matrix, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
        self.on_rows(x, ClassDots { rows, weights, k, out })
    }

    pub(crate) fn class_axpys(self, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        self.on_rows(x, ClassAxpys { rows, factors, k, out })
    }
}

/// `out += Σ factor · numbers` over `R` terms, each as long as `out`.
#[inline(always)]
fn add_scaled<V: Lanes, const R: usize>(out: &mut [f64], terms: [(f64, &[f64]); R]) {
    /// One vector of it, from `at` on, if that fits.
    #[inline(always)]
    fn step<V: Lanes, const R: usize>(out: &mut [f64], terms: [(f64, &[f64]); R], at: &mut usize) -> bool {
        let fits = *at + V::N <= out.len();
        if fits {
            // SAFETY: `out` reaches to `at + N`, and the caller has checked that every term is as long.
            unsafe {
                let mut sum = V::load(out.as_ptr().add(*at));
                for (factor, numbers) in terms {
                    sum = V::load(numbers.as_ptr().add(*at)).mul_add(V::splat(factor), sum);
                }
                sum.store(out.as_mut_ptr().add(*at));
            }
            *at += V::N;
        }
        fits
    }
    let (len, mut at) = (out.len(), 0);
    assert!(terms.iter().all(|(_, numbers)| numbers.len() == len));
    while step::<V, R>(out, terms, &mut at) {}
    if V::N > 4 {
        step::<V::Four, R>(out, terms, &mut at);
    }
    for at in at..len.min(at + 3) {
        for (factor, numbers) in terms {
            out[at] = V::scalar_mul_add(numbers[at], factor, out[at]);
        }
    }
}

struct ClassDots<'a> {
    rows: Rows<'a>,
    weights: &'a [f64],
    k: usize,
    out: &'a mut [f64],
}

impl RowKernel for ClassDots<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let Self { rows, weights, k, out } = self;
        for (position, out) in out.chunks_exact_mut(k).enumerate() {
            let row = x.row_at(rows, position);
            let term = |at: usize| {
                // SAFETY: called only with positions below the row's length.
                let (col, value) = unsafe { (I::get(row.indices, at) - x.x.first_col, T::get(row.values, at)) };
                (value, &weights[col * k..][..k])
            };
            out.fill(0.0);
            for at in (0..row.len / 4).map(|four| 4 * four) {
                add_scaled::<V, 4>(out, [term(at), term(at + 1), term(at + 2), term(at + 3)]);
            }
            for at in row.len / 4 * 4..row.len {
                add_scaled::<V, 1>(out, [term(at)]);
            }
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let Self { rows, weights, k, out } = self;
        if rows.len() > 1 {
            return tiles::dots::<V, T>(&x, rows, weights, k, out);
        }
        out.fill(0.0);
        for row in (0..rows.len()).map(|position| x.row(rows.get(position))) {
            for (col, weights) in weights.chunks_exact(k).take(x.x.cols).enumerate() {
                // SAFETY: the row has a value for each column.
                add_scaled::<V, 1>(out, [(unsafe { T::get(row, col) } - x.x.shift(col), weights)]);
            }
        }
    }
}

struct ClassAxpys<'a> {
    rows: Rows<'a>,
    factors: &'a [f64],
    k: usize,
    out: &'a mut [f64],
}

impl RowKernel for ClassAxpys<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let Self { rows, factors, k, out } = self;
        for (position, factors) in factors.chunks_exact(k).enumerate() {
            if factors.iter().any(|&factor| factor != 0.0) {
                let row = x.row_at(rows, position);
                for at in 0..row.len {
                    // SAFETY: the position is below the row's length.
                    let (col, value) = unsafe { (I::get(row.indices, at) - x.x.first_col, T::get(row.values, at)) };
                    add_scaled::<V, 1>(&mut out[col * k..][..k], [(value, factors)]);
                }
            }
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let Self { rows, factors, k, out } = self;
        if rows.len() >= TILE_ROWS {
            return tiles::axpys::<V, T>(&x, rows, factors, k, out);
        }
        for (position, factors) in factors.chunks_exact(k).enumerate() {
            let row = x.row(rows.get(position));
            for (col, out) in out.chunks_exact_mut(k).take(x.x.cols).enumerate() {
                // SAFETY: the row has a value for each column.
                add_scaled::<V, 1>(out, [(unsafe { T::get(row, col) } - x.x.shift(col), factors)]);
            }
        }
    }
}
