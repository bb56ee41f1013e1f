"""What release 0.1.0 (commit 038d567) let a program do, it can still do. release/record.py made the fixtures."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.record import TABLE, frame, parameters
from sklearn.base import clone

import svrg

RELEASE = Path(__file__).parent / "release" / "0.1.0"
SIGNATURES = json.loads((RELEASE / "signatures.json").read_text())
PICKLES = sorted(path.stem for path in RELEASE.glob("*.pickle"))
ESTIMATORS = [name for name in PICKLES if not name.startswith(("Model", "Solution", "PathResult", "Dataset"))]


def faults_of(released, current):
    """The ways in which a call that suited the released parameters could fail or change its meaning."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            if all(each[1] != kind for each in current):
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and places[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and places[name][2] != default:
            yield f"the default of {name} has changed"
    known = {name for name, _, _ in released}
    for name, kind, default in current:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new, and has no default"


def test_every_name_takes_the_calls_that_it_took():
    for name, released in SIGNATURES.items():
        value = functools.reduce(getattr, name.split("."), svrg)
        assert released is None or not list(faults_of(released, parameters(value))), name
    assert {name for name in SIGNATURES if "." not in name} - {"open"} <= set(svrg.__all__)
    assert {"logistic", "squared-epsilon-insensitive"} <= set(svrg.LOSSES) and {"auto", "sgd"} <= set(svrg.METHODS)


def test_a_break_of_a_signature_is_noticed():
    released = parameters(lambda a, b=1, *, c=2, **rest: None)
    assert not list(faults_of(released, parameters(lambda a, b=1, c=2, *, d=3, **more: None)))
    for broken in (
        lambda a, *, b=1, c=2, **rest: None,
        lambda a, b=2, *, c=2, **rest: None,
        lambda a, b=1, **rest: None,
        lambda a, b=1, *, c=2: None,
        lambda a, b=1, *, c=2, d, **rest: None,
    ):
        assert len(list(faults_of(released, parameters(broken)))) == 1


@pytest.fixture
def stored(name, monkeypatch):
    """The pickled object, its rows and labels, and what it answered."""
    monkeypatch.chdir(Path(__file__).parents[2])
    found = pickle.loads((RELEASE / f"{name}.pickle").read_bytes())
    rows = frame(found["rows"]["frame"]) if isinstance(found["rows"], dict) else found["rows"]
    return found["held"], rows, found["y"], pickle.loads(found["answers"])


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_loads_and_answers_the_same(stored, name, tmp_path):
    held, rows, _, answers = stored
    if name.endswith("of-a-table"):
        # The release scored this table's single precision, and not its decimals.
        table = pd.read_csv(TABLE, index_col="cultivar")
        table.astype(np.float32).astype(float).to_csv(tmp_path / "rounded.csv")
        rows = svrg.open(tmp_path / "rounded.csv", label="cultivar", text_labels=True)
    for each in held, pickle.loads(pickle.dumps(held)):
        assert type(each).__name__.strip("_") in repr(each) or isinstance(each, svrg.Model)
        for question, answer in answers.items():
            found = getattr(each, question[:-2])(rows)[:6] if question.endswith("()") else getattr(each, question)
            if question.endswith("()") and answer.dtype.kind == "f":
                np.testing.assert_allclose(found, answer, rtol=1e-12, atol=1e-14, err_msg=question)
            else:
                np.testing.assert_equal(found, answer, err_msg=question)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_refits_to_the_same_model_with_the_same_attributes(stored):
    held, rows, y, answers = stored
    for refitted in clone(held).fit(rows, y), held.fit(rows, y):
        for attribute in (name for name in answers if name.endswith("_")):
            assert np.shape(getattr(refitted, attribute)) == np.shape(answers[attribute]), attribute
        assert set(answers["trace_"]) <= set(refitted.trace_)
        # Each fit is within a gap of 1e-6, which fixes the weights to about its root.
        np.testing.assert_allclose(refitted.coef_, answers["coef_"], atol=1e-2)


@pytest.mark.parametrize("name", [name for name in PICKLES if name not in ("PathResult", "Dataset")])
def test_a_pickled_model_can_be_saved(stored, tmp_path):
    held, *_ = stored
    svrg.save_model(held, tmp_path / "model")
    weights = held.weights if isinstance(held, svrg.Solution) else held.coef_
    np.testing.assert_array_equal(np.ravel(svrg.load_model(tmp_path / "model").coef_), np.ravel(weights))


def test_the_keywords_that_no_signature_lists_are_taken(samples):
    X, y = np.array([[1.0], [2.0], [3.0], [4.0]]), np.array([0, 1, 0, 1])
    adaptive = dict(batch_size=2, loop_length=4, step=0.5, sampling="nice", snapshot="mean", scaling="diagonal")
    problem = dict(fit_intercept=False, class_weight="balanced", standardize=True)
    running = dict(tol=1e-3, max_iter=500, max_passes=1e4, max_seconds=60, n_jobs=1, pin=False, random_state=1)
    for settings in (
        dict(method="ada-hybrid", radius=9.0, switch_epoch=1, full_trace=True) | adaptive | problem | running,
        dict(method="sgd", decay="inverse", tol=0.5),
        dict(loss="huber", delta=0.5),
        dict(loss="epsilon-insensitive", epsilon=0.2),
    ):
        assert svrg.solve(X, y, **settings).gap <= 0.5

    table = dict(label="cultivar", weight_column="alcohol", drop=["ash"], categorical=["magnesium"], missing="mean")
    text = dict(delimiter=",", decimal=".", header=True, skip_lines=0, encoding="utf-8", format="table")
    flags = dict(f64=True, text_labels=True, no_label=False, no_verify=True)
    assert svrg.open(samples / "wine.csv", **table, **text, **flags).shape[0] == 178
