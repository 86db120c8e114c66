"""The table of smooth functions, for compiled kernels. Importing this imports numba.

`value` and `span` are `Smooth.value` and `Smooth.span` for one float at a time. A function is
named by its entry in `CODES`.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine, switch
from pwageom.rigorous.functions import CODES, SMOOTH
from pwageom.rigorous.smooth import ALLOWANCE, HUGE, UNDERFLOW, may_hold

__all__ = ["CODES", "span", "value"]


def _padded(lists: Sequence[tuple[float, ...]]) -> Floats:
    """Lists as the rows of one array, each ended by NaN."""
    width = max(map(len, lists)) + 1
    return np.array([[*each, *[np.nan] * (width - len(each))] for each in lists])


_KNOTS = _padded([function.knots for function in SMOOTH.values()])
_RIPPLES = np.array([function.ripple for function in SMOOTH.values()])
_POLES = _padded([function.poles for function in SMOOTH.values()])
_PERIODS = np.array([function.period for function in SMOOTH.values()])
_DOMAINS = np.array([function.domain for function in SMOOTH.values()])
_IMAGES = np.array([function.image for function in SMOOTH.values()])

_value = switch([function.formulas[0] for function in SMOOTH.values()])
_derivative = switch([each for entry in SMOOTH.values() for each in entry.formulas])
_error_scale = switch([function.error_scale for function in SMOOTH.values()])
_may_hold = subroutine(may_hold)


@subroutine
def value(code: int, parameter: float, x: float) -> float:
    """The function in floats. An argument past an end of the domain counts as that end."""
    if x <= _DOMAINS[code, 0]:
        x = _DOMAINS[code, 0]
    elif x > _DOMAINS[code, 1]:
        x = _DOMAINS[code, 1]
    return _value(code, (x, parameter))


@subroutine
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
            bulge = _RIPPLES[code] * (high - low) ** 2 / 8
            least, most = np.maximum(least - bulge, -1.0), np.minimum(most + bulge, 1.0)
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
    return _DOMAINS[code, 0] <= low <= high <= _DOMAINS[code, 1]


@subroutine
def _at(code: int, parameter: float, order: int, x: float) -> tuple[float, float]:
    x += 0.0  # A negative zero would give an infinite slope the wrong sign.
    y = _derivative(3 * code + order, (x, parameter))
    tame = HUGE if y > HUGE else -HUGE if y < -HUGE else y
    error = ALLOWANCE * _error_scale(code, (x, parameter, tame)) + UNDERFLOW
    return -np.inf if y < -HUGE else tame - error, np.inf if y > HUGE else tame + error
