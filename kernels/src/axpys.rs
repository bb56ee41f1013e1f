//! Sums of scaled rows.

use crate::ahead::{Ahead, HalfBlock};
use crate::block_products::is_matrix_product;
use crate::isa::Isa;
use crate::lanes::{Lanes, MAX_LANES};
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Entries, Index, MASKS, RowKernel, Rows, Shifts, SparseRows, Value, with_shifts};

impl Isa {
    /// `out[f·k + c] += Σ_j factors[j·k + c] · x[rows[j], f]`, for `k` outputs. A row whose factors
    /// are 0 may go unread.
    ///
    /// `out` may be longer than needed, as when an intercept follows the weights.
    pub fn axpys(self, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        assert!(k > 0 && out.len() / k >= x.cols() && Some(factors.len()) == rows.len().checked_mul(k));
        match k {
            _ if x.is_dense() && is_matrix_product(x, rows, k) => self.product_axpys(x, rows, factors, k, out),
            _ if x.is_transposed => self.column_axpys(x, rows, factors, k, out),
            1 => self.on_rows(x, Axpys::<false> { rows, factors, out }),
            _ => self.class_axpys(x, rows, factors, k, out),
        }
    }

    /// Adds one scaled row to one output's weights.
    pub fn axpy(self, x: &Matrix, row: usize, factor: f64, out: &mut [f64]) {
        self.axpys(x, Rows::range(row..row + 1), &[factor], 1, out);
    }

    /// `out[f] += Σ_j factors[j] · x[rows[j], f]²`: the diagonal of a weighted Gram matrix.
    pub fn add_squares(self, x: &Matrix, rows: Rows, factors: &[f64], out: &mut [f64]) {
        assert!(out.len() >= x.cols() && factors.len() == rows.len());
        if x.is_transposed {
            return self
                .by_blocks(x, rows, |block, at| self.add_squares(block, Rows::range(0..at.len()), &factors[at], out));
        }
        self.on_rows(x, Axpys::<true> { rows, factors, out })
    }
}

/// Invariant: `out` has a place for every column.
struct Axpys<'a, const SQUARE: bool> {
    rows: Rows<'a>,
    factors: &'a [f64],
    out: &'a mut [f64],
}

impl<const SQUARE: bool> RowKernel for Axpys<'_, SQUARE> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let out = self.out.as_mut_ptr().wrapping_sub(x.x.first_col);
        if let Some(rows) = x.short_rows(self.rows).filter(|_| !SQUARE) {
            for (row, &factor) in rows.zip(self.factors).filter(|(_, factor)| **factor != 0.0) {
                // SAFETY: `short_rows` vouches for the entries past the row, and `out` is writable
                // at every index of the matrix.
                unsafe { short_axpy::<V, I, T>(row, factor, out) };
            }
            return;
        }
        for (position, &factor) in self.factors.iter().enumerate() {
            if factor != 0.0 {
                // Rows that are added have just been read, and need no prefetching.
                let row = if SQUARE { x.row_at(self.rows, position) } else { x.row(self.rows.get(position)) };
                // SAFETY: shifted by the first column, `out` is writable at every index of a row.
                unsafe { sparse_axpy::<V, I, T, SQUARE>(row, factor, out) };
            }
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        with_shifts!(x.x, shifts => self.dense_less::<V, T>(&x, shifts))
    }
}

impl<const SQUARE: bool> Axpys<'_, SQUARE> {
    #[inline(always)]
    fn dense_less<V: Lanes, T: Value>(self, x: &DenseRows<T>, shifts: impl Shifts) {
        let (rows, out) = (self.rows, &mut self.out[..x.x.cols]);
        let half = HalfBlock::after(x, rows, 1);
        let (mut held, mut next, mut factors, mut count) = ([x.hint(0); 4], [x.hint(0); 4], [0.0; 4], 0);
        for (position, &factor) in self.factors.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            // A fused pass has just read these rows, which leaves memory free to fetch its next block.
            let ahead = position + rows.len();
            next[count] = x.hint(rows.upcoming(ahead).unwrap_or(rows.get(0) + ahead));
            (held[count], factors[count]) = (x.row(rows.get(position)), factor);
            count = (count + 1) % 4;
            if count == 0 {
                let next = half.map_or(Ahead::rows(next), |half| half.share::<V>(position - 3));
                // SAFETY: each row has as many values as `out` has places.
                unsafe { dense_axpys::<V, T, 4, SQUARE>(held, next, shifts, factors, out) };
            }
        }
        for r in 0..count {
            // SAFETY: as above.
            unsafe { dense_axpys::<V, T, 1, SQUARE>([held[r]], Ahead::rows([next[r]]), shifts, [factors[r]], out) };
        }
    }
}

