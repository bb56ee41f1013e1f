//! Paths and folds in the library, against fits made one by one.

use svrg::{ClassWeight, Control, Examples, Loss, Matrix, Penalty, Settings, Targets, Values, solve};
use svrg::{Folds, Grid, Metric, Split, penalty_grid, solve_path, stratified_folds, zeroing_l1};

use crate::support::*;

struct Arrays {
    values: Vec<f64>,
    reals: Vec<f64>,
    ids: Vec<u32>,
    classes: usize,
}

impl Arrays {
    fn new(rows: &Rows, classes: usize, keep: impl Fn(usize) -> bool) -> Self {
        let kept = || (0..rows.y.len()).filter(|&row| keep(row));
        let reals: Vec<f64> = kept().map(|row| rows.y[row]).collect();
        let ids = reals.iter().map(|&y| y as u32).collect();
        Self { values: kept().flat_map(|row| rows.x[row].clone()).collect(), reals, ids, classes }
    }

    fn examples(&self) -> Examples<'_> {
        let x = Matrix::dense(self.ids.len(), self.values.len() / self.ids.len(), Values::F64(&self.values)).unwrap();
        let classes = Targets::Classes { ids: &self.ids, count: self.classes };
        Examples::new(x, if self.classes == 0 { Targets::Real(&self.reals) } else { classes })
    }
}

fn rows_of(classes: usize, rows: usize) -> Rows {
    Rows::random(rows, 8, &[0.0, 1.0, 2.0][..classes], 5)
}

fn precise(loss: Loss) -> Settings {
    let mut settings = Settings::default();
    (settings.loss, settings.tol) = (Some(loss), 1e-11);
    settings
}

#[test]
fn the_zeroing_penalty_is_the_least_that_zeroes() {
    let cases = [
        (Loss::Logistic, 2),
        (Loss::SquaredHinge, 3),
        (Loss::Multinomial, 3),
        (Loss::Squared, 0),
        (Loss::Huber(0.3), 0),
        (Loss::SquaredEpsilonInsensitive(0.2), 0),
    ];
    for ((loss, classes), intercept) in cases.into_iter().flat_map(|case| [(case, true), (case, false)]) {
        let arrays = Arrays::new(&rows_of(classes, 90), classes, |_| true);
        let mut settings = precise(loss);
        (settings.intercept, settings.standardize) = (intercept, classes == 3);
        settings.class_weight = if classes == 2 { ClassWeight::Given(vec![3.0, 1.0]) } else { ClassWeight::Equal };
        let least = zeroing_l1(&arrays.examples(), &settings).unwrap();
        for (factor, is_empty) in [(1.001, true), (0.99, false)] {
            settings.penalty = Penalty::Lambda { l2: 0.0, l1: factor * least };
            let weights = solve(&arrays.examples(), &settings).unwrap().coefficients.weights.concat();
            assert_eq!(weights.iter().all(|&weight| weight == 0.0), is_empty, "{loss}, intercept {intercept}");
        }
    }
}

#[test]
fn a_path_reaches_the_optima_of_cold_fits() {
    for (loss, classes, l1_ratio) in
        [(Loss::Logistic, 2, 0.0), (Loss::Squared, 0, 1.0), (Loss::Multinomial, 3, 0.5), (Loss::Hinge, 3, 0.0)]
    {
        let arrays = Arrays::new(&rows_of(classes, 600), classes, |_| true);
        let (examples, mut settings) = (arrays.examples(), precise(loss));
        (settings.tol, settings.standardize) = (1e-6, classes == 0);
        let mut grid = Grid::elastic_net(6, l1_ratio);
        grid.smallest = Some(1e-3);
        let (penalties, mut warm) = (penalty_grid(&examples, &settings, &grid).unwrap(), Vec::new());
        solve_path(&examples, &settings, &penalties, Control::default(), |solution| {
            warm.push(solution.report.objective)
        })
        .unwrap();
        let cold = |&penalty: &Penalty| {
            settings.penalty = penalty;
            solve(&examples, &settings).unwrap().report.objective
        };
        assert_close(&warm, &penalties.iter().map(cold).collect::<Vec<_>>(), 2e-6);
    }
}

