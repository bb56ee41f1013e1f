//! The rows of a table of IDs, grouped by the ID column that has the most values.
//!
//! That column is a *block* of the matrix: a range of columns, its *levels*, in which no row has two entries. A bare
//! matrix does not say where its blocks are, so the widest is found. Every other column gets a *slot*: first the
//! *common* ones, such as regressors, years and the intercept, and then the *rare* ones.

use std::ops::Range;

use svrg_kernels::{Ints, Matrix, Values};

use super::{LEAST_WORK, balanced_rows, select, spread};
use crate::runtime::{Team, Workers, share, split, zeros};

/// A narrower block, or one that a smaller share of the rows have, is not worth eliminating.
const LEAST_LEVELS: usize = 100;
const LEAST_COVERED: f64 = 0.4;
/// Longer rows are no table's.
const LONGEST_ROW: usize = 128;
const SAMPLED_ROWS: usize = 256;
/// A column is common if one row in so many has it, and it is among the second number of the commonest.
const COMMON: usize = 64;
const MOST_COMMON: usize = 96;
/// Each common column is paired with all rare ones. That may take this many times the matrix's entries.
const MOST_CROSSED: usize = 2;
const NO_LEVEL: u32 = u32::MAX;

/// A mean row's entries outside the block, as a sample shows them.
#[derive(Clone, Copy)]
pub(crate) struct Prospect {
    pub common: f64,
    pub rare: f64,
}

pub(crate) struct Grouped {
    /// The column of each slot. The intercept comes after the matrix's last.
    pub columns: Vec<u32>,
    /// How many slots are common.
    pub common: usize,
    /// One a thread.
    pub chunks: Vec<Chunk>,
}

/// The rows of consecutive levels, and last some rows that have none.
#[derive(Default)]
pub(crate) struct Chunk {
    pub levels: Range<usize>,
    /// Where each level's rows begin, then those with none, and their end.
    starts: Vec<u32>,
    /// Each row's number in the matrix.
    pub rows: Vec<u32>,
    /// For each row, where its common and its rare entries end, after a first pair of zeros. Common slots ascend.
    ends: Vec<[u32; 2]>,
    pub slots: Vec<u32>,
    /// The values of the slots, and each row's value in the block. Both are empty if all are 1.
    values: Vec<f64>,
    own: Vec<f64>,
    rare_entries: usize,
}

impl Chunk {
    pub fn rare_entries(&self) -> usize {
        self.rare_entries
    }

    /// The positions of each level's rows, and last of those that have none.
    #[inline(always)]
    pub fn groups(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }

    /// Where a row's common entries lie, and its rare ones.
    #[inline(always)]
    pub fn entries(&self, position: usize) -> [Range<usize>; 2] {
        let (start, [middle, end]) = (self.ends[position][1] as usize, self.ends[position + 1].map(|at| at as usize));
        [start..middle, middle..end]
    }

    #[inline(always)]
    pub fn all_entries(&self, position: usize) -> impl Iterator<Item = (usize, f64)> {
        (self.ends[position][1] as usize..self.ends[position + 1][1] as usize).map(|at| self.entry(at))
    }

    #[inline(always)]
    pub fn entry(&self, at: usize) -> (usize, f64) {
        (self.slots[at] as usize, self.values.get(at).copied().unwrap_or(1.0))
    }

    #[inline(always)]
    pub fn own(&self, position: usize) -> f64 {
        self.own.get(position).copied().unwrap_or(1.0)
    }
}

/// For each column, the rows that have it, and the first column of a block that can reach it.
struct Census(Vec<[u32; 2]>);

impl Census {
    /// It also tells whether every entry is 1.
    fn new(team: &Team, x: &Matrix) -> (Self, bool) {
        let parts = balanced_rows(x, team.parts_for(x.nonzeros(), LEAST_WORK.max(2 * x.cols())));
        let mut found = team.map(parts, |rows| {
            let (mut tallies, mut are_ones, mut reader) = (zeros::<[u32; 2]>(x.cols()), true, Reader::new(x));
            for row in rows {
                let ((cols, values), mut after) = (reader.row(row), 0);
                for &col in cols {
                    let tally = &mut tallies[col as usize];
                    (*tally, after) = ([tally[0] + 1, tally[1].max(after)], col + 1);
                }
                are_ones = are_ones && values.iter().all(|&value| value == 1.0);
            }
            (tallies, are_ones)
        });
        let ((mut all, are_ones), shares) = (found.swap_remove(0), team.shares_of(x.cols(), found.len()));
        team.each(&mut split(&mut all, &shares, 1), |part, all| {
            for (other, _) in &found {
                let pairs = all.iter_mut().zip(&other[shares[part].clone()]);
                pairs.for_each(|(all, other)| *all = [all[0] + other[0], all[1].max(other[1])]);
            }
        });
        (Self(all), are_ones && found.iter().all(|found| found.1))
    }

