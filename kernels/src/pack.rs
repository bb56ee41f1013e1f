//! Rows copied into a dense block, whatever their storage.

use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Index, RowKernel, Rows, Shifts, SparseRows, Value, prefetch_all, with_shifts};
use crate::values::Values;

/// A precision that an f64 is rounded to.
pub trait Narrow: Copy + Default {
    fn narrow(value: f64) -> Self;
}

impl Narrow for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
}

impl Narrow for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

pub(crate) fn pack<P: Narrow>(isa: Isa, x: &Matrix, rows: Rows, scales: Option<&[f64]>, out: &mut [P]) {
    if rows.is_empty() || x.cols() == 0 {
        return;
    }
    let width = out.len() / rows.len();
    assert!(width >= x.cols() && scales.is_none_or(|scales| scales.len() == rows.len()));
    let pack = Pack { rows, scales, width, out };
    match x.values {
        _ if !x.is_transposed => isa.on_rows(x, pack),
        Values::F64(values) if x.is_dense() && x.value_parts.is_empty() => pack.columns(x, values),
        Values::F32(values) if x.is_dense() && x.value_parts.is_empty() => pack.columns(x, values),
        _ if x.is_dense() => pack.entry_by_entry(x),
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

impl<P: Narrow> Pack<'_, P> {
    fn entry_by_entry(self, x: &Matrix) {
        for (position, out) in self.out.chunks_exact_mut(self.width).enumerate() {
            let scale = self.scales.map_or(1.0, |scales| scales[position]);
            x.each_entry(self.rows.get(position), |col, value| out[col] = P::narrow(scale * value));
        }
    }

    fn columns<T: Copy + Into<f64>>(self, x: &Matrix, values: &[T]) {
        /// Rows whose cache lines of `out` stay at hand from one column to the next.
        const TILE: usize = 256;
        /// Columns that are read side by side, so that a line of `out` is written at once.
        const BAND: usize = 8;
        let whole = x.cols() / BAND * BAND;
        for (first, out) in (0..).step_by(TILE).zip(self.out.chunks_mut(TILE * self.width)) {
            let tile = (self.rows, self.scales, first, self.width);
            (0..whole).step_by(BAND).for_each(|col| band::<T, P, BAND>(x, values, tile, col, out));
            (whole..x.cols()).for_each(|col| band::<T, P, 1>(x, values, tile, col, out));
        }
    }
}

/// Copies `C` columns from `col` on, for the positions from `first` on that `out` has room for.
fn band<T: Copy + Into<f64>, P: Narrow, const C: usize>(
    x: &Matrix,
    values: &[T],
    (rows, scales, first, width): (Rows, Option<&[f64]>, usize, usize),
    col: usize,
    out: &mut [P],
) {
    let columns: [_; C] = std::array::from_fn(|at| (&values[x.span(col + at)], x.shift(col + at)));
    for (position, out) in (first..).zip(out.chunks_exact_mut(width)) {
        let (row, scale) = (rows.get(position), scales.map_or(1.0, |scales| scales[position]));
        for (out, (column, shift)) in out[col..col + C].iter_mut().zip(&columns) {
            *out = P::narrow(scale * (column[row].into() - shift));
        }
    }
}

impl<P: Narrow> RowKernel for Pack<'_, P> {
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
