"""The command line's model file, both ways."""

from collections.abc import Callable, Mapping
from functools import cached_property
from os import PathLike
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite

from . import _native
from ._base import LinearClassifier, LinearModel, WithOffset
from ._classifiers import Probabilities
from ._dataset import Dataset, Features, FilePath, ZeroBased, as_labels, as_weights, first_index, moved
from ._family import Family
from ._generalised import Means
from ._margins import Indicator
from ._options import Options
from ._rows import Floats, MatrixLike, checked, threads_of
from ._solution import Solution, output_names

# A model with hashed or other huge indices is not spread over the columns of an array unless asked.
_WIDEST_BY_DEFAULT = 1 << 26
_PARAMETERS = frozenset(("delta", "epsilon", "power", "quantile"))


class Model(LinearModel):
    """What `load_model` returns: it predicts and scores as a fitted estimator does, but has no `fit`.

    Attributes
    ----------
    loss : str
    coef_, intercept_, classes_, n_features_in_, feature_names_in_
        As in the estimators. A model of labels predicts a sparse indicator matrix, with a column for
        each of `classes_`. A model of real targets takes ``offset=`` in `predict`.
    """

    _loss_options: Options
    _target_names: list[str]
    _stored: _native.Model | None = None
    """The file's own weights, of which `coef_` is a copy that is made when it is first wanted."""

    @cached_property
    def coef_(self) -> Any:
        assert self._stored and self._features
        weights, listed = as_weights(self._stored.weights()), self._stored.fields()["features"][0]
        if self._features.indices is not None and len(listed) < self.n_features_in_:
            places = np.searchsorted(self._features.indices, listed)
            weights = moved(weights, np.arange(len(listed)), places, self.n_features_in_)
        return weights if np.ndim(self.intercept_) else weights[0]

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "coef_": self.coef_}
        state.pop("_stored", None)
        return state

    def top(self, X: MatrixLike, k: int) -> tuple[NDArray[np.intp], Floats]:
        """The places among `classes_` of each row's k best classes or labels, best first, and their scores."""
        if isinstance(k, bool) or not isinstance(k, (int, np.integer)) or k < 1:
            raise ValueError(f"k must be a whole number of 1 or more, not {k!r}")
        if not isinstance(self, LinearClassifier):
            raise ValueError(f"a ranking needs classes or labels, and the {self.loss} loss has none")
        features = X._features if isinstance(X, Dataset) else self._features
        are_numbered = all(own and own.indices is not None for own in (features, self._features))
        is_untouched = "coef_" not in vars(self) and not self._counts_array_from_one
        if self._stored and are_numbered and is_untouched and self._has_own_intercepts():
            held, rows = self._stored, self._checked_rows(X._rows if isinstance(X, Dataset) else X)
        else:
            rows, weights, intercepts = self._matched(X)
            outputs = ("labels" if self._indicator else "classes", list(map(str, range(len(self.classes_)))), False)
            columns, features = (_consecutive(0, weights.shape[1]), False), None
            held = _native.Model(self._loss(), outputs, columns, weights, intercepts.tolist())
        if not rows.is_native:
            assert_all_finite(rows.X, input_name="X")
            rows.X = sp.csr_array(checked(rows.X)) if sp.issparse(rows.X) else np.ascontiguousarray(rows.X)
        count = min(int(k), len(self.classes_))
        return rows.lend(lambda X: held.top(X, features, rows.offset, count, threads_of(self)))

    def _has_own_intercepts(self) -> bool:
        return self._stored is not None and np.array_equal(self.intercept_, self._stored.fields()["intercepts"])

    @property
    def loss(self) -> str:
        return self._loss_options["loss"]

    def _loss(self) -> Options:
        return self._loss_options

    def __repr__(self) -> str:
        return f"<svrg.Model: {self.loss}, {self.n_features_in_} features>"


class _Regressor(Model, WithOffset):
    pass


class _Means(Model, Means):
    def _family(self) -> Family:
        family = Family.of(self._loss_options)
        assert family is not None
        return family


class _Classifier(Model, LinearClassifier):
    pass


class _Probabilities(Model, Probabilities):
    pass


def save_model(model: LinearModel | Solution, path: FilePath, *, zero_based: bool = False) -> None:
    """Write a model file that ``svrg predict`` reads.

    Parameters
    ----------
    model : fitted estimator, Model or Solution
        If it was fitted on a `Dataset` or a data frame, the file lists those features.
    path : str or path
        A name that ends in ``.svrg`` gets a binary model, which is mapped and not parsed.
    zero_based : bool, default=False
        For a model fitted on an array: whether column 0 is LIBSVM index 0. Otherwise it is index 1,
        and the model refuses a file that has an index 0.
    """
    _held(model, zero_based).save(path)


def scorer(
    model: LinearModel | Solution | FilePath, output: Literal["score", "probability"] = "score"
) -> Callable[[Mapping[Any, Any]], Any]:
    """A function of one raw row, for serving. Its time does not grow with the model's size.

    The row is a dict by column name, or for numbered features by index: an array's from 0. The
    result is a float, or an array if the model has several outputs.

    Parameters
    ----------
    model : fitted estimator, Model, Solution, or the path of a model file
    output : "score" or "probability", default="score"
        The score before any link, with the row's offset; or the probability of the later of two
        classes, or of each of more.
    """
    if output not in ("score", "probability"):
        raise ValueError(f"output must be 'score' or 'probability', not {output!r}")
    held = _native.Model.load(model) if isinstance(model, (str, PathLike)) else _held(model, True)
    return _native.Scorer(held, output == "probability")


