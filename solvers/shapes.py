"""The largest ellipsoid on which a quadratic form seems to fall. Samples tune it, with no proof.

A form P is given by the Q at which the linearisation makes it fall, so every Q > 0 gives a Lyapunov
function near the equilibrium. A sample's load is the share of that fall which the nonlinear terms
take back there. The ellipsoid ends at the walls, or at the nearest sample whose load is one.

A round takes coordinates in which the last ellipsoid is the unit ball, looks for the samples that
limit it, and moves Q so that a smooth estimate of the volume grows.
"""

import threading
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pwageom import Field
from pwageom.arrays import Floats
from pwageom.dynamics.simulation import lengths
from pwageom.geometry.polar import ball_volume
from pwageom.limits import COINCIDENCE
from solvers.simulated_basin import SimulatedBasin
from solvers.walls import domain_walls

_ROUNDS, _SETTLED = 8, 1.01
"""Tuning ends after this many rounds, or once a round changes the volume by less than this
factor."""

_SAMPLES, _NEAR_EDGE, _INNERMOST = 400, (0.7, 1.5), 1e-3
"""A round draws this many samples between the first two radii, and as many down to the last."""

_PARENTS, _CHILDREN, _SPREADS = 48, 8, (0.4, 0.25, 0.15, 0.08, 0.04)
"""The most limiting samples are then moved at random, by these shares of their radius in turn."""

_KEPT = 1500
"""This many limiting samples are kept for later rounds."""

_FULL_LOAD = 0.92
"""A sample with this load limits the ellipsoid. The rest is room for the proof's error bounds."""

_UNLOADED, _OVERLOADED = 2.5, 0.4
"""A sample's level is raised by its lack of load to the first power, or lowered by its excess to
the second. A load grows at least like the radius, so any power above two points past the sample."""

_DEEP = 0.5
"""Within this radius, only samples with a full load limit the ellipsoid."""

_SOFTNESS = 0.02
"""The least level is smoothed over this range of its logarithm."""

_DAMPING, _LONGEST_MOVE, _EVALUATIONS = 0.02, 1.5, 20
"""Samples tell little of distant shapes. So a round pays for moving Q's root, and goes not far."""

_NEARBY = 1e-8
"""Slopes at the equilibrium are taken this share of the domain away from it."""

ROOMY = 0.1
"""A weight on Q being far from singular. This one costs a few percent, and makes proofs short."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The ellipsoid of the points center + axes @ z with |z| <= 1.

    Attributes
    ----------
    walls
        Normals, with normal @ (x - center) <= 1 on the ellipsoid.
    decay
        The rate at which its gauge must fall.
    samples
        Offsets from the centre that have limited it, or an earlier one.
    """

    field: Field
    center: Floats
    walls: Floats
    decay: float
    axes: Floats
    samples: Floats

    @cached_property
    def frame(self) -> Floats:
        """The inverse of the axes."""
        return np.linalg.inv(self.axes).astype(float)

    @property
    def volume(self) -> float:
        """The ellipsoid's."""
        return ball_volume(len(self.center)) * abs(float(np.linalg.det(self.axes)))

    def motion(self, points: Floats) -> Floats:
        """dz/dt or the next z at points z, with the decay that is asked for taken back out."""
        outputs = self.field.model(self.center + points @ self.axes.T)
        if self.field.time.is_discrete:
            return (outputs - self.center) @ self.frame.T / (1 - self.decay)
        return outputs @ self.frame.T + self.decay * points

    def rises(self, points: Floats, motions: Floats, form: Floats | None = None) -> Floats:
        """How a quadratic form of z, by default |z|^2, changes under these motions."""
        form = np.eye(len(self.center)) if form is None else form
        if self.field.time.is_discrete:
            return _products(motions @ form, motions) - _products(points @ form, points)
        return 2 * _products(points @ form, motions)

    def limited_by(self, samples: Floats) -> "Shape":
        """The largest copy that the walls, its own samples and these offsets allow."""
        samples = np.vstack([self.samples, samples])
        points = samples @ self.frame.T
        failing = lengths(points)[~(self.rises(points, self.motion(points)) < 0)]
        level = min(failing.min(initial=np.inf), 1 / lengths(self.walls @ self.axes).max())
        return replace(self, axes=level * self.axes, samples=samples[-_KEPT:])

    def tuned(self, roominess: float) -> "Shape":
        """The largest ellipsoid of some rounds from this one."""
        shapes, random = [self], np.random.default_rng(len(self.samples))
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                shapes.append(_Round(shapes[-1], random).improved(roominess))
                if 1 / _SETTLED < shapes[-1].volume / shapes[-2].volume < _SETTLED:
                    break
            # Each is judged by all the samples, as its own round may have missed its weak spot.
            samples = _Round(shapes[-1], random).limiting @ shapes[-1].axes.T
            samples = np.vstack([shapes[-1].samples, samples])
            return max(
                (each.limited_by(samples) for each in shapes[1:]), key=lambda each: each.volume
            )

    @cached_property
    def linear_motion(self) -> Floats:
        """The matrix of `motion` near the centre. Where kinks meet there, it is their mean."""
        offsets = np.random.default_rng(0).normal(size=(16, len(self.center))) * self.field.extent
        nearby = self.center + _NEARBY * np.vstack([offsets, -offsets])
        jacobians = np.nan_to_num(self.field.model.jacobian(nearby))
        slopes, identity = self.frame @ jacobians.mean(axis=0) @ self.axes, np.eye(len(self.center))
        return (
            slopes / (1 - self.decay)
            if self.field.time.is_discrete
            else slopes + self.decay * identity
        )


