"""LogisticRegression and LinearSVC."""

import functools
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base import LinearClassifier
from ._estimator import Estimator, documented, outputs_of
from ._margins import Indicator
from ._options import Options, number
from ._rows import Floats, MatrixLike
from ._solution import Solution, Start
from ._targets import (
    ClassWeight,
    Examples,
    Targets,
    as_array,
    as_classes,
    as_indicator,
    as_rates,
    balanced,
    class_factors,
    is_matrix,
)

Fitted = TypeVar("Fitted", bound="_OnePenalty")


class Probabilities(LinearClassifier):
    """A classifier whose scores are log-odds."""

    def predict_proba(self, X: MatrixLike) -> Floats:
        """Each row's probabilities, in the order of `classes_`. Those of labels need not sum to 1."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: MatrixLike) -> Floats:
        """The logarithms of `predict_proba`, which stay finite where a probability rounds to 0."""
        scores = self.decision_function(X)
        by_row = np.ascontiguousarray(scores[:, None] if scores.ndim == 1 else scores, np.float64)
        return _native.log_probabilities(by_row, self._loss()["loss"], bool(self._indicator))

    def _loss(self) -> Options:
        return {"loss": "multinomial" if len(self.classes_) > 2 and not self._indicator else "logistic"}


@dataclass(eq=False, repr=False, kw_only=True)
class ManyLabels(LinearClassifier, Estimator):
    """A classifier that takes classes or an indicator matrix."""

    class_weight: ClassWeight = None

    def _examples(self, X: MatrixLike, y: Any, sample_weight: ArrayLike | None) -> tuple[Examples, Indicator | None]:
        rows, y, weights = self._training_data(X, y, sample_weight)
        if is_matrix(y := as_array(y)):
            return Examples(rows, as_indicator(y, rows), weights), Indicator.like(y)
        are_rates = rows.features is not None and rows.features.has_trials()
        return Examples(rows, (as_rates if are_rates else as_classes)(y, rows.count), weights), None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags


@dataclass(eq=False, repr=False, kw_only=True)
class _OnePenalty(ManyLabels):
    warm_start: bool = False
    intercept_scaling: float = 1

    def fit(self: Fitted, X: MatrixLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> Fitted:
        """Fit classes or an indicator matrix, and return the estimator. A `Dataset` brings its own y and weights."""
        options = self._options()
        examples, indicator = self._examples(X, y, sample_weight)
        classes, start = examples.targets.classes, self._start(examples)
        assert classes is not None
        options["class_weight"] = class_factors(self.class_weight, np.arange(2) if indicator else classes)
        if (factors := self._own_factors(examples, options["class_weight"])) is None:
            solutions = [self._solve(examples, options, start)]
        else:
            solutions = self._solve_each(examples, options, start, factors)
        self.coef_, self.intercept_ = self._record(solutions, list(np.arange(len(solutions))[:, None]))
        self.classes_, self._indicator = classes, indicator
        self.n_iter_ = self._shaped(max(solution.epochs for solution in solutions))
        return self

    def _own_factors(self, examples: Examples, factors: Any) -> list[list[float]] | None:
        """If each output weighs the rows in its own way: its factors for those against it, and for it."""
        return [factors] * examples.targets.outputs if examples.targets.are_labels and type(factors) is list else None

    def _solve_each(
        self, examples: Examples, options: Options, start: Start | None, factors: list[list[float]]
    ) -> list[Solution]:
        labels, solutions = examples.targets.as_labels().values.tocsc(), []
        for output, own in enumerate(factors):
            sides = Targets(labels[:, [output]].toarray()[:, 0].astype(np.uint32), np.arange(2))
            one = examples._replace(targets=sides)
            solutions.append(self._solve(one, options | {"class_weight": own}, outputs_of(start, np.array([output]))))
        return solutions

    def _solve(self, examples: Examples, options: Options, start: Start | None) -> Solution:
        """Where one class has all the weight, as in a bootstrap, the best model is certain of that class."""
        targets, factors, weights = examples.targets, options["class_weight"], examples.weights
        is_weighted = (weights is not None or type(factors) is list) and targets.values.dtype.kind != "f"
        if is_weighted and self.fit_intercept and not targets.are_labels and targets.values.any():
            counts = np.ones(examples.rows.count) if weights is None else weights
            if type(factors) is list:
                counts = counts * np.array([number("a class weight", factor) for factor in factors])[targets.values]
            if counts.min() >= 0 and np.count_nonzero(np.bincount(targets.values, counts)) == 1:
                examples = examples._replace(targets=targets.as_labels(), weights=counts)
                options = options | {"class_weight": None}
        return self._run(examples, options, start)

    def _shaped(self, epochs: int) -> Any:
        return epochs


def _penalty_first(kind: type[Fitted]) -> type[Fitted]:
    """Take a first argument that is a word for the penalty, as scikit-learn does. A number is C."""
    construct = kind.__init__

    @functools.wraps(construct)
    def either(self: Fitted, *arguments: Any, **keywords: Any) -> None:
        if arguments and (arguments[0] is None or isinstance(arguments[0], str)):
            named = dict(zip(("penalty", "loss")[: len(arguments)], arguments, strict=True))
            return construct(self, **named, **keywords)
        return construct(self, *arguments, **keywords)

    kind.__init__ = either  # type: ignore[method-assign]
    return kind


@documented
@_penalty_first
@dataclass(eq=False, repr=False)
class LogisticRegression(Probabilities, _OnePenalty):
    """Logistic regression; multinomial with more than two classes.

    Minimises ``C * sum(s_i * loss_i) + (1 - l1_ratio) / 2 * |w|^2 + l1_ratio * |w|_1``.

    y may also be an indicator matrix, dense or sparse. Each of its columns is then a label with a
    problem of its own, a row of `coef_`, and a column of what `predict` returns.

    Parameters
    ----------
    C : float, default=1.0
        The inverse strength of the penalty. Infinity means none.
    l1_ratio : float, default=0.0
        The share of the L1 penalty, from 0 to 1.
    class_weight : dict or "balanced", optional
        A factor on the weight of each row, by its class.
    warm_start : bool, default=False
        Whether to start from the last fit.
    {shared}
    penalty : {"l2", "l1", "elasticnet", None}, optional
        scikit-learn's older way to choose the penalty. If given, it overrides `l1_ratio`.
    solver, dual, intercept_scaling
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    classes_ : ndarray of shape (n_classes,)
    {fitted}
    """

    C: float = 1.0
    l1_ratio: float | None = 0.0
    _: KW_ONLY
    penalty: str | None = "deprecated"
    solver: str = "lbfgs"
    dual: bool = False

    def _options(self) -> Options:
        C = math.inf if self.penalty is None else number("C", self.C)
        return super()._options() | {"penalty": ("C", C, l1_share(self.penalty, self.l1_ratio))}

    def _shaped(self, epochs: int) -> Any:
        return np.array([epochs], dtype=np.int32)


def l1_share(penalty: str | None, l1_ratio: float | None) -> float:
    if penalty in ("l2", "l1", None) or (penalty == "deprecated" and l1_ratio is None):
        return float(penalty == "l1")
    if penalty in ("deprecated", "elasticnet"):
        return number("l1_ratio", l1_ratio)
    raise ValueError(f"penalty must be 'l2', 'l1', 'elasticnet' or None, not {penalty!r}")


@documented
@_penalty_first
@dataclass(eq=False, repr=False)
class LinearSVC(_OnePenalty):
    """A linear support vector machine; one class against the rest with more than two.

    Minimises ``C * sum(s_i * loss_i) + |w|^2 / 2``. Unlike scikit-learn's LinearSVC, and like its
    ``SVC(kernel="linear")``, it does not penalise the intercept.

    Like `LogisticRegression`, it also takes an indicator matrix of labels.

    Parameters
    ----------
    C : float, default=1.0
        The inverse strength of the penalty.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
    penalty : {"l2", "l1"}, default="l2"
        With "l1" the penalty is ``|w|_1``.
    class_weight : dict or "balanced", optional
        A factor on the weight of each row, by its class. With more than two classes it applies,
        as in scikit-learn, only while that class is fitted against the rest.
    warm_start : bool, default=False
        Whether to start from the last fit.
    {shared}
    multi_class : {"ovr"}
    dual, intercept_scaling
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    classes_ : ndarray of shape (n_classes,)
    {fitted}
    """

    C: float = 1.0
    loss: str = "squared_hinge"
    _: KW_ONLY
    penalty: str = "l2"
    multi_class: str = "ovr"
    dual: bool | str = "auto"

    def _options(self) -> Options:
        if self.loss not in ("squared_hinge", "squared-hinge", "hinge"):
            raise ValueError(f"loss must be 'squared_hinge' or 'hinge', not {self.loss!r}")
        if self.penalty not in ("l2", "l1"):
            raise ValueError(f"penalty must be 'l2' or 'l1', not {self.penalty!r}")
        if self.multi_class != "ovr":
            raise ValueError(f"multi_class must be 'ovr', not {self.multi_class!r}; LogisticRegression is multinomial")
        penalty = ("C", number("C", self.C), float(self.penalty == "l1"))
        return super()._options() | self._loss() | {"penalty": penalty}

    def _loss(self) -> Options:
        return {"loss": self.loss}

    def _own_factors(self, examples: Examples, factors: Any) -> list[list[float]] | None:
        targets = examples.targets
        if factors is None or targets.are_labels or targets.outputs == 1:
            return super()._own_factors(examples, factors)
        if factors == "balanced":
            factors = balanced(targets.values, targets.outputs, examples.weights)
        return [[1.0, factor] for factor in factors]
