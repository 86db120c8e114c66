"""Which of many convex regions a zone may meet, and where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.hull import BROKEN, COUNT, WIDTH, Hull, copy_hull, cut, fill_box
from pwageom.rigorous.affine.zone import (
    ROUNDOFF,
    WHOLE_BOX,
    Struct,
    aim,
    is_below,
    rough_range,
    tightened,
)


class Regions(NamedTuple):
    """Region k is where rows[r, :-1] @ x <= rows[r, -1], for r from starts[k] to starts[k + 1].

    Its part that matters lies between the corners boxes[k, 0] and boxes[k, 1].
    """

    rows: Floats
    starts: Indices
    boxes: Floats

    @classmethod
    def of(cls, constraints: Sequence[Floats], lower: Floats, upper: Floats) -> "Regions":
        """The regions E x + e >= 0 with these rows (E, e), as far as they lie in a box."""
        size = len(lower)
        rows = np.vstack([np.zeros((0, size + 1)), *constraints]) * np.append(-np.ones(size), 1)
        starts = np.cumsum([0, *map(len, constraints)])
        boxes = np.tile(np.array([lower, upper], dtype=float), (len(constraints), 1, 1))
        if len(constraints) and size <= WIDTH:
            _tighten_boxes(rows, starts, boxes, Hull.empty(size), np.zeros(WIDTH))
        return cls(rows, starts, boxes)


@kernel
def _tighten_boxes(
    rows: Floats, starts: Indices, boxes: Floats, hull: Hull, normal: Floats
) -> None:
    size = boxes.shape[2]
    for region in range(len(boxes)):
        fill_box(hull, boxes[region, 0], boxes[region, 1])
        for row in range(starts[region], starts[region + 1]):
            for i in range(size):
                normal[i] = rows[row, i]
            cut(hull, normal, rows[row, size])
        for i in range(size if hull.sizes[COUNT] != BROKEN else 0):
            low, high = np.inf, -np.inf
            for k in range(hull.sizes[COUNT]):
                low, high = min(low, hull.points[i, k]), max(high, hull.points[i, k])
            boxes[region, 0, i], boxes[region, 1, i] = low, high


@subroutine
def first_crossed(regions: Regions, region: int, zone: Struct, points: Floats) -> int:
    """The first row of a region that the zone is not proved to keep strictly; -1 if none."""
    for row in range(regions.starts[region], regions.starts[region + 1]):
        if not is_below(zone, points, regions.rows[row]):
            return row
    return -1


@subroutine
def next_met(
    regions: Regions, first: int, skipped: int, zone: Struct, hull: Hull, part: Hull
) -> int:
    """The next region, from `first` on, that the zone may meet; -1 if there is none.

    `part` then holds every s of the hull whose points in the zone may lie in that region.
    """
    for region in range(first, len(regions.boxes)):
        is_apart = region == skipped
        for i in range(zone.dimension):
            reach = zone.extent[i] + ROUNDOFF * abs(zone.origin[i])
            is_apart |= zone.origin[i] - reach > regions.boxes[region, 1, i]
            is_apart |= zone.origin[i] + reach < regions.boxes[region, 0, i]
        if not is_apart and _may_meet(regions, region, zone, hull, part):
            return region
    return -1


@subroutine
def _may_meet(regions: Regions, region: int, zone: Struct, hull: Hull, part: Hull) -> bool:
    rows = regions.rows[regions.starts[region] : regions.starts[region + 1]]
    for is_tight in (False, True):
        for row in range(len(rows)):
            room, found = aim(zone, rows[row]), rough_range(zone)
            if is_tight and found.high > room:
                found = tightened(zone, hull.points, found)
            if found.low > _upper_room(zone, rows[row], room):
                return False
    copy_hull(hull, part)
    if zone.count == WHOLE_BOX:
        return True
    for row in range(len(rows)):
        room, found = aim(zone, rows[row]), rough_range(zone)
        travel = 0.0
        for i in range(zone.dimension if zone.is_swept else 0):
            travel += abs(zone.direction[i] * zone.shift[i])
            travel += abs(zone.along_end[i] - zone.along_start[i])
        if found.high > room:
            limit = _upper_room(zone, rows[row], room) + found.remainder + travel
            cut(part, zone.along_start, limit)
    if part.sizes[COUNT] == BROKEN:
        copy_hull(hull, part)
    return part.sizes[COUNT] > 0


@subroutine
def _upper_room(zone: Struct, row: Floats, room: float) -> float:
    """Turn the lower bound that `aim` gives into an upper one."""
    terms = abs(row[zone.dimension])
    for i in range(zone.dimension):
        terms += abs(row[i] * zone.origin[i])
    return room + 3 * ROUNDOFF * terms
