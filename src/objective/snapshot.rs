//! A point with its margins, derivatives and full gradient.

use svrg_kernels::zeros;

use super::certificate::{Dual, Primal, certify};
use super::{Assessment, Context, Need, Passes};

pub(crate) struct Snapshot {
    /// Set this, then call `evaluate`.
    pub point: Vec<f64>,
    pub margins: Vec<f64>,
    /// The loss's derivative at each margin, without the row's weight.
    pub derivatives: Vec<f64>,
    /// The gradient of the mean loss, without the penalty's.
    pub loss_gradient: Vec<f64>,
    pub objective: f64,
}

impl Snapshot {
    /// A snapshot that has yet to be evaluated.
    pub fn new(cx: &Context, point: Vec<f64>) -> Self {
        let slots = cx.problem.x.rows() * cx.problem.outputs;
        let loss_gradient = zeros(point.len());
        Self { point, margins: zeros(slots), derivatives: zeros(slots), loss_gradient, objective: f64::NAN }
    }

    /// Brings everything in line with `point`, in one pass.
    pub fn evaluate<'a>(&mut self, cx: &Context<'a>, passes: &mut Passes<'a>) {
        let (problem, isa) = (&cx.problem, cx.isa);
        let rule = |rows: std::ops::Range<usize>, margins: &[f64], derivatives: &mut [f64]| {
            problem.loss.evaluate(isa, margins, &problem.targets[rows.clone()], problem.weights_of(rows), derivatives)
        };
        let rows = (self.margins.as_mut_slice(), self.derivatives.as_mut_slice());
        self.objective =
            passes.fused(cx, &self.point, &rule, rows, &mut self.loss_gradient) + cx.penalty_at(&self.point);
    }

    /// The norm of the objective's least subgradient, as far as the penalty is concerned.
    pub fn gradient_norm(&self, cx: &Context) -> f64 {
        let (penalty, count) = (cx.problem.penalty, cx.problem.weight_count());
        let square = |j: usize| penalty.least_subgradient(self.point[j], self.loss_gradient[j]).powi(2);
        let intercepts = &self.loss_gradient[count..];
        (cx.team.sum(count, &|range| range.map(square).sum()) + cx.isa.inner(intercepts, intercepts)).sqrt()
    }

    /// The certificate that takes the derivatives as the dual point. Without a penalty it has
    /// neither gap nor estimate, and the caller supplies the latter.
    pub fn assess<'a>(&self, cx: &Context<'a>, passes: &mut Passes<'a>, need: Need) -> Assessment {
        let dual = Dual { values: &self.derivatives, image: &self.loss_gradient, is_derivative: true };
        certify(cx, passes, self.primal(), dual, need)
    }

    pub fn primal(&self) -> Primal<'_> {
        Primal { point: &self.point, margins: &self.margins, objective: self.objective }
    }
}