    fn count(&self, col: usize) -> usize {
        self.0[col][0] as usize
    }

    /// The widest, if it is worth eliminating among so many rows.
    fn block(&self, rows: usize) -> Option<Range<usize>> {
        let (mut widest, mut first) = (0..0, 0);
        for (col, &[_, reach]) in self.0.iter().enumerate() {
            first = first.max(reach as usize);
            widest = if col + 1 - first > widest.len() { first..col + 1 } else { widest };
        }
        let covered: usize = widest.clone().map(|col| self.count(col)).sum();
        Some(widest).filter(|block| block.len() >= LEAST_LEVELS && covered as f64 >= LEAST_COVERED * rows as f64)
    }
}

/// Gives a row's rising columns and its values, which it may leave out if all are 1.
struct Reader<'x> {
    x: &'x Matrix<'x>,
    entries: Vec<(u32, f64)>,
    cols: Vec<u32>,
    values: Vec<f64>,
}

impl<'x> Reader<'x> {
    fn new(x: &'x Matrix<'x>) -> Self {
        Self { x, entries: Vec::new(), cols: Vec::new(), values: Vec::new() }
    }

    /// From the matrix's own arrays, as far as they will do. There are no values if all are 1.
    #[inline(always)]
    fn row(&mut self, row: usize) -> (&[u32], &[f64]) {
        match self.x.entries(self.x.span(row)) {
            _ if !self.x.is_sorted() => self.copied(row),
            (Some(Ints::U32(indices)), Values::F64(values)) => (indices, values),
            (Some(Ints::U32(indices)), Values::F32(values)) => {
                self.values.clear();
                self.values.extend(values.iter().map(|&value| f64::from(value)));
                (indices, &self.values)
            }
            (Some(Ints::U32(indices)), Values::Ones) => (indices, &[]),
            _ => self.copied(row),
        }
    }

    fn copied(&mut self, row: usize) -> (&[u32], &[f64]) {
        self.x.each_entry(row, |col, value| self.entries.extend((value != 0.0).then_some((col as u32, value))));
        self.entries.sort_unstable_by_key(|entry| entry.0);
        self.cols.clear();
        self.values.clear();
        self.entries.drain(..).for_each(|(col, value)| _ = (self.cols.push(col), self.values.push(value)));
        (&self.cols, &self.values)
    }
}

impl Prospect {
    /// `None` if the matrix seems to have no block, or is too large for positions of 32 bits.
    pub(super) fn new(workers: Workers, x: &Matrix) -> Option<Self> {
        let is_table = !x.is_dense() && x.cols() >= LEAST_LEVELS && x.nonzeros() <= LONGEST_ROW * x.rows();
        (is_table && Grouped::can_hold(x)).then_some(())?;
        let rows = Vec::from_iter(spread(x.rows(), SAMPLED_ROWS, 11).map(|row| row as u32));
        let (census, _) = Census::new(workers.team, &select(workers, x, Some(&rows), None).view());
        let (block, mut entries) = (census.block(rows.len())?, [0.0; 2]);
        for count in (0..block.start).chain(block.end..x.cols()).map(|col| census.count(col)) {
            entries[usize::from(COMMON * count < rows.len())] += count as f64 / rows.len() as f64;
        }
        Some(Self { common: entries[0], rare: entries[1] })
    }
}

impl Grouped {
    pub fn can_hold(x: &Matrix) -> bool {
        x.nonzeros() + x.rows() < u32::MAX as usize
    }

    /// By a block that is known, or else by the widest that is worth it, or else by none. `x` must be stored by rows.
    pub fn new(team: &Team, x: &Matrix, known: Option<Range<usize>>, has_intercept: bool) -> Self {
        let (census, are_ones) = Census::new(team, x);
        let block = known.or_else(|| census.block(x.rows())).unwrap_or(0..0);
        let others = (0..block.start).chain(block.end..x.cols());
        let mut common = Vec::from_iter(others.clone().filter(|&col| COMMON * census.count(col) >= x.rows()));
        common.sort_by_key(|&col| std::cmp::Reverse(census.count(col)));
        common.truncate(MOST_COMMON.min(MOST_CROSSED * x.nonzeros() / (x.cols() - block.len() + 1)));
        common.sort_unstable();
        let rare = others.filter(|col| common.binary_search(col).is_err());
        let all = has_intercept.then_some(x.cols()).into_iter().chain(common.iter().copied()).chain(rare);
        let (columns, mut slots) = (Vec::from_iter(all.map(|col| col as u32)), zeros::<u32>(x.cols() + 1));
        columns.iter().zip(0..).for_each(|(&col, slot)| slots[col as usize] = slot);

        slots[block.clone()].fill(NO_LEVEL);

        let (mut level_of, parts) = (zeros(x.rows()), team.shares(x.rows()));
        team.each(&mut split(&mut level_of, &parts, 1), |part, levels| {
            let (mut reader, within) =
                (Reader::new(x), |col: u32| (col as usize).wrapping_sub(block.start) < block.len());
            for (row, level) in parts[part].clone().zip(levels.iter_mut()) {
                *level = reader.row(row).0.iter().copied().find(|&col| within(col)).unwrap_or(NO_LEVEL);
            }
        });
        let common = common.len() + usize::from(has_intercept);
        let copier = Copier { x, slots: &slots, common, are_ones, has_intercept };
        let ranges = level_ranges(&census, block, team.parts_for(x.nonzeros() + x.rows(), LEAST_WORK));
        let chunks = team.map(ranges.iter().enumerate(), |(part, levels)| {
            copier.filled(sorted(&census, &level_of, levels.clone(), share(0..x.rows(), part, ranges.len())))
        });
        Self { columns, common, chunks }
    }

