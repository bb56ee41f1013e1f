//! The total work of a fit, and its longest chain: the work that would remain for one thread after another,
//! if each thread had a core. Their ratio bounds the speed-up, and a machine of any size can count it.
//!
//! While it is counted, the parts of every fork run in turn on the calling thread, and a part's work is its time.
//! That leaves out what threads cost each other: waiting, and sharing the caches and the memory.

use std::cell::Cell;
use std::time::{Duration, Instant};

thread_local! {
    /// While counting, the work so far that lay beside the longest chain.
    static BESIDE: Cell<Option<Duration>> = const { Cell::new(None) };
}

/// Runs a fit by `auto`, and returns its result, its total work and its longest chain.
/// The papers' methods cannot be counted, as their threads wait for one another within a part.
pub fn longest_chain<T>(fit: impl FnOnce() -> T) -> (T, Duration, Duration) {
    let (outer, began) = (BESIDE.replace(Some(Duration::ZERO)), Instant::now());
    let result = fit();
    let (total, beside) = (began.elapsed(), BESIDE.replace(outer).unwrap_or_default());
    (result, total, total.saturating_sub(beside))
}

pub(super) fn is_counted() -> bool {
    BESIDE.get().is_some()
}

/// Runs the parts of a fork, which go round `threads` threads in turn.
pub(super) fn count_fork(parts: usize, threads: usize, job: &dyn Fn(usize)) {
    let (mut chains, began) = (vec![Duration::ZERO; threads], Instant::now());
    (0..parts).for_each(|part| chains[part % threads] += longest_chain(|| job(part)).2);
    let longest = chains.into_iter().max().unwrap_or_default();
    BESIDE.set(BESIDE.get().map(|beside| beside + began.elapsed().saturating_sub(longest)));
}
