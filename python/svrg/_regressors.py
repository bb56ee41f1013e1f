"""Ridge, the lasso and the elastic net, for one target or several."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import UNUSED

from ._base import LinearRegressor
from ._estimator import Estimator, documented, outputs_of
from ._options import Options, Penalty, elastic_net, positivity, public_csr, strength
from ._paths import enet_path
from ._rows import MatrixLike
from ._solution import Solution, Start
from ._targets import Examples, as_reals

Fitted = TypeVar("Fitted", bound="_OnePenalty")
Net = TypeVar("Net", bound="ElasticNet")


class LeastSquares(Estimator):
    """The squared loss, with each column of y as a problem of its own."""

    def _options(self) -> Options:
        return super()._options() | {"loss": "squared"} | positivity(getattr(self, "positive", False))

    def _loss(self) -> Options:
        return {"loss": "squared"}

    def _fit_targets(self, examples: Examples, options: Options, penalties: list[Penalty], start: Start | None) -> None:
        """There is one penalty, or one a target. The targets that share a penalty share a fit."""
        if len(set(penalties)) == 1:
            solutions, parts = [self._run(examples, options | {"penalty": penalties[0]}, start)], []
        else:
            shared: dict[Penalty, list[int]] = {}
            for target, penalty in enumerate(penalties):
                shared.setdefault(penalty, []).append(target)
            parts = [np.array(targets) for targets in shared.values()]
            solutions = [
                self._run(examples.of_targets(part), options | {"penalty": penalty}, outputs_of(start, part))
                for penalty, part in zip(shared, parts, strict=True)
            ]
        self.coef_, self.intercept_ = self._record(solutions, parts)
        self._shape(examples.targets.values.ndim, solutions[0])

    def _shape(self, dimensions: int, first: Solution) -> None:
        """Give the fitted attributes scikit-learn's shapes, which depend on that of y."""
        if len(self.intercept_) == 1:
            self.coef_, self.n_iter_ = self.coef_[0], first.epochs
        else:
            self.n_iter_ = self._by_target(np.maximum, "epoch", 0).tolist()
        self.intercept_ = 0.0 if not self.fit_intercept else self.intercept_[0] if dimensions == 1 else self.intercept_

    def _by_target(self, combine: np.ufunc, column: str, initial: float) -> Any:
        """A column of the trace, reduced to one number a target."""
        found = np.full(self.coef_.shape[0], initial)
        combine.at(found, self.trace_["problem"], self.trace_[column])
        return found


