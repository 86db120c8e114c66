"""Carrying a cell along a flow or a map, one step at a time.

A tube's section holds the solution from each point of the cell. With s the point's coordinates in
the cell, that solution is at center + frame @ s + e, for some e in the ellipsoid `spread`.

Lemma. Guess a zone for the next step, and enclose the field on it as A y + b + w, with w in an
ellipsoid. While a solution stays in the zone it solves that linear inclusion. If the inclusion's
solutions all stay strictly inside the zone for the whole step, so does the true one, by continuity.
"""

from typing import NamedTuple

import numpy as np

from certificates.bounds.flat import FlatModel
from certificates.bounds.inclusion import (
    SCRATCH,
    SERIES_ROUNDOFF,
    add_box,
    solve_inclusion,
    times_size,
)
from certificates.bounds.pieces import enclose_pieces
from pwageom.arrays import Floats
from pwageom.rigorous import ellipsoid
from pwageom.rigorous.affine import AFFINE, enclose
from pwageom.rigorous.ellipsoid import multiply
from pwageom.rigorous.hull import COUNT, Hull
from pwageom.rigorous.program import (
    Work,
)
from pwageom.rigorous.regions import Regions, first_crossed, next_met
from pwageom.rigorous.zone import MATRIX, ROUNDOFF, VECTOR, ZONE, Record, measure
from pwageom.subroutines import subroutine

_ATTEMPTS, _ROOM = 4, 1.5
"""A zone is guessed with this factor of room, and corrected this often before the step fails."""

SECTION = np.dtype(
    [
        *((name, *MATRIX) for name in ("frame", "spread", "pace")),
        *((name, *VECTOR) for name in ("center", "drift", "wander")),
        ("step", "f8"),
    ]
)
"""The last four only guide the next guess: how `frame` and `center` moved per time in the last
`step`, and how far solutions strayed from that."""


class Course(NamedTuple):
    """What tubes follow, and where they must stay.

    Attributes
    ----------
    walls, hazards
        The domain, as one region, and the unsafe cells.
    metric, scale
        A quadratic form that weighs ellipsoids, and positive units of the states that weigh the
        series' remainder. Any values give true bounds, and good ones give tight bounds.
    """

    model: FlatModel
    walls: Regions
    hazards: Regions
    metric: Floats
    scale: Floats


class Bench(NamedTuple):
    """The memory that one tube is worked out in. After a step, `zone` is where it swept."""

    hull: Hull
    part: Hull
    work: Work
    zones: np.ndarray
    affines: np.ndarray
    scratches: np.ndarray
    sections: np.ndarray

    @classmethod
    def of(cls, course: Course) -> "Bench":
        """Memory for one thread."""
        size = len(course.scale)
        records = (np.zeros(2, kind) for kind in (ZONE, AFFINE, SCRATCH, SECTION))
        return cls(
            Hull.empty(size), Hull.empty(size), Work.of(course.model.program, size), *records
        )


@subroutine
def rest_zone(section: Record, size: int, count: int, zone: Record) -> None:
    """Make the zone that is just this section."""
    zone.dimension, zone.count, zone.moving = size, count, 0
    for i in range(size):
        zone.origin[i], zone.shift[i], zone.box[i] = section.center[i], 0.0, 0.0
        for j in range(size):
            zone.start[i, j] = zone.end[i, j] = section.frame[i, j]
            zone.spread[i, j] = section.spread[i, j]
    measure(zone)


@subroutine
def advance(course: Course, bench: Bench, old: Record, step: float, new: Record) -> bool:
    """Bound the section after a step, and the zone swept meanwhile. False if that fails."""
    size, zone, affine = len(course.scale), bench.zones[0], bench.affines[0]
    scratch, is_flow = bench.scratches[0], not course.model.is_map
    rest_zone(old, size, bench.hull.sizes[COUNT], zone)
    if is_flow:
        _guess_sweep(old, step, zone)
    for _ in range(_ATTEMPTS):
        if len(course.model.maps):
            is_bounded = enclose_pieces(course.model, zone, bench.hull, bench.part, affine)
        else:
            is_bounded = enclose(course.model.program, zone, bench.hull.points, bench.work, affine)
        if not is_bounded:
            return False
        ellipsoid.around_segments(bench.work.errors, affine.box, course.metric, size, scratch.noise)
        if not is_flow:
            _jump(course, zone, affine, scratch, new)
            return True
        if not solve_inclusion(course.metric, course.scale, zone, affine, step, scratch, new):
            return False
        if _confirms_sweep(zone, scratch, new):
            return True
    return False


@subroutine
def stays_clear(course: Course, bench: Bench) -> bool:
    """Whether the last step's zone is inside the domain and meets no unsafe cell."""
    zone = bench.zones[0]
    if first_crossed(course.walls, 0, zone, bench.hull.points) >= 0:
        return False
    return next_met(course.hazards, 0, -1, zone, bench.hull, bench.part) < 0


@subroutine
def _jump(course: Course, zone: Record, affine: Record, scratch: Record, new: Record) -> None:
    """One step of a map."""
    size = zone.dimension
    multiply(affine.slope, zone.start, size, new.frame)
    ellipsoid.transform(affine.slope, zone.spread, size, scratch.first, new.spread)
    times_size(affine.slope, zone.extent, size, scratch.loss)
    for i in range(size):
        new.center[i], scratch.loss[i] = affine.value[i], ROUNDOFF * scratch.loss[i]
    ellipsoid.add(new.spread, scratch.noise, 1.0, course.metric, size, new.spread)
    add_box(course.metric, course.scale, scratch.loss, scratch, new.spread)


@subroutine
def _guess_sweep(old: Record, step: float, zone: Record) -> None:
    """Go on as in the last step."""
    size, longer = zone.dimension, step / old.step if old.step > 0 else 0.0
    multiply(old.pace, old.frame, size, zone.end)
    for i in range(size):
        zone.shift[i] = step * old.drift[i]
        zone.box[i] = abs(_ROOM * max(longer, longer * longer) * old.wander[i])
        for j in range(size):
            zone.end[i, j] = old.frame[i, j] + step * zone.end[i, j]
    zone.moving = 1
    measure(zone)


@subroutine
def _confirms_sweep(zone: Record, scratch: Record, new: Record) -> bool:
    """Whether solutions stay strictly inside the zone. If not, correct the zone."""
    size, is_inside = zone.dimension, True
    for i in range(size):
        miss = abs(scratch.shift[i] - zone.shift[i])
        for j in range(size):
            miss += abs(new.frame[i, j] - zone.end[i, j])
        is_inside &= (scratch.need[i] + miss) * (1 + SERIES_ROUNDOFF) < zone.box[i]
        new.wander[i] = scratch.need[i] + min(miss, 2 * scratch.need[i])
    for i in range(0 if is_inside else size):
        zone.shift[i], zone.box[i] = scratch.shift[i], _ROOM * new.wander[i]
        for j in range(size):
            zone.end[i, j] = new.frame[i, j]
    measure(zone)
    return is_inside
