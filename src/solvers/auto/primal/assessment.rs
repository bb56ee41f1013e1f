//! What the primal engine can prove of its point.

use super::correction::{Correction, correct};
use super::listed::ListedPass;
use super::{Primal, Shape};
use crate::objective::{Assessment, Context, Dual, Need, certify};

/// Without a penalty, the error is taken to be this many decrements: a sketch or damping may hide
/// some of it.
const CAUTION: f64 = 4.0;

impl<'a> Primal<'a> {
    pub(super) fn assessment(&mut self, cx: &Context<'a>, need: Need) -> Assessment {
        let (here, is_smoothed) = (&self.here, self.smoothing.is_active());
        let objective =
            if is_smoothed { self.passes.objective(cx, &here.point, &here.margins) } else { here.objective };
        let (enough, unknown) = (cx.target * objective, Assessment { objective, gap: None, estimate: None });
        if !objective.is_finite() {
            return unknown;
        }
        if cx.problem.penalty.is_none() {
            let decrement = self.prepare(cx, false).decrement().max(0.0);
            let estimate = self.curvature.is_ready().then(|| CAUTION * decrement + self.smoothing_error(cx));
            return Assessment { estimate, ..unknown };
        }
        let primal = crate::objective::Primal { objective, ..here.primal() };
        let dual = Dual { values: &here.derivatives, image: &here.loss_gradient, is_derivative: !is_smoothed };
        let plain = certify(cx, &mut self.passes, primal, dual, need);
        if plain.gap.is_some_and(|gap| gap <= enough) || self.design.shape != Shape::Exact || !self.curvature.is_ready()
        {
            return plain;
        }
        // No step gains a million times less than the one before it, so the next is not worked out.
        if need == Need::Worthwhile && self.last_decrement > 1e6 * enough {
            return Assessment {
                estimate: Some(self.last_decrement).filter(|_| !is_smoothed).or(plain.estimate),
                ..plain
            };
        }
        let decrement = self.prepare(cx, false).decrement().abs();
        let hoped = self.looseness * decrement;
        if need == Need::Worthwhile && (hoped > enough || hoped + self.smoothing_error(cx) > enough) {
            return Assessment { estimate: (!is_smoothed).then_some(decrement), ..plain };
        }
        let Some((values, image)) = self.corrected_duals(cx) else { return plain };
        let primal = crate::objective::Primal { objective, ..self.here.primal() };
        let corrected =
            certify(cx, &mut self.passes, primal, Dual { values: &values, image: &image, is_derivative: false }, need);
        if let Some(gap) = corrected.gap.or(corrected.estimate) {
            self.looseness = (0.5 * gap / decrement).min(10.0 * self.looseness).clamp(1.0, 1e3);
        }
        let gap = [plain.gap, corrected.gap].into_iter().flatten().reduce(f64::min);
        Assessment { objective, gap, estimate: Some(decrement).filter(|_| gap.is_none()) }
    }

    /// The corrected dual variables and their image, where the model allows them.
    pub(super) fn corrected_duals(&self, cx: &Context<'a>) -> Option<(Vec<f64>, Vec<f64>)> {
        let sketch = &self
            .curvature
            .sketched
            .as_ref()
            .filter(|_| self.design.shape == Shape::Exact && self.curvature.is_ready())?
            .sketch;
        let solve = |point: &[f64], image: &[f64]| {
            self.curvature.step(cx, &mut ListedPass::default(), (point, image), false, 1e-6)
        };
        let enough = 0.3 * cx.target * self.here.objective;
        let Correction { changes, image } = correct(cx, (sketch, &self.smoothing), &self.here, solve, enough);
        let (mut values, k) = (self.here.derivatives.clone(), cx.problem.outputs);
        for (&row, changes) in sketch.rows.iter().zip(changes.chunks_exact(k)) {
            values[row as usize * k..].iter_mut().zip(changes).for_each(|(value, change)| *value += change);
        }
        Some((values, image))
    }

    /// The loss's share of the gap, which is what smoothing costs.
    pub(super) fn smoothing_error(&self, cx: &Context) -> f64 {
        if !self.smoothing.is_active() {
            return 0.0;
        }
        crate::objective::loss_gap(cx, &self.passes, &self.here.margins, &self.here.derivatives, 1.0)
    }
}
