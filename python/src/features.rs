//! What each column of the weights stands for. The package keeps a table's coding as JSON, and asks here what it says.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::{Coding, Features, Indices};

use crate::errors::{bad_json, raise};
use crate::report::dict;

/// A LIBSVM file's indices; or a table's column names and, unless an old pickle lacks it, its coding as JSON. Hashed
/// features have no names here.
pub type FeatureArrays<'py> = (Option<Bound<'py, PyArray1<u64>>>, Option<Bound<'py, PyAny>>, Option<String>);

pub fn features_from(arrays: FeatureArrays) -> PyResult<Features> {
    match arrays {
        (Some(indices), ..) => Indices::new(indices.to_vec()?).map(Features::Indices).map_err(raise),
        (_, _, Some(coding)) => self::coding(&coding).map(Features::Table),
        (_, names, _) => {
            Coding::numeric(names.map_or(Ok(Vec::new()), |names| names.extract())?).map(Features::Table).map_err(raise)
        }
    }
}

pub fn features_to<'py>(py: Python<'py>, features: &Features) -> PyResult<FeatureArrays<'py>> {
    svrg::internal::ensure_memory(features.bytes_of_names(), "listing the features").map_err(raise)?;
    Ok(match features {
        Features::Indices(indices) => (Some(PyArray1::from_iter(py, indices.iter())), None, None),
        Features::Table(coding) => (
            None,
            Some(coding.listed_names().into_pyobject(py)?),
            Some(serde_json::to_string(coding).map_err(bad_json)?),
        ),
        _ => (None, Some(features.names().into_pyobject(py)?), None),
    })
}

pub fn coding(json: &str) -> PyResult<Coding> {
    serde_json::from_str(json).map_err(bad_json)
}

/// The coding of columns of numbers with these means.
#[pyfunction]
pub fn coding_of_numbers(names: Vec<String>, means: Vec<f64>) -> PyResult<String> {
    serde_json::to_string(&Coding::with_means(names.into_iter().zip(means)).map_err(raise)?).map_err(bad_json)
}

#[pyfunction]
pub fn coding_traits<'py>(py: Python<'py>, json: &str) -> PyResult<Bound<'py, PyDict>> {
    let coding = coding(json)?;
    let traits = coding.traits();
    Ok(dict! { py;
        "has_header" => traits.has_header,
        "has_dates" => traits.has_dates,
        "has_text" => traits.has_text,
        "has_offsets" => traits.has_offsets,
        "has_trials" => traits.has_trials,
        "label" => traits.label,
        "targets" => coding.targets(),
    })
}

/// The column or the cross of each feature.
#[pyfunction]
pub fn coding_sources(json: &str) -> PyResult<Vec<String>> {
    Ok(coding(json)?
        .terms()
        .into_iter()
        .flat_map(|(name, features)| std::iter::repeat_n(name, features.len()))
        .collect())
}

/// A setting's number for each feature, from those that are given by name.
#[pyfunction]
pub fn by_name(features: FeatureArrays, setting: &str, items: Vec<(String, f64)>, rest: f64) -> PyResult<Vec<f64>> {
    features_from(features)?.by_name(setting, &items, rest).map_err(raise)
}

/// The places of the features that are none of the options' fixed effects.
#[pyfunction]
pub fn unabsorbed(json: &str, options: &Bound<PyDict>) -> PyResult<Vec<usize>> {
    let (coding, absorb) = (coding(json)?, crate::settings::settings(options)?.absorb);
    let effects: Vec<_> =
        absorb.iter().map(|name| coding.one_hot("--absorb", name)).collect::<Result<_, _>>().map_err(raise)?;
    Ok((0..coding.len()).filter(|col| !effects.iter().any(|effect| effect.contains(col))).collect())
}
