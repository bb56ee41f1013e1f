//! AdaGrad's step x ← Π(x − η·G^(−1/2)·g), which AdaGrad, AdaSVRG and their hybrid share.
//!
//! G is Σ‖g‖², or δ + Σg∘g, or δI + Σggᵀ, with δ = 1e-8. The prox of the L1 penalty and the
//! projection Π onto a ball are taken in the metric G^(1/2). Only scalar scaling with neither of
//! them is lazy; otherwise a step costs d, or d³ for the full matrix.

use svrg_kernels::soft_threshold;

use crate::objective::Problem;
use crate::solvers::method::{Scaling, Tuning};
use crate::solvers::papers::inner::{Iterate, Lane};
use crate::theory::eigen;

/// The δ that G starts from: small beside any gradient that matters, yet enough to divide by.
pub(super) const DELTA: f64 = 1e-8;
/// The paper's θ. G stays level without noise and doubles with it, so a lower θ ends a loop sooner.
const THRESHOLD: f64 = 0.5;
/// Past this many values of G, the test keeps and looks at every second one, and so on.
const LONGEST_RECORD: usize = 1 << 18;

pub(super) fn eager_work(tuning: &Tuning, problem: &Problem) -> Option<f64> {
    match tuning.scaling {
        Some(Scaling::Full) => Some((problem.point_len() as f64 + 50.0).powi(2)),
        Some(Scaling::Diagonal) => Some(12.0),
        _ => (tuning.radius.is_some() || problem.penalty.l1 > 0.0).then_some(4.0),
    }
}

pub(super) struct Scaler {
    scaling: Scaling,
    radius: Option<f64>,
    /// Σ‖g‖², whatever the scaling.
    pub trace: f64,
    /// If not empty, a vector that is added to each g before it is accumulated.
    pub offset: Vec<f64>,
    /// G less δ, unless it is a scalar; the roots of G's eigenvalues; and a full G's eigenvectors.
    sums: Vec<f64>,
    roots: Vec<f64>,
    basis: Vec<f64>,
    shifted: Vec<f64>,
}

impl Scaler {
    pub fn new(tuning: &Tuning) -> Self {
        let [offset, sums, roots, basis, shifted] = Default::default();
        let scaling = tuning.scaling.unwrap_or(Scaling::Scalar);
        Self { scaling, radius: tuning.radius, trace: 0.0, offset, sums, roots, basis, shifted }
    }

    pub fn reset(&mut self) {
        self.trace = 0.0;
        self.sums.clear();
    }

    /// Forms g as the lane is aimed, adds it to G and turns it into a direction. Returns the step
    /// size along that direction for η = 1.
    pub fn accumulate(&mut self, lane: &mut Lane, x: &mut Iterate) -> f64 {
        let mut square = x.form_gradient(lane);
        if self.scaling != Scaling::Scalar || !self.offset.is_empty() {
            self.shifted.clear();
            self.shifted.extend_from_slice(x.dense_parts().1);
            self.shifted.iter_mut().zip(&self.offset).for_each(|(g, offset)| *g += offset);
            square = lane.isa.inner(&self.shifted, &self.shifted);
        }
        self.trace += lane.summed_over_columns([square])[0];
        match self.scaling {
            Scaling::Scalar => return if self.trace == 0.0 { 0.0 } else { self.trace.sqrt().recip() },
            Scaling::Diagonal => self.scale_diagonally(lane, x.dense_parts().1),
            Scaling::Full => self.scale_fully(lane, x.dense_parts().1),
        }
        1.0
    }

    fn scale_diagonally(&mut self, lane: &Lane, gradient: &mut [f64]) {
        self.sums.resize(gradient.len(), 0.0);
        self.roots.resize(gradient.len(), 0.0);
        lane.isa.run(|| {
            for (((sum, root), g), shifted) in
                self.sums.iter_mut().zip(&mut self.roots).zip(gradient).zip(&self.shifted)
            {
                *sum += shifted * shifted;
                *root = (DELTA + *sum).sqrt();
                *g /= *root;
            }
        });
    }

