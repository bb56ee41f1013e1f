"""Fits that have no optimum, fits whose rounding matters, and awkward ones that must still converge."""

import json
import re

import numpy as np
import pytest
import scipy.sparse as sp
from exact import decimals, precisely, solved
from scipy.optimize import linprog, nnls

import svrg


def is_separable(X, y, loss):
    """By a linear program: whether some direction gains on some rows and loses on none."""
    A = np.c_[X, np.ones(len(y))]
    if loss == "poisson":
        gaining, fixed = -A[y == 0], A[y > 0]
    else:
        classes = np.eye(y.max() + 1)
        pairs = [(row, other) for row in range(len(y)) for other in range(len(classes)) if other != y[row]]
        gaining = np.array([np.kron(classes[y[row]] - classes[other], A[row]) for row, other in pairs])
        fixed = np.zeros((1, gaining.shape[1]))
    limits = np.r_[np.zeros(len(gaining)), np.ones(len(gaining))]
    found = linprog(-gaining.sum(0), np.r_[-gaining, gaining], limits, fixed, np.zeros(len(fixed)), bounds=(None, None))
    return -found.fun > 0.5


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson"])
def test_no_optimum_is_reported_exactly_where_a_linear_program_finds_none(loss):
    verdicts = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        rows = random.choice([25, 80, 300, 1500])
        levels = np.minimum(random.geometric(0.5, rows), random.integers(2, 10))
        numbers = random.normal(size=(rows, 2))
        X = np.c_[numbers * 10.0 ** random.integers(-3, 5, 2), np.eye(10)[levels][:, 1 + seed % 2 :]]
        z = numbers[:, :1] * random.choice([1, 4]) * [1, 0, -1] + random.gumbel(size=(rows, 3))
        counts = random.poisson(np.exp(numbers[:, 0] - 0.5))
        y = {"logistic": z[:, :2].argmax(1), "multinomial": z.argmax(1), "poisson": counts}[loss]
        y = np.unique(y, return_inverse=True)[1] if loss != "poisson" else y
        fit = svrg.solve(sp.csr_matrix(X) if seed % 3 else X, y, loss=loss, l2=0)
        verdicts.append(is_separable(X / np.maximum(abs(X).max(0), 1e-9), y, loss))
        said = (fit.status, "no optimum" in " ".join(fit.notes))
        assert said == (("stalled", True) if verdicts[-1] else ("converged", False)), (seed, fit.gap, fit.notes)
    assert 10 < sum(verdicts) < 50


def test_the_separating_columns_are_named_and_the_others_fitted_as_without_those_rows():
    random = np.random.default_rng(1)
    X = random.normal(size=(2000, 4))
    y = random.poisson(np.exp(X[:, 0] - X[:, 1] / 2))
    apart = (y == 0) & (random.random(2000) < 0.1)
    X[:, 3] = 2 * X[:, 2] - apart * random.uniform(1, 2, 2000)
    fit, rest = svrg.solve(X, y, loss="poisson", l2=0), svrg.solve(X[~apart, :3], y[~apart], loss="poisson", l2=0)
    assert fit.status == "stalled" and fit.gap <= 1e-6 and re.search("the columns (2 and 3|3 and 2) ", fit.notes[0])
    assert np.allclose(fit.weights[0, :2], rest.weights[0, :2], atol=2e-3)
    with pytest.raises(ValueError, match="no optimum"):
        svrg.path(X, y, loss="poisson", penalty_factor=[1, 1, 0, 0])
    assert "no optimum" in svrg.path(X, y, loss="poisson", penalty_factor=[1, 1, 0, 0], lambdas=[0.1]).notes[0]


@pytest.mark.parametrize("rows", [300, 70_000])
def test_a_files_decimals_are_fitted_as_they_are_written(rows, command, tmp_path):
    """The smaller file has them back before the fit, and the larger once it has found that they matter."""
    random = np.random.default_rng(2)
    before = random.uniform(5e4, 9e4, rows).round(2)
    X = np.c_[before, (before + random.uniform(0, 1, rows)).round(2)]
    y = (7 * (X[:, 1] - X[:, 0]) + 0.01 * random.normal(size=rows)).round(3)
    np.savetxt(tmp_path / "meter.csv", np.c_[X, y], "%.7g", ",", header="before,after,y", comments="")
    report = json.loads(command("train", tmp_path / "meter.csv", "--l2=0", "--json", "-o", tmp_path / "m.json"))
    model = json.loads((tmp_path / "m.json").read_text())
    least = np.linalg.lstsq(np.c_[X - 7e4, np.ones(rows)], y, rcond=None)[1][0]
    error = 1 - least / ((X @ model["weights"][0] + model["intercepts"][0] - y) ** 2).sum()
    assert report["status"] == "converged" and error <= report["gap"] + 1e-8


