//! Keeps the memory busy while a stochastic method works on a table that no cache holds.
//!
//! A step reads the table at a batch's columns, and then writes to the same places. Reading alone would miss the
//! cache, and writing would leave the memory idle. But the rows to come are known. So a row's first half is asked for
//! while the batch before it is written, and its second half while the row before it is read. The requests go out a
//! few at a time between the arithmetic, as a burst would fill the core's queue of misses and stall it.

use crate::matrix::Matrix;
use crate::memory::{LINE, prefetch};
use crate::storage::{Entries, Index, Rows, SparseRows};

/// The entries that a kernel works on between two calls of [`FetchAhead::advance`].
pub(crate) const BLOCK: usize = 8;
/// A table of up to this many numbers is taken to be in the core's own cache, where asking costs and gains nothing.
const CACHED_NUMBERS: usize = 1 << 15;
/// What is fetched a whole batch ahead must stay in the caches that long. Larger batches look just one row ahead.
const LARGEST_HELD_BATCH: usize = 256;
/// The rows by which a row's entries are fetched before their first use, and its offsets before those.
const ENTRIES_LEAD: usize = 2;
const OFFSETS_LEAD: usize = 8;
const LINE_BYTES: usize = 64;

/// Where a table has each column.
#[derive(Clone, Copy)]
pub(crate) struct Table {
    /// The place of the column with stored index 0.
    origin: *const f64,
    stride: usize,
    is_cached: bool,
}

impl Table {
    pub fn new(x: &Matrix, table: &[f64], stride: usize) -> Self {
        let origin = table.as_ptr().wrapping_sub(x.first_col.wrapping_mul(stride));
        Self { origin, stride, is_cached: table.len() <= CACHED_NUMBERS }
    }
}

/// The requests that are to go out during the work on one row.
pub(crate) struct FetchAhead<I, T> {
    table: Table,
    /// Entries whose places in the table are wanted, and how many go out with each block.
    places: Entries<I, T>,
    is_whole_row: bool,
    /// Entries that are wanted themselves.
    entries: Entries<I, T>,
}

impl<I: Index, T> FetchAhead<I, T> {
    #[inline(always)]
    fn none(table: Table) -> Self {
        let nothing = || Entries { indices: std::ptr::null(), values: std::ptr::null(), len: 0 };
        Self { table, places: nothing(), is_whole_row: false, entries: nothing() }
    }

    /// The row at a position, and what to fetch while it is read.
    #[inline(always)]
    pub fn while_reading(x: &SparseRows<I, T>, rows: Rows, position: usize, table: Table) -> (Entries<I, T>, Self) {
        let mut ahead = Self::none(table);
        if table.is_cached {
            return (x.row_at(rows, position), ahead);
        }
        ahead.is_whole_row = rows.len() > LARGEST_HELD_BATCH;
        let first_use = position + if ahead.is_whole_row { 1 } else { rows.len() };
        if let Some(row) = rows.upcoming(first_use + ENTRIES_LEAD + OFFSETS_LEAD) {
            x.x.prefetch_span(row);
        }
        if let Some(row) = rows.upcoming(first_use + ENTRIES_LEAD) {
            ahead.entries = x.row(row);
        }
        if let Some(row) = rows.upcoming(position + 1) {
            ahead.places = x.row(row);
            let fetched = if ahead.is_whole_row { 0 } else { ahead.places.len / 2 };
            skip(&mut ahead.places, fetched);
        }
        (x.row(rows.get(position)), ahead)
    }

    /// What to fetch while the row at a position is written.
    #[inline(always)]
    pub fn while_writing(x: &SparseRows<I, T>, rows: Rows, position: usize, table: Table) -> Self {
        let mut ahead = Self::none(table);
        ahead.is_whole_row = rows.len() > LARGEST_HELD_BATCH;
        let next = position + if ahead.is_whole_row { 1 } else { rows.len() };
        if !table.is_cached
            && let Some(row) = rows.upcoming(next)
        {
            ahead.places = x.row(row);
            ahead.places.len /= if ahead.is_whole_row { 1 } else { 2 };
        }
        ahead
    }

    /// Sends the requests that go with one block.
    #[inline(always)]
    pub fn advance(&mut self) {
        if self.places.len >= BLOCK / 2 {
            self.fetch_places(BLOCK / 2);
        }
        if self.is_whole_row && self.places.len >= BLOCK / 2 {
            self.fetch_places(BLOCK / 2);
        }
        if self.entries.len > 0 {
            self.fetch_entries();
        }
    }

    /// Sends what is left, which is much only if the row was shorter than those to come.
    #[inline(always)]
    pub fn finish(mut self) {
        self.fetch_places(self.places.len);
        while self.entries.len > 0 {
            self.fetch_entries();
        }
    }

    /// There must be `count` places left.
    #[inline(always)]
    fn fetch_places(&mut self, count: usize) {
        let Table { origin, stride, .. } = self.table;
        // SAFETY: called only with positions below the length of `places`, which is part of a row.
        let place = |at: usize| origin.wrapping_add(unsafe { I::get(self.places.indices, at) } * stride);
        (0..count).for_each(|at| prefetch(place(at)));
        if stride > LINE {
            (0..count).for_each(|at| prefetch(place(at).wrapping_add(LINE)));
        }
        skip(&mut self.places, count);
    }

    /// Asks for both ends of a line's worth of entries, as a row starts anywhere in a line.
    #[inline(always)]
    fn fetch_entries(&mut self) {
        let count = (LINE_BYTES / size_of::<I>().max(size_of::<T>())).min(self.entries.len);
        for at in [0, count - 1] {
            prefetch(self.entries.indices.wrapping_add(at));
            if size_of::<T>() > 0 {
                prefetch(self.entries.values.wrapping_add(at));
            }
        }
        skip(&mut self.entries, count);
    }
}

#[inline(always)]
fn skip<I, T>(entries: &mut Entries<I, T>, count: usize) {
    (entries.indices, entries.values) = (entries.indices.wrapping_add(count), entries.values.wrapping_add(count));
    entries.len -= count;
}
