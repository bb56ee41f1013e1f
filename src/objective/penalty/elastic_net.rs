//! The penalty g(w) = (λ₂/2)‖w‖² + λ₁‖w‖₁, the same on every weight.

use svrg_kernels::{Isa, soft_threshold};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ElasticNet {
    pub l2: f64,
    pub l1: f64,
}

/// Σ term(aⱼ, bⱼ), in an order that vectorises.
#[inline(always)]
fn sum_of(isa: Isa, a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    isa.run(
        #[inline(always)]
        || {
            let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
            let mut sums = [0.0; 8];
            for (a, b) in a.iter().zip(b) {
                (0..8).for_each(|lane| sums[lane] += term(a[lane], b[lane]));
            }
            sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
        },
    )
}

impl ElasticNet {
    pub fn value(self, isa: Isa, weights: &[f64]) -> f64 {
        sum_of(isa, weights, weights, |w, _| (0.5 * self.l2 * w.abs() + self.l1) * w.abs())
    }

    /// The minimiser of step·g(u) + (u − value)²/2.
    #[inline(always)]
    pub fn prox(self, value: f64, step: f64) -> f64 {
        soft_threshold(value, step * self.l1) / (1.0 + step * self.l2)
    }

    /// The subgradient of least size at `w`, where the mean loss has the slope `slope`.
    #[inline(always)]
    pub fn least_subgradient(self, w: f64, slope: f64) -> f64 {
        if w == 0.0 { soft_threshold(slope, self.l1) } else { slope + self.l2 * w + self.l1.copysign(w) }
    }

    /// g(w) + g*(−v) + v·w for v = scale·image, a sum of terms that are never negative. Without λ₂,
    /// the scale must bring v within ±λ₁.
    pub fn gap(self, isa: Isa, weights: &[f64], image: &[f64], scale: f64) -> f64 {
        let inverse = if self.l2 > 0.0 { self.l2.recip() } else { 0.0 };
        sum_of(isa, weights, image, |w, v| {
            let excess = soft_threshold(scale * v, self.l1);
            let within = (scale * v).max(-self.l1).min(self.l1);
            let distance = w + excess * inverse;
            0.5 * self.l2 * distance * distance + (self.l1 * w.abs() + within * w)
        })
    }
}
