//! Dense rows times several outputs, as a matrix product in tiles that fill the registers.

use crate::lanes::{Lanes, MAX_LANES};
use crate::memory::prefetch;
use crate::storage::{DenseRows, Rows, Shifts, Value, with_shifts};

/// A tile has this many rows, and at most this many vectors of classes.
pub(crate) const TILE_ROWS: usize = 4;
const TILE_VECTORS: usize = 3;
/// The rows that one sum over rows takes in, and the columns of them that are widened at once.
const BLOCK_ROWS: usize = 32;
const BLOCK_COLS: usize = 64;

/// Numbers at `lane·across + step·along`, for each of a tile's rows and each step of its sum.
#[derive(Clone, Copy)]
struct Left<'a> {
    numbers: &'a [f64],
    across: usize,
    along: usize,
    steps: usize,
}

/// `out[lane·k + c] += Σ_step left(lane, step) · right[step·k + c]`, for as many lanes as `out` holds.
/// `right` must be followed by a vector of padding.
#[inline(always)]
fn add_product<V: Lanes>(left: Left, right: &[f64], k: usize, out: &mut [f64]) {
    for first in (0..k).step_by(TILE_VECTORS * V::N) {
        match (k - first).div_ceil(V::N) {
            1 => add_tile::<V, 1>(left, right, k, first, out),
            2 => add_tile::<V, 2>(left, right, k, first, out),
            _ => add_tile::<V, TILE_VECTORS>(left, right, k, first, out),
        }
    }
}

/// The classes from `first` on, `C` vectors of them. Lanes past the last class pick up the next
/// step's numbers, and are dropped.
#[inline(always)]
fn add_tile<V: Lanes, const C: usize>(left: Left, right: &[f64], k: usize, first: usize, out: &mut [f64]) {
    assert!(left.steps > 0 && (TILE_ROWS - 1) * left.across + (left.steps - 1) * left.along < left.numbers.len());
    assert!((left.steps - 1) * k + first + C * V::N <= right.len());
    let mut sums = [[V::splat(0.0); C]; TILE_ROWS];
    for step in 0..left.steps {
        for (lane, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the assertions cover the last step, and so all of them.
            unsafe {
                let value = V::splat(*left.numbers.get_unchecked(lane * left.across + step * left.along));
                for (c, sum) in sums.iter_mut().enumerate() {
                    *sum = value.mul_add(V::load(right.as_ptr().add(step * k + first + c * V::N)), *sum);
                }
            }
        }
    }
    for (lane, sums) in sums.into_iter().enumerate() {
        let Some(out) = out.get_mut(lane * k..(lane + 1) * k) else { return };
        for (c, sum) in sums.into_iter().enumerate() {
            let at = first + c * V::N;
            if at + V::N <= k {
                sum.add(V::read(out, at)).write(out, at);
            } else {
                out[at..].iter_mut().zip(sum.to_array()).take(V::N - 1).for_each(|(out, sum)| *out += sum);
            }
        }
    }
}

/// Copies a row's values from column `first` on, and fetches the same part of a later row.
#[inline(always)]
fn widen<V: Lanes, T: Value>(
    x: &DenseRows<T>,
    rows: Rows,
    position: usize,
    ahead: usize,
    first: usize,
    out: &mut [f64],
) {
    assert!(first + out.len() <= x.x.cols);
    let (row, next) =
        (x.row(rows.get(position)), x.hint(rows.upcoming(position + ahead).unwrap_or(rows.get(position) + ahead)));
    let whole = out.len() / (2 * V::N) * (2 * V::N);
    // SAFETY: the assertion keeps every position within the row, and `whole` within `out`.
    with_shifts!(x.x, shifts => unsafe {
        for at in (0..whole).step_by(2 * V::N) {
            prefetch(next.wrapping_add(first + at));
            shifts.lanes::<V, T>(row, first + at).store(out.as_mut_ptr().add(at));
            shifts.lanes::<V, T>(row, first + at + V::N).store(out.as_mut_ptr().add(at + V::N));
        }
        (whole..out.len()).for_each(|at| out[at] = Shifts::get(shifts, row, first + at));
    })
}

#[inline(always)]
pub(crate) fn dots<V: Lanes, T: Value>(x: &DenseRows<T>, rows: Rows, weights: &[f64], k: usize, out: &mut [f64]) {
    // Fewer columns at a time keep their weights in the first-level cache for all the rows.
    const COLS: usize = 128;
    let (mut block, mut padded) = ([0.0; TILE_ROWS * COLS], Vec::new());
    out.fill(0.0);
    for (start, out) in (0..).step_by(BLOCK_ROWS).zip(out.chunks_mut(BLOCK_ROWS * k)) {
        for first in (0..x.x.cols).step_by(COLS) {
            let (steps, mut weights) = (COLS.min(x.x.cols - first), &weights[first * k..]);
            if weights.len() < steps * k + MAX_LANES {
                weights = pad(weights, &mut padded);
            }
            for (position, out) in (start..).step_by(TILE_ROWS).zip(out.chunks_mut(TILE_ROWS * k)) {
                for (position, to) in (position..rows.len()).zip(block.chunks_exact_mut(COLS)) {
                    widen::<V, T>(x, rows, position, BLOCK_ROWS, first, &mut to[..steps]);
                }
                // A stride that the compiler cannot see keeps it from unrolling past the registers.
                let along = std::hint::black_box(1);
                add_product::<V>(Left { numbers: &block, across: COLS, along, steps }, weights, k, out);
            }
        }
    }
}

fn pad<'p>(numbers: &[f64], padded: &'p mut Vec<f64>) -> &'p [f64] {
    padded.clear();
    padded.extend_from_slice(numbers);
    padded.extend_from_slice(&[0.0; MAX_LANES]);
    padded
}

#[inline(always)]
pub(crate) fn axpys<V: Lanes, T: Value>(x: &DenseRows<T>, rows: Rows, factors: &[f64], k: usize, out: &mut [f64]) {
    let mut block = [0.0; BLOCK_ROWS * BLOCK_COLS];
    let mut padded = Vec::new();
    for (start, factors) in (0..).step_by(BLOCK_ROWS).zip(factors.chunks(BLOCK_ROWS * k)) {
        let (steps, factors) = (factors.len() / k, pad(factors, &mut padded));
        for (first, out) in (0..).step_by(BLOCK_COLS).zip(out[..x.x.cols * k].chunks_mut(BLOCK_COLS * k)) {
            for (position, to) in (start..start + steps).zip(block.chunks_exact_mut(BLOCK_COLS)) {
                widen::<V, T>(x, rows, position, 0, first, &mut to[..out.len() / k]);
            }
            for (col, out) in (0..).step_by(TILE_ROWS).zip(out.chunks_mut(TILE_ROWS * k)) {
                add_product::<V>(Left { numbers: &block[col..], across: 1, along: BLOCK_COLS, steps }, factors, k, out);
            }
        }
    }
}
