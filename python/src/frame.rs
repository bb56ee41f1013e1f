//! A data frame's columns, borrowed from NumPy or through the Arrow C stream interface.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ffi_stream::RecordBatchStreamReader;
use numpy::ndarray::{ArrayView1, s};
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use svrg::internal::{Column, Frame, Kind, Unit, Value, frame_of};

use crate::errors::raise;

/// What NumPy stores for a missing date or duration.
const NOT_A_TIME: i64 = i64::MIN;

/// A column of an Arrow table, which keeps its buffers alive.
#[pyclass(frozen, module = "svrg._native")]
pub struct ArrowColumn {
    rows: usize,
    kind: Kind,
    cells: Arc<dyn Column>,
}

/// The number of rows of anything that has `__arrow_c_stream__`, and its columns with their names.
#[pyfunction]
pub fn arrow_columns(table: &Bound<PyAny>) -> PyResult<(usize, Vec<(String, ArrowColumn)>)> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: a capsule of this name holds an `ArrowArrayStream`. The call moves it out and marks it
    // as released, as the interface asks of a consumer.
    let stream = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr().cast()) }
        .map_err(|error| PyValueError::new_err(format!("X is no table that Arrow can read: {error}")))?;
    let Frame { rows, columns } = table.py().detach(|| frame_of(stream)).map_err(raise)?;
    Ok((rows, columns.into_iter().map(|(name, kind, cells)| (name, ArrowColumn { rows, kind, cells })).collect()))
}

/// A column as `_frames.py` describes it: a word for its form, an array, and what else that form needs.
type Described<'py> = (String, Bound<'py, PyAny>, Bound<'py, PyAny>);

/// The number of rows, and each column with its name.
pub type Table<'py> = (usize, Vec<(String, Described<'py>)>);

/// Calls `work` on the frame, whose arrays stay borrowed meanwhile.
pub fn with_frame<T>((rows, described): Table, work: impl FnOnce(Frame) -> T) -> PyResult<T> {
    let held = described.iter().map(|(_, column)| hold(column)).collect::<PyResult<Vec<_>>>()?;
    let column = |((name, _), held): (&(String, _), _)| match Held::column(held) {
        (kind, cells, length) if length.is_none_or(|length| length == rows) => Ok((name.clone(), kind, cells)),
        _ => Err(PyValueError::new_err(format!("the column {name:?} does not have the frame's {rows} rows"))),
    };
    let columns = described.iter().zip(held.iter().map(Box::as_ref)).map(column).collect::<PyResult<_>>()?;
    Ok(work(Frame { rows, columns }))
}

/// The borrowed arrays of a column.
trait Held {
    /// Its kind, its cells, and its length unless it fits any.
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>);
}

fn hold<'py>((form, array, extra): &Described<'py>) -> PyResult<Box<dyn Held + 'py>> {
    Ok(match form.as_str() {
        "arrow" => Box::new(array.cast::<ArrowColumn>()?.clone()),
        "numbers" => numbers(array, extra.extract()?)?,
        "days" | "hours" => {
            let (unit, per_second) = (if form == "days" { Unit::Days } else { Unit::Hours }, extra.extract()?);
            let value = move |ticks| match ticks {
                NOT_A_TIME => Value::Null,
                _ => Value::Moment(unit, unit.of_ticks(ticks, per_second)),
            };
            Box::new(Numbers { kind: Kind::Moments(unit), items: array.extract()?, nulls: None, value })
        }
        "strings" => Box::new(Coded { kind: Kind::Strings, codes: array.extract()?, values: extra.extract()? }),
        "digits" => Box::new(Coded { kind: Kind::Numbers, codes: array.extract()?, values: extra.extract()? }),
        "categories" => Box::new(Coded { kind: Kind::Categories, codes: array.extract()?, values: extra.extract()? }),
        "sparse" => Box::new(Sparse { values: array.extract()?, rows: extra.extract()? }),
        _ => Box::new(Unusable(extra.extract()?)),
    })
}

impl Held for Bound<'_, ArrowColumn> {
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>) {
        (self.get().kind.clone(), self.get().cells.clone(), Some(self.get().rows))
    }
}

/// A column whose cells a function gives, a row at a time.
struct ByRow<'v, F>(F, PhantomData<&'v ()>);

impl<'v, F: Fn(usize) -> Value<'v> + Send + Sync> Column for ByRow<'v, F> {
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        out.extend(rows.map(|row| -> Value<'a> { self.0(row) }));
    }
}

