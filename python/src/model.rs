//! Scoring rows, and the model file.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::score_rows;
use svrg::{Coding, Features, Indices, Model};

use crate::errors::raise;
use crate::report::{self, CoefficientArrays, dict};
use crate::rows::Rows;
use crate::settings::settings;

/// A LIBSVM file's indices; or a table's column names and, unless an old pickle lacks it, its coding as JSON.
pub type FeatureArrays<'py> = (Option<Bound<'py, PyArray1<u64>>>, Option<Vec<String>>, Option<String>);

pub fn features_from(arrays: FeatureArrays) -> PyResult<Features> {
    match arrays {
        (Some(indices), ..) => Indices::new(indices.to_vec()?).map(Features::Indices).map_err(raise),
        (_, _, Some(coding)) => serde_json::from_str(&coding).map(Features::Table).map_err(bad_json),
        (_, names, _) => Coding::numeric(names.unwrap_or_default()).map(Features::Table).map_err(raise),
    }
}

pub fn features_to<'py>(py: Python<'py>, features: &Features) -> PyResult<FeatureArrays<'py>> {
    Ok(match features {
        Features::Indices(indices) => (Some(PyArray1::from_iter(py, indices.iter())), None, None),
        Features::Table(coding) => (None, Some(coding.names()), Some(serde_json::to_string(coding).map_err(bad_json)?)),
        _ => (None, Some(features.names()), None),
    })
}

pub fn bad_json(error: serde_json::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// x·w + c, with one row a row and one column an output.
#[pyfunction]
pub fn scores<'py>(
    x: &Bound<'py, PyAny>,
    coefficients: CoefficientArrays<'py>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, rows) = (x.py(), Rows::borrow(x)?);
    let (x, fitted) = (rows.matrix(py, threads)?, report::coefficients(&coefficients));
    let scores = py.detach(|| score_rows(&x, &fitted.weights, &fitted.intercepts, threads)).map_err(raise)?;
    scores.into_pyarray(py).reshape([x.rows(), fitted.intercepts.len()])
}

/// `loss` holds the options that name the loss and set its width.
#[pyfunction]
pub fn save_model(
    path: PathBuf,
    loss: &Bound<PyDict>,
    classes: Vec<String>,
    features: FeatureArrays,
    coefficients: CoefficientArrays,
) -> PyResult<()> {
    let (py, fitted) = (loss.py(), report::coefficients(&coefficients));
    let loss = settings(loss)?.loss.ok_or_else(|| PyValueError::new_err("a model needs a loss"))?;
    let model =
        Model::new(loss, classes, features_from(features)?, fitted.weights, fitted.intercepts).map_err(raise)?;
    py.detach(|| model.save(path)).map_err(raise)
}

#[pyfunction]
pub fn load_model(py: Python<'_>, path: PathBuf) -> PyResult<Bound<'_, PyDict>> {
    let model = py.detach(|| Model::load(path)).map_err(raise)?;
    let loss = dict! { py; "loss" => model.loss().name() };
    if let Some((name, parameter)) = model.loss().parameter() {
        loss.set_item(name, *parameter)?;
    }
    Ok(dict! { py;
        "loss" => loss,
        "classes" => model.classes(),
        "features" => features_to(py, model.features())?,
        "weights" => report::table(py, model.weights().to_vec())?,
        "intercepts" => PyArray1::from_slice(py, model.intercepts()),
    })
}
