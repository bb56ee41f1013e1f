//! Stochastic dual coordinate ascent (Shalev-Shwartz and Zhang 2013), on rows where they lie.
//!
//! Each row has a dual variable θᵢ, and w = −Σ sᵢθᵢxᵢ/(λ₂S). A step moves one θᵢ to where it is the
//! derivative at the margin that results, which costs a dot and an axpy. With λ₁, w is that sum soft-thresholded, on one
//! thread. It has no set-up to speak of, and so beats
//! [large batches](super::batches) where sweeps and threads are few. Departures from the paper:
//!
//! - Rows come in [partly shuffled](schedule) sweeps, and a small batch sees the same weights. Its size is held to what
//!   the rows' overlap allows, and it is halved if the dual objective ever falls.
//! - Two threads may keep copies of w, made safe to add as in CoCoA+ (Ma et al. 2015). Rows are dealt to them anew in
//!   each sweep, as a fixed division can take twenty times the sweeps.
//! - The intercept is a constant feature whose penalty is recentred on its value after each sweep.
//! - Rows whose θ rests at a bound, or is tiny, are set aside until the next full sweep.
//! - Sweeps that prove slow get [momentum](momentum).
//! - Many weights are kept in single precision; the certificate then sums them anew in double.

mod bundles;
mod dense;
mod grid;
mod layout;
mod momentum;
pub(super) mod offer;
mod resume;
mod schedule;
mod steps;
mod weight;

use std::ops::Range;

use self::bundles::Bundles;
use self::grid::Grid;
use self::layout::Layout;
use self::momentum::Momentum;

use self::schedule::Schedule;
use self::steps::{Duals, Rules, Tally};
use self::weight::Weight;
use crate::design::spread;
use crate::error::Result;
use crate::objective::{Assessment, Bend, Context, Dual, Need, Passes, Snapshot, certify, gap_rows, sampled_gap};
use crate::runtime::zeros;
use crate::solvers::costs::Costs;
use crate::solvers::damping::Damping;
use crate::solvers::method::Method;
use crate::solvers::offer::{Remembered, Start, Started};
use crate::solvers::solver::{Advance, Description, Engine, Solver};

/// A row straggles if its violation is this many times the mean. Stragglers get at most this share of a
/// sweep's steps to themselves, in so many rounds.
const STRAGGLING: f64 = 8.0;
const STRAGGLERS_SHARE: f64 = 0.15;
const STRAGGLER_ROUNDS: std::ops::RangeInclusive<usize> = 4..=100;
/// From this stiffness on, a row's own move outweighs its loss's curvature, so that like rows hinder each other.
const STIFF: f64 = 4.0;
/// Unsettled rows are swept by themselves while they are under this share of all. That may take so many
/// full sweeps' work: more where the others rest exactly at bounds than where they are only small.
const MOST_UNSETTLED: f64 = 0.7;
const EXTRA_SWEEPS_AT_BOUNDS: f64 = 3.0;
const EXTRA_SWEEPS: f64 = 0.7;
/// The square of the constant feature that stands for the intercept, over a mean row's.
const INTERCEPT_SHARE: f64 = 0.05;

struct Sdca<'a, W> {
    passes: Passes,
    grid: Grid<'a, W>,
    schedule: Schedule,
    duals: Duals,
    momentum: Momentum,
    norms: &'a [f64],
    bias: f64,
    /// The centre of the intercepts' penalty: c = centre − bias·Σ sθ/(ridge·S).
    centres: Vec<f64>,
    /// The current point. The rest is filled by an assessment, with θ in place of the derivatives.
    here: Snapshot,
    /// A warm start's own assessment: its point stands until the first sweep.
    given: Option<Assessment>,
    /// Whether `here` holds an image of θ that is more exact than the weights.
    is_refreshable: bool,
    /// The relative gap that a sample of rows last suggested.
    estimate: f64,
    /// By how much the true gap exceeded the estimate, when last known.
    optimism: f64,
    /// What the last sweep saw.
    tally: Option<Tally>,
    /// The mean violation of the rows that it left unsettled.
    mean_violation: f64,
    /// The rows whose violation was far above that.
    stragglers: Vec<u32>,
    /// The dual objective when it was last worked out.
    dual_value: f64,
    /// Signs that the steps overshoot, since they last became more careful.
    strikes: usize,
    /// Whether a stop came early in the last epoch. The next then completes it, about the same anchor.
    is_cut: bool,
    epochs: u64,
    l2: f64,
}