def _held(model: LinearModel | Solution, zero_based: bool) -> _native.Model:
    if isinstance(model, Solution):
        weights, intercepts, classes, features = model.weights, model.intercepts, model.classes, model._features
        loss = {"loss": model.loss} | {name: model._settings.get(name) for name in _PARAMETERS}
        has_labels = model._has_labels
    elif isinstance(model, LinearModel):
        (weights, intercepts), classes = model._coefficients(), getattr(model, "classes_", None)
        features, loss, has_labels = model._known_features(), model._loss(), bool(getattr(model, "_indicator", None))
    else:
        raise TypeError(f"the model must be an estimator, a Model or a Solution of svrg, not {type(model).__name__}")
    outputs, width = weights.shape
    kind = _kind(has_labels, classes, outputs)
    names = getattr(model, "_target_names", None) or output_names(classes, features, outputs)
    from_one = not zero_based if features is None else getattr(model, "_counts_array_from_one", False)
    features = features or _consecutive(first_index(zero_based, False), width)
    are_text = classes is not None and isinstance(classes[0], str) and as_labels(names).dtype.kind != "U"
    return _native.Model(loss, (kind, names, are_text), (features, from_one), weights, intercepts.tolist())


def load_model(path: FilePath, *, n_features: int | None = None, zero_based: ZeroBased = "auto") -> Model:
    """Read a model file that ``svrg train``, `save_model` or LIBLINEAR wrote.

    The model scores a `Dataset` by index or by name, and a data frame by name. For arrays, its
    LIBSVM indices become columns as in `load_svmlight_file`:

    Parameters
    ----------
    path : str or path
    n_features : int, optional
        The width of the arrays to score. By default the model's largest index sets it.
    zero_based : bool or "auto", default="auto"
        Whether column 0 is index 0 or index 1. "auto" is True if the model lists index 0.
    """
    held = _native.Model.load(path)
    stored = held.fields()
    features, width = Features.of(stored["features"], stored["width"]), stored["width"]
    if features.indices is not None:
        indices = _spread(features.indices, n_features, zero_based)
        features, width = Features(indices, None, None), len(indices)
    elif n_features not in (None, width):
        raise ValueError(f"n_features was set to {n_features}, but the model names {width} features")
    model = _assembled(stored, features, width)
    model._stored = held
    model._counts_array_from_one = stored["from_array"]
    if isinstance(model, LinearClassifier):
        model.classes_ = np.array(stored["names"]) if stored["text_classes"] else as_labels(stored["names"])
    return model


def model_of(solution: Solution) -> Model:
    """What predicts with a solution's weights."""
    classes, outputs = solution.classes, len(solution.intercepts)
    loss = {"loss": solution.loss} | {
        name: solution._settings[name] for name in _PARAMETERS & solution._settings.keys()
    }
    kind, names = _kind(solution._has_labels, classes, outputs), output_names(classes, solution._features, outputs)
    fields = {"loss": loss, "kind": kind, "names": names, "intercepts": solution.intercepts}
    model = _assembled(fields, solution._features, solution.weights.shape[1])
    model.coef_ = solution.weights[0] if kind == "number" else solution.weights
    if isinstance(model, LinearClassifier) and classes is not None:
        model.classes_ = classes
    return model


def _kind(has_labels: bool, classes: Any, outputs: int) -> str:
    return "labels" if has_labels else "classes" if classes is not None else "targets" if outputs > 1 else "number"


def _assembled(stored: dict[str, Any], features: Features | None, width: int) -> Model:
    """All of a model but its classes and its weights."""
    model: Model
    if stored["kind"] in ("classes", "labels"):
        model = _Probabilities() if stored["loss"]["loss"] in ("logistic", "multinomial") else _Classifier()
        model._indicator = Indicator(np.dtype(np.int8), sp.csr_array) if stored["kind"] == "labels" else None
    else:
        model = _Means() if Family.of(stored["loss"]) else _Regressor()
        model._target_names = stored["names"]
    model.intercept_ = stored["intercepts"][0 if stored["kind"] == "number" else slice(None)]
    model._loss_options = stored["loss"]
    model._name_features(features, width)
    return model


def _consecutive(first: int, width: int) -> Features:
    return Features(np.arange(first, first + width, dtype=np.uint64), None, None)


def _spread(indices: NDArray[np.uint64], n_features: int | None, zero_based: ZeroBased) -> NDArray[np.uint64]:
    """The index of each column of an array, listed or not."""
    first = first_index(zero_based, 0 in indices[:1])
    needed = int(indices[-1]) + 1 - first if indices.size else 0
    if n_features is None and needed > _WIDEST_BY_DEFAULT:
        return indices
    if n_features is not None and n_features < needed:
        raise ValueError(f"n_features was set to {n_features}, but the model has {needed} features")
    return np.arange(first, first + (n_features or needed), dtype=np.uint64)
