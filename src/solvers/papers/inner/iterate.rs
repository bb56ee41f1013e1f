//! A worker's portion of the iterate, and the step that nearly every method takes:
//!
//! x ← prox(x − α·(λ₂·x + base + Σ factor·row)).
//!
//! The base gradient is the dense part of the gradient estimate, which changes seldom or sparsely: a
//! snapshot's gradient, a table's mean, or 0. The factors, one for each row of the batch, give the rest.

use svrg_kernels::{Isa, soft_threshold};

use super::gradient::GradientNorm;
use super::lazy::{Lazy, Step, Tracks};
use super::{Portion, SnapshotView, Worker};
use crate::objective::ElasticNet;
use crate::runtime::zeros;

/// The least ratio between the weights of successive iterates in a mean. Only a step far too long
/// asks for less.
const LEAST_RATIO: f64 = 1e-3;

pub(crate) struct Iterate {
    /// The weights, if the layout is lazy.
    pub(super) lazy: Option<Lazy>,
    /// The rest of the portion, of which the first `penalised` numbers are weights.
    pub(super) x: Vec<f64>,
    pub(super) penalised: usize,
    pub(super) base_gradient: Vec<f64>,
    sum: Vec<f64>,
    /// The sum of the weights in `sum`.
    mean_weight: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) norm: Option<GradientNorm>,
    pub(super) penalty: ElasticNet,
    scaled: Vec<f64>,
}

impl Iterate {
    /// Zero, with no base gradient.
    pub fn new(portion: &Portion, tracks: Tracks) -> Self {
        let (k, penalty) = (portion.outputs, portion.penalty);
        let lazy = portion.layout.is_lazy.then(|| Lazy::new(portion.weights / k, k, penalty.l1, tracks));
        let penalised = if lazy.is_some() { 0 } else { portion.weights };
        let vector = || zeros(portion.span.len() - portion.weights + penalised);
        let norm = (tracks.gradient && lazy.is_some()).then(GradientNorm::default);
        let [x, base_gradient, sum, gradient] = [vector(), vector(), vector(), vector()];
        Self { lazy, x, penalised, base_gradient, sum, mean_weight: 0.0, gradient, norm, penalty, scaled: Vec::new() }
    }

    /// Shows `visit` each place in the portion with its value, base gradient and sum, to read or change.
    #[inline(always)]
    fn for_each(&mut self, mut visit: impl FnMut(usize, [&mut f64; 3])) {
        let (first, l2) = (self.lazy.as_ref().map_or(0, Lazy::len), self.penalty.l2);
        match (&mut self.lazy, &mut self.norm) {
            (Some(lazy), Some(norm)) => {
                let mut square = 0.0;
                lazy.fold(|at, [x, base_gradient, sum]| {
                    visit(at, [x, base_gradient, sum]);
                    square += (l2 * *x + *base_gradient).powi(2);
                });
                norm.square = square;
            }
            (Some(lazy), None) => lazy.fold(&mut visit),
            (None, _) => {}
        }
        let dense = self.x.iter_mut().zip(&mut self.base_gradient).zip(&mut self.sum);
        (first..).zip(dense).for_each(|(at, ((x, base_gradient), sum))| visit(at, [x, base_gradient, sum]));
    }

    /// Starts a loop: moves to `point` and takes `base_gradient`, each if given, and empties the mean.
    pub fn restart(&mut self, point: Option<&[f64]>, base_gradient: Option<&[f64]>) {
        self.for_each(|at, [x, g, sum]| {
            (*x, *g, *sum) =
                (point.map_or(*x, |point| point[at]), base_gradient.map_or(*g, |base_gradient| base_gradient[at]), 0.0);
        });
        self.mean_weight = 0.0;
    }

    pub fn write(&mut self, out: &mut [f64]) {
        self.for_each(|at, [x, _, _]| out[at] = *x);
    }

    /// Writes the iterate, and returns this worker's part of its squared distance from what was there.
    pub fn write_over(&mut self, out: &mut [f64]) -> f64 {
        let mut square = 0.0;
        self.for_each(|at, [x, _, _]| square += (*x - std::mem::replace(&mut out[at], *x)).powi(2));
        square
    }

    /// Writes the mean of the iterates added to it; but the iterate itself if none was, or the worker has stopped.
    pub fn write_mean(&mut self, worker: &Worker, out: &mut [f64]) {
        if worker.is_stopped() || self.mean_weight == 0.0 {
            return self.write(out);
        }
        let per_count = self.mean_weight.recip();
        self.for_each(|at, [_, _, sum]| out[at] = *sum * per_count);
    }

    /// Takes the iterate into the mean, in which all earlier ones lose weight by `ratio`.
    #[inline]
    pub fn add_to_mean(&mut self, isa: Isa, ratio: f64) {
        let ratio = ratio.max(LEAST_RATIO);
        self.mean_weight = ratio * self.mean_weight + 1.0;
        self.lazy.iter_mut().for_each(|lazy| lazy.add_to_mean(ratio));
        each_pair(isa, &mut self.sum, &self.x, |sum, x| ratio * sum + x);
    }

