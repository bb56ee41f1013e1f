//! A quadratic model of the loss whose Hessian is never formed. It keeps what the step so far has done
//! to the rows' derivatives, so that a coordinate's slope and its move each cost one column of the data.

use std::ops::Range;

use svrg_kernels::{Isa, MatMut, MatRef, OwnedMatrix, Precision, Real, Rows};

use super::Quadratic;
use super::descent::{Update, sweep_in_turn};
use super::face::Face;
use super::shards::Shards;
use crate::design::{gram, transposed_rows};
use crate::objective::{Context, Stop, conjugate_gradients};
use crate::runtime::{even_parts, split, zeros};
use crate::solvers::costs::{Costs, PRODUCT_SPEED};

/// The least work, in entries, that is worth a thread.
const LEAST_WORK: usize = 1 << 14;
/// A sparse column with fewer entries is read by a plain loop, as a kernel would take longer to start.
const SHORT: usize = 32;
/// Conjugate gradients on a face stop after this many steps, as the face itself may be wrong.
const MAX_FACE_STEPS: usize = 50;
/// A reduction over processes takes about as long as this many units of work.
const ROUND_TRIP: f64 = 40_000.0;

/// One unknown: a weight or an intercept.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    /// Its place in a point.
    pub at: usize,
    /// Its row in the copy of the columns.
    pub column: usize,
    pub output: usize,
}

impl Slot {
    /// Its column times a vector that holds all the rows of one output, and then of the next.
    #[inline]
    pub fn dot(self, isa: Isa, columns: &OwnedMatrix, by_output: &[f64]) -> f64 {
        let own = &by_output[self.output * columns.cols()..];
        match columns.row(self.column) {
            (None, values) => isa.inner(values, &own[..values.len()]),
            (Some(rows), values) if rows.len() < SHORT => {
                rows.iter().zip(values).map(|(&row, value)| value * own[row as usize]).sum()
            }
            _ => isa.dot(&columns.view(), self.column, own),
        }
    }

    /// Adds a multiple of its column to such a vector.
    #[inline]
    fn add_to(self, isa: Isa, columns: &OwnedMatrix, factor: f64, by_output: &mut [f64]) {
        let own = &mut by_output[self.output * columns.cols()..];
        match columns.row(self.column) {
            (None, values) => isa.add_scaled(factor, values, &mut own[..values.len()]),
            (Some(rows), _) if rows.len() < 4 * SHORT => {
                each_entry(columns, self.column, |row, value| own[row] += factor * value)
            }
            _ => isa.axpy(&columns.view(), self.column, factor, own),
        }
    }

    /// The dots of many, summed over the processes.
    pub fn dots(cx: &Context, columns: &OwnedMatrix, slots: &[Slot], by_output: &[f64]) -> Vec<f64> {
        Self::dots_in(cx, columns, (slots, &parts_of(cx, columns, slots, 0)), by_output)
    }

    fn dots_in(
        cx: &Context,
        columns: &OwnedMatrix,
        (slots, parts): (&[Slot], &[Range<usize>]),
        by_output: &[f64],
    ) -> Vec<f64> {
        let (isa, mut out) = (cx.isa, vec![0.0; slots.len()]);
        cx.team.each(&mut split(&mut out, parts, 1), |part, out| {
            out.iter_mut()
                .zip(&slots[parts[part].clone()])
                .for_each(|(out, slot)| *out = slot.dot(isa, columns, by_output));
        });
        cx.share_sums(&mut out);
        out
    }

    /// Σ factor·column over many, for each output in turn.
    pub fn combine(cx: &Context, columns: &OwnedMatrix, slots: &[Slot], factors: &[f64]) -> Vec<f64> {
        let (slots, factors): (Vec<Slot>, Vec<f64>) =
            slots.iter().zip(factors).filter(|(_, factor)| **factor != 0.0).unzip();
        let parts = parts_of(cx, columns, &slots, cx.problem.x.rows() * cx.problem.outputs);
        Self::combine_in(cx, columns, (&slots, &parts), &factors)
    }

    fn combine_in(
        cx: &Context,
        columns: &OwnedMatrix,
        (slots, parts): (&[Slot], &[Range<usize>]),
        factors: &[f64],
    ) -> Vec<f64> {
        let (isa, len) = (cx.isa, cx.problem.x.rows() * cx.problem.outputs);
        cx.workers().add_up(cx.team.map(parts, |part| {
            let mut sum = zeros(len);
            part.clone().for_each(|at| slots[at].add_to(isa, columns, factors[at], &mut sum));
            sum
        }))
    }

