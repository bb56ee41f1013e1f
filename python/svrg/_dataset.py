"""Files and frames: `open` for the solver to read, and `load_svmlight_file` for SciPy."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import IO, Any, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from . import _native
from ._frames import Table, is_frame, is_pandas, table_of
from ._messages import warn_of
from ._options import Options, public_csr
from ._threads import threads

FilePath: TypeAlias = str | os.PathLike[str]
ZeroBased: TypeAlias = bool | Literal["auto"]


@dataclass(frozen=True)
class _HashedNames(Sequence[str]):
    """The names of features of which the last are hashed, and too many to list."""

    listed: list[str]
    width: int

    def __len__(self) -> int:
        return self.width

    def __getitem__(self, at: Any) -> Any:
        place = range(self.width)[at]
        if isinstance(place, range):
            return [self[each] for each in place]
        return self.listed[place] if place < len(self.listed) else f"#{place - len(self.listed)}"


class Features(NamedTuple):
    """What each column is: a LIBSVM index, or a table's name and, as JSON, how its table was coded."""

    indices: NDArray[np.uint64] | None
    names: Sequence[str] | None
    coding: str | None

    @staticmethod
    def of(arrays: tuple[NDArray[np.uint64] | None, Any, str | None], width: int) -> "Features":
        """What `_native` says of so many features."""
        indices, names, coding = arrays
        return Features(indices, names if names is None or len(names) == width else _HashedNames(names, width), coding)

    def is_same(self, other: "Features") -> bool:
        if self.indices is None or other.indices is None:
            return (self.names, self.coding) == (other.names, other.coding)
        return np.array_equal(self.indices, other.indices)

    def has_trials(self) -> bool:
        return self._traits().has_trials

    def likeness(self, is_anchor: bool = False) -> Options:
        """The option under which a table's text, crosses and hashing are coded as these were."""
        return {"_like": (self.coding, is_anchor)} if self.coding is not None and self._traits().has_text else {}

    @staticmethod
    def of_numbers(names: list[str], means: list[float]) -> "Features":
        return Features(None, names, _native.coding_of_numbers(names, means))

    def _traits(self) -> "_Traits":
        return _Traits(False, False, True, False, False, None, []) if self.coding is None else _traits(self.coding)

    def has_dates(self) -> bool:
        return self._traits().has_dates

    def has_offsets(self) -> bool:
        return self._traits().has_offsets

    def targets(self) -> list[str]:
        """The table's label columns, if it had several, in the order of the outputs."""
        return list(self._traits().targets)

    def are_numbers(self) -> bool:
        """Whether each feature is a column of numbers."""
        return not (self._traits().has_dates or self._traits().has_text)

    def columns(self) -> Sequence[str] | None:
        """The name of the table's column that each feature came from."""
        return self.names if self.coding is None else _native.coding_sources(self.coding)

    def spelled(self) -> Sequence[str]:
        return (self.names or []) if self.indices is None else list(map(str, self.indices))

    def go_by_name(self) -> bool:
        return self.names is not None and self._traits().has_header


class _Traits(NamedTuple):
    has_dates: bool
    has_text: bool
    has_header: bool
    has_offsets: bool
    has_trials: bool
    label: str | None
    targets: list[str]


@lru_cache(maxsize=8)
def _traits(coding: str) -> _Traits:
    return _Traits(**_native.coding_traits(coding))


def read_frame(table: Table, options: Options, like: Features | None) -> _native.Dataset:
    return _native.Dataset.of_frame((table.rows, [*table.columns]), options, like)


