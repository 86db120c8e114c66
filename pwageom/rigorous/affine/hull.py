"""Points whose convex hull holds a polytope: the double description method, made safe for floats.

Lemma. Let each point name n rows a_k @ x <= b_k of the polytope and have a_k @ point >= b_k for all
of them, and let every direction w be a non-negative mix of some point's rows. Then
w @ x <= sum_k l_k b_k <= w @ point for every x in the polytope, so the points' hull holds it.

A box's corners have both properties, with an odd number of points for almost every w. A cut removes
points that lie beyond it, and puts a new point on each edge from a removed to a kept one. That
changes the parity only if the cut's row and those of a removed point mix to zero, and then the
polytope is empty by Farkas' lemma. Each row is moved outward by more than all later rounding, so
new points are still beyond their rows. No step depends on how well the rows are conditioned.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import LimitError
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, SmallIndices1D, SmallIndices2D
from pwageom.kernels.lanes import load, repeated, store
from pwageom.kernels.records import LANES, Record, Vector
from pwageom.kernels.subroutines import subroutine
from pwageom.limits import MAX_HULL_DIMENSION

MAX_CUTS = 4096
"""Later cuts are left out, since each adds to the rounding of the points."""

_CLEARANCE = 2.0**-38
"""A row moves out by this share of its terms: `MAX_CUTS` interpolations, each off by six roundings,
and `MAX_MOVE` besides."""

MAX_MOVE = 2.0**-42
"""Once, a point may be moved by this share of `bound`, as a change of coordinates does."""

MAX_STRETCH = 8
"""New coordinates may magnify the rounding of the points this much."""

MAX_LATER_CUTS = 256
"""The most cuts after such a change. With 500 before it, the clearance still covers them."""

BROKEN = -1
"""The count of a hull that ran out of room, and so bounds nothing."""

PLACES = MAX_HULL_DIMENSION
"""A link is PLACES * point + place."""


class HullState(Record):
    """What changes as a hull is cut, beside its arrays."""

    count: int
    """The number of points."""
    cuts: int
    bound: Vector
    """The largest size of each coordinate."""


class Hull(Bundle):
    """A polytope's points, with room for more."""

    dimension: int
    state: HullState
    points: Floats2D
    """One column for each point."""
    rows: SmallIndices2D
    """The n rows that each point names. The box has the first 2 n, and each cut takes the next."""
    links: SmallIndices2D
    """For each such row: the neighbour that shares all the others, and where its odd row stands."""
    heights: Floats1D
    """Scratch: each point's height above a cut."""
    beyond: SmallIndices1D
    """Scratch: the points that lie beyond the cut."""

    @classmethod
    def empty(cls, dimension: int, room: int | None = None) -> "Hull":
        """Room for that many points; by default for those of a cell with some dozens of facets."""
        return cls.several(1, dimension, room or 256 * 2**dimension)[0]

    @classmethod
    def several(cls, count: int, dimension: int, room: int) -> tuple["Hull", ...]:
        """Empty hulls. They share large arrays, which cost nothing until they are written to."""
        if dimension > MAX_HULL_DIMENSION:
            raise LimitError(f"this kind of proof takes at most {MAX_HULL_DIMENSION} states")
        room += -room % LANES
        rows, links = np.zeros((2, count, room, dimension), dtype=np.int32)
        points, heights = np.zeros((count, dimension, room)), np.zeros((count, room))
        states, beyond = HullState.array(count), np.zeros((count, room), np.int32)
        fields = zip(states, points, rows, links, heights, beyond, strict=True)
        return tuple(cls(dimension, *each) for each in fields)


@subroutine
def fill_box(hull: Hull, lower: Floats, upper: Floats) -> None:
    """Start again from a box."""
    size = hull.dimension
    hull.state.count, hull.state.cuts = 1 << size, 0
    for i in range(size):
        hull.state.bound[i] = max(abs(lower[i]), abs(upper[i]))
        clearance = _CLEARANCE * hull.state.bound[i]
        for corner in range(1 << size):
            top = (corner >> i) & 1
            hull.points[i, corner] = upper[i] + clearance if top else lower[i] - clearance
            hull.rows[corner, i] = 2 * i + top
            hull.links[corner, i] = PLACES * (corner ^ (1 << i)) + i


