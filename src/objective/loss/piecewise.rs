//! The piecewise quadratic losses, as one family.
//!
//! With r = z − y, each is the maximum over an interval of θ of θ·r − p·|θ| − (γ/2)·θ². The θ that
//! attains it is the derivative.

use svrg_kernels::{Isa, soft_threshold};

use super::{Bend, LossFunction, weighted_total};

/// An end of the interval that is never reached.
const OPEN: f64 = f64::MAX;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Piecewise {
    /// γ: the inverse of the curvature, or 0 for a kink.
    pub gamma: f64,
    /// p: the half width of the flat part.
    width: f64,
    /// The ends of the interval.
    low: f64,
    high: f64,
    /// Whether θ must also have the sign of −y, as in the hinges.
    is_one_sided: bool,
}

/// The function of t that is the maximum over `low` ≤ a ≤ `high` of a·(t − `knot`) − (γ/2)·a².
/// Piecewise losses, the L1 norm and bounds are all sums of these. An end may be infinite.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ramp {
    pub knot: f64,
    pub low: f64,
    pub high: f64,
    pub gamma: f64,
}

impl Piecewise {
    pub(super) const SQUARED: Self = Self { gamma: 1.0, width: 0.0, low: -OPEN, high: OPEN, is_one_sided: false };
    pub(super) const HINGE: Self = Self { gamma: 0.0, width: 0.0, low: -1.0, high: 1.0, is_one_sided: true };
    pub(super) const SQUARED_HINGE: Self = Self { gamma: 0.5, is_one_sided: true, ..Self::SQUARED };

    pub(super) fn huber(delta: f64) -> Self {
        Self { low: -delta, high: delta, ..Self::SQUARED }
    }

    pub(super) fn insensitive(width: f64) -> Self {
        Self { width, is_one_sided: false, ..Self::HINGE }
    }

    pub(super) fn squared_insensitive(width: f64) -> Self {
        Self { gamma: 0.5, width, ..Self::SQUARED }
    }

    pub(super) fn quantile(level: f64) -> Self {
        Self { low: -level, high: 1.0 - level, is_one_sided: false, ..Self::HINGE }
    }

    /// The length of the interval of θ for any one row, which may be infinite.
    pub fn span(self) -> f64 {
        if self.high == OPEN {
            f64::INFINITY
        } else if self.is_one_sided || self.width > 0.0 {
            self.high
        } else {
            self.high - self.low
        }
    }

    /// The same loss with each kink rounded off, so that the slope changes over margins of `reach`.
    pub fn rounded(self, reach: f64) -> Self {
        Self { gamma: self.gamma.max(reach / self.span()), ..self }
    }

    #[inline(always)]
    fn interval(self, y: f64) -> (f64, f64) {
        let low = if self.is_one_sided && y < 0.0 { 0.0 } else { self.low };
        (low, if self.is_one_sided && y > 0.0 { 0.0 } else { self.high })
    }

    /// The one or two ramps whose sum is a row's loss.
    pub fn ramps(self, y: f64) -> impl Iterator<Item = Ramp> {
        let open = |end: f64| if end.abs() == OPEN { end * f64::INFINITY } else { end };
        let (low, high) = self.interval(y);
        let whole = Ramp { knot: y, low: open(low), high: open(high), gamma: self.gamma };
        let halves =
            [Ramp { knot: y + self.width, low: 0.0, ..whole }, Ramp { knot: y - self.width, high: 0.0, ..whole }];
        (if self.width > 0.0 { halves } else { [whole; 2] }).into_iter().take(1 + usize::from(self.width > 0.0))
    }

    /// The nearest θ that is allowed for the target y.
    #[inline(always)]
    fn clamp(self, theta: f64, y: f64) -> f64 {
        let (low, high) = self.interval(y);
        let theta = if theta < low { low } else { theta };
        if theta > high { high } else { theta }
    }

    /// The θ that maximises θ·r − p·|θ| − (γ/2)·θ² − (q/2)·(θ − centre)².
    #[inline(always)]
    pub fn step(self, z: f64, y: f64, centre: f64, q: f64) -> f64 {
        let excess = soft_threshold(z - y + q * centre, self.width);
        self.clamp(excess / (self.gamma + q + f64::MIN_POSITIVE), y)
    }

