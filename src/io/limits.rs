//! The stated limits of input.

use crate::error::{Error, Result};
use crate::runtime::ensure_memory;

/// The longest line, or quoted cell, of a text file.
pub const MAX_LINE_BYTES: usize = 128 << 20;
/// The most features in use. Column numbers then fit the signed 32 bits of a vector gather.
pub const MAX_FEATURES: usize = i32::MAX as usize;
/// The most classes.
pub const MAX_CLASSES: usize = 100_000;
/// Labels with fractions can be classes only up to this many distinct values.
pub const MAX_FRACTIONAL_CLASSES: usize = 1_000;
/// The most columns of a table.
pub const MAX_TABLE_COLUMNS: usize = 1_000_000;

/// Makes room for `more` items, with an error in place of an abort. Growth by an eighth keeps the
/// slack small, and costs little because the allocator moves large blocks by remapping their pages.
pub(crate) fn make_room<T>(items: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    if items.capacity() - items.len() >= more {
        return Ok(());
    }
    let more = more.max(items.len() / 8);
    ensure_memory(more as u128 * size_of::<T>() as u128, what)?;
    items.try_reserve_exact(more).map_err(|error| Error::Limit(format!("{what} needs more memory: {error}")))
}
