"""Fisher scoring, for the deviances that are not convex, of which no duality gap can be had.

Each round solves the weighted least squares problem whose gradient at the current point is the
deviance's, and whose Hessian is the expected one. It then halves the step until the objective falls.
"""

from typing import NamedTuple

import numpy as np

from ._family import Family
from ._margins import margins
from ._options import Options, Penalty
from ._rows import Floats
from ._solution import Start, run
from ._targets import Examples, Targets

_MOST_ROUNDS = 500
_MOST_HALVINGS = 60


class Point(NamedTuple):
    weights: Floats
    intercept: Floats
    margins: Floats
    objective: float


class Reweighting:
    def __init__(self, examples: Examples, family: Family, penalty: Penalty) -> None:
        self.rows, self.y, self.family, (_, self.l2, self.l1) = examples.rows, examples.targets.values, family, penalty
        self.shares = np.ones(self.rows.count) if examples.weights is None else examples.weights
        self.offset = np.zeros(self.rows.count) if self.rows.offset is None else self.rows.offset
        if not (np.isfinite(self.shares).all() and self.shares.min() >= 0 and self.shares.any()):
            raise ValueError("sample_weight must be finite and 0 or more, and not zero in every row")
        if not np.isfinite(self.offset).all():
            raise ValueError("offset holds NaN or infinity")
        family.check(self.y)
        self.rows.offset = None  # The working targets take them in.

    def fit(self, options: Options, start: Start | None) -> tuple[Point, int, bool]:
        """The last point, the rounds taken, and whether the objective had stopped falling."""
        tol = options["tol"]
        inner = options | {"loss": "squared", "max_iter": None, "max_passes": None, "tol": min(tol, 1e-10)}
        point, rounds = self._first(inner, start), _MOST_ROUNDS if options["max_iter"] is None else options["max_iter"]
        for done in range(1, rounds + 1):
            aim, last = self._solve(point.margins, inner, point[:2]), point
            for halvings in range(_MOST_HALVINGS):
                point = self._between(last, aim, 0.5**halvings)
                if point.objective <= last.objective:
                    break
            else:
                return last, done, True
            # The rounds converge linearly, so what is left to gain can be many times the last gain.
            if last.objective - point.objective <= 1e-3 * tol * point.objective:
                return point, done, True
        return point, rounds, False

    def _first(self, options: Options, start: Start | None) -> Point:
        intercept = self.family.null_intercept(self.y, self.shares, self.offset) if options["fit_intercept"] else 0.0
        point = self._at(*(start or (np.zeros((1, self.rows.width)), np.nan_to_num([intercept], neginf=0))))
        if not np.isfinite(point.objective):
            means = (np.abs(self.y) + np.abs(self.y).mean()) / 2
            point = self._solve(np.log(means) if self.family.has_log_link else means, options, None)
        if not np.isfinite(point.objective):
            raise ValueError("no start was found at which every prediction is above 0; use link='log'")
        return point

    def _solve(self, at: Floats, options: Options, start: Start | None) -> Point:
        means = self.family.mean(at)
        slopes = means if self.family.has_log_link else 1.0
        used = self.shares > 0
        weights = np.where(used, self.shares * slopes**2 / np.maximum(np.abs(means), 1e-30) ** self.family.power, 0)
        working = Targets(at - self.offset + (self.y - means) / np.maximum(slopes, 1e-30))
        scale = self.shares.sum() / weights.sum()
        penalty = ("lambda", scale * self.l2, scale * self.l1)
        found = run(Examples(self.rows, working, weights / weights.mean()), options | {"penalty": penalty}, start)
        return self._at(found.weights, found.intercepts)

    def _at(self, weights: Floats, intercept: Floats) -> Point:
        return self._point(weights, intercept, margins(self.rows, weights, intercept, None)[:, 0] + self.offset)

    def _between(self, one: Point, other: Point, share: float) -> Point:
        return self._point(*((1 - share) * a + share * b for a, b in zip(one[:3], other[:3], strict=True)))

    def _point(self, weights: Floats, intercept: Floats, at: Floats) -> Point:
        with np.errstate(over="ignore"):
            deviance = self.family.half_deviance(self.y, self.family.mean(at), self.shares)
        return Point(
            weights, intercept, at, deviance + self.l2 / 2 * (weights**2).sum() + self.l1 * np.abs(weights).sum()
        )
