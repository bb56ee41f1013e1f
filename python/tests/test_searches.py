"""The cross-validated estimators against scikit-learn's."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import classification, labels, regression, row_weights, stored
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, LeaveOneOut, ShuffleSplit, cross_val_predict

import svrg

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
weighted = pytest.mark.parametrize("weights", [None, row_weights()], ids=["equal", "weighted"])
CS = [0.003, 0.03, 0.3, 30.0]


def both(name, X, y, weights=None, sparse=False, theirs=None, **parameters):
    ours = getattr(svrg, name)(tol=1e-13, **parameters).fit(stored(X, sparse), y, weights)
    return ours, getattr(linear_model, name)(**parameters, **(theirs or {})).fit(X, y, weights)


def assert_same(ours, theirs, *names, atol=1e-5):
    for name in ("coef_", "intercept_", *names):
        mine, other = getattr(ours, name), getattr(theirs, name)
        if isinstance(other, dict):
            assert list(mine) == list(other)
            mine, other = list(mine.values()), list(other.values())
        assert np.shape(mine) == np.shape(other), name
        assert_allclose(mine, other, atol=atol, err_msg=name)


NEWTON = {"solver": "newton-cholesky", "tol": 1e-12}


@weighted
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss", "roc_auc_ovr", "balanced_accuracy"])
def test_logistic_regression_by_each_kind_of_scorer(scoring, classes, weights):
    X, y = classification(classes=classes)
    ours, theirs = both("LogisticRegressionCV", X, y + 5, weights, classes == 2, NEWTON, Cs=CS, scoring=scoring)
    assert_same(ours, theirs, "Cs_", "C_", "scores_", "coefs_paths_", atol=2e-4)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert ours.score(X, y + 5) == pytest.approx(theirs.score(X, y + 5), abs=1e-5)


@pytest.mark.parametrize(
    "parameters",
    [
        {"class_weight": "balanced"},
        {"class_weight": {1: 0.3}, "fit_intercept": False},
        {"refit": False},
        {"cv": ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0)},
        {"Cs": [30.0, 0.003, 0.3], "use_legacy_attributes": False, "l1_ratios": [0.0]},
    ],
    ids=str,
)
def test_logistic_regression_with_its_other_parameters(parameters):
    parameters = {"Cs": CS, "scoring": "neg_log_loss"} | parameters
    ours, theirs = both("LogisticRegressionCV", *classification(), theirs=NEWTON, **parameters)
    assert_same(ours, theirs, "C_", "scores_", "coefs_paths_", atol=1e-4)


def test_logistic_regression_over_shares_of_l1():
    saga = {"solver": "saga", "tol": 1e-9, "max_iter": 10**5, "random_state": 0}
    parameters = {"Cs": [0.3, 1, 3], "l1_ratios": [0.2, 1.0], "scoring": "neg_log_loss", "cv": 3}
    ours, theirs = both("LogisticRegressionCV", *classification(), theirs=saga, **parameters)
    assert_same(ours, theirs, "C_", "l1_ratio_", "scores_", atol=1e-4)


@weighted
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("LassoCV", {"alphas": 12}),
        ("LassoCV", {"alphas": 6, "positive": True}),
        ("LassoCV", {"alphas": [0.01, 1, 0.1], "fit_intercept": False}),
        ("ElasticNetCV", {"alphas": 6, "eps": 0.01, "l1_ratio": [0.3, 0.9], "cv": 3}),
    ],
    ids=str,
)
def test_the_lasso_and_the_elastic_net(name, parameters, weights):
    ours, theirs = both(name, *regression(), weights, True, {"tol": 1e-13}, **parameters)
    assert_same(ours, theirs, "alpha_", "alphas_", "mse_path_", atol=1e-4)


@weighted
@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error", "explained_variance"])
def test_ridge(scoring, targets, weights):
    X, y = regression(cols=60)
    y = y if targets == 1 else np.column_stack([y, X[:, 0] + np.sin(y)])
    ours, theirs = both("RidgeCV", X, y, weights, alphas=[100, 0.01, 1, 10], cv=4, scoring=scoring)
    assert_same(ours, theirs, "alpha_", "best_score_")


@weighted
@pytest.mark.parametrize(("cols", "sparse"), [(12, False), (60, True), (300, False)])
@pytest.mark.parametrize(
    ("targets", "parameters"),
    [
        (1, {}),
        (1, {"fit_intercept": False, "scoring": "neg_mean_absolute_error"}),
        (3, {}),
        (3, {"alpha_per_target": True}),
        (3, {"alpha_per_target": True, "scoring": "r2"}),
    ],
    ids=str,
)
def test_ridge_leaves_one_row_out(targets, parameters, cols, sparse, weights):
    X, y = regression(cols=cols)
    y = y if targets == 1 else np.column_stack([y, X[:, 0] + np.sin(y), np.cos(7 * y)])
    # With a scorer, scikit-learn divides by the roots of the weights.
    weights = weights + 0.25 if weights is not None and "scoring" in parameters else weights
    ours, theirs = both(
        "RidgeCV", X, y, weights, sparse, alphas=[100, 0.1, 1, 10, 1e4], store_cv_results=True, **parameters
    )
    assert_same(ours, theirs, "alpha_", "best_score_", "cv_results_")


def test_ridge_takes_shuffled_folds_where_it_cannot_leave_one_out():
    rows = np.arange(8200)
    X, y = sp.csr_array((np.ones(8200), (rows, rows // 20)), shape=(8200, 8200)), np.sin(rows // 20)
    with pytest.warns(UserWarning, match="5 shuffled folds"):
        assert svrg.RidgeCV([0.1, 1e4]).fit(X, y).alpha_ == 0.1
    with pytest.raises(ValueError, match="at most 8192"):
        svrg.RidgeCV(store_cv_results=True).fit(X, y)


@pytest.mark.parametrize("classes", [2, 3, "labels"])
@pytest.mark.parametrize(
    "parameters",
    [{"store_cv_results": True}, {"class_weight": "balanced"}, {"cv": 3}, {"cv": 3, "scoring": "f1_macro"}],
    ids=str,
)
def test_the_ridge_classifier(parameters, classes):
    X, y = labels(cols=60) if classes == "labels" else classification(cols=60, classes=classes)
    ours, theirs = both("RidgeClassifierCV", X, y, alphas=[300, 0.1, 30], **parameters)
    assert_same(ours, theirs, "alpha_", "best_score_", *["cv_results_"] * ("store_cv_results" in parameters))


@pytest.mark.parametrize("classes", [2, 3])
def test_the_ridge_classifier_scores_each_row_by_the_fit_without_it(classes):
    X, y = classification(rows=30, classes=classes)
    names = np.array(["a", "b", "c"])[y]
    predicted = cross_val_predict(linear_model.RidgeClassifier(), X, names, cv=LeaveOneOut())
    assert svrg.RidgeClassifierCV([1.0], scoring="accuracy").fit(X, names).best_score_ == np.mean(predicted == names)


def test_a_verbose_search_counts_its_fits(capsys):
    svrg.LassoCV(alphas=2, cv=2, verbose=1).fit(*regression())
    assert capsys.readouterr().out.splitlines()[:4] == [f"fit {done} of 4" for done in range(1, 5)]


@pytest.mark.parametrize("cv", [None, 5])
def test_each_target_may_have_its_own_alpha(cv):
    X, y = regression()
    noise = np.random.default_rng(9).normal(size=len(y))
    model = svrg.RidgeCV([0.1, 1e4], cv=cv, alpha_per_target=True).fit(X, np.column_stack([y, noise]))
    assert_array_equal(model.alpha_, [0.1, 1e4])
    assert_allclose(model.coef_[1], linear_model.Ridge(1e4).fit(X, noise).coef_, atol=1e-5)


def test_the_one_standard_error_rule_refits_a_stronger_penalty():
    X, y = regression()
    best, simple = (svrg.LassoCV(alphas=30, one_standard_error=rule).fit(X, y) for rule in (False, True))
    errors = best.mse_path_[best.alphas_ == best.alpha_][0]
    within = best.mse_path_.mean(axis=1) <= errors.mean() + errors.std(ddof=1) / np.sqrt(5)
    assert simple.alpha_ == best.alpha_1se_ == best.alphas_[within].max() > best.alpha_
    assert_allclose(simple.coef_, linear_model.Lasso(simple.alpha_, tol=1e-12).fit(X, y).coef_, atol=1e-3)


def test_groups_reach_the_splitter():
    (X, y), groups = regression(), np.arange(200) % 7
    listed = svrg.RidgeCV(cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y)
    assert_array_equal(svrg.RidgeCV(cv=GroupKFold(3)).fit(X, y, groups=groups).scores_, listed.scores_)


def test_a_class_of_one_row_keeps_its_column():
    X, y = classification(rows=101)
    y = 2 * y
    y[50] = 1
    with pytest.warns(UserWarning, match="least populated"):
        model = svrg.LogisticRegressionCV(Cs=CS, scoring="neg_log_loss").fit(X, y)
    assert np.isfinite(model.scores_[0]).all()
    expected = linear_model.LogisticRegression(C=model.C_[0], **NEWTON).fit(X, y).predict_proba(X)
    assert_allclose(model.predict_proba(X), expected, atol=5e-3)


def test_folds_that_fall_short_are_counted_in_one_warning():
    with pytest.warns(ConvergenceWarning, match=r"\d+ of the 10 fits"):
        svrg.LogisticRegressionCV(Cs=[1, 10], max_iter=1, method="gd", refit=False).fit(*classification())


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (svrg.LogisticRegressionCV(Cs=0), "Cs"),
        (svrg.LogisticRegressionCV(Cs=[-1]), "C must"),
        (svrg.LogisticRegressionCV(scoring="luck"), "luck"),
        (svrg.RidgeCV(alphas=[]), "alphas"),
        (svrg.RidgeCV(cv=[([0, 1], [200])]), "200 rows"),
        (svrg.RidgeCV(cv=[]), "fold"),
        (svrg.RidgeCV(alphas=[1, 0]), "above 0"),
        (svrg.RidgeCV(cv=3, store_cv_results=True), "needs cv=None"),
        (svrg.RidgeCV(scoring=3), "scoring"),
        (svrg.RidgeCV(cv=200), "undefined"),
        (svrg.ElasticNetCV(l1_ratio=0), "l1_ratio"),
        (svrg.LassoCV(eps=0), "eps"),
    ],
    ids=repr,
)
def test_a_bad_parameter_is_named(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(*classification())


def test_a_step_of_a_lasso_path_is_not_slowed_by_the_rounding_of_the_last():
    steps = svrg.path(*regression(), sample_weight=row_weights(), loss="squared", l1_ratio=1, lambdas=12, tol=1e-12)
    assert (steps.statuses == "converged").all()
    assert steps.epochs.mean() < 9


def test_a_tiny_wide_path_is_polished_without_idle_epochs():
    X = np.random.default_rng(0).normal(size=(30, 250))
    steps = svrg.path(X, X[:, :5].sum(axis=1), loss="squared", l1_ratio=1, lambdas=20)
    assert steps.gaps.max() < 1e-11 and steps.epochs.mean() < 2.5
    assert svrg.solve(X, X[:, 0], l1=0.01, l2=0).method == "working-set"
