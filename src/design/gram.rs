//! Weighted Gram matrices of the columns, and of the rows, as lower triangles stored by columns.

use svrg_kernels::{MatMut, MatRef, Matrix, Precision, Real, Rows};

use super::select::columns_of;
use crate::runtime::{Workers, add_lower_product, blocks, even_parts, split, zeros};

/// The work of one thread between two looks at the clock, in scattered multiply-adds: a tenth of a second.
const WORK_PER_LOOK: f64 = 3e8;
/// The least work that is worth a thread.
const LEAST_WORK: usize = 1 << 16;
/// Threads sum a Gram matrix each while those together have at most this many entries, or each a quarter of it.
/// Beyond that they share one, which saves memory and the reduction but costs a barrier for each block of rows.
const MOST_PRIVATE_ENTRIES: usize = 1 << 21;
/// Rows that are packed for one shared product.
const BLOCK_ROWS: usize = 512;

/// Σ factors[j]·x̃ⱼx̃ⱼᵀ, where x̃ is a row followed by a 1.
pub(crate) fn gram(workers: Workers, x: &Matrix, rows: Rows, factors: &[f64], precision: Precision) -> Vec<f64> {
    let (isa, order, packed) = (workers.isa, x.cols() + 1, precision.packed_row_cost(x.cols()));
    let scattered = |position: usize| {
        if x.is_dense() { f64::MAX } else { (x.row_len(rows.get(position)) as f64 + 3.0).powi(2) / 2.0 }
    };
    x.read_sample_ahead(rows.iter());
    let sample = super::spread(rows.len(), 64, 0);
    let row_cost =
        sample.clone().map(|position| scattered(position).min(packed)).sum::<f64>() / sample.len().max(1) as f64;
    let parts = workers.team.parts_for((rows.len() as f64 * row_cost) as usize, LEAST_WORK.max(order * order));
    let per_look = parts * (WORK_PER_LOOK / row_cost).clamp(BLOCK_ROWS as f64, 1e9) as usize;

    let is_private = parts.min(4) * order * order <= MOST_PRIVATE_ENTRIES;
    let mut sums: Vec<Vec<f64>> = workers.team.map(0..if is_private { parts } else { 1 }, |_| zeros(order * order));
    for round in blocks(0..rows.len(), per_look) {
        if round.start > 0 {
            workers.checkpoint();
        }
        if is_private {
            let shares = even_parts(round.len(), parts);
            workers.team.each(&mut sums, |part, sum| {
                let positions = round.start + shares[part].start..round.start + shares[part].end;
                isa.add_gram(x, rows.part(positions.clone()), &factors[positions], precision, sum);
            });
            continue;
        }
        let listed = |is_long: bool| -> (Vec<u32>, Vec<f64>) {
            let positions = round.clone().filter(|&position| (scattered(position) > packed) == is_long);
            positions.map(|position| (rows.get(position) as u32, factors[position])).unzip()
        };
        match precision {
            Precision::Double => add_packed(workers, x, listed(true), &mut sums[0]),
            Precision::Single => {
                let mut single = zeros::<f32>(order * order);
                add_packed(workers, x, listed(true), &mut single);
                let widen = |sum: &mut [f64], single: &[f32]| {
                    sum.iter_mut().zip(single).for_each(|(sum, &term)| *sum += f64::from(term))
                };
                workers.team.update(&mut sums[0], &|range, sum| widen(sum, &single[range]));
            }
        }
        add_scattered(workers, x, listed(false), &mut sums[0]);
    }
    workers.add_up(sums)
}

fn add_packed<T: Real>(workers: Workers, x: &Matrix, (rows, factors): (Vec<u32>, Vec<f64>), out: &mut [T]) {
    let (isa, order) = (workers.isa, x.cols() + 1);
    let mut block = zeros::<T>(order * BLOCK_ROWS.min(rows.len()));
    for (rows, factors) in rows.chunks(BLOCK_ROWS).zip(factors.chunks(BLOCK_ROWS)) {
        let roots: Vec<_> = factors.iter().map(|factor| factor.sqrt()).collect();
        let parts = even_parts(rows.len(), workers.team.parts_for(rows.len() * order, LEAST_WORK / 4));
        workers.team.each(&mut split(&mut block, &parts, order), |part, block| {
            let roots = &roots[parts[part].clone()];
            T::pack(isa, x, Rows::list(&rows[parts[part].clone()]), Some(roots), block);
            block.chunks_exact_mut(order).zip(roots).for_each(|(row, &root)| row[order - 1] = T::narrow(root));
        });
        let block = MatRef::from_column_major_slice(&block[..rows.len() * order], order, rows.len());
        add_lower_product(workers, MatMut::from_column_major_slice_mut(out, order, order), 1.0, block);
    }
}

