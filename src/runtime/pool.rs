//! Worker threads that take one job at a time from the thread that owns them.
//!
//! A job is offered to each worker in a slot of its own. The owner does its own lane, then takes
//! back any offer that is still open, so a worker that has lost its core delays nobody. Waiting
//! spins briefly, then yields, then sleeps.

use std::cell::{Cell, UnsafeCell};
use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use svrg_kernels::SavedAffinity;

use super::memory::room_for_threads;
use super::topology::Core;

const IDLE: u8 = 0;
const OFFERED: u8 = 1;
const RUNNING: u8 = 2;
const DISMISSED: u8 = 3;

const SPINS: usize = 1000;
/// Longer than most serial stretches of an epoch, as waking a thread costs tens of microseconds.
const YIELDING: Duration = Duration::from_micros(1500);

type Job<'a> = &'a (dyn Fn(usize) + Sync);

struct Slot {
    state: AtomicU8,
    job: UnsafeCell<Option<Job<'static>>>,
    worker_sleeps: AtomicBool,
    owner_sleeps: AtomicBool,
    panicked: AtomicBool,
    panic: Mutex<Option<Box<dyn std::any::Any + Send>>>,
}

// SAFETY: the owner writes `job` only in the state IDLE and the worker reads it only in RUNNING,
// and the changes of state order the two.
unsafe impl Sync for Slot {}

/// It is neither `Send` nor `Sync`: only the thread that made it offers jobs.
pub(super) struct Pool {
    workers: Vec<(Arc<CachePadded<Slot>>, JoinHandle<()>)>,
    nodes: Vec<usize>,
    is_running: Cell<bool>,
    _affinity: Option<SavedAffinity>,
}

impl Pool {
    /// A pool of up to `lanes` threads, the caller included: fewer, if the system refuses some.
    /// They are pinned to `cores`, as far as those go.
    pub fn new(lanes: usize, cores: &[Core]) -> Self {
        let start = |lane: usize| {
            let slot = Arc::new(CachePadded::new(Slot {
                state: AtomicU8::new(IDLE),
                job: UnsafeCell::new(None),
                worker_sleeps: AtomicBool::new(false),
                owner_sleeps: AtomicBool::new(false),
                panicked: AtomicBool::new(false),
                panic: Mutex::new(None),
            }));
            let (theirs, owner, core) = (slot.clone(), thread::current(), cores.get(lane).map(|core| core.id));
            let worker = thread::Builder::new().name(format!("svrg-{lane}")).spawn(move || {
                core.map(core_affinity::set_for_current);
                work(&theirs, lane, &owner);
            });
            Some((slot, worker.ok()?))
        };
        let workers: Vec<_> = (1..=room_for_threads(lanes - 1)).map_while(start).collect();
        let affinity = cores.first().map(|&core| {
            let saved = SavedAffinity::of_this_thread();
            core_affinity::set_for_current(core.id);
            saved
        });
        let pinned = cores.get(..=workers.len()).unwrap_or_default();
        let used: BTreeSet<_> = pinned.iter().map(|core| core.node).collect();
        let nodes = pinned.iter().map(|core| used.range(..core.node).count()).collect();
        Self { workers, nodes, is_running: Cell::new(false), _affinity: affinity }
    }

    /// Each lane's memory node, counted from 0 among those in use. Empty unless all lanes are pinned.
    pub fn nodes(&self) -> &[usize] {
        &self.nodes
    }

    pub fn lanes(&self) -> usize {
        self.workers.len() + 1
    }

