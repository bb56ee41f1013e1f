//! Cholesky factors and symmetric products, in tiles that the threads share.
//!
//! A symmetric matrix is stored by columns, and only its lower triangle is used. The tiles do not
//! depend on the thread count, and so neither do the bits.

use svrg_kernels::{Isa, MatMut, MatRef, Precision, Real};

use super::{Workers, blocks};

/// The columns of a tile. Wider tiles multiply a little faster, but leave more to the serial diagonal.
const TILE_COLS: usize = 128;
const TILE_ROWS: usize = 4 * TILE_COLS;

/// Adds factor·left·leftᵀ to the lower triangle.
pub(crate) fn add_lower_product<T: Real>(workers: Workers, mut out: MatMut<T>, factor: f64, left: MatRef<T>) {
    let (mut tiles, mut first) = (Vec::new(), 0);
    while out.ncols() > 0 {
        let width = TILE_COLS.min(out.ncols());
        let (corner, _, mut below, rest) = out.split_at_mut(width, width);
        tiles.push((Some(corner), first, first));
        let mut row = first + width;
        while below.nrows() > 0 {
            let height = TILE_ROWS.min(below.nrows());
            let (tile, lower) = below.split_at_row_mut(height);
            tiles.push((Some(tile), row, first));
            (below, row) = (lower, row + height);
        }
        (out, first) = (rest, first + width);
    }
    // Parts go round the threads in turn, so like tiles must be neighbours.
    let area = |(tile, row, col): &(Option<MatMut<T>>, usize, usize)| {
        tile.as_ref().map_or(0, |tile| tile.nrows() * tile.ncols() / if row == col { 2 } else { 1 })
    };
    tiles.sort_by_key(|tile| std::cmp::Reverse(area(tile)));
    workers.each(&mut tiles, TILE_ROWS * TILE_COLS * left.ncols(), |(tile, row, col)| {
        let Some(tile) = tile.take() else { return };
        let (a, b) = (left.subrows(*row, tile.nrows()), left.subrows(*col, tile.ncols()).transpose());
        if row == col { T::add_lower_product(tile, factor, a, b) } else { T::add_product(tile, factor, a, b) }
    });
}

/// Replaces B by L⁻¹B, in strips of its columns.
pub(crate) fn divide_by_lower(workers: Workers, lower: MatRef<f64>, mut right: MatMut<f64>) {
    let mut strips = Vec::new();
    while right.ncols() > 0 {
        let width = TILE_COLS.min(right.ncols());
        let (strip, rest) = right.split_at_col_mut(width);
        strips.push(strip);
        right = rest;
    }
    workers.each(&mut strips, TILE_COLS * lower.nrows().pow(2), |strip| f64::divide_by_lower(lower, strip.as_mut()));
}

/// Factors a matrix whose diagonal was 1 + `jitter`. A pivot that rounding has eaten is replaced by a
/// larger one, so that solves make little of its direction. False if an entry is not finite.
pub(crate) fn factor_in_place(workers: Workers, mut matrix: MatMut<f64>, jitter: f64) -> bool {
    while matrix.ncols() > 0 {
        let width = if matrix.ncols() <= 2 * TILE_COLS { matrix.ncols() } else { TILE_COLS };
        let (mut corner, _, mut below, mut rest) = matrix.split_at_mut(width, width);
        let is_finite = |corner: &MatMut<f64>| (0..width).all(|at| corner[(at, at)].is_finite());
        if !is_finite(&corner) || !f64::factor(corner.as_mut(), 0.25 * jitter, jitter.sqrt()) {
            return false;
        } else if below.nrows() == 0 {
            return true;
        }
        divide_by_lower(workers, corner.as_ref(), below.as_mut().transpose_mut());
        add_lower_product(workers, rest.as_mut(), -1.0, below.as_ref());
        workers.checkpoint();
        matrix = rest;
    }
    true
}

/// A Cholesky factor of D·M·D, where the diagonal D makes that matrix's diagonal 1.
#[derive(Default)]
pub(crate) struct Factor {
    lower: Vec<f64>,
    scales: Vec<f64>,
}

