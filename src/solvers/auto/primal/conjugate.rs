//! Conjugate gradients on the sketched Newton system, where the metric only approximates it.

use svrg_kernels::zeros;

use super::listed::ListedPass;
use super::metric::Metric;
use super::sketch::Sketch;
use crate::objective::Context;

const MAX_STEPS: usize = 400;

pub(super) struct System<'s> {
    pub sketch: &'s Sketch,
    pub metric: &'s Metric,
    /// What is added to the diagonal of H̃, for each column.
    pub ridge: &'s [f64],
}

impl System<'_> {
    /// Solves (H̃ + ridge)·δ = −gradient until the recent steps gain under `accuracy` of what all
    /// have, the truncation rule of Nash (2000).
    pub fn solve(&self, cx: &Context, pass: &mut ListedPass, gradient: &[f64], accuracy: f64) -> Vec<f64> {
        let (len, k) = (gradient.len(), cx.problem.outputs);
        let [mut solution, mut residual, mut search, mut work] = [(); 4].map(|()| zeros(len));
        cx.add_scaled(-1.0, gradient, &mut residual);
        let (mut size, mut gained) = (f64::INFINITY, 0.0);
        for step in 1..=MAX_STEPS {
            cx.team.copy(&residual, &mut work);
            self.metric.solve(cx, &mut work);
            let before = std::mem::replace(&mut size, cx.inner(&residual, &work));
            cx.add_scaled(size / before, &search, &mut work);
            std::mem::swap(&mut search, &mut work);
            self.sketch.times(cx, pass, &search, &mut work);
            cx.team.update(&mut work, &|range, work| match k {
                1 => work
                    .iter_mut()
                    .zip(&search[range.clone()])
                    .zip(&self.ridge[range])
                    .for_each(|((out, s), r)| *out += r * s),
                _ => work.iter_mut().zip(range).for_each(|(out, at)| *out += self.ridge[at / k] * search[at]),
            });
            let length = size / cx.inner(&search, &work);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            cx.add_scaled(length, &search, &mut solution);
            cx.add_scaled(-length, &work, &mut residual);
            gained += length * size;
            if step as f64 * length * size <= accuracy * gained || cx.should_stop() {
                break;
            }
        }
        solution
    }
}
