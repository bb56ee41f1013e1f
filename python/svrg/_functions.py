"""`solve`, `path` and `plan`: the library's own interface, for every loss, method and setting."""

import json
import numbers
import os
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d

from . import _native
from ._base import LinearModel
from ._columns import by_feature
from ._dataset import Dataset, Features, as_weights, bare_model, matched
from ._frames import is_frame, is_pandas
from ._messages import warn_of
from ._options import Options, Penalty, elastic_net, flag, number, translated
from ._paths import PathResult, walk
from ._rows import MatrixLike, Rows
from ._solution import Solution, Start, Trace, run
from ._targets import (
    Examples,
    as_array,
    as_classes,
    as_indicator,
    as_rates,
    as_reals,
    class_factors,
    distinct,
    is_matrix,
    with_own,
    with_trials,
)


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
    anchor: bool = False,
    callback: Callable[[dict[str, float]], object] | None = None,
    **settings: Any,
) -> Solution:
    """Minimise the weighted mean of ``loss(x.w + c + offset, y)`` plus ``l2 / 2 * |w|^2 + l1 * |w|_1``.

    It warns of nothing: `Solution.status` tells how the fit ended. Whatever is left out has the
    same default as on the command line.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dataset
    y : array of shape (n_samples,) or (n_samples, n_outputs)
        A `Dataset` brings its own. Each column of a matrix is a problem of its own: a real target or,
        for a classification loss, a label that is 0 or 1. A matrix of labels may be sparse.
    loss : str, optional
        One of `svrg.LOSSES`. By default logistic for two values, multinomial for text and squared
        for fractions. Three or more whole numbers could be either, and need it given.
    l2, l1 : float, optional
        The strengths of the penalty.
    C, l1_ratio : float, optional
        In their place: ``l1 + l2 = 1 / (C * sum of weights)``, of which `l1_ratio` is L1.
    sample_weight : array of shape (n_samples,), optional
    warm_start : Solution, fitted estimator or (weights, intercepts), optional
        The features of a table or a file are matched by name or by index.
    anchor : bool, default=False
        Whether the L2 penalty pulls towards the warm start's weights. Its features that X lacks keep theirs.
    trials : str or array of shape (n_samples,), optional
        A table's column, or numbers: y then counts the successes among so many trials.
    absorb : list of str, optional
        A table's columns that are fixed effects. There is then no penalty unless one is given.
    cluster : list of str, optional
        One or two of a table's columns, by which standard errors are worked out and clustered.
    callback : callable, optional
        Called after each epoch with its entry of the trace. An exception ends the fit.
    offset : array of shape (n_samples,), optional
        Added to each margin, such as the logarithm of an exposure. For one output only.
    penalty_factor : array of shape (n_features,) or dict, optional
        Multiplies both strengths of a weight, so that 0 leaves it free. A dict names a table's
        columns or features.
    lower, upper : float, array of shape (n_features,) or dict, optional
        Bounds on the weights.
    groups : array of shape (n_features,) or "columns", optional
        The group of each feature, or with "columns" the table's column that it came from. Then
        ``l1 * sum(sqrt(size of g) * |w_g|)`` takes the place of the L1 norm. Groups take no bounds.
    group_outputs : bool, default=False
        Whether a feature's weights for all outputs are in one group.
    standard_errors : bool or "robust", default=False
        Whether to work out `Solution.standard_errors`, from the model's variance or by the sandwich.
        There is then no penalty unless one is given.
    checkpoint : str or path, optional
        What the fit needs to go on is kept in the folder of this name plus ``.state``, every
        ``checkpoint_every`` seconds (30) and when it is stopped. With ``resume=True`` it goes on from there.
    prune : float, default=0
        After the fit, weights that are smaller in size become 0. The objective and the gap are those before.
    **settings
        The problem: ``fit_intercept``, ``class_weight``, ``standardize``, ``delta`` (Huber),
        ``epsilon``, ``power`` (Tweedie), ``quantile``.
        The method: ``method``, ``batch_size``, ``loop_length``, ``step``,
        ``sampling``, ``snapshot``, ``scaling``, ``radius``, ``decay``, ``switch_epoch``,
        ``probabilities`` (a number for each row, in proportion to which it is drawn), ``average``,
        ``precondition``.
        Stopping: ``tol``, ``max_iter`` (epochs), ``max_passes``, ``max_seconds``. Running:
        ``n_jobs``, ``pin``, ``random_state``, ``full_trace``.
    """
    penalty, kept = _penalty(l2, l1, C, l1_ratio), _checkpoint(settings)
    if _listed(settings.get("cluster")) and settings.get("standard_errors") in (None, True):
        settings["standard_errors"] = "robust"
    if flag("anchor", anchor) and settings.get("standard_errors"):
        raise ValueError("there are no standard errors for an anchored fit, which has the anchor's too")
    start, earlier = _start(warm_start)
    rows = _rows(X, penalty, settings, earlier.likeness(anchor) if earlier else {})
    examples, options = _problem(rows, y, loss, sample_weight, settings)
    options["penalty"] = penalty

    def observe(trace: Trace) -> None:
        assert callback is not None
        callback({name: column.item() for name, column in trace.items()})

    own = start and (matched(start[0], earlier, rows.features), start[1])
    solution = run(examples, options | kept, own, None if callback is None else observe, bool(anchor))
    solution.notes[:0] = examples.rows.cautions
    if anchor and start and earlier and rows.features:
        whole = bare_model(solution.weights, rows.features).completed_by(bare_model(start[0], earlier))
        solution.weights = as_weights(whole.weights())
        solution._features = Features.of(whole.fields()["features"], solution.weights.shape[1])
    return solution