impl Factor {
    /// What is added to a unit diagonal, to outweigh the rounding of entries in this precision.
    pub fn jitter(precision: Precision) -> f64 {
        if precision == Precision::Single { 1e-6 } else { 1e-14 }
    }

    /// Factors `matrix` with `extra(j)` added to its diagonal. An unknown whose diagonal is 0, or whose
    /// extra is infinite, is held at 0. `None` if an entry is not finite.
    pub fn new(
        workers: Workers,
        mut lower: Vec<f64>,
        extra: impl Fn(usize) -> f64,
        precision: Precision,
    ) -> Option<Self> {
        let (order, jitter) = (lower.len().isqrt(), Self::jitter(precision));
        if !(0..order).all(|j| lower[j * order + j].is_finite()) {
            return None;
        }
        let scale = |entry: f64| if entry > 1e-290 { entry.sqrt().recip() } else { 0.0 };
        let scales: Vec<_> = (0..order).map(|j| scale(lower[j * order + j] + extra(j))).collect();
        let rescale = |b: usize, column: &mut [f64]| {
            column[b..].iter_mut().zip(&scales[b..]).for_each(|(entry, scale)| *entry = *entry * scale * scales[b]);
            column[b] = 1.0 + jitter;
        };
        workers.team.each(&mut Vec::from_iter(lower.chunks_mut((TILE_COLS * order).max(1))), |strip, columns| {
            (strip * TILE_COLS..).zip(columns.chunks_exact_mut(order)).for_each(|(b, column)| rescale(b, column));
        });
        let matrix = MatMut::from_column_major_slice_mut(&mut lower, order, order);
        factor_in_place(workers, matrix, jitter).then_some(Self { lower, scales })
    }

    pub fn order(&self) -> usize {
        self.scales.len()
    }

    /// Replaces `vector`, which holds one or more numbers for each unknown, by M⁻¹·vector.
    pub fn solve(&self, isa: Isa, vector: &mut [f64]) {
        self.whiten(isa, vector);
        self.colour(isa, vector);
    }

    /// The same for one number an unknown. A large factor is more than one core can stream, so the threads share
    /// all of it but the tiles on the diagonal.
    pub fn solve_in_parallel(&self, Workers { isa, team, .. }: Workers, vector: &mut [f64]) {
        /// The least entries that are worth a thread.
        const LEAST_WORK: usize = 1 << 14;
        let order = self.order();
        let column = |b: usize| &self.lower[b * order..][..order];
        let tiles: Vec<_> = blocks(0..order, TILE_COLS)
            .map(|tile| (team.parts_for(tile.len() * (order - tile.end), LEAST_WORK), tile))
            .collect();
        self.scale(vector, 1);
        for (parts, tile) in &tiles {
            let (solved, rest) = vector.split_at_mut(tile.end);
            isa.solve_lower(self.tile(tile), &mut solved[tile.start..]);
            let share = rest.len().div_ceil(*parts).next_multiple_of(16).max(16);
            team.each(&mut Vec::from_iter(rest.chunks_mut(share)), |part, rest| {
                tile.clone().for_each(|b| {
                    isa.add_scaled(-solved[b], &column(b)[tile.end + part * share..][..rest.len()], rest)
                });
            });
        }
        for (parts, tile) in tiles.iter().rev() {
            let (open, solved) = vector.split_at_mut(tile.end);
            let share = tile.len().div_ceil(*parts);
            team.each(&mut Vec::from_iter(open[tile.start..].chunks_mut(share)), |part, open| {
                (tile.start + part * share..)
                    .zip(open.iter_mut())
                    .for_each(|(b, value)| *value -= isa.inner(&column(b)[tile.end..], solved));
            });
            isa.solve_upper(self.tile(tile), &mut open[tile.start..]);
        }
        self.scale(vector, 1);
    }

    /// The first half of a solve: with M = RRᵀ, it multiplies by R⁻¹.
    pub fn whiten(&self, isa: Isa, vector: &mut [f64]) {
        if let Some(k) = vector.len().checked_div(self.order()) {
            self.scale(vector, k);
            isa.solve_lower(self.tile(&(0..self.order())), vector);
        }
    }