class Dataset:
    """The rows of a file or a frame, as `open` returns them. Estimators and `solve` take one in place of X.

    That of a file pickles as its path, so worker processes share the pages of a mapped file. Unpickling
    raises ValueError if the file then holds other data.
    """

    def __init__(self, path: FilePath | Any, options: Options, like: Features | None = None) -> None:
        self._table = self._stamp = None
        if is_frame(path):
            # The rows may have to be coded again for a model, after the caller has changed the frame.
            source: Any = path.copy(deep=False) if is_pandas(path) else path  # type: ignore[union-attr]
            self._arguments, self._table = (source, options), table_of(source)
        else:
            self._arguments, self._stamp = (os.path.abspath(path), options), _stamp(path)
        self._rows = self._read(path, like)

    def _read(self, path: FilePath, like: Features | None) -> _native.Dataset:
        options = self._arguments[1] | {"n_jobs": threads(self._arguments[1].get("n_jobs"))}
        return _native.Dataset(path, options, like) if self._table is None else read_frame(self._table, options, like)

    @property
    def _name(self) -> str:
        return self._arguments[0] if self._table is None else "the frame"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._rows.shape

    @property
    def nnz(self) -> int:
        """The number of entries that are not 0."""
        return self._rows.nonzeros

    @property
    def is_mapped(self) -> bool:
        """Whether the rows stay in the file."""
        return self._rows.is_mapped

    @property
    def notes(self) -> list[str]:
        """What the reader decided, such as which columns of text it coded."""
        return self._rows.notes

    @property
    def features(self) -> NDArray[Any]:
        """One entry a column, and so a weight of `coef_`: its index as the file wrote it, or its name."""
        indices, names, _ = self._features
        return np.array(list(names or []), dtype=object) if indices is None else indices.copy()

    @cached_property
    def _labels(self) -> tuple[NDArray[Any], list[str] | None, NDArray[np.uint64] | None]:
        return self._rows.labels()

    @cached_property
    def y(self) -> Any:
        """The labels, as numbers, truth values or text. ValueError if the file has none.

        Several label columns give a matrix, and lists of labels a sparse indicator matrix.
        """
        if long := self._rows.long_labels():
            ids, numbers = long
            return _whole_numbers(numbers)[ids]
        values, names, starts = self._labels
        if names is None or values.ndim == 2:
            return values
        if starts is not None:
            parts = np.ones(len(values), np.int8), values.astype(np.int64), starts.astype(np.int64)
            return sp.csr_array(parts, shape=(self.shape[0], len(names)))
        truths = None if self._arguments[1].get("text_labels") else as_truths(names)
        return (np.array(names) if truths is None else truths)[values]

    def _allow_other_labels(self, y: Any) -> None:
        """A column that only its name made the label, and that nobody has looked at, may be meant as a feature."""
        if "y" in vars(self) or self.is_mapped or self._arguments[1].get("label") is not None:
            return
        name = self._features._traits().label
        if name is not None and not np.array_equal(self.y, y):
            del self.y  # Only the caller's look counts.
            raise ValueError(
                f"y was given, but {self._name} has its column {name!r} as the label and not as a feature; "
                f"open it with no_label=True to keep that column, or with label={name!r} to leave it out"
            )

    @property
    def outputs(self) -> NDArray[Any] | None:
        """The label or the target of each column of `y`, if that is a matrix."""
        return as_labels(self._labels[1] or []) if self.y.ndim == 2 else None

    @cached_property
    def offset(self) -> NDArray[np.float64] | None:
        """What the offset and exposure columns add to each row's margin, if there are any."""
        return self._rows.offsets()

    @cached_property
    def sample_weight(self) -> NDArray[np.float64] | None:
        """The row weights, if the file holds any."""
        return self._rows.weights()

    @cached_property
    def _features(self) -> Features:
        return Features.of(self._rows.features(), self.shape[1])

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "a svrg.Dataset is no array, and cannot be split or transformed: cross-validate it with "
            "svrg's own estimators, such as LogisticRegressionCV, or load it with load_svmlight_file"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Dataset, self._arguments, {"digest": self._digest}

    def __setstate__(self, state: dict[str, int]) -> None:
        self._require(state["digest"])

    @cached_property
    def _digest(self) -> int:
        return self._rows.digest()

    def _require(self, digest: int) -> None:
        if self._digest != digest:
            raise ValueError(f"{self._name} holds other data than when it was opened; open it again")

    def _reopened(self, more: Options) -> "Dataset":
        """The same rows under further options, unless they are coded once and for all."""
        source, options = self._arguments
        if self.is_mapped or self._features.indices is not None or options | more == options:
            return self
        other = Dataset(source, options | more)
        if self._table is None and other._stamp != self._stamp:
            Dataset(*self._arguments)._require(self._digest)
        if "y" in vars(self):
            _ = other.y  # The caller has looked at the label, which counts for this one too.
        return other

    def _coded_as(self, features: Features) -> _native.Dataset:
        """The same rows, read again under another coding."""
        rows = self._read(self._arguments[0], features)
        if self._table is None and _stamp(self._arguments[0]) != self._stamp:
            Dataset(*self._arguments)._require(self._digest)
        warn_of(rows.cautions)
        return rows

    def __repr__(self) -> str:
        return f"<svrg.Dataset {self._name!r}: {self.shape[0]} x {self.shape[1]}>"


