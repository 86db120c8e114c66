"""Where a tube may end.

Lemma. A reachable set that lies in the core, or in cells of lower rank than its own, holds only
states that reach the core. That follows by induction on the rank, so no cells vouch for each other.
"""

import itertools
from typing import NamedTuple

import numpy as np

from certificates.cell_tree import LEAF, Nodes
from certificates.checker.equilibrium import MAX_SHIFT
from certificates.ellipsoid import EllipsoidGauge
from certificates.gauge import Gauge
from pwageom import Field, NodalFunction, PWAFunction
from pwageom.arrays import Floats, Indices
from pwageom.kernels.lanes import load, store, total, zeros
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.models.loop import padded
from pwageom.rigorous import Interval
from pwageom.rigorous.affine.columns import IDENTITY
from pwageom.rigorous.affine.zone import (
    ROUNDOFF,
    WHOLE_BOX,
    Struct,
    aim,
    is_below,
    rough_range,
    tightened,
)

_GRID_BOXES = 2**20

_GAUGE_LEVEL = 1 - 2 * MAX_SHIFT
"""The checker has shown that the exact centre shifts a gauge by `MAX_SHIFT` at most."""

_MAX_VISITS = 4000
"""A reachable set that straddles more nodes than this counts as not landed."""


class Core(NamedTuple):
    """States that are surely in a certified set: those that keep all `rows` (a, b) as a @ x < b,
    lie in the ellipsoids if there are any, and in none of the blocked boxes if there is a grid.

    Attributes
    ----------
    frames, centers, spans
        Each ellipsoid, as |frame @ (x - center)| < 1 less a margin; and the corners (2, m) of the
        box of parameters for which it counts. Those boxes cover their ranges.
    corner, pitch, side
        The grid's lower corner, the widths of its boxes, and their number along each axis.
    blocked
        Flattened: for each grid point, the number of blocked boxes below it in every coordinate.
    """

    rows: Floats
    frames: Floats
    centers: Floats
    spans: Floats
    corner: Floats
    pitch: Floats
    side: int
    blocked: np.ndarray

    @classmethod
    def of(cls, field: Field, function: PWAFunction) -> "Core":
        """For a function whose set {function >= 0} has passed the checker."""
        if isinstance(function, Gauge):
            return cls._of_rows(field, _rows(function.normals, function.center))
        if isinstance(function, EllipsoidGauge):
            frame, center = function.frame, function.center
            # The box around it turns most reachable sets away at less cost.
            box = _rows(np.vstack([frame, -frame]), center)
            return cls.of_ellipsoids(
                field, frame[None], center[None], np.zeros((1, 2, 0))
            )._replace(rows=box)
        assert isinstance(function, NodalFunction)
        corner, side = field.domain.bounds[0], int(_GRID_BOXES ** (1 / field.dimension))
        boxes = (_negative_boxes(function) - corner) / (field.extent / side)
        whole = cls.of_polytope(field, field.domain.constraints)
        return whole._replace(pitch=field.extent / side, side=side, blocked=_summed(boxes, side))

    @classmethod
    def of_polytope(cls, field: Field, constraints: Floats) -> "Core":
        """For the set E x + e >= 0 with these rows (E, e)."""
        size = field.extended.dimension
        return cls._of_rows(field, padded(constraints, size) * np.append(-np.ones(size), 1))

    @classmethod
    def of_ellipsoids(cls, field: Field, frames: Floats, centers: Floats, spans: Floats) -> "Core":
        """For ellipsoids in x and the parameters."""
        held = 0, field.extended.dimension - centers.shape[1]
        return cls.of_polytope(field, np.zeros((0, field.dimension + 1)))._replace(
            frames=np.array(np.pad(frames, [(0, 0), (0, 0), held]), order="C"),
            centers=np.array(np.pad(centers, [(0, 0), held]), order="C"),
            spans=np.array(spans, order="C"),
        )

    @classmethod
    def _of_rows(cls, field: Field, rows: Floats) -> "Core":
        size = field.extended.dimension
        no_ellipsoid = np.zeros((0, 0, size)), np.zeros((0, size)), np.zeros((0, 2, 0))
        corner, no_grid = np.array(field.domain.bounds[0]), np.zeros(0, dtype=np.int32)
        rows = np.array(rows, order="C")
        return cls(rows, *no_ellipsoid, corner, np.array(field.extent), 0, no_grid)


