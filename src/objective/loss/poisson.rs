//! Half the Poisson deviance: y·ln y − y·z − y + exp z, for y ≥ 0. A dual variable is θ = m − y, for a mean m ≥ 0.

use svrg_kernels::Isa;

use super::exponential::{divergences, dual_step, with_exps};
use super::{Bend, LossFunction, weighted_total};

pub(super) struct Poisson;

impl LossFunction for Poisson {
    fn bend(&self) -> Bend {
        Bend::Unbounded
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        weighted_total(isa, out.len(), weights, |chunk, losses| {
            let (z, y, out) = (&margins[chunk.clone()], &targets[chunk.clone()], &mut out[chunk]);
            with_exps(isa, z.len(), |at| z[at], |at, mean| out[at] = mean);
            divergences(isa, |at| (out[at], z[at], y[at]), losses);
            isa.add_scaled(-1.0, y, out);
        })
    }

    fn curvatures(&self, _: Isa, _: &[f64], targets: &[f64], derivatives: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(derivatives.iter().zip(targets)).for_each(|(out, (theta, y))| *out = theta + y);
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        let mut means = vec![0.0; out.len()];
        with_exps(isa, out.len(), |at| margins[at], |at, mean| means[at] = mean);
        divergences(isa, |at| (means[at], margins[at], (duals[at] + targets[at]).max(0.0)), out);
    }

    fn dual_steps(&self, _: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        for ((theta, &q), (&z, &y)) in duals.iter_mut().zip(couplings).zip(margins.iter().zip(targets)) {
            *theta = dual_step(z, *theta, q, |u| (u.exp() - y, u.exp()));
        }
    }

    fn confine(&self, y: f64, duals: &[f64], changes: &mut [f64]) {
        changes[0] = changes[0].max(-y - duals[0]);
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
