//! Half the gamma deviance: z − ln y + y·exp(−z) − 1, for y > 0. With the ratio t = y·exp(−z) it is
//! t − 1 − ln t, and a dual variable is θ = 1 − m for a ratio m ≥ 0.

use svrg_kernels::Isa;

use super::exponential::{divergences, dual_step, with_exps};
use super::{Bend, CHUNK, LossFunction, weighted_total};

pub(super) struct Gamma;

/// Writes ln t and t.
fn ratios(isa: Isa, margins: &[f64], targets: &[f64], logs: &mut [f64], out: &mut [f64]) {
    logs.copy_from_slice(targets);
    isa.log(logs);
    isa.add_scaled(-1.0, margins, logs);
    with_exps(isa, out.len(), |at| logs[at], |at, ratio| out[at] = ratio);
}

impl LossFunction for Gamma {
    fn bend(&self) -> Bend {
        Bend::Unbounded
    }

    fn evaluate(&self, isa: Isa, margins: &[f64], targets: &[f64], weights: Option<&[f64]>, out: &mut [f64]) -> f64 {
        weighted_total(isa, out.len(), weights, |chunk, losses| {
            let (logs, out) = (&mut [0.0; CHUNK][..chunk.len()], &mut out[chunk.clone()]);
            ratios(isa, &margins[chunk.clone()], &targets[chunk], logs, out);
            divergences(isa, |at| (out[at], logs[at], 1.0), losses);
            out.iter_mut().for_each(|out| *out = 1.0 - *out);
        })
    }

    fn curvatures(&self, _: Isa, _: &[f64], _: &[f64], derivatives: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(derivatives).for_each(|(out, theta)| *out = 1.0 - theta);
    }

    fn gaps(&self, isa: Isa, margins: &[f64], targets: &[f64], duals: &[f64], out: &mut [f64]) {
        let (mut logs, mut found) = (vec![0.0; out.len()], vec![0.0; out.len()]);
        ratios(isa, margins, targets, &mut logs, &mut found);
        divergences(isa, |at| (found[at], logs[at], (1.0 - duals[at]).max(0.0)), out);
    }

    fn dual_steps(&self, _: Isa, margins: &[f64], targets: &[f64], couplings: &[f64], duals: &mut [f64]) {
        for ((theta, &q), (&z, &y)) in duals.iter_mut().zip(couplings).zip(margins.iter().zip(targets)) {
            *theta = dual_step(z, *theta, q, |u| (1.0 - y * (-u).exp(), y * (-u).exp()));
        }
    }

    fn confine(&self, _: f64, duals: &[f64], changes: &mut [f64]) {
        changes[0] = changes[0].min(1.0 - duals[0]);
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn unmet_demand(&self, y: f64) -> Option<&'static str> {
        (y <= 0.0).then_some("above 0")
    }
}
