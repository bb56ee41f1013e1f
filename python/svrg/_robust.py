"""QuantileRegressor and LinearSVR, whose losses have a kink."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._base import LinearRegressor
from ._estimator import Estimator, documented
from ._options import Options, number, strength
from ._rows import MatrixLike
from ._targets import Examples, as_vector

Fitted = TypeVar("Fitted", bound="_OneTarget")


class _OneTarget(LinearRegressor, Estimator):
    def fit(self: Fitted, X: MatrixLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> Fitted:
        """Fit the vector y, and return the estimator. A `Dataset` brings its own targets and weights."""
        options = self._loss() | self._options()
        rows, y, weights = self._training_data(X, y, sample_weight)
        self._fit_one(Examples(rows, as_vector(y, rows.count), weights), options)
        return self


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class QuantileRegressor(_OneTarget):
    """A quantile of y, given X.

    Minimises ``mean(max(q * r_i, (q - 1) * r_i)) + alpha * |w|_1``, where r is y less the prediction.

    Parameters
    ----------
    quantile : float, default=0.5
        q, between 0 and 1.
    alpha : float, default=1.0
        The strength of the L1 penalty.
    {shared}
    solver, solver_options
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    {fitted}
    """

    quantile: float = 0.5
    alpha: float = 1.0
    solver: str = "highs"
    solver_options: dict[str, Any] | None = None

    def _loss(self) -> Options:
        return {"loss": "quantile", "quantile": number("quantile", self.quantile)}

    def _options(self) -> Options:
        return super()._options() | {"penalty": ("lambda", 0.0, strength(self.alpha))}


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class LinearSVR(_OneTarget):
    """Linear support vector regression.

    Minimises ``C * sum(s_i * loss_i) + |w|^2 / 2``. Unlike scikit-learn's LinearSVR, and like its
    ``SVR(kernel="linear")``, it does not penalise the intercept.

    Parameters
    ----------
    epsilon : float, default=0.0
        Residuals up to this size cost nothing.
    C : float, default=1.0
        The inverse strength of the penalty.
    loss : {"epsilon_insensitive", "squared_epsilon_insensitive"}, default="epsilon_insensitive"
        What a residual has beyond `epsilon`, or its square.
    {shared}
    dual, intercept_scaling
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : ndarray of shape (1,), or 0.0 without `fit_intercept`
    {fitted}
    """

    epsilon: float = 0.0
    C: float = 1.0
    loss: str = "epsilon_insensitive"
    dual: bool | str = "auto"
    intercept_scaling: float = 1.0

    def _loss(self) -> Options:
        if str(self.loss).replace("-", "_") not in ("epsilon_insensitive", "squared_epsilon_insensitive"):
            raise ValueError(f"loss must be 'epsilon_insensitive' or 'squared_epsilon_insensitive', not {self.loss!r}")
        return {"loss": self.loss, "epsilon": number("epsilon", self.epsilon)}

    def _options(self) -> Options:
        return super()._options() | {"penalty": ("C", number("C", self.C), 0.0)}

    def _fit_one(self, examples: Examples, options: Options) -> None:
        super()._fit_one(examples, options)
        self.intercept_ = np.array([self.intercept_]) if self.fit_intercept else 0.0
