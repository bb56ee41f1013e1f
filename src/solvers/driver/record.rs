//! The best point so far, what is proven of it, and whether that ends the fit.

use super::{Ending, Status};
use crate::objective::{Assessment, Context, LEAST_GAP, null_if_better};
use crate::runtime::zeros;

/// An objective this many times the first has diverged.
const BLOW_UP: f64 = 1e8;
/// An error counts as a gain once it is below this share of the least so far.
const GAIN: f64 = 0.9;
/// An objective below this share of the loss at a margin of 0 can creep towards 0 for ever, as rounding hides its
/// curvature. Only a gap that falls to the second share is then a gain.
const VANISHING: f64 = 1e-12;
const VANISHING_GAIN: f64 = 0.1;
/// A fit has stalled after this many epochs without a gain, and as many as it took to get there.
const PATIENCE: usize = 30;
/// Above this relative error, a method that need not descend may only be waiting for its noise to fade.
const NOISE: f64 = 1e-9;
const NOISY_PATIENCE: usize = 300;
/// Past the tolerance, or once steps promise only rounding, a fit goes on only while each few epochs gain.
const LAST_PATIENCE: usize = 3;
/// Under L1 alone a gap is of the first order in the error, so this one leaves only the weights' last digits. Its own
/// rounding is often not much less.
const POLISHED_UNDER_L1: f64 = 1e-13;
/// An objective counts as 0 once the residuals are below the first share of the targets, which is their rounding.
/// Without a penalty, so it does below the second share of their spread, as the rounding of the weights leaves more.
const ROUNDED_RESIDUAL: f64 = 3e-15;
const EXACT_RESIDUAL: f64 = 1e-12;
/// A few vast targets may raise the loss's scale to this many times its median.
const MOST_SKEW: f64 = 1e8;
/// The rows from which that loss is taken, over all outputs.
const SCALE_ROWS: usize = 1024;
/// With an objective below this share of the lightest row's, every row is on its right side.
const SEPARATED: f64 = 1e-3;
/// A point that is proven to within this share of its objective is less than twice as bad as any other.
const FAR_OFF: f64 = 0.5;

/// An error as a share of the objective. No objective is negative, so the share is at most 1.
pub(super) fn relative(error: f64, objective: f64) -> f64 {
    if objective == 0.0 {
        0.0
    } else if error < objective {
        (error / objective).max(LEAST_GAP)
    } else {
        1.0
    }
}

/// Why a fit stalled, where that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortfall {
    /// Free weights separate some rows, so there is no optimum.
    Separable,
    /// No step can improve the point, but rounding keeps the gap from showing it.
    Rounding,
}

pub(super) struct Record {
    /// Empty until a finite objective has been seen.
    pub point: Vec<f64>,
    /// Its output, and how many separate ones the solver's point holds.
    place: (usize, usize),
    objective: f64,
    blur: f64,
    /// A proven bound on F − F* at the best point.
    error: f64,
    /// The greatest proven lower bound on F*.
    floor: f64,
    tol: f64,
    can_diverge: bool,
    /// The loss at a margin of 0, or a figure of that size.
    scale: f64,
    /// An objective that counts as 0.
    negligible: f64,
    /// An objective that shows every row to be separated, if it is reached, and whether some have been found to be.
    separating: f64,
    is_separated: bool,
    first: Option<f64>,
    has_blown_up: bool,
    /// The least error, proven or not, the least proven one, and the epoch of the last gain of any kind.
    least_error: f64,
    least_gap: f64,
    last_gain: usize,
}

/// The mean of some losses, unless a few of them make it.
fn typical(cx: &Context, mut losses: Vec<f64>) -> f64 {
    let [total, count] = cx.summed([losses.iter().sum(), losses.len() as f64]);
    losses.retain(|&loss| loss > 0.0);
    let middle = losses.len() / 2;
    let median = if losses.is_empty() { 0.0 } else { *losses.select_nth_unstable_by(middle, f64::total_cmp).1 };
    (total / count.max(1.0)).min(MOST_SKEW * cx.largest([median])[0])
}

