"""What every estimator shares: reading its input, recording its fit, and scoring rows."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._dataset import Dataset, Features, aligned, warn_of
from ._frames import is_block, is_frame, names_of, table_of
from ._options import Options, RandomState, threads, translated
from ._rows import Floats, MatrixLike, Rows, coded
from ._solution import Solution, Start, Trace, print_epoch, run
from ._targets import Targets, with_own

Model = TypeVar("Model", bound="LinearModel")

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
        Threads; -1 is every core and -2 all but one. By default every core, or ``OMP_NUM_THREADS``.
    random_state : int, RandomState or Generator, optional
        The same seed and thread count give the same bits. None is a fixed seed.
    verbose : int, default=0
        Whether to print a line after each epoch."""

FITTED_DOC = """gap_ : float or None
        A proven bound on (F − F*)/F at `coef_` and `intercept_`; None without a penalty.
    trace_ : dict of arrays
        One entry an epoch, as in `Solution.trace`.
    n_iter_
        The epochs run.
    n_features_in_, feature_names_in_
        As in scikit-learn, with one entry a weight: a text column has one for each of its values."""


def documented(estimator: type[Model]) -> type[Model]:
    """Fill in the parts of a docstring that all estimators share."""
    if estimator.__doc__:
        # Python 3.13 strips the indentation of docstrings.
        indent = "\n    " if "\n    Parameters" in estimator.__doc__ else "\n"
        for mark, text in (("{shared}", SHARED_DOC), ("{fitted}", FITTED_DOC)):
            estimator.__doc__ = estimator.__doc__.replace(mark, text.replace("\n    ", indent))
    return estimator


