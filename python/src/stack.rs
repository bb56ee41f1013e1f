//! Lists of weights of one length, gathered into one array or one CSR matrix, and back.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use svrg::Coefficients;
use svrg::internal::{Weights, ensure_memory};

use crate::errors::raise;
use crate::rows::Rows;

/// A model's weights. Those of several outputs may be sparse once an array of them would take 256 MB.
pub fn of_outputs(py: Python<'_>, lists: Vec<Weights>, cols: usize) -> PyResult<Bound<'_, PyAny>> {
    let least_sparse = if lists.len() > 1 { 1 << 25 } else { usize::MAX };
    stacked(py, lists, cols, least_sparse)
}

/// The lists as the rows of an array or, if they hold at least `least_sparse` weights of which two thirds
/// are 0, as the values, indices, offsets and shape of CSR. Each list is freed as soon as it is copied.
pub fn stacked(py: Python<'_>, lists: Vec<Weights>, cols: usize, least_sparse: usize) -> PyResult<Bound<'_, PyAny>> {
    let size = lists.len().saturating_mul(cols);
    if size >= least_sparse && i32::try_from(cols).is_ok() {
        let nonzeros: usize = lists.iter().map(|list| list.nonzeros().count()).sum();
        if 3 * nonzeros <= size {
            return csr(py, lists, cols, nonzeros);
        }
    }
    let shape = [lists.len(), cols];
    let values = match <[_; 1]>::try_from(lists) {
        Ok([Weights::Dense(only)]) => only,
        lists => {
            ensure_memory(8 * size as u128, "the array of weights").map_err(raise)?;
            let mut values = vec![0.0; size];
            for (list, row) in
                lists.map_or_else(|lists| lists, Vec::from).into_iter().zip(values.chunks_mut(cols.max(1)))
            {
                list.nonzeros().for_each(|(col, weight)| row[col] = weight);
            }
            values
        }
    };
    Ok(values.into_pyarray(py).reshape(shape)?.into_any())
}

fn csr(py: Python<'_>, lists: Vec<Weights>, cols: usize, nonzeros: usize) -> PyResult<Bound<'_, PyAny>> {
    let shape = (lists.len(), cols);
    ensure_memory(12 * nonzeros as u128, "the matrix of weights").map_err(raise)?;
    let mut entries: (Vec<f64>, Vec<i32>) = (Vec::with_capacity(nonzeros), Vec::with_capacity(nonzeros));
    let mut offsets = vec![0];
    for list in lists {
        entries.extend(list.nonzeros().map(|(col, weight)| (weight, col as i32)));
        offsets.push(entries.0.len() as i64);
    }
    let parts = (entries.0.into_pyarray(py), entries.1.into_pyarray(py), offsets.into_pyarray(py), shape);
    Ok(parts.into_pyobject(py)?.into_any())
}

/// The rows of an array, or of a CSR matrix with sorted indices.
pub fn lists(weights: &Bound<PyAny>) -> PyResult<Vec<Weights>> {
    let held = Rows::borrow(weights)?;
    let matrix = held.matrix(weights.py(), 1)?;
    ensure_memory(12 * matrix.nonzeros() as u128, "a copy of the weights").map_err(raise)?;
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

/// Weights with one row an output, as an array or as CSR, and the intercepts.
pub type CoefficientArrays<'py> = (Bound<'py, PyAny>, PyReadonlyArray1<'py, f64>);

pub fn coefficients((weights, intercepts): &CoefficientArrays) -> PyResult<Coefficients<Weights>> {
    let weights = match weights.extract::<PyReadonlyArray2<f64>>() {
        Ok(array) => array.as_array().rows().into_iter().map(|row| Weights::compact(row.to_vec())).collect(),
        Err(_) => lists(weights)?,
    };
    Ok(Coefficients { weights, intercepts: intercepts.as_array().to_vec() })
}
