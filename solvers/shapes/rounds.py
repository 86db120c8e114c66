"""One round of tuning an ellipsoid for volume.

A form P is given by the Q at which the linearisation makes it fall, so every Q > 0 gives a Lyapunov
function near the equilibrium. A sample's load is the share of that fall which the nonlinear terms
take back there. The ellipsoid ends at the walls, or at the nearest sample whose load is one.

A round takes coordinates in which the last ellipsoid is the unit ball, looks for the samples that
limit it, and moves Q so that a smooth estimate of the volume grows.
"""

from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.simulation import lengths
from pwageom.limits import COINCIDENCE
from solvers.shapes.shape import Shape, fall_matrix, products

_SAMPLES = 400
"""A round draws this many samples near the edge, and as many at all radii."""

_NEAR_EDGE = (0.7, 1.5)
"""The radii between which the next ellipsoid is likely to end."""

_INNERMOST = 1e-3
"""The least radius of a sample. A weak spot further in is left for the proof to find."""

_PARENTS = 48
"""This many of the most limiting samples are then moved at random, to find worse ones."""

_CHILDREN = 8
"""The moves that each tries at a time."""

_SPREADS = (0.4, 0.25, 0.15, 0.08, 0.04)
"""The lengths of those moves in turn, as shares of the radius."""

_FULL_LOAD = 0.92
"""A sample with this load limits the ellipsoid. The rest is room for the proof's error bounds."""

_UNLOADED = 2.5
"""A sample's level is raised by its lack of load, to this power. A load grows at least like the
radius, so any power above two points past the sample."""

_OVERLOADED = 0.4
"""It is lowered by its excess of load to this power, which is small since loads can be huge."""

_DEEP = 0.5
"""Within this radius, only samples with a full load limit the ellipsoid."""

_SOFTNESS = 0.02
"""The least level is smoothed over this range of its logarithm."""

_DAMPING = 0.02
"""Samples tell little of distant shapes, so a round pays this price for moving Q's root."""

_LONGEST_MOVE = 1.5
"""Nor does it move an entry of L further than this."""

_EVALUATIONS = 20
"""After this many evaluations of the loss, new samples gain more than further steps."""


