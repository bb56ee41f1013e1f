//! One thread's view of an inner loop: the batch, what is known of its rows, and the other lanes.

use std::ops::Range;
use std::time::{Duration, Instant};

use rand::Rng;
use svrg_kernels::{Isa, Matrix, prefetch};

use super::crew::{Seat, Watch};
use super::exchange::Link;
use super::lazy::Touched;
use super::{Layout, Scheme, Split};
use crate::objective::Problem;
use crate::objective::Regulariser;

/// About how often the lanes agree on whether to go on.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The part of a point that a lane holds.
#[derive(Clone, Debug)]
pub(crate) struct Share {
    /// Its place in the point: weights, and then the intercepts if this lane has them.
    pub span: Range<usize>,
    /// How many of those numbers are weights.
    pub weights: usize,
    pub outputs: usize,
    pub penalty: Regulariser,
    pub layout: Layout,
}

/// A snapshot w, as a lane sees it.
pub(crate) struct Anchor<'r> {
    /// The lane's span of w, and of the mean loss's gradient there.
    pub point: &'r [f64],
    pub gradient: &'r [f64],
    /// Of all rows.
    pub margins: &'r [f64],
    pub derivatives: &'r [f64],
}

/// The batch's numbers, K a row.
#[derive(Default)]
pub(crate) struct Numbers {
    pub(super) margins: Vec<f64>,
    pub(super) targets: Vec<f64>,
    /// The loss's derivatives at the margins.
    pub derivatives: Vec<f64>,
    /// What the rows are multiplied by in the gradient estimate, and in a change of the drift.
    pub(super) factors: Vec<f64>,
    pub(super) to_drift: Vec<f64>,
}

/// Every lane must make the same calls, as some of them wait for the others.
pub(crate) struct Lane<'l> {
    pub(super) problem: &'l Problem<'l>,
    pub isa: Isa,
    x: Matrix<'l>,
    scheme: &'l Scheme,
    seat: &'l mut Seat,
    link: Link<'l>,
    watch: Option<&'l Watch<'l>>,
    pub batch: Numbers,
    /// The size of the batch over all lanes.
    size: usize,
    /// Rows evaluated, and the same as the papers count.
    pub(super) counts: [usize; 2],
    rows_left: f64,
    /// The steps to the next poll, the steps between the last two, and the time of the last.
    poll: (usize, usize, Instant),
    is_cut: bool,
    partial: Vec<f64>,
}

impl<'l> Lane<'l> {
    #[allow(clippy::too_many_arguments)]
    pub(super) fn new(
        problem: &'l Problem<'l>,
        isa: Isa,
        x: Matrix<'l>,
        scheme: &'l Scheme,
        seat: &'l mut Seat,
        link: Link<'l>,
        watch: Option<&'l Watch<'l>>,
        rows_left: f64,
    ) -> Self {
        let (batch, partial, poll) = (Numbers::default(), Vec::new(), (1, 1, Instant::now()));
        Self {
            problem,
            isa,
            x,
            scheme,
            seat,
            link,
            watch,
            batch,
            size: 0,
            counts: [0; 2],
            rows_left,
            poll,
            is_cut: false,
            partial,
        }
    }

    pub fn share(&self) -> &Share {
        &self.seat.share
    }

    /// A number from [0, 1), the same on every lane.
    pub fn uniform(&mut self) -> f64 {
        self.seat.coin.random()
    }

    /// Moves on to the next batch. False if the budget is spent, the caller wants to stop or the
    /// margins have blown up.
    #[inline]
    pub fn draw(&mut self) -> bool {
        if self.poll.0 == 0 && !self.is_cut {
            self.take_poll();
        }
        self.is_cut |= self.counts[0] as f64 >= self.rows_left;
        if self.is_cut {
            return false;
        }
        self.poll.0 -= 1;
        self.size = self.seat.sampler.advance(self.scheme);
        let (sampler, targets) = (&self.seat.sampler, self.problem.targets);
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
    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// The first lane also sets the time of the next poll, which changes no result.
    #[cold]
    fn take_poll(&mut self) {
        let (_, steps, last) = self.poll;
        let mut votes = [f64::from(u8::from(!self.isa.sum(&self.batch.margins).is_finite())), 0.0];
        if let Some(watch) = self.watch {
            votes[0] += f64::from(u8::from(watch.should_stop()));
            votes[1] = if last.elapsed() < POLL_INTERVAL { 2 * steps } else { steps.div_ceil(2) } as f64;
        }
        self.link.sum(&mut votes);
        self.is_cut = votes[0] > 0.0;
        self.poll = (votes[1] as usize, votes[1] as usize, Instant::now());
    }

    /// Completes sums to which each lane has added its columns.
    #[inline]
    pub fn sum_over_columns(&mut self, values: &mut [f64]) {
        if self.seat.share.layout.split == Split::Columns {
            self.link.sum(values);
        }
    }

    pub fn summed_over_columns<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        self.sum_over_columns(&mut values);
        values
    }

    /// Completes sums to which each lane has added its rows.
    pub(super) fn summed_over_rows<const N: usize>(&mut self, mut values: [f64; N]) -> [f64; N] {
        if self.seat.share.layout.split == Split::Rows {
            self.link.sum(&mut values);
        }
        values
    }

