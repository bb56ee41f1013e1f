"""One call into the solver, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray

from . import _native
from ._dataset import Features
from ._options import Options
from ._rows import Floats, Rows
from ._targets import Targets

Trace: TypeAlias = dict[str, NDArray[Any]]
Start: TypeAlias = tuple[Floats, Floats]


@dataclass(eq=False, kw_only=True)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    weights : ndarray of shape (n_outputs, n_features)
        One output for regression and for two classes, where a positive score means
        ``classes[1]``; otherwise one a class.
    intercepts : ndarray of shape (n_outputs,)
    classes : ndarray or None
        The sorted labels; None for regression.
    status : {"converged", "budget", "stalled", "diverged"}
    objective : float
        The mean loss plus the penalty, at these weights.
    gap : float or None
        A proven bound on (F − F*)/F. Without a penalty there is none, and
        `estimated_error` holds the estimate on which the fit stopped.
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

    weights: Floats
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


def run(
    rows: Rows,
    targets: Targets,
    weights: Floats | None,
    options: Options,
    start: Start | None = None,
    observer: Callable[[Trace], object] | None = None,
) -> Solution:
    fields = rows.lend(lambda X: _native.solve((X, targets.native(), weights), options, start, observer))
    return Solution(classes=targets.classes, _features=rows.features, _settings=options, **fields)


def print_epoch(trace: Trace) -> None:
    epoch = {name: column[0] for name, column in trace.items()}
    print("epoch {epoch:4}  passes {passes:8.1f}  objective {objective:.12g}  gap {gap:.1e}".format(**epoch))