/// Each thread reads all the rows, and adds the products that fall in its own columns.
fn add_scattered(workers: Workers, x: &Matrix, (rows, factors): (Vec<u32>, Vec<f64>), out: &mut [f64]) {
    /// Strips for each thread. More even out the triangle and stay in cache, but each reads every row, so
    /// they are no more than a row has entries.
    const STRIPS: usize = 4;
    if !rows.is_empty() {
        let (isa, order) = (workers.isa, x.cols() + 1);
        let row_len = x.nonzeros() / x.rows();
        let strips = even_parts(order, (STRIPS * workers.team.threads()).min(row_len.max(2 * STRIPS)).min(order));
        workers.team.each(&mut split(out, &strips, order), |strip, out| {
            isa.scatter_gram(x, Rows::list(&rows), &factors, strips[strip].clone(), out);
        });
    }
}

/// X·diag(factors)·Xᵀ, where no factors stand for ones.
pub(crate) fn row_gram(workers: Workers, x: &Matrix, factors: Option<&[f64]>) -> Vec<f64> {
    /// Dense columns that are packed for one product.
    const BLOCK_COLS: usize = 256;
    let (isa, n, factor) = (workers.isa, x.rows(), |col: usize| factors.map_or(1.0, |factors| factors[col]));
    if !x.is_dense() {
        let cols: Vec<u32> = (0..x.cols() as u32).filter(|&col| factor(col as usize) > 0.0).collect();
        let factors: Vec<_> = cols.iter().map(|&col| factor(col as usize)).collect();
        let mut products = gram(
            workers,
            &columns_of(workers, x, &cols).view(),
            Rows::range(0..cols.len()),
            &factors,
            Precision::Double,
        );
        // The row and the column of the added 1 are dropped.
        (1..n).for_each(|b| products.copy_within(b * (n + 1) + b..b * (n + 1) + n, b * n + b));
        products.truncate(n * n);
        return products;
    }
    let parts = workers.team.parts_for(n * n * x.cols() / 16, LEAST_WORK);
    let parts = if parts.min(4) * n * n <= MOST_PRIVATE_ENTRIES { parts } else { 1 };
    let packed = |cols: std::ops::Range<usize>| {
        let (mut block, roots) =
            (vec![0.0; n * cols.len()], Vec::from_iter(cols.clone().map(|col| factor(col).sqrt())));
        f64::pack(isa, &x.slice_cols(cols), Rows::range(0..n), None, &mut block);
        block
            .chunks_exact_mut(roots.len())
            .for_each(|row| row.iter_mut().zip(&roots).for_each(|(value, root)| *value *= root));
        block
    };
    let mut sums: Vec<Vec<f64>> = workers.team.map(0..parts, |_| zeros(n * n));
    for round in blocks(0..x.cols(), parts * BLOCK_COLS) {
        if round.start > 0 {
            workers.checkpoint();
        }
        if let [sum] = sums.as_mut_slice() {
            let block = packed(round.clone());
            let block = MatRef::from_row_major_slice(&block, n, round.len());
            add_lower_product(workers, MatMut::from_column_major_slice_mut(sum, n, n), 1.0, block);
            continue;
        }
        workers.team.map(sums.iter_mut().zip(blocks(round, BLOCK_COLS)), |(sum, cols)| {
            let block = packed(cols.clone());
            let block = MatRef::from_row_major_slice(&block, n, cols.len());
            f64::add_lower_product(MatMut::from_column_major_slice_mut(sum, n, n), 1.0, block, block.transpose());
        });
    }
    workers.add_up(sums)
}
