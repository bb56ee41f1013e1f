"""Each entrant turns (job, threads) into `fit(tol) -> answer`. Only `fit` is timed.

The data is handed over as a user has it. LIBLINEAR, glmnet, glum, celer and within get theirs converted beforehand.
"""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from contest import Fit
from job import QUANTILE, TWEEDIE_POWER, Coefficients, Job

MANY_ITERATIONS = 100_000


def coefficients(model: Any) -> Coefficients:
    return np.atleast_2d(model.coef_).T, np.ravel(model.intercept_)


def estimator(library: Any, job: Job) -> Callable[..., Any]:
    """The class for a job, with the parameters that svrg and scikit-learn share."""
    alpha, cost = job.strengths[0], job.costs[0]
    choices: dict[str, tuple[str, dict[str, Any]]] = {
        "logistic": ("LogisticRegression", {"C": cost}),
        "multinomial": ("LogisticRegression", {"C": cost}),
        "squared-hinge": ("LinearSVC", {"C": cost}),
        "squared": ("Ridge", {"alpha": 1 / cost}),
        "poisson": ("PoissonRegressor", {"alpha": alpha}),
        "gamma": ("GammaRegressor", {"alpha": alpha}),
        "tweedie": ("TweedieRegressor", {"alpha": alpha, "power": TWEEDIE_POWER}),
        "quantile": ("QuantileRegressor", {"alpha": alpha, "quantile": QUANTILE}),
    }
    name, parameters = choices[job.loss]
    if job.folds and job.loss == "squared":
        name, parameters = "LassoCV", {"alphas": job.strengths, "cv": job.splits()}
    elif job.folds:
        name, parameters = "LogisticRegressionCV", {"Cs": job.costs, "cv": job.splits(), "scoring": "neg_log_loss"}
    return partial(getattr(library, name), fit_intercept=job.intercept, **parameters)


def answer_of(job: Job, model: Any) -> Any:
    if not job.folds:
        return [coefficients(model)]
    if job.loss == "squared":
        return model.mse_path_.mean(axis=1).min() / 2
    scores = next(iter(model.scores_.values())) if isinstance(model.scores_, dict) else model.scores_
    return -scores.mean(axis=0).max()


def svrg_path(job: Job, threads: int) -> Fit:
    import svrg

    options: dict[str, Any] = {"loss": job.loss, "l1_ratio": job.l1_ratio, "fit_intercept": job.intercept}
    if job.group_size > 1:
        options["groups"] = np.arange(job.X.shape[1]) // job.group_size

    def fit(tol: float) -> list[Coefficients]:
        found = svrg.path(job.X, job.y, lambdas=job.strengths, tol=tol, n_jobs=threads, **options)
        return [(weights.T, intercepts) for weights, intercepts in zip(found.weights, found.intercepts, strict=True)]

    return fit


def ours(job: Job, threads: int) -> Fit:
    import svrg

    if len(job.strengths) > 1 and not job.folds:
        return svrg_path(job, threads)
    make, offset = estimator(svrg, job), {} if job.offset is None else {"offset": job.offset}
    mix = {"l1_ratio": job.l1_ratio} if job.loss in ("logistic", "poisson", "gamma", "tweedie") else {}
    return lambda tol: answer_of(job, make(tol=tol, n_jobs=threads, **mix).fit(job.X, job.y, **offset))


def reference(job: Job, threads: int) -> Fit:
    """The answer that others are held to. A cross-validation is worked here, fold by fold."""

    def fit(tol: float) -> float:
        held_out = [job.on(test).mean_losses(svrg_path(job.on(train), threads)(tol)) for train, test in job.splits()]
        return np.mean(held_out, axis=0).min()

    return fit if job.folds else ours(job, threads)


def sklearn(solver: str, job: Job, threads: int) -> Fit:
    from sklearn import linear_model, svm
    from sklearn.multiclass import OneVsRestClassifier

    make = estimator(svm if job.loss == "squared-hinge" else linear_model, job)
    if job.loss == "quantile":
        return lambda tol: answer_of(job, make(solver=solver).fit(job.X, job.y))
    make = partial(make, max_iter=MANY_ITERATIONS, **{"dual": True} if solver == "dual" else {"solver": solver})
    if job.offset is not None:
        # Counts with an offset are rates weighted by their exposure, and the penalty stands beside that mean.
        exposure = np.exp(job.offset)
        make = partial(make, alpha=job.strengths[0] / exposure.mean())
        return lambda tol: answer_of(job, make(tol=tol).fit(job.X, job.y / exposure, sample_weight=exposure))

    def each_label(tol: float) -> list[Coefficients]:
        models = OneVsRestClassifier(make(tol=tol), n_jobs=threads).fit(job.X, job.y).estimators_
        weights, intercepts = zip(*map(coefficients, models), strict=True)
        return [(np.hstack(weights), np.hstack(intercepts))]

    if job.loss == "logistic" and job.y.ndim == 2:
        return each_label
    make = partial(make, n_jobs=threads) if job.folds else make
    return lambda tol: answer_of(job, make(tol=tol).fit(job.X, job.y))


