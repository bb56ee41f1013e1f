"""Targets, row weights and class weights in the form that the library takes."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from . import _native
from ._rows import Floats, Rows, borrowable, checked, contiguous, for_each_row

ClassWeight: TypeAlias = Mapping[Any, float] | str | None

T = TypeVar("T")

_DOUBLE = (np.dtype(np.float64),)


class Targets(NamedTuple):
    """Real targets, each row's place among the sorted classes, or a CSR matrix with an entry for each label."""

    values: Any
    classes: NDArray[Any] | None = None

    @property
    def are_labels(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def outputs(self) -> int:
        if self.values.ndim == 2:
            return self.values.shape[1]
        return 1 if self.classes is None or len(self.classes) <= 2 else len(self.classes)

    def native(self) -> tuple[NDArray[Any], int | None, NDArray[np.uint64] | None]:
        if self.are_labels:
            return self.values.indices.astype(np.uint32), self.outputs, self.values.indptr.astype(np.uint64)
        return self.values, None if self.classes is None else len(self.classes), None

    def as_labels(self) -> "Targets":
        """Classes with one label an output, which a row has or lacks."""
        if self.are_labels:
            return self
        rows = len(self.values)
        parts = np.ones(rows, bool), self.values, np.arange(rows + 1)
        return self._replace(values=sp.csr_array(parts, shape=(rows, max(self.outputs, 2)))[:, -self.outputs :])


class Examples(NamedTuple):
    """The data of a fit. The rows hold the offsets."""

    rows: Rows
    targets: Targets
    weights: Floats | None = None

    def lend(self, work: Callable[..., T], *arguments: Any) -> T:
        """Call a function of `_native` on the data, and then these arguments."""
        return self.rows.lend(lambda X: work((X, self.targets.native(), self.weights, self.rows.offset), *arguments))

    def of_targets(self, columns: ArrayLike) -> "Examples":
        return self._replace(targets=Targets(contiguous(self.targets.values[:, columns])))


def with_own(rows: Rows, y: Any, sample_weight: ArrayLike | None) -> tuple[Any, Floats | None]:
    """The targets and the weights given, or else those of a `Dataset`."""
    nulls = getattr(y, "null_count", 0) if hasattr(y, "type") else 0  # NumPy fills those of Arrow's dictionaries.
    if nulls:
        raise ValueError(f"the labels in y are missing in places: {nulls} are null")
    if rows.dataset:
        if y is not None:
            rows.dataset._allow_other_labels(y)
        y = rows.dataset.y if y is None else y
        sample_weight = rows.dataset.sample_weight if sample_weight is None else sample_weight
    return y, for_each_row("sample_weight", sample_weight, rows.count)


def as_classes(y: Any, rows: int, *, fractions: bool = False) -> Targets:
    """Labels that are not whole numbers are refused, as by scikit-learn, unless `fractions` is set."""
    encoded = _native.encode_labels(y)
    if encoded is None:
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        encoded = _native.encode_labels(y)
    if encoded is None:
        encoded = _sorted_classes(y)
        if not fractions:
            check_classification_targets(y)
    elif len(encoded[0]) > max(2, round(len(encoded[1]) / 2)):
        check_classification_targets(y)  # which warns that this looks like regression
    classes, ids = encoded
    _require_length(len(ids), rows)
    return Targets(ids, classes)


def as_rates(rates: Any, rows: int) -> Targets:
    """Shares of successes, which are of the class 1."""
    return Targets(as_vector(rates, rows).values, np.array([0, 1]))


def with_trials(y: Any, weights: Floats | None, trials: Any, rows: int) -> tuple[Floats, Floats]:
    """Counts of successes as rates, and their trials as weights."""
    successes, counts = as_vector(y, rows).values, for_each_row("trials", trials, rows)
    assert counts is not None
    if (wrong := np.flatnonzero(~((successes >= 0) & (successes <= counts)))).size:
        row = wrong[0]
        raise ValueError(f"row {row} (counting from 0) has {successes[row]:g} successes in {counts[row]:g} trials")
    rates = np.divide(successes, counts, out=np.zeros(rows), where=counts > 0)
    return rates, counts if weights is None else counts * weights


def distinct(y: NDArray[Any]) -> NDArray[Any]:
    return (_native.encode_labels(y) or _sorted_classes(y))[0]


def _sorted_classes(y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.uint32]]:
    try:
        classes, places = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"the labels in y are missing in places, or of mixed types: {error}") from None
    return classes, places.astype(np.uint32)


