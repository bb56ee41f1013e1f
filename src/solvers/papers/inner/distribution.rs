//! A sampling, made ready for one problem.
//!
//! Only the loss is sampled: every step takes the penalty's gradient exactly. So probabilities
//! follow the loss's part of each Lᵢ, and a row without any (empty, or of weight 0) is never drawn.
//! A user's own probabilities take their place, and the constants 𝓛 and ρ follow from whichever are used.

use std::ops::Range;

use rand_distr::weighted::WeightedAliasIndex;

use super::Curvature;
use super::constants::LEAST_SMOOTHNESS;
use crate::error::{Error, Result};
use crate::objective::Context;
use crate::theory::{Constants, Expected, Sampling};

pub(crate) struct BatchDistribution {
    pub rows: usize,
    /// The mean size of a batch, or for reshuffling and partitions the largest.
    pub batch: usize,
    pub(super) rule: DrawRule,
    pub expected: Expected,
}

pub(super) enum DrawRule {
    Nice,
    Reshuffle,
    /// `batch` draws of a row.
    Importance(WeightedDraw),
    /// One draw of a block.
    Partition(WeightedDraw),
    /// Row i comes up at least once, in a Poisson number of draws at the rate −ln(1 − pᵢ), with
    /// probability pᵢ and independently of the others. So a batch costs about b draws, not n coins.
    Independent {
        probabilities: Vec<f64>,
        certain: Vec<u32>,
        draws: f64,
        draw: Option<WeightedDraw>,
    },
}

/// Draws an index in constant time.
pub(super) struct WeightedDraw {
    pub table: WeightedAliasIndex<f64>,
    pub probabilities: Vec<f64>,
}

impl WeightedDraw {
    /// `None` if no odd has any weight.
    fn new(odds: &[f64]) -> Option<Self> {
        let total: f64 = odds.iter().sum();
        let probabilities: Vec<f64> = odds.iter().map(|odd| odd / total).collect();
        Some(Self { table: WeightedAliasIndex::new(probabilities.clone()).ok()?, probabilities })
    }
}

/// A user's probabilities, checked against the problem.
pub(crate) struct GivenProbabilities {
    /// They sum to 1.
    values: Vec<f64>,
    /// How far one draw's expected smoothness, max Lᵢ/(n·pᵢ), is above the least possible, the mean Lᵢ.
    pub excess: f64,
}

impl GivenProbabilities {
    /// `given` must have passed [`Tuning::validate`](crate::solvers::method::Tuning::validate).
    pub fn new(given: &[f64], curvature: &Curvature) -> Result<Self> {
        let shares = &curvature.shares;
        if given.len() != shares.len() {
            return Err(Error::Input(format!("there are {} probabilities for {} rows", given.len(), shares.len())));
        }
        // Dividing by the largest first keeps the sum finite.
        let largest = given.iter().copied().fold(0.0, f64::max);
        let total: f64 = given.iter().map(|value| value / largest).sum();
        let values: Vec<f64> = given.iter().map(|value| value / largest / total).collect();
        let mut worst = 0.0f64;
        for (row, (share, probability)) in shares.iter().zip(&values).enumerate().filter(|(_, pair)| *pair.0 > 0.0) {
            worst = worst.max(share / probability);
            if !worst.is_finite() {
                return Err(Error::Input(format!(
                    "row {} has the probability {}, so it would never be drawn: raise that, or give the row a weight of 0",
                    row + 1,
                    given[row] as f32
                )));
            }
        }
        Ok(Self { values, excess: (worst - shares.iter().sum::<f64>()).max(0.0) })
    }
}

/// One of the ⌈n/b⌉ ranges of nearly equal length that cover `0..rows`.
pub(super) fn block(rows: usize, batch: usize, index: usize) -> Range<usize> {
    let bound = |index: usize| (rows as u64 * index as u64 / rows.div_ceil(batch) as u64) as usize;
    bound(index)..bound(index + 1)
}

impl BatchDistribution {
    pub fn new(
        cx: &Context,
        (sampling, given): (Sampling, Option<&GivenProbabilities>),
        batch: usize,
        curvature: &Curvature,
        constants: &Constants,
    ) -> Self {
        let (rows, given) = (constants.rows, given.map(|given| given.values.as_slice()));
        let odds = given.unwrap_or(&curvature.shares);
        let uneven = match sampling {
            Sampling::Nice => None,
            Sampling::Reshuffle => Some((DrawRule::Reshuffle, Expected::nice(constants, rows / rows.div_ceil(batch)))),
            Sampling::Importance => {
                WeightedDraw::new(odds).map(|draw| (DrawRule::Importance(draw), Expected::importance(constants, batch)))
            }
            Sampling::Partition => partition(cx, batch, curvature, given),
            Sampling::Independent => independent(batch, &curvature.shares, odds, constants),
        };
        // If no row has any curvature, it does not matter which are drawn.
        let (rule, expected) = uneven.unwrap_or((DrawRule::Nice, Expected::nice(constants, batch)));
        Self { rows, batch, rule, expected }
    }
}

fn partition(cx: &Context, batch: usize, curvature: &Curvature, given: Option<&[f64]>) -> Option<(DrawRule, Expected)> {
    let rows = curvature.shares.len();
    let shares = curvature.of_blocks(cx, rows.div_ceil(batch), &|index| block(rows, batch, index));
    let of_block = |given: &[f64], index: usize| given[block(rows, batch, index)].iter().sum();
    let odds: Option<Vec<f64>> = given.map(|given| (0..shares.len()).map(|index| of_block(given, index)).collect());
    let draw = WeightedDraw::new(odds.as_ref().unwrap_or(&shares))?;
    let of_loss = Expected::partition(shares.iter().copied().zip(draw.probabilities.iter().copied()));
    let smoothness = (of_loss.smoothness + cx.problem.penalty.usual_ridge()).max(LEAST_SMOOTHNESS);
    Some((DrawRule::Partition(draw), Expected { smoothness, residual: smoothness }))
}

fn independent(batch: usize, shares: &[f64], odds: &[f64], constants: &Constants) -> Option<(DrawRule, Expected)> {
    let probabilities = capped_probabilities(odds, batch)?;
    let expected = Expected::independent(constants.l, shares.iter().copied().zip(probabilities.iter().copied()));
    let certain = (0..shares.len() as u32).filter(|&row| probabilities[row as usize] == 1.0).collect();
    let rates: Vec<f64> = probabilities.iter().map(|&p| if p < 1.0 { -(-p).ln_1p() } else { 0.0 }).collect();
    let (draws, draw) = (rates.iter().sum(), WeightedDraw::new(&rates));
    Some((DrawRule::Independent { probabilities, certain, draws, draw }, expected))
}

/// pᵢ = min(1, τ·shareᵢ), with the τ that makes them sum to `batch` if any does.
fn capped_probabilities(shares: &[f64], batch: usize) -> Option<Vec<f64>> {
    let mut sorted: Vec<f64> = shares.iter().copied().filter(|&share| share > 0.0).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let (mut limit, mut sum) = (*sorted.first()?, 0.0);
    for (at, &share) in sorted.iter().enumerate() {
        // With the larger shares capped at 1, this one and those before it share the rest of b.
        let left = batch as f64 - (sorted.len() - 1 - at) as f64;
        sum += share;
        if left > 0.0 && share * left <= sum {
            limit = sum / left;
        }
    }
    Some(shares.iter().map(|share| (share / limit).min(1.0)).collect())
}
