"""A pandas, polars or Arrow table as columns that the library can borrow. None of the three is imported for it."""

import datetime
import numbers
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# What pandas calls a column of objects that are all numbers or all truth values.
_INFERRED_NUMBERS = ("floating", "mixed-integer-float", "decimal")
_INFERRED_TYPES = {"integer": "Int64", "boolean": "boolean"}
_SCALARS = (str, numbers.Number, np.bool_, datetime.date, datetime.time, datetime.timedelta, np.datetime64)


class Column(NamedTuple):
    """One of the forms of `python/src/frame.rs`."""

    form: str
    array: Any
    extra: Any = None


class Table(NamedTuple):
    """If every name is empty, the columns go by position."""

    rows: int
    columns: list[tuple[str, Column]]


def is_pandas(X: object) -> bool:
    return "pandas" in sys.modules and isinstance(X, sys.modules["pandas"].DataFrame)


def is_frame(X: object) -> bool:
    return is_pandas(X) or (hasattr(type(X), "__arrow_c_stream__") and len(getattr(X, "shape", ())) != 1)


def is_block(X: Any) -> bool:
    """Whether X is a pandas frame of NumPy's own numbers, which needs no coding."""
    return is_pandas(X) and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(X.dtypes))


def names_of(frame: Any) -> list[str] | None:
    """A pandas frame's column names. As in scikit-learn, they count only if they are text."""
    names = frame.columns.tolist()
    return [str(name) for name in names] if any(isinstance(name, str) for name in names) else None


def table_of(frame: Any) -> Table:
    if not is_pandas(frame):
        rows, columns = _native.arrow_columns(_in_arrow_types(frame))
        return Table(rows, [(name, Column("arrow", column)) for name, column in columns])
    names = names_of(frame) or [""] * frame.shape[1]
    return Table(len(frame), [(name, _column(series)) for name, (_, series) in zip(names, frame.items(), strict=True)])


def _in_arrow_types(frame: Any) -> Any:
    """polars exports its 128-bit integers and its columns of nulls in forms that only it reads."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(frame, polars.DataFrame):
        return frame
    plain = {"Null": polars.Float64, "Int128": polars.Decimal(38, 0), "UInt128": polars.Decimal(38, 0)}
    casts = {name: plain[str(kind)] for name, kind in frame.schema.items() if str(kind) in plain}
    return frame.cast(casts) if casts else frame


def _column(series: Any) -> Column:
    pandas, kind = sys.modules["pandas"], series.dtype
    if isinstance(kind, pandas.CategoricalDtype):
        return Column("categories", np.asarray(series.array.codes, np.int32), [str(each) for each in kind.categories])
    if isinstance(kind, pandas.SparseDtype):
        return _sparse(series)
    if isinstance(kind, pandas.ArrowDtype) or str(getattr(kind, "storage", "")).startswith("pyarrow"):
        pyarrow = sys.modules["pyarrow"]
        table = pyarrow.table({"column": series.array.__arrow_array__()})
        if is_frame(table):
            return table_of(table).columns[0][1]
    if kind.kind in "mM" and hasattr(series.array, "asi8"):
        ticks = _native_numbers(series.array.asi8)
        return Column("days" if kind.kind == "M" else "hours", ticks, _TICKS_PER_SECOND[series.array.unit])
    if kind.kind in "biuf":
        if isinstance(kind, np.dtype):
            return Column("numbers", _native_numbers(series.to_numpy()))
        values = series.to_numpy(getattr(kind, "numpy_dtype", np.float64), na_value=0)
        return Column("numbers", _native_numbers(values), series.isna().to_numpy())
    return _objects(series)


def _native_numbers(values: NDArray[Any]) -> NDArray[Any]:
    kind = values.dtype.newbyteorder("=")
    if kind.kind == "f" and kind.itemsize not in (4, 8):
        kind = np.dtype(np.float32 if kind.itemsize < 4 else np.float64)
    return np.require(values, kind, "A")


def _sparse(series: Any) -> Column:
    stored, fill = series.array.sp_values, series.dtype.fill_value
    if (
        stored.dtype.kind in "biuf"
        and isinstance(fill, (numbers.Real, np.bool_))
        and fill == 0
        and np.isfinite(stored).all()
    ):
        rows = series.array.sp_index.to_int_index().indices
        return Column("sparse", np.asarray(stored, np.float64), np.ascontiguousarray(rows, np.int32))
    return _column(sys.modules["pandas"].Series(np.asarray(series.array)))


def _objects(series: Any) -> Column:
    """A column of text, or of any Python objects."""
    pandas = sys.modules["pandas"]
    inferred = pandas.api.types.infer_dtype(series, skipna=True)
    if inferred in _INFERRED_TYPES:
        try:
            return _column(series.astype(_INFERRED_TYPES[inferred]))
        except (TypeError, OverflowError):  # Whole numbers beyond 64 bits keep their digits as text.
            codes, values = pandas.factorize(series.map(str, na_action="ignore"))
            return Column("digits", np.asarray(codes, np.int32), list(values))
    if inferred in _INFERRED_NUMBERS:
        return Column("numbers", series.to_numpy(object, na_value=np.nan).astype(np.float64))
    try:
        codes, values = pandas.factorize(series)
    except TypeError:  # Lists and the like have no hash.
        codes, values = None, series.dropna()
    scalars = (*_SCALARS, pandas.Period, pandas.Interval)
    odd = next(
        (type(each).__name__ for each in values if isinstance(each, complex) or not isinstance(each, scalars)), None
    )
    if odd:
        return Column("unusable", None, odd)
    if all(isinstance(each, (numbers.Number, np.bool_)) for each in values):
        return Column("numbers", np.append(np.asarray(values, np.float64), np.nan)[codes])
    return Column("strings", np.asarray(codes, np.int32), [str(each) for each in values])
