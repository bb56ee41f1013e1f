//! The stream of batches. It depends on the scheme and the seed alone, so every lane, and a test,
//! can draw the same one.

use std::collections::VecDeque;
use std::ops::Range;

use rand::Rng;
use rand_distr::{Distribution, Poisson};
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Rows;

use super::scheme::{Law, Scheme, block};

/// Rows are drawn this far beyond the next batch, so that the kernels can fetch them in time.
const ROWS_AHEAD: usize = 16;
/// Drawing this many at a time spreads the cost of a refill, and still fits the first-level cache.
const ROWS_AT_ONCE: usize = 256;

pub(crate) struct Sampler {
    random: Pcg64Mcg,
    /// This lane keeps the rows that hash to the first number, of as many as the second.
    keeps: (usize, usize),
    /// A permutation of the rows, for the samplings without replacement.
    order: Vec<u32>,
    next_block: usize,
    rows: Vec<u32>,
    /// For each row, the times that it was drawn over the times that it is expected.
    boosts: Vec<f64>,
    current: Range<usize>,
    /// For each batch to come, the rows kept and the rows in all.
    coming: VecDeque<(usize, usize)>,
}

impl Sampler {
    pub fn new(random: Pcg64Mcg, keeps: (usize, usize)) -> Self {
        let (order, rows, boosts, coming) = Default::default();
        Self { random, keeps, order, next_block: 0, rows, boosts, current: 0..0, coming }
    }

    /// Moves on to the next batch, and returns its size over all lanes.
    #[inline]
    pub fn advance(&mut self, scheme: &Scheme) -> usize {
        while self.coming.len() * scheme.batch < scheme.batch + scheme.batch.min(ROWS_AT_ONCE) + ROWS_AHEAD {
            self.refill(scheme);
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
    pub fn boosts(&self) -> &[f64] {
        &self.boosts[self.current.clone()]
    }

    /// A row that is soon to come.
    #[inline]
    pub fn upcoming(&self, position: usize) -> Option<usize> {
        self.rows.get(self.current.start + position + ROWS_AHEAD / 2).map(|&row| row as usize)
    }

    fn refill(&mut self, scheme: &Scheme) {
        self.rows.drain(..self.current.end);
        self.boosts.drain(..self.current.end);
        self.current = 0..0;
        for _ in 0..ROWS_AT_ONCE.div_ceil(scheme.batch) {
            let start = self.rows.len();
            self.draw(scheme);
            let whole = self.rows.len() - start;
            if self.keeps.1 > 1 {
                self.keep_own(start);
            }
            self.coming.push_back((self.rows.len() - start, whole));
        }
    }

    fn draw(&mut self, scheme: &Scheme) {
        let (n, b, start) = (scheme.rows, scheme.batch, self.rows.len());
        match &scheme.law {
            Law::Nice if b == 1 => {
                self.rows.push(self.random.random_range(0..n as u32));
                self.boosts.push(n as f64);
            }
            Law::Nice if b == n => self.push_block(0..n, 1.0),
            Law::Nice => self.deal(n, 0..b),
            Law::Reshuffle => {
                self.deal(n, block(n, b, self.next_block));
                self.next_block = (self.next_block + 1) % n.div_ceil(b);
            }
            Law::Importance(lottery) => {
                self.rows.extend((0..b).map(|_| lottery.table.sample(&mut self.random) as u32));
                self.merge(start, |row, times| times as f64 / (b as f64 * lottery.probabilities[row]));
            }
            Law::Partition(lottery) => {
                let index = lottery.table.sample(&mut self.random);
                self.push_block(block(n, b, index), lottery.probabilities[index].recip());
            }
            Law::Independent { probabilities, certain, draws, lottery } => {
                self.rows.extend(certain);
                if let (Some(lottery), Ok(count)) = (lottery, Poisson::new(*draws)) {
                    let count = count.sample(&mut self.random) as usize;
                    self.rows.extend((0..count).map(|_| lottery.table.sample(&mut self.random) as u32));
                }
                self.merge(start, |row, _| probabilities[row].recip());
            }
        }
    }

    fn push_block(&mut self, rows: Range<usize>, boost: f64) {
        self.rows.extend(rows.map(|row| row as u32));
        self.boosts.resize(self.rows.len(), boost);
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
        self.boosts.resize(self.rows.len(), n as f64 / places.len() as f64);
    }

    /// Leaves one of each row from `start` on, with the boost for the times that it was there.
    fn merge(&mut self, start: usize, boost: impl Fn(usize, usize) -> f64) {
        self.rows[start..].sort_unstable();
        let mut at = start;
        while let Some(&row) = self.rows.get(at) {
            let times = self.rows[at..].iter().take_while(|&&other| other == row).count();
            self.rows[self.boosts.len()] = row;
            self.boosts.push(boost(row as usize, times));
            at += times;
        }
        self.rows.truncate(self.boosts.len());
    }

    /// A row always goes to the same lane, which can therefore keep the row's state to itself.
    fn keep_own(&mut self, start: usize) {
        let mut end = start;
        for at in start..self.rows.len() {
            let (row, boost) = (self.rows[at], self.boosts[at]);
            (self.rows[end], self.boosts[end]) = (row, boost);
            let lane = (u64::from(row.wrapping_mul(0x9e37_79b9)) * self.keeps.1 as u64) >> 32;
            end += usize::from(lane as usize == self.keeps.0);
        }
        self.rows.truncate(end);
        self.boosts.truncate(end);
    }
}
