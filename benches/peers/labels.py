#!/usr/bin/env python3
"""Many labels from end to end, beside a label tree: the fit, the top five of held-out rows, and their precision.

DATA is LIBSVM text whose labels are lists of whole numbers. The command `svrg` must be on the PATH.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import report
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import MultiLabelBinarizer

import svrg

TREE = """
import omikuji
settings = omikuji.Model.default_hyper_param()
settings.n_trees = 1
omikuji.Model.train_on_data("train.svm", settings).save("tree")
"""
# Its Python package takes one row at a time. It releases the interpreter's lock, so threads share the rows.
TOP = """
import os, omikuji
from concurrent.futures import ThreadPoolExecutor
model, lines = omikuji.Model.load("tree"), open("test.svm").readlines()[1:]
def best(line):
    entries = [(int(entry[0]), float(entry[2])) for entry in (word.partition(":") for word in line.split()) if entry[1]]
    return " ".join(str(label) for label, _ in model.predict(entries, top_k=5)) + "\\n"
with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool, open("top", "w") as out:
    out.writelines(pool.map(lambda at: "".join(map(best, lines[at : at + 1000])), range(0, len(lines), 1000)))
"""


def cost(folder: Path, *command: str) -> list[str]:
    """A command's seconds and its peak memory in GB."""
    start = time.perf_counter()
    timed = ["/usr/bin/time", "-f", "peak %M", *command]
    said = subprocess.run(timed, cwd=folder, check=True, capture_output=True, text=True).stderr
    return [f"{time.perf_counter() - start:.1f}", f"{int(re.findall(r'peak ([0-9]+)', said)[-1]) * 1024 / 1e9:.1f}"]


def write(path: Path, X: Any, Y: Any) -> None:
    with path.open("wb") as file:
        file.write(f"{X.shape[0]} {X.shape[1]} {Y.shape[1]}\n".encode())
        dump_svmlight_file(X.astype(np.float32), Y, file, multilabel=True)


def main() -> None:
    parser = report.parser(__doc__, cap=0)
    parser.add_argument("data", type=Path)
    parser.add_argument("--held-out", type=int, default=100_000, help="the rows, drawn at random")
    options = parser.parse_args()
    X, lists = load_svmlight_file(str(options.data), multilabel=True)
    X, Y = (
        TfidfTransformer().fit_transform(X),
        sp.csr_matrix(MultiLabelBinarizer(sparse_output=True).fit_transform(lists)),
    )
    test, train = np.split(np.random.default_rng(0).permutation(X.shape[0]), [options.held_out])
    with tempfile.TemporaryDirectory() as name:
        folder, truth = Path(name), Y[test]
        write(folder / "train.svm", X[train], Y[train])
        write(folder / "test.svm", X[test], truth)

        def row(name: str, fit: list[str], model: str, *predict: str) -> list[str]:
            seconds = min((cost(folder, *predict)[0] for _ in range(2)), key=float)
            hits = truth[np.arange(len(test))[:, None], np.loadtxt(folder / "top", int)].toarray()
            size = sum(os.path.getsize(path) for path in [folder / model, *(folder / model).glob("*")]) / 1e6
            print(
                cells := [name, *fit, f"{size:.0f}", seconds, f"{hits[:, 0].mean():.4f}", f"{hits.mean():.4f}"],
                flush=True,
            )
            return cells

        def ours(name: str, fit: list[str], model: str) -> list[str]:
            return row(name, fit, model, "svrg", "predict", model, "test.svm", "--top", "5", "-q", "-o", "top")

        rows = [
            ours(
                "svrg",
                cost(folder, "svrg", "train", "train.svm", "--loss", "squared-hinge", "-q", "-o", "m.svrg"),
                "m.svrg",
            )
        ]
        # Pruning follows the fit, so this is the model that --prune gives.
        model = svrg.load_model(folder / "m.svrg")
        model.coef_.data[abs(model.coef_.data) < 0.01] = 0
        svrg.save_model(model, folder / "pruned.svrg")
        del model
        rows.append(ours("svrg, pruned at 0.01", ["", ""], "pruned.svrg"))
        rows.append(
            row("omikuji, one tree", cost(folder, sys.executable, "-c", TREE), "tree", sys.executable, "-c", TOP)
        )
    header = ["", "fit, seconds", "its GB", "model, MB", "top 5, seconds", "precision at 1", "at 5"]
    about = (
        f"{len(train):,} rows of tf-idf with {X.shape[1]:,} words and {Y.shape[1]:,} labels, and {len(test):,} rows "
        "held out. A fit runs from the text file to a saved model, and a ranking from that file to a text file. svrg "
        "takes the squared hinge at C = 1, and proves 1e-6 for every label. omikuji has its defaults, but for one tree "
        "in place of three, and predicts a row at a time through its Python package. Its own command was not timed."
    )
    report.publish("labels", "Many labels", about, report.markdown(header, 1, rows), options)


if __name__ == "__main__":
    main()
