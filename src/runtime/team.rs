//! Fork and join over a fixed division of the work.
//!
//! How work is cut into parts depends on the thread count asked for, and decides the bits of the
//! result. Which thread runs a part does not, so no more threads start than there are cores, and
//! none before there is work for two.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use svrg_kernels::Spread;

use super::pool::Pool;
use super::topology::{Core, all_cores, cores_in_order};
use super::{chain, zeros};

/// Numbers in a cache line, or a multiple: shares of a vector start on multiples of this.
const LINE: usize = 16;
/// The least share of an elementwise loop that is worth a thread.
const LEAST_SHARE: usize = 1 << 13;
/// A vector is copied to each memory node if it has this many numbers, and each is read so often on average.
const LEAST_COPIED: usize = 1 << 18;
const READS_PER_COPIED: usize = 8;

pub(crate) struct Team {
    threads: usize,
    /// The most threads that may really run. They are counted before any is pinned, which would hide the others.
    cores: OnceCell<usize>,
    /// The cores to pin them to, if any.
    places: Vec<Core>,
    pool: RefCell<Option<Rc<Pool>>>,
    /// Kept from one use to the next, as their pages then stay on their nodes.
    node_copies: Cell<Vec<Vec<f64>>>,
}

/// A team's threads and cores, shared out among jobs that run side by side.
pub(super) struct Division {
    threads: usize,
    cores: usize,
    places: Vec<Core>,
}

impl Division {
    /// The team of one of the threads that take such jobs, which is pinned to its first core if the whole was.
    pub fn team(&self, thread: Option<usize>) -> Team {
        let places = thread.and_then(|thread| self.places.chunks(self.cores).nth(thread)).unwrap_or_default();
        places.first().map(|core| core_affinity::set_for_current(core.id));
        Team { cores: self.cores.into(), places: places.to_vec(), ..Team::new(self.threads, false) }
    }
}

impl Team {
    pub fn new(threads: usize, pin: bool) -> Self {
        let places = if pin { cores_in_order() } else { Vec::new() };
        Self { threads, cores: OnceCell::new(), places, pool: RefCell::default(), node_copies: Cell::default() }
    }

    /// Ends this team's threads until they are next needed, and shares its cores out among so many jobs.
    pub(super) fn divide(&self, jobs: usize) -> Division {
        self.pool.take();
        Division { threads: self.threads / jobs, cores: (self.cores() / jobs).max(1), places: self.places.clone() }
    }

    /// A team whose threads all start, however few the cores.
    #[cfg(test)]
    pub fn beyond_the_cores(threads: usize) -> Self {
        Self { cores: threads.into(), ..Self::new(threads, false) }
    }

