//! The Rust interface, as an outside crate sees it.

use ndarray::{Array2, ShapeBuilder, array, s};
use svrg::theory::{Constants, Expected, free_svrg};
use svrg::{
    Batch, Bound, Examples, Folds, Grid, Loss, Matrix, Method, Metric, Penalty, Settings, Split, Status, Targets,
};
use svrg::{SettingsBuilder, Values, as_sprs, from_ndarray, from_sprs, to_sprs};

/// Whole numbers, a third of them 0, and targets that follow the first two columns.
fn table() -> (Array2<f64>, Vec<f64>) {
    let x = Array2::from_shape_fn((60, 5), |(row, col)| ((row * row * (col + 2) + 7 * row + col) % 13 % 3) as f64);
    let y = (0..60).map(|row| 2.0 * x[[row, 0]] - x[[row, 1]] + (row % 5) as f64 / 10.0).collect();
    (x, y)
}

fn real<'a>(x: &'a Array2<f64>, y: &'a [f64]) -> Examples<'a> {
    Examples::new(from_ndarray(x.view()).unwrap(), Targets::Real(y))
}

fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64) {
    let is_near = found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near, "{found:?}, not {wanted:?}");
}

fn refusal<T: std::fmt::Debug>(result: svrg::Result<T>) -> String {
    result.unwrap_err().to_string()
}

#[test]
fn the_builder_sets_what_the_fields_do_and_checks_it() {
    let mut wanted = Settings::default();
    assert_eq!(Settings::builder().build().unwrap(), wanted);
    (wanted.loss, wanted.lower, wanted.max_epochs) = (Some(Loss::Poisson), Some(Bound::All(0.0)), Some(9));
    (wanted.penalty, wanted.tuning.batch) = (Penalty::Lambda { l2: 0.0, l1: 0.5 }, Some(Batch::Shared));
    let builder = Settings::builder().loss(Loss::Poisson).lower(Bound::All(0.0)).max_epochs(9).batch(Batch::Shared);
    assert_eq!(builder.c(3.0).l1(0.5).build().unwrap(), wanted);
    assert_eq!(wanted.to_builder().l2(2.0).build().unwrap().penalty, Penalty::Lambda { l2: 2.0, l1: 0.5 });
    assert!(refusal(Settings::builder().c(-1.0).build()).contains("C must be above 0, not -1"));
    assert!(refusal(Settings::builder().method(Method::Gd).batch(Batch::Rows(2)).build()).contains("no option"));
}

#[test]
fn every_layout_is_borrowed_and_gives_the_same_fit_and_scores() {
    let (by_rows, y) = table();
    let by_columns = Array2::from_shape_fn(by_rows.dim().f(), |at| by_rows[at]);
    let (single, csr) = (by_columns.mapv(|value| value as f32), sprs::CsMat::csr_from_dense(by_rows.view(), 0.0));
    let csc = csr.to_csc();
    let start =
        |x: Matrix| if let Values::F64(values) = x.entries(0..0).1 { values.as_ptr() } else { std::ptr::null() };
    let views = [
        (from_ndarray(by_rows.view()), by_rows.as_ptr()),
        (from_ndarray(by_columns.view()), by_columns.as_ptr()),
        (from_ndarray(single.view()), std::ptr::null()),
        (from_sprs(csr.view()), csr.data().as_ptr()),
        (from_sprs(csc.view()), csc.data().as_ptr()),
    ];
    let settings = Settings::builder().l2(0.1).tol(1e-12).build().unwrap();
    let wanted = svrg::solve(&real(&by_rows, &y), &settings).unwrap().coefficients;
    let scores = by_rows.dot(&ndarray::aview1(&wanted.weights[0])) + wanted.intercepts[0];
    for (x, address) in views.map(|(x, address)| (x.unwrap(), address)) {
        assert_eq!((start(x), to_sprs(x)), (address, csr.clone()));
        let found = svrg::solve(&Examples::new(x, Targets::Real(&y)), &settings).unwrap().coefficients;
        assert_near(&found.weights[0], &wanted.weights[0], 1e-5);
        assert_near(&wanted.scores(&x).unwrap(), &scores.to_vec(), 1e-12);
    }
    assert_eq!(as_sprs(from_sprs(csc.view()).unwrap()), Some(csc.view()));
}

