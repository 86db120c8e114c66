"""The quadratic relaxation of each operation: a parabola that stays close to it on an interval.

Lemma. The function less the parabola is bounded at a few nodes. Between two nodes that are w apart,
it leaves their chord by -curvature * w^2 / 8 at most, by Lagrange's remainder of interpolation.
"""

from typing import NamedTuple

import numpy as np

from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.lines import LEAST_SQUARE, has_kink, line_for
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.compiled import span

_EVEN = 0.3
"""While the curvature varies by less than this share of itself, three nodes do as well as five."""

Bounds = tuple[float, float]


class Parabola(NamedTuple):
    """|function(middle + d) - value - slope * d - quadratic * d^2| <= error. That may be NaN."""

    value: float
    slope: float
    quadratic: float
    error: float


class _Samples(NamedTuple):
    """Five rising nodes about a middle, the function's values there, and its curvature between."""

    nodes: tuple[float, float, float, float, float]
    values: tuple[Bounds, Bounds, Bounds, Bounds, Bounds]
    curvatures: tuple[Bounds, Bounds, Bounds, Bounds]


@subroutine
def parabola_for(
    operation: int, parameter: float, middle: float, reach: float, motion: float
) -> Parabola:
    """The parabola for an operation on the arguments middle + d, where |d| <= reach.

    The `motion` is the part of the reach that is a known function of time. Only its square is kept
    by the caller, so the square of the other part counts as an error when shapes are compared.
    """
    reach += ROUNDOFF * (abs(middle) + reach)  # The ends of the interval are rounded sums.
    best, cost = Parabola(0.0, 0.0, 0.0, np.nan), np.nan
    if motion > 0 and not has_kink(operation):
        samples = _sample(operation, parameter, middle, reach)
        chord, chebyshev = _secant(samples, 0), _chebyshev_slope(samples)
        shapes = (chord, 0.0), (chebyshev, 0.0), (chebyshev, _quadratic_coefficient(samples))
        for shape in range(1 if chord == chebyshev else 0, len(shapes)):
            slope, quadratic = shapes[shape]
            fitted = _fitted(samples, slope, quadratic)
            error = fitted.error + abs(quadratic) * (reach - motion) ** 2 / 2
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
def _quadratic_coefficient(samples: _Samples) -> float:
    """The coefficient of d^2 in the parabola through the ends and the middle.

    It is kept within the curvature's bounds, since rounding spoils it on a short interval.
    """
    nodes, values, curvatures = samples
    least, most = curvatures[0]
    for below, above in curvatures:
        least, most = min(least, below), max(most, above)
    quadratic = 2 * (values[0][0] - 2 * values[2][0] + values[4][0]) / (nodes[4] - nodes[0]) ** 2
    return min(max(quadratic, least / 2), most / 2)


@subroutine
def _secant(samples: _Samples, first: int) -> float:
    nodes, values, _ = samples
    return (values[4 - first][0] - values[first][0]) / (nodes[4 - first] - nodes[first])


@subroutine
def _chebyshev_slope(samples: _Samples) -> float:
    """The slope of the best uniform approximation of a cubic, from its secants."""
    outer = _secant(samples, 0)
    return (2 * outer + _secant(samples, 1)) / 3 if samples.nodes[1] < samples.nodes[3] else outer


@subroutine
def _fitted(samples: _Samples, slope: float, quadratic: float) -> Parabola:
    """The lemma, for any coefficients of d and d^2."""
    nodes, values, curvatures = samples
    least, most, terms = np.inf, -np.inf, 0.0
    below_before = above_before = 0.0
    for k in range(len(nodes)):
        if 0 < k < len(nodes) - 1 and nodes[k] == nodes[k - 1]:
            continue
        offset = nodes[k] - nodes[2]
        linear, square = slope * offset, quadratic * offset * offset
        below, above = values[k][0] - linear - square, values[k][1] - linear - square
        terms += abs(values[k][0]) + abs(values[k][1]) + abs(linear) + abs(square)
        if k > 0:
            chord_gap = (nodes[k] - nodes[k - 1]) ** 2 / 8 * (1 + ROUNDOFF) + LEAST_SQUARE
            sag = chord_gap * np.maximum(curvatures[k - 1][1] - 2 * quadratic, 0.0)
            rise = chord_gap * np.maximum(2 * quadratic - curvatures[k - 1][0], 0.0)
            least = np.minimum(least, np.minimum(below, below_before) - sag)
            most = np.maximum(most, np.maximum(above, above_before) + rise)
        below_before, above_before = below, above
    error = (most - least) / 2 + ROUNDOFF * (terms + abs(least) + abs(most))
    return Parabola((least + most) / 2, slope, quadratic, error)
