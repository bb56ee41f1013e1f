//! Dense vectors, and Cholesky solves.

use super::{assert_close, numbers};
use crate::{Isa, cholesky};

#[test]
fn vectors_of_every_length_and_alignment() {
    for (isa, len) in Isa::under_test().into_iter().flat_map(|isa| (0..100).map(move |len| (isa, len))) {
        let (a, b, what) = (&numbers(len + 1, 0)[1..], &numbers(len + 3, 1)[3..], format!("length {len}"));
        let expected = [a.iter().zip(b).map(|(a, b)| a * b).sum(), a.iter().sum()];
        assert_close(&[isa.inner(a, b), isa.sum(a)], &expected, 1e-14, isa, &what);
        assert_eq!(isa.largest_size(a), a.iter().fold(0.0, |largest: f64, a| largest.max(a.abs())));
        assert!(isa.largest_size(&[a, &[-f64::NAN, f64::INFINITY]].concat()).is_nan());
        let mut sum = b.to_vec();
        isa.add_scaled(-0.3, a, &mut sum);
        assert_close(&sum, &a.iter().zip(b).map(|(a, b)| b - 0.3 * a).collect::<Vec<_>>(), 1e-15, isa, &what);
    }
}

/// The product of a square matrix, given by its entries, and one of `k` columns.
fn product(entry: impl Fn(usize, usize) -> f64, right: &[f64], k: usize) -> Vec<f64> {
    (0..right.len()).map(|at| (0..right.len() / k).map(|b| entry(at / k, b) * right[b * k + at % k]).sum()).collect()
}

#[test]
fn cholesky_finds_the_factor_and_solves_undo_products() {
    for order in [1, 2, 7, 33, 150] {
        let entries = numbers(order * order, order);
        let lower = |a: usize, b: usize| match a.cmp(&b) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => 2.0 + entries[b * order + a],
            std::cmp::Ordering::Greater => entries[b * order + a] / (order as f64).sqrt(),
        };
        // The upper triangle must never be read.
        let square = |a, b| if a < b { f64::NAN } else { (0..order).map(|j| lower(a, j) * lower(b, j)).sum() };
        let mut factor: Vec<_> = (0..order * order).map(|at| square(at % order, at / order)).collect();
        assert!(cholesky(&mut factor, order));
        assert!((0..order).all(|a| (0..=a).all(|b| (factor[b * order + a] - lower(a, b)).abs() < 1e-13)));
        for (isa, k) in Isa::under_test().into_iter().flat_map(|isa| [1, 2, 9].map(|k| (isa, k))) {
            let (answer, what) = (numbers(order * k, 0), format!("order {order}, {k} columns"));
            let (mut by_lower, mut by_upper) = (product(lower, &answer, k), product(|a, b| lower(b, a), &answer, k));
            let mut by_both = product(lower, &by_upper, k);
            isa.solve_lower(crate::MatRef::from_column_major_slice(&factor, order, order), &mut by_lower);
            isa.solve_upper(crate::MatRef::from_column_major_slice(&factor, order, order), &mut by_upper);
            isa.solve_factored(crate::MatRef::from_column_major_slice(&factor, order, order), &mut by_both);
            [by_lower, by_upper, by_both].iter().for_each(|found| assert_close(found, &answer, 1e-12, isa, &what));
        }
    }
}

#[test]
fn cholesky_refuses_what_is_not_positive_definite() {
    for mut matrix in [[1.0, 2.0, 2.0, 1.0], [1.0; 4], [0.0; 4], [-1.0, 0.0, 0.0, 1.0], [1.0, f64::NAN, 0.0, 1.0]] {
        assert!(!cholesky(&mut matrix, 2));
    }
}
