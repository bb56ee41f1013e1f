//! Dual ascent in batches of thousands of rows, which many threads and processes can share.
//!
//! Rows that see the same weights overshoot along the directions that they have in common, and on sparse data those lie
//! in a few *hot* columns. So the [hot] weights and the intercept move in Newton's metric, and the batch is [sized](sizing)
//! by the other columns alone.
//!
//! A batch has three phases. Each thread steps on its [rows], sums the changes of the common columns by itself, and posts
//! those of the rare ones to their owners. Then the changes are added up, and then the common [weights] move. No two
//! threads write one number, so the bits repeat.

mod hot;
pub(super) mod offer;
mod rows;
mod sample;
mod setup;
mod sizing;
mod theory;
mod weights;

use svrg_kernels::{Real, soft_threshold};

use self::rows::{PackedRows, Rules};
pub(crate) use self::sizing::Ranking;
use self::theory::Theory;
use self::weights::{Columns, Steps, Weights};
use crate::error::Result;
use crate::objective::{
    Assessment, Context, Need, Passes, Snapshot, at_best_scale, certify, gap_rows, null_point, sampled_gap,
};
use crate::runtime::{even_parts, split, zeros};
use crate::solvers::anchor::Anchor;
use crate::solvers::costs::Costs;
use crate::solvers::glance::Glance;
use crate::solvers::method::Method;
use crate::solvers::solver::{Advance, Description, Engine, Sizing, Solver};

/// The parts of a sweep in which a warm start's debt is paid.
const INSTALMENTS: usize = 4;
/// A certificate costs several sweeps, so it waits until the estimate is this far within the target.
const MARGIN: f64 = 1.2;
/// It is an alarm if the steps have not shrunk by this factor in so many sweeps: plain ones, under momentum, and at kinks.
const SHRUNK: f64 = 0.93;
const PATIENCE: [usize; 3] = [2, 6, 40];
/// Steps this many times the least so far have diverged, if the gap is also above the second figure.
const DIVERGED: f64 = 1e4;
const FAR: f64 = 0.1;
/// Where θ is bounded they cannot grow, but the objective then passes this many times the loss of no weights.
const SOARED: f64 = 100.0;
/// After so many alarms the sample is taken to have missed the rows that matter, and after the second number it gives up.
const AILING_ALARMS: i32 = 3;
const MOST_ALARMS: i32 = 10;
/// The constants are measured again if the mean curvature has changed by this factor.
const OUTDATED: f64 = 3.0;

/// How the fit is getting on.
struct Progress {
    sweeps: usize,
    /// The relative gap that a sample last suggested, and by how much the true one exceeded that when last known.
    estimate: f64,
    optimism: f64,
    /// A running mean of the rows' sampled gap over Σ s·Δθ². A sample misses the few rows that hold most of it.
    gap_per_moved: Option<f64>,
    /// The least Σ s·Δθ² of a sweep since the last change, and the sweeps since then.
    least_moved: f64,
    idle: usize,
    alarms: i32,
    /// The factor by which they would have shrunk the batch further, had that been possible.
    unanswered: f64,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            sweeps: 0,
            estimate: f64::INFINITY,
            optimism: 1.0,
            least_moved: f64::INFINITY,
            idle: 0,
            gap_per_moved: None,
            alarms: 0,
            unanswered: 1.0,
        }
    }
}

impl Progress {
    /// How many times smaller than the theory's the batch is.
    fn fear(&self) -> f64 {
        2f64.powi(self.alarms)
    }
}