def left_out_exactly(X, y, alpha):
    with precisely():
        A, y = decimals(np.c_[X, np.ones(len(y))]), decimals(y)
        gram = A.T @ A + np.diag(decimals([alpha] * X.shape[1] + [0]))
        without = [solved(gram - np.outer(row, row), A.T @ y - row * own) for row, own in zip(A, y, strict=True)]
        return (y - (A * without).sum(axis=1)).astype(float)


@pytest.mark.filterwarnings("ignore:.*nearly cancel")
@pytest.mark.parametrize("alphas", [[0.01], [1e-3, 0.1, 10, 1e3, 1e8]])
@pytest.mark.parametrize("kind", ["wide amounts", "wide and unlike", "a column of one row", "start and end"])
def test_leaving_one_out_gives_no_rounding(kind, alphas):
    random = np.random.default_rng(3)
    X = random.normal(size=(10, 16) if "wide" in kind else (30, 3))
    y = X[:, 0] + X[:, 1] + 0.3 * random.normal(size=len(X))
    if kind == "wide amounts":
        X = np.exp(X + 13)
    elif kind == "wide and unlike":
        X[:, :2] *= 1e9
    elif kind == "a column of one row":
        X[:, 2] = 1e8 * (np.arange(30) == 4)
    else:
        X[:, :2] = 1e8 * X[:, :1] + [0, 1] * X[:, :2]
    found = svrg.RidgeCV(alphas=alphas, store_cv_results=True).fit(X, y).cv_results_
    expected = np.column_stack([left_out_exactly(X, y, alpha) for alpha in alphas])
    assert np.allclose(np.sqrt(found), abs(expected), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("method", ["auto", "svrg"])
def test_standardizing_leaves_a_constant_column_without_weight(method):
    random = np.random.default_rng(4)
    X = np.c_[random.normal(size=(777, 2)), np.full(777, 1999.9)]
    fit = svrg.solve(X, X[:, 0] + random.logistic(size=777) > 0, l2=0, standardize=True, method=method)
    assert fit.status == "converged" and abs(fit.weights[0, 2]) < 1e-9


def test_more_free_weights_than_can_be_factored_get_a_true_gap():
    random = np.random.default_rng(5)
    level, x = np.arange(27_000) % 9000, random.normal(size=27_000)
    y = 2 * x + random.normal(size=9000)[level] + random.normal(size=27_000)
    X = sp.hstack([x[:, None], sp.csr_matrix((np.ones(27_000), (np.arange(27_000), level)))], format="csr")
    fit = svrg.solve(X, y, loss="squared", l2=0)
    within_x, within_y = (values - (np.bincount(level, values) / 3)[level] for values in (x, y))
    least = (within_y @ within_y - (within_x @ within_y) ** 2 / (within_x @ within_x)) / 54_000
    assert fit.status == "converged" and 1 - least / fit.objective <= fit.gap + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_quantiles_of_flags_under_bounds_reach_the_linear_programs_optimum(seed):
    random = np.random.default_rng(seed)
    X = (random.random((1200, 12)) < 0.15) * (np.arange(12) != 5) * 10.0 ** random.integers(0, 1 + 4 * (seed % 2), 12)
    y = X / np.maximum(X.max(0), 1) @ random.normal(size=12) + random.normal(size=1200)
    fit = svrg.solve(X, y, loss="quantile", l1=1e-3, lower=0, upper=0.7)
    rows = sp.hstack([X, np.ones((1200, 1)), sp.eye(1200), -sp.eye(1200)])
    costs, bounds = np.r_[[1e-3] * 12, 0, [0.5 / 1200] * 2400], [(0, 0.7)] * 12 + [(None, None)] + [(0, None)] * 2400
    least = linprog(costs, A_eq=rows, b_eq=y, bounds=bounds).fun
    assert fit.status == "converged" and fit.objective <= least * (1 + 1e-6) and fit.weights[0, 5] == 0


def test_least_squares_that_may_not_be_negative():
    random = np.random.default_rng(6)
    X = sp.random(900, 300, 0.02, random_state=6, format="csr")
    y = X @ random.normal(size=300) + random.normal(size=900)
    fit = svrg.solve(X, y, loss="squared", l2=0, lower=0, fit_intercept=False)
    least = nnls(X.toarray(), y)[1] ** 2 / 1800
    assert fit.status == "converged" and 1 - least / fit.objective <= fit.gap + 1e-12


def test_awkward_units_take_few_passes():
    random = np.random.default_rng(7)
    X = random.normal(size=(400, 12))
    classes = (X @ random.normal(size=(12, 3)) / 3 + random.gumbel(size=(400, 3))).argmax(1)
    times = 1.6e9 + 1e7 * X[:, :1] + [0, 2] * abs(X[:, 1:2])
    wide, sites = random.normal(size=(60, 250)), sp.random(1500, 1400, 0.001, random_state=7).ceil()
    grouped = {"loss": "multinomial", "l1": 1e-3, "groups": np.arange(12) // 4}
    fits = {
        "groups": svrg.solve(X * 100.0 ** (np.arange(12) % 3), classes, **grouped),
        "times": svrg.solve(times, abs(X[:, 1]) + X[:, 2] / 3 > 0.8, loss="hinge", l2=0),
        "counts": svrg.solve(wide, 2e4 * random.poisson(np.exp(wide[:, 0])), loss="poisson", l1=0.03, l2=0.01),
        "amounts": svrg.solve(np.exp(12 + wide[:30, :90]), wide[:30, 0], loss="squared", l2=0.03),
        "an ID": svrg.solve(sp.hstack([1e19 * random.random((1500, 1)), sites], "csr"), random.random(1500) < 0.3),
    }
    assert {name: (fit.status, fit.passes) for name, fit in fits.items() if fit.gap > 1e-6 or fit.passes > 500} == {}


def test_a_fit_that_needs_its_decimals_back_goes_on_from_where_it_was(command, tmp_path):
    rows, shape = tmp_path / "rows.svm", ["--rows", 20_000, "--cols", 15_000, "--density", 0.002, "--skew", 1]
    command("generate", "-o", rows, *shape, "--unit-rows")
    words = ["train", rows, "-C", 3000, "--method", "sdca", "--json"]
    single, double = (json.loads(command(*words, *flags)) for flags in ([], ["--f64"]))
    assert single["status"] == "converged" and single["passes"] < 1.2 * double["passes"]
    assert single["epochs"] > 0.8 * double["epochs"]


def rare_event(seed, rows=60_000, cols=30_000):
    """Unit rows of ten words, of which twelve are positive. A sample of the rows has none of those."""
    words = (cols ** np.random.default_rng(seed).random((rows, 10))).astype(int).ravel()
    X = sp.csr_matrix((np.log(2 + words), (np.arange(words.size) // 10, words)), shape=(rows, cols))
    return sp.diags(1 / sp.linalg.norm(X, axis=1)) @ X, np.arange(rows) % (rows // 12) == 0


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_class_of_heavy_rows_converges_and_no_stop_leaves_a_wild_point(seed):
    (X, y), settings = rare_event(seed), {"class_weight": "balanced", "n_jobs": 2}
    assert svrg.solve(X, y, max_passes=40, **settings).status == "converged"
    forced = svrg.solve(X, y, method="sdca", batch_size="optimal", max_passes=8, **settings)
    margins = (2 * y - 1) * (X @ forced.weights[0] + forced.intercepts[0])
    losses = np.logaddexp(0, -margins)
    own = (losses[y].mean() + losses[~y].mean()) / 2 + forced.l2 / 2 * (forced.weights**2).sum()
    assert own == pytest.approx(forced.objective) and own <= 2 * np.log(2)


@pytest.mark.parametrize("seed", range(3))
def test_large_batches_give_way_once_their_sample_has_proved_blind(seed):
    X, y = rare_event(seed)
    fit = svrg.solve(X.sign(), y, loss="squared-hinge", C=10, l1_ratio=0.5, n_jobs=2, max_passes=65)
    assert (fit.status, fit.method) == ("converged", "working-set")
