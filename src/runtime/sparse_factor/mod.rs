//! A factor of a symmetric matrix that may be mostly 0, as the Hessian of one-hot columns is.
//!
//! The unknown with the fewest neighbours is eliminated first, which joins those neighbours to one another
//! (the minimum degree rule). What is left once even the fewest are many gets a dense factor.

mod graph;

use svrg_kernels::Precision;

pub(crate) use self::graph::Graph;
use super::{Factor, Workers};
use crate::runtime::zeros;

/// A smaller matrix is factored densely in no time.
const LEAST_ORDER: usize = 384;
/// An unknown is eliminated by itself while it has under this share of the others as neighbours. Beyond that
/// its scattered updates cost more than its part of a dense factor.
const MOST_NEIGHBOURS: f64 = 0.125;

#[derive(Default)]
pub(crate) struct SparseFactor {
    /// The unknowns that were eliminated one by one, in order.
    steps: Vec<Elimination>,
    /// The others, and their factor.
    rest: Vec<usize>,
    dense: Factor,
}

struct Elimination {
    unknown: usize,
    pivot: f64,
    /// Each neighbour's entry over the pivot.
    multipliers: Vec<(usize, f64)>,
}

/// Which entries are not 0, as a row of bits for each unknown.
struct Pattern {
    words: usize,
    bits: Vec<u64>,
}

impl Pattern {
    /// `None` if the matrix is too full to gain.
    fn of(lower: &[f64], order: usize) -> Option<Self> {
        let (words, mut count) = (order.div_ceil(64), 0);
        let mut bits = vec![0; words * order];
        for (b, column) in lower.chunks_exact(order).enumerate() {
            for a in (b + 1..order).filter(|&a| column[a] != 0.0) {
                bits[a * words + b / 64] |= 1 << (b % 64);
                bits[b * words + a / 64] |= 1 << (a % 64);
                count += 1;
            }
            // The first columns may all be full in a matrix that is not, so they are not judged at once.
            if count as f64 > MOST_NEIGHBOURS * (order * order) as f64 / 2.0 {
                return None;
            }
        }
        Some(Self { words, bits })
    }

    fn row(&self, unknown: usize) -> &[u64] {
        &self.bits[unknown * self.words..][..self.words]
    }

    fn degree(&self, unknown: usize) -> usize {
        self.row(unknown).iter().map(|word| word.count_ones() as usize).sum()
    }

    /// In rising order.
    fn neighbours(&self, unknown: usize) -> Vec<usize> {
        let set_bits = |(at, &word): (usize, &u64)| {
            let left = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
            left.take_while(|&word| word != 0).map(move |word| 64 * at + word.trailing_zeros() as usize)
        };
        self.row(unknown).iter().enumerate().flat_map(set_bits).collect()
    }

    /// Takes an unknown out, and joins its neighbours.
    fn eliminate(&mut self, unknown: usize, neighbours: &[usize]) {
        let own = self.row(unknown).to_vec();
        for &neighbour in neighbours {
            let row = &mut self.bits[neighbour * self.words..][..self.words];
            row.iter_mut().zip(&own).for_each(|(word, own)| *word |= own);
            [unknown, neighbour].into_iter().for_each(|gone| row[gone / 64] &= !(1 << (gone % 64)));
        }
    }
}

