//! One row at a time, from a dict.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyKeyError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyMapping, PyString};
use svrg::{Features, Outputs, Value};

use crate::errors::raise;
use crate::model::Model;

type Borrowed<'m> = svrg::Scorer<'m>;

self_cell::self_cell!(
    struct Owned {
        owner: Arc<svrg::Model>,
        #[not_covariant]
        dependent: Borrowed,
    }
);

/// What `svrg.scorer` returns.
#[pyclass(frozen, module = "svrg._native")]
pub struct Scorer {
    scorer: Owned,
    columns: Vec<Py<PyString>>,
    wants_probability: bool,
}

/// A cell of a type that the library knows, or else its text.
fn plain<'py>(cell: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let is_plain = cell.is_instance_of::<PyString>()
        || cell.is_instance_of::<PyFloat>()
        || cell.is_none()
        || cell.extract::<i64>().is_ok();
    if is_plain { Ok(cell) } else { cell.str().map(Bound::into_any) }
}

fn value<'c>(cell: &'c Bound<PyAny>) -> PyResult<Value<'c>> {
    Ok(match (cell.cast::<PyString>(), cell.cast::<PyFloat>(), cell.cast::<PyBool>()) {
        (Ok(text), ..) => Value::text(text.to_str()?),
        (_, Ok(number), _) => Value::Double(number.value()),
        (.., Ok(truth)) => Value::Truth(truth.is_true()),
        _ if cell.is_none() => Value::Null,
        _ => Value::Signed(cell.extract()?),
    })
}

#[pymethods]
impl Scorer {
    #[new]
    fn new(py: Python, model: &Model, wants_probability: bool) -> PyResult<Self> {
        if wants_probability && !svrg::internal::has_probabilities(model.0.loss()) {
            return Err(PyValueError::new_err(format!(
                "a model of the {} loss gives no probabilities",
                model.0.loss()
            )));
        }
        let scorer = py.detach(|| Owned::new(model.0.clone(), |model| model.scorer()));
        let columns = scorer
            .with_dependent(|_, own| own.columns().iter().map(|name| PyString::intern(py, name).unbind()).collect());
        Ok(Self { scorer, columns, wants_probability })
    }

    fn __call__<'py>(&self, row: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = row.py();
        let cell = |name: &Py<PyString>| match row.get_item(name) {
            Err(error) if error.is_instance_of::<PyKeyError>(py) => {
                Err(PyValueError::new_err(format!("the model needs the column '{name}', which the row lacks")))
            }
            cell => plain(cell?),
        };
        self.scorer.with_dependent(|model, scorer| {
            let scores = if let Features::Indices(_) = model.features() {
                scorer.scores_of_entries(&row.cast::<PyMapping>()?.items()?.extract::<Vec<(u64, f64)>>()?)
            } else {
                let cells: Vec<_> = self.columns.iter().map(cell).collect::<PyResult<_>>()?;
                scorer.scores(&cells.iter().map(value).collect::<PyResult<Vec<_>>>()?)
            };
            let scores = scores.map_err(raise)?;
            let is_one = scores.len() == 1 && matches!(model.outputs(), Outputs::Number | Outputs::Classes(_));
            let found = self.wants_probability.then(|| scorer.probabilities(&scores)).flatten().unwrap_or(scores);
            if is_one { found.last().into_bound_py_any(py) } else { Ok(found.into_pyarray(py).into_any()) }
        })
    }
}