    /// The threads that can run at once.
    pub fn cores(&self) -> usize {
        if self.threads > 1 { self.threads.min(*self.cores.get_or_init(all_cores)) } else { 1 }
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

    fn pool(&self) -> Rc<Pool> {
        self.pool.borrow_mut().get_or_insert_with(|| Pool::new(self.cores(), &self.places).into()).clone()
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

    pub fn cloned(&self, values: &[f64]) -> Vec<f64> {
        let mut copy = zeros(values.len());
        self.copy(values, &mut copy);
        copy
    }

    /// The list of `of(0)`, `of(1)`, ... up to this length.
    pub fn collect<T: Copy + Default + Send>(&self, len: usize, of: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let (mut list, shares) = (zeros(len), self.shares(len));
        self.each(&mut split(&mut list, &shares, 1), |part, out| {
            shares[part].clone().zip(out.iter_mut()).for_each(|(at, out)| *out = of(at));
        });
        list
    }

    pub fn pick<T: Copy + Default + Send + Sync>(&self, all: &[T], places: &[u32]) -> Vec<T> {
        self.collect(places.len(), |at| all[places[at] as usize])
    }

    /// The numbers below `len` of which `holds` holds, in rising order.
    pub fn filter(&self, len: usize, holds: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
        self.concat(self.map(self.shares(len), |share| share.filter(|&at| holds(at)).map(|at| at as u32).collect()))
    }

    pub fn concat<T: Copy + Default + Send + Sync>(&self, mut pieces: Vec<Vec<T>>) -> Vec<T> {
        let len = pieces.iter().map(Vec::len).sum();
        if pieces.len() == 1 || len < 2 * LEAST_SHARE {
            return pieces.drain(..).reduce(|mut all, piece| (all.extend(piece), all).1).unwrap_or_default();
        }
        let (mut all, lengths) = (zeros(len), Vec::from_iter(pieces.iter().map(|piece| 0..piece.len())));
        self.map(split(&mut all, &lengths, 1).into_iter().zip(pieces), |(out, piece)| out.copy_from_slice(&piece));
        all
    }

    /// Lends `work` a vector that its parts are to read at `reads` scattered places. Where the threads are pinned to
    /// several memory nodes, and the vector is too large for a cache to hold, each node reads a copy of its own.
    pub fn near<T>(&self, vector: &[f64], reads: usize, work: impl FnOnce(Near) -> T) -> T {
        let is_hot =
            !self.places.is_empty() && vector.len() >= LEAST_COPIED && reads >= READS_PER_COPIED * vector.len();
        let pool = (is_hot && self.lanes() > 1).then(|| self.pool());
        let nodes = pool.as_ref().map_or(&[][..], |pool| pool.nodes());
        let count = nodes.iter().max().map_or(1, |last| last + 1);
        if count == 1 {
            return work(Near { nodes: &[0], copies: vec![vector] });
        }
        let mut copies = self.node_copies.take();
        copies.retain(|copy| copy.len() == vector.len());
        copies.resize_with(count, || zeros(vector.len()));
        // A node's own threads write its copy, and so place its pages.
        let pieces = |(node, copy)| {
            let size = vector.len().div_ceil(nodes.iter().filter(|&&own| own == node).count());
            Vec::as_mut_slice(copy).chunks_mut(size).zip(vector.chunks(size))
        };
        let mut pieces: Vec<_> = copies.iter_mut().enumerate().map(pieces).collect();
        let mut by_lane: Vec<_> = nodes.iter().map(|&node| pieces[node].next()).collect();
        self.each(&mut by_lane, |_, piece| piece.iter_mut().for_each(|(to, from)| to.copy_from_slice(from)));
        let result = work(Near { nodes, copies: copies.iter().map(Vec::as_slice).collect() });
        self.node_copies.set(copies);
        result
    }
}

impl Spread for Team {
    fn threads(&self) -> usize {
        self.threads
    }

    fn spread(&self, jobs: &mut [&mut (dyn FnMut() + Send)]) {
        self.each(jobs, |_, job| job());
    }
}

/// A vector, as each part of a fork should read it.
pub(crate) struct Near<'v> {
    /// Each lane's memory node.
    nodes: &'v [usize],
    copies: Vec<&'v [f64]>,
}

impl Near<'_> {
    pub fn to(&self, part: usize) -> &[f64] {
        self.copies[self.nodes[part % self.nodes.len()]]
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
    (0..parts).map(|part| share(0..len, part, parts)).collect()
}

/// The `part`th of `parts` equal shares of a range.
pub(crate) fn share(whole: Range<usize>, part: usize, parts: usize) -> Range<usize> {
    whole.start + whole.len() * part / parts..whole.start + whole.len() * (part + 1) / parts
}

/// Consecutive ranges of at most `size` that cover `range`.
pub(crate) fn blocks(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start + size))
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn threads_on_several_nodes_read_a_copy_for_each_node() {
        let places = [3, 3, 7, 7, 3].map(|node| Core { node, ..cores_in_order()[0] }).to_vec();
        let team = Team { places, ..Team::beyond_the_cores(5) };
        for round in 0..2 {
            let vector: Vec<_> = (0..LEAST_COPIED + 3).map(|at| (at + round) as f64).collect();
            let places = |reads| {
                team.near(&vector, reads, |near| {
                    assert!((0..5).all(|part| near.to(part) == vector));
                    [0, 1, 2, 3, 4].map(|part| near.to(part).as_ptr())
                })
            };
            let [a, b, c, d, e] = places(usize::MAX);
            assert!(a == b && b == e && c == d && a != c);
            assert_eq!(places(vector.len()), [vector.as_ptr(); 5], "few reads are worth no copy");
        }
    }
}
