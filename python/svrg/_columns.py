"""The settings that have an entry for each feature, given in order or by name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _native
from ._dataset import Features
from ._options import Options, number
from ._rows import Floats, Rows

_UNNAMED = {"penalty_factor": 1.0, "lower": -math.inf, "upper": math.inf}


def by_feature(settings: Options, rows: Rows) -> Options:
    """Those of the settings that must be translated, as the library takes them."""
    named = {name: _by_name(settings.get(name), rows) for name in _UNNAMED}
    found: Options = {name: _in_order(name, given, rows) for name, given in named.items() if given is not None}
    if settings.get("groups") is not None:
        found["groups"] = _group_numbers(settings["groups"], rows)
    return found


def _by_name(given: Any, rows: Rows) -> Mapping[str, Any] | None:
    """A dict, or a pandas Series whose index is of names if X has any."""
    is_named = rows.features is not None and rows.features.go_by_name()
    if is_named and hasattr(given, "to_dict") and any(isinstance(key, str) for key in getattr(given, "index", ())):
        return given.to_dict()
    return given if isinstance(given, Mapping) else None


def _of_table(rows: Rows, setting: str) -> Features:
    if rows.features is None or rows.features.names is None:
        raise ValueError(f"{setting} can go by columns only if X is a table; give one number for each column")
    return rows.features


def _in_order(setting: str, given: Mapping[str, Any], rows: Rows) -> Floats:
    """A feature's own entry, such as that of ``city=Oslo``, overrides its column's."""
    items = [(str(name), number(setting, value)) for name, value in given.items()]
    return np.array(_native.by_name(_of_table(rows, setting), setting, items, _UNNAMED[setting]))


def _group_numbers(groups: Any, rows: Rows) -> list[int]:
    if isinstance(groups, str) and groups == "columns":
        groups = _of_table(rows, "groups").columns()
    elif (named := _by_name(groups, rows)) is not None:
        table = _of_table(rows, "groups")
        pairs = list(zip(table.spelled(), table.columns() or [], strict=True))
        if lacking := [own for own, column in pairs if own not in named and column not in named]:
            raise ValueError(f"groups gives {lacking[0]!r} no group")
        groups = [named.get(own, named.get(column)) for own, column in pairs]
    try:
        labels = np.asarray(groups)
        if labels.ndim == 1 and not np.any(labels != labels):
            return np.unique(labels, return_inverse=True)[1].tolist()
    except (TypeError, ValueError):
        pass
    raise ValueError(f"groups must be 'columns', or hold the group of each column, not {groups!r:.80}")
