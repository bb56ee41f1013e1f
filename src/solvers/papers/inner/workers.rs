//! The workers of an inner loop, and how they start together.

use std::thread::{self, ThreadId};

use crossbeam::utils::CachePadded;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::Panels;

use super::all_reduce::AllReduce;
use super::sampler::Sampler;
use super::worker::Worker;
use super::{BatchDistribution, COIN_STREAM, Layout, Portion, SAMPLE_STREAM, Split};
use crate::objective::Context;

/// What a worker keeps from one epoch to the next.
pub(super) struct WorkerState {
    pub portion: Portion,
    pub sampler: Sampler,
    pub coin: Pcg64Mcg,
}

/// Workers that each hold a `T`: a method's state for their portion. It is best filled in by a job, as
/// memory that a thread allocates for itself shares no cache line with another's.
pub(crate) struct Workers<'a, T> {
    distribution: BatchDistribution,
    panels: Panels<'a>,
    all_reduce: AllReduce,
    states: Vec<CachePadded<(WorkerState, T)>>,
}

impl<'a, T: Default + Send> Workers<'a, T> {
    pub fn new(cx: &Context<'a>, distribution: BatchDistribution, layout: Layout) -> Self {
        let (problem, k) = (&cx.problem, cx.problem.outputs);
        // Workers wait for one another, so each needs a thread of the pool to itself.
        let most = if layout.workers > 1 { layout.workers.min(cx.team.lanes()) } else { 1 };
        let panels = cx.panels(if layout.split == Split::Columns { most } else { 1 });
        let workers = if layout.split == Split::Columns { panels.count() } else { most };
        let new_state = |worker: usize| {
            let panel = worker % panels.count();
            let columns = panels.columns(panel);
            let intercepts = if problem.intercept && panel + 1 == panels.count() { k } else { 0 };
            let portion = Portion {
                span: columns.start * k..columns.end * k + intercepts,
                weights: columns.len() * k,
                outputs: k,
                penalty: problem.penalty.usual(),
                layout: Layout { workers, ..layout },
            };
            let keeps = if layout.split == Split::Rows { (worker, workers) } else { (0, 1) };
            let sampler = Sampler::new(cx.random(SAMPLE_STREAM), keeps);
            CachePadded::new((WorkerState { portion, sampler, coin: cx.random(COIN_STREAM) }, T::default()))
        };
        let states = (0..workers).map(new_state).collect();
        Self { distribution, panels, all_reduce: AllReduce::new(workers), states }
    }

    /// The first worker's state. Whatever is not a vector is the same on every worker.
    pub fn first(&self) -> &T {
        &self.states[0].1
    }

    /// Runs `job` on every worker at once, with the worker's portion of `point` to write, and counts the work.
    pub fn run(&mut self, cx: &Context, point: &mut [f64], job: &(dyn Fn(&mut Worker, &mut T, &mut [f64]) + Sync)) {
        let stop_check = StopCheck { should_stop: &|| cx.should_stop(), owner: thread::current().id() };
        let (problem, isa, rows_left) = (&cx.problem, cx.isa, cx.meter.gradients_left());
        let (distribution, panels, all_reduce) = (&self.distribution, &self.panels, &self.all_reduce);
        let mut rest = point;
        let mut parts = Vec::new();
        for (worker, state) in self.states.iter_mut().enumerate() {
            // Workers that split the rows all reach the same point, and the first of them writes it.
            let len = if worker < panels.count() { state.0.portion.span.len() } else { 0 };
            parts.push((&mut **state, rest.split_off_mut(..len).unwrap_or_default(), [0; 2]));
        }
        let work =
            |index: usize, ((state, rule), out, counts): &mut (&mut (WorkerState, T), &mut [f64], [usize; 2])| {
                let mut unused = vec![0.0; state.portion.span.len() - out.len()];
                let (x, connection) = (panels.panel(index % panels.count()), all_reduce.connect(index));
                let mut worker = Worker::new(
                    problem,
                    isa,
                    x,
                    distribution,
                    state,
                    connection,
                    (index == 0).then_some(&stop_check),
                    rows_left,
                );
                job(&mut worker, rule, if unused.is_empty() { out } else { &mut unused });
                *counts = worker.counts;
            };
        cx.team.each(&mut parts, work);
        let [rows, paper_rows] = parts[0].2;
        cx.meter.count(rows, paper_rows);
    }
}

/// Lets the first worker, which runs on the calling thread, ask whether to stop.
pub(super) struct StopCheck<'a> {
    should_stop: &'a dyn Fn() -> bool,
    owner: ThreadId,
}

// SAFETY: the function is called only on the thread that made it, as `should_stop` checks.
unsafe impl Sync for StopCheck<'_> {}

impl StopCheck<'_> {
    pub fn should_stop(&self) -> bool {
        thread::current().id() == self.owner && (self.should_stop)()
    }
}
