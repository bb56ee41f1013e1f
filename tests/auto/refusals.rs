//! Bad requests and bad data get an error that names the cause.

use svrg::{ClassWeight, Coefficients, Control, Error, Loss, Method, Penalty, Settings};

use crate::case::{Case, Storage};

#[track_caller]
fn assert_refused(case: &Case, settings: &Settings, cause: &str) {
    match case.try_solve(settings) {
        Ok(solution) => panic!("{case}: {} in place of '{cause}'", solution.report.status),
        Err(error) => assert!(error.to_string().contains(cause), "{case}: '{error}' in place of '{cause}'"),
    }
}

/// On large data `auto` looks for such a value only once it has gone wrong.
#[test]
fn a_value_that_is_not_finite_is_named_wherever_it_lies() {
    let values = [(f64::NAN, "NaN"), (f64::INFINITY, "infinity"), (f64::NEG_INFINITY, "infinity")];
    let mut count = 0;
    for (&loss, (l2, l1)) in Loss::ALL.iter().flat_map(|loss| [(0.02, 0.0), (0.0, 0.02), (0.0, 0.0)].map(|l| (loss, l)))
    {
        let small = Case::random(20, 24, 0.9, loss, 0).penalised(l2, l1);
        let dense = small.clone().stored(Storage::Dense);
        for case in [small.repeated(100), small.tiled(180, 2), dense.tiled(1, 50), dense.repeated(100)] {
            count += 1;
            // Row 6 has the weight 0 where there are weights.
            let (mut case, (value, name)) = (case.variant(count / 4), values[count % 3]);
            let row = [0, 6, 13, case.rows.len() / 2, case.rows.len() - 1][count % 5];
            let entry = count % case.rows[row].len();
            case.rows[row][entry].1 = value;
            let cause = format!("row {row}, column {} (counting from 0) is {name}", case.rows[row][entry].0);
            for (tol, max_epochs) in [(1e-6, None), (0.0, Some(2)), (0.0, None)] {
                let mut settings = case.settings(Method::Auto);
                (settings.tol, settings.max_epochs) = (tol, max_epochs);
                assert_refused(&case, &settings, &cause);
            }
        }
    }
}

#[test]
fn bad_rows_are_refused() {
    let spoiled = |loss: Loss, spoil: fn(&mut Case), cause: &str| {
        let mut case = Case::random(10, 3, 1.0, loss, 0);
        spoil(&mut case);
        assert_refused(&case, &case.settings(Method::Auto), cause);
    };
    spoiled(Loss::Squared, |case| case.targets[4] = f64::NAN, "the target of row 4 (counting from 0) is NaN");
    spoiled(Loss::Squared, |case| case.targets.push(1.0), "10 rows but 11 targets");
    spoiled(Loss::Squared, |case| case.rows[2][1].1 = 1e200, "row 2, column 1 (counting from 0) is 1e200");
    spoiled(Loss::Squared, |case| (case.rows, case.targets) = (Vec::new(), Vec::new()), "no rows");
    spoiled(Loss::Squared, |case| case.weights = Some(vec![1.0; 9]), "10 rows but 9 weights");
    spoiled(Loss::Squared, |case| case.weights = Some(vec![-1.0; 10]), "row 0 (counting from 0) is negative");
    spoiled(Loss::Squared, |case| case.weights = Some(vec![f64::INFINITY; 10]), "row 0 (counting from 0) is infinity");
    spoiled(Loss::Squared, |case| case.weights = Some(vec![0.0; 10]), "weights of all rows are zero");
    spoiled(Loss::Logistic, |case| case.targets[3] = 2.0, "row 3 has class 2, but there are 2 classes");
    spoiled(Loss::Logistic, |case| case.targets.fill(1.0), "only one class");
    spoiled(Loss::Logistic, |case| case.weights = Some(case.targets.clone()), "only one class");
}

#[cfg(target_os = "linux")]
#[test]
fn a_fit_too_large_for_memory_is_refused_before_it_allocates() {
    let case = Case::random(10, 3, 1.0, Loss::Multinomial, 0);
    let many_classes = Case { classes: u32::MAX as usize, cols: 1 << 20, ..case.clone() };
    for case in [Case { cols: 1 << 45, ..case.clone() }, Case { cols: usize::MAX, ..case }, many_classes] {
        let error = case.try_solve(&case.settings(Method::Auto)).unwrap_err();
        assert!(matches!(&error, Error::Limit(message) if message.contains("of memory")), "{error}");
    }
}

#[test]
fn settings_without_a_meaning_are_refused() {
    let spoiled = |loss: Loss, spoil: fn(&mut Settings), cause: &str| {
        let case = Case { weights: Some(vec![1e-20; 10]), ..Case::random(10, 3, 1.0, loss, 0) };
        let mut settings = case.settings(Method::Auto);
        spoil(&mut settings);
        assert_refused(&case, &settings, cause);
    };
    const NONE: Penalty = Penalty::Lambda { l2: 0.0, l1: 0.0 };
    spoiled(Loss::Squared, |s| (s.method, s.penalty) = (Method::Sdca, NONE), "sdca needs a penalty");
    spoiled(Loss::Squared, |s| s.method = Method::WorkingSet, "working-set needs an L1 penalty");
    spoiled(Loss::Squared, |s| (s.method, s.tuning.step) = (Method::Sdca, Some(0.1)), "step");
    spoiled(Loss::Squared, |s| s.loss = Some(Loss::Hinge), "the hinge loss needs classes");
    spoiled(Loss::Hinge, |s| s.loss = Some(Loss::Squared), "the squared loss needs real targets");
    spoiled(Loss::Squared, |s| s.loss = Some(Loss::Huber(0.0)), "delta above 0, not 0");
    spoiled(Loss::Squared, |s| s.class_weight = ClassWeight::Balanced, "class weights have no meaning");
    spoiled(Loss::Hinge, |s| s.class_weight = ClassWeight::Given(vec![1.0]), "1 class weights for 2 classes");
    spoiled(Loss::Hinge, |s| s.class_weight = ClassWeight::Given(vec![1e300; 2]), "weights of the rows sum to");
    spoiled(Loss::Hinge, |s| s.penalty = Penalty::Lambda { l2: -1.0, l1: 0.0 }, "the L2 penalty must be");
    spoiled(Loss::Hinge, |s| s.penalty = Penalty::C { c: 0.0, l1_ratio: 0.0 }, "C must be above 0");
    spoiled(Loss::Hinge, |s| s.penalty = Penalty::C { c: 1e-300, l1_ratio: 0.5 }, "the penalty overflows");
    spoiled(Loss::Hinge, |s| s.tol = f64::NAN, "tol must be");
    spoiled(Loss::Hinge, |s| s.threads = Some(0), "threads must be");
}

#[test]
fn a_warm_start_that_does_not_fit_is_refused() {
    let case = Case::random(10, 3, 1.0, Loss::Squared, 0);
    for (weights, cause) in [
        (vec![0.0; 4], "1 outputs of 4 weights, but the fit has 1 of 3"),
        (vec![f64::NAN; 3], "NaN"),
        (vec![1e200; 3], "overflows at the starting point"),
    ] {
        let (start, mut control) = (Coefficients { weights: vec![weights], intercepts: vec![0.0] }, Control::default());
        control.warm_start = Some(&start);
        let error = case.with_examples(|examples| svrg::solve_with(examples, &case.settings(Method::Auto), control));
        assert!(error.is_err_and(|error| error.to_string().contains(cause)), "{cause}");
    }
}
