//! One objective F(w, c) = Σ sᵢ·loss(xᵢ·w + c + oᵢ, yᵢ)/S + g(w), over the rows of this process.

use std::ops::Range;

use svrg_kernels::{Isa, Matrix, Rows};

use super::{LossFunction, Regulariser};
use crate::design::Design;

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
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    /// The design's matrix, or its copy by rows.
    pub x: Matrix<'a>,
    pub design: &'a Design<'a>,
    /// A real number or ±1 for each row and output. If the loss couples the outputs, a class number a row.
    pub targets: &'a [f64],
    /// oᵢ, for one output only.
    pub offsets: Option<&'a [f64]>,
    /// sᵢ, or `None` if all are 1. Some may be 0.
    pub weights: Option<&'a [f64]>,
    pub totals: Totals,
    pub loss: &'a dyn LossFunction,
    pub penalty: Regulariser<'a>,
    pub intercept: bool,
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

    /// Whether each of several outputs is a problem of its own, with an objective and a gap of its own.
    pub fn is_separable(&self) -> bool {
        self.outputs > 1 && !self.loss.couples_outputs() && !self.penalty.joins_outputs()
    }

    /// One output of a separable problem, given its targets.
    pub fn alone<'b>(&self, targets: &'b [f64]) -> Problem<'b>
    where
        'a: 'b,
    {
        Problem { targets, outputs: 1, penalty: self.penalty.resized(self.x.cols(), 1), ..*self }
    }

    /// The same loss and penalty on other rows of as many columns, which have no weights or offsets yet.
    pub fn on<'b>(&self, design: &'b Design<'b>, targets: &'b [f64], totals: Totals) -> Problem<'b>
    where
        'a: 'b,
    {
        let (x, penalty) = (design.matrix(), self.penalty.resized(design.matrix().cols(), self.outputs));
        Problem { x, design, targets, offsets: None, weights: None, totals, penalty, ..*self }
    }

    pub fn targets_per_row(&self) -> usize {
        if self.outputs == 1 || self.loss.couples_outputs() { 1 } else { self.outputs }
    }

    pub fn targets_of(&self, rows: Range<usize>) -> &'a [f64] {
        &self.targets[rows.start * self.targets_per_row()..rows.end * self.targets_per_row()]
    }

    /// Writes some rows' derivatives, and returns Σ sᵢ·loss.
    pub fn evaluate(&self, isa: Isa, rows: Range<usize>, margins: &[f64], out: &mut [f64]) -> f64 {
        let (targets, k) = (self.targets_of(rows.clone()), self.targets_per_row());
        match self.weights_of(rows) {
            Some(weights) if k > 1 => {
                let each: Vec<_> = weights.iter().flat_map(|&weight| std::iter::repeat_n(weight, k)).collect();
                self.loss.evaluate(isa, margins, targets, Some(&each), out)
            }
            weights => {
                let total = self.loss.evaluate(isa, margins, targets, weights, out);
                if total.is_finite() { total } else { self.without_overflow(isa, (margins, targets), weights, out) }
            }
        }
    }

    /// The same for a separable loss, with each output's sum apart.
    pub fn add_losses(&self, isa: Isa, rows: Range<usize>, margins: &[f64], out: &mut [f64], sums: &mut [f64]) {
        if let [sum] = sums {
            return *sum += self.evaluate(isa, rows, margins, out);
        }
        // No loss is negative and each reaches 0, so it is the gap of θ = 0.
        let (targets, mut losses) = (self.targets_of(rows.clone()), vec![0.0; out.len()]);
        out.fill(0.0);
        self.loss.gaps(isa, margins, targets, out, &mut losses);
        self.loss.derivatives(isa, margins, targets, out);
        let weight = |row: usize| self.weights.map_or(1.0, |weights| weights[row]);
        rows.zip(losses.chunks_exact(self.outputs)).for_each(|(row, losses)| isa.add_scaled(weight(row), losses, sums));
    }

    /// A row of weight 0 takes no part in the fit, even where its loss overflows.
    #[cold]
    fn without_overflow(
        &self,
        isa: Isa,
        (margins, targets): (&[f64], &[f64]),
        weights: Option<&[f64]>,
        out: &mut [f64],
    ) -> f64 {
        let is_spared =
            |at: usize| weights.is_some_and(|weights| weights[at / self.outputs] == 0.0) && margins[at].is_finite();
        let margins: Vec<_> = (0..margins.len()).map(|at| if is_spared(at) { 0.0 } else { margins[at] }).collect();
        self.loss.evaluate(isa, &margins, targets, weights, out)
    }

    /// Cuts the changes of a row's dual variables back to what the loss allows.
    #[inline]
    pub fn confine(&self, row: usize, duals: &[f64], changes: &mut [f64]) {
        let (targets, each) = (self.targets_of(row..row + 1), self.outputs / self.targets_per_row());
        for ((&target, duals), changes) in
            targets.iter().zip(duals.chunks_exact(each)).zip(changes.chunks_exact_mut(each))
        {
            self.loss.confine(target, duals, changes);
        }
    }

    /// See [`LossFunction::escape`].
    #[inline]
    pub fn escape(&self, row: usize, output: usize) -> f64 {
        let each = self.targets_per_row();
        self.loss.escape(self.targets[row * each + output.min(each - 1)], output)
    }

    /// Whether a θ of 0 has no room to move.
    pub fn has_edge_at_zero(&self, row: usize, output: usize) -> bool {
        let is_on_edge = |pieces: super::Piecewise| pieces.room(0.0, self.targets[row * self.outputs + output]) == 0.0;
        self.loss.pieces().map_or_else(|| self.escape(row, output) != 0.0, is_on_edge)
    }

    #[inline]
    pub fn offset(&self, row: usize) -> f64 {
        self.offsets.map_or(0.0, |offsets| offsets[row])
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

    /// Writes x·w + c + o for some rows.
    pub fn margins(&self, isa: Isa, rows: Rows, point: &[f64], out: &mut [f64]) {
        self.moves(isa, rows, point, out);
        if let Some(offsets) = self.offsets {
            out.iter_mut().enumerate().for_each(|(position, margin)| *margin += offsets[rows.get(position)]);
        }
    }

    /// Writes how far a step, laid out as a point, moves some rows' margins.
    pub fn moves(&self, isa: Isa, rows: Rows, point: &[f64], out: &mut [f64]) {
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
            [] => {}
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
            k => values.chunks_exact(k).zip(weights).for_each(|(row, s)| buffer.extend(row.iter().map(|v| v * s))),
        }
        buffer
    }
}
