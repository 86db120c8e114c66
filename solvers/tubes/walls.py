"""Pulling a wall that a tube crosses back to its cell, as a cut that removes what leaves."""

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.zone import Struct, aim, extremes, rough_range
from pwageom.subroutines import subroutine
from solvers.tubes.diagnosis import WALL, fill_cut

_FINE_BOX = 0.004
"""A step is shortened at a wall while its own box takes up more than this share of the cell."""

_SPARE_REMAINDER = 1.2
"""A cut allows for this much of the remainder, since the smaller cell takes other steps."""

_GRAZE = 4
"""A wall that is crossed by less than this many boxes may be cleared by a shorter step."""

_LEAST_KEPT = 0.05
"""A tube is not followed past the point where less of its cell's width would be kept."""


@subroutine
def pull_back_wall(system: ConstrainedSystem, workspace: Workspace, diagnosis: Struct) -> bool:
    """Note the cut for the wall that the last step crossed. True if a shorter step would help."""
    zone, points, size = workspace.swept, workspace.hull.points, len(system.scale)
    _note_crossed_row(system, workspace, diagnosis)
    room, found = aim(zone, diagnosis.crossed), rough_range(zone)
    moved = box = 0.0
    for i in range(size):
        moved += zone.direction[i] * zone.shift[i]
        box += abs(zone.direction[i]) * zone.box[i]
    low, high = extremes(points, zone.count, size, zone.along_start)
    high_at_end = moved + extremes(points, zone.count, size, zone.along_end)[1]
    at_end = zone.is_swept == 1 and high < high_at_end
    limit = room - at_end * moved - _SPARE_REMAINDER * found.remainder - box
    normal = zone.along_end if at_end else zone.along_start
    fill_cut(workspace, normal, limit, limit, found.remainder, diagnosis.next_wall)
    is_grazed = (1 - diagnosis.next_wall.kept) * (high - low) < _GRAZE * found.remainder
    return box > _FINE_BOX * (high - low) or (is_grazed and 2 * box > found.remainder)


@subroutine
def keeps_deepening(diagnosis: Struct) -> bool:
    """Keep the last cut if it is the deepest yet at its wall. True if the tube should go on."""
    latest = diagnosis.next_wall
    is_same_wall = diagnosis.next_row == diagnosis.wall_row
    is_deeper = is_same_wall and _LEAST_KEPT < latest.kept < diagnosis.wall.kept
    if diagnosis.cause == WALL and not is_deeper:
        return False
    diagnosis.cause, diagnosis.wall_row = WALL, diagnosis.next_row
    diagnosis.wall = latest
    return latest.kept > _LEAST_KEPT


@subroutine
def _note_crossed_row(system: ConstrainedSystem, workspace: Workspace, diagnosis: Struct) -> None:
    """A wall, or else the facet of an unsafe cell that the zone's origin is furthest beyond."""
    zone, unsafe = workspace.swept, system.unsafe
    row = diagnosis.next_row = first_crossed(system.domain, 0, zone, workspace.hull.points)
    if row >= 0:
        for i in range(zone.dimension + 1):
            diagnosis.crossed[i] = system.domain.rows[row, i]
        return
    cell, furthest = next_met(unsafe, 0, -1, zone, workspace.hull, workspace.part), -np.inf
    for row in range(unsafe.starts[cell], unsafe.starts[cell + 1]):
        room, found = aim(zone, unsafe.rows[row]), rough_range(zone)
        if -room / (found.high - found.low) > furthest:
            diagnosis.next_row, furthest = -1 - row, -room / (found.high - found.low)
            for i in range(zone.dimension + 1):
                diagnosis.crossed[i] = -unsafe.rows[row, i]
