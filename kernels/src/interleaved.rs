//! Sparse rows against a table that interleaves several numbers for each column, so that one cache
//! line serves them all.

use crate::fetch_ahead::{BLOCK, FetchAhead, Table};
use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::matrix::Matrix;
use crate::storage::{DenseRows, Entries, Index, RowKernel, Rows, SparseRows, Value};

/// The numbers `first..first + width` of each record, in a table with one record of `stride` a column.
#[derive(Clone, Copy, Debug)]
pub struct Fields {
    pub stride: usize,
    pub first: usize,
    pub width: usize,
}

impl Fields {
    /// The numbers in a cache line. A table is best started on a multiple of this.
    pub const LINE: usize = crate::memory::LINE;

    /// The stride for records of so many numbers: padded, where that keeps each within one cache line.
    #[inline(always)]
    pub fn stride_for(numbers: usize) -> usize {
        if numbers < Self::LINE { numbers.next_power_of_two() } else { numbers }
    }

    fn check(self, x: &Matrix, table: &[f64], rows: Rows, numbers: &[f64]) {
        assert!(!x.is_dense(), "records are for sparse rows");
        assert!(self.first < self.stride && (1..=self.stride - self.first).contains(&self.width));
        assert!(x.cols.checked_mul(self.stride).is_some_and(|needed| needed <= table.len()));
        assert!(Some(numbers.len()) == rows.len().checked_mul(self.width));
    }

    /// Where the fields of the column with stored index 0 would be.
    fn origin(self, x: &Matrix, table: *const f64) -> *const f64 {
        table.wrapping_add(self.first).wrapping_sub(x.first_col.wrapping_mul(self.stride))
    }
}

impl Isa {
    /// `out[j·width + c] = Σ_f x[rows[j], f] · table[f·stride + first + c]`.
    pub fn field_dots(self, x: &Matrix, rows: Rows, table: &[f64], fields: Fields, out: &mut [f64]) {
        fields.check(x, table, rows, out);
        self.on_rows(x, FieldDots { rows, table, fields, out })
    }

    /// `table[f·stride + first + c] += Σ_j factors[j·width + c] · x[rows[j], f]`.
    pub fn field_axpys(self, x: &Matrix, rows: Rows, factors: &[f64], fields: Fields, table: &mut [f64]) {
        fields.check(x, table, rows, factors);
        self.on_rows(x, FieldAxpys { rows, factors, fields, table })
    }
}

/// Runs `$body` on pieces of 8, 4, 2 and 1 that cover `0..$width`, with `W` the piece's constant
/// length, so that each piece is one vector operation an entry.
macro_rules! in_pieces {
    ($width:expr, |$at:ident| $body:expr) => {
        let mut $at = 0;
        in_pieces!(@ $width, $at, $body, 8 4 2 1);
    };
    (@ $width:expr, $at:ident, $body:expr, $($piece:literal)*) => {$(
        while $width - $at >= $piece {
            const W: usize = $piece;
            $body;
            $at += W;
        }
    )*};
}

/// Invariant, here and below: `Fields::check` has passed.
struct FieldDots<'a> {
    rows: Rows<'a>,
    table: &'a [f64],
    fields: Fields,
    out: &'a mut [f64],
}

impl RowKernel for FieldDots<'_> {
    type Output = ();

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let (origin, Fields { stride, width, .. }) = (self.fields.origin(x.x, self.table.as_ptr()), self.fields);
        let table = Table::new(x.x, self.table, stride);
        for position in 0..self.rows.len() {
            let (row, mut ahead) = FetchAhead::while_reading(&x, self.rows, position, table);
            let out = &mut self.out[position * width..];
            // SAFETY: each piece lies within the fields, which the table has for every column.
            in_pieces!(width, |at| out[at..at + W]
                .copy_from_slice(&unsafe { dot::<I, T, W>(row, origin.wrapping_add(at), stride, &mut ahead) }));
            ahead.finish();
        }
    }

    fn dense<V: Lanes, T: Value>(self, _: DenseRows<T>) {}
}

/// # Safety
/// `W` numbers must be readable at `origin + index·stride`, for each index of the row.
#[inline(always)]
unsafe fn dot<I: Index, T: Value, const W: usize>(
    row: Entries<I, T>,
    origin: *const f64,
    stride: usize,
    ahead: &mut FetchAhead<I, T>,
) -> [f64; W] {
    // SAFETY: called only with positions below the row's length.
    let add = |sum: [f64; W], at: usize| unsafe {
        let record = origin.wrapping_add(I::get(row.indices, at) * stride).cast::<[f64; W]>().read();
        plus_scaled(sum, T::get(row.values, at), record)
    };
    let (mut even, mut odd, mut at) = ([0.0; W], [0.0; W], 0);
    while at + BLOCK <= row.len {
        ahead.advance();
        for pair in 0..BLOCK / 2 {
            (even, odd) = (add(even, at + 2 * pair), add(odd, at + 2 * pair + 1));
        }
        at += BLOCK;
    }
    while at + 2 <= row.len {
        (even, odd) = (add(even, at), add(odd, at + 1));
        at += 2;
    }
    if at < row.len {
        even = add(even, at);
    }
    plus_scaled(even, 1.0, odd)
}

#[inline(always)]
fn plus_scaled<const W: usize>(mut sum: [f64; W], factor: f64, term: [f64; W]) -> [f64; W] {
    for lane in 0..W {
        sum[lane] += factor * term[lane];
    }
    sum
}

