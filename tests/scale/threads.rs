//! The thread count changes how the work is cut, and so the bits, but never the optimum.

use svrg::{Loss, Method, solve};

use crate::problems::{Problem, Shape, assert_none, settings};

/// Each shape has work enough to be cut into many parts.
fn check(shape: Shape, cases: &[(Loss, Method, f64)]) {
    let mut faults = Vec::new();
    for &(loss, method, l1) in cases {
        let (problem, mut settings) = (Problem::new(shape, loss), settings(loss, 3e-4, l1));
        settings.method = method;
        let (examples, case) = (problem.whole(), format!("{method}, {loss}, l1 {l1}"));
        let alone = solve(&examples, &settings).unwrap();
        for threads in [1, 2, 7, 16, 64] {
            settings.threads = Some(threads);
            let found = solve(&examples, &settings).unwrap();
            faults.extend(
                problem.fault(&settings, &found, &alone).map(|fault| format!("{case}, {threads} threads: {fault}")),
            );
            if [7, 64].contains(&threads) && solve(&examples, &settings).unwrap().coefficients != found.coefficients {
                faults.push(format!("{case}, {threads} threads: a repeat gave other bits"));
            }
        }
    }
    assert_none(&faults);
}

#[test]
fn narrow_rows() {
    let cases = [
        (Loss::Logistic, Method::Auto, 0.0),
        (Loss::Squared, Method::Auto, 1e-3),
        (Loss::Logistic, Method::FreeSvrg, 0.0),
    ];
    check(Shape { rows: 100_000, cols: 60, density: 0.2 }, &cases);
}

#[test]
fn dense_rows() {
    let cases = [
        (Loss::Multinomial, Method::Auto, 0.0),
        (Loss::Logistic, Method::PreconditionedSvrg, 0.0),
        (Loss::Huber(1.0), Method::Auto, 1e-3),
    ];
    check(Shape { rows: 12_000, cols: 160, density: 1.0 }, &cases);
}

#[test]
fn wide_rows() {
    let cases = [
        (Loss::Logistic, Method::Auto, 0.0),
        (Loss::Hinge, Method::Sdca, 0.0),
        (Loss::SquaredHinge, Method::PreconditionedSvrg, 0.0),
        (Loss::Logistic, Method::Auto, 1e-4),
    ];
    check(Shape { rows: 10_000, cols: 100_000, density: 0.002 }, &cases);
}

/// So many weights that the threads share one sum by panels, in Hessian products too.
#[test]
fn rows_wider_than_the_caches() {
    let cases = [(Loss::Logistic, Method::NewtonCg, 0.0), (Loss::Logistic, Method::Auto, 0.0)];
    check(Shape { rows: 3000, cols: 300_000, density: 0.0006 }, &cases);
}