def as_truths(names: list[str]) -> NDArray[np.bool_] | None:
    """Some classes as truth values, if that is what they all spell."""
    words = [name.lower() for name in names]
    return np.array(words) == "true" if words in (["false"], ["true"], ["false", "true"]) else None


def _whole_numbers(numbers: list[Any]) -> NDArray[Any]:
    """NumPy would round those that no one type of integer holds."""
    array = np.array(numbers)
    return np.array(numbers, object) if numbers and array.dtype.kind == "f" else array


def as_labels(names: list[str]) -> NDArray[Any]:
    """Numbers if every name is a different one, and otherwise text, but for the two truth values."""
    if (truths := as_truths(names)) is not None:
        return truths
    for kind in (int, float):
        try:
            numbers = [kind(name) for name in names]
        except ValueError:
            continue
        if len(set(numbers)) == len(names) and not any("_" in name or name.isalpha() for name in names):
            return _whole_numbers(numbers) if kind is int else np.array(numbers)
    return np.array(names)


def _stamp(path: FilePath) -> tuple[int, ...] | None:
    """What changes when a file is rewritten or replaced. The reader reports a path that leads nowhere."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def open(
    path: FilePath | Any, *, label: str | int | list[str | int] | None = None, n_jobs: int | None = None, **options: Any
) -> Dataset:
    """Open a mapped file without loading it, or read LIBSVM text, CSV, TSV, Parquet, Arrow or a data frame.

    Parameters
    ----------
    path : str, path or data frame
        A file's content tells its format and its compression. A pandas, polars or Arrow table is
        coded as a file would be.
    label : str, int or list, optional
        A table's label column or columns, by name or by number from 1. By default the one called label,
        target, class or y.
    n_jobs : int, optional
        Threads for reading and checking.
    **options
        As the command's flags of the same names: ``weight_column``, ``offset``, ``exposure``,
        ``no_offset``, ``drop``, ``drop_first``, ``base`` (a dict), ``categorical``, ``cross``,
        ``min_count``, ``hash_bits``, ``trials``, ``missing``,
        ``delimiter``, ``decimal``, ``date_order``, ``first_year``, ``header``, ``skip_lines``,
        ``encoding``, ``format``, ``f64``, ``text_labels``, ``no_label`` and ``no_verify``.
    """
    return Dataset(path, {"label": label, "n_jobs": n_jobs} | options)


def aligned(data: Dataset, features: Features | None, weights: Any) -> tuple[_native.Dataset, Any]:
    """A data set's rows and a model's weights on the same columns. Features that the model lacks weigh 0."""
    if features is None:
        return data._rows, weights
    if features.indices is None:
        same = (features.names, features.coding) == (data._features.names, data._features.coding)
        return data._rows if same else data._coded_as(features), weights
    if data._features.indices is None:
        raise ValueError("the model's features are LIBSVM indices, but the data is a table")
    _, own, theirs = np.intersect1d(features.indices, data._features.indices, assume_unique=True, return_indices=True)
    return data._rows, moved(weights, own, theirs, data.shape[1])


def matched(weights: Any, own: Features | None, theirs: Features | None) -> Any:
    """Weights with a row for each output, moved from their own features to others by index or by name."""
    if own is None or theirs is None or own.is_same(theirs):
        return weights
    return as_weights(bare_model(weights, own).weights_for(theirs))


def bare_model(weights: Any, features: Features) -> _native.Model:
    """One that has nothing but weights and features."""
    names = list(map(str, range(weights.shape[0])))
    return _native.Model({"loss": "squared"}, ("targets", names, False), (features, False), weights, [0.0] * len(names))


def as_weights(stacked: Any) -> Any:
    """What `_native` stacked: an array, or the parts of a sparse matrix."""
    return sp.csr_matrix(stacked[:3], shape=stacked[3]) if isinstance(stacked, tuple) else stacked


def moved(weights: Any, sources: NDArray[np.intp], places: NDArray[np.intp], width: int) -> Any:
    """Some columns of dense or sparse weights at rising places among columns of 0."""
    if sp.issparse(weights):
        kept = weights[:, sources]
        return sp.csr_matrix((kept.data, places[kept.indices], kept.indptr), shape=(kept.shape[0], width))
    spread = np.zeros((len(weights), width))
    spread[:, places] = weights[:, sources]
    return spread


def first_index(zero_based: ZeroBased, uses_zero: bool) -> int:
    """The LIBSVM index of an array's column 0."""
    if zero_based not in (True, False, "auto"):
        raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
    if uses_zero and not zero_based:
        raise ValueError("there is a feature of index 0, but zero_based is False")
    return int(not (uses_zero if zero_based == "auto" else zero_based))


