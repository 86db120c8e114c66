"""What a tube that fails says about where to split its cell. Directions are in the cell's own s."""

import numpy as np

from certificates.bounds.tube import Bench, Course
from pwageom.arrays import Floats
from pwageom.rigorous.affine import BLUR, CONSTANT, DEFECT, HIGH, LOW, PRODUCT, RELU, SIGN
from pwageom.rigorous.ellipsoid import radius
from pwageom.rigorous.hull import COUNT
from pwageom.rigorous.regions import deepest, first_crossed, next_met
from pwageom.rigorous.zone import MATRIX, VECTOR, Record, aim, extremes, rough_range
from pwageom.subroutines import subroutine

EMPTY, BLURRED, WALL = range(3)
"""Why a tube failed: its cell has no shape, its errors grew, or a part of it leaves."""

_EDGE = np.dtype(
    [("normal", *VECTOR), ("low", "f8"), ("high", "f8"), ("kept", "f8"), ("blur", "f8")]
)
"""The cut that keeps normal @ s <= low apart from normal @ s >= high. `kept` and `blur` are the
shares of the cell's width that lie below it, and that errors make uncertain."""

EVIDENCE = np.dtype(
    [
        *((name, "i8") for name in ("cause", "work", "core_row", "wall_row", "wall_start")),
        *((name, "f8") for name in ("radius", "error", "kink_error", "worst_kink")),
        *((name, *VECTOR) for name in ("center", "middle", "row")),
        *((name, *MATRIX) for name in ("frame", "blame")),
        *((name, _EDGE) for name in ("wall", "kink", "next_wall", "next_kink")),
        ("bound", "f8", (9,)),
    ]
)
"""The cell is center + frame @ s, and s = `middle` lies inside it. `blame` sums error * d d' over
the unit directions d along which the nonlinear terms' arguments change."""

_SHARP = 0.02
"""A kink is worth cutting along only while errors blur it by less than this share."""

_FINE_BOX = 0.004
"""A step is shortened at a wall while its own box takes up more than this share of the cell."""

_SLIVER = 1e-8
"""A cut keeps this share of the cell's width clear, so that rounding cannot undo it."""


@subroutine
def start_evidence(course: Course, bench: Bench, evidence: Record) -> None:
    """Note the cell's shape."""
    size, section, hull = len(course.scale), bench.sections[0], bench.hull
    evidence.cause, evidence.wall.kept = BLURRED, np.inf
    for i in range(size):
        evidence.center[i] = section.center[i]
        for k in range(hull.sizes[COUNT]):
            evidence.middle[i] += hull.points[i, k] / hull.sizes[COUNT]
        for j in range(size):
            evidence.frame[i, j] = section.frame[i, j]
    evidence.radius = frame_radius(section.frame, course.metric, size)


@subroutine
def frame_radius(frame: Floats, metric: Floats, size: int) -> float:
    """The root mean square length of a frame's columns, in a metric."""
    square = 0.0
    for i in range(size):
        for j in range(size):
            for k in range(size):
                square += frame[i, k] * metric[i, j] * frame[j, k]
    return np.sqrt(abs(square) / size)


@subroutine
def _error_of(course: Course, errors: Floats, unit: int) -> float:
    square = 0.0
    for i in range(len(errors)):
        for j in range(len(errors)):
            square += errors[i, unit] * course.metric[i, j] * errors[j, unit]
    return np.sqrt(abs(square))


