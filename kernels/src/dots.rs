//! Products of rows with weights.

use crate::ahead::{Ahead, HalfBlock};
use crate::block_products::is_matrix_product;
use crate::isa::Isa;
use crate::lanes::{Lanes, MAX_LANES};
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Entries, Index, MASKS, RowKernel, Rows, Shifts, SparseRows, Value, with_shifts};

impl Isa {
    /// `out[j·k + c] = Σ_f x[rows[j], f] · weights[f·k + c]`, for `k` outputs.
    ///
    /// `weights` may be longer than needed, as when an intercept follows them.
    pub fn dots(self, x: &Matrix, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
        assert!(k > 0 && weights.len() / k >= x.cols() && Some(out.len()) == rows.len().checked_mul(k));
        match k {
            _ if x.is_dense() && is_matrix_product(x, rows, k) => self.product_dots(x, rows, weights, k, out),
            _ if x.is_transposed => self.column_dots(x, rows, weights, k, out),
            1 => self.on_rows(x, Dots { rows, weights, out }),
            _ => self.class_dots(x, rows, weights, k, out),
        }
    }

    /// The product of one row with one output's weights.
    pub fn dot(self, x: &Matrix, row: usize, weights: &[f64]) -> f64 {
        let mut out = [0.0];
        self.dots(x, Rows::range(row..row + 1), weights, 1, &mut out);
        out[0]
    }
}

/// Invariant: there is a weight for every column.
struct Dots<'a> {
    rows: Rows<'a>,
    weights: &'a [f64],
    out: &'a mut [f64],
}

impl RowKernel for Dots<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let weights = self.weights.as_ptr().wrapping_sub(x.x.first_col);
        if let Some(rows) = x.short_rows(self.rows) {
            for (row, out) in rows.zip(self.out) {
                // SAFETY: `short_rows` vouches for the entries past the row, and `weights` is
                // readable at every index of the matrix.
                *out = unsafe { short_dot::<V::Four, I, T>(row, weights) };
            }
            return;
        }
        for (position, out) in self.out.iter_mut().enumerate() {
            // SAFETY: shifted by the first column, `weights` is readable at every index of a row.
            *out = unsafe { sparse_dot::<V, I, T>(x.row_at(self.rows, position), weights) };
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        with_shifts!(x.x, shifts => self.dense_less::<V, T>(&x, shifts))
    }
}

impl Dots<'_> {
    #[inline(always)]
    fn dense_less<V: Lanes, T: Value>(self, x: &DenseRows<T>, shifts: impl Shifts) {
        let (rows, weights) = (self.rows, &self.weights[..x.x.cols]);
        let hint = |position| x.hint(rows.upcoming(position).unwrap_or(rows.get(0) + position));
        let half = HalfBlock::after(x, rows, 0);
        let (fours, rest) = self.out.as_chunks_mut::<4>();
        for (four, out) in fours.iter_mut().enumerate() {
            let at = 4 * four;
            let row = |j| x.row(rows.get(at + j));
            let next = match half {
                Some(half) => half.share::<V>(at),
                None => Ahead::rows([hint(at + 4), hint(at + 5), hint(at + 6), hint(at + 7)]),
            };
            // SAFETY: each row has as many values as there are weights.
            *out = unsafe { dense_dots::<V, T, 4>([row(0), row(1), row(2), row(3)], next, shifts, weights) };
        }
        for (at, out) in (4 * fours.len()..).zip(rest) {
            // SAFETY: as above.
            [*out] =
                unsafe { dense_dots::<V, T, 1>([x.row(rows.get(at))], Ahead::rows([hint(at + 1)]), shifts, weights) };
        }
    }
}

/// # Safety
/// `weights` must be readable at each index of the row.
#[inline(always)]
unsafe fn sparse_dot<V: Lanes, I: Index, T: Value>(row: Entries<I, T>, weights: *const f64) -> f64 {
    let (mut even, mut odd, mut tail, mut at) = (V::splat(0.0), V::splat(0.0), 0.0, 0);
    // SAFETY: every position read is below the row's length.
    unsafe {
        while at + 2 * V::N <= row.len {
            even = T::lanes::<V>(row.values, at).mul_add(I::gather(weights, row.indices, at), even);
            odd = T::lanes::<V>(row.values, at + V::N).mul_add(I::gather(weights, row.indices, at + V::N), odd);
            at += 2 * V::N;
        }
        if at + V::N <= row.len {
            even = T::lanes::<V>(row.values, at).mul_add(I::gather(weights, row.indices, at), even);
            at += V::N;
        }
        for at in at..row.len.min(at + V::N - 1) {
            tail = V::scalar_mul_add(T::get(row.values, at), *weights.wrapping_add(I::get(row.indices, at)), tail);
        }
    }
    even.add(odd).sum() + tail
}

/// # Safety
/// `N` entries past the row must be readable, and `weights` at their indices and the row's.
#[inline(always)]
unsafe fn short_dot<V: Lanes, I: Index, T: Value>(row: Entries<I, T>, weights: *const f64) -> f64 {
    let (zero, mut sum, mut at) = (V::splat(0.0), V::splat(0.0), 0);
    // SAFETY: no position is more than `N` past the row, and at most `N` entries are left for the mask.
    unsafe {
        while at + V::N < row.len {
            sum = T::lanes::<V>(row.values, at).mul_add(I::gather(weights, row.indices, at), sum);
            at += V::N;
        }
        let last = T::lanes::<V>(row.values, at).mul_add(I::gather(weights, row.indices, at), sum);
        zero.if_less(V::load(MASKS.as_ptr().add(MAX_LANES - (row.len - at))), last, sum).sum()
    }
}

/// `R` rows share each load of the weights, while the `next` ones are fetched.
///
/// # Safety
/// Each row, and the shifts, must have a value for every weight.
#[inline(always)]
unsafe fn dense_dots<V: Lanes, T: Value, const R: usize>(
    rows: [*const T; R],
    next: Ahead<T, R>,
    shifts: impl Shifts,
    weights: &[f64],
) -> [f64; R] {
    let (mut even, mut odd, mut sums, mut at) = ([V::splat(0.0); R], [V::splat(0.0); R], [0.0; R], 0);
    // SAFETY: every position read is below the number of weights.
    unsafe {
        while at + 2 * V::N <= weights.len() {
            let (low, high) = (V::load(weights.as_ptr().add(at)), V::load(weights.as_ptr().add(at + V::N)));
            next.fetch(at);
            for r in 0..R {
                even[r] = shifts.lanes::<V, T>(rows[r], at).mul_add(low, even[r]);
                odd[r] = shifts.lanes::<V, T>(rows[r], at + V::N).mul_add(high, odd[r]);
            }
            at += 2 * V::N;
        }
        if at + V::N <= weights.len() {
            for r in 0..R {
                even[r] = shifts.lanes::<V, T>(rows[r], at).mul_add(V::load(weights.as_ptr().add(at)), even[r]);
            }
            at += V::N;
        }
        for r in 0..R {
            sums[r] = even[r].add(odd[r]).sum();
        }
        for (at, &weight) in (at..).zip(&weights[at..]).take(V::N - 1) {
            for r in 0..R {
                sums[r] = V::scalar_mul_add(Shifts::get(shifts, rows[r], at), weight, sums[r]);
            }
        }
    }
    sums
}
