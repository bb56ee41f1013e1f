"""scikit-learn's scorers, as a search calls them."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.metrics import get_scorer

from ._targets import Targets

Scorer: TypeAlias = Callable[..., float]
Scoring: TypeAlias = str | Scorer | None

# Scorers that the library computes in place: its metric, and the sign that makes more better.
_CLASS_METRICS = {"accuracy": ("accuracy", 1), "neg_log_loss": ("log-loss", -1), "roc_auc_ovr": ("auc", 1)}
_TWO_CLASS_METRICS = _CLASS_METRICS | {"roc_auc": ("auc", 1)}
_REAL_METRICS = {
    "r2": ("r2", 1),
    "neg_mean_squared_error": ("squared-error", -1),
    "neg_mean_absolute_error": ("absolute-error", -1),
}


def native_metrics(targets: Targets) -> dict[str, tuple[str, int]]:
    if targets.classes is None:
        return _REAL_METRICS
    return _TWO_CLASS_METRICS if len(targets.classes) == 2 else _CLASS_METRICS


def is_routing() -> bool:
    return get_config()["enable_metadata_routing"]


def scorer_of(scoring: Scoring) -> Scorer:
    """A scorer given by name has had no chance to request the row weights, so it gets them if it takes them."""
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be a name, a callable or None, not {scoring!r}")
    scorer = get_scorer(scoring)
    if isinstance(scoring, str) and is_routing() and takes_weights(scorer):
        scorer.set_score_request(sample_weight=True)
    return scorer


def _parameters(scorer: Scorer) -> dict[str, inspect.Parameter]:
    """Those of the metric behind a scorer from `make_scorer`, or else the scorer's own."""
    try:
        return dict(inspect.signature(getattr(scorer, "_score_func", scorer)).parameters)
    except (TypeError, ValueError):
        return {}


def takes_weights(scorer: Scorer) -> bool:
    return any(each.name == "sample_weight" or each.kind is each.VAR_KEYWORD for each in _parameters(scorer).values())


def knowing(scorer: Any, classes: NDArray[Any]) -> Scorer:
    """The scorer, told of all the classes, which a fold may lack, and that the later of two is the positive one."""
    if not hasattr(scorer, "_kwargs"):
        return scorer
    parameters = _parameters(scorer)
    told: dict[str, Any] = {"labels": classes} if "labels" in parameters else {}
    # scikit-learn leaves a metric without `labels` its own positive class, so that holds where there is such a class.
    if (
        len(classes) == 2
        and "pos_label" in parameters
        and (told or parameters["pos_label"].default not in classes.tolist())
    ):
        told["pos_label"] = classes[1]
    scorer = copy.copy(scorer)
    scorer._kwargs = told | scorer._kwargs
    return scorer


def of_rows(metadata: dict[str, Any], count: int, rows: NDArray[np.intp]) -> dict[str, Any]:
    """Whatever has an entry for each of `count` rows, cut down to some of them."""
    return {
        name: np.asarray(value)[rows] if np.shape(value)[:1] == (count,) else value for name, value in metadata.items()
    }
