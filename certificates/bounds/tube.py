"""Carrying a cell along a flow or a map, one step at a time.

A tube's section holds the solution from each point of the cell. With s the point's coordinates in
the cell, that solution is at center + frame @ s + e, for some e in the ellipsoid `spread`.

Lemma. Guess a zone for the next step, and enclose the field on it as A y + b + w, with w in an
ellipsoid. While a solution stays in the zone it solves that linear inclusion. If the inclusion's
solutions all stay strictly inside the zone for the whole step, so does the true one, by continuity.
docs/tubes.md derives each bound.
"""

from typing import NamedTuple

import numpy as np

from certificates.bounds.flat import FlatModel
from certificates.bounds.pieces import enclose_pieces
from pwageom.arrays import Floats
from pwageom.rigorous import ellipsoid
from pwageom.rigorous.affine import AFFINE, Work, enclose
from pwageom.rigorous.ellipsoid import multiply
from pwageom.rigorous.hull import COUNT, Hull
from pwageom.rigorous.regions import Regions, first_crossed, next_met
from pwageom.rigorous.zone import MATRIX, ROUNDOFF, UNDERFLOW, VECTOR, ZONE, Record, measure
from pwageom.subroutines import subroutine

MAX_TURN = 3.0
"""The largest norm of A times the step, for which the series and its rounding are bounded."""

_SERIES_ERROR = 1e-5
"""The series stops once its remainder is below this share of the step's displacement."""

_SERIES_ROUNDOFF = 2.0**-40
"""Covers up to 20 terms of the series, each a product of matrices, and the products after it."""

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

_SCRATCH = np.dtype(
    [
        *(
            (name, *MATRIX)
            for name in ("noise", "start", "series", "transition", "first", "second")
        ),
        *((name, *VECTOR) for name in ("speed", "bend", "push", "grown", "loss", "need", "shift")),
    ]
)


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
        records = (np.zeros(2, kind) for kind in (ZONE, AFFINE, _SCRATCH, SECTION))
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
        if not _flow(course, zone, affine, step, scratch, new):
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
    _times_size(affine.slope, zone.extent, size, scratch.loss)
    for i in range(size):
        new.center[i], scratch.loss[i] = affine.value[i], ROUNDOFF * scratch.loss[i]
    ellipsoid.add(new.spread, scratch.noise, 1.0, course.metric, size, new.spread)
    _add_box(course, scratch.loss, scratch, new.spread)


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
        is_inside &= (scratch.need[i] + miss) * (1 + _SERIES_ROUNDOFF) < zone.box[i]
        new.wander[i] = scratch.need[i] + min(miss, 2 * scratch.need[i])
    for i in range(0 if is_inside else size):
        zone.shift[i], zone.box[i] = scratch.shift[i], _ROOM * new.wander[i]
        for j in range(size):
            zone.end[i, j] = new.frame[i, j]
    measure(zone)
    return is_inside


@subroutine
def _flow(
    course: Course, zone: Record, affine: Record, step: float, scratch: Record, new: Record
) -> bool:
    """Solve the linear inclusion over one step. `need` bounds how far it leaves its chords."""
    size, A, scale = zone.dimension, affine.slope, course.scale
    _times_size(A, scale, size, scratch.loss)
    turn = step * _norm(scratch.loss, scale) * (1 + ROUNDOFF)
    if not turn <= MAX_TURN:
        return False
    tail = _fill_series(A, step, turn, size, scratch)
    ellipsoid.add(zone.spread, scratch.noise, step / 2, course.metric, size, scratch.start)
    _move(zone, affine, step, scratch, new)
    _bound_motion(zone, affine, scratch)

    # What the series and rounding lose, and how far the noise's effect is from its trapezoid.
    for i in range(size):
        scratch.loss[i] = (
            zone.extent[i] + step * abs(affine.value[i]) + np.sqrt(scratch.start[i, i])
        )
    lost = _SERIES_ROUNDOFF * np.exp(turn) * _norm(scratch.loss, scale)
    lost += step * tail * _norm(scratch.speed, scale)
    _grow(A, step, turn, scale, scratch.push, scratch.grown)
    _grow(A, step, turn, scale, scratch.bend, scratch.need)
    _times_size(A, scratch.grown, size, scratch.push)
    _times_size(A, scratch.push, size, scratch.loss)
    for i in range(size):
        slip = lost * scale[i] + ROUNDOFF * abs(zone.origin[i]) + UNDERFLOW
        scratch.loss[i] = (step * step * step / 12 * scratch.loss[i] + slip) * (
            1 + _SERIES_ROUNDOFF
        )
        scratch.need[i] = step * step / 8 * scratch.need[i] + step * scratch.grown[i] + slip
        scratch.need[i] += step * _deviation(new.pace, i, zone.spread, zone.deviation, size)
    ellipsoid.transform(scratch.transition, scratch.start, size, scratch.first, new.spread)
    ellipsoid.add(new.spread, scratch.noise, step / 2, course.metric, size, new.spread)
    _add_box(course, scratch.loss, scratch, new.spread)
    return True