fn by_row<'v>(value: impl Fn(usize) -> Value<'v> + Send + Sync + 'v) -> Arc<dyn Column + 'v> {
    Arc::new(ByRow(value, PhantomData))
}

struct Numbers<'py, T: Element, F> {
    kind: Kind,
    items: PyReadonlyArray1<'py, T>,
    nulls: Option<PyReadonlyArray1<'py, bool>>,
    value: F,
}

fn numbers<'py>(
    array: &Bound<'py, PyAny>,
    nulls: Option<PyReadonlyArray1<'py, bool>>,
) -> PyResult<Box<dyn Held + 'py>> {
    macro_rules! held_as {
        ($($item:ty => $value:expr),*) => {$(
            if let Ok(items) = array.cast::<PyArray1<$item>>() {
                return Ok(Box::new(Numbers { kind: Kind::Numbers, items: items.try_readonly()?, nulls, value: $value }));
            }
        )*};
    }
    held_as!(f64 => Value::Double, f32 => Value::Single, i64 => Value::Signed, u64 => Value::Unsigned, bool => Value::Truth);
    held_as!(i32 => whole, i16 => whole, i8 => whole, u32 => whole, u16 => whole, u8 => whole);
    Err(PyValueError::new_err("a column of numbers has an unknown type"))
}

fn whole(number: impl Into<i64>) -> Value<'static> {
    Value::Signed(number.into())
}

impl<T: Element + Copy + Sync, F: Fn(T) -> Value<'static> + Send + Sync> Held for Numbers<'_, T, F> {
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>) {
        let (items, nulls, value) =
            (self.items.as_array(), self.nulls.as_ref().map(|nulls| nulls.as_array()), &self.value);
        let cells =
            by_row(move |row| if nulls.is_some_and(|nulls| nulls[row]) { Value::Null } else { value(items[row]) });
        (self.kind.clone(), cells, Some(nulls.map_or(items.len(), |nulls| nulls.len().min(items.len()))))
    }
}

/// Each row's place among some values, or −1 if it has none.
struct Coded<'py> {
    kind: Kind,
    codes: PyReadonlyArray1<'py, i32>,
    values: Vec<String>,
}

struct CodedCells<'a>(ArrayView1<'a, i32>, Vec<&'a str>);

impl Held for Coded<'_> {
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>) {
        let cells = CodedCells(self.codes.as_array(), self.values.iter().map(|text| text.trim()).collect());
        let rows = cells.0.len();
        (self.kind.clone(), Arc::new(cells), Some(rows))
    }
}

impl Column for CodedCells<'_> {
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        out.extend(rows.map(|row| self.1.get(self.0[row] as usize).map_or(Value::Null, |&text| Value::Text(text))));
    }

    fn categories(&self) -> Vec<String> {
        self.1.iter().map(|&text| text.to_owned()).collect()
    }
}

/// Finite values at ascending rows, and 0 elsewhere.
struct Sparse<'py> {
    values: PyReadonlyArray1<'py, f64>,
    rows: PyReadonlyArray1<'py, i32>,
}

struct SparseCells<'a>(ArrayView1<'a, f64>, &'a [i32]);

impl Held for Sparse<'_> {
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>) {
        let cells = SparseCells(self.values.as_array(), self.rows.as_slice().unwrap_or_default());
        let is_sound = cells.0.len() == cells.1.len() && cells.1.is_sorted_by(|a, b| 0 <= *a && a < b);
        (Kind::Sparse, Arc::new(cells), (!is_sound).then_some(usize::MAX))
    }
}

impl Column for SparseCells<'_> {
    fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Value<'a>>) {
        let first = out.len();
        out.resize(first + rows.len(), Value::Signed(0));
        self.nonzeros(rows.clone(), &mut |row, value| out[first + row - rows.start] = Value::Double(value));
    }

    fn nonzeros(&self, rows: Range<usize>, each: &mut dyn FnMut(usize, f64)) {
        let [first, end] = [rows.start, rows.end].map(|bound| self.1.partition_point(|&row| (row as usize) < bound));
        self.1[first..end]
            .iter()
            .zip(self.0.slice(s![first..end]))
            .for_each(|(&row, &value)| each(row as usize, value));
    }
}

/// The name of a type that cannot be coded.
struct Unusable(String);

impl Held for Unusable {
    fn column(&self) -> (Kind, Arc<dyn Column + '_>, Option<usize>) {
        (Kind::Unusable(self.0.clone()), by_row(|_| Value::Null), None)
    }
}
