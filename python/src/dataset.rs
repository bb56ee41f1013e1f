//! Files and frames, read by the library.

use std::path::PathBuf;

use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use svrg::internal::{Frame, ensure_memory};
use svrg::{Features, Indices, LabelKind, Likeness, Matrix, ReadOptions, Targets};

use crate::errors::raise;
use crate::features::{FeatureArrays, coding, features_from, features_to};
use crate::frame::{Table, with_frame};
use crate::given::{self, Given};
use crate::spelling::spelt_all;
use crate::watch::detached;

/// The rows of a file, mapped or in memory.
#[pyclass(frozen, module = "svrg._native")]
pub struct Dataset(pub svrg::Dataset);

#[pymethods]
impl Dataset {
    /// With `matching`, a table is coded as the one that those features came from.
    #[new]
    fn new(path: PathBuf, options: &Bound<PyDict>, matching: Option<FeatureArrays>) -> PyResult<Self> {
        let (py, options) = (options.py(), given::read(options, apply)?);
        let matching = matching.map(features_from).transpose()?;
        let read = || match &matching {
            Some(features) => svrg::Dataset::read_matching(&[path], &options, features),
            None => svrg::Dataset::read(&[path], &options),
        };
        detached(py, read).map(Self)
    }

    /// The same for a data frame.
    #[staticmethod]
    fn of_frame(table: Table, options: &Bound<PyDict>, matching: Option<FeatureArrays>) -> PyResult<Self> {
        let (py, options) = (options.py(), given::read(options, apply)?);
        let matching = matching.map(features_from).transpose()?;
        let code = |frame: Frame| match &matching {
            Some(features) => svrg::Dataset::from_frame_matching(frame, &options, features),
            None => svrg::Dataset::from_frame(frame, &options),
        };
        with_frame(table, |frame| detached(py, || code(frame)))?.map(Self)
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.0.matrix().rows(), self.0.matrix().cols())
    }

    #[getter]
    fn nonzeros(&self) -> usize {
        self.0.nonzeros()
    }

    #[getter]
    fn is_mapped(&self) -> bool {
        self.0.is_mapped()
    }

    #[getter]
    fn notes(&self) -> Vec<String> {
        spelt_all(self.0.notes())
    }

    #[getter]
    fn cautions(&self) -> Vec<String> {
        spelt_all(self.0.cautions())
    }

    fn digest(&self, py: Python) -> u32 {
        py.detach(|| self.0.digest())
    }

    fn features<'py>(&self, py: Python<'py>) -> PyResult<FeatureArrays<'py>> {
        features_to(py, self.0.features())
    }

    fn weights<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.weights().map(|weights| PyArray1::from_slice(py, weights))
    }

    fn offsets<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.offsets().map(|offsets| PyArray1::from_slice(py, offsets))
    }

    /// Numbers; or places among the names of text labels; or a row of numbers under the names of label columns;
    /// or places among the names of listed labels, with where each row's begin.
    fn labels<'py>(&self, py: Python<'py>) -> PyResult<Labels<'py>> {
        let labels = self.0.require_labels().map_err(raise)?;
        let examples = match labels.kind() {
            LabelKind::Text | LabelKind::Lists => self.0.classification(),
            _ => self.0.regression(),
        };
        let names = || Some(labels.names().to_vec());
        Ok(match examples.map_err(raise)?.targets {
            Targets::Real(values) => (PyArray1::from_slice(py, values).into_any(), None, None),
            Targets::Classes { ids, .. } => (PyArray1::from_slice(py, ids).into_any(), names(), None),
            Targets::Several { values, count } => {
                (PyArray1::from_slice(py, values).reshape([labels.len(), count])?.into_any(), names(), None)
            }
            Targets::Labels { offsets, ids, .. } => {
                (PyArray1::from_slice(py, ids).into_any(), names(), Some(PyArray1::from_slice(py, offsets)))
            }
            _ => return Err(PyValueError::new_err("the labels are of a kind that no array holds")),
        })
    }

    /// Whole labels of which some are beyond a double's digits: each row's place among them, and their values.
    fn long_labels<'py>(&self, py: Python<'py>) -> Option<(Bound<'py, PyArray1<u32>>, Vec<i128>)> {
        let (names, ids) = self.0.labels().filter(|labels| labels.kind() == LabelKind::Whole)?.classes().ok()?;
        let values: Vec<i128> = names.iter().map(|name| name.parse().ok()).collect::<Option<_>>()?;
        values.iter().any(|value| value.unsigned_abs() > 1 << 53).then(|| (PyArray1::from_slice(py, ids), values))
    }

    /// The values, indices and offsets of CSR, with the indices as the file wrote them, or a table's from 0.
    fn csr<'py>(&self, py: Python<'py>) -> PyResult<Csr<'py>> {
        let indices = match self.0.features() {
            Features::Indices(indices) => indices.clone(),
            features => Indices::range(0, features.len()),
        };
        let (x, nonzeros) = (self.0.matrix(), self.0.nonzeros());
        ensure_memory(16 * nonzeros as u128 + 8 * x.rows() as u128, "a matrix for SciPy").map_err(raise)?;
        let largest = indices.len().checked_sub(1).map_or(0, |last| indices.key(last));
        match largest.max(nonzeros as u64) {
            ..0x7fff_ffff => Ok(csr(py, x, nonzeros, |col| indices.key(col), |number| number as i32)),
            0x7fff_ffff..0x7fff_ffff_ffff_ffff => Ok(csr(py, x, nonzeros, |col| indices.key(col), u64::cast_signed)),
            _ => Err(PyValueError::new_err(format!("the index {largest} is too large for SciPy; use svrg.open"))),
        }
    }
}

