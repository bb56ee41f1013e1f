//! Kinds of fault that users of other solvers have met.

use svrg::{ClassWeight, Folds, Loss, Method, Metric, Penalty, Solution, Status, stratified_folds};

use crate::case::{Case, Storage};
use crate::oracle::point_of;
use crate::trial::{Known, Trial};

fn is_finite(solution: &Solution) -> bool {
    solution.report.objective.is_finite() && point_of(&solution.coefficients).iter().all(|value| value.is_finite())
}

fn least_target(loss: Loss) -> f64 {
    if loss == Loss::Gamma { 0.5 } else { 0.0 }
}

#[track_caller]
fn assert_point(solution: &Solution, expected: &[f64], tolerance: f64) {
    let found = point_of(&solution.coefficients);
    let is_close = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(
        is_close && solution.report.status == Status::Converged,
        "{}: {found:?}, not {expected:?}",
        solution.report.status
    );
}

#[test]
fn a_huge_noise_column_does_not_hide_the_one_that_matters() {
    let rows: Vec<_> = (0..500).map(|row| [1e5 + f64::from(row * 7919 % 1009), f64::from(row % 2)]).collect();
    let (rows, targets): (Vec<_>, Vec<_>) = rows.iter().map(|row| (row.as_slice(), row[1])).unzip();
    let mut trial = Trial::default();
    for (loss, variant) in
        [Loss::Logistic, Loss::Hinge, Loss::Squared].into_iter().flat_map(|loss| [(loss, 0), (loss, 1)])
    {
        let known = Known::new(Case::given(&rows, &targets, loss).penalised(1.0 / 500.0, 0.0).variant(variant));
        assert!(trial.solves(&known, &known.case.settings(Method::Auto)).coefficients.weights[0][1] > 0.9);
    }
}

#[test]
fn extreme_values_give_a_finite_model() {
    for &loss in Loss::ALL {
        for (values, storage) in [
            ([0.0, 1e100, 0.0], Storage::Dense),
            ([0.0, 1e-208, 0.0], Storage::Sparse),
            ([-1e20, 1e20, -1e20], Storage::Foreign),
        ] {
            for (l2, l1) in [(0.5, 0.0), (0.0, 0.1), (0.0, 0.0)] {
                let targets =
                    [0.0, 1.0, if loss == Loss::Multinomial { 2.0 } else { 0.0 }].map(|y| y + least_target(loss));
                let case = Case::column(&values, &targets, loss).stored(storage).penalised(l2, l1);
                let solution = case.auto();
                assert!(is_finite(&solution) && solution.report.status != Status::Diverged, "{case}, {values:?}");
                let (status, passes) = (solution.report.status, solution.report.passes);
                assert!(
                    passes < 1000.0,
                    "{case}, {values:?}: what cannot be proven ends early, not after {passes} passes"
                );
                // Under these losses the optimum of 1e100 is neither vanishingly small nor lost to cancellation.
                let is_vanishing = matches!(loss, Loss::Logistic | Loss::Multinomial) || loss.has_log_link();
                if l1 + l2 > 0.0 && values[0] == 0.0 && !is_vanishing {
                    assert_eq!(status, Status::Converged, "{case}, {values:?}");
                }
            }
        }
    }
}

/// w = (2/3 − λ₁)/(2/3 + λ₂) = 0.5082.
#[test]
fn no_seed_converges_falsely() {
    let case = Case::column(&[-1.0, 0.0, 1.0], &[-1.0, 0.0, 1.0], Loss::Squared).penalised(0.35, 0.15);
    for (method, seed) in case.methods().into_iter().flat_map(|method| (0..100).map(move |seed| (method, seed))) {
        let mut settings = case.settings(method);
        settings.seed = seed;
        assert_point(&case.solve(&settings), &[31.0 / 61.0, 0.0], if method == Method::Auto { 1e-9 } else { 1e-3 });
    }
}

