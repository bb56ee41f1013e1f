"""Cross-validation in scikit-learn's terms: its splitters and scorers, on the library's paths."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv

from . import _native
from ._base import LinearModel
from ._options import Options, Penalty, number
from ._rows import Floats, Rows
from ._solution import Start
from ._targets import Targets

Scoring: TypeAlias = str | Callable[..., float] | None

_USUAL_FOLDS = 5

# Scorers that the library computes in place: its metric, and the sign that makes more better.
_CLASS_METRICS = {"accuracy": ("accuracy", 1), "neg_log_loss": ("log-loss", -1), "roc_auc_ovr": ("auc", 1)}
_TWO_CLASS_METRICS = _CLASS_METRICS | {"roc_auc": ("auc", 1)}
_REAL_METRICS = {
    "r2": ("r2", 1),
    "neg_mean_squared_error": ("squared-error", -1),
    "neg_mean_absolute_error": ("absolute-error", -1),
}


@dataclass
class Table:
    """Every fit of one path, by fold and then by penalty."""

    scores: Floats
    epochs: NDArray[np.int32]
    coefficients: list[list[Start]]


class Folds:
    """The splits of one call to `fit`. Each fold is a set of row weights on the one matrix."""

    def __init__(
        self, estimator: LinearModel, rows: Rows, y: NDArray[Any], weights: Floats | None, groups: ArrayLike | None
    ) -> None:
        self.estimator, self.rows, self.weights = estimator, rows, weights
        if weights is not None and not weights.any():
            raise ValueError("sample_weight must not be zero in every row")
        cv, stratified = estimator.get_params(deep=False)["cv"], is_classifier(estimator)
        if cv is None and stratified and 2 <= (largest := int(np.bincount(y).max())) < _USUAL_FOLDS:
            cv = largest  # the most folds that can be stratified
        splitter = check_cv(cv, y, classifier=stratified)
        X = np.empty((rows.count, 0)) if rows.is_native else rows.X
        self.splits = [(self._numbers(train), self._numbers(test)) for train, test in splitter.split(X, y, groups)]

    def _numbers(self, selection: ArrayLike) -> NDArray[np.uintp]:
        try:
            return np.arange(self.rows.count, dtype=np.uintp)[np.asarray(selection) if np.size(selection) else []]
        except IndexError as error:
            raise ValueError(f"cv gave a fold that does not fit the {self.rows.count} rows: {error}") from None

    def walk(
        self,
        targets: Targets,
        options: Options,
        penalties: list[Penalty],
        order: NDArray[np.intp],
        scoring: Scoring,
        keep: bool = False,
    ) -> Table:
        """Fit the penalties in `order`, strongest first. The table lists them as they were given."""
        metric, sign = _native_metric(scoring, targets)
        scorer = None if metric else get_scorer(scoring)
        if scorer and self.rows.dataset:
            known = ", ".join(_REAL_METRICS if targets.classes is None else _TWO_CLASS_METRICS)
            raise ValueError(f"on a Dataset, scoring must be one of {known}, not {scoring!r}")
        keep, options = keep or not metric, options | {"tol": _fold_tol(number("tol", options["tol"]))}
        ordered = [penalties[place] for place in order]
        flat = self.rows.lend(
            lambda X: _native.cross_validate(
                (X, targets.native(), self.weights), options, ordered, self.splits, metric, keep
            )
        )
        _warn_unless_converged(self.estimator, flat, options["tol"])
        fits = [[flat[start + step] for step in np.argsort(order)] for start in range(0, len(flat), len(order))]
        coefficients = [[fit["coefficients"] for fit in fold] for fold in fits] if keep else []
        if scorer:
            folds = zip(self.splits, coefficients, strict=True)
            scores = [self._score(scorer, targets, test, fold) for (_, test), fold in folds]
        else:
            scores = [[sign * fit["score"] for fit in fold] for fold in fits]
        epochs = np.array([[fit["epochs"] for fit in fold] for fold in fits], dtype=np.int32)
        return Table(np.array(scores, dtype=np.float64), epochs, coefficients)

    def _score(
        self, scorer: Callable[..., float], targets: Targets, test: NDArray[np.uintp], fits: list[Start]
    ) -> list[float]:
        """Any other scorer is handed a fitted estimator and a copy of the rows held out."""
        model = copy.copy(self.estimator)
        model._name_features(None, self.rows.width)
        X, y = self.rows.take(test.astype(np.intp)), targets.values[test]
        if targets.classes is not None:
            model.classes_, y = targets.classes, targets.classes[y]
        weighted = {} if self.weights is None else {"sample_weight": self.weights[test]}
        scores = []
        for weights, intercepts in fits:
            model.coef_, model.intercept_ = (
                (weights[0], intercepts[0]) if targets.classes is None else (weights, intercepts)
            )
            scores.append(scorer(model, X, y, **weighted))
        return scores


def _native_metric(scoring: Scoring, targets: Targets) -> tuple[str | None, int]:
    if not isinstance(scoring, str):
        return None, 1
    if targets.classes is None:
        return _REAL_METRICS.get(scoring, (None, 1))
    return (_TWO_CLASS_METRICS if len(targets.classes) == 2 else _CLASS_METRICS).get(scoring, (None, 1))


def _fold_tol(tol: float) -> float:
    """Folds only rank penalties, so they may stop sooner than the refit, as those of `svrg tune` do."""
    return max(tol, _native.FOLD_TOL * min(tol / _native.DEFAULT_TOL, 1))


def _warn_unless_converged(estimator: LinearModel, fits: list[dict[str, Any]], tol: float) -> None:
    short = [fit for fit in fits if not fit["converged"]]
    if short:
        gaps = [fit["gap"] for fit in short if fit["gap"] is not None]
        reached = f"; the largest relative duality gap is {max(gaps):.2e}" if gaps else ""
        outcome = f"{len(short)} of the {len(fits)} fits of {type(estimator).__name__} did not reach a gap of {tol:g}"
        warnings.warn(f"{outcome}{reached}.", ConvergenceWarning, stacklevel=4)


@dataclass
class Choice:
    """Places in a table of scores by fold, share of L1 and penalty."""

    ratio: int
    best: int
    one_standard_error: int
    score: float


def choose(scores: Floats, strengths: Floats) -> Choice:
    """The best mean, and the strongest penalty within one standard error of it. NaN scores do not count."""
    table = np.ma.masked_invalid(scores)
    means = table.mean(axis=0).filled(-np.inf)
    if not table.count():
        raise ValueError("the score is undefined on the held-out rows of every fold; use fewer folds")
    ratio = int(means.max(axis=1).argmax())

    def strongest(least: float) -> int:
        return int(np.where(means[ratio] >= least, strengths[ratio], -np.inf).argmax())

    top = means[ratio].max()
    # Means that differ only by rounding are a tie, which the stronger penalty wins.
    tie = top - 1e-12 * abs(top)
    at_best = table[:, ratio, strongest(tie)].compressed()
    error = at_best.std(ddof=1) / np.sqrt(len(at_best)) if len(at_best) > 1 else 0.0
    return Choice(ratio, strongest(tie), strongest(tie - error), float(top))


def grid(name: str, values: ArrayLike) -> Floats:
    """One number or several, as an array."""
    numbers = np.array([number(name, value) for value in np.ravel(values).tolist()])
    if not numbers.size:
        raise ValueError(f"{name} must not be empty")
    return numbers
