"""Crosses, rare values, hashing and trials, and what becomes of a model next month and in service."""

import json
import select
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svrg

CODINGS = [
    {},
    {"cross": ["site:hour", "site:bid"]},
    {"cross": ["site:user"], "min_count": 5},
    {"cross": ["site:user", "hour:bid"], "hash_bits": 10},
]


def log(seed=0, rows=1200):
    random = np.random.default_rng(seed)
    user, site, bid = random.zipf(1.5, rows) % 200, random.integers(0, 6, rows), random.uniform(1, 2, rows)
    score = np.sin(user) + np.cos(site) * bid - 1
    columns = {"user": [f"u{at}" for at in user], "site": [f"s:{at}" for at in site], "bid": bid}
    return pd.DataFrame(columns).assign(
        hour=random.choice(["am", "pm"], rows), y=1 * (random.logistic(size=rows) < score)
    )


def flags(coding):
    spelled = {name: ",".join(value) if isinstance(value, list) else value for name, value in coding.items()}
    return [word for name, value in spelled.items() for word in ("--" + name.replace("_", "-"), value)]


def scores(command, *arguments):
    return np.array(command("predict", *arguments, "--output", "score", "--quiet").split(), float)


@pytest.fixture
def months(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    may, june = log(0), log(1)
    may.to_csv("may.csv", index=False)
    june.to_csv("june.csv", index=False)
    return may, june


def test_crosses_and_rare_values_are_the_columns_that_one_would_make():
    frame = log()

    def one_hot(values):
        return pd.get_dummies(values.where(values.map(values.value_counts()) >= 5, "rare")).to_numpy(float)

    parts = [one_hot(column) for column in (frame.user, frame.site, frame.hour, frame.site + frame.user)]
    X = np.column_stack([*parts, frame.bid, one_hot(frame.hour) * frame[["bid"]].to_numpy()])
    found = svrg.solve(svrg.open(frame, cross=["site:user", "hour:bid"], min_count=5), tol=1e-12)
    assert found.objective == pytest.approx(svrg.solve(X, frame.y, tol=1e-12).objective, rel=1e-10)


def test_hashing_without_collisions_is_one_hot():
    frame = log().drop(columns="user")
    plain, hashed = (svrg.open(frame, cross=["site:hour"], **more) for more in ({}, {"hash_bits": 16}))
    assert hashed.shape[1] == 2**16 + 1
    assert svrg.solve(hashed, tol=1e-12).objective == pytest.approx(svrg.solve(plain, tol=1e-12).objective, rel=1e-10)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("coding", CODINGS, ids=str)
def test_every_way_to_a_score_agrees(coding, months, command):
    may, june = months
    command("train", "may.csv", "-o", "model.json", "--tol", 1e-12, *flags(coding))
    right = scores(command, "model.json", "june.csv")
    command("convert", "may.csv", "-o", "may.csr", *flags(coding))
    command("train", "may.csr", "-o", "mapped.json", "--tol", 1e-12)
    assert_allclose(scores(command, "mapped.json", "june.csv"), right, atol=1e-5)
    fit = svrg.solve(svrg.open(may, **coding), tol=1e-12)
    assert (fit.predict(june) == (right > 0)).all()
    assert_allclose(svrg.load_model("model.json").decision_function(june), right, atol=1e-12)
    rows = june.to_dict("records")
    for model in ["model.json", fit, svrg.load_model("model.json")]:
        assert_allclose(list(map(svrg.scorer(model), rows)), right, atol=1e-5)
    assert_allclose(list(map(svrg.scorer("model.json", "probability"), rows)), 1 / (1 + np.exp(-right)), atol=1e-12)


def test_an_unseen_value_scores_as_the_rare_ones_and_a_lost_column_is_named():
    frame = log()
    counts, score = frame.user.value_counts(), svrg.scorer(svrg.solve(svrg.open(frame, min_count=5)))
    row = frame.iloc[0].to_dict()
    rare, new, common = (score(row | {"user": user}) for user in (counts.index[-1], "new", counts.index[0]))
    assert rare == new != common
    with pytest.raises((ValueError, KeyError), match="site"):
        score({name: cell for name, cell in row.items() if name != "site"})


def test_trials_are_the_rows_that_they_count(months, command):
    rows = months[0].drop(columns=["bid", "user"])
    counted = rows.groupby(["site", "hour"]).y.agg(y="sum", shown="count").reset_index()
    right = svrg.solve(rows.drop(columns="y"), rows.y, tol=1e-13)
    counted.to_csv("counted.csv", index=False)
    command("train", "counted.csv", "--trials", "shown", "-o", "model.json", "--tol", 1e-13)
    by_name = svrg.solve(counted.drop(columns="y"), counted.y, trials="shown", tol=1e-13)
    by_numbers = svrg.solve(counted[["site", "hour"]], counted.y, trials=counted.shown, tol=1e-13)
    for weights in (by_name.weights, by_numbers.weights, svrg.load_model("model.json").coef_):
        assert_allclose(weights, right.weights, atol=1e-5)
    with pytest.raises(ValueError, match="trials"):
        svrg.solve(counted[["site", "hour"]], counted.y, trials=counted.y - 1)


def test_mapped_tables_with_different_values_are_fitted_together(months, command):
    for name in ["may", "june"]:
        command("convert", f"{name}.csv", "-o", f"{name}.csr", "--cross", "site:user")
    texts, mapped = (
        json.loads(command("train", *words, "-o", "model.json", "--json", "--tol", 1e-12))
        for words in (["may.csv", "june.csv", "--cross", "site:user"], ["may.csr", "june.csr"])
    )
    assert mapped["features"] == texts["features"] and mapped["objective"] == pytest.approx(texts["objective"], 1e-10)


@pytest.mark.parametrize("coding", CODINGS, ids=str)
def test_like_repeats_a_model_on_other_rows(coding, months, command):
    words = ["--label", "y", "--drop", "hour" if not coding else "", "--loss", "squared-hinge", "-C", 0.3]
    words = [word for word in words if coding == {} or word not in ("--drop", "")] + flags(coding)
    command("train", "may.csv", "-o", "may.json", *words)
    spelled = command("train", "june.csv", "-o", "-", "--quiet", *words)
    assert command("train", "june.csv", "-o", "-", "--quiet", "--like", "may.json") == spelled
    assert json.loads(command("train", "june.csv", "-o", "m", "--json", "--like", "may.json", "--l2", 2))["l2"] == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_anchor_pulls_towards_the_earlier_weights(months, command):
    may, june = months
    earlier = svrg.solve(may.drop(columns="y"), may.y, loss="squared", l2=0.01, tol=1e-13)
    found = svrg.solve(june.drop(columns="y"), june.y, loss="squared", l2=0.1, warm_start=earlier, anchor=True)
    anchor, own = (pd.Series(fit.coefficients()["estimate"], fit.coefficients()["name"]) for fit in (earlier, found))
    coded = pd.get_dummies(june.drop(columns="y"), prefix_sep="=").astype(float)
    names = coded.columns.union(anchor.index).drop("(intercept)")
    X, anchor = coded.reindex(columns=names, fill_value=0).to_numpy(), anchor.reindex(names, fill_value=0)
    X, y = X - X.mean(0), june.y - june.y.mean()
    right = np.linalg.solve(X.T @ X / len(X) + 0.1 * np.eye(len(names)), X.T @ y / len(X) + 0.1 * anchor)
    assert len(names) > coded.shape[1]
    assert_allclose(own[names], right, atol=1e-4)
    svrg.save_model(earlier, "may.json")
    command("train", "june.csv", "--loss", "squared", "--l2", 0.1, "--warm-start", "may.json", "--anchor", "-o", "m")
    assert_allclose(scores(command, "m", "may.csv"), found.predict(may), atol=1e-4)


def test_folds_by_a_column_and_a_later_file_judge_a_search(months, command):
    may, june = months
    # A user's own rows give its label away, which only folds that mix them reward.
    may.assign(y=may.user.map(lambda user: int(user[1:]) % 2)).to_csv("leak.csv", index=False)
    mixed, apart = (
        json.loads(command("tune", "leak.csv", "-o", "m", "--json", *more)) for more in ([], ["--fold-by", "user"])
    )
    assert mixed["l2"] < apart["l2"] / 10
    told = json.loads(command("tune", "may.csv", "--validation", "june.csv", "-o", "m", "--json"))
    loss = np.logaddexp(0, (1 - 2 * june.y) * scores(command, "m", "june.csv")).mean()
    assert min(step["mean"] for step in told["search"]["path"]) == pytest.approx(loss, rel=1e-3)


def test_predict_keeps_columns_and_says_what_it_met(months, command):
    may, june = months
    command("train", "may.csv", "-o", "m")
    command("predict", "m", "june.csv", "--keep", "site,user", "--column-names", "--output", "score", "-o", "out.csv")
    written = pd.read_csv("out.csv")
    assert written[["site", "user"]].equals(june[["site", "user"]])
    june.assign(y=june.y.where(june.index >= 200)).to_csv("some.csv", index=False)
    told, chances = json.loads(command("predict", "m", "some.csv", "--json")), 1 / (1 + np.exp(-written.iloc[200:, 2]))
    assert (told["rows"], told["rows_in_metrics"]) == (1200, 1000)
    assert told["unseen"] == {"user": (~june.user.isin(may.user)).sum()}
    assert_allclose([told["mean_prediction"], told["mean_label"]], [chances.mean(), june.y[200:].mean()])
    described = json.loads(command("info", "m", "--json"))
    assert described["rows"] == 1200 and "user" in command("info", "m")


def test_a_live_pipe_is_answered_row_by_row(months, command, program):
    command("train", "may.csv", "-o", "m")
    right, (header, *rows) = scores(command, "m", "june.csv"), months[1].to_csv(index=False).splitlines(True)
    words = [program, "predict", "m", "-", "--output", "score", "--quiet"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        server.stdin.write(header)
        for row, score in zip(rows[:4], right, strict=False):
            print(row, end="", file=server.stdin, flush=True)
            assert select.select([server.stdout], [], [], 60)[0]
            assert float(server.stdout.readline()) == pytest.approx(score, abs=1e-14)
    assert server.returncode == 0
