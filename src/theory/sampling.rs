//! The samplings, and the two constants through which each enters a step size.

use super::Constants;
use crate::choice::named_choice;

named_choice! {
    /// How the rows of a mini-batch are drawn.
    Sampling, "sampling" {
        /// b rows, uniformly and without replacement.
        Nice = "nice",
        /// b independent draws, each row in proportion to its smoothness.
        Importance = "importance",
        /// One of n/b fixed blocks, in proportion to its smoothness.
        Partition = "partition",
        /// Each row by its own coin, in proportion to its smoothness: b rows on average.
        Independent = "independent",
        /// The next b rows of a random order, which is drawn anew for each pass.
        Reshuffle = "reshuffle",
    }
}

/// The constants of a sampling v in E‖∇f_v(x) − ∇f_v(x*)‖² ≤ 2𝓛(f(x) − f*) and
/// E‖∇f_v(x) − ∇f_v(x*) − ∇f(x)‖² ≤ 2ρ(f(x) − f*).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expected {
    /// The expected smoothness 𝓛.
    pub smoothness: f64,
    /// The expected residual ρ.
    pub residual: f64,
}

impl Expected {
    /// For b rows drawn uniformly without replacement (lemma 4.3).
    pub fn nice(constants: &Constants, batch: usize) -> Self {
        if batch >= constants.rows {
            return Self { smoothness: constants.l, residual: 0.0 };
        }
        let (n, b) = (constants.rows as f64, batch as f64);
        let residual = (n - b) / (b * (n - 1.0)) * constants.l_max;
        Self { smoothness: residual + n * (b - 1.0) / (b * (n - 1.0)) * constants.l, residual }
    }

    /// For the mean of b independent draws with pᵢ ∝ Lᵢ. One draw has 𝓛 = ρ = mean Lᵢ, and the
    /// variance of a mean falls as 1/b.
    pub fn importance(constants: &Constants, batch: usize) -> Self {
        let residual = constants.l_mean / batch as f64;
        Self { smoothness: residual + (1.0 - 1.0 / batch as f64) * constants.l, residual }
    }

    /// For one block B of a partition, given each block's size(B)·L_B/n and its probability.
    ///
    /// Lemma E.5 omits size(B), without which a single block would not give 𝓛 = L. Lemma F.4's
    /// smaller ρ fails on some data; ρ = 𝓛 always holds.
    pub(crate) fn partition(blocks: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let smoothness = worst(blocks, |share, probability| share / probability);
        Self { smoothness, residual: smoothness }
    }

    /// For a coin a row, given L and each row's Lᵢ/n and probability.
    ///
    /// The variance is Σ (1−pᵢ)/pᵢ·‖∇fᵢ(x) − ∇fᵢ(x*)‖²/n², so ρ is the worst row's term. That is
    /// never above the paper's (1/min pᵢ − 1)·Lmax/n, and equals it for equal probabilities.
    pub(crate) fn independent(l: f64, rows: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let residual = worst(rows, |share, probability| (1.0 - probability) / probability * share);
        Self { smoothness: l + residual, residual }
    }
}

/// The largest term among the parts that have any curvature. The others need never be drawn.
fn worst(parts: impl IntoIterator<Item = (f64, f64)>, term: impl Fn(f64, f64) -> f64) -> f64 {
    parts.into_iter().filter(|&(share, _)| share > 0.0).map(|(share, chance)| term(share, chance)).fold(0.0, f64::max)
}