def as_array(y: Any) -> Any:
    """y as an array, unless it is a sparse matrix."""
    if type(y) is np.ndarray or sp.issparse(y):
        return y
    # scikit-learn knows how to convert pandas' nullable and categorical types.
    is_foreign = getattr(y, "ndim", None) == 1 and not isinstance(getattr(y, "dtype", None), np.dtype)
    return column_or_1d(y) if is_foreign else np.asarray(y)


def is_matrix(y: Any) -> bool:
    """Whether what `as_array` gave has a column for each of several targets or labels."""
    return y.ndim == 2 and (y.shape[1] > 1 or sp.issparse(y))


def as_indicator(y: Any, rows: Rows) -> Targets:
    """A dense or sparse matrix of 0 and 1, with one column a label."""
    _require_length(y.shape[0], rows.count)
    if sp.issparse(y):
        labels = sp.csr_array(checked(y), copy=True)
        labels.sum_duplicates()
        labels.eliminate_zeros()
    else:
        y = y if y.dtype.kind in "biuf" else check_array(y, dtype=np.float64, input_name="y")
        lines, columns = np.divmod(np.flatnonzero(y != 0), y.shape[1])
        parts = y[lines, columns].astype(np.float64), columns, np.searchsorted(lines, np.arange(rows.count + 1))
        labels = sp.csr_array(parts, shape=y.shape)
    if (others := np.flatnonzero(labels.data != 1)).size:
        row, column = np.searchsorted(labels.indptr, others[0], "right") - 1, labels.indices[others[0]]
        raise ValueError(
            f"y has the shape {y.shape}, so it must be an indicator matrix of 0 and 1, but row {row}, "
            f"column {column} (counting from 0) is {labels.data[others[0]]:g}"
        )
    is_own = rows.dataset is not None and vars(rows.dataset).get("y") is y
    return Targets(labels, rows.dataset.outputs if rows.dataset and is_own else np.arange(y.shape[1]))


def as_reals(y: Any, rows: int) -> Targets:
    """A vector, or a matrix with one column an output. The library checks the values of a plain array."""
    if not (type(y) is np.ndarray and y.dtype.kind in "biuf" and y.ndim in (1, 2) and y.size):
        if np.isscalar(y):
            raise ValueError(f"y should be a 1d or 2d array, not {y!r}")
        y = check_array(
            checked(y).toarray() if sp.issparse(y) else y, ensure_2d=False, dtype=np.float64, input_name="y"
        )
    _require_length(len(y), rows)
    return Targets(y if borrowable(y, _DOUBLE) and y.flags.c_contiguous else np.array(y, np.float64, order="C"))


def as_vector(y: Any, rows: int) -> Targets:
    """One real target a row."""
    return as_reals(y if type(y) is np.ndarray and y.ndim == 1 else column_or_1d(y, warn=True), rows)


def class_factors(class_weight: ClassWeight, classes: NDArray[Any] | None) -> list[float] | str | None:
    """A dict as one factor a class. As in scikit-learn, it may leave classes out or name others, but not both."""
    if not isinstance(class_weight, Mapping):
        if class_weight is not None and not (isinstance(class_weight, str) and class_weight == "balanced"):
            raise ValueError(f"class_weight must be 'balanced' or a dict of numbers, not {class_weight!r}")
        return class_weight
    if classes is None:
        raise ValueError("class_weight needs a classification loss")
    labels = classes.tolist()
    if classes.dtype == bool:  # A file's True and False may be given as it spells them.
        spelt = {"false": False, "true": True}
        class_weight = {spelt.get(str(key).lower(), key): factor for key, factor in class_weight.items()}
    if classes.dtype.kind in "OU":  # As in scikit-learn, a whole number stands for the text that spells it.
        whole = {
            int(label): label for label in labels if isinstance(label, str) and label.removeprefix("-").isdecimal()
        }
        class_weight = {whole.get(key, key): factor for key, factor in class_weight.items()}
    missing = [label for label in labels if label not in class_weight]
    if missing and len(labels) - len(missing) != len(class_weight):
        raise ValueError(f"The classes, {missing}, are not in class_weight, whose keys are {list(class_weight)}")
    return [class_weight.get(label, 1.0) for label in labels]


def balanced(ids: NDArray[Any], classes: int, weights: Floats | None) -> list[float]:
    """The factors that give every class of any weight the same total, and 0 for the others."""
    masses = np.bincount(ids, weights, classes)
    each = masses.sum() / max(np.count_nonzero(masses), 1)
    return np.divide(each, masses, out=np.zeros(classes), where=masses > 0).tolist()


def _require_length(targets: int, rows: int) -> None:
    if targets != rows:
        raise ValueError(f"Found input variables with inconsistent numbers of samples: X has {rows}, y has {targets}")
