//! A point with its margins, derivatives and full gradient.

use std::ops::Range;

use super::certificate::{Dual, Primal, certify};
use super::{Assessment, Context, Need, Passes};
use crate::runtime::zeros;

type Visit<'v> = &'v (dyn Fn(Range<usize>, &[f64], &mut [f64]) + Sync);

#[derive(Clone)]
pub(crate) struct Snapshot {
    /// Set this, then call `evaluate`.
    pub point: Vec<f64>,
    pub margins: Vec<f64>,
    /// The loss's derivative at each margin, without the row's weight.
    pub derivatives: Vec<f64>,
    /// The gradient of the mean loss, without the penalty's.
    pub loss_gradient: Vec<f64>,
    pub objective: f64,
    /// How many times further off the margins and the gradient may be than those of one pass.
    pub drift: f64,
}

impl Snapshot {
    /// A snapshot that has yet to be evaluated.
    pub fn new(cx: &Context, point: Vec<f64>) -> Self {
        let slots = cx.problem.x.rows() * cx.problem.outputs;
        let loss_gradient = zeros(point.len());
        Self { point, margins: zeros(slots), derivatives: zeros(slots), loss_gradient, objective: f64::NAN, drift: 1.0 }
    }

    /// Brings everything in line with `point`, in one pass.
    pub fn evaluate(&mut self, cx: &Context, passes: &mut Passes) {
        self.evaluate_and(cx, passes, &|_, _, _| {});
    }

    /// The same, with a call of `visit` on each block of rows while that is in cache. It is given their margins and
    /// derivatives, and may put dual variables in place of those.
    pub fn evaluate_and(&mut self, cx: &Context, passes: &mut Passes, visit: Visit) {
        let (problem, isa) = (&cx.problem, cx.isa);
        let rule = |rows: Range<usize>, margins: &[f64], out: &mut [f64]| {
            let loss = problem.evaluate(isa, rows.clone(), margins, out);
            visit(rows, margins, out);
            loss
        };
        self.drift = 1.0;
        let rows = (self.margins.as_mut_slice(), self.derivatives.as_mut_slice());
        self.objective =
            passes.fused(cx, &self.point, &rule, rows, &mut self.loss_gradient) + cx.penalty_at(&self.point);
    }

    /// Writes the derivatives at the margins, and the objective. The gradient is left as it is.
    pub fn evaluate_margins(&mut self, cx: &Context, passes: &Passes) {
        self.objective = passes.derivatives(cx, &self.margins, &mut self.derivatives) + cx.penalty_at(&self.point);
    }

    /// Each output of a separable problem. Their objectives are not worked out.
    pub fn by_output(&self, outputs: usize) -> Vec<Self> {
        let mut parts = [&self.point, &self.margins, &self.derivatives, &self.loss_gradient]
            .map(|values| Self::columns(values, outputs));
        let own = |output: usize| {
            let [point, margins, derivatives, loss_gradient] =
                parts.each_mut().map(|part| std::mem::take(&mut part[output]));
            Self { point, margins, derivatives, loss_gradient, objective: f64::NAN, drift: 1.0 }
        };
        (0..outputs).map(own).collect()
    }

    /// Deals numbers that lie side by side out to their outputs, a few lines of the cache at a time.
    pub fn columns(values: &[f64], outputs: usize) -> Vec<Vec<f64>> {
        let mut columns: Vec<_> = (0..outputs).map(|_| Vec::with_capacity(values.len() / outputs)).collect();
        for block in values.chunks(64 * outputs) {
            columns
                .iter_mut()
                .enumerate()
                .for_each(|(output, column)| column.extend(block[output..].iter().step_by(outputs)));
        }
        columns
    }

    /// The norm of the objective's least subgradient, as far as the penalty's strengths are concerned.
    pub fn gradient_norm(&self, cx: &Context) -> f64 {
        let (penalty, count) = (cx.problem.penalty.usual(), cx.problem.weight_count());
        let square = |j: usize| penalty.least_subgradient(self.point[j], self.loss_gradient[j]).powi(2);
        let intercepts = &self.loss_gradient[count..];
        (cx.team.sum(count, &|range| range.map(square).sum()) + cx.isa.inner(intercepts, intercepts)).sqrt()
    }

    /// The certificate that takes the derivatives as the dual point.
    pub fn assess(&self, cx: &Context, passes: &mut Passes, need: Need) -> Assessment {
        certify(cx, passes, self.primal(), self.derivative(), need)
    }

    pub fn primal(&self) -> Primal<'_> {
        Primal { point: &self.point, margins: &self.margins, objective: self.objective, drift: self.drift }
    }

    /// The dual point that an engine has put in place of the derivatives.
    pub fn dual(&self) -> Dual<'_> {
        Dual { values: &self.derivatives, image: &self.loss_gradient, is_derivative: false, drift: self.drift }
    }

    pub fn derivative(&self) -> Dual<'_> {
        Dual { is_derivative: true, ..self.dual() }
    }
}
