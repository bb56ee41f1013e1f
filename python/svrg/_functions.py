"""`solve`, `path` and `plan`: the library's own interface, for every loss, method and setting."""

import json
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import column_or_1d

from . import _native
from ._base import LinearModel
from ._dataset import warn_of
from ._options import Options, Penalty, elastic_net, number, translated
from ._rows import Floats, MatrixLike, Rows
from ._solution import Solution, Start, Trace, run
from ._targets import Targets, as_classes, as_reals, class_factors, distinct, with_own


def solve(
    X: MatrixLike,
    y: ArrayLike | None = None,
    *,
    loss: str | None = None,
    l2: float | None = None,
    l1: float | None = None,
    C: float | None = None,
    l1_ratio: float | None = None,
    sample_weight: ArrayLike | None = None,
    warm_start: Solution | LinearModel | tuple[ArrayLike, ArrayLike] | None = None,
    callback: Callable[[dict[str, float]], object] | None = None,
    **settings: Any,
) -> Solution:
    """Minimise the weighted mean of ``loss(x.w + c, y)`` plus ``l2 / 2 * |w|^2 + l1 * |w|_1``.

    It warns of nothing: `Solution.status` tells how the fit ended. Whatever is left out has the
    same default as on the command line.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dataset
    y : array of shape (n_samples,)
        A `Dataset` brings its own.
    loss : str, optional
        One of `svrg.LOSSES`. By default logistic for two values, multinomial for text and squared
        for fractions. Three or more whole numbers could be either, and need it given.
    l2, l1 : float, optional
        The strengths of the penalty.
    C, l1_ratio : float, optional
        In their place: ``l1 + l2 = 1 / (C * sum of weights)``, of which `l1_ratio` is L1.
    sample_weight : array of shape (n_samples,), optional
    warm_start : Solution, fitted estimator or (weights, intercepts), optional
    callback : callable, optional
        Called after each epoch with its entry of the trace. An exception ends the fit.
    **settings
        The problem: ``fit_intercept``, ``class_weight``, ``standardize``, ``delta`` (Huber),
        ``epsilon``. The method: ``method``, ``batch_size``, ``loop_length``, ``step``,
        ``sampling``, ``snapshot``, ``scaling``, ``radius``, ``decay``, ``switch_epoch``,
        ``probabilities`` (a number for each row, in proportion to which it is drawn), ``average``.
        Stopping: ``tol``, ``max_iter`` (epochs), ``max_passes``, ``max_seconds``. Running:
        ``n_jobs``, ``pin``, ``random_state``, ``full_trace``.
    """
    rows, targets, weights, options = _problem(X, y, loss, sample_weight, settings)
    options["penalty"] = _penalty(l2, l1, C, l1_ratio)

    def observe(trace: Trace) -> None:
        assert callback is not None
        callback({name: column.item() for name, column in trace.items()})

    solution = run(rows, targets, weights, options, _start(warm_start), None if callback is None else observe)
    solution.notes[:0] = rows.cautions
    return solution


@dataclass(eq=False, kw_only=True)
class PathResult:
    """The result of `path`. Each array has one entry a penalty, strongest first.

    Attributes
    ----------
    lambdas : ndarray of shape (n_lambdas,)
        ``l1 + l2``, which is scikit-learn's alpha for the elastic net.
    weights : ndarray of shape (n_lambdas, n_outputs, n_features)
    intercepts : ndarray of shape (n_lambdas, n_outputs)
    objectives, gaps, statuses, epochs : ndarray of shape (n_lambdas,)
        As in `Solution`; a gap is NaN where there is no certificate.
    classes : ndarray or None
    """

    lambdas: Floats
    weights: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    statuses: NDArray[np.str_]
    epochs: NDArray[np.int64]
    classes: NDArray[Any] | None


def path(
    X: MatrixLike,
    y: ArrayLike | None = None,
    *,
    loss: str | None = None,
    lambdas: int | ArrayLike | None = None,
    l1_ratio: float = 0.0,
    sample_weight: ArrayLike | None = None,
    **settings: Any,
) -> PathResult:
    """Fit a sequence of penalties, strongest first, each starting from where the last ended.

    Parameters
    ----------
    lambdas : int or array, optional
        The values of ``l1 + l2``, or how many to take on the grid of ``svrg tune``. With an L1
        share, that grid starts at the weakest penalty that makes every weight 0.
    l1_ratio : float, default=0.0
        The share of L1: 0 for ridge, 1 for the lasso.
    X, y, loss, sample_weight, **settings
        As for `solve`.
    """
    rows, targets, weights, options = _problem(X, y, loss, sample_weight, settings)
    warn_of(rows.cautions)
    count, penalties, share = None, None, number("l1_ratio", l1_ratio)
    if isinstance(lambdas, numbers.Integral):
        count = max(int(lambdas), 0)
    elif lambdas is not None:
        penalties = [elastic_net(each, share, "a lambda") for each in sorted(np.ravel(lambdas).tolist(), reverse=True)]
    if count == 0 or penalties == []:
        raise ValueError("lambdas must give at least one penalty")
    fits = rows.lend(lambda X: _native.path((X, targets.native(), weights), options, penalties, count, share))

    def gathered(name: str, dtype: Any = np.float64) -> NDArray[Any]:
        return np.array([fit[name] for fit in fits], dtype=dtype)

    return PathResult(
        lambdas=gathered("l1") + gathered("l2"),
        weights=gathered("weights"),
        intercepts=gathered("intercepts"),
        objectives=gathered("objective"),
        gaps=gathered("gap"),
        statuses=gathered("status", str),
        epochs=gathered("epochs", np.int64),
        classes=targets.classes,
    )


