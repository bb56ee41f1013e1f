//! One thread's view of an inner loop: the batch, what is known of its rows, and the other workers.

use std::ops::Range;
use std::time::{Duration, Instant};

use rand::Rng;
use svrg_kernels::{Isa, Matrix, prefetch};

use super::all_reduce::Connection;
use super::lazy::BatchRows;
use super::workers::{StopCheck, WorkerState};
use super::{BatchDistribution, Layout, Split};
use crate::objective::ElasticNet;
use crate::objective::Problem;

/// About how often the workers vote on whether to go on. A vote costs a barrier, and a longer wait delays Ctrl-C.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The stretch of steps between two votes on whether to go on.
struct Poll {
    steps: usize,
    steps_left: usize,
    began: Instant,
}

impl Poll {
    fn after(steps: usize) -> Self {
        Self { steps, steps_left: steps, began: Instant::now() }
    }
}

/// The part of a point that a worker holds.
#[derive(Clone, Debug)]
pub(crate) struct Portion {
    /// Its place in the point: weights, and then the intercepts if this worker has them.
    pub span: Range<usize>,
    /// How many of those numbers are weights.
    pub weights: usize,
    pub outputs: usize,
    pub penalty: ElasticNet,
    pub layout: Layout,
}

/// A snapshot w, as a worker sees it.
pub(crate) struct SnapshotView<'r> {
    /// The worker's portion of w, and of the mean loss's gradient there.
    pub point: &'r [f64],
    pub gradient: &'r [f64],
    /// Of all rows.
    pub margins: &'r [f64],
    pub derivatives: &'r [f64],
}

/// The batch's numbers, K a row.
#[derive(Default)]
pub(crate) struct BatchValues {
    pub(super) margins: Vec<f64>,
    pub(super) targets: Vec<f64>,
    /// The loss's derivatives at the margins.
    pub derivatives: Vec<f64>,
    /// What the rows are multiplied by in the gradient estimate, and in a change of the base gradient.
    pub(super) factors: Vec<f64>,
    pub(super) base_change: Vec<f64>,
}

/// Every worker must make the same calls, as some of them wait for the others.
pub(crate) struct Worker<'l> {
    pub(super) problem: &'l Problem<'l>,
    pub isa: Isa,
    x: Matrix<'l>,
    distribution: &'l BatchDistribution,
    state: &'l mut WorkerState,
    connection: Connection<'l>,
    stop_check: Option<&'l StopCheck<'l>>,
    pub batch: BatchValues,
    /// The size of the batch over all workers.
    size: usize,
    /// Rows evaluated, and the same as the papers count.
    pub(super) counts: [usize; 2],
    rows_left: f64,
    poll: Poll,
    is_stopped: bool,
    partial: Vec<f64>,
}

impl<'l> Worker<'l> {
    #[allow(clippy::too_many_arguments)]
    pub(super) fn new(
        problem: &'l Problem<'l>,
        isa: Isa,
        x: Matrix<'l>,
        distribution: &'l BatchDistribution,
        state: &'l mut WorkerState,
        connection: Connection<'l>,
        stop_check: Option<&'l StopCheck<'l>>,
        rows_left: f64,
    ) -> Self {
        let (batch, partial, poll) = (BatchValues::default(), Vec::new(), Poll::after(1));
        Self {
            problem,
            isa,
            x,
            distribution,
            state,
            connection,
            stop_check,
            batch,
            size: 0,
            counts: [0; 2],
            rows_left,
            poll,
            is_stopped: false,
            partial,
        }
    }

    pub fn portion(&self) -> &Portion {
        &self.state.portion
    }

    /// A number from [0, 1), the same on every worker.
    pub fn uniform(&mut self) -> f64 {
        self.state.coin.random()
    }