    /// The second half: it multiplies by R⁻ᵀ.
    pub fn colour(&self, isa: Isa, vector: &mut [f64]) {
        if let Some(k) = vector.len().checked_div(self.order()) {
            isa.solve_upper(self.tile(&(0..self.order())), vector);
            self.scale(vector, k);
        }
    }

    /// As [`whiten`](Self::whiten), for many numbers an unknown. The threads share it, and it can be stopped.
    pub fn whiten_many(&self, workers: Workers, matrix: &mut [f64]) {
        let (order, k) = (self.order(), matrix.len() / self.order().max(1));
        self.scale(matrix, k.max(1));
        divide_by_lower(workers, self.tile(&(0..order)), MatMut::from_row_major_slice_mut(matrix, order, k));
    }

    /// As [`solve`](Self::solve), likewise, for a square matrix. An upper triangle is a lower one that is read backwards.
    pub fn solve_square(&self, workers: Workers, matrix: &mut [f64]) {
        let order = self.order();
        self.whiten_many(workers, matrix);
        let backwards = MatMut::from_row_major_slice_mut(matrix, order, order).reverse_rows_mut();
        divide_by_lower(workers, self.tile(&(0..order)).transpose().reverse_rows_and_cols(), backwards);
        self.scale(matrix, order.max(1));
    }

    /// A square on the diagonal.
    fn tile(&self, span: &std::ops::Range<usize>) -> MatRef<'_, f64> {
        let whole = MatRef::from_column_major_slice(&self.lower, self.order(), self.order());
        whole.submatrix(span.start, span.start, span.len(), span.len())
    }

    fn scale(&self, vector: &mut [f64], k: usize) {
        if k == 1 {
            return vector.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
        }
        for (values, scale) in vector.chunks_exact_mut(k).zip(&self.scales) {
            values.iter_mut().for_each(|value| *value *= scale);
        }
    }

    /// The entry (a, b) of R.
    pub fn root(&self, a: usize, b: usize) -> f64 {
        if a >= b && self.scales[a] > 0.0 { self.lower[b * self.order() + a] / self.scales[a] } else { 0.0 }
    }

    /// The share of an unknown's diagonal entry that those before it leave unexplained.
    pub fn pivot(&self, unknown: usize) -> f64 {
        let (jitter, pivot) = (Self::jitter(Precision::Double), self.lower[unknown * (self.order() + 1)].powi(2));
        if (pivot / jitter.sqrt() - 1.0).abs() < 1e-9 { jitter } else { pivot }
    }

    pub fn least_pivot(&self) -> f64 {
        (0..self.order()).map(|unknown| self.pivot(unknown)).fold(1.0, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::{Meter, Team, unless_stopped};

    /// The matrix min(a, b) + 1 has a factor of ones, and spans several tiles.
    fn staircase(order: usize) -> Vec<f64> {
        (0..order * order).map(|at| if at % order < at / order { f64::NAN } else { (at / order + 1) as f64 }).collect()
    }

    #[test]
    fn tiles_give_the_whole_factor_on_any_number_of_threads() {
        let (isa, order) = (Isa::fastest(), 900);
        let [alone, shared] = [1, 3].map(|threads| {
            let workers = Workers { isa, team: &Team::new(threads, false), meter: None };
            Factor::new(workers, staircase(order), |_| 0.0, Precision::Double).unwrap()
        });
        for (a, b) in (0..order).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            assert!((shared.root(a, b) - 1.0).abs() < 1e-8 && shared.root(a, b) == alone.root(a, b));
        }
    }

    #[test]
    fn a_deadline_ends_a_factorisation() {
        let meter = Meter::new(Some(0.0));
        let workers = Workers { isa: Isa::fastest(), team: &Team::new(1, false), meter: Some(&meter) };
        assert!(unless_stopped(|| Factor::new(workers, staircase(400), |_| 0.0, Precision::Double)).is_none());
    }
}
