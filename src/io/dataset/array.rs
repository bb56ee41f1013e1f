//! Numbers that live on the heap or in a mapped file.

use std::ops::{Deref, Range};
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::Mmap;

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

impl<T: Pod> Array<T> {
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
