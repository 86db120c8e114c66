"""Conforming simplicial meshes and their refinement."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, Mask, finite_array, homogeneous
from pwageom.errors import GeometryError
from pwageom.geometry.cell import Simplex, barycentric_rows, simplex_volumes
from pwageom.geometry.conversion import Description, unit_rows
from pwageom.geometry.partition import Partition


@dataclass(frozen=True)
class Refinement:
    """A finer mesh, with the map from each of its simplices to the one it came from.

    The old vertices keep their numbers. New vertex k lies `fractions[k]` of the way along
    `edges[k]`.
    """

    mesh: "Triangulation"
    parents: Indices
    edges: Indices
    fractions: Floats

    def interpolate(self, values: Floats) -> Floats:
        """Values at the old vertices, extended linearly to the new ones."""
        return _extended(values, self.edges, self.fractions)


class Triangulation(Partition):
    """A partition into simplices that meet face to face.

    Parameters
    ----------
    vertices
        Points of shape (V, n).
    simplices
        Vertex numbers of shape (m, n + 1), in positive orientation (see `oriented`).
    """

    def __init__(self, vertices: ArrayLike, simplices: ArrayLike) -> None:
        self.vertices = finite_array(vertices, (None, None), "vertices", GeometryError)
        numbers = np.array(simplices)
        if numbers.dtype.kind not in "iu" or numbers.shape[1:] != (self.dimension + 1,):
            raise GeometryError(f"simplices must be integers of shape (any, {self.dimension + 1})")
        if numbers.size == 0 or numbers.min() < 0 or numbers.max() >= len(self.vertices):
            raise GeometryError("simplices must be given, and must name existing vertices")
        self._members = numbers.astype(np.intp)
        self._members.flags.writeable = False
        opposite = ~np.eye(self.dimension + 1, dtype=bool)
        self._incidence = np.broadcast_to(opposite, (len(numbers), *opposite.shape))

    @classmethod
    def oriented(cls, vertices: ArrayLike, simplices: ArrayLike) -> "Triangulation":
        """The triangulation with each simplex's vertices put in positive orientation."""
        mesh = cls(vertices, simplices)
        numbers = mesh.simplices.copy()
        flipped = np.linalg.det(mesh.corners[:, 1:] - mesh.corners[:, :1]) < 0
        numbers[flipped, :2] = numbers[flipped, 1::-1]
        return cls(vertices, numbers)

    @property
    def simplices(self) -> Indices:
        """The vertex numbers of each simplex, of shape (m, n + 1)."""
        return self._members

    @property
    def corners(self) -> Floats:
        """The vertices of each simplex, of shape (m, n + 1, n)."""
        return self._corners

    @property
    def centroids(self) -> Floats:
        """The centre of each simplex."""
        return self.corners.mean(axis=1)

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each simplex."""
        return simplex_volumes(self.corners)

    @cached_property
    def barycentric(self) -> Floats:
        """The weight of each corner as an affine row (E, e), of shape (m, n + 1, n + 1)."""
        try:
            return barycentric_rows(self.corners)
        except np.linalg.LinAlgError:
            raise GeometryError(f"simplex {self.volumes.argmin()} is flat") from None

    @cached_property
    def _rows(self) -> Floats:  # type: ignore[override]
        return unit_rows(self.barycentric)

    @property
    def edge_corners(self) -> Indices:
        """The pairs of corner positions that make the edges of a simplex."""
        return np.array(list(itertools.combinations(range(self.dimension + 1), 2)))

    @property
    def edges(self) -> Indices:
        """The vertex numbers of each simplex's edges, of shape (m, edges, 2)."""
        return self.simplices[:, self.edge_corners]

    def __getitem__(self, index: int | np.integer) -> Simplex:
        return Simplex(Description(self.corners[index], self._rows[index], self._incidence[index]))

    def select(self, cells: ArrayLike) -> "Triangulation":
        """The triangulation of the chosen simplices, given as numbers or as a mask."""
        return Triangulation(*self._chosen(cells))

    def triangulated(self) -> tuple["Triangulation", Indices]:
        """This triangulation itself, with each simplex as its own parent."""
        return self, np.arange(len(self))

    def refined(self, edges: ArrayLike, fractions: ArrayLike = 0.5) -> Refinement:
        """Split edges (k, 2) in every simplex around them, `fractions` of the way along.

        A simplex with several of the edges splits them in the order given. All simplices follow
        that one order, so the mesh stays conforming. A repeated edge is split once.
        """
        ends = np.asarray(edges, dtype=np.intp).reshape(-1, 2)
        shares = np.broadcast_to(np.asarray(fractions, dtype=float), len(ends))
        if not ((shares > 0) & (shares < 1)).all():
            raise GeometryError("an edge must be split strictly between its ends")
        stride = len(self.vertices) + len(ends)

        def keys(pairs: Indices) -> Indices:
            low, high = pairs[..., 0], pairs[..., 1]
            return np.minimum(low, high) * stride + np.maximum(low, high)

        first = np.sort(np.unique(keys(ends), return_index=True)[1])
        ends, shares = ends[first], shares[first]
        if not np.isin(keys(ends), keys(self.edges)).all():
            raise GeometryError("a pair of vertices to split is no edge of the mesh")
        order = np.append(np.argsort(keys(ends)), len(ends))
        table = np.append(keys(ends), stride**2)[order]
        simplices, parents, done = self.simplices, np.arange(len(self)), []
        while len(simplices):
            wanted = keys(simplices[:, self.edge_corners])
            place = np.searchsorted(table, wanted)
            ranks = np.where(table[place] == wanted, order[place], len(ends))
            split = ranks.min(axis=1) < len(ends)
            done.append((simplices[~split], parents[~split]))
            replaced = self.edge_corners[ranks[split].argmin(axis=1)].T.ravel()
            simplices, parents = np.tile(simplices[split], (2, 1)), np.tile(parents[split], 2)
            middles = len(self.vertices) + np.tile(ranks[split].min(axis=1), 2)
            simplices[np.arange(len(simplices)), replaced] = middles
        simplices, parents = map(np.concatenate, zip(*done, strict=True))
        mesh = Triangulation(_extended(self.vertices, ends, shares), simplices)
        return Refinement(mesh, parents, ends, shares)

    def cut(self, values: Floats, margin: float = 1e-9, cells: Mask | None = None) -> Refinement:
        """Split the edges on which values (V,) change sign, so that the zero set is on faces.

        Only edges of `cells` are split, and none within the share `margin` of an end.
        """
        edges = (self.edges if cells is None else self.edges[cells]).reshape(-1, 2)
        edges = edges[np.sign(values[edges]).prod(axis=1) < 0]
        start, end = values[edges].T
        shares = start / (start - end)
        clear = (shares > margin) & (shares < 1 - margin)
        return self.refined(edges[clear], shares[clear])

    def with_vertex(self, point: Floats, reach: float) -> "Triangulation":
        """A mesh that has `point` as a vertex.

        Barycentric weights below `reach` count as zero: a face that close is bent to pass through
        the point, which avoids slivers.
        """
        weights = self.barycentric @ homogeneous(point)
        home = weights.min(axis=1).argmax()
        if weights[home].min() < -reach:
            raise GeometryError(f"the point {point} is outside the mesh")
        face = self.simplices[home, weights[home] > reach]
        if len(face) == 1:
            vertices = self.vertices.copy()
            vertices[face] = point
            return Triangulation(vertices, self.simplices)
        around = np.isin(self.simplices, face).sum(axis=1) == len(face)
        star = self.simplices[around]
        parts = [np.where(star == vertex, len(self.vertices), star) for vertex in face]
        return Triangulation(
            np.vstack([self.vertices, point]), np.vstack([self.simplices[~around], *parts])
        )


def _extended(values: Floats, edges: Indices, fractions: Floats) -> Floats:
    start, end = values[edges[:, 0]], values[edges[:, 1]]
    shares = fractions.reshape(-1, *[1] * (values.ndim - 1))
    return np.concatenate([values, start + shares * (end - start)])
