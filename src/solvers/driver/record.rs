//! The best point so far, what is proven of it, and whether that ends the fit.

use svrg_kernels::zeros;

use super::{Ending, Status};
use crate::objective::{Assessment, Context};

/// The objective's own relative rounding error, below which no gap is claimed.
const ROUNDING: f64 = 1e-15;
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
/// Objectives below these shares of the loss at a margin of 0 count as 0, with and without a penalty.
const NEGLIGIBLE: f64 = 1e-29;
const NEGLIGIBLE_UNPENALISED: f64 = 1e-24;
/// The rows from which that loss is taken, over all outputs.
const SCALE_ROWS: usize = 1024;
/// With an objective below this share of the lightest row's, every row is on its right side.
const SEPARATED: f64 = 1e-3;

/// An error as a share of the objective. No objective is negative, so the share is at most 1.
pub(super) fn relative(error: f64, objective: f64) -> f64 {
    if objective == 0.0 {
        0.0
    } else if error < objective {
        (error / objective).max(ROUNDING)
    } else {
        1.0
    }
}

/// Why a fit stalled, where that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortfall {
    /// There is no optimum.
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
    /// F − F* at the best point: proven, or without a penalty estimated.
    error: f64,
    /// The greatest proven lower bound on F*.
    floor: f64,
    is_proven: bool,
    tol: f64,
    can_diverge: bool,
    /// The loss at a margin of 0, or a figure of that size.
    scale: f64,
    /// An objective below which the data is separated, if the loss then has no minimum.
    separated: Option<f64>,
    first: Option<f64>,
    has_blown_up: bool,
    /// The least error, proven or not, the least proven one, and the epoch of the last gain of any kind.
    least_error: f64,
    least_gap: f64,
    last_gain: usize,
}

impl Record {
    pub fn new(cx: &Context, place: (usize, usize), tol: f64, can_diverge: bool) -> Self {
        let (problem, is_proven) = (&cx.problem, !cx.problem.penalty.is_none());
        let scale = problem.loss.pieces().map_or(1.0, |pieces| {
            let rows = crate::design::spread(problem.x.rows(), SCALE_ROWS.div_ceil(place.1).max(32), 0)
                .filter(|&row| problem.share(row) > 0.0);
            let losses = rows.map(|row| pieces.gap(0.0, problem.targets_of(row..row + 1)[place.0], 0.0));
            let [total, count] = cx.summed(losses.fold([0.0; 2], |[total, count], loss| [total + loss, count + 1.0]));
            total / count.max(1.0)
        });
        let separated = (!is_proven && problem.loss.rewards_separation()).then(|| {
            let shares = (0..problem.x.rows()).map(|row| problem.share(row)).filter(|&share| share > 0.0);
            -cx.largest([-shares.fold(1.0, f64::min)])[0] * SEPARATED
        });
        Self {
            point: Vec::new(),
            place,
            objective: f64::INFINITY,
            error: f64::INFINITY,
            floor: 0.0,
            is_proven,
            tol,
            can_diverge,
            scale,
            separated,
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
        let (gap, is_lower) =
            (found.gap.unwrap_or(f64::INFINITY), found.objective < self.objective * (1.0 - 10.0 * ROUNDING));
        let seen = gap.min(found.estimate.unwrap_or(gap).max(if self.is_proven {
            0.1 * ROUNDING * found.objective
        } else {
            0.0
        }));
        let has_gained = if self.is_proven && !self.can_diverge && found.objective < VANISHING * self.scale {
            gap < VANISHING_GAIN * self.least_gap
        } else {
            seen < GAIN * self.least_error || gap < GAIN * self.least_gap || is_lower
        };
        if has_gained {
            (self.least_error, self.least_gap, self.last_gain) =
                (self.least_error.min(seen), self.least_gap.min(gap), epoch);
        }
        let error = if self.is_proven { found.gap } else { found.estimate };
        let error = error.filter(|error| !error.is_nan()).unwrap_or(f64::INFINITY);
        // Where objectives tie to rounding, the error tells which point is the nearer.
        if is_lower || (found.objective <= self.objective * (1.0 + 1e3 * ROUNDING) && error <= self.error) {
            if self.place.1 > 1 {
                self.point = self.own_part(point).collect();
            } else {
                if self.point.is_empty() {
                    self.point = zeros(point.len());
                }
                cx.team.copy(point, &mut self.point);
            }
            (self.objective, self.error) = (found.objective, error);
        }
        if self.is_proven {
            self.floor = self.floor.max(found.objective * (1.0 - 4.0 * ROUNDING) - error);
            self.error = self.error.min((self.objective - self.floor).max(4.0 * ROUNDING * self.objective));
        }
    }

    fn is_negligible(&self) -> bool {
        self.objective <= self.scale * if self.is_proven { NEGLIGIBLE } else { NEGLIGIBLE_UNPENALISED }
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
        if self.separated.is_some_and(|bound| self.objective < bound) {
            return Some(Shortfall::Separable);
        }
        (self.is_proven && self.least_error <= 100.0 * ROUNDING * self.objective && !self.point.is_empty())
            .then_some(Shortfall::Rounding)
    }

    fn meets_tolerance(&self) -> bool {
        let is_known = !self.point.is_empty() && self.shortfall() != Some(Shortfall::Separable);
        is_known && self.tol > 0.0 && self.relative_error() <= self.tol.max(ROUNDING)
    }

    pub fn verdict(&self, cx: &Context, epoch: usize) -> Option<Status> {
        let idle = epoch - self.last_gain;
        if self.has_blown_up {
            return Some(Status::Diverged);
        } else if self.meets_tolerance() {
            let is_polished = self.error <= cx.target * self.objective || self.is_negligible();
            return (is_polished || cx.target >= self.tol || idle >= LAST_PATIENCE).then_some(Status::Converged);
        }
        let patience = match self.shortfall() {
            Some(Shortfall::Separable) => 0,
            Some(Shortfall::Rounding) if !self.can_diverge => LAST_PATIENCE,
            _ if self.can_diverge && self.least_error > NOISE * self.objective => NOISY_PATIENCE.max(self.last_gain),
            _ => PATIENCE.max(self.last_gain),
        };
        (self.tol > 0.0 && self.first.is_some() && idle >= patience).then_some(Status::Stalled)
    }

    pub fn end(self, status: Status, epochs: usize) -> Ending {
        let status = if self.meets_tolerance() && status != Status::Diverged { Status::Converged } else { status };
        let (error, shortfall) = (self.relative_error(), self.shortfall().filter(|_| status != Status::Converged));
        let (gap, estimate) = (self.is_proven.then_some(error), (!self.is_proven).then_some(error));
        Ending { status, point: self.point, objective: self.objective, gap, estimate, epochs, shortfall }
    }
}
