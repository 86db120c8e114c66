"""A parabola that stays close to an operation, while its argument swings over a step.

Lemma. At a few nodes, what the parabola leaves of the function is known. Between two nodes that are
w apart, it leaves their chord by -curvature * w^2 / 8 at most (Lagrange).
"""

from typing import NamedTuple

import numpy as np

from pwageom.rigorous.affine.relaxation import has_kink, line_for
from pwageom.rigorous.affine.zone import ROUNDOFF
from pwageom.rigorous.compiled import span
from pwageom.subroutines import subroutine

_EVEN = 0.15
"""While the curvature varies by less than this share of itself, three nodes do as well as five."""

_POOR_FIT = 32
"""`line_for` is tried too, where the curvature's change times the reach squared is this many times
the error. Then the curvature is mostly in one place, as in a saturation, and the lemma says little."""

Bounds = tuple[float, float]


class Parabola(NamedTuple):
    """|function(middle + d) - value - slope * d - bend * d^2| <= error, or the error is NaN."""

    value: float
    slope: float
    bend: float
    error: float


class _Samples(NamedTuple):
    """Five rising nodes about a middle, with the function's values and its curvature over all."""

    nodes: tuple[float, float, float, float, float]
    values: tuple[Bounds, Bounds, Bounds, Bounds, Bounds]
    curvature: Bounds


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
        straight, best = _chord(samples), _curve(samples)
        cost = best.error + abs(best.bend) * (reach - swing) ** 2 / 2
        if straight.error < cost:
            best, cost = straight, straight.error
        least, most = samples.curvature
        if (most - least) * reach * reach < _POOR_FIT * cost:
            return best
    line = line_for(operation, parameter, 0.0, middle - reach, middle + reach)
    if cost < line.error:
        return best
    rounding = ROUNDOFF * (abs(line.slope * middle) + abs(line.offset)) if line.error else 0.0
    return Parabola(line.slope * middle + line.offset, line.slope, 0.0, line.error + rounding)


@subroutine
def _sample(code: int, parameter: float, middle: float, reach: float) -> _Samples:
    """Where three nodes will do, the middle one is taken three times."""
    low, high = middle - reach, middle + reach
    least, most = curvature = span(code, parameter, 2, low, high)
    first, last = span(code, parameter, 0, low, low), span(code, parameter, 0, high, high)
    center = span(code, parameter, 0, middle, middle)
    if most - least <= _EVEN * abs(most):
        return _Samples(
            (low, middle, middle, middle, high), (first, center, center, center, last), curvature
        )
    left, right = middle - reach / 2, middle + reach / 2
    second, fourth = span(code, parameter, 0, left, left), span(code, parameter, 0, right, right)
    return _Samples(
        (low, left, middle, right, high), (first, second, center, fourth, last), curvature
    )


@subroutine
def _chord(samples: _Samples) -> Parabola:
    """A line. Where the curvature changes sign, Chebyshev's slope does better than the chord's."""
    is_convex = samples.curvature[0] * samples.curvature[1] >= 0
    return _fitted(samples, _secant(samples, 0) if is_convex else _chebyshev_slope(samples), 0.0)


@subroutine
def _curve(samples: _Samples) -> Parabola:
    """With the bend of the parabola through the ends and the middle."""
    nodes, values, (least, most) = samples
    bend = 2 * (values[0][0] - 2 * values[2][0] + values[4][0]) / (nodes[4] - nodes[0]) ** 2
    return _fitted(samples, _chebyshev_slope(samples), min(max(bend, least / 2), most / 2))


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
    nodes, values, (least_curvature, most_curvature) = samples
    least, most, terms, gap = np.inf, -np.inf, 0.0, 0.0
    for k in range(len(nodes)):
        offset, (below, above) = nodes[k] - nodes[2], values[k]
        linear, square = slope * offset, bend * offset * offset
        least = np.minimum(least, below - linear - square)
        most = np.maximum(most, above - linear - square)
        terms += abs(below) + abs(above) + abs(linear) + abs(square)
        gap = max(gap, nodes[k] - nodes[max(k - 1, 0)])
    bulge = gap * gap / 8 * (1 + ROUNDOFF) + 1e-300
    least -= bulge * np.maximum(most_curvature - 2 * bend, 0.0)
    most += bulge * np.maximum(2 * bend - least_curvature, 0.0)
    error = (most - least) / 2 * (1 + ROUNDOFF) + ROUNDOFF * terms
    return Parabola((least + most) / 2, slope, bend, error)
