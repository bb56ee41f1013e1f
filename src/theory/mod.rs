//! The theory of Sebbouh, Gazagnadou, Jelassi, Bach and Gower (2019), "Towards closing the gap
//! between the theory and practice of SVRG", as pure functions of a problem's constants.
//!
//! Complexities are in the paper's gradients (2b a step) for each factor e of accuracy. [`Constants::of`]
//! estimates the constants from data.
//!
//! ```
//! use svrg::theory::{Constants, Expected, free_svrg};
//!
//! let constants = Constants::new(100_000, 0.5, 2.0, 1e-3)?;
//! // With a snapshot each pass, batches up to this size cost no more gradients than single rows.
//! let batch = free_svrg::batch_shared(&constants);
//! assert_eq!(batch, 189);
//! let step = free_svrg::step(Expected::nice(&constants, batch));
//! assert!(0.9 < step && step < 1.0);
//! # Ok::<(), svrg::Error>(())
//! ```

pub(crate) mod eigen;
pub mod free_svrg;
pub mod l_svrg_d;
mod sampling;
#[cfg(test)]
mod tests;

use crate::error::{Error, Result};
pub use sampling::{Expected, Sampling};

/// All that the theory asks of a problem.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Constants {
    /// n.
    pub rows: usize,
    /// The smoothness L of the mean of the rows' functions.
    pub l: f64,
    /// The largest smoothness Lᵢ of one row's function.
    pub l_max: f64,
    /// The mean of the Lᵢ.
    pub l_mean: f64,
    /// The strong convexity μ, which may be 0.
    pub mu: f64,
}

impl Constants {
    /// From n, L, Lmax and μ, which must satisfy 0 ≤ μ ≤ L ≤ Lmax. The mean of the Lᵢ is taken to be Lmax.
    pub fn new(rows: usize, l: f64, l_max: f64, mu: f64) -> Result<Self> {
        if rows > 0 && l > 0.0 && (0.0..=l).contains(&mu) && (l..f64::INFINITY).contains(&l_max) {
            return Ok(Self { rows, l, l_max, l_mean: l_max, mu });
        }
        Err(Error::Setting(format!(
            "the theory needs n > 0, L > 0 and 0 ≤ μ ≤ L ≤ Lmax < ∞, not n = {rows}, μ = {mu}, L = {l} and Lmax = {l_max}"
        )))
    }

    /// Whichever whole neighbour of `batch` in 1..=n costs less.
    fn cheaper_neighbour(&self, batch: f64, cost: impl Fn(usize) -> f64) -> usize {
        let [below, above] = [batch.floor(), batch.ceil()].map(|batch| (batch as usize).clamp(1, self.rows));
        if cost(above) < cost(below) { above } else { below }
    }

    /// The b that minimises (1 + 2b)·max{K(b)/μ, n}, where K(b) = (n−b)/(b(n−1))·`single` +
    /// n(b−1)/(b(n−1))·`full` runs from `single` at b = 1 to `full` at b = n. Both methods'
    /// complexities have this form when a snapshot comes every n steps.
    fn best_batch(&self, single: f64, full: f64) -> f64 {
        let n = self.rows as f64;
        if n * self.mu >= single {
            return 1.0;
        }
        // The paper's b̂, where (1 + 2b)·K(b) is least, and b̃, where K(b)/μ falls to n.
        let slope = n * full - single;
        let least = if slope > 0.0 { (n / 2.0 * (single - full) / slope).sqrt() } else { n };
        let crossing = if n * self.mu > full { n * (single - full) / (n * (n - 1.0) * self.mu - slope) } else { n };
        least.min(crossing)
    }
}
