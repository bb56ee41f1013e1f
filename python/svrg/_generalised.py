"""PoissonRegressor, GammaRegressor and TweedieRegressor."""

import numbers
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ._base import WithOffset
from ._estimator import Estimator, documented
from ._family import Family
from ._messages import warn
from ._options import Options, elastic_net, number
from ._reweighting import Reweighting
from ._rows import Floats, MatrixLike, for_each_row
from ._targets import Examples, as_vector

Fitted = TypeVar("Fitted", bound="_Generalised")


class Means(WithOffset):
    """A model whose margin gives the mean of a distribution."""

    def _family(self) -> Family:
        raise NotImplementedError

    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> Floats:
        """Each row's mean: under a log link, the exponential of its margin plus its `offset`."""
        return self._family().mean(super().predict(X, offset))

    def score(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> float:
        """D², the share that is explained of the deviance of a model with only an intercept and the offsets."""
        family, (margins, shifts) = self._family(), self._margins(X, offset)
        means, shifts = family.mean(margins[:, 0]), np.zeros(len(margins)) if shifts is None else shifts
        targets, weights = as_vector(y, len(means)).values, for_each_row("sample_weight", sample_weight, len(means))
        family.check(targets)
        null_means = family.mean(family.null_intercept(targets, weights, shifts) + shifts)
        own, null = (family.half_deviance(targets, each, weights) for each in (means, null_means))
        return 1 - own / null if null > 0 else float(own <= 0)


@dataclass(eq=False, repr=False, kw_only=True)
class _Generalised(Means, Estimator):
    alpha: float = 1.0
    l1_ratio: float = 0.0
    warm_start: bool = False
    solver: str = "lbfgs"

    def fit(
        self: Fitted,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Fitted:
        """Fit y, and return the estimator. `offset` is added to each margin: for counts, the log of the exposure."""
        family, options = self._family(), self._options() | {"penalty": elastic_net(self.alpha, self.l1_ratio)}
        rows, y, weights = self._training_data(X, y, sample_weight)
        rows.offset_by(offset)
        examples = Examples(rows, as_vector(y, rows.count), weights)
        if loss := family.loss():
            self._fit_one(examples, loss | options)
            return self
        point, self.n_iter_, has_settled = Reweighting(examples, family, options["penalty"]).fit(
            options, self._start(examples)
        )
        self.coef_, self.intercept_ = point.weights[0], point.intercept[0]
        self.gap_, self.gaps_, self.trace_ = None, None, {}
        if not has_settled:
            warn(
                f"The deviance was still falling after {self.n_iter_} rounds. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        return self

    def _loss(self) -> Options:
        if (loss := self._family().loss()) is None:
            raise ValueError("a model file holds only the powers from 1 to 2 with a log link, and 0 without")
        return loss

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = (
            isinstance(power := getattr(self, "power", 1), numbers.Real) and float(power) > 0
        )
        return tags


@documented
@dataclass(eq=False, repr=False)
class PoissonRegressor(_Generalised):
    """Counts or rates, of 0 or more, with a log link.

    Minimises ``mean(deviance_i) / 2 + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.0
        The share of the L1 penalty, from 0 to 1.
    warm_start : bool, default=False
        Whether to start from the last fit.
    {shared}
    solver
        Accepted so that code written for scikit-learn runs. It has no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    {fitted}
    """

    def _family(self) -> Family:
        return Family(1.0, True)


@dataclass(eq=False, repr=False)
class GammaRegressor(_Generalised):
    """Amounts above 0 whose spread grows with their mean, with a log link.

    It has the parameters, the objective and the attributes of `PoissonRegressor`, with the gamma deviance.
    """

    def _family(self) -> Family:
        return Family(2.0, True)


@dataclass(eq=False, repr=False, kw_only=True)
class TweedieRegressor(_Generalised):
    """Targets whose variance is in proportion to their mean to some power.

    It has the parameters, the objective and the attributes of `PoissonRegressor`, and these:

    Parameters
    ----------
    power : float, default=0.0
        0 is the normal distribution, 1 Poisson's and 2 the gamma. Between 1 and 2 lie sums of
        amounts, which can be exactly 0.
    link : {"auto", "identity", "log"}, default="auto"
        "auto" is the logarithm for a power above 0.

    Notes
    -----
    The fit is certified for powers from 1 to 2 with the log link, and for 0 without it. Other
    deviances are fitted to a local optimum by rounds of weighted least squares: `gap_` is then None,
    and `max_iter` and `n_iter_` count rounds.
    """

    power: float = 0.0
    link: str = "auto"

    def _family(self) -> Family:
        if self.link not in ("auto", "identity", "log"):
            raise ValueError(f"link must be 'auto', 'identity' or 'log', not {self.link!r}")
        if not np.isfinite(power := number("power", self.power)):
            raise ValueError(f"power must be finite, not {power}")
        return Family(power, power > 0 if self.link == "auto" else self.link == "log")
