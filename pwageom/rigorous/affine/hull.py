"""Points whose convex hull holds a polytope, kept up as the polytope is cut.

Lemma. Let each point name n rows a_k @ x <= b_k of the polytope and have a_k @ point >= b_k for all
of them, and let every direction w be a non-negative mix of some point's rows. Then
w @ x <= sum_k l_k b_k <= w @ point for every x in the polytope, so the points' hull holds it.

A box's corners have both properties, with an odd number of points for almost every w. A cut removes
points that lie beyond it, and puts a new point on each edge from a removed to a kept one. That
changes the parity only if the cut's row and those of a removed point mix to zero, and then the
polytope is empty by Farkas' lemma. Each row is moved outward by more than all later rounding, so
new points are still beyond their rows. No step depends on how well the rows are conditioned.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pwageom.arrays import Floats
from pwageom.errors import LimitError
from pwageom.kernels.subroutines import subroutine, vector_subroutine

WIDTH = 8
"""The most coordinates. Vectors are padded to this length with zeros."""

MAX_CUTS = 4096
_CLEARANCE = 2.0**-38
"""A row moves out by this share of its terms: `MAX_CUTS` interpolations, each off by six roundings,
and `MAX_MOVE` besides."""

MAX_MOVE = 2.0**-42
"""Once, a point may be moved by this share of `bound`, as a change of coordinates does."""

MAX_STRETCH, MAX_LATER_CUTS = 8, 256
"""New coordinates may magnify rounding this much, if no more cuts than this follow 500 others."""

COUNT, CUTS, DIMENSION = range(3)
BROKEN = -1
"""The count of a hull that ran out of room, and so bounds nothing."""


class Hull(NamedTuple):
    """A polytope's points, with room for more.

    Attributes
    ----------
    points
        Of shape (WIDTH, room).
    rows
        The n rows that each point names. The box has the first 2 n, and each cut takes the next.
    links
        For each of those, WIDTH * neighbour + place: the point that shares all the other rows, and
        where its own odd row stands.
    heights, beyond
        Scratch: each point's height above a cut, and the points that lie beyond it.
    bound
        The largest size of each coordinate.
    sizes
        The `COUNT` of points, the number of `CUTS`, and the `DIMENSION` n.
    """

    points: Floats
    rows: NDArray[np.int32]
    links: NDArray[np.int32]
    heights: Floats
    beyond: NDArray[np.int32]
    bound: Floats
    sizes: NDArray[np.int64]

    @classmethod
    def empty(cls, dimension: int, room: int | None = None) -> "Hull":
        """Room for that many points; by default for those of a cell with some dozens of facets."""
        if dimension > WIDTH:
            raise LimitError(f"this kind of proof takes at most {WIDTH} states")
        room = room or 256 * 2**dimension
        rows, links = np.zeros((2, room, dimension), dtype=np.int32)
        points, heights, beyond = np.zeros((WIDTH, room)), np.zeros(room), np.zeros(room, np.int32)
        bound, sizes = np.zeros(WIDTH), np.array([0, 0, dimension])
        return cls(points, rows, links, heights, beyond, bound, sizes)


@subroutine
def fill_box(hull: Hull, lower: Floats, upper: Floats) -> None:
    """Start again from a box."""
    size = hull.sizes[DIMENSION]
    hull.sizes[COUNT], hull.sizes[CUTS] = 1 << size, 0
    for i in range(size):
        hull.bound[i] = max(abs(lower[i]), abs(upper[i]))
        clearance = _CLEARANCE * hull.bound[i]
        for corner in range(1 << size):
            top = (corner >> i) & 1
            hull.points[i, corner] = upper[i] + clearance if top else lower[i] - clearance
            hull.rows[corner, i] = 2 * i + top
            hull.links[corner, i] = WIDTH * (corner ^ (1 << i)) + i


@subroutine
def copy_hull(source: Hull, target: Hull) -> None:
    """Make `target`, which has as much room, equal to `source`."""
    for k in range(3):
        target.sizes[k] = source.sizes[k]
    for i in range(source.sizes[DIMENSION]):
        target.bound[i] = source.bound[i]
        for k in range(source.sizes[COUNT]):
            target.points[i, k] = source.points[i, k]
            target.rows[k, i], target.links[k, i] = source.rows[k, i], source.links[k, i]


@subroutine
def cut(hull: Hull, normal: Floats, offset: float) -> None:
    """Keep the part where normal @ x <= offset. The count is zero if no such part exists."""
    count, terms = hull.sizes[COUNT], abs(offset)
    for i in range(hull.sizes[DIMENSION]):
        terms += abs(normal[i]) * hull.bound[i]
    if not terms < 1e300 or hull.sizes[CUTS] >= MAX_CUTS:
        return  # Leaving a row out only makes the hull larger.
    _measure(hull.points, count, normal, offset + _CLEARANCE * terms + 1e-300, hull.heights)
    removed = 0
    for k in range(count):
        if hull.heights[k] > 0:
            hull.beyond[removed] = k
            removed += 1
    if removed:
        truncate(hull, removed)


@vector_subroutine
def _measure(points: Floats, count: int, normal: Floats, offset: float, heights: Floats) -> None:
    for k in range(count):
        height = -offset
        for i in range(WIDTH):
            height += normal[i] * points[i, k]
        heights[k] = height


@subroutine
def truncate(hull: Hull, removed: int) -> None:
    """Cut off the first points of `beyond`. Only theirs are positive among the `heights`."""
    first = hull.sizes[COUNT]
    end = _split_edges(hull, removed)
    if end == BROKEN:
        hull.sizes[COUNT] = BROKEN
        return
    _link_new_points(hull, removed, first)
    hull.sizes[COUNT] = _close_gaps(hull, removed, end)
    hull.sizes[CUTS] += 1


@subroutine
def _split_edges(hull: Hull, removed: int) -> int:
    """Put a new point on each edge that crosses the cut. Returns where the points now end."""
    points, rows, links, heights = hull.points, hull.rows, hull.links, hull.heights
    size, new = hull.sizes[DIMENSION], hull.sizes[COUNT]
    for k in range(removed):
        lost = hull.beyond[k]
        if new + size > len(heights):
            return BROKEN
        for place in range(size):
            link = links[lost, place]
            kept = link // WIDTH
            if heights[kept] <= 0:
                share = heights[kept] / (heights[kept] - heights[lost])
                for i in range(size):
                    points[i, new] = points[i, kept] + share * (points[i, lost] - points[i, kept])
                    rows[new, i], links[new, i] = rows[lost, i], -1
                rows[new, place], links[new, place] = 2 * size + hull.sizes[CUTS], link
                links[kept, link % WIDTH] = links[lost, place] = WIDTH * new + place
                heights[new] = 0.0
                new += 1
    return new


@subroutine
def _link_new_points(hull: Hull, removed: int, first: int) -> None:
    """Join the new points in pairs, by walking around each two-dimensional face that was cut."""
    rows, links, size = hull.rows, hull.links, hull.sizes[DIMENSION]
    for k in range(removed):
        lost = hull.beyond[k]
        for place in range(size):
            new = links[lost, place] // WIDTH
            for side in range(size if new >= first else 0):
                if links[new, side] >= 0:
                    continue
                here, behind, ahead = lost, place, side
                while links[here, ahead] // WIDTH < first:
                    row, link = rows[here, behind], links[here, ahead]
                    here, behind, ahead = link // WIDTH, link % WIDTH, 0
                    while rows[here, ahead] != row:
                        ahead += 1
                partner = links[here, ahead] // WIDTH
                links[new, side] = WIDTH * partner + behind
                links[partner, behind] = WIDTH * new + side


@subroutine
def _close_gaps(hull: Hull, removed: int, end: int) -> int:
    """Move the last points into the places of the removed ones. Returns how many are left."""
    points, rows, links, heights = hull.points, hull.rows, hull.links, hull.heights
    count = end - removed
    for k in range(removed):
        gap = hull.beyond[k]
        if gap < count:
            end -= 1
            while heights[end] > 0:
                end -= 1
            heights[gap] = 0.0
            for i in range(hull.sizes[DIMENSION]):
                link = links[end, i]
                points[i, gap], rows[gap, i], links[gap, i] = points[i, end], rows[end, i], link
                links[link // WIDTH, link % WIDTH] = WIDTH * gap + i
    return count
