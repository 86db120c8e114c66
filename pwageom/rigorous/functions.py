"""The smooth functions that equations may use, with interval bounds on two derivatives.

The bounds assume that NumPy's elementary functions are accurate to 16 units in the last place;
their documented errors are at most 4. Where an interval reaches a singularity the result is NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.rigorous.interval import EPSILON, Interval

PI = Interval(np.array(np.pi), np.array(np.spacing(np.pi)))
_UNDERFLOW = 2.0**-1000

Bound = Callable[[Interval], Interval]


@dataclass(frozen=True)
class Smooth:
    """A function of one variable: on floats, and bounds on it and its first two derivatives.

    `exact` is the one argument at which the value is rational, with that value.
    """

    evaluate: Callable[[Floats], Floats]
    value: Bound
    slope: Bound
    curvature: Bound
    exact: tuple[int, int] | None = None


def _with_library_error(lower: Floats, upper: Floats) -> Interval:
    ends = Interval.between(lower, upper)
    return ends.widened(16 * EPSILON * ends.magnitude + _UNDERFLOW)


def _increasing(function: Callable[[Floats], Floats]) -> Bound:
    return lambda x: _with_library_error(function(x.lower), function(x.upper))


def _may_reach(x: Interval, phase: float, period: float) -> Mask:
    """Whether x may hold (phase + k period) pi for an integer k."""
    turns = (x * PI.reciprocal() - phase) * (1 / period)
    return np.floor(turns.upper) >= turns.lower


def _wave(function: Callable[[Floats], Floats], crest: float) -> Bound:
    def bound(x: Interval) -> Interval:
        left, right = function(x.lower), function(x.upper)
        return _with_library_error(
            np.where(_may_reach(x, crest + 1, 2), -1.0, np.minimum(left, right)),
            np.where(_may_reach(x, crest, 2), 1.0, np.maximum(left, right)),
        )

    return bound


_sin, _cos = _wave(np.sin, 0.5), _wave(np.cos, 0.0)
_exp, _log, _sqrt, _tanh = map(_increasing, (np.exp, np.log, np.sqrt, np.tanh))


def _tan(x: Interval) -> Interval:
    return Interval.where(_may_reach(x, 0.5, 1), np.nan, _increasing(np.tan)(x))


def _square(x: Interval) -> Interval:
    least = np.maximum(np.maximum(x.lower, -x.upper), 0.0)
    return _with_library_error(least * least, x.magnitude**2)


def _tan_slope(x: Interval) -> Interval:
    return _square(_tan(x)) + 1.0


def _tanh_slope(x: Interval) -> Interval:
    return -_square(_tanh(x)) + 1.0


SMOOTH = {
    "sin": Smooth(np.sin, _sin, _cos, lambda x: -_sin(x), (0, 0)),
    "cos": Smooth(np.cos, _cos, lambda x: -_sin(x), lambda x: -_cos(x), (0, 1)),
    "tan": Smooth(np.tan, _tan, _tan_slope, lambda x: _tan(x) * _tan_slope(x) * 2.0, (0, 0)),
    "exp": Smooth(np.exp, _exp, _exp, _exp, (0, 1)),
    "log": Smooth(np.log, _log, Interval.reciprocal, lambda x: -_square(x.reciprocal()), (1, 0)),
    "sqrt": Smooth(
        np.sqrt,
        _sqrt,
        lambda x: _sqrt(x).reciprocal() * 0.5,
        lambda x: _sqrt(x).reciprocal() * x.reciprocal() * -0.25,
        (1, 1),
    ),
    "tanh": Smooth(np.tanh, _tanh, _tanh_slope, lambda x: _tanh(x) * _tanh_slope(x) * -2.0, (0, 0)),
    "square": Smooth(
        np.square, _square, lambda x: x * 2.0, lambda x: Interval.of(np.full(x.shape, 2.0))
    ),
    "reciprocal": Smooth(
        np.reciprocal,
        Interval.reciprocal,
        lambda x: -_square(x.reciprocal()),
        lambda x: _square(x.reciprocal()) * x.reciprocal() * 2.0,
    ),
    "times_pi": Smooth(
        lambda x: np.pi * x,
        lambda x: x * PI,
        lambda x: PI * np.ones(x.shape),
        lambda x: Interval.of(np.zeros(x.shape)),
        (0, 0),
    ),
}
