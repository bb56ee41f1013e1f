//! A matrix that owns its arrays. Its structure is checked once, so that a view of it costs nothing.

use crate::ints::Ints;
use crate::matrix::Matrix;
use crate::memory::zeros;
use crate::spread::{Serial, Spread, run_all};
use crate::structure;
use crate::values::Values;

/// The least entries that are worth a thread's copying.
const LEAST_COPIED: usize = 1 << 15;

#[derive(Clone, Debug)]
pub struct OwnedMatrix {
    rows: usize,
    cols: usize,
    /// These and the indices may go on past the last row, as room for more.
    values: Vec<f64>,
    /// The offsets and the indices, which have passed their check, and whether the rows ascend.
    sparse: Option<(Vec<u64>, Vec<u32>, bool)>,
}

impl OwnedMatrix {
    /// # Panics
    /// If the values do not fill the rows.
    pub fn dense(rows: usize, cols: usize, values: Vec<f64>) -> Self {
        assert_eq!(Some(values.len()), rows.checked_mul(cols));
        Self { rows, cols, values, sparse: None }
    }

    /// # Panics
    /// If the arrays are not compressed rows that use every entry.
    pub fn sparse(cols: usize, offsets: Vec<u64>, indices: Vec<u32>, values: Vec<f64>, threads: &dyn Spread) -> Self {
        assert!(offsets.first() == Some(&0) && offsets.last() == Some(&(values.len() as u64)));
        let checked =
            structure::check(cols, Ints::U64(&offsets), Ints::U32(&indices), Some(values.len()), (threads, &drop));
        let sorted = checked.expect("arrays that were built as a matrix");
        Self { rows: offsets.len() - 1, cols, values, sparse: Some((offsets, indices, sorted)) }
    }

    /// Puts the rows of some matrices of the same width and storage below these.
    pub fn append(&mut self, others: Vec<Self>, threads: &dyn Spread) {
        assert!(others.iter().all(|other| self.cols == other.cols && self.sparse.is_some() == other.sparse.is_some()));
        let used = self.entries();
        extend(&mut self.values, used, others.iter().map(|other| &other.values[..other.entries()]).collect(), threads);
        if let Some((offsets, indices, sorted)) = &mut self.sparse {
            let mut more = Vec::new();
            for (other_offsets, other_indices, other_sorted) in others.iter().flat_map(|other| &other.sparse) {
                let (start, len) = (offsets[offsets.len() - 1], other_offsets[other_offsets.len() - 1]);
                offsets.extend(other_offsets[1..].iter().map(|offset| start + offset));
                more.push(&other_indices[..len as usize]);
                *sorted &= other_sorted;
            }
            extend(indices, used, more, threads);
        }
        self.rows += others.iter().map(|other| other.rows).sum::<usize>();
        if self.entries() > LEAST_COPIED * others.len() {
            run_all(threads, others.into_iter().map(|other| || drop(other)));
        }
    }

    #[inline]
    fn entries(&self) -> usize {
        self.sparse.as_ref().map_or(self.rows * self.cols, |(offsets, ..)| offsets[self.rows] as usize)
    }

    #[inline]
    pub fn cols(&self) -> usize {
        self.cols
    }

    #[inline]
    pub fn view(&self) -> Matrix<'_> {
        let values = Values::F64(&self.values[..self.entries()]);
        match &self.sparse {
            Some((offsets, indices, sorted)) => {
                Matrix::checked(self.cols, Ints::U64(offsets), Ints::U32(&indices[..self.entries()]), values, *sorted)
            }
            None => Matrix::dense(self.rows, self.cols, values).expect("the length was checked"),
        }
    }

    /// A row's indices, unless it is dense, and its values.
    #[inline]
    pub fn row(&self, row: usize) -> (Option<&[u32]>, &[f64]) {
        match &self.sparse {
            Some((offsets, indices, _)) => {
                let span = offsets[row] as usize..offsets[row + 1] as usize;
                (Some(&indices[span.clone()]), &self.values[span])
            }
            None => (None, &self.values[row * self.cols..][..self.cols]),
        }
    }
}

/// Writes `more` after the first `used` of `all`. Room costs nothing until it is touched, so a vector that must grow doubles.
fn extend<T: Copy + Default + Send + Sync>(all: &mut Vec<T>, used: usize, more: Vec<&[T]>, threads: &dyn Spread) {
    let needed = used + more.iter().map(|piece| piece.len()).sum::<usize>();
    let old = (needed > all.len()).then(|| std::mem::replace(all, zeros(needed.max(2 * used))));
    let mut free = &mut all[if old.is_some() { 0 } else { used }..needed];
    let size = free.len().div_ceil(threads.threads()).max(LEAST_COPIED);
    let is_shared = free.len() >= 2 * LEAST_COPIED;
    let pieces = old.iter().map(|old| &old[..used]).chain(more).flat_map(|piece| piece.chunks(size));
    let copies = pieces.filter_map(|from| Some((free.split_off_mut(..from.len())?, from)));
    run_all(if is_shared { threads } else { &Serial }, copies.map(|(to, from)| move || to.copy_from_slice(from)));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spread::Started;

    #[test]
    fn appended_rows_follow_in_order_whether_or_not_there_is_room() {
        let entry = |row: usize, at: usize| ((row + 3 * at) % 7, (10 * row + at) as f64);
        let piece = |rows: std::ops::Range<usize>| {
            let offsets = (0..=rows.len() as u64).map(|row| 2 * row).collect();
            let entries = rows.flat_map(|row| [entry(row, 0), entry(row, 1)]);
            let (indices, values) = entries.map(|(col, value)| (col as u32, value)).unzip();
            OwnedMatrix::sparse(7, offsets, indices, values, &Serial)
        };
        let mut all = piece(0..2);
        assert!(all.view().is_sorted());
        for ends in [&[2, 3][..], &[3, 3, 4], &[4, 50_000, 50_001, 90_000], &[90_000, 90_010], &[90_010, 170_000]] {
            all.append(ends.windows(2).map(|ends| piece(ends[0]..ends[1])).collect(), &Started(3));
            let (x, rows) = (all.view(), ends[ends.len() - 1]);
            assert_eq!((x.rows(), x.nonzeros(), x.is_sorted()), (rows, 2 * rows, rows <= 4));
            assert!((0..rows).all(|row| x.row(row).eq([entry(row, 0), entry(row, 1)])));
        }
    }
}
