//! Dual coordinate ascent on up to 16 separate outputs at once, such as labels or classes against the rest.
//!
//! Each output has the problem and the step of [the single method](super). Their weights for a column lie side
//! by side in one cache line, so reading a row once serves them all. One thread takes the rows strictly in
//! turn, which is always safe; the other threads have bundles of their own.

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{BUNDLE, Bundle, Rows, prefetch};

use super::{fits_single, intercept_feature, mean_norm};
use crate::design::reshuffle;
use crate::error::Result;
use crate::objective::{Assessment, Context, Need, Passes, Snapshot, certify};
use crate::solvers::costs::{Costs, PER_MARGIN};
use crate::solvers::method::Method;
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// Rows that moved are swept by themselves while they are under this share of all, for this many full sweeps' work.
const MOST_MOVING: f64 = 0.6;
const EXTRA_SWEEPS: f64 = 1.5;
/// The pace is judged after this many epochs.
const LEAST_EPOCHS: usize = 5;
/// How far ahead a row's own numbers are fetched.
const AHEAD: usize = 4;

/// How one output is getting on.
#[derive(Clone, Copy)]
struct Pace {
    /// About the dual objective, and what the last two full sweeps added to it.
    total: f64,
    last: f64,
    before: f64,
    /// The gap, as a multiple of the gain that the next sweep should bring.
    multiple: f64,
}

impl Pace {
    fn rate(self) -> f64 {
        (self.last / self.before).min(0.99)
    }

    fn error(self) -> f64 {
        if self.last == 0.0 { 0.0 } else { self.multiple * self.last * self.rate() / self.total }
    }
}

/// A row's numbers for each output. Lanes past the last output hold θ = 0 for the target 1, and never move.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes {
    duals: [f64; BUNDLE],
    targets: [f64; BUNDLE],
}

pub(crate) struct Bundles<'a> {
    costs: Costs,
    passes: Passes,
    norms: &'a [f64],
    bias: f64,
    weights: Vec<Bundle>,
    intercepts: Vec<f64>,
    /// The centres of the intercepts' penalty.
    centres: Vec<f64>,
    rows: Vec<Lanes>,
    /// It is filled by an assessment, with θ in place of the derivatives.
    here: Snapshot,
    order: Vec<u32>,
    random: Pcg64Mcg,
    paces: Vec<Pace>,
    open: Vec<bool>,
    /// Whether `here` holds an image of θ that is more exact than the weights.
    is_refreshable: bool,
    /// What one output would cost by itself, and the work of the last epoch.
    alone: f64,
    epoch_cost: f64,
    epochs: usize,
}

impl<'a> Bundles<'a> {
    /// Whether it can reach the target, given a mean row's ‖x‖².
    pub fn applies(cx: &Context, mean_norm: f64) -> bool {
        cx.problem.penalty.plain_ridge().is_some() && cx.processes() == 1 && fits_single(cx, mean_norm)
    }

    /// The work of a step on one row.
    pub fn row_cost(costs: &Costs) -> f64 {
        /// A bundle's dot and axpy for one entry: in the cache, and where the weights have outgrown it.
        const PER_ENTRY: (f64, f64) = (4.0, 12.0);
        const CACHED_COLS: usize = 8192;
        costs.row_len * if costs.cols > CACHED_COLS { PER_ENTRY.1 } else { PER_ENTRY.0 }
            + 100.0
            + 0.5 * PER_MARGIN * BUNDLE as f64
    }

    /// The dual variables start at 0, and `start` stands only until the first sweep.
    pub fn new(cx: &Context<'a>, costs: Costs, start: Vec<f64>, alone: f64) -> Self {
        let (problem, passes, norms) = (&cx.problem, Passes::new(cx), cx.problem.design.square_norms(cx.workers()));
        let centres = start[problem.weight_count()..].to_vec();
        let lanes = |targets: &[f64]| {
            let mut lanes = Lanes { duals: [0.0; BUNDLE], targets: [1.0; BUNDLE] };
            lanes.targets[..targets.len()].copy_from_slice(targets);
            lanes
        };
        Self {
            costs,
            bias: intercept_feature(cx, mean_norm(cx, &passes, norms)),
            passes,
            norms,
            weights: vec![Bundle::default(); problem.x.cols()],
            intercepts: centres.clone(),
            centres,
            rows: problem.targets.chunks_exact(problem.outputs).map(lanes).collect(),
            here: Snapshot::new(cx, start),
            order: (0..problem.x.rows()).filter(|&row| problem.share(row) > 0.0).map(|row| row as u32).collect(),
            random: cx.random(2),
            paces: vec![
                Pace { total: 0.0, last: f64::INFINITY, before: f64::INFINITY, multiple: 1.0 };
                problem.outputs
            ],
            open: vec![true; problem.outputs],
            is_refreshable: false,
            alone,
            epoch_cost: 0.0,
            epochs: 0,
        }
    }

