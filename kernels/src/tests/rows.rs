//! The kernels that read rows.

use std::panic::catch_unwind;

use rand::seq::IndexedRandom;

use super::views::{Selection, each_selection, each_view};
use super::{assert_close, numbers};
use crate::{BUNDLE, Bundle, Ints, Isa, Matrix, Precision, Real, Rows, Values};

const DOUBLE: f64 = 1e-13;
const SINGLE: f64 = 2e-5;

/// Each selection with one output, and with the next of 2 to 30.
fn each_with_outputs(mut check: impl FnMut(&Selection, usize, &str)) {
    let mut outputs = (2..=30).cycle();
    each_selection(|selection| {
        for k in [1, outputs.next().unwrap()] {
            check(selection, k, &format!("{}, {k} outputs", selection.what));
        }
    });
}

/// Factors for `k` outputs, of which some rows' are all 0 and some rows' only the first.
fn factors(rows: usize, k: usize) -> Vec<f64> {
    let kept = |(at, factor)| if at / k % 5 == 3 || at % (7 * k) == k { 0.0 } else { factor };
    numbers(rows * k, 1).into_iter().enumerate().map(kept).collect()
}

fn narrowed(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

#[test]
fn dots() {
    each_with_outputs(|Selection { x, rows, twin, .. }, k, what| {
        // Every other time, intercepts follow the weights.
        let weights = numbers((x.cols() + twin.len() % 2) * k, 0);
        let dot = |at: usize| twin[at / k].iter().map(|&(col, value)| value * weights[col * k + at % k]).sum();
        let expected: Vec<f64> = (0..twin.len() * k).map(dot).collect();
        for isa in Isa::under_test() {
            let mut out = vec![f64::NAN; expected.len()];
            isa.dots(x, *rows, &weights, k, &mut out);
            assert_close(&out, &expected, DOUBLE, isa, what);
            if k == 1 && !rows.is_empty() {
                assert_close(&[isa.dot(x, rows.get(0), &weights)], &expected[..1], DOUBLE, isa, what);
            }
            if !x.is_dense() {
                out.fill(f64::NAN);
                isa.single_dots(x, *rows, &narrowed(&weights), k, &mut out);
                assert_close(&out, &expected, SINGLE, isa, what);
            }
        }
    });
}

#[test]
fn axpys() {
    each_with_outputs(|Selection { x, rows, twin, .. }, k, what| {
        let (start, factors) = (numbers((x.cols() + twin.len() % 2) * k, 0), factors(twin.len(), k));
        let mut expected = start.clone();
        for (at, factor) in factors.iter().enumerate() {
            twin[at / k].iter().for_each(|&(col, value)| expected[col * k + at % k] += factor * value);
        }
        for isa in Isa::under_test() {
            let mut out = start.clone();
            isa.axpys(x, *rows, &factors, k, &mut out);
            assert_close(&out, &expected, DOUBLE, isa, what);
            if k == 1 {
                factors.iter().enumerate().for_each(|(at, factor)| isa.axpy(x, rows.get(at), -factor, &mut out));
                assert_close(&out, &start, DOUBLE, isa, what);
            }
            if !x.is_dense() {
                let mut out = narrowed(&start);
                isa.single_axpys(x, *rows, &factors, k, &mut out);
                assert_close(&out.into_iter().map(f64::from).collect::<Vec<_>>(), &expected, SINGLE, isa, what);
            }
        }
    });
}

#[test]
fn squares_by_row_and_by_column() {
    each_selection(|Selection { x, rows, twin, what }| {
        let (metric, factors, mut by_column) = (numbers(x.cols(), 0), factors(twin.len(), 1), numbers(x.cols(), 0));
        for (row, factor) in twin.iter().zip(&factors) {
            row.iter().for_each(|&(col, value)| by_column[col] += factor * value * value);
        }
        for isa in Isa::under_test() {
            for metric in [None, Some(metric.as_slice())] {
                let square = |&(col, value): &(usize, f64)| metric.map_or(1.0, |metric| metric[col]) * value * value;
                let expected: Vec<f64> = twin.iter().map(|row| row.iter().map(square).sum()).collect();
                let mut out = vec![f64::NAN; twin.len()];
                isa.square_norms(x, *rows, metric, &mut out);
                assert_close(&out, &expected, DOUBLE, isa, what);
            }
            let mut out = metric.clone();
            isa.add_squares(x, *rows, &factors, &mut out);
            assert_close(&out, &by_column, DOUBLE, isa, what);
        }
    });
}

fn lower_triangle(matrix: &[f64], order: usize) -> Vec<f64> {
    (0..order).flat_map(|b| &matrix[b * order + b..(b + 1) * order]).copied().collect()
}

#[test]
fn gram_matrices() {
    let mut random = super::random(0);
    each_selection(|Selection { x, rows, twin, what }| {
        let (order, factors) = (x.cols() + 1, factors(twin.len(), 1).into_iter().map(f64::abs).collect::<Vec<_>>());
        let mut expected = vec![0.5; order * order];
        for (row, factor) in twin.iter().zip(&factors) {
            let row = [row.as_slice(), &[(x.cols(), 1.0)]].concat();
            for &(b, right) in &row {
                row.iter().for_each(|&(a, left)| expected[b * order + a] += factor * left * right);
            }
        }
        for (precision, tolerance) in [(Precision::Double, DOUBLE), (Precision::Single, SINGLE)] {
            let (isa, mut out) = (*Isa::under_test().choose(&mut random).unwrap(), vec![0.5; order * order]);
            isa.add_gram(x, *rows, &factors, precision, &mut out);
            assert_close(&lower_triangle(&out, order), &lower_triangle(&expected, order), tolerance, isa, what);
        }
    });
}

#[test]
fn packed_rows() {
    each_selection(|Selection { x, rows, twin, what }| {
        let (width, scales) = (x.cols() + 2, numbers(twin.len(), 0));
        let mut expected = vec![0.0; twin.len() * width];
        for (at, row) in twin.iter().enumerate() {
            row.iter().for_each(|&(col, value)| expected[at * width + col] = scales[at] * value);
        }
        for isa in Isa::under_test() {
            let mut out = vec![0.0; expected.len()];
            f64::pack(isa, x, *rows, Some(&scales), &mut out);
            assert_close(&out, &expected, DOUBLE, isa, what);
        }
    });
}

#[test]
fn bundles_of_outputs() {
    each_view(|x, twin, what| {
        let (start, factors) = (numbers(x.cols() * BUNDLE, 0), numbers(BUNDLE, 1));
        let bundle = |values: &[f64]| Bundle(std::array::from_fn(|lane| values[lane] as f32));
        for ((at, row), isa) in twin.iter().enumerate().take(12).zip(Isa::under_test().into_iter().cycle()) {
            let (mut weights, mut expected) = (Vec::from_iter(start.chunks(BUNDLE).map(bundle)), start.clone());
            let dot = |lane: usize| row.iter().map(|&(col, value)| value * start[col * BUNDLE + lane]).sum();
            let found = isa.bundle_dot(&x, Rows::range(at..twin.len()), &weights).0.map(f64::from);
            assert_close(&found, &Vec::from_iter((0..BUNDLE).map(dot)), SINGLE, isa, what);
            isa.bundle_axpy(&x, at, bundle(&factors), &mut weights);
            for &(col, value) in row {
                (0..BUNDLE).for_each(|lane| expected[col * BUNDLE + lane] += factors[lane] * value);
            }
            let found: Vec<_> = weights.iter().flat_map(|bundle| bundle.0.map(f64::from)).collect();
            assert_close(&found, &expected, SINGLE, isa, what);
        }
    });
}

/// Short rows are read past their ends, and what lies there must not reach the result.
#[test]
fn a_row_s_dot_ignores_the_next_row() {
    let (offsets, indices) = ([0, 1, 13], (0..13).collect::<Vec<_>>());
    let values = [vec![2.0], vec![f64::NAN; 12]].concat();
    let x = Matrix::sparse(13, Ints::U32(&offsets), Ints::U32(&indices), Values::F64(&values), 1).unwrap();
    Isa::under_test().into_iter().for_each(|isa| assert_eq!(isa.dot(&x, 0, &values), 4.0));
}

/// The unchecked loops rest on these checks.
#[test]
fn a_short_slice_or_a_missing_row_panics() {
    let values = Values::F64(&[1.0; 4]);
    let sparse = Matrix::sparse(2, Ints::U32(&[0, 2, 4]), Ints::U32(&[0, 1, 0, 1]), values, 1).unwrap();
    let (isa, all) = (Isa::fastest(), Rows::range(0..2));
    for x in [sparse, Matrix::dense(2, 2, values).unwrap()] {
        for (rows, cols) in [(all, 1), (Rows::range(1..3), 2), (Rows::list(&[0, 2]), 2)] {
            for k in [1, 3] {
                let (by_row, by_col) = (|| vec![1.0; 2 * k], || vec![1.0; cols * k]);
                assert!(catch_unwind(|| isa.dots(&x, rows, &by_col(), k, &mut by_row())).is_err());
                assert!(catch_unwind(|| isa.axpys(&x, rows, &by_row(), k, &mut by_col())).is_err());
                assert!(catch_unwind(|| isa.single_dots(&x, rows, &narrowed(&by_col()), k, &mut by_row())).is_err());
                assert!(catch_unwind(|| isa.single_axpys(&x, rows, &by_row(), k, &mut narrowed(&by_col()))).is_err());
            }
            let (by_col, gram) = (|| vec![1.0; cols], || vec![0.0; (cols + 1) * (cols + 1)]);
            assert!(catch_unwind(|| isa.square_norms(&x, rows, Some(&by_col()), &mut [0.0; 2])).is_err());
            assert!(catch_unwind(|| isa.add_squares(&x, rows, &[1.0; 2], &mut by_col())).is_err());
            assert!(catch_unwind(|| isa.add_gram(&x, rows, &[1.0; 2], Precision::Double, &mut gram())).is_err());
        }
        assert!(x.with_values(Values::F64(&[1.0; 3])).is_err());
    }
}
