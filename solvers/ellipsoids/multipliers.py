"""The multipliers of the S-procedure, from one small semidefinite program for each case.

The program finds the least bound on a case's left side. Its unknowns are a constant, a weight for
each side, and the inverse of a p for each group of errors.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.ellipsoids import Inequalities
from pwageom.arrays import Floats, Indices
from solvers.ellipsoids.semidefinite import Programs, solve

_MOST_GROUPS = 9
"""The longest errors each have their own p, one for each state up to this. The rest share one."""

_SAFETY = 1e-8
"""A case must hold with this share of its terms to spare, for the rounding of the check."""

_NEGLIGIBLE = 1e-10
"""A group errs by this share of a program's scale along every axis, which keeps its p finite."""


class Multipliers(NamedTuple):
    """For each case: the multipliers, the bound that they give, and its worst points' moments.

    The moments are the dual matrix: the mean of (z, 1) (z, 1)', or of (z, w, 1) (z, w, 1)'.
    """

    weights: Floats
    bounds: Floats
    moments: Floats


def best_multipliers(terms: Inequalities) -> Multipliers:
    """The multipliers that prove each case, if any do.

    Terms that are not finite give no finite bound.
    """
    (count, sides, size, _) = terms.sides.shape
    lengths = terms.error_lengths
    scales = np.linalg.norm(terms.decrease.magnitude, axis=(1, 2)) + lengths.sum(axis=1)
    groups = _groups(lengths / scales[:, None], min(sides - 1, _MOST_GROUPS))
    members = (groups[:, None] == np.arange(groups.max() + 1)[:, None]) / scales[:, None, None]
    errors = terms.errors.mid
    squares = (errors.mT[:, None] * (members / lengths[:, None])[:, :, None]) @ errors[:, None]
    constant = np.broadcast_to(np.diag(np.eye(size)[-1]), (count, 1, size, size))
    matrices = np.hstack([constant, -terms.sides, -squares - _NEGLIGIBLE * np.eye(size)])
    spare = _SAFETY + 2 * terms.decrease.radius.sum(axis=(1, 2)) / scales
    floor = terms.decrease.mid / scales[:, None, None] + spare[:, None, None] * np.eye(size)
    prices = np.zeros(matrices.shape[:2])
    prices[:, 1 + sides :] = (members * lengths[:, None]).sum(axis=2) + _NEGLIGIBLE

    unknowns = _start(terms, floor, prices)
    moments = np.zeros(floor.shape)
    matrices, floor = np.ascontiguousarray(matrices), np.ascontiguousarray(floor)
    bounds = solve(Programs(matrices, floor, prices, unknowns, moments)) * scales
    of_errors = 1 / np.take_along_axis(unknowns[:, 1 + sides :], groups, axis=1)
    weights = np.hstack([unknowns[:, 1 : 1 + sides] * scales[:, None], of_errors])
    return Multipliers(weights, bounds, moments / moments[:, -1:, -1:])


def _groups(lengths: Floats, most: int) -> Indices:
    """The group of each error: its rank by length, up to the last."""
    count = np.clip((lengths > _NEGLIGIBLE).sum(axis=1).max(), 1, most)
    return np.minimum(np.argsort(np.argsort(-lengths, axis=1), axis=1), count - 1)


def _start(terms: Inequalities, floor: Floats, prices: Floats) -> Floats:
    """Unknowns for which the outer sphere's weight and the constant outweigh all other terms."""
    _, sides, size, _ = terms.sides.shape
    unknowns = np.ones(prices.shape)
    outer = sides - 1
    inner = sides
    # A map's w is held only by its own -w @ w, which the errors must not use up.
    held = -floor[:, -2, -2] if size > sides - 1 else 1.0
    unknowns[:, 1 + sides :] = np.minimum(held / 2 / prices.sum(axis=1), 1)[:, None]
    unknowns[:, inner] = 1
    unknowns[:, outer] = 2 + 2 / held
    unknowns[:, 0] = 2 * unknowns[:, outer] + sides
    return unknowns
