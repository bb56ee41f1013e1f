"""The jobs. Each is a function of a random generator and of its sizes, whose defaults are those of the tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import generated
import numpy as np
import pandas as pd
from contest import Floats
from job import Job
from numpy.random import Generator
from sklearn.datasets import load_svmlight_file

# The levels of a motor insurer's nine rating factors.
RATING_FACTORS = [6, 12, 78, 83, 115, 11, 2, 22, 40]
LBFGS, NEWTON_CG, NEWTON = "sklearn lbfgs", "sklearn newton-cg", "sklearn newton-cholesky"


def by_cost(rows: int, *costs: float) -> Floats:
    return 1 / (rows * np.array(costs))


def falling(X: Any, y: Any, steps: int, ratio: float, group_size: int = 1) -> Floats:
    """From the least strength at which every weight is 0, down to `ratio` of it."""
    gradient = (X.T @ (y - y.mean()) / len(y)).reshape(-1, group_size)
    return np.sqrt((gradient**2).mean(axis=1)).max() * np.geomspace(1, ratio, steps)


def probe(rng: Generator, rows: int = 6000, classes: int = 60) -> Job:
    X, y = generated.embeddings(rng, rows, 384, classes)
    peers = {"sklearnex lbfgs": 1e-4, NEWTON_CG: 1e-4, LBFGS: 3e-5}
    return Job(f"embeddings in {classes} classes, C = 100", X, y, "multinomial", by_cost(rows, 100), peers)


def probe_cv(rng: Generator, rows: int = 3000) -> Job:
    X, y = generated.embeddings(rng, rows, 256, 24)
    strengths, peers = by_cost(rows, 0.1, 1, 10, 100, 1000), {NEWTON_CG: 1e-4, LBFGS: 1e-4}
    return Job("embeddings in 24 classes, 5 values of C on 5 folds", X, y, "multinomial", strengths, peers, folds=5)


def probe_ridge(rng: Generator, rows: int = 20_000, classes: int = 100) -> Job:
    X, y = generated.embeddings(rng, rows, 384, classes)
    Y, peers = np.eye(classes, dtype=np.float32)[y], {"sklearn cholesky": 1.0}
    return Job(f"ridge with {classes} targets", X, Y, "squared", by_cost(rows, 1), peers)


def probe_svm(rng: Generator, rows: int = 6000) -> Job:
    X, y = generated.embeddings(rng, rows, 384, 36)
    peers = {"liblinear 1": 1.0}
    return Job("an SVM for each of 36 classes", X, y, "squared-hinge", by_cost(rows, 1), peers, intercept=False)


def topics(rng: Generator, rows: int = 5000, classes: int = 30) -> Job:
    X, y = generated.documents(rng, rows, 30_000, 150, classes, 0.08)
    return Job(f"text in {classes} classes, C = 10", X, y, "multinomial", by_cost(rows, 10), {NEWTON_CG: 1e-4})


def topics_svm(rng: Generator, rows: int = 8000) -> Job:
    X, y = generated.documents(rng, rows, 30_000, 150, 50, 0.08)
    peers = {"liblinear 1": 1.0, "sklearn dual": 1.0}
    return Job("text, an SVM for each of 50 classes", X, y, "squared-hinge", by_cost(rows, 1), peers, intercept=False)


def tags(rng: Generator, rows: int = 10_000, labels: int = 200) -> Job:
    X, Y = generated.tagged(rng, rows, 500, labels)
    return Job(f"{labels} labels, C = 0.1", X, Y, "logistic", by_cost(rows, 0.1), {LBFGS: 3e-4})


def reviews(rng: Generator, rows: int = 40_000) -> Job:
    X, y = generated.sentiments(rng, rows, 200_000, 150)
    peers = {"liblinear 0": 1e-3, NEWTON_CG: 1e-5}
    return Job("text with a free intercept, C = 10", X, (y > 0).astype(int), "logistic", by_cost(rows, 10), peers)


def ids(rng: Generator, rows: int = 30_000) -> Job:
    X = generated.one_hot(generated.categories(rng, rows, [7000, 4000, 2000, 450, 340, 180, 130, 70]))
    y = generated.coin(rng, 2 * generated.signal(rng, X) + 3)
    return Job("one-hot IDs", X, y, "logistic", by_cost(rows, 1), {"liblinear 0": 1e-2, NEWTON_CG: 1e-4})


def frame(rng: Generator, rows: int = 500_000) -> Job:
    X = rng.normal(size=(60, rows)).T + rng.normal(size=(rows, 3)) @ rng.normal(size=(3, 60))
    y = generated.coin(rng, 2 * generated.signal(rng, X) - 1)
    table = pd.DataFrame(np.asfortranarray(X)).add_prefix("x")
    return Job("a pandas frame", table, y, "logistic", by_cost(rows, 1), {LBFGS: 1e-3, NEWTON: 1e-2})


def small(rng: Generator) -> Job:
    X, y = load_svmlight_file(str(Path(__file__).parents[2] / "datasets/breast-cancer.svm"))
    X, peers = generated.standard(X.toarray()), {NEWTON: 1e-3, LBFGS: 1e-3, "cyanure": 1e-2}
    return Job("breast-cancer.svm, standardised", X, (y > 0).astype(int), "logistic", by_cost(len(y), 1), peers)


def genes_path(rng: Generator, rows: int = 200) -> Job:
    X = generated.neighbours(rng, rows, 12_000, 0.3) + rng.normal(size=(rows, 10)) @ rng.normal(0, 0.2, (10, 12_000))
    X = generated.standard(X)
    y = generated.coin(rng, 6 * generated.signal(rng, X, 0.002) - 2)
    return Job("100 L1 logistic fits", X, y, "logistic", falling(X, y, 100, 0.01), {"glmnet": 1e-6}, 1.0)


def markers(rng: Generator, rows: int = 600, cols: int = 10_000, folds: int = 0) -> Job:
    X = generated.neighbours(rng, rows, cols, 0.8)
    y = generated.signal(rng, X, 40 / cols) + 0.5 * rng.normal(size=rows)
    about = "100 lassos on correlated columns" + (f", on {folds} folds" if folds else "")
    return Job(about, X, y, "squared", falling(X, y, 100, 0.01), {"glmnet": 3e-6 if folds else 3e-8}, 1.0, folds=folds)


def census_path(rng: Generator, rows: int = 30_000) -> Job:
    X = generated.one_hot(generated.categories(rng, rows, [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41]))
    y = generated.coin(rng, 2 * generated.signal(rng, X, 0.5) - 2)
    return Job("100 L1 logistic fits, tall", X, y, "logistic", falling(X, y, 100, 0.001), {"glmnet": 1e-5}, 1.0)


def insurance(loss: str, l1_ratio: float, peers: dict[str, float], rng: Generator, rows: int = 400_000) -> Job:
    """Counts of claims with exposure, the cost of a claim, or the yearly cost of a policy, which is mostly 0."""
    levels = generated.categories(rng, rows, RATING_FACTORS)
    X, years = generated.one_hot(levels), rng.uniform(0.05, 1, rows)
    risk = np.exp(0.5 * generated.signal(rng, X, 0.5))
    counts = rng.poisson(0.1 * risk * (years if loss == "poisson" else 1))
    y = {"poisson": counts * 1.0, "gamma": rng.gamma(0.8, risk), "tweedie": rng.gamma(0.8 * counts, 1.0)}[loss]
    offset, about = np.log(years) if loss == "poisson" else None, f"{loss} on 9 rating factors, L{2 - l1_ratio:.0f}"
    return Job(about, X, y, loss, np.array([1e-4]), peers, l1_ratio, offset=offset, levels=levels)


def quantile(rng: Generator, rows: int = 20_000) -> Job:
    X = generated.neighbours(rng, rows, 50, 0.5)
    y = generated.signal(rng, X, 0.5) + np.exp(0.3 * X[:, 0]) * rng.standard_t(4, rows)
    return Job("the 0.9 quantile, L1", X, y, "quantile", np.array([1e-3]), {"sklearn highs-ipm": 1.0}, 1.0)


def group_path(rng: Generator, rows: int = 500) -> Job:
    X, size = generated.neighbours(rng, rows, 5000, 0.6), 10
    y = generated.standard(generated.signal(rng, X[:, : 10 * size]) + 0.5 * rng.normal(size=rows))
    strengths, peers = falling(X, y, 30, 0.02, size), {"celer": 3e-5}
    return Job("30 group lassos, groups of 10", X, y, "squared", strengths, peers, 1.0, False, group_size=size)


def clicks(rng: Generator, rows: int = 400_000, l1_ratio: float = 0.0) -> Job:
    levels, y = generated.log_of_clicks(rng, rows)
    about, peer = f"a log of 36 IDs, L{2 - l1_ratio:.0f}", "liblinear 6" if l1_ratio else "liblinear 0"
    return Job(about, generated.one_hot(levels), y, "logistic", by_cost(rows, 0.5), {peer: 1e-3}, l1_ratio, False)


def ratings(rng: Generator, rows: int = 1_000_000) -> Job:
    X = generated.one_hot(generated.categories(rng, rows, [rows // 30, rows // 100]))
    y, peers = 7 + generated.signal(rng, X) + rng.normal(size=rows), {"sklearn sparse_cg": 1e-3}
    return Job("a user's and an item's effect", X, y, "squared", by_cost(rows, 0.2), peers)


def wages(movers: float, rng: Generator, rows: int = 2_000_000) -> Job:
    levels = generated.careers(rng, rows, movers)
    X, about = generated.one_hot(levels), f"workers, firms and years; {movers:.0%} move"
    y = generated.signal(rng, X) + 0.5 * rng.normal(size=len(levels))
    return Job(about, X, y, "squared", by_cost(rows, 1e6), {"within": 1e-4}, intercept=False, levels=levels)


JOBS: dict[str, Callable[..., Job]] = {
    "probe": probe,
    "probe-cv": probe_cv,
    "probe-ridge": probe_ridge,
    "probe-svm": probe_svm,
    "topics": topics,
    "topics-svm": topics_svm,
    "tags": tags,
    "reviews": reviews,
    "ids": ids,
    "frame": frame,
    "small": small,
    "genes-path": genes_path,
    "markers-path": markers,
    "markers-cv": partial(markers, rows=400, cols=6000, folds=5),
    "census-path": census_path,
    "claims": partial(insurance, "poisson", 0.0, {LBFGS: 1e-4, NEWTON: 1e-3}),
}

LARGE: dict[str, Callable[..., Job]] = {
    "clicks": clicks,
    "clicks-l1": partial(clicks, rows=100_000, l1_ratio=1.0),
    "ratings": ratings,
    "wages": partial(wages, 0.5),
    "wages-few-movers": partial(wages, 0.05),
}

GLUM = {"glum categorical": 3e-3, "glum sparse": 3e-3}
MODELS: dict[str, Callable[..., Job]] = {
    "poisson": partial(insurance, "poisson", 0.0, GLUM),
    "poisson-l1": partial(insurance, "poisson", 1.0, GLUM),
    "gamma": partial(insurance, "gamma", 0.0, GLUM),
    "tweedie": partial(insurance, "tweedie", 0.0, GLUM),
    "quantile": quantile,
    "group-path": group_path,
}

# A job, and the size that is multiplied by ten.
GROWTH = [
    ("probe", "rows"),
    ("probe", "classes"),
    ("probe-ridge", "classes"),
    ("topics", "rows"),
    ("topics", "classes"),
    ("tags", "rows"),
    ("tags", "labels"),
    ("frame", "rows"),
    ("census-path", "rows"),
    ("claims", "rows"),
    ("clicks", "rows"),
    ("ratings", "rows"),
    ("wages", "rows"),
    ("wages-few-movers", "rows"),
]
