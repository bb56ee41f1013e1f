"""X in a form that the library can borrow.

A plain array in either order, or a CSR or CSC matrix, goes straight through, as the library checks its
indices and values. A frame is coded by the library, unless it is pandas' block of plain numbers.
Anything else takes scikit-learn's validation, and is converted once.
"""

import numbers
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from . import _native
from ._dataset import Dataset, Features, read_frame
from ._frames import Table, is_block, is_frame, names_of, table_of
from ._threads import threads, unbound

MatrixLike: TypeAlias = Any
"""An array, a list of rows, a data frame, a SciPy sparse matrix or array, or a `Dataset`."""
Floats: TypeAlias = NDArray[np.float64]
T = TypeVar("T")

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_INTS = (np.dtype(np.int32), np.dtype(np.int64))
_COMPRESSED = (sp.csr_matrix, sp.csr_array, sp.csc_matrix, sp.csc_array)


def borrowable(array: Any, dtypes: tuple[np.dtype[Any], ...]) -> bool:
    if type(array) is not np.ndarray or array.dtype not in dtypes:
        return False
    flags = array.flags
    return flags.forc and flags.aligned


def contiguous(array: NDArray[Any]) -> NDArray[Any]:
    return np.require(np.asarray(array), requirements=["C", "A"])


def for_each_row(name: str, given: ArrayLike | None, rows: int) -> Floats | None:
    """Weights or offsets: one number for all rows, or one for each."""
    if given is None:
        return None
    if isinstance(given, numbers.Real):
        return np.full(rows, float(given))
    values: Any = given
    if not borrowable(values, _FLOATS[:1]):
        values = contiguous(check_array(values, ensure_2d=False, dtype=np.float64, input_name=name))
    if values.shape != (rows,):
        raise ValueError(f"{name} has the shape {values.shape}, but X has {rows} rows")
    return values


def is_plain(X: MatrixLike) -> bool:
    """Whether X needs no conversion, and has no column names."""
    if isinstance(X, _COMPRESSED):
        ready = borrowable(X.data, _FLOATS) and borrowable(X.indices, _INTS) and borrowable(X.indptr, _INTS)
    else:
        ready = borrowable(X, _FLOATS)
    return ready and len(X.shape) == 2 and 0 not in X.shape


class Rows:
    """X, ready to be lent to the functions of `_native`."""

    def __init__(self, X: MatrixLike, estimator: object = None, *, training: bool = True, **coding: Any) -> None:
        """Rows that are not for `training` have a model's columns already. Others are coded with these options."""
        self.dataset = X if isinstance(X, Dataset) else None
        if self.dataset and _names_columns(coding):
            self.dataset = self.dataset._reopened({name: value for name, value in coding.items() if value})
        self.features = self.dataset._features if self.dataset else None
        self.cautions: list[str] = []
        self.X: Any = self.dataset._rows if self.dataset else X
        self.was_converted = not (isinstance(self.X, _native.Dataset) or is_plain(X))
        if training and self.was_converted and is_frame(X):
            self._take_frame(X, estimator, coding)
        elif self.was_converted:
            self.X = _converted(X, estimator)
        self.count: int = self.X.shape[0]
        self.width: int = self.X.shape[1]
        self.offset: Floats | None = self.X.offsets() if self.is_native else None

    def _take_frame(self, frame: Any, estimator: object, coding: dict[str, Any]) -> None:
        if is_block(frame) and not _names_columns(coding):
            block, names = frame.to_numpy(_block_type(frame)), names_of(frame)
            self.X = block if is_plain(block) else _converted(block, estimator)
            # A saved model fills gaps with the means. A gap here shows in them, and the coder names it.
            means = _means(self.X, threads_of(estimator))
            if np.isfinite(means).all():
                if names is not None and len(set(names)) == len(names):
                    self.features = Features.of_numbers(names, means.tolist())
                return
        table = table_of(frame)
        if not table.columns:
            raise ValueError("the frame has no columns")
        self.X, self.was_converted = coded(table, estimator, None, **coding), False
        self.features, self.cautions = Features.of(self.X.features(), self.X.shape[1]), self.X.cautions
        if not any(name for name, _ in table.columns) and self.features.are_numbers():
            self.features = None

    @property
    def is_native(self) -> bool:
        """Whether the library holds the rows, so that `X` is no array."""
        return isinstance(self.X, _native.Dataset)

    @cached_property
    def _copy(self) -> Any:
        return sp.csr_array(self.X.csr(), shape=self.X.shape)

    def take(self, rows: NDArray[np.intp]) -> Any:
        """A copy of some rows, as an array or a sparse matrix."""
        if not self.is_native:
            return self.X[rows]
        return self._copy[rows].toarray() if 2 * self.X.nonzeros >= self.count * self.width else self._copy[rows]

    def offset_by(self, given: ArrayLike | None) -> None:
        """Offsets that are given take the place of a table's own."""
        if given is not None:
            self.offset = for_each_row("offset", given, self.count)

    @unbound()
    def lend(self, work: Callable[[Any], T]) -> T:
        """Call `work` on the matrix or, if it is sparse and repeats an entry, on a copy that sums them."""
        try:
            return work(self.X)
        except _native.RepeatedIndexError:
            summed = checked(self.X).copy()
            summed.sum_duplicates()
            self.X = summed
        return work(self.X)


