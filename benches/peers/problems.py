"""The problems of the comparison, and the one objective by which every entrant is judged.

F(w) = mean_i loss(x_i . w, y_i) + l2/2 |w|^2 + l1 |w|_1, with no intercept.
"""

import gzip
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import generated
import numpy as np
import scipy.sparse as sp
from contest import Floats
from numpy.typing import NDArray
from scipy.special import logsumexp

from svrg import load_svmlight_file

LOSSES = ("logistic", "squared", "squared-hinge", "hinge", "multinomial")
FASHION = Path("/usr/share/datasets/fashion-mnist")  # Debian's dataset-fashion-mnist
FASHION_TOPS = (0, 2, 4, 6)


@dataclass
class Problem:
    X: Any
    y: Floats
    loss: str
    l2: float = 0.0
    l1: float = 0.0

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def C(self) -> float:
        return 1.0 / (self.n * (self.l2 or self.l1))

    def objective(self, weights: Floats) -> float:
        w = np.asarray(weights, dtype=np.float64)
        z, y = self.X @ w, self.y
        if self.loss == "logistic":
            loss = np.logaddexp(0, -y * z)
        elif self.loss == "squared":
            loss = 0.5 * (z - y) ** 2
        elif self.loss == "multinomial":
            loss = logsumexp(z, axis=1) - z[np.arange(self.n), y.astype(int)]
        else:
            loss = np.maximum(0, 1 - y * z) ** (1 if self.loss == "hinge" else 2)
        return float(loss.mean() + 0.5 * self.l2 * (w**2).sum() + self.l1 * np.abs(w).sum())


def libsvm(path: Path) -> tuple[Any, Floats]:
    X, y = load_svmlight_file(path)
    return sp.csr_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), shape=X.shape), y


def fashion() -> tuple[Any, Floats]:
    def read(name: str, offset: int) -> NDArray[np.uint8]:
        return np.frombuffer(gzip.decompress((FASHION / name).read_bytes()), np.uint8, offset=offset)

    pixels = read("train-images-idx3-ubyte.gz", 16).reshape(-1, 784)
    return pixels / 255.0, read("train-labels-idx1-ubyte.gz", 8).astype(np.float64)


@lru_cache(maxsize=1)
def load(name: str, folder: Path) -> tuple[Any, Floats]:
    for path in (folder / name, folder / f"{name}.svm", folder / f"{name}.svm.xz"):
        if path.is_file():
            return libsvm(path)
    if name not in ("fashion", "zipf"):
        raise SystemExit(f"there is no {name}, {name}.svm or {name}.svm.xz in {folder}")
    return fashion() if name == "fashion" else generated.sentiments(np.random.default_rng(1), 600_000, 50_000, 90)


def problem(spec: str, folder: Path) -> Problem:
    """`DATA/LOSS/l2=C` or `DATA/LOSS/l1=C`, where the penalty's strength is 1/(n C)."""
    data, loss, penalty = ["", "", *spec.rsplit("/", 2)][-3:]
    kind, _, C = penalty.partition("=")
    if loss not in LOSSES or kind not in ("l1", "l2") or (kind == "l1" and loss not in LOSSES[:2]):
        raise SystemExit(f"{spec} is not DATA/LOSS/l2=C with one of {', '.join(LOSSES)}, or l1=C with the first two")
    X, y = load(data, folder)
    if loss == "multinomial":
        y = np.unique(y, return_inverse=True)[1].astype(np.float64)
    elif loss != "squared":
        y = np.where(np.isin(y, FASHION_TOPS) if data == "fashion" else y == y.max(), 1.0, -1.0)
    return Problem(X, y, loss, **{kind: 1.0 / (len(y) * float(C))})
