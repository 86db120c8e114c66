"""Pulling a wall that a tube crosses back to its cell, as a cut that removes what leaves."""

import numpy as np

from certificates.bounds.tube import Bench, Course
from pwageom.rigorous.regions import first_crossed, next_met
from pwageom.rigorous.zone import Record, aim, extremes, rough_range
from pwageom.subroutines import subroutine
from solvers.tubes.evidence import WALL, copy_edge, fill_edge

_FINE_BOX = 0.004
"""A step is shortened at a wall while its own box takes up more than this share of the cell."""

_SPARE_BLUR = 1.2
"""A cut allows for this much of the blur, since the smaller cell takes other steps."""

_GRAZE = 4
"""A wall that is crossed by less than this many boxes may be cleared by a shorter step."""

_LEAST_KEPT = 0.05
"""A tube is not followed past the point where less of its cell's width would be kept."""


@subroutine
def pull_back_wall(course: Course, bench: Bench, evidence: Record) -> bool:
    """Note the cut for the wall that the last step crossed. True if a shorter step would help."""
    zone, points, size = bench.zones[0], bench.hull.points, len(course.scale)
    _note_crossed_row(course, bench, evidence)
    room, found = aim(zone, evidence.crossed), rough_range(zone)
    moved = box = 0.0
    for i in range(size):
        moved += zone.direction[i] * zone.shift[i]
        box += abs(zone.direction[i]) * zone.box[i]
    low, high = extremes(points, zone.count, size, zone.pulled[0])
    at_end = (
        zone.moving == 1 and high < moved + extremes(points, zone.count, size, zone.pulled[1])[1]
    )
    limit = room - at_end * moved - _SPARE_BLUR * found.blur - box
    fill_edge(bench, zone.pulled[int(at_end)], limit, limit, found.blur, evidence.next_wall)
    is_grazed = (1 - evidence.next_wall.kept) * (high - low) < _GRAZE * found.blur
    return box > _FINE_BOX * (high - low) or (is_grazed and 2 * box > found.blur)


@subroutine
def keeps_deepening(evidence: Record) -> bool:
    """Keep the last cut if it is the deepest yet at its wall. True if the tube should go on."""
    latest = evidence.next_wall
    is_deeper = (
        evidence.next_row == evidence.wall_row and _LEAST_KEPT < latest.kept < evidence.wall.kept
    )
    if evidence.cause == WALL and not is_deeper:
        return False
    evidence.cause, evidence.wall_row = WALL, evidence.next_row
    copy_edge(latest, evidence.wall)
    return latest.kept > _LEAST_KEPT


@subroutine
def _note_crossed_row(course: Course, bench: Bench, evidence: Record) -> None:
    """A wall, or else the facet of an unsafe cell that the zone's origin is furthest beyond."""
    zone, hazards = bench.zones[0], course.hazards
    row = evidence.next_row = first_crossed(course.walls, 0, zone, bench.hull.points)
    if row >= 0:
        for i in range(zone.dimension + 1):
            evidence.crossed[i] = course.walls.rows[row, i]
        return
    hazard, furthest = next_met(hazards, 0, -1, zone, bench.hull, bench.part), -np.inf
    for row in range(hazards.starts[hazard], hazards.starts[hazard + 1]):
        room, found = aim(zone, hazards.rows[row]), rough_range(zone)
        if -room / (found.high - found.low) > furthest:
            evidence.next_row, furthest = -1 - row, -room / (found.high - found.low)
            for i in range(zone.dimension + 1):
                evidence.crossed[i] = -hazards.rows[row, i]
