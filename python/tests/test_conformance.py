"""scikit-learn's own checks of an estimator, and its tools that take one."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import classification, regression
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import svrg

ESTIMATORS = [svrg.LogisticRegression(), svrg.LinearSVC(), svrg.Ridge(), svrg.Lasso(), svrg.ElasticNet()]
SEARCHES = [svrg.LogisticRegressionCV(Cs=3), svrg.RidgeCV(), svrg.LassoCV(alphas=4), svrg.ElasticNetCV(alphas=4)]
VARIANTS = [svrg.LinearSVC(loss="hinge"), svrg.LogisticRegression(l1_ratio=0.5)]

TIGHT = [clone(estimator).set_params(tol=1e-14) for estimator in ESTIMATORS + SEARCHES + VARIANTS]
OTHERS = [
    svrg.PoissonRegressor(),
    svrg.GammaRegressor(),
    svrg.TweedieRegressor(),
    svrg.TweedieRegressor(power=1.5),
    svrg.QuantileRegressor(),
    svrg.LinearSVR(),
    svrg.RidgeClassifier(),
    svrg.RidgeClassifierCV(),
    svrg.MultiTaskLasso(),
    svrg.MultiTaskElasticNet(),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", ESTIMATORS + SEARCHES + VARIANTS + TIGHT + OTHERS, ids=repr)
def test_every_check_of_scikit_learn_passes(estimator):
    results = check_estimator(estimator, on_fail=None)
    unpassed = [result for result in results if result["status"] != "passed"]
    lacking = "array_api" if hasattr(estimator, "predict_proba") else "array_api|predict_proba"
    excused = [
        result for result in unpassed if result["status"] == "skipped" and re.search(lacking, result["check_name"])
    ]
    assert [(result["check_name"], result["exception"]) for result in unpassed if result not in excused] == []
    assert len(results) > 40
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_a_grid_search_over_a_pipeline_picks_what_scikit_learn_picks():
    X, y = classification(classes=3)
    grid = {"logisticregression__C": [1e-3, 0.3, 100]}
    ours, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), model), grid, scoring="neg_log_loss").fit(X, y)
        for model in (svrg.LogisticRegression(tol=1e-12), LogisticRegression(tol=1e-10))
    )
    assert ours.best_params_ == theirs.best_params_
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"], rtol=1e-4)


def test_column_names_are_kept_checked_and_forgotten():
    X, y = regression(cols=3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    model = pickle.loads(pickle.dumps(svrg.Ridge().fit(frame, pd.Series(y))))
    assert_array_equal(model.feature_names_in_, ["a", "b", "c"])
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[["b", "a", "c"]])
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def test_a_failed_fit_leaves_the_estimator_unfitted():
    model = svrg.Ridge()
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.array([[1.0], [np.nan]]), [1, 2])
    with pytest.raises(NotFittedError):
        model.predict([[1.0]])


def test_the_convergence_warning_gives_the_gap_reached():
    X, y = classification(rows=3000, cols=40)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model = svrg.LogisticRegression(max_iter=1, tol=1e-13).fit(X, y)
    assert f"{model.gap_:.2e}" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert model.gap_ > 1e-13
    assert_array_equal(model.n_iter_, [1])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_warm_start_begins_where_the_last_fit_ended(estimator):
    X, y = classification(rows=3000, classes=3)
    model = clone(estimator).set_params(warm_start=True, **({"alpha": 0.01} if hasattr(estimator, "alpha") else {}))
    cold = model.fit(X, y).trace_["objective"]
    ended = cold[model.trace_["problem"] == 0][-1]
    assert model.fit(X, y).trace_["objective"][0] == pytest.approx(ended, rel=1e-6)
    assert cold[0] > 1.01 * ended
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, :5], y)


def test_a_warm_start_needs_only_coef_and_check_input_changes_nothing():
    X, y = regression()
    cold, warm = svrg.Lasso(0.1, fit_intercept=False).fit(X, y), svrg.Lasso(0.1, fit_intercept=False, warm_start=True)
    warm.coef_ = cold.coef_.copy()
    assert warm.fit(X, y, check_input=False).trace_["objective"][0] == pytest.approx(cold.trace_["objective"][-1])
    with pytest.raises(ValueError, match="NaN"):
        warm.fit(X * np.nan, y, check_input=False)


def test_ridge_names_the_method_that_ran():
    X, y = classification()
    assert svrg.Ridge(method="saga").fit(X, y).solver_ == "saga"
    assert svrg.RidgeClassifier().fit(X, y).solver_ in set(svrg.METHODS) - {"auto"}


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 2}], ids=str)
@pytest.mark.parametrize("kind", [svrg.LogisticRegression, svrg.LinearSVC, svrg.RidgeClassifier])
def test_a_bootstrap_may_leave_classes_without_weight(kind, class_weight, classes):
    X, y = classification(classes=classes)
    for kept in range(classes):
        assert set(kind(class_weight=class_weight).fit(X, y, 1.0 * (y == kept)).predict(X)) == {kept}
        assert kept not in kind(class_weight=class_weight).fit(X, y, 1.0 * (y != kept)).predict(X)


def test_random_state_takes_every_form():
    X, y = classification()

    def weights(random_state):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return svrg.LogisticRegression(method="saga", max_iter=2, random_state=random_state).fit(X, y).coef_

    assert_array_equal(weights(None), weights(None))
    for make in int, np.int64, np.random.RandomState, np.random.default_rng:
        assert_array_equal(weights(make(1)), weights(make(1)))
        assert not np.array_equal(weights(make(1)), weights(make(2)))


def test_verbose_prints_a_line_an_epoch(capsys):
    X, y = classification()
    svrg.LogisticRegression().fit(X, y)
    assert capsys.readouterr().out == ""
    model = svrg.LogisticRegression(verbose=1).fit(X, y)
    assert len(capsys.readouterr().out.splitlines()) == len(model.trace_["epoch"])


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (svrg.LogisticRegression(C=0), "C must be above 0"),
        (svrg.LogisticRegression(C="1"), "C must be a number"),
        (svrg.LogisticRegression(l1_ratio=2), "l1_ratio"),
        (svrg.LogisticRegression(penalty="l3"), "penalty"),
        (svrg.LogisticRegression(class_weight="even"), "class_weight"),
        (svrg.LogisticRegression(class_weight=[1, 2]), "class_weight"),
        (svrg.LogisticRegression(class_weight={0: -1}), "class weight"),
        (svrg.LogisticRegression(class_weight={7: 2}), "not in class_weight"),
        (svrg.LinearSVC(loss="logistic"), "loss"),
        (svrg.LinearSVC(multi_class="crammer_singer"), "multi_class"),
        (svrg.Ridge(alpha=-1), "alpha"),
        (svrg.Ridge(alpha=[1, 2]), "2 penalties"),
        (svrg.Ridge(tol=float("nan")), "tol"),
        (svrg.Ridge(method="newton"), "choose from auto"),
        (svrg.Ridge(max_iter=-1), "max_iter"),
        (svrg.Ridge(max_iter=2.5), "max_iter"),
        (svrg.Ridge(n_jobs=0), "n_jobs"),
        (svrg.Ridge(n_jobs=10**6), "threads"),
        (svrg.Ridge(batch_size="large"), "batch_size"),
        (svrg.Ridge(random_state="seed"), "random_state"),
        (svrg.Ridge(fit_intercept="no"), "fit_intercept"),
        (svrg.Lasso(positive="yes"), "positive"),
        (svrg.PoissonRegressor(alpha=-1), "alpha"),
        (svrg.GammaRegressor(), "above 0"),
        (svrg.TweedieRegressor(power=3), r"row \d+ .* above 0"),
        (svrg.TweedieRegressor(link="logit"), "link"),
        (svrg.QuantileRegressor(quantile=0), "quantile"),
        (svrg.LinearSVR(loss="hinge"), "loss"),
        (svrg.LinearSVR(epsilon=-1), "epsilon"),
        (svrg.RidgeClassifier(class_weight="even"), "class_weight"),
        (svrg.MultiTaskLasso(), "use Lasso"),
        (svrg.ElasticNet(l1_ratio=-0.1), "l1_ratio"),
    ],
    ids=repr,
)
def test_a_bad_parameter_is_named(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(*classification())


def test_calls_written_for_scikit_learn_run():
    X, y = np.eye(10), np.array(["0", "1"] * 5)
    assert (svrg.LinearSVC("l1", "hinge").penalty, svrg.LogisticRegression(None, C=2).penalty) == ("l1", None)
    weighted = (svrg.LogisticRegression(class_weight={key: 5}).fit(X, y).coef_ for key in (1, "1"))
    assert np.array_equal(*weighted)
    assert svrg.LogisticRegressionCV(l1_ratios="warn", scoring="warn").fit(X, y).l1_ratios_ == [0]