struct FieldAxpys<'a> {
    rows: Rows<'a>,
    factors: &'a [f64],
    fields: Fields,
    table: &'a mut [f64],
}

impl RowKernel for FieldAxpys<'_> {
    type Output = ();

    #[inline(always)]
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) {
        let origin = self.fields.origin(x.x, self.table.as_mut_ptr()).cast_mut();
        let Fields { stride, width, .. } = self.fields;
        let table = Table::new(x.x, self.table, stride);
        for position in 0..self.rows.len() {
            let mut ahead = FetchAhead::while_writing(&x, self.rows, position, table);
            let (row, factors) = (x.row(self.rows.get(position)), &self.factors[position * width..]);
            // SAFETY: each piece lies within the fields, which the table has for every column.
            in_pieces!(width, |at| unsafe {
                axpy::<I, T, W>(row, &factors[at..], origin.wrapping_add(at), stride, &mut ahead)
            });
            ahead.finish();
        }
    }

    fn dense<V: Lanes, T: Value>(self, _: DenseRows<T>) {}
}

/// # Safety
/// `W` numbers must be writable at `origin + index·stride`, for each index of the row.
#[inline(always)]
unsafe fn axpy<I: Index, T: Value, const W: usize>(
    row: Entries<I, T>,
    factors: &[f64],
    origin: *mut f64,
    stride: usize,
    ahead: &mut FetchAhead<I, T>,
) {
    let Some(&factors) = factors.first_chunk::<W>().filter(|&&factors| factors != [0.0; W]) else { return };
    // SAFETY: called only with positions below the row's length.
    let add = |at: usize| unsafe {
        let record = origin.wrapping_add(I::get(row.indices, at) * stride).cast::<[f64; W]>();
        record.write(plus_scaled(record.read(), T::get(row.values, at), factors));
    };
    let mut at = 0;
    while at + BLOCK <= row.len {
        ahead.advance();
        for within in 0..BLOCK {
            add(at + within);
        }
        at += BLOCK;
    }
    for at in at..row.len {
        add(at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ints::Ints;
    use crate::values::Values;

    #[test]
    fn fields_match_a_plain_loop_at_every_width() {
        let (offsets, indices) = ([0, 3, 3, 4, 8], [0, 2, 4, 1, 0, 1, 3, 4]);
        let values = [1.5, -2.0, 0.25, 3.0, -1.0, 0.5, 2.0, 4.0];
        let (order, stride) = ([3, 0, 1, 3, 2], 21);
        for (isa, values) in
            Isa::under_test().into_iter().flat_map(|isa| [(isa, Values::F32(&values)), (isa, Values::Ones)])
        {
            let x = Matrix::sparse(5, Ints::U32(&offsets), Ints::U32(&indices), values, 1).unwrap();
            for width in 1..20 {
                let fields = Fields { stride, first: 2, width };
                let mut table: Vec<f64> = (0..5 * stride).map(|at| (at % 13) as f64 - 6.0).collect();
                let (mut dots, mut expected) = (vec![0.0; order.len() * width], vec![0.0; order.len() * width]);
                let mut expected_table = table.clone();
                for (at, dot) in expected.iter_mut().enumerate() {
                    let records =
                        || x.row(order[at / width] as usize).map(|(col, x)| (col * stride + 2 + at % width, x));
                    *dot = records().map(|(record, x)| x * table[record]).sum();
                    records().for_each(|(record, x)| expected_table[record] += x * *dot);
                }
                isa.field_dots(&x, Rows::list(&order), &table, fields, &mut dots);
                isa.field_axpys(&x, Rows::list(&order), &dots, fields, &mut table);
                assert_eq!((dots, table), (expected, expected_table), "{} at width {width}", isa.name());
            }
        }
    }

    /// Rows of every length up to 40, in batches on both sides of the size at which fetching ahead changes its plan.
    #[test]
    fn fetching_ahead_over_a_large_table_changes_no_result() {
        let (cols, mut offsets, mut indices) = (20_000, vec![0], Vec::new());
        for row in 0..41 {
            indices.extend((0..row).map(|entry| entry * 487 + row));
            offsets.push(indices.len() as u32);
        }
        let x = Matrix::sparse(cols, Ints::U32(&offsets), Ints::U32(&indices), Values::Ones, 1).unwrap();
        let order: Vec<u32> = (0..700).map(|at| at * 17 % 41).collect();
        let fields = Fields { stride: 4, first: 1, width: 1 };
        for (isa, batch) in Isa::under_test().into_iter().flat_map(|isa| [1, 7, 350].map(|batch| (isa, batch))) {
            let (mut table, mut expected, mut dots) = (vec![0.0; 4 * cols], vec![0.0; cols], vec![0.0; batch]);
            for first in (0..order.len()).step_by(batch) {
                let (rows, ids) = (Rows::list(&order).part(first..first + batch), &order[first..first + batch]);
                isa.field_dots(&x, rows, &table, fields, &mut dots);
                let naive = ids.iter().map(|&row| x.row(row as usize).map(|(col, _)| expected[col]).sum::<f64>());
                assert!(naive.eq(dots.iter().copied()), "{} in batches of {batch}", isa.name());
                isa.field_axpys(&x, rows, &vec![1.0; batch], fields, &mut table);
                ids.iter().flat_map(|&row| x.row(row as usize)).for_each(|(col, _)| expected[col] += 1.0);
            }
        }
    }
}
