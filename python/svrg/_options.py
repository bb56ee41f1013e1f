"""Python's conventions for parameters, translated into the options that the library takes."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config

from ._threads import threads

Options: TypeAlias = dict[str, Any]
Penalty: TypeAlias = tuple[str, float, float]
"""`("C", C, l1_ratio)`, `("lambda", l2, l1)`, or `("summed", l2, l1)` beside the summed loss."""
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None


def number(name: str, value: Any) -> float:
    if type(value) is not float and not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return float(value)


def seed(random_state: RandomState) -> int | None:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return random_state


def translated(settings: Options) -> Options:
    """A budget in epochs replaces the default budget in passes."""
    unlimited = settings.get("max_iter") is not None and settings.get("max_passes") is None
    return settings | {
        "n_jobs": threads(settings.get("n_jobs")),
        "random_state": seed(settings.get("random_state")),
        "max_passes": math.inf if unlimited else settings.get("max_passes"),
    }


def strength(alpha: Any, name: str = "alpha") -> float:
    value = number(name, alpha)
    if not 0 <= value < np.inf:
        raise ValueError(f"{name} must be finite and 0 or more, not {alpha}")
    return value


def elastic_net(alpha: Any, l1_ratio: Any, name: str = "alpha") -> Penalty:
    total, share = strength(alpha, name), number("l1_ratio", l1_ratio)
    if not 0 <= share <= 1:
        raise ValueError(f"l1_ratio must be from 0 to 1, not {l1_ratio}")
    return "lambda", total * (1 - share), total * share


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (numbers.Integral, np.bool_)) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def positivity(positive: Any) -> Options:
    return {"lower": 0.0} if flag("positive", positive) else {}


def grid(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """One number or several, as an array."""
    found = np.array([number(name, value) for value in np.ravel(values).tolist()])
    if not found.size:
        raise ValueError(f"{name} must not be empty")
    return found


def public_csr(*arguments: Any) -> Any:
    """A sparse result, as the kind of object that scikit-learn is set to give."""
    return (sp.csr_array if get_config().get("sparse_interface") == "sparray" else sp.csr_matrix)(*arguments)
