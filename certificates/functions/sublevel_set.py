"""The size and the shape of a polynomial's set {p <= 1}, within a domain."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates.functions.ellipsoid import inscribed_normals
from pwageom import Cell, GeometryError, LimitError
from pwageom.arrays import Floats
from pwageom.geometry import Volume
from pwageom.geometry.polar import ball_volume, gauge_values, normals_around, on_sphere
from pwageom.rigorous import Interval
from pwageom.rigorous.matrices import inverse
from pwageom.rigorous.taylor.monomials import Monomials

_RAYS = 2**13
"""With this many rays, a volume is known to about 1% in eight states, and better in fewer."""

_ROUNDING_RAYS, _ROUNDING_PASSES = 512, 8
"""Passes with few rays first find coordinates in which the set is round. Each can stretch them
about tenfold."""

_SHRINKING, _SHRINKINGS = 0.98, 35
"""An inner polytope is shrunk by this factor until it is proved to be inside, down to a half."""

_WALL_INSET = 1 - 1e-9
"""It keeps this share of the way to the walls, so that rounding leaves it in the domain."""

_INNER_BOXES = 1e6
"""A try may take this many boxes, which is about a second."""


@dataclass(frozen=True, eq=False)
class SublevelSet:
    """The points x of a domain with p(frame @ (x - center)) <= 1.

    The centre is inside the domain, and p is zero there.
    """

    basis: Monomials
    coefficients: Floats
    frame: Floats
    center: Floats
    domain: Cell

    @cached_property
    def volume(self) -> Volume:
        """Each ray counts every stretch of it that is in the set, so the set may have any shape."""
        size, axes = len(self.center), self._round_axes
        ends = self._crossings(_directions(_RAYS, size) @ axes.T)
        volumes = (ends[:, 1::2] ** size - ends[:, ::2] ** size).sum(axis=1)
        volumes *= ball_volume(size) * abs(np.linalg.det(axes))
        return Volume(float(volumes.mean()), float(volumes.std() / np.sqrt(_RAYS)))

    def rim(self) -> Floats:
        """The points at which rays from the centre first leave the set."""
        rays = _directions(_RAYS, len(self.center)) @ self._round_axes.T
        return self.center + self._first_exits(rays)

    def inner_normals(self) -> Floats:
        """Normals such that the points with normals @ (x - center) <= 1 are proved to be inside."""
        axes, walls = self._round_axes, self._walls / _WALL_INSET
        frame = np.linalg.inv(axes)
        normals = inscribed_normals(len(axes), lambda z: self._first_exits(z @ axes.T) @ frame.T)
        normals, rim = normals @ frame, self.rim() - self.center
        off_walls = rim[gauge_values(walls, rim) < 1]
        normals = normals / gauge_values(normals, off_walls).min(
            initial=np.inf if len(off_walls) else 1
        )
        for _ in range(_SHRINKINGS):
            normals = normals / _SHRINKING
            if self._holds(np.vstack([normals, walls * _WALL_INSET])):
                return np.vstack([normals / _WALL_INSET, walls])
        raise GeometryError("no polytope could be proved to lie inside the polynomial's set")

    def _holds(self, normals: Floats) -> bool:
        """Whether p < 1 is proved where normals @ (x - center) <= 1, within the domain's box."""
        from pwageom.rigorous.taylor import tape  # Imports numba, which is slow.
        from pwageom.rigorous.taylor.branch_and_bound import System

        recorder = tape.Recorder(len(self.center), self.basis.degree)
        missing = len(recorder.basis.degrees) - len(self.coefficients)
        p = recorder.polynomial(Interval.of(np.pad(self.coefficients, (0, missing))))
        excess = recorder.sum([tape.derivative(p, 0), tape.constant(-1.0)])
        slopes = Interval.of(-normals) @ inverse(Interval.of(self.frame[None]))[0]
        rows = Interval.concatenate([slopes, Interval.of(np.ones((len(normals), 1)))], axis=1)
        inside = [recorder.affine(rows[k], recorder.variables) for k in range(len(normals))]
        box = (Interval.between(*self.domain.bounds) - self.center) @ self.frame.T
        with suppress(LimitError):
            return (
                System.on(recorder.tape([excess, *inside]), box[None]).suspect(_INNER_BOXES) is None
            )
        return False

    @property
    def _walls(self) -> Floats:
        """The domain's normals, with normal @ (x - center) <= 1 inside."""
        return normals_around(self.domain.constraints, self.center)

    def _crossings(self, rays: Floats) -> Floats:
        """For each ray, the t at which center + t * ray enters and leaves the set, in turn."""
        along = self.basis.along_rays(self.coefficients, self.basis.values(rays @ self.frame.T))
        # The inverses of the roots of p = 1 are the eigenvalues of this companion matrix.
        companions = np.tile(np.eye(self.basis.degree, k=-1), (len(rays), 1, 1))
        companions[:, 0] = along[1:].T
        inverses = np.linalg.eigvals(companions)
        wall = gauge_values(self._walls, rays)[:, None]
        inverses = np.maximum(np.where(inverses.imag == 0, inverses.real, 0), wall)
        last = np.repeat(1 / wall, 1 + self.basis.degree % 2, axis=1)
        return np.hstack([0 * wall, np.sort(1 / inverses, axis=1), last])

    def _first_exits(self, rays: Floats) -> Floats:
        return rays * self._crossings(rays)[:, 1:2]

    @cached_property
    def _round_axes(self) -> Floats:
        """Axes in which the set is about the unit ball."""
        size, axes = len(self.center), np.linalg.inv(self.frame)
        for _ in range(_ROUNDING_PASSES):
            exits = self._first_exits(_directions(_ROUNDING_RAYS, size) @ axes.T)
            axes = np.asarray(np.linalg.qr(exits * np.sqrt(size / _ROUNDING_RAYS), mode="r")).T
        return axes.astype(float)


def _directions(count: int, dimension: int) -> Floats:
    return on_sphere(np.random.default_rng(0), count, dimension)
