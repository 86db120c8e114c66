"""Guesses at a cell's coordinates and at the path of a step. The proof checks what they guess.

The proof trusts these functions to write only guesses and trends, since some run after a step is
proved. It also trusts `guess_frame` to be deterministic. A cell's orthants cover it only if each is
given the same frame.
"""

from collections.abc import Sequence

import numpy as np

from certificates.checker.tubes.exponential import Exponential, Propagator, vector_norm
from certificates.checker.tubes.step import ReachSet, Step, Trend
from pwageom.arrays import Floats
from pwageom.kernels.lanes import load, repeated, root, store, total
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import IDENTITY, clear, diagonal, times
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.heuristics import regression
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.rounding import ROUNDOFF, UNDERFLOW

_ROOM = 1.3
"""A deviation is guessed this many times as wide as the last one, so that most guesses hold."""

_LEFT_BY_CORRECTION = 0.15
"""About this share of a wrong guess's error is left by its first correction."""

_SPARE_FOR_PIECES = 0.005
"""The share of a set's size that the assumed box has to spare. A wider box meets more pieces."""

_SPARE_FOR_CIRCUITS = 0.1
"""The spare share for a circuit, whose bound does not grow with the box."""


@subroutine
def forget_trend(size: int, trend: Trend) -> None:
    """Start from no motion."""
    trend.length = 0.0
    for vector in (trend.velocity, trend.acceleration, trend.jerk, trend.mean_acceleration):
        store(vector, repeated(0.0))
    clear(size, trend.jacobian)
    clear(size, trend.deviations)


@subroutine
def guess_path(size: int, trend: Trend, step: Step) -> None:
    """Extrapolate the motion of the last step, by Taylor's series."""
    length = step.length
    velocity, acceleration, jerk = load(trend.velocity), load(trend.acceleration), load(trend.jerk)
    mean_velocity = velocity + length / 2 * (acceleration + length / 3 * jerk)
    store(step.path_linear, length / 2 * mean_velocity)
    store(step.path_quadratic, length * length / 16 * (acceleration + length / 2 * jerk))
    longer = length / trend.length if trend.length > 0 else 0.0
    growth = (_ROOM * max(longer, longer * longer)) ** 2
    for k in range(size):
        store(step.guessed_transition[k], load(IDENTITY[k]) + length * load(trend.jacobian[k]))
        store(step.guessed_deviations[k], growth * load(trend.deviations[k]))


@subroutine
def guess_box(
    has_pieces: bool, size: int, exponential: Exponential, step: Step, box: Floats
) -> None:
    """Guess a box that holds the path's quadratic term plus the deviation."""
    sizes = abs(load(step.path_linear)) + load(step.start_extent)
    deviation = root(abs(diagonal(step.guessed_deviations, size)))
    if has_pieces:
        spare = _SPARE_FOR_PIECES * sizes
    else:
        norm = vector_norm(_SPARE_FOR_CIRCUITS / size * sizes + deviation, exponential)
        spare = norm * load(exponential.scale)
    store(box, abs(load(step.path_quadratic)) + deviation + spare)


@subroutine
def correct_path(
    size: int,
    is_first: bool,
    exponential: Exponential,
    propagators: Sequence[Propagator],
    old: ReachSet,
    step: Step,
    new: ReachSet,
) -> None:
    """Let the path pass through the centres that the step has found, at its end and half way.

    A step with no squaring is short, so half of its responses will do for those of its first half.
    """
    half = propagators[max(exponential.squarings - 1, 0)]
    share = 1.0 if exponential.squarings else 0.5
    constant, linear = load(step.residual[0]), load(step.residual[1])
    quadratic = load(step.residual[2])
    # The residual is written in the first half's own time.
    store(step.operand, constant - 0.5 * linear - 0.25 * quadratic)
    deviation = times(half.responses[0], step.operand, size)
    store(step.operand, 0.5 * linear - quadratic)
    deviation += times(half.responses[1], step.operand, size)
    deviation += 0.25 * times(half.responses[2], step.residual[2], size)
    halfway = load(step.path_linear) - 2.0 * load(step.path_quadratic) + share * deviation
    store(step.path_linear, 0.5 * (load(new.center) - load(old.center)))
    store(step.path_quadratic, 0.5 * (load(step.path_linear) - halfway))
    left = 1 - (1 - _LEFT_BY_CORRECTION) * step.avoidable_share if is_first else 1.0
    for k in range(size):
        store(step.guessed_transition[k], load(step.transition[k]))
        store(step.guessed_deviations[k], (_ROOM * left) ** 2 * load(step.deviations[k]))


