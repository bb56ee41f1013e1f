//! A worker's portion of two sequences y and z, coupled as Katyusha's are. With g̃ the variance-reduced
//! gradient of the loss at x = τ₁z + τ₂w + τ₃y, a step is z ← prox(z − α·g̃) and y ← prox(x − β·g̃).
//!
//! Without L1 the proxes are the factors a = 1/(1 + αλ₂) and b = 1/(1 + βλ₂). Then e = y − κz, with
//! κ = bτ₁/(a − bτ₃), follows e ← bτ₃·e + bτ₂·w − (bβ − κaα)·g̃ and does not depend on z. So z and
//! e are two lazy iterates. The mean of y, weighted by powers of θ = 1/a, follows from that of z
//! and the ends of the loop, as Σθʲ·α·g̃ⱼ = z₀ − θᵐ·zₘ.

use super::lazy::{Lazy, Step, Tracks};
use super::{Portion, SnapshotView, Worker};
use crate::objective::ElasticNet;
use crate::runtime::zeros;

/// A weight in the mean below this is taken as 0, before it turns subnormal and slows every step.
const NEGLIGIBLE_WEIGHT: f64 = 1e-300;

/// The numbers of one loop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coupling {
    /// τ₁, τ₂ and τ₃, which sum to 1.
    pub tau: [f64; 3],
    /// α and β = τ₁·α.
    pub long_step: f64,
    pub short_step: f64,
}

/// What the lazy form derives from a coupling.
#[derive(Clone, Copy)]
struct Linear {
    a: f64,
    b: f64,
    kappa: f64,
    /// bβ − κaα.
    gain: f64,
}

impl Coupling {
    fn linear(self, l2: f64) -> Linear {
        let [a, b] = [self.long_step, self.short_step].map(|step| (1.0 + step * l2).recip());
        let kappa = b * self.tau[0] / (a - b * self.tau[2]);
        Linear { a, b, kappa, gain: b * self.short_step - kappa * a * self.long_step }
    }
}

pub(crate) struct Coupled {
    /// z and e, if the layout is lazy. The weights' part of `y` and `z` then stands still in a loop.
    lazy: Option<(Lazy, Lazy)>,
    /// Where the dense part of the portion begins.
    dense: usize,
    weights: usize,
    y: Vec<f64>,
    z: Vec<f64>,
    /// Over the dense part: x, g̃ and the weighted sum of y.
    x: Vec<f64>,
    gradient: Vec<f64>,
    sum: Vec<f64>,
    penalty: ElasticNet,
    numbers: Vec<f64>,
}

impl Coupled {
    /// Both sequences at `start`, the worker's portion of a point.
    pub fn new(portion: &Portion, start: &[f64]) -> Self {
        let lazy =
            |sum| Lazy::new(portion.weights / portion.outputs, portion.outputs, 0.0, Tracks { sum, gradient: false });
        let (lazy, dense) =
            if portion.layout.is_lazy { (Some((lazy(true), lazy(false))), portion.weights) } else { (None, 0) };
        let [x, gradient, sum] = [(); 3].map(|()| zeros(start.len() - dense));
        let (y, z, numbers) = (start.to_vec(), start.to_vec(), Vec::new());
        Self { lazy, dense, weights: portion.weights, y, z, x, gradient, sum, penalty: portion.penalty, numbers }
    }

    /// Runs up to `steps` steps, and writes the mean of y, in which each counts θ times the one before.
    pub fn run(
        &mut self,
        worker: &mut Worker,
        coupling: Coupling,
        snapshot: &SnapshotView,
        steps: usize,
        out: &mut [f64],
    ) {
        let linear = coupling.linear(self.penalty.l2);
        self.load(coupling, linear, snapshot);
        // The sum of the mean's weights, and the weight of the first, beside 1 for the last.
        let (mut total, mut first) = (0.0, linear.a.recip());
        for _ in 0..steps {
            if !worker.draw() {
                break;
            }
            self.evaluate(worker, coupling, linear, snapshot);
            worker.use_reduced_gradient(snapshot.derivatives);
            self.step(worker, coupling, linear, snapshot.gradient);
            (total, first) = (linear.a * total + 1.0, if first > NEGLIGIBLE_WEIGHT { first * linear.a } else { 0.0 });
        }
        out[self.dense..].iter_mut().zip(&self.sum).for_each(|(out, sum)| *out = sum / total);
        if total > 0.0 {
            self.unload(coupling, linear, snapshot.point, [total, first], out);
        }
        if worker.is_stopped() {
            out.copy_from_slice(&self.y);
        }
    }

    fn load(&mut self, Coupling { tau, .. }: Coupling, Linear { b, kappa, gain, .. }: Linear, snapshot: &SnapshotView) {
        let SnapshotView { point: w, gradient, .. } = snapshot;
        self.sum.fill(0.0);
        let (Some((lazy_z, lazy_e)), y, z) = (&mut self.lazy, &self.y, &self.z) else { return };
        lazy_z.fold(|at, [value, base_gradient, sum]| (*value, *base_gradient, *sum) = (z[at], gradient[at], 0.0));
        if tau[2] > 0.0 {
            lazy_e.fold(|at, [value, base_gradient, _]| {
                (*value, *base_gradient) = (y[at] - kappa * z[at], gain * gradient[at] - b * tau[1] * w[at])
            });
        }
    }

