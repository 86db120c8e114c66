"""The linear relaxation of each operation: a line that stays close to it on an interval."""

from typing import NamedTuple

import numpy as np

from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.compiled import span
from pwageom.rigorous.functions import DEAD_ZONE, RELU, SECTOR, SIGN, SIGNAL

_PARTS = 4
"""A curve whose curvature varies much is bounded on this many parts of its interval."""

LEAST_SQUARE = 1e-300
"""Stands in for the square of a width that underflows."""


class Line(NamedTuple):
    """|function(u) - slope * u - offset| <= error. Without a bound, the error is NaN."""

    slope: float
    offset: float
    error: float


@subroutine
def line_for(operation: int, parameter: float, radius: float, low: float, high: float) -> Line:
    """The line for an operation on [low, high], with its parameter and that parameter's radius."""
    if not low <= high:
        return Line(0.0, 0.0, np.nan)
    if operation == RELU:
        return relu_line(low, high)
    if operation == SIGN:
        return sign_line(low, high)
    if operation == SIGNAL:
        return Line(0.0, 0.0, 1.0)
    if operation == DEAD_ZONE:
        return _dead_zone_line(low, high)
    if operation == SECTOR:
        return Line(parameter, 0.0, radius * max(-low, high) * (1 + ROUNDOFF))
    return _smooth_line(operation, parameter, low, high)


@subroutine
def has_kink(operation: int) -> bool:
    """Whether an operation is affine between the places that `nearest_kink` gives."""
    return operation in (RELU, SIGN, DEAD_ZONE)


@subroutine
def nearest_kink(operation: int, argument: float) -> float:
    """The kink or jump nearest to an argument, of an operation that has one."""
    return 1.0 if operation == DEAD_ZONE and argument > 0.5 else 0.0


@subroutine
def _centred(slope: float, least: float, most: float, reach: float) -> Line:
    """The line for function(u) - slope * u between `least` and `most`, where |u| <= reach."""
    rounding = ROUNDOFF * (abs(slope) * reach + abs(least) + abs(most))
    return Line(slope, (least + most) / 2, (most - least) / 2 + rounding)


@subroutine
def relu_line(low: float, high: float) -> Line:
    """A ReLU lies below its chord, and above the parallel through its kink."""
    if low >= 0 or high <= 0:
        return Line(1.0 if low >= 0 else 0.0, 0.0, 0.0)
    slope = high / (high - low)
    return _centred(slope, 0.0, -slope * low, high - low)


@subroutine
def sign_line(low: float, high: float) -> Line:
    """At its jump the sign may take any value from -1 to 1, as Filippov's solutions need."""
    if low > 0 or high < 0:
        return Line(0.0, 1.0 if low > 0 else -1.0, 0.0)
    return Line(0.0, 0.0, 1.0)


@subroutine
def _dead_zone_line(low: float, high: float) -> Line:
    """A dead zone less a line is extreme at an end or a kink.

    Across both kinks, the longer arm decides the slope.
    """
    if low >= 0 and high <= 1:
        return Line(0.0, 0.0, 0.0)
    if high <= 0 or low >= 1:
        return Line(1.0, -1.0 if low >= 1 else 0.0, 0.0)
    start, end = max(low, 0.0), min(high, 1.0)
    is_across_both = low < 0 and high > 1
    slope = 1 - (1 / max(high, 1 - low) if is_across_both else (end - start) / (high - low))
    below, above = start - low, high - end
    gaps = -below - slope * low, -slope * start, -slope * end, above - slope * high
    line = _centred(slope, min(gaps), max(gaps), max(-low, high))
    return Line(slope, line.offset, line.error + ROUNDOFF * (below + above))


@subroutine
def _smooth_line(code: int, parameter: float, low: float, high: float) -> Line:
    """A curve leaves a chord of length w by -curvature * w^2 / 8 at most (Lagrange).

    Where that says little, as at the end of a root's domain, a level line serves.
    """
    least_curvature, most_curvature = span(code, parameter, 2, low, high)
    left, right = span(code, parameter, 0, low, low), span(code, parameter, 0, high, high)
    slope = (right[0] - left[0]) / (high - low) if high > low else 0.0
    variation = most_curvature - least_curvature
    is_even = variation <= max(abs(least_curvature), abs(most_curvature)) / 2
    parts = 1 if is_even or variation * (high - low) < abs(slope) / 8 else _PARTS
    least, most, start = np.inf, -np.inf, low
    for part in range(1, parts + 1):
        end = high if part == parts else min(low + (high - low) * part / parts, high)
        at_end = right if part == parts else span(code, parameter, 0, end, end)
        if parts > 1:
            least_curvature, most_curvature = span(code, parameter, 2, start, end)
        chord_gap = (end - start) ** 2 / 8 * (1 + ROUNDOFF) + LEAST_SQUARE
        below = np.minimum(left[0] - slope * start, at_end[0] - slope * end)
        above = np.maximum(left[1] - slope * start, at_end[1] - slope * end)
        least = np.minimum(least, below - chord_gap * np.maximum(most_curvature, 0.0))
        most = np.maximum(most, above - chord_gap * np.minimum(least_curvature, 0.0))
        start, left = end, at_end
    chord = _centred(slope, least, most, max(-low, high))
    if chord.error < abs(slope) * (high - low) / 2:
        return chord
    least, most = span(code, parameter, 0, low, high)
    level = _centred(0.0, least, most, 0.0)
    return chord if chord.error < level.error else level
