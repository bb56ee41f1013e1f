"""Rows times weights, in bounded memory."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.utils import assert_all_finite

from . import _native
from ._rows import Floats, Rows, threads_of

# The most scores in a block that is only compared with 0.
_BLOCK = 1 << 22


class Indicator(NamedTuple):
    """The form in which a matrix of labels was given, and is predicted."""

    dtype: np.dtype[Any]
    sparse: type | None

    @staticmethod
    def like(y: Any) -> "Indicator":
        kind = (sp.csr_matrix if isinstance(y, sp.spmatrix) else sp.csr_array) if sp.issparse(y) else None
        return Indicator(y.dtype if y.dtype.kind in "biuf" else np.dtype(int), kind)


def margins(rows: Rows, weights: Any, intercepts: Floats, estimator: object) -> Floats:
    """One row of scores a row. A value that is not finite shows in them, unless sparse weights skip it."""
    skips = sp.issparse(weights)
    if isinstance(rows.X, np.ndarray) and rows.X.dtype == np.float64 and not skips:
        with np.errstate(invalid="ignore"):
            scores = rows.X @ weights.T + intercepts
    else:
        # SciPy would trust the indices, and NumPy would widen a copy of X.
        scores = rows.lend(lambda X: _native.scores(X, weights, intercepts, threads_of(estimator)))
    if not rows.is_native and (skips or not np.isfinite(scores).all()):
        assert_all_finite(rows.X, input_name="X")
    return scores


def positives(rows: Rows, weights: Any, intercepts: Floats, estimator: object, form: Indicator) -> Any:
    """Which scores are above 0, worked out for a block of outputs at a time."""
    width = max(_BLOCK // rows.count, 1)
    blocks = (slice(first, first + width) for first in range(0, len(intercepts), width))
    found = (margins(rows, weights[block], intercepts[block], estimator) > 0 for block in blocks)
    if form.sparse is None:
        return np.hstack(list(found), dtype=form.dtype)
    return form.sparse(sp.hstack([sp.csc_array(block) for block in found]), dtype=form.dtype)
