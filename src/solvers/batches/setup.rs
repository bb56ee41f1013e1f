//! Setting the engine up, and tuning it again when the penalty, the curvatures or its own progress call for that.

use svrg_kernels::{Real, Runs, Slots};

use super::rows::{PackedRows, Rules};
use super::sizing::{self, LEAST_SHARE};
use super::theory::Theory;
use super::weights::{Columns, Weights};
use super::{Batches, Progress};
use crate::objective::{Context, Need, Passes, Snapshot};
use crate::runtime::{free_memory, room_for_pages};
use crate::solvers::anchor::Anchor;
use crate::solvers::costs::Costs;
use crate::solvers::offer::Start;

/// 1/c, the hot weights' step as a share of Newton's: at a small batch, and what a batch of b̄ takes off that, as the cold
/// weights answer the same errors. With less, they lag so far that momentum rings.
const HOT_STEP: (f64, f64) = (0.72, 0.32);
/// The few rows at a kink answer a move of the hot weights all together, so each takes its own for this many.
const AT_KINKS: f64 = 4.0;
/// A column is common if a thread meets it this often in a batch, as its slot is then cheaper than its post.
const COMMON_COUNT: f64 = 0.2;
/// The least that a window holds, and the most for each thread.
const WINDOW_BYTES: (u128, u128) = (1 << 20, 64 << 20);
/// A thread's part of a batch has at least this many runs.
const LEAST_RUNS: usize = 4;
/// A run is read twice, and should have so few entries that it stays in the cache meanwhile.
const RUN_ENTRIES: f64 = 2048.0;

/// The windows in which the rows are packed, at so many bytes a value: one, if half the free memory holds them all.
pub(super) fn windows(cx: &Context, value_bytes: usize) -> usize {
    let bytes = (cx.problem.x.nonzeros() * (5 + value_bytes)) as u128;
    let room = free_memory(2 * bytes).min(if cx.problem.x.is_vast() { room_for_pages() } else { u128::MAX }) / 2;
    let window = (room / 2).clamp(WINDOW_BYTES.0, WINDOW_BYTES.1 * cx.team.threads() as u128);
    cx.largest([if room >= bytes { 1.0 } else { bytes.div_ceil(window) as f64 }])[0] as usize
}

impl<T: Real> Batches<T> {
    pub(super) fn new(cx: &Context, Start { point, costs, remembered, gears, batch: asked, .. }: Start) -> Self {
        let (problem, is_cold, cols) = (&cx.problem, cx.is_cold(&point), cx.problem.x.cols());
        let (theory, ranking, squares) = Theory::of(cx, &costs, &point, asked);
        let (mut here, mut passes, count) = (Snapshot::new(cx, point), Passes::new(cx), theory.hot.len());

        let (asked, first_batch) = (theory.rows_of(cx, asked), theory.batch(cx, &costs));
        let batch = asked.map_or(first_batch, |rows| rows as f64) / costs.processes as f64;
        let threads = cx.team.threads().min(sizing::threads(&costs, batch));
        let run = (batch as usize / (threads * LEAST_RUNS)).min((RUN_ENTRIES / costs.row_len) as usize);
        let run = (run / 8 * 8).clamp(LEAST_SHARE.min(batch.ceil() as usize), Runs::<T>::LONGEST);
        let least = COMMON_COUNT * ranking.entry(cx, &costs) * problem.totals.weight * threads as f64 / batch;
        let slots = ranking.squares.partition_point(|&square| square >= least).max(count);
        let rare_share = (1.0 - cx.isa.sum(&ranking.squares[..slots]) / ranking.total).max(0.0);
        let common = [&theory.hot[..], &[cols as u32], &ranking.columns[count..slots]].concat();
        let (rare_overlap, slots) = (ranking.overlap(cx, &costs, slots), Slots::new(cols, &common, &theory.leverages));
        let columns = Columns::new::<T>(cx, (common, count + 1), squares, threads);
        let weights = (0..problem.outputs).map(|_| Weights::new(cx, &columns, slots.width())).collect();
        let mut rows = PackedRows::new(cx, slots, rare_share, (threads, windows(cx, size_of::<T>()), run));

        let (mut given, origin) = (None, here.point[problem.weight_count()..].to_vec());
        let gears = if remembered.is_some() { &gears[..] } else { &[] };
        if let Some(remembered) = remembered {
            here.derivatives = remembered.duals;
            passes.image(cx, &here.derivatives, &mut here.loss_gradient);
            rows.write(cx, &here.derivatives);
        } else if !is_cold {
            here.evaluate(cx, &mut passes);
            given = Some(here.assess(cx, &mut passes, Need::Certain));
            rows.write(cx, &here.derivatives);
        }
        let rules = Rules { rate: 0.0, threshold: 0.0, couplings: [0.0; 3] };
        let (anchor, progress) = (Anchor::default(), Progress::default());
        let mut engine = Self {
            costs,
            passes,
            theory,
            columns,
            rows,
            weights,
            here,
            given,
            anchor,
            debt: Vec::new(),
            asked,
            first_batch,
            rare_overlap,
            batches: 0,
            exchanges: 1,
            rules,
            origin,
            loss_at_zero: None,
            objective: 0.0,
            has_diverged: false,
            progress,
            is_sound: true,
        };
        engine.size_batches(cx);
        let pull = engine.theory.ridge - problem.penalty.usual_ridge();
        match gears
            .split_first()
            .and_then(|(&sweeps, rest)| Some((sweeps, Anchor::unpack(rest, &engine.here.point, pull)?)))
        {
            Some((sweeps, anchor)) => {
                (engine.progress.sweeps, engine.anchor) = (sweeps as usize, anchor);
                engine.restart_hot(cx);
            }
            None => engine.restart(cx, !is_cold),
        }
        engine
    }

