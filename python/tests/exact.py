"""The objective in decimal arithmetic of 90 digits, and a slow Newton's method that minimises it.

It shares nothing with the product. Kinks and bounds are rounded off by a barrier of strength mu, which is taken to 0.
"""

from dataclasses import dataclass
from decimal import Decimal, Overflow, localcontext

import numpy as np

ZERO, ONE, HALF, WIDTH = Decimal(0), Decimal(1), Decimal("0.5"), Decimal("0.1")
decimals = np.frompyfunc(lambda value: Decimal(value if isinstance(value, str) else float(value)), 1, 1)


def precisely():
    return localcontext(prec=90, Emax=10**6, Emin=-(10**6))


def size(t, mu):
    """|t| with its first two derivatives."""
    if not mu:
        return np.array([abs(t), ZERO, ZERO])
    root = (mu * mu + t * t).sqrt()
    return np.array([root - mu * (1 + root / mu).ln(), t / (mu + root), mu / (root * (mu + root))])


def ramp(t, mu):
    return (size(t, mu) + np.array([t, ONE, ZERO])) / 2


def squared_ramp(t):
    return np.array([t * t, 2 * t, 2 * ONE] if t > 0 else [ZERO] * 3)


def softplus(t):
    small = (-abs(t)).exp()
    return np.array([max(t, ZERO) + (1 + small).ln(), (1 if t > 0 else small) / (1 + small), small / (1 + small) ** 2])


def turned(parts, sign):
    return parts * np.array([1, sign, 1])


def huber(r):
    return np.array([r * r / 2, r, ONE] if abs(r) < 1 else [abs(r) - HALF, ONE.copy_sign(r), ZERO])


def tweedie(rising, falling, y):
    return np.array([2 * (rising + falling) - 4 * y.sqrt(), rising - falling, (rising + falling) / 2])


# Each gives the loss at a margin and its first two derivatives. A binary target is 0 or 1.
LOSSES = {
    "logistic": lambda z, y, mu: turned(softplus((1 - 2 * y) * z), 1 - 2 * y),
    "hinge": lambda z, y, mu: turned(ramp(1 + (1 - 2 * y) * z, mu), 1 - 2 * y),
    "squared-hinge": lambda z, y, mu: turned(squared_ramp(1 + (1 - 2 * y) * z), 1 - 2 * y),
    "squared": lambda z, y, mu: np.array([(z - y) ** 2 / 2, z - y, ONE]),
    "huber": lambda z, y, mu: huber(z - y),
    "epsilon-insensitive": lambda z, y, mu: ramp(z - y - WIDTH, mu) + turned(ramp(y - z - WIDTH, mu), -1),
    "squared-epsilon-insensitive": lambda z, y, mu: (
        squared_ramp(z - y - WIDTH) + turned(squared_ramp(y - z - WIDTH), -1)
    ),
    "quantile": lambda z, y, mu: size(z - y, mu) / 2,
    "poisson": lambda z, y, mu: z.exp() + np.array([(y * y.ln() if y else 0) - y * z - y, -y, ZERO]),
    "gamma": lambda z, y, mu: y * (-z).exp() * np.array([1, -1, 1]) + np.array([z - y.ln() - 1, ONE, ZERO]),
    "tweedie": lambda z, y, mu: tweedie((z / 2).exp(), y and y * (-z / 2).exp(), y),
    "multinomial": None,
}


def row_loss(loss, z, y, mu):
    """One row's loss, with its gradient and Hessian over the outputs."""
    if loss != "multinomial":
        value, slope, curvature = LOSSES[loss](z[0], y, mu)
        return value, np.array([slope]), np.array([[curvature]])
    powers = np.exp(z - z.max())
    chances = powers / powers.sum()
    value = powers.sum().ln() + z.max() - z[int(y)]
    return value, chances - (np.arange(len(z)) == y).astype(int), np.diag(chances) - np.outer(chances, chances)


def solved(matrix, vector):
    """By elimination without pivoting, as the matrix is positive definite."""
    rows = np.column_stack([matrix, vector])
    for at in range(len(vector)):
        rows[at] /= rows[at, at]
        others = np.arange(len(vector)) != at
        rows[others, at:] -= np.outer(rows[others, at], rows[at, at:])
    return rows[:, -1]


