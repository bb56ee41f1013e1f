//! Borrowed NumPy arrays as the library's matrix and examples.

use numpy::prelude::*;
use numpy::{Element, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArray};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use svrg::internal::Given;
use svrg::{Examples, Ints, Matrix, MatrixError, Targets, Values};

use crate::dataset::Dataset;
use crate::errors::raise;

/// An array of either of two element types, with no gaps between its elements.
pub enum Either<'py, A: Element, B: Element> {
    Wide(PyReadonlyArrayDyn<'py, A>),
    Narrow(PyReadonlyArrayDyn<'py, B>),
}

impl<'py, A: Element, B: Element> Either<'py, A, B> {
    fn borrow(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(match array.cast::<PyArrayDyn<A>>() {
            Ok(wide) => Either::Wide(wide.try_readonly()?),
            Err(_) => Either::Narrow(array.cast::<PyArrayDyn<B>>()?.try_readonly()?),
        })
    }
}

impl Either<'_, f64, f32> {
    fn values(&self) -> PyResult<Values<'_>> {
        Ok(match self {
            Either::Wide(values) => Values::F64(values.as_slice()?),
            Either::Narrow(values) => Values::F32(values.as_slice()?),
        })
    }
}

impl Either<'_, i64, i32> {
    fn ints(&self) -> PyResult<Ints<'_>> {
        Ok(match self {
            Either::Wide(ints) => Ints::U64(bytemuck::cast_slice(ints.as_slice()?)),
            Either::Narrow(ints) => Ints::U32(bytemuck::cast_slice(ints.as_slice()?)),
        })
    }
}

/// A matrix that is held, but not yet checked.
pub enum Rows<'py> {
    Arrays(Stored<'py>),
    File(Bound<'py, Dataset>),
}

pub struct Stored<'py> {
    shape: (usize, usize),
    /// Whether it is in Fortran order, or CSC.
    by_columns: bool,
    values: Either<'py, f64, f32>,
    /// The offsets and the indices of a sparse one.
    structure: Option<[Either<'py, i64, i32>; 2]>,
}

impl<'py> Rows<'py> {
    /// Takes a two-dimensional array, a SciPy CSR or CSC matrix, or a [`Dataset`].
    pub fn borrow(x: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Ok(dataset) = x.cast::<Dataset>() {
            return Ok(Rows::File(dataset.clone()));
        }
        let py = x.py();
        let shape = x.getattr(intern!(py, "shape"))?.extract()?;
        if let Ok(array) = x.cast::<PyUntypedArray>() {
            let by_columns = !array.is_c_contiguous();
            return Ok(Rows::Arrays(Stored { shape, by_columns, values: Either::borrow(x)?, structure: None }));
        }
        let offsets = Either::borrow(&x.getattr(intern!(py, "indptr"))?)?;
        let indices = Either::borrow(&x.getattr(intern!(py, "indices"))?)?;
        let values = Either::borrow(&x.getattr(intern!(py, "data"))?)?;
        let by_columns = x.getattr(intern!(py, "format"))?.eq(intern!(py, "csc"))?;
        Ok(Rows::Arrays(Stored { shape, by_columns, values, structure: Some([offsets, indices]) }))
    }

    /// Checks every offset and index, without the GIL.
    pub fn matrix(&self, py: Python, threads: usize) -> PyResult<Matrix<'_>> {
        match self {
            Rows::File(dataset) => Ok(dataset.get().0.matrix()),
            Rows::Arrays(stored) if stored.by_columns => stored.lines(py, threads).map(Matrix::transposed),
            Rows::Arrays(stored) => stored.lines(py, threads),
        }
    }

    /// The same, to be scored.
    pub fn given(&self, py: Python, threads: usize) -> PyResult<Given<'_>> {
        match self {
            Rows::File(dataset) => Ok((&dataset.get().0).into()),
            Rows::Arrays(_) => self.matrix(py, threads).map(Given::from),
        }
    }
}

