//! Small programs, whose answers are worked by hand.

use std::cell::Cell;

use svrg::*;

use crate::in_project;

fn ridge() -> Settings {
    let mut settings = Settings::default();
    (settings.penalty, settings.threads) = (Penalty::Summed { l2: 1.0, l1: 0.0 }, Some(1));
    settings
}

/// For x = 1, 2, 3 and y = 11, 12, 13, the weight is 2/3 and the intercept 32/3.
fn line() -> Examples<'static> {
    Examples::new(Matrix::dense(3, 1, Values::F32(&[1.0, 2.0, 3.0])).unwrap(), Targets::Real(&[11.0, 12.0, 13.0]))
}

#[test]
fn rows_in_memory_are_fitted() {
    let sparse = sprs::CsMat::new((3, 1), vec![0, 1, 2, 3], vec![0, 0, 0], vec![1.0, 2.0, 3.0]);
    let mut examples = line().with_weights(&[1.0; 3]);
    assert_eq!(to_sprs(examples.x), sparse);
    examples.x = from_sprs(sparse.view()).unwrap();
    assert_eq!(as_sprs(examples.x), Some(sparse.view()));

    let mut settings = ridge();
    settings.tol = 1e-12;
    let Solution { coefficients: Coefficients { weights, intercepts }, report, .. } =
        solve(&examples, &settings).unwrap();
    assert!((weights[0][0] - 2.0 / 3.0).abs() < 1e-5 && (intercepts[0] - 32.0 / 3.0).abs() < 1e-5);
    assert_eq!((report.status, report.loss, report.l2, report.rows), (Status::Converged, Loss::Squared, 1.0 / 3.0, 3));
    assert!((report.objective - 1.0 / 9.0).abs() < 1e-11 && report.gap.unwrap() <= 1e-12);
}

/// The closures hold a `Cell`, so they are neither `Sync` nor `Send`.
#[test]
fn a_fit_is_started_watched_and_interrupted_from_the_calling_thread() {
    let start = Coefficients { weights: vec![vec![5.0]], intercepts: vec![0.0] };
    let (epochs, mut seen) = (Cell::new(0), Vec::new());
    let mut observer = |progress: &Progress| {
        epochs.set(progress.epoch.epoch);
        seen.push(progress.coefficients());
    };
    let interrupt = || epochs.get() >= 2;
    let mut control = Control::default();
    control.warm_start = Some(&start);
    control.observer = Some(&mut observer);
    control.interrupt = Some(&interrupt);
    let mut settings = ridge();
    (settings.method, settings.tuning.step) = (Method::Gd, Some(1e-15));
    // The question is put only now and then, so nothing else may end the fit first.
    (settings.tol, settings.max_passes) = (0.0, f64::INFINITY);
    assert_eq!(solve_with(&line(), &settings, control).unwrap().report.status, Status::Interrupted);
    assert!(seen.len() >= 2 && seen.iter().all(|each| (each.weights[0][0] - 5.0).abs() < 1e-3));
}

#[test]
fn a_file_is_trained_on_and_its_model_saved_loaded_and_resumed() {
    let mut options = ReadOptions::default();
    options.label = Some("cultivar".into());
    let data = Dataset::read(&[in_project("datasets/wine.csv")], &options).unwrap();
    let mut settings = Settings::default();
    (settings.loss, settings.standardize) = (Some(Loss::Multinomial), true);
    let Trained { model, report, .. } = train(&data, &settings).unwrap();

    let folder = tempfile::tempdir().unwrap();
    model.save(folder.path().join("model")).unwrap();
    let loaded = Model::load(folder.path().join("model")).unwrap();
    let (predictions, (names, ids)) = (loaded.predict(&data).unwrap(), data.labels().unwrap().classes().unwrap());
    assert_eq!((&loaded, loaded.classes(), predictions.rows()), (&model, names, 178));
    assert!((0..178).all(|row| predictions.class(row) == Some(ids[row] as usize)));

    let start = starting_point(&loaded, &data, &settings).unwrap();
    let mut control = Control::default();
    control.warm_start = Some(&start);
    let resumed = train_with(&data, &settings, control).unwrap().report;
    assert!(resumed.passes < report.passes && (resumed.objective / report.objective - 1.0).abs() < 2e-6);
}

#[test]
fn failures_keep_their_kinds() {
    let short = Matrix::dense(2, 2, Values::F64(&[1.0])).unwrap_err();
    assert_eq!(short, MatrixError::DenseLength { rows: 2, cols: 2, found: 1 });
    assert!(matches!(Error::from(short), Error::Matrix(_)));
    assert!(matches!(Dataset::open("absent"), Err(Error::Io { path, source: _ }) if path.ends_with("absent")));
    assert!(matches!("newton's".parse::<Method>(), Err(Error::Setting(_))));
    assert!(matches!(solve(&line().with_weights(&[1.0]), &ridge()), Err(Error::Input(_))));
}
