"""Gauges of polytopes: certificate functions that need no mesh, for any number of states."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pwageom import Cell, GeometryError, Partition, PWAFunction
from pwageom.arrays import Floats, Indices, finite_array
from pwageom.geometry.function import Volume

_EXACT_VOLUME_DIMENSION = 4
_VOLUME_SAMPLES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Gauge(PWAFunction):
    """offset + scale * g(x), where g(x) = max_j normals[j] @ (x - center).

    The set {g <= 1} is a polytope around an equilibrium. The other attributes are hints from which
    the checker proves that g falls along solutions; it trusts none of them.

    Attributes
    ----------
    reach
        Half the widths of a box around the centre that holds the polytope.
    rates
        For each facet, a rate such that dg/dt < -rate * g in the cone over it.
    bases
        For each inequality that the checker will ask about, which n rows imply it.
    """

    normals: Floats
    center: Floats
    reach: Floats
    rates: Floats
    bases: Indices
    offset: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        count, size = finite_array(self.normals, (None, None), "normals", GeometryError).shape
        shapes = {"normals": (count, size), "center": (size,), "reach": (size,), "rates": (count,)}
        for name, shape in shapes.items():
            object.__setattr__(self, name, _frozen(getattr(self, name), shape, name))
        for name in ("offset", "scale"):
            object.__setattr__(self, name, float(_frozen(getattr(self, name), (), name)))
        object.__setattr__(self, "bases", np.asarray(self.bases))
        if count * size == 0 or self.bases.dtype.kind != "i" or self.bases.shape[1:] != (size,):
            raise GeometryError(f"a gauge needs normals, and integer bases of shape (any, {size})")

    def rescaled(self, offset: float, scale: float) -> "Gauge":
        """The function offset + scale * g on the same polytope."""
        return replace(self, offset=offset, scale=scale)

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return len(self.center)

    @cached_property
    def polytope(self) -> Cell:
        """The set {g <= 1}."""
        return Cell.from_halfspaces(-self.normals, 1 + self.normals @ self.center)

    def _facets_at(self, offsets: Floats) -> Indices:
        chunks = np.array_split(offsets, len(offsets) * len(self.normals) // 2**20 + 1)
        return np.concatenate([(chunk @ self.normals.T).argmax(axis=1) for chunk in chunks])

    def _maps_at(self, points: Floats) -> Floats:
        slopes = self.scale * self.normals[self._facets_at(points - self.center)]
        return np.column_stack([slopes, self.offset - slopes @ self.center])

    def _build(self) -> tuple[Partition, Floats]:
        corners = [np.vstack([self.center, facet.vertices]) for facet in self.polytope.facets]
        maps = self._maps_at(np.array([points.mean(axis=0) for points in corners]))
        return Partition.from_cells(map(Cell.from_vertices, corners)), maps

    def superlevel_volume(self) -> Volume:
        """The volume of {f >= 0}: exact up to four dimensions, and sampled past that."""
        if self.scale >= 0 or self.offset <= 0:
            raise GeometryError("the set where this gauge is positive is no polytope")
        factor = (self.offset / -self.scale) ** self.dimension
        return Volume(factor * self._volume.value, factor * self._volume.error)

    @cached_property
    def _volume(self) -> Volume:
        size = self.dimension
        if size <= _EXACT_VOLUME_DIMENSION:
            return Volume(_hull_volume(self.normals))
        # The ray through a point y on the box's surface leaves the polytope at y / g(y).
        points = np.random.default_rng(0).uniform(-1, 1, (_VOLUME_SAMPLES, size))
        offsets = points / np.abs(points).max(axis=1, keepdims=True) * self.reach
        heights = np.einsum("pn,pn->p", offsets, self.normals[self._facets_at(offsets)])
        volumes = (2 * self.reach).prod() / heights**size
        return Volume(float(volumes.mean()), float(volumes.std() / np.sqrt(len(volumes))))

    def __repr__(self) -> str:
        return f"<Gauge in {self.dimension}-D: {len(self.normals)} facets>"


def _frozen(values: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    """Read-only floats. Such an array is kept, so that rescaled gauges share it in a file too."""
    checked = finite_array(values, shape, name, GeometryError)
    kept = isinstance(values, np.ndarray) and values.dtype == float and not values.flags.writeable
    return np.asarray(values) if kept else checked


def _hull_volume(normals: Floats) -> float:
    from scipy.spatial import ConvexHull, QhullError

    unbounded = GeometryError("the set where this gauge is positive is unbounded")
    if not ((normals.min(axis=0) < 0) & (normals.max(axis=0) > 0)).all():
        raise unbounded
    if normals.shape[1] == 1:
        return float(1 / normals.max() - 1 / normals.min())
    scales = np.abs(normals).max(axis=0)
    try:
        planes = np.unique(ConvexHull(normals / scales).equations, axis=0)
    except QhullError:
        raise unbounded from None
    if not (planes[:, -1] < 0).all():
        raise unbounded
    # Many vertices lie in each facet, so Qhull may joggle them, by about 1e-11 of the size.
    hull = ConvexHull(-planes[:, :-1] / planes[:, -1:], qhull_options="QJ")
    return float(hull.volume / scales.prod())
