"""Counts and amounts against scikit-learn, and standard errors against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from problems import amounts, classification, regression, row_weights, stored
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import svrg

MODELS = [
    ("PoissonRegressor", "poisson", {}),
    ("GammaRegressor", "gamma", {}),
    ("TweedieRegressor", "tweedie", {}),
    *(("TweedieRegressor", "gamma", {"power": power}) for power in (1, 2, 3)),
    ("TweedieRegressor", "tweedie", {"power": 1.3}),
    ("TweedieRegressor", "tweedie", {"power": 0, "link": "log"}),
    ("TweedieRegressor", "gamma", {"power": -1, "link": "log"}),
]


@pytest.mark.parametrize(
    ("sparse", "weights", "fit_intercept"),
    [(False, None, True), (True, row_weights(), True), (False, row_weights(), False)],
)
@pytest.mark.parametrize(("name", "data", "parameters"), MODELS, ids=str)
def test_the_estimators_are_scikit_learns(name, data, parameters, sparse, weights, fit_intercept):
    X, y, _ = amounts(data)
    parameters = parameters | {"alpha": 0.05, "fit_intercept": fit_intercept, "tol": 1e-12}
    ours = getattr(svrg, name)(**parameters).fit(stored(X, sparse), y, weights)
    theirs = getattr(linear_model, name)(max_iter=1000, warm_start=True, **parameters)
    if parameters.get("power", 0) < 0:  # From 0 its first line search overflows, and it ends far from any optimum.
        theirs.set_params(power=2).fit(X, y, weights).set_params(power=parameters["power"])
    theirs.fit(X, y, weights)
    assert_allclose(np.append(ours.coef_, ours.intercept_), np.append(theirs.coef_, theirs.intercept_), atol=2e-5)
    assert_allclose(ours.predict(stored(X, sparse)), theirs.predict(X), rtol=2e-4, atol=1e-4, strict=True)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights), abs=1e-5)
    assert (ours.gap_ is None) == (parameters.get("power", 1) in (3, 0, -1))


FAMILIES = {
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "tweedie": sm.families.Tweedie(var_power=1.5),
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
}


@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("gamma", 2), ("tweedie", 1.5), ("gamma", 3)])
def test_offsets_count_in_the_fit_the_prediction_and_the_score(loss, power):
    X, y, offset = amounts(loss)
    ours = svrg.TweedieRegressor(power=power, alpha=0, tol=1e-13).fit(X, y, offset=offset)
    family = sm.families.Tweedie(var_power=power)
    theirs, null = (sm.GLM(y, rows, family, offset).fit(tol=1e-13) for rows in (sm.add_constant(X), np.ones(200)))
    assert_allclose(ours.predict(X, offset=offset), theirs.fittedvalues, rtol=1e-4)
    assert_allclose(ours.predict(X) * np.exp(offset), theirs.fittedvalues, rtol=1e-4)
    assert ours.score(X, y, offset=offset) == pytest.approx(1 - theirs.deviance / null.deviance)
    with pytest.raises(ValueError, match="offset"):
        ours.predict(X, offset=offset[1:])


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_counts_with_the_identity_link():
    X = np.abs(regression(cols=3)[0])
    y = np.random.default_rng(0).poisson(4 + X @ [1, 2, 0.5])
    right = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(sm.families.links.Identity())).fit(tol=1e-13).params
    model = svrg.TweedieRegressor(power=1, link="identity", alpha=0, tol=1e-12).fit(X, y)
    assert_allclose(np.append(model.intercept_, model.coef_), right, atol=1e-5)
    with pytest.warns(ConvergenceWarning, match="after 1 rounds"):
        model.set_params(max_iter=1).fit(X, y)


def test_l1_ratio_shares_alpha_out():
    X, y, offset = amounts("poisson")
    model = svrg.PoissonRegressor(alpha=0.2, l1_ratio=0.75).fit(X, y, offset=offset)
    assert_allclose(
        model.coef_, svrg.solve(X, y, loss="poisson", l1=0.15, l2=0.05, offset=offset).weights[0], atol=1e-9
    )
    assert 0 < np.count_nonzero(model.coef_) < 12


def data_for(loss):
    if loss in ("squared", "logistic"):
        return *(regression if loss == "squared" else classification)(cols=4), np.sin(np.arange(200))
    return amounts(loss, cols=4)


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize(("kind", "cov_type"), [(True, "nonrobust"), ("robust", "HC0")])
@pytest.mark.parametrize("loss", FAMILIES)
def test_standard_errors_and_intervals_are_those_of_statsmodels(loss, kind, cov_type, sparse):
    X, y, offset = data_for(loss)
    ours = svrg.solve(stored(X, sparse), y, loss=loss, l2=0, offset=offset, standard_errors=kind, tol=1e-13)
    theirs = sm.GLM(y, sm.add_constant(X), FAMILIES[loss], offset).fit(tol=1e-13, cov_type=cov_type)
    assert ours.standard_errors.shape == ours.weights.shape
    assert_allclose(np.append(ours.intercept_standard_errors, ours.standard_errors), theirs.bse, rtol=1e-5)
    assert_allclose(np.vstack(ours.intervals(0.9)).T, theirs.conf_int(0.1)[1:], atol=1e-5)


def test_under_a_ridge_they_are_the_spread_of_the_shrunk_estimate_also_along_a_path():
    X, y = regression(cols=4)
    found = svrg.solve(X, y, l2=0.5, fit_intercept=False, standard_errors=True, tol=1e-13)
    inverse = np.linalg.inv(X.T @ X + 200 * 0.5 * np.eye(4))
    variance = ((y - X @ found.weights[0]) ** 2).sum() / (200 - 4)
    assert_allclose(found.standard_errors[0], np.sqrt(variance * np.diag(inverse @ X.T @ X @ inverse)), rtol=1e-6)
    steps = svrg.path(X, y, lambdas=[2, 0.5], fit_intercept=False, standard_errors=True, tol=1e-13)
    assert_allclose(steps.standard_errors[1], found.standard_errors, rtol=1e-6)


def test_what_has_no_standard_errors_says_why():
    X, y = regression(cols=4)
    with pytest.raises(ValueError, match="singular"):
        svrg.solve(X[:, [0, 1, 1]], y, l2=0, standard_errors=True)
    with pytest.raises(ValueError, match="standard_errors=True"):
        svrg.solve(X, y).intervals()
    with pytest.raises(ValueError, match="level"):
        svrg.solve(X, y, standard_errors=True).intervals(95)
