//! A borrowed matrix whose structure has been checked, so that kernels need no bounds checks.

use std::ops::Range;

use crate::ints::{Ints, Packing};
use crate::memory::prefetch;
use crate::spread::Started;
use crate::structure::{self, MatrixError, Visit};
use crate::values::{Part, Values, part_at};

/// The part of each row that a column panel holds, as positions within the row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window<'a> {
    /// `None` stands for the start of every row.
    pub from: Option<&'a [u32]>,
    /// `None` stands for the end of every row.
    pub to: Option<&'a [u32]>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sparse<'a> {
    pub offsets: Ints<'a>,
    pub indices: Ints<'a>,
    pub window: Window<'a>,
    pub sorted: bool,
    pub packing: Option<Packing<'a>>,
}

/// A borrowed matrix with one example a row: row-major dense, or compressed sparse rows (CSR).
/// Column-major and CSC arrays are the [`transposed`](Self::transposed) view of those.
///
/// Nothing is copied. The constructors check the structure once, and the view is cheap to copy.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a> {
    // Invariant, on which the kernels' unchecked reads rest: for every row, `span(row)` lies within
    // the values and the indices, or those of one part, and each index in it lies in `first_col..first_col + cols`.
    // All fields but the last two describe the arrays as stored, whether or not the view is transposed.
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) first_col: usize,
    /// The distance between the starts of dense rows.
    pub(crate) stride: usize,
    pub(crate) values: Values<'a>,
    pub(crate) sparse: Option<Sparse<'a>>,
    /// A [stack](crate::Stack) has its entries here, and its own arrays give only their types. The second list is the
    /// first, or empty where one array of values has taken their place.
    pub(crate) parts: &'a [Part<'a>],
    pub(crate) value_parts: &'a [Part<'a>],
    pub(crate) is_transposed: bool,
    /// For a dense view, what is taken from each of its columns as it is read: `cols()` numbers.
    pub(crate) shifts: Option<&'a [f64]>,
}

impl<'a> Matrix<'a> {
    /// Views `values` as `rows` rows of `cols` numbers each.
    pub fn dense(rows: usize, cols: usize, values: Values<'a>) -> Result<Self, MatrixError> {
        if values.len().is_none() || values.len() != rows.checked_mul(cols) {
            return Err(MatrixError::DenseLength { rows, cols, found: values.len().unwrap_or(0) });
        }
        Ok(Self::checked_dense(rows, cols, values))
    }

    pub(crate) fn checked_dense(rows: usize, cols: usize, values: Values<'a>) -> Self {
        let (parts, value_parts) = (&[], &[]);
        Self {
            rows,
            cols,
            first_col: 0,
            stride: cols,
            values,
            sparse: None,
            parts,
            value_parts,
            is_transposed: false,
            shifts: None,
        }
    }

    /// Views CSR arrays: row `i` holds the entries `offsets[i]..offsets[i + 1]`.
    ///
    /// A row's indices may come in any order, but none twice. Large matrices are checked on up to
    /// `threads` threads.
    pub fn sparse(
        cols: usize,
        offsets: Ints<'a>,
        indices: Ints<'a>,
        values: Values<'a>,
        threads: usize,
    ) -> Result<Self, MatrixError> {
        Self::sparse_and(cols, (offsets, indices, values), threads, &drop)
    }

