"""Factors, bounds and groups, against recorded answers of other solvers and by their optimality conditions."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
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


@pytest.mark.parametrize("loss", ["hinge", "quantile", "squared-hinge", "poisson"])
@pytest.mark.parametrize(("rows", "cols"), [(30, 70), (90, 8)], ids=["wide", "tall"])
def test_joined_outputs_are_one_output_on_a_block_diagonal(loss, rows, cols):
    random, outputs, l1 = np.random.default_rng(0), 3, 2e-3
    X, factors = random.normal(size=(rows, cols)), np.r_[0, random.uniform(0.5, 2, cols - 1)]
    signal = X[:, 1:4] @ random.normal(size=(3, outputs)) / 2 + random.normal(size=(rows, outputs))
    Y = {"quantile": signal, "poisson": random.poisson(np.exp(signal / 2)) * 1.0}.get(loss, (signal > 0) * 1.0)
    shared = {"loss": loss, "l2": 0, "method": "interior-point", "tol": 1e-8}
    weights = np.arange(rows) % 4 * 1.0
    found = svrg.solve(X, Y, l1=l1, group_outputs=True, penalty_factor=factors, sample_weight=weights, **shared)
    twin = svrg.solve(
        sp.block_diag([np.c_[X, np.ones(rows)]] * outputs, format="csr"),
        Y.T.ravel(),
        l1=l1 / outputs**1.5,
        groups=np.tile(np.arange(cols + 1), outputs),
        penalty_factor=np.tile(np.r_[factors, 0], outputs),
        sample_weight=np.tile(weights, outputs),
        fit_intercept=False,
        **shared,
    )
    assert (found.status, twin.status) == ("converged", "converged")
    assert_allclose(found.objective, outputs * twin.objective, rtol=1e-7)


@pytest.mark.parametrize("loss", ["quantile", "huber"])
def test_a_path_of_joined_outputs_starts_just_where_the_first_feature_enters(loss):
    random = np.random.default_rng(0)
    X = random.normal(size=(301, 12))
    Y = X[:, :3] @ random.normal(size=(3, 3)) + 3 * random.exponential(size=(301, 3))
    first = svrg.path(X, Y, loss=loss, l1_ratio=1, lambdas=2, group_outputs=True).lambdas[0]
    fits = [svrg.solve(X, Y, loss=loss, l2=0, l1=share * first, group_outputs=True) for share in (1.02, 0.97)]
    assert [fit.weights.any() for fit in fits] == [False, True]


def test_joined_outputs_on_wide_data_end_under_a_very_weak_penalty():
    random = np.random.default_rng(1)
    X = random.normal(size=(80, 300)) + 2 * random.normal(size=(80, 1))
    Y = (X @ random.normal(size=(300, 6)) > 0) * 1.0
    found = svrg.solve(X, Y, loss="squared-hinge", l2=0, l1=1e-5, group_outputs=True, max_iter=60)
    assert found.status == "converged"


def test_groups_of_columns_that_repeat_one_another_reach_ten_digits_at_a_kink():
    random = np.random.default_rng(2)
    town = random.zipf(1.5, 900) % 40
    X = np.c_[np.eye(40)[town], np.eye(20)[town // 2]]
    y = random.normal(size=40)[town] + random.normal(size=900) > 0
    assert svrg.solve(X, y, loss="hinge", l2=0, l1=2e-3, groups=np.arange(60) // 5, tol=1e-10).status == "converged"


def test_a_lasso_on_wide_data_fits_counts_of_millions():
    random = np.random.default_rng(3)
    X = random.normal(size=(60, 240))
    y, factors = 1e6 * random.poisson(np.exp(X[:, :4].sum(1) / 2)), np.r_[0, np.ones(239)]
    assert svrg.solve(X, y, loss="poisson", l2=0, l1=2e-3, penalty_factor=factors).status == "converged"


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
