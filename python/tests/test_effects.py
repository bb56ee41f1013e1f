"""Fixed effects and clustered errors, beside statsmodels on every dummy."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import svrg

FAMILIES = {"squared": sm.families.Gaussian(), "poisson": sm.families.Poisson(), "logistic": sm.families.Binomial()}


def panel(loss, rows=1500, seed=0):
    random = np.random.default_rng(seed)
    worker, firm = random.integers(0, 60, rows), random.integers(0, 25, rows)
    x = random.normal(size=rows) + 0.02 * worker
    frame = pd.DataFrame({"worker": worker, "firm": firm, "x": x, "kind": random.choice(list("pqr"), rows)})
    score = 0.3 * (x - 0.6) + 0.3 * random.normal(size=60)[worker] + 0.3 * random.normal(size=25)[firm]
    draws = {
        "squared": score + random.normal(size=rows),
        "poisson": random.poisson(np.exp(score)),
        "logistic": (random.logistic(size=rows) < score).astype(int),
    }
    return frame.assign(region=random.integers(0, 12, rows), y=draws[loss])


def dummies(frame):
    """x, then kind=q and kind=r, then the effects and a constant."""
    coded = pd.get_dummies(frame[["x", "kind", "worker", "firm"]], columns=["kind", "worker", "firm"], drop_first=True)
    return coded.assign(one=1).to_numpy(float)


def twin(frame, loss):
    """The estimates, the inverse Hessian, each row's score, and the fitted means."""
    X = dummies(frame)
    fit = sm.GLM(frame.y.to_numpy(), X, FAMILIES[loss]).fit(tol=1e-13)
    inverse = np.linalg.inv(X.T @ (X * FAMILIES[loss].variance(fit.mu)[:, None]))
    return fit.params, inverse, X * (frame.y.to_numpy() - fit.mu)[:, None], fit.mu


def sandwich(inverse, scores, groups):
    sums = pd.DataFrame(scores).groupby(np.asarray(groups)).sum().to_numpy()
    return (inverse @ sums.T @ sums @ inverse)[:3, :3]


def fitted(frame, loss, **settings):
    unused = [] if "region" in settings.get("cluster", []) else ["region"]
    return svrg.solve(frame.drop(columns=["y", *unused]), frame.y, loss=loss, absorb=["worker", "firm"], **settings)


@pytest.mark.parametrize("loss", FAMILIES)
@pytest.mark.parametrize("cluster", [["region"], ["firm"], ["region", "firm"]])
def test_estimates_and_clustered_errors_are_those_of_the_dummies(loss, cluster):
    frame = panel(loss)
    found, (right, inverse, scores, _) = fitted(frame, loss, cluster=cluster), twin(frame, loss)
    variance = sum(sandwich(inverse, scores, frame[name]) for name in cluster)
    if len(cluster) == 2:
        variance -= sandwich(inverse, scores, frame.region * 100 + frame.firm)
    sizes = np.outer(*[np.sqrt(np.diag(variance))] * 2)
    values, vectors = np.linalg.eigh(variance / sizes)
    variance = np.diag(sizes * (vectors * np.maximum(values, 0) @ vectors.T)).copy()
    # Effects that are nested in the clusters cost no degrees of freedom.
    rows, unknowns, groups = len(frame), len(right) - 24 * ("firm" in cluster), frame[cluster].nunique().min()
    variance *= groups / (groups - 1) * (rows - 1) / (rows - unknowns)
    table = found.coefficients()
    assert found.status == "converged" and list(table["name"]) == ["x", "kind=q", "kind=r"]
    assert_allclose(table["estimate"], right[:3], rtol=1e-5)
    assert_allclose(table["error"], np.sqrt(variance), rtol=1e-5)


def test_classical_errors_and_intervals_are_those_of_least_squares():
    frame = panel("squared", rows=300)
    table, right = fitted(frame, "squared", standard_errors=True).coefficients(), sm.OLS(frame.y.values, dummies(frame))
    right = right.fit()
    for name, values in [("error", right.bse), ("p", right.pvalues), ("lower", right.conf_int()[:, 0])]:
        assert_allclose(table[name], values[:3], rtol=1e-6)


@pytest.mark.parametrize("loss", FAMILIES)
def test_the_effects_stay_in_the_model(loss):
    frame = panel(loss)
    found, means = fitted(frame, loss, tol=1e-12), twin(frame, loss)[3]
    predicted = found.predict(frame.drop(columns=["y", "region"]))
    assert_allclose(predicted, means > 0.5 if loss == "logistic" else means, atol=1e-5)


@pytest.mark.parametrize("loss", FAMILIES)
def test_singletons_and_separated_levels_change_nothing(loss):
    frame = panel(loss)
    workers = [100, 101] if loss == "squared" else [100, 101, 102, 102, 102]
    extra = frame.head(len(workers)).assign(worker=workers, y=0)
    plain, found = (fitted(rows, loss, cluster=["region"]) for rows in (frame, pd.concat([frame, extra])))
    assert found.status == "converged" and found.rows_counted == len(frame)
    for name in ["estimate", "error"]:
        assert_allclose(found.coefficients()[name], plain.coefficients()[name], rtol=1e-5)


def test_a_regressor_that_the_effects_explain_is_named():
    frame = panel("squared").assign(height=lambda own: 150.5 + own.worker)
    found, plain = (fitted(rows, "squared", cluster=["firm"]) for rows in (frame, frame.drop(columns="height")))
    assert found.status == "converged" and any("height" in note for note in found.notes)
    assert_allclose(found.coefficients()["error"], plain.coefficients()["error"], rtol=1e-6)


def test_least_squares_is_proven_though_the_effects_repeat_the_intercept():
    assert {fitted(panel("squared", seed=seed), "squared").status for seed in range(30)} == {"converged"}


def test_the_command_agrees(command, tmp_path):
    frame = panel("poisson")
    frame.to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--loss", "poisson", "--absorb", "worker,firm", "--cluster", "region", "--json"]
    told = json.loads(command("train", tmp_path / "panel.csv", "-o", tmp_path / "model", *flags))
    table = fitted(frame, "poisson", cluster=["region"]).coefficients()
    assert told["status"] == "converged" and len(told["coefficients"]) == 3
    assert_allclose([row["standard_error"] for row in told["coefficients"]], table["error"], rtol=1e-6)