    /// The same, while something else reads the indices too.
    #[doc(hidden)]
    pub fn sparse_and(
        cols: usize,
        (offsets, indices, values): (Ints<'a>, Ints<'a>, Values<'a>),
        threads: usize,
        visit: Visit,
    ) -> Result<Self, MatrixError> {
        let sorted = structure::check(cols, offsets, indices, values.len(), (&Started(threads), visit))?;
        Ok(Self::checked(cols, offsets, indices, values, sorted))
    }

    /// The arrays must have passed the check of their structure.
    pub(crate) fn checked(cols: usize, offsets: Ints<'a>, indices: Ints<'a>, values: Values<'a>, sorted: bool) -> Self {
        let sparse = Some(Sparse { offsets, indices, window: Window { from: None, to: None }, sorted, packing: None });
        Self { stride: 0, sparse, ..Self::checked_dense(offsets.len() - 1, cols, values) }
    }

    /// The same arrays with rows and columns exchanged. This is how column-major and CSC data is
    /// viewed: describe its columns as rows, then transpose.
    pub fn transposed(self) -> Self {
        assert!(self.shifts.is_none(), "shifts belong to columns");
        Self { is_transposed: !self.is_transposed, ..self }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        if self.is_transposed { self.cols } else { self.rows }
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        if self.is_transposed { self.rows } else { self.cols }
    }

    /// The number of stored entries: every entry, if the matrix is dense.
    pub fn nonzeros(&self) -> usize {
        match &self.sparse {
            Some(Sparse { window: Window { from: None, to: None }, .. }) | None => {
                self.stored().entries_before(self.rows)
            }
            Some(_) => (0..self.rows).map(|row| self.stored().row_len(row)).sum(),
        }
    }

    /// Whether the matrix has no indices.
    pub fn is_dense(&self) -> bool {
        self.sparse.is_none()
    }

    /// The column and the value of each stored entry of a row. A transposed view gives every column.
    ///
    /// # Panics
    /// If there is no such row.
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + use<'a> {
        assert!(row < self.rows(), "row {row} of {}", self.rows());
        let (x, span) = (*self, if self.is_transposed { 0..0 } else { self.span(row) });
        let (indices, values) = x.entries(span.clone());
        (0..if x.is_transposed { x.cols() } else { span.len() }).map(move |at| match indices {
            _ if x.is_transposed => (at, x.get(row, at)),
            Some(indices) => (indices.get(at) - x.first_col, values.get(at)),
            None => (at, values.get(at) - x.shift(at)),
        })
    }
}

/// What the solver needs beyond the public view.
#[doc(hidden)]
impl<'a> Matrix<'a> {
    pub fn is_transposed(&self) -> bool {
        self.is_transposed
    }

    /// Whether its rows are those of the arrays, uncut.
    pub(crate) fn is_whole(&self) -> bool {
        let is_uncut = |sparse: Sparse| sparse.window.from.is_none() && sparse.window.to.is_none();
        !self.is_transposed && self.first_col == 0 && self.sparse.is_none_or(is_uncut)
    }

    /// The arrays as they lie: neither transposed nor shifted.
    #[inline]
    pub fn stored(&self) -> Self {
        Self { is_transposed: false, shifts: None, ..*self }
    }

    /// Whether its columns are shifted as they are read.
    #[doc(hidden)]
    pub fn is_shifted(&self) -> bool {
        self.shifts.is_some()
    }

