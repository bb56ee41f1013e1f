//! Faults that users of other solvers have met, against every one of the papers' methods.

use std::cell::Cell;

use super::{Case, assert_close, is_noisy, papers, point_of};
use crate::solvers::Knob;
use crate::solvers::papers::inner::{Layout, Split};
use crate::{Batch, Control, Error, LoopLength, Loss, Method, Sampling, Scaling, Settings, Solution, Status, Tuning};

fn column(values: &[f64]) -> Vec<Vec<f64>> {
    values.iter().map(|&value| vec![value]).collect()
}

fn exact_methods() -> impl Iterator<Item = Method> {
    papers().filter(|&method| !is_noisy(method))
}

fn solved(case: &Case, method: Method, tol: f64) -> Solution {
    let solution = case.solve(&Settings { tol, ..case.settings(method, Tuning::default()) });
    assert_eq!(solution.report.status, Status::Converged, "{method}: {:?}", solution.report.notes);
    solution
}

fn is_finite(solution: &Solution) -> bool {
    point_of(solution).iter().all(|value| value.is_finite())
}

/// No first-order method gets anywhere on these columns as they are. It must say so, and with
/// standardising it must succeed.
#[test]
fn unscaled_features_never_pass_for_converged() {
    let row = |at: usize| vec![1e5 + (at * 37 % 101) as f64 * 100.0, (at % 2) as f64];
    let label = |at: usize| f64::from((at % 2 == 1) != at.is_multiple_of(11));
    let case = Case::given((0..500).map(row).collect(), (0..500).map(label).collect(), Loss::Logistic);
    for (method, l2) in exact_methods().flat_map(|method| [(method, 0.002), (method, 0.0)]) {
        let case = case.clone().penalised(l2, 0.0);
        let settings = Settings { max_passes: 60.0, ..case.settings(method, Tuning::default()) };
        let report = case.solve(&settings).report;
        assert!(matches!(report.status, Status::Budget | Status::Stalled) && !report.notes.is_empty(), "{method}");
        let scaled =
            Case { is_dense: true, ..case }.solve(&Settings { standardize: true, max_passes: 1e4, ..settings });
        assert!(scaled.report.status == Status::Converged && scaled.report.objective < 0.35, "{method}");
    }
}

#[test]
fn extreme_values_give_a_finite_model_or_name_the_row() {
    for (values, intercept) in
        [[0.0, 1e100], [0.0, 1e-208], [1e20, -1e20]].into_iter().flat_map(|x| [(x, true), (x, false)])
    {
        for (loss, l2) in [(Loss::Logistic, 0.5), (Loss::Squared, 0.5), (Loss::Squared, 0.0)] {
            let case = Case { intercept, ..Case::given(column(&values), vec![0.0, 1.0], loss).penalised(l2, 0.0) };
            for method in papers() {
                let solution = case.solve(&Settings { max_passes: 100.0, ..case.settings(method, Tuning::default()) });
                assert!(
                    is_finite(&solution) && solution.report.status != Status::Diverged,
                    "{method}, {loss}, {values:?}"
                );
            }
        }
    }
    let case = Case::given(column(&[1.0, 1e200]), vec![0.0, 1.0], Loss::Logistic);
    assert!(matches!(case.try_solve(&case.settings(Method::Saga, Tuning::default())), Err(Error::Input(_))));
}

#[test]
fn no_seed_converges_falsely() {
    let case = Case::given(column(&[-1.0, 0.0, 1.0]), vec![-1.0, 0.0, 1.0], Loss::Squared).penalised(0.35, 0.15);
    for (method, seed) in exact_methods().flat_map(|method| (0..100).map(move |seed| (method, seed))) {
        let tuning = Tuning { batch: method.takes(Knob::Batch).then_some(Batch::Rows(1)), ..Tuning::default() };
        let solution = case.solve(&Settings { seed, ..case.settings(method, tuning) });
        assert!((point_of(&solution)[0] - 0.5082).abs() < 1e-3, "{method}, seed {seed}: {:?}", solution.report.status);
    }
}

#[test]
fn a_heavy_row_is_as_its_copies_and_one_of_weight_0_is_absent() {
    let base = Case::random(40, 4, 1.0, Loss::Logistic);
    let (mut copied, mut weighted) = (base.clone(), base);
    copied.rows.extend(vec![copied.rows[0].clone(); 999]);
    copied.targets.extend(vec![copied.targets[0]; 999]);
    weighted.rows.push(vec![1e9; 4]);
    weighted.targets.push(1.0);
    weighted.weights = Some([vec![1000.0], vec![1.0; 39], vec![0.0]].concat());
    for method in exact_methods() {
        let [copied, weighted] = [&copied, &weighted].map(|case| solved(case, method, 1e-9));
        assert_close(&point_of(&weighted), &point_of(&copied), 1e-3, &|| method.to_string());
        assert!(weighted.report.gradients <= 2 * copied.report.gradients, "{method}");
    }
}