@subroutine
def note_trend(size: int, before: Trend, step: Step, trend: Trend) -> None:
    """Learn from a step whose path has been corrected."""
    length = step.length
    acceleration = 16 / (length * length) * load(step.path_quadratic)
    per_time = 2 / (length + before.length) if before.length > 0 else 0.0
    jerk = per_time * (acceleration - load(before.mean_acceleration))
    trend.length = length
    store(trend.mean_acceleration, acceleration)
    store(trend.jerk, jerk)
    store(trend.acceleration, acceleration + length / 2 * jerk)
    velocity = 2 / length * load(step.path_linear)
    store(trend.velocity, velocity + length / 2 * (acceleration + length / 6 * jerk))
    for k in range(size):
        store(trend.jacobian[k], 1 / length * (load(step.transition[k]) - load(IDENTITY[k])))
        store(trend.deviations[k], load(step.deviations[k]))


@subroutine
def note_jump(size: int, new: ReachSet, old: ReachSet) -> None:
    """Correct the old trend for a jump of the centre, as of a held value."""
    trend, jump = old.trend, new.trend.velocity  # The new set's trend is free for scratch.
    store(jump, load(new.center) - load(old.center))
    store(trend.velocity, load(trend.velocity) + times(trend.jacobian, jump, size))


@subroutine
def note_move(state: int, move: float, reach_set: ReachSet) -> None:
    """Correct the trend for a jump of one state of the centre."""
    trend = reach_set.trend
    store(trend.velocity, load(trend.velocity) + move * load(trend.jacobian[state]))


@subroutine
def most_alike(layers: Floats, count: int, metric: Floats, size: int) -> int:
    """The first of the two layers in a row whose sum an ellipsoid fits best, along the axes."""
    best, least, weights = 0, np.inf, diagonal(metric, size)
    earlier, earlier_length = repeated(0.0), 0.0
    for k in range(count if count > 2 else 0):
        length = radius(layers[k], metric, size) + UNDERFLOW
        shape = (1 / length) * root(abs(diagonal(layers[k], size)))
        excess = length * earlier_length * total(weights * (shape - earlier) * (shape - earlier))
        if k > 0 and excess < least:
            best, least = k - 1, excess
        earlier, earlier_length = shape, length
    return best


@subroutine
def guess_frame(hull: Hull, scaled: Floats, reach_set: ReachSet) -> None:
    """Find points = center + scaled @ generators with triangular generators, by Gram-Schmidt."""
    count, generators = hull.state.count, reach_set.generators
    for i in range(hull.dimension):
        for k in range(count):
            scaled[i, k] = hull.points[i, k]
        for j in range(i):
            generators[j, i] = regression(scaled[j], scaled[i], count)
            for k in range(count):
                scaled[i, k] -= generators[j, i] * scaled[j, k]
        low, high = np.inf, -np.inf
        for k in range(count):
            low, high = min(low, scaled[i, k]), max(high, scaled[i, k])
        reach_set.center[i] = (low + high) / 2
        generators[i, i] = (high - low) / 2 + ROUNDOFF * hull.state.bound[i]
        for k in range(count):
            scaled[i, k] = (scaled[i, k] - reach_set.center[i]) / generators[i, i]
