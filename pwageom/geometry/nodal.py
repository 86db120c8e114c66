"""Continuous piecewise-affine functions, given by their values at the vertices of a mesh."""

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, finite_array
from pwageom.errors import GeometryError
from pwageom.geometry.function import PWAFunction, Volume
from pwageom.geometry.partition import Refinement, Triangulation


class NodalFunction(PWAFunction):
    """The scalar function that interpolates `values`, of shape (V,), linearly on each simplex."""

    def __init__(self, mesh: Triangulation, values: ArrayLike) -> None:
        self.mesh = mesh
        self.values = finite_array(values, (len(mesh.vertices),), "values", GeometryError)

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
            lost = [np.ones(len(cut))] + [np.zeros(len(cut))] * (values.shape[1] - count)
            for low in cut[:, :count].T:
                for k, high in enumerate(cut[:, count:].T, 1):
                    lost[k] = (high * lost[k] - low * lost[k - 1]) / (high - low)
            share[below == count] = 1 - lost[-1]
        return Volume(float(share @ self.mesh.volumes))
