//! Lists of weights of one length, gathered into one array or one CSR matrix.

use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;
use svrg::internal::{Weights, ensure_memory};

use crate::errors::raise;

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
    let (shape, mut lists) = ([lists.len(), cols], lists.into_iter().map(Weights::into_dense));
    ensure_memory(8 * size as u128, "the array of weights").map_err(raise)?;
    let mut values = lists.next().unwrap_or_default();
    values.reserve_exact(size - values.len());
    lists.for_each(|list| values.extend(list));
    Ok(values.into_pyarray(py).reshape(shape)?.into_any())
}

fn csr(py: Python<'_>, lists: Vec<Weights>, cols: usize, nonzeros: usize) -> PyResult<Bound<'_, PyAny>> {
    let shape = (lists.len(), cols);
    let mut entries: (Vec<f64>, Vec<i32>) = (Vec::with_capacity(nonzeros), Vec::with_capacity(nonzeros));
    let mut offsets = vec![0];
    for list in lists {
        entries.extend(list.nonzeros().map(|(col, weight)| (weight, col as i32)));
        offsets.push(entries.0.len() as i64);
    }
    let parts = (entries.0.into_pyarray(py), entries.1.into_pyarray(py), offsets.into_pyarray(py), shape);
    Ok(parts.into_pyobject(py)?.into_any())
}
