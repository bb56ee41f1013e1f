//! Work on pieces in parallel, with the results taken in order and memory for one piece a thread.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, PoisonError};

use crate::error::{Error, Result};
use crate::runtime::{all_cores, heed, spread_jobs};

/// Fetching and taking are serial, so more threads than this only wait.
const MOST_THREADS: usize = 16;

/// The threads to use when the caller asked for `asked`, where 0 stands for all cores.
pub(super) fn thread_count(asked: usize) -> usize {
    if asked == 0 { all_cores() } else { asked }.min(MOST_THREADS)
}

struct Feed<F> {
    fetch: F,
    issued: u64,
    ended: bool,
}

struct Drain<F> {
    take: F,
    turn: u64,
    error: Option<Error>,
}

/// Calls the function when dropped, as a panic does too.
struct OnExit<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnExit<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// Each thread fetches a piece into its own `I`, works it into its own `O`, and waits for its turn
/// to have that taken. `fetch` returns false at the end. The error is the first in the pieces' order.
pub(super) fn in_order<I: Default, O: Default>(
    threads: usize,
    fetch: impl FnMut(&mut I) -> Result<bool> + Send,
    work: impl Fn(&mut I, &mut O) -> Result<()> + Sync,
    take: impl FnMut(&mut O) -> Result<()> + Send,
) -> Result<()> {
    let feed = Mutex::new(Feed { fetch, issued: 0, ended: false });
    let drain = Mutex::new(Drain { take, turn: 0, error: None });
    let (stopped, turn_passed) = (AtomicBool::new(false), Condvar::new());
    let step = |input: &mut I, output: &mut O| -> Option<()> {
        let (ticket, fetched) = {
            let mut feed = feed.lock().ok().filter(|feed| !feed.ended && !stopped.load(Relaxed))?;
            let fetched = heed().and_then(|()| (feed.fetch)(input));
            feed.ended = !matches!(fetched, Ok(true));
            feed.issued += 1;
            (feed.issued - 1, fetched)
        };
        if matches!(fetched, Ok(false)) {
            return None;
        }
        let worked = fetched.and_then(|_| work(input, output));
        let waiting = |drain: &mut Drain<_>| drain.turn != ticket && !stopped.load(Relaxed);
        let mut drain = turn_passed.wait_while(drain.lock().ok()?, waiting).ok().filter(|_| !stopped.load(Relaxed))?;
        if let Err(error) = worked.and_then(|()| (drain.take)(output)) {
            drain.error = Some(error);
            stopped.store(true, Relaxed);
        }
        drain.turn += 1;
        turn_passed.notify_all();
        Some(())
    };
    let run = |(), _: &dyn Fn(())| {
        // A thread that panics never takes its turn, so it must release those that wait for it.
        let _release = OnExit(|| {
            if std::thread::panicking() {
                let _held = drain.lock();
                stopped.store(true, Relaxed);
                turn_passed.notify_all();
            }
        });
        let (mut input, mut output) = (I::default(), O::default());
        while step(&mut input, &mut output).is_some() {}
    };
    // A small input ends within two steps, before any thread is started.
    let goes_on = {
        let (mut input, mut output) = (I::default(), O::default());
        (0..2).all(|_| step(&mut input, &mut output).is_some())
    };
    if goes_on {
        // A job waits only for pieces that running jobs have fetched, so any number of them may run.
        let threads = thread_count(threads);
        spread_jobs(threads, vec![(); threads], &run, &mut std::ops::ControlFlow::Continue);
    }
    drain.into_inner().unwrap_or_else(PoisonError::into_inner).error.map_or(Ok(()), Err)
}

/// Makes numbered pieces in parallel, and has them taken in order.
pub fn each_piece<O: Default>(
    mut pieces: std::ops::Range<usize>,
    threads: usize,
    make: impl Fn(usize, &mut O) -> Result<()> + Sync,
    take: impl FnMut(&mut O) -> Result<()> + Send,
) -> Result<()> {
    let fetch = |piece: &mut usize| Ok(pieces.next().map(|next| *piece = next).is_some());
    in_order(threads, fetch, |piece, output| make(*piece, output), take)
}

/// The results of jobs that may differ much in size, in the items' order.
pub(super) fn map_jobs<I: Send, R: Send>(threads: usize, items: Vec<I>, job: impl Fn(I) -> R + Sync) -> Vec<R> {
    let mut results = Vec::from_iter(items.iter().map(|_| None));
    let work = |(at, item): (usize, I), send: &dyn Fn((usize, R))| send((at, job(item)));
    let mut receive = |(at, result): (usize, R)| {
        results[at] = Some(result);
        std::ops::ControlFlow::Continue(())
    };
    spread_jobs(thread_count(threads), items.into_iter().enumerate().collect(), &work, &mut receive);
    results.into_iter().flatten().collect()
}
