"""RidgeClassifier and RidgeClassifierCV: least squares on targets of 1 and −1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.class_weight import compute_sample_weight

from ._base import LinearClassifier, LinearModel
from ._classifiers import ManyLabels
from ._estimator import documented
from ._options import Options, Penalty, number
from ._regressors import RidgePenalty
from ._ridge_search import RidgeSearch
from ._rows import Floats, MatrixLike
from ._scorers import Scorer, Scoring, knowing
from ._targets import Examples, Targets, balanced, class_factors


class _Signs(ManyLabels):
    def _signed(self, X: MatrixLike, y: Any, sample_weight: ArrayLike | None) -> tuple[Examples, Any]:
        """The rows with a real target an output and with the class weights in their own, and y as it is scored."""
        (rows, targets, weights), self._indicator = self._examples(X, y, sample_weight)
        assert targets.classes is not None
        self.classes_, has = targets.classes, targets.as_labels().values.toarray() != 0
        if self.class_weight is not None:
            weights = self._factors(targets, has) * (1.0 if weights is None else weights)
        truth = has.astype(np.int8) if targets.are_labels else targets.classes[targets.values]
        return Examples(rows, Targets(np.ascontiguousarray(np.where(has, 1.0, -1.0))), weights), truth

    def _factors(self, targets: Targets, has: Any) -> Floats:
        """As in scikit-learn, classes are balanced by their counts, and a row's labels multiply their factors."""
        if targets.are_labels:
            return compute_sample_weight(self.class_weight, has.astype(np.int8))
        factors = class_factors(self.class_weight, self.classes_)
        if not isinstance(factors, list):
            factors = balanced(targets.values, len(self.classes_), None)
        return np.array([number("a class weight", factor) for factor in factors])[targets.values]

    def _loss(self) -> Options:
        """A model file's squared loss has no classes. This one has, and predicts them by the same rule."""
        return {"loss": "squared-hinge"}


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class RidgeClassifier(_Signs, RidgePenalty):
    """`Ridge` on targets that are 1 for a row's own class or labels, and −1 for the others.

    Parameters
    ----------
    alpha, positive, solver, copy_X
        As in `Ridge`.
    class_weight : dict or "balanced", optional
        A factor on the weight of each row, by its class.
    {shared}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) for two classes, and otherwise (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    classes_ : ndarray of shape (n_classes,)
    solver_ : str
        The method that ran, one of `svrg.METHODS`.
    {fitted}
    """

    copy_X: bool = True

    def fit(
        self, X: MatrixLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> "RidgeClassifier":
        """Fit classes or an indicator matrix, and return the estimator. A `Dataset` brings its own y and weights."""
        options, (examples, _) = self._options(), self._signed(X, y, sample_weight)
        self._fit_targets(examples, options, self._penalties(examples), None)
        return self


class _Decisions(LinearClassifier):
    """Shows a scorer scores that were worked out already."""

    def decision_function(self, X: MatrixLike) -> Floats:
        return X if self._indicator or X.shape[1] > 1 else X[:, 0]

    def predict(self, X: MatrixLike) -> Any:
        return (X > 0).astype(np.int8) if self._indicator else super().predict(X)


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class RidgeClassifierCV(_Signs, RidgeSearch):
    """`RidgeClassifier` with alpha chosen by cross-validation.

    Parameters
    ----------
    alphas, cv, store_cv_results, one_standard_error
        As in `RidgeCV`.
    scoring : str or callable, optional
        Any scorer of scikit-learn. As there, the default is minus the mean squared error or, if
        `cv` is given, the accuracy.
    class_weight : dict or "balanced", optional
    {shared}

    Attributes
    ----------
    coef_, intercept_, classes_
        As in `RidgeClassifier`.
    alpha_, alpha_1se_, best_score_, scores_, cv_results_
        As in `RidgeCV`.
    {fitted}
    """

    def fit(
        self, X: MatrixLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None, **params: Any
    ) -> "RidgeClassifierCV":
        """Search, refit, and return the estimator. ``groups`` goes to the splitter, and other `params` are routed."""
        examples, truth = self._signed(X, y, sample_weight)
        groups = params.pop("groups", None)
        self._search(examples, truth, self._metadata("fit", examples.weights, groups, params))
        return self

    def _scoring(self) -> Scoring:
        return "accuracy" if self.scoring is None else self.scoring

    def _stand_in(self, penalty: Penalty) -> LinearModel:
        return self._with_classes(RidgeClassifier(penalty[1], fit_intercept=self.fit_intercept, n_jobs=self.n_jobs))

    def _judge(self, scorer: Scorer, predictions: Floats, y: Any, metadata: dict[str, Any]) -> float:
        told = scorer if self._indicator else knowing(scorer, self.classes_)
        return told(self._with_classes(_Decisions()), predictions, y, **metadata)

    def _with_classes(self, model: LinearClassifier) -> LinearClassifier:
        model.classes_, model._indicator = self.classes_, self._indicator
        return model
