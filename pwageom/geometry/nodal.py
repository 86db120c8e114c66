"""Continuous piecewise-affine functions, given by their values at the vertices of a mesh."""

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array
from pwageom.errors import GeometryError
from pwageom.geometry.function import PWAFunction, Volume
from pwageom.geometry.partition import Refinement, Triangulation
from pwageom.immutable import Immutable
from pwageom.misuse import explains_misuse


@explains_misuse
class NodalFunction(Immutable, PWAFunction):
    """The scalar function that interpolates `values`, of shape (V,), linearly on each simplex."""

    mesh: Triangulation
    values: Floats

    def __init__(self, mesh: Triangulation, values: ArrayLike) -> None:
        checked = finite_array(values, (len(mesh.vertices),), "values", GeometryError)
        self._set(mesh=mesh, values=checked)

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at points of shape (..., n); NaN outside the mesh.

        It is a true mean of a simplex's corner values, so no far value can swamp a near one.
        """
        array, leading = as_points(points, self.mesh.dimension, GeometryError)
        cells = self.mesh.locate(array)
        offsets = array[:, None] - np.roll(self.mesh.corners[cells], 1, axis=1)
        weights = np.einsum("pkn,pkn->pk", self.mesh.barycentric[cells, :, :-1], offsets)
        weights = np.where(cells[:, None] < 0, np.nan, np.maximum(weights, 0.0))
        weights /= weights.sum(axis=1, keepdims=True)
        corner_values = self.values[self.mesh.simplices[cells]]
        values = np.einsum("pk,pk->p", weights, corner_values)
        underflow = (values == 0) & (np.where(weights > 0, corner_values, -1).max(axis=1) < 0)
        return np.where(underflow, np.nextafter(0, -1), values).reshape(leading)[()]

    @property
    def corner_values(self) -> Floats:
        """The values at each simplex's corners, of shape (m, n + 1)."""
        return self.values[self.mesh.simplices]

    def _build(self) -> tuple[Triangulation, Floats]:
        # Differences from one corner keep a nearly flat function's gradient accurate.
        base = self.corner_values[:, :1]
        maps = np.einsum("mk,mkn->mn", self.corner_values - base, self.mesh.barycentric)
        maps[:, -1:] += base
        return self.mesh, maps

    def __add__(self, other: PWAFunction | float) -> PWAFunction:
        """With a number or a function on the same mesh, the sum is on that mesh too."""
        if isinstance(other, NodalFunction) and other.mesh is self.mesh:
            return NodalFunction(self.mesh, self.values + other.values)
        if isinstance(other, PWAFunction):
            return super().__add__(other)
        return NodalFunction(self.mesh, self.values + float(other))

    def __mul__(self, factor: float) -> "NodalFunction":
        return NodalFunction(self.mesh, self.values * float(factor))

    def refined(self, refinement: Refinement) -> "NodalFunction":
        """The same function on a refinement of its mesh."""
        return NodalFunction(refinement.mesh, refinement.interpolate(self.values))

    def superlevel_volume(self) -> Volume:
        """The volume of {x : f(x) >= 0}, by Varsi's recurrence on each simplex."""
        values = np.sort(self.corner_values, axis=1)
        below = (values < 0).sum(axis=1)
        share = (below == 0).astype(float)
        for count in range(1, values.shape[1]):
            cut = values[below == count]
            # Every step is a mean of shares, so a tiny share keeps its relative accuracy.
            kept = [np.zeros(len(cut))] + [np.ones(len(cut))] * (values.shape[1] - count)
            with np.errstate(divide="ignore", over="ignore"):
                for depth in -cut[:, :count].T:
                    for k, high in enumerate(np.abs(cut[:, count:].T), 1):
                        kept[k] = kept[k] / (1 + depth / high) + kept[k - 1] / (1 + high / depth)
            share[below == count] = kept[-1]
        # A long dot product is rounded differently on different numbers of cores.
        return Volume(float((share * self.mesh.volumes).sum()))
