//! One coordinate's slope and move, shared among threads by ranges of the rows.
//!
//! Coordinates must follow one another, so a sweep can be parallel only within a column. Each thread then
//! keeps its own rows' numbers in its own cache.

use std::ops::Range;

use svrg_kernels::{Isa, OwnedMatrix};

use super::Slot;
use crate::objective::Context;
use crate::runtime::{even_parts, split};

/// A thread's part of a mean column has at least this many sparse or dense entries, to make up for the fork.
const LEAST_SPARSE: usize = 600;
const LEAST_DENSE: usize = 3000;

pub(super) struct Shards<'m> {
    columns: &'m OwnedMatrix,
    slots: &'m [Slot],
    rows: Vec<Range<usize>>,
    /// For each slot, where each shard's entries begin in its column, and where the last one's end.
    cuts: Vec<usize>,
}

impl<'m> Shards<'m> {
    /// Into how many the rows are worth cutting.
    fn count(cx: &Context, columns: &OwnedMatrix, slots: &[Slot]) -> usize {
        let entries: usize = slots.iter().map(|slot| columns.row(slot.column).1.len()).sum();
        let least = if columns.view().is_dense() { LEAST_DENSE } else { LEAST_SPARSE };
        let is_plain = cx.problem.outputs == 1 && cx.processes() == 1 && columns.view().is_sorted();
        if is_plain { cx.team.parts_for(entries / slots.len().max(1), least) } else { 1 }
    }

    /// `None` if one thread does better.
    pub fn new(cx: &Context, columns: &'m OwnedMatrix, slots: &'m [Slot]) -> Option<Self> {
        let rows = even_parts(columns.cols(), Some(Self::count(cx, columns, slots)).filter(|&count| count > 1)?);
        let bounds: Vec<_> = rows.iter().map(|rows| rows.start).chain([columns.cols()]).collect();
        let cuts_of = |slot: &Slot| {
            let indices = columns.row(slot.column).0;
            bounds
                .iter()
                .map(move |&bound| indices.map_or(bound, |rows| rows.partition_point(|&row| (row as usize) < bound)))
        };
        let parts = even_parts(slots.len(), rows.len());
        let cuts = cx.team.concat(cx.team.map(parts, |part| slots[part].iter().flat_map(cuts_of).collect()));
        Some(Self { columns, slots, cuts, rows })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    fn entries(&self, slot: usize, shard: usize) -> (Option<&[u32]>, &[f64]) {
        let (cuts, (rows, values)) =
            (&self.cuts[slot * (self.rows.len() + 1)..], self.columns.row(self.slots[slot].column));
        (rows.map(|rows| &rows[cuts[shard]..cuts[shard + 1]]), &values[cuts[shard]..cuts[shard + 1]])
    }

    /// Gives `update` each slot's column times `responses` in turn, and adds the multiple of the column that it
    /// returns, entry by entry times `weights`. One fork makes a move and finds the next product.
    pub fn sweep(
        &self,
        cx: &Context,
        order: &[usize],
        (weights, responses): (&[f64], &mut [f64]),
        mut update: impl FnMut(usize, f64) -> f64,
    ) {
        let own = |(responses, rows): (_, &Range<usize>)| Shard {
            first: rows.start,
            weights: &weights[rows.clone()],
            responses,
            product: 0.0,
        };
        let mut shards: Vec<_> = split(responses, &self.rows, 1).into_iter().zip(&self.rows).map(own).collect();
        let (isa, mut moved) = (cx.isa, None);
        for next in order.iter().copied().map(Some).chain([None]) {
            cx.team.each(&mut shards, move |at, shard| {
                moved.into_iter().for_each(|(slot, change)| shard.add(isa, change, self.entries(slot, at)));
                next.into_iter().for_each(|slot| shard.product = shard.dot(isa, self.entries(slot, at)));
            });
            let product = shards.iter().map(|shard| shard.product).sum();
            moved = next.map(|slot| (slot, update(slot, product))).filter(|&(_, change)| change != 0.0);
        }
    }
}

/// One thread's rows, from `first` on.
#[repr(align(128))]
struct Shard<'s> {
    first: usize,
    weights: &'s [f64],
    responses: &'s mut [f64],
    product: f64,
}

impl Shard<'_> {
    fn dot(&self, isa: Isa, (rows, values): (Option<&[u32]>, &[f64])) -> f64 {
        let Some(rows) = rows else { return isa.inner(values, self.responses) };
        let (first, responses) = (self.first, &*self.responses);
        let ((fours, rest), (factors, last), mut sums) = (rows.as_chunks::<4>(), values.as_chunks::<4>(), [0.0; 4]);
        for (rows, values) in fours.iter().zip(factors) {
            (0..4).for_each(|lane| sums[lane] += values[lane] * responses[rows[lane] as usize - first]);
        }
        rest.iter().zip(last).map(|(&row, value)| value * responses[row as usize - first]).chain(sums).sum()
    }

    fn add(&mut self, isa: Isa, change: f64, (rows, values): (Option<&[u32]>, &[f64])) {
        let (first, weights, out) = (self.first, &self.weights[..self.responses.len()], &mut *self.responses);
        match rows {
            None => isa.run(|| {
                out.iter_mut()
                    .zip(values.iter().zip(weights))
                    .for_each(|(out, (x, weight))| *out += change * x * weight)
            }),
            Some(rows) => {
                for (at, value) in rows.iter().map(|&row| row as usize - first).zip(values) {
                    out[at] += change * value * weights[at];
                }
            }
        }
    }
}
