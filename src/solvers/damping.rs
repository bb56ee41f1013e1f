//! Curvature that is added to a Newton model, as a multiple of the most that the loss can have along each column.

use super::search::is_below_rounding;
use crate::objective::{Bend, Context, typical_curvature};

/// Keeps a step finite where no row has curvature and no penalty acts.
const LEAST: f64 = 1e-14;
/// After a step at least this long the damping fades by the second factor.
const FULL_STEP: f64 = 0.7;
const FADING: f64 = 0.1;
/// A step that was cut below these lengths raises it: soon if curvature jumps, and else only in an emergency.
const SHORT_AFTER_JUMPS: f64 = 0.3;
const SHORT: f64 = 0.01;
/// It grows by this share of what would have explained the cut. More would slow the next steps.
const CAUTION: f64 = 0.005;

pub(crate) struct Damping {
    pub level: f64,
    /// The least level where no ridge acts.
    floor: f64,
    /// The loss's largest second derivative or, if it has none, a typical one.
    pub bound: f64,
}

impl Damping {
    pub fn new(cx: &Context) -> Self {
        let problem = &cx.problem;
        // Many classes share the probability, and each has less curvature.
        let sharing = if problem.loss.couples_outputs() { (problem.outputs as f64 / 2.0).max(2.0) } else { 1.0 };
        Self { level: 0.0, floor: LEAST, bound: typical_curvature(cx) / sharing }
    }

    /// What is added along a column with this mean square and this ridge.
    pub fn along(&self, mean_square: f64, ridge: f64) -> f64 {
        self.level.max(if ridge == 0.0 { self.floor } else { 0.0 }) * self.bound * mean_square
    }

    pub fn is_slight(&self) -> bool {
        self.level <= 1e3 * LEAST
    }

    /// Rows without curvature gain some as they move, which no Hessian foresees. `size` gives Σ step²·mean square.
    pub fn adapt(&mut self, cx: &Context, (length, change, objective): (f64, f64, f64), size: impl FnOnce() -> f64) {
        // An exponential's curvature vanishes with its value, and a fixed floor would then outweigh it.
        if cx.problem.loss.pieces().is_none() {
            self.floor = LEAST * (objective / self.bound).min(1.0);
        }
        // A step that promised only rounding says nothing of the curvature, however it ended.
        if length >= FULL_STEP || is_below_rounding(change, objective) {
            self.level *= FADING;
        } else if length < if matches!(cx.problem.loss.bend(), Bend::Jumping(_)) { SHORT_AFTER_JUMPS } else { SHORT } {
            self.level = (self.level - CAUTION * change / (length.max(1e-12) * self.bound * size())).min(1.0);
        }
    }
}

/// How much of the curvature has moved, from 0 to 1.
pub(crate) fn drift(cx: &Context, old: &[f64], new: &[f64]) -> f64 {
    let sums =
        old.iter().zip(new).fold([0.0; 2], |[moved, all], (old, new)| [moved + (old - new).abs(), all + old.max(*new)]);
    let [moved, all] = cx.summed(sums);
    if all > 0.0 { moved / all } else { 1.0 }
}
