"""One call into the solver, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.special import ndtri

from . import _native
from ._dataset import Features
from ._messages import counter
from ._options import Options, number
from ._rows import Floats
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
        Shaped as `weights` and `intercepts`, if they were asked for.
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

    def intervals(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and the upper end of each weight's confidence interval, by the normal approximation."""
        errors = self._errors(level)[0]
        reach = ndtri((1 + level) / 2) * errors
        return self.weights - reach, self.weights + reach

    def table(self, level: float = 0.95) -> str:
        """Each coefficient with its standard error, test and interval, as ``svrg train`` prints them."""
        errors, intercept_errors = self._errors(level)
        (count, width), weights, features = errors.shape, dense(self.weights), self._features
        names = [f"x{at}" for at in range(width)] if features is None else features.spelled()
        outputs = output_names(self.classes, features, count) if count > 1 else [None]
        has_intercept = self._settings.get("fit_intercept") in (None, True)
        intercepts = [pair if has_intercept else None for pair in zip(self.intercepts, intercept_errors, strict=True)]
        estimates = list(zip(outputs, intercepts, weights.tolist(), errors.tolist(), strict=True))
        return _native.coefficient_table({"loss": self.loss}, level, names, estimates)

    def _errors(self, level: float) -> tuple[Floats, Floats]:
        if self.standard_errors is None or self.intercept_standard_errors is None:
            raise ValueError("this fit has no standard errors: pass standard_errors=True to solve")
        if not 0 < number("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        return self.standard_errors, self.intercept_standard_errors


def run(
    examples: Examples, options: Options, start: Start | None = None, observer: Callable[[Trace], object] | None = None
) -> Solution:
    fields = examples.lend(_native.solve, options, start, observer)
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


def as_weights(stacked: Any) -> Any:
    """What `_native` stacked: an array, or the parts of a sparse matrix."""
    return sp.csr_matrix(stacked[:3], shape=stacked[3]) if isinstance(stacked, tuple) else stacked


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
