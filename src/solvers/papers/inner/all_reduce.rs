//! Sums across the threads of an inner loop: one barrier each, and the same bits on every thread.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

/// The most numbers that one barrier carries. Longer sums take several; larger mailboxes would leave the cache.
const CAPACITY: usize = 4096;
/// Unused words at each end of a mailbox, which keep it off its neighbours' cache lines.
const PADDING: usize = 16;

/// A wait spins, then yields, then sleeps. Yielding is quickest if the awaited thread shares this
/// core, but gives away a time slice if another process does. So a worker spins for some tens of
/// microseconds while spinning pays, and ever less while it does not.
const LEAST_SPINS: u32 = 32;
const MOST_SPINS: u32 = 2048;
const YIELDS: u32 = 400;
const NAP: Duration = Duration::from_micros(50);

/// Each worker has two mailboxes, which it uses in turn: it can be only one round ahead of any other,
/// so it never overwrites a mailbox that is still being read.
pub(super) struct AllReduce {
    /// A mailbox is the number of its round, then the bits of the values. Only its owner writes it.
    mailboxes: Vec<[Vec<AtomicU64>; 2]>,
    abandoned: AtomicBool,
}

impl AllReduce {
    pub fn new(workers: usize) -> Self {
        let mailbox = || (0..CAPACITY + 1 + 2 * PADDING).map(|_| AtomicU64::new(0)).collect();
        let workers = if workers > 1 { workers } else { 0 };
        Self { mailboxes: (0..workers).map(|_| [mailbox(), mailbox()]).collect(), abandoned: AtomicBool::new(false) }
    }

    /// Joins for one job. No worker may be in another job meanwhile.
    pub fn connect(&self, worker: usize) -> Connection<'_> {
        let last_round = |mailbox: &Vec<AtomicU64>| mailbox[PADDING].load(Relaxed);
        let round =
            self.mailboxes.get(worker).map_or(0, |mailboxes| last_round(&mailboxes[0]).max(last_round(&mailboxes[1])));
        Connection { all_reduce: self, worker, round, spins: MOST_SPINS }
    }

    /// Returns how long to spin the next time.
    fn wait(&self, posted: &AtomicU64, round: u64, spins: u32) -> u32 {
        let mut tries = 0u32;
        while posted.load(Acquire) < round {
            tries = tries.saturating_add(1);
            if tries < spins {
                std::hint::spin_loop();
            } else if tries < spins + YIELDS {
                std::thread::yield_now();
            } else {
                assert!(!self.abandoned.load(Relaxed), "another thread of the inner loop has panicked");
                std::thread::sleep(NAP);
            }
        }
        match tries {
            0 => spins,
            _ if tries < spins => MOST_SPINS,
            _ => (spins / 2).max(LEAST_SPINS),
        }
    }
}

/// One worker's end of the sum.
pub(super) struct Connection<'a> {
    all_reduce: &'a AllReduce,
    worker: usize,
    round: u64,
    spins: u32,
}

impl Connection<'_> {
    /// Replaces each number by its sum over the workers, who must all pass equally many.
    pub fn sum(&mut self, values: &mut [f64]) {
        if self.all_reduce.mailboxes.is_empty() {
            return;
        }
        for values in values.chunks_mut(CAPACITY) {
            self.round += 1;
            let turn = (self.round & 1) as usize;
            let own = &self.all_reduce.mailboxes[self.worker][turn][PADDING..];
            for (word, value) in own[1..].iter().zip(values.iter_mut()) {
                word.store(std::mem::take(value).to_bits(), Relaxed);
            }
            own[0].store(self.round, Release);
            for mailboxes in &self.all_reduce.mailboxes {
                let mailbox = &mailboxes[turn][PADDING..];
                self.spins = self.all_reduce.wait(&mailbox[0], self.round, self.spins);
                values.iter_mut().zip(&mailbox[1..]).for_each(|(sum, word)| *sum += f64::from_bits(word.load(Relaxed)));
            }
        }
    }
}

impl Drop for Connection<'_> {
    /// Spares the others from waiting for ever.
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.all_reduce.abandoned.store(true, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_member_gets_every_sum() {
        let all_reduce = AllReduce::new(3);
        let worker = |worker: usize| {
            let mut connection = all_reduce.connect(worker);
            for len in [1, 0, 7, 2 * CAPACITY + 5, 3] {
                let mut values: Vec<f64> = (0..len).map(|at| (at * (worker + 1)) as f64).collect();
                connection.sum(&mut values);
                assert!(values.iter().enumerate().all(|(at, &sum)| sum == 6.0 * at as f64));
            }
        };
        for _job in 0..3 {
            std::thread::scope(|scope| (0..3).for_each(|id| drop(scope.spawn(move || worker(id)))));
        }
    }

    #[test]
    fn a_panic_reaches_those_who_wait() {
        let all_reduce = AllReduce::new(2);
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| all_reduce.connect(0).sum(&mut [1.0]));
            let failing = scope.spawn(|| {
                let _connection = all_reduce.connect(1);
                std::panic::resume_unwind(Box::new(()))
            });
            assert!(failing.join().is_err() && waiting.join().is_err());
        });
    }
}
