"""A sequence of penalties on one matrix, and scikit-learn's two functions for it."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import ConvergenceWarning

from . import _native
from ._messages import counter, warn, warn_of
from ._options import Options, Penalty, elastic_net, grid, number, positivity, translated
from ._rows import Floats, MatrixLike, Rows
from ._solution import Start
from ._targets import Examples, as_reals, with_own

_SETTINGS = {"tol", "max_iter", "method", "batch_size", "n_jobs", "random_state"}
_WITHOUT_EFFECT = {"selection", "do_screening", "check_input"}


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
        As in `Solution`.
    notes : list of str
        Why the last step that fell short did.
    classes : ndarray or None
    standard_errors : ndarray or None
        Shaped as `weights`, if they were asked for.
    """

    lambdas: Floats
    weights: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    statuses: NDArray[np.str_]
    epochs: NDArray[np.int64]
    classes: NDArray[Any] | None
    standard_errors: Floats | None = None
    notes: Sequence[str] = ()


def walk(
    examples: Examples, options: Options, penalties: list[Penalty], start: Start | None, verbose: object
) -> PathResult:
    fits = examples.lend(_native.path, options, penalties, start, counter("step", len(penalties), verbose))
    shape, errors = (len(penalties), examples.targets.outputs, examples.rows.width), fits["standard_errors"]
    return PathResult(
        lambdas=np.array([l2 + l1 for _, l2, l1 in penalties]),
        weights=fits["weights"].reshape(shape),
        intercepts=fits["intercepts"].reshape(shape[:2]),
        objectives=fits["values"],
        gaps=fits["gaps"],
        statuses=np.array(fits["statuses"]),
        epochs=fits["epochs"],
        classes=examples.targets.classes,
        standard_errors=errors.reshape(shape) if errors.size else None,
        notes=fits["notes"],
    )


def warn_unless_converged(name: str, statuses: Sequence[str], gaps: Floats, tol: float, notes: Sequence[str]) -> None:
    """One warning for all the fits of a path or a search."""
    if (short := gaps[np.array(statuses) != "converged"]).size:
        outcome = f"{len(short)} of the {len(gaps)} fits of {name} did not reach a gap of {tol:g}"
        warn(
            " ".join([f"{outcome}; the largest relative duality gap is {short.max():.2e}.", *notes]),
            ConvergenceWarning,
        )


def alpha_grid(examples: Examples, options: Options, alphas: Any, eps: float, ratios: Floats) -> Floats:
    """One descending row for each share of L1: the `alphas` given, or so many down from the first that matters."""
    if not isinstance(alphas, numbers.Integral):
        return np.tile(-np.sort(-grid("alphas", alphas)), (len(ratios), 1))
    if int(alphas) < 1 or not number("eps", eps) > 0:
        raise ValueError(f"alphas must be 1 or more and eps above 0, not {alphas} and {eps}")
    if not np.all(ratios > 0):
        raise ValueError("l1_ratio must be above 0 for alphas to be found; give them as an array, or use RidgeCV")
    zeroing = examples.lend(_native.zeroing_l1, options)
    if not np.isfinite(zeroing):
        raise ValueError("X holds NaN, infinity, or values so large that their products with y overflow")
    # Where y is constant no penalty is needed to zero the weights, but a fit needs one to be certified.
    least = np.finfo(np.float64).resolution
    largest = np.maximum(zeroing / ratios, least)
    return np.geomspace(largest, np.where(largest > least, largest * eps, least), int(alphas), axis=1)


def enet_path(
    X: MatrixLike,
    y: ArrayLike | None = None,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int | None = None,
    alphas: int | ArrayLike | None = None,
    precompute: Any = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    sample_weight: ArrayLike | None = None,
    **params: Any,
) -> tuple[Any, ...]:
    """The weights of `ElasticNet` along a path, with no intercept, as in scikit-learn. `path` fits one.

    Parameters
    ----------
    X : array, sparse matrix, data frame or Dataset
    y : array of shape (n_samples,) or (n_samples, n_targets)
        Several targets are fitted as by `MultiTaskElasticNet`.
    l1_ratio, positive, sample_weight
        As for `ElasticNet`.
    alphas, n_alphas : int or array, optional
        The values of alpha, or how many to take on a logarithmic scale, down from the least that
        makes every weight 0. By default 100.
    eps : float, default=1e-3
        The ratio of that scale's last alpha to its first.
    coef_init : array, optional
        The weights to start from.
    verbose : bool, default=False
        Whether to count the steps.
    return_n_iter : bool, default=False
    precompute, Xy, copy_X
        Accepted so that code written for scikit-learn runs. They have no effect.
    **params
        ``tol``, ``max_iter``, ``method``, ``batch_size``, ``n_jobs`` and ``random_state``, as for `ElasticNet`.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
    dual_gaps : ndarray of shape (n_alphas,)
        The absolute duality gaps.
    n_iters : list of int
        The epochs of each step, if `return_n_iter` is set.
    """
    if unknown := params.keys() - _SETTINGS - _WITHOUT_EFFECT:
        raise ValueError(f"Unexpected parameters in params: {sorted(unknown)}; a path takes {sorted(_SETTINGS)}")
    rows = Rows(X)
    y, weights = with_own(rows, y, sample_weight)
    warn_of(rows.cautions)
    examples = Examples(rows, as_reals(y, rows.count), weights)
    is_vector = examples.targets.values.ndim == 1
    if positive and not is_vector:
        raise ValueError("positive=True needs y to be a vector, as the weights of a group of targets take no bounds")
    options = translated({name: params.get(name) for name in _SETTINGS}) | positivity(positive)
    options |= {"loss": "squared", "fit_intercept": False, "group_outputs": True}
    wanted = next(given for given in (alphas, n_alphas, 100) if given is not None)
    strengths = alpha_grid(examples, options, wanted, eps, np.array([number("l1_ratio", l1_ratio)]))[0]
    start = (
        None if coef_init is None else (np.array(coef_init, np.float64, ndmin=2), np.zeros(examples.targets.outputs))
    )
    found = walk(examples, options, [elastic_net(alpha, l1_ratio) for alpha in strengths], start, verbose)
    tol = params.get("tol") or _native.DEFAULT_TOL
    warn_unless_converged("the path", found.statuses.tolist(), found.gaps, tol, found.notes)
    coefs = np.moveaxis(found.weights[:, 0] if is_vector else found.weights, 0, -1)
    return strengths, coefs, found.gaps * found.objectives, *([found.epochs.tolist()] if return_n_iter else [])


def lasso_path(X: MatrixLike, y: ArrayLike | None = None, **params: Any) -> tuple[Any, ...]:
    """The weights of `Lasso` along a path. It is `enet_path` with ``l1_ratio=1``, and takes its other keywords."""
    return enet_path(X, y, l1_ratio=1.0, **params)
