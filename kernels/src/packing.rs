//! Sparse rows that have a second numbering of their columns, under which the weights that are read together lie together.
//!
//! Both numberings share the row offsets and the values. So a row's entries ascend in the packed one alone.

use crate::ints::{Ints, Packing};
use crate::matrix::{Matrix, Sparse};
use crate::spread::{Spread, Started, run_all};
use crate::structure::{self, MatrixError};
use crate::values::Values;

/// The least entries that are worth a thread.
const LEAST_CHECKED: usize = 1 << 19;

#[doc(hidden)]
impl<'a> Matrix<'a> {
    /// As [`Matrix::sparse`]. It also checks that the two numberings describe the same matrix, entry by entry.
    pub fn with_packing(
        offsets: Ints<'a>,
        indices: &'a [u32],
        values: Values<'a>,
        packing: Packing<'a>,
        threads: usize,
    ) -> Result<Self, MatrixError> {
        let (order, threads) = (packing.order, &Started(threads));
        let ascends =
            structure::check(order.len(), offsets, Ints::U32(packing.indices), values.len(), (threads, &drop))?;
        let mut is_taken = vec![false; order.len()];
        let is_order = order
            .iter()
            .all(|&col| is_taken.get_mut(col as usize).is_some_and(|taken| !std::mem::replace(taken, true)));
        let size = indices.len().div_ceil(threads.threads()).max(LEAST_CHECKED);
        let agree = |(plain, packed): (&'a [u32], &'a [u32])| {
            move || plain.iter().zip(packed).all(|(plain, &packed)| order.get(packed as usize) == Some(plain))
        };
        let shares = indices.chunks(size).zip(packing.indices.chunks(size));
        if !ascends
            || !is_order
            || indices.len() != packing.indices.len()
            || run_all(threads, shares.map(agree)).contains(&false)
        {
            return Err(MatrixError::Packing);
        }
        let mut x = Self::checked(order.len(), offsets, Ints::U32(indices), values, false);
        x.sparse.iter_mut().for_each(|sparse| sparse.packing = Some(packing));
        Ok(x)
    }

    /// The same rows in their packed numbering if they have one, and the plain number of each of its columns.
    pub fn packed(&self) -> Option<(Self, &'a [u32])> {
        // Rows with a packing count as unsorted, so this is no panel.
        let sparse = self.sparse.filter(|_| !self.is_transposed)?;
        let Packing { indices, order } = sparse.packing?;
        let packed = Sparse { indices: Ints::U32(indices), sorted: true, packing: None, ..sparse };
        Some((Self { sparse: Some(packed), ..*self }, order))
    }
}
