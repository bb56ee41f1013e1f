from collections.abc import Callable
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Data: TypeAlias = tuple[Any, tuple[NDArray[Any], int | None], _Floats | None]
_Coefficients: TypeAlias = tuple[_Floats, _Floats]
_Fields: TypeAlias = dict[str, Any]
_Features: TypeAlias = tuple[NDArray[np.uint64] | None, list[str] | None, str | None]
_Path: TypeAlias = str | PathLike[str]
_Penalty: TypeAlias = tuple[str, float, float]

FOLD_TOL: float
VERSION: str
DEFAULT_TOL: float
DEFAULT_C: float
DEFAULT_METHOD: str
METHODS: list[str]
LOSSES: list[str]

class RepeatedIndexError(ValueError): ...

class Dataset:
    shape: tuple[int, int]
    nonzeros: int
    is_mapped: bool
    notes: list[str]
    def __init__(self, path: _Path, options: _Fields, matching: _Features | None) -> None: ...
    def digest(self) -> int: ...
    def features(self) -> _Features: ...
    def weights(self) -> _Floats | None: ...
    def labels(self) -> tuple[NDArray[Any], list[str] | None]: ...
    def csr(self) -> tuple[_Floats, NDArray[Any], NDArray[Any]]: ...

def encode_labels(y: object) -> tuple[NDArray[Any], NDArray[np.uint32]] | None: ...
def is_classification(loss: str) -> bool: ...
def solve(
    data: _Data, options: _Fields, start: _Coefficients | None, observer: Callable[[_Fields], object] | None
) -> _Fields: ...
def thread_count(n_jobs: int | None) -> int: ...
def scores(x: Any, coefficients: _Coefficients, threads: int) -> _Floats: ...
def save_model(
    path: _Path, loss: _Fields, classes: list[str], features: _Features, coefficients: _Coefficients
) -> None: ...
def load_model(path: _Path) -> _Fields: ...
def zeroing_l1(data: _Data, options: _Fields) -> float: ...
def path(
    data: _Data, options: _Fields, penalties: list[_Penalty] | None, count: int | None, l1_ratio: float
) -> list[_Fields]: ...
def cross_validate(
    data: _Data,
    options: _Fields,
    penalties: list[_Penalty],
    splits: list[tuple[NDArray[np.uintp], NDArray[np.uintp]]],
    metric: str | None,
    keep: bool,
) -> list[_Fields]: ...
def plan(data: _Data, options: _Fields) -> str: ...
