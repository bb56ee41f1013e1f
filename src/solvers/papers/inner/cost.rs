//! What a step and a snapshot cost in seconds, and so how to lay a step out over the threads.
//!
//! The figures are fixed, never timed during a fit, so that a run repeats. Only their ratios matter.

use super::constants::{has_exact_spectrum, sample_size};
use crate::objective::Context;
use crate::solvers::method::{Layout, Split};

/// Nanoseconds that a step costs whatever its size, and that each row adds: its draw and its loss.
const STEP: f64 = 220.0;
const DRAW: f64 = 8.0;
const ROW: f64 = 20.0;
/// Nanoseconds for a barrier, and for each number that a worker reads at it.
const BARRIER: f64 = 500.0;
const EXCHANGED: f64 = 3.0;
/// Nanoseconds to read an entry and add it back: dense; sparse; and more if its weight is out of cache.
const DENSE_ENTRY: f64 = 0.3;
const SPARSE_ENTRY: f64 = 1.4;
const MISS: f64 = 3.0;
/// A step reads its rows twice. Beyond this many entries they leave the core's own cache in between, and each costs more.
const HELD_ENTRIES: f64 = 16_384.0;
const READ_AGAIN: f64 = 0.15;
/// What laziness adds to an entry, without and with the L1 penalty.
const LAZY_ENTRY: f64 = 0.4;
const CATCH_UP: f64 = 4.0;
/// Nanoseconds for a weight in an eager step, and in the work between two loops.
const EAGER_WEIGHT: f64 = 0.35;
const EPOCH_WEIGHT: f64 = 8.0;
/// The weights that a core's own cache holds, with what is kept beside them.
const CACHED_WEIGHTS: f64 = 32_768.0;
/// What an entry costs in a pass, which reads the rows in order, beside one in a step.
const IN_ORDER: f64 = 0.8;
/// The share of a sparse entry's cost that each further output adds. The rest is finding its column.
const FURTHER_OUTPUT: f64 = 0.25;
/// About how many products with the rows an estimate of L takes.
const LANCZOS_PRODUCTS: f64 = 25.0;
/// Several workers must promise to be this many times as fast as one. They each repeat the draws and they wait for one
/// another, so a smaller gain turns into a loss whenever two threads share a core.
const LEAST_SPEED_UP: f64 = 1.5;

/// The sizes that a cost depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    rows: f64,
    row_entries: f64,
    outputs: f64,
    weights: f64,
    is_dense: bool,
    is_sorted: bool,
    has_l1: bool,
    estimates_l: bool,
    /// The threads that can run at once. A barrier among more would wait for the scheduler.
    pub threads: usize,
    /// For a method that cannot be lazy, its work on each weight in a step, beside a plain step's.
    pub eager_work: Option<f64>,
    /// Whether workers can share the method's step.
    pub may_split: bool,
}

impl Costs {
    pub fn new(cx: &Context) -> Self {
        let (problem, x) = (&cx.problem, &cx.problem.x);

        Self {
            rows: x.rows() as f64,
            row_entries: x.nonzeros() as f64 / x.rows() as f64,
            outputs: problem.outputs as f64,
            weights: problem.point_len() as f64,
            is_dense: x.is_dense(),
            is_sorted: x.is_sorted(),
            has_l1: problem.penalty.usual_threshold() > 0.0,
            estimates_l: !has_exact_spectrum(problem),
            threads: cx.team.cores(),
            eager_work: None,
            may_split: true,
        }
    }

    /// The quickest layout for batches of this size, and the seconds of its step.
    pub fn best_layout(&self, batch: usize) -> (Layout, f64) {
        let kinds = [(Split::Columns, false), (Split::Columns, true), (Split::Rows, false)];
        let layouts = (1..=if self.may_split { self.threads } else { 1 })
            .flat_map(|workers| kinds.map(|(split, is_lazy)| Layout { workers, split, is_lazy }))
            .filter(|layout| !layout.is_lazy || (self.eager_work.is_none() && !self.is_dense))
            .filter(|layout| layout.workers == 1 || layout.split == Split::Rows || self.is_sorted);
        let serial = (Layout { workers: 1, split: Split::Columns, is_lazy: false }, f64::INFINITY);
        let timed = layouts.map(|layout| (layout, self.step_seconds(batch, layout)));
        let quicker = |best: (Layout, f64), other: (Layout, f64)| if other.1 < best.1 { other } else { best };
        let (alone, best) =
            (timed.clone().filter(|it| it.0.workers == 1).fold(serial, quicker), timed.fold(serial, quicker));
        if best.1 * LEAST_SPEED_UP <= alone.1 { best } else { alone }
    }

    fn step_seconds(&self, batch: usize, layout: Layout) -> f64 {
        let (batch, workers) = (batch as f64, layout.workers as f64);
        // The worker with the most rows has about a standard deviation more than its share.
        let most_rows = (batch / workers + (batch * (workers - 1.0)).sqrt() / workers).min(batch);
        let (rows, weights, entries, exchanged) = match layout.split {
            Split::Columns => (batch, self.weights / workers, batch * self.row_entries / workers, batch * self.outputs),
            Split::Rows => (most_rows, self.weights, most_rows * self.row_entries, self.weights),
        };
        let upkeep = match (layout.is_lazy, self.has_l1) {
            (true, false) => entries * LAZY_ENTRY * self.outputs,
            (true, true) => entries * CATCH_UP * self.outputs,
            (false, _) => weights * EAGER_WEIGHT * (self.eager_work.unwrap_or(1.0) + 2.0 * missed(weights)),
        };
        let meeting = if layout.workers > 1 { BARRIER + EXCHANGED * exchanged * workers } else { 0.0 };
        1e-9 * (STEP
            + batch * DRAW
            + rows * ROW * self.outputs.sqrt()
            + entries * self.entry(weights)
            + (entries - HELD_ENTRIES).max(0.0) * READ_AGAIN
            + upkeep
            + meeting)
    }

    /// The seconds of a snapshot, with the rest of what happens once an epoch.
    pub fn snapshot_seconds(&self) -> f64 {
        let pass = self.rows * (DRAW * self.outputs + IN_ORDER * self.row_entries * self.entry(self.weights));
        1e-9 * (pass + self.weights * EPOCH_WEIGHT) / self.threads as f64
    }

    /// The seconds of estimating L as well as batches of this size need it. A sample is worked on one thread.
    pub fn estimate_seconds(&self, batch: usize) -> f64 {
        let rows = sample_size(self.rows as usize, batch).map_or(self.rows / self.threads as f64, |count| count as f64);
        let one_output = Self { outputs: 1.0, ..*self };
        let product = rows * (DRAW + self.row_entries * one_output.entry(self.weights / self.outputs));
        if self.estimates_l { 1e-9 * LANCZOS_PRODUCTS * product } else { 0.0 }
    }

    fn entry(&self, weights: f64) -> f64 {
        match self.is_dense {
            true => DENSE_ENTRY * self.outputs,
            false => (SPARSE_ENTRY + MISS * missed(weights)) * (1.0 + FURTHER_OUTPUT * (self.outputs - 1.0)),
        }
    }
}

/// The share of these weights that is out of cache.
fn missed(weights: f64) -> f64 {
    (1.0 - CACHED_WEIGHTS / weights).max(0.0)
}
