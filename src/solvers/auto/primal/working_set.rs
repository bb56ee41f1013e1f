//! The proximal Newton step for L1 on wide data.
//!
//! Only a working set of weights moves: those that are not 0, and those whose gradients most exceed
//! λ₁. Coordinate descent solves for them on the exact Hessian, which is never formed: each thread
//! keeps, for its rows, how the derivatives have changed. If that is slow, the set's Gram matrix is
//! formed after all. The gradient and the certificate always cover every column.

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::columns::Columns;
use super::lasso::Quadratic;
use super::residuals::{Residuals, Unknown};
use super::smoothing::Smoothing;
use crate::objective::soft_threshold;
use crate::objective::{Context, Snapshot};

/// A reduction over processes takes about as long as this many entries of a column.
const ENTRIES_PER_ROUND: usize = 20_000;
const MAX_SWEEPS: usize = 200;
const LARGEST_GRAM: usize = 4000;
/// Every coordinate's update is a fork and a join, which this many rows a thread make up for.
const ROWS_PER_SHARD: usize = 4096;

pub(super) struct WorkingSet {
    columns: Columns,
    random: Pcg64Mcg,
}

impl WorkingSet {
    pub fn new(cx: &Context) -> Self {
        let shards = cx.team.parts_for(cx.problem.x.rows(), ROWS_PER_SHARD);
        Self { columns: Columns::new(cx, shards), random: rand::SeedableRng::seed_from_u64(cx.seed) }
    }

    /// The step from `here`. `damping(col)` is added to each curvature.
    pub fn step(
        &mut self,
        cx: &Context,
        smoothing: &Smoothing,
        here: &Snapshot,
        damping: &dyn Fn(usize) -> f64,
        accuracy: f64,
    ) -> Vec<f64> {
        let (problem, isa) = (&cx.problem, cx.isa);
        let mut unknowns = self.choose(cx, here);
        let mut shards = cx.team.map(&mut self.columns.shards, |shard| {
            Residuals::new(problem, isa, shard, smoothing, &here.derivatives, &unknowns)
        });
        let of_shards =
            cx.team.map(&shards, |shard| unknowns.iter().map(|unknown| shard.curvature(unknown)).collect::<Vec<_>>());
        let mut curvatures = vec![0.0; unknowns.len()];
        of_shards.iter().for_each(|part| isa.add_scaled(1.0, part, &mut curvatures));
        cx.share_sums(&mut curvatures);
        for (unknown, curvature) in unknowns.iter_mut().zip(curvatures) {
            unknown.damping = damping(unknown.at / problem.outputs) + 1e-12 * curvature;
            unknown.curvature = curvature + unknown.damping;
        }
        let mut step = svrg_kernels::zeros(here.point.len());
        let (mut gained, mut work, mut active) = (0.0, 0, unknowns.clone());
        // Between processes each update also waits for the network, which the Gram matrix does once.
        let column = (problem.totals.nonzeros / cx.processes() / unknowns.len().max(1)).max(1);
        let price = if cx.processes() > 1 { 1 + ENTRIES_PER_ROUND / column } else { 1 };
        for sweep in (1..=MAX_SWEEPS).take_while(|_| !cx.should_stop()) {
            active.shuffle(&mut self.random);
            let gain = sweep_over(cx, &mut shards, &active, here, &mut step);
            (gained, work) = (gained + gain, work + active.len() * price);
            if gain.is_nan() || (sweep as f64).sqrt() * gain <= 0.5 * accuracy * gained {
                break;
            }
            // A Gram matrix costs about as much as a sweep for every four unknowns.
            if 4 * work > unknowns.len().pow(2).max(40 * unknowns.len()) / 2 && unknowns.len() <= LARGEST_GRAM {
                finish_on_gram(cx, &mut shards, &unknowns, here, &mut step, accuracy);
                break;
            }
            active.clone_from(&unknowns);
            active.retain(|unknown| sweep % 4 == 0 || here.point[unknown.at] + step[unknown.at] != 0.0);
        }
        step
    }

