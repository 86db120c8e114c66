"""Many cells in a few arrays."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, Mask, as_points, padded_rows
from pwageom.errors import GeometryError
from pwageom.geometry.cell import Cell
from pwageom.geometry.conversion import Description
from pwageom.geometry.drawable import Drawable
from pwageom.immutable import Immutable, read_only
from pwageom.limits import ROUNDING

if TYPE_CHECKING:
    from pwageom.geometry.spatial import BoxTree

Packing = tuple[Floats, Indices, Floats, Mask]
"""The arguments of `PackedCells`."""


class PackedCells(Immutable, Drawable):
    """A sequence of cells that share their vertices: a `Partition` without its adjacency.

    Parameters
    ----------
    vertices
        The corners of all cells, of shape (V, n).
    members, rows, incidence
        Per cell, padded to equal length: its vertex numbers (repeating the first), its unit facet
        rows (padded with 0 x + 1 >= 0), and which of those vertices lie on which facets.
    """

    vertices: Floats
    _members: Indices
    _rows: Floats
    _incidence: Mask

    def __init__(self, vertices: Floats, members: Indices, rows: Floats, incidence: Mask) -> None:
        self._set(vertices=vertices, _members=members, _rows=rows, _incidence=incidence)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.vertices.shape[1])

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: int | np.integer) -> Cell:
        incidence = self._incidence[index]
        facets, corners = incidence.any(axis=1), incidence.any(axis=0)
        vertices = self.vertices[self._members[index, corners]]
        return Cell(Description(vertices, self._rows[index, facets], incidence[facets][:, corners]))

    def __iter__(self) -> Iterator[Cell]:
        return (self[index] for index in range(len(self)))

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The cells."""
        return tuple(self)

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each cell."""
        return read_only(np.array([cell.volume for cell in self]))

    @property
    def volume(self) -> float:
        """The volume of the support."""
        return float(self.volumes.sum())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the bounding box. An empty partition has none."""
        if not len(self):
            raise GeometryError("the partition is empty, so it has no bounds")
        return self._boxes[0].min(axis=0), self._boxes[1].max(axis=0)

    @cached_property
    def _corners(self) -> Floats:
        return read_only(self.vertices[self._members])

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        return self._corners.min(axis=1), self._corners.max(axis=1)

    @cached_property
    def _tree(self) -> "BoxTree":
        from pwageom.geometry.spatial import BoxTree  # It loads numba, which is slow.

        margin = ROUNDING * np.abs(self.vertices).max(axis=0)
        slack = np.abs(self._rows) @ np.append(margin, ROUNDING)
        return BoxTree(self._boxes[0] - margin, self._boxes[1] + margin, self._rows, slack)

    def locate(self, points: ArrayLike) -> Indices:
        """The number of a cell that holds each point of shape (..., n), or -1 outside."""
        array, leading = as_points(points, self.dimension, GeometryError)
        found = self._tree.locate(array) if len(self) else np.full(len(array), -1)
        return found.reshape(leading)[()]

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in some cell, within rounding."""
        return self.locate(points) >= 0


def pack(
    vertices: Floats,
    members: Sequence[Indices | list[int]],
    rows: Sequence[Floats],
    incidence: Sequence[Mask],
) -> Packing:
    """The arrays for these vertex numbers, unit rows and incidence for each cell."""
    shape = len(members), max(map(len, rows)), max(map(len, members))
    all_members = np.repeat([[numbers[0]] for numbers in members], shape[2], axis=1)
    all_incidence = np.zeros(shape, dtype=bool)
    for k, on in enumerate(incidence):
        facets, corners = on.shape
        all_members[k, :corners] = members[k]
        all_incidence[k, :facets, :corners] = on
    return vertices, all_members, padded_rows(rows, vertices.shape[1]), all_incidence


def weld(points: Floats) -> tuple[Floats, Indices]:
    """One copy of each point that recurs within rounding, and the number of each point's copy."""
    from scipy.spatial import KDTree

    distinct, numbers = np.unique(points, axis=0, return_inverse=True)
    tree = KDTree(distinct / np.abs(distinct).max(axis=0))
    pairs = tree.query_pairs(ROUNDING, p=np.inf, output_type="ndarray")
    leader = np.arange(len(distinct))
    np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
    while (leader != leader[leader]).any():
        leader = leader[leader]
    used, renumbered = np.unique(leader, return_inverse=True)
    return distinct[used], renumbered[numbers.ravel()]
