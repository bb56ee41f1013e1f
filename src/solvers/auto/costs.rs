//! The cost model. Its unit is one scattered multiply-add, about a third of a nanosecond, and its
//! figures are work summed over all threads. It reads no clock, so plans repeat.

use svrg_kernels::Precision;

use crate::objective::Context;

/// What a margin costs beyond the entries of its row: the loss, and the row's ends.
const PER_MARGIN: f64 = 24.0;
/// Multiply-adds of a Cholesky factorisation in one unit.
const FACTOR_SPEED: f64 = 4.0;
/// Serial work holds up all threads, but a plan should not change much with their number.
const SERIAL_PENALTY: f64 = 2.0;
/// A sketch of fewer rows than this for each unknown is too rough to precondition well.
const LEAST_ROWS_PER_UNKNOWN: f64 = 6.0;
/// Below this many columns double precision costs too little to be worth avoiding.
const SINGLE_PRECISION_COLS: usize = 96;

#[derive(Clone, Copy, Debug)]
pub(super) struct Costs {
    pub rows: f64,
    pub cols: usize,
    pub outputs: usize,
    /// The mean number of stored entries in a row.
    pub row_len: f64,
    /// One row's share of a fused pass.
    pub row: f64,
    /// One row's outer product, if it is scattered and not packed.
    scattered_row: f64,
    is_quadratic: bool,
    pub is_dense: bool,
}

impl Costs {
    pub fn new(cx: &Context) -> Self {
        let (x, k, totals) = (&cx.problem.x, cx.problem.outputs as f64, cx.problem.totals);
        let row_len = totals.nonzeros as f64 / totals.rows as f64;
        let sample = spread(x.rows(), 256, 0);
        let pairs = sample.clone().map(|row| (x.row_len(row) as f64 + 3.0).powi(2) / 2.0).sum();
        let [pairs, count] = cx.summed([pairs, sample.len() as f64]);
        let [is_sparse, bytes] = cx.largest([f64::from(u8::from(!x.is_dense())), x.bytes_per_entry() as f64]);
        // A large Gram matrix misses the cache on most scattered updates.
        let misses = if x.cols() > 1500 { 3.0 } else { 1.0 + x.cols() as f64 / 1500.0 };
        let (entry, scattered_row) = match is_sparse > 0.0 {
            true => (if k > 1.0 { 4.0 + 0.8 * k } else { 2.0 }, misses * pairs / count),
            false => ((0.2 + 0.14 * bytes).max(0.35 * k), f64::INFINITY),
        };
        let row = entry * row_len + PER_MARGIN * k;
        Self {
            rows: totals.rows as f64,
            cols: x.cols(),
            outputs: cx.problem.outputs,
            row_len,
            row,
            scattered_row,
            is_dense: is_sparse == 0.0,
            is_quadratic: cx.problem.loss == crate::objective::Loss::Squared,
        }
    }

    pub fn pass(&self) -> f64 {
        self.rows * self.row
    }

    pub fn precision(&self) -> Precision {
        if self.cols < SINGLE_PRECISION_COLS { Precision::Double } else { Precision::Single }
    }

    /// One row's share of a Hessian with `classes` coupled outputs.
    pub fn gram_row(&self, classes: usize) -> f64 {
        let one = self.scattered_row.min(self.precision().packed_row_cost(self.cols)) + PER_MARGIN;
        one * (classes * (classes + 1) / 2) as f64
    }

    pub fn factorisation(order: usize) -> f64 {
        let order = order as f64;
        SERIAL_PENALTY * (order.powi(3) / (6.0 * FACTOR_SPEED) + 6.0 * order * order)
    }

    /// The rows of a sketch that make a fit cheapest. With r rows for each unknown, a pass divides
    /// the error by about 0.7·r.
    pub fn sketch_rows(&self, classes: usize) -> f64 {
        let order = ((self.cols + 1) * classes) as f64;
        // A quadratic needs one sketch for all its passes. Other losses need several for the last few.
        let (sketches, orders) = if self.is_quadratic { (1.0, 16.0) } else { (1.3, 9.0) };
        let cost = |rows: f64| {
            let passes = match rows >= self.rows {
                true if self.is_quadratic && self.precision() == Precision::Double => 1.0,
                true => orders / (0.7 * rows / order).max(1e3).ln(),
                // A sample also needs the rows' lengths, and a corrected certificate.
                false => orders / (0.7 * rows / order).ln() + f64::from(u8::from(self.is_quadratic)),
            };
            sketches * rows * self.gram_row(classes) + self.pass() * passes
        };
        let sizes = std::iter::successors(Some((LEAST_ROWS_PER_UNKNOWN * order).max(1024.0)), |rows| Some(1.25 * rows));
        let sizes = sizes.take_while(|&rows| rows < 0.6 * self.rows).chain([self.rows]);
        sizes.min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(self.rows)
    }

    /// Forming and factoring a Hessian of `rows` rows.
    pub fn hessian(&self, classes: usize, rows: f64) -> f64 {
        rows.min(self.rows) * self.gram_row(classes) + Self::factorisation((self.cols + 1) * classes)
    }

    /// The same for a sketch of the usual size, in passes.
    pub fn hessian_in_passes(&self, classes: usize) -> f64 {
        self.hessian(classes, self.sketch_rows(classes)) / self.pass()
    }
}

/// Up to `count` of `0..len`, one from each of as many equal strata. The place within a stratum is
/// scrambled, so that no period of the data is in step with it; `salt` picks another sample.
pub(super) fn spread(len: usize, count: usize, salt: u64) -> impl ExactSizeIterator<Item = usize> + Clone {
    let count = count.min(len);
    let width = len as f64 / count.max(1) as f64;
    (0..count).map(move |stratum| {
        let scrambled = (stratum as u64 + (salt << 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let scrambled = (scrambled ^ scrambled >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
        let (start, end) = ((stratum as f64 * width) as usize, (((stratum + 1) as f64 * width) as usize).min(len));
        start + ((scrambled * (end - start) as u64) >> 32) as usize
    })
}