@dataclass
class Exact:
    """A point has a row for each column and then the intercepts, and a column for each output."""

    X: np.ndarray
    y: np.ndarray
    loss: str
    l2: float
    l1: float
    factors: np.ndarray
    groups: np.ndarray
    lower: float | None = None

    def __post_init__(self):
        self.X, self.y = np.column_stack([decimals(self.X), [ONE] * len(self.y)]), decimals(self.y)

    def parts(self, point, mu=ZERO, with_derivatives=False):
        (n, width), k = self.X.shape, point.shape[1]
        rows = [row_loss(self.loss, z, y, mu) for z, y in zip(self.X @ point, self.y, strict=True)]
        value = sum(row[0] for row in rows) / n
        gradient, hessian = np.full((width, k), ZERO), np.full((width, k, width, k), ZERO)
        if with_derivatives:
            gradient = self.X.T @ np.array([row[1] for row in rows]) / n
            for a, b in np.ndindex(k, k):
                hessian[:, a, :, b] = self.X.T * np.array([row[2][a, b] for row in rows]) @ self.X / n
        for group, output in np.ndindex(self.groups.max() + 1, k):
            cols = np.flatnonzero(self.groups == group)
            w, factor, identity = point[cols, output], Decimal(self.factors[cols[0]]), np.eye(len(cols), dtype=int)
            l2, l1 = factor * Decimal(self.l2), factor * Decimal(self.l1) * Decimal(len(cols)).sqrt()
            length = (w @ w).sqrt()
            rounded, _, bend = size(l1 * length, mu)
            tension = l1 * l1 / (mu + (mu * mu + (l1 * length) ** 2).sqrt()) if mu else ZERO
            value += l2 * length * length / 2 + rounded
            gradient[cols, output] += (l2 + tension) * w
            block = (l2 + tension) * identity + (
                (l1 * l1 * bend - tension) * np.outer(w, w) / length**2 if length else 0
            )
            if self.lower is not None and mu:
                room = w[0] - Decimal(self.lower)
                if room <= 0:
                    raise Overflow
                value, block = value - mu * room.ln(), block + mu / room**2
                gradient[cols, output] -= mu / room
            hessian[cols[:, None], output, cols, output] += block
        return value, gradient.ravel(), hessian.reshape(width * k, -1)

    def value(self, point, mu=ZERO):
        with precisely():
            try:
                return self.parts(point, mu)[0]
            except Overflow:
                return Decimal("Infinity")

    def descend(self, point, mu):
        """Newton steps, each halved or doubled for as long as that gains, until they gain nothing."""
        least = (self.X * self.X).min(axis=0, where=self.X != 0, initial=ONE).repeat(point.shape[1])
        for _ in range(60):
            value, gradient, hessian = self.parts(point, mu, True)
            damping = np.diag(np.diag(hessian) * Decimal("1e-70") + least * Decimal("1e-20") * mu)
            step = solved(hessian + damping, -gradient).reshape(point.shape)
            reached = self.value(point + step, mu)
            for _ in range(80):
                factor = 2 if reached < value else Decimal("0.25")
                further = self.value(point + factor * step, mu)
                if reached < value and further >= reached - mu * Decimal("1e-30"):
                    break
                step, reached = factor * step, further
            if reached >= value:
                break
            point = point + step
            if value - reached < mu / 100:
                break
        return point

    def least(self, outputs):
        """An objective that some point has, and that is within about 1e-10 of the least."""
        with precisely():
            point = np.full((self.X.shape[1], outputs), ZERO)
            if self.lower is not None:
                point[:-1] = max(Decimal(self.lower), ZERO) + (1 / (100 * abs(self.X[:, :-1]).max(axis=0) + 1))[:, None]
            mu = best = self.value(point)
            while mu > max(Decimal("1e-11") * best, Decimal("1e-45")):
                mu /= 100
                point = self.descend(point, mu)
                best = min(best, self.value(point))
            return best
