//! The library's errors as Python exceptions.

use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use svrg::{Error, MatrixError};

pyo3::create_exception!(
    _native,
    RepeatedIndexError,
    PyValueError,
    "A sparse row holds a column twice. SciPy means their sum, so the package tries again on a summed copy."
);

pub fn raise(error: impl Into<Error>) -> PyErr {
    match error.into() {
        Error::Matrix(error @ MatrixError::RepeatedIndex { .. }) => RepeatedIndexError::new_err(error.to_string()),
        // Given a number, OSError becomes its subclass, such as FileNotFoundError.
        Error::Io { path, source } if source.raw_os_error().is_some() => {
            PyOSError::new_err((source.raw_os_error(), source.kind().to_string(), path.into_os_string()))
        }
        error if svrg::internal::kept_as(&error).is_some() => PyOSError::new_err(error.to_string()),
        error => PyValueError::new_err(crate::spelling::spelt(&error.to_string())),
    }
}

pub fn bad_json(error: serde_json::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}