@subroutine
def weigh_step(course: Course, bench: Bench) -> tuple[float, float]:
    """The size of the last step's error per time, and the share of it that is due to the sweep."""
    zone, work, size = bench.zones[0], bench.work, len(course.scale)
    error = radius(bench.scratches[0].noise, course.metric, size)
    if len(course.model.maps):
        moved = width = 0.0
        for i in range(size):
            moved += abs(zone.shift[i]) / course.scale[i]
            width += 2 * zone.extent[i] / course.scale[i]
        return error, 3 * moved / width
    total = swept = 0.0
    for unit in range(size, work.notes.shape[1]):
        if work.notes[DEFECT, unit] > 0:
            weight = moved = box = 0.0
            for i in range(size):
                weight += work.errors[i, unit] ** 2 * course.metric[i, i]
                moved += work.arguments[i, unit] * zone.shift[i]
                box += abs(work.arguments[i, unit]) * zone.box[i]
            share = (abs(moved) + 2 * box) / (work.notes[HIGH, unit] - work.notes[LOW, unit])
            total, swept = total + weight, swept + weight * min(share, 1.0)
    return error, swept / total if total > 0 else 0.0


@subroutine
def blame_step(
    course: Course, bench: Bench, step: float, is_bounded: bool, evidence: Record
) -> None:
    """Add the last step's errors to the blame."""
    if len(course.model.maps):
        _blame_pieces(course, bench, step, is_bounded, evidence)
        return
    work, zone, stages = bench.work, bench.zones[0], course.model.program.stages
    for stage in range(len(stages)):
        operation, first, rows = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        for unit in range(first, first + rows):
            owner = first if operation == PRODUCT else unit
            if work.notes[DEFECT, owner] > 0:
                for i in range(zone.dimension):
                    zone.direction[i] = work.arguments[i, unit]
                error, blur = step * _error_of(course, work.errors, owner), work.notes[BLUR, unit]
                _blame_direction(zone, error, blur, evidence)
                if operation == RELU or operation == SIGN:  # noqa: SIM109
                    gap = blur if operation == SIGN else 0.0
                    _note_kink(bench, -work.arguments[CONSTANT, unit], gap, blur, error, evidence)


@subroutine
def _blame_pieces(
    course: Course, bench: Bench, step: float, is_bounded: bool, evidence: Record
) -> None:
    """Blame the row of the central piece that the zone straddles most evenly."""
    zone, pieces = bench.zones[0], course.model.pieces
    piece, _ = deepest(pieces, zone.origin, course.model.widths)
    best, balance = -1, 0.0
    for row in range(pieces.starts[piece], pieces.starts[piece + 1]):
        room, found = aim(zone, pieces.rows[row]), rough_range(zone)
        low, high = extremes(bench.hull.points, zone.count, zone.dimension, zone.pulled[0])
        low, high = low - found.blur, high + found.blur
        if min(room - low, high - room) > balance * (high - low):
            best, balance = row, min(room - low, high - room) / (high - low)
    if best >= 0:
        error = evidence.radius
        if is_bounded:
            error = step * radius(bench.scratches[0].noise, course.metric, zone.dimension)
        room, found = aim(zone, pieces.rows[best]), rough_range(zone)
        overlap = course.model.overlaps[best]
        _blame_direction(zone, error, found.blur, evidence)
        _note_kink(bench, room - overlap, 2 * overlap + found.blur, found.blur, error, evidence)


@subroutine
def _blame_direction(zone: Record, error: float, blur: float, evidence: Record) -> None:
    """Blame the zone's direction, as far as the cell's own width and not the blur makes its range."""
    size, pulled, square = zone.dimension, zone.pulled[0], 0.0
    for j in range(size):
        pulled[j] = 0.0
        for i in range(size):
            pulled[j] += zone.direction[i] * zone.start[i, j]
        square += pulled[j] * pulled[j]
    if square > 0:
        weight = error / (square + blur * np.sqrt(square))
        evidence.error += weight * square
        for i in range(size):
            for j in range(size):
                evidence.blame[i, j] += weight * pulled[i] * pulled[j]


@subroutine
def _note_kink(
    bench: Bench, place: float, gap: float, blur: float, error: float, evidence: Record
) -> None:
    """Keep the costliest sharp kink. It lies where the direction just blamed equals `place`."""
    zone = bench.zones[0]
    edge = evidence.next_kink
    _fill_edge(bench, zone.pulled[0], place - 2 * gap, place + 2 * gap, blur, edge)
    if _SLIVER < edge.kept < 1 - 100 * _SLIVER:
        evidence.kink_error += error
        if edge.blur < _SHARP and error > 4 * evidence.worst_kink:
            evidence.worst_kink = error
            _copy_edge(edge, evidence.kink)


