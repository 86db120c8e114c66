"""Weights that give sampled conditions a wide margin, by Newton's method.

The loss has two parts. The squared shortfalls from a margin of one lead to weights that meet every
point. The logarithms of the margins then lead to the analytic centre of all such weights, which
depends on no choice of coordinates, and which a new point seldom cuts off by much.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pwageom.arrays import Floats
from pwageom.deadlines import require_time

_NEWTON_STEPS, _SETTLED = 30, 1e-3
"""Newton's method ends after so many steps, or once a step gains less than the second number."""

_STEP_LENGTHS = 0.5 ** np.arange(16)[:, None]
"""The shares of a Newton step that are tried."""

_SCALES = 2.0 ** np.arange(-12, 13)[:, None]
"""The factors on all weights that are tried before each step. Newton's method alone would take a
step for each doubling."""

_SCALE_PRICE = 1.001
"""Once every margin is past one, the scale is free. This small price on it keeps it finite."""

_RIDGE = 1e-14
"""This much for each weight is added to the unit diagonal of a Hessian, which may be singular."""


class Block(NamedTuple):
    """A condition at some points: its expression and then its levels, as (weights, points)."""

    terms: list[Floats]
    price: float = 1.0
    """That of each squared shortfall."""


def margins_of(terms: list[Floats], leeway: float) -> Floats:
    """An expression, plus the best multiple of each level's negative, up to the leeway."""
    expression, *levels = terms
    return expression + leeway * sum(np.maximum(-level, 0) for level in levels)


def gradients_of(terms: list[Floats], weights: Floats, leeway: float) -> Floats:
    """The rows whose products with the weights are the margins. A level of zero counts half."""
    rows, *levels = terms
    return rows + sum(leeway * (np.sign(weights @ level) - 1) / 2 * level for level in levels)


class Centring(NamedTuple):
    """Some sampled conditions. The squared length of weights w is `norm` @ w**2."""

    blocks: list[Block]
    leeway: float
    norm: Floats

    def least_margin(self, weights: Floats) -> float:
        """The margin of the worst point."""
        return float(self._margins(weights, 0 * weights, np.zeros(1)).min())

    def freedom(self, weights: Floats) -> Floats:
        """A matrix F that says how far a margin may change while all sampled ones stay positive.

        For the margin weights @ row, that is about the length of F @ row (Dikin's ellipsoid).
        """
        rows = self._rows(weights)
        factor, units = _factored(rows / np.maximum(weights @ rows, 1), self._pull(weights))
        return scipy.linalg.solve_triangular(factor, np.diag(units), lower=True)

    def _pull(self, weights: Floats) -> Floats:
        """Times the weights, the slope of the logarithm of their length. It frees their scale."""
        return self.norm / max(float(self.norm @ weights**2), 1.0)

    def best_weights(self, weights: Floats) -> Floats:
        """Better weights, from these."""
        prices = [np.full(terms[0].shape[1], price) for terms, price in self.blocks]
        loss = _Loss(np.concatenate(prices))
        for _ in range(_NEWTON_STEPS):
            require_time()
            rows = self._rows(weights)
            if weights.any():
                costs = loss(_SCALES * (weights @ rows)) + _SCALE_PRICE * np.log(_SCALES[:, 0])
                weights = weights * _SCALES[costs.argmin()]
            pull = self._pull(weights)
            step = loss.newton_step(rows, weights, pull)
            lengths = np.vstack([_STEP_LENGTHS, [0.0]])
            tried = weights + lengths * step
            costs = loss(self._margins(weights, step, lengths)) + tried**2 @ pull / 2
            weights = tried[costs[:-1].argmin()]
            if costs[-1] - costs.min() < _SETTLED and weights.any():
                break
        return weights

    def _margins(self, weights: Floats, step: Floats, lengths: Floats) -> Floats:
        """The margins of all points, after a step of each length."""
        moved = (
            [weights @ rows + lengths * (step @ rows) for rows in each] for each, _ in self.blocks
        )
        return np.hstack([margins_of(terms, self.leeway) for terms in moved])

    def _rows(self, weights: Floats) -> Floats:
        return np.hstack([gradients_of(terms, weights, self.leeway) for terms, _ in self.blocks])


class _Loss(NamedTuple):
    """The price of each squared shortfall, less the mean logarithm of the margins.

    Below a margin of one, the logarithm is continued by its tangent.
    """

    prices: Floats

    def __call__(self, margins: Floats) -> Floats:
        shortfalls = np.maximum(1 - margins, 0)
        logarithms = np.log(np.maximum(margins, 1)) - shortfalls
        return shortfalls**2 @ self.prices / 2 - logarithms.mean(axis=-1)

    def newton_step(self, rows: Floats, weights: Floats, pull: Floats) -> Floats:
        """The step for margins weights @ rows, with the further cost pull @ weights**2 / 2."""
        margins, count = weights @ rows, len(self.prices)
        slopes = 1 / np.maximum(margins, 1)
        forces = slopes / count + self.prices * np.maximum(1 - margins, 0)
        curvatures = slopes**2 / count + self.prices * (margins < 1)
        factor, units = _factored(rows * np.sqrt(curvatures), pull)
        slope = units * (rows @ forces - pull * weights)
        return units * scipy.linalg.cho_solve((factor, True), slope)


def _factored(rows: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
    """Cholesky's factor of rows @ rows.T plus a diagonal, in units that make its diagonal one."""
    hessian = rows @ rows.T + np.diag(diagonal)
    units = np.diag(hessian) ** -0.5
    balanced = hessian * np.outer(units, units) + _RIDGE * len(units) * np.eye(len(units))
    return np.linalg.cholesky(balanced).astype(float), units