    /// Moves on to the next batch. False if the budget is spent, the caller wants to stop or the
    /// margins have blown up.
    #[inline]
    pub fn draw(&mut self) -> bool {
        if self.poll.steps_left == 0 && !self.is_stopped {
            self.take_poll();
        }
        self.is_stopped |= self.counts[0] as f64 >= self.rows_left;
        if self.is_stopped {
            return false;
        }
        self.poll.steps_left -= 1;
        self.size = self.state.sampler.advance(self.distribution);
        let (sampler, targets) = (&self.state.sampler, self.problem.targets);
        self.batch.targets.clear();
        self.batch.targets.extend(sampler.ids().iter().enumerate().map(|(position, &row)| {
            sampler.upcoming(position).inspect(|&row| prefetch(targets.as_ptr().wrapping_add(row)));
            targets[row as usize]
        }));
        let len = self.batch.targets.len() * self.problem.outputs;
        for numbers in [&mut self.batch.margins, &mut self.batch.derivatives, &mut self.batch.factors] {
            numbers.resize(len, 0.0);
        }
        true
    }

    /// Whether `draw` has refused.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    /// The first worker also sets the time of the next poll, which changes no result.
    #[cold]
    fn take_poll(&mut self) {
        let Poll { steps, began, .. } = self.poll;
        let mut votes = [f64::from(u8::from(!self.isa.sum(&self.batch.margins).is_finite())), 0.0];
        if let Some(stop_check) = self.stop_check {
            votes[0] += f64::from(u8::from(stop_check.should_stop()));
            votes[1] = if began.elapsed() < POLL_INTERVAL { 2 * steps } else { steps.div_ceil(2) } as f64;
        }
        self.connection.sum(&mut votes);
        self.is_stopped = votes[0] > 0.0;
        self.poll = Poll::after(votes[1] as usize);
    }

    /// Completes sums to which each worker has added its columns.
    #[inline]
    pub fn sum_over_columns(&mut self, values: &mut [f64]) {
        if self.state.portion.layout.split == Split::Columns {
            self.connection.sum(values);
        }
    }

