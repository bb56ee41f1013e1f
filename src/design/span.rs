//! Few rows of many columns, as rows of no more columns than they are.

use svrg_kernels::{Isa, OwnedMatrix};

use crate::runtime::{Factor, zeros};

/// With XXᵀ = RRᵀ, the rows of R have the same inner products as those of X, in only n columns.
pub(crate) struct RowSpan {
    pub factor: Factor,
    pub rows: OwnedMatrix,
}

/// One direction of the span moves all margins alike, as the intercept does for free, so the optimum has no part along
/// it. Only the ridge would tell the two apart, and rounding hides a weak one. So a reflection makes that direction the
/// last column, which is then cleared.
pub(crate) struct Mirror {
    /// Of length √2, so that the reflection is I − normal·normalᵀ.
    normal: Vec<f64>,
    /// What the last column held in every row.
    level: f64,
    pub rows: OwnedMatrix,
}

impl Mirror {
    pub fn new(isa: Isa, span: &RowSpan) -> Self {
        let n = span.factor.order();
        let mut normal = vec![1.0; n];
        span.factor.whiten(isa, &mut normal);
        let length = isa.inner(&normal, &normal).sqrt().copysign(normal[n - 1]);
        // A row of zeros has a margin that no weight moves, and then there is no such direction.
        let has_direction = (0..n).all(|row| span.factor.root(row, row) > 0.0) && length.is_normal();
        normal[n - 1] += length;
        let scale = if has_direction { (length * normal[n - 1]).sqrt().recip() } else { 0.0 };
        normal.iter_mut().for_each(|value| *value = if has_direction { *value * scale } else { 0.0 });
        let mut values = zeros(n * n);
        for (row, out) in values.chunks_exact_mut(n).enumerate() {
            out.copy_from_slice(span.rows.row(row).1);
            isa.add_scaled(-isa.inner(&normal, out), &normal, out);
            out[n - 1] *= f64::from(!has_direction);
        }
        Self {
            normal,
            level: if has_direction { -length.recip() } else { 0.0 },
            rows: OwnedMatrix::dense(n, n, values),
        }
    }

    /// It is its own inverse.
    pub fn reflect(&self, weights: &mut [f64], k: usize) {
        for output in 0..k {
            let along: f64 = weights[output..].iter().step_by(k).zip(&self.normal).map(|(w, normal)| w * normal).sum();
            weights[output..].iter_mut().step_by(k).zip(&self.normal).for_each(|(w, normal)| *w -= along * normal);
        }
    }

    /// Reflects a start, and hands its part along the last column to the intercepts.
    pub fn enter(&self, weights: &mut [f64], intercepts: &mut [f64]) {
        self.reflect(weights, intercepts.len());
        let last = weights.len() - intercepts.len();
        for (w, intercept) in weights[last..].iter_mut().zip(intercepts).filter(|_| self.level != 0.0) {
            *intercept += self.level * std::mem::take(w);
        }
    }
}
