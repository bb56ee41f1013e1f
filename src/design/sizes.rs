//! How large the entries are.

use std::ops::Range;

use svrg_kernels::{Isa, Matrix, Rows, Values};

use super::spread;
use crate::runtime::blocks;

/// The rows in which a column's typical entry is looked for.
const SAMPLED_ROWS: usize = 31;

/// Shifts of up to this length loosen the bound on Σ x² too little to matter.
const SLIGHT_SHIFTS: f64 = 1e3;
/// A matrix of so few entries may be fitted to the last digit, where any loosening counts.
const FEW_ENTRIES: usize = 1 << 16;

/// A bound on Σ x² over some rows, which must not be those of compressed columns.
pub(crate) fn square_sum_of(isa: Isa, x: &Matrix, rows: Range<usize>) -> f64 {
    let by_rows = |x: &Matrix, rows: Range<usize>| {
        let mut norms = [0.0; 256];
        let of_block = |rows: Range<usize>| {
            isa.square_norms(x, Rows::range(rows.clone()), None, &mut norms[..rows.len()]);
            isa.sum(&norms[..rows.len()])
        };
        blocks(rows, 256).map(of_block).sum()
    };
    let lines = if x.is_transposed() { 0..x.cols() } else { rows.clone() };
    if lines.is_empty() {
        return 0.0;
    }
    // Values that lie together are read as one long row, which is quicker.
    let span = x.span(lines.start).start..x.span(lines.end - 1).end;
    let shifts = if x.is_shifted() { (0..x.cols()).map(|col| x.shift(col).powi(2)).sum() } else { 0.0 };
    let is_quick = shifts <= SLIGHT_SHIFTS * SLIGHT_SHIFTS && x.rows() * x.cols() > FEW_ENTRIES;
    if x.is_dense() && !(is_quick && span.len() == rows.len() * x.cols()) {
        return by_rows(x, rows);
    }
    let of_stretch = |(_, values)| {
        let len = match values {
            Values::F64(values) => values.len(),
            Values::F32(values) => values.len(),
            _ => 0,
        };
        Matrix::dense(1, len, values).map_or(f64::INFINITY, |line| by_rows(&line, 0..1))
    };
    if matches!(x.value_type(), Values::Ones) {
        return span.len() as f64;
    }
    let unshifted: f64 = x.stretches(span).map(of_stretch).sum();
    (unshifted.sqrt() + (rows.len() as f64 * shifts).sqrt()).powi(2)
}

/// For each column, the median size of the entries that are not 0 in a few rows, or 0 if it has none there.
pub(crate) fn typical_sizes(x: &Matrix) -> Vec<f64> {
    let (mut sizes, rows) = (crate::runtime::zeros(x.cols()), Vec::from_iter(spread(x.rows(), SAMPLED_ROWS, 9)));
    let median = |sample: &mut [f64]| match sample.len() {
        0 => 0.0,
        count => *sample.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1,
    };
    let mut sample = Vec::new();
    if x.is_dense() {
        for (col, size) in sizes.iter_mut().enumerate() {
            sample.clear();
            sample.extend(rows.iter().map(|&row| x.get(row, col).abs()).filter(|&size| size > 0.0));
            *size = median(&mut sample);
        }
        return sizes;
    }
    let mut entries: Vec<_> = rows.iter().flat_map(|&row| x.row(row)).filter(|entry| entry.1 != 0.0).collect();
    entries.sort_unstable_by_key(|entry| entry.0);
    for column in entries.chunk_by(|a, b| a.0 == b.0) {
        sample.clear();
        sample.extend(column.iter().map(|entry| entry.1.abs()));
        sizes[column[0].0] = median(&mut sample);
    }
    sizes
}

/// Counts over a few thousand entries of sparse rows.
#[derive(Clone, Copy)]
pub(crate) struct Entries {
    pub all: f64,
    /// Those whose column occurs just once among them, and the sum of their squares.
    pub lone: f64,
    pub square: f64,
    /// Those that are 1, and the largest size.
    pub ones: f64,
    pub largest: f64,
}

impl Entries {
    pub(super) fn sampled(x: &Matrix) -> Self {
        /// Those whose column occurs once among so many are about those outside the first few hundred columns.
        const ENTRIES: usize = 3000;
        const LEAST_ROWS: usize = 8;
        let lines = x.stored();
        let drawn = spread(lines.rows(), (ENTRIES * lines.rows() / x.nonzeros().max(1)).max(LEAST_ROWS), 3);
        lines.read_sample_ahead(drawn.clone());
        let mut entries = Vec::from_iter(drawn.flat_map(|line| lines.row(line).take(ENTRIES)));
        entries.sort_unstable_by_key(|entry| entry.0);
        let lone =
            entries.chunk_by(|a, b| a.0 == b.0).filter(|column| column.len() == 1 || x.is_transposed()).flatten();
        let (lone, square) = lone.fold((0.0, 0.0), |(count, square), (_, value)| (count + 1.0, square + value * value));
        let ones = entries.iter().filter(|entry| entry.1 == 1.0).count() as f64;
        let largest = entries.iter().fold(0.0, |largest: f64, entry| largest.max(entry.1.abs()));
        Self { all: entries.len() as f64, lone, square, ones, largest }
    }
}
