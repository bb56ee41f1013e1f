"""One call into the solver, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from . import _native
from ._dataset import Features, as_weights
from ._messages import counter
from ._options import Options, number
from ._rows import Floats, MatrixLike
from ._targets import Examples, Targets

Trace: TypeAlias = dict[str, NDArray[Any]]
Start: TypeAlias = tuple[Any, Floats]


@dataclass(eq=False, kw_only=True)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    weights : ndarray of shape (n_outputs, n_features)
        One output for regression and for two classes, where a positive score means
        ``classes[1]``; otherwise one a class, a target or a label. Several outputs with 2**25 weights
        or more, of which two thirds are 0, come as a CSR matrix.
    intercepts : ndarray of shape (n_outputs,)
    classes : ndarray or None
        The sorted labels; None for regression.
    status : {"converged", "budget", "stalled", "diverged"}
    objective : float
        The mean loss plus the penalty, at these weights.
    gap : float
        A proven bound on (F − F*)/F. Every fit has one, so `estimated_error` is always None.
    gaps : ndarray
        The same for each output that is a problem of its own. `gap` is the largest.
    standard_errors, intercept_standard_errors : ndarray or None
        Shaped as `weights` and `intercepts`, if they were asked for. Fixed effects have NaN, as have the
        intercept beside them and any column that they explain.
    rows_counted, clusters, degrees_of_freedom
        With clusters or fixed effects: the rows behind the errors, the number of clusters each way,
        and for least squares the degrees of freedom of Student's t. Otherwise None.
    l2, l1 : float
        The penalty's strengths beside the mean loss.
    loss, method, batch_size, loop_length, step, threads, isa
        What ran.
    epochs, passes, gradients, seconds
        What it cost.
    trace : dict of arrays
        One entry an epoch under ``problem``, ``epoch``, ``seconds``, ``passes``, ``gradients``,
        ``objective``, ``gap`` and ``gradient_norm``; NaN where a value was not computed.
    notes : list of str
        What became of a frame's dates, why the fit did not converge, and what to try.
    """

    weights: Any
    intercepts: Floats
    classes: NDArray[Any] | None
    status: str
    objective: float
    gap: float | None
    estimated_error: float | None
    loss: str
    l2: float
    l1: float
    method: str
    batch_size: int
    loop_length: int | None
    step: float | None
    threads: int
    isa: str
    epochs: int
    passes: float
    gradients: int
    seconds: float
    trace: Trace = field(repr=False)
    notes: list[str]
    _features: Features | None = field(repr=False)
    _settings: Options = field(repr=False)
    gaps: Floats | None = field(default=None, repr=False)
    standard_errors: Floats | None = None
    intercept_standard_errors: Floats | None = None
    _has_labels: bool = field(default=False, repr=False)
    rows_counted: int | None = field(default=None, repr=False)
    clusters: list[int] | None = field(default=None, repr=False)
    degrees_of_freedom: int | None = field(default=None, repr=False)

    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> Any:
        """What ``svrg predict`` writes: each row's class, its mean, or an indicator matrix of its labels.

        A table is coded as the one that was fitted, and has its own offsets unless some are given.
        """
        from ._model import model_of  # which builds on this module

        model: Any = model_of(self)
        if offset is not None and self.classes is not None:
            return self.classes[(model._margins(X, offset)[0][:, 0] > 0).astype(np.intp)]
        return model.predict(X) if offset is None else model.predict(X, offset)

    def top(self, X: MatrixLike, k: int) -> tuple[NDArray[np.intp], Floats]:
        """The places among `classes` of each row's k best classes or labels, best first, and their scores."""
        from ._model import model_of

        return model_of(self).top(X, k)

    def intervals(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and the upper end of each weight's confidence interval."""
        reach = self._errors(level)[0] * self._reach(level)
        return self.weights - reach, self.weights + reach

    def coefficients(self, level: float = 0.95) -> dict[str, NDArray[Any]]:
        """The intercept and the weights as columns, which any frame's constructor takes.

        They are ``name`` and ``estimate``; with standard errors also ``error``, ``lower``, ``upper`` and
        ``p``; and for several outputs first ``output``. Fixed effects are left out.
        """
        (places, names), weights = self._shown(), dense(self.weights)
        first = int(not self._has_intercept() or bool(self._settings.get("absorb")))
        names, outputs = ["(intercept)", *names][first:], self._output_names()
        estimates = np.column_stack([self.intercepts, weights[:, places]])[:, first:].ravel()
        found = {"output": np.repeat(np.array(outputs, object), len(names))} if len(outputs) > 1 else {}
        found |= {"name": np.tile(np.array(names, object), len(outputs)), "estimate": estimates}
        if self.standard_errors is None:
            return found
        of_weights, of_intercepts = self._errors(level)
        errors = np.column_stack([of_intercepts, of_weights[:, places]])[:, first:].ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            below, freedom, reach = -np.abs(estimates / errors), self.degrees_of_freedom, self._reach(level) * errors
        p = 2 * (ndtr(below) if freedom is None else stdtr(freedom, below))
        return found | {"error": errors, "lower": estimates - reach, "upper": estimates + reach, "p": p}

    def table(self, level: float = 0.95) -> str:
        """Each coefficient with its standard error, test and interval, as ``svrg train`` prints them."""
        (errors, intercept_errors), (places, names) = self._errors(level), self._shown()
        pairs = zip(self.intercepts, intercept_errors, strict=True)
        intercepts = [pair if self._has_intercept() else None for pair in pairs]
        weights, errors = dense(self.weights)[:, places], errors[:, places]
        estimates = list(zip(self._output_names(), intercepts, weights.tolist(), errors.tolist(), strict=True))
        return _native.coefficient_table({"loss": self.loss}, level, self.degrees_of_freedom, names, estimates)

    def _has_intercept(self) -> bool:
        return self._settings.get("fit_intercept") in (None, True)

    def _output_names(self) -> list[Any]:
        count = len(self.intercepts)
        return output_names(self.classes, self._features, count) if count > 1 else [None]

    def _shown(self) -> tuple[NDArray[np.intp], list[str]]:
        """The places and the names of the features that are no fixed effects."""
        features, places = self._features, np.arange(self.weights.shape[1])
        if self.standard_errors is not None:
            places = places[~np.isnan(self.standard_errors[0])]
        elif features and features.coding and self._settings.get("absorb"):
            places = np.array(_native.unabsorbed(features.coding, self._settings), np.intp)
        names = None if features is None else features.spelled()
        return places, [f"x{at}" if names is None else names[at] for at in places.tolist()]

    def _reach(self, level: float) -> float:
        share, freedom = (1 + level) / 2, self.degrees_of_freedom
        return ndtri(share) if freedom is None else stdtrit(freedom, share)

    def _errors(self, level: float) -> tuple[Floats, Floats]:
        if self.standard_errors is None or self.intercept_standard_errors is None:
            raise ValueError("this fit has no standard errors: pass standard_errors=True to solve")
        if not 0 < number("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        return self.standard_errors, self.intercept_standard_errors


def run(
    examples: Examples,
    options: Options,
    start: Start | None = None,
    observer: Callable[[Trace], object] | None = None,
    anchor: bool = False,
) -> Solution:
    fields = examples.lend(_native.solve, options, start, observer, anchor)
    fields["weights"] = as_weights(fields["weights"])
    targets, features = examples.targets, examples.rows.features
    return Solution(
        classes=targets.classes, _features=features, _settings=options, _has_labels=targets.are_labels, **fields
    )


def output_names(classes: NDArray[Any] | None, features: Features | None, outputs: int) -> list[str]:
    """The classes or labels as a file spells them; or the targets, by their columns' names or else from ``y0``."""
    if classes is not None:
        return [str(int(each) if isinstance(each, float) and each.is_integer() else each) for each in classes.tolist()]
    columns = features.targets() if features else []
    return columns if len(columns) == outputs else [f"y{at}" for at in range(outputs)]


def dense(weights: Any) -> Floats:
    return weights.toarray() if sp.issparse(weights) else weights


def printer(targets: Targets, options: Options) -> Callable[[Trace], object]:
    """What prints a line an epoch or, for outputs that are problems of their own, counts them."""
    is_softmax = targets.classes is not None and not targets.are_labels and "loss" not in options
    if targets.outputs == 1 or is_softmax or options.get("group_outputs"):
        return _print_epoch
    show = counter("output", targets.outputs)
    return lambda trace: show and show(int(trace["problem"][0]) + 1)


def _print_epoch(trace: Trace) -> None:
    epoch = {name: column[0] for name, column in trace.items()}
    print("epoch {epoch:4}  passes {passes:8.1f}  objective {objective:.12g}  gap {gap:.1e}".format(**epoch))
