//! The cost model. Its unit is one scattered multiply-add, about a third of a nanosecond, and its
//! figures are work summed over all threads: work that some of them cannot share counts as if they
//! had done it too. It reads no clock, so plans repeat.

use svrg_kernels::Precision;

use crate::design::spread;
use crate::objective::{Bend, Context};
use crate::runtime::free_memory;

/// What a margin costs beyond the entries of its row: the loss, and the row's ends.
pub(crate) const PER_MARGIN: f64 = 24.0;
/// Multiply-adds of a matrix product in double precision, and of a Cholesky factorisation, in one unit.
pub(crate) const PRODUCT_SPEED: f64 = 6.0;
const FACTOR_SPEED: f64 = 4.0;
/// What a number costs in a plain loop over a vector or a matrix, which waits for the cache.
pub(crate) const STREAMED: f64 = 0.7;
/// A factorisation has work for one more thread with each square of this order.
const ORDER_PER_THREAD: f64 = 256.0;
/// The most unknowns of a matrix that is factored: it then takes half a gigabyte and some seconds.
pub(crate) const LARGEST_ORDER: usize = 8192;
/// Each entry of such a matrix is held about four times. One of the second order is allowed for in any case.
const BYTES_PER_FACTORED: u128 = 32;
const LEAST_ORDER: usize = 128;
/// A sketch of fewer rows than this for each unknown is too rough to precondition well.
const LEAST_ROWS_PER_UNKNOWN: f64 = 6.0;
/// With r rows of a sketch for each unknown, a pass divides the error by about this times r.
const GAIN_PER_ROW: f64 = 0.7;
/// Below this many columns double precision costs too little to be worth avoiding.
const SINGLE_PRECISION_COLS: usize = 96;
/// At this order a Gram matrix has outgrown the cache, and a scattered update costs twice as much.
const CACHED_ORDER: f64 = 1500.0;
/// Rows whose lengths stand for all.
const SAMPLED_ROWS: usize = 256;

