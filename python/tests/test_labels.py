"""Indicator matrices and several targets in one fit."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import labels, regression, row_weights
from sklearn import linear_model, svm
from sklearn.multiclass import OneVsRestClassifier

import svrg

FORMS = {
    "ints": lambda Y: Y,
    "truths": lambda Y: Y == 1,
    "fortran floats": lambda Y: np.asfortranarray(Y, np.float32),
    "lists": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "csr_matrix": sp.csr_matrix,
    "csc_array": sp.csc_array,
    "stored zeros": lambda Y: sp.coo_array((Y.ravel(), np.indices(Y.shape).reshape(2, -1))),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_label_is_a_logistic_regression_of_its_own(form):
    X, Y = labels()
    given = FORMS[form](Y)
    ours = svrg.LogisticRegression(0.5, tol=1e-13).fit(X, given)
    theirs = OneVsRestClassifier(linear_model.LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12)).fit(X, Y)
    assert_allclose(ours.coef_, np.vstack([each.coef_ for each in theirs.estimators_]), atol=1e-5, strict=True)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5, strict=True)
    predicted = ours.predict(X)
    assert (sp.issparse(predicted), isinstance(predicted, sp.spmatrix)) == (sp.issparse(given), form == "csr_matrix")
    assert_array_equal(predicted.toarray() if sp.issparse(given) else predicted, theirs.predict(X))
    assert ours.score(X, Y) == theirs.score(X, Y)
    assert (len(ours.gaps_), ours.gaps_.max()) == (4, ours.gap_)


@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3}], ids=str)
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_each_label_is_a_machine_of_its_own(loss, class_weight):
    X, Y = labels()
    parameters = {"C": 0.1, "loss": loss, "class_weight": class_weight, "fit_intercept": False}
    ours = svrg.LinearSVC(tol=1e-11, **parameters).fit(sp.csr_array(X), sp.csr_array(Y), row_weights())
    theirs = [
        svm.LinearSVC(tol=1e-8, max_iter=10**6, random_state=0, **parameters).fit(X, y, row_weights()).coef_[0]
        for y in Y.T
    ]
    assert_allclose(ours.coef_, theirs, atol=1e-4)


def test_a_label_that_no_row_or_every_row_has_is_predicted_so():
    X, Y = labels(count=3)
    Y[:, 0], Y[:, 2] = 0, 1
    model = svrg.LogisticRegression().fit(X, Y)
    assert_array_equal(model.predict_proba(X)[:, [0, 2]], Y[:, [0, 2]])
    assert_array_equal(model.predict(X)[:, 1], svrg.LogisticRegression().fit(X, Y[:, 1]).predict(X))


def test_one_sparse_column_is_a_label_and_a_later_fit_forgets_that():
    X, Y = labels(count=1)
    model = svrg.LinearSVC().fit(X, sp.csr_array(Y))
    assert model.predict(X).shape == model.decision_function(X).shape == (200, 1)
    assert model.fit(X, Y[:, 0]).predict(X).shape == (200,)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("value", [2, -1, np.nan])
def test_an_entry_that_is_neither_0_nor_1_is_named(value, form):
    X, Y = labels()
    Y = Y.astype(float)
    Y[7, 2] = value
    with pytest.raises(ValueError, match=rf"row 7, column 2 .* is {value}"):
        svrg.LogisticRegression().fit(X, form(Y))


def test_solve_and_path_take_a_matrix_of_labels_or_of_targets():
    (X, Y), y = labels(), regression()[1]
    for matrix, loss in (Y, "logistic"), (np.column_stack([y, y**2, -y]), "squared"):
        together = svrg.solve(X, matrix, l2=0.1, tol=1e-13)
        apart = [svrg.solve(X, column, l2=0.1, tol=1e-13) for column in matrix.T]
        assert (together.loss, together.gaps.shape) == (loss, (len(apart),))
        assert_allclose(together.weights, [each.weights[0] for each in apart], atol=1e-5)
        assert together.objective == pytest.approx(sum(each.objective for each in apart))
        assert_allclose(svrg.path(X, matrix, lambdas=[1, 0.1], tol=1e-13).weights[1], together.weights, atol=1e-5)


def test_verbose_counts_the_labels(capsys):
    svrg.LogisticRegression(verbose=1).fit(*labels(count=3))
    assert capsys.readouterr().out.splitlines() == [f"output {done} of 3" for done in (1, 2, 3)]


def test_many_weights_that_are_mostly_0_stay_sparse(tmp_path):
    # Row i has the feature 1000·i and the label i mod 40. A dense coef_ would take 320 MB.
    rows, count, width = np.arange(400), 40, 10**6
    X = sp.csr_array((np.ones(400), (rows, 1000 * rows)), shape=(400, width))
    Y = sp.csr_array((np.ones(400, int), (rows, rows % count)))
    tracemalloc.start()
    model = svrg.LogisticRegression(C=20, l1_ratio=1).fit(X, Y)
    predicted, peak = model.predict(X), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sp.issparse(model.coef_), model.coef_.shape, model.coef_.nnz) == (True, (count, width), 400)
    assert (predicted != Y).nnz == 0
    assert peak < 2e7
    svrg.save_model(model, tmp_path / "model")
    assert (svrg.load_model(tmp_path / "model").coef_ != model.coef_).nnz == 0
    X.data[3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        model.predict(X)


def test_a_dense_model_that_memory_cannot_hold_is_refused_before_the_fit():
    X = sp.eye(10**6, format="csr")
    with pytest.raises(ValueError, match="without an L1 penalty or prune=, a model of"):
        svrg.LogisticRegression().fit(X, X)