impl Record {
    pub fn new(cx: &Context, place: (usize, usize), tol: f64, can_diverge: bool) -> Self {
        let (problem, pieces) = (&cx.problem, cx.problem.loss.pieces());
        let rows = crate::design::spread(problem.x.rows(), SCALE_ROWS.div_ceil(place.1).max(32), 0);
        let counted = rows.filter(|&row| pieces.is_some() && problem.share(row) > 0.0);
        let targets: Vec<_> = counted.map(|row| problem.targets_of(row..row + 1)[place.0]).collect();
        let typical_loss = |margin: f64| {
            pieces.map_or(1.0, |pieces| typical(cx, targets.iter().map(|&y| pieces.gap(margin, y, 0.0)).collect()))
        };
        let (scale, power) = (typical_loss(0.0), if problem.loss.has_kink() { 1 } else { 2 });
        let mut negligible = scale * ROUNDED_RESIDUAL.powi(power);
        let mut separating = 0.0;
        if problem.penalty.is_none() {
            let spread = typical_loss(targets.first().copied().unwrap_or(0.0)).min(scale);
            negligible = negligible.max(spread * EXACT_RESIDUAL.powi(power));
        }
        if problem.penalty.is_none() && problem.loss.separates_every_row() {
            let shares = (0..problem.x.rows()).map(|row| problem.share(row)).filter(|&share| share > 0.0);
            separating = -cx.largest([-shares.fold(1.0, f64::min)])[0] * SEPARATED;
        }
        Self {
            point: Vec::new(),
            place,
            objective: f64::INFINITY,
            blur: f64::INFINITY,
            error: f64::INFINITY,
            floor: 0.0,
            tol,
            can_diverge,
            scale,
            negligible,
            separating,
            is_separated: false,
            first: None,
            has_blown_up: false,
            least_error: f64::INFINITY,
            least_gap: f64::INFINITY,
            last_gain: 0,
        }
    }