/// A row's coupling times the curvature of a typical row near the optimum.
pub(crate) fn stiffness(cx: &Context, coupling: f64) -> f64 {
    /// A kink behaves about as this curvature does, and rows near the optimum of a logistic loss have about this one.
    const OF_KINK: f64 = 10.0;
    const OF_SMOOTH: f64 = 0.2;
    coupling
        * match cx.problem.loss.bend() {
            Bend::Constant(curvature) | Bend::Jumping(curvature) => curvature.min(OF_KINK),
            Bend::Kinked => OF_KINK,
            Bend::Smooth(_) => OF_SMOOTH,
            Bend::Unbounded => Damping::new(cx).bound,
        }
}

/// The work of a sweep whose steps cost `steps`, on this fit's threads and processes.
fn sweep_cost(cx: &Context, costs: &Costs, coupling: f64, steps: f64) -> f64 {
    /// Rows of text overlap about this much. It stands in where the rows cannot be read as they lie.
    const USUAL_OVERLAP: f64 = 0.03;
    if costs.threads <= 2.0 || !coupling.is_finite() {
        return steps;
    }
    let overlap =
        if cx.problem.x.is_transposed() { USUAL_OVERLAP } else { layout::overlap(cx, &mut zeros(costs.cols)) };
    Layout::new(cx, costs, stiffness(cx, coupling), overlap).price(cx, costs, steps)
}

/// Whether weights in single precision can reach the target, for rows of this mean ‖x‖². That rounding moves
/// a margin by about 1e-6, which a kink passes on to the gap.
fn fits_single(cx: &Context, mean_norm: f64) -> bool {
    let (problem, is_moderate) = (&cx.problem, |value: f64| (1e-6..1e6).contains(&value));
    let coupling = mean_norm / (problem.penalty.usual_ridge() * problem.totals.rows as f64);
    let [largest_target] = cx.largest([cx.isa.largest_size(problem.targets)]);
    cx.target >= if problem.loss.has_kink() { 5e-7 } else { 1e-9 }
        && [coupling, mean_norm.sqrt(), largest_target].into_iter().all(is_moderate)
}

/// The square of the constant feature that stands for the intercept. It must be large beside the rows for
/// recentring to converge fast, and beside λ₂ for the intercept to move at all, but it adds to every row's coupling.
fn intercept_feature(cx: &Context, mean_norm: f64) -> f64 {
    if cx.problem.intercept { (INTERCEPT_SHARE * mean_norm).max(100.0 * cx.problem.penalty.usual_ridge()) } else { 0.0 }
}

fn mean_norm(cx: &Context, passes: &Passes, norms: &[f64]) -> f64 {
    let (problem, isa) = (&cx.problem, cx.isa);
    passes.sum(cx, &|rows: Range<usize>| problem.weighted_sum(isa, rows.clone(), &norms[rows])) / problem.totals.weight
}