    pub fn summed_over_columns<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        self.sum_over_columns(&mut values);
        values
    }

    /// Completes sums to which each worker has added its rows.
    pub(super) fn summed_over_rows<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        if self.state.portion.layout.split == Split::Rows {
            self.connection.sum(&mut values);
        }
        values
    }

    #[inline]
    pub(super) fn batch_rows(&self) -> BatchRows<'_> {
        BatchRows { isa: self.isa, x: &self.x, rows: self.state.sampler.rows() }
    }

    /// Each row's weight in an unbiased estimate of the mean loss.
    pub(super) fn row_weights(&self) -> impl Iterator<Item = f64> {
        let sampler = &self.state.sampler;
        sampler
            .ids()
            .iter()
            .zip(sampler.multipliers())
            .map(|(&row, multiplier)| self.problem.share(row as usize) * multiplier)
    }

    /// The batch's products with a dense vector, which holds the portion but for its lazy weights.
    /// Those have written their part of `out` already, if there are any.
    #[inline]
    pub(super) fn dots(&self, dense: &[f64], out: &mut [f64]) {
        let (Portion { weights, outputs: k, layout, .. }, mut intercepts) = (&self.state.portion, dense);
        if !layout.is_lazy {
            self.isa.dots(&self.x, self.state.sampler.rows(), dense, *k, out);
            intercepts = &dense[*weights..];
        }
        match intercepts {
            [] => {}
            [intercept] => out.iter_mut().for_each(|out| *out += intercept),
            _ => out.chunks_exact_mut(*k).for_each(|out| self.isa.add_scaled(1.0, intercepts, out)),
        }
    }

    /// Adds the batch's part of a table of all rows, on one worker only, to what the workers will add up.
    pub(super) fn add_once(&self, factor: f64, table: &[f64], out: &mut [f64]) {
        if self.stop_check.is_some() {
            let k = self.problem.outputs;
            let slots = self.state.sampler.ids().iter().flat_map(|&row| &table[row as usize * k..][..k]);
            out.iter_mut().zip(slots).for_each(|(out, term)| *out += factor * term);
        }
    }

    /// Adds the batch's scaled rows to such a dense vector.
    #[inline]
    pub(super) fn add_rows(&mut self, factors: &[f64], dense: &mut [f64]) {
        if self.state.portion.layout.split == Split::Columns {
            return self.add_own_rows(factors, dense);
        }
        let mut partial = std::mem::take(&mut self.partial);
        partial.clear();
        partial.resize(dense.len(), 0.0);
        self.add_own_rows(factors, &mut partial);
        self.connection.sum(&mut partial);
        self.isa.add_scaled(1.0, &partial, dense);
        self.partial = partial;
    }

    #[inline]
    fn add_own_rows(&self, factors: &[f64], mut dense: &mut [f64]) {
        let Portion { weights, outputs, layout, .. } = self.state.portion;
        if !layout.is_lazy {
            self.isa.axpys(&self.x, self.state.sampler.rows(), factors, outputs, dense);
            dense = &mut dense[weights..];
        }
        match dense {
            [] => {}
            [intercept] => *intercept += factors.iter().sum::<f64>(),
            _ => self.problem.add_to_intercepts(self.isa, factors, dense),
        }
    }

    /// Has `own_part` write this worker's part of the margins, and finds their derivatives.
    #[inline]
    pub(super) fn evaluate(&mut self, own_part: impl FnOnce(&Self, &mut [f64])) {
        let mut margins = std::mem::take(&mut self.batch.margins);
        own_part(self, &mut margins);
        self.sum_over_columns(&mut margins);
        if let Some(offsets) = self.problem.offsets {
            margins
                .iter_mut()
                .zip(self.state.sampler.ids())
                .for_each(|(margin, &row)| *margin += offsets[row as usize]);
        }
        self.problem.loss.derivatives(self.isa, &margins, &self.batch.targets, &mut self.batch.derivatives);
        self.batch.margins = margins;
        self.counts = self.counts.map(|count| count + self.size);
    }

    /// Calls `each` with every slot of the batch, that slot among all rows', the row's sᵢ/S and its multiplier.
    #[inline(always)]
    fn for_each_slot(&mut self, mut each: impl FnMut(&mut BatchValues, usize, usize, f64, f64)) {
        let (sampler, k) = (&self.state.sampler, self.problem.outputs);
        for (position, (&row, &multiplier)) in sampler.ids().iter().zip(sampler.multipliers()).enumerate() {
            let (row, share) = (row as usize, self.problem.share(row as usize));
            if k == 1 {
                each(&mut self.batch, position, row, share, multiplier);
            } else {
                (0..k).for_each(|output| {
                    each(&mut self.batch, position * k + output, row * k + output, share, multiplier)
                });
            }
        }
    }

    #[inline]
    fn prefetch_slots(&self, table: &[f64]) {
        let rows = (0..self.batch.targets.len()).map_while(|position| self.state.sampler.upcoming(position));
        rows.for_each(|row| prefetch(table.as_ptr().wrapping_add(row * self.problem.outputs)));
    }

    /// Has the next step go along ∇f_S(x).
    pub fn use_plain_gradient(&mut self) {
        self.for_each_slot(|batch, at, _, share, multiplier| {
            batch.factors[at] = share * multiplier * batch.derivatives[at]
        });
    }

    /// Has the next step go along ∇f_S(x) − ∇f_S(w), given every row's derivatives at w.
    #[inline]
    pub fn use_reduced_gradient(&mut self, snapshot: &[f64]) {
        self.prefetch_slots(snapshot);
        self.for_each_slot(|batch, at, slot, share, multiplier| {
            batch.factors[at] = share * multiplier * (batch.derivatives[at] - snapshot[slot]);
        });
        self.counts[1] += self.size;
    }

    /// Enters the batch's derivatives in a table of every row's, and has the base gradient follow the
    /// table's mean. Has the next step go along what that new mean lacks of an unbiased estimate.
    #[inline]
    pub fn update_table(&mut self, table: &mut [f64]) {
        self.prefetch_slots(table);
        self.batch.base_change.resize(self.batch.factors.len(), 0.0);
        self.for_each_slot(|batch, at, slot, share, multiplier| {
            let change = share * (batch.derivatives[at] - std::mem::replace(&mut table[slot], batch.derivatives[at]));
            (batch.base_change[at], batch.factors[at]) = (change, (multiplier - 1.0) * change);
        });
    }

    /// Has the base gradient change by ∇f_S(x) − ∇f_S(x′), given the batch's derivatives at x′.
    pub fn use_recursive_gradient(&mut self, earlier: &[f64]) {
        self.batch.base_change.resize(self.batch.factors.len(), 0.0);
        self.for_each_slot(|batch, at, _, share, multiplier| {
            batch.base_change[at] = share * multiplier * (batch.derivatives[at] - earlier[at]);
        });
    }
}
