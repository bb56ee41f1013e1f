"""What every estimator shares: its parameters, reading its input, and recording its fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from ._base import LinearModel
from ._dataset import matched
from ._messages import warn, warn_of
from ._native import DEFAULT_METHOD, DEFAULT_TOL
from ._options import Options, RandomState, translated
from ._rows import Floats, MatrixLike, Rows
from ._solution import Solution, Start, Trace, dense, printer, run
from ._targets import Examples, with_own

Fitted = TypeVar("Fitted", bound="Estimator")

_SETTINGS = ("fit_intercept", "tol", "max_iter", "method", "batch_size", "n_jobs", "random_state")

SHARED_DOC = """fit_intercept : bool, default=True
        Whether to fit an intercept. It is never penalised.
    tol : float, default=1e-6
        Stop once the relative duality gap, a bound on (F − F*)/F, is at most this.
    max_iter : int, optional
        The budget in epochs. By default the budget is the library's, in passes over the data.
    method : str, default="auto"
        One of `svrg.METHODS`.
    batch_size : int, "optimal" or "shared", optional
        The rows in one step. By default it is chosen for the data and the thread count.
    n_jobs : int, optional
        Threads; -1 is every core and -2 all but one. By default every core, within the limits
        of threadpoolctl and of ``OMP_NUM_THREADS``.
    random_state : int, RandomState or Generator, optional
        The same seed and thread count give the same bits. None is a fixed seed.
    verbose : int, default=0
        Whether to print a line after each epoch, or to count the labels, targets or fits of a search."""

FITTED_DOC = """gap_ : float or None
        A proven bound on (F − F*)/F at `coef_` and `intercept_`; None where the objective is not convex.
    gaps_ : ndarray or None
        The same for each output that is a problem of its own.
    trace_ : dict of arrays
        One entry an epoch, as in `Solution.trace`.
    n_iter_
        The epochs run.
    n_features_in_, feature_names_in_
        As in scikit-learn, with one entry a weight: a text column has one for each of its values."""


def documented(estimator: type[Fitted]) -> type[Fitted]:
    """Fill in the parts of a docstring that all estimators share."""
    if estimator.__doc__:
        # Python 3.13 strips the indentation of docstrings.
        indent = "\n    " if "\n    Parameters" in estimator.__doc__ else "\n"
        for mark, text in (("{shared}", SHARED_DOC), ("{fitted}", FITTED_DOC)):
            estimator.__doc__ = estimator.__doc__.replace(mark, text.replace("\n    ", indent))
    return estimator


class _Record(LinearModel):
    """The fitted attributes, which a dataclass would take for parameters."""

    n_iter_: Any
    gap_: float | None
    gaps_: Floats | None
    trace_: Trace


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(_Record):
    """Each field is a parameter, stored untouched as scikit-learn requires."""

    fit_intercept: bool = True
    tol: float = DEFAULT_TOL
    max_iter: int | None = None
    method: str = DEFAULT_METHOD
    batch_size: int | str | None = None
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: int = 0

    def _options(self) -> Options:
        return translated({name: getattr(self, name) for name in _SETTINGS})

    def _training_data(self, X: MatrixLike, y: Any, sample_weight: ArrayLike | None) -> tuple[Rows, Any, Floats | None]:
        earlier = self._features if getattr(self, "warm_start", False) and hasattr(self, "coef_") else None
        rows = Rows(X, self, **(earlier.likeness() if earlier else {}))
        if earlier and rows.features and np.shape(self.coef_)[-1] == len(earlier.spelled()):
            weights = matched(self._coefficients()[0], earlier, rows.features)
            self.coef_ = weights[0] if np.ndim(self.coef_) == 1 else weights
        y, weights = with_own(rows, y, sample_weight)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        self._name_features(rows.features, rows.width)
        self._keeps_order = rows.was_converted
        if rows.was_converted and not (rows.features and rows.features.names == X.columns.tolist()):
            validate_data(self, X, skip_check_array=True)
        warn_of(rows.cautions)
        return rows, y, weights

    def _start(self, examples: Examples) -> Start | None:
        """The last fit's coefficients, if they are wanted as a warm start."""
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return None
        (weights, intercepts), shape = self._coefficients(), (examples.targets.outputs, examples.rows.width)
        if weights.shape != shape:
            raise ValueError(f"warm_start needs a coef_ of shape {shape}, not {weights.shape}")
        return dense(weights), intercepts if self.fit_intercept else np.zeros(len(intercepts))

    def _run(self, examples: Examples, options: Options, start: Start | None) -> Solution:
        solution = run(examples, options, start, printer(examples.targets, options) if self.verbose else None)
        if solution.status != "converged":
            reached = f"a relative duality gap of {solution.gap:.2e}"
            advice = ["Raise max_iter or tol."] if solution.status == "budget" else []
            outcome = f"{type(self).__name__} did not reach tol={self.tol}: it ended ({solution.status})"
            sentences = [f"{outcome} after {solution.epochs} epochs with {reached}.", *advice, *solution.notes]
            warn(" ".join(sentences), ConvergenceWarning)
        return solution

    def _record(self, solutions: Sequence[Solution], outputs: Sequence[NDArray[np.intp]] = ()) -> tuple[Any, Floats]:
        """Keep the gaps and the trace, and return the weights and intercepts. Several fits each have some `outputs`."""
        first = solutions[0]
        if len(solutions) == 1:
            self.gap_, self.gaps_, self.trace_ = first.gap, first.gaps, first.trace
            return first.weights, first.intercepts
        order, gaps = np.argsort(np.concatenate(outputs)), [each.gaps for each in solutions if each.gaps is not None]
        self.gaps_ = np.concatenate(gaps)[order] if len(gaps) == len(solutions) else None
        self.gap_ = None if self.gaps_ is None else float(self.gaps_.max())
        self.trace_ = {name: np.concatenate([solution.trace[name] for solution in solutions]) for name in first.trace}
        pairs = zip(solutions, outputs, strict=True)
        self.trace_["problem"] = np.concatenate([own[each.trace["problem"]] for each, own in pairs])
        blocks = [each.weights for each in solutions]
        weights = sp.vstack(list(map(sp.csr_matrix, blocks))) if any(map(sp.issparse, blocks)) else np.vstack(blocks)
        return weights[order], np.hstack([each.intercepts for each in solutions])[order]

    def _fit_one(self, examples: Examples, options: Options) -> None:
        """Fit one real target, and set its attributes. Proving that the start is optimal counts as an iteration."""
        solution = self._run(examples, options, self._start(examples))
        weights, intercepts = self._record([solution])
        self.coef_, self.intercept_, self.n_iter_ = weights[0], intercepts[0], max(solution.epochs, 1)


def outputs_of(start: Start | None, outputs: NDArray[np.intp]) -> Start | None:
    return None if start is None else (start[0][outputs], start[1][outputs])