def _rows(normals: Floats, center: Floats) -> Floats:
    return np.column_stack([normals, (Interval.of(normals) @ center + _GAUGE_LEVEL).lower])


def _negative_boxes(function: NodalFunction) -> Floats:
    """Corners (2, k, n) of boxes around the part of each simplex where the function is negative."""
    has_negative = function.corner_values.min(axis=1) < 0
    values, corners = function.corner_values[has_negative], function.mesh.corners[has_negative]
    # From each negative corner, each edge is negative up to its zero or its far end.
    here, there = values[:, :, None], np.maximum(values[:, None, :], 0)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(1 / (1 - there / here), nan=1.0)[..., None]
    points = corners[:, :, None] + shares * (corners[:, None, :] - corners[:, :, None])
    counts = np.broadcast_to((here < 0)[..., None], points.shape)
    lower = points.min(axis=(1, 2), where=counts, initial=np.inf)
    return np.array([lower, points.max(axis=(1, 2), where=counts, initial=-np.inf)])


def _summed(boxes: Floats, side: int) -> np.ndarray:
    """The summed table of the grid boxes that these boxes, in grid units, come near."""
    size = boxes.shape[2]
    # A hundredth of a box covers rounding, and the shift of the mesh's exact vertices.
    margin = 0.01 + 4 * MAX_SHIFT * side
    ends = np.array([np.floor(boxes[0] - margin), np.floor(boxes[1] + margin) + 1])
    ends = ends.clip(0, side).astype(int)
    marks = np.zeros((side + 1,) * size, dtype=np.int32)
    for choice in itertools.product((0, 1), repeat=size):
        np.add.at(marks, tuple(ends[choice, :, range(size)]), (-1) ** sum(choice))
    for axis in range(size):
        marks = marks.cumsum(axis, dtype=np.int32)
    table = np.pad(marks[(slice(side),) * size] > 0, (1, 0)).astype(np.int32)
    for axis in range(size):
        table = table.cumsum(axis, dtype=np.int32)
    return table.ravel()


@subroutine
def keeps_rows(rows: Floats, zone: Struct, points: Floats) -> bool:
    """Whether a zone keeps every row (a, b) as a @ x < b. The box around it settles most."""
    size = zone.dimension
    for row in rows:
        height, terms = -row[size], abs(row[size])
        for i in range(size):
            height += row[i] * zone.origin[i] + abs(row[i]) * zone.extent[i]
            terms += abs(row[i]) * (abs(zone.origin[i]) + zone.extent[i])
        if not (height + ROUNDOFF * terms < 0 or is_below(zone, points, row)):
            return False
    return True


@subroutine
def may_count(core: Core, number: int, lower: Floats, upper: Floats) -> bool:
    """False only if a box of extended states has none of an ellipsoid's parameters."""
    first, is_apart = len(core.corner), False
    for i in range(core.spans.shape[2]):
        is_apart |= upper[first + i] < core.spans[number, 0, i]
        is_apart |= lower[first + i] > core.spans[number, 1, i]
    return not is_apart


@subroutine
def is_in_ellipsoid(
    frame: Floats, center: Floats, zone: Struct, points: Floats, squares: Floats, products: Floats
) -> bool:
    """Whether a zone that is not swept lies in an ellipsoid. The last two are scratch.

    A length is convex, so the hull's points bound it. Without a hull, its square is a quadratic in
    s, which the sizes of its coefficients bound. The remainders add their own length.
    `_GAUGE_LEVEL` has room for the rounding of the squares and the roots.
    """
    size = zone.dimension
    remainder_square = 0.0
    for k in range(zone.count):
        squares[k] = 0.0
    for i in range(size + 1):
        store(products[i], zeros())
    for row in frame:
        offset = terms = 0.0
        for i in range(size):
            zone.direction[i] = row[i]
            offset += row[i] * (zone.origin[i] - center[i])
            terms += abs(row[i] * (zone.origin[i] - center[i]))
        remainder_square += (rough_range(zone).remainder + ROUNDOFF * terms) ** 2
        for k in range(zone.count):
            squares[k] += (offset + dot(points[:size, k], zone.along_start)) ** 2
        coefficients = load(zone.along_start) + offset * load(IDENTITY[size])
        for i in range(size + 1):
            factor = zone.along_start[i] if i < size else offset
            store(products[i], load(products[i]) + factor * coefficients)
    room = _GAUGE_LEVEL - np.sqrt(remainder_square)
    for k in range(zone.count):
        if not np.sqrt(squares[k]) < room:
            return False
    if zone.count != WHOLE_BOX:
        return room > 0
    sizes = zeros()
    for i in range(size + 1):
        sizes += abs(load(products[i]))
    return np.sqrt(total(sizes)) < room


