"""Factors, bounds and groups, against recorded answers of other solvers and by their optimality conditions."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles.record import ANSWERS, FACTORS, GROUPS, cases
from problems import classification, regression, stored
from scipy.optimize import lsq_linear
from scipy.special import expit, softmax

import svrg

CASES = cases()


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", CASES)
def test_glum_and_skglm_found_the_same(name, sparse):
    (X, y, settings), right = CASES[name], np.array(json.loads(ANSWERS.read_text())[name])
    found = svrg.solve(stored(X, sparse), y, tol=1e-12, **settings)
    assert found.status == "converged"
    assert_allclose(np.append(found.weights, found.intercepts), right, atol=1e-5)
    assert_array_equal(found.weights[0] == 0, right[:-1] == 0)


def gradients(X, y, weights, intercepts):
    """Those of the mean logistic or multinomial loss, for the weights and for the intercepts."""
    scores = X @ weights.T + intercepts
    slopes = expit(scores) - y[:, None] if len(weights) == 1 else softmax(scores, axis=1) - np.eye(len(weights))[y]
    return slopes.T @ X / len(y), slopes.mean(axis=0)


@pytest.mark.parametrize("classes", [2, 3])
def test_every_step_of_a_path_with_factors_and_bounds_is_a_fixed_point_of_its_prox(classes):
    X, y = classification(classes=classes)
    loss, lower = "logistic" if classes == 2 else "multinomial", np.where(np.arange(12) % 3, -0.2, -np.inf)
    steps = svrg.path(
        X, y, loss=loss, lambdas=6, l1_ratio=0.8, penalty_factor=FACTORS, lower=lower, upper=0.5, tol=1e-11
    )
    assert list(steps.statuses) == ["converged"] * 6
    assert steps.weights[0][:, :2].any() and np.abs(steps.weights[0][:, 2:]).max() < 1e-6
    assert (steps.weights[-1] == -0.2).any()
    for strength, weights, intercepts in zip(steps.lambdas, steps.weights, steps.intercepts, strict=True):
        slope, level = gradients(X, y, weights, intercepts)
        moved = weights - slope - 0.2 * strength * FACTORS * weights
        shrunk = np.sign(moved) * np.maximum(np.abs(moved) - 0.8 * strength * FACTORS, 0)
        assert_allclose(np.clip(shrunk, lower, 0.5), weights, atol=1e-5)
        assert_allclose(level, 0, atol=1e-5)


@pytest.mark.parametrize("group_outputs", [False, True])
def test_a_group_is_0_or_balances_its_gradient(group_outputs):
    X, y = classification(classes=3)
    names = np.array(list("edcba"))[GROUPS]
    found = svrg.solve(X, y, loss="multinomial", l1=0.045, groups=names, group_outputs=group_outputs, tol=1e-12)
    slope, dropped = gradients(X, y, found.weights, found.intercepts)[0], []
    for group in range(5):
        for outputs in [slice(None)] if group_outputs else range(3):
            own, pull = (each[outputs, group == GROUPS] for each in (found.weights, slope))
            limit = 0.045 * np.sqrt(np.sum(group == GROUPS))
            dropped.append(not own.any())
            if own.any():
                assert_allclose(pull, -limit * own / np.linalg.norm(own), atol=1e-5)
            else:
                assert np.linalg.norm(pull) <= limit + 1e-6
    assert set(dropped) == {False, True}


def test_bounds_alone_give_scipys_bounded_least_squares():
    X, y = regression()
    found = svrg.solve(X, y, l2=0, lower=-0.3, upper=[0.8] * 12, fit_intercept=False, tol=1e-12)
    assert_allclose(found.weights[0], lsq_linear(X, y, (-0.3, 0.8), "bvls").x, atol=1e-5)
    assert found.gap <= 1e-12


def test_a_table_takes_them_by_name():
    X, y = regression(cols=3)
    frame = pd.DataFrame({"a": X[:, 0], "city": np.array(["Lima", "Oslo", "Rome"])[np.arange(200) % 3], "b": X[:, 1]})
    named = {"penalty_factor": {"city": 0.1, "city=Oslo": 5, "b": 0}, "lower": {"a": 0.25}, "upper": {"city": 0}}
    listed = {
        "penalty_factor": [1, 0.1, 5, 0.1, 0],
        "lower": [0.25] + [-np.inf] * 4,
        "upper": [np.inf, 0, 0, 0, np.inf],
    }
    for one, other in (named, listed), ({"groups": "columns"}, {"groups": [0, 1, 1, 1, 2]}):
        assert_array_equal(*(svrg.solve(frame, y, l1=0.01, **each).weights for each in (one, other)))
    with pytest.raises(ValueError, match="'town', which is no column"):
        svrg.solve(frame, y, lower={"town": 0})