    #[inline]
    pub(super) fn touched(&self) -> Touched<'_> {
        Touched { isa: self.isa, x: &self.x, rows: self.seat.sampler.rows() }
    }

    /// Each row's weight in an unbiased estimate of the mean loss.
    pub(super) fn row_weights(&self) -> impl Iterator<Item = f64> {
        let sampler = &self.seat.sampler;
        sampler.ids().iter().zip(sampler.boosts()).map(|(&row, boost)| self.problem.share(row as usize) * boost)
    }

    /// The batch's products with a dense vector, which holds the share but for its lazy weights.
    /// Those have written their part of `out` already, if there are any.
    #[inline]
    pub(super) fn dots(&self, dense: &[f64], out: &mut [f64]) {
        let (Share { weights, outputs: k, layout, .. }, mut intercepts) = (&self.seat.share, dense);
        if !layout.is_lazy {
            self.isa.dots(&self.x, self.seat.sampler.rows(), dense, *k, out);
            intercepts = &dense[*weights..];
        }
        match intercepts {
            [] => {}
            [intercept] => out.iter_mut().for_each(|out| *out += intercept),
            _ => out.chunks_exact_mut(*k).for_each(|out| self.isa.add_scaled(1.0, intercepts, out)),
        }
    }

    /// Adds the batch's part of a table of all rows, on one lane only, to what the lanes will add up.
    pub(super) fn add_once(&self, factor: f64, table: &[f64], out: &mut [f64]) {
        if self.watch.is_some() {
            let k = self.problem.outputs;
            let slots = self.seat.sampler.ids().iter().flat_map(|&row| &table[row as usize * k..][..k]);
            out.iter_mut().zip(slots).for_each(|(out, term)| *out += factor * term);
        }
    }

    /// Adds the batch's scaled rows to such a dense vector.
    #[inline]
    pub(super) fn add_rows(&mut self, factors: &[f64], dense: &mut [f64]) {
        if self.seat.share.layout.split == Split::Columns {
            return self.add_own_rows(factors, dense);
        }
        let mut partial = std::mem::take(&mut self.partial);
        partial.clear();
        partial.resize(dense.len(), 0.0);
        self.add_own_rows(factors, &mut partial);
        self.link.sum(&mut partial);
        self.isa.add_scaled(1.0, &partial, dense);
        self.partial = partial;
    }

    #[inline]
    fn add_own_rows(&self, factors: &[f64], mut dense: &mut [f64]) {
        let Share { weights, outputs, layout, .. } = self.seat.share;
        if !layout.is_lazy {
            self.isa.axpys(&self.x, self.seat.sampler.rows(), factors, outputs, dense);
            dense = &mut dense[weights..];
        }
        match dense {
            [] => {}
            [intercept] => *intercept += factors.iter().sum::<f64>(),
            _ => self.problem.add_to_intercepts(self.isa, factors, dense),
        }
    }

    /// Has `own_part` write this lane's part of the margins, and finds their derivatives.
    #[inline]
    pub(super) fn evaluate(&mut self, own_part: impl FnOnce(&Self, &mut [f64])) {
        let mut margins = std::mem::take(&mut self.batch.margins);
        own_part(self, &mut margins);
        self.sum_over_columns(&mut margins);
        self.problem.loss.derivatives(self.isa, &margins, &self.batch.targets, &mut self.batch.derivatives);
        self.batch.margins = margins;
        self.counts = self.counts.map(|count| count + self.size);
    }

    /// Calls `each` with every slot of the batch, that slot among all rows', the row's sᵢ/S and its boost.
    #[inline(always)]
    fn for_each_slot(&mut self, mut each: impl FnMut(&mut Numbers, usize, usize, f64, f64)) {
        let (sampler, k) = (&self.seat.sampler, self.problem.outputs);
        for (position, (&row, &boost)) in sampler.ids().iter().zip(sampler.boosts()).enumerate() {
            let (row, share) = (row as usize, self.problem.share(row as usize));
            if k == 1 {
                each(&mut self.batch, position, row, share, boost);
            } else {
                (0..k).for_each(|output| each(&mut self.batch, position * k + output, row * k + output, share, boost));
            }
        }
    }

    #[inline]
    fn prefetch_slots(&self, table: &[f64]) {
        let rows = (0..self.batch.targets.len()).map_while(|position| self.seat.sampler.upcoming(position));
        rows.for_each(|row| prefetch(table.as_ptr().wrapping_add(row * self.problem.outputs)));
    }

    /// Aims the next step along ∇f_S(x).
    pub fn aim(&mut self) {
        self.for_each_slot(|batch, at, _, share, boost| batch.factors[at] = share * boost * batch.derivatives[at]);
    }

    /// Aims the next step along ∇f_S(x) − ∇f_S(w), given every row's derivatives at w.
    #[inline]
    pub fn aim_against(&mut self, snapshot: &[f64]) {
        self.prefetch_slots(snapshot);
        self.for_each_slot(|batch, at, slot, share, boost| {
            batch.factors[at] = share * boost * (batch.derivatives[at] - snapshot[slot]);
        });
        self.counts[1] += self.size;
    }

    /// Enters the batch's derivatives in a table of every row's, and has the drift follow the
    /// table's mean. Aims the next step along what that new mean lacks of an unbiased estimate.
    #[inline]
    pub fn enter_in(&mut self, table: &mut [f64]) {
        self.prefetch_slots(table);
        self.batch.to_drift.resize(self.batch.factors.len(), 0.0);
        self.for_each_slot(|batch, at, slot, share, boost| {
            let change = share * (batch.derivatives[at] - std::mem::replace(&mut table[slot], batch.derivatives[at]));
            (batch.to_drift[at], batch.factors[at]) = (change, (boost - 1.0) * change);
        });
    }

    /// Has the drift change by ∇f_S(x) − ∇f_S(x′), given the batch's derivatives at x′.
    pub fn follow_from(&mut self, earlier: &[f64]) {
        self.batch.to_drift.resize(self.batch.factors.len(), 0.0);
        self.for_each_slot(|batch, at, _, share, boost| {
            batch.to_drift[at] = share * boost * (batch.derivatives[at] - earlier[at]);
        });
    }
}
