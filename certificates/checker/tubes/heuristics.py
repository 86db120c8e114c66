"""Guesses at a cell's coordinates and at the zone of a step. No verdict rests on them."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.affine.ellipsoid import multiply
from pwageom.rigorous.affine.heuristics import regression
from pwageom.rigorous.affine.hull import COUNT, DIMENSION, Hull
from pwageom.rigorous.affine.zone import MATRIX, ROUNDOFF, VECTOR, Struct
from pwageom.subroutines import subroutine

_ROOM = 1.5
"""A zone's box is guessed this many times as wide as seems needed, so that most guesses hold."""

TREND = np.dtype([("step", "f8"), ("slope", *MATRIX), ("velocity", *VECTOR), ("margin", *VECTOR)])
"""How the frame and the centre moved per time in the last step, and the box that it needed."""


@subroutine
def forget_trend(size: int, trend: Struct) -> None:
    """Start from no motion."""
    trend.step = 0.0
    for i in range(size):
        trend.velocity[i] = trend.margin[i] = 0.0
        for j in range(size):
            trend.slope[i, j] = 0.0


@subroutine
def note_trend(size: int, bounds: Struct, trend: Struct) -> None:
    """Learn from the bounds of a step."""
    trend.step = bounds.step
    for i in range(size):
        distance = bounds.chord_distance[i]
        trend.margin[i] = distance + min(bounds.guess_error[i], 2 * distance)
        trend.velocity[i] = bounds.shift[i] / bounds.step
        for j in range(size):
            trend.slope[i, j] = bounds.mean_slope[i, j]
            trend.velocity[i] += bounds.mean_slope[i, j] * bounds.shift[j]


@subroutine
def guess_sweep(old: Struct, step: float, zone: Struct) -> None:
    """Choose the zone's `shift`, `end` and `box`, by going on as in the last step."""
    size, trend = zone.dimension, old.trend
    longer = step / trend.step if trend.step > 0 else 0.0
    multiply(trend.slope, old.frame, size, zone.end)
    for i in range(size):
        zone.shift[i] = step * trend.velocity[i]
        zone.box[i] = _ROOM * max(longer, longer * longer) * trend.margin[i]
        for j in range(size):
            zone.end[i, j] = old.frame[i, j] + step * zone.end[i, j]


@subroutine
def correct_sweep(bounds: Struct, new: Struct, zone: Struct) -> None:
    """Choose them anew, from a step that did not stay in its zone."""
    for i in range(zone.dimension):
        zone.shift[i], zone.box[i] = bounds.shift[i], _ROOM * new.trend.margin[i]
        for j in range(zone.dimension):
            zone.end[i, j] = new.frame[i, j]


@subroutine
def guess_frame(hull: Hull, scaled: Floats, reach_set: Struct) -> None:
    """Find points = center + frame @ scaled with a triangular frame, by Gram and Schmidt."""
    size, count, frame = hull.sizes[DIMENSION], hull.sizes[COUNT], reach_set.frame
    for i in range(size):
        for k in range(count):
            scaled[i, k] = hull.points[i, k]
        for j in range(size):
            frame[i, j] = regression(scaled[j], scaled[i], count) if j < i else 0.0
            for k in range(count if j < i else 0):
                scaled[i, k] -= frame[i, j] * scaled[j, k]
        low, high = np.inf, -np.inf
        for k in range(count):
            low, high = min(low, scaled[i, k]), max(high, scaled[i, k])
        reach_set.center[i] = (low + high) / 2
        frame[i, i] = (high - low) / 2 + ROUNDOFF * hull.bound[i]
        for k in range(count):
            scaled[i, k] = (scaled[i, k] - reach_set.center[i]) / frame[i, i]