    fn evaluate(
        &mut self,
        worker: &mut Worker,
        Coupling { tau, .. }: Coupling,
        linear: Linear,
        snapshot: &SnapshotView,
    ) {
        let SnapshotView { point: w, margins, .. } = snapshot;
        let sources = self.z[self.dense..].iter().zip(&w[self.dense..]).zip(&self.y[self.dense..]);
        // The lazy weights take w's part of a margin from the snapshot, with the intercept's in it.
        let of_w = if self.lazy.is_some() { 0.0 } else { tau[1] };
        worker.isa.run(|| {
            self.x.iter_mut().zip(sources).for_each(|(x, ((z, w), y))| *x = tau[0] * z + of_w * w + tau[2] * y)
        });
        worker.evaluate(|worker, out| {
            if let Some((lazy_z, lazy_e)) = &mut self.lazy {
                lazy_z.margins(worker.batch_rows(), out);
                out.iter_mut().for_each(|out| *out *= tau[0] + tau[2] * linear.kappa);
                if tau[2] > 0.0 {
                    self.numbers.resize(out.len(), 0.0);
                    lazy_e.margins(worker.batch_rows(), &mut self.numbers);
                    worker.isa.add_scaled(tau[2], &self.numbers, out);
                }
                worker.add_once(tau[1], margins, out);
            }
            worker.dots(&self.x, out);
        });
        self.x.iter_mut().zip(&w[self.dense..]).filter(|_| of_w == 0.0).for_each(|(x, w)| *x += tau[1] * w);
    }

    fn step(
        &mut self,
        worker: &mut Worker,
        coupling: Coupling,
        Linear { a, b, gain, .. }: Linear,
        base_gradient: &[f64],
    ) {
        let (Coupling { tau, long_step, short_step }, factors) = (coupling, std::mem::take(&mut worker.batch.factors));
        if let Some((lazy_z, lazy_e)) = &mut self.lazy {
            lazy_z.add_to_mean(a);
            lazy_z.step(
                worker.batch_rows(),
                Step { shrink: a, size: a * long_step, factors: Some(&factors), base_change: None },
            );
            if tau[2] > 0.0 {
                self.numbers.iter_mut().zip(&factors).for_each(|(scaled, factor)| *scaled = gain * factor);
                lazy_e.step(
                    worker.batch_rows(),
                    Step { shrink: b * tau[2], size: 1.0, factors: Some(&self.numbers), base_change: None },
                );
            }
        }
        self.gradient.copy_from_slice(&base_gradient[self.dense..]);
        worker.add_rows(&factors, &mut self.gradient);
        worker.batch.factors = factors;
        let (penalised, none) = (self.weights - self.dense, ElasticNet { l2: 0.0, l1: 0.0 });
        for (range, penalty) in [(0..penalised, self.penalty), (penalised..self.x.len(), none)] {
            let (y, z) = (&mut self.y[self.dense..][range.clone()], &mut self.z[self.dense..][range.clone()]);
            let (sum, x, gradient) = (&mut self.sum[range.clone()], &self.x[range.clone()], &self.gradient[range]);
            worker.isa.run(|| {
                for (((y, z), sum), (x, g)) in y.iter_mut().zip(z).zip(sum).zip(x.iter().zip(gradient)) {
                    (*y, *z) =
                        (penalty.prox(x - short_step * g, short_step), penalty.prox(*z - long_step * g, long_step));
                    *sum = a * *sum + *y;
                }
            });
        }
    }

    /// Brings the lazy weights of y and z up to date, and writes their part of the mean.
    fn unload(&mut self, coupling: Coupling, linear: Linear, w: &[f64], [total, first]: [f64; 2], out: &mut [f64]) {
        let (Some((lazy_z, lazy_e)), y, z) = (&mut self.lazy, &mut self.y, &mut self.z) else { return };
        let (tau, Linear { a, b, kappa, .. }) = (coupling.tau, linear);
        let per_weight = b / (total * (1.0 - b * tau[2] / a));
        lazy_z.fold(|at, [end, _, sum]| {
            let ends = tau[2] * first * y[at] - tau[0] * (first * z[at] - *end / a);
            out[at] = per_weight * (tau[0] * *sum + tau[1] * total * w[at] + ends);
            // This is y if τ₃ = 0, when e is not kept.
            (y[at], z[at]) = (b * (tau[1] * w[at] + tau[0] * *end / a), *end);
        });
        if tau[2] > 0.0 {
            lazy_e.fold(|at, [e, _, _]| {
                y[at] = *e + kappa * z[at];
                out[at] -= per_weight * tau[2] * y[at] / a;
            });
        }
    }
}
