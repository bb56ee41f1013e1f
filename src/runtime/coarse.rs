//! Jobs that never wait for one another's sums, on rayon: folds, blocks of outputs, reading and scoring.
//!
//! Each call has a pool of its own, whose threads end with it. So a fork is safe afterwards, and no global pool runs
//! beside a fit's [`Team`]. The calling thread only passes on messages and asks whether to stop.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam::channel::{self, RecvTimeoutError};
use rayon::{ThreadBuilder, ThreadPoolBuilder};

use super::memory::room_for_threads;
use super::watch::POLL_INTERVAL;
use super::{Meter, Team, Watch, Workers, all_cores, chain, is_interrupted};

type Receive<'r, M> = &'r mut dyn FnMut(M) -> ControlFlow<()>;
type Work<'w, I, M> = &'w (dyn Fn(I, &dyn Fn(M)) + Sync);

/// Begins `work` on each item in order, on up to `threads` threads, and gives the messages that it sends to `receive`
/// on this thread. Once that breaks, or this thread is interrupted, every job is. All jobs still run.
pub(crate) fn spread_jobs<I: Send, M: Send>(threads: usize, items: Vec<I>, work: Work<I, M>, receive: Receive<M>) {
    let (stop, receive, mut items) = (AtomicBool::new(false), RefCell::new(receive), items.into_iter());
    let deliver = |message: M| _ = stop.fetch_or(receive.borrow_mut()(message).is_break(), SeqCst);
    let run = |item: I, send: &dyn Fn(M)| {
        let _stop_others = OnPanic(&stop);
        Watch::stopping(Some(&|| stop.load(SeqCst))).during(|| work(item, send));
    };
    let threads = threads.min(items.len());
    let threads = if threads > 1 { room_for_threads(threads.min(all_cores())) } else { 1 };
    if threads > 1 {
        let pool = ThreadPoolBuilder::new().num_threads(threads).thread_name(|at| format!("svrg-job-{at}"));
        // If the system refuses a thread, the items are left to this one.
        let _ = pool.build_scoped(ThreadBuilder::run, |pool| {
            pool.in_place_scope_fifo(|scope| {
                let (_stop_others, (sender, messages)) = (OnPanic(&stop), channel::unbounded());
                for (item, sender) in items.by_ref().zip(std::iter::repeat(sender)) {
                    scope.spawn_fifo(move |_| run(item, &|message| drop(sender.send(message))));
                }
                loop {
                    stop.fetch_or(is_interrupted(), SeqCst);
                    match messages.recv_timeout(POLL_INTERVAL) {
                        Err(RecvTimeoutError::Disconnected) => break,
                        message => message.into_iter().for_each(&deliver),
                    }
                }
            })
        });
    }
    items.for_each(|item| run(item, &deliver));
}

struct OnPanic<'f>(&'f AtomicBool);

impl Drop for OnPanic<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), SeqCst);
    }
}

/// What one of several independent fits is given.
pub(crate) struct Job<'j, M> {
    pub index: usize,
    pub team: &'j Team,
    pub meter: &'j Meter,
    /// Hands a message to the calling thread.
    pub send: &'j dyn Fn(M),
}

/// Runs `jobs` fits as [`spread_jobs`] does, at most `most_at_once` at a time. Threads go to the jobs first, and to the
/// work inside them second. A job's thread count follows from the counts of jobs and threads alone, so its result does
/// not depend on which thread takes it.
pub(crate) fn side_by_side<M: Send>(
    (team, meter): (&Team, &Meter),
    (jobs, most_at_once): (usize, usize),
    work: &(dyn Fn(Job<M>) + Sync),
    receive: Receive<M>,
) {
    let (at_once, deadline) = (team.threads().min(most_at_once).min(jobs).max(1), meter.deadline());
    let run = |index, team: &Team, send: &dyn Fn(M)| work(Job { index, team, meter: &Meter::until(deadline), send });
    let (has_broken, receive) = (AtomicBool::new(false), RefCell::new(receive));
    let deliver = |message: M| {
        has_broken.fetch_or(receive.borrow_mut()(message).is_break(), SeqCst);
        if has_broken.load(SeqCst) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    // Jobs that do not fill a last round get a round of their own, with more threads each.
    for round in [0..jobs / at_once * at_once, jobs / at_once * at_once..jobs] {
        Watch::stopping(Some(&|| has_broken.load(SeqCst))).during(|| match round.len().min(at_once) {
            0 | 1 => round.for_each(|index| run(index, team, &|message| _ = deliver(message))),
            at_once if chain::is_counted() => {
                let team = Team::new(team.threads() / at_once, false);
                chain::count_fork(round.len(), at_once, &|at| {
                    run(round.start + at, &team, &|message| _ = deliver(message))
                });
            }
            at_once => {
                let division = team.divide(at_once);
                let job = |index, send: &dyn Fn(M)| run(index, &division.team(rayon::current_thread_index()), send);
                spread_jobs(at_once, round.collect(), &job, &mut |message| deliver(message));
            }
        });
    }
}

/// Runs work that has no checkpoints on a thread of its own. A stop leaves it behind, to end by itself.
pub(crate) fn abandonable<T: Send + 'static>(workers: Workers, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, result) = channel::bounded(1);
    std::thread::Builder::new().spawn(move || drop(sender.send(work()))).ok()?;
    loop {
        match result.recv_timeout(POLL_INTERVAL) {
            Err(RecvTimeoutError::Timeout) => workers.checkpoint(),
            found => return found.ok(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_job_runs_once_and_the_last_few_get_more_threads() {
        let (mut seen, caller) = (Vec::new(), std::thread::current().id());
        let mut receive = |message| {
            assert_eq!(std::thread::current().id(), caller);
            seen.push(message);
            ControlFlow::Continue(())
        };
        let work = |job: Job<(usize, usize)>| (job.send)((job.index, job.team.threads()));
        side_by_side((&Team::new(8, false), &Meter::new(None)), (6, 4), &work, &mut receive);
        seen.sort_unstable();
        assert_eq!(seen, [(0, 2), (1, 2), (2, 2), (3, 2), (4, 4), (5, 4)]);
    }

    #[test]
    fn a_break_or_an_interrupt_reaches_every_job() {
        let work = |job: Job<()>| {
            (job.send)(());
            while !is_interrupted() {
                std::thread::yield_now();
            }
        };
        for (flow, interrupts) in [(ControlFlow::Break(()), false), (ControlFlow::Continue(()), true)] {
            let mut count = 0;
            Watch::stopping(Some(&|| interrupts)).during(|| {
                side_by_side((&Team::new(2, false), &Meter::new(None)), (5, 2), &work, &mut |()| (count += 1, flow).1)
            });
            assert_eq!(count, 5);
        }
    }

    #[test]
    fn a_halt_in_a_job_reaches_the_caller() {
        let work = |len: usize, _: &dyn Fn(())| drop(crate::runtime::zeros::<u8>(len));
        let run = || spread_jobs(2, vec![1, 1 << 60, 1], &work, &mut ControlFlow::Continue);
        assert_eq!(crate::runtime::within_memory(run), Err(1 << 60));
    }
}