struct Batches<T> {
    costs: Costs,
    passes: Passes,
    theory: Theory,
    columns: Columns,
    rows: PackedRows<T>,
    weights: Vec<Weights<T>>,
    /// The point and the image of θ, as of the last sweep. The rest is filled by an assessment.
    here: Snapshot,
    /// A warm start's own assessment, which stands until the first sweep.
    given: Option<Assessment>,
    anchor: Anchor,
    /// The part of the image that the weights have not been shown yet.
    debt: Vec<f64>,
    /// The rows of a batch, if the user has set them.
    asked: Option<usize>,
    /// The batch for which the rows were packed.
    first_batch: f64,
    /// About L/h along the rare columns.
    rare_overlap: f64,
    /// In a sweep: the batches, and the processes' exchanges of the rare columns.
    batches: usize,
    exchanges: usize,
    rules: Rules,
    /// The intercepts at the start.
    origin: Vec<f64>,
    /// The loss at margins of 0, and the objective after the last sweep, as samples show them.
    loss_at_zero: Option<f64>,
    objective: f64,
    /// After a divergence the sample's curvatures are not trusted again, and the loss's bound is taken for them.
    has_diverged: bool,
    progress: Progress,
    is_sound: bool,
}

/// What the engine would find at a cold start, if the problem is one for it.
pub(crate) fn sizing_of(cx: &Context) -> Option<Sizing> {
    let (penalty, cx) = (cx.problem.penalty, &Some(cx).filter(|cx| !cx.problem.x.is_dense())?.by_rows());
    (penalty.uniform().is_some() && !penalty.is_none() && !cx.problem.is_separable()).then(|| {
        let costs = Costs::new(cx);
        let theory = Theory::of(cx, &costs, &null_point(cx), None).0;
        theory.sizing(&costs, theory.batch(cx, &costs).round() as usize)
    })
}

fn steps<'s>(cx: &Context, theory: &Theory, anchor: &'s Anchor) -> Steps<'s> {
    let (penalty, ridge) = (cx.problem.penalty, theory.ridge);
    Steps {
        ridge,
        threshold: penalty.usual_threshold() / ridge,
        lean: 1.0 - penalty.usual_ridge() / ridge,
        anchor: &anchor.place,
    }
}

impl<T: Real> Batches<T> {
    fn sweep(&mut self, cx: &Context) {
        let each = self.batches / self.rows.windows;
        let debt = std::mem::take(&mut self.debt);
        let stretches = self.exchanges.max(if debt.is_empty() { 1 } else { INSTALMENTS });
        for stretch in even_parts(self.batches, stretches) {
            cx.add_scaled(1.0 / stretches as f64, &debt, &mut self.here.loss_gradient[..debt.len()]);
            for (output, weights) in self.weights.iter_mut().enumerate() {
                weights.load(
                    cx,
                    (&self.columns, output),
                    steps(cx, &self.theory, &self.anchor),
                    &self.here.loss_gradient,
                );
            }
            for batch in stretch.take_while(|_| !cx.should_stop()) {
                if batch % each == 0 {
                    self.rows.open(cx, batch / each);
                }
                let place = (batch / each, batch % each, each);
                let rows = self.rows.step(cx, place, (&self.columns, &self.weights), self.rules);
                cx.meter.count(rows, rows);
                for (output, weights) in self.weights.iter_mut().enumerate() {
                    weights.take(cx, &self.columns, &self.rows.outboxes(output), self.rules.threshold);
                }
            }
            self.store(cx);
        }
    }

    /// Brings `here` up to date with the weights, and with the other processes'.
    fn store(&mut self, cx: &Context) {
        let (k, weights, steps) = (cx.problem.outputs, &self.weights, steps(cx, &self.theory, &self.anchor));
        let (Snapshot { point, loss_gradient: image, .. }, shares) =
            (&mut self.here, cx.team.shares(cx.problem.x.cols()));
        // The point holds the gains for a moment.
        let each = |point: &mut [f64], image: &mut [f64], finds: bool, adds: bool| {
            let own = split(point, &shares, k).into_iter().zip(split(image, &shares, k));
            cx.team.map(own.zip(&shares), |((point, image), cols)| {
                for (output, weights) in weights.iter().enumerate() {
                    for (col, local) in cols.clone().zip((output..).step_by(k)) {
                        let at = col * k + output;
                        point[local] = if finds { weights.gain((col, at), steps, image[local]) } else { point[local] };
                        if adds {
                            image[local] += point[local];
                            point[local] = soft_threshold(steps.ideal(at, image[local]), steps.threshold);
                        }
                    }
                }
            });
        };
        if cx.processes() > 1 {
            each(point, image, true, false);
            cx.share_sums(point);
        }
        each(point, image, cx.processes() == 1, true);
        weights.iter().enumerate().for_each(|(output, own)| own.store((&self.columns, output, k), steps, image, point));
    }