    /// Calls `own` on this thread and `job` once with each of `1..lanes`, and returns when all calls have.
    /// `own` must not use this pool.
    pub fn run(&self, lanes: usize, own: impl FnOnce(), job: Job) {
        assert!(!self.is_running.replace(true), "the pool takes one job at a time");
        let workers = &self.workers[..lanes - 1];
        // SAFETY: the reference outlives its use, as this function does not return or unwind before
        // every slot is IDLE again.
        let lent = unsafe { std::mem::transmute::<Job, Job<'static>>(job) };
        for (slot, worker) in workers {
            // SAFETY: the slot is IDLE. The pool is not `Sync`, and no other call of `run` is under way.
            unsafe { *slot.job.get() = Some(lent) };
            announce(slot, OFFERED, &slot.worker_sleeps, worker.thread());
        }
        let mut outcome = catch_unwind(AssertUnwindSafe(own));
        for (lane, (slot, _)) in (1..).zip(workers) {
            let is_open = slot.state.load(Ordering::Relaxed) == OFFERED;
            if is_open && slot.state.compare_exchange(OFFERED, IDLE, Ordering::SeqCst, Ordering::SeqCst).is_ok() {
                outcome = outcome.and(catch_unwind(AssertUnwindSafe(|| job(lane))));
            }
        }
        for (slot, _) in workers {
            wait(&slot.owner_sleeps, || slot.state.load(Ordering::SeqCst) == IDLE);
            if slot.panicked.load(Ordering::Relaxed) {
                let panic = slot.panic.lock().ok().and_then(|mut panic| panic.take());
                outcome = outcome.and(panic.map_or(Ok(()), Err));
            }
        }
        self.is_running.set(false);
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for (slot, worker) in &self.workers {
            announce(slot, DISMISSED, &slot.worker_sleeps, worker.thread());
        }
        // A worker catches its jobs' panics, so joining cannot fail.
        self.workers.drain(..).for_each(|(_, worker)| drop(worker.join()));
    }
}

fn work(slot: &Slot, lane: usize, owner: &Thread) {
    loop {
        wait(&slot.worker_sleeps, || slot.state.load(Ordering::SeqCst) != IDLE);
        match slot.state.compare_exchange(OFFERED, RUNNING, Ordering::SeqCst, Ordering::SeqCst) {
            Ok(_) => {
                // SAFETY: the slot is RUNNING.
                let job = unsafe { *slot.job.get() };
                if let Err(panic) = catch_unwind(AssertUnwindSafe(|| job.map(|job| job(lane)))) {
                    slot.panic.lock().into_iter().zip([panic]).for_each(|(mut kept, panic)| *kept = Some(panic));
                    slot.panicked.store(true, Ordering::Relaxed);
                }
                announce(slot, IDLE, &slot.owner_sleeps, owner);
            }
            Err(DISMISSED) => return,
            Err(_) => {}
        }
    }
}

/// All accesses here and in `wait` are sequentially consistent, so either the sleeper sees the new
/// state or the announcer sees that it sleeps.
fn announce(slot: &Slot, state: u8, sleeps: &AtomicBool, sleeper: &Thread) {
    slot.state.store(state, Ordering::SeqCst);
    if sleeps.load(Ordering::SeqCst) {
        sleeper.unpark();
    }
}

fn wait(sleeps: &AtomicBool, is_over: impl Fn() -> bool) {
    for _ in 0..SPINS {
        if is_over() {
            return;
        }
        std::hint::spin_loop();
    }
    let began = Instant::now();
    while began.elapsed() < YIELDING {
        if is_over() {
            return;
        }
        thread::yield_now();
    }
    sleeps.store(true, Ordering::SeqCst);
    while !is_over() {
        thread::park();
    }
    sleeps.store(false, Ordering::SeqCst);
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use super::*;

    #[test]
    fn every_lane_runs_once_with_more_threads_than_cores() {
        let pool = Pool::new(16, &[]);
        let counts: Vec<_> = (0..16).map(|_| AtomicUsize::new(0)).collect();
        for round in 0..300 {
            if round % 100 == 0 {
                thread::sleep(3 * YIELDING);
            }
            let job = |lane: usize| assert_eq!(counts[lane].fetch_add(1, Ordering::Relaxed), round);
            pool.run(16, || job(0), &job);
            assert!(counts.iter().all(|count| count.load(Ordering::Relaxed) == round + 1));
        }
    }

    #[test]
    fn a_workers_panic_reaches_the_owner() {
        let (pool, has_begun) = (Pool::new(2, &[]), AtomicBool::new(false));
        let job = |lane: usize| match lane {
            0 => wait_until(&has_begun),
            _ => {
                has_begun.store(true, Ordering::SeqCst);
                panic!("in a worker")
            }
        };
        assert!(catch_unwind(AssertUnwindSafe(|| pool.run(2, || job(0), &job))).is_err());
        pool.run(2, || {}, &|_| {});
    }

    #[test]
    fn pinning_is_undone() {
        let before = core_affinity::get_core_ids();
        let pool = Pool::new(2, &crate::runtime::topology::cores_in_order());
        if cfg!(target_os = "linux") {
            assert_eq!(core_affinity::get_core_ids().map(|cores| cores.len()), Some(1));
        }
        drop(pool);
        assert_eq!(core_affinity::get_core_ids(), before);
    }

    fn wait_until(flag: &AtomicBool) {
        while !flag.load(Ordering::SeqCst) {
            thread::yield_now();
        }
    }
}
