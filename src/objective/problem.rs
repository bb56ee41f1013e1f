//! One objective F(w, c) = Σ sᵢ·loss(xᵢ·w + c, yᵢ)/S + g(w), over the rows of this process.

use std::ops::Range;

use svrg_kernels::{Isa, Matrix, Rows};

use crate::objective::{Loss, Regulariser};

/// Totals over all the processes of a fit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Totals {
    pub rows: usize,
    pub nonzeros: usize,
    /// S, the sum of the row weights.
    pub weight: f64,
}

/// A *point* holds `outputs` numbers for each column, then as many intercepts, which stay 0 when
/// none is fitted. Gradients have the same layout.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Problem<'a> {
    pub x: Matrix<'a>,
    /// Real numbers, ±1, or for the multinomial loss class numbers.
    pub targets: &'a [f64],
    /// sᵢ, or `None` if all are 1. Some may be 0.
    pub weights: Option<&'a [f64]>,
    pub totals: Totals,
    pub loss: Loss,
    pub penalty: Regulariser,
    pub intercept: bool,
    /// The number of classes for the multinomial loss, else 1.
    pub outputs: usize,
}

impl<'a> Problem<'a> {
    /// The number of weights in a point, which is where its intercepts begin.
    pub fn weight_count(&self) -> usize {
        self.x.cols() * self.outputs
    }

    pub fn point_len(&self) -> usize {
        self.weight_count() + self.outputs
    }

    /// sᵢ/S.
    #[inline]
    pub fn share(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row]) * self.totals.weight.recip()
    }

    pub fn weights_of(&self, rows: Range<usize>) -> Option<&'a [f64]> {
        self.weights.map(|weights| &weights[rows])
    }

    /// Σ sᵢ·valuesᵢ over some rows, with one value each.
    pub fn weighted_sum(&self, isa: Isa, rows: Range<usize>, values: &[f64]) -> f64 {
        self.weights_of(rows).map_or_else(|| isa.sum(values), |weights| isa.inner(weights, values))
    }

    /// Where some rows' margins, derivatives or dual variables lie.
    pub fn slots(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start * self.outputs..rows.end * self.outputs
    }

    /// Writes x·w + c for some rows.
    pub fn margins(&self, isa: Isa, rows: Rows, point: &[f64], out: &mut [f64]) {
        isa.dots(&self.x, rows, point, self.outputs, out);
        if self.intercept {
            match &point[self.weight_count()..] {
                &[intercept] => isa.run(|| out.iter_mut().for_each(|margin| *margin += intercept)),
                intercepts => out.chunks_exact_mut(self.outputs).for_each(|out| isa.add_scaled(1.0, intercepts, out)),
            }
        }
    }

    /// Adds the scaled rows to a vector that is laid out as a point.
    pub fn add_rows(&self, isa: Isa, rows: Rows, factors: &[f64], out: &mut [f64]) {
        let (weights, intercepts) = out.split_at_mut(self.weight_count());
        isa.axpys(&self.x, rows, factors, self.outputs, weights);
        self.add_to_intercepts(isa, factors, intercepts);
    }

    pub fn add_to_intercepts(&self, isa: Isa, factors: &[f64], intercepts: &mut [f64]) {
        match intercepts {
            _ if !self.intercept => {}
            [intercept] => *intercept += isa.sum(factors),
            _ => factors.chunks_exact(self.outputs).for_each(|factors| isa.add_scaled(1.0, factors, intercepts)),
        }
    }

    /// Some rows' `values` times the rows' weights, in `buffer` if there are weights.
    pub fn weighted<'b>(&self, rows: Range<usize>, values: &'b [f64], buffer: &'b mut Vec<f64>) -> &'b [f64] {
        let Some(weights) = self.weights_of(rows) else { return values };
        buffer.clear();
        match self.outputs {
            1 => buffer.extend(values.iter().zip(weights).map(|(value, weight)| value * weight)),
            k => buffer.extend(values.chunks_exact(k).zip(weights).flat_map(|(row, s)| row.iter().map(move |v| v * s))),
        }
        buffer
    }
}
