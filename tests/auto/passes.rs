//! Bounds on the passes that each engine needs. Passes repeat exactly on one kind of CPU, and each
//! bound leaves about a third to spare for the rounding of others.

use svrg::Loss::{EpsilonInsensitive, Hinge, Huber, Logistic, Multinomial, Squared, SquaredHinge};
use svrg::{Control, Loss, Method, Penalty, Status};

use crate::case::{Case, Storage};

/// With λ₂ = `l2`/n and λ₁ = `l1`/n, and an intercept.
fn case((rows, cols, density): (usize, usize, f64), loss: Loss, l2: f64, l1: f64) -> Case {
    let storage = if density == 1.0 { Storage::Dense } else { Storage::Sparse };
    Case::random(rows, cols, density, loss, 7).stored(storage).penalised(l2 / rows as f64, l1 / rows as f64)
}

fn assert_bounds(method: Method, cases: Vec<(Case, f64)>) {
    let faults = cases.iter().filter_map(|(case, most)| {
        let report = case.solve(&case.settings(method)).report;
        let (status, passes) = (report.status, report.passes);
        let holds = status == Status::Converged && passes <= *most;
        (!holds).then(|| format!("{case}: {} {status} in {passes:.1} passes, of {most}", report.method))
    });
    let faults: Vec<_> = faults.collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

const TALL: (usize, usize, f64) = (4000, 24, 1.0);
const TALL_SPARSE: (usize, usize, f64) = (4000, 120, 0.1);
const WIDE_SPARSE: (usize, usize, f64) = (1200, 3000, 0.008);
const WIDE: (usize, usize, f64) = (60, 900, 1.0);

#[test]
fn narrow_rows() {
    let unscaled = |col: usize| 10f64.powi(col as i32 % 7 - 2);
    let cases = vec![
        (case(TALL, Logistic, 1.0, 0.0), 8.0),
        (case(TALL, Logistic, 1.0, 0.0).scaled(unscaled), 8.0),
        (case(TALL, Logistic, 0.0, 20.0), 8.0),
        (case(TALL, Squared, 1.0, 0.0), 4.0),
        (case(TALL, Squared, 0.0, 50.0).scaled(unscaled), 6.0),
        (case(TALL, Huber(1.0), 1.0, 0.0), 10.0),
        (case(TALL, SquaredHinge, 1.0, 0.0), 8.0),
        (case(TALL, Hinge, 1.0, 0.0), 56.0),
        (case(TALL, EpsilonInsensitive(0.1), 1.0, 1.0), 66.0),
        (case(TALL, Multinomial, 1.0, 0.0), 21.0),
        (case(TALL_SPARSE, Logistic, 1.0, 0.0).variant(3), 11.0),
        (case(TALL_SPARSE, Logistic, 1.0, 3.0), 10.0),
        (case(TALL_SPARSE, Multinomial, 0.1, 0.0), 29.0),
    ];
    assert_bounds(Method::Auto, cases);
}

#[test]
fn few_rows() {
    let cases = vec![
        (case(WIDE, Logistic, 1.0, 0.0), 4.0),
        (case(WIDE, Squared, 1.0, 0.0), 4.0),
        (case(WIDE, Hinge, 1.0, 0.0), 4.0),
        (case(WIDE, Multinomial, 1.0, 0.0), 6.0),
    ];
    assert_bounds(Method::Auto, cases);
}

#[test]
fn dual_ascent() {
    let cases = vec![
        (case(WIDE_SPARSE, Logistic, 1.0, 0.0).variant(0), 12.0),
        (case(WIDE_SPARSE, Logistic, 1.0, 0.0), 17.0),
        (case(WIDE_SPARSE, Logistic, 0.05, 0.0).variant(3), 29.0),
        (case(WIDE_SPARSE, Squared, 5.0, 0.0), 17.0),
        (case(WIDE_SPARSE, SquaredHinge, 2.0, 0.0), 33.0),
        (case(WIDE_SPARSE, Hinge, 5.0, 0.0), 38.0),
        (case(WIDE_SPARSE, Multinomial, 1.0, 0.0), 17.0),
    ];
    assert_bounds(Method::Sdca, cases);
}

#[test]
fn working_sets() {
    let cases = vec![
        (case(WIDE_SPARSE, Logistic, 0.0, 1.0), 12.0),
        (case(WIDE_SPARSE, Squared, 0.0, 3.0), 14.0),
        (case(WIDE_SPARSE, SquaredHinge, 1.0, 3.0).variant(3), 10.0),
        (case(WIDE_SPARSE, Multinomial, 0.0, 1.2), 12.0),
        (case(WIDE, Logistic, 0.0, 1.0), 14.0),
        (case(WIDE, Squared, 0.0, 5.0), 10.0),
    ];
    assert_bounds(Method::WorkingSet, cases);
}

#[test]
fn preconditioned_steps() {
    let cases = vec![
        (case(TALL, Logistic, 1.0, 0.0), 10.0),
        (case(TALL, Multinomial, 1.0, 0.0), 16.0),
        (case(WIDE_SPARSE, Logistic, 0.1, 0.0), 68.0),
    ];
    assert_bounds(Method::PreconditionedSvrg, cases);
}

/// Conjugate gradients take several times the passes here.
#[test]
fn a_weak_ridge_on_sparse_rows_is_left_to_dual_ascent() {
    for shape in [WIDE_SPARSE, (3000, 1500, 0.05)] {
        let report = case(shape, Logistic, if shape == WIDE_SPARSE { 1e-2 } else { 1.0 }, 0.0).auto().report;
        assert_eq!((report.method, report.status), (Method::Sdca.name(), Status::Converged), "{shape:?}");
    }
}

#[test]
fn a_fine_path_is_foreseen_so_that_most_fits_take_one_step() {
    let case = case(TALL_SPARSE, Logistic, 0.0, 1.0);
    let penalties = Vec::from_iter((0..60).map(|step| Penalty::Lambda { l2: 0.0, l1: 0.01 * 0.93f64.powi(step) }));
    let (settings, mut epochs) = (case.settings(Method::QuasiNewton), 0);
    let mut count = |solution: svrg::Solution| {
        assert_eq!(solution.report.status, Status::Converged);
        epochs += solution.report.epochs;
    };
    case.with_examples(|examples| svrg::solve_path(examples, &settings, &penalties, Control::default(), &mut count))
        .unwrap();
    assert!(epochs <= 90, "{epochs} epochs");
}