fn start<'a>(cx: &Context<'a>, Start { costs, point: start, remembered, gears, .. }: Start) -> Started<'a> {
    /// Weights that fit in the first-level cache gain nothing from being smaller.
    const MANY_WEIGHTS: usize = 1 << 13;
    const LONG_DENSE_ROW: usize = 128;
    let (problem, passes, norms) = (&cx.problem, Passes::new(cx), cx.problem.design.square_norms(cx.workers()));
    let mean_norm = mean_norm(cx, &passes, norms);
    let coupling = mean_norm / (problem.penalty.usual_ridge() * problem.totals.rows as f64);
    let gains = problem.weight_count() >= if costs.is_dense { LONG_DENSE_ROW } else { MANY_WEIGHTS }
        && problem.penalty.is_smooth();

    let mut here = Snapshot::new(cx, start);
    let layout = Layout::new(cx, &costs, stiffness(cx, coupling), layout::overlap(cx, &mut here.loss_gradient));
    // Many classes have little curvature each, and need and bear a larger constant feature.
    let bias = intercept_feature(cx, mean_norm) * (problem.outputs as f64 / 4.0).clamp(1.0, 10.0);
    if fits_single(cx, mean_norm) && gains {
        Box::new(Sdca::<f32>::new(cx, passes, layout, (norms, bias), here, (remembered, &gears)))
    } else {
        Box::new(Sdca::<f64>::new(cx, passes, layout, (norms, bias), here, (remembered, &gears)))
    }
}

