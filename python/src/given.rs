//! Keyword options, read by type. A value of the wrong type is a `ValueError` that names the option.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use svrg::Settings;

use crate::errors::raise;

/// Starts from the library's defaults, and applies in turn each option that is not `None`.
pub fn read<T: Default>(options: &Bound<PyDict>, apply: fn(&mut T, &Given) -> PyResult<()>) -> PyResult<T> {
    let mut read = T::default();
    for (name, value) in options.iter().filter(|(_, value)| !value.is_none()) {
        apply(&mut read, &Given { name: name.cast::<PyString>()?.to_str()?, value: &value })?;
    }
    Ok(read)
}

/// An option that was given, with the name by which its errors call it.
pub struct Given<'a, 'py> {
    pub name: &'a str,
    pub value: &'a Bound<'py, PyAny>,
}

impl Given<'_, '_> {
    pub fn wrong(&self, expected: &str) -> PyErr {
        PyValueError::new_err(format!("{} must be {expected}, not {:?}", self.name, self.value))
    }

    pub fn number(&self) -> PyResult<f64> {
        self.value.extract().map_err(|_| self.wrong("a number"))
    }

    pub fn numbers(&self, expected: &str) -> PyResult<Vec<f64>> {
        // A field of a record array has a stride that no view of numbers can take.
        let whole = self
            .value
            .extract::<PyReadonlyArray1<f64>>()
            .ok()
            .and_then(|array| array.as_slice().ok().map(<[f64]>::to_vec));
        whole.map_or_else(|| self.value.extract().map_err(|_| self.wrong(expected)), Ok)
    }

    pub fn count(&self) -> PyResult<usize> {
        self.value.extract().map_err(|_| self.wrong("a whole number of 0 or more"))
    }

    pub fn flag(&self) -> PyResult<bool> {
        match (self.value.extract(), self.value.extract::<u8>()) {
            (Ok(flag), _) => Ok(flag),
            (_, Ok(number @ 0..=1)) => Ok(number == 1),
            _ => Err(self.wrong("True or False")),
        }
    }

    pub fn text(&self) -> Option<&str> {
        self.value.cast::<PyString>().ok()?.to_str().ok()
    }

    pub fn choice<T: std::str::FromStr<Err = svrg::Error>>(&self) -> PyResult<T> {
        self.text().ok_or_else(|| self.wrong("a name"))?.parse().map_err(raise)
    }

    /// As joblib reads `n_jobs`: −1 is every core, −2 all but one.
    pub fn threads(&self) -> PyResult<usize> {
        match self.value.extract::<isize>() {
            Ok(threads) if threads > 0 => Ok(threads.unsigned_abs()),
            Ok(back) if back < 0 => {
                Ok((Settings::default().thread_count() + 1).saturating_sub(back.unsigned_abs()).max(1))
            }
            _ => Err(self.wrong("a whole number other than 0")),
        }
    }

    /// A whole number, or a word such as `optimal`, read as the command line reads them.
    pub fn size<T: std::str::FromStr<Err = svrg::Error>>(&self) -> PyResult<T> {
        let text = self.text().map_or_else(|| self.count().map(|count| count.to_string()), |text| Ok(text.into()))?;
        text.parse().map_err(|error| PyValueError::new_err(format!("{}: {error}", self.name)))
    }

    pub fn character(&self) -> PyResult<char> {
        self.value.extract().map_err(|_| self.wrong("one character"))
    }

    /// A table's column, by name or by number.
    pub fn column(&self) -> PyResult<String> {
        let number = || self.count().map(|number| number.to_string()).map_err(|_| self.wrong("a name or a number"));
        self.text().map_or_else(number, |name| Ok(name.into()))
    }

    /// One column, or a list of them.
    pub fn columns(&self) -> PyResult<Vec<String>> {
        match self.value.extract::<Vec<Bound<PyAny>>>() {
            Ok(values) => values.iter().map(|value| Given { name: self.name, value }.column()).collect(),
            Err(_) => Ok(vec![self.column()?]),
        }
    }

    /// A value for each of some columns.
    pub fn by_column(&self) -> PyResult<Vec<(String, String)>> {
        let pairs = self.value.cast::<PyDict>().map_err(|_| self.wrong("a dict of columns and their values"))?;
        let pair = |(column, value): (Bound<PyAny>, Bound<PyAny>)| {
            Ok((Given { name: self.name, value: &column }.column()?, value.str()?.to_string()))
        };
        pairs.iter().map(pair).collect()
    }

    pub fn unknown(&self) -> PyErr {
        PyTypeError::new_err(format!("there is no option '{}'", self.name))
    }
}
