"""Which of many convex regions a set of states may meet, and where."""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats2D, Floats3D, Indices1D
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.limits import MAX_HULL_DIMENSION
from pwageom.rigorous.affine.hull import BROKEN, Hull, copy_hull, cut, fill_box
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.affine.state_set import (
    WHOLE_BOX,
    StateSet,
    aim,
    is_below,
    rough_range,
    tightened,
)


class Regions(Bundle):
    """Region k is where rows[r, :-1] @ x <= rows[r, -1], for r from starts[k] to starts[k + 1]."""

    rows: Floats2D
    starts: Indices1D
    boxes: Floats3D
    """The part of region k that matters lies between the corners boxes[k, 0] and boxes[k, 1]."""

    @classmethod
    def of(cls, constraints: Sequence[Floats], lower: Floats, upper: Floats) -> "Regions":
        """The regions E x + e >= 0 with these rows (E, e), as far as they lie in a box."""
        size = len(lower)
        rows = np.vstack([np.zeros((0, size + 1)), *constraints]) * np.append(-np.ones(size), 1)
        starts = np.cumsum([0, *map(len, constraints)])
        boxes = np.tile(np.array([lower, upper], dtype=float), (len(constraints), 1, 1))
        regions = cls(np.ascontiguousarray(rows), starts, boxes)
        if len(constraints) and size <= MAX_HULL_DIMENSION:
            _tighten_boxes(regions, Hull.empty(size))
        return regions


@kernel
def _tighten_boxes(regions: Regions, hull: Hull) -> None:
    size, boxes = hull.dimension, regions.boxes
    for region in range(len(boxes)):
        fill_box(hull, boxes[region, 0], boxes[region, 1])
        for row in range(regions.starts[region], regions.starts[region + 1]):
            cut(hull, regions.rows[row], regions.rows[row, size])
        for i in range(size if hull.state.count != BROKEN else 0):
            low, high = np.inf, -np.inf
            for k in range(hull.state.count):
                low, high = min(low, hull.points[i, k]), max(high, hull.points[i, k])
            boxes[region, 0, i], boxes[region, 1, i] = low, high


@subroutine
def first_crossed(regions: Regions, region: int, states: StateSet, points: Floats) -> int:
    """The first row of a region that the set is not proved to keep strictly; -1 if none."""
    for row in range(regions.starts[region], regions.starts[region + 1]):
        if not is_below(states, points, regions.rows[row]):
            return row
    return -1


@subroutine
def next_met(
    regions: Regions, first: int, skipped: int, states: StateSet, hull: Hull, part: Hull
) -> int:
    """The next region, from `first` on, that the set may meet; -1 if there is none.

    `part` then holds every s of the hull whose points in the set may lie in that region.
    """
    for region in range(first, len(regions.boxes)):
        is_apart = region == skipped
        for i in range(states.dimension):
            reach = states.extent[i] + ROUNDOFF * abs(states.origin[i])
            is_apart |= states.origin[i] - reach > regions.boxes[region, 1, i]
            is_apart |= states.origin[i] + reach < regions.boxes[region, 0, i]
        if not is_apart and _may_meet(regions, region, states, hull, part):
            return region
    return -1


@inlined
def _may_meet(regions: Regions, region: int, states: StateSet, hull: Hull, part: Hull) -> bool:
    """False if one row keeps the set out, or if the rows together leave nothing of the hull."""
    rows = regions.rows[regions.starts[region] : regions.starts[region + 1]]
    for is_tight in (False, True):
        for row in range(len(rows)):
            room, found = aim(states, rows[row]), rough_range(states)
            if is_tight and found.high > room:
                found = tightened(states, hull.points, found)
            if found.low > _upper_room(states, rows[row], room):
                return False
    copy_hull(hull, part)
    if states.count == WHOLE_BOX:
        return True
    for row in range(len(rows)):
        room, found = aim(states, rows[row]), rough_range(states)
        motion = 0.0
        for i in range(states.dimension if states.is_swept else 0):
            motion += abs(states.direction[i] * states.shift[i])
            motion += abs(states.along_end[i] - states.along_start[i])
        if found.high > room:
            limit = _upper_room(states, rows[row], room) + found.margin + motion
            cut(part, states.along_start, limit)
    if part.state.count == BROKEN:
        copy_hull(hull, part)
    return part.state.count > 0


@subroutine
def _upper_room(states: StateSet, row: Floats, room: float) -> float:
    """Turn the lower bound that `aim` gives into an upper one.

    One allowance undoes that of `aim`, one covers the rounding upward, and one the caller's sums.
    """
    terms = abs(row[states.dimension])
    for i in range(states.dimension):
        terms += abs(row[i] * states.origin[i])
    return room + 3 * ROUNDOFF * terms
