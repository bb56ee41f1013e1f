//! Hints for a matrix whose rows may lie on a disk.

use std::ops::Range;

use crate::ints::Ints;
use crate::matrix::Matrix;
use crate::values::Values;

/// Data of more bytes than this may not all be in memory.
const RESIDENT_BYTES: usize = 1 << 30;
/// A page that is missed brings about this much with it. A sample that is denser reads everything anyway.
const READ_AROUND_BYTES: usize = 32 << 10;
/// A sample of more than one row in this many might not stay in memory until it is read.
const THINNING: usize = 16;

#[doc(hidden)]
impl Matrix<'_> {
    /// What a pass reads.
    pub fn bytes(&self) -> usize {
        self.entries_before(self.rows()) * self.bytes_per_entry()
    }

    /// Whether it is so large that the order of reading should suit a disk.
    pub fn is_vast(&self) -> bool {
        !self.is_transposed && self.bytes() > RESIDENT_BYTES
    }

    /// How many rows are one in so many. Of a vast matrix they are fewer, as each may bring whole pages from a disk.
    pub fn thinned(&self, thinning: usize) -> usize {
        self.rows() / if self.is_vast() { 8 * thinning } else { thinning }
    }

    /// Starts reading some rows from the disk, if that is where they are.
    pub fn read_ahead(&self, rows: Range<usize>) {
        if rows.is_empty() || self.is_transposed {
            return;
        }
        let span = self.span(rows.start).start..self.span(rows.end - 1).end;
        for (indices, values) in self.stretches(span) {
            match indices {
                Some(Ints::U32(indices)) => read_ahead(indices),
                Some(Ints::U64(indices)) => read_ahead(indices),
                None => {}
            }
            match values {
                Values::F64(values) => read_ahead(values),
                Values::F32(values) => read_ahead(values),
                Values::Ones => {}
            }
        }
    }

    /// Asks for scattered rows of a vast matrix, and for no more. Unasked, each would bring up to megabytes around it,
    /// and a small sample the whole file.
    pub fn read_sample_ahead(&self, rows: impl ExactSizeIterator<Item = usize>) {
        if self.is_vast() && rows.len() < (self.bytes() / READ_AROUND_BYTES).min(self.rows / THINNING) {
            rows.for_each(|row| self.read_ahead(row..row + 1));
        }
    }
}

#[cfg(target_os = "linux")]
fn read_ahead<T>(items: &[T]) {
    /// Linux reads no more for one call than the device's own window, which is this large at least.
    const WINDOW_BYTES: usize = 128 << 10;
    // SAFETY: it only reads a setting.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let before = items.as_ptr().addr() % page;
    let (start, bytes) = (items.as_ptr().cast::<u8>().wrapping_sub(before), before + size_of_val(items));
    for at in (0..bytes).step_by(WINDOW_BYTES) {
        let (from, len) = (start.wrapping_add(at).cast_mut(), WINDOW_BYTES.min(bytes - at));
        // SAFETY: this advice never changes contents, and a range that is not mapped is only an error.
        unsafe { libc::madvise(from.cast(), len, libc::MADV_WILLNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
fn read_ahead<T>(_: &[T]) {}
