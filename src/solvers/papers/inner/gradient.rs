//! Steps whose size depends on the gradient estimate g, which must therefore be formed first.
//!
//! Over lazy weights g = h + r, where h = λ₂·x + drift is dense and r is the batch's sum. Then
//! ‖g‖² = ‖h‖² + 2h·r + ‖r‖² costs only the batch's nonzeros: the last two terms are sums over its
//! rows, and a step changes h to (1 − αλ₂)·h − αλ₂·r.

use super::iterate::each_pair;
use super::lazy::Step;
use super::{Iterate, Lane};

/// Armijo's share of the decrease that the slope promises, and the factor of each backtrack.
const SUFFICIENT: f64 = 0.5;
const BACKTRACK: f64 = 0.7;
const MOST_BACKTRACKS: usize = 200;

/// What is known of h and r on one lane.
#[derive(Default)]
pub(super) struct Pull {
    /// ‖h‖², h·r and ‖r‖².
    pub square: f64,
    cross: f64,
    sparse_square: f64,
    /// Each row's product with h and with r.
    with_pull: Vec<f64>,
    with_sparse: Vec<f64>,
}

impl Pull {
    fn gradient_square(&self) -> f64 {
        (self.square + 2.0 * self.cross + self.sparse_square).max(0.0)
    }
}

impl Iterate {
    /// Forms the estimate that the lane is aimed along, and returns this lane's part of ‖g‖².
    pub fn form_gradient(&mut self, lane: &mut Lane) -> f64 {
        let (isa, l2, factors) = (lane.isa, self.penalty.l2, std::mem::take(&mut lane.batch.factors));
        self.gradient.copy_from_slice(&self.drift);
        each_pair(isa, &mut self.gradient[..self.penalised], &self.x, |drift, x| drift + l2 * x);
        lane.add_rows(&factors, &mut self.gradient);
        let mut square = isa.inner(&self.gradient, &self.gradient);
        if let (Some(lazy), Some(pull)) = (&mut self.lazy, &mut self.pull) {
            pull.with_pull.resize(factors.len(), 0.0);
            pull.with_sparse.resize(factors.len(), 0.0);
            lazy.spread(lane.touched(), &factors, l2, &mut pull.with_sparse, &mut pull.with_pull);
            (pull.cross, pull.sparse_square) =
                (isa.inner(&factors, &pull.with_pull), isa.inner(&factors, &pull.with_sparse));
            square += pull.gradient_square();
        }
        lane.batch.factors = factors;
        square
    }

    /// The share of an eager iterate, and of its gradient. A change to the latter redirects the step.
    pub fn dense_parts(&mut self) -> (&mut [f64], &mut [f64]) {
        debug_assert!(self.lazy.is_none());
        (&mut self.x, &mut self.gradient)
    }

    /// Steps along the gradient formed.
    pub fn descend(&mut self, lane: &mut Lane, size: f64) {
        if let (Some(lazy), Some(pull)) = (&mut self.lazy, &mut self.pull) {
            let decay = size * self.penalty.l2;
            let shrink = 1.0 - decay;
            lazy.step(lane.touched(), Step { shrink, size, factors: Some(&lane.batch.factors), to_drift: None });
            pull.square =
                shrink * (shrink * pull.square - 2.0 * decay * pull.cross) + decay * decay * pull.sparse_square;
        }
        each_pair(lane.isa, &mut self.x, &self.gradient, |x, gradient| x - size * gradient);
        self.threshold(lane.isa, size);
    }

    /// Backtracks from `size` until a step along the direction p that has been formed lowers the
    /// batch's objective by half of what its slope promises. There must be no drift.
    pub fn armijo(&self, lane: &mut Lane, mut size: f64) -> f64 {
        let (mut slopes, [penalty_slope, penalty_curvature]) = self.slopes(lane);
        lane.sum_over_columns(&mut slopes);
        let [penalty_slope, penalty_curvature] = lane.summed_over_columns([penalty_slope, penalty_curvature]);
        let (isa, loss, weights) = (lane.isa, lane.problem.loss, lane.row_weights().collect::<Vec<_>>());
        let (mut trial, mut unused) = (slopes.clone(), slopes.clone());
        let mut loss_after = |lane: &Lane, size: f64| {
            trial.copy_from_slice(&lane.batch.margins);
            isa.add_scaled(-size, &slopes, &mut trial);
            loss.evaluate(isa, &trial, &lane.batch.targets, Some(&weights), &mut unused)
        };
        let [before, loss_slope] =
            lane.summed_over_rows([loss_after(lane, 0.0), isa.inner(&lane.batch.factors, &slopes)]);
        for _ in 0..MOST_BACKTRACKS {
            let [after] = lane.summed_over_rows([loss_after(lane, size)]);
            let rise = after - before + size * (0.5 * size * penalty_curvature - penalty_slope);
            // The last term forgives rounding, which would otherwise shrink the step for good.
            if rise <= -SUFFICIENT * size * (loss_slope + penalty_slope) + 1e-14 * before {
                break;
            }
            size *= BACKTRACK;
        }
        size
    }

    /// This lane's part of each row's product with p, and of λ₂·x·p and λ₂·‖p‖² over the weights.
    fn slopes(&self, lane: &Lane) -> (Vec<f64>, [f64; 2]) {
        let (isa, l2, direction) = (lane.isa, self.penalty.l2, &self.gradient[..self.penalised]);
        let mut slopes = vec![0.0; lane.batch.margins.len()];
        let mut penalty = [l2 * isa.inner(&self.x[..self.penalised], direction), l2 * isa.inner(direction, direction)];
        if let Some(pull) = &self.pull {
            slopes.copy_from_slice(&pull.with_pull);
            isa.add_scaled(1.0, &pull.with_sparse, &mut slopes);
            penalty = [pull.square + pull.cross, l2 * pull.gradient_square()];
        }
        lane.dots(&self.gradient, &mut slopes);
        (slopes, penalty)
    }
}
