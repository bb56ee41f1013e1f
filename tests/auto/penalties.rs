//! Offsets, penalty factors, bounds and groups, under every loss.

use svrg::{Loss, Method};

use crate::case::{Case, Shape, Storage};
use crate::trial::{Known, Trial};

const COLS: usize = 9;
const OPEN: f64 = f64::INFINITY;

/// Each way for the penalty to differ between `cols` columns.
pub fn shapes(cols: usize) -> [Shape; 6] {
    let each = |of: [f64; 5]| Vec::from_iter(of.into_iter().cycle().take(cols));
    let ends = [(0.0, OPEN), (-0.05, 0.05), (-OPEN, OPEN), (0.2, 0.4), (-OPEN, 0.0)];
    let (factors, bounds) = (each([0.0, 1.0, 0.2, 5.0, 1.0]), Vec::from_iter(ends.into_iter().cycle().take(cols)));
    let groups = Vec::from_iter((0..cols).map(|col| [7, 2, 7, 0, 2][col % 5] + 10 * (col / 5)));
    [
        Shape { factors: factors.clone(), ..Shape::default() },
        Shape { bounds: vec![(0.0, OPEN); cols], ..Shape::default() },
        Shape { bounds: bounds.clone(), ..Shape::default() },
        Shape { factors, bounds, ..Shape::default() },
        Shape { groups: groups.clone(), ..Shape::default() },
        Shape { factors: groups.iter().map(|group| (group % 3) as f64).collect(), groups, ..Shape::default() },
    ]
}

#[test]
fn every_shape_of_penalty_under_every_loss() {
    let (mut trial, mut at, mut zeros) = (Trial::default(), 0, 0);
    let storages = [Storage::Sparse, Storage::Dense, Storage::DenseColumns, Storage::SparseColumns, Storage::Foreign];
    for (&loss, shape) in Loss::ALL.iter().flat_map(|loss| shapes(COLS).map(|shape| (loss, shape))) {
        for (l2, l1) in [(0.02, 0.0), (0.0, 0.03), (0.01, 0.02)] {
            at += 1;
            let case = Case::random(90, COLS, 0.7, loss, at as u64).penalised(l2, l1).shaped(shape.clone());
            let known =
                Known::new(case.variant(at).stored(storages[at % 5])).repeated(if at % 7 == 0 { 60 } else { 1 });
            zeros += known.zeros.len();
            trial.all_solve(&known);
        }
    }
    assert!(zeros > 100);
}

#[test]
fn bounds_alone_have_a_gap() {
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().enumerate() {
        for shape in &shapes(COLS)[1..3] {
            let case = Case::random(120, COLS, 0.7, loss, at as u64).penalised(0.0, 0.0).shaped(shape.clone());
            let known = Known::new(case.variant(at));
            assert!(trial.solves(&known, &known.case.settings(Method::Auto)).report.gap.is_some());
        }
    }
}

#[test]
fn wide_rows_under_each_shape() {
    let mut trial = Trial::default();
    for (at, loss) in [Loss::Logistic, Loss::Squared, Loss::Poisson, Loss::Hinge].into_iter().enumerate() {
        for mut shape in shapes(70) {
            // A few free columns are enough: with more than rows, there is no optimum.
            shape.factors.iter_mut().skip(10).for_each(|factor| *factor = factor.max(1.0));
            let case = Case::random(40, 70, 0.5, loss, at as u64).penalised(0.0, 0.03).shaped(shape);
            trial.all_solve(&Known::new(case.variant(at % 2).stored([Storage::Dense, Storage::Sparse][at / 2])));
        }
    }
}

#[test]
fn the_outputs_of_a_column_can_share_a_group() {
    let (mut trial, mut zeros) = (Trial::default(), 0);
    for (at, loss) in [Loss::Multinomial, Loss::Logistic, Loss::SquaredHinge].into_iter().enumerate() {
        for (shape, l2) in [(Shape::default(), 0.0), (shapes(COLS)[4].clone(), 0.0), (shapes(COLS)[0].clone(), 0.01)] {
            let case = Case::with_classes(100, COLS, 0.7, loss, 4, at as u64).penalised(l2, 0.05).variant(at + 1);
            let known = Known::new(case.shaped(Shape { joins_outputs: true, ..shape }));
            zeros += known.zeros.len();
            trial.all_solve(&known);
        }
    }
    assert!(zeros > 20);
}

#[test]
fn offsets_under_every_loss_of_one_output() {
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().filter(|&&loss| loss != Loss::Multinomial).enumerate() {
        for (variant, (l2, l1)) in (at..).zip([(0.02, 0.0), (0.0, 0.03), (0.0, 0.0)]) {
            let mut case = Case::random(90, COLS, 0.7, loss, at as u64).penalised(l2, l1).variant(variant);
            case.offsets = Some((0..90).map(|row| f64::from(row * 7 % 11) / 5.0 - 1.5).collect());
            let known = Known::new(case);
            trial.all_solve(&known);
            let large = if l1 > 0.0 { known.tiled(60, 2) } else { known.repeated(100) };
            trial.solves(&large, &large.case.settings(Method::Auto));
        }
    }
}
