//! Squared lengths of rows.

use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Index, RowKernel, Rows, Shifts, SparseRows, Value, with_shifts};

impl Isa {
    /// `out[j] = Σ_f metric[f] · x[rows[j], f]²`, where no metric stands for ones.
    pub fn square_norms(self, x: &Matrix, rows: Rows, metric: Option<&[f64]>, out: &mut [f64]) {
        assert!(out.len() == rows.len() && metric.is_none_or(|metric| metric.len() >= x.cols()));
        if let Some(range) = rows.as_range().filter(|_| x.is_transposed && x.is_dense()) {
            return self.column_square_norms(x, range, metric, out);
        } else if x.is_transposed {
            return self.by_blocks(x, rows, |block, at| {
                self.square_norms(block, Rows::range(0..at.len()), metric, &mut out[at])
            });
        }
        self.on_rows(x, SquareNorms { rows, metric, out })
    }
}

/// Invariant: a metric has a number for every column.
struct SquareNorms<'a> {
    rows: Rows<'a>,
    metric: Option<&'a [f64]>,
    out: &'a mut [f64],
}

impl RowKernel for SquareNorms<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let metric = self.metric.map(|metric| metric.as_ptr().wrapping_sub(x.x.first_col));
        for (position, out) in self.out.iter_mut().enumerate() {
            let row = x.row_at(self.rows, position);
            // SAFETY: `weighted` asks only for positions of the row, at whose indices the shifted
            // metric is readable.
            *out = unsafe {
                match metric {
                    None => plain::<V, T>(row.values, (), row.len),
                    Some(metric) => weighted::<V, T>(
                        row.values,
                        (),
                        row.len,
                        #[inline(always)]
                        |at| I::gather(metric, row.indices, at),
                        |at| *metric.wrapping_add(I::get(row.indices, at)),
                    ),
                }
            };
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        for (position, out) in self.out.iter_mut().enumerate() {
            let (row, len) = (x.row(self.rows.get(position)), x.x.cols);
            // SAFETY: the row and the metric both have `len` numbers.
            *out = with_shifts!(x.x, shifts => unsafe {
                match self.metric {
                    None => plain::<V, T>(row, shifts, len),
                    Some(metric) => weighted::<V, T>(
                        row,
                        shifts,
                        len,
                        #[inline(always)]
                        |at| V::load(metric.as_ptr().add(at)),
                        |at| metric[at],
                    ),
                }
            });
        }
    }
}

/// # Safety
/// `len` values and shifts must be readable.
#[inline(always)]
unsafe fn plain<V: Lanes, T: Value>(values: *const T, shifts: impl Shifts, len: usize) -> f64 {
    let one = V::splat(1.0);
    // SAFETY: by the contract.
    unsafe { weighted::<V, T>(values, shifts, len, |_| one, |_| 1.0) }
}

/// # Safety
/// `len` values and shifts must be readable.
#[inline(always)]
unsafe fn weighted<V: Lanes, T: Value>(
    values: *const T,
    shifts: impl Shifts,
    len: usize,
    weights: impl Fn(usize) -> V,
    weight: impl Fn(usize) -> f64,
) -> f64 {
    let (mut sums, mut tail, mut at) = ([V::splat(0.0); 4], 0.0, 0);
    // SAFETY: every position read is below `len`.
    unsafe {
        while at + 4 * V::N <= len {
            for sum in &mut sums {
                let lanes = shifts.lanes::<V, T>(values, at);
                *sum = lanes.mul(weights(at)).mul_add(lanes, *sum);
                at += V::N;
            }
        }
        while at + V::N <= len {
            let lanes = shifts.lanes::<V, T>(values, at);
            sums[0] = lanes.mul(weights(at)).mul_add(lanes, sums[0]);
            at += V::N;
        }
        for at in at..len.min(at + V::N - 1) {
            tail += Shifts::get(shifts, values, at) * weight(at) * Shifts::get(shifts, values, at);
        }
    }
    sums[0].add(sums[1]).add(sums[2].add(sums[3])).sum() + tail
}