    fn len(self, columns: &OwnedMatrix) -> usize {
        columns.row(self.column).1.len()
    }
}

/// Ranges of slots with about equally many entries, and at least `least` each.
fn parts_of(cx: &Context, columns: &OwnedMatrix, slots: &[Slot], least: usize) -> Vec<Range<usize>> {
    let ends: Vec<_> =
        slots.iter().scan(0, |total, slot| Some(*total + slot.len(columns) + 8).inspect(|&end| *total = end)).collect();
    let total = ends.last().copied().unwrap_or(0);
    let bound = |entries: usize| ends.partition_point(|&end| end <= entries);
    even_parts(total, cx.team.parts_for(total, LEAST_WORK.max(least)))
        .into_iter()
        .map(|part| bound(part.start)..bound(part.end))
        .collect()
}

/// Calls `visit` with the row and the value of each entry of a column.
#[inline(always)]
fn each_entry(columns: &OwnedMatrix, column: usize, mut visit: impl FnMut(usize, f64)) {
    match columns.row(column) {
        (Some(rows), values) => rows.iter().zip(values).for_each(|(&row, &value)| visit(row as usize, value)),
        (None, values) => values.iter().enumerate().for_each(|(row, &value)| visit(row, value)),
    }
}

/// All its vectors over the rows hold one output after another.
pub(crate) struct ColumnModel<'m> {
    costs: Costs,
    columns: &'m OwnedMatrix,
    slots: &'m [Slot],
    /// sᵢ·h/S, and if the outputs are coupled h itself.
    weights: &'m [f64],
    probabilities: Option<&'m [f64]>,
    /// For each slot: the gradient at the start, the whole curvature, the damping in it, and the step so far.
    first_slopes: &'m [f64],
    curvatures: Vec<f64>,
    dampings: Vec<f64>,
    steps: Vec<f64>,
    /// The weights times the moves of the margins, and if the outputs are coupled each row's Σ h·move.
    responses: Vec<f64>,
    means: Vec<f64>,
    /// The work of reading each column once.
    reading: f64,
    shards: Option<Shards<'m>>,
}