fn apply(options: &mut ReadOptions, given: &Given) -> PyResult<()> {
    match given.name {
        "n_jobs" => options.threads = given.threads()?,
        "f64" => options.force_f64 = given.flag()?,
        "format" => options.format = Some(given.choice()?),
        "encoding" => options.encoding = Some(given.text().ok_or_else(|| given.wrong("a name"))?.into()),
        "skip_lines" => options.skip_lines = given.count()? as u64,
        "text_labels" => options.text_labels = given.flag()?,
        "no_verify" => options.no_verify = given.flag()?,
        "label" => options.label = Some(given.columns()?.join(",")),
        "offset" => options.offset = Some(given.column()?),
        "exposure" => options.exposure = Some(given.column()?),
        "no_offset" => options.no_offset = given.flag()?,
        "drop_first" => options.drop_first = given.flag()?,
        "keep_first_column" => options.keep_first_column = given.flag()?,
        "base" => options.base = given.by_column()?,
        "first_year" => options.first_year = Some(given.value.extract().map_err(|_| given.wrong("a year"))?),
        "no_label" => options.no_label = given.flag()?,
        "weight_column" => options.weight_column = Some(given.column()?),
        "drop" => options.drop = given.columns()?,
        "categorical" => options.categorical = given.columns()?,
        "cross" => options.cross = given.columns()?,
        "min_count" => options.min_count = Some(given.count()? as u64),
        "hash_bits" => options.hash_bits = Some(given.count()?.try_into().unwrap_or(u32::MAX)),
        "trials" => options.trials = Some(given.column()?),
        "absorb" => options.absorb = given.columns()?,
        "cluster" => options.cluster = given.columns()?,
        "_like" => {
            let ((json, is_anchor), mut likeness) = (given.value.extract::<(String, bool)>()?, Likeness::default());
            likeness.values = is_anchor;
            options.like = Some((coding(&json)?, likeness));
        }
        "missing" => options.missing = given.choice()?,
        "delimiter" => options.delimiter = Some(given.character()?),
        "decimal" => options.decimal = Some(given.character()?),
        "date_order" => options.date_order = Some(given.choice()?),
        "header" => options.header = Some(given.flag()?),
        _ => return Err(given.unknown()),
    }
    Ok(())
}

type Labels<'py> = (Bound<'py, PyAny>, Option<Vec<String>>, Option<Bound<'py, PyArray1<u64>>>);
type Csr<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyAny>, Bound<'py, PyAny>);

fn csr<'py, I: Element>(
    py: Python<'py>,
    x: Matrix,
    nonzeros: usize,
    key: impl Fn(usize) -> u64 + Sync,
    narrow: impl Fn(u64) -> I + Sync,
) -> Csr<'py> {
    let (mut values, mut indices) = (Vec::with_capacity(nonzeros), Vec::with_capacity(nonzeros));
    let mut offsets = vec![narrow(0)];
    py.detach(|| {
        for row in 0..x.rows() {
            for (col, value) in x.row(row).filter(|&(_, value)| value != 0.0) {
                values.push(value);
                indices.push(narrow(key(col)));
            }
            offsets.push(narrow(values.len() as u64));
        }
    });
    (values.into_pyarray(py), indices.into_pyarray(py).into_any(), offsets.into_pyarray(py).into_any())
}
