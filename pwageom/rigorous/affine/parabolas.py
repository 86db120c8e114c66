"""A parabola that stays close to an operation, while its argument swings over a step.

Lemma. At a few nodes, what the parabola leaves of the function is known. Between two nodes that are
w apart, it leaves their chord by -curvature * w^2 / 8 at most (Lagrange).
"""

from typing import NamedTuple

import numpy as np

from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.relaxation import has_kink, line_for
from pwageom.rigorous.affine.zone import ROUNDOFF
from pwageom.rigorous.compiled import span

_EVEN = 0.3
"""While the curvature varies by less than this share of itself, three nodes do as well as five."""

Bounds = tuple[float, float]


class Parabola(NamedTuple):
    """|function(middle + d) - value - slope * d - bend * d^2| <= error, or the error is NaN."""

    value: float
    slope: float
    bend: float
    error: float


class _Samples(NamedTuple):
    """Five rising nodes about a middle, the function's values there, and its curvature between."""

    nodes: tuple[float, float, float, float, float]
    values: tuple[Bounds, Bounds, Bounds, Bounds, Bounds]
    curvatures: tuple[Bounds, Bounds, Bounds, Bounds]


@subroutine
def parabola_for(
    operation: int, parameter: float, middle: float, reach: float, swing: float
) -> Parabola:
    """For an operation of a circuit on one row, where |d| <= reach.

    A bend takes the error out of the swing, which is part of the reach, but leaves it in the rest.
    """
    reach += ROUNDOFF * (abs(middle) + reach)
    best, cost = Parabola(0.0, 0.0, 0.0, np.nan), np.nan
    if swing > 0 and not has_kink(operation):
        samples = _sample(operation, parameter, middle, reach)
        chord, chebyshev = _secant(samples, 0), _chebyshev_slope(samples)
        shapes = (chord, 0.0), (chebyshev, 0.0), (chebyshev, _bend(samples))
        for shape in range(chord == chebyshev, len(shapes)):
            slope, bend = shapes[shape]
            fitted = _fitted(samples, slope, bend)
            error = fitted.error + abs(bend) * (reach - swing) ** 2 / 2
            if not error >= cost:
                best, cost = fitted, error
        # Otherwise the level line of `line_for` may do better.
        if cost < abs(chord) * reach:
            return best
    line = line_for(operation, parameter, 0.0, middle - reach, middle + reach)
    if cost < line.error:
        return best
    is_exact = line.error == 0 and (line.slope == 0 or line.offset == 0)
    rounding = 0.0 if is_exact else ROUNDOFF * (abs(line.slope * middle) + abs(line.offset))
    return Parabola(line.slope * middle + line.offset, line.slope, 0.0, line.error + rounding)


@subroutine
def _sample(code: int, parameter: float, middle: float, reach: float) -> _Samples:
    """Where three nodes will do, the middle one is taken three times."""
    low, high = middle - reach, middle + reach
    first, last = span(code, parameter, 0, low, low), span(code, parameter, 0, high, high)
    center = span(code, parameter, 0, middle, middle)
    least, most = overall = span(code, parameter, 2, low, high)
    if most - least <= _EVEN * abs(most):
        values = first, center, center, center, last
        return _Samples(
            (low, middle, middle, middle, high), values, (overall, overall, overall, overall)
        )
    left, right = middle - reach / 2, middle + reach / 2
    second, fourth = span(code, parameter, 0, left, left), span(code, parameter, 0, right, right)
    curvatures = (
        span(code, parameter, 2, low, left),
        span(code, parameter, 2, left, middle),
        span(code, parameter, 2, middle, right),
        span(code, parameter, 2, right, high),
    )
    return _Samples(
        (low, left, middle, right, high), (first, second, center, fourth, last), curvatures
    )


@subroutine
def _bend(samples: _Samples) -> float:
    """That of the parabola through the ends and the middle, unless rounding has spoilt it."""
    nodes, values, curvatures = samples
    least, most = curvatures[0]
    for below, above in curvatures:
        least, most = min(least, below), max(most, above)
    bend = 2 * (values[0][0] - 2 * values[2][0] + values[4][0]) / (nodes[4] - nodes[0]) ** 2
    return min(max(bend, least / 2), most / 2)


@subroutine
def _secant(samples: _Samples, first: int) -> float:
    nodes, values, _ = samples
    return (values[4 - first][0] - values[first][0]) / (nodes[4 - first] - nodes[first])


@subroutine
def _chebyshev_slope(samples: _Samples) -> float:
    """The slope that leaves least of a cubic."""
    outer = _secant(samples, 0)
    return (2 * outer + _secant(samples, 1)) / 3 if samples.nodes[1] < samples.nodes[3] else outer


@subroutine
def _fitted(samples: _Samples, slope: float, bend: float) -> Parabola:
    """The lemma, for any slope and bend."""
    nodes, values, curvatures = samples
    least, most, terms = np.inf, -np.inf, 0.0
    below_before = above_before = 0.0
    for k in range(len(nodes)):
        if 0 < k < len(nodes) - 1 and nodes[k] == nodes[k - 1]:
            continue
        offset = nodes[k] - nodes[2]
        linear, square = slope * offset, bend * offset * offset
        below, above = values[k][0] - linear - square, values[k][1] - linear - square
        terms += abs(values[k][0]) + abs(values[k][1]) + abs(linear) + abs(square)
        if k > 0:
            bulge = (nodes[k] - nodes[k - 1]) ** 2 / 8 * (1 + ROUNDOFF) + 1e-300
            sag = bulge * np.maximum(curvatures[k - 1][1] - 2 * bend, 0.0)
            rise = bulge * np.maximum(2 * bend - curvatures[k - 1][0], 0.0)
            least = np.minimum(least, np.minimum(below, below_before) - sag)
            most = np.maximum(most, np.maximum(above, above_before) + rise)
        below_before, above_before = below, above
    error = (most - least) / 2 + ROUNDOFF * (terms + abs(least) + abs(most))
    return Parabola((least + most) / 2, slope, bend, error)