@dataclass(eq=False, repr=False, kw_only=True)
class _OnePenalty(LinearRegressor, LeastSquares):
    warm_start: bool = False
    copy_X: bool = True

    def fit(self: Fitted, X: MatrixLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> Fitted:
        """Fit y, a vector or one column a target, and return the estimator.

        A `Dataset` brings its own targets and weights.
        """
        options = self._options()
        rows, y, weights = self._training_data(X, y, sample_weight)
        examples = Examples(rows, as_reals(y, rows.count), weights)
        self._fit_targets(examples, options, self._penalties(examples), self._start(examples))
        return self

    def _penalties(self, examples: Examples) -> list[Penalty]:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@dataclass(eq=False, repr=False)
class RidgePenalty(LeastSquares):
    """What `Ridge` and `RidgeClassifier` share."""

    alpha: Any = 1.0
    _: KW_ONLY
    positive: bool = False
    solver: str = "auto"

    def _penalties(self, examples: Examples) -> list[Penalty]:
        alphas = [self.alpha] if type(self.alpha) is float else np.ravel(self.alpha).tolist()
        if len(alphas) not in (1, targets := examples.targets.outputs):
            raise ValueError(f"alpha holds {len(alphas)} penalties, but y has {targets} targets")
        return [("summed", strength(alpha), 0.0) for alpha in alphas]

    def _shape(self, dimensions: int, first: Solution) -> None:
        super()._shape(dimensions, first)
        self.solver_ = first.method


@documented
@dataclass(eq=False, repr=False)
class Ridge(RidgePenalty, _OnePenalty):
    """Least squares with an L2 penalty.

    Minimises ``sum(s_i * (y_i - x_i.w - c)^2) + alpha * |w|^2``.

    Parameters
    ----------
    alpha : float or array of shape (n_targets,), default=1.0
        The strength of the penalty.
    warm_start : bool, default=False
        Whether to start from the last fit.
    {shared}
    positive : bool, default=False
        Whether to keep every weight at 0 or above.
    solver, copy_X
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    solver_ : str
        The method that ran, one of `svrg.METHODS`.
    {fitted}
    """


class WithDualGap(LeastSquares):
    """Reports the absolute duality gap too."""

    def _shape(self, dimensions: int, first: Solution) -> None:
        self.dual_gap_: Any = np.nan if first.gap is None else first.gap * first.objective
        if len(self.intercept_) > 1:
            self.dual_gap_ = self._by_target(np.fmin, "objective", np.nan) * (
                np.nan if self.gaps_ is None else self.gaps_
            )
        super()._shape(dimensions, first)


@dataclass(eq=False, repr=False)
class _Net(_OnePenalty, WithDualGap):
    alpha: float = 1.0
    l1_ratio: float = 0.5
    _: KW_ONLY
    selection: str = "cyclic"

    path = staticmethod(enet_path)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return public_csr(np.atleast_2d(self.coef_))

    def _penalties(self, examples: Examples) -> list[Penalty]:
        return [elastic_net(self.alpha, self.l1_ratio)]


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNet(_Net):
    """Least squares with L1 and L2 penalties.

    Minimises ``mean((y_i - x_i.w - c)^2) / 2 + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)``.

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.5
        The share of the L1 penalty, from 0 to 1.
    warm_start : bool, default=False
        Whether to start from the last fit.
    {shared}
    positive : bool, default=False
        Whether to keep every weight at 0 or above.
    precompute, selection, copy_X
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        The absolute duality gap, as scikit-learn reports it.
    {fitted}
    """

    positive: bool = False
    precompute: Any = False

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"check_input": UNUSED}

    def fit(
        self: Net,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Net:
        """As `Ridge.fit`. The input is checked whatever `check_input` says, as that costs next to nothing."""
        return super().fit(X, y, sample_weight)


@dataclass(eq=False, repr=False)
class Lasso(ElasticNet):
    """Least squares with an L1 penalty.

    Minimises ``mean((y_i - x_i.w - c)^2) / 2 + alpha * |w|_1``.

    It is `ElasticNet` with ``l1_ratio=1``, and has its other parameters and its attributes.
    """

    l1_ratio: float = field(default=1.0, init=False)


@documented
@dataclass(eq=False, repr=False)
class MultiTaskElasticNet(_Net):
    """The elastic net for several targets, which keep or drop each feature together.

    With w_j the weights of feature j for all targets, it minimises
    ``mean(|y_i - W x_i - c|^2) / 2 + alpha * sum(l1_ratio * |w_j| + (1 - l1_ratio) / 2 * |w_j|^2)``.

    Parameters
    ----------
    alpha, l1_ratio, warm_start, selection, copy_X
        As in `ElasticNet`.
    {shared}

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_features)
    intercept_ : ndarray of shape (n_targets,)
    dual_gap_ : float
        The absolute duality gap.
    {fitted}
    """

    def _options(self) -> Options:
        return super()._options() | {"group_outputs": True}

    def _penalties(self, examples: Examples) -> list[Penalty]:
        if examples.targets.values.ndim == 1:
            name = type(self).__name__
            raise ValueError(f"{name} needs a column of y for each task; for a vector, use {name[len('MultiTask') :]}")
        return super()._penalties(examples)

    def _shape(self, dimensions: int, first: Solution) -> None:
        self.dual_gap_ = np.nan if first.gap is None else first.gap * first.objective
        self.n_iter_, self.intercept_ = first.epochs, self.intercept_ if self.fit_intercept else 0.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


@dataclass(eq=False, repr=False)
class MultiTaskLasso(MultiTaskElasticNet):
    """The lasso for several targets, which keep or drop each feature together.

    It is `MultiTaskElasticNet` with ``l1_ratio=1``, and has its other parameters and its attributes.
    """

    l1_ratio: float = field(default=1.0, init=False)
