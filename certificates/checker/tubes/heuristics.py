"""Guesses at a cell's coordinates and at the path of a step. No verdict rests on them.

But `guess_frame` must give one cell the same frame each time, so that its orthants cover it.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import MATRIX, VECTOR, load, record_type, root, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import IDENTITY, diagonal, times
from pwageom.rigorous.affine.heuristics import regression
from pwageom.rigorous.affine.hull import COUNT, DIMENSION, Hull
from pwageom.rigorous.affine.zone import ROUNDOFF, Struct

_ROOM = 1.3
"""A stray is guessed this many times as wide as the last one, so that most guesses hold."""

_LEFT_BY_CORRECTION = 0.15
"""About this share of a wrong guess's error is left by its first correction."""

_SPARE_FOR_PIECES, _SPARE_FOR_CIRCUITS = 0.005, 0.1
"""Shares of a section's size that a zone's box has to spare. A circuit's bound does not feel it."""

TREND = record_type(
    "length",
    velocity=VECTOR,
    acceleration=VECTOR,
    jerk=VECTOR,
    mean_acceleration=VECTOR,
    slope=MATRIX,
    stray=MATRIX,
)
"""How the centre moved at the end of the last step, and the edges over it; and its stray."""


@subroutine
def forget_trend(size: int, trend: Struct) -> None:
    """Start from no motion."""
    trend.length = 0.0
    for vector in (trend.velocity, trend.acceleration, trend.jerk, trend.mean_acceleration):
        store(vector, zeros())
    for k in range(size):
        store(trend.slope[k], zeros())
        store(trend.stray[k], zeros())


@subroutine
def guess_path(size: int, old: Struct, step: Struct) -> None:
    """Go on as in the last step."""
    trend, length = old.trend, step.length
    velocity, acceleration, jerk = load(trend.velocity), load(trend.acceleration), load(trend.jerk)
    store(step.travel, length / 2 * (velocity + length / 2 * (acceleration + length / 3 * jerk)))
    store(step.bow, length * length / 16 * (acceleration + length / 2 * jerk))
    longer = length / trend.length if trend.length > 0 else 0.0
    growth = (_ROOM * max(longer, longer * longer)) ** 2
    for k in range(size):
        store(step.guess[k], load(IDENTITY[k]) + length * load(trend.slope[k]))
        store(step.guessed_stray[k], growth * load(trend.stray[k]))


@subroutine
def correct_path(
    size: int, is_first: bool, count: int, spans: np.ndarray, old: Struct, step: Struct, new: Struct
) -> None:
    """Take the path that the step has found, by its end and by its first half.

    Without a doubling the step is short, so half of its responses will do for those of its half.
    """
    half, share = spans[max(count - 1, 0)], 1.0 if count else 0.5
    residuals, weighed = step.center_residuals, step.scratch[0]
    level, swing, bow = load(residuals[0]), load(residuals[1]), load(residuals[2])
    store(weighed, level - 0.5 * swing - 0.25 * bow)
    stray = times(half.responses[0], weighed, size)
    store(weighed, 0.5 * swing - bow)
    stray += times(half.responses[1], weighed, size)
    stray += 0.25 * times(half.responses[2], residuals[2], size)
    halfway = load(step.travel) - 2.0 * load(step.bow) + share * stray
    store(step.travel, 0.5 * (load(new.center) - load(old.center)))
    store(step.bow, 0.5 * (load(step.travel) - halfway))
    left = 1 - (1 - _LEFT_BY_CORRECTION) * step.guessed_share if is_first else 1.0
    for k in range(size):
        store(step.guess[k], load(step.transition[k]))
        store(step.guessed_stray[k], (_ROOM * left) ** 2 * load(step.stray[k]))


@subroutine
def note_trend(size: int, old: Struct, step: Struct, new: Struct) -> None:
    """Learn from a step whose path has been corrected."""
    length, before, trend = step.length, old.trend, new.trend
    acceleration = 16 / (length * length) * load(step.bow)
    per_time = 2 / (length + before.length) if before.length > 0 else 0.0
    jerk = per_time * (acceleration - load(before.mean_acceleration))
    trend.length = length
    store(trend.mean_acceleration, acceleration)
    store(trend.jerk, jerk)
    store(trend.acceleration, acceleration + length / 2 * jerk)
    velocity = 2 / length * load(step.travel)
    store(trend.velocity, velocity + length / 2 * (acceleration + length / 6 * jerk))
    for k in range(size):
        store(trend.slope[k], 1 / length * (load(step.transition[k]) - load(IDENTITY[k])))
        store(trend.stray[k], load(step.stray[k]))


@subroutine
def note_jump(size: int, new: Struct, old: Struct) -> None:
    """Correct the old trend for a jump of the centre, as of a held value."""
    trend, jump = old.trend, new.trend.velocity
    store(jump, load(new.center) - load(old.center))
    store(jump, times(trend.slope, jump, size))
    store(trend.velocity, load(trend.velocity) + load(jump))


@subroutine
def guess_box(has_pieces: bool, size: int, doubling: Struct, step: Struct, box: Floats) -> None:
    """One that holds the bow and the stray."""
    sizes = abs(load(step.travel)) + load(step.first_extent)
    stray = root(abs(diagonal(step.guessed_stray, size)))
    if has_pieces:
        spare = _SPARE_FOR_PIECES * sizes
    else:
        norm = total((_SPARE_FOR_CIRCUITS / size * sizes + stray) * load(doubling.inverse_scale))
        spare = norm * load(doubling.scale)
    store(box, abs(load(step.bow)) + stray + spare)


@subroutine
def guess_frame(hull: Hull, scaled: Floats, reach_set: Struct) -> None:
    """Find points = center + frame @ scaled with a triangular frame, by Gram and Schmidt."""
    size, count, edges = hull.sizes[DIMENSION], hull.sizes[COUNT], reach_set.edges
    for i in range(size):
        for k in range(count):
            scaled[i, k] = hull.points[i, k]
        for j in range(i):
            edges[j, i] = regression(scaled[j], scaled[i], count)
            for k in range(count):
                scaled[i, k] -= edges[j, i] * scaled[j, k]
        low, high = np.inf, -np.inf
        for k in range(count):
            low, high = min(low, scaled[i, k]), max(high, scaled[i, k])
        reach_set.center[i] = (low + high) / 2
        edges[i, i] = (high - low) / 2 + ROUNDOFF * hull.bound[i]
        for k in range(count):
            scaled[i, k] = (scaled[i, k] - reach_set.center[i]) / edges[i, i]
