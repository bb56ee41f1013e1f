//! Half the Tweedie deviance with a log link, for a power 1 < P < 2 and y ≥ 0.
//!
//! With a = 2 − P and b = P − 1, a rising term A = exp(az) and a falling one B = y·exp(−bz), the
//! derivative is A − B. Any θ can be written A′ − B′, and the gap is then at most
//! D(A, A′)/a + D(B, B′)/b for the divergence D. It is equal where A′ and B′ are the two terms at one
//! margin. The loss is the gap of θ = 0, for which that margin is ln y.

use svrg_kernels::Isa;

use super::exponential::{divergences, dual_step, with_exps};
use super::{Bend, CHUNK, LossFunction, weighted_total};
use crate::runtime::blocks;

pub(super) struct Tweedie {
    rise: f64,
    fall: f64,
}

/// For a chunk of rows: ln y, and A and B.
struct Terms {
    log_targets: [f64; CHUNK],
    rising: [f64; CHUNK],
    falling: [f64; CHUNK],
}

impl Tweedie {
    pub fn new(power: f64) -> Self {
        Self { rise: 2.0 - power, fall: power - 1.0 }
    }

    fn terms(&self, isa: Isa, z: &[f64], y: &[f64]) -> Terms {
        let mut terms = Terms { log_targets: [0.0; CHUNK], rising: [0.0; CHUNK], falling: [0.0; CHUNK] };
        terms.log_targets[..y.len()].copy_from_slice(y);
        isa.log(&mut terms.log_targets[..y.len()]);
        with_exps(isa, z.len(), |at| self.rise * z[at], |at, power| terms.rising[at] = power);
        let times_target = |at: usize, power: f64| terms.falling[at] = if y[at] > 0.0 { y[at] * power } else { 0.0 };
        with_exps(isa, z.len(), |at| -self.fall * z[at], times_target);
        terms
    }

    /// Writes D(A, A′)/a + D(B, B′)/b, where `split` gives (A′, B′).
    fn bound(&self, isa: Isa, terms: &Terms, z: &[f64], split: impl Fn(usize) -> (f64, f64), out: &mut [f64]) {
        let second = &mut [0.0; CHUNK][..out.len()];
        divergences(isa, |at| (terms.rising[at], self.rise * z[at], split(at).0), out);
        divergences(isa, |at| (terms.falling[at], terms.log_targets[at] - self.fall * z[at], split(at).1), second);
        out.iter_mut().zip(second).for_each(|(out, second)| *out = *out / self.rise + *second / self.fall);
    }

    /// The B′ at the margin where the derivative is θ, or near it. It solves ln(B′ + θ)/a + ln(B′/y)/b = 0,
    /// by Newton's method in the logarithm of the smaller term, where that equation is convex.
    fn smaller_term(&self, theta: f64, log_y: f64, start: f64) -> f64 {
        const MAX_STEPS: usize = 30;
        let (own, other) = if theta >= 0.0 { (self.fall, self.rise) } else { (self.rise, self.fall) };
        let mut log = start.max(f64::MIN_POSITIVE).ln();
        for _ in 0..MAX_STEPS {
            let (smaller, larger) = (log.exp(), log.exp() + theta.abs());
            let step = (log / own + larger.ln() / other - log_y / self.fall) / (1.0 / own + smaller / larger / other);
            log -= step;
            if step.abs() < 1e-8 {
                break;
            }
        }
        log.exp()
    }
}

impl LossFunction for Tweedie {
    fn bend(&self) -> Bend {
        Bend::Unbounded
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        weighted_total(isa, out.len(), weights, |chunk, losses| {
            let (z, y, out) = (&margins[chunk.clone()], &targets[chunk.clone()], &mut out[chunk]);
            let terms = self.terms(isa, z, y);
            let level = |at: usize, power: f64| out[at] = if y[at] > 0.0 { power } else { 0.0 };
            with_exps(isa, z.len(), |at| self.rise * terms.log_targets[at], level);
            self.bound(isa, &terms, z, |at| (out[at], out[at]), losses);
            out.iter_mut().enumerate().for_each(|(at, out)| *out = terms.rising[at] - terms.falling[at]);
        })
    }

    /// a·A + b·B, which is A − b·θ as a + b = 1.
    fn curvatures(&self, isa: Isa, margins: &[f64], _: &[f64], derivatives: &[f64], out: &mut [f64]) {
        let len = out.len();
        with_exps(isa, len, |at| self.rise * margins[at], |at, rising| out[at] = rising - self.fall * derivatives[at]);
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        for chunk in blocks(0..out.len(), CHUNK) {
            let (z, y, thetas) = (&margins[chunk.clone()], &targets[chunk.clone()], &duals[chunk.clone()]);
            let (terms, mut smaller) = (self.terms(isa, z, y), [0.0; CHUNK]);
            for at in (0..z.len()).filter(|&at| y[at] > 0.0) {
                smaller[at] =
                    self.smaller_term(thetas[at], terms.log_targets[at], terms.rising[at].min(terms.falling[at]));
            }
            let split = |at: usize| (smaller[at] + thetas[at].max(0.0), smaller[at] + (-thetas[at]).max(0.0));
            self.bound(isa, &terms, z, split, &mut out[chunk]);
        }
    }

    fn dual_steps(&self, _: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        for ((theta, &q), (&z, &y)) in duals.iter_mut().zip(couplings).zip(margins.iter().zip(targets)) {
            *theta = dual_step(z, *theta, q, |u| {
                let (rising, falling) = ((self.rise * u).exp(), y * (-self.fall * u).exp());
                (rising - falling, self.rise * rising + self.fall * falling)
            });
        }
    }

    fn confine(&self, y: f64, duals: &[f64], changes: &mut [f64]) {
        if y == 0.0 {
            changes[0] = changes[0].max(-duals[0]);
        }
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn escape(&self, y: f64, _: usize) -> f64 {
        if y == 0.0 { -1.0 } else { 0.0 }
    }

    fn unmet_demand(&self, y: f64) -> Option<&'static str> {
        (y < 0.0).then_some("0 or more")
    }
}
