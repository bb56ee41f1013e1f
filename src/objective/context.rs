//! All that a solver works with.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use svrg_kernels::{Isa, Panels};

use super::Problem;
use crate::runtime::{Cluster, Meter, Near, Team, Workers, is_interrupted};

/// The target of a fit that goes on past its tolerance, for as long as it gains.
pub(crate) const FULL_PRECISION: f64 = 1e-24;

/// It stays on the calling thread: a job for the team captures `problem` and `isa`, not the whole.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub problem: Problem<'a>,
    pub isa: Isa,
    pub team: &'a Team,
    pub meter: &'a Meter,
    pub cluster: Option<&'a dyn Cluster>,
    pub seed: u64,
    /// The relative gap at which the fit stops; 0 if it runs out its budget.
    pub target: f64,
}

impl<'a> Context<'a> {
    pub fn workers(&self) -> Workers<'a> {
        Workers { isa: self.isa, team: self.team, meter: self.cluster.is_none().then_some(self.meter) }
    }

    pub fn seeks_full_precision(&self) -> bool {
        self.target > 0.0 && self.target <= FULL_PRECISION
    }

    /// Whether something holds in any of the processes, which must all decide alike.
    pub fn anywhere(&self, holds: bool) -> bool {
        self.largest([f64::from(holds)]) == [1.0]
    }

    /// Whether all the weights of a point are 0.
    pub fn is_cold(&self, point: &[f64]) -> bool {
        self.isa.largest_size(&point[..self.problem.weight_count()]) == 0.0
    }

    /// The same fit with each row contiguous.
    pub fn by_rows(&self) -> Self {
        Self { problem: Problem { x: self.problem.design.by_rows(self.workers()), ..self.problem }, ..*self }
    }

    /// The matrix, cut into up to `count` ranges of columns.
    pub fn panels(&self, count: usize) -> Panels<'a> {
        self.problem.design.panels(self.team, self.problem.x, count)
    }

    /// Lends `work` a point by which so many rows are to be multiplied, with a copy for each memory node if that pays.
    pub fn near<T>(&self, point: &[f64], rows: usize, work: impl FnOnce(Near) -> T) -> T {
        let Problem { totals, outputs, .. } = self.problem;
        self.team.near(point, rows.saturating_mul(totals.nonzeros / totals.rows * outputs), work)
    }

    /// The sum of `term` over shares of the penalty's blocks.
    pub fn sum_over_blocks(&self, term: &(dyn Fn(std::ops::Range<usize>) -> f64 + Sync)) -> f64 {
        self.team.sum(self.problem.penalty.block_count(), term)
    }

    /// The weights' share of the gap, for the dual point whose image is `scale` times this one.
    pub fn weights_gap(&self, point: &[f64], image: &[f64], scale: f64) -> f64 {
        let (penalty, isa) = (self.problem.penalty, self.isa);
        self.sum_over_blocks(&|blocks| penalty.gap(isa, blocks, (point, image), scale)).abs()
    }

    /// `out += factor · ridge ∘ vector`: the gradient of the penalty's smooth part.
    pub fn add_ridge(&self, factor: f64, vector: &[f64], out: &mut [f64]) {
        let (penalty, isa) = (self.problem.penalty, self.isa);
        self.team.update(out, &|range, out| penalty.add_ridge(isa, factor, vector, range, out));
    }

    /// Whether to cut an epoch short. It reads the clock, so ask every few thousand nonzeros at most.
    /// Processes that share a fit must agree, and so stop only between epochs.
    pub fn should_stop(&self) -> bool {
        self.cluster.is_none() && (self.meter.is_spent() || is_interrupted())
    }

    /// Random numbers that depend on the seed, on `stream` and on this process's rank.
    pub fn random(&self, stream: u64) -> Pcg64Mcg {
        let rank = self.cluster.map_or(0, Cluster::rank) as u64;
        let mixed = stream.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ rank.wrapping_mul(0xd1b5_4a32_d192_ed03);
        Pcg64Mcg::seed_from_u64(self.seed ^ mixed)
    }

    pub fn processes(&self) -> usize {
        self.cluster.map_or(1, Cluster::size)
    }

    /// Sums over the processes, in place.
    pub fn share_sums(&self, values: &mut [f64]) {
        if let Some(cluster) = self.cluster {
            cluster.sum(values);
        }
    }

    pub fn summed<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.share_sums(&mut values);
        values
    }

    pub fn largest<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        if let Some(cluster) = self.cluster {
            cluster.max(&mut values);
        }
        values
    }

    /// The penalty at a point.
    pub fn penalty_at(&self, point: &[f64]) -> f64 {
        let (penalty, isa) = (self.problem.penalty, self.isa);
        self.sum_over_blocks(&|blocks| penalty.value(isa, blocks, point))
    }

    /// The inner product of two vectors that every process holds.
    pub fn inner(&self, a: &[f64], b: &[f64]) -> f64 {
        let isa = self.isa;
        self.team.sum(a.len(), &|range| isa.inner(&a[range.clone()], &b[range]))
    }

    /// `out += factor · term`.
    pub fn add_scaled(&self, factor: f64, term: &[f64], out: &mut [f64]) {
        let isa = self.isa;
        self.team.update(out, &|range, out| isa.add_scaled(factor, &term[range], out));
    }
}
