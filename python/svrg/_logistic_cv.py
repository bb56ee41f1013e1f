"""LogisticRegressionCV."""

import copy
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import LinearModel
from ._classifiers import LogisticRegression, Probabilities, l1_share
from ._estimator import documented
from ._folds import Folds, Search, Table, choose
from ._options import Penalty, grid
from ._rows import Floats, MatrixLike
from ._scorers import Scoring, knowing, scorer_of
from ._targets import ClassWeight, Examples, as_classes, balanced, class_factors

# A class that a fold lacks has an intercept beyond this there, which is no place to start from.
_ABSENT = 500


@documented
@dataclass(eq=False, repr=False, kw_only=True)
class LogisticRegressionCV(Probabilities, Search):
    """Logistic regression with C, and the share of L1, chosen by cross-validation.

    Parameters
    ----------
    Cs : int or array, default=10
        The values of C, or how many to take from 1e-4 to 1e4 on a logarithmic scale.
    l1_ratios : array, optional
        The shares of L1 to try. By default the penalty is L2.
    cv : int, splitter or iterable of (train, test), optional
        As in scikit-learn: by default 5 stratified folds, or fewer if no class has 5 rows.
    scoring : str or callable, optional
        Any scorer of scikit-learn; by default accuracy. `score` uses it too.
    one_standard_error : bool, default=False
        Whether to refit at `C_1se_` in place of the best C.
    refit : bool, default=True
        If False, the model is the mean of each fold's best fit, and has no certificate.
    class_weight : dict or "balanced", optional
    {shared}
    use_legacy_attributes : bool, default=True
        As in scikit-learn 1.8. If False, `C_` and `l1_ratio_` are numbers, and `scores_`,
        `n_iter_` and `coefs_paths_` are arrays by fold, share of L1 and C.
    penalty : {"l2", "l1", "elasticnet"}, optional
        scikit-learn's older way to choose the penalty. If given, it overrides `l1_ratios`.
    solver, dual, intercept_scaling
        Accepted so that code written for scikit-learn runs. They have no effect.

    Attributes
    ----------
    coef_, intercept_, classes_
        As in `LogisticRegression`.
    Cs_, l1_ratios_ : ndarray
        What was tried.
    C_, l1_ratio_ : ndarray of shape (1,) or (n_classes,)
        What was chosen.
    C_1se_ : float
        The least C whose mean score is within one standard error of the best.
    scores_, coefs_paths_ : dict by class
        Each fold's score, and its weights followed by its intercept, in scikit-learn's shapes.
    {fitted}
    """

    Cs: Any = 10
    l1_ratios: Any = None
    scoring: Scoring = None
    refit: bool = True
    class_weight: ClassWeight = None
    use_legacy_attributes: bool = True
    penalty: str = "deprecated"
    solver: str = "lbfgs"
    dual: bool = False
    intercept_scaling: float = 1.0

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> "LogisticRegressionCV":
        """Search, refit, and return the estimator. `groups` goes to the splitter, and `params` are routed."""
        options, (Cs, ratios) = self._options(), self._grid()
        rows, y, weights = self._training_data(X, y, sample_weight)
        metadata = self._metadata("fit", weights, groups, params)
        examples = Examples(rows, as_classes(y, rows.count), weights)
        ids, classes = examples.targets
        assert classes is not None
        factors = class_factors(self.class_weight, classes)
        # Classes are balanced over all the rows, as in scikit-learn.
        options["class_weight"] = balanced(ids, len(classes), weights) if factors == "balanced" else factors

        self.classes_, y = classes, classes[ids]
        folds = Folds(self, examples, y, metadata)
        tables = [folds.walk(examples, y, options, [("C", C, ratio) for C in Cs], -Cs, True) for ratio in ratios]
        scores, paths = np.stack([table.scores for table in tables], axis=1), _paths(tables)
        choice = choose(scores, np.tile(1 / Cs, (len(ratios), 1)))
        if self.refit:
            C, ratio, start = (
                Cs[self._step(choice)],
                ratios[choice.ratio],
                tables[choice.ratio].typical(self._step(choice)),
            )
            options["penalty"] = ("C", C, ratio)
            solution = self._run(examples, options, start if np.abs(start[1]).max() < _ABSENT else None)
            self.coef_, self.intercept_ = self._record([solution])
        else:
            C, ratio = self._average_best(scores, paths, Cs, ratios)
        self.Cs_, self.l1_ratios_, self.C_1se_ = Cs, ratios, Cs[choice.one_standard_error]
        self.C_: Any = float(C)
        self.l1_ratio_: Any = float(ratio)
        self.scores_: Any = scores
        self.coefs_paths_: Any = paths if self.fit_intercept else paths[..., :-1]
        self.n_iter_ = np.stack([table.epochs for table in tables], axis=1)
        if self.use_legacy_attributes:
            self._lay_out_by_class()
        return self

    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **score_params: Any) -> float:
        """The score that `scoring` names. A scorer that calls `score` in turn gets the accuracy."""
        self._coefficients()
        plain, metadata = copy.copy(self), self._metadata("score", sample_weight, None, score_params)
        plain.scoring = None
        scorer = scorer_of(self._scoring())
        # scikit-learn tells this scorer nothing of the classes, which only numbers can do without.
        if self.classes_.dtype.kind not in "biuf":
            scorer = knowing(scorer, self.classes_)
        return scorer(plain, X, y, **metadata.score)

    def _scoring(self) -> Scoring:
        return "accuracy" if self.scoring in (None, "warn") else self.scoring

    def _stand_in(self, penalty: Penalty) -> LinearModel:
        model = LogisticRegression(*penalty[1:], fit_intercept=self.fit_intercept, n_jobs=self.n_jobs)
        model.classes_ = self.classes_
        return model

    def _grid(self) -> tuple[Floats, Floats]:
        Cs = grid("Cs", np.logspace(-4, 4, max(int(self.Cs), 0)) if isinstance(self.Cs, numbers.Integral) else self.Cs)
        # "warn" is how scikit-learn's own estimators spell a default.
        is_default = self.l1_ratios is None or (isinstance(self.l1_ratios, str) and self.l1_ratios == "warn")
        if self.penalty in ("l2", "l1") or is_default:
            return Cs, np.array([l1_share(self.penalty, None)])
        return Cs, np.array([l1_share(self.penalty, ratio) for ratio in grid("l1_ratios", self.l1_ratios)])

    def _average_best(self, scores: Floats, paths: Floats, Cs: Floats, ratios: Floats) -> tuple[float, float]:
        best = np.nan_to_num(scores, nan=-np.inf).reshape(len(scores), -1).argmax(axis=1)
        shares, steps = np.unravel_index(best, scores.shape[1:])
        mean = paths[np.arange(len(scores)), shares, steps].mean(axis=0)
        self.coef_, self.intercept_ = mean[:, :-1].copy(), mean[:, -1].copy()
        self.gap_, self.gaps_, self.trace_ = None, None, {}
        return Cs[steps].mean(), ratios[shares].mean()

    def _lay_out_by_class(self) -> None:
        def by_c(array: Any) -> Any:
            return array[:, 0] if self.l1_ratios is None else np.swapaxes(array, 1, 2)

        labels = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self.C_, self.l1_ratio_ = np.full(len(labels), self.C_), np.full(len(labels), self.l1_ratio_)
        self.scores_ = dict.fromkeys(labels, by_c(self.scores_))
        self.coefs_paths_ = {label: by_c(self.coefs_paths_[..., place, :]) for place, label in enumerate(labels)}
        self.n_iter_ = by_c(self.n_iter_)[None]


def _paths(tables: list[Table]) -> Floats:
    """By fold, share of L1, C and output: the weights and then the intercept."""
    folds, steps, outputs = tables[0].intercepts.shape
    paths = np.empty((folds, len(tables), steps, outputs, tables[0].weights.shape[1] + 1))
    for fold, share, step in np.ndindex(paths.shape[:3]):
        paths[fold, share, step, :, :-1], paths[fold, share, step, :, -1] = tables[share].fit(fold, step)
    return paths
