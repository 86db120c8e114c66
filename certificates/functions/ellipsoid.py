"""Gauges of ellipsoids: the square roots of quadratic Lyapunov functions."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from certificates.functions.curved import CurvedFunction
from pwageom import GeometryError
from pwageom.arrays import Floats, Indices, as_points, finite_array
from pwageom.geometry import Volume
from pwageom.geometry.polar import ball_volume, on_sphere
from pwageom.immutable import read_only, rebuilt, unchangeable

_POLYTOPE_VERTICES = {2: 256, 3: 256, 4: 64}
"""By dimension, as many as keep queries quick. In any other, the polytope is a cube."""

_POLYTOPE_INSET = 1 - 1e-9
"""The inner polytope's vertices lie at this level, so that rounding leaves them in the
ellipsoid."""


@dataclass(frozen=True, eq=False, repr=False)
class ShellProof:
    """Hints that prove a gauge to fall on a shell. The checker trusts none of them.

    Attributes
    ----------
    splits
        Part 0 is the shell. Row j names a part and an axis, and halves it into parts 2 j + 1 and
        2 j + 2. The last axis is the radius.
    cases
        Each row names a part, and a piece of the model. A circuit counts as one piece.
    multipliers
        For each case, those of the S-procedure.
    is_second_order
        Whether the field is bounded so that large terms cancel.
    """

    splits: Indices
    cases: Indices
    multipliers: Floats
    is_second_order: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_second_order", bool(self.is_second_order))
        for name in ("splits", "cases"):
            numbers = np.asarray(getattr(self, name))
            if numbers.dtype.kind != "i" or numbers.shape[1:] != (2,):
                raise GeometryError(f"a proof's {name} must be integers of shape (any, 2)")
            object.__setattr__(self, name, unchangeable(numbers))
        shape = len(self.cases), None
        finite_array(self.multipliers, shape, "multipliers", GeometryError)
        object.__setattr__(self, "multipliers", unchangeable(np.asarray(self.multipliers, float)))

    __reduce__ = rebuilt


@dataclass(frozen=True, eq=False, repr=False)
class EllipsoidGauge(CurvedFunction):
    """offset + scale * g(x), where g(x) is the length of frame @ (x - center).

    The set {g <= 1} is an ellipsoid around an equilibrium, and g squared is a quadratic Lyapunov
    function. The attributes from `rate` to `outer` are hints, which the checker proves.

    Values, gradients and the volume are the ellipsoid's own. Every query that needs cells, such as
    `partition` or `superlevel_set`, is answered for the gauge of a `polytope` inside it.

    Attributes
    ----------
    rate
        A rate such that dg/dt < -rate * g. For a map, g(f(x)) < (1 - rate) * g(x).
    apex, inner
        The level of g below which slopes bound the field, and the proof for those.
    reach, outer
        The proof on the shell apex <= g <= reach. It may leave out parts that lie past g = 1.
    """

    frame: Floats
    center: Floats
    rate: float
    apex: float
    inner: ShellProof
    reach: float
    outer: ShellProof
    offset: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        size = len(finite_array(self.center, (None,), "center", GeometryError))
        for name, shape in (("frame", (size, size)), ("center", (size,))):
            array = finite_array(getattr(self, name), shape, name, GeometryError)
            object.__setattr__(self, name, unchangeable(array))
        self._set_factors()
        for name in ("rate", "apex", "reach"):
            number = finite_array(getattr(self, name), (), name, GeometryError)
            object.__setattr__(self, name, float(number))
        if not (type(self.inner) is type(self.outer) is ShellProof):
            raise GeometryError("an ellipsoid's inner and outer must each be a ShellProof")
        if not (size and np.linalg.slogdet(self.frame).sign):
            raise GeometryError("an ellipsoid's frame must be an invertible matrix")

    @property
    def fingerprint(self) -> bytes:
        """A digest of the ellipsoid and the hints, which rescaled gauges share."""
        arrays = [self.frame, self.center, np.array([self.rate, self.apex, self.reach])]
        for proof in (self.inner, self.outer):
            arrays += [
                proof.splits,
                proof.cases,
                proof.multipliers,
                np.array(proof.is_second_order),
            ]
        layout = repr([(each.shape, each.dtype.str) for each in arrays]).encode()
        return hashlib.sha256(b"".join([layout, *(each.tobytes() for each in arrays)])).digest()

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return len(self.center)

    @property
    def matrix(self) -> Floats:
        """The P for which g squared is (x - center) @ P @ (x - center)."""
        return self.frame.T @ self.frame

    @cached_property
    def axes(self) -> Floats:
        """The inverse of the frame: the ellipsoid is center + axes @ z, for z in the unit ball."""
        return read_only(np.linalg.inv(self.frame).astype(float))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the least box around the ellipsoid."""
        half_widths = np.linalg.norm(self.axes, axis=1)
        return self.center - half_widths, self.center + half_widths

    def _inner_gauge(self) -> tuple[Floats, Floats, float]:
        normals = inscribed_normals(self.dimension) @ self.frame / _POLYTOPE_INSET
        return normals, np.linalg.norm(self.axes, axis=1), self.scale

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at points of shape (..., n)."""
        array, leading = as_points(points, self.dimension, GeometryError)
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm((array - self.center) @ self.frame.T, axis=1)
            return (self.offset + self.scale * lengths).reshape(leading)[()]

    def gradient(self, points: ArrayLike) -> Floats:
        """The gradient at points of shape (..., n); zero at the centre."""
        array, leading = as_points(points, self.dimension, GeometryError)
        round_points = (array - self.center) @ self.frame.T
        lengths = np.linalg.norm(round_points, axis=1, keepdims=True)
        slopes = self.scale * (round_points / np.where(lengths > 0, lengths, 1)) @ self.frame
        return slopes.reshape(*leading, self.dimension)

    def superlevel_volume(self) -> Volume:
        """The volume of {f >= 0}."""
        if self.scale >= 0 or self.offset <= 0:
            return super().superlevel_volume()
        stretch = np.linalg.det(self.offset / self.scale * self.axes)
        return Volume(ball_volume(self.dimension) * abs(float(stretch)))

    __reduce__ = rebuilt

    def __repr__(self) -> str:
        return f"<EllipsoidGauge in {self.dimension}-D: proved on {len(self.outer.cases)} parts>"


def inscribed_normals(dimension: int, rim: Callable[[Floats], Floats] = lambda z: z) -> Floats:
    """The normals of a polytope whose vertices lie on the unit sphere, or on a nearly round rim.

    `rim` moves points of the sphere along their rays. A cube's corners stay on the sphere.
    """
    from scipy.spatial import ConvexHull

    if dimension not in _POLYTOPE_VERTICES:
        return np.sqrt(dimension) * np.vstack([np.eye(dimension), -np.eye(dimension)])
    directions = on_sphere(np.random.default_rng(0), _POLYTOPE_VERTICES[dimension], dimension)
    facets = ConvexHull(rim(directions)).equations
    return facets[:, :-1] / -facets[:, -1:]
