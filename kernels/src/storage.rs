//! From a [`Matrix`] to a kernel compiled for its index and value types.

use std::ops::Range;

use crate::ints::Ints;
use crate::isa::{Isa, Kernel};
use crate::lanes::{Lanes, MAX_LANES};
use crate::matrix::{Matrix, Sparse};
use crate::memory::prefetch;
use crate::values::{Values, part_at};

/// The rows that a kernel works on, in order.
#[derive(Clone, Copy, Debug)]
pub struct Rows<'a> {
    first: usize,
    len: usize,
    ids: Option<&'a [u32]>,
}

impl<'a> Rows<'a> {
    pub fn range(rows: Range<usize>) -> Self {
        Self { first: rows.start, len: rows.len(), ids: None }
    }

    pub fn list(ids: &'a [u32]) -> Self {
        Self { first: 0, len: ids.len(), ids: Some(ids) }
    }

    /// Some of these rows, by position. Those after them are taken to come next, and are prefetched.
    pub fn part(self, positions: Range<usize>) -> Self {
        assert!(positions.start <= positions.end && positions.end <= self.len);
        let ids = self.ids.map(|ids| &ids[positions.start..]);
        Self { first: self.first + positions.start, len: positions.len(), ids }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn iter(self) -> impl ExactSizeIterator<Item = usize> + Clone {
        (0..self.len).map(move |position| self.get(position))
    }

    /// The rows, if they are consecutive.
    pub(crate) fn as_range(&self) -> Option<Range<usize>> {
        self.ids.is_none().then_some(self.first..self.first + self.len)
    }

    /// The row at a position.
    #[inline(always)]
    pub fn get(&self, position: usize) -> usize {
        self.ids.map_or(self.first + position, |ids| ids[position] as usize)
    }

    /// The row at a position of a list, which may lie past this part.
    #[inline(always)]
    pub(crate) fn upcoming(&self, position: usize) -> Option<usize> {
        self.ids?.get(position).map(|&row| row as usize)
    }
}

/// A stored value. The unsafe methods need what they read to be in bounds.
pub(crate) trait Value: Copy {
    unsafe fn get(from: *const Self, at: usize) -> f64;
    unsafe fn lanes<V: Lanes>(from: *const Self, at: usize) -> V;
}

/// The value that is not stored because it is 1.
#[derive(Clone, Copy)]
pub(crate) struct One;

// SAFETY, of the blocks in the next five impls: each passes on its caller's promise of bounds.
impl Value for f64 {
    #[inline(always)]
    unsafe fn get(from: *const Self, at: usize) -> f64 {
        unsafe { *from.add(at) }
    }
    #[inline(always)]
    unsafe fn lanes<V: Lanes>(from: *const Self, at: usize) -> V {
        unsafe { V::load(from.add(at)) }
    }
}

impl Value for f32 {
    #[inline(always)]
    unsafe fn get(from: *const Self, at: usize) -> f64 {
        f64::from(unsafe { *from.add(at) })
    }
    #[inline(always)]
    unsafe fn lanes<V: Lanes>(from: *const Self, at: usize) -> V {
        unsafe { V::load_f32(from.add(at)) }
    }
}

impl Value for One {
    #[inline(always)]
    unsafe fn get(_: *const Self, _: usize) -> f64 {
        1.0
    }
    #[inline(always)]
    unsafe fn lanes<V: Lanes>(_: *const Self, _: usize) -> V {
        V::splat(1.0)
    }
}

/// A stored column index, with the same contract.
pub(crate) trait Index: Copy {
    unsafe fn get(from: *const Self, at: usize) -> usize;

    /// The numbers at `N` indices. Plain loads beat the gather instructions, by some 7% of a sparse fit on Zen 5.
    #[inline(always)]
    unsafe fn gather<V: Lanes>(numbers: *const f64, from: *const Self, at: usize) -> V {
        // SAFETY: it passes on its caller's promise of bounds.
        V::from_fn(|lane| unsafe { *numbers.wrapping_add(Self::get(from, at + lane)) })
    }
}

impl Index for u32 {
    #[inline(always)]
    unsafe fn get(from: *const Self, at: usize) -> usize {
        unsafe { *from.add(at) as usize }
    }
}

impl Index for u64 {
    #[inline(always)]
    unsafe fn get(from: *const Self, at: usize) -> usize {
        unsafe { *from.add(at) as usize }
    }
}

/// The entries of one sparse row: `len` indices and values are readable, and each index less the
/// matrix's `first_col` is below its `cols`.
#[derive(Clone, Copy)]
pub(crate) struct Entries<I, T> {
    pub indices: *const I,
    pub values: *const T,
    pub len: usize,
}

pub(crate) struct SparseRows<'a, I, T> {
    pub x: &'a Matrix<'a>,
    indices: *const I,
    values: *const T,
}

