//! The duality gap.
//!
//! For dual variables θᵢ with the image v = Σ sᵢθᵢxᵢ/S, and Σ sᵢθᵢ = 0 if the intercept is free,
//!
//! F(w, c) − F* ≤ Σ sᵢ·[loss(zᵢ) + loss*(θᵢ) − θᵢzᵢ]/S + [g(w) + g*(−v) + v·w].
//!
//! No bracket is negative, so the sum suffers no cancellation. Scaling θᵢ towards 0 keeps it in the
//! domain of every loss*, and is how the constraints of the intercept and of L1 are met.

use std::ops::Range;

use svrg_kernels::zeros;

use super::{Context, Passes};
use crate::runtime::split;

/// An imbalance Σ sθ below this share of Σ s|θ| is what rounding leaves of 0.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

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
/// the rows' terms, and the pass that balances θ for an intercept. The rest is then an estimate.
pub(crate) fn certify<'a>(
    cx: &Context<'a>,
    passes: &mut Passes<'a>,
    primal: Primal,
    dual: Dual,
    need: Need,
) -> Assessment {
    let unknown = Assessment { objective: primal.objective, gap: None, estimate: None };
    if cx.problem.penalty.is_none() {
        return unknown;
    }
    let enough = if need == Need::Certain { f64::INFINITY } else { cx.target * primal.objective };
    let (hoped, is_whole) = gap(cx, passes, primal, dual, enough);
    if is_whole && (!cx.problem.intercept || is_balanced(cx, passes, primal, dual)) {
        return Assessment { gap: Some(hoped), ..unknown };
    }
    if hoped > enough {
        return Assessment { estimate: Some(hoped), ..unknown };
    }
    let (values, mut image) = (balanced(cx, passes, dual.values), zeros(dual.image.len()));
    passes.image(cx, &values, &mut image);
    let dual = Dual { values: &values, image: &image, is_derivative: false };
    Assessment { gap: Some(gap(cx, passes, primal, dual, f64::INFINITY).0), ..unknown }
}

/// The gap of a θ that is taken to be balanced, and whether it is whole, or was left off above `enough`.
fn gap(cx: &Context, passes: &Passes, primal: Primal, dual: Dual, enough: f64) -> (f64, bool) {
    let (isa, penalty, count) = (cx.isa, cx.problem.penalty, cx.problem.weight_count());
    let scaled_by = |scale: f64| {
        let of_share = |range: Range<usize>| penalty.gap(isa, &primal.point[range.clone()], &dual.image[range], scale);
        match cx.team.sum(count, &of_share).abs() {
            of_weights if dual.is_derivative && scale == 1.0 => (of_weights, true),
            of_weights if of_weights > enough => (of_weights, false),
            of_weights => (of_weights + loss_gap(cx, passes, primal.margins, dual.values, scale), true),
        }
    };
    if penalty.l1 == 0.0 {
        return scaled_by(1.0);
    }
    let largest_of = |range: Range<usize>| isa.largest_size(&dual.image[range]);
    let largest = cx.team.map(cx.team.shares(count), largest_of).into_iter().fold(0.0, f64::max);
    match (largest > penalty.l1, penalty.l2 > 0.0) {
        (false, _) => scaled_by(1.0),
        (true, false) => scaled_by(penalty.l1 / largest),
        (true, true) => std::cmp::min_by(scaled_by(1.0), scaled_by(penalty.l1 / largest), |a, b| a.0.total_cmp(&b.0)),
    }
}

/// The rows' share of the gap, for θ = scale·duals.
pub(crate) fn loss_gap(cx: &Context, passes: &Passes, margins: &[f64], duals: &[f64], scale: f64) -> f64 {
    let (problem, isa) = (&cx.problem, cx.isa);
    let total = passes.sum(cx, &|rows| {
        let (slots, mut gaps) = (problem.slots(&rows), vec![0.0; rows.len()]);
        let duals: Vec<_> = duals[slots.clone()].iter().map(|theta| scale * theta).collect();
        problem.loss.gaps(isa, &margins[slots], &problem.targets[rows.clone()], &duals, &mut gaps);
        problem.weighted_sum(isa, rows, &gaps)
    });
    (total / problem.totals.weight).abs()
}

