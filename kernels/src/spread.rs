//! Threads that a caller lends.

use std::sync::Mutex;

use rayon::{ThreadBuilder, ThreadPoolBuilder};

/// Some threads, or none.
pub trait Spread {
    fn threads(&self) -> usize;
    /// Runs each of the jobs once, in any order and on any threads.
    fn spread(&self, jobs: &mut [&mut (dyn FnMut() + Send)]);
}

/// The calling thread alone.
pub struct Serial;

impl Spread for Serial {
    fn threads(&self) -> usize {
        1
    }

    fn spread(&self, jobs: &mut [&mut (dyn FnMut() + Send)]) {
        jobs.iter_mut().for_each(|job| job());
    }
}

/// The caller and a pool of rayon's that ends with the jobs: so many threads in all, or fewer if the system refuses.
pub(crate) struct Started(pub usize);

impl Spread for Started {
    fn threads(&self) -> usize {
        self.0.max(1)
    }

    fn spread(&self, jobs: &mut [&mut (dyn FnMut() + Send)]) {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let (others, left) =
            (if jobs.len() > 1 { jobs.len().min(cores()) - 1 } else { 0 }, Mutex::new(jobs.iter_mut()));
        let work = || std::iter::from_fn(|| left.lock().ok()?.next()).for_each(|job| job());
        if others > 0 {
            let _ = ThreadPoolBuilder::new().num_threads(others).build_scoped(ThreadBuilder::run, |pool| {
                pool.in_place_scope(|scope| (scope.spawn_broadcast(|_, _| work()), work()))
            });
        }
        work();
    }
}

/// The jobs' results, in order. Unchecked reads rest on every job having run, so that is not taken on trust.
pub(crate) fn run_all<T: Send>(threads: &dyn Spread, jobs: impl Iterator<Item = impl FnOnce() -> T + Send>) -> Vec<T> {
    let mut slots: Vec<_> = jobs.map(|job| (Some(job), None)).collect();
    let mut runs: Vec<_> =
        slots.iter_mut().map(|(job, result)| move || *result = job.take().map(|job| job())).collect();
    threads.spread(&mut runs.iter_mut().map(|run| run as &mut (dyn FnMut() + Send)).collect::<Vec<_>>());
    slots.into_iter().map(|(_, result)| result.expect("every job runs once")).collect()
}
