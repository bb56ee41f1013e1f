//! Dots and axpys of dense rows with many outputs, as matrix products of packed blocks.

use std::ops::Range;

use faer::{MatMut, MatRef};

use crate::algebra::Real;
use crate::isa::Isa;
use crate::matrix::Matrix;
use crate::storage::Rows;
use crate::values::Values;

/// The numbers of a block: enough for a matrix product to reach its speed, and few enough to stay
/// in the second-level cache.
const BLOCK: usize = 1 << 15;
/// With fewer outputs, or fewer rows, packing costs more than the product gains.
const LEAST_OUTPUTS: usize = 16;
const LEAST_ROWS: usize = 32;

/// Whether dots or axpys of dense rows go through a packed block. Columns have no other kernel for
/// several outputs or listed rows.
pub(crate) fn is_matrix_product(x: &Matrix, rows: Rows, k: usize) -> bool {
    (k >= LEAST_OUTPUTS && rows.len() >= LEAST_ROWS) || (x.is_transposed && (k > 1 || rows.as_range().is_none()))
}

impl Isa {
    /// Calls `work` with successive blocks of the rows as plain matrices, and with their positions.
    pub(crate) fn by_blocks(self, x: &Matrix, rows: Rows, mut work: impl FnMut(&Matrix, Range<usize>)) {
        let (height, mut block) = ((BLOCK / x.cols().max(1)).max(2 * LEAST_ROWS), Vec::new());
        let height = rows.len().div_ceil(rows.len().div_ceil(height).max(1)).max(1);
        for positions in (0..rows.len()).step_by(height).map(|first| first..rows.len().min(first + height)) {
            block.resize(positions.len() * x.cols(), 0.0);
            f64::pack(self, x, rows.part(positions.clone()), None, &mut block);
            work(&Matrix::dense(positions.len(), x.cols(), Values::F64(&block)).expect("a whole block"), positions);
        }
    }

    pub(crate) fn product_dots(self, x: &Matrix, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
        out.fill(0.0);
        let weights = MatRef::from_row_major_slice(&weights[..x.cols() * k], x.cols(), k);
        self.by_blocks(x, rows, |block, at| {
            let out = MatMut::from_row_major_slice_mut(&mut out[at.start * k..at.end * k], at.len(), k);
            f64::add_product(out, 1.0, view(block), weights);
        });
    }

    pub(crate) fn product_axpys(self, x: &Matrix, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
        self.by_blocks(x, rows, |block, at| {
            let factors = MatRef::from_row_major_slice(&factors[at.start * k..at.end * k], at.len(), k);
            let out = MatMut::from_row_major_slice_mut(&mut out[..x.cols() * k], x.cols(), k);
            f64::add_product(out, 1.0, view(block).transpose(), factors);
        });
    }
}

fn view<'b>(block: &Matrix<'b>) -> MatRef<'b, f64> {
    let Values::F64(values) = block.values else { unreachable!("blocks are packed in double precision") };
    MatRef::from_row_major_slice(values, block.rows, block.cols)
}
