//! How many columns are hot, how strong the steps' ridge is, and how many rows a batch has.
//!
//! Free-SVRG's batch is free up to b̄ = nμ/L. Here μ is the ridge of the steps, and L the smoothness of the loss along
//! the cold columns. More hot columns make L smaller and each batch dearer, and a model of the costs weighs the two.

use super::sample::Sample;
use crate::objective::{Context, typical_curvature};
use crate::solvers::costs::Costs;

/// The orders of the hot block that are tried. Each has this many rows of the sample for each of its columns at least.
const ORDERS: [usize; 8] = [8, 32, 64, 128, 256, 512, 1024, 2048];
const SAMPLED_PER_HOT: f64 = 8.0;
/// It also has this many for each row of a batch, lest a direction that it has missed be stiff.
const SAMPLED_PER_ROW: f64 = 4.0;
/// A sweep has at least this many batches, as the hot weights move only a part of their way in each. Under a ridge of the
/// last multiple or more it has the second number, or their lag would make momentum ring.
const LEAST_BATCHES: (f64, f64, f64) = (16.0, 100.0, 4.0);
/// A thread has at least this many rows of a batch.
pub(super) const LEAST_SHARE: usize = 8;
/// The least work of a batch that is worth a thread.
const LEAST_WORK: f64 = 2000.0;
/// A batch need be no larger than makes what it costs beside its rows this share of them.
const SLIGHT: f64 = 0.05;
/// The stiffness of the steps is held to this by a stronger ridge: where rows crowd the columns, the same under a kink,
/// and where they do not. It must be so many times as strong as the penalty's, to be worth its momentum.
const STIFFEST: [f64; 3] = [0.85, 15.0, 30.0];
const LEAST_MULTIPLE: f64 = 1.15;
/// They may be stiffer by this power of the multiple, up to this factor.
const EASING: (f64, f64) = (0.13, 1.8);
/// The rows that are slowest to settle are usually this many times as stiff as a mean one.
pub(super) const UNEVEN: f64 = 1.4;
/// A kink is stepped over about as a loss of this curvature is.
const OF_KINK: f64 = 10.0;
/// The sweeps that soft rows take, and those that each unit of stiffness adds.
const SWEEPS: (f64, f64) = (7.0, 4.5);
/// Under L1 alone, momentum is that for a ridge this many times as weak as the steps'.
const MOST_MULTIPLE: f64 = 100.0;

/// In the units of the cost model: a row's step, an entry of a common column and of a rare one, each thread's wait at a
/// batch's barriers and for the others' sums, an entry of the inverse, and the cube of the order for making that.
const PER_STEP: f64 = 30.0;
const PER_ENTRY: (f64, f64) = (3.0, 10.0);
const PER_BARRIERS: f64 = 8000.0;
const PER_PRODUCT: f64 = 0.15;
const PER_INVERSE: f64 = 0.2;

/// The work of a step on one row, of whose entries this share is rare.
pub(super) fn row_cost(costs: &Costs, rare_share: f64) -> f64 {
    costs.outputs as f64 * (PER_STEP + costs.row_len * (PER_ENTRY.0 + rare_share * (PER_ENTRY.1 - PER_ENTRY.0)))
}

/// What a batch costs beside its rows.
fn batch_cost(costs: &Costs, order: usize) -> f64 {
    let waits =
        PER_BARRIERS * costs.threads * costs.threads.log2().sqrt().max(0.4) + PER_PRODUCT * (order * order) as f64;
    costs.outputs as f64 * costs.processes as f64 * waits + costs.exchange(order)
}

/// A row's curvature, before any has been measured.
pub(super) fn usual_curvature(cx: &Context) -> f64 {
    if cx.problem.loss.has_kink() { OF_KINK } else { typical_curvature(cx) }
}

/// The ridge of the steps, for rows whose mean curvature times cold square is `load`.
pub(super) fn ridge(cx: &Context, load: f64) -> f64 {
    let (problem, penalty) = (&cx.problem, cx.problem.penalty);
    let is_crowded = problem.totals.rows > problem.x.cols() / 2 || !penalty.is_smooth();
    let stiffest = if !is_crowded { STIFFEST[2] } else { STIFFEST[usize::from(problem.loss.has_kink())] };
    let wanted = load / (stiffest * problem.totals.rows as f64);
    // The stronger the momentum, the more a stiffer step saves of it.
    let easing =
        if penalty.is_smooth() { (wanted / penalty.usual_ridge()).powf(EASING.0).clamp(1.0, EASING.1) } else { 1.0 };
    let wanted = wanted / easing;
    // Under a kink on wide data, the slow part is finding which rows lie on it, and momentum only hinders that.
    let is_plain = wanted < LEAST_MULTIPLE * penalty.usual_ridge() || problem.loss.has_kink() && !is_crowded;
    if is_plain { penalty.usual_ridge() } else { wanted }
}

/// How many times as strong as the penalty's that ridge counts for.
pub(super) fn multiple(cx: &Context, ridge: f64) -> f64 {
    let own = cx.problem.penalty.usual_ridge();
    if cx.problem.penalty.is_smooth() { ridge / own } else { (ridge / own).min(MOST_MULTIPLE) }
}