#[test]
fn a_view_that_would_need_a_copy_is_refused() {
    let (x, _) = table();
    assert_eq!(from_ndarray(x.slice(s![10..20, ..])).unwrap().rows(), 10);
    for view in [x.slice(s![.., ..3]), x.slice(s![..;2, ..]), x.slice(s![..;-1, ..])] {
        assert!(refusal(from_ndarray(view)).contains("as_standard_layout"));
    }
    assert!(refusal(from_ndarray(array![[1i64]].view())).contains("f64 or f32"));
}

#[test]
fn each_step_of_a_path_is_the_fit_at_its_penalty() {
    let ((x, y), settings) = (table(), Settings::default());
    let steps = svrg::path(&real(&x, &y), &settings, &Grid::elastic_net(4, 0.75).between(1.0, 1e-3)).unwrap();
    assert_near(&Vec::from_iter(steps.iter().map(|step| step.report.l1)), &[0.75, 0.075, 0.0075, 0.00075], 1e-12);
    for svrg::Report { l1, l2, objective, status, .. } in steps.into_iter().map(|step| step.report) {
        let alone = svrg::solve(&real(&x, &y), &Settings::builder().l1(l1).l2(l2).build().unwrap()).unwrap();
        assert_eq!(status, Status::Converged);
        assert_near(&[objective], &[alone.report.objective], 2e-6 * objective);
    }
    assert!(refusal(svrg::path(&real(&x, &y), &settings, &Grid::lasso(0))).contains("number of penalties"));
}

#[test]
fn a_fold_scores_as_a_fit_to_its_own_rows_does() {
    let ((x, y), settings) = (table(), Settings::builder().l2(0.3).tol(1e-12).build().unwrap());
    let (examples, splits) = (real(&x, &y), [Split { train: None, test: (40..60).collect() }]);
    let folds = Folds::new(&examples, &settings, &splits);
    let found = folds.validate(&[settings.penalty], Metric::SquaredError).unwrap().unwrap();
    let (train, test) = (x.slice(s![..40, ..]).to_owned(), x.slice(s![40.., ..]).to_owned());
    let fit = svrg::solve(&real(&train, &y[..40]), &settings).unwrap();
    assert_near(&found.means, &[fit.evaluate(&real(&test, &y[40..]), Metric::SquaredError).unwrap()], 1e-5);
}

#[test]
fn cross_validation_refits_at_its_best_penalty() {
    let ((x, y), settings) = (table(), Settings::default());
    let search = |metric| svrg::cross_validate(&real(&x, &y), &settings, &Grid::lasso(12), 4, metric);
    let svrg::CrossValidated { penalties, validation, solution, .. } = search(Metric::R2).unwrap();
    assert_eq!((validation.scores.len(), validation.means.len()), (4, 12));
    assert!(validation.means[0] < 0.2 && validation.means[validation.best] > 0.95);
    assert_eq!(penalties[validation.best], Penalty::Lambda { l2: 0.0, l1: solution.report.l1 });
    assert!(solution.report.gap.is_some_and(|gap| gap <= 1e-6));
    assert!(refusal(search(Metric::Auc)).contains("no metric auc"));
}

#[test]
fn a_metric_counts_weights_and_offsets_and_refuses_other_targets() {
    let x = array![[1.0], [2.0]];
    let mut fit = svrg::solve(&real(&x, &[0.0, 1.0]), &Settings::default()).unwrap();
    fit.coefficients = svrg::Coefficients { weights: vec![vec![2.0]], intercepts: vec![1.0] };
    // The scores are 3 + 1 and 5 − 2, so the residuals are 4 and 1.
    let examples = real(&x, &[0.0, 2.0]).with_offsets(&[1.0, -2.0]).with_weights(&[1.0, 2.0]);
    assert_eq!(fit.evaluate(&examples, Metric::AbsoluteError).unwrap(), 2.0);
    let against = |targets| refusal(fit.evaluate(&Examples::new(examples.x, targets), Metric::R2));
    assert!(against(Targets::Real(&[1.0])).contains("2 rows but 1 targets"));
    assert!(against(Targets::Classes { ids: &[0, 1], count: 2 }).contains("targets are classes"));
    assert!(against(Targets::Several { values: &[0.0; 4], count: 2 }).contains("call for 2"));
    assert!(refusal(fit.evaluate(&examples, Metric::Accuracy)).contains("no metric accuracy"));
}

