//! Numbers that live on the heap or in a mapped file.

use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::Mmap;

use crate::error::{Error, Result};
use crate::runtime::zeros;

/// An immutable slice whose address stays the same when the array is moved.
#[derive(Debug)]
pub(crate) enum Array<T> {
    Owned(Vec<T>),
    /// The range is in bytes: within the map, aligned for `T`, and a whole number of them.
    Mapped(Arc<Mmap>, Range<usize>),
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Array::Owned(items) => items,
            Array::Mapped(map, bytes) => bytemuck::cast_slice(&map[bytes.clone()]),
        }
    }
}

impl<T: Pod + Default> Array<T> {
    /// So many items, in a nameless file if a folder is given for that.
    pub fn gathered(len: usize, items: impl Iterator<Item = T>, folder: Option<&Path>) -> Result<Self> {
        if let Some(folder) = folder.filter(|_| len > 0) {
            return Ok(Array::Mapped(Arc::new(spill(folder, items, 0, len)?), 0..len * size_of::<T>()));
        }
        let mut all = zeros(len);
        items.enumerate().for_each(|(at, item)| all[at] = item);
        Ok(all.into())
    }

    /// Keeps some of the items.
    pub fn slice(self, items: Range<usize>) -> Self {
        let kept = &self[items.clone()];
        match &self {
            Array::Owned(_) => Array::Owned(kept.to_vec()),
            Array::Mapped(map, bytes) => {
                let start = bytes.start + items.start * size_of::<T>();
                Array::Mapped(map.clone(), start..start + size_of_val(kept))
            }
        }
    }
}

impl<T> From<Vec<T>> for Array<T> {
    fn from(mut items: Vec<T>) -> Self {
        items.shrink_to_fit();
        Array::Owned(items)
    }
}

/// A nameless file of `len` items, of which those given start at `first`. It lies in `folder` if that can be written, and
/// else among the temporary files.
pub(crate) fn spill<T: Pod>(
    folder: &Path,
    mut items: impl Iterator<Item = T>,
    first: usize,
    len: usize,
) -> Result<Mmap> {
    // It is written as a file and not through a map, so that a full disk is an error and no signal.
    let mut write = |file| {
        let mut out = BufWriter::with_capacity(1 << 20, file);
        out.seek(SeekFrom::Start((first * size_of::<T>()) as u64))?;
        items.try_for_each(|item| out.write_all(bytemuck::bytes_of(&item)))?;
        let file: std::fs::File = out.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.set_len((len * size_of::<T>()) as u64)?;
        // SAFETY: the file has no name, so nothing else can change it while it is mapped.
        unsafe { Mmap::map(&file) }
    };
    match tempfile::tempfile_in(folder) {
        Ok(file) => write(file).map_err(Error::io(folder)),
        Err(_) => tempfile::tempfile().and_then(write).map_err(Error::io(std::env::temp_dir())),
    }
}
