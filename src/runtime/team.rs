//! Fork and join over a fixed division of the work.
//!
//! How work is cut into parts depends on the thread count asked for, and decides the bits of the
//! result. Which thread runs a part does not, so no more threads start than there are cores, and
//! none before there is work for two.

use std::cell::OnceCell;
use std::ops::Range;

use svrg_kernels::{Matrix, Panels};

use super::chain;
use super::pool::Pool;

/// Numbers in a cache line, or a multiple: shares of a vector start on multiples of this.
const LINE: usize = 16;
/// The least share of an elementwise loop that is worth a thread.
const LEAST_SHARE: usize = 1 << 13;

pub(crate) struct Team {
    threads: usize,
    /// The most threads that may really run, if that is not all the cores.
    cores: Option<usize>,
    pin: bool,
    pool: OnceCell<Pool>,
}

impl Team {
    pub fn new(threads: usize, pin: bool) -> Self {
        Self { threads, cores: None, pin, pool: OnceCell::new() }
    }

    /// A team that has only some of the cores, as other teams work beside it.
    pub(super) fn on_cores(threads: usize, cores: usize) -> Self {
        Self { cores: Some(cores), ..Self::new(threads, false) }
    }

    /// Calls `own` on this thread while `others` runs on each of `lanes − 1` more.
    pub(super) fn beside(&self, lanes: usize, own: impl FnOnce(), others: &(dyn Fn(usize) + Sync)) {
        self.pool().run(lanes, own, others);
    }

    /// A team whose threads all start, however few the cores.
    #[cfg(test)]
    pub fn beyond_the_cores(threads: usize) -> Self {
        let team = Self::new(threads, false);
        team.pool.get_or_init(|| Pool::new(threads, false));
        team
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Into how many parts to cut `work`, so that each has at least `least` of it.
    pub fn parts_for(&self, work: usize, least: usize) -> usize {
        (work / least).clamp(1, self.threads)
    }

    /// Calls `job` once with each of `0..parts`. A part goes to the same thread each time, unless
    /// that thread is late. Parts must not wait for one another, unless they are no more than `lanes`.
    pub fn run(&self, parts: usize, job: &(dyn Fn(usize) + Sync)) {
        if parts.min(self.threads) <= 1 {
            return (0..parts).for_each(job);
        } else if chain::is_counted() {
            return chain::count_fork(parts, self.threads, job);
        }
        let pool = self.pool();
        let lanes = parts.min(pool.lanes());
        let share = move |lane| (lane..parts).step_by(lanes).for_each(job);
        pool.run(lanes, || share(0), &share);
    }

    /// The threads that really run. Up to this many parts may wait for one another after all, and
    /// the first runs on the calling thread: no offer is taken back before that part has ended.
    pub fn lanes(&self) -> usize {
        if self.threads > 1 && !chain::is_counted() { self.pool().lanes() } else { 1 }
    }

    fn pool(&self) -> &Pool {
        self.pool.get_or_init(|| {
            let cores = self.cores.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
            Pool::new(self.threads.min(cores), self.pin)
        })
    }

    /// Calls `job` with each item and its position, as one part each.
    pub fn each<T: Send>(&self, items: &mut [T], job: impl Fn(usize, &mut T) + Sync) {
        struct Lent<T>(*mut T);
        // SAFETY: each item goes to one thread only, and items are `Send`.
        unsafe impl<T: Send> Sync for Lent<T> {}
        let lent = &Lent(items.as_mut_ptr());
        // SAFETY: `run` passes each position below the length once, so the borrows are disjoint.
        self.run(items.len(), &move |part| job(part, unsafe { &mut *lent.0.add(part) }));
    }

    /// The results of `job` on each item, in order.
    pub fn map<T: Send, R: Send>(&self, items: impl IntoIterator<Item = T>, job: impl Fn(T) -> R + Sync) -> Vec<R> {
        let mut parts: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
        self.each(&mut parts, |_, (item, result)| *result = item.take().map(&job));
        parts.into_iter().filter_map(|(_, result)| result).collect()
    }

    /// The ranges into which an elementwise loop over `0..len` is cut.
    pub fn shares(&self, len: usize) -> Vec<Range<usize>> {
        self.shares_of(len, 1)
    }

    /// The same for a loop that reads `vectors` vectors of that length.
    pub fn shares_of(&self, len: usize, vectors: usize) -> Vec<Range<usize>> {
        let parts = self.parts_for(len * vectors, LEAST_SHARE);
        let bound = |part: usize| if part == parts { len } else { len * part / parts / LINE * LINE };
        (0..parts).map(|part| bound(part)..bound(part + 1)).collect()
    }

    /// An elementwise loop: `job` gets each share of `values`, with its range.
    pub fn update(&self, values: &mut [f64], job: &(dyn Fn(Range<usize>, &mut [f64]) + Sync)) {
        let shares = self.shares(values.len());
        self.each(&mut split(values, &shares, 1), |part, share| job(shares[part].clone(), share));
    }

    /// The sum of `job` over the shares of `0..len`.
    pub fn sum(&self, len: usize, job: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
        self.map(self.shares(len), job).iter().sum()
    }

    pub fn copy(&self, from: &[f64], to: &mut [f64]) {
        self.update(to, &|range, to| to.copy_from_slice(&from[range]));
    }

    pub fn panels<'a>(&self, x: Matrix<'a>, count: usize) -> Panels<'a> {
        Panels::new(x, count, &|jobs| self.each(jobs, |_, job| job()))
    }
}

/// Cuts `values`, which hold `k` numbers an index, at consecutive ranges of indices from 0.
pub(crate) fn split<'a, T>(mut values: &'a mut [T], ranges: &[Range<usize>], k: usize) -> Vec<&'a mut [T]> {
    let cut = |range: &Range<usize>| {
        let (share, rest) = std::mem::take(&mut values).split_at_mut(range.len() * k);
        values = rest;
        share
    };
    ranges.iter().map(cut).collect()
}

/// `0..len` cut into ranges whose lengths differ by 1 at most.
pub(crate) fn even_parts(len: usize, parts: usize) -> Vec<Range<usize>> {
    (0..parts).map(|part| len * part / parts..len * (part + 1) / parts).collect()
}

/// Consecutive ranges of at most `size` that cover `range`.
pub(crate) fn blocks(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start + size))
}
