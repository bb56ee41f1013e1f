"""Labels that are fitted on their own few rows, the binary model, pruning and rankings."""

import json
import pickle
import subprocess

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import ndcg_score

import svrg

ROWS, COLS, LABELS = 32_000, 6000, 18


def documents(rows=ROWS, labels=LABELS, seed=0):
    """Six words a row. Each label has a word of its own, which some other rows have too."""
    random = np.random.default_rng(seed)
    words, Y = (COLS ** random.random((rows, 6))).astype(int), np.zeros((rows, labels), np.int8)
    for label in range(labels):
        own = random.choice(rows, 2 + label % 20, replace=False)
        Y[own, label], words[own, 0], words[random.choice(rows, 5), 1] = 1, COLS - 1 - label, COLS - 1 - label
    entries = (random.integers(2, 6, words.size) / 8, (np.arange(words.size) // 6, words.ravel()))
    return sp.csr_matrix(entries, shape=(rows, COLS)), sp.csr_matrix(Y)


def objectives(fit, X, Y, weights):
    W = sp.csr_matrix(fit.weights).toarray()
    margins = (2 * Y.toarray() - 1) * (X @ W.T + fit.intercepts)
    slacks = np.maximum(0, 1 - margins)
    losses = weights * {"hinge": slacks, "squared-hinge": slacks**2, "logistic": np.logaddexp(0, -margins)}[fit.loss]
    return losses.sum(0) / weights.sum(0) + fit.l2 / 2 * (W**2).sum(1)


@pytest.mark.parametrize("loss", ["squared-hinge", "hinge", "logistic"])
@pytest.mark.parametrize("variant", ["plain", "intercept", "weights", "balanced", "constant", "columns", "signed"])
def test_each_label_has_a_true_gap(loss, variant):
    X, Y = documents()
    X = sp.hstack([X, np.full((ROWS, 1), 1.5)], format="csr") if variant == "constant" else X
    X.data *= np.random.default_rng(1).choice([-1, 1], X.nnz) if variant == "signed" else 1
    given = np.arange(ROWS) % 4 / 2 if variant == "weights" else None
    settings = {"loss": loss, "fit_intercept": variant != "plain", "sample_weight": given, "l2": 1 / ROWS}
    settings |= {"class_weight": "balanced", "l2": 0.01} if variant == "balanced" else {}
    if variant == "plain":
        X = sp.hstack([X, np.ones((ROWS, 1))], format="csr")
    fit = svrg.solve(X.tocsc() if variant == "columns" else X, Y, tol=1e-5, **settings)
    assert (fit.status, fit.method, fit.batch_size) == ("converged", "newton-cg" if loss == "logistic" else "sdca", 1)
    weights = np.ones(Y.shape) * (1 if given is None else given[:, None])
    if variant == "balanced":
        weights = np.where(Y.toarray(), 1 / Y.toarray().sum(0), 1 / (ROWS - Y.toarray().sum(0)))
    found = objectives(fit, X, Y, weights)
    assert found.sum() == pytest.approx(fit.objective, rel=1e-9)

    # No other point may lie further below than the gap allows. Tighter fits by themselves take other engines.
    for label in [1, 17]:
        alone = svrg.solve(X, Y[:, label].toarray().ravel(), tol=1e-7, max_passes=300, **settings)
        assert alone.objective >= found[label] * (1 - fit.gaps[label]) and fit.gaps[label] <= 1e-5
        assert alone.objective * (1 - alone.gap) <= found[label]


@pytest.mark.parametrize("tol", [0.3, 1e-2, 1e-4])
def test_a_loose_logistic_gap_is_true_and_a_common_label_is_left_to_another_engine(tol):
    X, Y = documents(labels=60)
    Y = sp.hstack([Y, X[:, [3]] > 0], format="csr")
    loose, tight = (svrg.solve(X, Y, C=30, tol=each) for each in (tol, 1e-9))
    found, least = (objectives(fit, X, Y, np.ones(Y.shape)) for fit in (loose, tight))
    assert loose.status == tight.status == "converged" and (least >= found * (1 - loose.gaps)).all()
    assert (least < found * (1 - loose.gaps / 100)).any()


def embeddings(spread):
    """Twenty classes on dense rows, whose centres lie so far apart."""
    random = np.random.default_rng(0)
    y = random.integers(0, 20, 3000)
    return (random.normal(size=(3000, 64)) + spread * random.normal(size=(20, 64))[y]).astype(np.float32) / 8, y


@pytest.mark.parametrize("loss", ["squared-hinge", "hinge"])
@pytest.mark.parametrize("variant", ["plain", "weights", "shifted", "columns"])
def test_dense_classes_that_lie_apart_are_fitted_on_their_own_rows(loss, variant):
    X, y = embeddings(spread=1.5)
    X = {"shifted": X + np.float32(3) * (np.arange(64) == 0), "columns": np.asfortranarray(X)}.get(variant, X)
    given, Y = np.arange(3000) % 4 / 2 if variant == "weights" else None, sp.csr_matrix(np.eye(20)[y])
    fit = svrg.solve(X, y, loss=loss, sample_weight=given)
    assert (fit.status, fit.method, fit.batch_size) == ("converged", "sdca", 1) and fit.passes < 8 * 20
    found = objectives(fit, X.astype(float), Y, np.ones(Y.shape) * (1 if given is None else given[:, None]))
    assert found.sum() == pytest.approx(fit.objective, rel=1e-9)
    alone = svrg.solve(X, y == 7, loss=loss, sample_weight=given, tol=1e-9)
    assert found[7] * (1 - fit.gaps[7]) <= alone.objective <= found[7] * (1 + 1e-9)


def test_dense_classes_that_overlap_are_left_to_other_engines():
    fit = svrg.solve(*embeddings(spread=0.2), loss="squared-hinge", C=100)
    assert fit.status == "converged" and fit.method != "sdca" and fit.passes < 12 * 20


@pytest.mark.parametrize(("loss", "passes"), [("squared-hinge", 9), ("logistic", 6)])
def test_threads_change_no_bit_and_a_label_takes_few_passes(loss, passes):
    X, Y = documents()
    one, three = (svrg.solve(X, Y, loss=loss, C=10 if loss == "logistic" else 1, n_jobs=threads) for threads in (1, 3))
    assert_array_equal(one.weights, three.weights)
    assert one.passes == three.passes < passes * LABELS
    again = svrg.solve(X, Y, loss=loss, l2=one.l2, warm_start=one, tol=1e-3)
    assert again.passes < 0.6 * one.passes and again.objective == pytest.approx(one.objective, rel=1e-3)
    short = svrg.solve(X, Y, loss=loss, l2=one.l2, max_iter=2)
    assert short.status == "budget" and short.epochs == 2
    found, least = (objectives(fit, X, Y, np.ones(Y.shape)) for fit in (short, one))
    assert (least >= found * (1 - short.gaps)).all() and found.sum() == pytest.approx(short.objective, rel=1e-9)


@pytest.mark.parametrize("loss", ["squared-hinge", "logistic"])
def test_labels_that_there_was_no_time_for_rank_last(loss):
    X, Y = documents()
    fit = svrg.solve(X, Y, loss=loss, max_seconds=0, fit_intercept=False)
    assert fit.status == "budget" and (fit.intercepts < -700).all()
    assert svrg.solve(X, Y[:, :3], loss=loss, warm_start=(fit.weights[:3], fit.intercepts[:3])).status == "converged"


def test_pruning_comes_after_the_proof():
    X, Y = documents(2000, 5)
    whole, pruned = (svrg.solve(X, Y, prune=least) for least in (0, 0.01))
    assert_array_equal(pruned.weights, np.where(abs(whole.weights) < 0.01, 0, whole.weights))
    assert (pruned.objective, pruned.gap) == (whole.objective, whole.gap)
    assert 0 < np.count_nonzero(pruned.weights) < np.count_nonzero(whole.weights) / 2


@pytest.fixture(scope="module")
def tagged(tmp_path_factory):
    """Most rows meet a weight of most labels, and some rows hardly any."""
    folder, (X, Y) = tmp_path_factory.mktemp("tagged"), documents(1200, 300)
    X = sp.vstack([X, sp.eye(COLS, format="csr")[-40:], sp.csr_matrix((1, COLS))], format="csr")
    Y = sp.vstack([Y, Y[Y.getnnz(axis=1) > 0][:41]], format="csr")
    dump_svmlight_file(X, Y, str(folder / "rows.svm"), multilabel=True, zero_based=False)
    return folder, X, Y, svrg.solve(X, Y, loss="squared-hinge", prune=0.003, tol=1e-3)


@pytest.mark.parametrize("name", ["model.json", "model.svrg"])
def test_every_ranking_is_that_of_the_sorted_scores(name, tagged, command):
    folder, X, Y, fit = tagged
    scores = X @ fit.weights.T + fit.intercepts
    places = np.argsort(-scores, axis=1, kind="stable")[:, :5]
    svrg.save_model(fit, folder / name)
    loaded = svrg.load_model(folder / name, n_features=COLS)
    rankings = [fit.top(X, 5), fit.top(X.tocsc(), 5), loaded.top(X, 5), loaded.top(svrg.open(folder / "rows.svm"), 5)]
    for found, values in [*rankings, pickle.loads(pickle.dumps(loaded)).top(X.toarray(), 5)]:
        assert_array_equal(found, places)
        assert_allclose(values, np.take_along_axis(scores, places, axis=1), atol=1e-12)
    assert_array_equal(sp.csr_matrix(loaded.coef_).toarray(), fit.weights)
    assert fit.top(X[:2], 1000)[0].shape == (2, 300)

    told = json.loads(
        command("predict", folder / name, folder / "rows.svm", "--top", 5, "--json", "-o", folder / "top")
    )
    assert_array_equal(np.loadtxt(folder / "top", int), places)
    truth = Y.toarray()
    right = {
        "precision_at_5": np.take_along_axis(truth, places, axis=1).mean(),
        "ndcg_at_5": ndcg_score(truth, scores, k=5),
    }
    right["micro_f1"] = 2 * (truth * (scores > 0)).sum() / (truth.sum() + (scores > 0).sum())
    assert {name: told["metrics"][name] for name in right} == pytest.approx(right)


@pytest.mark.parametrize("flags", [["--label", "cultivar"], ["--label", "alcohol", "--hash-bits", 3]], ids=str)
def test_a_binary_model_goes_wherever_a_model_does(flags, command, program, tmp_path):
    wine, said = ROOT / "datasets/wine.csv", []
    for model in [tmp_path / "m.json", tmp_path / "m.svrg"]:
        command("train", wine, "-o", model, *flags)
        again = command("train", wine, "-o", "-", "--quiet", "--like", model, "--warm-start", model)
        piped = subprocess.run([program, "predict", "/dev/stdin", wine], input=model.read_bytes(), capture_output=True)
        said.append((again, piped.stdout, json.loads(command("info", model, "--json"))["columns"]))
    assert said[0] == said[1] and len(said[0][1].split()) == 178


def test_a_file_is_scored_by_the_names_of_its_labels(tmp_path):
    def opened(labels):
        (tmp_path / str(labels)).write_text("".join(f"{one},{two} {one}:1 {two}:1\n" for one, two in labels) * 9)
        return svrg.open(tmp_path / str(labels))

    model, other = svrg.LogisticRegression(C=100).fit(opened([(1, 2), (2, 3), (1, 3)])), opened([(2, 3), (3, 4)])
    assert model.score(other, other.y) == 0.5


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("budget", [{"max_iter": 0}, {"max_seconds": 1e-9}])
def test_the_objective_and_the_gaps_of_unfitted_labels_are_those_of_their_scores(budget, class_weight):
    X, Y = documents(rows=500, labels=5)
    fit = svrg.solve(X, Y, loss="squared-hinge", class_weight=class_weight, **budget)
    assert fit.status == "budget" and (fit.intercepts == -750).all() and (fit.gaps == 1).all()
    has = Y.toarray()
    weights = np.where(has, 1 / has.sum(0), 1 / (1 - has).sum(0)) if class_weight else np.ones(Y.shape)
    assert objectives(fit, X, Y, weights).sum() == pytest.approx(fit.objective, rel=1e-9)
