"""Formulas for sin(x) / x and x / (exp(x) - 1), which are 0/0 at zero.

Each takes its Taylor series where |x| < 1, and else a closed form. Both are always computed, on a
harmless argument where they are not used, so that one formula serves arrays and compiled code.
Past a series' last term, the rest is below 1e-19.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder

from pwageom.rigorous.smooth import Formula

_DEGREE = 30


def _bernoulli_series() -> list[Fraction]:
    """The series of x / (exp(x) - 1), whose product with that of (exp(x) - 1) / x is one."""
    series = [Fraction(1)]
    for n in range(1, _DEGREE + 1):
        series.append(-sum((series[k] / math.factorial(n - k + 1) for k in range(n)), Fraction(0)))
    return series


def _sinc_series() -> list[Fraction]:
    return [Fraction((1, 0, -1, 0)[n % 4], math.factorial(n + 1)) for n in range(_DEGREE + 1)]


def _for_horner(series: list[Fraction], order: int) -> tuple[float, ...]:
    return tuple(map(float, polyder(np.array(series), order)[::-1]))


def sinc(order: int) -> Formula:
    """The derivative of that order of sin(x) / x."""
    coefficients = _for_horner(_sinc_series(), order)

    def formula(x: Any, _: float) -> Any:
        is_near = 1.0 * (np.abs(x) < 1)
        near, far, series = x * is_near, x * (1 - is_near) + is_near, 0.0 * x
        for coefficient in coefficients:
            series = series * near + coefficient
        closed = np.sin(far) / far
        if order > 0:
            closed = (np.cos(far) - closed) / far
        if order > 1:
            closed = (-np.sin(far) - 2 * closed) / far
        return series * is_near + closed * (1 - is_near)

    return formula


def bernoulli(order: int) -> Formula:
    """The derivative of that order of B(x) = x / (exp(x) - 1). B(-x) is B(x) + x."""
    coefficients = _for_horner(_bernoulli_series(), order)

    def formula(x: Any, _: float) -> Any:
        is_near, is_negative = 1.0 * (np.abs(x) < 1), 1.0 * (x < 0)
        near, far, series = x * is_near, np.maximum(np.abs(x), 1.0), 0.0 * x
        for coefficient in coefficients:
            series = series * near + coefficient
        ratio = np.exp(-far) / -np.expm1(-far)
        if order == 0:
            closed = far * (ratio + is_negative)
        elif order == 1:
            closed = (1 - 2 * is_negative) * ratio * (1 - far * (1 + ratio)) - is_negative
        else:
            closed = ratio * (1 + ratio) * (far * (1 + 2 * ratio) - 2)
        return series * is_near + closed * (1 - is_near)

    return formula
