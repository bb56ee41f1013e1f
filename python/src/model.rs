//! Scoring rows, the model file, and the table of coefficients.

use std::path::PathBuf;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{WeightTable, Weights, ensure_memory, log_chances};
use svrg::{CoefficientTable, Loss, Outputs};

use crate::errors::raise;
use crate::features::{FeatureArrays, features_from, features_to};
use crate::report::dict;
use crate::rows::Rows;
use crate::settings::settings;
use crate::stack::{lists, of_outputs};
use crate::watch::detached;

/// x·w + c, with one row a row and one column an output.
#[pyfunction]
pub fn scores<'py>(
    x: &Bound<'py, PyAny>,
    weights: &Bound<'py, PyAny>,
    intercepts: PyReadonlyArray1<'py, f64>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, rows, lists, intercepts) = (x.py(), Rows::borrow(x)?, lists(weights)?, intercepts.as_array().to_vec());
    let (x, (_, cols)) = (rows.given(py, threads)?, weights.getattr("shape")?.extract::<(usize, usize)>()?);
    let scores = detached(py, || x.scores(&WeightTable::new(lists, cols)?, &intercepts, threads))?;
    scores.into_pyarray(py).reshape([x.rows(), intercepts.len()])
}

/// The logarithms of the probabilities that some scores give, with one row a row.
#[pyfunction]
pub fn log_probabilities<'py>(
    scores: PyReadonlyArray2<'py, f64>,
    loss: &str,
    are_labels: bool,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (loss, (rows, outputs)) = (loss.parse::<Loss>().map_err(raise)?, scores.as_array().dim());
    let width = if are_labels { outputs } else { outputs.max(2) };
    ensure_memory(8 * rows as u128 * width as u128, "a probability for each row and class").map_err(raise)?;
    let mut logs = vec![0.0; rows * width];
    for (scores, logs) in scores.as_slice()?.chunks_exact(outputs).zip(logs.chunks_exact_mut(width)) {
        log_chances(loss, are_labels, scores, logs);
    }
    logs.into_pyarray(scores.py()).reshape([rows, width])
}

fn loss_of(options: &Bound<PyDict>) -> PyResult<Loss> {
    settings(options)?.loss.ok_or_else(|| PyValueError::new_err("a model needs a loss"))
}

type Top<'py> = (Bound<'py, PyArray2<isize>>, Bound<'py, PyArray2<f64>>);

/// A model as the library holds it.
#[pyclass(frozen, module = "svrg._native")]
pub struct Model(pub Arc<svrg::Model>);

#[pymethods]
impl Model {
    /// `loss` holds the options that name the loss and set its parameter, and `outputs` their kind, their names and
    /// whether those are text. `features` come with whether they count an array's columns from 1.
    #[new]
    fn new(
        loss: &Bound<PyDict>,
        outputs: (String, Vec<String>, bool),
        features: (FeatureArrays, bool),
        weights: &Bound<PyAny>,
        intercepts: Vec<f64>,
    ) -> PyResult<Self> {
        let ((kind, names, are_text), (features, from_one)) = (outputs, features);
        let (outputs, lists) = match (kind.as_str(), lists(weights)?) {
            ("number", lists) => (Outputs::Number, lists),
            ("classes", lists) => (Outputs::Classes(names), lists),
            (_, lists) => {
                let outputs = if kind == "labels" { Outputs::Labels(names) } else { Outputs::Targets(names) };
                (outputs, lists.into_iter().map(Weights::compacted).collect())
            }
        };
        let mut model = svrg::Model::with_outputs(loss_of(loss)?, outputs, features_from(features)?, lists, intercepts)
            .map_err(raise)?;
        (model.has_text_classes, model.counts_array_from_one) = (are_text, from_one);
        Ok(Self(model.into()))
    }

    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        detached(py, || svrg::Model::load(path)).map(|model| Self(model.into()))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }

    /// Its weights on other features, matched by index or by name.
    fn weights_for<'py>(&self, py: Python<'py>, features: FeatureArrays) -> PyResult<Bound<'py, PyAny>> {
        let features = features_from(features)?;
        let table = detached(py, || self.0.weights_for(&features))?;
        of_outputs(py, table.lists(), features.len())
    }

    fn completed_by(&self, py: Python, earlier: &Self) -> PyResult<Self> {
        detached(py, || svrg::Model::clone(&self.0).completed_by(&earlier.0)).map(|model| Self(model.into()))
    }

    fn weights<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let table = self.0.weight_table();
        let numbers = if table.is_sparse() {
            2 * table.count_nonzeros() as u128
        } else {
            table.outputs() as u128 * table.cols() as u128
        };
        ensure_memory(8 * numbers, "a copy of the model").map_err(raise)?;
        of_outputs(py, detached(py, || Ok(table.lists()))?, table.cols())
    }

    /// The places of each row's best classes or labels, and their scores. The columns are these features, or the model's.
    fn top<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        features: Option<FeatureArrays>,
        offsets: Option<Vec<f64>>,
        count: usize,
        threads: usize,
    ) -> PyResult<Top<'py>> {
        let (py, rows, features) = (x.py(), Rows::borrow(x)?, features.map(features_from).transpose()?);
        let (x, features) = (rows.given(py, threads)?, features.filter(|features| features != self.0.features()));
        let found = detached(py, || self.0.top_of((x, features.as_ref()), offsets.as_deref(), count, threads))?;
        let (places, scores): (Vec<_>, Vec<_>) =
            found.into_iter().flatten().map(|(place, score)| (place as isize, score)).unzip();
        let shape = [x.rows(), count.min(self.0.classes().len())];
        Ok((places.into_pyarray(py).reshape(shape)?, scores.into_pyarray(py).reshape(shape)?))
    }

    /// All but its weights.
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        fields(py, &self.0)
    }
}

fn fields<'py>(py: Python<'py>, model: &svrg::Model) -> PyResult<Bound<'py, PyDict>> {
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

    Ok(dict! { py;
        "loss" => loss,
        "kind" => kind,
        "text_classes" => model.has_text_classes,
        "from_array" => model.counts_array_from_one,
        "names" => model.outputs().names(),
        "features" => features_to(py, model.features())?,
        "width" => model.features().len(),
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
    freedom: Option<usize>,
    names: Vec<String>,
    outputs: Vec<Estimates>,
) -> PyResult<String> {
    let mut table = CoefficientTable::new(loss_of(loss)?, level).map_err(raise)?.with_freedom(freedom);
    for (output, intercept, weights, errors) in &outputs {
        table.add(output.as_deref(), *intercept, &names, (weights, errors));
    }
    Ok(table.to_string())
}
