//! A matrix cut into ranges of columns, each of which one thread can own.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use crate::ints::Ints;
use crate::matrix::{Matrix, Window};
use crate::spread::{Spread, run_all};

/// Rows looked at to balance the panels.
const SAMPLED_ROWS: usize = 1024;
/// Panels start on multiples of this, so that no two share a cache line of weights.
const ALIGNMENT: usize = 8;
/// The least rows that are worth a thread.
const LEAST_ROWS: usize = 64;

/// Column ranges of about equal nonzeros. Sparse rows cost 4 bytes for each cut.
pub struct Panels<'a> {
    x: Matrix<'a>,
    cuts: Arc<Cuts>,
}

struct Cuts {
    bounds: Vec<usize>,
    /// For each inner bound and each row, how many of the row's entries lie left of the bound.
    in_rows: Vec<Vec<u32>>,
}

/// A matrix that is cut into each number of panels once, as finding the cuts reads every index.
pub struct PanelCache<'a> {
    x: Matrix<'a>,
    known: Mutex<Vec<(usize, Arc<Cuts>)>>,
}

impl<'a> PanelCache<'a> {
    pub fn new(x: Matrix<'a>) -> Self {
        Self { x, known: Mutex::default() }
    }

    /// As [`Panels::new`]. Only rows of the very structure that this cache was made for are cut just once.
    pub fn panels<'x>(&self, x: Matrix<'x>, count: usize, threads: &dyn Spread) -> Panels<'x> {
        if !is_same_structure(&self.x, &x) {
            return Panels::new(x, count, threads);
        }
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, cuts)) = known.iter().find(|(asked, _)| *asked == count) {
            return Panels { x, cuts: cuts.clone() };
        }
        let panels = Panels::new(x, count, threads);
        known.push((count, panels.cuts.clone()));
        panels
    }
}

impl<'a> Panels<'a> {
    /// Cuts a whole matrix into `count` panels, some of which may be empty, or into one if its rows
    /// are unsorted or it is transposed.
    pub fn new(x: Matrix<'a>, count: usize, threads: &dyn Spread) -> Self {
        let can_cut = x.is_whole() && x.is_sorted() && u32::try_from(x.cols).is_ok();
        let count = if can_cut { count.max(1) } else { 1 };
        let bounds = balanced_bounds(&x, count);
        let mut cuts = Vec::new();
        if !x.is_dense() && count > 1 {
            cuts = (1..count).map(|_| vec![0; x.rows]).collect();
            let share = x.rows.div_ceil(threads.threads()).max(LEAST_ROWS);
            let mut shares: Vec<_> = cuts.iter_mut().map(|cuts| cuts.chunks_mut(share)).collect();
            let job = |first: usize| {
                let mut cuts: Vec<_> = shares.iter_mut().filter_map(Iterator::next).collect();
                let inner = &bounds[1..count];
                move || {
                    for at in 0..cuts[0].len() {
                        match x.entries(x.span(first + at)).0 {
                            Some(Ints::U32(row)) => find_cuts(row, at, inner, &mut cuts),
                            Some(Ints::U64(row)) => find_cuts(row, at, inner, &mut cuts),
                            None => {}
                        }
                    }
                }
            };
            run_all(threads, (0..x.rows).step_by(share).map(job));
        }
        Self { x, cuts: Arc::new(Cuts { bounds, in_rows: cuts }) }
    }

    pub fn count(&self) -> usize {
        self.cuts.bounds.len() - 1
    }

    pub fn columns(&self, panel: usize) -> Range<usize> {
        self.cuts.bounds[panel]..self.cuts.bounds[panel + 1]
    }

    /// A panel as a matrix of its own, whose column 0 is the first of `columns(panel)`.
    pub fn panel(&self, panel: usize) -> Matrix<'_> {
        if self.count() == 1 {
            return self.x;
        }
        let columns = self.columns(panel);
        let mut view = Matrix { cols: columns.len(), first_col: self.x.first_col + columns.start, ..self.x };
        view.shifts = view.shifts.map(|shifts| &shifts[columns]);
        if let Some(sparse) = &mut view.sparse {
            let from = panel.checked_sub(1).map(|left| self.cuts.in_rows[left].as_slice());
            sparse.window = Window { from, to: self.cuts.in_rows.get(panel).map(Vec::as_slice) };
        }
        view
    }
}

/// Both are borrowed, so arrays at one address are the same arrays.
fn is_same_structure(a: &Matrix, b: &Matrix) -> bool {
    let address = |ints: Ints| match ints {
        Ints::U32(ints) => (ints.as_ptr().addr(), 4),
        Ints::U64(ints) => (ints.as_ptr().addr(), 8),
    };
    let identity = |x: &Matrix| {
        let sparse = x.sparse.filter(|_| x.is_whole())?;
        Some((x.rows, x.cols, address(sparse.offsets), address(sparse.indices)))
    };
    identity(a).is_some() && identity(a) == identity(b)
}

fn balanced_bounds(x: &Matrix, count: usize) -> Vec<usize> {
    let mut sample = Vec::new();
    if !x.is_dense() && count > 1 {
        let rows = (0..x.rows).step_by(x.rows.div_ceil(SAMPLED_ROWS).max(1));
        x.read_sample_ahead(rows.clone());
        for row in rows {
            sample.extend(x.row(row).skip(row % 4).step_by(4).map(|(col, _)| col as u32));
        }
    }
    let mut settled = 0;
    let mut quantile = |panel: usize| {
        if sample.is_empty() {
            return x.cols * panel / count;
        }
        let rank = sample.len() * panel / count;
        let col = *sample[settled..].select_nth_unstable(rank - settled).1;
        settled = rank;
        col as usize
    };
    let inner = (1..count).map(|panel| quantile(panel) / ALIGNMENT * ALIGNMENT);
    std::iter::once(0).chain(inner).chain([x.cols()]).collect()
}

#[inline(always)]
fn find_cuts<I: Copy + Into<u64>>(row: &[I], at: usize, bounds: &[usize], cuts: &mut [&mut [u32]]) {
    let mut cut = 0;
    for (&bound, cuts) in bounds.iter().zip(cuts.iter_mut()) {
        // Counting by strides reads forwards, which the hardware prefetches; bisection does not.
        while row.get(cut + 15).is_some_and(|&col| col.into() < bound as u64) {
            cut += 16;
        }
        cut += row[cut..].iter().take(15).filter(|&&col| col.into() < bound as u64).count();
        cuts[at] = cut as u32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Serial, Values};

    #[test]
    fn a_cache_keeps_the_cuts_of_its_own_matrix_and_of_no_other() {
        let (own, other) = (Vec::from_iter(0..64), Vec::from_iter(40..104));
        let of = |indices| Matrix::sparse(104, Ints::U32(&[0, 64]), Ints::U32(indices), Values::Ones, 1).unwrap();
        let (own, other) = (of(&own), of(&other));
        let cache = PanelCache::new(own);
        let [first, again, foreign] = [own, own, other].map(|x| cache.panels(x, 2, &Serial));
        assert!(Arc::ptr_eq(&first.cuts, &again.cuts));
        assert_eq!([&first, &foreign].map(|panels| panels.columns(0)), [0..32, 0..72]);
    }
}
