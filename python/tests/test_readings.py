"""Decimals that are stored in single precision are scored as the decimals, wherever rows are scored."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svrg

# More values than a fit has back at once, and than one block of scores holds.
ROWS, COLUMNS = 100_000, 12
RIDGE = ["--loss", "squared", "--l2", 1e-6]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Readings whose f32 is off by a twentieth of their spread."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("readings") / "readings.csv"
    X = np.round(612345.6 + 0.5 * random.normal(size=(ROWS, COLUMNS)), 1)
    y = np.round((X - 612345.6) @ random.normal(size=COLUMNS) + 0.05 * random.normal(size=ROWS), 4)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(path, index=False)
    return path, X, y


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [None, "readings.csr"])
def test_an_open_file_is_predicted_as_its_array_is(table, command, name):
    path, X, _ = table
    assert "f32" in command("info", path)
    if name:
        command("convert", path, "-o", name)
    data = svrg.open(name or path)
    model = svrg.Ridge(alpha=1e-3).fit(data)
    assert_allclose(model.predict(data), X @ model.coef_ + model.intercept_, atol=1e-7)
    model = svrg.LogisticRegression(C=1e-2).fit(data, np.digitize(data.y, [-1, 1]))
    assert_allclose(model.decision_function(data), X @ model.coef_.T + model.intercept_, atol=1e-7)


def test_one_row_of_readings_among_ordinary_ones_is_noticed(command):
    rows = pd.DataFrame(np.round(np.random.default_rng(0).normal(size=(ROWS, 2)), 3), columns=["end", "start"])
    rows.loc[777] = 612345.6, 612345.2
    rows.assign(y=np.round(rows.end - rows.start, 3)).to_csv("rows.csv", index=False)
    assert "f32" in command("info", "rows.csv")
    data = svrg.open("rows.csv")
    assert_allclose(svrg.Ridge(alpha=1e-6).fit(data).predict(data), data.y, atol=1e-5)


def test_the_summary_and_a_validation_file_go_by_the_decimals(table, command):
    path, X, y = table
    told = json.loads(command("train", path, *RIDGE, "--validation", path, "-o", "m.json", "--json"))
    least = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean())[1][0] / ROWS
    assert [told[rows]["squared_error"] for rows in ("validation", "training")] == pytest.approx([least] * 2, rel=1e-5)


def test_folds_hold_out_the_decimals(table, command):
    flags = [table[0], "--loss", "squared", "--strengths", "1e-2,1e-4,1e-6", "--folds", 3, "-o", "m.json", "--json"]
    single, double = (json.loads(command("tune", *flags, *more))["search"]["path"] for more in ([], ["--f64"]))
    assert_allclose([step["mean"] for step in single], [step["mean"] for step in double], rtol=1e-4)


def test_an_anchor_is_an_offset_of_the_decimals(table, command):
    command("train", table[0], *RIDGE, "-o", "first.json")
    flags = [table[0], *RIDGE, "--warm-start", "first.json", "--anchor", "-o", "m.json", "--json"]
    single, double = (json.loads(command("train", *flags, *more))["objective"] for more in ([], ["--f64"]))
    assert single == pytest.approx(double, rel=1e-5)