impl<'m> ColumnModel<'m> {
    /// `damping(slot)` is added to each curvature.
    pub fn new(
        cx: &Context,
        costs: Costs,
        (columns, slots): (&'m OwnedMatrix, &'m [Slot]),
        (weights, probabilities): (&'m [f64], Option<&'m [f64]>),
        (first_slopes, damping): (&'m [f64], &(dyn Fn(usize) -> f64 + Sync)),
    ) -> Self {
        let (isa, view, n, mut curvatures) = (cx.isa, columns.view(), cx.problem.x.rows(), vec![0.0; slots.len()]);
        let own: Option<Vec<_>> =
            probabilities.map(|all| weights.iter().zip(all).map(|(weight, p)| weight * (1.0 - p)).collect());
        let (own, parts) = (own.as_deref().unwrap_or(weights), parts_of(cx, columns, slots, 0));
        cx.team.each(&mut split(&mut curvatures, &parts, 1), |part, out| {
            for (out, slot) in out.chunks_exact_mut(1).zip(&slots[parts[part].clone()]) {
                isa.square_norms(&view, Rows::range(slot.column..slot.column + 1), Some(&own[slot.output * n..]), out);
            }
        });
        cx.share_sums(&mut curvatures);
        let dampings: Vec<_> = (0..slots.len()).map(damping).collect();
        isa.add_scaled(1.0, &dampings, &mut curvatures);
        let reading = Self::reading(cx, &costs, columns, slots);
        cx.meter.charge(reading);
        let (steps, responses, means) =
            (vec![0.0; slots.len()], zeros(weights.len()), zeros(probabilities.map_or(0, |_| n)));
        Self {
            costs,
            columns,
            slots,
            weights,
            probabilities,
            first_slopes,
            curvatures,
            dampings,
            steps,
            responses,
            means,
            reading,
            shards: Shards::new(cx, columns, slots),
        }
    }

    /// The work of reading some slots' columns once.
    pub fn reading(cx: &Context, costs: &Costs, columns: &OwnedMatrix, slots: &[Slot]) -> f64 {
        /// A column's ends and its dispatch, and one of its entries.
        const PER_COLUMN: f64 = 30.0;
        let entry = if costs.is_dense { 0.7 } else { 1.8 };
        entry * cx.summed([slots.iter().map(|slot| slot.len(columns) as f64).sum()])[0]
            + PER_COLUMN * slots.len() as f64
    }

    /// Turns the moves of the margins into the changes of the weighted derivatives.
    fn respond(&self, moves: &mut [f64]) {
        if let Some(probabilities) = self.probabilities {
            let mut means = vec![0.0; self.means.len()];
            self.add_means(probabilities, moves, &mut means);
            moves
                .chunks_mut(means.len().max(1))
                .for_each(|moves| moves.iter_mut().zip(&means).for_each(|(moved, mean)| *moved -= mean));
        }
        moves.iter_mut().zip(self.weights).for_each(|(moved, weight)| *moved *= weight);
    }

    fn add_means(&self, probabilities: &[f64], moves: &[f64], means: &mut [f64]) {
        for (probabilities, moves) in probabilities.chunks(means.len().max(1)).zip(moves.chunks(means.len().max(1))) {
            means.iter_mut().zip(probabilities.iter().zip(moves)).for_each(|(mean, (p, moved))| *mean += p * moved);
        }
    }

    fn chosen(&self, slots: &[usize]) -> Vec<Slot> {
        slots.iter().map(|&slot| self.slots[slot]).collect()
    }

    /// The work of `hessian_columns`, for each pair of slots.
    pub fn pair_cost(costs: &Costs, reading: f64, slots: usize) -> f64 {
        let len = reading / slots.max(1) as f64;
        if costs.is_dense && costs.outputs == 1 {
            costs.rows / PRODUCT_SPEED
        } else {
            2.0 + 1.5 * len * len / costs.rows
        }
    }

    /// The Hessian's columns for the slots from `first` on, each down to its diagonal, without damping.
    pub fn hessian_columns(
        cx: &Context,
        (columns, slots): (&OwnedMatrix, &[Slot]),
        (weights, probabilities): (&[f64], Option<&[f64]>),
        first: usize,
    ) -> Vec<f64> {
        /// New columns in one piece of work. Later pieces are longer, so they go round the threads in turn.
        const PIECE: usize = 64;
        let (isa, n, order) = (cx.isa, cx.problem.x.rows(), slots.len());
        let mut out = zeros((order - first) * order);
        let piece = PIECE.min((order - first).div_ceil(cx.team.threads())).max(1);
        let work = piece * slots.iter().map(|slot| slot.len(columns)).sum::<usize>();
        let mut pieces: Vec<_> = (first..).step_by(piece).zip(out.chunks_mut((piece * order).max(1))).collect();
        if columns.view().is_dense() && cx.problem.outputs == 1 {
            let svrg_kernels::Values::F64(values) = columns.view().entries(0..columns.view().nonzeros()).1 else {
                unreachable!("copies are in double precision")
            };
            cx.workers().each(&mut pieces, work, |(first, out)| {
                // The product takes every copied column up to the last that is needed, as those lie side by side.
                let (count, needed) = (out.len() / order, &slots[..*first + out.len() / order]);
                let height = needed.iter().map(|slot| slot.column + 1).max().unwrap_or(0);
                let (mut scaled, mut products) = (Vec::with_capacity(count * n), vec![0.0; height * count]);
                needed[*first..].iter().for_each(|slot| {
                    scaled.extend(columns.row(slot.column).1.iter().zip(weights).map(|(x, weight)| x * weight))
                });
                let (left, right) = (
                    MatRef::from_row_major_slice(&values[..height * n], height, n),
                    MatRef::from_column_major_slice(&scaled, n, count),
                );
                f64::add_product(MatMut::from_column_major_slice_mut(&mut products, height, count), 1.0, left, right);
                for (out, products) in out.chunks_exact_mut(order).zip(products.chunks_exact(height)) {
                    out.iter_mut().zip(needed).for_each(|(out, slot)| *out = products[slot.column]);
                }
            });
        } else if columns.view().is_dense() {
            cx.workers().each(&mut pieces, work, |(first, out)| {
                dense_piece(isa, (columns, slots), (weights, probabilities), *first, out)
            });
        } else {
            let picked: Vec<_> = slots.iter().map(|slot| slot.column as u32).collect();
            let by_row = transposed_rows(cx.workers(), &columns.view(), &picked);
            // A whole matrix is formed row by row, which reads each row once.
            if first == 0 && weights.len() == n {
                let whole = gram(cx.workers(), &by_row.view(), Rows::range(0..n), weights, Precision::Double);
                for (a, column) in whole.chunks_exact(order + 1).take(order).enumerate() {
                    (a..order).for_each(|b| out[b * order + a] = column[b]);
                }
                cx.share_sums(&mut out);
                return out;
            }
            cx.workers().each(&mut pieces, work, |(first, out)| {
                for (b, out) in (*first..).zip(out.chunks_exact_mut(order)) {
                    each_entry(columns, slots[b].column, |row, value| {
                        let (scaled, (places, values)) = (value * weights[slots[b].output * n + row], by_row.row(row));
                        let earlier =
                            places.unwrap_or(&[]).iter().map(|&a| a as usize).zip(values).take_while(|&(a, _)| a <= b);
                        if scaled != 0.0 && weights.len() == n {
                            earlier.for_each(|(a, other)| out[a] += scaled * other);
                        } else if scaled != 0.0 {
                            let own = |a: usize| f64::from(u8::from(slots[a].output == slots[b].output));
                            let shared = |a: usize| probabilities.map_or(0.0, |p| p[slots[a].output * n + row]);
                            earlier.for_each(|(a, other)| out[a] += scaled * other * (own(a) - shared(a)));
                        }
                    });
                }
            });
        }
        cx.share_sums(&mut out);
        out
    }
}

/// Some of the Hessian's columns for dense rows and several outputs. Between coupled outputs an entry is
/// −Σ (x·p)(x·weight), which is a matrix product.
fn dense_piece(
    isa: Isa,
    (columns, slots): (&OwnedMatrix, &[Slot]),
    (weights, probabilities): (&[f64], Option<&[f64]>),
    first: usize,
    out: &mut [f64],
) {
    /// The earlier slots that are scaled at once.
    const BAND: usize = 64;
    let (n, order, count) = (columns.cols(), slots.len(), out.len() / slots.len());
    let scaled = |slots: &[Slot], by_output: &[f64]| {
        let mut all = Vec::with_capacity(slots.len() * n);
        for slot in slots {
            all.extend(columns.row(slot.column).1.iter().zip(&by_output[slot.output * n..]).map(|(x, by)| x * by));
        }
        all
    };
    let (needed, mut right) = (&slots[..first + count], scaled(&slots[first..first + count], weights));
    if let Some(probabilities) = probabilities {
        for (start, band) in (0..).step_by(BAND).zip(needed.chunks(BAND)) {
            let left = scaled(band, probabilities);
            f64::add_product(
                MatMut::from_column_major_slice_mut(out, order, count).subrows_mut(start, band.len()),
                -1.0,
                MatRef::from_row_major_slice(&left, band.len(), n),
                MatRef::from_column_major_slice(&right, n, count),
            );
        }
    }
    for (at, (own, out)) in needed[first..].iter().zip(out.chunks_exact_mut(order)).enumerate() {
        // Within an output, 1 − p is taken row by row, where it loses no digits.
        let right = &mut right[at * n..][..n];
        right
            .iter_mut()
            .zip(probabilities.map_or(&[][..], |all| &all[own.output * n..]))
            .for_each(|(x, p)| *x *= 1.0 - p);
        for (out, other) in out.iter_mut().zip(needed).filter(|(_, other)| other.output == own.output) {
            *out = isa.inner(columns.row(other.column).1, right);
        }
    }
}

impl Quadratic for ColumnModel<'_> {
    fn curvature(&self, slot: usize) -> f64 {
        self.curvatures[slot]
    }

