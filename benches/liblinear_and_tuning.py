"""Times `svrg liblinear train` against LIBLINEAR, and `svrg tune` against scikit-learn's LogisticRegressionCV.

    python benches/liblinear_and_tuning.py --train imdb.svm --tune a9a.svm newsgroups.svm

The files are LIBSVM text with two classes. Each table gives the quality of each answer beside its time.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

FOLDS = 5
# Twenty values over the range that scikit-learn searches by default.
COSTS = [10 ** (-4 + 8 * step / 19) for step in range(20)]
# A program is run up to this many times, and not again once it has taken this many seconds in all.
REPEATS, PATIENCE = 3, 8

# The seconds, then two measures of the answer.
Result = list[float]

TRAINING = "| program on {name} | seconds | times as fast | peak MB | objective |"
TUNING = "| program on {name} | seconds | times as fast | best C | its held-out log loss |"


def fastest(run: Callable[[], Result]) -> Result:
    runs: list[Result] = []
    while len(runs) < REPEATS and sum(result[0] for result in runs) < PATIENCE:
        runs.append(run())
    return min(runs)


@cache
def load(path: Path) -> tuple[Any, Any]:
    from sklearn.datasets import load_svmlight_file

    x, y = load_svmlight_file(str(path), zero_based=False)
    x.indices, x.indptr = x.indices.astype("int32"), x.indptr.astype("int32")
    return x, y


def logistic_objective(model: Path, data: Path) -> float:
    """LIBLINEAR's objective at C = 1, for a model file without a bias."""
    import numpy as np

    x, y = load(data)
    header, body = model.read_text().split("\nw\n")
    positive = float(header.split("label ")[1].split()[0])
    weights = np.array(body.split(), dtype=float)
    margins = np.where(y == positive, 1, -1) * (x @ weights)
    return float(weights @ weights / 2 + np.logaddexp(0, -margins).sum())


def train(program: list[str], data: Path, folder: Path) -> Result:
    """GNU time takes the peak memory, since that of our own child would start from this process's."""
    model, usage = folder / "model", folder / "usage"
    began = time.perf_counter()
    subprocess.run(["time", "-f", "%M", "-o", usage, *program, "-q", "-s", "7", data, model], check=True)
    seconds = time.perf_counter() - began
    return [seconds, int(usage.read_text()) * 1024 / 1e6, logistic_objective(model, data)]


def best_of(seconds: float, losses: list[float]) -> Result:
    loss, cost = min(zip(losses, COSTS, strict=True))
    return [seconds, cost, loss]


def search_with_svrg(program: list[str], data: Path, folder: Path) -> Result:
    fold_rows = load(data)[0].shape[0] * (FOLDS - 1) / FOLDS
    strengths = ",".join(repr(1 / (cost * fold_rows)) for cost in COSTS)
    options = ["-o", str(folder / "model"), "--json", "--quiet", "--folds", str(FOLDS), "--strengths", strengths]
    report = json.loads(subprocess.check_output([*program, str(data), *options]))
    search = report["search"]
    return best_of(search["seconds"] + report["seconds"], [entry["mean"] for entry in search["path"]])


def search_with_scikit_learn(data: Path, threads: int) -> Result:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import StratifiedKFold

    warnings.simplefilter("ignore", FutureWarning)
    x, y = load(data)
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=0)
    search = LogisticRegressionCV(Cs=COSTS, cv=folds, scoring="neg_log_loss", n_jobs=threads)
    began = time.perf_counter()
    search.fit(x, y)
    seconds = time.perf_counter() - began
    scores = next(iter(search.scores_.values())) if isinstance(search.scores_, dict) else search.scores_
    return best_of(seconds, list(-scores.reshape(FOLDS, len(COSTS)).mean(axis=0)))


def table(head: str, results: dict[str, Result], formats: tuple[str, str]) -> str:
    """The first result is the peer's."""
    peer = next(iter(results.values()))[0]
    rows = (
        f"| `{name}` | {seconds:.2f} | {peer / seconds:.1f} | {first:{formats[0]}} | {second:{formats[1]}} |"
        for name, (seconds, first, second) in results.items()
    )
    return "\n".join([head, "| --- |" + " ---: |" * 4, *rows])


def compare_training(arguments: argparse.Namespace, data: Path, folder: Path) -> str:
    peer = partial(train, [arguments.liblinear], data, folder)
    results = {"liblinear-train": fastest(peer)}
    for threads in sorted({arguments.threads, 1}, reverse=True):
        words = ["liblinear", "train", "-m", str(threads)]
        results[" ".join(["svrg", *words])] = fastest(partial(train, [arguments.svrg, *words], data, folder))
    return table(TRAINING.format(name=data.stem), results, (".0f", ".4f"))


def compare_tuning(arguments: argparse.Namespace, data: Path, folder: Path) -> str:
    peer = partial(search_with_scikit_learn, data, arguments.threads)
    results = {"LogisticRegressionCV": fastest(peer)}
    program = [arguments.svrg, "tune", "--threads", str(arguments.threads)]
    results["svrg tune"] = fastest(partial(search_with_svrg, program, data, folder))
    return table(TUNING.format(name=data.stem), results, (".3g", ".5f"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--train", type=Path, nargs="+", default=[], help="files for the comparison with LIBLINEAR")
    parser.add_argument("--tune", type=Path, nargs="+", default=[], help="files for that with scikit-learn")
    parser.add_argument("--svrg", default="target/release/svrg", help="the command to time")
    parser.add_argument("--liblinear", default="liblinear-train", help="LIBLINEAR's training program")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for compare, paths in [(compare_training, arguments.train), (compare_tuning, arguments.tune)]:
            for path in paths:
                print(compare(arguments, path, Path(folder)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