    /// Finds the batch's derivatives here.
    #[inline]
    pub fn evaluate(&mut self, worker: &mut Worker) {
        worker.evaluate(|worker, margins| {
            self.lazy.iter_mut().for_each(|lazy| lazy.margins(worker.batch_rows(), margins));
            worker.dots(&self.x, margins);
        });
    }

    /// Draws a batch and steps along ∇f_S(x) − ∇f_S(w) + ∇f(w), where the base gradient must be the
    /// snapshot's gradient. False if the worker would draw no more.
    #[inline]
    pub fn svrg_step(&mut self, worker: &mut Worker, snapshot: &SnapshotView, size: f64) -> bool {
        if !worker.draw() {
            return false;
        }
        self.evaluate(worker);
        worker.use_reduced_gradient(snapshot.derivatives);
        self.step(worker, size);
        true
    }

    /// Takes that many such steps, and if `averages`, takes each new iterate into an even mean.
    pub fn svrg_steps(
        &mut self,
        worker: &mut Worker,
        snapshot: &SnapshotView,
        size: f64,
        steps: usize,
        averages: bool,
    ) {
        for _ in 0..steps {
            if !self.svrg_step(worker, snapshot, size) {
                break;
            }
            if averages {
                self.add_to_mean(worker.isa, 1.0);
            }
        }
    }

    /// Takes steps along the mean of a table of gradients, which is the base gradient and which each batch
    /// updates first. If `is_unbiased`, the batch's change counts in full.
    pub fn table_steps(&mut self, worker: &mut Worker, table: &mut [f64], size: f64, steps: usize, is_unbiased: bool) {
        for _ in 0..steps {
            if !worker.draw() {
                break;
            }
            self.evaluate(worker);
            worker.update_table(table);
            self.take(worker, size, is_unbiased, true);
        }
    }

    /// Steps along the estimate that the worker last chose by a `use_…` method.
    #[inline]
    pub fn step(&mut self, worker: &mut Worker, size: f64) {
        self.take(worker, size, true, false);
    }

    /// Changes the base gradient as the worker says, and stays.
    pub fn change_base_gradient(&mut self, worker: &mut Worker) {
        self.take(worker, 0.0, false, true);
    }

    /// Steps along the base gradient alone.
    pub fn step_along_base(&mut self, worker: &mut Worker, size: f64) {
        self.take(worker, size, false, false);
    }

    pub fn write_base_gradient(&mut self, out: &mut [f64]) {
        self.for_each(|at, [_, base_gradient, _]| out[at] = *base_gradient);
    }

    #[inline]
    fn take(&mut self, worker: &mut Worker, size: f64, adds_rows: bool, changes_base: bool) {
        let (isa, shrink) = (worker.isa, 1.0 - size * self.penalty.l2);
        if let Some(lazy) = &mut self.lazy {
            let (factors, base_change) =
                (adds_rows.then_some(&*worker.batch.factors), changes_base.then_some(&*worker.batch.base_change));
            lazy.step(worker.batch_rows(), Step { shrink, size, factors, base_change });
        }
        if self.x.is_empty() {
            return;
        }
        if changes_base {
            self.scaled.clone_from(&worker.batch.base_change);
            worker.add_rows(&self.scaled, &mut self.base_gradient);
        }
        if size == 0.0 {
            return;
        }
        let (weights, intercepts) = self.x.split_at_mut(self.penalised);
        each_pair(isa, weights, &self.base_gradient, |x, base_gradient| shrink * x - size * base_gradient);
        intercepts
            .iter_mut()
            .zip(&self.base_gradient[self.penalised..])
            .for_each(|(x, base_gradient)| *x -= size * base_gradient);
        if adds_rows {
            self.scaled.clear();
            self.scaled.extend(worker.batch.factors.iter().map(|factor| -size * factor));
            worker.add_rows(&self.scaled, &mut self.x);
        }
        self.threshold(isa, size);
    }

    /// The prox of the L1 penalty, on the dense weights.
    #[inline]
    pub(super) fn threshold(&mut self, isa: Isa, size: f64) {
        let (threshold, weights) = (size * self.penalty.l1, &mut self.x[..self.penalised]);
        if threshold > 0.0 && !weights.is_empty() {
            isa.run(|| weights.iter_mut().for_each(|x| *x = soft_threshold(*x, threshold)));
        }
    }
}

/// `a[j] = rule(a[j], b[j])`. A few numbers, such as a lazy iterate's intercept, are not worth a dispatch.
#[inline(always)]
pub(super) fn each_pair(isa: Isa, a: &mut [f64], b: &[f64], rule: impl Fn(f64, f64) -> f64) {
    match a {
        [] => {}
        [a] => *a = rule(*a, b[0]),
        _ => isa.run(|| a.iter_mut().zip(b).for_each(|(a, &b)| *a = rule(*a, b))),
    }
}