#[test]
fn a_heavy_row_is_as_its_copies_and_one_of_weight_0_is_absent() {
    for (loss, class_weight) in [(Loss::Logistic, ClassWeight::Balanced), (Loss::Huber(1.0), ClassWeight::Equal)] {
        let base = Case::random(40, 4, 1.0, loss, 0);
        let (mut copied, mut weighted) = (base.clone(), base);
        copied.rows.extend(vec![copied.rows[0].clone(); 999]);
        copied.targets.extend([copied.targets[0]; 999]);
        weighted.rows.push(vec![(0, 1e9), (3, -1e9)]);
        weighted.targets.push(1.0);
        weighted.weights = Some([vec![1000.0], vec![1.0; 39], vec![0.0]].concat());
        let mut settings = copied.settings(Method::Auto);
        (settings.penalty, settings.tol) = (Penalty::C { c: 0.1, l1_ratio: 0.0 }, 1e-13);
        settings.class_weight = class_weight;
        let (copied, weighted) = (copied.solve(&settings), weighted.solve(&settings));
        assert_point(&weighted, &point_of(&copied.coefficients), 1e-5);
        assert!(weighted.report.gradients <= copied.report.gradients);
    }
}

#[test]
fn class_weights_are_factors_on_the_row_weights() {
    let case = Case::random(50, 4, 1.0, Loss::Multinomial, 0).variant(3);
    let factors = [0.5, 1.0, 7.0];
    let mut settings = case.settings(Method::Auto);
    settings.class_weight = ClassWeight::Given(factors.to_vec());
    let weights = case.shares().iter().zip(&case.targets).map(|(share, &y)| share * factors[y as usize]).collect();
    let known = Known::new(Case { weights: Some(weights), ..case.clone() });
    Trial::default().optimal(&known, &settings, &case.solve(&settings));
}

#[test]
fn the_intercept_is_free_on_sparse_and_dense_rows() {
    for storage in [Storage::Sparse, Storage::Dense] {
        let case = Case::column(&[1.0, 2.0, 3.0], &[11.0, 12.0, 13.0], Loss::Squared).stored(storage);
        let mut settings = case.settings(Method::Auto);
        settings.penalty = Penalty::Summed { l2: 1.0, l1: 0.0 };
        assert_point(&case.solve(&settings), &[2.0 / 3.0, 32.0 / 3.0], 1e-10);
    }
}

#[test]
fn a_huge_penalty_leaves_the_intercept_its_optimum() {
    let case =
        Case::random(10, 3, 1.0, Loss::Logistic, 0).with_targets((0..10).map(|row| f64::from(row < 7)).collect());
    for method in case.methods() {
        let mut settings = case.settings(method);
        settings.penalty = Penalty::C { c: 1e-7, l1_ratio: 0.0 };
        assert_point(&case.solve(&settings), &[0.0, 0.0, 0.0, (7.0f64 / 3.0).ln()], 2e-3);
    }
}

/// The engines take no lazy steps, so the optimum stands in for the iterates of a dense loop.
#[test]
fn a_feature_of_one_row_in_a_hundred_is_not_neglected() {
    let mut trial = Trial::default();
    for (l2, l1) in [0.01, 10.0, 1e6].into_iter().flat_map(|l| [(l, 0.0), (0.0, l), (l, l)]) {
        let mut case = Case { cols: 4, ..Case::random(100, 3, 1.0, Loss::Squared, 0) }.penalised(l2, l1);
        case.rows[17].push((3, 5.0));
        trial.all_solve(&Known::new(case));
    }
}

#[test]
fn separable_data_without_a_penalty_ends_with_finite_weights() {
    let wide = Case::random(10, 24, 1.0, Loss::Multinomial, 0);
    for case in [Case::column(&[1.0, -1.0], &[1.0, 0.0], Loss::Logistic), wide.tiled(400, 1), wide] {
        let solution = case.clone().penalised(0.0, 0.0).auto();
        assert!(
            is_finite(&solution) && solution.report.status == Status::Stalled,
            "{case}: {}",
            solution.report.status
        );
        assert!(solution.report.notes[0].contains("separable") && solution.report.epochs < 100, "{case}");
    }
}

