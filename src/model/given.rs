//! Rows to score, with the values that their file gave them.
//!
//! A score can be a small difference of large terms, as on readings like 612345.6, whose `f32` is off by 0.025. A fit's
//! proof would notice that, but nothing checks a score. So decimals are always had back, a block of rows at a time.

use svrg_kernels::Matrix;

use super::scores::chosen_isa;
use crate::design::DecimalRows;
use crate::error::Result;
use crate::examples::Examples;
use crate::io::Dataset;
use crate::runtime::{Team, Workers, blocks, ensure_memory};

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

    /// What `score` gives for each block, joined. It gives so many `outputs` for each row.
    pub fn scores(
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
