//! Mapping an input, and remembering its name for the day that a page of it cannot be read.

use std::fs::File;
use std::sync::{PoisonError, RwLock};

use memmap2::Mmap;

use crate::error::{Error, Result};

/// Past this many bytes of names, no more are remembered.
const MOST_NAMED: usize = 1000;

static NAMES: RwLock<String> = RwLock::new(String::new());

pub(crate) fn map(name: &str, file: &File) -> Result<Mmap> {
    // SAFETY: the map is read-only, and we replace files only by renaming, which leaves a mapped one
    // as it was. That no other program rewrites it in place is a stated condition of `Dataset::read`.
    let map = unsafe { Mmap::map(file) }.map_err(|error| {
        Error::Input(format!("{name}: the system cannot map it into memory ({error}); copy it to a local disk"))
    })?;
    let mut names = NAMES.write().unwrap_or_else(PoisonError::into_inner);
    if names.len() < MOST_NAMED {
        let separator = if names.is_empty() { "" } else { " or " };
        names.extend([separator, name]);
    }
    Ok(map)
}

/// Gives `tell` the names of the files that have been mapped, if any have. A signal handler may call this: it
/// neither waits nor allocates.
pub fn with_mapped_names(tell: impl FnOnce(&str)) {
    if let Some(names) = NAMES.try_read().ok().filter(|names| !names.is_empty()) {
        tell(&names);
    }
}
