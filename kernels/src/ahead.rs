//! What the dense kernels prefetch while they work on some rows.

use crate::lanes::Lanes;
use crate::memory::prefetch;
use crate::storage::{DenseRows, Rows};

/// A longer range of rows is no block of a fused pass, and would not stay in cache until it is needed.
const MOST_BLOCK_BYTES: usize = 128 << 10;

/// Places that are prefetched, each moving on by `pace` values for every value that the kernel does.
#[derive(Clone, Copy)]
pub(crate) struct Ahead<T, const R: usize> {
    places: [*const T; R],
    pace: usize,
}

impl<T, const R: usize> Ahead<T, R> {
    pub fn rows(places: [*const T; R]) -> Self {
        Self { places, pace: 1 }
    }

    #[inline(always)]
    pub fn fetch(&self, at: usize) {
        self.places.iter().for_each(|place| prefetch(place.wrapping_add(at * self.pace)));
    }
}

/// Half of the block that follows some consecutive rows. A fused pass reads each block twice, and memory works
/// best as one steady stream, so the dots fetch the first half of the next block and the axpys the second.
#[derive(Clone, Copy)]
pub(crate) struct HalfBlock<T> {
    start: *const T,
    cols: usize,
}

impl<T> HalfBlock<T> {
    #[inline(always)]
    pub fn after(x: &DenseRows<T>, rows: Rows, half: usize) -> Option<Self> {
        let (range, cols) = (rows.as_range()?, x.x.cols);
        let is_block = x.x.stride == cols && range.len() * cols * size_of::<T>() <= MOST_BLOCK_BYTES;
        is_block.then(|| Self { start: x.hint(range.end).wrapping_add(half * range.len() * cols / 2), cols })
    }

    /// Its share for the four rows from `position`.
    #[inline(always)]
    pub fn share<V: Lanes>(self, position: usize) -> Ahead<T, 4> {
        let start = self.start.wrapping_add(position * self.cols / 2);
        Ahead { places: std::array::from_fn(|r| start.wrapping_add(r * V::N)), pace: 2 }
    }
}