def sklearnex(solver: str, job: Job, threads: int) -> Fit:
    from sklearnex import linear_model

    make = partial(estimator(linear_model, job), solver=solver, max_iter=MANY_ITERATIONS)
    return lambda tol: answer_of(job, make(tol=tol).fit(job.X, job.y))


def liblinear(solver: str, job: Job, threads: int) -> Fit:
    from liblinear import liblinearutil

    cols, bias = job.X.shape[1], 1 if job.intercept else -1
    data = liblinearutil.problem(job.y.astype(float), sp.csr_matrix(job.X, dtype=np.float64), bias)
    flags = f"-q -s {solver} -c {job.costs[0]!r} -m {threads}" + " -B 1 -R" * job.intercept

    def fit(tol: float) -> list[Coefficients]:
        model = liblinearutil.train(data, f"{flags} -e {tol!r}")
        labels, seen = model.get_labels(), model.nr_feature
        stored = np.ctypeslib.as_array(model.w, (seen + job.intercept, len(labels) if len(labels) > 2 else 1))
        stored = stored[:, np.argsort(labels)] if len(labels) > 2 else stored * (1 if labels[0] else -1)
        return [(np.pad(stored[:seen], ((0, cols - seen), (0, 0))), stored[seen:].sum(axis=0))]

    return fit


def cyanure(_: str, job: Job, threads: int) -> Fit:
    from cyanure.estimators import Classifier

    make = partial(Classifier, loss="logistic", penalty="l2", lambda_1=job.strengths[0], verbose=False)

    def fit(tol: float) -> list[Coefficients]:
        model = make(fit_intercept=True, tol=tol, duality_gap_interval=5, n_threads=threads)
        model.fit(job.X, 2.0 * job.y - 1)
        return [(np.reshape(model.coef_, (-1, 1)), np.ravel(model.intercept_))]

    return fit


def glum(layout: str, job: Job, threads: int) -> Fit:
    from glum import GeneralizedLinearRegressor

    X = job.X.tocsc() if layout == "sparse" else pd.DataFrame(job.levels).add_prefix("x").astype("category")
    family = f"tweedie ({TWEEDIE_POWER})" if job.loss == "tweedie" else job.loss
    make = partial(GeneralizedLinearRegressor, family=family, link="log", alpha=job.strengths[0], l1_ratio=job.l1_ratio)
    return lambda tol: [coefficients(make(gradient_tol=tol).fit(X, job.y, offset=job.offset))]


def celer(_: str, job: Job, threads: int) -> Fit:
    from celer import celer_path

    X, alphas = np.asfortranarray(job.X), job.strengths * np.sqrt(job.group_size)

    def fit(tol: float) -> list[Coefficients]:
        path = celer_path(X, job.y, "grouplasso", alphas=alphas, groups=job.group_size, tol=tol, max_iter=200)[1]
        return [(weights[:, None], 0.0) for weights in path.T]

    return fit


def within(_: str, job: Job, threads: int) -> Fit:
    """It has no penalty, so it suits only a job whose own is slight."""
    from within import LsmrOptions, solve

    levels = np.asfortranarray(job.levels, np.uint32)
    return lambda tol: [(solve(levels, job.y, options=LsmrOptions(tol=tol, maxiter=MANY_ITERATIONS)).x[:, None], 0.0)]


def glmnet(_: str, job: Job, threads: int) -> Fit:
    X, cols = job.X.tocsc() if sp.issparse(job.X) else job.X, job.X.shape[1]
    arrays = {"indices": X.indices, "starts": X.indptr, "values": X.data} if sp.issparse(X) else {"values": X.T}
    family, pipe = "gaussian" if job.loss == "squared" else "binomial", subprocess.PIPE
    with tempfile.TemporaryDirectory() as folder:
        for name, array in (arrays | {"y": job.y, "lambda": job.strengths}).items():
            np.asarray(array, np.float64).tofile(Path(folder, name))
        command = ["Rscript", str(Path(__file__).with_name("glmnet.R")), folder, family, str(job.folds)]
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)

        def ask(request: object) -> str:
            assert process.stdin and process.stdout
            print(request, file=process.stdin, flush=True)
            return process.stdout.readline()

        ask("ready")

    def fetch() -> Any:
        if job.folds:
            return float(ask("least error")) / 2
        with tempfile.NamedTemporaryFile() as file:
            ask(f"write {file.name}")
            return [(step[1:, None], step[:1]) for step in np.fromfile(file.name).reshape(-1, cols + 1)]

    return lambda tol: ask(tol) and fetch


def peer(name: str) -> Callable[[Job, int], Fit]:
    """A name is that of a package, then of its solver or layout if it has several."""
    package, _, variant = name.partition(" ")
    known = (sklearn, sklearnex, liblinear, cyanure, glum, celer, within, glmnet)
    return partial({make.__name__: make for make in known}[package], variant)