impl Stored<'_> {
    /// The matrix whose rows are the stored lines, be they rows or columns.
    fn lines(&self, py: Python, threads: usize) -> PyResult<Matrix<'_>> {
        let ((rows, cols), values) = (self.shape, self.values.values()?);
        let (lines, length, kind) = if self.by_columns { (cols, rows, "columns") } else { (rows, cols, "rows") };
        let Some([offsets, indices]) = &self.structure else {
            return Matrix::dense(lines, length, values).map_err(raise);
        };
        let (offsets, indices) = (offsets.ints()?, indices.ints()?);
        match py.detach(|| Matrix::sparse(length, offsets, indices, values, threads)) {
            Ok(matrix) if matrix.rows() == lines => Ok(matrix),
            Ok(matrix) => {
                Err(PyValueError::new_err(format!("X has {lines} {kind}, but its indptr describes {}", matrix.rows())))
            }
            Err(error) if self.by_columns && !matches!(error, MatrixError::RepeatedIndex { .. }) => {
                Err(PyValueError::new_err(format!("X is CSC, and in its transpose {error}")))
            }
            Err(error) => Err(raise(error)),
        }
    }
}

/// Real targets alone; or rates and the number 2; or each row's class and the number of classes; or labels, their number, and where
/// each row's begin.
type TargetArrays<'py> = (Bound<'py, PyAny>, Option<usize>, Option<PyReadonlyArray1<'py, u64>>);

type Numbers<'py> = Option<PyReadonlyArray1<'py, f64>>;

/// The package's `(X, targets, weights, offsets)`.
pub type Data<'py> = (Bound<'py, PyAny>, TargetArrays<'py>, Numbers<'py>, Numbers<'py>);

/// The arrays of a fit, held for its duration.
pub struct Arrays<'py> {
    rows: Rows<'py>,
    targets: HeldTargets<'py>,
    weights: Numbers<'py>,
    offsets: Numbers<'py>,
}

enum HeldTargets<'py> {
    Real(PyReadonlyArrayDyn<'py, f64>),
    Rates(PyReadonlyArray1<'py, f64>),
    Ids(PyReadonlyArray1<'py, u32>, usize, Option<PyReadonlyArray1<'py, u64>>),
}

impl<'py> Arrays<'py> {
    pub fn borrow((x, (targets, count, starts), weights, offsets): Data<'py>) -> PyResult<Self> {
        let targets = match count {
            Some(2) if targets.cast::<numpy::PyArray1<f64>>().is_ok() => HeldTargets::Rates(targets.extract()?),
            Some(count) => HeldTargets::Ids(targets.extract()?, count, starts),
            None => HeldTargets::Real(targets.extract()?),
        };
        Ok(Self { rows: Rows::borrow(&x)?, targets, weights, offsets })
    }

    pub fn examples(&self, py: Python, threads: usize) -> PyResult<Examples<'_>> {
        let targets = match &self.targets {
            // `as_slice` would take Fortran order too.
            HeldTargets::Real(values) if !values.is_c_contiguous() => {
                return Err(PyValueError::new_err("y is strided"));
            }
            HeldTargets::Real(values) => match *values.shape() {
                [_, count] if count != 1 => Targets::Several { values: values.as_slice()?, count },
                _ => Targets::Real(values.as_slice()?),
            },
            HeldTargets::Rates(rates) => Targets::Rates(rates.as_slice()?),
            HeldTargets::Ids(ids, count, None) => Targets::Classes { ids: ids.as_slice()?, count: *count },
            HeldTargets::Ids(ids, count, Some(starts)) => {
                Targets::Labels { offsets: starts.as_slice()?, ids: ids.as_slice()?, count: *count }
            }
        };
        let mut examples = match &self.rows {
            Rows::File(dataset) => dataset.get().0.examples(targets),
            Rows::Arrays(_) => Examples::new(self.rows.matrix(py, threads)?, targets),
        };
        examples.weights = self.weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        examples.offsets = self.offsets.as_ref().map(|offsets| offsets.as_slice()).transpose()?;
        Ok(examples)
    }
}
