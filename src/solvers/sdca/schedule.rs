//! The order in which a sweep visits the rows.
//!
//! What is shuffled is runs of consecutive rows, each long enough for memory to deliver it
//! efficiently. A tile of runs is then read side by side, a row of each in turn, so that neighbours
//! in the file, which may be alike, never share a batch.
//!
//! Each sweep's order is the last one's, [reshuffled](reshuffle). Under a strong penalty that saves one sweep in six.
use std::ops::Range;

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Matrix;

use super::layout::LANES;
use crate::design::reshuffle;
use crate::objective::Context;

const RUN_BYTES: usize = 12 << 10;
const LONGEST_RUN: usize = 24;
/// With fewer runs than this, the rows' fixed company within a run would slow convergence.
const LEAST_RUNS: usize = 8192;
/// A vast matrix is swept window by window.
const WINDOW_BYTES: usize = 64 << 20;
/// A window is made of stretches this long, from all over the data.
const STRETCH_BYTES: usize = 1 << 20;

pub(super) struct Schedule {
    /// The rows of the current sweep.
    pub order: Vec<u32>,
    /// The first row of each run.
    runs: Vec<u32>,
    run: usize,
    tile: usize,
    /// The rows of a stretch and of a window, for data that is swept by windows.
    windows: Option<(usize, usize)>,
    has_swept: bool,
    random: Pcg64Mcg,
}

impl Schedule {
    pub fn new(cx: &Context, batch: usize) -> Self {
        let x = &cx.problem.x;
        let row_bytes = (x.bytes() / x.rows().max(1)).max(1);
        let run = (RUN_BYTES / row_bytes).min(x.rows() / LEAST_RUNS).clamp(1, LONGEST_RUN);
        // No run crosses a stretch, and no stretch a window, or some would be read twice.
        let stretch = STRETCH_BYTES.div_ceil(row_bytes).next_multiple_of(run);
        let windows = x.is_vast().then_some((stretch, stretch * (WINDOW_BYTES / STRETCH_BYTES)));
        let runs = (0..x.rows()).step_by(run).map(|row| row as u32).collect();
        Self { order: Vec::new(), runs, run, tile: batch.max(LANES), windows, has_swept: false, random: cx.random(2) }
    }

    /// Orders all the rows of positive weight.
    pub fn all(&mut self, cx: &Context) {
        let (problem, run, tile) = (&cx.problem, self.run, self.tile);
        let windows = self.windows.map(|(stretch, window)| (stretch, window.div_ceil(run)));
        shuffle(&mut self.runs, self.has_swept, windows, &mut self.random);
        self.has_swept = true;
        self.order.resize(self.runs.len() * run, 0);
        let share =
            self.runs.len().div_ceil(cx.team.parts_for(self.order.len(), 1 << 15)).next_multiple_of(tile).max(tile);
        cx.team.map(self.runs.chunks(share).zip(self.order.chunks_mut(share * run)), |(runs, order)| {
            for (runs, order) in runs.chunks(tile).zip(order.chunks_mut(tile * run)) {
                for (within, order) in (0..).zip(order.chunks_exact_mut(runs.len())) {
                    order.iter_mut().zip(runs).for_each(|(row, first)| *row = first.saturating_add(within));
                }
            }
        });
        if problem.weights.is_some() || self.order.len() > problem.x.rows() {
            let counts =
                |row: usize| row < problem.x.rows() && problem.weights.is_none_or(|weights| weights[row] > 0.0);
            self.order.retain(|&row| counts(row as usize));
        }
    }

    /// Before the steps at `positions`, asks for the windows up to the one after theirs, each of them once in a sweep.
    pub fn read_ahead(&self, x: &Matrix, positions: Range<usize>) {
        let Some((stretch, window)) = self.windows else { return };
        let asked_by = |position: usize| (position.div_ceil(window) * window + window).min(self.order.len());
        let ahead =
            &self.order[if positions.start == 0 { 0 } else { asked_by(positions.start) }..asked_by(positions.end)];
        let mut is_asked = vec![false; x.rows().div_ceil(stretch)];
        for at in ahead.iter().map(|&row| row as usize / stretch) {
            if !std::mem::replace(&mut is_asked[at], true) {
                x.read_ahead(at * stretch..x.rows().min((at + 1) * stretch));
            }
        }
    }

    /// `rounds` shuffles of `rows`, one after another.
    pub fn repeated(&mut self, mut rows: Vec<u32>, rounds: usize) -> Vec<u32> {
        let mut order = Vec::with_capacity(rounds * rows.len());
        for _ in 0..rounds {
            rows.shuffle(&mut self.random);
            order.extend_from_slice(&rows);
        }
        order
    }

    pub fn only<'r>(&mut self, rows: impl Iterator<Item = &'r u32>) {
        self.order.clear();
        self.order.extend(rows);
        shuffle(&mut self.order, true, self.windows, &mut self.random);
    }
}

/// `follows` says whether the rows come in the order of a sweep. `windows` gives the rows of a stretch, and the items
/// of a window.
fn shuffle(rows: &mut [u32], follows: bool, windows: Option<(usize, usize)>, random: &mut Pcg64Mcg) {
    let mut mix = |items: &mut [u32]| if follows { reshuffle(items, random) } else { items.shuffle(random) };
    let Some((stretch, window)) = windows else { return mix(rows) };
    let mut ranks = vec![u32::MAX; rows.iter().max().map_or(0, |&last| last as usize / stretch + 1)];
    let mut stretches: Vec<_> = rows.iter().map(|row| row / stretch as u32).collect();
    stretches.retain(|&at| std::mem::take(&mut ranks[at as usize]) == u32::MAX);
    mix(&mut stretches);
    (0..).zip(stretches).for_each(|(rank, at)| ranks[at as usize] = rank);
    rows.sort_unstable_by_key(|&row| (ranks[row as usize / stretch], row));
    rows.chunks_mut(window).for_each(|window| window.shuffle(random));
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn no_row_comes_again_within_half_a_sweep_and_the_order_is_soon_forgotten() {
        let (mut rows, mut random) = (Vec::from_iter(0..1000), Pcg64Mcg::seed_from_u64(1));
        reshuffle(&mut rows, &mut random);
        assert!(rows.iter().enumerate().all(|(place, &before)| 1000 + place - before > 500));
        (0..4).for_each(|_| reshuffle(&mut rows, &mut random));
        assert!((220..280).contains(&rows[..500].iter().filter(|&&row| row < 500).count()));
        rows.sort_unstable();
        assert!(rows.into_iter().eq(0..1000));
    }

    #[test]
    fn a_window_holds_few_whole_stretches_from_all_over() {
        let mut rows: Vec<u32> = (0..6400).collect();
        shuffle(&mut rows, false, Some((10, 400)), &mut Pcg64Mcg::seed_from_u64(1));
        for window in rows.chunks(400) {
            let stretches: std::collections::BTreeSet<_> = window.iter().map(|row| row / 10).collect();
            assert_eq!(stretches.len(), 40);
            assert!((8..=32).contains(&stretches.range(..320).count()), "both halves of a sorted file take part");
            assert!(!window[..10].is_sorted());
        }
        rows.sort_unstable();
        assert!(rows.into_iter().eq(0..6400));
    }
}