    /// The relative gap as the image and a sample of the rows show it.
    fn estimate(&mut self, cx: &Context, moved: f64) -> f64 {
        let Snapshot { point, loss_gradient: image, .. } = &self.here;
        let (rows, duals, each) = self.rows.some(gap_rows(cx), cx.problem.outputs);
        let [of_rows, loss] = sampled_gap(cx, point, (&rows, &duals), each);
        let ratio = of_rows / moved.max(f64::MIN_POSITIVE);
        let ratio =
            *self.progress.gap_per_moved.insert(self.progress.gap_per_moved.map_or(ratio, |old| 0.5 * (old + ratio)));
        let of_rows = if cx.problem.loss.has_kink() { of_rows } else { ratio * moved };
        let objective = loss + cx.penalty_at(point);
        self.loss_at_zero.get_or_insert_with(|| sampled_gap(cx, &zeros(point.len()), (&rows, &duals), each)[1]);
        self.objective = objective;
        // Scaling θ back within the L1 penalty's threshold costs the rows about the square of its shortfall.
        let scaled_by = |scale: f64| (cx.weights_gap(point, image, scale) / objective + (1.0 - scale).powi(2), true);
        of_rows / objective + at_best_scale(cx, image, 0.0, &scaled_by).0
    }

    /// Makes the steps more careful if they have stopped shrinking, and starts over if they have diverged.
    fn guard(&mut self, cx: &Context, moved: f64) {
        let progress = &mut self.progress;
        let is_finite = moved.is_finite() && progress.estimate.is_finite();
        let has_soared = self.loss_at_zero.is_some_and(|loss| loss > 0.0 && self.objective > SOARED * loss);
        let has_diverged =
            !is_finite || (has_soared || moved > DIVERGED * progress.least_moved) && progress.estimate > FAR;
        let patience =
            PATIENCE[if cx.problem.loss.has_kink() { 2 } else { usize::from(!self.anchor.place.is_empty()) }];
        if moved <= SHRUNK * progress.least_moved && !has_diverged {
            return (progress.least_moved, progress.idle) = (moved, 0);
        }
        progress.idle += 1;
        // An alarm that cannot shrink the batch slows the fit, so it takes more evidence.
        if (progress.idle < patience * progress.unanswered as usize || progress.alarms >= MOST_ALARMS) && !has_diverged
        {
            return;
        }
        *progress = Progress {
            sweeps: progress.sweeps,
            alarms: progress.alarms + 1,
            estimate: progress.estimate,
            ..Progress::default()
        };
        if has_diverged {
            let Snapshot { point, loss_gradient, derivatives, .. } = &mut self.here;
            [&mut *point, loss_gradient, &mut *derivatives].into_iter().for_each(|values| values.fill(0.0));
            point[cx.problem.weight_count()..].copy_from_slice(&self.origin);
            self.rows.write(cx, derivatives);
            self.has_diverged = true;
            self.theory.sample.bend(cx, point, true);
            self.theory.measure(cx);
            self.restart(cx, false);
        }
        self.size_batches(cx);
    }
}

