//! Changes to rare weights, on their way to the threads that own those.

use crate::algebra::Real;

/// What one thread has to send, by owner.
pub struct Post<T>(Vec<Vec<(u32, T)>>);

impl<T: Real> Post<T> {
    /// The columns are owned in blocks of this many.
    pub const BLOCK: usize = 256;

    pub fn new(owners: usize) -> Self {
        Self(vec![Vec::new(); owners])
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(Vec::clear);
    }

    /// `owners` has the owner of each block.
    #[inline(always)]
    pub(crate) fn send(&mut self, owners: &[u16], col: u32, change: T) {
        self.0[usize::from(owners[col as usize / Self::BLOCK])].push((col, change));
    }

    /// Adds an owner's changes to its weights, which begin at the column `first`.
    pub fn deliver(&self, owner: usize, first: usize, weights: &mut [T]) {
        self.0[owner].iter().for_each(|&(col, change)| weights[col as usize - first] += change);
    }
}
