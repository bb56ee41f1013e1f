//! A matrix that owns its arrays. Its structure is checked once, so that a view of it costs nothing.

use crate::matrix::{Ints, Matrix, Values};
use crate::structure;

#[derive(Clone, Debug)]
pub struct OwnedMatrix {
    rows: usize,
    cols: usize,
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
    pub fn sparse(cols: usize, offsets: Vec<u64>, indices: Vec<u32>, values: Vec<f64>) -> Self {
        assert!(offsets.first() == Some(&0) && offsets.last() == Some(&(values.len() as u64)));
        let checked = structure::check(cols, Ints::U64(&offsets), Ints::U32(&indices), Some(values.len()), 1);
        let sorted = checked.expect("arrays that were built as a matrix");
        Self { rows: offsets.len() - 1, cols, values, sparse: Some((offsets, indices, sorted)) }
    }

    /// Puts the rows of a matrix of the same width and storage below these.
    pub fn append(&mut self, other: Self) {
        assert!(self.cols == other.cols && self.sparse.is_some() == other.sparse.is_some());
        if self.rows == 0 {
            *self = other;
            return;
        }
        if let (Some((offsets, indices, sorted)), Some((more_offsets, more_indices, more_sorted))) =
            (&mut self.sparse, other.sparse)
        {
            offsets.extend(more_offsets[1..].iter().map(|offset| offset + indices.len() as u64));
            extend(indices, more_indices);
            *sorted &= more_sorted;
        }
        extend(&mut self.values, other.values);
        self.rows += other.rows;
    }

    #[inline]
    pub fn cols(&self) -> usize {
        self.cols
    }

    #[inline]
    pub fn view(&self) -> Matrix<'_> {
        let values = Values::F64(&self.values);
        match &self.sparse {
            Some((offsets, indices, sorted)) => {
                Matrix::checked(self.cols, Ints::U64(offsets), Ints::U32(indices), values, *sorted)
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

/// Fresh pages cost more than the copying, so the two are joined in the longer one's memory.
fn extend<T: Copy>(first: &mut Vec<T>, mut second: Vec<T>) {
    if first.len() >= second.len() {
        first.extend(second);
    } else {
        second.splice(..0, first.iter().copied());
        *first = second;
    }
}