class LinearModel(BaseEstimator):
    fit_intercept: bool
    tol: float
    max_iter: int | None
    method: str
    batch_size: int | str | None
    n_jobs: int | None
    random_state: RandomState
    verbose: int

    coef_: Any
    intercept_: Any
    n_iter_: Any
    gap_: float | None
    trace_: Trace
    n_features_in_: int
    _features: Features | None = None
    _keeps_order = False
    """Whether it was fitted on a frame of plain numbers, whose reordering scikit-learn's checks want refused."""

    def _keep(self, parameters: dict[str, Any]) -> None:
        """Store a constructor's `locals()`, untouched, as scikit-learn requires."""
        self.__dict__.update(parameters)
        del self.__dict__["self"]

    def _options(self) -> Options:
        names = ("fit_intercept", "tol", "max_iter", "method", "batch_size", "n_jobs", "random_state")
        return translated({name: getattr(self, name) for name in names})

    def _training_data(self, X: MatrixLike, y: Any, sample_weight: ArrayLike | None) -> tuple[Rows, Any, Floats | None]:
        rows = Rows(X, self)
        y, weights = with_own(rows, y, sample_weight)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        self._name_features(rows.features, rows.width)
        self._keeps_order = rows.was_converted
        if rows.was_converted:
            validate_data(self, X, skip_check_array=True)
        warn_of(rows.cautions)
        return rows, y, weights

    def _name_features(self, features: Features | None, width: int) -> None:
        self._features, self.n_features_in_ = features, width
        if features and features.names is not None:
            self.feature_names_in_ = np.array(features.names, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)

    def _start(self, rows: Rows, outputs: int) -> Start | None:
        """The last fit's coefficients, if they are wanted as a warm start."""
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return None
        weights, intercepts = self._coefficients()
        if weights.shape != (outputs, rows.width):
            raise ValueError(f"warm_start needs a coef_ of shape {(outputs, rows.width)}, not {weights.shape}")
        return weights, intercepts if self.fit_intercept else np.zeros(outputs)

    def _run(
        self, rows: Rows, targets: Targets, weights: Floats | None, options: Options, start: Start | None
    ) -> Solution:
        return run(rows, targets, weights, options, start, print_epoch if self.verbose else None)

    def _record(self, solutions: Sequence[Solution]) -> tuple[Floats, Floats]:
        """Keep the gap and the trace of one problem or of several, and return their weights and intercepts."""
        for solution in solutions:
            self._warn_unless_converged(solution)
        first = solutions[0]
        if len(solutions) == 1:
            self.gap_, self.trace_ = first.gap, first.trace
            return first.weights, first.intercepts
        gaps = [solution.gap for solution in solutions if solution.gap is not None]
        self.gap_ = max(gaps) if len(gaps) == len(solutions) else None
        self.trace_ = {name: np.concatenate([solution.trace[name] for solution in solutions]) for name in first.trace}
        self.trace_["problem"] = np.repeat(range(len(solutions)), [len(each.trace["epoch"]) for each in solutions])
        return np.vstack([each.weights for each in solutions]), np.hstack([each.intercepts for each in solutions])

    def _warn_unless_converged(self, solution: Solution) -> None:
        if solution.status == "converged":
            return
        reached = "no certificate" if solution.gap is None else f"a relative duality gap of {solution.gap:.2e}"
        advice = ["Raise max_iter or tol."] if solution.status == "budget" else []
        outcome = f"{type(self).__name__} did not reach tol={self.tol}: it ended ({solution.status})"
        message = " ".join([f"{outcome} after {solution.epochs} epochs with {reached}.", *advice, *solution.notes])
        warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _coefficients(self) -> Start:
        """`coef_` with one row an output and `intercept_` with one entry each, however a user has set them."""
        if not hasattr(self, "coef_"):
            check_is_fitted(self)
        coef = self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_
        weights = np.atleast_2d(np.asarray(coef, np.float64))
        return weights, np.full(len(weights), self.intercept_, dtype=np.float64)

    def _known_features(self) -> Features | None:
        """What the columns were in the file or the data frame that was fitted."""
        if self._features is None and hasattr(self, "feature_names_in_"):
            return Features(None, self.feature_names_in_.tolist(), None)
        return self._features

    def _loss(self) -> Options:
        """The options that name the loss fitted."""
        raise NotImplementedError

    def _scores(self, X: MatrixLike) -> Floats:
        """One score a row or, with several outputs, one row of scores."""
        weights, intercepts = self._coefficients()
        features = self._known_features()
        if isinstance(X, Dataset):
            X, weights = aligned(X, features, weights)
        if not (is_frame(X) and features and features.names is not None):
            scores = self._matrix_scores(X, weights, intercepts)
            if not (isinstance(X, _native.Dataset) or np.isfinite(scores).all()):
                assert_all_finite(Rows(X, self, training=False).X, input_name="X")
        else:
            block = self._as_block(X, features)
            scores = np.array(np.nan) if block is None else self._matrix_scores(block, weights, intercepts)
            # The coder also fills a block's gaps, or names the first.
            if not np.isfinite(scores).all():
                rows = coded(table_of(X), self, features)
                warn_of(rows.cautions)
                scores = self._matrix_scores(rows, weights, intercepts)
        return scores[:, 0] if len(weights) == 1 else scores

    def _as_block(self, frame: Any, features: Features) -> Any:
        """A frame in the order of the features, if it holds just those as plain numbers."""
        if not is_block(frame) or features.has_dates():
            return None
        names, wanted = names_of(frame), features.names or []
        if names == wanted or (names is None and (features.are_numbers() or features.go_by_name())):
            return frame
        if names is None or not (features.are_numbers() and features.go_by_name()):
            return None
        if not {name.strip().lower() for name in wanted} <= {name.strip().lower() for name in names}:
            validate_data(self, frame, skip_check_array=True, reset=False)  # which names the columns that are lacking
        if sorted(names) != sorted(wanted) or names != frame.columns.tolist():
            return None
        return frame if self._keeps_order else frame[wanted]

    def _matrix_scores(self, X: MatrixLike, weights: Floats, intercepts: Floats) -> Floats:
        rows = Rows(X, self, training=False)
        if not rows.is_native:
            validate_data(self, X, skip_check_array=True, reset=False)
        if isinstance(rows.X, np.ndarray) and rows.X.dtype == np.float64:
            with np.errstate(invalid="ignore"):
                return rows.X @ weights.T + intercepts
        cores = _native.thread_count(threads(getattr(self, "n_jobs", None)))
        # SciPy would trust the indices, and NumPy would widen a copy of X.
        return rows.lend(lambda X: _native.scores(X, (weights, intercepts), cores))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class LinearClassifier(ClassifierMixin, LinearModel):
    classes_: NDArray[Any]

    def decision_function(self, X: MatrixLike) -> Floats:
        """Each row's score for ``classes_[1]`` or, with more than two classes, for each class."""
        return self._scores(X)

    def predict(self, X: MatrixLike) -> NDArray[Any]:
        """Each row's class."""
        scores = self._scores(X)
        return self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]

    def sparsify(self: Model) -> Model:
        """Store `coef_` as a sparse matrix."""
        self.coef_ = sp.csr_matrix(self._coefficients()[0])
        return self

    def densify(self: Model) -> Model:
        """Store `coef_` as an array again."""
        self.coef_ = self._coefficients()[0]
        return self


class LinearRegressor(RegressorMixin, LinearModel):
    def predict(self, X: MatrixLike) -> Floats:
        """Each row's prediction, with one column a target if there are several."""
        return self._scores(X)


def output_of(start: Start | None, output: int) -> Start | None:
    return None if start is None else (start[0][output : output + 1], start[1][output : output + 1])
