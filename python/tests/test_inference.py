"""Standard errors and paths at the defaults, beside statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import svrg


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    columns = {
        "x": random.uniform(0, 0.05, 80),
        "a": random.choice(list("pqr"), 80),
        "b": random.choice(list("uv"), 80),
    }
    return pd.DataFrame(columns).assign(y=lambda own: 100 * own.x + random.normal(size=80))


@pytest.mark.parametrize("intercept", [True, False])
def test_every_front_end_gives_the_classical_errors(frame, intercept, command, tmp_path):
    right = smf.ols("y ~ a + b + x" + ("" if intercept else " - 1"), frame).fit()
    found = svrg.solve(frame.drop(columns="y"), frame.y, standard_errors=True, fit_intercept=intercept, tol=1e-12)
    assert_allclose([found.weights[0, 0], found.standard_errors[0, 0]], [right.params.x, right.bse.x], rtol=1e-5)
    pd.concat([frame, pd.DataFrame({"a": ["only here"], "b": "u", "y": 0})]).to_csv(tmp_path / "rows", index=False)
    flags = ["--standard-errors", "--json", "--missing", "drop", *([] if intercept else ["--no-intercept"])]
    told = json.loads(command("train", tmp_path / "rows", "-o", tmp_path / "model", *flags))
    assert_allclose(told["standard_errors"]["weights"], found.standard_errors, rtol=1e-5)


def test_the_base_is_named_or_declared_or_least():
    frame = pd.DataFrame({"dose": pd.Categorical(["low", "high"], ["none", "low", "high"]), "size": [10, 9], "y": 0.5})
    assert list(svrg.open(frame, drop_first=True, categorical="size").features) == ["dose=high", "size=10"]
    assert list(svrg.open(frame, base={"dose": "high", "size": 10}).features) == ["dose=low", "size=9"]
    with pytest.raises(ValueError, match="'none' is no value"):
        svrg.open(frame, base={"dose": "none"})


def test_class_weights_take_robust_errors(frame):
    X, y = frame[["x"]].to_numpy(), (frame.y > 4).to_numpy(int)
    with pytest.raises(ValueError, match="class weights"):
        svrg.solve(X, y, class_weight={1: 5}, standard_errors=True)
    found = svrg.solve(X, y, class_weight={1: 5}, standard_errors="robust", tol=1e-13)
    right = sm.GLM(y, sm.add_constant(X), sm.families.Binomial(), var_weights=1 + 4 * y).fit(cov_type="HC0")
    assert_allclose(found.standard_errors[0], right.bse[1:], rtol=1e-4)


def test_the_weights_of_classes_sum_to_zero_as_their_errors_do():
    random = np.random.default_rng(0)
    X = random.normal(size=(900, 2))
    y = (X @ [[2, 1, 0], [0, -1, 0]] + [2, 0, -1] + random.gumbel(size=(900, 3))).argmax(axis=1)
    right = np.c_[[0, 0], sm.MNLogit(y, sm.add_constant(X)).fit(disp=0).params[1:]].T
    found = svrg.solve(X, y, loss="multinomial", standard_errors=True, tol=1e-12)
    assert_allclose(found.weights, right - right.mean(axis=0), atol=1e-4)


def test_what_has_no_meaning_is_refused_or_told(frame):
    with pytest.raises(ValueError, match="no residuals"):
        svrg.solve(np.eye(5)[:, 1:], np.sqrt(np.arange(5)), standard_errors="robust")
    with pytest.raises(ValueError, match="rates"):
        svrg.solve(np.eye(3), [0, 0.4, 1], loss="logistic")
    hurried = svrg.solve(frame[["x"]], frame.y, standard_errors=True, max_seconds=1e-9)
    assert hurried.standard_errors is not None or any("no standard errors" in note for note in hurried.notes)


@pytest.mark.parametrize("factors", [[1, 1, 1], [0, 1, 2], [1e4, 1e4, 1e4]], ids=str)
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_a_path_starts_empty_and_ends_full(l1_ratio, factors):
    X = np.random.default_rng(0).normal(size=(90, 3))
    y = 1e5 * (X.sum(axis=1) + np.sin(np.arange(90)))
    steps = svrg.path(X, y, loss="squared", l1_ratio=l1_ratio, lambdas=9, penalty_factor=factors).weights[:, 0]
    assert np.array_equal(steps[0] == 0, np.array(factors) > 0)
    assert_allclose(steps[-1], sm.OLS(y, sm.add_constant(X)).fit().params[1:], rtol=0.01)
