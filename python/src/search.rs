//! Paths of penalties, alone and on the folds of a cross-validation.

use std::ops::ControlFlow;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use svrg::internal::{Weights, fold_tolerance, solve_along};
use svrg::{Control, Error, FoldFit, Folds, Grid, Metric, Penalty, Solution, Split, Status};

use crate::errors::raise;
use crate::report::dict;
use crate::rows::Data;
use crate::settings::{PenaltyTuple, penalty};
use crate::spelling::spelt_all;
use crate::stack::{CoefficientArrays, coefficients, stacked};
use crate::watch::with_examples;

/// The least λ₁ at which every weight is 0.
#[pyfunction]
pub fn zeroing_l1(data: Data, options: &Bound<PyDict>) -> PyResult<f64> {
    with_examples((data, options), None, |examples, settings, _| svrg::zeroing_l1(examples, settings))
}

/// The library's grid of `count` penalties, strongest first, as λ₁ + λ₂.
#[pyfunction]
pub fn penalty_grid(data: Data, options: &Bound<PyDict>, count: Option<usize>, l1_ratio: f64) -> PyResult<Vec<f64>> {
    let grid = Grid::elastic_net(count.unwrap_or(Grid::default().count), l1_ratio);
    let found =
        with_examples((data, options), None, |examples, settings, _| svrg::penalty_grid(examples, settings, &grid))?;
    let strength = |penalty| if let Penalty::Lambda { l2, l1 } = penalty { l2 + l1 } else { f64::NAN };
    Ok(found.into_iter().map(strength).collect())
}

/// What the fits of a search come to, one after another.
#[derive(Default)]
struct Fits {
    weights: Vec<Weights>,
    intercepts: Vec<f64>,
    standard_errors: Vec<f64>,
    outcomes: Vec<Outcome>,
}

struct Outcome {
    /// The objective or, on a fold, the held-out score.
    value: f64,
    gap: Option<f64>,
    status: Status,
    epochs: usize,
    notes: Vec<String>,
}

impl Fits {
    fn of(Solution { coefficients, report, standard_errors, .. }: Solution<Weights>, value: f64, keep: bool) -> Self {
        let weights = coefficients.weights.into_iter().filter(|_| keep).map(Weights::compacted).collect();
        let standard_errors = standard_errors.map(|errors| errors.weights.concat()).unwrap_or_default();
        let outcomes = vec![Outcome {
            value,
            gap: report.gap,
            status: report.status,
            epochs: report.epochs,
            notes: spelt_all(&report.notes),
        }];
        Self { weights, intercepts: coefficients.intercepts, standard_errors, outcomes }
    }

    fn append(&mut self, later: Self) {
        self.weights.extend(later.weights);
        self.intercepts.extend(later.intercepts);
        self.standard_errors.extend(later.standard_errors);
        self.outcomes.extend(later.outcomes);
    }

    /// Arrays with one entry a fit, but one a fit and output for the coefficients.
    fn fields(self, py: Python<'_>, cols: usize, least_sparse: usize) -> PyResult<Bound<'_, PyDict>> {
        let outcomes = || self.outcomes.iter();
        Ok(dict! { py;
            "weights" => stacked(py, self.weights, cols, least_sparse)?,
            "intercepts" => self.intercepts.into_pyarray(py),
            "standard_errors" => self.standard_errors.into_pyarray(py),
            "values" => PyArray1::from_iter(py, outcomes().map(|fit| fit.value)),
            "gaps" => PyArray1::from_iter(py, outcomes().map(|fit| fit.gap.unwrap_or(f64::NAN))),
            "statuses" => Vec::from_iter(outcomes().map(|fit| fit.status.name())),
            "epochs" => PyArray1::from_iter(py, outcomes().map(|fit| fit.epochs as i64)),
            "notes" => outcomes().map(|fit| fit.notes.clone()).rfind(|notes| !notes.is_empty()).unwrap_or_default(),
        })
    }
}

/// One fit a penalty. `progress` is told how many are done.
#[pyfunction]
pub fn path<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    penalties: Vec<PenaltyTuple>,
    start: Option<CoefficientArrays<'py>>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (penalties, start, mut fits) =
        (translate(penalties)?, start.as_ref().map(coefficients).transpose()?, Fits::default());
    let cols = with_examples((data, options), progress.as_ref(), |examples, settings, _| {
        let mut control = Control::default();
        control.compact_start = start.as_ref();
        solve_along(examples, settings, &penalties, control, &mut |solution| {
            let objective = solution.report.objective;
            fits.append(Fits::of(solution, objective, true));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(examples.x.cols())
    })?;
    fits.fields(options.py(), cols, usize::MAX)
}

type RowNumbers<'py> = PyReadonlyArray1<'py, usize>;

/// Each fold's fit at each penalty: its held-out `metric`, and its weights if they are to be kept.
#[pyfunction]
pub fn cross_validate<'py>(
    data: Data<'py>,
    options: &Bound<'py, PyDict>,
    penalties: Vec<PenaltyTuple>,
    splits: Vec<(RowNumbers<'py>, RowNumbers<'py>)>,
    metric: Option<&str>,
    keep: bool,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let penalties = translate(penalties)?;
    let metric: Option<Metric> = metric.map(str::parse).transpose().map_err(raise)?;
    let rows = |numbers: &RowNumbers| numbers.as_array().to_vec();
    let splits: Vec<_> =
        splits.iter().map(|(train, test)| Split { train: Some(rows(train)), test: rows(test) }).collect();
    let (judged, cols, tol) = with_examples((data, options), progress.as_ref(), |examples, settings, _| {
        let judge = |fit: FoldFit<Weights>| {
            let score = metric.map_or(f64::NAN, |metric| fit.score(examples, &splits[fit.fold], metric));
            Fits::of(fit.solution, score, keep)
        };
        let loose = settings.to_builder().tol(fold_tolerance(&examples.x, settings.tol)).build()?;
        let judged = Folds::new(examples, &loose, &splits).walk_compactly(&penalties, judge)?;
        Ok((judged.ok_or(Error::Interrupted)?, examples.x.cols(), loose.tol))
    })?;
    let mut fits = Fits::default();
    judged.into_iter().flatten().for_each(|fit| fits.append(fit));
    let fields = fits.fields(options.py(), cols, 1 << 16)?;
    fields.set_item("tol", tol).map(|()| fields)
}

/// The first best of some candidates by their folds' scores, and all that are within one standard error of it.
#[pyfunction]
pub fn choose(scores: numpy::PyReadonlyArray2<f64>) -> PyResult<(usize, Vec<usize>)> {
    svrg::internal::choose(&Vec::from_iter(scores.as_array().rows().into_iter().map(|own| own.to_vec()))).map_err(raise)
}

/// Ridge regression's residuals by row, target and alpha; or, as text, why the data is too large for that.
#[pyfunction]
pub fn leave_one_out<'py>(data: Data, options: &Bound<'py, PyDict>, alphas: Vec<f64>) -> PyResult<Bound<'py, PyAny>> {
    let found = with_examples((data, options), None, |examples, settings, _| {
        match svrg::leave_one_out(examples, settings, &alphas, None) {
            Err(Error::Limit(cause)) => Ok(Err(cause)),
            other => other?.ok_or(Error::Interrupted).map(Ok),
        }
    })?;
    Ok(match found {
        Ok(residuals) => residuals.into_pyarray(options.py()).into_any(),
        Err(cause) => PyString::new(options.py(), &cause).into_any(),
    })
}

fn translate(penalties: Vec<PenaltyTuple>) -> PyResult<Vec<Penalty>> {
    penalties.into_iter().map(penalty).collect()
}
