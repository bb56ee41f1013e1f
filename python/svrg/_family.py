"""Tweedie's family of distributions, in which the variance is the mean to some power, with a link."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ._options import Options
from ._rows import Floats

_POWERS = {"poisson": 1.0, "gamma": 2.0, "tweedie": 1.5}


class Family(NamedTuple):
    power: float
    has_log_link: bool

    @staticmethod
    def of(loss: Options) -> "Family | None":
        """That of a loss of the library, if it has a log link."""
        return Family(loss.get("power") or _POWERS[loss["loss"]], True) if loss["loss"] in _POWERS else None

    def loss(self) -> Options | None:
        """The library's loss for it. It has one for just those that are convex whatever the targets."""
        if self.has_log_link and 1 <= self.power <= 2:
            name = {1.0: "poisson", 2.0: "gamma"}.get(self.power)
            return {"loss": name} if name else {"loss": "tweedie", "power": self.power}
        return {"loss": "squared"} if self == (0, False) else None

    def check(self, y: Floats) -> None:
        allowed = np.isfinite(y) & (y > 0 if self.power >= 2 else y >= 0 if self.power > 0 else True)
        if not allowed.all():
            row, demand = (
                int(allowed.argmin()),
                "above 0" if self.power >= 2 else "0 or more" if self.power > 0 else "real",
            )
            raise ValueError(
                f"the target of row {row} (counting from 0) is {'NaN' if np.isnan(y[row]) else y[row]}, "
                f"but a deviance of the power {self.power:g} needs targets that are finite and {demand}"
            )

    def mean(self, margins: Floats) -> Floats:
        return np.exp(margins) if self.has_log_link else margins

    def half_deviance(self, y: Floats, means: Floats, weights: Floats | None) -> float:
        """The weighted mean over the rows. It is infinite where a mean lies outside the family."""
        p = self.power
        if p != 0 and means.min() < 0:
            return np.inf
        with np.errstate(all="ignore"):
            if p == 0:
                each = (y - means) ** 2 / 2
            elif p == 1:
                each = xlogy(y, y) - xlogy(y, means) - y + means
            elif p == 2:
                each = np.log(means / y) + y / means - 1
            else:
                own = np.maximum(y, 0) ** (2 - p) / ((1 - p) * (2 - p))
                each = own - np.where(y == 0, 0, y * means ** (1 - p)) / (1 - p) + means ** (2 - p) / (2 - p)
            found = float(np.average(each if weights is None else np.where(weights > 0, each, 0), weights=weights))
        return np.inf if np.isnan(found) else found

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats) -> float:
        """The best one for a model with no weights; under the identity link with offsets, only for the power 0."""
        if not self.has_log_link:
            return float(np.average(y - offset, weights=weights))
        # The derivative in c is the sum of μ^(2−p) − y·μ^(1−p), with μ = exp(c + offset).
        level = offset.max()
        means = np.exp(offset - level)
        pull, push = (np.average(each * means ** (1 - self.power), weights=weights) for each in (y, means))
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(pull / push) - level)
