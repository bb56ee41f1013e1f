//! Scoring rows, the model file, and the table of coefficients.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{WeightTable, Weights};
use svrg::{Coding, CoefficientTable, Features, Indices, Loss, Model, Outputs};

use crate::errors::raise;
use crate::report::dict;
use crate::rows::Rows;
use crate::settings::settings;
use crate::stack::of_outputs;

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

/// The rows of an array, or of a CSR matrix with sorted indices.
fn lists(weights: &Bound<PyAny>) -> PyResult<Vec<Weights>> {
    let held = Rows::borrow(weights)?;
    let matrix = held.matrix(weights.py(), 1)?;
    let list = |output: usize| {
        if matrix.is_dense() {
            return Weights::Dense(matrix.row(output).map(|(_, weight)| weight).collect());
        }
        let nonzeros = matrix.row(output).filter(|&(_, weight)| weight != 0.0);
        let (indices, values) = nonzeros.map(|(col, weight)| (col as u32, weight)).unzip();
        Weights::Sparse { len: matrix.cols(), indices, values }
    };
    Ok((0..matrix.rows()).map(list).collect())
}

/// x·w + c, with one row a row and one column an output.
#[pyfunction]
pub fn scores<'py>(
    x: &Bound<'py, PyAny>,
    weights: &Bound<'py, PyAny>,
    intercepts: PyReadonlyArray1<'py, f64>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, rows, lists, intercepts) = (x.py(), Rows::borrow(x)?, lists(weights)?, intercepts.as_array().to_vec());
    let (x, (_, cols)) = (rows.matrix(py, threads)?, weights.getattr("shape")?.extract::<(usize, usize)>()?);
    let scores = py.detach(|| WeightTable::new(lists, cols)?.scores(&x, &intercepts, threads)).map_err(raise)?;
    scores.into_pyarray(py).reshape([x.rows(), intercepts.len()])
}

fn loss_of(options: &Bound<PyDict>) -> PyResult<Loss> {
    settings(options)?.loss.ok_or_else(|| PyValueError::new_err("a model needs a loss"))
}

/// `loss` holds the options that name the loss and set its parameter, and `outputs` their kind, their names and
/// whether those are text. `features` come with whether they count an array's columns from 1.
#[pyfunction]
pub fn save_model(
    path: PathBuf,
    loss: &Bound<PyDict>,
    outputs: (String, Vec<String>, bool),
    features: (FeatureArrays, bool),
    weights: &Bound<PyAny>,
    intercepts: Vec<f64>,
) -> PyResult<()> {
    let ((kind, names, are_text), (features, from_one)) = (outputs, features);
    let (outputs, lists) = match (kind.as_str(), lists(weights)?) {
        ("number", lists) => (Outputs::Number, lists),
        ("classes", lists) => (Outputs::Classes(names), lists),
        (_, lists) => {
            let compact = |list| if let Weights::Dense(all) = list { Weights::compact(all) } else { list };
            let outputs = if kind == "labels" { Outputs::Labels(names) } else { Outputs::Targets(names) };
            (outputs, lists.into_iter().map(compact).collect())
        }
    };
    let mut model =
        Model::with_outputs(loss_of(loss)?, outputs, features_from(features)?, lists, intercepts).map_err(raise)?;
    (model.has_text_classes, model.counts_array_from_one) = (are_text, from_one);
    loss.py().detach(|| model.save(path)).map_err(raise)
}

#[pyfunction]
pub fn load_model(py: Python<'_>, path: PathBuf) -> PyResult<Bound<'_, PyDict>> {
    let model = py.detach(|| Model::load(path)).map_err(raise)?;
    let loss = dict! { py; "loss" => model.loss().name() };
    if let Some((name, parameter)) = model.loss().parameter() {
        loss.set_item(name, *parameter)?;
    }
    let kind = match model.outputs() {
        Outputs::Classes(_) => "classes",
        Outputs::Labels(_) => "labels",
        Outputs::Targets(_) => "targets",
        _ => "number",
    };
    let lists = (0..model.intercepts().len()).map(|output| model.weight_table().list(output)).collect();
    Ok(dict! { py;
        "loss" => loss,
        "kind" => kind,
        "text_classes" => model.has_text_classes,
        "from_array" => model.counts_array_from_one,
        "names" => model.outputs().names(),
        "features" => features_to(py, model.features())?,
        "weights" => of_outputs(py, lists, model.features().len())?,
        "intercepts" => PyArray1::from_slice(py, model.intercepts()),
    })
}

/// An output's name if it has one, its intercept with its error if that was fitted, its weights, and their errors.
type Estimates = (Option<String>, Option<(f64, f64)>, Vec<f64>, Vec<f64>);

/// The table that `svrg train --standard-errors` prints.
#[pyfunction]
pub fn coefficient_table(
    loss: &Bound<PyDict>,
    level: f64,
    names: Vec<String>,
    outputs: Vec<Estimates>,
) -> PyResult<String> {
    let mut table = CoefficientTable::new(loss_of(loss)?, level).map_err(raise)?;
    for (output, intercept, weights, errors) in &outputs {
        table.add(output.as_deref(), *intercept, &names, (weights, errors));
    }
    Ok(table.to_string())
}
