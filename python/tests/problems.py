"""Seeded problems, and a plain NumPy objective by which any solver's weights are judged."""

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, xlogy


def features(rows=200, cols=12, seed=0):
    """Half zeros and not centred, so that the intercept and sparse storage both matter."""
    rng = np.random.default_rng(seed)
    return (rng.normal(size=(rows, cols)) + 0.5) * (rng.random((rows, cols)) < 0.5)


def regression(rows=200, cols=12, seed=0):
    X, rng = features(rows, cols, seed), np.random.default_rng(seed + 1)
    truth = rng.normal(size=cols) * (np.arange(cols) % 2)
    return X, X @ truth + 3 + 0.5 * rng.normal(size=rows)


def classification(rows=200, cols=12, classes=2, seed=0):
    X, rng = features(rows, cols, seed), np.random.default_rng(seed + 1)
    scores = X @ rng.normal(size=(cols, classes)) + 2 * rng.gumbel(size=(rows, classes))
    return X, (scores - scores.mean(axis=0) + 0.7 * np.arange(classes)).argmax(axis=1)


def amounts(loss, rows=200, cols=12, seed=0):
    """Rows, targets from the distribution of a loss with a log link, and offsets."""
    X, rng = features(rows, cols, seed), np.random.default_rng(seed + 1)
    offset = np.log(rng.uniform(0.2, 2, rows))
    means = np.exp(X @ (0.4 * rng.normal(size=cols) * (np.arange(cols) % 2)) + 0.5 + offset)
    counts, sizes = rng.poisson(means), rng.gamma(3, 1 / 3, rows)
    return X, {"poisson": counts * 1.0, "gamma": means * sizes, "tweedie": counts * sizes}[loss], offset


def labels(rows=200, cols=12, count=4, seed=0):
    """An indicator matrix whose later columns are ever rarer."""
    X, rng = features(rows, cols, seed), np.random.default_rng(seed + 1)
    scores = X @ rng.normal(size=(cols, count)) + rng.logistic(size=(rows, count))
    return X, (scores > scores.mean(axis=0) + np.arange(count)).astype(int)


def row_weights(rows=200, seed=2):
    return np.random.default_rng(seed).choice([0, 0.5, 1, 4], size=rows)


def stored(X, sparse):
    return sp.csr_array(X) if sparse else X


def objective(X, y, weights, intercepts, loss, l2=0.0, l1=0.0, sample_weight=None, width=None, offset=0.0):
    """F of the documentation; y holds class numbers for classification, and `width` is the loss's own number."""
    w = np.atleast_2d(weights)
    scores = X @ w.T + intercepts
    z, sign = scores[:, 0] + offset, 2.0 * y - 1
    error = np.abs(z - y)
    losses = {
        "logistic": lambda: np.logaddexp(0, -sign * z),
        "hinge": lambda: np.maximum(0, 1 - sign * z),
        "squared-hinge": lambda: np.maximum(0, 1 - sign * z) ** 2,
        "multinomial": lambda: logsumexp(scores, axis=1) - scores[np.arange(len(y)), y],
        "squared": lambda: error**2 / 2,
        "huber": lambda: np.where(error <= width, error**2 / 2, width * (error - width / 2)),
        "epsilon-insensitive": lambda: np.maximum(0, error - width),
        "squared-epsilon-insensitive": lambda: np.maximum(0, error - width) ** 2,
        "poisson": lambda: xlogy(y, y) - y * z - y + np.exp(z),
        "gamma": lambda: z - np.log(y) + y * np.exp(-z) - 1,
        "tweedie": lambda: (
            y ** (2 - width) / ((1 - width) * (2 - width))
            - y * np.exp((1 - width) * z) / (1 - width)
            + np.exp((2 - width) * z) / (2 - width)
        ),
        "quantile": lambda: np.maximum(width * (y - z), (width - 1) * (y - z)),
    }
    return np.average(losses[loss](), weights=sample_weight) + l2 / 2 * (w**2).sum() + l1 * np.abs(w).sum()
