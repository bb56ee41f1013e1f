"""A table gives the same numbers from the command and from Python. `tests/cli/library.rs` has Rust."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import svrg

CLAIMS = ROOT / "tests/fixtures/claims.csv"
FOR_CLASSES = ["logistic", "hinge", "squared-hinge", "multinomial"]


@pytest.fixture
def trained(command, tmp_path):
    def run(verb, label, *flags):
        path = tmp_path / "model.json"
        report = command(verb, CLAIMS, "--label", label, "--drop", "cost", *flags, "--json", "-o", path)
        return json.loads(report), json.loads(path.read_text())

    return run


@pytest.mark.parametrize("loss", [None, *svrg.LOSSES])
def test_every_loss_gives_the_same_weights(loss, trained):
    label = "area" if loss in FOR_CLASSES else "years"
    report, model = trained("train", label, *(["--loss", loss] if loss else []))
    fit = svrg.solve(svrg.open(CLAIMS, label=label, drop="cost"), loss=loss)
    assert (fit.weights.tolist(), fit.objective) == (model["weights"], report["objective"])

    frame = pd.read_csv(CLAIMS).drop(columns="cost")
    assert_allclose(svrg.solve(frame.drop(columns=label), frame[label], loss=loss).objective, fit.objective, rtol=2e-6)


@pytest.mark.parametrize("kind, flag", [(True, "--standard-errors"), ("robust", "--robust")])
def test_standard_errors_are_the_same(kind, flag, trained):
    report, _ = trained("train", "claims", "--loss", "poisson", flag)
    data = svrg.open(CLAIMS, label="claims", drop="cost", drop_first=True)
    fit = svrg.solve(data, loss="poisson", standard_errors=kind)
    assert fit.standard_errors.tolist() == report["standard_errors"]["weights"]


def test_a_path_has_the_same_steps(command, tmp_path):
    flags = ["--label", "years", "--drop", "cost", "--penalties", 12, "--json", "-o", tmp_path / "path.csv"]
    steps = json.loads(command("path", CLAIMS, *flags))["path"]
    ours = svrg.path(svrg.open(CLAIMS, label="years", drop="cost"), l1_ratio=1, lambdas=12)
    assert_allclose(ours.lambdas, [step["l1"] for step in steps], rtol=1e-15)
    assert (ours.weights != 0).sum(axis=(1, 2)).tolist() == [step["nonzero_weights"] for step in steps]


def test_a_search_that_leaves_each_row_out_has_the_same_scores(trained):
    data, alphas = svrg.open(CLAIMS, label="years", drop="cost"), [0.1, 0.01, 0.001]
    rows = len(data.y)
    strengths = ",".join(map(str, alphas))
    report, _ = trained("tune", "years", "--l1-ratio", 1, "--strengths", strengths, "--folds", rows)
    search = svrg.LassoCV(alphas=alphas, cv=rows).fit(data)
    assert_allclose(np.mean(search.mse_path_, axis=1), [step["mean"] for step in report["search"]["path"]], rtol=1e-9)
    assert search.alpha_ == report["l1"]
