"""What a search tells its scorer and its splitter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import classification, regression, row_weights
from sklearn import config_context, linear_model
from sklearn.base import clone
from sklearn.metrics import accuracy_score, f1_score, make_scorer, r2_score
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import svrg

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::sklearn.exceptions.UndefinedMetricWarning")


def scores_of(X, y, weights=None, **parameters):
    search = svrg.LogisticRegressionCV(Cs=[0.01, 1], cv=3, tol=1e-12, use_legacy_attributes=False)
    return search.set_params(**parameters).fit(X, y, weights).scores_


@pytest.mark.parametrize("names", [[1, 2], [-1, 0], ["no", "yes"], [False, True]], ids=str)
@pytest.mark.parametrize("scoring", ["f1", "recall", "f1_macro", "neg_brier_score"])
def test_the_later_class_is_the_positive_one(scoring, names):
    X, y = classification()
    models = [linear_model.LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12) for C in (0.01, 1)]
    right = [cross_validate(model, X, y, cv=3, scoring=scoring)["test_score"] for model in models]
    assert_allclose(scores_of(X, np.array(names)[y], scoring=scoring)[:, 0].T, right, atol=1e-5)


def test_a_scorer_keeps_its_own_positive_class_and_text_labels_can_be_scored():
    X, y = classification()
    names = np.array(["no", "yes"])[y]
    assert_allclose(
        scores_of(X, names, scoring=make_scorer(f1_score, pos_label="no")), scores_of(X, 1 - y, scoring="f1")
    )
    assert_allclose(*(scores_of(X, each, scoring="average_precision") for each in (names, y)))
    model = svrg.LogisticRegressionCV(Cs=2, scoring="f1").fit(X, names)
    assert model.score(X, names) == f1_score(names, model.predict(X), pos_label="yes")


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "neg_brier_score", "f1_macro"])
def test_folds_may_lack_classes_on_either_side(scoring, classes):
    X, y = classification(classes=classes)
    order = np.argsort(y != 0, kind="stable")
    first = np.arange(np.sum(y == 0))
    rest = np.arange(len(first), 200)
    assert np.isfinite(scores_of(X[order], y[order], scoring=scoring, cv=[(first, rest), (rest, first)])).all()


def test_a_scorer_may_call_score_and_read_c():
    X, y = classification()
    assert_array_equal(scores_of(X, y, scoring=lambda model, X, y: model.score(X, y)), scores_of(X, y))
    assert_array_equal(scores_of(X, y, scoring=lambda model, X, y: model.C)[0, 0], [0.01, 1])
    model = svrg.LogisticRegressionCV(Cs=2, scoring=lambda model, X, y: -model.score(X, y)).fit(X, y)
    assert model.score(X, y) == -accuracy_score(y, model.predict(X))


def test_a_scorer_that_takes_no_weights_gets_none_and_that_is_said():
    X, y = regression()
    ours, theirs = (package.RidgeCV([1, 300], cv=3, scoring="neg_max_error") for package in (svrg, linear_model))
    with pytest.warns(UserWarning, match="sample_weight"):
        theirs.fit(X, y, row_weights())
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        assert ours.set_params(tol=1e-13).fit(X, y, row_weights()).best_score_ == pytest.approx(theirs.best_score_)


@pytest.mark.parametrize("cv", [None, 3])
def test_several_targets_are_scored_together(cv):
    X, y = regression()
    Y, scoring = np.column_stack([10 * y, np.sin(y)]), make_scorer(r2_score, multioutput="variance_weighted")
    ours, theirs = svrg.RidgeCV(cv=cv, scoring=scoring, tol=1e-13), linear_model.RidgeCV(cv=cv, scoring=scoring)
    assert ours.fit(X, Y).best_score_ == pytest.approx(theirs.fit(X, Y).best_score_)


SEARCHES = [svrg.LogisticRegressionCV(Cs=3), svrg.RidgeCV(), svrg.RidgeClassifierCV(), svrg.LassoCV(alphas=4)]


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_routing_carries_groups_and_weights_through_a_pipeline(search):
    (X, y), groups = classification(), np.arange(200) % 7
    listed = clone(search).set_params(cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y, row_weights())
    with config_context(enable_metadata_routing=True):
        routed = clone(search).set_params(cv=GroupKFold(3)).set_fit_request(sample_weight=True)
        make_pipeline(FunctionTransformer(), routed).fit(X, y, groups=groups, sample_weight=row_weights())
        with pytest.raises(TypeError, match="groups"):
            clone(search).set_params(cv=KFold(3)).fit(X, y, groups=groups)
    scores = "mse_path_" if hasattr(routed, "mse_path_") else "scores_"
    np.testing.assert_equal(getattr(routed, scores), getattr(listed, scores))
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        clone(search).fit(X, y, costs=groups)


def test_routing_gives_a_scorer_just_what_it_asks_for():
    X, y = classification()

    def mean_cost(y_true, y_pred, costs, sample_weight=None):
        assert sample_weight is None
        return costs.mean()

    with config_context(enable_metadata_routing=True):
        scoring = make_scorer(mean_cost).set_score_request(costs="prices", sample_weight=False)
        model = svrg.LogisticRegressionCV(Cs=1, cv=KFold(2), scoring=scoring).fit(
            X, y, row_weights(), prices=np.arange(200)
        )
        assert model.score(X, y, prices=np.ones(200)) == 1
    assert_array_equal(model.scores_[1], [[49.5], [149.5]])
