"""Targets, row weights and class weights in the form that the library takes."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from . import _native
from ._rows import Floats, Rows, borrowable, contiguous

ClassWeight: TypeAlias = Mapping[Any, float] | str | None

_DOUBLE = (np.dtype(np.float64),)


class Targets(NamedTuple):
    """Real targets, or each row's place among the sorted classes."""

    values: NDArray[Any]
    classes: NDArray[Any] | None = None

    def native(self) -> tuple[NDArray[Any], int | None]:
        return self.values, None if self.classes is None else len(self.classes)


def with_own(rows: Rows, y: Any, sample_weight: ArrayLike | None) -> tuple[Any, Floats | None]:
    """The targets and the weights given, or else those of a `Dataset`."""
    if rows.dataset:
        y = rows.dataset.y if y is None else y
        sample_weight = rows.dataset.sample_weight if sample_weight is None else sample_weight
    return y, as_weights(sample_weight, rows.count)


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


def distinct(y: NDArray[Any]) -> NDArray[Any]:
    return (_native.encode_labels(y) or _sorted_classes(y))[0]


def _sorted_classes(y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.uint32]]:
    try:
        classes, places = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"the labels in y are missing in places, or of mixed types: {error}") from None
    return classes, places.astype(np.uint32)


def as_reals(y: Any, rows: int) -> Floats:
    """A vector, or a matrix with one column an output."""
    if not (borrowable(y, _DOUBLE) and y.ndim == 1):
        if np.isscalar(y):
            raise ValueError(f"y should be a 1d or 2d array, not {y!r}")
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        y = contiguous(y.T).T
    _require_length(len(y), rows)
    return y


def as_weights(sample_weight: ArrayLike | None, rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, numbers.Real):
        return np.full(rows, float(sample_weight))
    weights: Any = sample_weight
    if not borrowable(weights, _DOUBLE):
        weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        weights = contiguous(weights)
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, but X has {rows} rows")
    return weights


def class_factors(class_weight: ClassWeight, classes: NDArray[Any] | None) -> list[float] | str | None:
    """A dict as one factor a class. As in scikit-learn, it may leave classes out or name others, but not both."""
    if not isinstance(class_weight, Mapping):
        if class_weight is not None and not isinstance(class_weight, str):
            raise ValueError(f"class_weight must be 'balanced' or a dict of numbers, not {class_weight!r}")
        return class_weight
    if classes is None:
        raise ValueError("class_weight needs a classification loss")
    labels = classes.tolist()
    if classes.dtype == bool:  # A file's True and False may be given as it spells them.
        spelt = {"false": False, "true": True}
        class_weight = {spelt.get(str(key).lower(), key): factor for key, factor in class_weight.items()}
    missing = [label for label in labels if label not in class_weight]
    if missing and len(labels) - len(missing) != len(class_weight):
        raise ValueError(f"The classes, {missing}, are not in class_weight, whose keys are {list(class_weight)}")
    return [class_weight.get(label, 1.0) for label in labels]


def _require_length(targets: int, rows: int) -> None:
    if targets != rows:
        raise ValueError(f"Found input variables with inconsistent numbers of samples: X has {rows}, y has {targets}")
