"""What `bench`, `sweep`, `scaling` and `compare` claim, and what they record."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

QUICK = ["--threads", 1, "--seeds", 1, "--tol", 1e-2, "--no-intercept", "--json"]


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    command("generate", "-o", "a.svm", "--rows", 1000, "--cols", 20, "--unit-rows")


def test_further_axes_and_the_record(command):
    axes = ["--isa", "portable", "--sampling", "nice,importance", "--l2", "0.01,0.001", "--method", "free-svrg"]
    told = json.loads(command("bench", "a.svm", "a.svm", *axes, *QUICK, "-o", "out"))
    table = pd.read_csv("out/results.csv")
    assert len(table.groupby(["l2", "sampling"])) == 4 and {*table.isa} == {"portable"} and {*table.threads_used} == {1}
    assert {*table.data} == {"a.svm + a.svm"} and (table.seconds_lower < table.seconds_upper).all()
    assert told["compiler"].startswith("rustc") and re.match(r"\d{4}-\d\d-\d\dT", told["date"]) and "commit" in told
    other = json.loads(command("bench", "a.svm", "--method", "auto", *QUICK, "-o", "out"))
    assert told["problems"][0]["checksum"] == told["problems"][1]["checksum"] != other["problems"][0]["checksum"]
    assert sorted(path.name for path in Path("out").glob("*.svg")) == sorted(other["figures"])
    assert other["measurements"][0]["bound_by"] in ("bandwidth", "arithmetic")


def test_a_curve_and_its_marks_are_of_one_method_and_one_rule(command):
    problem = ["a.svm", "--l2", 1e-4]
    plan = json.loads(command("plan", *problem, "--no-intercept", "--json"))
    for method in ["l-svrg-d", "free-svrg"]:
        command("sweep", *problem, "--method", method, "--batch", "1,2,8,optimal", *QUICK, "-o", method)
        figure = next(Path(method).glob("*passes-by-batch.svg")).read_text()
        assert re.findall(r"b\* = (\d+)", figure) == [str(plan[method.replace("-", "_")]["batch_optimal"])]
        assert "b = optimal, m = n" in figure and pd.read_csv(f"{method}/results.csv").theory_passes.notna().all()


def test_the_default_is_not_ranked_against_its_own_settings(command):
    batch = json.loads(command("sweep", "a.svm", "--batch", 1, *QUICK))["measurements"][0]["batch"]
    told = json.loads(command("sweep", "a.svm", "--batch", batch, *QUICK))
    assert told["defaults"][0]["interval"] is None and "times" not in " ".join(told["conclusion"])


def test_compare_claims_only_what_lies_outside_the_noise(command):
    told = json.loads(command("bench", "a.svm", "--method", "auto,saga,gd", *QUICK, "-o", "a"))
    for folder, factors in [("a", [1, 1, 1]), ("b", [3, 1.05, 0.3])]:
        for trial, factor in zip(told["measurements"], factors, strict=True):
            trial["timings"], trial["label"] = [[factor, 1.02 * factor, 0.98 * factor]], "<b>" + trial["method"]
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "results.json").write_text(json.dumps(told))
    trials = json.loads(command("compare", "a", "b", "-o", "both", "--json"))["trials"]
    assert [trial["verdict"] for trial in trials] == ["slower", "same", "faster"]
    assert trials[0]["lower"] < trials[0]["ratio"] == pytest.approx(3) and trials[0]["upper"] < 4
    assert "&lt;b&gt;saga" in Path("both/report.html").read_text()


def test_a_scaling_study_needs_no_data(command):
    told = json.loads(command("scaling", "--rows", 200, "--threads", 2, "--tol", 0.1, "--json"))
    assert told["complete"] and [problem["rows"] for problem in told["problems"]] == [200, 25, 50]
    [heat_map] = Path("svrg-scaling").glob("*seconds-map.svg")
    assert "b̄ = " in heat_map.read_text() and heat_map.read_text().count("<rect") == 1 + 4 * 2


def test_importance_sampling_is_advised_where_it_saves_half(command):
    random = np.random.default_rng(0)
    X = random.normal(size=(2000, 10)) * np.where(np.arange(2000) < 5, 8, 0.3)[:, None]
    dump_svmlight_file(sp.csr_matrix(X), X[:, 0] + random.normal(size=2000), "uneven.svm")
    problem = ["uneven.svm", "--l2", 0.002, "--method", "free-svrg", "--batch", 1, "--no-intercept", "--json"]
    plain, advised = (json.loads(command("train", *problem, "--sampling", name)) for name in ("nice", "importance"))
    assert "--sampling importance" in json.loads(command("plan", *problem))["advice"][0]
    assert 2 * advised["passes"] < plain["passes"] and not json.loads(command("plan", "a.svm", "--json"))["advice"]
