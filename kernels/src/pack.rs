//! Rows copied into a dense block, whatever their storage, and matrix products of such blocks.

use std::ops::Range;

use faer::{MatMut, MatRef};

use crate::algebra::Real;
use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::{Matrix, Values};
use crate::storage::{DenseRows, Index, RowKernel, Rows, Shifts, SparseRows, Value, prefetch_all, with_shifts};

/// The numbers of a block: enough for a matrix product to reach its speed, and few enough to stay
/// in the second-level cache.
const BLOCK: usize = 1 << 15;
/// With fewer outputs, or fewer rows, packing costs more than the product gains.
const LEAST_OUTPUTS: usize = 16;
const LEAST_ROWS: usize = 32;

/// Whether dots or axpys of dense rows go through a packed block. Columns have no other kernel for
/// several outputs or listed rows.
pub(crate) fn is_matrix_product(x: &Matrix, rows: Rows, k: usize) -> bool {
    (k >= LEAST_OUTPUTS && rows.len() >= LEAST_ROWS) || (x.is_transposed && (k > 1 || rows.as_range().is_none()))
}

impl Isa {
    /// Calls `work` with successive blocks of the rows as plain matrices, and with their positions.
    pub(crate) fn by_blocks(self, x: &Matrix, rows: Rows, mut work: impl FnMut(&Matrix, Range<usize>)) {
        let (height, mut block) = ((BLOCK / x.cols().max(1)).max(2 * LEAST_ROWS), Vec::new());
        let height = rows.len().div_ceil(rows.len().div_ceil(height).max(1)).max(1);
        for positions in (0..rows.len()).step_by(height).map(|first| first..rows.len().min(first + height)) {
            block.resize(positions.len() * x.cols(), 0.0);
            f64::pack(self, x, rows.part(positions.clone()), None, &mut block);
            work(&Matrix::dense(positions.len(), x.cols(), Values::F64(&block)).expect("a whole block"), positions);
        }
    }

    pub(crate) fn product_dots(self, x: &Matrix, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
        out.fill(0.0);
        let weights = MatRef::from_row_major_slice(&weights[..x.cols() * k], x.cols(), k);
        self.by_blocks(x, rows, |block, at| {
            let out = MatMut::from_row_major_slice_mut(&mut out[at.start * k..at.end * k], at.len(), k);
            f64::add_product(out, 1.0, view(block), weights);
        });
    }

    pub(crate) fn product_axpys(self, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        self.by_blocks(x, rows, |block, at| {
            let factors = MatRef::from_row_major_slice(&factors[at.start * k..at.end * k], at.len(), k);
            let out = MatMut::from_row_major_slice_mut(&mut out[..x.cols() * k], x.cols(), k);
            f64::add_product(out, 1.0, view(block).transpose(), factors);
        });
    }
}

fn view<'b>(block: &Matrix<'b>) -> MatRef<'b, f64> {
    let Values::F64(values) = block.values else { unreachable!("blocks are packed in double precision") };
    MatRef::from_row_major_slice(values, block.rows, block.cols)
}

pub(crate) fn pack<P: Real>(isa: Isa, x: &Matrix, rows: Rows, scales: Option<&[f64]>, out: &mut [P]) {
    if rows.is_empty() || x.cols() == 0 {
        return;
    }
    let width = out.len() / rows.len();
    assert!(width >= x.cols() && scales.is_none_or(|scales| scales.len() == rows.len()));
    let pack = Pack { rows, scales, width, out };
    match x.values {
        _ if !x.is_transposed => isa.on_rows(x, pack),
        Values::F64(values) if x.is_dense() => pack.columns(x, values),
        Values::F32(values) if x.is_dense() => pack.columns(x, values),
        _ => unreachable!("compressed columns are not read by rows"),
    }
}

/// Invariant: `out` has `width` places for each row, which is at least the matrix's columns.
struct Pack<'a, P> {
    rows: Rows<'a>,
    scales: Option<&'a [f64]>,
    width: usize,
    out: &'a mut [P],
}

impl<P: Real> Pack<'_, P> {
    fn columns<T: Copy + Into<f64>>(self, x: &Matrix, values: &[T]) {
        /// Rows whose cache lines of `out` stay at hand from one column to the next.
        const TILE: usize = 256;
        for (first, out) in (0..).step_by(TILE).zip(self.out.chunks_mut(TILE * self.width)) {
            for col in 0..x.cols() {
                let (column, shift) = (&values[x.span(col)], x.shift(col));
                for (position, out) in (first..).zip(out[col..].iter_mut().step_by(self.width)) {
                    let scale = self.scales.map_or(1.0, |scales| scales[position]);
                    *out = P::narrow(scale * (column[self.rows.get(position)].into() - shift));
                }
            }
        }
    }
}

impl<P: Real> RowKernel for Pack<'_, P> {
    type Output = ();
    const SHIFTS: bool = true;

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        for (position, out) in self.out.chunks_exact_mut(self.width).enumerate() {
            let (row, scale) = (x.row_at(self.rows, position), self.scales.map_or(1.0, |scales| scales[position]));
            out[..x.x.cols].fill(P::default());
            for at in 0..row.len {
                // SAFETY: the position is below the row's length.
                let (col, value) = unsafe { (I::get(row.indices, at) - x.x.first_col, T::get(row.values, at)) };
                out[col] = P::narrow(scale * value);
            }
        }
    }

    #[inline(always)]
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) {
        let cols = x.x.cols;
        for (position, out) in self.out.chunks_exact_mut(self.width).enumerate() {
            if let Some(next) = self.rows.upcoming(position + 2) {
                prefetch_all(x.hint(next), cols.min(256));
            }
            let (row, scale) = (x.row(self.rows.get(position)), self.scales.map_or(1.0, |scales| scales[position]));
            with_shifts!(x.x, shifts => for (col, out) in out[..cols].iter_mut().enumerate() {
                // SAFETY: the row and the shifts have `cols` values.
                *out = P::narrow(scale * unsafe { Shifts::get(shifts, row, col) });
            });
        }
    }
}