def path(
    X: MatrixLike,
    y: ArrayLike | None = None,
    *,
    loss: str | None = None,
    lambdas: int | ArrayLike | None = None,
    l1_ratio: float = 0.0,
    sample_weight: ArrayLike | None = None,
    verbose: bool = False,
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
    verbose : bool, default=False
        Whether to count the steps.
    X, y, loss, sample_weight, **settings
        As for `solve`.
    """
    kept = _checkpoint(settings)
    examples, options = _problem(X, y, loss, sample_weight, settings)
    warn_of(examples.rows.cautions)
    share = number("l1_ratio", l1_ratio)
    if (isinstance(lambdas, numbers.Integral) and int(lambdas) < 1) or np.asarray(lambdas).size == 0:
        raise ValueError("lambdas must give at least one penalty")
    if lambdas is None or isinstance(lambdas, numbers.Integral):
        lambdas = examples.lend(_native.penalty_grid, options, lambdas, share)
    penalties = [elastic_net(each, share, "a lambda") for each in sorted(np.ravel(lambdas).tolist(), reverse=True)]
    return walk(examples, options | kept, penalties, None, verbose)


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
    examples, options = _problem(rows, y, loss, sample_weight, settings)
    options["penalty"] = _penalty(l2, l1, C, l1_ratio)
    return json.loads(examples.lend(_native.plan, options))


def _listed(columns: Any) -> list[Any]:
    return [] if columns is None else [columns] if isinstance(columns, (str, int)) else list(columns)


def _rows(X: MatrixLike, penalty: Penalty | None, settings: Options, coding: Options) -> Rows:
    """X as a fit under these settings needs it. Trials that are a frame's column become numbers among the settings."""
    for name in ("absorb", "cluster"):
        if name in settings:
            settings[name] = coding[name] = _listed(settings[name])
    if settings.get("standard_errors") or settings.get("absorb"):
        asked = {name: settings.get(name) for name in ("standard_errors", "absorb", "fit_intercept")}
        coding["drop_first"], coding["keep_first_column"] = _native.bases(asked | {"penalty": penalty})
    if isinstance(column := settings.get("trials"), str):
        if isinstance(X, Dataset):
            coding["trials"] = settings.pop("trials")
        elif is_frame(X) and column in getattr(X, "column_names", X.columns):
            settings["trials"], X = np.asarray(X[column]), X.drop(columns=column) if is_pandas(X) else X.drop([column])
        else:
            raise ValueError(f"trials names the column {column!r}, which X does not have")
    return Rows(X, **coding)


def _checkpoint(settings: Options) -> Options:
    """Takes the keywords of a checkpoint out of the settings, and gives them as the library wants them."""
    file, resume = settings.pop("checkpoint", None), flag("resume", settings.pop("resume", False))
    every = number("checkpoint_every", settings.pop("checkpoint_every", 30))
    if resume and file is None:
        raise ValueError("resume needs a checkpoint")
    if not 0 <= every < 1e9:
        raise ValueError(f"checkpoint_every must be a number of seconds, 0 or more, not {every}")
    return {} if file is None else {"_checkpoint": (os.fspath(file), resume, timedelta(seconds=every))}


def _problem(
    X: MatrixLike, y: Any, loss: str | None, sample_weight: ArrayLike | None, settings: Options
) -> tuple[Examples, Options]:
    if "penalty" in settings:
        raise TypeError("there is no option 'penalty'; give l2 and l1, or C and l1_ratio")
    rows = X if isinstance(X, Rows) else _rows(X, ("C", 1.0, 0.0), settings, {})
    y, weights = with_own(rows, y, sample_weight)
    if y is None:
        raise ValueError("y is needed, unless X is a Dataset")
    y = as_array(y)
    if not (y.ndim == 1 or is_matrix(y)):
        y = column_or_1d(y, warn=True)
    trials = settings.pop("trials", None)
    if trials is not None:
        y, weights = with_trials(y, weights, trials, rows.count)
    are_rates = trials is not None or bool(rows.features and rows.features.has_trials())
    if loss is None:
        loss = "logistic" if are_rates else _checked_loss(None, y if is_matrix(y) else distinct(y))
    if are_rates:
        targets = as_rates(y, rows.count)
    elif not _native.is_classification(loss):
        targets = as_reals(y, rows.count)
    else:
        targets = as_indicator(y, rows) if is_matrix(y) else as_classes(y, rows.count, fractions=True)
        if targets.classes is not None and not targets.are_labels:
            _checked_loss(loss, targets.classes)
    factors = class_factors(settings.get("class_weight"), targets.classes)
    # The loss comes first, as its parameter applies to it.
    options = {"loss": loss} | translated(settings) | by_feature(settings, rows) | {"class_weight": factors}
    rows.offset_by(options.pop("offset", None))
    return Examples(rows, targets, weights), options


def _checked_loss(loss: str | None, labels: Any) -> str:
    """The library's verdict on a matrix of labels, or on the sorted values of a vector."""
    if is_matrix(labels):
        entries = labels.tocoo().data if sp.issparse(labels) else labels
        return _native.choose_loss(loss, "columns", 0, bool(np.all((entries == 0) | (entries == 1))))
    if not len(labels) or (labels.dtype.kind not in "iuf" and not isinstance(labels[0], numbers.Number)):
        return _native.choose_loss(loss, "text", len(labels), False)
    are_whole = labels.dtype.kind in "iu" or np.all(
        labels == (np.round(labels) if labels.dtype.kind == "f" else labels // 1)
    )
    are_rates = bool(labels[0] >= 0 and labels[-1] <= 1)
    return _native.choose_loss(loss, "whole" if are_whole else "fractions", len(labels), are_rates)


def _penalty(l2: float | None, l1: float | None, C: float | None, l1_ratio: float | None) -> Penalty | None:
    def given(name: str, value: float | None, otherwise: float = 0.0) -> float:
        return otherwise if value is None else number(name, value)

    by_c = C is not None or l1_ratio is not None
    if l2 is None and l1 is None:
        return ("C", given("C", C, _native.DEFAULT_C), given("l1_ratio", l1_ratio)) if by_c else None
    if by_c:
        raise ValueError("give the penalty as l2 and l1, or as C and l1_ratio, but not both ways")
    return "lambda", given("l2", l2), given("l1", l1)


def _start(
    warm_start: Solution | LinearModel | tuple[ArrayLike, ArrayLike] | None,
) -> tuple[Start | None, Features | None]:
    """The coefficients, and their features if those are known."""
    if warm_start is None:
        return None, None
    features = getattr(warm_start, "_features", None)
    if isinstance(warm_start, LinearModel):
        warm_start = warm_start._coefficients()
    elif isinstance(warm_start, Solution):
        warm_start = warm_start.weights, warm_start.intercepts
    weights, intercepts = warm_start
    weights = (
        sp.csr_array(weights, dtype=np.float64).sorted_indices()
        if sp.issparse(weights)
        else np.array(weights, np.float64, ndmin=2)
    )
    return (weights, np.array(intercepts, np.float64, ndmin=1)), features