def load_svmlight_file(
    f: FilePath | IO[bytes] | int,
    *,
    n_features: int | None = None,
    dtype: DTypeLike = np.float64,
    multilabel: bool = False,
    zero_based: ZeroBased = "auto",
    query_id: bool = False,
    offset: int = 0,
    length: int = -1,
    n_jobs: int | None = None,
) -> tuple[Any, ...]:
    """Read LIBSVM text into a CSR matrix X and labels y, as scikit-learn's function does, on every core.

    Parameters
    ----------
    f : str, path or binary file
        Plain, or compressed with gzip, bzip2, xz or zstd.
    n_features : int, optional
        The width of X. By default the largest index sets it.
    dtype : dtype, default=float64
    zero_based : bool or "auto", default="auto"
        Whether column 0 is index 0 or index 1. "auto" is True if the file uses index 0.
    multilabel, query_id, offset, length
        With any of these, or a file descriptor, scikit-learn's reader does the work.
    n_jobs : int, optional
    """
    if multilabel or query_id or offset or length >= 0 or isinstance(f, int):
        from sklearn.datasets import load_svmlight_file as theirs

        rare = {"multilabel": multilabel, "query_id": query_id, "offset": offset, "length": length}
        return theirs(f, n_features=n_features, dtype=dtype, zero_based=zero_based, **rare)
    rows = _read(f, {"f64": True, "n_jobs": threads(n_jobs)})
    listed = rows.features()[0]
    if listed is None:
        raise ValueError("this file is a table, and not LIBSVM text; use svrg.open")
    values, indices, offsets = rows.csr()
    y, names, starts = rows.labels()
    if starts is not None:
        raise ValueError("the rows have lists of labels; pass multilabel=True, or use svrg.open")
    if names is not None:
        raise ValueError(f"the labels are text, such as {names[0]!r}; use svrg.open")
    first = first_index(zero_based, 0 in listed[:1])
    needed = max(int(listed[-1]) + 1 - first, 1) if listed.size else 1
    if n_features is not None and n_features < needed:
        raise ValueError(f"n_features was set to {n_features}, but the file contains {needed} features")
    indices -= first
    return public_csr((values.astype(dtype, copy=False), indices, offsets), (len(y), n_features or needed)), y


def _read(f: FilePath | IO[bytes], options: Options) -> _native.Dataset:
    if isinstance(f, (str, os.PathLike)):
        return _native.Dataset(f, options, None)
    with tempfile.NamedTemporaryFile(prefix="svmlight-") as spooled:
        shutil.copyfileobj(f, spooled)
        spooled.flush()
        return _read(spooled.name, options)
