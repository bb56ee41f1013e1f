//! Rows to score, with the values that their file gave them.
//!
//! A score can be a small difference of large terms, as on readings like 612345.6, whose `f32` is off by 0.025. A fit's
//! proof would notice that, but nothing checks a score. So decimals are had back, a block of rows at a time.

use svrg_kernels::{Matrix, Rows};

use super::WeightTable;
use super::scores::{by_blocks, chosen_isa};
use crate::design::{DecimalRows, spread};
use crate::error::Result;
use crate::examples::Examples;
use crate::io::Dataset;
use crate::runtime::{Team, Workers, blocks, ensure_memory, zeros};

/// Having a decimal back takes as long as several products with it. So beyond this many values it is first seen whether any
/// row's terms are over the second figure times the usual difference of two scores. If not, the error is under 1e-5 of that.
const FEW_VALUES: usize = 1 << 17;
const MOST_CANCELLATION: f64 = 100.0;
const SAMPLED_ROWS: usize = 256;

/// A matrix, and whether its values in single precision stand for decimals.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub(super) x: Matrix<'a>,
    has_decimals: bool,
}

impl<'a> From<Matrix<'a>> for Given<'a> {
    fn from(x: Matrix<'a>) -> Self {
        Self { x, has_decimals: false }
    }
}

impl<'a> From<&'a Dataset> for Given<'a> {
    fn from(dataset: &'a Dataset) -> Self {
        Self { x: dataset.matrix(), has_decimals: dataset.has_decimals() }
    }
}

impl<'a> From<&Examples<'a>> for Given<'a> {
    fn from(examples: &Examples<'a>) -> Self {
        Self { x: examples.x, has_decimals: examples.holds_decimals() }
    }
}

impl Given<'_> {
    /// How many there are.
    pub fn rows(&self) -> usize {
        self.x.rows()
    }

    /// The scores of all outputs, row by row.
    pub fn scores(&self, table: &WeightTable, intercepts: &[f64], threads: usize) -> Result<Vec<f64>> {
        let score = |x: &Matrix| table.scores(x, intercepts, threads);
        if self.has_decimals && self.x.nonzeros() > FEW_VALUES {
            let rounded = score(&self.x)?;
            if !self.cancels(table, &rounded, threads)? {
                return Ok(rounded);
            }
        }
        self.exact_scores(intercepts.len(), threads, &score)
    }

    /// Both sides are sums of squares over the outputs.
    fn cancels(&self, table: &WeightTable, scores: &[f64], threads: usize) -> Result<bool> {
        let (x, k, isa, mut squares) = (&self.x, table.outputs(), chosen_isa()?, zeros(table.cols()));
        (0..k).flat_map(|output| table.nonzeros(output)).for_each(|(col, weight)| squares[col] += weight * weight);
        let terms = by_blocks(x, &[0.0], (SAMPLED_ROWS, threads), &|rows, out| {
            isa.square_norms(x, Rows::range(rows), Some(&squares), out)
        })?;
        let sample = Vec::from_iter(spread(x.rows(), SAMPLED_ROWS, 0).map(|row| &scores[row * k..][..k]));
        let distance = |pair: &[&[f64]]| pair[0].iter().zip(pair[1]).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        let mut distances = Vec::from_iter(sample.windows(2).map(distance));
        distances.sort_by(f64::total_cmp);
        let usual = distances.get(distances.len() / 2).unwrap_or(&0.0);
        Ok(isa.largest_size(&terms) > MOST_CANCELLATION.powi(2) * usual)
    }

    /// What `score` gives for each block, joined. It gives so many `outputs` for each row.
    pub(crate) fn exact_scores(
        &self,
        outputs: usize,
        threads: usize,
        score: &dyn Fn(&Matrix) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        if !self.has_decimals {
            return score(&self.x);
        }
        ensure_memory(8 * self.rows() as u128 * outputs as u128, "a score for each row and output")?;
        let mut all = Vec::with_capacity(self.rows() * outputs);
        self.in_blocks(usize::MAX, threads, &mut |x, _| score(x).map(|scores| all.extend(scores)))?;
        Ok(all)
    }

    /// Hands `each` blocks of at most so many rows, with the place of their first.
    pub(super) fn in_blocks(
        &self,
        most_rows: usize,
        threads: usize,
        each: &mut dyn FnMut(&Matrix, usize) -> Result<()>,
    ) -> Result<()> {
        let x = &self.x;
        // A matrix that is stored by columns cannot be cut into rows.
        if x.is_transposed() {
            return each(x, 0);
        }
        let height = if self.has_decimals { most_rows.min(DecimalRows::at_once(x)) } else { most_rows };
        blocks(0..x.rows(), height.max(1)).try_for_each(|rows| {
            let block = x.slice_rows(rows.clone());
            if !self.has_decimals {
                return each(&block, rows.start);
            }
            // The team ends here, before `each` starts threads of its own.
            let restored = DecimalRows::new(
                Workers { isa: chosen_isa()?, team: &Team::new(threads, false), meter: None },
                &block,
                None,
            )?;
            each(&restored.view()?, rows.start)
        })
    }
}
