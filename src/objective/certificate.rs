//! The duality gap.
//!
//! For dual variables θᵢ with the image v = Σ sᵢθᵢxᵢ/S, which must be 0 along the intercept
//! and along every weight that no penalty holds,
//!
//! F(w, c) − F* ≤ Σ sᵢ·[loss(zᵢ) + loss*(θᵢ) − θᵢzᵢ]/S + [g(w) + g*(−v) + v·w].
//!
//! No bracket is negative, so the sum suffers no cancellation. Scaling θᵢ towards 0 keeps it in the
//! domain of every loss*, and is how the constraint of L1 is met.

use super::balance::{Free, Way};
use super::{Context, Passes};

/// How much the driver wants an assessment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// Only as far as it is free, or the target may have been met.
    Worthwhile,
    /// The fit is ending: the objective and, given a penalty, a gap, whatever they cost.
    Certain,
}

/// What is known of the current point. Errors are absolute, not relative.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assessment {
    /// F, from margins over all rows. A value of the data that is not finite must make it NaN.
    pub objective: f64,
    /// A proven bound on F − F*.
    pub gap: Option<f64>,
    /// An unproven figure for F − F*. A fit without a penalty stops on it.
    pub estimate: Option<f64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Primal<'a> {
    pub point: &'a [f64],
    pub margins: &'a [f64],
    pub objective: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Dual<'a> {
    /// θ, within the domain of the loss's conjugate.
    pub values: &'a [f64],
    /// v, laid out as a point.
    pub image: &'a [f64],
    /// Whether θ is the loss's derivative at the margins, which makes the first bracket 0.
    pub is_derivative: bool,
}

/// Unless the need is certain, the dearer parts are left out once the cheaper have missed the target:
/// the rows' terms, and balancing θ. The rest is then an estimate.
pub(crate) fn certify(cx: &Context, passes: &mut Passes, primal: Primal, dual: Dual, need: Need) -> Assessment {
    let unknown = Assessment { objective: primal.objective, gap: None, estimate: None };
    if cx.problem.penalty.is_none() {
        return unknown;
    }
    let (target, free) = (cx.target * primal.objective, Free::new(cx, primal, dual));
    let enough = if need == Need::Certain { f64::INFINITY } else { target };
    let (hoped, is_whole) = gap(cx, passes, primal, Dual { image: &free.cleared(dual.image), ..dual }, enough);
    if is_whole && free.is_balanced(cx, passes, primal, dual) {
        return Assessment { gap: Some(hoped), ..unknown };
    } else if hoped > enough || hoped.is_nan() {
        return Assessment { estimate: Some(hoped), ..unknown };
    }
    let mut best = None;
    for way in [Way::SomeRows, Way::AllRows, Way::Scaling] {
        if let Some((values, image)) = free.balance(cx, passes, dual, way) {
            let dual = Dual { values: &values, image: &free.cleared(&image), is_derivative: false };
            let (found, is_last) = (gap(cx, passes, primal, dual, f64::INFINITY).0, way == Way::AllRows);
            best = Some(best.map_or(found, |best: f64| best.min(found)));
            // More rows would share the imbalance more cheaply, but cost a pass.
            if is_last || found <= target || (hoped > target && found <= 2.0 * hoped) {
                break;
            }
        }
    }
    Assessment { gap: best, ..unknown }
}

/// The gap of a θ that is taken to be balanced, and whether it is whole, or was left off above `enough`.
fn gap(cx: &Context, passes: &Passes, primal: Primal, dual: Dual, enough: f64) -> (f64, bool) {
    let (isa, penalty) = (cx.isa, cx.problem.penalty);
    let scaled_by = |scale: f64| match cx
        .sum_over_blocks(&|blocks| penalty.gap(isa, blocks, (primal.point, dual.image), scale))
        .abs()
    {
        of_weights if dual.is_derivative && scale == 1.0 => (of_weights, true),
        of_weights if of_weights > enough => (of_weights, false),
        of_weights => (of_weights + loss_gap(cx, passes, primal.margins, dual.values, scale), true),
    };
    if penalty.is_smooth() {
        return scaled_by(1.0);
    }
    let shares = cx.team.map(cx.team.shares(penalty.block_count()), |blocks| penalty.excess(isa, blocks, dual.image));
    let excess = shares.into_iter().reduce(|a, b| a.max(b)).expect("one share at least");
    let least_scaled = scaled_by(excess.fatal.recip());
    match excess.largest > excess.fatal && least_scaled.0 > cx.target * primal.objective {
        true => std::cmp::min_by(least_scaled, scaled_by(excess.largest.recip()), |a, b| a.0.total_cmp(&b.0)),
        false => least_scaled,
    }
}

/// The rows' share of the gap, for θ = scale·duals.
pub(crate) fn loss_gap(cx: &Context, passes: &Passes, margins: &[f64], duals: &[f64], scale: f64) -> f64 {
    let (problem, isa, per_row) = (&cx.problem, cx.isa, cx.problem.targets_per_row());
    let total = passes.sum(cx, &|rows| {
        let (slots, mut gaps) = (problem.slots(&rows), vec![0.0; rows.len() * per_row]);
        let duals: Vec<_> = duals[slots.clone()].iter().map(|theta| scale * theta).collect();
        problem.loss.gaps(isa, &margins[slots], problem.targets_of(rows.clone()), &duals, &mut gaps);
        let Some(weights) = problem.weights_of(rows) else { return isa.sum(&gaps) };
        let rows = gaps.chunks_exact(per_row).zip(weights).filter(|(_, weight)| **weight > 0.0);
        rows.map(|(gaps, weight)| weight * gaps.iter().sum::<f64>()).sum()
    });
    (total / problem.totals.weight).abs()
}
