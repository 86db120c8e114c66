"""Rigorous ranges of a function of one variable, and of its first two derivatives.

Lemma: a function that is monotone between knots takes its extremes on an interval at the ends or
at the knots inside. So a range needs only a few evaluations, each with an allowance for rounding.

The allowance assumes that the elementary functions of NumPy and of the C library are accurate to
16 units in the last place; their documented errors are at most 4. A knot is itself rounded, but
the formula that turns there is level, so that error is of second order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.rigorous.interval import EPSILON, Interval
from pwageom.rigorous.operations import Operation, Range

Formula = Callable[[Any, float], Any]
"""A function of the argument and the parameter, for arrays and for floats under numba."""

ALLOWANCE = 128 * EPSILON
"""The relative error of a formula: enough for four library calls and the arithmetic between."""

UNDERFLOW = 2.0**-1000
"""The absolute error of a formula in which a term underflows."""

HUGE = 2.0**900
"""A result past this may come of an overflow, and says only that the truth is past it too."""

_STEEPEST = 2.0**100
"""Stands in floats for an unbounded slope, whose product with zero would be NaN."""


@dataclass(frozen=True)
class Smooth(Operation):
    """A function of one variable, with a continuous slope inside its domain.

    Past the ends of its domain it is continued as a constant. A field proves once that its
    arguments stay in their domains. The continuation then changes nothing, and keeps the outward
    rounding of an argument from making a root undefined.

    Attributes
    ----------
    formulas
        The value, the slope and the curvature.
    knots
        The points between which all three are monotone.
    ripple
        For a function with endless knots that do not repeat, in their place: more than the second
        derivative of all three. Each then leaves its chord by ripple * width^2 / 8 at most. All
        three must lie between -1 and 1.
    poles
        The points at which the function is undefined.
    period
        That of the function, and so of its knots and poles; 0 if it has none.
    image
        Bounds that the value never passes.
    exact
        The one argument at which the value is rational, with that value.
    error_scale
        Of the argument, the parameter and a formula's result: the size to which the formula's
        error is relative. That is the result's own size, unless terms cancel.
    parameter
        The second argument of the formulas, such as an exponent.
    """

    formulas: tuple[Formula, Formula, Formula]
    knots: tuple[float, ...] = ()
    ripple: float = 0.0
    poles: tuple[float, ...] = ()
    period: float = 0.0
    domain: tuple[float, float] = (-np.inf, np.inf)
    image: tuple[float, float] = (-np.inf, np.inf)
    exact: tuple[int, float] | None = None
    error_scale: Callable[[Any, float, Any], Any] = lambda x, p, y: np.abs(y)
    parameter: float = 0.0

    def value(self, u: Floats) -> Floats:
        return self.formulas[0](self._confined(u), self.parameter)

    def slope(self, u: Floats) -> Floats:
        return np.clip(self.formulas[1](self._confined(u), self.parameter), -_STEEPEST, _STEEPEST)

    def bounds(self, u: Interval) -> Interval:
        return self._bounds(0, u)

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        return self._bounds(1, u)

    def curvature_bounds(self, u: Interval) -> Interval:
        return self._bounds(2, u)

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return self.span(0, self._confined(low), self._confined(high))

    def exact_value(self, u: Rationals, output: int) -> Fraction | None:
        return Fraction(self.exact[1]) if self.exact and u[output] == self.exact[0] else None

    def exact_range(self, rows: Sequence[Range]) -> Range:
        """The range is exact at an end where the function is monotone and its value is rational."""
        (low, high), around = rows[0], Interval.around(np.array(rows[0]))
        ends = np.clip([around.lower[0], around.upper[1]], *self.domain)
        least, most = map(Fraction, map(float, self.span(0, *ends)))
        if self.exact and self.exact[0] in (low, high):
            gentlest, steepest = self.span(1, *ends)
            if gentlest >= 0 or steepest <= 0:
                is_least = (self.exact[0] == low) == (gentlest >= 0)
                value = Fraction(self.exact[1])
                return (value, most) if is_least else (least, value)
        return least, most

    def span(self, order: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on a derivative over [low, high]; NaN unless the function is defined all over it.

        The slope and the curvature may be unbounded at an end of the domain.
        """
        with np.errstate(all="ignore"):
            (least, most), ends = self._at(order, low), self._at(order, high)
            least, most = np.minimum(least, ends[0]), np.maximum(most, ends[1])
            for knot in self.knots:
                inside = may_hold(low, high, knot, self.period)
                below, above = self._at(order, np.array(knot))
                least = np.where(inside, np.minimum(least, below), least)
                most = np.where(inside, np.maximum(most, above), most)
            if self.ripple:
                chord_gap = self.ripple * (high - low) ** 2 / 8
                least, most = np.maximum(least - chord_gap, -1.0), np.minimum(most + chord_gap, 1.0)
            defined = (self.domain[0] <= low) & (high <= self.domain[1])
            for pole in self.poles:
                defined = defined & ~may_hold(low, high, pole, self.period)
            if order == 0:
                defined = defined & np.isfinite(most - least)
                least, most = np.maximum(least, self.image[0]), np.minimum(most, self.image[1])
        return np.where(defined, least, np.nan), np.where(defined, most, np.nan)

    def _bounds(self, order: int, x: Interval) -> Interval:
        with np.errstate(all="ignore"):
            ends = self.span(order, self._confined(x.lower), self._confined(x.upper))
            return Interval.between(*ends)

    def _confined(self, x: Floats) -> Floats:
        return x if self.domain == (-np.inf, np.inf) else np.clip(x, *self.domain) + 0.0

    def _at(self, order: int, x: Floats) -> tuple[Floats, Floats]:
        x = x + 0.0  # A negative zero would give an infinite slope the wrong sign.
        y = self.formulas[order](x, self.parameter)
        tame = np.clip(y, -HUGE, HUGE)
        error = ALLOWANCE * self.error_scale(x, self.parameter, tame) + UNDERFLOW
        return np.where(y < -HUGE, -np.inf, tame - error), np.where(y > HUGE, np.inf, tame + error)


class Square(Smooth):
    """u^2, which is also a product."""

    def factors(self, output: int) -> tuple[int, int]:
        return output, output

    def exact_value(self, u: Rationals, output: int) -> Fraction:
        return u[output] ** 2

    def exact_range(self, rows: Sequence[Range]) -> Range:
        low, high = rows[0]
        return max(low, -high, Fraction(0)) ** 2, max(-low, high) ** 2


class Reciprocal(Smooth):
    """1 / u."""

    def exact_value(self, u: Rationals, output: int) -> Fraction | None:
        return 1 / u[output] if u[output] else None


class Root(Smooth):
    """u to a power that is not whole. Unless its parameter is negative, it is zero at zero."""

    def exact_value(self, u: Rationals, output: int) -> Fraction | None:
        is_zero = u[output] == 0 and self.parameter >= 0
        return Fraction(0) if is_zero else super().exact_value(u, output)


def may_hold(low: Any, high: Any, point: float, period: float) -> Any:
    """Whether [low, high] may hold the point, or one that is whole periods from it."""
    if period == 0:
        return (low <= point) & (point <= high)
    slack = 4 * EPSILON * (np.abs(low) + np.abs(high) + point)
    return np.floor((high - point + slack) / period) >= (low - point - slack) / period