/// Scalar stores, as they beat a scatter.
///
/// # Safety
/// `out` must be writable at each index of the row.
#[inline(always)]
pub(crate) unsafe fn sparse_axpy<V: Lanes, I: Index, T: Value, const SQUARE: bool>(
    row: Entries<I, T>,
    factor: f64,
    out: *mut f64,
) {
    // SAFETY: called only with positions below the row's length.
    let add = |at: usize| unsafe {
        let (value, out) = (T::get(row.values, at), out.wrapping_add(I::get(row.indices, at)));
        *out = V::scalar_mul_add(if SQUARE { factor * value } else { factor }, value, *out);
    };
    let mut at = 0;
    while at + 4 <= row.len {
        add(at);
        add(at + 1);
        add(at + 2);
        add(at + 3);
        at += 4;
    }
    for at in at..row.len.min(at + 3) {
        add(at);
    }
}

/// The entries past the row are added 0 times, which changes nothing as long as they are finite.
///
/// # Safety
/// Four entries past the row must be readable, and `out` writable at their indices and the row's.
#[inline(always)]
unsafe fn short_axpy<V: Lanes, I: Index, T: Value>(row: Entries<I, T>, factor: f64, out: *mut f64) {
    // SAFETY: called only with positions that are under four past the row.
    let add = |at: usize, factor: f64| unsafe {
        let out = out.wrapping_add(I::get(row.indices, at));
        *out = V::scalar_mul_add(factor, T::get(row.values, at), *out);
    };
    let mut at = 0;
    while at + 4 < row.len {
        // `for_each` may be compiled apart, without the tier's instructions, and then calls `fma` in the library.
        for lane in 0..4 {
            add(at + lane, factor);
        }
        at += 4;
    }
    let masks = &MASKS[MAX_LANES - (row.len - at).min(4)..];
    for (lane, mask) in masks[..4].iter().enumerate() {
        add(at + lane, factor * mask);
    }
}

/// `R` rows share each load and store of `out`, while the `next` ones are fetched.
///
/// # Safety
/// Each row, and the shifts, must have a value for every place in `out`.
#[inline(always)]
unsafe fn dense_axpys<V: Lanes, T: Value, const R: usize, const SQUARE: bool>(
    rows: [*const T; R],
    next: Ahead<T, R>,
    shifts: impl Shifts,
    factors: [f64; R],
    out: &mut [f64],
) {
    let (len, out, mut at) = (out.len(), out.as_mut_ptr(), 0);
    // SAFETY: every position is below `len`.
    unsafe {
        while at + 2 * V::N <= len {
            next.fetch(at);
            add_lanes::<V, T, R, SQUARE>(rows, shifts, factors, out, at);
            add_lanes::<V, T, R, SQUARE>(rows, shifts, factors, out, at + V::N);
            at += 2 * V::N;
        }
        if at + V::N <= len {
            add_lanes::<V, T, R, SQUARE>(rows, shifts, factors, out, at);
            at += V::N;
        }
        for at in at..len.min(at + V::N - 1) {
            let mut sum = *out.add(at);
            for r in 0..R {
                let value = Shifts::get(shifts, rows[r], at);
                sum = V::scalar_mul_add(if SQUARE { factors[r] * value } else { factors[r] }, value, sum);
            }
            *out.add(at) = sum;
        }
    }
}

/// # Safety
/// The rows, the shifts and `out` must reach to `at + N`.
#[inline(always)]
unsafe fn add_lanes<V: Lanes, T: Value, const R: usize, const SQUARE: bool>(
    rows: [*const T; R],
    shifts: impl Shifts,
    factors: [f64; R],
    out: *mut f64,
    at: usize,
) {
    // SAFETY: by the contract.
    unsafe {
        let mut sum = V::load(out.add(at));
        for r in 0..R {
            let (values, factor) = (shifts.lanes::<V, T>(rows[r], at), V::splat(factors[r]));
            sum = values.mul_add(if SQUARE { factor.mul(values) } else { factor }, sum);
        }
        sum.store(out.add(at));
    }
}