@subroutine
def fill_bounding_box(zone: Struct, points: Floats, corners: Floats) -> None:
    """The lower and the upper corner of a box around a zone."""
    for axis in range(zone.dimension):
        store(zone.direction, load(IDENTITY[axis]))
        found, slack = tightened(zone, points, rough_range(zone)), ROUNDOFF * abs(zone.origin[axis])
        corners[0, axis] = zone.origin[axis] + found.low - slack
        corners[1, axis] = zone.origin[axis] + found.high + slack


@subroutine
def misses_blocked_boxes(core: Core, lower: Floats, upper: Floats, ends: Indices) -> bool:
    """Whether the part of a box in the domain meets no blocked box of the grid."""
    size, blocked = len(core.corner), 0
    for i in range(size if core.side else 0):
        slack = ROUNDOFF * (abs(lower[i]) + abs(upper[i]) + abs(core.corner[i]))
        low = (lower[i] - core.corner[i] - slack) / core.pitch[i]
        high = (upper[i] - core.corner[i] + slack) / core.pitch[i]
        if not low <= high:
            return False
        ends[2 * i] = int(min(max(low, 0.0), core.side - 1.0))
        ends[2 * i + 1] = int(min(max(high, 0.0), core.side - 1.0)) + 1
    for choice in range(1 << size if core.side else 0):
        place, sign = 0, 1
        for i in range(size):
            is_upper = (choice >> i) & 1
            place = place * (core.side + 1) + ends[2 * i + is_upper]
            sign *= 2 * is_upper - 1
        blocked += sign * core.blocked[place]
    return blocked == 0


@subroutine
def is_in_cells(
    nodes: Nodes,
    rank: int,
    moving: int,
    zone: Struct,
    points: Floats,
    corners: Floats,
    stack: Indices,
) -> bool:
    """Whether a zone with this bounding box lies in the tree's box, and meets only cells of lower
    rank and no gap.

    Cells are sets of the first states, the `moving` ones, whatever the others are.
    """
    size = zone.dimension
    for i in range(moving):
        if not (nodes.box[0, i] < corners[0, i] and corners[1, i] < nodes.box[1, i]):
            return False
    stack[0], height = 0, 1
    for _ in range(_MAX_VISITS):
        if height == 0:
            return True
        height -= 1
        node = stack[height]
        if nodes.ranks[node] < rank:
            continue
        if nodes.children[node] == LEAF:
            return False
        meets_first, meets_second = _sides_met(nodes.cuts[node], zone, points)
        if meets_first and meets_second and nodes.cuts[node, size] < nodes.cuts[node, size + 1]:
            return False
        stack[height] = nodes.children[node]
        height += meets_first
        stack[height] = nodes.children[node] + 1
        height += meets_second
    return False


@subroutine
def _sides_met(row: Floats, zone: Struct, points: Floats) -> tuple[bool, bool]:
    """False for a side only if the zone is proved to lie wholly in the other."""
    size = zone.dimension
    low_room, found = aim(zone, row), rough_range(zone)
    high_room, terms = row[size + 1], abs(row[size + 1])
    for i in range(size):
        high_room -= row[i] * zone.origin[i]
        terms += abs(row[i] * zone.origin[i])
    high_room += ROUNDOFF * terms
    if not (found.high < low_room or found.low > high_room):
        found = tightened(zone, points, found)
    return not found.low > high_room, not found.high < low_room
