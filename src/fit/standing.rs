//! The best point so far, what is proven of it, and whether that ends the fit.

use svrg_kernels::zeros;

use super::{Settings, Status};
use crate::objective::{Assessment, Context};
use crate::objective::{Loss, Piecewise};

/// The objective's own relative rounding error, below which no gap is claimed.
const ROUNDING: f64 = 1e-15;
/// An objective this many times the first has diverged.
const BLOW_UP: f64 = 1e8;
/// A fit has stalled after this many epochs without a gain, and as many as it took to get there.
const PATIENCE: usize = 30;
/// Far from rounding, a method that need not descend may only be waiting for its noise to fade.
const NOISY_PATIENCE: usize = 300;
/// Past the tolerance, a tiny problem is polished only while each few epochs gain.
const POLISH_PATIENCE: usize = 3;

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

pub(super) struct Standing {
    point: Vec<f64>,
    pub objective: f64,
    /// F − F* at the best point: proven, or without a penalty estimated.
    error: f64,
    /// The greatest proven lower bound on F*.
    floor: f64,
    is_proven: bool,
    tol: f64,
    can_diverge: bool,
    /// An objective that counts as 0, beside the targets' size.
    negligible: f64,
    /// An objective below which every row is on its right side, if the loss then has no minimum.
    separated: Option<f64>,
    first: Option<f64>,
    pub has_blown_up: bool,
    /// The least error, proven or not, that made a gain, and the epoch of the last gain of any kind.
    least_error: f64,
    last_gain: usize,
}

impl Standing {
    pub fn new(cx: &Context, tol: f64, can_diverge: bool) -> Self {
        let problem = &cx.problem;
        let is_proven = !problem.penalty.is_none();
        let at_zero = match Piecewise::of(problem.loss).filter(|_| !problem.loss.is_classification()) {
            None => 1.0,
            Some(family) => {
                let loss =
                    |(row, &y): (usize, &f64)| problem.share(row) * family.value_at(0.0, y, family.derivative(0.0, y));
                cx.summed([problem.targets.iter().enumerate().map(loss).sum()])[0]
            }
        };
        let separated = (!is_proven && matches!(problem.loss, Loss::Logistic | Loss::Multinomial)).then(|| {
            let shares = (0..problem.x.rows()).map(|row| problem.share(row)).filter(|&share| share > 0.0);
            -cx.largest([-shares.fold(1.0, f64::min)])[0] * 1e-3
        });
        Self {
            point: Vec::new(),
            objective: f64::INFINITY,
            error: f64::INFINITY,
            floor: 0.0,
            is_proven,
            tol,
            can_diverge,
            negligible: at_zero * if is_proven { 1e-29 } else { 1e-24 },
            separated,
            first: None,
            has_blown_up: false,
            least_error: f64::INFINITY,
            last_gain: 0,
        }
    }

    /// Empty until a finite objective has been seen.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    pub fn into_point(self) -> Vec<f64> {
        self.point
    }

    pub fn record(&mut self, cx: &Context, epoch: usize, found: Assessment, point: &[f64]) {
        let first = *self.first.get_or_insert(found.objective.max(self.negligible * 1e24));
        if !found.objective.is_finite() || (self.can_diverge && found.objective > BLOW_UP * first) {
            self.has_blown_up = true;
            return;
        }
        let seen = [found.gap, found.estimate].into_iter().flatten().fold(f64::INFINITY, f64::min);
        if seen < 0.9 * self.least_error || found.objective < self.objective * (1.0 - 10.0 * ROUNDING) {
            (self.least_error, self.last_gain) = (self.least_error.min(seen), epoch);
        }
        let error = if self.is_proven { found.gap } else { found.estimate };
        let error = error.filter(|error| !error.is_nan()).unwrap_or(f64::INFINITY);
        // Where objectives tie to rounding, the error tells which point is the nearer.
        let ties = found.objective <= self.objective * (1.0 + 1e3 * ROUNDING) && error <= self.error;
        if found.objective < self.objective * (1.0 - 10.0 * ROUNDING) || ties {
            if self.point.is_empty() {
                self.point = zeros(point.len());
            }
            cx.team.copy(point, &mut self.point);
            (self.objective, self.error) = (found.objective, error);
        }
        if self.is_proven {
            self.floor = self.floor.max(found.objective * (1.0 - 4.0 * ROUNDING) - error);
            self.error = self.error.min((self.objective - self.floor).max(4.0 * ROUNDING * self.objective));
        }
    }

    /// (F − F*)/F at the best point.
    fn relative_error(&self) -> f64 {
        if self.objective <= self.negligible { 0.0 } else { relative(self.error, self.objective) }
    }

    pub fn gap(&self) -> Option<f64> {
        self.is_proven.then(|| self.relative_error())
    }

    pub fn estimate(&self) -> Option<f64> {
        (!self.is_proven).then(|| self.relative_error())
    }

    /// Whether the error is thought to be within a step or two of the tolerance.
    pub fn is_near(&self) -> bool {
        self.least_error <= self.tol.sqrt().max(1e-6) * self.objective
    }

    fn is_separated(&self) -> bool {
        self.separated.is_some_and(|bound| self.objective < bound)
    }

    pub fn meets_tolerance(&self) -> bool {
        let is_known = !self.point.is_empty() && !self.is_separated();
        is_known && self.tol > 0.0 && self.relative_error() <= self.tol.max(ROUNDING)
    }

    pub fn verdict(&self, cx: &Context, epoch: usize) -> Option<Status> {
        let idle = epoch - self.last_gain;
        if self.has_blown_up {
            Some(Status::Diverged)
        } else if self.meets_tolerance() {
            let is_polished = self.error <= cx.target * self.objective || self.objective <= self.negligible;
            (is_polished || cx.target >= self.tol || idle >= POLISH_PATIENCE).then_some(Status::Converged)
        } else {
            let may_be_noise = self.can_diverge && self.least_error > 1e-9 * self.objective;
            let patience = if may_be_noise { NOISY_PATIENCE } else { PATIENCE };
            let is_stuck = self.first.is_some() && idle >= patience.max(self.last_gain);
            (self.tol > 0.0 && (is_stuck || self.is_separated())).then_some(Status::Stalled)
        }
    }

    /// Why the fit ended short of the tolerance, and what to try.
    pub fn explain(&self, status: Status, settings: &Settings) -> Option<String> {
        let kind = if self.is_proven { "gap" } else { "estimated error" };
        let short = format!("the {kind} is {:.1e}, above the tolerance of {:.0e}", self.relative_error(), self.tol);
        match status {
            Status::Diverged if settings.tuning.step.is_some() => {
                Some("the objective blew up: try a smaller step, or leave the step to the method".into())
            }
            Status::Diverged => Some("the objective blew up: try the method auto, or standardise the columns".into()),
            _ if self.is_separated() => Some(
                "the data is separable, so without a penalty there is no optimum and the weights would grow without end: \
                 add a penalty"
                    .into(),
            ),
            Status::Budget if self.tol > 0.0 => Some(format!("the budget ran out while {short}")),
            Status::Stalled => Some(format!("progress has stopped while {short}")),
            _ => None,
        }
    }
}
