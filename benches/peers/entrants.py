"""Each entrant turns (problem, threads) into `fit(tol) -> weights`. Only `fit` is timed.

Conversions that a peer's own command line would not pay for stay outside `fit`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from contest import Fit, Floats
from problems import Problem

Entrant = Callable[[Problem, int], Fit]


def coef(model: Any) -> Floats:
    w = np.asarray(model.coef_)
    return w.T if w.ndim == 2 and min(w.shape) > 1 else w.ravel()


def svrg(method: str) -> Entrant:
    def make(p: Problem, threads: int) -> Fit:
        import svrg as s

        common: dict[str, Any] = dict(fit_intercept=False, n_jobs=threads, method=method)

        def fit(tol: float) -> Floats:
            model: Any
            if p.loss in ("logistic", "multinomial"):
                model = s.LogisticRegression(C=p.C, l1_ratio=float(p.l1 > 0), tol=tol, **common)
            elif p.loss == "squared" and p.l1:
                model = s.Lasso(alpha=p.l1, tol=tol, **common)
            elif p.loss == "squared":
                model = s.Ridge(alpha=p.l2 * p.n, tol=tol, **common)
            else:
                model = s.LinearSVC(C=p.C, loss=p.loss.replace("-", "_"), tol=tol, **common)
            return coef(model.fit(p.X, p.y))

        return fit

    return make


def liblinear(solver: int) -> Entrant:
    def make(p: Problem, threads: int) -> Fit:
        from liblinear import liblinearutil as ll

        data = ll.problem(p.y, sp.csr_matrix(p.X))
        C, extra = (p.C / 2, "-p 0") if p.loss == "squared" else (p.C, "")
        if threads > 1 and solver in (0, 1, 2, 3, 5, 6, 11):
            extra += f" -m {threads}"

        def fit(tol: float) -> Floats:
            model = ll.train(data, f"-q -s {solver} -c {C!r} -e {tol!r} {extra}")
            w = np.zeros(p.X.shape[1])
            w[: model.nr_feature] = np.ctypeslib.as_array(model.w, (model.nr_feature,))
            return -w if p.loss != "squared" and model.label[0] < 0 else w

        return fit

    return make


def sklearn(solver: str) -> Entrant:
    def make(p: Problem, threads: int) -> Fit:
        from sklearn import linear_model as lm
        from sklearn.svm import LinearSVC

        def fit(tol: float) -> Floats:
            common: dict[str, Any] = dict(tol=tol, fit_intercept=False, max_iter=100_000)
            if p.loss == "hinge":
                model = LinearSVC(C=p.C, loss="hinge", **common)
            elif p.loss != "squared":
                model = lm.LogisticRegression(C=p.C, l1_ratio=float(p.l1 > 0), solver=solver, **common)
            elif p.l1:
                model = lm.Lasso(alpha=p.l1, precompute=solver == "gram", copy_X=False, **common)
            else:
                model = lm.Ridge(alpha=p.l2 * p.n, solver=solver, copy_X=False, **common)
            return coef(model.fit(p.X, p.y))

        return fit

    return make


def cyanure(solver: str) -> Entrant:
    def make(p: Problem, threads: int) -> Fit:
        from cyanure import estimators as cy

        loss = {
            "logistic": "logistic",
            "squared": "square",
            "squared-hinge": "sqhinge",
            "multinomial": "multiclass-logistic",
        }[p.loss]
        half = 0.5 if p.loss == "squared-hinge" else 1.0  # its squared hinge carries a factor 1/2
        kind = cy.Regression if p.loss == "squared" else partial(cy.Classifier, loss=loss)
        y = p.y.astype(int) if p.loss == "multinomial" else p.y.astype(p.X.dtype)

        def fit(tol: float) -> Floats:
            model = kind(
                penalty="l1" if p.l1 else "l2",
                lambda_1=half * (p.l1 or p.l2),
                fit_intercept=False,
                tol=tol,
                solver=solver,
                n_threads=threads,
                duality_gap_interval=5,
                max_iter=2000,
                verbose=False,
            )
            model.fit(p.X, y)
            w = np.asarray(model.coef_)
            return w if p.loss == "multinomial" else w.ravel()

        return fit

    return make


def snapml(dual: bool) -> Entrant:
    def make(p: Problem, threads: int) -> Fit:
        import snapml as sm

        X = p.X.astype(np.float32)
        if not dual:
            X = X.tocsc() if sp.issparse(X) else np.asfortranarray(X)

        def fit(tol: float) -> Floats:
            common: dict[str, Any] = dict(
                regularizer=1 / p.C, n_jobs=threads, tol=tol, max_iter=5000, fit_intercept=False
            )
            if p.loss in ("hinge", "squared-hinge"):
                model = sm.SupportVectorMachine(loss=p.loss.replace("-", "_"), **common)
            else:
                kind = sm.LogisticRegression if p.loss == "logistic" else sm.LinearRegression
                model = kind(dual=dual, penalty="l1" if p.l1 else "l2", **common)
            model.fit(X, p.y.astype(np.float32))
            return coef(model)

        return fit

    return make


def skglm(p: Problem, threads: int) -> Fit:
    import skglm as sk

    X = p.X.tocsc() if sp.issparse(p.X) else np.asfortranarray(p.X)
    kind = sk.Lasso if p.loss == "squared" else sk.SparseLogisticRegression

    def fit(tol: float) -> Floats:
        return coef(kind(alpha=p.l1, tol=tol * p.l1, fit_intercept=False, max_iter=200).fit(X, p.y))

    fit(1.0)  # compiles
    return fit


def glum(p: Problem, threads: int) -> Fit:
    from glum import GeneralizedLinearRegressor

    family, y = ("binomial", (p.y + 1) / 2) if p.loss == "logistic" else ("normal", p.y)
    X = p.X.tocsc() if sp.issparse(p.X) else p.X
    return lambda tol: coef(
        GeneralizedLinearRegressor(
            family=family, alpha=p.l1 or p.l2, l1_ratio=float(p.l1 > 0), fit_intercept=False, gradient_tol=tol
        ).fit(X, y)
    )


def in_each_layout(p: Problem, field: dict[str, Entrant]) -> dict[str, Entrant]:
    """Each entrant again on f32 values, and on a dense array where the data is nearly dense."""
    layouts: dict[str, Callable[[Any], Any]] = {"": lambda X: X, " f32": lambda X: X.astype(np.float32)}
    if sp.issparse(p.X) and p.X.nnz > 0.05 * p.n * p.X.shape[1]:
        layouts |= {" dense": lambda X: X.toarray(), " dense f32": lambda X: X.toarray().astype(np.float32)}

    def laid_out(make: Entrant, convert: Callable[[Any], Any]) -> Entrant:
        return lambda p, threads: make(replace(p, X=convert(p.X)), threads)

    return {
        name + suffix: laid_out(make, convert)
        for name, make in field.items()
        for suffix, convert in layouts.items()
        if not ((suffix and name.startswith("liblinear")) or ("f32" in suffix and name.startswith("snapml")))
    }


def ours(p: Problem, method: str) -> dict[str, Entrant]:
    return in_each_layout(p, {"svrg": svrg(method)})


def peers(p: Problem) -> dict[str, Entrant]:
    return in_each_layout(p, solvers(p))


def solvers(p: Problem) -> dict[str, Entrant]:
    """Every peer solver that takes this problem."""
    narrow = p.X.shape[1] <= 4096
    found: dict[str, Entrant] = {}

    def add(family: str, make: Callable[[Any], Entrant], *names: object) -> None:
        found.update({f"{family} {name}": make(name) for name in names})

    if p.l1:
        found["skglm"] = skglm
        found["snapml primal"] = snapml(False)
        add("cyanure", cyanure, "auto")
        if p.loss == "logistic":
            add("liblinear -s", liblinear, 6)
        else:
            add("sklearn", sklearn, "cd", *(["gram"] if not sp.issparse(p.X) else []))
        return found
    add(
        "liblinear -s",
        liblinear,
        *{"logistic": (0, 7), "squared": (11, 12), "squared-hinge": (1, 2), "hinge": (3,)}.get(p.loss, ()),
    )
    if p.loss in ("logistic", "multinomial"):
        add(
            "sklearn",
            sklearn,
            *(["newton-cholesky"] if narrow and p.loss == "logistic" else []),
            "lbfgs",
            "newton-cg",
            "sag",
        )
    if p.loss == "squared":
        add("sklearn", sklearn, *(["cholesky"] if narrow else []), "sparse_cg")
    if p.loss == "hinge":
        add("sklearn", sklearn, "dual")
    else:
        add("cyanure", cyanure, "auto")
    if p.loss != "multinomial":
        found["snapml dual"] = snapml(True)
    if p.loss in ("logistic", "squared") and narrow:
        found["glum"] = glum
    return found