#[test]
fn folds_share_out_each_class_and_keep_a_lone_row_in_training() {
    let mut arrays = Arrays::new(&rows_of(2, 102), 3, |_| true);
    arrays.ids = (0..102).map(|row| if row == 100 { 2 } else { u32::from(row < 22) }).collect();
    let weights: Vec<f64> = (0..102).map(|row| f64::from(row != 101)).collect();
    let examples = arrays.examples().with_weights(&weights);
    let splits = stratified_folds(&examples, 5, 7).unwrap();
    let mut held_out: Vec<usize> = splits.iter().flat_map(|split| split.test.clone()).collect();
    held_out.sort();
    assert_eq!(held_out, (0..100).collect::<Vec<_>>());
    for Split { test, .. } in &splits {
        assert!(test.len() == 20 && (4..=5).contains(&test.iter().filter(|&&row| row < 22).count()));
    }
    assert_ne!(splits, stratified_folds(&examples, 5, 8).unwrap());
    assert!(stratified_folds(&examples, 101, 0).is_err());
}

#[test]
fn a_fold_scores_as_a_fit_on_a_copy_of_its_rows_does() {
    let rows = rows_of(2, 120);
    let (arrays, mut settings) = (Arrays::new(&rows, 2, |_| true), precise(Loss::Logistic));
    let (examples, penalties) = (arrays.examples(), [0.1, 10.0].map(|c| Penalty::C { c, l1_ratio: 0.0 }));
    let splits = stratified_folds(&examples, 3, 0).unwrap();
    let found = Folds::new(&examples, &settings, &splits).validate(&penalties, Metric::LogLoss).unwrap().unwrap();
    for (Split { test, .. }, scores) in splits.iter().zip(&found.scores) {
        let copy = Arrays::new(&rows, 2, |row| !test.contains(&row));
        let twin = penalties.map(|penalty| {
            settings.penalty = penalty;
            let fitted = solve(&copy.examples(), &settings).unwrap().coefficients;
            let score = |row: usize| dot(&rows.x[row], &fitted.weights[0]) + fitted.intercepts[0];
            test.iter().map(|&row| ((1.0 - 2.0 * rows.y[row]) * score(row)).exp().ln_1p()).sum::<f64>() / 40.0
        });
        assert_close(scores, &twin, 1e-5);
    }
}

#[test]
fn folds_side_by_side_give_the_bits_of_folds_in_turn() {
    let arrays = Arrays::new(&rows_of(3, 500), 3, |_| true);
    let (examples, mut settings) = (arrays.examples(), Settings::default());
    let penalties = penalty_grid(&examples, &settings, &Grid::ridge(5)).unwrap();
    let splits = stratified_folds(&examples, 5, 0).unwrap();
    let [alone, two, five] = [1, 2, 5].map(|threads| {
        settings.threads = Some(threads);
        Folds::new(&examples, &settings, &splits).validate(&penalties, Metric::Auc).unwrap().unwrap()
    });
    assert!(alone == two && alone == five);
}

#[test]
fn a_class_that_a_given_fold_lacks_keeps_its_column() {
    let rows = rows_of(3, 90);
    let (arrays, settings) = (Arrays::new(&rows, 3, |_| true), Settings::default());
    let others = (0..90).filter(|&row| rows.y[row] != 1.0).collect();
    let (examples, splits) = (arrays.examples(), [Split { train: Some(others), test: vec![1] }]);
    let scores =
        Folds::new(&examples, &settings, &splits).walk(&[settings.penalty], |fit| fit.scores).unwrap().unwrap();
    assert!(matches!(scores[0][0][..], [a, absent, b] if absent < a.min(b) - 100.0));
}

#[test]
fn a_search_stops_when_asked_and_names_a_fold_that_fails() {
    let (arrays, settings) = (Arrays::new(&rows_of(2, 50), 2, |_| true), Settings::default());
    let (examples, splits) = (arrays.examples(), [Split { train: Some(vec![]), test: vec![1] }]);
    let mut folds = Folds::new(&examples, &settings, &splits);
    assert!(
        folds
            .walk(&[settings.penalty], drop)
            .unwrap_err()
            .to_string()
            .starts_with("fold 1: the weights of all rows are zero")
    );
    folds.interrupt = Some(&|| true);
    assert_eq!(folds.walk(&[settings.penalty], drop).unwrap(), None);
}
