"""A whole job, and the one objective by which every entrant's answer to it is judged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from contest import Floats
from scipy.special import logsumexp, xlogy

TWEEDIE_POWER = 1.5
QUANTILE = 0.9
# Weights with a row for each column of X, and intercepts.
Coefficients = tuple[Any, Any]


@dataclass
class Job:
    """The mean loss plus strength·(l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖²/2), at each strength, strongest first.

    The answer is one `Coefficients` a strength or, with folds, the least mean held-out loss.
    """

    about: str
    X: Any
    # Class numbers, real numbers, or a column for each separate output.
    y: Any
    loss: str
    strengths: Floats
    # Each peer, with the tolerance at which its search starts. The one expected to be fastest comes first.
    peers: dict[str, float]
    l1_ratio: float = 0.0
    intercept: bool = True
    offset: Floats | None = None
    # Consecutive columns form groups of this size g, and Σ √g·‖w_group‖₂ takes the place of ‖w‖₁.
    group_size: int = 1
    folds: int = 0
    # The columns of levels, if X is their one-hot coding.
    levels: Any = None

    @property
    def rows(self) -> int:
        return self.X.shape[0]

    @property
    def costs(self) -> list[float]:
        """The C of LIBLINEAR and scikit-learn, for each strength."""
        return (1 / (self.rows * self.strengths)).tolist()

    def splits(self) -> list[tuple[Any, Any]]:
        fold = np.arange(self.rows) % self.folds
        return [(np.flatnonzero(fold != each), np.flatnonzero(fold == each)) for each in range(self.folds)]

    def on(self, rows: Any) -> "Job":
        """One fold's path. A classifier keeps its C, and the lasso its strength, as in scikit-learn."""
        strengths = self.strengths * (1 if self.loss == "squared" else self.rows / len(rows))
        return replace(self, X=self.X[rows], y=self.y[rows], strengths=strengths, folds=0)

    def mean_loss(self, z: Floats) -> float:
        """Summed over the outputs."""
        if self.loss == "multinomial":
            return float(np.mean(logsumexp(z, axis=1) - z[np.arange(self.rows), self.y]))
        y = self.y.reshape(self.rows, -1)
        y = y if y.shape == z.shape else (y == np.arange(z.shape[1]))
        z = z if self.offset is None else z + self.offset[:, None]
        a, b = 1 - TWEEDIE_POWER, 2 - TWEEDIE_POWER
        losses: dict[str, Callable[[], Any]] = {
            "logistic": lambda: np.logaddexp(0, np.where(y, -z, z)),
            "squared-hinge": lambda: np.maximum(0, 1 + np.where(y, -z, z)) ** 2,
            "squared": lambda: (z - y) ** 2 / 2,
            "poisson": lambda: xlogy(y, y) - y * z - y + np.exp(z),
            "gamma": lambda: z - np.log(y) + y * np.exp(-z) - 1,
            "tweedie": lambda: y**b / (a * b) - y * np.exp(a * z) / a + np.exp(b * z) / b,
            "quantile": lambda: np.maximum(QUANTILE * (y - z), (QUANTILE - 1) * (y - z)),
        }
        return float(losses[self.loss]().sum() / self.rows)

    def mean_losses(self, answer: list[Coefficients]) -> Floats:
        """From one product for all the steps."""
        X = self.X if sp.issparse(self.X) else np.asarray(self.X, np.float64)
        products = np.hsplit(X @ np.column_stack([weights for weights, _ in answer]), len(answer))
        return np.array([self.mean_loss(z + intercepts) for z, (_, intercepts) in zip(products, answer, strict=True)])

    def judge(self, answer: Any) -> Floats:
        if self.folds:
            return np.array([answer])

        def penalty(weights: Floats) -> float:
            norms = np.linalg.norm(weights.reshape(-1, self.group_size), axis=1) * np.sqrt(self.group_size)
            return self.l1_ratio * norms.sum() + (1 - self.l1_ratio) * (weights**2).sum() / 2

        penalties = [penalty(np.asarray(weights, np.float64)) for weights, _ in answer]
        return self.mean_losses(answer) + self.strengths * penalties
