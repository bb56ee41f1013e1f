//! The best model whose weights are all 0.

use super::{Context, Passes};

/// The model without weights, or as near to it as the bounds allow.
pub(crate) fn null_point(cx: &Context) -> Vec<f64> {
    let mut point = crate::runtime::zeros(cx.problem.point_len());
    if cx.problem.intercept {
        point[cx.problem.weight_count()..].copy_from_slice(&rough_intercepts(cx));
    }
    cx.problem.penalty.project(&mut point);
    point
}

/// That model and its objective, unless a point with this objective is as good. It reads no rows if its weights are 0.
pub(crate) fn null_if_better(cx: &Context, objective: f64) -> Option<(Vec<f64>, f64)> {
    let (point, passes) = (null_point(cx), Passes::new(cx));
    let mut margins = margins_at(cx, &point[cx.problem.weight_count()..]);
    if !cx.is_cold(&point) {
        passes.margins(cx, &point, &mut margins);
    }
    let own = passes.objective(cx, &point, &margins);
    (own < objective || objective.is_nan()).then_some((point, own))
}

/// Halvings of the bracket around an intercept, which reach the last bit.
const MAX_STEPS: usize = 64;

/// The intercepts that the loss links to the targets' mean, which take one sweep. For most losses they are the best.
pub(crate) fn rough_intercepts(cx: &Context) -> Vec<f64> {
    let (problem, k) = (&cx.problem, cx.problem.outputs);
    let mut means = vec![0.0; k];
    if k == 1 {
        let isa = cx.isa;
        let sum = |rows: std::ops::Range<usize>| problem.weighted_sum(isa, rows.clone(), &problem.targets[rows]);
        means[0] = cx.team.sum(problem.x.rows(), &sum) / problem.totals.weight;
    } else if problem.loss.couples_outputs() {
        problem.targets.iter().enumerate().for_each(|(row, &class)| means[class as usize] += problem.share(row));
    } else {
        problem
            .targets
            .chunks_exact(k)
            .enumerate()
            .for_each(|(row, targets)| cx.isa.add_scaled(problem.share(row), targets, &mut means));
    }
    cx.share_sums(&mut means);
    let rough: Vec<_> = means.into_iter().map(|mean| problem.loss.link(mean)).collect();
    let Some(offsets) = problem.offsets else { return rough };
    let mean_offset = cx.summed([problem.weighted_sum(cx.isa, 0..offsets.len(), offsets)])[0] / problem.totals.weight;
    let (low, high) = bracket(cx, rough[0] - mean_offset, 0.25);
    vec![low.at.midpoint(high.at)]
}

/// The loss's largest second derivative or, if it has none, that of a row whose margin is right for the mean target.
pub(crate) fn typical_curvature(cx: &Context) -> f64 {
    let problem = &cx.problem;
    problem.loss.smoothness().unwrap_or_else(|| {
        let mean = cx.summed([cx.isa.sum(problem.targets)])[0] / (problem.totals.rows * problem.outputs) as f64;
        let mut curvature = [0.0];
        problem.loss.curvatures(cx.isa, &[problem.loss.link(mean)], &[mean], &[0.0], &mut curvature);
        if curvature[0] > 0.0 { curvature[0] } else { 1.0 }
    })
}

/// The best intercepts to rounding. There must be one output, unless they are coupled.
pub(crate) fn null_intercepts(cx: &Context) -> Vec<f64> {
    let rough = rough_intercepts(cx);
    if cx.problem.outputs > 1 {
        return rough;
    }
    let (low, high) = bracket(cx, rough[0], 0.0);
    vec![if -low.slope < high.slope { low.at } else { high.at }]
}

/// The loss's derivatives at the null model. Where it rests on a kink, they are those that balance the intercept.
pub(crate) fn null_derivatives(cx: &Context) -> Vec<f64> {
    let problem = &cx.problem;
    if problem.targets_per_row() > 1 {
        let mut all = problem.targets.to_vec();
        for output in 0..problem.outputs {
            let targets = Vec::from_iter(all.iter().skip(output).step_by(problem.outputs).copied());
            let own = null_derivatives(&Context { problem: problem.alone(&targets), ..*cx });
            all.iter_mut().skip(output).step_by(problem.outputs).zip(own).for_each(|(out, theta)| *out = theta);
        }
        return all;
    } else if !problem.intercept || problem.outputs > 1 {
        return derivatives_at(cx, &if problem.intercept { rough_intercepts(cx) } else { vec![0.0; problem.outputs] });
    }
    let (low, high) = bracket(cx, rough_intercepts(cx)[0], 0.0);
    let (mut mixed, above) = (derivatives_at(cx, &[low.at]), derivatives_at(cx, &[high.at]));
    let share = if high.slope > low.slope { -low.slope / (high.slope - low.slope) } else { 0.0 };
    mixed.iter_mut().zip(above).for_each(|(below, above)| *below += share * (above - *below));
    mixed
}

fn margins_at(cx: &Context, intercepts: &[f64]) -> Vec<f64> {
    let mut margins = crate::runtime::zeros(cx.problem.x.rows() * intercepts.len());
    margins
        .chunks_exact_mut(intercepts.len())
        .for_each(|row| row.iter_mut().zip(intercepts).for_each(|(out, c)| *out = *c));
    cx.problem.offsets.into_iter().for_each(|offsets| cx.isa.add_scaled(1.0, offsets, &mut margins));
    margins
}

fn derivatives_at(cx: &Context, intercepts: &[f64]) -> Vec<f64> {
    let margins = margins_at(cx, intercepts);
    let mut derivatives = vec![0.0; margins.len()];
    Passes::new(cx).derivatives(cx, &margins, &mut derivatives);
    derivatives
}

/// An intercept, and the mean derivative there.
#[derive(Clone, Copy)]
struct End {
    at: f64,
    slope: f64,
}

/// Two intercepts at most `width` apart, or as near as matters, between which the mean derivative passes 0.
fn bracket(cx: &Context, start: f64, width: f64) -> (End, End) {
    let problem = &cx.problem;
    // The mean derivative, which counts as 0 once it is only rounding.
    let end = |at: f64| {
        let mut derivatives = derivatives_at(cx, &[at]);
        let sum = problem.weighted_sum(cx.isa, 0..derivatives.len(), &derivatives);
        derivatives.iter_mut().for_each(|theta| *theta = theta.abs());
        let [sum, size] = cx.summed([sum, problem.weighted_sum(cx.isa, 0..derivatives.len(), &derivatives)]);
        End { at, slope: if sum.abs() <= 1e-14 * size && size.is_finite() { 0.0 } else { sum / problem.totals.weight } }
    };
    let (mut near, mut stride) = (end(start), width.max(1e-3 * start.abs()).max(1e-3));
    let mut far = near;
    while far.slope * near.slope > 0.0 && stride.is_finite() {
        (near, far, stride) = (far, end(far.at - stride.copysign(far.slope)), 4.0 * stride);
    }
    let (mut low, mut high) = if near.at < far.at { (near, far) } else { (far, near) };
    for _ in 0..MAX_STEPS {
        if high.at - low.at <= width || low.slope == 0.0 || high.slope == 0.0 {
            break;
        }
        let middle = end(low.at.midpoint(high.at));
        *if middle.slope < 0.0 { &mut low } else { &mut high } = middle;
    }
    (low, high)
}