#[test]
fn the_intercept_is_free_on_sparse_and_dense_rows() {
    for (method, is_dense) in exact_methods().flat_map(|method| [(method, false), (method, true)]) {
        let case =
            Case::given(column(&[1.0, 2.0, 3.0]), vec![11.0, 12.0, 13.0], Loss::Squared).penalised(1.0 / 3.0, 0.0);
        let solution = solved(&Case { is_dense, ..case }, method, 1e-9);
        assert_close(&point_of(&solution), &[2.0 / 3.0, 32.0 / 3.0], 1e-4, &|| method.to_string());
    }
}

#[test]
fn a_huge_penalty_leaves_the_intercept_its_optimum() {
    let targets = (0..10).map(|row| f64::from(row < 7)).collect();
    let case = Case { targets, ..Case::random(10, 3, 1.0, Loss::Logistic) }.penalised(1e6, 0.0);
    for method in exact_methods() {
        let intercept = solved(&case, method, 1e-6).coefficients.intercepts[0];
        assert!((intercept - (7.0f64 / 3.0).ln()).abs() < 1e-3, "{method}: {intercept}");
        // One far target with_dense with the force δ = 1, which four at 0 balance at 1/4.
        let robust = Case::given(column(&[1.0; 5]), vec![0.0, 0.0, 0.0, 0.0, 50.0], Loss::Huber(1.0));
        let intercept = solved(&robust.penalised(1e6, 0.0), method, 1e-8).coefficients.intercepts[0];
        assert!((intercept - 0.25).abs() < 1e-3, "{method}: {intercept}");
    }
}

#[test]
fn separable_data_without_a_penalty_ends_with_finite_weights() {
    let case = Case::given(column(&[1.0, -1.0]), vec![1.0, 0.0], Loss::Logistic).penalised(0.0, 0.0);
    for method in papers() {
        // The multistage method's loops double while its progress does not, and each stage falls back to its mean.
        let max_passes = if method == Method::AdaSvrgMultistage { 1e5 } else { 1e4 };
        let solution = case.solve(&Settings { max_passes, ..case.settings(method, Tuning::default()) });
        assert!(is_finite(&solution) && solution.report.status != Status::Converged, "{method}");
        let notes = solution.report.notes;
        assert!(notes[0].contains("separable"), "{method}: {notes:?}");
    }
}

#[test]
fn a_step_too_large_is_a_status_with_a_hint() {
    let lazy = Layout { workers: 2, split: Split::Columns, is_lazy: true };
    for (loss, l1, tol) in [(Loss::Squared, 0.0, 1e-6), (Loss::Logistic, 0.01, 1e-6), (Loss::Squared, 0.0, 0.0)] {
        let case = Case::random(50, 20, 0.5, loss).penalised(0.05, l1);
        // AdaGrad's steps are no longer than η, and Katyusha's prox holds a bounded gradient's too.
        let is_unbounded = |method: &Method| !method.takes(Knob::Scaling) && (*method != Method::Katyusha || l1 == 0.0);
        for (method, layout) in papers().filter(is_unbounded).flat_map(|method| [(method, None), (method, Some(lazy))])
        {
            let tuning = Tuning { step: Some(1e6), layout, ..Tuning::default() };
            let solution = case.solve(&Settings { tol, ..case.settings(method, tuning) });
            assert_eq!(solution.report.status, Status::Diverged, "{method}, {loss}");
            assert!(is_finite(&solution) && solution.report.notes[0].contains("smaller step"), "{method}");
        }
    }
}

#[test]
fn degenerate_data_gives_a_model() {
    let awkward = (0..6).map(|row| vec![0.0, 1.0, f64::from(row % 3), f64::from(row % 3)]).chain([vec![0.0; 4]]);
    let cases = [
        Case::given(vec![vec![2.0, 0.0]], vec![3.0], Loss::Squared),
        Case::given(awkward.collect(), vec![0.0, 1.0, 1.0, 1.0, 0.0, 1.0, 0.0], Loss::Logistic),
        Case::given(vec![vec![0.0; 2]; 3], vec![1.0, 2.0, 4.0], Loss::Squared),
        Case::given(vec![vec![]; 3], vec![1.0, 2.0, 4.0], Loss::Squared),
    ];
    for (case, intercept) in cases.iter().flat_map(|case| [(case, true), (case, false)]) {
        let case = Case { intercept, ..case.clone() };
        let f = case.naive();
        let best = f.objective(&if f.weights == 0 && !intercept { vec![0.0] } else { f.optimum() });
        for (method, &sampling) in exact_methods().zip(Sampling::ALL[..4].iter().cycle()) {
            let tuning = Tuning { sampling: method.takes(Knob::Sampling).then_some(sampling), ..Tuning::default() };
            let objective = case.solve(&case.settings(method, tuning)).report.objective;
            assert!(objective <= best * (1.0 + 1e-6) + 1e-20, "{method} on {:?}: {objective}, not {best}", case.rows);
        }
    }
}

