//! The inner loop of preconditioned SVRG.
//!
//! x ← x − αₜ·M⁻¹·(∇f_S(x) − ∇f_S(w) + ∇f(w)), with rows drawn by their leverage. In the metric M,
//! L is near 1 and the mean Lᵢ near the number of columns, whatever the data's scaling, and those
//! constants give b and α. The step decays, so that the last iterate averages the batches' noise.

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::importance::Sample;
use crate::objective::{Context, ListedPass, Snapshot};
use crate::runtime::Factor;
use crate::solvers::costs::Costs;
use crate::theory::{Constants, Expected, free_svrg};

/// For a metric that is the Hessian, and for one that all classes share: the share of the rows in a loop,
/// the condition number that is left, and the multiple of the theorem's step. That step is for the worst
/// case, and a shared metric also overstates every curvature.
const UNDER_HESSIAN: (f64, f64, f64) = (0.35, 6.0, 2.0);
const UNDER_SHARED: (f64, f64, f64) = (0.7, 30.0, 6.0);

#[derive(Clone, Copy, Debug)]
pub(crate) struct SvrgLoop {
    pub batch: usize,
    pub steps: usize,
    pub step: f64,
}

impl SvrgLoop {
    /// `is_exact` tells a metric that is the Hessian from one that all classes share.
    pub fn new(costs: &Costs, is_exact: bool) -> Self {
        let (share, condition, boldness) = if is_exact { UNDER_HESSIAN } else { UNDER_SHARED };
        let rows = ((share * costs.rows) as usize).max(64);
        let l_max = (costs.cols as f64 + 1.0).min(rows as f64 / 8.0).max(1.0);
        let constants = Constants { rows, l: 1.0, l_max, l_mean: l_max, mu: 1.0 / condition };
        // A batch should also cost no less than the two triangular solves that follow it.
        let unknowns = (costs.cols + 1) * if is_exact { costs.outputs } else { 1 };
        let solve = 0.5 * (unknowns * (costs.cols + 1) * costs.outputs) as f64 / costs.row;
        let batch = free_svrg::batch_shared(&constants).max(solve as usize).max(l_max as usize).min(rows / 4);
        let step = boldness * free_svrg::step(Expected::nice(&constants, batch));
        Self { batch, steps: rows / batch, step }
    }

    pub fn rows(&self) -> usize {
        self.batch * self.steps
    }

    /// Improves `direction` = x − w. `gradient` is that of the whole objective at the snapshot w.
    pub(super) fn run(
        &self,
        cx: &Context,
        (here, gradient): (&Snapshot, &[f64]),
        metric: &Factor,
        (sample, random): (Sample, &mut Pcg64Mcg),
        pass: &mut ListedPass,
        direction: &mut [f64],
    ) {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let weight = |(&row, multiple): (&u32, f64)| (row, self.steps as f64 * multiple * problem.share(row as usize));
        let mut drawn: Vec<_> = sample.rows.iter().zip(sample.multiples).map(weight).collect();
        drawn.shuffle(random);
        let mut estimate = vec![0.0; direction.len()];
        for t in (0..self.steps).take_while(|_| !cx.should_stop()) {
            let batch = &mut drawn[sample.rows.len() * t / self.steps..sample.rows.len() * (t + 1) / self.steps];
            batch.sort_unstable_by_key(|&(row, _)| row);
            let (rows, weights): (Vec<_>, Vec<_>) = batch.iter().copied().unzip();
            let change_of_derivative = |positions: std::ops::Range<usize>, values: &mut [f64]| {
                let rows = rows[positions.clone()].iter().map(|&row| row as usize);
                let slots = || rows.clone().flat_map(|row| row * k..(row + 1) * k);
                let margins: Vec<_> = slots().zip(&*values).map(|(slot, moved)| here.margins[slot] + moved).collect();
                let targets: Vec<_> = rows.clone().map(|row| problem.targets[row]).collect();
                problem.loss.derivatives(isa, &margins, &targets, values);
                for ((row, weight), values) in rows.clone().zip(&weights[positions]).zip(values.chunks_exact_mut(k)) {
                    values
                        .iter_mut()
                        .zip(&here.derivatives[row * k..])
                        .for_each(|(value, before)| *value = weight * (*value - before));
                }
            };
            pass.run(cx, &rows, Some(direction), &change_of_derivative, &mut estimate);
            isa.add_scaled(1.0, gradient, &mut estimate);
            cx.add_ridge(1.0, direction, &mut estimate);
            metric.solve(isa, &mut estimate);
            let step = self.step * (1.0 - t as f64 / self.steps as f64);
            isa.add_scaled(-step, &estimate, direction);
        }
    }
}
