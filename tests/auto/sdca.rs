//! Dual coordinate ascent: its step, and its safety when rows overlap.

use svrg::{Loss, Method, Status};

use crate::case::Case;
use crate::trial::{Known, Trial};

/// A row a·eᵢ shares its weight with no other, so its one step solves
/// min loss(a·w, y) + (λn/2)·w², where here λn = 2.
#[test]
fn one_sweep_solves_orthogonal_rows() {
    let rows: [&[f64]; 4] =
        [&[1.0, 0.0, 0.0, 0.0], &[0.0, 2.0, 0.0, 0.0], &[0.0, 0.0, -4.0, 0.0], &[0.0, 0.0, 0.0, 0.5]];
    let (reals, classes) = ([3.0, -3.0, 9.0, 0.25], [1.0, 0.0, 1.0, 1.0]);
    for (loss, targets, expected) in [
        // a·y/(a² + 2)
        (Loss::Squared, reals, [1.0, -1.0, -2.0, 1.0 / 18.0]),
        // The same, but no larger than δ·|a|/2.
        (Loss::Huber(0.5), reals, [0.25, -0.5, -1.0, 1.0 / 18.0]),
        // a·y/(a² + 1)
        (Loss::SquaredHinge, classes, [0.5, -0.4, -4.0 / 17.0, 0.4]),
        // y/a, but no larger than |a|/2.
        (Loss::Hinge, classes, [0.5, -0.5, -0.25, 0.25]),
        // The nearest w whose margin is within 2.5 of y, but no larger than |a|/2.
        (Loss::EpsilonInsensitive(2.5), reals, [0.5, -0.25, -1.625, 0.0]),
    ] {
        let case = Case::given(&rows, &targets, loss).penalised(0.5, 0.0).variant(0);
        let mut settings = case.settings(Method::Sdca);
        (settings.max_epochs, settings.tol) = (Some(1), 1e-14);
        let solution = case.solve(&settings);
        let found = &solution.coefficients.weights[0];
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-15),
            "{loss}: {found:?}"
        );
        assert_eq!(solution.report.status, Status::Converged, "{loss}");
    }
}

fn solve_on_threads(trial: &mut Trial, known: &Known) {
    for threads in [1, 4] {
        let mut settings = known.case.settings(Method::Sdca);
        settings.threads = Some(threads);
        trial.solves(known, &settings);
    }
}

/// Steps that are taken together on copies of one row would overshoot by their number.
#[test]
fn long_rows_that_are_all_copies_of_a_few() {
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().enumerate() {
        let case = Case::random(6, 8, 1.0, loss, at as u64).penalised(2e-3, 0.0).variant(at % 2);
        solve_on_threads(&mut trial, &Known::new(case).tiled(1, 40).repeated(200));
    }
}

#[test]
fn rows_that_are_nearly_parallel() {
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().enumerate() {
        let mut case = Case::random(40, 10, 1.0, loss, at as u64).penalised(0.05, 0.0).variant(at + 1);
        case.rows.iter_mut().flatten().for_each(|(_, value)| *value += 3.0);
        solve_on_threads(&mut trial, &Known::new(case).tiled(1, 20).repeated(50));
    }
}

/// Most rows are orthogonal, so a sample suggests large batches, which the rest do not allow.
#[test]
fn a_few_copies_among_orthogonal_rows() {
    let mut trial = Trial::default();
    for loss in [Loss::Squared, Loss::SquaredHinge, Loss::Logistic] {
        let known = Known::new(Case::random(4, 6, 1.0, loss, 0).penalised(0.02, 0.0).variant(0)).tiled(300, 40);
        // Splitting a row's weight among its copies leaves the objective as it is.
        let mut case = known.case;
        case.rows.extend(vec![case.rows[0].clone(); 59]);
        case.targets.extend([case.targets[0]; 59]);
        case.weights = Some([vec![1.0 / 60.0], vec![1.0; 1199], vec![1.0 / 60.0; 59]].concat());
        solve_on_threads(&mut trial, &Known { case, ..known });
    }
}

/// Rows that outnumber the columns under a weak penalty. The least L1 penalty keeps the sweeps plain.
#[test]
fn slow_sweeps_get_momentum() {
    let mut trial = Trial::default();
    for (at, loss) in [Loss::Squared, Loss::Logistic, Loss::SquaredHinge, Loss::Multinomial].into_iter().enumerate() {
        for variant in 0..2 {
            let known = Known::new(Case::random(400, 30, 0.3, loss, at as u64).penalised(1e-4, 0.0).variant(variant));
            let mut settings = known.case.settings(Method::Sdca);
            settings.tol = 1e-8;
            let passes = trial.solves(&known, &settings).report.passes;
            settings.penalty = svrg::Penalty::Lambda { l2: 1e-4, l1: 1e-15 };
            let plain = known.case.solve(&settings).report.passes;
            assert!(2.0 * passes < plain, "{loss}, variant {variant}: {passes} passes, and {plain} without momentum");
        }
    }
}