    /// Measures L again, for the sample's curvatures and the context's penalty.
    pub(super) fn retune(&mut self, cx: &Context) {
        self.theory.measure(cx);
        self.size_batches(cx);
    }

    /// Sets the batch by the theory and the alarms so far, and makes the metric for it. Where the batch cannot be that
    /// small, each row steps as if so many more were like it, which is safe (Takáč et al. 2013).
    pub(super) fn size_batches(&mut self, cx: &Context) {
        let (Costs { rows, processes, .. }, theory, weight) = (self.costs, &self.theory, cx.problem.totals.weight);
        let fear = self.progress.fear();
        let wanted = theory.batch(cx, &self.costs) / fear;
        let least = cx.largest([(self.rows.threads() * self.rows.run * processes) as f64])[0];
        let batch = self.asked.map_or(wanted.max(least), |rows| rows as f64);
        self.batches = ((rows / batch).round().max(1.0) as usize).next_multiple_of(self.rows.windows);
        let safe = if self.asked.is_some() { theory.free } else { theory.free.min(wanted * fear) };
        let timidity = (batch * fear / safe).clamp(1.0, batch.max(1.0));

        let (rate, threshold) = ((theory.ridge * weight).recip(), cx.problem.penalty.usual_threshold() / theory.ridge);
        // The alarms that a smaller batch has not answered.
        self.progress.unanswered = (batch / wanted).clamp(1.0, fear);
        let caution = ((HOT_STEP.0 - HOT_STEP.1 * (batch / theory.free).min(1.0)) * self.batches as f64).recip();
        // A row's own move of the hot weights, were their Hessian diagonal.
        let of_hot = self.progress.unanswered * if cx.problem.loss.has_kink() { AT_KINKS } else { 1.0 }
            / (caution * theory.curvature);
        let caution = caution * self.progress.unanswered.sqrt();
        let couplings = [timidity * rate, of_hot, if cx.problem.intercept { of_hot / weight } else { 0.0 }];
        self.rules = Rules { rate, threshold, couplings };
        let coupling =
            |at: usize| couplings[0] * theory.sizes[0][at] + couplings[1] * theory.sizes[1][at] + couplings[2];
        for (weights, curvatures) in self.weights.iter_mut().zip(&theory.sample.curvatures) {
            let mut factors = theory.sample.responses(cx, curvatures, coupling);
            factors.iter_mut().for_each(|factor| *factor *= caution * rate);
            // A direction that the sample has missed may be as stiff as one of its rows would have made it.
            let [total, count] = cx.summed([cx.isa.sum(&factors), factors.len() as f64]);
            let unseen = fear * theory.entry * total / count;
            self.is_sound &= weights.hot.invert(cx, &theory.of_hot.view(), &factors, (self.batches, threshold), unseen);
        }
        if processes > 1 {
            // Processes see each other's changes to the rare columns only so often, which acts as a batch that large.
            let free = rows * theory.ridge / (theory.curvature * self.rare_overlap);
            self.exchanges = ((fear * rows / free).ceil() as usize).clamp(2, self.batches.max(2));
        }
    }

    /// Goes on from the point and the image in `here`. Where the image does not suit a warm point, the weights are led
    /// from the one to the other in the course of the next sweep.
    pub(super) fn restart(&mut self, cx: &Context, is_warm: bool) {
        let problem = &cx.problem;
        let Snapshot { point, loss_gradient: image, .. } = &mut self.here;
        let has_anchor = self.theory.ridge > problem.penalty.usual_ridge();
        self.anchor = if has_anchor { Anchor::at(cx, point) } else { Anchor::default() };
        if is_warm {
            cx.add_scaled(1.0, &self.debt, &mut image[..self.debt.len()]);
            let suited = problem.penalty.optimal_image(point, image);
            self.debt = std::mem::replace(image, suited);
            cx.add_scaled(-1.0, image, &mut self.debt);
        }
        self.restart_hot(cx);
    }

    fn restart_hot(&mut self, cx: &Context) {
        let (k, steps) = (cx.problem.outputs, super::steps(cx, &self.theory, &self.anchor));
        for (output, weights) in self.weights.iter_mut().enumerate() {
            let places = self.columns.common[..self.columns.order].iter().map(|&col| col as usize * k + output);
            weights.hot.restart(places.map(|at| (self.here.point[at], steps.leaning(at))));
        }
    }
}
