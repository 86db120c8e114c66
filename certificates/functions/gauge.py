"""Gauges of polytopes: certificate functions that need no mesh, for any number of states."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from certificates.functions.scaled import ScaledFunction
from pwageom import Cell, GeometryError, Partition
from pwageom.arrays import Floats, Indices, as_points, finite_array
from pwageom.geometry import Volume
from pwageom.geometry.polar import (
    Rays,
    accurate_gauge,
    centred,
    exact_volume,
    gauge_values,
    highest_rows,
)
from pwageom.immutable import rebuilt, unchangeable
from pwageom.rigorous import EPSILON

_EXACT_VOLUME_DIMENSION = 4
_VOLUME_SAMPLES = 50_000

_FACET_ERROR = 2.0**-20
"""As a cell, a facet may be rounded by this share of its distance from the centre."""


@dataclass(frozen=True, eq=False, repr=False)
class Gauge(ScaledFunction):
    """offset + scale * g(x), where g(x) = max_j normals[j] @ (x - center).

    The set {g <= 1} is a polytope around an equilibrium. The other attributes are hints from which
    the checker proves that g falls along solutions; it trusts none of them.

    Attributes
    ----------
    reach
        Half the widths of a box around the centre that holds the polytope.
    rates
        For each facet, a rate such that dg/dt < -rate * g in the cone over it. For a map,
        normal @ (f(x) - center) < (1 - rate) * g all over the polytope.
    bases
        For a proof by Farkas' lemma: which n rows imply each inequality of the checker's.
    apex, neighbours
        For a proof by cutting the cones into parts, which a positive `apex` asks for: the level
        of g below which slopes bound the field, and the pairs of facets that meet.
    """

    normals: Floats
    center: Floats
    reach: Floats
    rates: Floats
    bases: Indices
    offset: float = 0.0
    scale: float = 1.0
    apex: float = 0.0
    neighbours: Indices = field(default_factory=lambda: np.zeros((0, 2), dtype=np.intp))

    def __post_init__(self) -> None:
        count, size = finite_array(self.normals, (None, None), "normals", GeometryError).shape
        shapes = {"normals": (count, size), "center": (size,), "reach": (size,), "rates": (count,)}
        for name, shape in shapes.items():
            finite_array(getattr(self, name), shape, name, GeometryError)
            array = np.asarray(getattr(self, name), dtype=float)
            object.__setattr__(self, name, unchangeable(array))
        self._set_factors()
        object.__setattr__(self, "apex", float(finite_array(self.apex, (), "apex", GeometryError)))
        for name, width in (("bases", size), ("neighbours", 2)):
            numbers = np.asarray(getattr(self, name))
            if numbers.dtype.kind != "i" or numbers.shape[1:] != (width,):
                raise GeometryError(f"a gauge's {name} must be integers of shape (any, {width})")
            object.__setattr__(self, name, unchangeable(numbers))
        if count * size == 0:
            raise GeometryError("a gauge needs normals")
        if not (0 <= self.apex <= 1 and ((self.neighbours >= 0) & (self.neighbours < count)).all()):
            raise GeometryError("a gauge's apex must be from 0 to 1, and its neighbours be facets")

    @property
    def fingerprint(self) -> bytes:
        """A digest of the polytope and the hints, which rescaled gauges share."""
        arrays = self.normals, self.center, self.reach, self.rates, self.bases, self.neighbours
        layout = repr([self.apex, *((each.shape, each.dtype.str) for each in arrays)]).encode()
        return hashlib.sha256(b"".join([layout, *(each.tobytes() for each in arrays)])).digest()

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return len(self.center)

    @cached_property
    def polytope(self) -> Cell:
        """The set {g <= 1}."""
        if not (EPSILON * np.abs(self.normals) @ np.abs(self.center) < _FACET_ERROR).all():
            raise GeometryError("the polytope is too thin for a cell so far from the origin")
        return Cell.from_halfspaces(-self.normals, 1 + self.normals @ self.center)

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at points of shape (..., n)."""
        array, leading = as_points(points, self.dimension, GeometryError)
        with np.errstate(all="ignore"):
            values = self.offset + self.scale * accurate_gauge(self.normals, self.center, array)
        return values.reshape(leading)[()]

    def _maps_at(self, points: Floats) -> Floats:
        slopes = self.scale * self.normals[highest_rows(self.normals, points - self.center)]
        return np.column_stack([slopes, self.offset - slopes @ self.center])

    def _build(self) -> tuple[Partition, Floats]:
        corners = [np.vstack([self.center, facet.vertices]) for facet in self.polytope.facets]
        maps = self._maps_at(np.array([points.mean(axis=0) for points in corners]))
        return Partition.from_cells(map(Cell.from_vertices, corners)), maps

    def superlevel_volume(self) -> Volume:
        """The volume of {f >= 0}: exact up to four dimensions, and sampled past that."""
        if self.scale >= 0 or self.offset <= 0:
            return super().superlevel_volume()
        factor = (self.offset / -self.scale) ** self.dimension
        return Volume(factor * self._volume.value, factor * self._volume.error)

    @cached_property
    def _volume(self) -> Volume:
        normals = centred(self.normals)
        if self.dimension <= _EXACT_VOLUME_DIMENSION:
            return Volume(exact_volume(normals))
        rays = Rays.fitted(normals, _VOLUME_SAMPLES)
        volumes = rays.volumes(gauge_values(normals, rays.points))
        return Volume(float(volumes.mean()), float(volumes.std() / np.sqrt(len(volumes))))

    __reduce__ = rebuilt

    def __repr__(self) -> str:
        return f"<Gauge in {self.dimension}-D: {len(self.normals)} facets>"