fn is_balanced(cx: &Context, passes: &Passes, primal: Primal, dual: Dual) -> bool {
    let problem = &cx.problem;
    let imbalance: f64 = dual.image[problem.weight_count()..].iter().map(|sum| sum.abs()).sum();
    let mass = |rows: Range<usize>| {
        let values = &dual.values[problem.slots(&rows)];
        problem.weighted(rows, values, &mut Vec::new()).iter().map(|theta| theta.abs()).sum()
    };
    // No loss has a mean |derivative| above the first bound, which spares the sum.
    imbalance <= ROUNDING * (2.0 + 2.0 * primal.objective.sqrt())
        && imbalance <= ROUNDING * passes.sum(cx, &mass) / problem.totals.weight
}

/// θ with its rows scaled down, by kind, until Σ sθ = 0. A row's kind is its class for the
/// multinomial loss, and otherwise the sign of its θ. Read as flows of mass from each kind to the
/// others, the θ balance when the scales are the stationary distribution of those flows.
fn balanced(cx: &Context, passes: &Passes, values: &[f64]) -> Vec<f64> {
    let (problem, k) = (&cx.problem, cx.problem.outputs);
    let kinds = k.max(2);
    let kind = |row: usize| if k == 1 { usize::from(values[row] > 0.0) } else { problem.targets[row] as usize };
    let of_parts = cx.team.map(passes.parts().to_vec(), |part| {
        let mut flows = vec![0.0; kinds * kinds];
        for row in part {
            let (from, share) = (kind(row), problem.share(row));
            match &values[row * k..][..k] {
                [theta] => flows[from * 2 + 1 - from] += share * theta.abs(),
                thetas => flows[from * k..].iter_mut().zip(thetas).for_each(|(flow, theta)| *flow += share * theta),
            }
        }
        flows
    });
    let mut flows = vec![0.0; kinds * kinds];
    of_parts.iter().for_each(|part| cx.isa.add_scaled(1.0, part, &mut flows));
    cx.share_sums(&mut flows);
    let scales = stationary(flows, kinds);
    let (mut scaled, parts) = (zeros(values.len()), passes.parts());
    cx.team.each(&mut split(&mut scaled, parts, k), |part, scaled| {
        for (row, scaled) in parts[part].clone().zip(scaled.chunks_exact_mut(k)) {
            scaled.iter_mut().zip(&values[row * k..]).for_each(|(scaled, theta)| *scaled = scales[kind(row)] * theta);
        }
    });
    scaled
}

/// The stationary distribution of the off-diagonal rates, with 1 as its largest entry, by the
/// subtraction-free elimination of Grassmann, Taksar and Heyman (1985). A kind that has no way out
/// to those before it keeps all the mass, and they get 0.
fn stationary(mut rates: Vec<f64>, kinds: usize) -> Vec<f64> {
    let (mut outflows, mut first) = (vec![0.0; kinds], 0);
    for last in (1..kinds).rev() {
        let (earlier, leaving) = rates.split_at_mut(last * kinds);
        outflows[last] = leaving[..last].iter().sum();
        if outflows[last] < 1e-200 {
            first = last;
            break;
        }
        for row in earlier.chunks_exact_mut(kinds) {
            let through = row[last] / outflows[last];
            row[..last].iter_mut().zip(&*leaving).for_each(|(rate, onward)| *rate += through * onward);
        }
    }
    let mut scales = vec![0.0; kinds];
    scales[first] = 1.0;
    for kind in first + 1..kinds {
        scales[kind] =
            (first..kind).map(|from| scales[from] * rates[from * kinds + kind]).sum::<f64>() / outflows[kind];
        let largest = scales[kind].max(1.0);
        scales.iter_mut().for_each(|scale| *scale /= largest);
    }
    scales
}

#[cfg(test)]
mod tests {
    use super::stationary;

    #[test]
    fn the_scales_balance_the_flows() {
        let rates = [0.0, 1.0, 2.0, 0.5, 0.0, 0.25, 3.0, 1e-9, 0.0];
        let scales = stationary(rates.to_vec(), 3);
        assert_eq!(scales.iter().copied().fold(0.0, f64::max), 1.0);
        for kind in 0..3 {
            let inflow: f64 = (0..3).map(|from| scales[from] * rates[from * 3 + kind]).sum();
            let outflow: f64 = rates[kind * 3..][..3].iter().map(|rate| scales[kind] * rate).sum();
            assert!((inflow - outflow).abs() < 1e-15);
        }
        assert_eq!(stationary(vec![0.0, 2.0, 0.0, 0.0], 2), [0.0, 1.0]);
        assert_eq!(stationary(vec![0.0, 0.0, 2.0, 0.0], 2), [1.0, 0.0]);
    }
}
