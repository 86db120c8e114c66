"""A mesh of the domain from rays and rings."""

import numpy as np

from pwageom import NodalFunction, Triangulation
from pwageom.arrays import Floats, Mask
from solvers.meshes.rings.orbits import headings
from solvers.shapes.shape import Shape


class Fan:
    """About `count` rays from the equilibrium to the domain's edge, with one through each corner.

    Their `angles` are even in the coordinates in which an ellipsoid is round.
    """

    def __init__(self, shape: Shape, count: int) -> None:
        self._shape = shape
        corners = shape.field.domain.vertices
        turned = np.angle((corners - shape.center) @ shape.frame.T @ [1, 1j])
        ends = np.append(np.sort(turned), turned.min() + 2 * np.pi)
        counts = np.diff(np.round(count * ends / (2 * np.pi))).astype(int).clip(1)
        sides = zip(ends[:-1], ends[1:], counts, strict=True)
        self.angles = np.concatenate([np.linspace(*side, endpoint=False) for side in sides])
        self._rays = headings(self.angles) @ shape.axes.T
        (E, e) = shape.field.domain.halfspaces
        approaches = self._rays @ -E.T / (E @ shape.center + e)
        self._edge = shape.center + self._rays / approaches.max(axis=1, keepdims=True)
        self._edge[np.cumsum(counts) - counts] = corners[np.argsort(turned)]

    def heights(self, radii: Floats) -> NodalFunction:
        """The function that is, on each ring with these radii (rings, rays), its mean radius."""
        (center, axes) = (self._shape.center, self._shape.axes)
        count = len(self.angles)
        rings = (center + radii[..., None] * self._rays).reshape(-1, 2)
        here = 1 + np.arange(len(rings)).reshape(-1, count)
        onward = np.roll(here, -1, axis=1)
        hub = np.column_stack([np.zeros(count, dtype=int), here[0], onward[0]])
        halves = (here, here + count, onward + count), (here, onward + count, onward)
        gaps = np.stack([np.stack(corners, axis=-1) for corners in halves], axis=2).reshape(-1, 3)
        simplices = np.vstack([hub, gaps])[:, :: 1 if np.linalg.det(axes) > 0 else -1]
        mesh = Triangulation(np.vstack([center, rings, self._edge]), simplices)
        means = radii.mean(axis=1)
        return NodalFunction(mesh, np.append(0, np.append(means, 2 * means[-1]).repeat(count)))

    def gaps_with(self, cells: Mask) -> Mask:
        """For each ring, whether a marked simplex lies between it and the next one inward."""
        count = len(self.angles)
        return np.append(
            cells[:count].any(), cells[count : -2 * count].reshape(-1, 2 * count).any(axis=1)
        )
