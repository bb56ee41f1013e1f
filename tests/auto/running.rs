//! Changes of course, warm starts, repeats and interruptions.

use std::cell::Cell;

use svrg::{Coefficients, Control, Loss, Method, Progress, Settings, Solution, Status};

use crate::case::{Case, Storage};
use crate::trial::{Known, Trial};

/// One problem for each engine, all too large to be polished past the tolerance.
fn problems() -> Vec<Known> {
    let wide = |loss, l2, l1| Known::new(Case::random(20, 24, 0.3, loss, 1).penalised(l2, l1));
    vec![
        Known::new(Case::random(100, 18, 0.5, Loss::Logistic, 1).penalised(1e-3, 0.0)).repeated(300),
        Known::new(Case::random(60, 8, 1.0, Loss::Multinomial, 1).stored(Storage::Dense)).repeated(200),
        Known::new(Case::random(18, 24, 1.0, Loss::Huber(1.0), 1).stored(Storage::Dense)).tiled(1, 60),
        wide(Loss::Logistic, 0.02, 0.0).tiled(100, 25),
        wide(Loss::Hinge, 0.05, 0.0).tiled(200, 2),
        wide(Loss::Squared, 0.01, 0.05).tiled(200, 2),
    ]
}

fn solve_with(case: &Case, settings: &Settings, control: Control) -> Solution {
    case.with_examples(|examples| svrg::solve_with(examples, settings, control)).unwrap()
}

fn solve_from(case: &Case, settings: &Settings, start: &Coefficients) -> Solution {
    let mut control = Control::default();
    control.warm_start = Some(start);
    solve_with(case, settings, control)
}

/// More columns than rows promise a quick dual ascent, but each block's 30 rows have the rank 4.
#[test]
fn a_slow_first_choice_is_given_up() {
    let case = Case::random(30, 4, 1.0, Loss::Hinge, 0).scaled(|col| [30.0, 1.0, 1.0, 0.1][col]);
    let known = Known::new(case.penalised(1e-4, 0.0).variant(0)).tiled(30, 10);
    let mut settings = known.case.settings(Method::Auto);
    let last = Trial::default().solves(&known, &settings).report;
    settings.max_epochs = Some(1);
    assert_eq!((known.case.solve(&settings).report.method, last.method), ("sdca", "interior-point"));
    let mut settings = known.case.settings(Method::Sdca);
    settings.max_passes = last.passes;
    assert_eq!(known.case.solve(&settings).report.status, Status::Budget);
}

#[test]
fn a_warm_start_is_never_lost_and_a_bad_one_does_no_harm() {
    let mut trial = Trial::default();
    for known @ Known { case, .. } in &problems() {
        for method in case.methods() {
            let mut settings = case.settings(method);
            let cold = trial.solves(known, &settings);
            let warm = solve_from(case, &settings, &cold.coefficients);
            trial.optimal(known, &settings, &warm);
            assert!(warm.report.objective <= cold.report.objective * (1.0 + 1e-11), "{method}, {case}");
            assert!(case.loss == Loss::Hinge || warm.report.passes < cold.report.passes, "{method}, {case}");

            let mut far = cold.coefficients.clone();
            far.weights.iter_mut().flatten().chain(&mut far.intercepts).for_each(|w| *w = 3.0 - 20.0 * *w);
            trial.optimal(known, &settings, &solve_from(case, &settings, &far));

            settings.max_epochs = Some(0);
            assert_eq!(solve_from(case, &settings, &far).coefficients.weights, far.weights, "{method}, {case}");
        }
    }
}

#[test]
fn a_repeat_gives_the_same_bits() {
    for Known { case, .. } in &problems() {
        for method in case.methods() {
            let mut settings = case.settings(method);
            (settings.threads, settings.seed, settings.max_epochs) = (Some(3), 7, Some(4));
            let outcome = || {
                let Solution { coefficients, report, .. } = case.solve(&settings);
                (coefficients, report.objective, report.gap, report.gradients)
            };
            assert!(outcome() == outcome(), "{method}, {case}");
        }
    }
}

#[test]
fn an_interrupted_fit_returns_its_best_point_and_a_true_gap() {
    let mut trial = Trial::default();
    for known @ Known { case, .. } in &problems() {
        let mut settings = case.settings(Method::Auto);
        settings.tol = 0.0;
        let epochs = Cell::new(0);
        // The interrupt is asked only so often, which the pause outlasts.
        let mut observer = |progress: &Progress| {
            epochs.set(progress.epoch.epoch);
            std::thread::sleep(std::time::Duration::from_millis(if epochs.get() == 1 { 60 } else { 0 }));
        };
        let (interrupt, mut control) = (|| epochs.get() >= 1, Control::default());
        control.observer = Some(&mut observer);
        control.interrupt = Some(&interrupt);
        let solution = solve_with(case, &settings, control);
        trial.honest(known, &settings, &solution);
        assert_eq!((solution.report.status, solution.report.epochs), (Status::Interrupted, 2), "{case}");
        let mut seen = solution.report.trace.iter().filter_map(|epoch| epoch.objective);
        assert!(seen.all(|seen| solution.report.objective <= seen * (1.0 + 1e-11)), "{case}");

        settings.max_seconds = Some(0.0);
        let solution = case.solve(&settings);
        trial.honest(known, &settings, &solution);
        assert_eq!((solution.report.status, solution.report.epochs), (Status::Budget, 0), "{case}");
    }
}

#[test]
fn counting_the_longest_chain_changes_no_bit() {
    for (loss, method, l1) in [
        (Loss::Logistic, Method::Auto, 0.0),
        (Loss::Logistic, Method::WorkingSet, 1e-3),
        (Loss::Hinge, Method::Auto, 0.0),
    ] {
        let case =
            Case::with_classes(9000, 12, 0.7, loss, if loss == Loss::Hinge { 3 } else { 2 }, 0).penalised(1e-3, l1);
        let mut settings = case.settings(method);
        settings.threads = Some(8);
        let (counted, work, chain) = svrg::internal::longest_chain(|| case.solve(&settings));
        assert_eq!(counted.coefficients, case.solve(&settings).coefficients, "{case}");
        assert!(chain < work, "{case} has no fork");
    }
}
