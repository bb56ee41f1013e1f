//! The dual steps of one batch.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use svrg_kernels::{Isa, prefetch};

use super::layout::LANES;
use crate::objective::{Piecewise, Problem};

/// The dual variables. Threads write different rows in an order that changes with every sweep,
/// which relaxed atomics express at the cost of plain loads and stores.
pub(super) struct Duals(Vec<AtomicU64>);

impl Duals {
    pub fn zeros(len: usize) -> Self {
        Self(bytemuck::zeroed_vec(len))
    }

    #[inline]
    pub fn get(&self, slot: usize) -> f64 {
        f64::from_bits(self.0[slot].load(Relaxed))
    }

    #[inline]
    pub fn set(&self, slot: usize, value: f64) {
        self.0[slot].store(value.to_bits(), Relaxed);
    }

    pub fn read(&self, first: usize, out: &mut [f64]) {
        out.iter_mut().zip(&self.0[first..]).for_each(|(out, bits)| *out = f64::from_bits(bits.load(Relaxed)));
    }

    pub fn to_vec(&self) -> Vec<f64> {
        self.0.iter().map(|bits| f64::from_bits(bits.load(Relaxed))).collect()
    }
}

/// What every step needs.
#[derive(Clone, Copy)]
pub(super) struct Rules<'r> {
    pub problem: &'r Problem<'r>,
    pub pieces: Option<Piecewise>,
    pub isa: Isa,
    pub duals: &'r Duals,
    pub norms: &'r [f64],
    /// The square of the constant feature that stands for the intercept.
    pub bias: f64,
    /// λ₂, or under momentum a multiple of it.
    pub ridge: f64,
    /// Each copy of the weights moves this many times as far as its own steps.
    pub lead: f64,
    /// The factor on each row's coupling.
    pub caution: f64,
    /// If rows may be set aside: the slack by which θ must be held at a bound, or where it has no
    /// bounds, the size below which it hardly matters.
    pub settling: Option<f64>,
    /// The violation above which a row is a straggler.
    pub straggling: f64,
}

/// What a sweep saw.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    /// Σ s·gap before each step for a piecewise loss, and otherwise Σ s·|θ| after it.
    pub total: f64,
    /// The largest change of a margin that would have made its θ right.
    pub violation: f64,
    /// The sum of those changes.
    pub violations: f64,
}

/// The state of one group of threads, apart from its weights.
#[repr(align(128))]
pub(super) struct Stepper {
    pub intercepts: Vec<f64>,
    /// The batch's margins without the intercept, and after `step` the factors of its rows.
    pub numbers: Vec<f64>,
    pub tally: Tally,
    /// The rows of this sweep that have not settled.
    pub unsettled: Vec<u32>,
    /// The rows that have straggled since this was last cleared.
    pub stragglers: Vec<u32>,
    old: Vec<f64>,
    new: Vec<f64>,
}

impl Stepper {
    pub fn new(intercepts: &[f64]) -> Self {
        // Spare capacity keeps one thread's few numbers off the cache line of another's.
        let padded = |values: &[f64]| {
            let mut padded = Vec::with_capacity(values.len() + 32);
            padded.extend_from_slice(values);
            padded
        };
        let lanes = || padded(&vec![0.0; LANES * intercepts.len()]);
        Self {
            intercepts: padded(intercepts),
            numbers: lanes(),
            tally: Tally::default(),
            unsettled: Vec::new(),
            stragglers: Vec::new(),
            old: lanes(),
            new: lanes(),
        }
    }

    /// Steps on the first `len` of `rows`, and prefetches for as many after them. Their margins, in
    /// `numbers`, become the factors with which they are to be added to the weights. The intercepts
    /// move at once.
    pub fn step(&mut self, rules: &Rules, rows: &[u32], len: usize) {
        let (problem, k) = (rules.problem, rules.problem.outputs);
        for row in rows[len..].iter().take(len).map(|&row| row as usize) {
            prefetch(&rules.duals.0[row * k]);
            prefetch(&problem.targets[row]);
            prefetch(&rules.norms[row]);
        }
        for (vector, rows) in rows[..len].chunks(LANES).enumerate() {
            match k {
                1 => self.step_lanes(rules, rows, vector * LANES, 1),
                _ => self.step_lanes(rules, rows, vector * LANES * k, k),
            }
        }
    }

    #[inline(always)]
    fn step_lanes(&mut self, rules: &Rules, rows: &[u32], first: usize, k: usize) {
        let (problem, len) = (rules.problem, rows.len());
        let rate = rules.lead / (rules.ridge * problem.totals.weight);
        let (margins, old, new) =
            (&mut self.numbers[first..][..len * k], &mut self.old[..len * k], &mut self.new[..len * k]);
        let ([mut targets, mut couplings, mut weights], intercepts) = ([[0.0; LANES]; 3], &mut self.intercepts[..k]);
        // The rows of one vector all move the intercept before any of them sees it.
        let bias = rules.bias * (0.5 + 0.5 * len as f64);
        for (lane, row) in rows.iter().map(|&row| row as usize).enumerate() {
            (targets[lane], weights[lane]) =
                (problem.targets[row], problem.weights.map_or(1.0, |weights| weights[row]));
            couplings[lane] = rate * weights[lane] * (rules.caution * rules.norms[row] + bias);
            for (class, intercept) in intercepts.iter().enumerate() {
                let at = lane * k + class;
                (old[at], margins[at]) =
                    (rules.duals.get(row * k + class), margins[at] + intercept + problem.offset(row));
                new[at] = old[at];
            }
        }
        problem.loss.dual_steps(rules.isa, margins, &targets[..len], &couplings[..len], new);
        for (lane, &row) in rows.iter().enumerate() {
            // Of several classes, the row's own speaks for all.
            let at = lane * k + if k == 1 { 0 } else { targets[lane] as usize };
            let (z, y, theta, q) = (margins[at], targets[lane], old[at], couplings[lane]);
            let violation = (new[at] - theta).abs() * (rules.pieces.map_or(0.0, |family| family.gamma) + q);
            self.tally.violation = self.tally.violation.max(violation);
            self.tally.violations += violation;
            if violation > rules.straggling {
                self.stragglers.push(row);
            }
            let has_settled = match (rules.pieces, rules.settling) {
                (_, None) => true,
                (Some(family), Some(slack)) => {
                    self.tally.total += weights[lane] * family.gap(z, y, theta);
                    family.step(z - slack, y, theta, q) == theta && family.step(z + slack, y, theta, q) == theta
                }
                (None, Some(negligible)) => {
                    let size = new[at].abs();
                    self.tally.total += weights[lane] * size;
                    size < negligible
                }
            };
            if !has_settled {
                self.unsettled.push(row);
            }
        }
        for (lane, &row) in rows.iter().enumerate() {
            for (class, intercept) in intercepts.iter_mut().enumerate() {
                let at = lane * k + class;
                margins[at] = rate * weights[lane] * (old[at] - new[at]);
                rules.duals.set(row as usize * k + class, new[at]);
                *intercept += rules.bias * margins[at];
            }
        }
    }
}
