use rand::Rng;

use super::{assert_close, numbers, random};
use crate::{Ints, Isa, Matrix, Post, Real, Runs, Slots, Values, soft_threshold};

const ROWS: usize = 45;
const COLS: usize = 700;

fn widened<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

/// The columns 699, 692, 685, ... are common, and the first three of those are hot.
fn check<T: Real>(x: &Matrix, length: usize, threshold: f64, tolerance: f64) {
    let (common, leverages) = (Vec::from_iter((0..COLS as u32).rev().step_by(7)), [2.0, 3.0, 5.0]);
    let slot_of = |col: usize| common.iter().position(|&own| own as usize == col);
    let (slots, rows) = (Slots::new(COLS, &common, &leverages), Vec::from_iter((0..ROWS as u32).rev()));
    let mut sizes = [[T::default(); 2]; ROWS];
    // No room is foreseen, so every list has to grow.
    let runs = Runs::<T>::pack(x, (&rows, length), &slots, [0, 0], &mut sizes);
    let (weights, factors) = (numbers(COLS, 1), numbers(ROWS, 2));
    let (mut dots, mut totals, mut squares) = (vec![0.0; ROWS], vec![0.0; COLS], vec![[0.0; 2]; ROWS]);
    for (at, (col, value)) in
        rows.iter().enumerate().flat_map(|(at, &row)| x.row(row as usize).map(move |entry| (at, entry)))
    {
        dots[at] += value * soft_threshold(weights[col], if slot_of(col).is_some() { 0.0 } else { threshold });
        totals[col] += value * factors[at];
        let leverage = slot_of(col).and_then(|slot| leverages.get(slot));
        squares[at][usize::from(leverage.is_some())] += value * value * leverage.unwrap_or(&1.0);
    }
    let narrowed = |values: &[f64]| Vec::from_iter(values.iter().map(|&value| T::narrow(value)));
    let mut by_slot = Vec::from_iter(common.iter().map(|&col| T::narrow(weights[col as usize])));
    by_slot.resize(slots.width(), T::default());
    for isa in Isa::under_test() {
        assert_close(&widened(sizes.as_flattened()), squares.as_flattened(), tolerance, isa, "sizes");
        let (mut found, mut sums, mut post) =
            (vec![T::default(); ROWS], vec![T::default(); slots.width()], Post::new(2));
        for (run, (out, own)) in found.chunks_mut(length).zip(narrowed(&factors).chunks(length)).enumerate() {
            runs.prefetch(run, run + 1);
            isa.run_dots(&runs, run, (&by_slot, &narrowed(&weights)), T::narrow(threshold), out);
            let padded = std::array::from_fn(|at| own.get(at).copied().unwrap_or_default());
            isa.run_axpys(&runs, run, &padded, &mut sums, (&mut post, &[0, 1, 1]));
        }
        assert_close(&widened(&found), &dots, tolerance, isa, "dots");
        let (mut added, block) = (vec![T::default(); COLS], Post::<T>::BLOCK);
        post.deliver(0, 0, &mut added[..block]);
        post.deliver(1, block, &mut added[block..]);
        common.iter().zip(sums).for_each(|(&col, sum)| added[col as usize] += sum);
        assert_close(&widened(&added), &totals, tolerance, isa, "axpys");
    }
}

#[test]
fn packed_rows_give_the_products_of_plain_ones() {
    let (mut random, mut offsets, mut indices) = (random(3), vec![0], Vec::new());
    for row in 0..ROWS {
        indices.extend((0..COLS as u32).filter(|_| random.random_bool((row % 9) as f64 / 40.0)));
        offsets.push(indices.len() as u32);
    }
    let (doubles, dense) = (numbers(indices.len(), 4), numbers(ROWS * COLS, 5));
    let wide = Vec::from_iter(indices.iter().map(|&col| u64::from(col)));
    // The first entry is the last to be packed.
    let nearly_ones = Vec::from_iter((0..indices.len()).map(|at| if at == 0 { 2.0 } else { 1.0 }));
    let sparse = |indices, values| Matrix::sparse(COLS, Ints::U32(&offsets), indices, values, 1).unwrap();
    for x in [
        sparse(Ints::U32(&indices), Values::F64(&doubles)),
        sparse(Ints::U64(&wide), Values::Ones),
        sparse(Ints::U32(&indices), Values::F32(&nearly_ones)),
        Matrix::dense(ROWS, COLS, Values::F64(&dense)).unwrap(),
    ] {
        for (length, threshold) in [(1, 0.0), (8, 0.3), (64, 0.0)] {
            check::<f64>(&x, length, threshold, 1e-12);
            check::<f32>(&x, length, threshold, 1e-4);
        }
    }
}