class Round:
    """The samples around one ellipsoid, and the next ellipsoid. Q is (root L) (root L)'."""

    def __init__(self, shape: Shape, random: np.random.Generator) -> None:
        self._shape = shape
        self._random = random
        self._size = len(shape.center)
        falls = fall_matrix(shape.linear_motion, shape)
        identity = np.eye(self._size)
        self._root = np.linalg.cholesky((falls @ identity.ravel()).reshape(identity.shape))
        self._to_form = np.linalg.inv(falls)
        self._walls = shape.walls @ shape.axes
        self._lower = np.tril_indices(self._size)
        points = np.vstack([self._drawn(), shape.samples @ shape.frame.T])
        self.limiting = self._evolved(points)
        points = np.vstack([points, self.limiting])
        points = points[np.isfinite(self._limits(points))]
        # Where the model is undefined, a sample counts as moving away.
        motions = shape.motion(points)
        self._points = points
        self._motions = np.where(np.isfinite(motions), motions, 2 * points)

    def _directions(self, count: int) -> Floats:
        """Half are spread evenly, and half lean to where the form falls slowly."""
        directions = self._random.normal(size=(count, self._size))
        directions[::2] = directions[::2] @ np.linalg.inv(self._root)
        return directions / lengths(directions)[:, None]

    def _drawn(self) -> Floats:
        furthest = _NEAR_EDGE[1] / lengths(self._walls).max()
        ends = np.log([_NEAR_EDGE, (_INNERMOST, furthest)]).repeat(_SAMPLES, axis=0)
        return self._directions(len(ends)) * np.exp(self._random.uniform(*ends.T))[:, None]

    def _limits(self, points: Floats) -> Floats:
        """The logarithm of the level that each point seems to allow."""
        shape = self._shape
        radii = lengths(points)
        loads = 1 + shape.rises(points, shape.motion(points)) / lengths(points @ self._root) ** 2
        loads = np.nan_to_num(loads, nan=2.0)
        limits = _raised(radii**2, loads)[0]
        return np.where((radii < _DEEP) & (loads < _FULL_LOAD), np.inf, limits)

    def _evolved(self, points: Floats) -> Floats:
        """The most limiting points, and those that a random search finds from them."""
        parents = points[np.argsort(self._limits(points))[:_PARENTS]]
        found = [parents]
        for spread in _SPREADS:
            moves = self._random.permutation(self._directions(_PARENTS * _CHILDREN))
            moves = spread * lengths(parents)[:, None] * moves.reshape(_CHILDREN, _PARENTS, -1)
            family = np.vstack([parents[None], parents + moves])
            best = self._limits(family.reshape(-1, self._size)).reshape(-1, _PARENTS).argmin(axis=0)
            parents = family[best, np.arange(_PARENTS)]
            found.append(parents[best > 0])
        return np.vstack(found)

    def improved(self, roominess: float) -> Shape:
        """The ellipsoid that these samples favour."""
        from scipy.optimize import minimize

        shape = self._shape
        count = len(self._lower[0])
        bounds = [(-_LONGEST_MOVE, _LONGEST_MOVE)] * count
        options = {"maxfun": _EVALUATIONS}
        found = minimize(
            self._loss,
            np.zeros(count),
            (roominess,),
            "L-BFGS-B",
            True,
            bounds=bounds,
            options=options,
        )
        form = self._form(found.x)[1]
        failing = self._points[shape.rises(self._points, self._motions, form) >= 0]
        nearest = failing[np.argsort(products(failing @ form, failing))[:_PARENTS]]
        turned = replace(shape, axes=shape.axes @ np.linalg.inv(np.linalg.cholesky(form)).T)
        return turned.limited_by(np.vstack([self.limiting, nearest]) @ shape.axes.T)

    def _form(self, entries: Floats) -> tuple[Floats, Floats]:
        """L, which has these entries but for the exponential of its diagonal; and P."""
        factor = np.zeros((self._size, self._size))
        factor[self._lower] = entries
        np.fill_diagonal(factor, np.exp(factor.diagonal()))
        root = self._root @ factor
        return factor, (self._to_form @ (root @ root.T).ravel()).reshape(root.shape)

    def _loss(self, entries: Floats, roominess: float) -> tuple[float, Floats]:
        """Minus the logarithm of the squared mean radius, with two penalties; and its gradient."""
        points = self._points
        motions = self._motions
        size = self._size
        (factor, form) = self._form(entries)
        slow = self._points @ self._root
        inverse = np.linalg.inv(form)
        levels = products(points @ form, points)
        falls = lengths(slow @ factor) ** 2
        rises = self._shape.rises(points, motions, form)
        limits, by_load = _raised(levels, 1 + rises / falls)
        contacts = self._walls @ inverse
        reaches = products(contacts, self._walls)
        limits = np.append(limits, -np.log(reaches))
        weights = np.exp((limits.min() - limits) / _SOFTNESS)
        level = limits.min() - _SOFTNESS * np.log(weights.sum())
        weights, wall_weights = np.split(weights / weights.sum(), [len(points)])
        room = 2 * np.log(factor.diagonal()).sum()
        shrinkage = (1 + roominess) * np.linalg.slogdet(form)[1]
        gain = level + (roominess * room - shrinkage - _DAMPING * entries @ entries) / size

        by_rise = weights * by_load / falls
        by_form = (points.T * (weights / levels)) @ points - (1 + roominess) * inverse / size
        by_form += (contacts.T * (wall_weights / reaches)) @ contacts
        if self._shape.field.time.is_discrete:
            by_form += (motions.T * by_rise) @ motions - (points.T * by_rise) @ points
        else:
            by_form += (points.T * by_rise) @ motions + (motions.T * by_rise) @ points
        by_fall = self._root.T @ (by_form.ravel() @ self._to_form).reshape(size, size) @ self._root
        by_factor = 2 * (by_fall - (slow.T * (by_rise * rises / falls)) @ slow) @ factor
        np.fill_diagonal(by_factor, by_factor.diagonal() * factor.diagonal() + 2 * roominess / size)
        return -gain, 2 * _DAMPING * entries / size - by_factor[self._lower]


def _raised(levels: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the level that a sample seems to allow, and its derivative by the load."""
    loads = np.maximum(loads, COINCIDENCE)
    powers = np.where(loads < _FULL_LOAD, _UNLOADED, _OVERLOADED)
    return np.log(levels) + powers * np.log(_FULL_LOAD / loads), -powers / loads
