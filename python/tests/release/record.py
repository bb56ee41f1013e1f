"""Records a release for test_release.py: its signatures, and its pickles with what they answered.

Run it from the project's root with that release importable. What it wrote is never recorded again.
"""

import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import svrg

SAMPLE = "tests/compat/classes.svm"
TABLE = "datasets/wine.csv"
ANSWERS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


def parameters(function: Any) -> list[list[str | None]]:
    def default(each: inspect.Parameter) -> str | None:
        return None if each.default is each.empty else repr(each.default)

    return [[each.name, each.kind.name, default(each)] for each in inspect.signature(function).parameters.values()]


def signatures() -> dict[str, Any]:
    """Every public name: the parameters of what can be called, and None for the rest."""
    found: dict[str, Any] = {}
    for name in [*svrg.__all__, "open"]:
        value = getattr(svrg, name)
        found[name] = parameters(value) if callable(value) else None
        for member in dir(value) if inspect.isclass(value) else []:
            owner = next(base for base in value.__mro__ if member in vars(base))
            if not member.startswith(("_", "set_")) and owner.__module__.startswith("svrg"):
                held = getattr(value, member)
                found[f"{name}.{member}"] = parameters(held) if inspect.isfunction(held) else None
    return found


def relative(data: svrg.Dataset, path: str) -> svrg.Dataset:
    """A Dataset pickles as an absolute path, which no other machine has."""
    data._arguments = path, data._arguments[1]
    return data


def objects() -> dict[str, tuple[Any, Any, Any]]:
    """Each object, with the rows and the labels that it was fitted on."""
    random = np.random.default_rng(0)
    X = random.normal(size=(18, 3)).round(2)
    real = (X @ [1.0, -2.0, 0.0] + random.normal(size=18)).round(2)
    two, three = np.where(real > 0, "yes", "no"), np.argsort(np.argsort(real)) // 6
    sample = relative(svrg.open(SAMPLE), SAMPLE)
    table = relative(svrg.open(TABLE, label="cultivar", text_labels=True), TABLE)
    unfitted = {
        "LogisticRegression": (svrg.LogisticRegression(C=2.0), X, two),
        "LogisticRegression of three classes": (svrg.LogisticRegression(l1_ratio=0.5), X, three),
        "LogisticRegression of a file": (svrg.LogisticRegression(), sample, None),
        "LogisticRegression of a table": (svrg.LogisticRegression(C=0.01), table, None),
        "LogisticRegressionCV": (svrg.LogisticRegressionCV(Cs=[0.1, 1.0], cv=2), X, two),
        "LinearSVC": (svrg.LinearSVC(), X, three),
        "Ridge": (svrg.Ridge(alpha=0.5), X, np.column_stack([real, X[:, 0]])),
        "RidgeCV": (svrg.RidgeCV(alphas=[0.1, 10.0], cv=2), X, real),
        "Lasso": (svrg.Lasso(alpha=0.1), X, real),
        "LassoCV": (svrg.LassoCV(alphas=[0.01, 1.0], cv=2), X, real),
        "ElasticNet": (svrg.ElasticNet(alpha=0.1), X, real),
        "ElasticNetCV": (svrg.ElasticNetCV(alphas=[0.01, 1.0], cv=2), X, real),
    }
    found = {name: (model.fit(rows, y), rows, y) for name, (model, rows, y) in unfitted.items()}
    found["Ridge of a frame"] = svrg.Ridge().fit(frame(X), real), {"frame": X}, real
    for name in ("LogisticRegression", "LogisticRegression of a table", "LinearSVC", "Lasso"):
        with tempfile.TemporaryDirectory() as folder:
            svrg.save_model(found[name][0], f"{folder}/model")
            found[f"Model of {name}"] = svrg.load_model(f"{folder}/model"), found[name][1], None
    found["Solution"] = svrg.solve(X, real, loss="huber", delta=0.5), X, real
    found["PathResult"] = svrg.path(X, two, lambdas=2), X, two
    found["Dataset"] = sample, None, None
    return found


def frame(X: Any) -> Any:
    return pd.DataFrame(X, columns=["a", "b", "c"])


def answers(held: Any, rows: Any) -> dict[str, Any]:
    """The public attributes of an object and, for some of the rows, its predictions."""
    if isinstance(held, svrg.Dataset):
        return {name: getattr(held, name) for name in ("shape", "nnz", "features", "y", "sample_weight")}
    rows = frame(rows["frame"]) if isinstance(rows, dict) else rows
    attributes = {name: value for name, value in vars(held).items() if not name.startswith("_")}
    return attributes | {f"{name}()": getattr(held, name)(rows)[:6] for name in ANSWERS if hasattr(held, name)}


def main(folder: Path) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in signatures().items())
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, (held, rows, y) in objects().items():
        # The answers are pickled apart, so that they share no array with the object.
        stored = {"held": held, "rows": rows, "y": y, "answers": pickle.dumps(answers(held, rows), protocol=4)}
        (folder / f"{name.replace(' ', '-')}.pickle").write_bytes(pickle.dumps(stored, protocol=4))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