@subroutine
def _fill_series(A: Floats, step: float, turn: float, size: int, scratch: Record) -> float:
    """S = sum of (A step)^k / (k + 1)!, by Horner's rule. Returns a bound on the norm of the rest."""
    terms, tail = 1, np.exp(turn) * turn / 2
    while tail > _SERIES_ERROR:
        terms += 1
        tail *= turn / (terms + 1)
    for i in range(size):
        for j in range(size):
            scratch.series[i, j] = (i == j) + (step / terms * A[i, j] if terms > 1 else 0.0)
    for divisor in range(terms - 1, 1, -1):
        multiply(A, scratch.series, size, scratch.first)
        factor = step / divisor
        for i in range(size):
            for j in range(size):
                scratch.series[i, j] = factor * scratch.first[i, j]
            scratch.series[i, i] += 1
    return tail * (1 + _SERIES_ROUNDOFF)


@subroutine
def _move(zone: Record, affine: Record, step: float, scratch: Record, new: Record) -> None:
    """y(step) = y + step S (A y + b)."""
    size = zone.dimension
    multiply(scratch.series, affine.slope, size, new.pace)
    for i in range(size):
        velocity = 0.0
        for j in range(size):
            scratch.transition[i, j] = (i == j) + step * new.pace[i, j]
            velocity += scratch.series[i, j] * affine.value[j]
        scratch.shift[i] = step * velocity
        new.center[i] = zone.origin[i] + scratch.shift[i]
    multiply(scratch.transition, zone.start, size, new.frame)
    for i in range(size):
        new.drift[i] = scratch.shift[i] / step
        for j in range(size):
            new.drift[i] += new.pace[i, j] * scratch.shift[j]
    new.step = step


@subroutine
def _bound_motion(zone: Record, affine: Record, scratch: Record) -> None:
    """Bound the noise by `push`, and the first two derivatives at the start by `speed` and `bend`."""
    size, A = zone.dimension, affine.slope
    multiply(A, zone.start, size, scratch.first)
    multiply(A, scratch.first, size, scratch.second)
    for i in range(size):
        scratch.push[i], scratch.loss[i] = (
            np.sqrt(scratch.noise[i, i]),
            np.sqrt(scratch.start[i, i]),
        )
    _times_size(A, scratch.loss, size, scratch.speed)
    _times_size(A, scratch.speed, size, scratch.bend)
    for i in range(size):
        pull = 0.0
        for j in range(size):
            pull += A[i, j] * affine.value[j]
            scratch.speed[i] += abs(scratch.first[i, j])
            scratch.bend[i] += abs(scratch.second[i, j])
        scratch.speed[i] += abs(affine.value[i])
        scratch.bend[i] += abs(pull)


@subroutine
def _grow(A: Floats, step: float, turn: float, scale: Floats, sizes: Floats, out: Floats) -> None:
    """A bound on exp(|A| step) @ sizes: two terms of its series, and the rest by the norm."""
    _times_size(A, sizes, len(scale), out)
    rest = (np.expm1(turn) * (1 + ROUNDOFF) - turn) * _norm(sizes, scale)
    for i in range(len(scale)):
        out[i] = sizes[i] + step * out[i] + rest * scale[i]


@subroutine
def _deviation(matrix: Floats, row: int, shape: Floats, deviations: Floats, size: int) -> float:
    """A bound on one row of a matrix times any point of an ellipsoid."""
    square = terms = 0.0
    for i in range(size):
        terms += abs(matrix[row, i]) * deviations[i]
        for j in range(size):
            square += matrix[row, i] * shape[i, j] * matrix[row, j]
    return np.sqrt(abs(square) + ROUNDOFF * terms * terms)


@subroutine
def _add_box(course: Course, box: Floats, scratch: Record, shape: Floats) -> None:
    size = len(course.scale)
    ellipsoid.around_box(box, course.metric, size, scratch.second)
    ellipsoid.add(shape, scratch.second, 1.0, course.metric, size, shape)


@subroutine
def _times_size(matrix: Floats, sizes: Floats, size: int, out: Floats) -> None:
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(matrix[i, j]) * sizes[j]
        out[i] = total


@subroutine
def _norm(sizes: Floats, scale: Floats) -> float:
    """The largest size in units of the scale; NaN if any is."""
    largest = 0.0
    for i in range(len(scale)):
        largest = np.maximum(largest, sizes[i] / scale[i])
    return largest
