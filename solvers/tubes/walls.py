"""Trimming a cell: cutting off the part whose solutions cross a wall.

The wall is pulled back along the tube, to a plane through the cell. A tube's bounds hold for every
part of its cell, so the tube goes on with what is left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace, stays_clear
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Indices1D
from pwageom.kernels.lanes import load, store, total
from pwageom.kernels.records import LANES
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.hull import cut
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.state_set import aim, rough_range
from solvers.tubes.diagnosis import Cut, Diagnosis, blame, range_on_cell

MAX_TRIMS = 6

CLEAR, TOO_LONG, BLOCKED = range(3)
"""A step has been cleared of the walls, a shorter one would lose less, or the tube ends here."""

_FINE_BOX = 0.01
"""A step is shortened at a wall only while its own box takes up this share of the cell's width."""

_FINE_BESIDE_ERRORS = 0.3
"""A step is shortened at a wall only while its box is also this share of all errors."""

_MOST_ERRORS = 0.15
"""While errors are more of the cell's width, a trim would waste too much."""

_SPARE_ERRORS = 1.1
"""A trim allows for this much of the errors, since the smaller cell takes other steps."""

_MARGIN = 0.01
"""A trim takes this share of the width more than it must, so that the next step needs none."""

_MAP_MARGIN = 1e-6
"""The margin for a map, whose steps do not change with the cell."""

_LEAST_KEPT = 0.05
"""A tube ends where a trim would keep less of its cell's width."""

_TOUCHING = 1e-8
"""A trim that the cell comes this close to, as a share of its width, is one of its facets."""


class Trims(Bundle):
    """The cuts that have trimmed a cell."""

    cuts: Sequence[Cut]
    used: Indices1D
    """One number: how many of the cuts count."""
    wall: Floats1D
    """Room for the row of one wall."""

    @classmethod
    def empty(cls) -> "Trims":
        """Room for `MAX_TRIMS`."""
        return cls(Cut.array(MAX_TRIMS), np.zeros(1, np.intp), np.zeros(LANES))


class _Crossing(NamedTuple):
    """A wall as the cell sees it: direction @ s, from `low` to `high`, must stay below the room
    less the errors. `box` is the part of that which a shorter step would remove."""

    direction: Floats
    low: float
    high: float
    room: float
    errors: float
    box: float


@subroutine
def clear_of_walls(
    system: ConstrainedSystem,
    workspace: Workspace,
    may_shorten: bool,
    may_trim: bool,
    trims: Trims,
    diagnosis: Diagnosis,
) -> int:
    """Trim the cell until the last step's swept set crosses no wall."""
    for _ in range(2 * MAX_TRIMS):
        if stays_clear(system, workspace):
            return CLEAR
        direction, low, high, room, errors, box = _crossing(system, workspace, trims.wall)
        width, excess = high - low, high + errors - room
        is_coarse = box > max(_FINE_BOX * width, _FINE_BESIDE_ERRORS * errors)
        if may_shorten and is_coarse and excess < width + 2 * box:
            return TOO_LONG
        is_sharp = errors < _MOST_ERRORS * width
        if not may_trim:
            # Only a split can then help. Unless errors are to blame, the cell's width is.
            if is_sharp or excess > 2 * errors:
                blame(
                    direction,
                    system.dimension,
                    diagnosis.error + diagnosis.radius * _TOUCHING,
                    0.0,
                    diagnosis,
                )
            return BLOCKED
        margin = _MAP_MARGIN * width if system.model.is_map else _MARGIN * width + box
        limit = room - _SPARE_ERRORS * errors - margin
        is_worthwhile = is_sharp and limit > low + _LEAST_KEPT * width
        if not (is_worthwhile and _trim(workspace, direction, limit, trims)):
            return BLOCKED
    return BLOCKED


@inlined
def _crossing(system: ConstrainedSystem, workspace: Workspace, wall: Floats) -> _Crossing:
    """A wall that the last step crosses, at the end of the step that is further out."""
    swept = workspace.swept
    _note_crossed_row(system, workspace, wall)
    room, errors = aim(swept, wall), rough_range(swept).margin
    motion = total(load(swept.direction) * load(swept.shift))
    box = total(abs(load(swept.direction)) * load(swept.box))
    # A trim is of the states, so it must do for the worst of the parameters.
    worst = worst_at_end = 0.0
    for i in range(system.moving, system.dimension):
        worst, worst_at_end = (
            worst + abs(swept.along_start[i]),
            worst_at_end + abs(swept.along_end[i]),
        )
        swept.along_start[i] = swept.along_end[i] = 0.0
    room, motion = room - worst, motion + worst_at_end - worst
    low, high = range_on_cell(workspace, swept.along_start)
    end_low, end_high = range_on_cell(workspace, swept.along_end)
    if motion + end_high > high:
        return _Crossing(swept.along_end, end_low, end_high, room - motion, errors, box)
    return _Crossing(swept.along_start, low, high, room, errors, box)


@subroutine
def drop_needless_trims(workspace: Workspace, trims: Trims) -> None:
    """Keep only the trims that are facets of what is left."""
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
    workspace.swept.count = workspace.hull.state.count
    return workspace.swept.count > 0


@subroutine
def _write(normal: Floats, limit: float, trim: Cut) -> None:
    store(trim.normal, load(normal))
    trim.low = trim.high = limit


@inlined
def _note_crossed_row(system: ConstrainedSystem, workspace: Workspace, wall: Floats) -> None:
    """Note a wall, or else the facet of an unsafe cell that the step starts furthest beyond."""
    swept, unsafe = workspace.swept, system.unsafe
    row = first_crossed(system.domain, 0, swept, workspace.hull.points)
    if row >= 0:
        for i in range(swept.dimension + 1):
            wall[i] = system.domain.rows[row, i]
        return
    cell, furthest = next_met(unsafe, 0, -1, swept, workspace.hull, workspace.part), -np.inf
    for row in range(unsafe.starts[cell], unsafe.starts[cell + 1]):
        room, found = aim(swept, unsafe.rows[row]), rough_range(swept)
        if -room / (found.high - found.low) > furthest:
            furthest = -room / (found.high - found.low)
            for i in range(swept.dimension + 1):
                wall[i] = -unsafe.rows[row, i]