    /// A dense view that takes `shifts[j]` from column j as it is read.
    pub fn shifted<'b>(&self, shifts: &'b [f64]) -> Matrix<'b>
    where
        'a: 'b,
    {
        assert!(self.is_dense() && shifts.len() == self.cols());
        Matrix { shifts: Some(shifts), ..*self }
    }

    #[inline]
    pub fn shift(&self, col: usize) -> f64 {
        self.shifts.map_or(0.0, |shifts| shifts[col])
    }

    /// One entry, stored or not. In sparse storage it takes a search.
    #[inline]
    pub fn get(&self, row: usize, col: usize) -> f64 {
        let (major, minor) = if self.is_transposed { (col, row) } else { (row, col) };
        assert!(minor < self.cols, "no such entry");
        let ((indices, values), wanted) = (self.entries(self.span(major)), (self.first_col + minor) as u64);
        fn find<I: Copy + Into<u64>>(indices: &[I], wanted: u64, sorted: bool) -> Option<usize> {
            match sorted {
                true => indices.binary_search_by_key(&wanted, |&index| index.into()).ok(),
                false => indices.iter().position(|&index| index.into() == wanted),
            }
        }
        let at = match indices {
            None => Some(minor),
            Some(Ints::U32(indices)) => find(indices, wanted, self.is_sorted()),
            Some(Ints::U64(indices)) => find(indices, wanted, self.is_sorted()),
        };
        at.map_or(0.0, |at| values.get(at)) - self.shift(col)
    }

    /// As `row`, but compiled for each type of storage, for loops that must be quick.
    #[inline(always)]
    pub fn each_entry(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        #[inline(always)]
        fn with(values: Values, cols: impl Iterator<Item = usize>, mut visit: impl FnMut(usize, f64)) {
            match values {
                Values::F64(values) => cols.zip(values).for_each(|(col, &value)| visit(col, value)),
                Values::F32(values) => cols.zip(values).for_each(|(col, &value)| visit(col, value.into())),
                Values::Ones => cols.for_each(|col| visit(col, 1.0)),
            }
        }
        if self.is_transposed {
            return self.row(row).for_each(|(col, value)| visit(col, value));
        }
        let ((indices, values), first) = (self.entries(self.span(row)), self.first_col);
        match indices {
            Some(Ints::U32(indices)) => with(values, indices.iter().map(|&at| at as usize - first), visit),
            Some(Ints::U64(indices)) => with(values, indices.iter().map(|&at| at as usize - first), visit),
            None => with(values, 0..self.cols, |col, value| visit(col, value - self.shift(col))),
        }
    }

    /// Whether every stored row's indices ascend.
    pub fn is_sorted(&self) -> bool {
        self.sparse.is_none_or(|sparse| sparse.sorted)
    }

    /// No values, but of the type that it stores.
    #[inline]
    pub fn value_type(&self) -> Values<'static> {
        match self.values {
            Values::F64(_) => Values::F64(&[]),
            Values::F32(_) => Values::F32(&[]),
            Values::Ones => Values::Ones,
        }
    }

    /// The offsets, the indices and the values as stored, if it is sparse and no stack.
    pub fn arrays(&self) -> Option<(Ints<'a>, Ints<'a>, Values<'a>)> {
        self.sparse.filter(|_| self.parts.is_empty()).map(|sparse| (sparse.offsets, sparse.indices, self.values))
    }

    /// The same structure with other values, which must be as many.
    pub fn with_values<'b>(&self, values: Values<'b>) -> Result<Matrix<'b>, MatrixError>
    where
        'a: 'b,
    {
        let (expected, changed) = (self.stored_len(), Matrix { values, value_parts: &[], ..*self });
        match values.len() {
            None if !self.is_dense() => Ok(changed),
            Some(found) if found == expected => Ok(changed),
            found => Err(MatrixError::ValueCount { indices: expected, values: found.unwrap_or(0) }),
        }
    }

    /// The bytes that a pass reads for one stored entry.
    pub fn bytes_per_entry(&self) -> usize {
        let value = match self.values {
            Values::F64(_) => 8,
            Values::F32(_) => 4,
            Values::Ones => 0,
        };
        value + self.sparse.map_or(0, |sparse| if matches!(sparse.indices, Ints::U32(_)) { 4 } else { 8 })
    }

    /// The stored entries of the rows above `row`, where a panel of sparse rows counts them whole.
    /// In a transposed view every row counts as a mean one.
    pub fn entries_before(&self, row: usize) -> usize {
        if self.is_transposed {
            return (self.nonzeros() as u128 * row as u128 / self.cols.max(1) as u128) as usize;
        }
        self.sparse.map_or(row * self.cols, |sparse| sparse.offsets.get(row) - sparse.offsets.get(0))
    }

    #[inline]
    pub fn row_len(&self, row: usize) -> usize {
        if self.is_transposed { self.entries_before(1) } else { self.span(row).len() }
    }

    /// A view of some consecutive rows.
    pub fn slice_rows(&self, rows: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.rows(), "rows {rows:?} of {}", self.rows());
        if self.is_transposed {
            assert!(self.is_dense(), "compressed columns cannot be cut into rows");
            return Self { cols: rows.len(), first_col: self.first_col + rows.start, ..*self };
        }
        let mut slice = Self { rows: rows.len(), ..*self };
        if let Some(sparse) = &mut slice.sparse {
            sparse.offsets = sparse.offsets.slice(rows.start..rows.end + 1);
            let cut = |cuts: &'a [u32]| &cuts[rows.clone()];
            sparse.window = Window { from: sparse.window.from.map(cut), to: sparse.window.to.map(cut) };
        } else if self.parts.is_empty() {
            slice.values = self.values.slice(rows.start * self.stride..rows.end * self.stride);
        } else {
            slice.first_col += rows.start * self.stride;
        }
        slice
    }

    /// A view of some consecutive columns, unless they lie in compressed rows.
    pub fn slice_cols(&self, cols: Range<usize>) -> Self {
        let shifts = self.shifts.map(|shifts| &shifts[cols.clone()]);
        Self { shifts, ..Self { shifts: None, ..*self }.transposed().slice_rows(cols).transposed() }
    }

    /// The indices and the values at some stored positions, which must not cross from one part of a stack to the next.
    /// No row does.
    #[inline(always)]
    pub fn entries(&self, span: Range<usize>) -> (Option<Ints<'a>>, Values<'a>) {
        if self.parts.is_empty() {
            return (self.sparse.map(|sparse| sparse.indices.slice(span.clone())), self.values.slice(span));
        }
        let part = part_at(self.parts, span.start);
        let own = span.start - part.start..span.end - part.start;
        let values = if self.value_parts.is_empty() { self.values.slice(span) } else { part.values.slice(own.clone()) };
        (self.sparse.map(|_| Ints::U32(&part.indices[own])), values)
    }

    /// The same for any positions, in as many pieces as it takes.
    pub fn stretches(&self, span: Range<usize>) -> impl Iterator<Item = (Option<Ints<'a>>, Values<'a>)> {
        let (Range { mut start, end }, later) =
            (span.clone(), self.parts.partition_point(|part| part.start <= span.start));
        let ends = self.parts[later..].iter().map(|part| part.start).take_while(move |&next| next < end).chain([end]);
        ends.map(move |end| self.entries(std::mem::replace(&mut start, end)..end))
    }

    /// The stored positions, those outside a slice or a panel included.
    pub fn stored_len(&self) -> usize {
        match (self.parts.last(), self.sparse) {
            (Some(last), _) => last.start + last.values.len().unwrap_or(last.indices.len()),
            (None, Some(sparse)) => sparse.indices.len(),
            (None, None) => self.values.len().unwrap_or(0),
        }
    }

    /// Starts fetching what `span` will read.
    #[inline(always)]
    pub(crate) fn prefetch_span(&self, row: usize) {
        let Some(sparse) = &self.sparse else { return };
        match sparse.offsets {
            Ints::U32(offsets) => prefetch(offsets.as_ptr().wrapping_add(row)),
            Ints::U64(offsets) => prefetch(offsets.as_ptr().wrapping_add(row)),
        }
        if let Some(from) = sparse.window.from {
            prefetch(from.as_ptr().wrapping_add(row));
        }
        if let Some(to) = sparse.window.to {
            prefetch(to.as_ptr().wrapping_add(row));
        }
    }

    /// Where a row's entries lie in the stored arrays. In a transposed view, a column's.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        let Some(sparse) = &self.sparse else {
            assert!(row < self.rows, "row {row} of {}", self.rows);
            let start = row * self.stride + self.first_col;
            return start..start + self.cols;
        };
        let start = sparse.offsets.get(row);
        let end = sparse.window.to.map_or_else(|| sparse.offsets.get(row + 1), |to| start + to[row] as usize);
        start + sparse.window.from.map_or(0, |from| from[row] as usize)..end
    }
}
