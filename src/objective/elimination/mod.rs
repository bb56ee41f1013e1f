//! The system (Σ hᵢx̃ᵢx̃ᵢᵀ + diagonal)·δ = pull of a table of IDs, with one ID column eliminated exactly.
//!
//! No row has two values of that column, so its block is diagonal. Given the step of the other columns, each of its
//! levels has a step in closed form, and what is left is a system in the other columns alone. It serves Newton's
//! steps, balancing a dual point, and taking fixed effects out of a regressor.

mod form;
mod slots;

use self::form::{Formed, RowWeights};
pub(crate) use self::slots::Reached;
use self::slots::{IsMet, Slots};
use super::Context;
use crate::design::{Chunk, Grouped};
use crate::runtime::{even_parts, split, zeros};

/// A regressor's fit by the other columns goes on until r·z is this share of its square.
const FITTED: f64 = 1e-24;

pub(crate) struct Reduced<'g> {
    grouped: &'g Grouped,
    weights: Vec<f64>,
    slots: Slots,
}

impl<'g> Reduced<'g> {
    /// `weights` has each row's h, or one for all. An infinite `extra` holds its column at 0. `effort` is what an
    /// earlier system on these rows ended with. `None` if an entry is not finite.
    pub fn new(
        cx: &Context,
        grouped: &'g Grouped,
        weights: Vec<f64>,
        extra: &(dyn Fn(usize) -> f64 + Sync),
        effort: i32,
    ) -> Option<Self> {
        let formed = Formed::new(cx, grouped, RowWeights(&weights), extra);
        cx.meter.count(cx.problem.x.rows(), 0);
        let slots = Slots::new(cx, formed, |slot| extra(grouped.columns[slot] as usize), effort)?;
        Some(Self { grouped, weights, slots })
    }

    pub fn effort(&self) -> i32 {
        self.slots.effort
    }

    fn chunks(&self) -> Vec<(&Chunk, &[f64])> {
        self.grouped.chunks.iter().zip(self.slots.formed.inverses.iter().map(Vec::as_slice)).collect()
    }

    /// What a step would gain if no two columns had a row in common, and what the levels would.
    fn gains(&self, cx: &Context, pull: &[f64]) -> [f64; 2] {
        let of_chunk = |(chunk, inverses): (&Chunk, &[f64])| {
            pull[chunk.levels.clone()].iter().zip(inverses).map(|(pull, inverse)| pull * pull * inverse).sum::<f64>()
        };
        let (Slots { formed: Formed { squares, .. }, extras, .. }, columns) = (&self.slots, &self.grouped.columns);
        let of_slot = |slot: usize| pull[columns[slot] as usize].powi(2) / (squares[slot] + extras[slot]);
        let of_levels: f64 = cx.team.map(self.chunks(), of_chunk).iter().sum();
        [of_levels + cx.team.sum(columns.len(), &|slots| slots.map(of_slot).sum()), of_levels].map(|sum| 0.5 * sum)
    }

    pub fn rough_gain(&self, cx: &Context, pull: &[f64]) -> f64 {
        self.gains(cx, pull)[0]
    }

