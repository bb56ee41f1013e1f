//! Matrices one below another, whose entries stay where they lie.
//!
//! The entries are numbered through, so a row's span is what it would be in one array. Only reading them takes a search
//! for their part.

use crate::ints::Ints;
use crate::matrix::Matrix;
use crate::memory::zeros;
use crate::values::Part;

/// It takes 8 bytes for each sparse row.
pub struct Stack<'a> {
    rows: usize,
    cols: usize,
    /// Empty for dense rows.
    offsets: Vec<u64>,
    parts: Vec<Part<'a>>,
    is_sorted: bool,
}

impl<'a> Stack<'a> {
    /// # Panics
    /// Unless the matrices are whole rows with one type of value, and either all dense with `cols` columns, or all sparse
    /// with no more and with indices of 32 bits.
    pub fn new(matrices: &[Matrix<'a>], cols: usize) -> Self {
        let (first, rows) = (matrices[0], matrices.iter().map(Matrix::rows).sum());
        let (mut offsets, mut parts) = (zeros(if first.is_dense() { 0 } else { rows + 1 }), Vec::new());
        let (mut row, mut start) = (0, 0);
        for x in matrices {
            let is_alike = (x.is_dense(), x.bytes_per_entry()) == (first.is_dense(), first.bytes_per_entry());
            let fits = if x.is_dense() { x.cols == cols && x.stride == cols } else { x.cols <= cols };
            assert!(is_alike && fits && x.is_whole() && x.parts.is_empty() && x.shifts.is_none(), "unlike matrices");
            let skipped = x.sparse.map_or(0, |sparse| sparse.offsets.get(0));
            let (indices, values) = match x.entries(skipped..skipped + x.nonzeros()) {
                (Some(Ints::U32(indices)), values) => (indices, values),
                (None, values) => (&[][..], values),
                (Some(Ints::U64(_)), _) => panic!("indices of 64 bits"),
            };
            let ends = offsets.iter_mut().skip(row + 1).zip(1..=x.rows);
            ends.for_each(|(end, row)| *end = (start + x.entries_before(row)) as u64);
            parts.push(Part { start, indices, values });
            (row, start) = (row + x.rows, start + x.nonzeros());
        }
        Self { rows, cols, offsets, parts, is_sorted: matrices.iter().all(Matrix::is_sorted) }
    }

    pub fn view(&self) -> Matrix<'_> {
        let (&Self { rows, cols, .. }, values) = (self, self.parts[0].values.slice(0..0));
        let whole = match self.offsets.is_empty() {
            true => Matrix::checked_dense(rows, cols, values),
            false => Matrix::checked(cols, Ints::U64(&self.offsets), Ints::U32(&[]), values, self.is_sorted),
        };
        Matrix { parts: &self.parts, value_parts: &self.parts, ..whole }
    }
}
