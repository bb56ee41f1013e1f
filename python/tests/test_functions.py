"""solve, path and plan."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import amounts, classification, objective, regression, row_weights
from scipy.optimize import minimize
from sklearn import linear_model

import svrg

PARAMETERS = {
    "huber": {"delta": 0.3},
    "epsilon-insensitive": {"epsilon": 0.3},
    "squared-epsilon-insensitive": {"epsilon": 0.3},
    "tweedie": {"power": 1.3},
    "quantile": {"quantile": 0.3},
}


@pytest.mark.parametrize("loss", svrg.LOSSES)
def test_every_loss_is_minimised(loss):
    classes = {"logistic": 2, "hinge": 2, "squared-hinge": 2, "multinomial": 3}.get(loss)
    X, y = classification(cols=4, classes=classes) if classes else regression(cols=4)
    y = amounts(loss, cols=4)[1] if loss in ("poisson", "gamma", "tweedie") else y
    own, offset = PARAMETERS.get(loss, {}), None if classes == 3 else np.sin(np.arange(200))
    found = svrg.solve(X, y, loss=loss, l2=0.01, l1=0.005, sample_weight=row_weights(), offset=offset, **own)

    def value(flat):
        both, width, shifts = flat.reshape(-1, 5), next(iter(own.values()), None), 0 if offset is None else offset
        return objective(X, y, both[:, :4], both[:, 4], loss, 0.01, 0.005, row_weights(), width, shifts)

    point = np.column_stack([found.weights, found.intercepts]).ravel()
    assert (found.status, found.loss, found.l2, found.l1) == ("converged", loss, 0.01, 0.005)
    assert found.objective == pytest.approx(value(point), rel=1e-10)
    assert minimize(value, point + 0.01, method="Powell").fun >= found.objective * (1 - found.gap - 1e-12)


@pytest.mark.parametrize("method", svrg.METHODS)
def test_every_method_nears_the_closed_form(method):
    X, y = regression()
    best = np.linalg.solve(X.T @ X / 200 + 0.5 * np.eye(12), X.T @ y / 200)
    l1 = 1e-9 if method == "working-set" else 0  # which needs some
    found = svrg.solve(X, y, l2=0.5, l1=l1, fit_intercept=False, method=method, max_passes=500, tol=1e-4)
    assert found.objective == pytest.approx(objective(X, y, best, 0, "squared", 0.5), rel=1e-2)
    assert found.method == method or method == "auto"


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        ("svrg", {"batch_size": 7}),
        ("svrg", {"loop_length": 33}),
        ("svrg", {"step": 1e-3}),
        ("svrg", {"snapshot": "mean"}),
        ("svrg", {"random_state": 5}),
        ("svrg", {"standardize": True}),
        ("svrg", {"class_weight": {0: 2}}),
        ("free-svrg", {"sampling": "importance"}),
        ("free-svrg", {"loop_length": "optimal"}),
        ("ada-svrg", {"scaling": "diagonal"}),
        ("ada-svrg", {"radius": 0.01}),
        ("ada-hybrid", {"switch_epoch": 1}),
        ("sgd", {"decay": "constant"}),
    ],
    ids=str,
)
def test_each_setting_reaches_the_solver(method, setting):
    X, y = classification()
    plain, changed = (svrg.solve(X, y, method=method, max_iter=3, tol=0, **each) for each in ({}, setting))
    assert (changed.status, changed.epochs) == ("budget", 3)
    assert not np.array_equal(plain.weights, changed.weights)


def test_the_trace_is_arrays_and_the_callback_sees_each_entry():
    seen = []
    found = svrg.solve(*classification(), method="svrg", full_trace=True, callback=seen.append)
    assert_array_equal(found.trace["epoch"], np.arange(found.epochs + 1))
    assert found.trace["objective"][0] > found.trace["objective"][-1] == pytest.approx(found.objective)
    for name, column in found.trace.items():
        assert_array_equal(column, [entry[name] for entry in seen])


def test_an_exception_in_the_callback_ends_the_fit():
    with pytest.raises(ZeroDivisionError):
        svrg.solve(*classification(), method="sgd", tol=0, max_passes=np.inf, callback=lambda _: 1 / 0)


def test_a_warm_start_takes_three_forms():
    X, y = classification()
    first = svrg.solve(X, y, tol=1e-12)
    for start in first, (first.weights[0], first.intercepts[0]), svrg.LogisticRegression(tol=1e-12).fit(X, y):
        assert_allclose(svrg.solve(X, y, method="gd", warm_start=start, max_iter=0).weights, first.weights, atol=1e-5)
    with pytest.raises(ValueError, match="start"):
        svrg.solve(X[:, :3], y, warm_start=first)


def test_the_labels_choose_the_loss():
    X, y = classification(classes=3)
    assert svrg.solve(X, np.array(["a", "b", "c"])[y]).loss == "multinomial"
    assert svrg.solve(X, y / 2).loss == "squared"
    assert_array_equal(svrg.solve(X, np.where(y, 1.2, 1.7)).classes, [1.2, 1.7])
    with pytest.raises(ValueError, match=r"multinomial.*squared"):
        svrg.solve(X, y)


def test_a_step_too_large_and_separable_data_end_with_a_status():
    blown = svrg.solve(*regression(), method="svrg", step=1e6)
    endless = svrg.solve([[1.0], [-1.0]], [1, -1], l2=0)
    assert blown.status == "diverged"
    assert "separable" in " ".join(endless.notes)
    assert np.isfinite(blown.weights).all()
    assert np.isfinite(endless.weights).all()


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"tolerance": 1}, TypeError, "tolerance"),
        ({"penalty": "l1"}, TypeError, "penalty"),
        ({"loss": "cubic"}, ValueError, "choose from"),
        ({"l2": 1, "C": 1}, ValueError, "not both"),
        ({"l1": -1}, ValueError, "L1"),
        ({"delta": 1}, ValueError, "no delta"),
        ({"loss": "huber", "power": 1.5}, ValueError, "no power"),
        ({"loss": "tweedie", "power": 2}, ValueError, "between 1 and 2"),
        ({"loss": "quantile", "quantile": 1}, ValueError, "between 0 and 1"),
        ({"loss": "gamma"}, ValueError, r"row \d+ .* is 0, but the gamma loss"),
        ({"offset": np.ones(3)}, ValueError, r"offset has the shape \(3,\)"),
        ({"offset": np.full(200, np.nan)}, ValueError, "offset of row 0"),
        ({"penalty_factor": [1, 2]}, ValueError, "12 columns but 2"),
        ({"penalty_factor": -np.ones(12)}, ValueError, "penalty factor"),
        ({"penalty_factor": {"age": 0}}, ValueError, "only if X is a table"),
        ({"lower": "low"}, ValueError, "lower must be"),
        ({"lower": 1, "upper": np.zeros(12)}, ValueError, "above its upper bound"),
        ({"groups": 3}, ValueError, "groups must be"),
        ({"groups": np.arange(12) // 2, "lower": 0}, ValueError, "no bounds"),
        ({"standard_errors": "exact"}, ValueError, "choose from model, robust"),
        ({"standard_errors": True, "l1": 0.1}, ValueError, "L1"),
        ({"standard_errors": True, "loss": "hinge"}, ValueError, "no likelihood"),
        ({"method": "gd", "snapshot": "mean"}, ValueError, "snapshot"),
        ({"sample_weight": -np.ones(200)}, ValueError, "weight"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(settings, error, cause):
    with pytest.raises(error, match=cause):
        svrg.solve(*classification(), **settings)


def test_the_lasso_path_is_scikit_learns():
    X, y = regression()
    ours = svrg.path(X, y, lambdas=8, l1_ratio=1, fit_intercept=False, tol=1e-13)
    assert ours.lambdas[0] == pytest.approx(np.abs(X.T @ y).max() / len(y), rel=1e-3)
    assert_allclose(ours.weights[:, 0].T, linear_model.lasso_path(X, y, alphas=ours.lambdas, tol=1e-13)[1], atol=1e-5)
    assert list(ours.statuses) == ["converged"] * 8


def test_a_path_of_given_penalties_holds_the_lone_fits_strongest_first():
    X, y = classification(classes=3)
    found = svrg.path(X, y, loss="multinomial", lambdas=[0.01, 1, 0.1], tol=1e-13)
    assert_allclose(found.lambdas, [1, 0.1, 0.01])
    assert_allclose(found.weights[1], svrg.solve(X, y, loss="multinomial", l2=0.1, tol=1e-13).weights, atol=1e-5)
    with pytest.raises(ValueError, match="at least one"):
        svrg.path(X, y, loss="multinomial", lambdas=[])


@pytest.mark.parametrize(("loss", "bound"), [(None, 0.25), ("squared-hinge", 2)])
def test_plan_needs_no_labels_and_gives_the_constants(loss, bound):
    X, _ = classification()
    found = svrg.plan(X, loss=loss, l2=0.1, fit_intercept=False)
    assert found["mu"] == pytest.approx(0.1)
    assert found["l_max"] == pytest.approx(bound * (X**2).sum(axis=1).max() + 0.1)
    assert found["l"] == pytest.approx(bound * np.linalg.norm(X, 2) ** 2 / len(X) + 0.1, rel=0.02)
    assert 1 <= found["free_svrg"]["batch_optimal"] <= len(X)


def test_sampling_probabilities_set_the_step():
    X, y = np.array([[1.0], [2.0]]), np.array([4.0, 4.0])
    problem = dict(loss="squared", l2=0, fit_intercept=False, method="free-svrg", batch_size=1)
    for given in [1, 3], np.array([0.25, 0.75], np.float32):
        fit = svrg.solve(X, y, probabilities=given, **problem)
        assert fit.step == pytest.approx(1 / 16) and fit.weights[0, 0] == pytest.approx(2.4, rel=1e-2)
    with pytest.raises(ValueError, match="probabilities must be a number for each row"):
        svrg.solve(X, y, probabilities="often", **problem)


def test_a_verbose_path_counts_its_steps(capsys):
    svrg.path(*regression(), lambdas=3, verbose=True)
    assert capsys.readouterr().out == "step 1 of 3\nstep 2 of 3\nstep 3 of 3\n"


@pytest.mark.parametrize(
    ("name", "targets", "parameters"),
    [
        ("lasso_path", 1, {"alphas": 7}),
        ("lasso_path", 1, {"alphas": 7, "positive": True}),
        ("lasso_path", 3, {"alphas": 5, "eps": 0.05}),
        ("enet_path", 1, {"alphas": [0.01, 1, 0.1], "l1_ratio": 0.2, "coef_init": np.ones(12)}),
        ("enet_path", 3, {"alphas": 4}),
    ],
    ids=str,
)
def test_scikit_learns_paths(name, targets, parameters):
    X, y = regression()
    y = 3 - y if targets == 1 else np.column_stack([y, X[:, 0] - y, 2 * X[:, 1]])
    alphas, coefs, gaps, epochs = getattr(svrg, name)(X, y, tol=1e-13, return_n_iter=True, **parameters)
    right = getattr(linear_model, name)(X, y, tol=1e-13, **parameters)
    assert_allclose(alphas, right[0], strict=True)
    assert_allclose(coefs, right[1], atol=1e-5, strict=True)
    assert (gaps.shape, len(epochs)) == (alphas.shape, len(alphas)) and gaps.max() < 1e-11


def test_a_path_of_scikit_learn_has_a_hundred_steps_and_names_a_stray_keyword():
    X, y = regression()
    assert [len(svrg.Lasso.path(X, y, **given)[0]) for given in ({}, {"n_alphas": 3})] == [100, 3]
    assert svrg.LassoCV.path is svrg.lasso_path and svrg.ElasticNetCV().path is svrg.enet_path
    with pytest.raises(ValueError, match="fit_intercept"):
        svrg.lasso_path(X, y, fit_intercept=True)