    /// About the memory that one takes.
    pub fn bytes(x: &Matrix) -> f64 {
        let per_entry = if matches!(x.value_type(), Values::Ones) { 4.0 } else { 12.0 };
        per_entry * x.nonzeros() as f64 + 32.0 * x.rows() as f64
    }
}

/// Ranges of levels that have about as many rows each.
fn level_ranges(census: &Census, block: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let (all, mut before, mut end) = (block.clone().map(|col| census.count(col)).sum::<usize>(), 0, block.start);
    let range = |part: usize| {
        let start = end;
        while end < block.end && (before < all * part / parts || part == parts) {
            (before, end) = (before + census.count(end), end + 1);
        }
        start..end
    };
    (1..=parts).map(range).collect()
}

/// A chunk that has only its rows: those of some levels, and those of `strays` that have none.
fn sorted(census: &Census, level_of: &[u32], levels: Range<usize>, strays: Range<usize>) -> Chunk {
    let mut starts = vec![0];
    levels.clone().for_each(|col| starts.push(starts[col - levels.start] + census.count(col) as u32));
    let (mut rows, mut next) = (zeros(starts[levels.len()] as usize), starts[..levels.len()].to_vec());
    for (&level, row) in level_of.iter().zip(0..) {
        if let Some(next) = next.get_mut((level as usize).wrapping_sub(levels.start)) {
            rows[*next as usize] = row;
            *next += 1;
        }
    }
    rows.extend(strays.filter(|&row| level_of[row] == NO_LEVEL).map(|row| row as u32));
    starts.push(rows.len() as u32);
    Chunk { levels, starts, rows, ..Chunk::default() }
}

struct Copier<'c> {
    x: &'c Matrix<'c>,
    /// Of each column, where a level has none.
    slots: &'c [u32],
    common: usize,
    are_ones: bool,
    has_intercept: bool,
}

impl Copier<'_> {
    fn filled(&self, chunk: Chunk) -> Chunk {
        let (x, rows) = (self.x, &chunk.rows);
        let room =
            rows.iter().map(|&row| x.span(row as usize).len() + usize::from(self.has_intercept)).sum::<usize>() + 1;
        let (mut ends, mut slots) = (zeros::<[u32; 2]>(rows.len() + 1), zeros::<u32>(room));
        let [mut values, mut own] = [room, rows.len()].map(|len| zeros(if self.are_ones { 0 } else { len }));
        let (mut end, mut reader, common) = (0, Reader::new(x), self.common as u32);
        for (position, (&row, ends)) in rows.iter().zip(&mut ends[1..]).enumerate() {
            let (cols, given) = reader.row(row as usize);
            // An entry that is not wanted is written too, and then overwritten, which spares a branch.
            let mut write = |slot: u32, value: f64, is_wanted: bool| {
                slots[end] = slot;
                values.get_mut(end).into_iter().for_each(|place| *place = value);
                end += usize::from(is_wanted);
                end as u32
            };
            ends[0] = write(0, 1.0, self.has_intercept);
            let entries = || {
                cols.iter()
                    .enumerate()
                    .map(|(at, &col)| (self.slots[col as usize], given.get(at).copied().unwrap_or(1.0)))
            };
            entries().for_each(|(slot, value)| ends[0] = write(slot, value, slot < common));
            ends[1] = ends[0];
            entries().for_each(|(slot, value)| ends[1] = write(slot, value, (common..NO_LEVEL).contains(&slot)));
            if let Some(own) = own.get_mut(position) {
                *own = entries().find(|entry| entry.0 == NO_LEVEL).map_or(0.0, |entry| entry.1);
            }
        }
        slots.truncate(end);
        let rare_entries = slots.iter().filter(|&&slot| slot >= common).count();
        Chunk { ends, slots, values, own, rare_entries, ..chunk }
    }
}