@subroutine
def copy_hull(source: Hull, target: Hull) -> None:
    """Make `target`, which has as much room, equal to `source`."""
    target.state.count, target.state.cuts = source.state.count, source.state.cuts
    for i in range(source.dimension):
        target.state.bound[i] = source.state.bound[i]
        for k in range(source.state.count):
            target.points[i, k] = source.points[i, k]
            target.rows[k, i], target.links[k, i] = source.rows[k, i], source.links[k, i]


@subroutine
def cut(hull: Hull, normal: Floats, offset: float) -> None:
    """Keep the part where normal @ x <= offset. The count is zero if no such part exists."""
    count, terms = hull.state.count, abs(offset)
    for i in range(hull.dimension):
        terms += abs(normal[i]) * hull.state.bound[i]
    if not terms < 1e300 or hull.state.cuts >= MAX_CUTS:
        return  # Leaving a row out only makes the hull larger.
    _measure(hull, normal, offset + _CLEARANCE * terms + 1e-300)
    removed = 0
    for k in range(count):
        if hull.heights[k] > 0:
            hull.beyond[removed] = k
            removed += 1
    if removed:
        truncate(hull, removed)


@subroutine
def _measure(hull: Hull, normal: Floats, offset: float) -> None:
    for first in range(0, hull.state.count, LANES):
        heights = repeated(-offset)
        for i in range(hull.dimension):
            heights += normal[i] * load(hull.points[i, first:])
        store(hull.heights[first:], heights)


@subroutine
def truncate(hull: Hull, removed: int) -> None:
    """Cut off the first `removed` points of `beyond`, which alone have positive `heights`."""
    first = hull.state.count
    end = _split_edges(hull, removed)
    if end == BROKEN:
        hull.state.count = BROKEN
        return
    _link_new_points(hull, removed, first)
    hull.state.count = _close_gaps(hull, removed, end)
    hull.state.cuts += 1


@subroutine
def _split_edges(hull: Hull, removed: int) -> int:
    """Put a new point on each edge that crosses the cut. Returns where the points now end."""
    points, rows, links, heights = hull.points, hull.rows, hull.links, hull.heights
    size, new = hull.dimension, hull.state.count
    for k in range(removed):
        lost = hull.beyond[k]
        if new + size > len(heights):
            return BROKEN
        for place in range(size):
            link = links[lost, place]
            kept = link // PLACES
            if heights[kept] <= 0:
                share = heights[kept] / (heights[kept] - heights[lost])
                for i in range(size):
                    points[i, new] = points[i, kept] + share * (points[i, lost] - points[i, kept])
                    rows[new, i], links[new, i] = rows[lost, i], -1
                rows[new, place], links[new, place] = 2 * size + hull.state.cuts, link
                links[kept, link % PLACES] = links[lost, place] = PLACES * new + place
                heights[new] = 0.0
                new += 1
    return new


@subroutine
def _link_new_points(hull: Hull, removed: int, first: int) -> None:
    """Join the new points in pairs, by walking around each two-dimensional face that was cut."""
    rows, links, size = hull.rows, hull.links, hull.dimension
    for k in range(removed):
        lost = hull.beyond[k]
        for place in range(size):
            new = links[lost, place] // PLACES
            for side in range(size if new >= first else 0):
                if links[new, side] >= 0:
                    continue
                here, behind, ahead = lost, place, side
                while links[here, ahead] // PLACES < first:
                    row, link = rows[here, behind], links[here, ahead]
                    here, behind, ahead = link // PLACES, link % PLACES, 0
                    while rows[here, ahead] != row:
                        ahead += 1
                partner = links[here, ahead] // PLACES
                links[new, side] = PLACES * partner + behind
                links[partner, behind] = PLACES * new + side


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
            for i in range(hull.dimension):
                link = links[end, i]
                points[i, gap], rows[gap, i], links[gap, i] = points[i, end], rows[end, i], link
                links[link // PLACES, link % PLACES] = PLACES * gap + i
    return count