    #[inline(always)]
    pub fn derivative(self, z: f64, y: f64) -> f64 {
        let excess = soft_threshold(z - y, self.width);
        self.clamp(excess * (self.gamma + f64::MIN_POSITIVE).recip(), y)
    }

    /// Whether θ lies on a quadratic piece, and not at an end or in the flat part.
    #[inline(always)]
    fn is_free(self, theta: f64) -> bool {
        (self.low < theta) & (theta < self.high) & ((theta != 0.0) | !(self.is_one_sided | (self.width > 0.0)))
    }

    /// How far θ is from an end of its interval, or from 0 if a flat part lies there.
    #[inline]
    pub fn room(self, theta: f64, y: f64) -> f64 {
        let (low, high) = self.interval(y);
        (theta - low).min(high - theta).min(if self.width > 0.0 { theta.abs() } else { OPEN }).max(0.0)
    }

    /// Whether a margin lies on a quadratic piece.
    pub fn is_curved(self, z: f64, y: f64) -> bool {
        self.gamma > 0.0 && self.is_free(self.derivative(z, y))
    }

    /// loss(z) + loss*(θ) − θz, factored so that it keeps its digits when small.
    #[inline(always)]
    pub fn gap(self, z: f64, y: f64, theta: f64) -> f64 {
        let best = self.derivative(z, y);
        (best - theta) * (z - y - 0.5 * self.gamma * (best + theta)) - self.width * (best.abs() - theta.abs())
    }
}

impl LossFunction for Piecewise {
    fn bend(&self) -> Bend {
        match self.gamma.recip() {
            f64::INFINITY => Bend::Kinked,
            curvature if self.high == OPEN && self.width == 0.0 && !self.is_one_sided => Bend::Constant(curvature),
            curvature => Bend::Jumping(curvature),
        }
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        let own = *self;
        weighted_total(isa, out.len(), weights, |chunk, losses| {
            let rows =
                out[chunk.clone()].iter_mut().zip(losses).zip(margins[chunk.clone()].iter().zip(&targets[chunk]));
            isa.run(|| {
                for ((theta, loss), (&z, &y)) in rows {
                    *theta = own.derivative(z, y);
                    *loss = *theta * (z - y - 0.5 * own.gamma * *theta) - own.width * theta.abs();
                }
            });
        })
    }

    fn derivatives(&self, isa: Isa, margins: &[f64], targets: &[f64], out: &mut [f64]) {
        let (own, rows) = (*self, out.iter_mut().zip(margins.iter().zip(targets)));
        isa.run(|| rows.for_each(|(out, (&z, &y))| *out = own.derivative(z, y)));
    }

    fn curvatures(&self, isa: Isa, _: &[f64], _: &[f64], derivatives: &[f64], out: &mut [f64]) {
        let (own, curvature) = (*self, self.smoothness().unwrap_or(0.0));
        let of = |theta: f64| if own.is_free(theta) { curvature } else { 0.0 };
        isa.run(|| out.iter_mut().zip(derivatives).for_each(|(out, &theta)| *out = of(theta)));
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        let (own, rows) = (*self, out.iter_mut().zip(duals).zip(margins.iter().zip(targets)));
        isa.run(
            #[inline(always)]
            || {
                for ((out, &theta), (&z, &y)) in rows {
                    *out = own.gap(z, y, theta);
                }
            },
        );
    }

    fn dual_steps(&self, isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        let (own, rows) = (*self, duals.iter_mut().zip(couplings).zip(margins.iter().zip(targets)));
        isa.run(
            #[inline(always)]
            || {
                for ((theta, &q), (&z, &y)) in rows {
                    *theta = own.step(z, y, *theta, q);
                }
            },
        );
    }

    fn confine(&self, y: f64, duals: &[f64], changes: &mut [f64]) {
        let (low, high) = self.interval(y);
        changes[0] = changes[0].min(high - duals[0]).max(low - duals[0]);
    }

    fn link(&self, mean: f64) -> f64 {
        mean
    }

    fn pieces(&self) -> Option<Piecewise> {
        Some(*self)
    }
}