def _names_columns(coding: dict[str, Any]) -> bool:
    """Whether some option gives a column another part than its type would."""
    return any(coding.get(name) for name in ("absorb", "cluster", "trials", "_like"))


def coded(table: Table, estimator: object, like: Features | None, **options: Any) -> _native.Dataset:
    """A frame whose columns are all features, under a coding of its own or a model's."""
    options |= {"no_label": True, "n_jobs": threads(getattr(estimator, "n_jobs", None))}
    try:
        return read_frame(table, options, like)
    except ValueError as error:
        if "no_offset=" in str(error):
            raise ValueError(f"{str(error).rpartition('; ')[0]}; add the column, or pass offset= to predict") from None
        if not re.search(r"(pass|see|with|in) \w+=", str(error)):
            raise
        raise ValueError(f"{error}. svrg.open(frame, ...) takes these keywords") from None


def threads_of(estimator: object) -> int:
    return _native.thread_count(threads(getattr(estimator, "n_jobs", None)))


def _means(block: NDArray[Any], cores: int) -> Floats:
    """Each column's. Columns that lie one after another are summed on all threads, as the scores of rows."""
    if block.flags.f_contiguous:
        return _native.scores(block.T, np.ones((1, len(block))), np.zeros(1), cores)[:, 0] / len(block)
    with np.errstate(over="ignore", invalid="ignore"):
        return block.mean(axis=0, dtype=np.float64)


def _block_type(frame: Any) -> Any:
    return np.float32 if all(np.can_cast(kind, np.float32) for kind in set(frame.dtypes)) else np.float64


def _converted(X: MatrixLike, estimator: object) -> MatrixLike:
    if sp.issparse(X):
        X = checked(X)
    # The library computes in double precision whatever is stored, so small integers lose nothing as f32.
    dtype = getattr(X, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and dtype.kind in "biuf" and np.can_cast(dtype, np.float32)
    X = check_array(
        X,
        accept_sparse=["csr", "csc"],
        dtype=np.float32 if narrow else [np.float64, np.float32],
        ensure_all_finite=False,
        estimator=estimator,
        input_name="X",
    )
    if not sp.issparse(X):
        return X if borrowable(X, _FLOATS) else contiguous(X)
    parts = (contiguous(part) for part in (X.data, X.indices, X.indptr))
    return (sp.csc_array if X.format == "csc" else sp.csr_array)(tuple(parts), shape=X.shape)


def checked(X: MatrixLike) -> MatrixLike:
    """A sparse matrix on the same arrays, with its indices in range: SciPy's conversions trust them."""
    if X.format == "coo":
        return type(X)((X.data, getattr(X, "coords", None) or (X.row, X.col)), shape=X.shape)
    if X.format in ("csr", "csc", "bsr"):
        X = type(X)((X.data, X.indices, X.indptr), shape=X.shape)
        X.check_format(full_check=True)
        if np.any(X.indptr[1:] < X.indptr[:-1]):  # which that check skips if the last offset is 0
            raise ValueError("the indptr of X must not decrease")
    return X
