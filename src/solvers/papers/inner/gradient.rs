//! Steps whose size depends on the gradient estimate g, which must therefore be formed first.
//!
//! Over lazy weights g = h + r, where h = λ₂·x + base is dense and r is the batch's sum. Then
//! ‖g‖² = ‖h‖² + 2h·r + ‖r‖² costs only the batch's nonzeros: the last two terms are sums over its
//! rows, and a step changes h to (1 − αλ₂)·h − αλ₂·r.

use super::iterate::each_pair;
use super::lazy::Step;
use super::{Iterate, Worker};

/// Armijo's share of the decrease that the slope promises. At a half, no step passes the minimum of a parabola.
const SUFFICIENT: f64 = 0.5;
/// The factor of each backtrack: nearer to 1 finds a longer step, in more trials.
const BACKTRACK: f64 = 0.7;
/// Enough to come down from any step that AdaGrad tries.
const MOST_BACKTRACKS: usize = 200;
/// A rise by this share of the loss is rounding, which would otherwise shrink the step for good.
const ROUNDING: f64 = 1e-14;

/// What is known of h and r on one worker.
#[derive(Default)]
pub(super) struct GradientNorm {
    /// ‖h‖², h·r and ‖r‖².
    pub square: f64,
    cross: f64,
    sparse_square: f64,
    /// Each row's product with h and with r.
    with_dense: Vec<f64>,
    with_sparse: Vec<f64>,
}

impl GradientNorm {
    fn gradient_square(&self) -> f64 {
        (self.square + 2.0 * self.cross + self.sparse_square).max(0.0)
    }
}

impl Iterate {
    /// Forms the estimate that the worker has chosen, and returns this worker's part of ‖g‖².
    pub fn form_gradient(&mut self, worker: &mut Worker) -> f64 {
        let (isa, l2, factors) = (worker.isa, self.penalty.l2, std::mem::take(&mut worker.batch.factors));
        self.gradient.copy_from_slice(&self.base_gradient);
        each_pair(isa, &mut self.gradient[..self.penalised], &self.x, |base_gradient, x| base_gradient + l2 * x);
        worker.add_rows(&factors, &mut self.gradient);
        let mut square = isa.inner(&self.gradient, &self.gradient);
        if let (Some(lazy), Some(norm)) = (&mut self.lazy, &mut self.norm) {
            norm.with_dense.resize(factors.len(), 0.0);
            norm.with_sparse.resize(factors.len(), 0.0);
            lazy.form_sparse_part(worker.batch_rows(), &factors, l2, &mut norm.with_sparse, &mut norm.with_dense);
            (norm.cross, norm.sparse_square) =
                (isa.inner(&factors, &norm.with_dense), isa.inner(&factors, &norm.with_sparse));
            square += norm.gradient_square();
        }
        worker.batch.factors = factors;
        square
    }

    /// The portion of an eager iterate, and of its gradient. A change to the latter redirects the step.
    pub fn dense_parts(&mut self) -> (&mut [f64], &mut [f64]) {
        debug_assert!(self.lazy.is_none());
        (&mut self.x, &mut self.gradient)
    }

    /// Steps along the gradient formed.
    pub fn descend(&mut self, worker: &mut Worker, size: f64) {
        if let (Some(lazy), Some(norm)) = (&mut self.lazy, &mut self.norm) {
            let decay = size * self.penalty.l2;
            let shrink = 1.0 - decay;
            lazy.step(
                worker.batch_rows(),
                Step { shrink, size, factors: Some(&worker.batch.factors), base_change: None },
            );
            norm.square =
                shrink * (shrink * norm.square - 2.0 * decay * norm.cross) + decay * decay * norm.sparse_square;
        }
        each_pair(worker.isa, &mut self.x, &self.gradient, |x, gradient| x - size * gradient);
        self.threshold(worker.isa, size);
    }

    /// Backtracks from `size` until a step along the direction p that has been formed lowers the
    /// batch's objective by half of what its slope promises. There must be no base gradient.
    pub fn armijo(&self, worker: &mut Worker, mut size: f64) -> f64 {
        let (mut slopes, [penalty_slope, penalty_curvature]) = self.slopes(worker);
        worker.sum_over_columns(&mut slopes);
        let [penalty_slope, penalty_curvature] = worker.summed_over_columns([penalty_slope, penalty_curvature]);
        let (isa, loss, weights) = (worker.isa, worker.problem.loss, worker.row_weights().collect::<Vec<_>>());
        let (mut trial, mut unused) = (slopes.clone(), slopes.clone());
        let mut loss_after = |worker: &Worker, size: f64| {
            trial.copy_from_slice(&worker.batch.margins);
            isa.add_scaled(-size, &slopes, &mut trial);
            loss.evaluate(isa, &trial, &worker.batch.targets, Some(&weights), &mut unused)
        };
        let [before, loss_slope] =
            worker.summed_over_rows([loss_after(worker, 0.0), isa.inner(&worker.batch.factors, &slopes)]);
        for _ in 0..MOST_BACKTRACKS {
            let [after] = worker.summed_over_rows([loss_after(worker, size)]);
            let rise = after - before + size * (0.5 * size * penalty_curvature - penalty_slope);
            if rise <= -SUFFICIENT * size * (loss_slope + penalty_slope) + ROUNDING * before {
                break;
            }
            size *= BACKTRACK;
        }
        size
    }

    /// This worker's part of each row's product with p, and of λ₂·x·p and λ₂·‖p‖² over the weights.
    fn slopes(&self, worker: &Worker) -> (Vec<f64>, [f64; 2]) {
        let (isa, l2, direction) = (worker.isa, self.penalty.l2, &self.gradient[..self.penalised]);
        let mut slopes = vec![0.0; worker.batch.margins.len()];
        let mut penalty = [l2 * isa.inner(&self.x[..self.penalised], direction), l2 * isa.inner(direction, direction)];
        if let Some(norm) = &self.norm {
            slopes.copy_from_slice(&norm.with_dense);
            isa.add_scaled(1.0, &norm.with_sparse, &mut slopes);
            penalty = [norm.square + norm.cross, l2 * norm.gradient_square()];
        }
        worker.dots(&self.gradient, &mut slopes);
        (slopes, penalty)
    }
}