#[test]
fn the_budget_and_an_interruption_end_an_endless_loop() {
    let case = Case::random(50, 20, 0.5, Loss::Logistic);
    for workers in [1, 2] {
        let layout = Some(Layout { workers, split: Split::Columns, is_lazy: true });
        let tuning = Tuning {
            batch: Some(Batch::Rows(5)),
            loop_length: Some(LoopLength::Steps(usize::MAX)),
            layout,
            ..Tuning::default()
        };
        let settings = Settings { tol: 0.0, max_passes: f64::INFINITY, ..case.settings(Method::FreeSvrg, tuning) };
        let cut = case.solve(&Settings { max_passes: 4.0, ..settings.clone() }).report;
        assert!(cut.status == Status::Budget && cut.passes <= 6.0 && cut.objective < cut.trace[0].objective.unwrap());
        assert_eq!(case.solve(&Settings { max_seconds: Some(0.02), ..settings.clone() }).report.status, Status::Budget);
        let asked = Cell::new(0);
        let interrupt = || asked.replace(asked.get() + 1) > 0;
        let control = Control { interrupt: Some(&interrupt), ..Control::default() };
        let solution = case.with_examples(|examples| crate::solve_with(examples, &settings, control)).unwrap();
        assert_eq!(solution.report.status, Status::Interrupted);
    }
}

#[test]
fn what_has_no_meaning_is_refused_with_a_way_out() {
    let refusal = |case: &Case, method, tuning| case.try_solve(&case.settings(method, tuning)).unwrap_err().to_string();
    let full = || Tuning { scaling: Some(Scaling::Full), ..Tuning::default() };
    let (hinge, wide) = (Case::random(10, 3, 1.0, Loss::Hinge), Case::random(10, 600, 0.1, Loss::Logistic));
    exact_methods().for_each(|method| assert!(refusal(&hinge, method, Tuning::default()).contains("sdca or sgd")));
    assert!(refusal(&wide, Method::AdaSvrg, full()).contains("not 600: use diagonal"));
    let lasso = Case::random(10, 3, 1.0, Loss::Logistic).penalised(0.0, 0.1);
    assert!(refusal(&lasso, Method::Adagrad, full()).contains("use diagonal"));
    let endless = Tuning { loop_length: Some(LoopLength::Optimal), ..Tuning::default() };
    assert!(refusal(&lasso, Method::FreeSvrg, endless).contains("add an L2 penalty"));
    let reshuffled = Tuning { sampling: Some(Sampling::Reshuffle), ..Tuning::default() };
    assert!(refusal(&lasso, Method::Sag, reshuffled).contains("use saga"));
    let growing = |radius| Tuning { loop_length: Some(LoopLength::Growing), radius, ..Tuning::default() };
    assert!(refusal(&wide, Method::AdaSvrg, growing(None)).contains("give a radius"));
    assert!(refusal(&wide, Method::Svrg, growing(None)).contains("use ada-svrg"));
    assert!(refusal(&lasso, Method::AdaSvrg, growing(Some(1.0))).contains("use an adaptive loop"));
}

#[test]
fn bad_probabilities_are_refused_with_their_row() {
    let case = Case { intercept: false, ..Case::given(column(&[1.0, 0.0, 2.0]), vec![1.0; 3], Loss::Squared) };
    let fit = |given: &[f64], sampling| {
        let tuning = Tuning { probabilities: Some(given.to_vec()), sampling, ..Tuning::default() };
        case.try_solve(&case.settings(Method::Auto, tuning)).map(|fit| fit.report.status).map_err(|it| it.to_string())
    };
    for (given, cause) in [
        (&[1.0, 1.0][..], "2 probabilities for 3 rows"),
        (&[1.0, -1.0, 1.0], "row 2 must be finite and 0 or more, not -1"),
        (&[f64::NAN, 1.0, 1.0], "row 1 must be finite"),
        (&[0.0; 3], "no row has a probability above 0"),
        (&[1.0, 1.0, 0.0], "row 3 has the probability 0"),
    ] {
        assert!(fit(given, None).unwrap_err().contains(cause), "{cause}");
    }
    assert!(fit(&[1.0; 3], Some(Sampling::Nice)).unwrap_err().contains("use importance"));
    // An empty row need never be drawn, and only the ratios matter.
    assert_eq!(fit(&[1e308, 0.0, 1e308], None), Ok(Status::Converged));
}

/// A narrow row's step is mostly its draw and its loss, which a second worker hardly shortens. A long row's is not.
#[test]
fn a_second_worker_is_taken_only_where_it_surely_pays() {
    for (cols, workers) in [(20, 1), (2000, 2)] {
        let case = Case { is_dense: true, ..Case::random(40, cols, 1.0, Loss::Logistic) };
        let settings = case.settings(Method::FreeSvrg, Tuning::default());
        let mut costs = case.with_context(&settings, crate::solvers::papers::inner::Costs::new);
        costs.threads = 2;
        assert_eq!(costs.best_layout(128).0.workers, workers);
    }
}
