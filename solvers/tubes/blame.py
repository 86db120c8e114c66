"""Which terms of the model made a step's error, and along which directions of the cell."""

import numpy as np

from certificates.bounds.tube import Bench, Course
from pwageom.arrays import Floats
from pwageom.rigorous.ellipsoid import radius
from pwageom.rigorous.program import (
    BLUR,
    CONSTANT,
    DEFECT,
    HIGH,
    LOW,
    PRODUCT,
    RELU,
    SIGN,
)
from pwageom.rigorous.regions import deepest
from pwageom.rigorous.zone import Record, aim, extremes, rough_range
from pwageom.subroutines import subroutine
from solvers.tubes.evidence import SLIVER, copy_edge, fill_edge

_SHARP = 0.02
"""A kink is worth cutting along only while errors blur it by less than this share."""

_COSTLIER = 4
"""A later kink replaces the noted one only if it costs this much more, as it is less sharp."""

_PIECES_SWEEP = 1.5
"""For pieces, a step's travel counts this many times against the zone's half width."""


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
            width += zone.extent[i] / course.scale[i]
        return error, _PIECES_SWEEP * moved / width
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
                if operation in (RELU, SIGN):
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
    """Blame the zone's direction, as far as the cell and not the blur makes its range."""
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
    fill_edge(bench, zone.pulled[0], place - 2 * gap, place + 2 * gap, blur, edge)
    if SLIVER < edge.kept < 1 - SLIVER:
        evidence.kink_error += error
        if edge.blur < _SHARP and error > _COSTLIER * evidence.worst_kink:
            evidence.worst_kink = error
            copy_edge(edge, evidence.kink)