impl<'a, W: Weight> Sdca<'a, W> {
    fn new(
        cx: &Context<'a>,
        passes: Passes,
        layout: Layout,
        (norms, bias): (&'a [f64], f64),
        here: Snapshot,
        earlier: (Option<Remembered>, &[f64]),
    ) -> Self {
        let centres = here.point[cx.problem.weight_count()..].to_vec();
        let mut sdca = Self {
            passes,
            grid: Grid::new(cx, layout, &centres),
            schedule: Schedule::new(cx, layout.batch),
            duals: Duals::zeros(here.margins.len()),
            // Under a kink, the slow part is finding which rows lie on it, and momentum only hinders that.
            momentum: Momentum::new(if cx.problem.loss.has_kink() || !cx.problem.penalty.is_smooth() {
                0.0
            } else {
                layout.stiffness
            }),
            norms,
            bias,
            centres,
            here,
            given: None,
            is_refreshable: false,
            estimate: f64::INFINITY,
            optimism: 1.0,
            tally: None,
            mean_violation: f64::INFINITY,
            stragglers: Vec::new(),
            dual_value: f64::NEG_INFINITY,
            strikes: 0,
            is_cut: false,
            epochs: 0,
            l2: cx.problem.penalty.usual_ridge(),
        };
        sdca.resume(cx, earlier);
        sdca
    }

    /// The λ₂ of the problem on which the steps are taken.
    fn ridge(&self) -> f64 {
        self.l2 * self.momentum.multiple
    }

    /// Readies the weights for an epoch: more exact if an assessment allows it, and moved on by any momentum.
    fn prepare(&mut self, cx: &Context) {
        let (is_refreshable, count) = (std::mem::take(&mut self.is_refreshable), cx.problem.weight_count());
        let (weights, image) = (&mut self.here.point[..count], &self.here.loss_gradient);
        if is_refreshable && self.momentum.is_on() {
            self.momentum.to_weights(cx, self.l2, image, weights);
        } else if is_refreshable {
            self.grid.write(cx, -self.l2.recip(), image);
            self.grid.read(cx, false, 1.0, weights);
        }
        let to_go = (self.estimate / cx.target.max(1e-15)).ln();
        let growth = if self.is_cut { 1.0 } else { self.momentum.adapt(cx, weights, to_go) };
        if growth != 1.0 {
            self.centres
                .iter_mut()
                .zip(self.grid.intercepts())
                .for_each(|(centre, c)| *centre = c + (*centre - c) / growth);
        }
        if self.momentum.is_on() {
            if !self.is_cut {
                self.momentum.extrapolate(cx, weights);
            }
            self.grid.write(cx, 1.0, weights);
        }
    }

    fn publish(&mut self, cx: &Context) {
        self.grid.read(cx, false, 1.0, &mut self.here.point);
        self.here.point[cx.problem.weight_count()..].copy_from_slice(self.grid.intercepts());
    }

    /// The relative gap as a sample of the rows shows it.
    fn sampled_gap(&self, cx: &Context) -> f64 {
        let (all, k, point) = (cx.problem.x.rows(), cx.problem.outputs, &self.here.point);
        let rows: Vec<_> = spread(all, gap_rows(cx), 5 + self.epochs).map(|row| row as u32).collect();
        let slots = rows.iter().flat_map(|&row| row as usize * k..(row as usize + 1) * k);
        let duals: Vec<_> = slots.map(|slot| self.duals.get(slot)).collect();
        let [gap, loss] = sampled_gap(cx, point, (&rows, &duals), all as f64 / rows.len().max(1) as f64);
        (gap + self.momentum.gap(cx, self.l2, point)) / (loss + cx.penalty_at(point))
    }

    /// Writes θ to `here`, and the image v = Σ sθx/S as the weights and the intercepts imply it.
    fn imply_image(&mut self, cx: &Context) {
        let (ridge, duals, image) = (self.ridge(), &self.duals, &mut self.here.loss_gradient);
        cx.team.update(&mut self.here.derivatives, &|slots, out| duals.read(slots.start, out));
        self.grid.read(cx, true, -self.l2, image);
        self.momentum.to_image(cx, self.l2, image);
        if cx.problem.intercept {
            let imbalances =
                self.centres.iter().zip(self.grid.intercepts()).map(|(centre, c)| (centre - c) * ridge / self.bias);
            image[cx.problem.weight_count()..].iter_mut().zip(imbalances).for_each(|(out, imbalance)| *out = imbalance);
        }
    }

    /// Recentres the intercepts, then sweeps the scheduled rows.
    fn sweep(&mut self, cx: &Context<'a>) -> Option<Tally> {
        let moved: Vec<_> =
            self.grid.intercepts().iter().zip(&self.centres).map(|(c, centre)| c + (c - centre)).collect();
        self.centres.copy_from_slice(self.grid.intercepts());
        self.grid.set_intercepts(&moved);
        let settling = match cx.problem.loss.bend() {
            Bend::Constant(_) | Bend::Unbounded => None,
            Bend::Jumping(_) | Bend::Kinked => {
                Some(self.tally.map_or(f64::INFINITY, |tally| (0.5 * tally.violation).min(5.0 * self.mean_violation)))
            }
            Bend::Smooth(_) => Some(self.tally.map_or(0.0, |tally| 0.3 * tally.total)),
        };
        let (problem, isa, duals, norms, bias) = (&cx.problem, cx.isa, &self.duals, self.norms, self.bias);
        let (lead, caution, rows) =
            (self.grid.layout.groups as f64, self.grid.layout.caution, self.schedule.order.len());
        let is_watched = self.grid.layout.stiffness >= STIFF;
        let straggling = if is_watched { STRAGGLING * self.mean_violation } else { f64::INFINITY };
        let rules = Rules {
            problem,
            pieces: problem.loss.pieces(),
            isa,
            duals,
            norms,
            bias,
            ridge: self.ridge(),
            lead,
            caution,
            settling,
            straggling,
        };
        let tally = self.grid.sweep(cx, &rules, &self.schedule)?;
        self.mean_violation = tally.violations
            / if settling.is_some() { self.grid.unsettled().max(1.0) } else { cx.problem.totals.rows as f64 };
        // When stiff, rows that nearly repeat one another trade their θ in many small steps, and
        // hold up all the rest. They are few, so they get those steps by themselves.
        let newest: Vec<_> = self.grid.steppers.iter_mut().flat_map(|stepper| stepper.stragglers.drain(..)).collect();
        let mut stragglers = std::mem::replace(&mut self.stragglers, newest);
        stragglers.extend(&self.stragglers);
        stragglers.sort_unstable();
        stragglers.dedup();
        let rounds = ((STRAGGLERS_SHARE * rows as f64) as usize / stragglers.len().max(1)).min(*STRAGGLER_ROUNDS.end());
        if STRAGGLER_ROUNDS.contains(&rounds) && !stragglers.is_empty() {
            self.grid.sweep_serially(cx, &rules, &self.schedule.repeated(stragglers, rounds));
        }
        self.tally = Some(tally);
        self.tally
    }

    /// Sweeps the rows that have not settled, while they are few and hold much of the gap.
    fn sweep_unsettled(&mut self, cx: &Context<'a>, full: Tally) {
        let (rows, has_bounds) = (cx.problem.totals.rows as f64, cx.problem.loss.pieces().is_some());
        let enough = (0.01 * full.total).max(cx.target * cx.penalty_at(&self.here.point));
        let mut budget = if has_bounds { EXTRA_SWEEPS_AT_BOUNDS } else { EXTRA_SWEEPS } * rows;
        while !cx.should_stop() {
            let active = self.grid.unsettled();
            budget -= active.max(rows / 64.0);
            if active > MOST_UNSETTLED * rows || active == 0.0 || budget < 0.0 {
                return;
            }
            self.schedule.only(self.grid.steppers.iter().flat_map(|stepper| &stepper.unsettled));
            if self.sweep(cx).is_none_or(|tally| has_bounds && tally.total <= enough) {
                return;
            }
        }
    }
}

impl<'a, W: Weight> Solver<'a> for Sdca<'a, W> {
    fn assess(&mut self, cx: &Context<'a>, need: Need) -> Option<Assessment> {
        if self.given.is_some() || (need == Need::Worthwhile && self.estimate * self.optimism > cx.target) {
            return self.given;
        }
        if W::IS_EXACT {
            self.imply_image(cx);
            self.passes.margins(cx, &self.here.point, &mut self.here.margins);
            self.here.objective = self.passes.objective(cx, &self.here.point, &self.here.margins);
        } else {
            let (problem, duals) = (&cx.problem, &self.duals);
            self.here.evaluate_and(cx, &mut self.passes, &|rows, _, out| duals.read(problem.slots(&rows).start, out));
            self.is_refreshable = true;
        }
        // An implied image holds the rounding of every step so far.
        let drift = if W::IS_EXACT { 8.0 * (1.0 + self.epochs as f64).sqrt() * self.momentum.multiple } else { 1.0 };
        let dual = Dual { drift, ..self.here.dual() };
        let found = certify(cx, &mut self.passes, self.here.primal(), dual, need);
        if let Some(gap) = found.gap.or(found.estimate) {
            let ratio = 0.7 * gap / found.objective / self.estimate;
            self.optimism = if ratio > 1.0 { ratio.min(1e3) } else { 1.0 };
        }
        Some(found)
    }

