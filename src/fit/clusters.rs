//! Clustered errors, and the small-sample factors of Stata and fixest.

use foldhash::HashMap;
use svrg_kernels::{MatMut, MatRef};

use super::effects::Effects;
use super::{Examples, Settings};
use crate::error::{Error, Result};
use crate::objective::Context;
use crate::runtime::{add_lower_product, blocks, zeros};

/// The clusters' sums are held for about this many numbers at a time.
const MOST_SUMS: usize = 1 << 24;
/// With fewer clusters, the errors are too small as a rule.
const FEW: usize = 20;
/// An eigenvalue is below 0 by more than rounding if it is this share of the largest.
const NEGATIVE: f64 = 1e-9;

/// How many different values some rows have.
fn distinct(groups: &[u32], counted: &[bool]) -> usize {
    let mut is_seen = vec![false; count(groups)];
    groups.iter().zip(counted).for_each(|(&group, counts)| is_seen[group as usize] |= counts);
    is_seen.iter().filter(|&&is_seen| is_seen).count()
}

fn count(groups: &[u32]) -> usize {
    groups.iter().max().map_or(0, |&last| last as usize + 1)
}

/// Whether each level lies within one cluster.
fn is_nested(levels: &[u32], clusters: &[u32], counted: &[bool]) -> bool {
    let mut homes = vec![None; count(levels)];
    let rows = levels.iter().zip(clusters).zip(counted).filter(|(_, counts)| **counts);
    rows.into_iter().all(|((&level, &cluster), _)| *homes[level as usize].get_or_insert(cluster) == cluster)
}

/// The counts that those factors go by.
pub(super) struct Census {
    /// Each row's cluster, each way.
    pub ways: Vec<Vec<u32>>,
    pub rows: usize,
    pub clusters: Vec<usize>,
    /// The fixed effects that cost a degree of freedom, with the constant. A set that is nested in clusters costs none.
    pub absorbed: usize,
}

impl Census {
    /// `None` if there are neither clusters nor fixed effects. `weights` are those of the fit.
    pub fn new(
        examples: &Examples,
        settings: &Settings,
        effects: Option<&Effects>,
        weights: Option<&[f64]>,
    ) -> Result<Option<Self>> {
        if effects.is_none() && settings.cluster.is_empty() {
            return Ok(None);
        }
        let weighed = || (0..examples.x.rows()).map(|row| weights.is_none_or(|all| all[row] > 0.0)).collect();
        let counted = effects.map_or_else(weighed, |effects| effects.counted.clone());
        let groups =
            |name: &String| match effects.iter().flat_map(|effects| &effects.sets).find(|set| set.name == *name) {
                Some(set) => Ok(set.levels.clone()),
                None => examples.table("--cluster")?.groups("--cluster", name, settings.thread_count()),
            };
        let ways: Vec<_> = settings.cluster.iter().map(groups).collect::<Result<_>>()?;
        let clusters = Vec::from_iter(ways.iter().map(|way| distinct(way, &counted)));
        if let Some((name, _)) = settings.cluster.iter().zip(&clusters).find(|(_, count)| **count < 2) {
            return Err(Error::Input(format!(
                "clustered errors need two clusters or more, and the column {name:?} has not"
            )));
        }
        let sets = effects.iter().flat_map(|effects| &effects.sets);
        let costly = sets.filter(|set| !ways.iter().any(|way| is_nested(&set.levels, way, &counted)));
        let absorbed = costly.map(|set| distinct(&set.levels, &counted).saturating_sub(1)).sum::<usize>()
            + usize::from(effects.is_some());
        Ok(Some(Self { rows: counted.iter().filter(|&&counts| counts).count(), ways, clusters, absorbed }))
    }

    /// G: the fewer clusters of the two ways.
    pub fn least(&self) -> Option<usize> {
        self.clusters.iter().copied().min()
    }

    pub fn warning(&self) -> Option<String> {
        let few = self.least().filter(|&least| least < FEW)?;
        Some(format!("there are only {few} clusters, and with so few the standard errors tend to be too small"))
    }

    /// The lower triangle of Σ g·gᵀ over the clusters' gradients g. Two ways make the sum of each, less that of their cells.
    pub fn outer_products(&self, cx: &Context, derivatives: &[f64]) -> Vec<f64> {
        let (problem, k, order) = (&cx.problem, cx.problem.outputs, cx.problem.point_len());
        let cells = (self.ways.len() == 2).then(|| {
            let mut cells = HashMap::default();
            let number = |pair| {
                let next = cells.len() as u32;
                *cells.entry(pair).or_insert(next)
            };
            Vec::from_iter(self.ways[0].iter().copied().zip(self.ways[1].iter().copied()).map(number))
        });
        let mut products = zeros(order * order);
        for (sign, way) in self.ways.iter().map(|way| (1.0, way)).chain(cells.iter().map(|cells| (-1.0, cells))) {
            for clusters in blocks(0..count(way), (MOST_SUMS / order).max(1)) {
                cx.workers().checkpoint();
                let mut sums = zeros(clusters.len() * order);
                for (row, &cluster) in way
                    .iter()
                    .enumerate()
                    .filter(|&(row, &own)| clusters.contains(&(own as usize)) && problem.share(row) > 0.0)
                {
                    let sum = &mut sums[(cluster as usize - clusters.start) * order..][..order];
                    for (output, theta) in derivatives[row * k..][..k].iter().enumerate() {
                        let factor = problem.share(row) * theta;
                        problem.x.each_entry(row, |col, value| sum[col * k + output] += factor * value);
                        sum[problem.weight_count() + output] += factor;
                    }
                }
                let out = MatMut::from_column_major_slice_mut(&mut products, order, order);
                add_lower_product(
                    cx.workers(),
                    out,
                    sign,
                    MatRef::from_column_major_slice(&sums, order, clusters.len()),
                );
            }
        }
        products
    }
}

/// Takes the negative eigenvalues out of a two-way covariance, and tells whether it had any. They are those of its
/// correlations, so that the columns' units do not matter.
pub(super) fn clip(covariance: &mut [f64]) -> bool {
    let order = covariance.len().isqrt();
    let sizes = Vec::from_iter((0..order).map(|at| covariance[at * (order + 1)].abs().sqrt().max(f64::MIN_POSITIVE)));
    let scaled = Vec::from_iter((0..order * order).map(|at| covariance[at] / sizes[at / order] / sizes[at % order]));
    let Some((values, vectors)) = svrg_kernels::eigen(&scaled, order) else { return false };
    let least = -NEGATIVE * values[order - 1].max(1.0);
    for (value, vector) in values.iter().zip(vectors.chunks_exact(order)).filter(|(value, _)| **value < least) {
        let along = |at: usize| vector[at] * sizes[at];
        covariance
            .iter_mut()
            .enumerate()
            .for_each(|(at, entry)| *entry -= value * along(at / order) * along(at % order));
    }
    values[0] < least
}
