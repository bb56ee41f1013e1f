//! The stream of batches. It depends on the distribution and the seed alone, so every worker, and a test,
//! can draw the same one.

use std::collections::VecDeque;
use std::ops::Range;

use rand::Rng;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Rows;

use super::distribution::{BatchDistribution, DrawRule, block};

/// Rows are drawn this far beyond the next batch, so that the kernels can fetch them in time.
const ROWS_AHEAD: usize = 16;
/// Drawing this many at a time spreads the cost of a refill, and still fits the first-level cache.
const ROWS_AT_ONCE: usize = 256;

/// 2³²/φ. Its multiples spread consecutive rows evenly over the workers.
const GOLDEN_RATIO: u32 = 0x9e37_79b9;

pub(crate) struct Sampler {
    random: Pcg64Mcg,
    /// This worker keeps the rows that hash to the first number, of as many as the second.
    keeps: (usize, usize),
    /// A permutation of the rows, for the samplings without replacement.
    order: Vec<u32>,
    next_block: usize,
    rows: Vec<u32>,
    /// For each row, the times that it was drawn over the times that it is expected.
    multipliers: Vec<f64>,
    current: Range<usize>,
    /// For each batch to come, the rows kept and the rows in all.
    coming: VecDeque<(usize, usize)>,
}

impl Sampler {
    pub fn new(random: Pcg64Mcg, keeps: (usize, usize)) -> Self {
        let (order, rows, multipliers, coming) = Default::default();
        Self { random, keeps, order, next_block: 0, rows, multipliers, current: 0..0, coming }
    }

    /// Moves on to the next batch, and returns its size over all workers.
    #[inline]
    pub fn advance(&mut self, distribution: &BatchDistribution) -> usize {
        while self.coming.len() * distribution.batch
            < distribution.batch + distribution.batch.min(ROWS_AT_ONCE) + ROWS_AHEAD
        {
            self.refill(distribution);
        }
        let (kept, whole) = self.coming.pop_front().unwrap_or_default();
        self.current = self.current.end..self.current.end + kept;
        whole
    }

    /// The batch, in which no row comes twice.
    #[inline]
    pub fn ids(&self) -> &[u32] {
        &self.rows[self.current.clone()]
    }

    #[inline]
    pub fn rows(&self) -> Rows<'_> {
        Rows::list(&self.rows).part(self.current.clone())
    }

    /// The factors that make a sum over the batch an unbiased estimate of the sum over all rows.
    #[inline]
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers[self.current.clone()]
    }

    /// A row that is soon to come.
    #[inline]
    pub fn upcoming(&self, position: usize) -> Option<usize> {
        self.rows.get(self.current.start + position + ROWS_AHEAD / 2).map(|&row| row as usize)
    }

    fn refill(&mut self, distribution: &BatchDistribution) {
        self.rows.drain(..self.current.end);
        self.multipliers.drain(..self.current.end);
        self.current = 0..0;
        for _ in 0..ROWS_AT_ONCE.div_ceil(distribution.batch) {
            let start = self.rows.len();
            self.draw(distribution);
            let whole = self.rows.len() - start;
            if self.keeps.1 > 1 {
                self.keep_own(start);
            }
            self.coming.push_back((self.rows.len() - start, whole));
        }
    }

    fn draw(&mut self, distribution: &BatchDistribution) {
        let (n, b, start) = (distribution.rows, distribution.batch, self.rows.len());
        match &distribution.rule {
            DrawRule::Nice if b == 1 => {
                self.rows.push(self.random.random_range(0..n as u32));
                self.multipliers.push(n as f64);
            }
            DrawRule::Nice if b == n => self.push_block(0..n, 1.0),
            DrawRule::Nice => self.deal(n, 0..b),
            DrawRule::Reshuffle => {
                self.deal(n, block(n, b, self.next_block));
                self.next_block = (self.next_block + 1) % n.div_ceil(b);
            }
            DrawRule::Importance(draw) => {
                self.rows.extend((0..b).map(|_| draw.table.sample(&mut self.random) as u32));
                self.merge(start, |row, times| times as f64 / (b as f64 * draw.probabilities[row]));
            }
            DrawRule::Partition(draw) => {
                let index = draw.table.sample(&mut self.random);
                self.push_block(block(n, b, index), draw.probabilities[index].recip());
            }
            DrawRule::Independent { probabilities, certain, draws, draw } => {
                self.rows.extend(certain);
                if let (Some(draw), Ok(count)) = (draw, Poisson::new(*draws)) {
                    let count = count.sample(&mut self.random) as usize;
                    self.rows.extend((0..count).map(|_| draw.table.sample(&mut self.random) as u32));
                }
                self.merge(start, |row, _| probabilities[row].recip());
            }
        }
    }

    fn push_block(&mut self, rows: Range<usize>, multiplier: f64) {
        self.rows.extend(rows.map(|row| row as u32));
        self.multipliers.resize(self.rows.len(), multiplier);
    }

    /// The steps of a Fisher-Yates shuffle that settle these places of the order.
    fn deal(&mut self, n: usize, places: Range<usize>) {
        if self.order.is_empty() {
            self.order.extend(0..n as u32);
        }
        for place in places.clone() {
            self.order.swap(place, self.random.random_range(place as u32..n as u32) as usize);
        }
        self.rows.extend_from_slice(&self.order[places.clone()]);
        self.multipliers.resize(self.rows.len(), n as f64 / places.len() as f64);
    }

    /// Leaves one of each row from `start` on, with the multiplier for the times that it was there.
    fn merge(&mut self, start: usize, multiplier: impl Fn(usize, usize) -> f64) {
        self.rows[start..].sort_unstable();
        let mut at = start;
        while let Some(&row) = self.rows.get(at) {
            let times = self.rows[at..].iter().take_while(|&&other| other == row).count();
            self.rows[self.multipliers.len()] = row;
            self.multipliers.push(multiplier(row as usize, times));
            at += times;
        }
        self.rows.truncate(self.multipliers.len());
    }

    /// A row always goes to the same worker, which can therefore keep the row's state to itself.
    fn keep_own(&mut self, start: usize) {
        let mut end = start;
        for at in start..self.rows.len() {
            let (row, multiplier) = (self.rows[at], self.multipliers[at]);
            (self.rows[end], self.multipliers[end]) = (row, multiplier);
            let worker = (u64::from(row.wrapping_mul(GOLDEN_RATIO)) * self.keeps.1 as u64) >> 32;
            end += usize::from(worker as usize == self.keeps.0);
        }
        self.rows.truncate(end);
        self.multipliers.truncate(end);
    }
}
