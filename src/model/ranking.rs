//! A row's best outputs, in a time that goes by the weights that it meets and not by the number of outputs.

use std::cmp::Ordering;
use std::ops::{ControlFlow, Range};

use svrg_kernels::Matrix;

use super::by_column::Columns;
use super::scores::{WORK_PER_THREAD, chosen_isa};
use crate::error::{Error, Result};
use crate::runtime::{blocks, ensure_memory, heed, is_interrupted, spread_jobs};

/// A row that meets a weight for one in so many outputs is quicker to rank by a look at them all.
const CROWDED: usize = 8;
const PIECE_ROWS: usize = 256;

/// An output and its score.
pub type Scored = (usize, f64);

/// So many of the best outputs, and beyond those all whose score is above a bar.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    /// The number.
    pub count: usize,
    /// The bar.
    pub above: f64,
}

impl Wanted {
    /// Just so many.
    pub fn best(count: usize) -> Self {
        Self { count, above: f64::INFINITY }
    }

    /// Highest first, and the earliest first among equals.
    fn order(a: &Scored, b: &Scored) -> Ordering {
        (b.1 + 0.0).total_cmp(&(a.1 + 0.0)).then(a.0.cmp(&b.0))
    }

    /// Drops from a list what is not wanted, and returns the score below which nothing more can be.
    fn trim(self, list: &mut Vec<Scored>) -> f64 {
        if list.len() <= self.count {
            return f64::NEG_INFINITY;
        }
        let first_out = *list.select_nth_unstable_by(self.count, Self::order).1;
        list.retain(|own| own.1 > self.above || own.1.is_nan() || Self::order(own, &first_out).is_lt());
        first_out.1.min(self.above)
    }

    /// Writes what is wanted of some candidates, in order.
    pub(super) fn choose(self, candidates: impl Iterator<Item = Scored>, list: &mut Vec<Scored>) {
        let (mut bar, mut room) = (f64::NEG_INFINITY, self.count.saturating_mul(2).saturating_add(16));
        list.clear();
        for candidate in candidates {
            if candidate.1 < bar {
                continue;
            }
            list.push(candidate);
            if list.len() >= room {
                bar = self.trim(list);
                room = room.max(2 * list.len());
            }
        }
        self.trim(list);
        list.sort_unstable_by(Self::order);
    }
}

pub(super) fn not_a_number() -> Error {
    Error::Input("a row's score is not a number: its values are too large for the model".into())
}

/// Where each row's list starts and the last ends, and the lists.
type Piece = (Vec<usize>, Vec<Scored>);

/// What is wanted of each of some rows, in pieces of them.
#[derive(Clone, Debug, Default)]
pub(super) struct Ranking {
    pub rows: usize,
    pieces: Vec<Piece>,
}

impl Ranking {
    pub fn of(
        (x, sources): (&Matrix, Option<&[Option<usize>]>),
        (columns, intercepts): (&Columns, &[f64]),
        wanted: Wanted,
        threads: usize,
    ) -> Result<Self> {
        let (isa, k) = (chosen_isa()?, intercepts.len());
        ensure_memory(16 * x.rows() as u128 * wanted.count.min(k) as u128, "the best outputs of each row")?;
        // An output that a row does not meet has its intercept for a score.
        let mut resting = Vec::from_iter(intercepts.iter().copied().enumerate());
        resting.sort_unstable_by(Wanted::order);
        let rank = |rows: Range<usize>, (sums, is_met): &mut (Vec<f64>, Vec<bool>)| {
            let (mut ends, mut all, mut list, mut entries, mut met) = (vec![0], vec![], vec![], vec![], vec![]);
            for row in rows {
                entries.clear();
                x.each_entry(row, |col, value| {
                    entries.extend(sources.map_or(Some(col), |all| all[col]).zip(Some(value)))
                });
                entries.iter().for_each(|&(col, value)| columns.add_in_bulk(isa, col, value, sums));
                if entries.iter().map(|entry| columns.column(entry.0).len()).sum::<usize>() * CROWDED >= k {
                    wanted.choose(sums.iter().zip(intercepts).map(|(sum, own)| sum + own).enumerate(), &mut list);
                    sums.fill(0.0);
                } else {
                    let outputs =
                        entries.iter().flat_map(|entry| columns.column(entry.0)).map(|entry| entry[0] as usize);
                    met.extend(outputs.filter(|&output| !std::mem::replace(&mut is_met[output], true)));
                    let others = resting.iter().filter(|own| !is_met[own.0]).enumerate();
                    let others = others.take_while(|(rank, own)| *rank < wanted.count || own.1 > wanted.above);
                    let scored = met.iter().map(|&output| (output, sums[output] + intercepts[output]));
                    wanted.choose(scored.chain(others.map(|(_, own)| *own)), &mut list);
                    met.drain(..).for_each(|output| (sums[output], is_met[output]) = (0.0, false));
                }
                all.extend_from_slice(&list);
                ends.push(all.len());
            }
            (ends, all)
        };
        let mut pieces = vec![Default::default(); x.rows().div_ceil(PIECE_ROWS)];
        let threads = threads.min((x.nonzeros() + x.rows()).saturating_mul(k) / WORK_PER_THREAD).max(1);
        let each = pieces.len().div_ceil(4 * threads).max(1);
        let work = |(rows, pieces): (Range<usize>, &mut [Piece]), _: &dyn Fn(())| {
            let mut scratch = (vec![0.0; k], vec![false; k]);
            let own = blocks(rows, PIECE_ROWS).zip(pieces).take_while(|_| !is_interrupted());
            own.for_each(|(rows, piece)| *piece = rank(rows, &mut scratch));
        };
        let jobs = blocks(0..x.rows(), each * PIECE_ROWS).zip(pieces.chunks_mut(each)).collect();
        spread_jobs(threads, jobs, &work, &mut ControlFlow::Continue);
        heed()?;
        let has_nan = pieces.iter().flat_map(|piece| &piece.1).any(|own| own.1.is_nan());
        if has_nan { Err(not_a_number()) } else { Ok(Self { rows: x.rows(), pieces }) }
    }

    pub fn row(&self, row: usize) -> &[Scored] {
        let (ends, all) = &self.pieces[row / PIECE_ROWS];
        &all[ends[row % PIECE_ROWS]..ends[row % PIECE_ROWS + 1]]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_choice_is_that_of_a_full_sort() {
        let scores = Vec::from_iter((0..500).rev().map(|at| (at, f64::from(at as i32 * 37 % 23 - 20))));
        let (mut sorted, mut list) = (scores.clone(), Vec::new());
        sorted.sort_by_key(|&(at, score)| (-score as i32, at));
        for count in [0, 1, 7, 60, 500, usize::MAX] {
            for above in [0.0, f64::INFINITY] {
                Wanted { count, above }.choose(scores.iter().copied(), &mut list);
                let passing = sorted.iter().filter(|own| own.1 > above).count();
                assert_eq!(list, sorted[..count.max(passing).min(500)]);
            }
        }
    }
}
