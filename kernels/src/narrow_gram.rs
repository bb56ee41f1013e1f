//! The Gram matrix of a few dense columns, summed in registers. Packing rows this short for a matrix product
//! would cost more than the product.

use crate::lanes::{Lanes, MAX_LANES};
use crate::matrix::Matrix;
use crate::memory::prefetch;
use crate::storage::{DenseRows, Index, RowKernel, Rows, Shifts, SparseRows, Value, with_shifts};

const MOST_COLS: usize = 16;
/// Rows that stay in the first-level cache while each tile reads them.
const BLOCK_ROWS: usize = 64;

/// Invariant: `out` is square, with one more column than the matrix, which `suits`.
pub(crate) struct NarrowGram<'a> {
    pub rows: Rows<'a>,
    pub factors: &'a [f64],
    pub out: &'a mut [f64],
}

impl NarrowGram<'_> {
    pub fn suits(x: &Matrix, lanes: usize) -> bool {
        x.is_dense() && !x.is_transposed && (lanes..=MOST_COLS).contains(&x.cols)
    }

    #[inline(always)]
    fn add<V: Lanes, T: Value>(self, x: &DenseRows<T>, shifts: impl Shifts) {
        let (cols, order) = (x.x.cols, x.x.cols + 1);
        assert!((V::N..=MOST_COLS).contains(&cols));
        // For each vector of columns, its products with the columns up to its last, and in the end with the 1.
        let mut totals = [[V::splat(0.0); MOST_COLS + 1]; MOST_COLS];
        // The last vector overlaps the one before it, so that it stays within the row.
        let firsts = || (0..cols).step_by(V::N).map(|new| (new, new.min(cols - V::N)));
        let mut block = [std::ptr::null(); BLOCK_ROWS];
        for (start, factors) in (0..).step_by(BLOCK_ROWS).zip(self.factors.chunks(BLOCK_ROWS)) {
            for (position, row) in (start..).zip(&mut block[..factors.len()]) {
                *row = x.row(self.rows.get(position));
                let ahead =
                    x.hint(self.rows.upcoming(position + BLOCK_ROWS).unwrap_or(self.rows.get(position) + BLOCK_ROWS));
                [0, cols / 2].into_iter().for_each(|at| prefetch(ahead.wrapping_add(at)));
            }
            for ((_, first), totals) in firsts().zip(&mut totals) {
                let rows = (&block[..factors.len()], factors);
                // SAFETY: the rows and the shifts have `cols` values, and `first + N` is no more.
                unsafe {
                    match first + V::N {
                        0..=4 => tile::<V, T, 4>(rows, shifts, first, totals),
                        5..=8 => tile::<V, T, 8>(rows, shifts, first, totals),
                        9..=12 => tile::<V, T, 12>(rows, shifts, first, totals),
                        _ => tile::<V, T, MOST_COLS>(rows, shifts, first, totals),
                    }
                }
            }
            self.out[order * order - 1] += factors.iter().sum::<f64>();
        }
        for ((new, first), totals) in firsts().zip(totals) {
            for (b, total) in totals.into_iter().enumerate() {
                let mut sums = [0.0; MAX_LANES];
                total.write(&mut sums, 0);
                for (a, sum) in (first..first + V::N).zip(sums).filter(|&(a, _)| a >= new) {
                    match b {
                        MOST_COLS => self.out[a * order + cols] += sum,
                        _ if b <= a => self.out[b * order + a] += sum,
                        _ => {}
                    }
                }
            }
        }
    }
}

/// Adds the products of the vector of columns from `first` with each of the first `R` columns, as far as those
/// lie before its end, and with the 1.
///
/// # Safety
/// The rows and the shifts must have `first + N` values, and that must be over `R − 4`.
#[inline(always)]
unsafe fn tile<V: Lanes, T: Value, const R: usize>(
    (rows, factors): (&[*const T], &[f64]),
    shifts: impl Shifts,
    first: usize,
    totals: &mut [V; MOST_COLS + 1],
) {
    let (mut sums, mut of_one, last) = ([V::splat(0.0); R], V::splat(0.0), first + V::N - 1);
    for (&row, &factor) in rows.iter().zip(factors) {
        // SAFETY: no column read is past `last`: only the final three can be, as R is under `last` + 5.
        unsafe {
            let scaled = shifts.lanes::<V, T>(row, first).mul(V::splat(factor));
            for (b, sum) in sums.iter_mut().enumerate() {
                *sum =
                    scaled.mul_add(V::splat(Shifts::get(shifts, row, if b + 4 <= R { b } else { b.min(last) })), *sum);
            }
            of_one = of_one.add(scaled);
        }
    }
    totals.iter_mut().zip(sums).for_each(|(total, sum)| *total = total.add(sum));
    totals[MOST_COLS] = totals[MOST_COLS].add(of_one);
}

impl RowKernel for NarrowGram<'_> {
    type Output = ();
    const SHIFTS: bool = true;

    fn sparse<V: Lanes, I: Index, T: Value>(self, _: SparseRows<I, T>) {
        unreachable!("only dense rows suit it")
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        with_shifts!(x.x, shifts => self.add::<V, T>(&x, shifts))
    }
}
