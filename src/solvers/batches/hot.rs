//! The hot weights of one output, and its intercept, which comes last among them.
//!
//! They do not follow the dual variables at once, as cold weights do. With m batches a sweep, they move by
//! A⁻¹·(g + 2r/m), where g is the batch's change of what dual ascent would make them, and r is how far they lag behind that.
//! A is I + (c/m)·H/λ for their block H of the Hessian, without the 1 at the intercept. Along stiff directions that is
//! SAGA with the step 1/c in Newton's metric, and along soft ones it is dual ascent.
//!
//! Under L1, a batch also takes one step of ADMM towards the proximal point in that metric, which needs no other matrix.

use svrg_kernels::{Isa, Matrix, Precision, Real, Rows};

use crate::design::gram;
use crate::objective::Context;
use crate::runtime::{Factor, zeros};

/// A lag is made up this many times over in a sweep. At 1 it would be the last of the gap to fall.
const HASTE: f64 = 2.0;

pub(super) struct Hot<T> {
    pub weights: Vec<f64>,
    /// The L1 penalty's force on each in one batch. It is short of its limit where the weight belongs at 0.
    forces: Vec<f64>,
    /// What the anchor last added to each.
    leanings: Vec<f64>,
    pub inverse: Vec<T>,
    pub pulls: Vec<T>,
    /// The share of its lag that a batch makes up, and the most that the force can be.
    share: f64,

    limit: f64,
}

impl<T: Real> Hot<T> {
    pub fn new(order: usize) -> Self {
        let [weights, forces, leanings] = [(); 3].map(|()| vec![0.0; order]);
        let pulls = vec![T::default(); order];
        Self { weights, forces, leanings, inverse: Vec::new(), pulls, share: 0.0, limit: 0.0 }
    }

    /// Makes A⁻¹ from a sample's hot columns, each row of which adds so much to (c/m)·H/λ. The diagonal gets
    /// `unseen` more. False if it is not finite.
    pub fn invert(
        &mut self,
        cx: &Context,
        sample: &Matrix,
        factors: &[f64],
        (batches, threshold): (usize, f64),
        unseen: f64,
    ) -> bool {
        let (order, workers) = (self.weights.len(), cx.workers());
        let mut matrix = gram(workers, sample, Rows::range(0..sample.rows()), factors, Precision::Double);
        cx.share_sums(&mut matrix);
        let of_intercept = if cx.problem.intercept { 0.0 } else { f64::INFINITY };
        let diagonal = |at: usize| if at + 1 < order { 1.0 + unseen } else { of_intercept };
        let Some(factor) = Factor::new(workers, matrix, diagonal, Precision::Double) else { return false };
        let mut inverse = zeros(order * order);
        inverse.iter_mut().step_by(order + 1).for_each(|entry| *entry = 1.0);
        factor.solve_square(workers, &mut inverse);
        // Subnormal numbers would be very slow.
        self.inverse =
            cx.team.collect(order * order, |at| T::narrow(if inverse[at].abs() < 1e-20 { 0.0 } else { inverse[at] }));
        let share = HASTE / (batches as f64).max(2.0 * HASTE);
        let limit = share * threshold;
        if self.limit > 0.0 {
            self.forces.iter_mut().for_each(|force| *force = (*force / self.limit).clamp(-1.0, 1.0) * limit);
        }
        (self.share, self.limit) = (share, limit);
        true
    }

    /// Starts again from these weights and leanings.
    pub fn restart(&mut self, values: impl Iterator<Item = (f64, f64)>) {
        for (at, (weight, leaning)) in values.enumerate() {
            (self.weights[at], self.leanings[at]) = (weight, leaning);
            self.forces[at] = if weight == 0.0 { 0.0 } else { self.limit.copysign(weight) };
        }
    }

    fn is_at_zero(&self, at: usize) -> bool {
        self.forces[at].abs() < self.limit && at + 1 < self.weights.len()
    }

    /// Follows a move of the anchor, as the cold weights do.
    pub fn lean(&mut self, at: usize, leaning: f64) {
        let change = leaning - std::mem::replace(&mut self.leanings[at], leaning);
        let (old, new) = (self.weights[at], self.weights[at] + change);
        if !self.is_at_zero(at) {
            self.weights[at] =
                if self.limit > 0.0 && old * new < 0.0 && at + 1 < self.weights.len() { 0.0 } else { new };
        }
    }

    pub fn published(&self, at: usize) -> f64 {
        if self.is_at_zero(at) { 0.0 } else { self.weights[at] }
    }

    /// Takes in a batch's `changes` of what dual ascent would make the weights, which is `ideals`, and sets the pulls.
    pub fn pull(&mut self, isa: Isa, changes: &[f64], ideals: &mut [f64]) {
        let (last, share, limit) = (self.weights.len() - 1, self.share, self.limit);
        let own = self.pulls.iter_mut().zip(&mut self.forces).zip(&self.weights[..last]);
        isa.run(
            #[inline(always)]
            || {
                for (((pull, force), weight), (change, ideal)) in own.zip(changes.iter().zip(&*ideals)) {
                    let new = if *force + weight < limit { *force + weight } else { limit };
                    let new = if new > -limit { new } else { -limit };
                    *pull = T::narrow(change + share * (ideal - weight) - (2.0 * new - std::mem::replace(force, new)));
                }
            },
        );
        self.pulls[last] = T::narrow(changes[last] + share * ideals[last]);
        isa.add_scaled(1.0, changes, ideals);
    }
}
