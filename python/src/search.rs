//! Paths of penalties, alone and on the folds of a cross-validation.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{self, FoldFit, Folds, Grid, Metric, Split};
use svrg::{Control, Penalty, Status};

use crate::errors::raise;
use crate::report::{self, dict};
use crate::rows::Data;
use crate::settings::{PenaltyTuple, penalty};
use crate::watch::with_examples;

/// The least λ₁ at which every weight is 0.
#[pyfunction]
pub fn zeroing_l1(data: Data, options: &Bound<PyDict>) -> PyResult<f64> {
    with_examples(data, options, |examples, settings, _| internal::zeroing_l1(examples, settings))
}

/// One solution a penalty. Without `penalties`, they are the library's grid of `count`.
#[pyfunction]
pub fn path<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    penalties: Option<Vec<PenaltyTuple>>,
    count: Option<usize>,
    l1_ratio: f64,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let given = penalties.map(translate).transpose()?;
    let grid = Grid { count: count.unwrap_or(Grid::default().count), l1_ratio, ..Grid::default() };
    let solutions = with_examples(data, options, |examples, settings, watch| {
        let penalties = given.map_or_else(|| internal::penalty_grid(examples, settings, &grid), Ok)?;
        let mut solutions = Vec::new();
        let (interrupt, mut control) = (|| watch.interrupted(), Control::default());
        control.interrupt = Some(&interrupt);
        internal::solve_path(examples, settings, &penalties, control, |one| solutions.push(one))?;
        Ok(solutions)
    })?;
    solutions.into_iter().map(|solution| report::solution(options.py(), solution)).collect()
}

type RowNumbers<'py> = PyReadonlyArray1<'py, usize>;

/// Each fold's fit at each penalty: its held-out `metric`, and its coefficients if they are to be kept.
#[pyfunction]
pub fn cross_validate<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    penalties: Vec<PenaltyTuple>,
    splits: Vec<(RowNumbers<'py>, RowNumbers<'py>)>,
    metric: Option<&str>,
    keep: bool,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let (py, penalties) = (options.py(), translate(penalties)?);
    let metric: Option<Metric> = metric.map(str::parse).transpose().map_err(raise)?;
    let rows = |numbers: &RowNumbers| numbers.as_array().to_vec();
    let splits: Vec<_> =
        splits.iter().map(|(train, test)| Split { train: Some(rows(train)), test: rows(test) }).collect();
    let judged = with_examples(data, options, |examples, settings, watch| {
        let judge = |fit: FoldFit| {
            let score = metric.map(|metric| fit.score(examples, &splits[fit.fold], metric));
            let report = &fit.solution.report;
            (score, report.epochs, report.status, report.gap, keep.then_some(fit.solution.coefficients))
        };
        let interrupt = || watch.interrupted();
        Folds { interrupt: Some(&interrupt), ..Folds::new(examples, settings, &splits) }.walk(&penalties, judge)
    })?;
    let fits = judged.ok_or_else(|| PyValueError::new_err("the cross-validation was interrupted"))?;
    let fields = fits.into_iter().flatten().map(|(score, epochs, status, gap, kept)| {
        let fields = dict! { py;
            "score" => score, "epochs" => epochs, "converged" => status == Status::Converged, "gap" => gap,
        };
        if let Some(coefficients) = kept {
            let weights = report::table(py, coefficients.weights)?;
            fields.set_item("coefficients", (weights, coefficients.intercepts.into_pyarray(py)))?;
        }
        Ok(fields)
    });
    fields.collect()
}

fn translate(penalties: Vec<PenaltyTuple>) -> PyResult<Vec<Penalty>> {
    penalties.into_iter().map(penalty).collect()
}
