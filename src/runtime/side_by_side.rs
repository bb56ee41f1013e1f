//! Independent fits, such as folds or blocks of labels, each on a share of the threads.
//!
//! They need no barriers, so threads go to the jobs first and to the work inside them second. A job's
//! thread count follows from the counts of jobs and threads alone, so its result does not depend on
//! which thread takes it.

use std::cell::RefCell;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use crossbeam::channel::{self, Sender};

use super::{Meter, Team, chain};

/// How often the calling thread, once it has no job, asks whether to stop.
const POLL: Duration = Duration::from_millis(40);

/// What a job is given.
pub(crate) struct Job<'j, T> {
    pub index: usize,
    pub team: &'j Team,
    pub meter: &'j Meter<'j>,
    /// Hands a message to the calling thread.
    pub send: &'j dyn Fn(T),
}

type Work<'w, T> = &'w (dyn Fn(Job<T>) + Sync);
type Receive<'r, T> = &'r mut dyn FnMut(T) -> ControlFlow<()>;

/// Runs `jobs` jobs, at most `most_at_once` at a time, and gives their messages to `receive` on this
/// thread. Once that breaks, or `meter` is interrupted, every job's meter is. All jobs still run.
pub(crate) fn side_by_side<T: Send>(
    (team, meter): (&Team, &Meter),
    (jobs, most_at_once): (usize, usize),
    work: Work<T>,
    receive: Receive<T>,
) {
    // Jobs that do not fill a last round of all workers get a round of their own, with more threads each.
    let workers = team.threads().min(most_at_once).min(jobs).max(1);
    let stop = AtomicBool::new(false);
    for round in [0..jobs / workers * workers, jobs / workers * workers..jobs] {
        if !round.is_empty() {
            run_round((team, meter), round.len().min(workers), round, &stop, work, receive);
        }
    }
}

fn run_round<T: Send>(
    (team, meter): (&Team, &Meter),
    workers: usize,
    jobs: Range<usize>,
    stop: &AtomicBool,
    work: Work<T>,
    receive: Receive<T>,
) {
    let (next, deadline, receive) = (AtomicUsize::new(jobs.start), meter.deadline(), RefCell::new(receive));
    let take_jobs = |team: &Team, interrupt: &dyn Fn() -> bool, send: &dyn Fn(T)| {
        for index in std::iter::repeat_with(|| next.fetch_add(1, SeqCst)).take_while(|&index| index < jobs.end) {
            work(Job { index, team, meter: &Meter::until(deadline, interrupt), send });
        }
    };
    let deliver = |message: T| {
        if receive.borrow_mut()(message).is_break() {
            stop.store(true, SeqCst);
        }
    };
    let is_stopped = || stop.fetch_or(meter.is_interrupted(), SeqCst) || stop.load(SeqCst);
    if workers == 1 {
        return take_jobs(team, &is_stopped, &deliver);
    } else if chain::is_counted() {
        let (team, meter) = (&Team::new(team.threads() / workers, false), || Meter::until(deadline, &is_stopped));
        let job = |at: usize| work(Job { index: jobs.start + at, team, meter: &meter(), send: &deliver });
        return chain::count_fork(jobs.len(), workers, &job);
    }

    // `None` only wakes the calling thread, to see that a worker is done.
    let (sender, messages) = channel::unbounded::<Option<T>>();
    let (lanes, busy) = (workers.min(team.lanes()), AtomicUsize::new(0));
    let (threads, cores) = (team.threads() / workers, team.lanes() / lanes);
    let drain = || messages.try_iter().flatten().for_each(&deliver);
    let own = || {
        let _stop_others = OnPanic(stop);
        take_jobs(&Team::on_cores(threads, cores), &|| (drain(), is_stopped()).1, &|message| {
            (drain(), deliver(message)).1
        });
        while busy.load(SeqCst) > 0 {
            messages.recv_timeout(POLL).into_iter().flatten().for_each(&deliver);
            is_stopped();
        }
    };
    team.beside(lanes, own, &|_| {
        let _busy = Busy::new(&busy, &sender);
        take_jobs(&Team::on_cores(threads, cores), &|| stop.load(SeqCst), &|message| drop(sender.send(Some(message))));
    });
    drain();
}

/// Counts a worker for as long as it may hold a job, however it ends.
struct Busy<'b, T>(&'b AtomicUsize, &'b Sender<Option<T>>);

impl<'b, T> Busy<'b, T> {
    fn new(count: &'b AtomicUsize, sender: &'b Sender<Option<T>>) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count, sender)
    }
}

impl<T> Drop for Busy<'_, T> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
        drop(self.1.send(None));
    }
}

struct OnPanic<'f>(&'f AtomicBool);

impl Drop for OnPanic<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), SeqCst);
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
        side_by_side((&Team::new(8, false), &Meter::new(None, None)), (6, 4), &work, &mut receive);
        seen.sort_unstable();
        assert_eq!(seen, [(0, 2), (1, 2), (2, 2), (3, 2), (4, 4), (5, 4)]);
    }

    #[test]
    fn a_break_interrupts_every_job() {
        let work = |job: Job<()>| {
            (job.send)(());
            while !job.meter.is_interrupted() {
                std::thread::yield_now();
            }
        };
        let mut count = 0;
        let mut receive = |()| {
            count += 1;
            ControlFlow::Break(())
        };
        side_by_side((&Team::new(2, false), &Meter::new(None, None)), (5, 2), &work, &mut receive);
        assert_eq!(count, 5);
    }
}
