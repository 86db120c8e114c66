"""Pulling each wall that a tube crosses back to its cell, as a trim that removes what leaves.

A tube's bounds hold for every part of its cell, so the tube goes on with what is left.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace, fill_up, stays_clear
from pwageom.arrays import Floats, Indices
from pwageom.lanes import LANES, aligned, load, store, total
from pwageom.rigorous.affine.hull import COUNT, cut
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.zone import Struct, aim, rough_range
from pwageom.subroutines import subroutine
from solvers.tubes.diagnosis import CUT, blame, range_on_cell

MAX_TRIMS = 6

CLEAR, TOO_LONG, BLOCKED = range(3)
"""A step has been cleared of the walls, a shorter one would lose less, or the tube ends here."""

_EXACT_MARGIN = 1e-6
"""A map's trim is exact, so it takes only this share of the width more than it must."""

_TOUCHING = 1e-8
"""A trim that the cell comes this close to, as a share of its width, is one of its facets."""


class Trims(NamedTuple):
    """The first count[0] of the `cuts` have trimmed the cell. `wall` has room for one row."""

    cuts: np.ndarray
    count: Indices
    wall: Floats

    @classmethod
    def empty(cls) -> "Trims":
        """Room for `MAX_TRIMS`."""
        return cls(aligned(CUT, MAX_TRIMS), np.zeros(1, np.intp), np.zeros(LANES))


@subroutine
def clear_of_walls(
    system: ConstrainedSystem,
    workspace: Workspace,
    may_shorten: bool,
    may_trim: bool,
    trims: Trims,
    diagnosis: Struct,
    K,
) -> int:
    """Trim the cell until the last step's zone crosses no wall."""
    zone, size = workspace.swept, system.dimension
    for _ in range(2 * MAX_TRIMS):
        if stays_clear(system, workspace):
            return CLEAR
        _note_crossed_row(system, workspace, trims.wall)
        room, remainder = aim(zone, trims.wall), rough_range(zone).remainder
        travel = total(load(zone.direction) * load(zone.shift))
        box = total(abs(load(zone.direction)) * load(zone.box))
        low, high = range_on_cell(workspace, zone.along_start)
        normal = zone.along_start
        if zone.is_swept:
            end_low, end_high = range_on_cell(workspace, zone.along_end)
            if travel + end_high > high:
                low, high, normal, room = end_low, end_high, zone.along_end, room - travel
        width, excess = high - low, high + remainder - room
        if (
            may_shorten
            and box > K[7] * width
            and box > K[8] * remainder
            and excess < width + 2 * box
        ):
            return TOO_LONG
        margin = _EXACT_MARGIN * width if system.model.is_map else K[9] * width + box
        limit = room - K[10] * remainder - margin
        is_sharp = remainder < K[11] * width
        if is_sharp or (excess > 2 * remainder and not may_trim):
            _blame_wall(normal, size, diagnosis, may_trim)
        if not (may_trim and is_sharp and limit > low + K[12] * width):
            return BLOCKED
        if not _trim(workspace, normal, limit, trims):
            return BLOCKED
    return BLOCKED


@subroutine
def _blame_wall(normal: Floats, size: int, diagnosis: Struct, may_trim: bool) -> None:
    if not may_trim:
        blame(normal, size, diagnosis.error + 1e-9 * diagnosis.radius, 0.0, diagnosis)


@subroutine
def drop_needless_trims(workspace: Workspace, trims: Trims) -> None:
    """Keep only those that are facets of what is left."""
    kept = 0
    for number in range(trims.count[0]):
        trim = trims.cuts[number]
        low, high = range_on_cell(workspace, trim.normal)
        if high > trim.low - _TOUCHING * (high - low):
            _write(trim.normal, trim.low, trims.cuts[kept])
            kept += 1
    trims.count[0] = kept


@subroutine
def _trim(workspace: Workspace, normal: Floats, limit: float, trims: Trims) -> bool:
    """Keep the part where normal @ s <= limit. False if there is no room for another trim."""
    drop_needless_trims(workspace, trims)
    if trims.count[0] == MAX_TRIMS:
        return False
    _write(normal, limit, trims.cuts[trims.count[0]])
    trims.count[0] += 1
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