#[test]
fn probabilities_of_very_low_scores_are_never_nan() {
    let mut found = [f64::NAN; 3];
    svrg::internal::probabilities(Loss::Multinomial, &[-800.0, -900.0, -1000.0], &mut found);
    assert!(found[0] == 1.0 && found[1] < 1e-40 && found[2] < 1e-80, "{found:?}");
}

#[test]
fn a_step_too_large_is_a_status_with_a_hint() {
    let case = Case::random(50, 20, 0.5, Loss::Squared, 0);
    let mut settings = case.settings(Method::Auto);
    settings.tuning.step = Some(1e6);
    let solution = case.solve(&settings);
    assert_eq!(solution.report.status, Status::Diverged);
    assert!(is_finite(&solution) && solution.report.notes[0].contains("smaller step"));
}

/// An empty, a constant and a repeated column with an empty row; only empty rows; no columns.
#[test]
fn degenerate_data_gives_the_optimum() {
    let mut awkward: Vec<_> = (0..12).map(|row| [0.0, 1.0, f64::from(row % 3), f64::from(row % 3)]).collect();
    awkward.push([0.0; 4]);
    let awkward: Vec<_> = awkward.iter().map(|row| row.as_slice()).collect();
    let mut trial = Trial::default();
    for (at, &loss) in Loss::ALL.iter().enumerate() {
        let classes = if loss == Loss::Multinomial { 3 } else { 2 };
        let targets: Vec<_> = (0..13).map(|row| f64::from(row * row / 3 % 7 % classes) + least_target(loss)).collect();
        for rows in [&awkward, &vec![[0.0; 20].as_slice(); 13], &vec![[].as_slice(); 13]] {
            for (variant, (l2, l1)) in (at..).zip([(0.02, 0.0), (0.0, 0.02), (0.02, 0.02), (0.02, 0.0), (0.0, 0.0)]) {
                let case = Case::given(rows, &targets, loss).penalised(l2, l1).variant(variant % 2);
                let known = Known::new(case.stored([Storage::Sparse, Storage::Dense][variant / 2 % 2]));
                if !(loss == Loss::Multinomial && l1 + l2 == 0.0 && rows == &awkward && known.case.intercept) {
                    trial.all_solve(&known);
                    continue;
                }
                // The intercept less the second column sets the last row apart, and so there is no optimum.
                let (settings, solution) = (known.case.settings(Method::Auto), known.case.auto());
                trial.honest(&known, &settings, &solution);
                assert!(solution.report.gap <= Some(1e-6) && solution.report.notes[0].contains("no optimum"));
            }
        }
    }
}

#[test]
fn one_row_gives_a_model() {
    let case = Case::given(&[&[2.0, 0.0]], &[3.0], Loss::Squared).penalised(2.0, 0.0);
    assert_point(&case.auto(), &[0.0, 0.0, 3.0], 1e-12);
    assert_point(&case.variant(0).auto(), &[1.0, 0.0, 0.0], 1e-12);
}

#[test]
fn a_rare_class_keeps_its_column_in_every_fold() {
    let mut case = Case { loss: Loss::Multinomial, classes: 3, ..Case::random(101, 4, 1.0, Loss::Logistic, 0) };
    case.targets.iter_mut().for_each(|class| *class *= 2.0);
    case.targets[50] = 1.0;
    let settings = case.settings(Method::Auto);
    case.with_examples(|examples| {
        let splits = stratified_folds(examples, 5, 0).unwrap();
        let found = Folds::new(examples, &settings, &splits).validate(&[settings.penalty], Metric::Accuracy);
        let found = found.unwrap().unwrap();
        assert!(found.means[0] > 0.55 && found.unconverged == [0], "{:?}", found.means);
    });
    case.weights = Some((0..101).map(|row| f64::from(row != 50)).collect());
    let Solution { coefficients, report, .. } = case.auto();
    assert!(report.status == Status::Converged && coefficients.intercepts[1] < -700.0);
    assert!(
        coefficients.weights[0][0] < 0.0 && coefficients.weights[1] == [0.0; 4] && coefficients.weights[2][0] > 0.0
    );
}
