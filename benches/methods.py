"""Rows a second of the papers' methods on one data set, beside Cyanure's SVRG and scikit-learn's SAGA.

    python benches/methods.py imdb.svm [--svrg target/release/svrg] [--only methods,threads,peers]

The problem is logistic regression with C = 1 and no intercept. Each figure is the best of several
whole fits, set-up included, at a fixed budget. Prints Markdown tables.
"""

import argparse
import itertools
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

METHODS = (
    "free-svrg l-svrg-d svrg l-svrg ada-svrg ada-svrg-multistage ada-hybrid adagrad sm-svrg sm-svrg-plus "
    "svrg-plus-plus s2gd svrg-bb sarah sag saga katyusha gd nag sgd"
)
EPOCHS = 10


class Ours:
    """Runs the command on a mapped copy of the data."""

    def __init__(self, svrg: str, data: str, folder: Path, repeats: int, form: str = "plain") -> None:
        self.svrg, self.mapped, self.model, self.repeats = svrg, folder / f"{form}.csr", folder / "model.json", repeats
        self.form, packing = form, ["--pack"] * (form == "packed")
        subprocess.run([svrg, "convert", data, *packing, "-o", self.mapped], check=True, capture_output=True)

    def once(self, options: str) -> dict[str, Any]:
        command = [self.svrg, "train", str(self.mapped), "-o", str(self.model), "--no-intercept", "--json"]
        done = subprocess.run(command + options.split(), check=False, capture_output=True, text=True)
        if done.returncode not in (0, 3):
            raise SystemExit(f"svrg {options}: {done.stderr}")
        return json.loads(done.stdout)

    def fit(self, options: str) -> dict[str, Any]:
        return min((self.once(options) for _ in range(self.repeats)), key=lambda report: report["seconds"])


def rate(report: dict[str, Any]) -> float:
    return report["gradients"] / report["seconds"]


def row(*cells: object) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def methods(ours: Ours, threads: int) -> None:
    header("method", "b", "million rows a second", "beside `free-svrg`", "objective")
    base = 0.0
    for method in METHODS.split():
        report = ours.fit(f"--method {method} --threads {threads} --tol 0 --max-passes {2 * EPOCHS}")
        base = base or rate(report)
        shares = f"{rate(report) / 1e6:.2f}", f"{rate(report) / base:.2f}"
        row(f"`{method}`", report["batch"], *shares, f"{report['objective']:.8f}")


def scaling(forms: list[Ours], threads: int) -> None:
    header("file", "threads", "b", "passes a second", "passes to a gap of 1e-6", "seconds to it")
    for ours, count in itertools.product(forms, sorted({1, threads})):
        timed = ours.fit(f"--method free-svrg --threads {count} --tol 0 --max-epochs {EPOCHS}")
        solved = ours.once(f"--method free-svrg --threads {count}")
        speed = timed["passes"] / timed["seconds"]
        row(ours.form, count, timed["batch"], f"{speed:.1f}", f"{solved['passes']:.0f}", f"{solved['seconds']:.2f}")


def peers(ours: Ours, data: str, threads: int) -> None:
    import numpy as np
    from cyanure.estimators import Classifier
    from sklearn.linear_model import LogisticRegression

    from svrg import load_svmlight_file

    x, y = load_svmlight_file(data)
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    rows = x.shape[0]
    svrg = Classifier(
        loss="logistic",
        penalty="l2",
        lambda_1=1 / rows,
        fit_intercept=False,
        solver="svrg",
        tol=1e-16,
        max_iter=EPOCHS,
        duality_gap_interval=EPOCHS,
        n_threads=threads,
        verbose=False,
    )
    saga = LogisticRegression(solver="saga", fit_intercept=False, tol=0, max_iter=EPOCHS, random_state=0)
    header("solver", f"seconds for {EPOCHS} epochs", "times as long as ours", "objective")
    for method, name, model in [("free-svrg", "Cyanure's SVRG", svrg), ("saga", "scikit-learn's SAGA", saga)]:
        report = ours.fit(f"--method {method} --threads {threads} --tol 0 --max-epochs {EPOCHS}")
        row(f"`{method}`", f"{report['seconds']:.2f}", 1, f"{report['objective']:.8f}")
        for kind in (np.float32, np.float64):
            typed, labels = x.astype(kind), y.astype(kind)
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                model.fit(typed, labels)
            seconds = time.perf_counter() - began
            w = np.ravel(model.coef_).astype(np.float64)
            objective = np.logaddexp(0, -y * (x @ w)).mean() + w @ w / (2 * rows)
            ratio = seconds / report["seconds"]
            row(f"{name}, {kind.__name__}", f"{seconds:.2f}", f"{ratio:.1f}", f"{objective:.8f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", help="LIBSVM text with the labels -1 and 1")
    parser.add_argument("--svrg", default="target/release/svrg", help="the command to measure")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of our fits; a peer runs once for each precision")
    parser.add_argument("--only", default="threads,methods,peers", help="which tables")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        ours, wanted = Ours(args.svrg, args.data, Path(folder), args.repeats), args.only.split(",")
        if "threads" in wanted:
            scaling([ours, Ours(args.svrg, args.data, Path(folder), args.repeats, "packed")], args.threads)
        if "methods" in wanted:
            methods(ours, args.threads)
        if "peers" in wanted:
            peers(ours, args.data, args.threads)


if __name__ == "__main__":
    main()