    fn slope(&self, cx: &Context, slot: usize) -> f64 {
        let (own, mut change) = (self.slots[slot], 0.0);
        if self.probabilities.is_some() {
            let (responses, weights) =
                (&self.responses[own.output * self.means.len()..], &self.weights[own.output * self.means.len()..]);
            each_entry(self.columns, own.column, |row, value| {
                change += value * (responses[row] - weights[row] * self.means[row])
            });
        } else {
            change = own.dot(cx.isa, self.columns, &self.responses);
        }
        self.first_slopes[slot] + cx.summed([change])[0] + self.dampings[slot] * self.steps[slot]
    }

    fn shift(&mut self, cx: &Context, slot: usize, change: f64) {
        let Slot { column, output, .. } = self.slots[slot];
        let rows = output * cx.problem.x.rows()..(output + 1) * cx.problem.x.rows();
        let (responses, weights) = (&mut self.responses[rows.clone()], &self.weights[rows.clone()]);
        self.steps[slot] += change;
        match self.columns.row(column) {
            (None, values) => cx.isa.run(|| {
                responses
                    .iter_mut()
                    .zip(values.iter().zip(weights))
                    .for_each(|(out, (x, weight))| *out += change * x * weight)
            }),
            _ => each_entry(self.columns, column, |row, value| responses[row] += change * value * weights[row]),
        }
        if let Some(probabilities) = self.probabilities.map(|all| &all[rows]) {
            each_entry(self.columns, column, |row, value| self.means[row] += change * value * probabilities[row]);
        }
    }

