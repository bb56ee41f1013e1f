//! Dots, axpys and norms of consecutive rows of a transposed view, whose columns are contiguous.
//! There, dots are sums of scaled columns, and axpys are products with columns.

use std::ops::Range;

use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::memory::prefetch;
use crate::storage::{DenseRows, Index, RowKernel, Rows, SparseRows, Value};

/// Columns that are read side by side, which shares each load and store of the rows' numbers.
const TOGETHER: usize = 4;

impl Isa {
    /// Compressed columns must be taken with all their rows. Dense ones have one output.
    pub(crate) fn column_dots(self, x: &Matrix, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
        out.fill(0.0);
        if !x.is_dense() {
            assert_eq!(rows.as_range(), Some(0..x.rows()), "compressed columns are read whole");
            return self.axpys(&x.stored(), Rows::range(0..x.cols()), &weights[..x.cols() * k], k, out);
        }
        self.add_columns::<false>(x, rows.as_range().expect("consecutive rows"), Some(weights), out);
    }

    pub(crate) fn column_axpys(self, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        if !x.is_dense() {
            assert_eq!(rows.as_range(), Some(0..x.rows()), "compressed columns are read whole");
            let mut sums = vec![0.0; x.cols() * k];
            self.dots(&x.stored(), Rows::range(0..x.cols()), factors, k, &mut sums);
            return self.add_scaled(1.0, &sums, &mut out[..sums.len()]);
        }
        let block = x.slice_rows(rows.as_range().expect("consecutive rows"));
        self.on_rows(&block.stored(), Products { view: x, factors, out });
    }

    pub(crate) fn column_square_norms(self, x: &Matrix, rows: Range<usize>, metric: Option<&[f64]>, out: &mut [f64]) {
        out.fill(0.0);
        self.add_columns::<true>(x, rows, metric, out);
    }

    fn add_columns<const SQUARE: bool>(self, x: &Matrix, rows: Range<usize>, weights: Option<&[f64]>, out: &mut [f64]) {
        assert_eq!(rows.len(), out.len());
        self.on_rows(&x.slice_rows(rows).stored(), Sums::<SQUARE> { view: x, weights, out });
    }
}

/// The columns from `first` on, with their shifts. Past the last column, that one is repeated.
#[inline(always)]
fn group<T>(x: &DenseRows<T>, view: &Matrix, first: usize) -> [(*const T, f64); TOGETHER] {
    std::array::from_fn(|at| (first + at).min(x.x.rows - 1)).map(|col| (x.row(col), view.shift(col)))
}

/// `out[i] += Σ_j weights[j]·x[i, j]`, or the same of the squares. Invariant: `out` is as long as a column.
struct Sums<'a, const SQUARE: bool> {
    view: &'a Matrix<'a>,
    weights: Option<&'a [f64]>,
    out: &'a mut [f64],
}

impl<const SQUARE: bool> RowKernel for Sums<'_, SQUARE> {
    type Output = ();

    fn sparse<V: Lanes, I: Index, T: Value>(self, _: SparseRows<I, T>) {
        unreachable!("only dense columns come here")
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let (len, whole) = (self.out.len(), self.out.len() / V::N * V::N);
        for first in (0..x.x.rows).step_by(TOGETHER) {
            let weight = |col: usize| if col < x.x.rows { self.weights.map_or(1.0, |all| all[col]) } else { 0.0 };
            let (columns, weights) = (group(&x, self.view, first), [0, 1, 2, 3].map(|at| weight(first + at)));
            for at in (0..whole).step_by(V::N) {
                let mut sum = V::read(self.out, at);
                for (lane, (&(column, shift), weight)) in columns.iter().zip(weights).enumerate() {
                    // Runs within a block are too short for the hardware to foresee the next.
                    prefetch(x.hint(first + TOGETHER + lane).wrapping_add(at));
                    // SAFETY: a column has `len` values.
                    let values = unsafe { T::lanes::<V>(column, at) }.sub(V::splat(shift));
                    sum = values.mul_add(if SQUARE { values.mul(V::splat(weight)) } else { V::splat(weight) }, sum);
                }
                sum.write(self.out, at);
            }
            for (at, (&(column, shift), weight)) in
                (whole..len).flat_map(|at| columns.iter().zip(weights).map(move |term| (at, term)))
            {
                // SAFETY: as above.
                let value = unsafe { T::get(column, at) } - shift;
                self.out[at] += weight * if SQUARE { value * value } else { value };
            }
        }
    }
}

/// `out[j] += Σ_i factors[i]·x[i, j]`. Invariant: there is a factor for each value of a column.
struct Products<'a> {
    view: &'a Matrix<'a>,
    factors: &'a [f64],
    out: &'a mut [f64],
}

impl RowKernel for Products<'_> {
    type Output = ();

    fn sparse<V: Lanes, I: Index, T: Value>(self, _: SparseRows<I, T>) {
        unreachable!("only dense columns come here")
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let (len, whole) = (self.factors.len(), self.factors.len() / V::N * V::N);
        for (first, out) in (0..).step_by(TOGETHER).zip(self.out[..x.x.rows].chunks_mut(TOGETHER)) {
            let (columns, mut sums) = (group(&x, self.view, first), [V::splat(0.0); TOGETHER]);
            for at in (0..whole).step_by(V::N) {
                let factors = V::read(self.factors, at);
                for (sum, &(column, shift)) in sums.iter_mut().zip(&columns) {
                    // SAFETY: a column has `len` values.
                    *sum = unsafe { T::lanes::<V>(column, at) }.sub(V::splat(shift)).mul_add(factors, *sum);
                }
            }
            for ((out, sum), (column, shift)) in out.iter_mut().zip(sums).zip(columns) {
                // SAFETY: as above.
                let term = |at: usize| (unsafe { T::get(column, at) } - shift) * self.factors[at];
                *out += sum.sum() + (whole..len).map(term).sum::<f64>();
            }
        }
    }
}
