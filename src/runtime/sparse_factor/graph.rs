//! The same factor of a matrix that is too large to write out, as far as a budget goes.
//!
//! Chains and trees are what slows conjugate gradients, and they go first and cheaply. The unknowns that are left when
//! the budget is spent have many neighbours, and their diagonal stands in for them.
//!
//! Where each diagonal entry outweighs its row, as with two ID columns, a rough factor costs little more than the matrix's
//! entries: an unknown's neighbours are joined by a random tree that equals their clique on average (Kyng and Sachdeva 2016).

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use foldhash::fast::FixedState;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Precision;

use super::{Elimination, SparseFactor};
use crate::runtime::{Factor, Workers, free_memory, zeros};

/// The most unknowns that get a dense factor.
const MOST_DENSE: usize = 8192;
/// A dense factor of order m costs about as much as m³ over this many updates of scattered entries.
const DENSE_SPEED: f64 = 500.0;
/// What an entry takes, in a table that has just doubled and then in the factor.
const BYTES_PER_ENTRY: u128 = 48;
/// No pivot falls below this share of its diagonal entry, whatever rounding does.
const LEAST_PIVOT: f64 = 1e-14;

/// A symmetric matrix, as the neighbours of each unknown.
pub(crate) struct Graph {
    diagonal: Vec<f64>,
    neighbours: Vec<HashMap<u32, f64, FixedState>>,
}

impl Graph {
    /// An infinite entry holds its unknown at 0.
    pub fn new(diagonal: Vec<f64>) -> Self {
        Self { neighbours: vec![HashMap::default(); diagonal.len()], diagonal }
    }

    /// Whether there is room for so many entries.
    pub fn fits(entries: f64) -> bool {
        let bytes = entries as u128 * BYTES_PER_ENTRY;
        free_memory(2 * bytes) >= 2 * bytes
    }

    /// Adds factor·uuᵀ but for its diagonal, and returns how many entries are new.
    pub fn link(&mut self, factor: f64, u: &[(u32, f64)]) -> usize {
        let mut added = 0;
        for &(a, left) in u {
            let own = &mut self.neighbours[a as usize];
            let before = own.len();
            for &(b, right) in u.iter().filter(|entry| entry.0 != a) {
                *own.entry(b).or_default() += factor * (left * right);
            }
            added += own.len() - before;
        }
        added
    }

    /// Takes about uuᵀ/pivot away, where the entries of u rise in size.
    fn link_roughly(&mut self, pivot: f64, u: &[(u32, f64)], random: &mut Pcg64Mcg) {
        let sums = Vec::from_iter(u.iter().scan(0.0, |sum, entry| (*sum += entry.1.abs(), Some(*sum)).1));
        let total = sums.last().copied().unwrap_or(0.0);
        for (at, &(a, left)) in u.iter().enumerate() {
            let later = total - sums[at];
            self.diagonal[a as usize] -= left.abs() * total / pivot;
            if later > 0.0 {
                let drawn = sums[at] + later * random.random::<f64>();
                let ((b, right), weight) = (
                    u[sums.partition_point(|&sum| sum <= drawn).clamp(at + 1, u.len() - 1)],
                    left.abs() * later / pivot,
                );
                for (from, to) in [(a, b), (b, a)] {
                    self.diagonal[from as usize] += weight;
                    *self.neighbours[from as usize].entry(to).or_default() -= weight.copysign(left * right);
                }
            }
        }
    }

    fn is_dominant(&self) -> bool {
        let mut rows = self.neighbours.iter().zip(&self.diagonal);
        rows.all(|(own, diagonal)| own.values().map(|entry| entry.abs()).sum::<f64>() <= (1.0 + 1e-6) * diagonal)
    }

    /// `budget` counts updates of entries. `None` if one is not finite.
    pub fn factor(mut self, workers: Workers, mut budget: f64, may_be_rough: bool) -> Option<SparseFactor> {
        let mut random = (may_be_rough && self.is_dominant()).then(|| Pcg64Mcg::seed_from_u64(0));
        let least: Vec<_> = self.diagonal.iter().map(|entry| LEAST_PIVOT * entry).collect();
        let mut queue: BinaryHeap<_> = self.neighbours.iter().map(|own| Reverse(own.len())).zip(0usize..).collect();
        let (mut steps, mut is_done, mut unchecked) = (Vec::new(), vec![false; least.len()], 0);
        let (mut is_dense, mut is_spent) = (false, false);
        while let Some((Reverse(degree), unknown)) = queue.pop() {
            if is_done[unknown] || degree != self.neighbours[unknown].len() {
                continue;
            }
            let (left, cost) =
                ((least.len() - steps.len()) as f64, if random.is_some() { 0.0 } else { (degree * degree) as f64 });
            is_dense = left <= MOST_DENSE as f64 && left.powi(3) <= DENSE_SPEED * budget.min(cost * left / 3.0);
            if is_dense {
                break;
            }
            let (pivot, mut multipliers) = (self.diagonal[unknown].max(least[unknown]), Vec::new());
            is_spent |= cost > budget;
            if !is_spent {
                let mut entries = Vec::from_iter(std::mem::take(&mut self.neighbours[unknown]));
                entries.sort_unstable_by(|a, b| a.1.abs().total_cmp(&b.1.abs()).then(a.0.cmp(&b.0)));
                if let Some(random) = &mut random {
                    self.link_roughly(pivot, &entries, random);
                } else {
                    (unchecked, budget) = (unchecked + self.link(-pivot.recip(), &entries), budget - cost);
                    entries.iter().for_each(|&(other, entry)| self.diagonal[other as usize] -= entry * entry / pivot);
                }
                for (other, entry) in entries.into_iter().map(|(other, entry)| (other as usize, entry)) {
                    self.neighbours[other].remove(&(unknown as u32));
                    queue.push((Reverse(self.neighbours[other].len()), other));
                    multipliers.push((other, entry / pivot));
                }
            }
            if unchecked > 1 << 20 {
                is_spent |= !Self::fits(std::mem::take(&mut unchecked) as f64);
            }
            if steps.len() % 64 == 63 {
                workers.checkpoint();
            }
            is_done[unknown] = true;
            steps.push(Elimination { unknown, pivot, multipliers });
            budget = if is_spent { 0.0 } else { budget };
        }
        let rest = Vec::from_iter((0..least.len()).filter(|&at| is_dense && !is_done[at]));
        let mut core = zeros(rest.len() * rest.len());
        for (b, column) in core.chunks_exact_mut(rest.len().max(1)).enumerate() {
            column[b] = self.diagonal[rest[b]].max(least[rest[b]]);
            for (&other, &entry) in &self.neighbours[rest[b]] {
                column[rest.partition_point(|&at| at < other as usize)] = entry;
            }
        }
        Some(SparseFactor { steps, dense: Factor::new(workers, core, |_| 0.0, Precision::Double)?, rest })
    }
}
