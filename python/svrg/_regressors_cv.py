"""RidgeCV, LassoCV and ElasticNetCV."""

import numbers
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._base import LinearModel, LinearRegressor
from ._estimator import documented
from ._folds import Folds, Metadata, Search, choose
from ._options import Penalty, elastic_net, flag, grid
from ._paths import alpha_grid, enet_path, lasso_path
from ._regressors import Ridge, WithDualGap
from ._ridge_search import RidgeSearch
from ._rows import Floats, MatrixLike
from ._scorers import Scorer, Scoring
from ._targets import Examples, Targets, as_reals, as_vector

Fitted = TypeVar("Fitted", bound="_RealSearch")


class _RealSearch(LinearRegressor, Search):
    def fit(
        self: Fitted,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Fitted:
        """Search, refit, and return the estimator. `groups` goes to the splitter, and `params` are routed."""
        rows, y, weights = self._training_data(X, y, sample_weight)
        self._fit(Examples(rows, self._targets(y, rows.count), weights), self._metadata("fit", weights, groups, params))
        return self

    def _targets(self, y: Any, rows: int) -> Targets:
        return as_vector(y, rows)

    def _fit(self, examples: Examples, metadata: Metadata) -> None:
        raise NotImplementedError


class _Predictions(LinearRegressor):
    """Shows a scorer predictions that were made already."""

    def predict(self, X: MatrixLike) -> Floats:
        return X


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class RidgeCV(_RealSearch, RidgeSearch):
    """Ridge regression with alpha chosen by cross-validation.

    Parameters
    ----------
    alphas : array, default=(0.1, 1.0, 10.0)
    cv : int, splitter or iterable of (train, test), optional
        By default each row is left out in turn, exactly and at the cost of about one fit. Beyond
        8,192 rows and as many columns, it warns and takes 5 shuffled folds.
    scoring : str or callable, optional
        Any scorer of scikit-learn. As there, the default is minus the mean squared error or, if
        `cv` is given, R².
    alpha_per_target : bool, default=False
        Whether each target gets its own alpha, in place of the best on average.
    store_cv_results : bool, default=False
        Whether to keep `cv_results_`. It needs ``cv=None``.
    one_standard_error : bool, default=False
        Whether to refit at `alpha_1se_` in place of the best alpha.
    {shared}
    gcv_mode
        Accepted so that code written for scikit-learn runs. It has no effect.

    Attributes
    ----------
    coef_, intercept_
        As in `Ridge`.
    alpha_, best_score_ : float or ndarray of shape (n_targets,)
        The alpha chosen, and the best mean score.
    alpha_1se_ : float or ndarray of shape (n_targets,)
        The largest alpha whose mean score is within one standard error of the best.
    scores_ : ndarray of shape (n_folds, n_alphas)
        The held-out scores, as a mean over the targets. Leaving one row out counts as one fold.
    cv_results_ : ndarray of shape (n_samples, n_alphas) or (n_samples, n_targets, n_alphas)
        For each row left out, its weighted squared error or, with `scoring`, its prediction.
    {fitted}
    """

    alpha_per_target: bool = False
    gcv_mode: str | None = None

    def _targets(self, y: Any, rows: int) -> Targets:
        return as_reals(y, rows)

    def _fit(self, examples: Examples, metadata: Metadata) -> None:
        self._search(examples, examples.targets.values, metadata, flag("alpha_per_target", self.alpha_per_target))

    def _scoring(self) -> Scoring:
        return "r2" if self.scoring is None else self.scoring

    def _stand_in(self, penalty: Penalty) -> LinearModel:
        return Ridge(penalty[1], fit_intercept=self.fit_intercept, n_jobs=self.n_jobs)

    def _judge(self, scorer: Scorer, predictions: Floats, y: Any, metadata: dict[str, Any]) -> float:
        return scorer(_Predictions(), predictions, y, **metadata)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(_RealSearch, WithDualGap):
    """The elastic net with alpha, and the share of L1, chosen by the held-out squared error.

    Parameters
    ----------
    l1_ratio : float or array, default=0.5
        The shares of L1 to try.
    alphas : int or array, default=100
        The values of alpha, or how many to take on a logarithmic scale, down from the least that
        makes every weight 0.
    eps : float, default=1e-3
        The ratio of that scale's last alpha to its first.
    cv : int, splitter or iterable of (train, test), optional
        As in scikit-learn: by default 5 folds.
    one_standard_error : bool, default=False
        Whether to refit at `alpha_1se_` in place of the best alpha.
    {shared}
    positive : bool, default=False
        Whether to keep every weight at 0 or above.
    precompute, selection, copy_X
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_, intercept_, dual_gap_
        As in `ElasticNet`.
    alpha_, l1_ratio_ : float
        What was chosen.
    alpha_1se_ : float
        The largest alpha whose mean error is within one standard error of the best.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        What was tried, largest first.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    {fitted}
    """

    l1_ratio: Any = 0.5
    alphas: Any = 100
    eps: float = 1e-3
    positive: bool = False
    precompute: Any = "auto"
    selection: str = "cyclic"
    copy_X: bool = True

    path = staticmethod(enet_path)

    def _fit(self, examples: Examples, metadata: Metadata) -> None:
        options, ratios, y = self._options(), grid("l1_ratio", self.l1_ratio), examples.targets.values
        folds, alphas = Folds(self, examples, y, metadata), alpha_grid(examples, options, self.alphas, self.eps, ratios)
        paths = [[elastic_net(alpha, ratio) for alpha in row] for row, ratio in zip(alphas, ratios, strict=True)]
        tables = [folds.walk(examples, y, options, *path, True) for path in zip(paths, alphas, strict=True)]
        scores = np.stack([table.scores for table in tables], axis=1)
        choice = choose(scores, alphas)
        step = self._step(choice)
        self._fit_targets(examples, options, [paths[choice.ratio][step]], tables[choice.ratio].typical(step))
        self.alpha_, self.alpha_1se_ = alphas[choice.ratio, step], alphas[choice.ratio, choice.one_standard_error]
        self.alphas_ = alphas if len(ratios) > 1 and isinstance(self.alphas, numbers.Integral) else alphas[0]
        self.l1_ratio_, self.mse_path_ = ratios[choice.ratio], np.squeeze(-np.moveaxis(scores, 0, -1))


@dataclass(eq=False, repr=False, kw_only=True)
class LassoCV(ElasticNetCV):
    """The lasso with alpha chosen by the held-out squared error.

    It is `ElasticNetCV` with ``l1_ratio=1``, and has its other parameters and its attributes.
    """

    l1_ratio: Any = field(default=1.0, init=False)

    path = staticmethod(lasso_path)
