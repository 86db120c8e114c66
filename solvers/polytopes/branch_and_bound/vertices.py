"""A polytope with very many facets, held by its vertices, on which one cut costs little."""

import numpy as np
from numpy.typing import NDArray

from pwageom import LimitError
from pwageom.arrays import Floats, Indices, Mask
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Floats2D, Indices1D, Mask1D, SmallIndices2D
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.rigorous.affine.hull import PLACES, Hull, fill_box, truncate

MAX_VERTICES = 600_000
"""With six states these take about 100 MB, and a proof of their polytope some ten seconds."""

_JITTER = 1e-9
"""Cuts are tilted by this much at random, so that no edge has zero length."""

_FRESH = 0.5
"""A cut is dropped if an earlier one already removes its point by this share of its own depth."""


class VertexPolytope:
    """{y : normals @ y <= 1}, which starts as the part of the box |y| <= reach within walls."""

    def __init__(self, walls: Floats, reach: Floats) -> None:
        size, self._reach = len(reach), reach
        self._random = np.random.default_rng(0)
        self._hull = Hull.empty(size, MAX_VERTICES)
        fill_box(self._hull, -np.ones(size), np.ones(size))
        self.normals = (np.eye(size)[:, None] * [[-1.0], [1.0]]).reshape(-1, size) / reach
        self.cut(walls, np.zeros(walls.shape))

    @property
    def rows(self) -> NDArray[np.int32]:
        """The n normals that meet at each vertex."""
        return self._hull.rows[: self._hull.state.count]

    def vertices(self, numbers: Indices) -> Floats:
        """The listed vertices."""
        return self._hull.points[: len(self._reach), numbers].T * self._reach

    def vertices_among(self, suspects: Mask, first_new: int) -> Indices:
        """The vertices on a normal from `first_new` on, and those on suspect normals alone."""
        numbers = np.zeros(len(self.rows), dtype=np.intp)
        return numbers[: _select(self.rows, suspects, first_new, numbers)]

    def facets(self) -> Indices:
        """The normals that touch the polytope."""
        return np.flatnonzero(np.bincount(self.rows.ravel()))

    def half_widths(self) -> Floats:
        """The half-widths of the least box around the origin that holds the polytope."""
        points = self._hull.points[: len(self._reach), : len(self.rows)]
        return np.abs(points).max(axis=1) * self._reach

    def neighbours(self) -> Indices:
        """The pairs (i, j) of normals, i < j, whose facets meet."""
        count = len(self.normals)
        first, second = np.triu_indices(len(self._reach), 1)
        rows = np.sort(self.rows, axis=1).astype(np.int64)
        pairs = zip(first, second, strict=True)
        keys = [np.unique(rows[:, i] * count + rows[:, j]) for i, j in pairs]
        return np.column_stack(np.divmod(np.unique(np.concatenate([[], *keys])), count)).astype(int)

    def cut(self, normals: Floats, points: Floats) -> None:
        """Apply cuts in turn, but for those whose point an earlier one has removed."""
        normals = normals * (1 + _JITTER * self._random.normal(size=normals.shape))
        normals += _JITTER * self._random.normal(size=normals.shape) / self._reach
        taken = np.zeros(len(normals), dtype=bool)
        scaled = np.ascontiguousarray(normals * self._reach)
        order = np.zeros(len(normals), dtype=np.intp)
        _cut_in_turn(self._hull, scaled, np.ascontiguousarray(points / self._reach), taken, order)
        if self._hull.state.count <= 0:
            raise LimitError(f"the polytope has more than {MAX_VERTICES} vertices")
        self.normals = np.vstack([self.normals, normals[taken]])


@kernel
def _select(rows: SmallIndices2D, suspects: Mask1D, first_new: int, numbers: Indices1D) -> int:
    count = 0
    for vertex in range(len(rows)):
        is_new, is_suspect = False, True
        for row in rows[vertex]:
            is_new |= row >= first_new
            is_suspect &= suspects[row]
        numbers[count] = vertex
        count += is_new or is_suspect
    return count


@kernel
def _cut_in_turn(
    hull: Hull, normals: Floats2D, points: Floats2D, taken: Mask1D, order: Indices1D
) -> None:
    count = 0
    for k in range(len(normals)):
        depth, is_due = dot(normals[k], points[k]) - 1, True
        for earlier in order[: count if depth > 0 else 0]:
            if dot(normals[earlier], points[k]) - 1 > _FRESH * depth:
                is_due = False
                break
        removed = _flood(hull, normals[k]) if is_due else 0
        if removed:
            truncate(hull, removed)
            if hull.state.count <= 0:
                return
            taken[k], order[count] = True, k
            count += 1


@subroutine
def _height(hull: Hull, normal: Floats, vertex: int) -> float:
    total = -1.0
    for i in range(len(normal)):
        total += normal[i] * hull.points[i, vertex]
    return total


@subroutine
def _flood(hull: Hull, normal: Floats) -> int:
    """Climb along edges to a vertex beyond the cut, and list all such. Returns their number."""
    start, top = -1, hull.state.count - 1
    height = _height(hull, normal, top)
    while height <= 0 and top != start:
        start = top
        for link in hull.links[start]:
            found = _height(hull, normal, link // PLACES)
            if found > height:
                top, height = link // PLACES, found
    if height <= 0:
        return 0
    hull.heights[top], hull.beyond[0], count, done = height, top, 1, 0
    while done < count:
        for link in hull.links[hull.beyond[done]]:
            other = link // PLACES
            if hull.heights[other] <= 0:
                hull.heights[other] = _height(hull, normal, other)
                if hull.heights[other] > 0:
                    hull.beyond[count] = other
                    count += 1
        done += 1
    return count
