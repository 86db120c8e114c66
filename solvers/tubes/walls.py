"""Pulling each wall that a tube crosses back to its cell, as a trim that removes what leaves.

A tube's bounds hold for every part of its cell, so the tube goes on with what is left.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace, fill_up, stays_clear
from pwageom.arrays import Floats, Indices
from pwageom.kernels.lanes import LANES, aligned, load, store, total
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.hull import COUNT, cut
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.zone import Struct, aim, rough_range
from solvers.tubes.diagnosis import CUT, blame, range_on_cell

MAX_TRIMS = 6

CLEAR, TOO_LONG, BLOCKED = range(3)
"""A step has been cleared of the walls, a shorter one would lose less, or the tube ends here."""

_FINE_BOX, _FINE_BESIDE_ERRORS = 0.01, 0.3
"""A step is shortened at a wall while its own box takes up more than these shares of the cell's
width and of all errors."""

_MOST_REMAINDER = 0.15
"""While errors are more of the cell's width, a trim would waste too much."""

_SPARE_REMAINDER = 1.1
"""A trim allows for this much of the errors, since the smaller cell takes other steps."""

_MARGIN, _EXACT_MARGIN = 0.01, 1e-6
"""A trim takes this share of the width more than it must, so that the next step needs none. That
of a map is exact."""

_LEAST_KEPT = 0.05
"""A tube ends where a trim would keep less of its cell's width."""

_TOUCHING = 1e-8
"""A trim that the cell comes this close to, as a share of its width, is one of its facets."""


class Trims(NamedTuple):
    """The first used[0] of the `cuts` have trimmed the cell. `wall` has room for one row."""

    cuts: np.ndarray
    used: Indices
    wall: Floats

    @classmethod
    def empty(cls) -> "Trims":
        """Room for `MAX_TRIMS`."""
        return cls(aligned(CUT, MAX_TRIMS), np.zeros(1, np.intp), np.zeros(LANES))


class _Crossing(NamedTuple):
    """A wall as the cell sees it: direction @ s, from `low` to `high`, must stay below the room
    less the remainder. `box` is the part of that which a shorter step would remove."""

    direction: Floats
    low: float
    high: float
    room: float
    remainder: float
    box: float


@subroutine
def clear_of_walls(
    system: ConstrainedSystem,
    workspace: Workspace,
    may_shorten: bool,
    may_trim: bool,
    trims: Trims,
    diagnosis: Struct,
) -> int:
    """Trim the cell until the last step's zone crosses no wall."""
    for _ in range(2 * MAX_TRIMS):
        if stays_clear(system, workspace):
            return CLEAR
        direction, low, high, room, remainder, box = _crossing(system, workspace, trims.wall)
        width, excess = high - low, high + remainder - room
        is_coarse = box > max(_FINE_BOX * width, _FINE_BESIDE_ERRORS * remainder)
        if may_shorten and is_coarse and excess < width + 2 * box:
            return TOO_LONG
        is_sharp = remainder < _MOST_REMAINDER * width
        if not may_trim:
            # Only a split can then help. Unless errors are to blame, the cell's width is.
            if is_sharp or excess > 2 * remainder:
                blame(
                    direction,
                    system.dimension,
                    diagnosis.error + diagnosis.radius * _TOUCHING,
                    0.0,
                    diagnosis,
                )
            return BLOCKED
        margin = _EXACT_MARGIN * width if system.model.is_map else _MARGIN * width + box
        limit = room - _SPARE_REMAINDER * remainder - margin
        is_worthwhile = is_sharp and limit > low + _LEAST_KEPT * width
        if not (is_worthwhile and _trim(workspace, direction, limit, trims)):
            return BLOCKED
    return BLOCKED


@subroutine
def _crossing(system: ConstrainedSystem, workspace: Workspace, wall: Floats) -> _Crossing:
    """Of a wall that the last step's zone crosses, at the end of the step that is further out."""
    zone = workspace.swept
    _note_crossed_row(system, workspace, wall)
    room, remainder = aim(zone, wall), rough_range(zone).remainder
    travel = total(load(zone.direction) * load(zone.shift))
    box = total(abs(load(zone.direction)) * load(zone.box))
    # A trim is of the states, so it must do for the worst of the parameters.
    worst = worst_at_end = 0.0
    for i in range(system.moving, system.dimension):
        worst, worst_at_end = (
            worst + abs(zone.along_start[i]),
            worst_at_end + abs(zone.along_end[i]),
        )
        zone.along_start[i] = zone.along_end[i] = 0.0
    room, travel = room - worst, travel + worst_at_end - worst
    low, high = range_on_cell(workspace, zone.along_start)
    end_low, end_high = range_on_cell(workspace, zone.along_end)
    if travel + end_high > high:
        return _Crossing(zone.along_end, end_low, end_high, room - travel, remainder, box)
    return _Crossing(zone.along_start, low, high, room, remainder, box)


@subroutine
def drop_needless_trims(workspace: Workspace, trims: Trims) -> None:
    """Keep only those that are facets of what is left."""
    kept = 0
    for number in range(trims.used[0]):
        trim = trims.cuts[number]
        low, high = range_on_cell(workspace, trim.normal)
        if high > trim.low - _TOUCHING * (high - low):
            _write(trim.normal, trim.low, trims.cuts[kept])
            kept += 1
    trims.used[0] = kept


@subroutine
def _trim(workspace: Workspace, normal: Floats, limit: float, trims: Trims) -> bool:
    """Keep the part where normal @ s <= limit. False if there is no room for another trim."""
    drop_needless_trims(workspace, trims)
    if trims.used[0] == MAX_TRIMS:
        return False
    _write(normal, limit, trims.cuts[trims.used[0]])
    trims.used[0] += 1
    cut(workspace.hull, normal, limit)
    workspace.swept.count = workspace.hull.sizes[COUNT]
    fill_up(workspace.hull)
    return workspace.swept.count > 0


@subroutine
def _write(normal: Floats, limit: float, trim: Struct) -> None:
    store(trim.normal, load(normal))
    trim.low = trim.high = limit


@subroutine
def _note_crossed_row(system: ConstrainedSystem, workspace: Workspace, wall: Floats) -> None:
    """A wall, or else the facet of an unsafe cell that the zone's origin is furthest beyond."""
    zone, unsafe = workspace.swept, system.unsafe
    row = first_crossed(system.domain, 0, zone, workspace.hull.points)
    if row >= 0:
        for i in range(zone.dimension + 1):
            wall[i] = system.domain.rows[row, i]
        return
    cell, furthest = next_met(unsafe, 0, -1, zone, workspace.hull, workspace.part), -np.inf
    for row in range(unsafe.starts[cell], unsafe.starts[cell + 1]):
        room, found = aim(zone, unsafe.rows[row]), rough_range(zone)
        if -room / (found.high - found.low) > furthest:
            furthest = -room / (found.high - found.low)
            for i in range(zone.dimension + 1):
                wall[i] = -unsafe.rows[row, i]
