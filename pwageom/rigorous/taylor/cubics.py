"""Cubics that stay close to a smooth function on an interval.

A cubic q interpolates the function f at Chebyshev's points. That is several times closer than a
Taylor polynomial, and needs no third derivative. On a piece of length w, the gap f - q leaves its
chord by |f'' - q''| w^2 / 8 at most (Lagrange). So the gaps at the ends of the pieces bound it.
"""

import math
from collections.abc import Sequence

import numpy as np

from pwageom.kernels import kernel
from pwageom.kernels.records import Record
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.compiled import DOMAINS, span

_PIECES = 16
"""With this many, the bound is close to the true gap until that is too small to matter."""

_NEAR, _FAR = math.cos(3 * math.pi / 8), math.cos(math.pi / 8)
"""Chebyshev's four points are these and their negatives."""

_STEP_BITS = 4
"""An interval is widened to a grid of 8 to 16 steps, so that neighbouring boxes share a cubic."""

_NARROWEST, _WIDEST = 2.0**-200, 2.0**200
"""Between these widths, the grid and the squares of a width neither underflow nor overflow."""

REMEMBERED = 2**14
"""Cubics are kept in a table of this many, which holds those that a proof uses at one time."""


class Cubic(Record):
    """On [low, high], a function is within `error` of a cubic in t = (u - middle) / radius."""

    code: int
    parameter: float
    low: float
    high: float
    middle: float
    radius: float
    constant: float
    linear: float
    quadratic: float
    cubic: float
    error: float
    """It is NaN if there is no bound."""


@subroutine
def cubic_for(
    code: int, parameter: float, low: float, high: float, table: Sequence[Cubic]
) -> Cubic:
    """The cubic of an interval around [low, high]. It stays in the table until the next call.

    It depends on the arguments alone, whatever the table held.
    """
    exponent = steps = 0
    if high - low < _WIDEST and abs(low) < _WIDEST:
        # With the last term the count of steps is a whole number that floats hold exactly.
        exponent = math.frexp(high - low + _NARROWEST + 2.0**-40 * abs(low))[1] - _STEP_BITS
        step = math.ldexp(1.0, exponent)
        first, last = np.floor(low / step), np.ceil(high / step)
        low, high, steps = first * step, last * step, int(31 * first + last)
    cubic = table[(steps + 2741 * exponent + 7919 * code) % REMEMBERED]
    is_known = cubic.code == code and cubic.parameter == parameter and cubic.radius > 0
    if not (is_known and cubic.low == low and cubic.high == high):
        cubic.code, cubic.parameter, cubic.low, cubic.high = code, parameter, low, high
        _fit(cubic)
    return cubic


@kernel
def _fit(cubic: Cubic) -> None:
    """Fill in a cubic. Where it says little, as at the end of a root's domain, a constant serves.

    A true argument lies in the function's domain, so the rest of the interval does not count.
    """
    code, parameter = cubic.code, cubic.parameter
    low = np.minimum(np.maximum(cubic.low, DOMAINS[code, 0]), DOMAINS[code, 1])
    high = np.minimum(np.maximum(cubic.high, DOMAINS[code, 0]), DOMAINS[code, 1])
    cubic.middle, cubic.radius = (low + high) / 2, max((high - low) / 2, _NARROWEST)
    near_even, near_odd = _even_and_odd(cubic, _NEAR)
    far_even, far_odd = _even_and_odd(cubic, _FAR)
    cubic.quadratic = (far_even - near_even) / (_FAR**2 - _NEAR**2)
    cubic.cubic = (far_odd - near_odd) / (_FAR**2 - _NEAR**2)
    cubic.constant = near_even - cubic.quadratic * _NEAR**2
    cubic.linear = near_odd - cubic.cubic * _NEAR**2
    cubic.error = _largest_gap(cubic, low, high)
    least, most = span(code, parameter, 0, low, high)
    if not cubic.error < (most - least) / 2:
        _flatten(cubic, least, most)


@inlined
def _flatten(cubic: Cubic, least: float, most: float) -> None:
    """Make a cubic the constant in the middle of a function's range."""
    cubic.linear = cubic.quadratic = cubic.cubic = 0.0
    cubic.constant = (least + most) / 2
    cubic.error = (most - least) / 2 + ROUNDOFF * (abs(least) + abs(most))


@inlined
def _even_and_odd(cubic: Cubic, t: float) -> tuple[float, float]:
    """The function's even part at t, and its odd part divided by t."""
    right, left = cubic.middle + t * cubic.radius, cubic.middle - t * cubic.radius
    above = sum(span(cubic.code, cubic.parameter, 0, right, right)) / 2
    below = sum(span(cubic.code, cubic.parameter, 0, left, left)) / 2
    return (above + below) / 2, (above - below) / (2 * t)


@inlined
def _largest_gap(cubic: Cubic, low: float, high: float) -> float:
    """A bound on |f - q| from `low` to `high`. Curvatures are with respect to t."""
    at_ends = bend = longest = start_t = start_curvature = 0.0
    start = low
    for piece in range(_PIECES + 1):
        end = high if piece == _PIECES else min(low + (high - low) * piece / _PIECES, high)
        t = (end - cubic.middle) / cubic.radius
        height = cubic.constant + t * (cubic.linear + t * (cubic.quadratic + t * cubic.cubic))
        least, most = span(cubic.code, cubic.parameter, 0, end, end)
        at_ends = np.maximum(at_ends, np.maximum(most - height, height - least))
        curvature = 2 * cubic.quadratic + 6 * cubic.cubic * t
        if piece > 0:
            least, most = span(cubic.code, cubic.parameter, 2, start, end)
            above = most * cubic.radius**2 - min(curvature, start_curvature)
            below = max(curvature, start_curvature) - least * cubic.radius**2
            bend, longest = np.maximum(bend, np.maximum(above, below)), max(longest, t - start_t)
        start, start_t, start_curvature = end, t, curvature
    gap = at_ends + bend * (longest + ROUNDOFF) ** 2 / 8
    # The middle is rounded, so |t| may reach 2 where the interval is only a few floats wide.
    size = abs(cubic.constant) + 8 * (abs(cubic.linear) + abs(cubic.quadratic) + abs(cubic.cubic))
    return gap + ROUNDOFF * (gap + size)