impl SparseFactor {
    /// As [`Factor::new`], in double precision.
    pub fn new(workers: Workers, mut lower: Vec<f64>, extra: impl Fn(usize) -> f64) -> Option<Self> {
        let (order, jitter) = (lower.len().isqrt(), Factor::jitter(Precision::Double));
        let is_finite = || (0..order).all(|at| lower[at * (order + 1)].is_finite());
        let Some(mut pattern) = (order >= LEAST_ORDER && is_finite()).then(|| Pattern::of(&lower, order)).flatten()
        else {
            let dense = Factor::new(workers, lower, extra, Precision::Double)?;
            return Some(Self { steps: Vec::new(), rest: (0..order).collect(), dense });
        };
        // What is added to each diagonal entry also outweighs the rounding of what will be taken from it.
        let least: Vec<_> = (0..order).map(|at| jitter * (lower[at * (order + 1)] + extra(at))).collect();
        let added = |at: usize, entry: f64| {
            if least[at] > 0.0 { extra(at) + least[at] + (-entry - extra(at)).max(0.0) } else { f64::INFINITY }
        };
        let (mut steps, mut rest) = (Vec::new(), Vec::from_iter(0..order));
        let mut degrees: Vec<_> = (0..order).map(|at| pattern.degree(at)).collect();
        while let Some(place) = (0..rest.len()).min_by_key(|&place| degrees[rest[place]]) {
            if degrees[rest[place]] as f64 > MOST_NEIGHBOURS * rest.len() as f64 {
                break;
            }
            if steps.len() % 64 == 63 {
                workers.checkpoint();
            }
            let unknown = rest.remove(place);
            let (neighbours, own) = (pattern.neighbours(unknown), lower[unknown * (order + 1)]);
            let (pivot, entry) =
                (own + added(unknown, own), |other: usize| lower[other.min(unknown) * order + other.max(unknown)]);
            let entries: Vec<_> = neighbours.iter().map(|&other| (other, entry(other))).collect();
            for (at, &(b, entry)) in entries.iter().enumerate() {
                let (column, factor) = (&mut lower[b * order..][..order], entry / pivot);
                entries[at..].iter().for_each(|&(a, other)| column[a] -= factor * other);
            }
            pattern.eliminate(unknown, &neighbours);
            neighbours.iter().for_each(|&other| degrees[other] = pattern.degree(other));
            let multipliers = entries.into_iter().map(|(other, entry)| (other, entry / pivot)).collect();
            steps.push(Elimination { unknown, pivot, multipliers });
        }
        let mut core = zeros(rest.len() * rest.len());
        for (at, column) in core.chunks_exact_mut(rest.len().max(1)).enumerate() {
            column[at..].iter_mut().zip(&rest[at..]).for_each(|(entry, &a)| *entry = lower[rest[at] * order + a]);
        }
        let dense = Factor::new(workers, core, |at| added(rest[at], lower[rest[at] * (order + 1)]), Precision::Double)?;
        Some(Self { steps, rest, dense })
    }

    /// Replaces `vector` by M⁻¹·vector.
    pub fn solve(&self, workers: Workers, vector: &mut [f64]) {
        for Elimination { unknown, multipliers, .. } in &self.steps {
            let own = vector[*unknown];
            multipliers.iter().for_each(|&(other, multiplier)| vector[other] -= multiplier * own);
        }
        let mut rest: Vec<_> = self.rest.iter().map(|&at| vector[at]).collect();
        self.dense.solve_in_parallel(workers, &mut rest);
        self.rest.iter().zip(rest).for_each(|(&at, value)| vector[at] = value);
        for Elimination { unknown, pivot, multipliers } in self.steps.iter().rev() {
            let of_later: f64 = multipliers.iter().map(|&(other, multiplier)| multiplier * vector[other]).sum();
            vector[*unknown] = vector[*unknown] / pivot - of_later;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use svrg_kernels::Isa;

    use super::*;
    use crate::runtime::Team;

    /// Gram matrices of rows with few entries and with many, of which one unknown is held at 0.
    #[test]
    fn a_solution_meets_its_equations() {
        let (mut random, team) = (rand_pcg::Pcg64Mcg::seed_from_u64(0), Team::new(3, false));
        for (order, row_len, is_sparse) in [(500, 3, true), (900, 25, false)] {
            let mut matrix = vec![0.0; order * order];
            for _ in 0..order {
                let row = Vec::from_iter(
                    (0..row_len).map(|_| (random.random_range(0..order), random.random_range(-1.0..1.0))),
                );
                row.iter().for_each(|(b, x)| row.iter().for_each(|(a, y)| matrix[b * order + a] += x * y));
            }
            let (workers, extra) =
                (
                    Workers { isa: Isa::fastest(), team: &team, meter: None },
                    |at: usize| if at == 7 { f64::INFINITY } else { 0.01 },
                );
            let factor = SparseFactor::new(workers, matrix.clone(), extra).unwrap();
            assert_eq!(factor.steps.len() > order / 2, is_sparse);
            let right = Vec::from_iter((0..order).map(|_| random.random_range(-1.0..1.0)));
            let mut found = right.clone();
            factor.solve(workers, &mut found);
            assert_eq!(found[7], 0.0);
            for (at, row) in matrix.chunks(order).enumerate().filter(|&(at, _)| at != 7) {
                let product: f64 = row.iter().zip(&found).map(|(entry, value)| entry * value).sum();
                assert!((product + extra(at) * found[at] - right[at]).abs() < 1e-9);
            }
        }
    }
}