def plan(
    X: MatrixLike,
    y: ArrayLike | None = None,
    *,
    loss: str | None = None,
    l2: float | None = None,
    l1: float | None = None,
    C: float | None = None,
    l1_ratio: float | None = None,
    sample_weight: ArrayLike | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """What the theory says of a problem, and what ``method="auto"`` would do, without fitting it.

    It takes the arguments of `solve`, and returns the dictionary that ``svrg plan --json`` prints:
    ``l``, ``l_max``, ``mu``, and under ``free_svrg`` the sizes ``batch_optimal`` and
    ``batch_shared``, among others. The labels may be left out, as they matter only to class
    weights and to the choice of a loss; that is then logistic.
    """
    rows = Rows(X)
    warn_of(rows.cautions)
    if y is None and not rows.dataset:
        if settings.get("class_weight") is not None:
            raise ValueError("class_weight needs y")
        y = np.arange(rows.count) % 2
    rows, targets, weights, options = _problem(rows, y, loss, sample_weight, settings)
    options["penalty"] = _penalty(l2, l1, C, l1_ratio)
    return json.loads(rows.lend(lambda X: _native.plan((X, targets.native(), weights), options)))


def _problem(
    X: MatrixLike, y: Any, loss: str | None, sample_weight: ArrayLike | None, settings: Options
) -> tuple[Rows, Targets, Floats | None, Options]:
    if "penalty" in settings:
        raise TypeError("there is no option 'penalty'; give l2 and l1, or C and l1_ratio")
    rows = X if isinstance(X, Rows) else Rows(X)
    y, weights = with_own(rows, y, sample_weight)
    if y is None:
        raise ValueError("y is needed, unless X is a Dataset")
    y = y if type(y) is np.ndarray and y.ndim == 1 else column_or_1d(y, warn=True)
    loss = _default_loss(y) if loss is None else loss
    classify = _native.is_classification(loss)
    targets = as_classes(y, rows.count, fractions=True) if classify else Targets(as_reals(y, rows.count))
    factors = class_factors(settings.get("class_weight"), targets.classes)
    # The loss comes first, as delta and epsilon apply to it.
    return rows, targets, weights, {"loss": loss} | translated(settings) | {"class_weight": factors}


def _default_loss(y: NDArray[Any]) -> str:
    values = distinct(y)
    if len(values) <= 2:
        return "logistic"
    if values.dtype.kind not in "iuf" and not isinstance(values[0], numbers.Real):
        return "multinomial"
    if np.any(values != np.round(values.astype(float))):
        return "squared"
    raise ValueError(
        f"y holds {len(values)} different whole numbers: "
        "give loss='multinomial' if they are classes, or loss='squared' if they are quantities"
    )


def _penalty(l2: float | None, l1: float | None, C: float | None, l1_ratio: float | None) -> Penalty | None:
    def given(name: str, value: float | None, otherwise: float = 0.0) -> float:
        return otherwise if value is None else number(name, value)

    by_c = C is not None or l1_ratio is not None
    if l2 is None and l1 is None:
        return ("C", given("C", C, _native.DEFAULT_C), given("l1_ratio", l1_ratio)) if by_c else None
    if by_c:
        raise ValueError("give the penalty as l2 and l1, or as C and l1_ratio, but not both ways")
    return "lambda", given("l2", l2), given("l1", l1)


def _start(warm_start: Solution | LinearModel | tuple[ArrayLike, ArrayLike] | None) -> Start | None:
    if warm_start is None:
        return None
    if isinstance(warm_start, LinearModel):
        return warm_start._coefficients()
    weights, intercepts = (
        (warm_start.weights, warm_start.intercepts) if isinstance(warm_start, Solution) else warm_start
    )
    return np.array(weights, np.float64, ndmin=2), np.array(intercepts, np.float64, ndmin=1)
