//! One row against a bundle of outputs, whose single-precision weights for a column fill a cache line.

use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Index, RowKernel, Rows, Shifts, SparseRows, Value, with_shifts};
use crate::vectors::multiply_add;

/// The outputs of a bundle.
pub const BUNDLE: usize = 16;

/// One number for each output of a bundle.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Bundle(pub [f32; BUNDLE]);

impl Bundle {
    #[inline(always)]
    fn add_scaled<V: Lanes>(&mut self, factor: f64, term: &Bundle) {
        let (mut sum, term) = (self.0, term.0);
        for lane in 0..BUNDLE {
            sum[lane] = multiply_add::<V>(factor as f32, term[lane], sum[lane]);
        }
        self.0 = sum;
    }
}

impl Isa {
    /// The products of the first of `rows` with each output's weights. The other rows are prefetched.
    pub fn bundle_dot(self, x: &Matrix, rows: Rows, weights: &[Bundle]) -> Bundle {
        assert!(weights.len() >= x.cols);
        self.on_rows(x, Dot { rows, weights })
    }

    /// Adds a row to each output's weights, times that output's factor.
    pub fn bundle_axpy(self, x: &Matrix, row: usize, factors: Bundle, weights: &mut [Bundle]) {
        assert!(weights.len() >= x.cols);
        self.on_rows(x, Axpy { row, factors, weights })
    }
}

/// Four sums, so that no addition waits for the one before it. `term` is called with `0..len`.
#[inline(always)]
fn sums<'w, V: Lanes>(len: usize, term: impl Fn(usize) -> (f64, &'w Bundle)) -> Bundle {
    let [mut a, mut b, mut c, mut d] = [Bundle::default(); 4];
    for four in 0..len / 4 {
        let [p, q, r, s] = [term(4 * four), term(4 * four + 1), term(4 * four + 2), term(4 * four + 3)];
        a.add_scaled::<V>(p.0, p.1);
        b.add_scaled::<V>(q.0, q.1);
        c.add_scaled::<V>(r.0, r.1);
        d.add_scaled::<V>(s.0, s.1);
    }
    for at in len / 4 * 4..len {
        let (value, weights) = term(at);
        a.add_scaled::<V>(value, weights);
    }
    b.add_scaled::<V>(1.0, &c);
    a.add_scaled::<V>(1.0, &d);
    a.add_scaled::<V>(1.0, &b);
    a
}

/// Invariant: there are weights for every column.
struct Dot<'a> {
    rows: Rows<'a>,
    weights: &'a [Bundle],
}

impl RowKernel for Dot<'_> {
    type Output = Bundle;
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) -> Self::Output {
        let (row, weights) = (x.row_at(self.rows, 0), self.weights.as_ptr().wrapping_sub(x.x.first_col));
        // SAFETY: the position is below the row's length, and shifted by the first column, the
        // weights are readable at every index of a row.
        sums::<V>(row.len, |at| unsafe { (T::get(row.values, at), &*weights.wrapping_add(I::get(row.indices, at))) })
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) -> Self::Output {
        if let Some(next) = self.rows.upcoming(1) {
            crate::storage::prefetch_all(x.hint(next), x.x.cols);
        }
        let row = x.row(self.rows.get(0));
        // SAFETY: the row, the shifts and the weights all reach to the last column.
        with_shifts!(x.x, shifts => sums::<V>(x.x.cols, |col| unsafe {
            (Shifts::get(shifts, row, col), self.weights.get_unchecked(col))
        }))
    }
}

/// Invariant: there are weights for every column.
struct Axpy<'a> {
    row: usize,
    factors: Bundle,
    weights: &'a mut [Bundle],
}

impl RowKernel for Axpy<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let (row, weights) = (x.row(self.row), self.weights.as_mut_ptr().wrapping_sub(x.x.first_col));
        for at in 0..row.len {
            // SAFETY: as in the dot.
            unsafe {
                (*weights.wrapping_add(I::get(row.indices, at))).add_scaled::<V>(T::get(row.values, at), &self.factors)
            };
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let (row, factors) = (x.row(self.row), self.factors);
        with_shifts!(x.x, shifts => for (col, weights) in self.weights[..x.x.cols].iter_mut().enumerate() {
            // SAFETY: the row and the shifts reach to the last column.
            weights.add_scaled::<V>(unsafe { Shifts::get(shifts, row, col) }, &factors);
            // A bundle is one vector already. Left to itself, the compiler runs lanes across the columns, by scatters.
            std::hint::black_box(());
        })
    }
}
