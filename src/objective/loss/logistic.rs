//! log(1 + exp(−yz)) for y = ±1. A dual variable is θ = −y·a, for a probability a of the wrong class.

use svrg_kernels::Isa;

use super::{Bend, LossFunction};

pub(super) struct Logistic;

impl LossFunction for Logistic {
    fn bend(&self) -> Bend {
        Bend::Smooth(0.25)
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        isa.logistic(margins, targets, weights, out)
    }

    fn curvatures(&self, isa: Isa, _: &[f64], _: &[f64], derivatives: &[f64], out: &mut [f64]) {
        isa.run(|| out.iter_mut().zip(derivatives).for_each(|(out, theta)| *out = theta.abs() * (1.0 - theta.abs())));
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        isa.logistic_gaps(margins, targets, duals, out);
    }

    fn dual_steps(&self, isa: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        isa.logistic_dual_steps(margins, targets, couplings, duals);
    }

    fn confine(&self, y: f64, duals: &[f64], changes: &mut [f64]) {
        let a = -y * duals[0];
        changes[0] = -y * (-y * changes[0]).min(1.0 - a).max(-a);
    }

    fn link(&self, mean: f64) -> f64 {
        2.0 * mean.clamp(-1.0 + 1e-15, 1.0 - 1e-15).atanh()
    }

    fn escape(&self, y: f64, _: usize) -> f64 {
        y
    }
}