pub(super) fn sweeps(cx: &Context, load: f64) -> f64 {
    let (ridge, totals) = (ridge(cx, load), cx.problem.totals);
    let crowding = (totals.rows as f64 / cx.problem.x.cols() as f64).min(1.0);
    let stiffness = load / (ridge * totals.rows as f64);
    (SWEEPS.0 + SWEEPS.1 * (crowding * stiffness).max(stiffness.ln_1p())) * multiple(cx, ridge).powf(0.4)
}

/// The rows of a batch, given the steps' ridge and b̄.
pub(super) fn batch(cx: &Context, costs: &Costs, order: usize, (ridge, free): (f64, f64)) -> f64 {
    let batches = if multiple(cx, ridge) < LEAST_BATCHES.2 { LEAST_BATCHES.0 } else { LEAST_BATCHES.1 };
    let ample = batch_cost(costs, order) / (SLIGHT * row_cost(costs, 0.0));
    free.min(ample)
        .min(costs.rows / batches)
        .min(Sample::size(costs) / SAMPLED_PER_ROW)
        .max((LEAST_SHARE * costs.processes) as f64)
}

/// The threads that a batch of one process has work for.
pub(super) fn threads(costs: &Costs, batch: f64) -> usize {
    ((batch * row_cost(costs, 0.0) / LEAST_WORK) as usize).min(batch as usize / LEAST_SHARE).clamp(1, u16::MAX.into())
}

/// The columns, by falling squares.
pub(crate) struct Ranking {
    pub columns: Vec<u32>,
    /// Each one's Σ sᵢ·xᵢⱼ².
    pub squares: Vec<f64>,
    pub total: f64,
}

impl Ranking {
    /// Only the first so many are ranked.
    const MOST: usize = 1 << 15;

    pub fn new(cx: &Context, squares: &[f64]) -> Self {
        let seen = cx.team.filter(squares.len(), |col| squares[col] > 0.0);
        // The bits of positive numbers rise with them.
        let mut keys = cx.team.collect(seen.len(), |at| {
            !(u64::from((squares[seen[at] as usize] as f32).to_bits()) << 32 | u64::from(seen[at]))
        });
        if Self::MOST < keys.len() {
            keys.select_nth_unstable(Self::MOST);
            keys.truncate(Self::MOST);
        }
        keys.sort_unstable();
        let columns = Vec::from_iter(keys.iter().map(|key| !key as u32));
        let total = cx.team.sum(squares.len(), &|cols| squares[cols].iter().sum());
        Self { squares: cx.team.pick(squares, &columns), columns, total }
    }

    /// The mean square of an entry.
    pub fn entry(&self, cx: &Context, costs: &Costs) -> f64 {
        self.total / (cx.problem.totals.weight * costs.row_len)
    }

    /// A mean row's square outside the first columns. It is taken to be no less than a hundredth of an entry's.
    pub fn cold_square(&self, cx: &Context, costs: &Costs, hot: usize) -> f64 {
        let rest = (self.total - cx.isa.sum(&self.squares[..hot])) / cx.problem.totals.weight;
        Some(rest.max(0.01 * self.entry(cx, costs))).filter(|&square| square > 0.0).unwrap_or(1.0)
    }

    /// A guess at L/h outside the first columns, from the squares alone: that of the others' mean, and of the first of
    /// them with four that go with it.
    pub fn overlap(&self, cx: &Context, costs: &Costs, first: usize) -> f64 {
        let (weight, rest) = (cx.problem.totals.weight, &self.squares[first..]);
        let (last, unranked) =
            (*self.squares.last().unwrap_or(&0.0), (self.total - cx.isa.sum(&self.squares)).max(0.0));
        ((cx.isa.inner(rest, rest) + last * unranked) / (weight * self.entry(cx, costs))
            + 5.0 * rest.first().unwrap_or(&last))
            / weight
    }

    /// The hot columns that make a fit cheapest.
    pub fn hot_count(&self, cx: &Context, costs: &Costs, curvature: f64) -> usize {
        let cost = |&hot: &usize| {
            let load = UNEVEN * curvature * self.cold_square(cx, costs, hot);
            let ridge = ridge(cx, load);
            let rows = batch(
                cx,
                costs,
                hot + 1,
                (ridge, (costs.rows * ridge + load) / (curvature * self.overlap(cx, costs, hot))),
            );
            let able = (rows / (LEAST_SHARE * costs.processes) as f64).max(1.0);
            let steps = costs.shared_by(able, costs.rows * row_cost(costs, 0.1))
                + costs.rows / rows * batch_cost(costs, hot + 1);
            let inverses = costs.shared_by(1.0 + hot as f64 / 128.0, PER_INVERSE * (hot as f64).powi(3));
            sweeps(cx, load) * steps + (costs.outputs * costs.processes) as f64 * inverses
        };
        let most =
            ((Sample::size(costs) / SAMPLED_PER_HOT) as usize).min(costs.largest_order).min(self.columns.len() + 1);
        let counts = ORDERS.iter().map(|&order| order.min(most).max(1) - 1);
        counts.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0)
    }
}