    /// Recentres the intercepts, and steps once on each row of `order`. Returns about twice each output's
    /// gain, and the rows that moved.
    fn sweep(&mut self, cx: &Context, order: &[u32]) -> ([f64; BUNDLE], Vec<u32>) {
        let (problem, isa, k, x) = (&cx.problem, cx.isa, cx.problem.outputs, &cx.problem.x);
        for (intercept, centre) in self.intercepts.iter_mut().zip(&mut self.centres) {
            (*intercept, *centre) = (2.0 * *intercept - *centre, *intercept);
        }
        let (rate, bias, mut moved) = (problem.penalty.usual_ridge().recip(), self.bias, Vec::new());
        let [mut intercepts, mut gains, mut is_open, mut margins, mut bends] = [[0.0; BUNDLE]; 5];
        intercepts[..k].copy_from_slice(&self.intercepts);
        is_open.iter_mut().zip(&self.open).for_each(|(is_open, &open)| *is_open = f64::from(u8::from(open)));
        isa.run(
            #[inline(always)]
            || {
                for (position, &row) in order.iter().enumerate() {
                    if let Some(&next) = order.get(position + AHEAD) {
                        let Lanes { duals, targets } = &self.rows[next as usize];
                        [&duals[0], &duals[8], &targets[0], &targets[8], &self.norms[next as usize]]
                            .into_iter()
                            .for_each(|number| prefetch(number));
                    }
                    if position % 4096 == 4095 && cx.should_stop() {
                        break;
                    }
                    let (row, dots) = (
                        row as usize,
                        isa.bundle_dot(x, Rows::list(order).part(position..position + 1), &self.weights),
                    );
                    let (share, Lanes { duals, targets }) = (problem.share(row), &mut self.rows[row]);
                    let (coupling, mut new, mut changes) =
                        (rate * share * (self.norms[row] + bias), *duals, [0.0; BUNDLE]);
                    for lane in 0..BUNDLE {
                        margins[lane] = f64::from(dots.0[lane]) + intercepts[lane];
                    }
                    problem.loss.dual_steps(isa, &margins, targets, &[coupling; BUNDLE], &mut new);
                    for lane in 0..BUNDLE {
                        new[lane] = if is_open[lane] > 0.0 { new[lane] } else { duals[lane] };
                        changes[lane] = new[lane] - duals[lane];
                    }
                    if !changes.iter().fold(false, |any, &change| any | (change != 0.0)) {
                        continue;
                    }
                    problem.loss.curvatures(isa, &margins, targets, &new, &mut bends);
                    let mut factors = Bundle::default();
                    for lane in 0..BUNDLE {
                        let (size, pull) = (changes[lane].abs(), -rate * share * changes[lane]);
                        let softness = size / if bends[lane] > size { bends[lane] } else { size + f64::MIN_POSITIVE };
                        gains[lane] +=
                            share * size * (coupling * size + if bends[lane] > 0.0 { softness } else { 0.0 });
                        intercepts[lane] += bias * pull;
                        // Products with a factor near the least normal number would be subnormal, and very slow.
                        factors.0[lane] = (if pull.abs() < 1e-30 { 0.0 } else { pull }) as f32;
                    }
                    *duals = new;
                    isa.bundle_axpy(x, row, factors, &mut self.weights);
                    moved.push(row as u32);
                }
            },
        );
        self.intercepts.copy_from_slice(&intercepts[..k]);
        cx.meter.count(order.len(), order.len());
        (gains, moved)
    }

    fn publish(&mut self, cx: &Context) {
        let (k, (weights, intercepts)) = (cx.problem.outputs, self.here.point.split_at_mut(cx.problem.weight_count()));
        for (out, bundle) in weights.chunks_exact_mut(k).zip(&self.weights) {
            out.iter_mut().zip(bundle.0).for_each(|(out, w)| *out = w.into());
        }
        intercepts.copy_from_slice(&self.intercepts);
    }

    /// Whether the open outputs would finish sooner one by one.
    fn is_outpaced(&self, cx: &Context) -> bool {
        let mut to_go: Vec<_> =
            self.open_paces().map(|pace| ((cx.target / pace.error()).ln() / pace.rate().ln()).max(0.0)).collect();
        to_go.sort_by(f64::total_cmp);
        // Going on pays if, for some number of epochs, the outputs that they finish are worth more than they cost.
        let pays =
            (1..).zip(&to_go).any(|(finished, epochs)| epochs * self.epoch_cost <= f64::from(finished) * self.alone);
        self.epochs >= LEAST_EPOCHS && !pays
            || self.epochs as f64 * self.epoch_cost > 2.0 * self.paces.len() as f64 * self.alone
    }

