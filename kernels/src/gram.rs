//! Weighted Gram matrices of some rows, with a column of ones after the last.

use std::ops::Range;

use faer::{MatMut, MatRef};

use crate::algebra::Real;
use crate::axpys::sparse_axpy;
use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::narrow_gram::NarrowGram;
use crate::storage::{DenseRows, Entries, Index, RowKernel, Rows, SparseRows, Value};

/// Rows that are scaled and packed for one matrix product.
const BLOCK_ROWS: usize = 256;
/// A multiply-add of a matrix product in double precision is this much cheaper than a scattered one.
const DENSE_ADVANTAGE: f64 = 7.0;

/// The arithmetic of a dense product. Single precision is twice as fast, and good to some 1e-6 of
/// the diagonal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    Double,
}

impl Precision {
    /// The cost of one row's outer product when packed, in scattered multiply-adds.
    pub fn packed_row_cost(self, cols: usize) -> f64 {
        let advantage = if self == Precision::Single { 2.0 * DENSE_ADVANTAGE } else { DENSE_ADVANTAGE };
        (cols as f64 + 8.0).powi(2) / (2.0 * advantage) + cols as f64 / 2.0
    }
}

impl Isa {
    /// Adds Σ_j factors[j]·x̃x̃ᵀ, where x̃ is the row followed by a 1, to the lower triangle of `out`,
    /// whose order is one more than the columns. Factors must not be negative.
    pub fn add_gram(self, x: &Matrix, rows: Rows, factors: &[f64], precision: Precision, out: &mut [f64]) {
        let order = x.cols() + 1;
        assert!(factors.len() == rows.len() && Some(out.len()) == order.checked_mul(order));
        let scattered_cost = || (0..rows.len()).map(|at| (x.row_len(rows.get(at)) as f64 + 3.0).powi(2) / 2.0).sum();
        if !x.is_dense() && precision.packed_row_cost(x.cols) * rows.len() as f64 > scattered_cost() {
            return self.scatter_gram(x, rows, factors, 0..order, out);
        } else if NarrowGram::suits(x, self.lanes()) {
            return self.on_rows(x, NarrowGram { rows, factors, out });
        }
        match precision {
            Precision::Double => self.add_packed(x, rows, factors, out),
            Precision::Single => {
                let mut single = crate::zeros::<f32>(out.len());
                self.add_packed(x, rows, factors, &mut single);
                for (b, (out, single)) in out.chunks_exact_mut(order).zip(single.chunks_exact(order)).enumerate() {
                    self.run(|| out[b..].iter_mut().zip(&single[b..]).for_each(|(out, sum)| *out += f64::from(*sum)));
                }
            }
        }
    }

    /// As [`add_gram`](Self::add_gram), for sparse rows and a range of the columns of the result, which are all
    /// that `out` holds.
    pub fn scatter_gram(self, x: &Matrix, rows: Rows, factors: &[f64], wanted: Range<usize>, out: &mut [f64]) {
        assert!(factors.len() == rows.len() && wanted.end <= x.cols + 1 && out.len() == wanted.len() * (x.cols + 1));
        self.on_rows(x, Scatter { rows, factors, wanted, out });
    }

    fn add_packed<P: Real>(self, x: &Matrix, rows: Rows, factors: &[f64], out: &mut [P]) {
        let order = x.cols() + 1;
        let mut block = vec![P::default(); order * BLOCK_ROWS.min(rows.len())];
        for (first, factors) in (0..).step_by(BLOCK_ROWS).zip(factors.chunks(BLOCK_ROWS)) {
            let (block, roots) = (&mut block[..order * factors.len()], factors.iter().map(|factor| factor.sqrt()));
            let roots: Vec<_> = roots.collect();
            P::pack(self, x, rows.part(first..first + roots.len()), Some(&roots), block);
            block.chunks_exact_mut(order).zip(&roots).for_each(|(row, &root)| row[order - 1] = P::narrow(root));
            let block = MatRef::from_row_major_slice(block, roots.len(), order);
            P::add_lower_product(MatMut::from_column_major_slice_mut(out, order, order), 1.0, block.transpose(), block);
        }
    }
}

/// Adds the products of each pair of a row's entries. Invariant: `out` has cols + 1 places for each
/// column that is wanted.
struct Scatter<'a> {
    rows: Rows<'a>,
    factors: &'a [f64],
    wanted: Range<usize>,
    out: &'a mut [f64],
}

impl RowKernel for Scatter<'_> {
    type Output = ();

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let (cols, order, first_col) = (x.x.cols, x.x.cols + 1, x.x.first_col);
        for (position, &factor) in self.factors.iter().enumerate() {
            let row = x.row_at(self.rows, position);
            for at in 0..row.len {
                // SAFETY: the position is below the row's length, and a column of `out`, shifted by
                // the matrix's first column, is writable at every index.
                unsafe {
                    let (b, scaled) = (I::get(row.indices, at) - first_col, factor * T::get(row.values, at));
                    if !self.wanted.contains(&b) {
                        continue;
                    }
                    let column = self.out.as_mut_ptr().add((b - self.wanted.start) * order);
                    let from = if x.x.is_sorted() { at } else { 0 };
                    let (indices, values) = (row.indices.add(from), row.values.wrapping_add(from));
                    let rest = Entries { indices, values, len: row.len - from };
                    sparse_axpy::<V, I, T, false>(rest, scaled, column.wrapping_sub(first_col));
                    *column.add(cols) += scaled;
                }
            }
            if self.wanted.contains(&cols) {
                self.out[self.wanted.len() * order - 1] += factor;
            }
        }
    }

    fn dense<V: Lanes, T: Value>(self, _: DenseRows<T>) {
        unreachable!("dense rows are always packed")
    }
}
