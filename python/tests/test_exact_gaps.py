"""Every gap is true, as judged in exact arithmetic, on data whose rounding matters. $SVRG_DRAWS sets how many."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
import scipy.sparse as sp
from exact import LOSSES, Exact, decimals

import svrg

PENALTIES = ["ridge", "lasso", "none", "net", "groups", "bounds", "free"]
KINDS = [
    "scaled",
    "outlier",
    "amounts",
    "twins",
    "offset",
    "scaled",
    "outlier",
    "filled",
    "plain",
    "readings",
    "amounts",
]


def columns(random, kind, rows, cols):
    """The matrix, and well-scaled columns that say as much."""
    X = random.normal(size=(rows, cols))
    signal = X.copy()
    if kind == "scaled":
        X *= 10.0 ** random.integers(-12, 21, cols)
    elif kind == "amounts":
        X = np.exp(X + random.uniform(5, 14))
    elif kind == "twins":
        X[:, 0] *= 10.0 ** random.integers(3, 9)
        X[:, 1] += X[:, 0]
    elif kind == "offset":
        X[:, 0] += 10.0 ** random.integers(6, 16)
    elif kind == "readings":
        X[:, 0] = (6e5 + 1e5 * X[:, 0]).round(1)
        X[:, 1], X[:, 2:] = (X[:, 0] + X[:, 1]).round(1), X[:, 2:].round(2)
    elif kind == "outlier":
        X[random.integers(rows), random.integers(2)] = random.choice([-1, 1]) * 10.0 ** random.integers(5, 21)
    elif kind == "filled":
        X[random.choice(rows, 2, replace=False), :2] = 10.0 ** random.integers(7, 21)
    return X, signal


def draw(index):
    """The lists' lengths have no common factor, so every pair of them comes up."""
    random = np.random.default_rng(index)
    loss, penalty, kind = (items[index % len(items)] for items in (list(LOSSES), PENALTIES, KINDS))
    is_wide = penalty in ("ridge", "net", "lasso") and loss != "multinomial" and random.random() < 0.4
    rows, cols = (9, 12) if is_wide else (36, 4)
    X, signal = columns(random, kind, rows, cols)
    z = signal[:, :3] @ [0.8, -0.8, 0.3] + 0.7 * random.normal(size=rows)
    counts, ranks = random.poisson(np.exp(z)) + (np.arange(rows) == 0), z.argsort().argsort()
    classes = dict.fromkeys(["logistic", "hinge", "squared-hinge"], 2 * ranks // rows) | {
        "multinomial": 3 * ranks // rows
    }
    y = (classes | {"poisson": counts, "tweedie": 1.5 * counts, "gamma": np.exp(z)}).get(loss, z)
    strength = 10 ** random.uniform(-4, -1)
    l2, l1 = strength * np.array({"ridge": (1, 0), "lasso": (0, 1), "none": (0, 0), "net": (1, 1)}.get(penalty, (0, 1)))
    options = {"loss": loss, "l2": float(l2), "l1": float(l1)}
    options |= {
        "groups": {"groups": np.arange(cols) // 2},
        "bounds": {"lower": 0.0, "l1": float(l1) * random.integers(2)},
        "free": {"penalty_factor": np.r_[0.0, np.ones(cols - 1)]},
    }.get(penalty, {})
    is_text = penalty in PENALTIES[:4] and (kind == "readings" or random.random() < 0.2)
    return random, X, y, options, is_text, kind


def fitted_from_text(program, folder, X, y, options):
    """The fit, and the decimals that it was given."""
    cells = np.char.mod("%.7g", np.column_stack([X, y]))
    names = [f"x{col}" for col in range(X.shape[1])]
    (folder / "rows.csv").write_text("".join(",".join(line) + "\n" for line in [[*names, "y"], *cells]))
    flags = [f"--{name}={value}" for name, value in options.items()]
    words = [program, "train", "rows.csv", "--label=y", "--json", "-o", "model.json", *flags]
    report = json.loads(subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, text=True, check=False).stdout)
    model = json.loads((folder / "model.json").read_text())
    fit = (np.array(model["weights"]), model["intercepts"], report["status"], report["gap"], report["notes"])
    return fit, cells[:, :-1].astype(object), cells[:, -1].astype(float)


@pytest.mark.parametrize("index", range(int(os.environ.get("SVRG_DRAWS", 84))))
def test_the_gap_is_true_and_a_fit_that_stops_short_says_why(index, program, tmp_path):
    random, X, y, options, is_text, kind = draw(index)
    if is_text:
        (weights, intercepts, status, gap, notes), X, y = fitted_from_text(program, tmp_path, X, y, options)
    else:
        X = X.astype(random.choice(["f8", "f8", "f4"]))
        layout = [np.array, np.asfortranarray, sp.csr_matrix, sp.csc_matrix][random.integers(4)]
        fit = svrg.solve(layout(X), y, n_jobs=1, **options)
        weights, intercepts, status, gap, notes = fit.weights, fit.intercepts, fit.status, fit.gap, fit.notes
    cols = X.shape[1]
    shape = (options.get("penalty_factor", np.ones(cols)), options.get("groups", np.arange(cols)), options.get("lower"))
    exact = Exact(X, y, options["loss"], options["l2"], options["l1"], *shape)
    own, least = exact.value(decimals(np.vstack([weights.T, intercepts]))), exact.least(len(intercepts))
    told = f"{kind} {X.shape} {X.dtype} {options}: {status}, gap {gap}, {own:.17e} against {least:.17e}, {notes}"

    claim = gap if gap is not None else 1e-4 if status == "converged" else 1
    # An objective that is the rounding of the targets counts as 0.
    is_zero = own < (1e-12 if options["loss"] in ("hinge", "epsilon-insensitive", "quantile") else 1e-24)
    assert is_zero or float(1 - least / own) <= claim * (1 + 1e-3) + 1e-15, f"false gap: {told}"
    assert gap is not None, told
    assert status == "converged" or re.search(r"the columns? ('x)?\d", " ".join(notes)), told
    assert status == "converged" or kind != "plain" or "no optimum" in notes[0], told
