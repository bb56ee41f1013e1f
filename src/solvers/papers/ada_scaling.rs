//! AdaGrad's step x ← Π(x − η·G^(−1/2)·g), which AdaGrad, AdaSVRG and their hybrid share.
//!
//! G is Σ‖g‖², or δ + Σg∘g, or δI + Σggᵀ, with δ = 1e-8. The prox of the L1 penalty and the
//! projection Π onto a ball are taken in the metric G^(1/2). Only scalar scaling with neither of
//! them is lazy; otherwise a step costs d, or d³ for the full matrix.

use svrg_kernels::soft_threshold;

use crate::objective::Problem;
use crate::solvers::method::{Scaling, Tuning};
use crate::solvers::papers::inner::{Iterate, Worker};
use crate::theory::eigen;

/// The δ that G starts from: small beside any gradient that matters, yet enough to divide by.
pub(super) const DELTA: f64 = 1e-8;
/// The paper's θ. G stays level without noise and doubles with it, so a lower θ ends a loop sooner.
const THRESHOLD: f64 = 0.5;
/// Past this many values of G, the test keeps and looks at every second one, and so on.
const LONGEST_RECORD: usize = 1 << 18;
/// What a step that is not lazy costs for each weight, beside a plain step's. They steer only the default b: more
/// work a step calls for a larger one. A full matrix costs the square of its order plus this overhead.
const SCALAR_WORK: f64 = 4.0;
const DIAGONAL_WORK: f64 = 12.0;
const DECOMPOSITION_OVERHEAD: f64 = 50.0;
/// A projection ends this near to the radius, which is rounding. It converges quadratically, long before the limit.
const ON_THE_SPHERE: f64 = 1e-14;
const MOST_NEWTON_STEPS: usize = 100;

pub(super) fn eager_work(tuning: &Tuning, problem: &Problem) -> Option<f64> {
    match tuning.scaling {
        Some(Scaling::Full) => Some((problem.point_len() as f64 + DECOMPOSITION_OVERHEAD).powi(2)),
        Some(Scaling::Diagonal) => Some(DIAGONAL_WORK),
        _ => (tuning.radius.is_some() || problem.penalty.usual_threshold() > 0.0).then_some(SCALAR_WORK),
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

    /// Forms g as the worker has chosen, adds it to G and turns it into a direction. Returns the step
    /// size along that direction for η = 1.
    pub fn accumulate(&mut self, worker: &mut Worker, x: &mut Iterate) -> f64 {
        let mut square = x.form_gradient(worker);
        if self.scaling != Scaling::Scalar || !self.offset.is_empty() {
            self.shifted.clear();
            self.shifted.extend_from_slice(x.dense_parts().1);
            self.shifted.iter_mut().zip(&self.offset).for_each(|(g, offset)| *g += offset);
            square = worker.isa.inner(&self.shifted, &self.shifted);
        }
        self.trace += worker.summed_over_columns([square])[0];
        match self.scaling {
            Scaling::Scalar => return if self.trace == 0.0 { 0.0 } else { self.trace.sqrt().recip() },
            Scaling::Diagonal => self.scale_diagonally(worker, x.dense_parts().1),
            Scaling::Full => self.scale_fully(worker, x.dense_parts().1),
        }
        1.0
    }

    fn scale_diagonally(&mut self, worker: &Worker, gradient: &mut [f64]) {
        self.sums.resize(gradient.len(), 0.0);
        self.roots.resize(gradient.len(), 0.0);
        worker.isa.run(|| {
            for (((sum, root), g), shifted) in
                self.sums.iter_mut().zip(&mut self.roots).zip(gradient).zip(&self.shifted)
            {
                *sum += shifted * shifted;
                *root = (DELTA + *sum).sqrt();
                *g /= *root;
            }
        });
    }

    fn scale_fully(&mut self, worker: &Worker, gradient: &mut [f64]) {
        let order = gradient.len();
        self.sums.resize(order * order, 0.0);
        self.sums
            .chunks_exact_mut(order.max(1))
            .zip(&*gradient)
            .for_each(|(sums, &g)| worker.isa.add_scaled(g, gradient, sums));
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
    pub fn descend(&self, worker: &mut Worker, x: &mut Iterate, size: f64) {
        if self.scaling == Scaling::Scalar {
            x.descend(worker, size);
        } else {
            let ((x, direction), portion) = (x.dense_parts(), worker.portion());
            worker.isa.add_scaled(-size, direction, x);
            let threshold = size * portion.penalty.l1;
            if threshold > 0.0 {
                let weights = x[..portion.weights].iter_mut().zip(&self.roots);
                worker.isa.run(|| weights.for_each(|(x, root)| *x = soft_threshold(*x, threshold / root)));
            }
        }
        if let Some(radius) = self.radius {
            let x = x.dense_parts().0;
            let norm = worker.summed_over_columns([worker.isa.inner(x, x)])[0].sqrt();
            match self.scaling {
                _ if norm <= radius => {}
                Scaling::Scalar => x.iter_mut().for_each(|x| *x *= radius / norm),
                _ => self.in_eigenbasis(x, |parts| self.project(worker, parts, radius)),
            }
        }
    }

    /// The nearest point of the ball has the parts xⱼ·aⱼ/(aⱼ + ν), for the roots a and some ν > 0.
    /// The reciprocal of its norm is concave in ν, so Newton's method rises to ν from 0.
    fn project(&self, worker: &mut Worker, parts: &mut [f64], radius: f64) {
        let mut nu = 0.0;
        for _ in 0..MOST_NEWTON_STEPS {
            let sums = parts.iter().zip(&self.roots).fold([0.0; 2], |[square, slope], (x, a)| {
                let part = (x * a / (a + nu)).powi(2);
                [square + part, slope + part / (a + nu)]
            });
            let [square, slope] = worker.summed_over_columns(sums);
            let excess = square.sqrt() / radius - 1.0;
            if excess < ON_THE_SPHERE || excess.is_nan() {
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
