//! How much rounding can have hidden of a gap, from norms alone.
//!
//! A sum of m products is off by at most γ(m) times the sum of their sizes. By Cauchy and Schwarz the whole image is
//! then off by at most γ·‖X‖·‖sθ‖ and the margins by γ·‖X‖·‖w‖, where ‖X‖ is the Frobenius norm. That costs no pass,
//! and on most data is far below any tolerance. Where it is not, an [audit](super::audit) looks closer.

use super::{Dual, Primal};
use crate::objective::{Bend, Context, Passes, Sensitivity};
use crate::runtime::blocks;

/// γ. Its terms' errors have no common sign, so they grow as the root of their number (Higham and Mary 2019).
pub(crate) fn rounding_of_sum(terms: f64) -> f64 {
    f64::EPSILON * (2.0 + terms.sqrt() / 8.0)
}

/// Sums over a dual point, with the rows' shares sᵢ/S.
pub(super) struct DualSums {
    /// Σ share·θ for each output: the image along the intercepts.
    pub totals: Vec<f64>,
    /// Σ share·|θ|.
    pub mass: f64,
    /// ‖share·θ‖₂.
    pub norm: f64,
}

impl DualSums {
    pub fn new(cx: &Context, passes: &Passes, duals: &[f64]) -> Self {
        let (problem, isa, k) = (&cx.problem, cx.isa, cx.problem.outputs);
        let mut sums = cx.workers().add_up(cx.team.map(passes.row_parts(cx), |part| {
            let (mut sums, mut lost, mut of_block) = (vec![0.0; k + 2], vec![0.0; k], vec![0.0; k]);
            let (mut buffer, mut sizes) = (Vec::new(), Vec::new());
            for rows in blocks(part, 256) {
                let values = problem.weighted(rows.clone(), &duals[problem.slots(&rows)], &mut buffer);
                sums[k + 1] += isa.inner(values, values);
                of_block.fill(0.0);
                problem.add_to_intercepts(isa, values, &mut of_block);
                (0..k).for_each(|output| add_exactly(&mut sums[output], &mut lost[output], of_block[output]));
                sizes.clear();
                sizes.extend(values.iter().map(|value| value.abs()));
                sums[k] += isa.sum(&sizes);
            }
            isa.add_scaled(1.0, &lost, &mut sums[..k]);
            sums
        }));
        cx.share_sums(&mut sums);
        sums[k + 1] = sums[k + 1].sqrt();
        sums.iter_mut().for_each(|sum| *sum /= problem.totals.weight);
        Self { totals: sums[..k].to_vec(), mass: sums[k], norm: sums[k + 1] }
    }
}

/// Adds a term to a sum, and what that rounds away to `lost` (Knuth's two-sum).
#[inline(always)]
pub(super) fn add_exactly(sum: &mut f64, lost: &mut f64, term: f64) {
    let next = *sum + term;
    let taken = next - *sum;
    *lost += (*sum - (next - taken)) + (term - taken);
    *sum = next;
}

/// A gap G that was worked out from rounded figures is truly at most (√G + √`curved`)² + `straight`: the root of a
/// smooth function that is never negative has a bounded slope.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Doubt {
    curved: f64,
    straight: f64,
}

impl Doubt {
    /// From margins that are off by `error`, as a root of the weighted mean of its square over all outputs.
    pub fn of_margins(cx: &Context, duals: &[f64], error: f64) -> Self {
        let curved = |curvature: f64| Self { curved: 0.5 * curvature * error * error, straight: 0.0 };
        match cx.problem.loss.bend() {
            Bend::Constant(bound) | Bend::Smooth(bound) | Bend::Jumping(bound) => curved(bound),
            // No kink turns the slope by more than 1.
            Bend::Kinked => Self { curved: 0.0, straight: error },
            // Under a log link the curvature is at most |θ| + 2(1 + y).
            Bend::Unbounded => {
                let [theta, y] = cx.largest([duals, cx.problem.targets].map(|values| cx.isa.largest_size(values)));
                curved(theta + 2.0 * (1.0 + y))
            }
        }
    }

    /// From an image that is off by `error` in length.
    pub fn of_image(error: f64, by: Sensitivity, (objective, weights): (f64, f64)) -> Self {
        // Scaling θ back within a threshold costs at most that share of the dual objective, which is concave.
        let lever = if by.threshold + by.width > 0.0 { weights + by.width + by.threshold * objective } else { 0.0 };
        Self { curved: 0.5 * by.ridge * error * error, straight: error * lever }
    }

    /// Of the margins, and of the image along the weights that a penalty holds.
    pub(super) fn of_both(cx: &Context, primal: Primal, dual: Dual, sums: &DualSums) -> [Self; 2] {
        let (problem, totals) = (&cx.problem, cx.problem.totals);
        let (weights, intercepts) = primal.point.split_at(problem.weight_count());
        let [square_sum] = cx.summed([problem.design.square_sum(cx.workers())]);
        let largest = |values: Option<&[f64]>, otherwise| values.map_or(otherwise, |all| cx.isa.largest_size(all));
        let [weight, offset] = cx.largest([largest(problem.weights, 1.0), largest(problem.offsets, 0.0)]);
        let length = cx.inner(weights, weights).sqrt();
        let terms = (square_sum * weight / totals.weight).sqrt() * length
            + cx.isa.inner(intercepts, intercepts).sqrt()
            + offset;
        let of_margins = primal.drift * rounding_of_sum(problem.x.cols() as f64) * terms;
        let of_image = dual.drift * rounding_of_sum(totals.rows as f64) * square_sum.sqrt() * sums.norm;
        [
            Self::of_margins(cx, dual.values, of_margins),
            Self::of_image(of_image, problem.penalty.sensitivity(), (primal.objective, length)),
        ]
    }

    pub fn outright(error: f64) -> Self {
        Self { curved: 0.0, straight: error }
    }

    pub fn and(self, other: Self) -> Self {
        Self { curved: self.curved + other.curved, straight: self.straight + other.straight }
    }

    /// The most that a figure can truly be. It is infinite if the doubt has overflowed.
    pub fn widen(self, figure: f64) -> f64 {
        let added = self.curved + 2.0 * figure.sqrt() * self.curved.sqrt() + self.straight;
        if added.is_nan() { f64::INFINITY } else { figure + added }
    }
}
