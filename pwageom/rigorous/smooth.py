"""Rigorous ranges of a function of one variable, and of its first two derivatives.

Lemma: a function that is monotone between knots takes its extremes on an interval at the ends or
at the knots inside. So a range needs only a few evaluations, each with an allowance for rounding.

The allowance assumes that the elementary functions of NumPy and of the C library are accurate to
16 units in the last place; their documented errors are at most 4. A knot is itself rounded, but
the formula that turns there is level, so that error is of second order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.interval import EPSILON, Interval

Formula = Callable[[Any, float], Any]
"""Of the argument and the parameter. It must run on arrays, and on floats under numba."""

ALLOWANCE = 128 * EPSILON
"""The relative error of a formula: enough for four library calls and the arithmetic between."""

UNDERFLOW = 2.0**-1000
"""The absolute error of a formula in which a term underflows."""

HUGE = 2.0**900
"""A result past this may come of an overflow, and says only that the truth is past it too."""


@dataclass(frozen=True)
class Smooth:
    """A function of one variable, with a continuous slope inside its domain.

    Attributes
    ----------
    formulas
        The value, the slope and the curvature.
    knots
        The points between which all three are monotone.
    poles
        The points at which the function is undefined.
    period
        That of the function, and so of its knots and poles; 0 if it has none.
    domain
        The ends of the interval on which it is defined, poles aside.
    image
        Bounds that the value never passes.
    exact
        The one argument at which the value is rational, with that value.
    doubt
        Of the argument, the parameter and a formula's result: the size to which the formula's
        error is relative. That is the result's own size, unless terms cancel.
    parameter
        The second argument of the formulas, such as an exponent.
    """

    formulas: tuple[Formula, Formula, Formula]
    knots: tuple[float, ...] = ()
    poles: tuple[float, ...] = ()
    period: float = 0.0
    domain: tuple[float, float] = (-np.inf, np.inf)
    image: tuple[float, float] = (-np.inf, np.inf)
    exact: tuple[int, float] | None = None
    doubt: Callable[[Any, float, Any], Any] = lambda x, p, y: np.abs(y)
    parameter: float = 0.0

    def with_parameter(self, parameter: float) -> "Smooth":
        """The member of the family that has this parameter."""
        return replace(self, parameter=parameter)

    def evaluate(self, x: Floats, order: int = 0) -> Floats:
        """A derivative in floats. An argument past an end of the domain counts as that end."""
        return self.formulas[order](self._confined(x), self.parameter)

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
            defined = (self.domain[0] <= low) & (high <= self.domain[1])
            for pole in self.poles:
                defined = defined & ~may_hold(low, high, pole, self.period)
            if order == 0:
                defined = defined & np.isfinite(most - least)
                least, most = np.maximum(least, self.image[0]), np.minimum(most, self.image[1])
        return np.where(defined, least, np.nan), np.where(defined, most, np.nan)

    def value(self, x: Interval) -> Interval:
        """Bounds on the function, continued as a constant past the ends of its domain.

        A field proves once that its arguments stay in their domains. The continuation then changes
        nothing, and keeps the outward rounding of an argument from making a root undefined.
        """
        return self._bounds(0, x)

    def slope(self, x: Interval) -> Interval:
        """Bounds on the first derivative of what `value` bounds; not finite if there are none."""
        return self._bounds(1, x)

    def curvature(self, x: Interval) -> Interval:
        """Bounds on the second derivative of what `value` bounds; not finite if there are none."""
        return self._bounds(2, x)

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
        error = ALLOWANCE * self.doubt(x, self.parameter, tame) + UNDERFLOW
        return np.where(y < -HUGE, -np.inf, tame - error), np.where(y > HUGE, np.inf, tame + error)


def may_hold(low: Any, high: Any, point: float, period: float) -> Any:
    """Whether [low, high] may hold the point, or one that is whole periods from it."""
    if period == 0:
        return (low <= point) & (point <= high)
    slack = 4 * EPSILON * (np.abs(low) + np.abs(high) + point)
    return np.floor((high - point + slack) / period) >= (low - point - slack) / period