/// From position `MAX_LANES − n` on, this holds n ones and then zeros.
pub(crate) static MASKS: [f64; 2 * MAX_LANES] = {
    let (mut masks, mut lane) = ([0.0; 2 * MAX_LANES], 0);
    while lane < MAX_LANES {
        masks[lane] = 1.0;
        lane += 1;
    }
    masks
};

/// How far down a list a row is fetched, and how much of it; the hardware follows up the rest.
const ROWS_AHEAD: usize = 3;
const ENTRIES_AHEAD: usize = 96;

impl<I, T> SparseRows<'_, I, T> {
    #[inline(always)]
    pub fn row(&self, row: usize) -> Entries<I, T> {
        let span = self.x.span(row);
        let (indices, values) = self.at(span.start);
        Entries { indices, values, len: span.end - span.start }
    }

    /// Where the index and the value at a stored position lie.
    #[inline(always)]
    fn at(&self, position: usize) -> (*const I, *const T) {
        let values = self.values.wrapping_add(position);
        if self.x.parts.is_empty() {
            return (self.indices.wrapping_add(position), values);
        }
        let part = part_at(self.x.parts, position);
        let (indices, own, at) =
            (part.indices.as_ptr().cast::<I>(), part.values.address().cast::<T>(), position - part.start);
        (indices.wrapping_add(at), if self.x.value_parts.is_empty() { values } else { own.wrapping_add(at) })
    }

    /// The rows of a range, if they are short and each is followed by `MAX_LANES` more entries of
    /// the matrix. A kernel can then read past a row's end and mask, where it would have branched
    /// on a length that no predictor can guess.
    #[inline(always)]
    pub fn short_rows(&self, rows: Rows) -> Option<impl Iterator<Item = Entries<I, T>>> {
        const SHORT: usize = 40;
        let is_whole = |sparse: &Sparse| sparse.window.from.is_none() && sparse.window.to.is_none();
        let offsets = self.x.sparse.filter(|sparse| rows.ids.is_none() && is_whole(sparse))?.offsets;
        let (first, end, parts) = (offsets.get(rows.first), offsets.get(rows.first + rows.len), self.x.parts);
        let is_apart = |at: usize| !parts.is_empty() && part_at(parts, at).start > first;
        if end - first > SHORT * rows.len || end + MAX_LANES > offsets.get(self.x.rows) || is_apart(end + MAX_LANES) {
            return None;
        }
        let ((indices, values), mut start) = (self.at(first), first);
        let (indices, values) = (indices.wrapping_sub(first), values.wrapping_sub(first));
        Some((rows.first..rows.first + rows.len).map(move |row| {
            let from = std::mem::replace(&mut start, offsets.get(row + 1));
            Entries { indices: indices.wrapping_add(from), values: values.wrapping_add(from), len: start - from }
        }))
    }

    /// The row at a position, while later ones of a list start on their way from memory.
    #[inline(always)]
    pub fn row_at(&self, rows: Rows, position: usize) -> Entries<I, T> {
        if let Some(row) = rows.upcoming(position + 4 * ROWS_AHEAD) {
            self.x.prefetch_span(row);
        }
        if let Some(row) = rows.upcoming(position + ROWS_AHEAD) {
            let next = self.row(row);
            let len = next.len.min(ENTRIES_AHEAD);
            prefetch_all(next.indices, len);
            prefetch_all(next.values, len);
        }
        self.row(rows.get(position))
    }
}

#[inline(always)]
pub(crate) fn prefetch_all<T>(from: *const T, len: usize) {
    if size_of::<T>() > 0 {
        let (mut line, end) = (from.cast::<u8>().map_addr(|address| address & !63), from.wrapping_add(len).cast());
        while line < end {
            prefetch(line);
            line = line.wrapping_add(64);
        }
    }
}

pub(crate) struct DenseRows<'a, T> {
    pub x: &'a Matrix<'a>,
    values: *const T,
}

