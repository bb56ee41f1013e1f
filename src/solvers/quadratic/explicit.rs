//! A quadratic model whose Hessian is held entry by entry. A coordinate's move costs one column of it,
//! however many rows the data has, and a face is solved exactly.

use svrg_kernels::{Isa, MatRef, Precision};

use super::Quadratic;
use super::face::Face;
use super::updated_factor::UpdatedFactor;
use crate::objective::Context;
use crate::runtime::{Factor, zeros};
use crate::solvers::costs::{Costs, STREAMED};

#[derive(Clone)]
pub(crate) struct ExplicitModel {
    costs: Costs,
    /// Both triangles, by columns of `capacity` numbers.
    hessian: Vec<f64>,
    capacity: usize,
    /// The gradient at the current point, one entry a slot.
    slopes: Vec<f64>,
    factor: UpdatedFactor,
}

impl ExplicitModel {
    /// Takes a lower triangle, and adds `extra(slot)` to its diagonal.
    pub fn new(costs: Costs, lower: Vec<f64>, extra: impl Fn(usize) -> f64) -> Self {
        let (order, factor) = (lower.len().isqrt(), UpdatedFactor::default());
        let mut model = Self { costs, hessian: lower, capacity: order, slopes: vec![0.0; order], factor };
        // A few columns at a time, so that each line of the cache is fetched once.
        for first in (0..order).step_by(8) {
            for a in first..order {
                (first..a.min(first + 8)).for_each(|b| model.hessian[a * order + b] = model.hessian[b * order + a]);
            }
        }
        (0..order).for_each(|slot| model.hessian[slot * order + slot] += extra(slot));
        model
    }

    pub fn order(&self) -> usize {
        self.slopes.len()
    }

    pub fn column(&self, slot: usize) -> &[f64] {
        &self.hessian[slot * self.capacity..][..self.order()]
    }

    /// All the columns, of a model that has never grown.
    pub fn entries(&self) -> &[f64] {
        &self.hessian
    }

    pub fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice_with_stride(&self.hessian, self.order(), self.order(), self.capacity)
    }

    /// Starts a new problem with the same Hessian, at a point with this gradient.
    pub fn restart(&mut self, slopes: &[f64]) {
        self.slopes.copy_from_slice(slopes);
    }

    /// Adds slots. `columns` has one of the new order for each, of which the part down to the diagonal is read.
    pub fn grow(&mut self, columns: &[f64], order: usize) {
        let old = self.order();
        if order > self.capacity {
            let capacity = (order * 3 / 2).next_multiple_of(16) + 8;
            let mut hessian = zeros(capacity * capacity);
            (0..old).for_each(|b| hessian[b * capacity..][..old].copy_from_slice(self.column(b)));
            (self.hessian, self.capacity) = (hessian, capacity);
        }
        self.slopes.resize(order, 0.0);
        for (b, column) in (old..).zip(columns.chunks_exact(order.max(1))) {
            self.hessian[b * self.capacity..][..=b].copy_from_slice(&column[..=b]);
        }
        for a in 0..order {
            (old.max(a + 1)..order).for_each(|b| self.hessian[a * self.capacity + b] = columns[(b - old) * order + a]);
        }
    }

    /// The BFGS update, from a step and the change of the gradient along it.
    pub fn learn(&mut self, isa: Isa, step: &[f64], change: &[f64]) {
        /// Outside these multiples of the curvature that the model expects, a secant is noise.
        const CREDIBLE: std::ops::Range<f64> = 0.05..1e6;
        let expected: Vec<_> = (0..self.order()).map(|slot| isa.inner(self.column(slot), step)).collect();
        let (found, curvature, order) = (isa.inner(change, step), isa.inner(&expected, step), self.order());
        if curvature > 0.0 && CREDIBLE.contains(&(found / curvature)) {
            for (slot, column) in self.hessian.chunks_exact_mut(self.capacity).take(order).enumerate() {
                isa.add_scaled(change[slot] / found, change, &mut column[..order]);
                isa.add_scaled(-expected[slot] / curvature, &expected, &mut column[..order]);
            }
            self.factor.clear();
        }
    }

    /// The Hessian of groups changes with every step, so no factor is kept.
    fn solve_curved(&self, cx: &Context, face: &Face, pull: &[f64]) -> Option<Vec<f64>> {
        let order = face.slots.len();
        let mut block: Vec<_> =
            face.slots.iter().flat_map(|&b| face.slots.iter().map(move |&a| self.column(b)[a])).collect();
        (0..order).for_each(|at| block[at * order + at] += face.diagonal[at]);
        for (span, bend) in &face.bends {
            span.clone()
                .zip(bend)
                .for_each(|(b, factor)| cx.isa.add_scaled(-factor, bend, &mut block[b * order..][span.clone()]));
        }
        cx.meter.charge(self.costs.factorisation(order));
        let mut step = pull.to_vec();
        Factor::new(cx.workers(), block, |_| 0.0, Precision::Double)?.solve(cx.isa, &mut step);
        Some(step)
    }
}

impl Quadratic for ExplicitModel {
    fn curvature(&self, slot: usize) -> f64 {
        self.hessian[slot * self.capacity + slot]
    }

    fn slope(&self, _: &Context, slot: usize) -> f64 {
        self.slopes[slot]
    }

    fn shift(&mut self, cx: &Context, slot: usize, change: f64) {
        cx.isa.add_scaled(change, &self.hessian[slot * self.capacity..][..self.slopes.len()], &mut self.slopes);
    }

    fn shift_all(&mut self, cx: &Context, slots: &[usize], changes: &[f64]) {
        /// The least entries that are worth a thread.
        const LEAST_WORK: usize = 1 << 16;
        let (isa, hessian, capacity) = (cx.isa, &self.hessian, self.capacity);
        let moves: Vec<_> = slots.iter().zip(changes).filter(|(_, change)| **change != 0.0).collect();
        let (order, work) = (self.slopes.len(), moves.len() * self.slopes.len());
        let share = order.div_ceil(cx.team.parts_for(work, LEAST_WORK)).next_multiple_of(16).max(16);
        cx.team.each(&mut Vec::from_iter(self.slopes.chunks_mut(share)), |part, slopes| {
            for &(slot, &change) in &moves {
                isa.add_scaled(change, &hessian[slot * capacity + part * share..][..slopes.len()], slopes);
            }
        });
        cx.meter.charge(STREAMED * work as f64);
    }

    fn solve(&mut self, cx: &Context, face: &Face, pull: &[f64], _: f64) -> Option<Vec<f64>> {
        if !face.bends.is_empty() {
            return self.solve_curved(cx, face, pull);
        }
        let column = |slot: usize| &self.hessian[slot * self.capacity..][..self.slopes.len()];
        self.factor.solve(cx, &self.costs, &column, (&face.slots, &face.diagonal), pull)
    }

    fn pivots(&self) -> bool {
        true
    }

    fn costs(&self, moving: usize) -> (f64, f64) {
        /// A slot's prox and its turn in the order, whether or not it moves.
        const PER_SLOT: f64 = 40.0;
        let sweep = self.costs.shared_by(1.0, (STREAMED * moving as f64 + PER_SLOT) * self.order() as f64);
        (sweep, self.factor.cost_of_reaching(&self.costs, moving) + self.costs.solve(moving))
    }
}