    fn sweep(&mut self, cx: &Context, order: &[usize], update: Update) {
        let Some(shards) = &self.shards else { return sweep_in_turn(cx, self, order, update) };
        shards.sweep(cx, order, (self.weights, &mut self.responses), |slot, product| {
            let change = update(
                slot,
                self.first_slopes[slot] + product + self.dampings[slot] * self.steps[slot],
                self.curvatures[slot],
            );
            self.steps[slot] += change;
            change
        });
    }

    fn slopes(&self, cx: &Context, slots: &[usize]) -> Vec<f64> {
        let centre = |(at, mean): (usize, &f64)| self.responses[at] - self.weights[at] * mean;
        let centred: Option<Vec<_>> =
            self.probabilities.map(|_| (0..self.responses.len()).zip(self.means.iter().cycle()).map(centre).collect());
        let mut slopes =
            Slot::dots(cx, self.columns, &self.chosen(slots), centred.as_deref().unwrap_or(&self.responses));
        slopes
            .iter_mut()
            .zip(slots)
            .for_each(|(slope, &slot)| *slope += self.first_slopes[slot] + self.dampings[slot] * self.steps[slot]);
        cx.meter.charge(self.reading);
        slopes
    }

    fn shift_all(&mut self, cx: &Context, slots: &[usize], changes: &[f64]) {
        let moves = Slot::combine(cx, self.columns, &self.chosen(slots), changes);
        slots.iter().zip(changes).for_each(|(&slot, change)| self.steps[slot] += change);
        self.responses
            .iter_mut()
            .zip(moves.iter().zip(self.weights))
            .for_each(|(out, (moved, weight))| *out += moved * weight);
        if let Some(probabilities) = self.probabilities {
            let mut means = std::mem::take(&mut self.means);
            self.add_means(probabilities, &moves, &mut means);
            self.means = means;
        }
        cx.meter.charge(self.reading);
    }

    fn solve(&mut self, cx: &Context, face: &Face, pull: &[f64], accuracy: f64) -> Option<Vec<f64>> {
        let (slots, mut step) = (self.chosen(&face.slots), vec![0.0; pull.len()]);
        let [reading, adding] = [0, self.responses.len()].map(|least| parts_of(cx, self.columns, &slots, least));

        let times = |vector: &[f64], out: &mut [f64]| {
            let mut moves = Slot::combine_in(cx, self.columns, (&slots, &adding), vector);
            self.respond(&mut moves);
            out.copy_from_slice(&Slot::dots_in(cx, self.columns, (&slots, &reading), &moves));
            out.iter_mut()
                .zip(vector.iter().zip(&face.slots))
                .for_each(|(out, (value, &slot))| *out += self.dampings[slot] * value);
            face.add_times(vector, out);
            cx.meter.charge(2.0 * self.reading);
        };
        let inverse = |(&slot, extra): (&usize, &f64)| {
            Some((self.curvatures[slot] + extra).recip()).filter(|inverse| inverse.is_finite())
        };
        let inverses: Vec<_> =
            face.slots.iter().zip(&face.diagonal).map(inverse).map(|inverse| inverse.unwrap_or(0.0)).collect();
        let precondition =
            |vector: &mut [f64]| vector.iter_mut().zip(&inverses).for_each(|(value, inverse)| *value *= inverse);
        conjugate_gradients(
            cx,
            times,
            precondition,
            (&mut step, pull.to_vec()),
            Stop::at_share((10.0 * accuracy).min(0.3), MAX_FACE_STEPS),
        );
        Some(step)
    }

    fn pivots(&self) -> bool {
        false
    }

    fn costs(&self, _: usize) -> (f64, f64) {
        /// The products that a step on a face takes at least, its trials included.
        const FACE_PRODUCTS: f64 = 8.0;
        let waiting = if self.costs.processes > 1 { ROUND_TRIP * self.slots.len() as f64 } else { 0.0 };
        (
            self.costs.shared_by(self.shards.as_ref().map_or(1.0, |shards| shards.len() as f64), 2.0 * self.reading)
                + waiting,
            FACE_PRODUCTS * 2.0 * self.reading,
        )
    }
}