/// The passes and the sketches of the Hessian that Newton's method takes.
pub(crate) fn newton_counts(bend: Bend) -> (f64, f64) {
    match bend {
        Bend::Constant(_) => (7.0, 1.0),
        Bend::Smooth(_) | Bend::Unbounded => (11.0, 3.0),
        Bend::Jumping(_) => (11.0, 4.0),
        Bend::Kinked => (100.0, 16.0),
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    pub rows: f64,
    pub cols: usize,
    pub outputs: usize,
    /// The mean number of stored entries in a row.
    pub row_len: f64,
    /// One row's share of a fused pass.
    pub row: f64,
    /// The mean number of pairs of entries in a row.
    row_pairs: f64,
    is_quadratic: bool,
    pub is_dense: bool,
    pub threads: f64,
    pub processes: usize,
    /// The unknowns from which a matrix is not factored, as it would take too long or there is no room for it.
    pub largest_order: usize,
}

impl Costs {
    pub fn new(cx: &Context) -> Self {
        let (x, k, totals) = (&cx.problem.x, cx.problem.outputs as f64, cx.problem.totals);
        let row_len = totals.nonzeros as f64 / totals.rows as f64;
        let sample = spread(x.rows(), if x.is_dense() { 1 } else { SAMPLED_ROWS }, 0);
        let pairs = sample.clone().map(|row| (x.row_len(row) as f64 + 3.0).powi(2) / 2.0).sum();
        let [pairs, count] = cx.summed([pairs, sample.len() as f64]);
        // A system over the rows is solved only where they are under twice the columns.
        let wanted = BYTES_PER_FACTORED * ((2 * cx.problem.point_len()).min(LARGEST_ORDER) as u128).pow(2);
        let room = Some(free_memory(wanted)).filter(|&free| free < wanted);
        let order = room.map_or(LARGEST_ORDER, |free| ((free / BYTES_PER_FACTORED).isqrt() as usize).max(LEAST_ORDER));
        let [is_sparse, bytes, threads, least] = cx.largest([
            f64::from(!x.is_dense()),
            x.bytes_per_entry() as f64,
            cx.team.threads() as f64,
            -(order as f64),
        ]);
        // A dense entry costs its bytes or its arithmetic, whichever is more. A sparse one costs a gather.
        let entry = match is_sparse > 0.0 {
            true if k > 1.0 => 4.0 + 0.8 * k,
            true => 2.0,
            false => (0.2 + 0.14 * bytes).max(2.0 * k / PRODUCT_SPEED),
        };
        Self {
            rows: totals.rows as f64,
            cols: x.cols(),
            outputs: cx.problem.outputs,
            row_len,
            row: entry * row_len + PER_MARGIN * k,
            row_pairs: pairs / count,
            is_quadratic: cx.problem.loss.is_quadratic(),
            is_dense: is_sparse == 0.0,
            threads,
            processes: cx.processes(),
            largest_order: -least as usize,
        }
    }

    pub fn pass(&self) -> f64 {
        self.rows * self.row
    }

    /// A pass with the sum of its gradient over the processes.
    pub fn reduced_pass(&self) -> f64 {
        self.pass() + self.exchange(self.cols)
    }

    /// All the work that the meter has seen, over all processes.
    pub fn spent(&self, cx: &Context) -> f64 {
        let counts = cx.meter.counts();
        cx.summed([counts.gradients as f64])[0] * self.row + cx.largest([counts.other_work])[0]
    }

    /// Work that at most `able` threads can share.
    pub fn shared_by(&self, able: f64, work: f64) -> f64 {
        work * (self.threads / able).max(1.0)
    }

    /// A sum over the processes of one number for each output and each of `cols` columns. All threads wait for it.
    pub fn exchange(&self, cols: usize) -> f64 {
        /// A latency of 20 µs for each doubling of the processes, and twice 8 bytes at 3 GB/s for each number.
        const PER_DOUBLING: f64 = 6e4;
        const PER_NUMBER: f64 = 16.0;
        let processes = self.processes as f64;
        let wait = PER_DOUBLING * processes.log2() + PER_NUMBER * (cols * self.outputs) as f64;
        if self.processes > 1 { wait * self.threads * processes } else { 0.0 }
    }

    pub fn precision(&self) -> Precision {
        if self.cols < SINGLE_PRECISION_COLS { Precision::Double } else { Precision::Single }
    }

    /// One row's outer product on `cols` of the columns.
    pub fn outer_product(&self, cols: usize, precision: Precision) -> f64 {
        let pairs = if self.is_dense { f64::INFINITY } else { self.row_pairs.min((cols as f64 + 3.0).powi(2) / 2.0) };
        let misses = if cols as f64 > CACHED_ORDER { 3.0 } else { 1.0 + cols as f64 / CACHED_ORDER };
        (misses * pairs).min(precision.packed_row_cost(cols)) + PER_MARGIN
    }

    /// One row's share of a Hessian with `classes` coupled outputs.
    pub fn hessian_row(&self, classes: usize) -> f64 {
        self.outer_product(self.cols, self.precision()) * (classes * (classes + 1) / 2) as f64
    }

    /// The products of `rows` rows with one another. Sparse rows have only some of their entries in common.
    pub fn row_products(&self, rows: f64) -> f64 {
        const SHARED_ENTRIES: f64 = 0.15;
        rows * rows / 2.0
            * if self.is_dense { self.row_len / PRODUCT_SPEED } else { 2.0 + SHARED_ENTRIES * self.row_len }
    }

    pub fn factorisation(&self, order: usize) -> f64 {
        let order = order as f64;
        self.shared_by(
            1.0 + (order / ORDER_PER_THREAD).powi(2),
            order.powi(3) / (6.0 * FACTOR_SPEED) + 6.0 * order * order,
        )
    }

    /// The two triangular solves with a factor.
    pub fn solve(&self, order: usize) -> f64 {
        self.shared_by(1.0, STREAMED * (order * order) as f64)
    }

    /// The rows of a sketch that make a fit cheapest.
    pub fn sketch_rows(&self, classes: usize) -> f64 {
        /// A sample of more than this share of the rows saves too little to be worth its error.
        const LARGEST_SHARE: f64 = 0.6;
        let order = ((self.cols + 1) * classes) as f64;
        // A quadratic needs one sketch, under which the error falls by e¹⁶. Other losses need several, and
        // fall by e⁹ under the last.
        let (sketches, orders) = if self.is_quadratic { (1.0, 16.0) } else { (1.3, 9.0) };
        let cost = |rows: f64| {
            let passes = match rows >= self.rows {
                true if self.is_quadratic && self.precision() == Precision::Double => 1.0,
                true => orders / (GAIN_PER_ROW * rows / order).max(1e3).ln(),
                // A sample also needs the rows' lengths, and a corrected certificate.
                false => orders / (GAIN_PER_ROW * rows / order).ln() + f64::from(u8::from(self.is_quadratic)),
            };
            sketches * rows * self.hessian_row(classes) + self.pass() * passes
        };
        let sizes = std::iter::successors(Some((LEAST_ROWS_PER_UNKNOWN * order).max(1024.0)), |rows| Some(1.25 * rows));
        let sizes = sizes.take_while(|&rows| rows < LARGEST_SHARE * self.rows).chain([self.rows]);
        sizes.min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(self.rows)
    }

    /// Forming and factoring a Hessian of `rows` rows.
    pub fn hessian(&self, classes: usize, rows: f64) -> f64 {
        rows.min(self.rows) * self.hessian_row(classes) + self.factorisation((self.cols + 1) * classes)
    }

    /// The same for a sketch of the usual size, in passes.
    pub fn hessian_in_passes(&self, classes: usize) -> f64 {
        self.hessian(classes, self.sketch_rows(classes)) / self.pass()
    }

    /// Forming and factoring the Newton system of one output exactly, in the columns or in the rows,
    /// whichever is cheaper. It is infinite if both are too many.
    pub fn exact_system(&self, rows: f64, cols: usize) -> f64 {
        let in_columns = rows * self.outer_product(cols, Precision::Double) + self.factorisation(cols + 1);
        let in_rows = self.row_products(rows) + self.factorisation(rows as usize);
        [(cols, in_columns), (rows as usize, in_rows)]
            .into_iter()
            .filter(|&(order, _)| order < self.largest_order)
            .fold(f64::INFINITY, |least, (_, cost)| least.min(cost))
    }
}