@subroutine
def crossed_row(course: Course, bench: Bench, evidence: Record) -> bool:
    """Pull the wall that the last step crossed back to the cell. True if the step is to blame."""
    zone, points, size = bench.zones[0], bench.hull.points, len(course.scale)
    row = first_crossed(course.walls, 0, zone, points)
    if row >= 0:
        for i in range(size + 1):
            evidence.bound[i] = course.walls.rows[row, i]
    else:
        hazard = next_met(course.hazards, 0, -1, zone, bench.hull, bench.part)
        row = _outermost_row(course, hazard, zone)
        for i in range(size + 1):
            evidence.bound[i] = -course.hazards.rows[row, i]
        row += len(course.walls.rows)
    room, found = aim(zone, evidence.bound), rough_range(zone)
    moved = box = 0.0
    for i in range(size):
        moved += zone.direction[i] * zone.shift[i]
        box += abs(zone.direction[i]) * zone.box[i]
    low, high = extremes(points, zone.count, size, zone.pulled[0])
    end = zone.moving and high < moved + extremes(points, zone.count, size, zone.pulled[1])[1]
    limit = room - end * moved - 1.2 * found.blur - box
    _fill_edge(bench, zone.pulled[int(end)], limit, limit, found.blur, evidence.next_wall)
    evidence.next_wall.high = evidence.next_wall.low
    evidence.wall_start = row
    is_grazed = (1 - evidence.next_wall.kept) * (high - low) < 4 * box + 1.5 * (found.blur - box)
    return box > (0.0 if is_grazed and box > found.blur / 2 else _FINE_BOX * (high - low))


@subroutine
def _outermost_row(course: Course, hazard: int, zone: Record) -> int:
    """The row of an unsafe cell that the zone's origin is furthest beyond."""
    best, furthest = 0, -np.inf
    for row in range(course.hazards.starts[hazard], course.hazards.starts[hazard + 1]):
        room, found = aim(zone, course.hazards.rows[row]), rough_range(zone)
        if -room / (found.high - found.low) > furthest:
            best, furthest = row, -room / (found.high - found.low)
    return best


@subroutine
def note_wall(bench: Bench, count: int, evidence: Record) -> bool:
    """Keep the cut that `crossed_row` found, if it is the deepest yet at this wall."""
    is_first = evidence.cause != WALL
    if not is_first and (
        evidence.wall_start != evidence.wall_row or evidence.next_wall.kept >= evidence.wall.kept
    ):
        return False
    if not is_first and evidence.next_wall.kept < _LEAST_KEPT:
        return False
    evidence.cause, evidence.wall_row = WALL, evidence.wall_start
    _copy_edge(evidence.next_wall, evidence.wall)
    return evidence.wall.kept > _LEAST_KEPT


_LEAST_KEPT = 0.05


@subroutine
def _fill_edge(
    bench: Bench, normal: Floats, low: float, high: float, blur: float, edge: Record
) -> None:
    size = bench.zones[0].dimension
    least, most = extremes(bench.hull.points, bench.hull.sizes[COUNT], size, normal)
    sliver = _SLIVER * (most - least) if blur > 0 and (high > low) else 0.0
    for i in range(size):
        edge.normal[i] = normal[i]
    edge.low, edge.high = low - sliver, high + sliver
    edge.kept, edge.blur = (low - least) / (most - least), blur / (most - least)


@subroutine
def _copy_edge(source: Record, target: Record) -> None:
    for i in range(len(source.normal)):
        target.normal[i] = source.normal[i]
    target.low, target.high, target.kept, target.blur = (
        source.low,
        source.high,
        source.kept,
        source.blur,
    )
