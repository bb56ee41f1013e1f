"""The estimators against scikit-learn's optima, and against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import classification, labels, objective, regression, row_weights, stored
from sklearn import linear_model, svm
from sklearn.utils.class_weight import compute_sample_weight

import svrg

sparse = pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
weighted = pytest.mark.parametrize("weights", [None, row_weights()], ids=["equal", "weighted"])
intercept = pytest.mark.parametrize("fit_intercept", [True, False], ids=["intercept", "origin"])
class_weight = pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}], ids=str)


def assert_same_model(ours, theirs, atol):
    assert np.shape(ours.coef_) == np.shape(theirs.coef_)
    assert np.abs(theirs.coef_).max() > 0.05
    assert_allclose(ours.coef_, theirs.coef_, atol=atol)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=atol)


@sparse
@weighted
@intercept
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Ridge", {"alpha": 7.0}),
        ("Lasso", {"alpha": 0.05}),
        ("ElasticNet", {"alpha": 0.1, "l1_ratio": 0.3}),
        ("Lasso", {"alpha": 0.01, "positive": True}),
        ("ElasticNet", {"alpha": 0.01, "positive": True}),
    ],
)
def test_regressors(name, parameters, fit_intercept, weights, sparse):
    X, y = regression()
    parameters = {**parameters, "fit_intercept": fit_intercept, "tol": 1e-13}
    ours = getattr(svrg, name)(**parameters).fit(stored(X, sparse), y, weights)
    theirs = getattr(linear_model, name)(**parameters).fit(X, y, weights)
    assert_same_model(ours, theirs, 1e-5)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert ours.score(stored(X, sparse), y) == pytest.approx(theirs.score(X, y), abs=1e-5)


@intercept
@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize("name", ["Ridge", "Lasso", "ElasticNet"])
def test_several_targets(name, targets, fit_intercept):
    X, y = regression()
    Y = np.column_stack([y, X[:, 0] - y, 2 * X[:, 1]])[:, :targets]
    alpha = np.array([1.0, 10.0, 100.0][:targets]) if name == "Ridge" else 0.05
    ours, theirs = (
        getattr(package, name)(alpha, fit_intercept=fit_intercept, tol=1e-13).fit(X, Y)
        for package in (svrg, linear_model)
    )
    assert_same_model(ours, theirs, 1e-5)
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4, strict=True)
    assert set(ours.trace_["problem"]) == set(range(targets))


def test_targets_that_share_an_alpha_keep_their_places_and_gaps():
    X, y = regression()
    Y, alpha = np.column_stack([y, X[:, 0] - y, 2 * X[:, 1], np.sin(y)]), [5.0, 50.0, 5.0, 0.5]
    ours = svrg.Ridge(alpha, tol=1e-13).fit(X, Y)
    assert_same_model(ours, linear_model.Ridge(alpha).fit(X, Y), 1e-5)
    assert (len(ours.gaps_), ours.gaps_.max(), len(ours.n_iter_)) == (4, ours.gap_, 4)
    lasso = svrg.Lasso(0.05, method="saga", tol=1e-3).fit(X, Y)
    reached = [objective(X, *each, "squared", l1=0.05) for each in zip(Y.T, lasso.coef_, lasso.intercept_, strict=True)]
    assert_allclose(lasso.dual_gap_, lasso.gaps_ * reached, rtol=1e-2)


@sparse
@pytest.mark.parametrize("name", ["Ridge", "RidgeClassifier"])
def test_positive_ridge(name, sparse):
    X, y = regression() if name == "Ridge" else classification(classes=3)
    ours = getattr(svrg, name)(3.0, positive=True, tol=1e-13).fit(stored(X, sparse), y)
    assert_same_model(ours, getattr(linear_model, name)(3.0, positive=True, tol=1e-13).fit(X, y), 1e-4)
    assert ours.coef_.min() == 0


@sparse
@intercept
@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize("name", ["MultiTaskLasso", "MultiTaskElasticNet"])
def test_tasks_keep_or_drop_a_feature_together(name, targets, fit_intercept, sparse):
    X, y = regression()
    Y, parameters = (
        np.column_stack([y, X[:, 0] - y, 2 * X[:, 1]])[:, :targets],
        {"fit_intercept": fit_intercept, "tol": 1e-13},
    )
    ours = getattr(svrg, name)(0.2, **parameters).fit(stored(X, sparse), Y)
    theirs = getattr(linear_model, name)(0.2, **parameters).fit(X, Y)
    assert_same_model(ours, theirs, 1e-5)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4, strict=True)


@weighted
@class_weight
@pytest.mark.parametrize("classes", [2, 3, "labels"])
def test_ridge_classifier(classes, class_weight, weights):
    X, y = labels(count=2) if classes == "labels" else classification(classes=classes)
    if classes == "labels" and isinstance(class_weight, dict):
        class_weight = [{0: 3.0, 1: 1.0}, {0: 1.0, 1: 2.0}]
    ours = svrg.RidgeClassifier(7.0, class_weight=class_weight, tol=1e-13).fit(X, y, weights)
    if isinstance(class_weight, list):  # which scikit-learn's function takes, but not its estimator
        class_weight, weights = None, compute_sample_weight(class_weight, y) * (1 if weights is None else weights)
    theirs = linear_model.RidgeClassifier(7.0, class_weight=class_weight).fit(X, y, weights)
    assert_same_model(ours, theirs, 1e-5)
    assert_array_equal(ours.predict(X), theirs.predict(X), strict=True)


@sparse
@weighted
@intercept
@pytest.mark.parametrize(("quantile", "alpha"), [(0.5, 0.02), (0.9, 0.003), (0.2, 0)])
def test_quantile_regression_reaches_the_optimum_of_highs(quantile, alpha, fit_intercept, weights, sparse):
    X, y = regression()
    parameters = {"quantile": quantile, "alpha": alpha, "fit_intercept": fit_intercept}
    ours = svrg.QuantileRegressor(**parameters).fit(stored(X, sparse), y, weights)
    theirs = linear_model.QuantileRegressor(**parameters).fit(X, y, weights)
    reached, least = (
        objective(X, y, m.coef_, m.intercept_, "quantile", 0, alpha, weights, quantile) for m in (ours, theirs)
    )
    assert reached == pytest.approx(least, rel=1e-6)


@sparse
@weighted
@pytest.mark.parametrize(
    ("loss", "fit_intercept"),
    [("epsilon_insensitive", True), ("epsilon_insensitive", False), ("squared_epsilon_insensitive", False)],
)
def test_support_vector_regression(loss, fit_intercept, weights, sparse):
    X, y = regression()
    ours = svrg.LinearSVR(C=0.3, epsilon=0.2, loss=loss, fit_intercept=fit_intercept, tol=1e-11).fit(
        stored(X, sparse), y, weights
    )
    if fit_intercept:
        theirs = svm.SVR(kernel="linear", C=0.3, epsilon=0.2, tol=1e-9).fit(X, y, weights)
    else:
        theirs = svm.LinearSVR(C=0.3, epsilon=0.2, loss=loss, fit_intercept=False, tol=1e-9, max_iter=10**6).fit(
            X, y, weights
        )
    assert_allclose(ours.coef_, np.ravel(theirs.coef_), atol=1e-3)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-3, strict=True)


@sparse
@weighted
@intercept
@class_weight
@pytest.mark.parametrize("classes", [2, 3])
def test_logistic_regression(classes, class_weight, fit_intercept, weights, sparse):
    X, y = classification(classes=classes)
    parameters = {"C": 0.5, "class_weight": class_weight, "fit_intercept": fit_intercept, "tol": 1e-13}
    ours = svrg.LogisticRegression(**parameters).fit(stored(X, sparse), y, weights)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", **parameters).fit(X, y, weights)
    assert_same_model(ours, theirs, 1e-5)
    assert_allclose(ours.predict_proba(stored(X, sparse)), theirs.predict_proba(X), atol=1e-5, strict=True)
    assert_allclose(ours.predict_log_proba(X), theirs.predict_log_proba(X), atol=1e-4, strict=True)
    assert_array_equal(ours.predict(X), theirs.predict(X), strict=True)
    assert ours.n_iter_.shape == theirs.n_iter_.shape


@sparse
@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
@pytest.mark.parametrize("classes", [2, 3])
def test_sparse_logistic_regression(classes, l1_ratio, sparse):
    X, y = classification(classes=classes)
    ours = svrg.LogisticRegression(0.1, l1_ratio, class_weight={0: 2}, tol=1e-12)
    ours.fit(stored(X, sparse), y, row_weights())
    # scikit-learn's SAGA does not settle under uneven weights, so it gets copies of the rows.
    copies = (2 * row_weights() * np.where(y == 0, 2, 1)).astype(int)
    theirs = linear_model.LogisticRegression(C=0.05, l1_ratio=l1_ratio, solver="saga", tol=1e-9, max_iter=5000)
    assert_same_model(ours, theirs.set_params(random_state=0).fit(X.repeat(copies, axis=0), y.repeat(copies)), 1e-4)
    assert 0 < np.count_nonzero(ours.coef_) == np.count_nonzero(theirs.coef_) < ours.coef_.size


@pytest.mark.parametrize("no_penalty", [{"C": np.inf}, {"penalty": None}], ids=str)
def test_logistic_regression_without_a_penalty(no_penalty):
    X, y = classification()
    ours = svrg.LogisticRegression(tol=1e-13, **no_penalty).fit(X, y)
    assert_same_model(ours, linear_model.LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12).fit(X, y), 1e-5)
    assert ours.gap_ <= 1e-13


def test_the_older_penalty_parameter_sets_l1_ratio():
    X, y = classification()
    for penalty, l1_ratio in [("l1", 1.0), ("l2", 0.0), ("elasticnet", 0.4)]:
        older = svrg.LogisticRegression(C=0.1, penalty=penalty, l1_ratio=0.4, solver="saga").fit(X, y)
        assert_array_equal(older.coef_, svrg.LogisticRegression(0.1, l1_ratio).fit(X, y).coef_)


@sparse
@weighted
@class_weight
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(("loss", "penalty"), [("squared_hinge", "l2"), ("hinge", "l2"), ("squared_hinge", "l1")])
def test_linear_svc_without_an_intercept(loss, penalty, classes, class_weight, weights, sparse):
    X, y = classification(classes=classes)
    parameters = {"C": 0.1, "loss": loss, "penalty": penalty, "class_weight": class_weight, "fit_intercept": False}
    ours = svrg.LinearSVC(tol=1e-11, **parameters).fit(stored(X, sparse), y, weights)
    theirs = svm.LinearSVC(tol=1e-8, max_iter=10**6, random_state=0, **parameters).fit(X, y, weights)
    assert_same_model(ours, theirs, 1e-4)


@sparse
@weighted
@pytest.mark.parametrize("class_weight", [None, {0: 3.0}], ids=str)
def test_the_hinge_with_a_free_intercept(class_weight, weights, sparse):
    X, y = classification()
    ours = svrg.LinearSVC(0.3, "hinge", class_weight=class_weight, tol=1e-10).fit(stored(X, sparse), y, weights)
    theirs = svm.SVC(kernel="linear", C=0.3, class_weight=class_weight, tol=1e-9).fit(X, y, weights)
    assert_same_model(ours, theirs, 1e-3)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_the_gap_bounds_the_true_error(tol):
    X, y = classification(rows=20_000, cols=30)
    ours = svrg.LogisticRegression(tol=tol).fit(X, y)
    best = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-13).fit(X, y)
    reached, least = (objective(X, y, m.coef_, m.intercept_, "logistic", l2=1 / len(y)) for m in (ours, best))
    assert (reached - least) / reached <= ours.gap_ + 1e-14
    assert ours.gap_ <= tol


def test_no_seed_converges_falsely():
    x = np.array([-1.0, 0, 1])
    for seed in range(100):
        model = svrg.ElasticNet(alpha=0.5, l1_ratio=0.3, random_state=seed).fit(x[:, None], x)
        assert model.coef_[0] == pytest.approx(0.5082, abs=1e-4)


@sparse
def test_the_intercept_is_not_shrunk(sparse):
    model = svrg.Ridge().fit(stored(np.array([[1.0], [2], [3]]), sparse), [11, 12, 13])
    assert (model.coef_[0], model.intercept_) == pytest.approx((2 / 3, 32 / 3), rel=1e-6)
    model = svrg.LogisticRegression(C=1e-7).fit(stored(np.eye(10), sparse), np.arange(10) < 7)
    assert model.intercept_[0] == pytest.approx(np.log(7 / 3), rel=1e-5)


def test_a_heavy_row_counts_as_its_copies():
    X, y = classification()
    counts = np.r_[1000, np.zeros(20, int), np.ones(179, int)]
    model = svrg.LogisticRegression(class_weight="balanced", tol=1e-13)
    heavy = model.fit(X, y, counts).coef_
    assert_allclose(heavy, model.fit(X.repeat(counts, axis=0), y.repeat(counts)).coef_, atol=1e-5)


def test_unscaled_features_need_no_tuning():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=500)
    X = np.column_stack([1e5 + 1e4 * rng.normal(size=500), y])
    ours = svrg.LogisticRegression().fit(X, y)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    reached, least = (objective(X, y, m.coef_, m.intercept_, "logistic", l2=1 / 500) for m in (ours, theirs))
    assert reached <= least * (1 + 1.1e-6)


def test_extreme_scores_give_finite_probabilities():
    model = svrg.LogisticRegression()
    model.classes_, model.coef_, model.intercept_ = np.arange(3), np.array([[-800.0], [-900], [-1000]]), 0.0
    assert_allclose(model.predict_proba([[1.0]]), [[1, 0, 0]], atol=1e-40)
    assert_allclose(model.sparsify().predict_log_proba(sp.csr_array([[1.0]])), [[0, -100, -200]], atol=1e-12)


@pytest.mark.parametrize("loss", ["tweedie", "poisson"])
def test_a_free_weight_is_proven_beside_dependent_columns_at_the_last_digits(loss):
    for seed in range(110):
        random = np.random.default_rng(seed)
        town, x = random.zipf(1.5, 50) % 6, random.integers(-1, 2, (50, 2))
        X, y = np.c_[np.eye(6)[town], np.eye(3)[town // 2], x[:, [0, 0, 1]]], random.poisson(0.5, 50) * 3.0
        rows = {"sample_weight": random.lognormal(0, 2, 50), "offset": random.normal(size=50)}
        fit = svrg.solve(X, y, loss=loss, l1=0.1, fit_intercept=False, penalty_factor=np.arange(12) != 4, **rows)
        assert fit.status == "converged" or (not y[town == 4].any() and "separable" in fit.notes[0]), seed
