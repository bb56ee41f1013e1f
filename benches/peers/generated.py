"""Seeded data in the shapes that linear models are fitted to."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from contest import Floats
from numpy.random import Generator
from numpy.typing import NDArray

Ints = NDArray[np.int64]


def standard(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def coin(rng: Generator, log_odds: Floats) -> Ints:
    return (rng.logistic(size=log_odds.shape) < log_odds).astype(np.int64)


def embeddings(rng: Generator, rows: int, cols: int, classes: int) -> tuple[NDArray[np.float32], Ints]:
    """Unit rows with a common mean and a falling spectrum, whose classes come in families of six that overlap."""
    labels, telling = rng.permutation(rows) % classes, 48
    families = np.repeat(rng.normal(size=(classes // 6 + 1, telling)), 6, axis=0)[:classes]
    X = rng.normal(size=(rows, cols))
    X[:, :telling] += (families + 0.5 * rng.normal(size=(classes, telling)))[labels]
    X = (X * (1 + np.arange(cols) / 8) ** -0.8) @ np.linalg.qr(rng.normal(size=(cols, cols)))[0]
    X += 0.15 * rng.normal(size=cols)
    return (X / np.linalg.norm(X, axis=1, keepdims=True)).astype(np.float32), labels


def documents(rng: Generator, n: int, d: int, words: int, topics: int, topical_share: float) -> tuple[Any, Ints]:
    """Tf-idf rows of unit length over a Zipf vocabulary, and each row's topic, which gives a share of its words."""
    lengths = np.maximum(5, rng.lognormal(np.log(words) - 0.25, 0.7, n)).astype(int)
    rows = np.repeat(np.arange(n), lengths)
    cdf = np.cumsum(1.0 / (np.arange(d) + 8.0) ** 1.05)
    cols = np.searchsorted(cdf / cdf[-1], rng.random(rows.size))
    vocabularies = np.stack([rng.permutation(d) for _ in range(topics)])
    topical = rng.random(rows.size) < topical_share
    topic = rng.integers(0, topics, n)
    cols[topical] = vocabularies[topic[rows[topical]], cols[topical]]
    X = sp.csr_matrix((np.ones(rows.size), (rows, rng.permutation(d)[cols])), shape=(n, d))
    X.data = (1 + np.log(X.data)) * np.log(n / np.maximum(1, np.bincount(X.indices, minlength=d)))[X.indices]
    X.data /= np.repeat(np.sqrt(np.add.reduceat(X.data**2, X.indptr[:-1])), np.diff(X.indptr))
    return X, topic


def sentiments(rng: Generator, n: int, d: int, words: int) -> tuple[Any, Floats]:
    """Documents in the shape of rcv1, with the labels ±1 from a dense linear rule and some noise."""
    X, _ = documents(rng, n, d, words, 40, 0.3)
    z = X @ rng.normal(size=d)
    z = (z - np.median(z)) / z.std()
    return X, np.where(rng.random(n) < 1 / (1 + np.exp(-6 * z)), 1.0, -1.0)


def tagged(rng: Generator, rows: int, cols: int, labels: int) -> tuple[Any, Ints]:
    """Which words a page has, and which tags: from one that a third of the pages have to some that few do."""
    X, _ = documents(rng, rows, cols, 25, 20, 0.5)
    X.data[:] = 1
    rules = rng.normal(size=(cols, labels)) * (rng.random((cols, labels)) < 0.1)
    Y = coin(rng, 1.2 * standard(X @ rules) - 1 - 0.8 * np.log(np.linspace(1, 300, labels)))
    Y[np.arange(labels) % rows, np.arange(labels)] = 1
    return X, Y


def categories(rng: Generator, rows: int, sizes: list[int]) -> Ints:
    """Columns of levels with long tails. All lean on one hidden trait, as a driver's age and bonus do."""
    trait = rng.random(rows)
    ranks = ((0.6 * rng.random(rows) + 0.4 * np.abs(trait - rng.random())) ** 2.5 for _ in sizes)
    levels = ((rank / rank.max() * (size - 0.5)).astype(np.int64) for rank, size in zip(ranks, sizes, strict=True))
    return np.column_stack([np.unique(column, return_inverse=True)[1] for column in levels])


def log_of_clicks(rng: Generator, rows: int) -> tuple[Ints, Ints]:
    """Three long-tailed IDs, five coarser attributes that follow from each, and 18 small fields; and the clicks."""
    fields = []
    for count in (4 * rows, rows // 5, rows // 2):
        fields.append((count ** rng.random(rows)).astype(np.int64))
        for _ in range(5):
            coarser = max(3, int(count**0.75))
            fields.append((coarser ** rng.random(count)).astype(np.int64)[fields[-1]])
            count = coarser
    levels = np.column_stack([*(np.unique(field, return_inverse=True)[1] for field in fields)])
    levels = np.hstack([levels, categories(rng, rows, [3, 7, 24, 40, 60, 90] * 3)])
    return levels, coin(rng, 1.2 * signal(rng, one_hot(levels)) - 1.4)


def careers(rng: Generator, rows: int, movers: float) -> Ints:
    """Each row's worker, firm and year. This share of the workers move in a year, and the fewer, the less far."""
    shape, firms = (rows // 10, 10), max(2, rows // 200)
    jumps = np.where(rng.random(shape) < movers, rng.laplace(0, 1 + firms * movers**3, shape), 0)
    jumps[:, 0] = rng.integers(0, firms, shape[0])
    worker, year = np.indices(shape).reshape(2, -1)
    firm = np.unique(np.rint(jumps).cumsum(axis=1).ravel() % firms, return_inverse=True)[1]
    return np.column_stack([worker, firm, year])


def one_hot(levels: Ints) -> Any:
    starts = np.cumsum([0, *(levels.max(axis=0) + 1)])
    indices, ends = (levels + starts[:-1]).ravel(), np.arange(0, levels.size + 1, levels.shape[1])
    return sp.csr_matrix((np.ones(levels.size), indices, ends), shape=(len(levels), starts[-1]))


def neighbours(rng: Generator, rows: int, cols: int, correlation: float) -> Floats:
    """Standardised columns, each correlated with the one before it, as markers along a chromosome are."""
    from scipy.signal import lfilter

    return standard(np.ascontiguousarray(lfilter([1.0], [1.0, -correlation], rng.normal(size=(rows, cols)))))


def signal(rng: Generator, X: Any, share: float = 1.0) -> Floats:
    """A standardised linear function of about this share of the columns, the first among them."""
    used = rng.random(X.shape[1]) < share
    used[0] = True
    return standard(X @ (rng.normal(size=X.shape[1]) * used))