    /// This output's part of the solver's point.
    pub fn own_part<'p>(&self, point: &'p [f64]) -> impl Iterator<Item = f64> + use<'p> {
        point[self.place.0..].iter().step_by(self.place.1).copied()
    }

    pub fn note(&mut self, cx: &Context, epoch: usize, found: Assessment, point: &[f64]) {
        let first = *self.first.get_or_insert(found.objective.max(1e-5 * self.scale));
        if !found.objective.is_finite() || (self.can_diverge && found.objective > BLOW_UP * first) {
            self.has_blown_up = true;
            return;
        }
        let gap = found.gap.filter(|gap| !gap.is_nan()).unwrap_or(f64::INFINITY);
        let is_lower = found.objective < self.objective * (1.0 - 10.0 * LEAST_GAP);
        let seen = gap.min(found.estimate.unwrap_or(gap).max(0.1 * LEAST_GAP * found.objective));
        let has_gained =
            if !self.can_diverge && !cx.problem.penalty.is_none() && found.objective < VANISHING * self.scale {
                gap < VANISHING_GAIN * self.least_gap
            } else {
                seen < GAIN * self.least_error || gap < GAIN * self.least_gap || is_lower
            };
        if has_gained {
            (self.least_error, self.least_gap, self.last_gain) =
                (self.least_error.min(seen), self.least_gap.min(gap), epoch);
        }
        self.is_separated |= found.is_separated || found.objective < self.separating;
        // A gap bounds a difference, and keeps digits that the objective itself has lost. So a bound on F* that is to
        // serve other points pays for the blur of both objectives.
        let blur = found.blur + 4.0 * LEAST_GAP * found.objective;
        self.floor = self.floor.max(found.objective - blur - gap);
        self.error = self.error.min(self.objective + self.blur - self.floor);
        let error = gap.min(found.objective + blur - self.floor);
        // Where objectives tie to rounding, the error tells which point is the nearer.
        let tie = 1e3 * LEAST_GAP * self.objective + if error < self.error { 2.0 * blur } else { 0.0 };
        let loses_proof = self.meets_tolerance() && relative(error, found.objective) > self.tol;
        if (is_lower && !loses_proof) || (found.objective <= self.objective + tie && error <= self.error) {
            if self.place.1 > 1 {
                self.point = self.own_part(point).collect();
            } else {
                if self.point.is_empty() {
                    self.point = zeros(point.len());
                }
                cx.team.copy(point, &mut self.point);
            }
            (self.objective, self.blur, self.error) = (found.objective, blur, error);
        }
    }

    fn is_negligible(&self) -> bool {
        self.objective <= self.negligible
    }

    /// (F − F*)/F at the best point.
    fn relative_error(&self) -> f64 {
        if self.is_negligible() { 0.0 } else { relative(self.error, self.objective) }
    }

    /// Whether the error is thought to be within a step or two of the tolerance.
    pub fn is_near(&self) -> bool {
        self.least_error.is_finite() && self.least_error <= self.tol.sqrt().max(1e-6) * self.objective
    }

    fn shortfall(&self) -> Option<Shortfall> {
        if self.is_separated {
            return Some(Shortfall::Separable);
        }
        (self.least_error <= 100.0 * LEAST_GAP * self.objective && !self.point.is_empty())
            .then_some(Shortfall::Rounding)
    }

    fn meets_tolerance(&self) -> bool {
        !self.point.is_empty() && self.tol > 0.0 && self.relative_error() <= self.tol.max(LEAST_GAP)
    }

    pub fn verdict(&self, cx: &Context, epoch: usize) -> Option<Status> {
        let idle = epoch - self.last_gain;
        if self.has_blown_up {
            return Some(Status::Diverged);
        } else if self.is_separated && self.tol > 0.0 && (self.meets_tolerance() || self.objective < self.separating) {
            // The other weights are as they would be without the separated rows, and nothing else is to be had.
            return Some(Status::Stalled);
        } else if self.meets_tolerance() {
            let least = if cx.problem.penalty.usual_threshold() > 0.0 && cx.problem.penalty.usual_ridge() == 0.0 {
                POLISHED_UNDER_L1
            } else {
                0.0
            };
            let is_polished = self.error <= cx.target.max(least) * self.objective || self.is_negligible();
            return (is_polished || cx.target >= self.tol || idle >= LAST_PATIENCE).then_some(Status::Converged);
        }
        let patience = match self.shortfall() {
            Some(Shortfall::Rounding) if !self.can_diverge => LAST_PATIENCE,
            _ if self.can_diverge && self.least_error > NOISE * self.objective => NOISY_PATIENCE.max(self.last_gain),
            _ => PATIENCE.max(self.last_gain),
        };
        (self.tol > 0.0 && self.first.is_some() && idle >= patience).then_some(Status::Stalled)
    }

    pub fn end(mut self, cx: &Context, status: Status, epochs: usize) -> Ending {
        // A dual engine's points are seldom assessed, and the one at which it was stopped may be far worse than no weights.
        let is_suspect = !self.can_diverge
            && self.place.1 == 1
            && epochs > 0
            && !self.point.is_empty()
            && self.relative_error() > FAR_OFF;
        if let Some((point, objective)) = is_suspect.then(|| null_if_better(cx, self.objective / 2.0)).flatten() {
            (self.point, self.objective, self.error) =
                (point, objective, objective * (1.0 + 1e3 * LEAST_GAP) - self.floor);
        }
        let is_done = self.meets_tolerance() && !self.is_separated && status != Status::Diverged;
        let status = if is_done { Status::Converged } else { status };
        let (gap, shortfall) = (self.relative_error(), self.shortfall().filter(|_| status != Status::Converged));
        Ending { status, point: self.point, objective: self.objective, gap, epochs, shortfall }
    }
}
