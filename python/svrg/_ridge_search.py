"""Choosing ridge regression's alpha, by leaving one row out or on folds."""

import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import KFold

from . import _native
from ._folds import Folds, Metadata, Search, choose
from ._messages import warn
from ._options import Options, Penalty, flag, grid, strength
from ._regressors import LeastSquares
from ._rows import Floats
from ._scorers import Scorer, Scoring, scorer_of
from ._targets import Examples


@dataclass(eq=False, repr=False)
class RidgeSearch(Search, LeastSquares):
    """What `RidgeCV` and `RidgeClassifierCV` share."""

    alphas: ArrayLike = (0.1, 1.0, 10.0)
    _: KW_ONLY
    scoring: Scoring = None
    store_cv_results: bool = False

    def _judge(self, scorer: Scorer, predictions: Floats, y: Any, metadata: dict[str, Any]) -> float:
        """The score of predictions that each come from a model of their own."""
        raise NotImplementedError

    def _search(self, examples: Examples, y: Any, metadata: Metadata, each: bool = False) -> None:
        """Choose alpha, for all targets or for `each`, and refit. y is what a splitter and a scorer see."""
        options, alphas = self._options(), grid("alphas", self.alphas)
        penalties: list[Penalty] = [
            ("summed", strength(alpha, f"alphas[{at}]"), 0.0) for at, alpha in enumerate(alphas)
        ]
        if flag("store_cv_results", self.store_cv_results) and self.cv is not None:
            raise ValueError("store_cv_results=True needs cv=None; with folds, scores_ holds the score of each")
        each, search = each and examples.targets.outputs > 1, self
        residuals = None if self.cv is not None else _left_out(examples, options, alphas)
        if isinstance(residuals, str):
            if self.store_cv_results:
                raise ValueError(residuals)
            warn(f"{residuals}. {type(self).__name__} takes 5 shuffled folds in its place")
            search = copy.copy(self)
            search.cv = KFold(5, shuffle=True, random_state=0)
        if isinstance(residuals, np.ndarray):
            tables = self._score_residuals(examples, y, metadata, residuals, each)
            self.scores_ = np.mean([table.mean(axis=0, keepdims=True) for table in tables], axis=0)
        else:
            folds, columns = Folds(search, examples, y, metadata), range(examples.targets.outputs)
            problems = ((examples.of_targets(at), y[:, at]) for at in columns) if each else [(examples, y)]
            tables = [folds.walk(*problem, options, penalties, alphas).scores for problem in problems]
            self.scores_ = np.mean(tables, axis=0)

        choices = [choose(scores[:, None], alphas[None]) for scores in tables]
        steps, wanted = [self._step(choice) for choice in choices], slice(None) if each else 0
        self._fit_targets(examples, options, [penalties[step] for step in steps], None)
        self.alpha_, self.best_score_ = alphas[steps][wanted], np.array([choice.score for choice in choices])[wanted]
        self.alpha_1se_ = alphas[[choice.one_standard_error for choice in choices]][wanted]

    def _score_residuals(
        self, examples: Examples, y: Any, metadata: Metadata, residuals: Floats, each: bool
    ) -> list[Floats]:
        """Tables of scores by alpha: with a line a row for the squared error, and a single line for a scorer."""
        targets = examples.targets.values
        if self.scoring is None:
            results = np.square(residuals, out=residuals)
            if examples.weights is not None:
                results *= examples.weights[:, None, None]
            tables = list(-results.swapaxes(0, 1)) if each else [-results.mean(axis=1)]
        else:
            results, scorer = (
                np.subtract(targets.reshape(len(targets), -1, 1), residuals, out=residuals),
                scorer_of(self.scoring),
            )
            whole = results if targets.ndim == 2 else results[:, 0]
            problems = ((results[:, at], y[:, at]) for at in range(results.shape[1])) if each else [(whole, y)]
            tables = [
                np.array([[self._judge(scorer, own, truth, metadata.score) for own in np.moveaxis(predictions, -1, 0)]])
                for predictions, truth in problems
            ]
        if self.store_cv_results:
            self.cv_results_ = results if targets.ndim == 2 else results[:, 0]
        return tables


def _left_out(examples: Examples, options: Options, alphas: Floats) -> Floats | str:
    """Each row's residual under the fit to all others, by target and alpha; or why that is out of reach."""
    if examples.rows.count < 2:
        raise ValueError("leaving one row out needs two rows or more, and X has 1 sample")
    found = examples.lend(_native.leave_one_out, options, alphas.tolist())
    return found if isinstance(found, str) else found.reshape(examples.rows.count, -1, len(alphas))
