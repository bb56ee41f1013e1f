//! Results as arrays and dictionaries.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::Weights;
use svrg::{Coefficients, Epoch, Solution};

use crate::spelling::spelt_all;
use crate::stack::of_outputs;

/// A dictionary whose keys are made once.
macro_rules! dict {
    ($py:expr; $($key:literal => $value:expr),* $(,)?) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item(pyo3::intern!($py, $key), $value)?;)*
        dict
    }};
}
pub(crate) use dict;

/// Lists of one length as the rows of an array. A single list is handed over without a copy.
fn table(py: Python<'_>, mut lists: Vec<Vec<f64>>) -> PyResult<Bound<'_, PyArray2<f64>>> {
    let shape = [lists.len(), lists.first().map_or(0, Vec::len)];
    let values = if lists.len() == 1 { lists.swap_remove(0) } else { lists.concat() };
    values.into_pyarray(py).reshape(shape)
}

/// The fields of the package's `Solution`.
pub fn solution(py: Python<'_>, solution: Solution<Weights>, cols: usize) -> PyResult<Bound<'_, PyDict>> {
    let Solution { coefficients: Coefficients { weights, intercepts }, report, standard_errors, .. } = solution;
    let (errors, intercept_errors) = standard_errors.map(|errors| (errors.weights, errors.intercepts)).unzip();
    Ok(dict! { py;
           "weights" => of_outputs(py, weights, cols)?,
           "intercepts" => intercepts.into_pyarray(py),
           "standard_errors" => errors.map(|errors| table(py, errors)).transpose()?,
           "intercept_standard_errors" => intercept_errors.map(|errors| errors.into_pyarray(py)),
           "gaps" => report.gap.map(|_| report.gaps.into_pyarray(py)),
           "status" => report.status.name(),
           "loss" => report.loss.name(),
           "l2" => report.l2,
           "l1" => report.l1,
           "objective" => report.objective,
           "gap" => report.gap,
           "estimated_error" => report.estimated_error,
           "method" => report.method,
           "batch_size" => report.batch,
           "loop_length" => report.loop_length,
           "step" => report.step,
           "threads" => report.threads,
           "isa" => report.isa,
           "epochs" => report.epochs,
           "passes" => report.passes,
           "gradients" => report.gradients,
           "seconds" => report.seconds,
           "trace" => trace(py, &report.trace)?,
           "degrees_of_freedom" => report.sample.as_ref().and_then(|sample| sample.freedom),
    "clusters" => report.sample.as_ref().map(|sample| sample.clusters.clone()),
    "rows_counted" => report.sample.as_ref().map(|sample| sample.rows),
           "notes" => spelt_all(&report.notes),
       })
}

/// One array a field, with NaN for what was not evaluated.
pub fn trace<'py>(py: Python<'py>, epochs: &[Epoch]) -> PyResult<Bound<'py, PyDict>> {
    let counts = |field: fn(&Epoch) -> u64| PyArray1::from_iter(py, epochs.iter().map(|epoch| field(epoch) as i64));
    let reals = |field: fn(&Epoch) -> Option<f64>| {
        PyArray1::from_iter(py, epochs.iter().map(|epoch| field(epoch).unwrap_or(f64::NAN)))
    };
    Ok(dict! { py;
        "problem" => counts(|epoch| epoch.problem as u64),
        "epoch" => counts(|epoch| epoch.epoch as u64),
        "seconds" => reals(|epoch| Some(epoch.seconds)),
        "passes" => reals(|epoch| Some(epoch.passes)),
        "gradients" => counts(|epoch| epoch.gradients),
        "objective" => reals(|epoch| epoch.objective),
        "gap" => reals(|epoch| epoch.gap),
        "gradient_norm" => reals(|epoch| epoch.gradient_norm),
    })
}
