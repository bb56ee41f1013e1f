//! Matrices that are stored by columns, and columns that are shifted as they are read.

use super::views::each_view;
use super::{assert_close, numbers};
use crate::{Isa, Matrix, Rows};

const ROUNDING: f64 = 1e-13;

/// Dots, axpys and squares of some rows, against the matrix's `entries` by rows.
fn check(x: &Matrix, entries: &[f64], rows: Rows, k: usize, what: &str) {
    let (cols, entry) = (x.cols(), |at: usize, col: usize| entries[rows.get(at) * x.cols() + col]);
    let (weights, factors) = (numbers(cols * k, 0), numbers(rows.len() * k, 1));
    let dot = |at: usize| (0..cols).map(|col| entry(at / k, col) * weights[col * k + at % k]).sum();
    let sum = |at: usize| (0..rows.len()).map(|row| entry(row, at / k) * factors[row * k + at % k]).sum();
    let norm = |row: usize| (0..cols).map(|col| entry(row, col).powi(2)).sum();
    let square = |col: usize| (0..rows.len()).map(|row| factors[row] * entry(row, col).powi(2)).sum();
    for isa in Isa::under_test() {
        let (mut dots, mut sums) = (vec![f64::NAN; factors.len()], vec![0.0; weights.len()]);
        isa.dots(x, rows, &weights, k, &mut dots);
        isa.axpys(x, rows, &factors, k, &mut sums);
        assert_close(&dots, &Vec::from_iter((0..dots.len()).map(dot)), ROUNDING, isa, what);
        assert_close(&sums, &Vec::from_iter((0..sums.len()).map(sum)), ROUNDING, isa, what);
        if k == 1 && x.is_dense() {
            sums.fill(0.0);
            isa.square_norms(x, rows, None, &mut dots);
            isa.add_squares(x, rows, &factors, &mut sums);
            assert_close(&dots, &Vec::from_iter((0..rows.len()).map(norm)), ROUNDING, isa, what);
            assert_close(&sums, &Vec::from_iter((0..cols).map(square)), ROUNDING, isa, what);
        }
    }
}

#[test]
fn transposed_and_shifted_views() {
    let mut outputs = [2, 3, 7, 16, 21].into_iter().cycle();
    each_view(|stored, twin, what| {
        for (is_transposed, is_shifted) in [(true, false), (true, true), (false, true)] {
            let x = if is_transposed { stored.transposed() } else { stored };
            if is_shifted && !x.is_dense() {
                continue;
            }
            let shifts = if is_shifted { numbers(x.cols(), 2) } else { vec![0.0; x.cols()] };
            let mut entries: Vec<_> = (0..x.rows()).flat_map(|_| shifts.iter().map(|shift| -shift)).collect();
            for (line, &(index, value)) in
                twin.iter().enumerate().flat_map(|(at, line)| line.iter().map(move |entry| (at, entry)))
            {
                entries[if is_transposed { index * x.cols() + line } else { line * x.cols() + index }] += value;
            }
            let (x, what) =
                (if is_shifted { x.shifted(&shifts) } else { x }, format!("{what}, {is_transposed}, {is_shifted}"));
            let list: Vec<_> = (0..x.rows() as u32).rev().step_by(3).collect();
            let choices = [Rows::range(0..x.rows()), Rows::range(x.rows() / 3..x.rows() / 2), Rows::list(&list)];
            for rows in choices.into_iter().take(if x.is_dense() { 3 } else { 1 }) {
                [1, outputs.next().unwrap()].into_iter().for_each(|k| check(&x, &entries, rows, k, &what));
            }
        }
    });
}

#[test]
fn sums_of_lines_of_bytes() {
    for (lines, len) in [(0, 5), (3, 1), (4, 33), (11, 70)] {
        let bytes: Vec<_> = numbers(lines * (len + 3), 0).iter().map(|value| (127.0 * value) as i8).collect();
        let factors: Vec<_> = numbers(lines, 1).iter().map(|&value| value as f32).collect();
        let term = |line: usize, at: usize| f64::from(factors[line]) * f64::from(bytes[line * (len + 3) + at]);
        let expected: Vec<_> = (0..len).map(|at| 1.0 + (0..lines).map(|line| term(line, at)).sum::<f64>()).collect();
        for isa in Isa::under_test() {
            let mut out = vec![1.0; len];
            isa.add_byte_lines(&bytes, len + 3, &factors, &mut out);
            assert_close(&Vec::from_iter(out.into_iter().map(f64::from)), &expected, 1e-4, isa, "bytes");
        }
    }
}