    fn open_paces(&self) -> impl Iterator<Item = Pace> {
        self.paces.iter().zip(&self.open).filter(|(_, is_open)| **is_open).map(|(pace, _)| *pace)
    }
}

impl<'a> Solver<'a> for Bundles<'a> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        self.assess_each(cx, need, &[true]).swap_remove(0)
    }

    /// One pass serves all outputs, so it waits until nearly all should pass.
    fn assess_each(&mut self, cx: &Context<'a>, need: Need, open: &[bool]) -> Vec<Option<Assessment>> {
        self.open = open.to_vec();
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let is_warm = self.epochs == 0 && self.here.point[..problem.weight_count()].iter().any(|&w| w != 0.0);
        let is_due = self.epochs > 0 && self.open_paces().all(|pace| pace.error() <= cx.target);
        if need == Need::Worthwhile && !is_warm && !is_due {
            return vec![None; k];
        }
        if self.epochs == 0 {
            self.here.evaluate(cx, &mut self.passes);
        } else {
            self.publish(cx);
            let lanes = &self.rows;
            let rule = |rows: std::ops::Range<usize>, _: &[f64], out: &mut [f64]| {
                out.chunks_exact_mut(k)
                    .zip(&lanes[rows])
                    .for_each(|(out, lanes)| out.copy_from_slice(&lanes.duals[..k]));
                0.0
            };
            let here = &mut self.here;
            self.passes.fused(
                cx,
                &here.point,
                &rule,
                (&mut here.margins, &mut here.derivatives),
                &mut here.loss_gradient,
            );
            self.is_refreshable = true;
        }
        let (outputs, targets) = (self.here.by_output(k), Snapshot::columns(problem.targets, k));
        let assess = |(output, (mut own, targets)): (usize, (Snapshot, Vec<f64>))| {
            let alone = Context { problem: problem.alone(&targets), ..*cx };
            let mut passes = Some(Passes::new(&alone)).filter(|_| open[output])?;
            own.objective = passes.objective(&alone, &own.point, &own.margins) + 0.0 * isa.sum(&own.loss_gradient);

            // What balancing reads of the rows is one output's share of a pass.
            let found = cx
                .meter
                .charging(self.costs.row / k as f64, || certify(&alone, &mut passes, own.primal(), own.dual(), need));
            let pace = &mut self.paces[output];
            if let Some(gap) = found.gap.or(found.estimate).filter(|_| self.epochs > 0 && pace.error() > 0.0) {
                pace.multiple = (pace.multiple * 1.5 * gap / found.objective / pace.error()).clamp(0.1, 1e6);
            }
            Some(found)
        };
        outputs.into_iter().zip(targets).enumerate().map(assess).collect()
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        if std::mem::take(&mut self.is_refreshable) {
            let (images, rate) =
                (self.here.loss_gradient.chunks_exact(cx.problem.outputs), -cx.problem.penalty.usual_ridge().recip());
            for (bundle, image) in self.weights.iter_mut().zip(images) {
                bundle.0.iter_mut().zip(image).for_each(|(w, v)| *w = (rate * v) as f32);
            }
        }
        let mut order = std::mem::take(&mut self.order);
        if self.epochs == 0 {
            order.shuffle(&mut self.random)
        } else {
            reshuffle(&mut order, &mut self.random)
        }
        let ((gains, mut moved), rows) = (self.sweep(cx, &order), order.len() as f64);
        let mut steps = 0.0;
        while (moved.len() as f64) < MOST_MOVING * rows
            && steps < EXTRA_SWEEPS * rows
            && !moved.is_empty()
            && !cx.should_stop()
        {
            reshuffle(&mut moved, &mut self.random);
            steps += (moved.len() as f64).max(rows / 64.0);
            self.sweep(cx, &moved);
        }
        for (pace, gain) in self.paces.iter_mut().zip(gains) {
            *pace = Pace { total: pace.total + 0.5 * gain, before: pace.last.min(f64::MAX), last: 0.5 * gain, ..*pace };
            pace.before = if self.epochs == 0 { pace.last } else { pace.before };
        }
        (self.order, self.epochs, self.epoch_cost) =
            (order, self.epochs + 1, (rows + steps) * Self::row_cost(&self.costs));
        let is_sound = gains.iter().all(|gain| gain.is_finite());
        Ok(if is_sound && !self.is_outpaced(cx) { Advance::Moved } else { Advance::Stalled })
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        Description::of_engine(Method::Sdca, 1)
    }
}

impl<'a> Engine<'a> for Bundles<'a> {
    fn error_estimate(&self) -> f64 {
        self.open_paces().map(Pace::error).fold(0.0, f64::max)
    }
}
