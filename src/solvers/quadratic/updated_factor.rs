//! The Cholesky factor of a symmetric matrix on a set of slots that changes a little at a time.
//!
//! Slots join at the end, by a block of triangular solves, and leave by Givens rotations. Each costs the
//! square of the order, where factoring anew would cost its cube.

use svrg_kernels::{MatMut, MatRef, Precision};

use crate::objective::Context;
use crate::runtime::{Factor, add_lower_product, divide_by_lower, factor_in_place, zeros};
use crate::solvers::costs::{Costs, PRODUCT_SPEED, STREAMED};

#[derive(Clone, Default)]
pub(super) struct UpdatedFactor {
    /// By columns of `capacity` numbers, for the matrix scaled to a unit diagonal.
    lower: Vec<f64>,
    capacity: usize,
    members: Vec<Member>,
}

#[derive(Clone, Copy)]
struct Member {
    slot: usize,
    /// What was added to its diagonal entry.
    extra: f64,
    scale: f64,
}

impl UpdatedFactor {
    pub fn clear(&mut self) {
        self.members.clear();
    }

    /// About what it costs to bring it to this many slots, if most of its own stay.
    pub fn cost_of_reaching(&self, costs: &Costs, order: usize) -> f64 {
        costs.factorisation(order) - costs.factorisation(order.min(self.members.len()))
    }

    /// Solves (M + diag(extras))·x = right on `slots`, where `column(slot)` is a column of M.
    pub fn solve<'m>(
        &mut self,
        cx: &Context,
        costs: &Costs,
        column: &(dyn Fn(usize) -> &'m [f64] + Sync),
        (slots, extras): (&[usize], &[f64]),
        right: &[f64],
    ) -> Option<Vec<f64>> {
        let Some(&first) = slots.first() else { return Some(Vec::new()) };
        let mut positions = vec![usize::MAX; column(first).len()];
        slots.iter().enumerate().for_each(|(position, &slot)| positions[slot] = position);
        let (order, is_stale) =
            (self.members.len(), |member: &Member| extras.get(positions[member.slot]) != Some(&member.extra));
        let leaving: Vec<_> = (0..order).rev().filter(|&at| is_stale(&self.members[at])).collect();
        let rotations =
            costs.shared_by(1.0, STREAMED * leaving.iter().map(|&at| (order * (order - at)) as f64).sum::<f64>());
        if rotations > costs.factorisation(slots.len()) {
            self.clear();
        } else {
            leaving.into_iter().for_each(|at| self.remove(cx, at));
            cx.meter.charge(rotations);
        }
        let mut is_held = vec![false; slots.len()];
        self.members.iter().for_each(|member| is_held[positions[member.slot]] = true);
        let joining = (0..slots.len()).filter(|&at| !is_held[at]).map(|at| {
            let entry = column(slots[at])[slots[at]] + extras[at];
            Member {
                slot: slots[at],
                extra: extras[at],
                scale: if entry > 1e-290 { entry.sqrt().recip() } else { 0.0 },
            }
        });
        if !self.append(cx, costs, column, joining.collect()) {
            self.clear();
            return None;
        }

        let (isa, order) = (cx.isa, self.members.len());
        let mut values: Vec<_> =
            self.members.iter().map(|member| member.scale * right[positions[member.slot]]).collect();
        isa.solve_factored(
            MatRef::from_column_major_slice_with_stride(&self.lower, order, order, self.capacity),
            &mut values,
        );
        cx.meter.charge(costs.solve(order));
        let mut solution = vec![0.0; order];
        self.members
            .iter()
            .zip(values)
            .for_each(|(member, value)| solution[positions[member.slot]] = member.scale * value);
        Some(solution)
    }

    /// The column of the slot that leaves is rotated into each later one, which moves up and left.
    fn remove(&mut self, cx: &Context, at: usize) {
        let (order, stride) = (self.members.len(), self.capacity);
        let mut rest = self.lower[at * stride..][..order].to_vec();
        self.lower.chunks_exact_mut(stride).take(at).for_each(|column| column.copy_within(at + 1..order, at));
        for b in at + 1..order {
            let (to, from) = self.lower[(b - 1) * stride..].split_at_mut(stride);
            let length = (from[b] * from[b] + rest[b] * rest[b]).sqrt();
            let (cos, sin) = (from[b] / length, rest[b] / length);
            let entries = to[b - 1..order - 1].iter_mut().zip(&from[b..order]).zip(&mut rest[b..]);
            cx.isa.run(|| {
                entries
                    .for_each(|((to, from), rest)| (*to, *rest) = (cos * from + sin * *rest, cos * *rest - sin * from))
            });
        }
        self.members.remove(at);
    }

    fn append<'m>(
        &mut self,
        cx: &Context,
        costs: &Costs,
        column: &(dyn Fn(usize) -> &'m [f64] + Sync),
        joining: Vec<Member>,
    ) -> bool {
        let (old, new, jitter) = (self.members.len(), joining.len(), Factor::jitter(Precision::Double));
        if new == 0 {
            return true;
        } else if old + new > self.capacity {
            // A stride of a large power of two would map every column to the same sets of the cache.
            let capacity = ((old + new) * 3 / 2).next_multiple_of(16) + 8;
            let mut lower = zeros(capacity * capacity);
            (0..old)
                .for_each(|b| lower[b * capacity..][b..old].copy_from_slice(&self.lower[b * self.capacity..][b..old]));
            (self.lower, self.capacity) = (lower, capacity);
        }
        self.members.extend(joining);
        let (members, mut across) = (&self.members, zeros(old * new));
        let entry = |a: &Member, b: &Member| column(b.slot)[a.slot] * a.scale * b.scale;
        let whole =
            MatMut::from_column_major_slice_with_stride_mut(&mut self.lower, old + new, old + new, self.capacity);
        let (factored, _, mut below, mut corner) = whole.split_at_mut(old, old);
        for b in 0..new {
            (b..new).for_each(|a| {
                corner[(a, b)] = if a == b { 1.0 + jitter } else { entry(&members[old + a], &members[old + b]) }
            });
        }
        if old > 0 {
            cx.team.update(&mut across, &|range, out| {
                range.zip(out).for_each(|(at, out)| *out = entry(&members[at % old], &members[old + at / old]))
            });
            divide_by_lower(
                cx.workers(),
                factored.as_ref(),
                MatMut::from_column_major_slice_mut(&mut across, old, new),
            );
            (0..old).for_each(|a| (0..new).for_each(|b| below[(b, a)] = across[b * old + a]));
            add_lower_product(cx.workers(), corner.as_mut(), -1.0, below.as_ref());
        }
        cx.meter.charge((old * new * (old + new)) as f64 / PRODUCT_SPEED + costs.factorisation(new));
        factor_in_place(cx.workers(), corner, jitter)
    }
}