#[test]
fn a_model_measures_a_file_as_its_solution_does() {
    let (data, settings) = (svrg::Dataset::open("datasets/breast-cancer.svm").unwrap(), Settings::default());
    let (model, examples) = (svrg::train(&data, &settings).unwrap().model, data.classification().unwrap());
    let solution = svrg::solve(&examples, &settings).unwrap();
    for metric in [Metric::LogLoss, Metric::Auc, Metric::MacroF1] {
        assert_near(&[model.evaluate(&data, metric).unwrap()], &[solution.evaluate(&examples, metric).unwrap()], 1e-9);
    }
    assert!(refusal(model.evaluate(&data, Metric::R2)).contains("no metric r2"));
}

#[test]
fn the_constants_are_as_worked_by_hand_and_give_the_step_of_a_fit() {
    // XᵀX/n has the eigenvalues 1/2 and 2, and the rows the squared norms 1 and 4.
    let x = array![[1.0, 0.0], [0.0, 2.0]];
    let (examples, plain) = (real(&x, &[1.0, 2.0]), Settings::builder().l2(0.25).intercept(false));
    let of = |builder: SettingsBuilder| Constants::of(&examples, &builder.build().unwrap());
    let found = of(plain.clone()).unwrap();
    assert_near(&[found.l, found.l_max, found.l_mean, found.mu], &[2.25, 4.25, 2.75, 0.75], 1e-9);
    let report = svrg::solve(&examples, &plain.clone().batch(Batch::Rows(1)).build().unwrap()).unwrap().report;
    assert_near(&[report.step.unwrap(), free_svrg::step(Expected::nice(&found, 1))], &[1.0 / 25.5; 2], 1e-12);
    assert!(refusal(of(plain.clone().loss(Loss::Poisson))).contains("the poisson loss"));
    assert!(refusal(of(plain.penalty_factors(vec![0.0, 1.0]))).contains("penalty factors"));
    for (rows, l, l_max, mu) in [(0, 1.0, 1.0, 1.0), (5, 2.0, 1.0, 1.0), (5, 1.0, 1.0, 2.0), (5, f64::NAN, 1.0, 0.0)] {
        assert!(refusal(Constants::new(rows, l, l_max, mu)).contains("μ ≤ L ≤ Lmax"));
    }
}

#[test]
fn a_data_set_is_scored_by_its_decimals_and_not_their_single_precision() {
    let folder = tempfile::tempdir().unwrap();
    let (path, tenths) = (folder.path().join("readings.svm"), |row: usize| (row * row % 23) as f64 / 10.0);
    let lines = (0..50).map(|row| format!("{} 1:{:.1}\n", tenths(row), 612_340.0 + tenths(row)));
    std::fs::write(&path, String::from_iter(lines)).unwrap();
    let data = svrg::Dataset::open(&path).unwrap();
    assert!(matches!(data.matrix().value_type(), Values::F32(_)));

    let settings = Settings::builder().loss(Loss::Squared).l2(1e-9).build().unwrap();
    let model = svrg::train(&data, &settings).unwrap().model;
    let predictions = model.predict(&data).unwrap();
    let scores = Vec::from_iter((0..50).map(|row| predictions.scores(row)[0]));
    assert_near(&scores, &Vec::from_iter((0..50).map(tenths)), 1e-6);
    let examples = data.regression().unwrap();
    assert!(svrg::solve(&examples, &settings).unwrap().evaluate(&examples, Metric::SquaredError).unwrap() < 1e-12);
}
