//! The check that CSR arrays describe a matrix.

use std::ops::Range;

use crate::Isa;
use crate::ints::Ints;
use crate::spread::{Spread, run_all};

/// Why some arrays are not a matrix. Rows and columns count from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum MatrixError {
    #[error("a dense matrix of {rows} x {cols} cannot be made of {found} values")]
    DenseLength { rows: usize, cols: usize, found: usize },
    #[error("there are {indices} column indices but {values} values")]
    ValueCount { indices: usize, values: usize },
    #[error("there are no row offsets; a matrix of n rows has n + 1")]
    NoOffsets,
    #[error("row {row} runs from offset {start} to {end}, which is no range within the {entries} entries")]
    Offsets { row: usize, start: usize, end: usize, entries: usize },
    #[error("row {row} has a column index that is negative or not below the {cols} columns")]
    IndexOutOfRange { row: usize, cols: usize },
    #[error("row {row} holds column {col} twice")]
    RepeatedIndex { row: usize, col: usize },
    #[doc(hidden)]
    #[error("the packed columns are not the plain ones in another order")]
    Packing,
}

/// Starting a thread costs about as much as checking a fifth of this many indices.
const ENTRIES_PER_THREAD: usize = 1 << 20;
/// Rows are checked in groups whose indices stay in cache between the two sweeps over them.
const GROUP_ROWS: usize = 256;
const VISITED_ENTRIES: usize = 1 << 16;

/// Is shown each stretch of the entries just after its check, while it is in the cache, from any thread.
pub type Visit<'v> = &'v (dyn Fn(Range<usize>) + Sync);

/// Returns whether every row's indices ascend.
pub(crate) fn check(
    cols: usize,
    offsets: Ints,
    indices: Ints,
    values: Option<usize>,
    (threads, visit): (&dyn Spread, Visit),
) -> Result<bool, MatrixError> {
    let entries = indices.len();
    if let Some(values) = values.filter(|&values| values != entries) {
        return Err(MatrixError::ValueCount { indices: entries, values });
    }
    let rows = offsets.len().checked_sub(1).ok_or(MatrixError::NoOffsets)?;
    let isa = Isa::fastest();
    let check_part = |rows: Range<usize>| match indices {
        Ints::U32(indices) => isa.run(
            #[inline(always)]
            || check_rows(cols, offsets, indices, rows, visit),
        ),
        Ints::U64(indices) => isa.run(
            #[inline(always)]
            || check_rows(cols, offsets, indices, rows, visit),
        ),
    };
    let parts = threads.threads().min(entries / ENTRIES_PER_THREAD).max(1);
    // Offsets that do not ascend give parts that may be empty, but that still cover every row.
    let first_from = |entry: usize| {
        let (mut low, mut high) = (0, rows);
        while low < high {
            let middle = low.midpoint(high);
            if offsets.get(middle) < entry { low = middle + 1 } else { high = middle }
        }
        low
    };
    let bounds: Vec<_> =
        [0].into_iter().chain((1..parts).map(|part| first_from(entries / parts * part))).chain([rows]).collect();
    let check_part = &check_part;
    let found = run_all(threads, bounds.windows(2).map(|ends| move || check_part(ends[0]..ends[1])));
    found.into_iter().try_fold(true, |sorted, found| Ok(sorted & found?))
}

/// Rows ascend exactly when every descent in the index array falls on a row's start, and then a
/// row's last index is its largest. Counting descents vectorises however short the rows are.
#[inline(always)]
fn check_rows<I: Copy + Ord + Into<u64>>(
    cols: usize,
    offsets: Ints,
    indices: &[I],
    rows: Range<usize>,
    visit: Visit,
) -> Result<bool, MatrixError> {
    let (mut sorted, mut shown) = (true, offsets.get(rows.start));
    for first in rows.clone().step_by(GROUP_ROWS) {
        let group = first..rows.end.min(first + GROUP_ROWS);
        let (group_start, mut at_starts, mut largest) = (offsets.get(first), 0, 0);
        for row in group.clone() {
            let (start, end) = (offsets.get(row), offsets.get(row + 1));
            if start > end || end > indices.len() {
                return Err(MatrixError::Offsets { row, start, end, entries: indices.len() });
            }
            if start < end {
                at_starts += usize::from(start > group_start && indices[start - 1] >= indices[start]);
                largest = largest.max(indices[end - 1].into());
            }
        }
        if descents(&indices[group_start..offsets.get(group.end)]) != at_starts || largest >= cols as u64 {
            sorted &= check_one_by_one(cols, offsets, indices, group.clone())?;
        }
        let end = offsets.get(group.end);
        if end - shown >= VISITED_ENTRIES || group.end == rows.end {
            visit(std::mem::replace(&mut shown, end)..end);
        }
    }
    Ok(sorted)
}

#[inline(always)]
fn descents<I: Copy + Ord>(indices: &[I]) -> usize {
    const COUNTABLE: usize = 1 << 30;
    let mut total = 0;
    for (before, after) in indices.chunks(COUNTABLE).zip(indices.get(1..).unwrap_or(&[]).chunks(COUNTABLE)) {
        let mut count = 0u32;
        for (before, after) in before.iter().zip(after) {
            count = count.wrapping_add(u32::from(before >= after));
        }
        total += count as usize;
    }
    total
}

fn check_one_by_one<I: Copy + Ord + Into<u64>>(
    cols: usize,
    offsets: Ints,
    indices: &[I],
    rows: Range<usize>,
) -> Result<bool, MatrixError> {
    let (mut sorted, mut ordered) = (true, Vec::new());
    for row in rows {
        ordered.clear();
        ordered.extend_from_slice(&indices[offsets.get(row)..offsets.get(row + 1)]);
        sorted &= ordered.is_sorted();
        ordered.sort_unstable();
        if ordered.last().is_some_and(|&last| last.into() >= cols as u64) {
            return Err(MatrixError::IndexOutOfRange { row, cols });
        }
        if let Some(pair) = ordered.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(MatrixError::RepeatedIndex { row, col: pair[0].into() as usize });
        }
    }
    Ok(sorted)
}