    /// The working set, in the order of a point.
    fn choose(&mut self, cx: &Context, here: &Snapshot) -> Vec<Unknown> {
        /// Columns this near to entering are copied too, which spares later scans.
        const NEAR: f64 = 0.85;
        let (problem, k, count) = (&cx.problem, cx.problem.outputs, cx.problem.weight_count());
        let (l1, size) = (problem.penalty.l1, |at: usize| here.loss_gradient[at].abs());
        let of_share = |range: std::ops::Range<usize>| {
            range.filter(|&at| here.point[at] != 0.0 || size(at) > NEAR * l1).collect::<Vec<_>>()
        };
        let candidates = cx.team.map(cx.team.shares(count), of_share).into_iter().flatten();
        let (mut chosen, mut waiting): (Vec<_>, Vec<_>) = candidates.partition(|&at| here.point[at] != 0.0);
        let room = (1.5 * chosen.len() as f64).max((problem.totals.rows as f64).sqrt() * 4.0) as usize + 10;
        if waiting.len() > room {
            waiting.select_nth_unstable_by(room, |&a, &b| size(b).total_cmp(&size(a)).then(a.cmp(&b)));
            waiting.truncate(room);
        }
        let is_missing = |&at: &usize| self.columns.place(at / k).is_none();
        if chosen.iter().chain(waiting.iter().filter(|&&at| size(at) > l1)).any(is_missing) {
            self.columns.fetch(cx, chosen.iter().chain(&waiting).map(|at| at / k).collect());
        }
        chosen.extend(waiting.into_iter().chain((count..count + k).filter(|_| problem.intercept)));
        chosen.sort_unstable();
        let unknown = |at: usize| {
            Some(Unknown { at, class: at % k, place: self.columns.place(at / k)?, curvature: 0.0, damping: 0.0 })
        };
        chosen.into_iter().filter_map(unknown).collect()
    }
}

/// Updates each unknown once, and returns a lower bound on twice the decrease.
fn sweep_over(cx: &Context, shards: &mut [Residuals], unknowns: &[Unknown], here: &Snapshot, step: &mut [f64]) -> f64 {
    let (mut gain, mut pending) = (0.0, None);
    for unknown in unknowns {
        cx.team.each(shards, move |_, shard| {
            pending.into_iter().for_each(|(moved, change)| shard.shift(moved, change));
            shard.result = shard.slope(unknown);
        });
        let [changed] = cx.summed([shards.iter().map(|shard| shard.result).sum()]);
        let slope = here.loss_gradient[unknown.at] + changed + unknown.damping * step[unknown.at];
        let is_weight = unknown.at < cx.problem.weight_count();
        let (l2, l1) = if is_weight { (cx.problem.penalty.l2, cx.problem.penalty.l1) } else { (0.0, 0.0) };
        let old = here.point[unknown.at] + step[unknown.at];
        let new = soft_threshold(unknown.curvature * old - slope, l1) / (unknown.curvature + l2).max(1e-290);

        gain += (unknown.curvature + l2) * (new - old) * (new - old);
        step[unknown.at] = new - here.point[unknown.at];
        pending = (new != old).then_some((unknown, new - old));
    }
    cx.team.each(shards, |_, shard| pending.into_iter().for_each(|(moved, change)| shard.shift(moved, change)));
    gain
}

fn finish_on_gram(
    cx: &Context,
    shards: &mut [Residuals],
    unknowns: &[Unknown],
    here: &Snapshot,
    step: &mut [f64],
    accuracy: f64,
) {
    let order = unknowns.len();
    let parts = cx.team.map(shards, |shard| {
        (unknowns.iter().map(|unknown| shard.slope(unknown)).collect::<Vec<_>>(), shard.gram(unknowns))
    });
    let (mut changes, mut hessian) = (vec![0.0; order], svrg_kernels::zeros(order * order));
    for (slopes, gram) in parts {
        cx.add_scaled(1.0, &slopes, &mut changes);
        cx.add_scaled(1.0, &gram, &mut hessian);
    }
    cx.share_sums(&mut changes);
    cx.share_sums(&mut hessian);
    let slope = |(unknown, changed): (&Unknown, f64)| {
        here.loss_gradient[unknown.at] + changed + unknown.damping * step[unknown.at]
    };
    let slopes: Vec<_> = unknowns.iter().zip(changes).map(slope).collect();
    let mut x: Vec<_> = unknowns.iter().map(|unknown| here.point[unknown.at] + step[unknown.at]).collect();
    let penalised = unknowns.partition_point(|unknown| unknown.at < cx.problem.weight_count());
    Quadratic::new(hessian, penalised, |j| unknowns[j].damping).minimise(cx, &mut x, &slopes, 0.01 * accuracy);
    unknowns.iter().zip(x).for_each(|(unknown, x)| step[unknown.at] = x - here.point[unknown.at]);
}