impl<T> DenseRows<'_, T> {
    /// The start of a row, from which the matrix's `cols` values are readable.
    #[inline(always)]
    pub fn row(&self, row: usize) -> *const T {
        assert!(row < self.x.rows, "no such row");
        self.hint(row)
    }

    /// Where a row would start, for prefetching only.
    #[inline(always)]
    pub fn hint(&self, row: usize) -> *const T {
        let position = row.wrapping_mul(self.x.stride).wrapping_add(self.x.first_col);
        if self.x.value_parts.is_empty() {
            return self.values.wrapping_add(position);
        }
        let part = part_at(self.x.value_parts, position);
        part.values.address().cast::<T>().wrapping_add(position - part.start)
    }
}

/// What is taken from a dense row as it is read: nothing, or a number for each column. The unsafe
/// methods need those columns to exist.
pub(crate) trait Shifts: Copy {
    unsafe fn lanes<V: Lanes, T: Value>(self, row: *const T, at: usize) -> V;
    unsafe fn get<T: Value>(self, row: *const T, at: usize) -> f64;
}

// SAFETY, of the blocks in the next two impls: each passes on its caller's promise of bounds.

impl Shifts for () {
    #[inline(always)]
    unsafe fn lanes<V: Lanes, T: Value>(self, row: *const T, at: usize) -> V {
        unsafe { T::lanes(row, at) }
    }

    #[inline(always)]
    unsafe fn get<T: Value>(self, row: *const T, at: usize) -> f64 {
        unsafe { T::get(row, at) }
    }
}

impl Shifts for &[f64] {
    #[inline(always)]
    unsafe fn lanes<V: Lanes, T: Value>(self, row: *const T, at: usize) -> V {
        unsafe { T::lanes::<V>(row, at).sub(V::load(self.as_ptr().add(at))) }
    }

    #[inline(always)]
    unsafe fn get<T: Value>(self, row: *const T, at: usize) -> f64 {
        unsafe { T::get(row, at) - *self.get_unchecked(at) }
    }
}

/// Compiles `$body` twice, with `$shifts` as the matrix's shifts and as none.
macro_rules! with_shifts {
    ($x:expr, $shifts:ident => $body:expr) => {
        match $x.shifts {
            Some($shifts) => $body,
            None => {
                let $shifts = ();
                $body
            }
        }
    };
}
pub(crate) use with_shifts;

/// A body written once for sparse rows and once for dense ones; both must be `#[inline(always)]`.
pub(crate) trait RowKernel {
    type Output;
    /// Whether `dense` takes the matrix's shifts from what it reads.
    const SHIFTS: bool = false;
    fn sparse<V: Lanes, I: Index, T: Value>(self, x: SparseRows<I, T>) -> Self::Output;
    fn dense<V: Lanes, T: Value>(self, x: DenseRows<T>) -> Self::Output;
}

impl<K: RowKernel, I: Index, T: Value> Kernel for (K, SparseRows<'_, I, T>) {
    type Output = K::Output;
    #[inline(always)]
    fn run<V: Lanes>(self) -> K::Output {
        self.0.sparse::<V, I, T>(self.1)
    }
}

impl<K: RowKernel, T: Value> Kernel for (K, DenseRows<'_, T>) {
    type Output = K::Output;
    #[inline(always)]
    fn run<V: Lanes>(self) -> K::Output {
        self.0.dense::<V, T>(self.1)
    }
}

impl Isa {
    #[inline(always)]
    pub(crate) fn on_rows<K: RowKernel>(self, x: &Matrix, kernel: K) -> K::Output {
        assert!(!x.is_transposed && (K::SHIFTS || x.shifts.is_none()), "this kernel takes plain rows");
        match (x.sparse.as_ref().map(|sparse| sparse.indices), x.values) {
            (Some(Ints::U32(indices)), _) => self.on_sparse(x, indices.as_ptr(), kernel),
            (Some(Ints::U64(indices)), _) => self.on_sparse(x, indices.as_ptr(), kernel),
            (None, Values::F64(values)) => self.dispatch((kernel, DenseRows { x, values: values.as_ptr() })),
            (None, Values::F32(values)) => self.dispatch((kernel, DenseRows { x, values: values.as_ptr() })),
            (None, Values::Ones) => unreachable!("a dense matrix is never made without values"),
        }
    }

    #[inline(always)]
    fn on_sparse<I: Index, K: RowKernel>(self, x: &Matrix, indices: *const I, kernel: K) -> K::Output {
        match x.values {
            Values::F64(values) => self.dispatch((kernel, SparseRows { x, indices, values: values.as_ptr() })),
            Values::F32(values) => self.dispatch((kernel, SparseRows { x, indices, values: values.as_ptr() })),
            Values::Ones => self.dispatch((kernel, SparseRows { x, indices, values: &One })),
        }
    }
}