    fn scale_fully(&mut self, lane: &Lane, gradient: &mut [f64]) {
        let order = gradient.len();
        self.sums.resize(order * order, 0.0);
        self.sums
            .chunks_exact_mut(order.max(1))
            .zip(&*gradient)
            .for_each(|(sums, &g)| lane.isa.add_scaled(g, gradient, sums));
        // A G that is not finite passes that on, and the fit ends as diverged.
        (self.roots, self.basis) =
            eigen::decompose(&self.sums, order).unwrap_or((vec![f64::NAN; order], self.sums.clone()));
        self.roots.iter_mut().for_each(|value| *value = (DELTA + value.abs()).sqrt());
        self.in_eigenbasis(gradient, |parts| parts.iter_mut().zip(&self.roots).for_each(|(part, root)| *part /= root));
    }

    fn in_eigenbasis(&self, vector: &mut [f64], change: impl FnOnce(&mut [f64])) {
        if self.basis.is_empty() {
            return change(vector);
        }
        let axes = || self.basis.chunks_exact(self.roots.len());
        let mut parts: Vec<f64> = axes().map(|axis| axis.iter().zip(&*vector).map(|(a, v)| a * v).sum()).collect();
        change(&mut parts);
        vector.fill(0.0);
        axes().zip(parts).for_each(|(axis, part)| vector.iter_mut().zip(axis).for_each(|(v, a)| *v += part * a));
    }

    /// Steps along the direction, and projects.
    pub fn descend(&self, lane: &mut Lane, x: &mut Iterate, size: f64) {
        if self.scaling == Scaling::Scalar {
            x.descend(lane, size);
        } else {
            let ((x, direction), share) = (x.dense_parts(), lane.share());
            lane.isa.add_scaled(-size, direction, x);
            let threshold = size * share.penalty.l1;
            if threshold > 0.0 {
                let weights = x[..share.weights].iter_mut().zip(&self.roots);
                lane.isa.run(|| weights.for_each(|(x, root)| *x = soft_threshold(*x, threshold / root)));
            }
        }
        if let Some(radius) = self.radius {
            let x = x.dense_parts().0;
            let norm = lane.summed_over_columns([lane.isa.inner(x, x)])[0].sqrt();
            match self.scaling {
                _ if norm <= radius => {}
                Scaling::Scalar => x.iter_mut().for_each(|x| *x *= radius / norm),
                _ => self.in_eigenbasis(x, |parts| self.project(lane, parts, radius)),
            }
        }
    }

    /// The nearest point of the ball has the parts xⱼ·aⱼ/(aⱼ + ν), for the roots a and some ν > 0.
    /// The reciprocal of its norm is concave in ν, so Newton's method rises to ν from 0.
    fn project(&self, lane: &mut Lane, parts: &mut [f64], radius: f64) {
        let mut nu = 0.0;
        for _ in 0..100 {
            let sums = parts.iter().zip(&self.roots).fold([0.0; 2], |[square, slope], (x, a)| {
                let part = (x * a / (a + nu)).powi(2);
                [square + part, slope + part / (a + nu)]
            });
            let [square, slope] = lane.summed_over_columns(sums);
            let excess = square.sqrt() / radius - 1.0;
            if excess < 1e-14 || excess.is_nan() {
                break;
            }
            nu += excess * square / slope;
        }
        parts.iter_mut().zip(&self.roots).for_each(|(x, a)| *x *= a / (a + nu));
    }
}

/// While the gradient outweighs its noise G stays bounded, and afterwards it grows with t. After
/// half a pass, at every even t, the test fires if (Gₜ − G_{t/2})/G_{t/2} ≥ θ.
pub(super) struct NoiseTest {
    burn_in: f64,
    steps: usize,
    /// G after `stride`, 2·`stride`, ... steps.
    record: Vec<f64>,
    stride: usize,
}

impl NoiseTest {
    pub fn new(pass: f64) -> Self {
        Self { burn_in: pass / 2.0, steps: 0, record: Vec::new(), stride: 1 }
    }

    /// Takes G after the next step.
    pub fn fires(&mut self, trace: f64) -> bool {
        self.steps += 1;
        if !self.steps.is_multiple_of(self.stride) {
            return false;
        }
        self.record.push(trace);
        if self.record.len() == LONGEST_RECORD {
            (self.record, self.stride) = (self.record.iter().copied().skip(1).step_by(2).collect(), 2 * self.stride);
        }
        let count = self.record.len();
        let is_time = count.is_multiple_of(2) && self.steps as f64 >= self.burn_in;
        is_time && trace - self.record[count / 2 - 1] >= THRESHOLD * self.record[count / 2 - 1]
    }
}
