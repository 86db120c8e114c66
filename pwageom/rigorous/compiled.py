"""The table of smooth functions, for compiled kernels. Importing this imports numba.

`value` and `span` are `Smooth.value` and `Smooth.span` for one float at a time. A function is
named by its entry in `CODES`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import inlined, subroutine, switch
from pwageom.rigorous.functions import CODES, SMOOTH
from pwageom.rigorous.smooth import ALLOWANCE, HUGE, UNDERFLOW, Smooth, may_hold

__all__ = ["CODES", "DOMAINS", "span", "value"]


def _padded(lists: Sequence[tuple[float, ...]]) -> Floats:
    """Lists as the rows of one array, each ended by NaN."""
    width = max(map(len, lists)) + 1
    return np.array([[*each, *[np.nan] * (width - len(each))] for each in lists])


_KNOTS = _padded([function.knots for function in SMOOTH.values()])
_RIPPLES = np.array([function.ripple for function in SMOOTH.values()])
_POLES = _padded([function.poles for function in SMOOTH.values()])
_PERIODS = np.array([function.period for function in SMOOTH.values()])
DOMAINS = np.array([function.domain for function in SMOOTH.values()])
_IMAGES = np.array([function.image for function in SMOOTH.values()])


def _value_of(function: Smooth) -> Callable[..., float]:
    """A case for (x, parameter): the function's value."""
    formula = inlined(function.formulas[0])
    return inlined(lambda _, arguments: formula(arguments[0], arguments[1]))


def _derivative_of(function: Smooth) -> Callable[..., tuple[float, float]]:
    """A case for (order, x, parameter): that derivative, and the size of its rounding."""
    value, slope, curvature = map(inlined, function.formulas)
    error_scale = inlined(function.error_scale)

    @inlined
    def derivative(_: int, arguments: tuple[int, float, float]) -> tuple[float, float]:
        order, x, p = arguments
        y = value(x, p) if order == 0 else slope(x, p) if order == 1 else curvature(x, p)
        return y, error_scale(x, p, HUGE if y > HUGE else -HUGE if y < -HUGE else y)

    return derivative


_value = switch("value", [_value_of(each) for each in SMOOTH.values()])
_derivative = switch("derivative", [_derivative_of(each) for each in SMOOTH.values()])
_may_hold = subroutine(may_hold)


@subroutine
def value(code: int, parameter: float, x: float) -> float:
    """The function in floats. An argument past an end of the domain counts as that end."""
    if x <= DOMAINS[code, 0]:
        x = DOMAINS[code, 0]
    elif x > DOMAINS[code, 1]:
        x = DOMAINS[code, 1]
    return _value(code, (x, parameter))


@kernel
def span(code: int, parameter: float, order: int, low: float, high: float) -> tuple[float, float]:
    """Bounds on a derivative over [low, high]; NaN unless the function is defined all over it.

    The slope and the curvature may be unbounded at an end of the domain.
    """
    if not _is_defined(code, low, high):
        return np.nan, np.nan
    least, most = _at(code, parameter, order, low)
    if low < high:
        below, above = _at(code, parameter, order, high)
        least, most = np.minimum(least, below), np.maximum(most, above)
        k = 0
        while not np.isnan(_KNOTS[code, k]):
            if _may_hold(low, high, _KNOTS[code, k], _PERIODS[code]):
                below, above = _at(code, parameter, order, _KNOTS[code, k])
                least, most = np.minimum(least, below), np.maximum(most, above)
            k += 1
        if _RIPPLES[code]:
            chord_gap = _RIPPLES[code] * (high - low) ** 2 / 8
            least, most = np.maximum(least - chord_gap, -1.0), np.minimum(most + chord_gap, 1.0)
    if order > 0:
        return least, most
    if not np.isfinite(most - least):
        return np.nan, np.nan
    return max(least, _IMAGES[code, 0]), min(most, _IMAGES[code, 1])


@subroutine
def _is_defined(code: int, low: float, high: float) -> bool:
    k = 0
    while not np.isnan(_POLES[code, k]):
        if _may_hold(low, high, _POLES[code, k], _PERIODS[code]):
            return False
        k += 1
    return DOMAINS[code, 0] <= low <= high <= DOMAINS[code, 1]


@subroutine
def _at(code: int, parameter: float, order: int, x: float) -> tuple[float, float]:
    x += 0.0  # A negative zero would give an infinite slope the wrong sign.
    y, error_scale = _derivative(code, (order, x, parameter))
    tame = HUGE if y > HUGE else -HUGE if y < -HUGE else y
    error = ALLOWANCE * error_scale + UNDERFLOW
    return -np.inf if y < -HUGE else tame - error, np.inf if y > HUGE else tame + error