    fn advance(&mut self, cx: &Context<'a>) -> Result<Advance> {
        self.prepare(cx);
        self.given = None;
        self.schedule.all(cx);
        let Some(tally) = self.sweep(cx) else {
            self.is_cut = true;
            self.publish(cx);
            return Ok(Advance::Moved);
        };
        // The steps of a sweep that completes another would pass for a sudden gain.
        if !std::mem::take(&mut self.is_cut) {
            self.momentum.note(tally.violations);
        }
        self.sweep_unsettled(cx, tally);
        self.publish(cx);
        self.epochs += 1;
        let estimate = self.sampled_gap(cx);
        let before = std::mem::replace(&mut self.estimate, estimate);
        if self.momentum.has_failed() || self.momentum.is_on() && !estimate.is_finite() {
            self.drop_momentum(cx);
        } else if !self.momentum.is_on()
            && !(0.0..=0.5f64.min(0.7 * before)).contains(&estimate.abs())
            && !self.guard(cx)
        {
            return Ok(Advance::Stalled);
        }
        Ok(Advance::Moved)
    }

    fn point(&self) -> &[f64] {
        &self.here.point
    }

    fn describe(&self) -> Description {
        let batch = self.grid.layout.batch * self.grid.layout.groups;
        Description::of_engine(Method::Sdca, batch)
    }
}

impl<'a, W: Weight> Engine<'a> for Sdca<'a, W> {
    fn error_estimate(&self) -> f64 {
        self.estimate * self.optimism
    }

    fn has_gears(&self) -> bool {
        self.momentum.is_possible()
    }

    fn gears(&self, _: &Context) -> Vec<f64> {
        self.pack_gears()
    }

    fn duals(&mut self, _: &Context<'a>) -> Option<Vec<f64>> {
        Some(self.duals.to_vec())
    }
}