impl<'a, T: Real> Solver<'a> for Batches<T> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        let Progress { estimate, optimism, .. } = self.progress;
        if self.given.is_some()
            || (need == Need::Worthwhile && !(0.0..=cx.target).contains(&(MARGIN * estimate * optimism)))
        {
            return self.given;
        }
        let (problem, mut duals) = (&cx.problem, zeros(self.here.margins.len()));
        self.rows.read(cx, &mut duals);
        self.here.evaluate_and(cx, &mut self.passes, &|rows, _, out| out.copy_from_slice(&duals[problem.slots(&rows)]));
        let found = certify(cx, &mut self.passes, self.here.primal(), self.here.dual(), need);
        if let Some(gap) = found.gap.or(found.estimate) {
            self.progress.optimism = Some(gap / found.objective / estimate / MARGIN)
                .filter(|&ratio| ratio > 1.0)
                .map_or(1.0, |ratio| ratio.min(1e3));
        }
        if !std::mem::take(&mut self.debt).is_empty() {
            self.restart(cx, true);
        }
        Some(found)
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        if !self.is_sound
            || self.progress.alarms >= MOST_ALARMS && (cx.target > 0.0 || !self.progress.estimate.is_finite())
        {
            return Ok(Advance::Stalled);
        }
        let sweeps = self.progress.sweeps;
        if sweeps > 0 && (sweeps + 1).is_power_of_two() && !cx.problem.loss.is_quadratic() {
            self.theory.sample.bend(cx, &self.here.point, self.has_diverged);
            let (change, ridge) = (self.theory.sample.typical / self.theory.curvature, self.theory.ridge);
            // Which rows lie at a kink changes, even if their number does not.
            if !(OUTDATED.recip()..=OUTDATED).contains(&change) && change.is_finite() || cx.problem.loss.has_kink() {
                self.retune(cx);
                if self.theory.ridge != ridge {
                    self.restart(cx, true);
                }
            }
        }
        if sweeps > 0 && self.debt.is_empty() {
            self.anchor.follow(
                cx,
                &self.here.point,
                (sizing::multiple(cx, self.theory.ridge) / self.progress.fear()).max(1.0),
                self.progress.unanswered.recip(),
            );
        }
        self.given = None;
        self.sweep(cx);
        self.progress.sweeps += 1;
        let [moved] = cx.summed([self.rows.take_moved()]);
        self.progress.estimate = self.estimate(cx, moved);
        if !cx.should_stop() {
            self.guard(cx, moved);
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        let batch = self.asked.unwrap_or((self.costs.rows / self.batches as f64).round() as usize);
        Description {
            sizing: Some(self.theory.sizing(&self.costs, batch)),
            ..Description::of_engine(Method::Sdca, batch)
        }
    }

    /// The packed rows serve for as long as the batch is near what they were packed for.
    fn retarget(&mut self, cx: &Context<'a>) -> bool {
        const LEAST_KEPT: f64 = 0.2;
        if size_of::<T>() == 4 && !offer::fits_single(cx, &Glance::new(cx)) {
            return false;
        }
        (self.progress, self.given) = (Progress::default(), None);
        self.theory.sample.bend(cx, &self.here.point, false);
        self.retune(cx);
        self.restart(cx, true);
        self.theory.batch(cx, &self.costs) >= LEAST_KEPT * self.first_batch
    }
}

impl<'a, T: Real> Engine<'a> for Batches<T> {
    fn error_estimate(&self) -> f64 {
        self.progress.estimate * self.progress.optimism
    }

    fn has_gears(&self) -> bool {
        !self.anchor.place.is_empty()
    }

    fn is_ailing(&self) -> bool {
        self.progress.alarms >= AILING_ALARMS
    }

    fn gears(&self, cx: &Context) -> Vec<f64> {
        let (&Progress { sweeps, estimate, .. }, pull) =
            (&self.progress, self.theory.ridge - cx.problem.penalty.usual_ridge());
        if estimate.is_finite() && self.debt.is_empty() {
            [vec![sweeps as f64], self.anchor.pack(pull)].concat()
        } else {
            Vec::new()
        }
    }

    fn duals(&mut self, cx: &Context<'a>) -> Option<Vec<f64>> {
        let mut duals = zeros(self.here.margins.len());
        self.rows.read(cx, &mut duals);
        Some(duals)
    }
}
