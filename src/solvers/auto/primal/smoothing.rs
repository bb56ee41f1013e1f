//! The loss that the primal engine minimises.
//!
//! A loss whose slope is bounded (the hinge, the epsilon-insensitive, Huber's) may have curvature
//! on few rows or none. It is replaced by max over θ of θ·z − loss*(θ) − (τ/2)·(θ − centre)², and
//! each time that is nearly minimised, the centres move to the maximisers and τ shrinks. This is the
//! augmented Lagrangian method: it converges to the true optimum without τ reaching 0.

use std::ops::Range;

use svrg_kernels::{Isa, zeros};

use crate::objective::Piecewise;
use crate::objective::{Context, Problem};
use crate::solvers::auto::costs::spread;

/// How far τ may fall, as a share of its first value, before θ loses too many digits.
const LEAST_SHARE: f64 = 1e-7;

pub(super) struct Smoothing {
    family: Option<Piecewise>,
    /// 0 when the loss is used as it is.
    tau: f64,
    least_tau: f64,
    centres: Vec<f64>,
}

impl Smoothing {
    pub fn new(cx: &Context, intercept: f64) -> Self {
        let problem = &cx.problem;
        let family = Piecewise::of(problem.loss);
        let tau = family.filter(|family| family.limit < f64::MAX).map_or(0.0, |family| {
            let sample = spread(problem.x.rows(), 1024, 0);
            let misses = sample.clone().map(|row| (problem.targets[row] - intercept).abs()).sum();
            let [misses, count] = cx.summed([misses, sample.len() as f64]);
            let tau = if misses > 0.0 { misses / count / family.limit } else { 1.0 };
            if tau > 4.0 * family.gamma { tau } else { 0.0 }
        });
        let centres = zeros(if tau > 0.0 { problem.x.rows() } else { 0 });
        Self { family, tau, least_tau: LEAST_SHARE * tau, centres }
    }

    pub fn is_active(&self) -> bool {
        self.tau > 0.0
    }

    /// Moves the centres, and divides τ by `shrink`.
    pub fn recentre(&mut self, duals: &[f64], shrink: f64) {
        self.centres.copy_from_slice(duals);
        self.tau = (self.tau / shrink).max(self.least_tau);
    }

    /// Writes the derivatives, and returns the weighted loss.
    pub fn evaluate(&self, problem: &Problem, isa: Isa, rows: Range<usize>, margins: &[f64], out: &mut [f64]) -> f64 {
        let (targets, weights) = (&problem.targets[rows.clone()], problem.weights_of(rows.clone()));
        let Some(family) = self.family.filter(|_| self.is_active()) else {
            return problem.loss.evaluate(isa, margins, targets, weights, out);
        };
        let (tau, centres, mut losses) = (self.tau, &self.centres[rows.clone()], [0.0; 256]);
        let losses = &mut losses[..out.len()];
        isa.run(|| {
            for (((out, loss), &centre), (&z, &y)) in
                out.iter_mut().zip(&mut *losses).zip(centres).zip(margins.iter().zip(targets))
            {
                *out = family.step(z, y, centre, tau);
                *loss = family.value_at(z, y, *out) - 0.5 * tau * (*out - centre) * (*out - centre);
            }
        });
        problem.weighted_sum(isa, rows, losses)
    }

    /// The largest second derivative.
    pub fn curvature_bound(&self, problem: &Problem) -> f64 {
        self.family.map_or(0.25 / (problem.outputs as f64 / 4.0).max(1.0), |family| (family.gamma + self.tau).recip())
    }

    /// Each row's second derivative, told from its first. For the multinomial loss it is the largest
    /// p·(1 − p), which is at least half the largest eigenvalue.
    pub fn curvatures(&self, isa: Isa, derivatives: &[f64], out: &mut [f64]) {
        let variance = |theta: f64| theta.abs() * (1.0 - theta.abs());
        match self.family {
            Some(family) => {
                let curvature = (family.gamma + self.tau).recip();
                let of = |theta: f64| if family.is_free(theta) { curvature } else { 0.0 };
                isa.run(|| out.iter_mut().zip(derivatives).for_each(|(out, &theta)| *out = of(theta)));
            }
            None if derivatives.len() == out.len() => {
                isa.run(|| out.iter_mut().zip(derivatives).for_each(|(out, &theta)| *out = variance(theta)));
            }
            None => {
                for (thetas, out) in derivatives.chunks_exact(derivatives.len() / out.len()).zip(out) {
                    *out = thetas.iter().map(|&theta| variance(theta)).fold(0.0, f64::max);
                }
            }
        }
    }

    /// The nearest θ in the domain of the loss's conjugate, for one output.
    pub fn clamp(&self, theta: f64, y: f64) -> f64 {
        self.family.map_or_else(|| -y * (-y * theta).clamp(0.0, 1.0), |family| family.clamp(theta, y))
    }
}