    /// Both vectors are laid out as points.
    pub fn solve(&mut self, cx: &Context, pull: &[f64], is_met: IsMet) -> Vec<f64> {
        let (columns, weights, chunks) = (&self.grouped.columns, RowWeights(&self.weights), self.chunks());
        let parts = even_parts(chunks.len(), self.slots.formed.lines.len());
        let mut reduced = cx.workers().add_up(cx.team.map(parts, |part| {
            let mut sums = zeros(columns.len());
            for (chunk, inverses) in &chunks[part] {
                for ((rows, pull), inverse) in chunk.groups().zip(&pull[chunk.levels.clone()]).zip(*inverses) {
                    for position in rows {
                        let factor = pull * inverse * weights.of(chunk, position) * chunk.own(position);
                        chunk.all_entries(position).for_each(|(slot, value)| sums[slot] -= factor * value);
                    }
                }
            }
            sums
        }));
        reduced.iter_mut().zip(columns).for_each(|(sum, &col)| *sum += pull[col as usize]);
        let gained = self.gains(cx, pull)[1];
        let of_slots = self.slots.solve(cx, &reduced, (columns, gained), is_met);

        let (mut step, chunks, weights) = (zeros(pull.len()), self.chunks(), RowWeights(&self.weights));
        columns.iter().zip(&of_slots).for_each(|(&col, &own)| step[col as usize] = own);
        let levels = Vec::from_iter(chunks.iter().map(|(chunk, _)| chunk.levels.clone()));
        cx.team.map(
            chunks.iter().zip(split(&mut step[levels[0].start..], &levels, 1)),
            |((chunk, inverses), steps)| {
                for (((rows, pull), inverse), step) in
                    chunk.groups().zip(&pull[chunk.levels.clone()]).zip(*inverses).zip(steps)
                {
                    let moved = |position: usize| {
                        let moved: f64 = chunk.all_entries(position).map(|(slot, value)| value * of_slots[slot]).sum();
                        moved * weights.of(chunk, position) * chunk.own(position)
                    };
                    *step = (pull - rows.map(moved).sum::<f64>()) * inverse;
                }
            },
        );
        cx.meter.count(cx.problem.x.rows(), 0);
        step
    }

    /// What is left of some held columns, none of them a level, after least squares on those that are not held.
    pub fn residuals(&mut self, cx: &Context, cols: &[usize]) -> Residuals {
        let (columns, p) = (&self.grouped.columns, cols.len());
        let (mut mixtures, mut squares) = (zeros(columns.len() * p), vec![0.0; p]);
        for (slot, at) in columns
            .iter()
            .enumerate()
            .filter_map(|(slot, &col)| Some((slot, cols.binary_search(&(col as usize)).ok()?)))
        {
            cx.workers().checkpoint();
            let (pull, square) = (self.slots.column(cx, slot), self.slots.formed.squares[slot]);
            let fitted = self.slots.solve(cx, &pull, (columns, 0.0), &|reached| reached.size <= FITTED * square);
            mixtures[at..].iter_mut().step_by(p).zip(fitted).for_each(|(mixture, fitted)| *mixture = -fitted);
            (mixtures[slot * p + at], squares[at]) = (1.0, square);
        }
        let (chunks, weights, isa) = (self.chunks(), RowWeights(&self.weights), cx.isa);
        let rows = cx.team.concat(chunks.iter().map(|(chunk, _)| chunk.rows.clone()).collect());
        let (mut values, spans) =
            (zeros(rows.len() * p), Vec::from_iter(chunks.iter().map(|(chunk, _)| 0..chunk.rows.len())));
        let add = |factor: f64, term: &[f64], out: &mut [f64]| {
            out.iter_mut().zip(term).for_each(|(out, term)| *out += factor * term)
        };
        cx.team.map(chunks.iter().zip(split(&mut values, &spans, p)), |((chunk, inverses), values)| {
            let mut of_level = vec![0.0; p];
            isa.run(
                #[inline(always)]
                || {
                    for (rows, inverse) in chunk.groups().zip(*inverses) {
                        of_level.fill(0.0);
                        for position in rows.clone() {
                            let own = &mut values[position * p..][..p];
                            chunk
                                .all_entries(position)
                                .for_each(|(slot, value)| add(value, &mixtures[slot * p..][..p], own));
                            add(inverse * weights.of(chunk, position) * chunk.own(position), own, &mut of_level);
                        }
                        rows.for_each(|position| {
                            add(-chunk.own(position), &of_level, &mut values[position * p..][..p])
                        });
                    }
                },
            )
        });
        Residuals { rows, values, squares }
    }
}

pub(crate) struct Residuals {
    /// The matrix's number of each of their rows.
    pub rows: Vec<u32>,
    /// Row by row.
    pub values: Vec<f64>,
    /// Each column's Σ h·x² before.
    pub squares: Vec<f64>,
}
