//! Preconditioners: the sketched Hessian plus λ₂, or a cheaper stand-in, ready to be inverted.

use svrg_kernels::{Precision, cholesky, zeros};

use crate::objective::Context;

/// A Cholesky factor of D·M·D, where the diagonal D makes that matrix's diagonal 1.
pub(super) struct Factor {
    lower: Vec<f64>,
    scales: Vec<f64>,
}

impl Factor {
    /// Factors the lower triangle of `matrix` with `extra(j)` added to its diagonal, and as little
    /// more as rounding needs. An unknown whose diagonal is 0 is held at 0. `None` if an entry is
    /// not finite.
    pub fn new(matrix: &[f64], extra: impl Fn(usize) -> f64, precision: Precision) -> Option<Self> {
        let order = matrix.len().isqrt();
        let diagonal: Vec<_> = (0..order).map(|j| matrix[j * order + j] + extra(j)).collect();
        if !diagonal.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let scales: Vec<_> =
            diagonal.iter().map(|&entry| if entry > 1e-290 { entry.sqrt().recip() } else { 0.0 }).collect();
        let (mut lower, mut jitter) = (zeros(matrix.len()), if precision == Precision::Single { 3e-7 } else { 1e-14 });
        while jitter < 1e3 {
            for (b, (to, from)) in lower.chunks_exact_mut(order).zip(matrix.chunks_exact(order)).enumerate() {
                let scaled = from[b..].iter().zip(&scales[b..]).map(|(entry, scale)| entry * scale * scales[b]);
                to[b..].iter_mut().zip(scaled).for_each(|(to, entry)| *to = entry);
                to[b] = 1.0 + jitter;
            }
            if cholesky(&mut lower, order) {
                return Some(Self { lower, scales });
            }
            jitter *= 30.0;
        }
        None
    }

    /// Replaces `vector`, which holds one or more numbers for each unknown, by M⁻¹·vector.
    pub fn solve(&self, isa: svrg_kernels::Isa, vector: &mut [f64]) {
        let k = vector.len() / self.scales.len();
        scale_by_unknown(vector, &self.scales);
        isa.solve_factored(&self.lower, self.scales.len(), vector, k);
        scale_by_unknown(vector, &self.scales);
    }
}

fn scale_by_unknown(vector: &mut [f64], scales: &[f64]) {
    if vector.len() == scales.len() {
        return vector.iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
    }
    for (values, scale) in vector.chunks_exact_mut(vector.len() / scales.len()).zip(scales) {
        values.iter_mut().for_each(|value| *value *= scale);
    }
}

/// For the multinomial loss, either may have one unknown a column, and serve every class alike.
pub(super) enum Metric {
    Factored(Factor),
    /// The inverse of a diagonal.
    Diagonal(Vec<f64>),
}

impl Metric {
    /// Replaces `vector` by M⁻¹·vector.
    pub fn solve(&self, cx: &Context, vector: &mut [f64]) {
        match self {
            Metric::Factored(factor) => factor.solve(cx.isa, vector),
            Metric::Diagonal(inverse) if inverse.len() == vector.len() => {
                cx.team.update(vector, &|range, vector| scale_by_unknown(vector, &inverse[range]));
            }
            Metric::Diagonal(inverse) => scale_by_unknown(vector, inverse),
        }
    }
}