_TUNING = threading.Lock()


def basin_shape(basin: SimulatedBasin, center: Floats, decay: float = 0.0) -> Shape | None:
    """A tuned ellipsoid; None unless the centre is clear of the walls, and linearly stable.

    Strategies that run side by side share one tuning.
    """
    with _TUNING:
        return _basin_shape(basin, tuple(center.tolist()), decay)


@lru_cache(maxsize=2)
def _basin_shape(basin: SimulatedBasin, point: tuple[float, ...], decay: float) -> Shape | None:
    field, center = basin.field, np.array(point)
    walls = domain_walls(field, center, basin.unsafe)
    if walls is None or (field.time.is_discrete and decay >= 1):
        return None
    box = Shape(field, center, walls, decay, np.diag(field.extent), walls[:0])
    poles = np.linalg.eigvals(box.linear_motion)
    if field.time.growth_rates(poles).max() >= -COINCIDENCE * np.abs(poles).max():
        return None
    try:
        return replace(box, axes=box.axes @ _balanced(box)).limited_by(walls[:0]).tuned(ROOMY)
    except np.linalg.LinAlgError:
        return None


def _balanced(shape: Shape) -> Floats:
    """Axes for the geometric mean of two Lyapunov functions: of the motion, and of its adjoint.

    The first is too thin across a fast mode's slow manifold, and the second along it.
    """
    slopes, identity = shape.linear_motion, np.eye(len(shape.center))
    own, adjoint = (
        np.linalg.solve(_fall_matrix(each, shape), identity.ravel()).reshape(identity.shape)
        for each in (slopes, slopes.T)
    )
    own_root, adjoint_root = np.linalg.cholesky(own), np.linalg.cholesky(adjoint)
    _, sizes, turn = np.linalg.svd(own_root.T @ adjoint_root)
    return adjoint_root @ turn.T / np.sqrt(sizes)


def _fall_matrix(slopes: Floats, shape: Shape) -> Floats:
    """The matrix that takes a flattened P to its Q, for a linear motion."""
    identity = np.eye(len(slopes))
    if shape.field.time.is_discrete:
        return np.eye(slopes.size) - np.kron(slopes.T, slopes.T)
    return -np.kron(slopes.T, identity) - np.kron(identity, slopes.T)


def _products(first: Floats, second: Floats) -> Floats:
    return np.einsum("pn,pn->p", first, second)


class _Round:
    """The samples around one ellipsoid, and the next ellipsoid. Q is (root L) (root L)'."""

    def __init__(self, shape: Shape, random: np.random.Generator) -> None:
        self._shape, self._random, self._size = shape, random, len(shape.center)
        falls, identity = _fall_matrix(shape.linear_motion, shape), np.eye(self._size)
        self._root = np.linalg.cholesky((falls @ identity.ravel()).reshape(identity.shape))
        self._to_form, self._walls = np.linalg.inv(falls), shape.walls @ shape.axes
        self._lower = np.tril_indices(self._size)
        points = np.vstack([self._drawn(), shape.samples @ shape.frame.T])
        self.limiting = self._evolved(points)
        points = np.vstack([points, self.limiting])
        points = points[np.isfinite(self._limits(points))]
        # Where the model is undefined, a sample counts as moving away.
        motions = shape.motion(points)
        self._points, self._motions = points, np.where(np.isfinite(motions), motions, 2 * points)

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
        shape, radii = self._shape, lengths(points)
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

        shape, count = self._shape, len(self._lower[0])
        bounds, options = [(-_LONGEST_MOVE, _LONGEST_MOVE)] * count, {"maxfun": _EVALUATIONS}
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
        nearest = failing[np.argsort(_products(failing @ form, failing))[:_PARENTS]]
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
        points, motions, size = self._points, self._motions, self._size
        (factor, form), slow = self._form(entries), self._points @ self._root
        inverse, levels = np.linalg.inv(form), _products(points @ form, points)
        falls, rises = lengths(slow @ factor) ** 2, self._shape.rises(points, motions, form)
        limits, by_load = _raised(levels, 1 + rises / falls)
        contacts = self._walls @ inverse
        reaches = _products(contacts, self._walls)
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
