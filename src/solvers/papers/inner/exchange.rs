//! Sums across the threads of an inner loop: one barrier each, and the same bits on every thread.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

/// The most numbers that one barrier carries.
const CAPACITY: usize = 4096;
/// Unused words at each end of a post, which keep it off its neighbours' cache lines.
const PADDING: usize = 16;

/// A wait spins, then yields, then sleeps. Yielding is quickest if the awaited thread shares this
/// core, but gives away a time slice if another process does. So a member spins for some tens of
/// microseconds while spinning pays, and ever less while it does not.
const LEAST_SPINS: u32 = 32;
const MOST_SPINS: u32 = 2048;
const YIELDS: u32 = 400;
const NAP: Duration = Duration::from_micros(50);

/// Each member has two posts, which it uses in turn: it can be only one round ahead of any other,
/// so it never overwrites a post that is still being read.
pub(super) struct Exchange {
    /// A post is the number of its round, then the bits of the values. Only its owner writes it.
    posts: Vec<[Vec<AtomicU64>; 2]>,
    abandoned: AtomicBool,
}

impl Exchange {
    pub fn new(members: usize) -> Self {
        let post = || (0..CAPACITY + 1 + 2 * PADDING).map(|_| AtomicU64::new(0)).collect();
        let members = if members > 1 { members } else { 0 };
        Self { posts: (0..members).map(|_| [post(), post()]).collect(), abandoned: AtomicBool::new(false) }
    }

    /// Joins for one job. No member may be in another job meanwhile.
    pub fn link(&self, member: usize) -> Link<'_> {
        let last_round = |post: &Vec<AtomicU64>| post[PADDING].load(Relaxed);
        let round = self.posts.get(member).map_or(0, |posts| last_round(&posts[0]).max(last_round(&posts[1])));
        Link { exchange: self, member, round, spins: MOST_SPINS }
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

/// One member's end of the exchange.
pub(super) struct Link<'a> {
    exchange: &'a Exchange,
    member: usize,
    round: u64,
    spins: u32,
}

impl Link<'_> {
    /// Replaces each number by its sum over the members, who must all pass equally many.
    pub fn sum(&mut self, values: &mut [f64]) {
        if self.exchange.posts.is_empty() {
            return;
        }
        for values in values.chunks_mut(CAPACITY) {
            self.round += 1;
            let turn = (self.round & 1) as usize;
            let own = &self.exchange.posts[self.member][turn][PADDING..];
            for (word, value) in own[1..].iter().zip(values.iter_mut()) {
                word.store(std::mem::take(value).to_bits(), Relaxed);
            }
            own[0].store(self.round, Release);
            for posts in &self.exchange.posts {
                let post = &posts[turn][PADDING..];
                self.spins = self.exchange.wait(&post[0], self.round, self.spins);
                values.iter_mut().zip(&post[1..]).for_each(|(sum, word)| *sum += f64::from_bits(word.load(Relaxed)));
            }
        }
    }
}

impl Drop for Link<'_> {
    /// Spares the others from waiting for ever.
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.exchange.abandoned.store(true, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_member_gets_every_sum() {
        let exchange = Exchange::new(3);
        let member = |member: usize| {
            let mut link = exchange.link(member);
            for len in [1, 0, 7, 2 * CAPACITY + 5, 3] {
                let mut values: Vec<f64> = (0..len).map(|at| (at * (member + 1)) as f64).collect();
                link.sum(&mut values);
                assert!(values.iter().enumerate().all(|(at, &sum)| sum == 6.0 * at as f64));
            }
        };
        for _job in 0..3 {
            std::thread::scope(|scope| (0..3).for_each(|id| drop(scope.spawn(move || member(id)))));
        }
    }

    #[test]
    fn a_panic_reaches_those_who_wait() {
        let exchange = Exchange::new(2);
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| exchange.link(0).sum(&mut [1.0]));
            let failing = scope.spawn(|| {
                let _link = exchange.link(1);
                std::panic::resume_unwind(Box::new(()))
            });
            assert!(failing.join().is_err() && waiting.join().is_err());
        });
    }
}
