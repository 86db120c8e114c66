"""What an operation of a circuit means: in floats, in intervals and in fractions.

An operation acts on an argument u, whose last axis has one entry for each row of its stage. Every
walk through a circuit needs only these methods. Some know a sharper rule for a ReLU or a product.
The smooth functions are in `functions`, and the rules for compiled code in `affine.relaxation`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.rigorous.interval import Interval

Range = tuple[Fraction, Fraction]


class Operation(ABC):
    """Unless a subclass says otherwise, it acts on each row and nothing more is known of it.

    Attributes
    ----------
    domain
        The ends of the interval on which it is defined, poles aside.
    sides
        If it is affine on either side of zero: its (slope, offset) below zero, and above.
    """

    domain: tuple[float, float] = (-np.inf, np.inf)
    sides: tuple[tuple[int, int], tuple[int, int]] | None = None

    @property
    def is_piecewise_affine(self) -> bool:
        """Whether it is affine between its kinks and jumps."""
        return self.sides is not None

    @abstractmethod
    def value(self, u: Floats) -> Floats:
        """The outputs in floats."""

    @abstractmethod
    def slope(self, u: Any) -> Any:
        """The derivative by each row, in floats; or in fractions if it is piecewise affine."""

    @abstractmethod
    def bounds(self, u: Interval) -> Interval:
        """Bounds on the outputs."""

    @abstractmethod
    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        """Bounds on each row's mean slope from a point of `start` to one of u, which holds both.

        They are not finite across a jump.
        """

    def curvature_bounds(self, u: Interval) -> Interval:
        """Bounds on the second derivative; not finite if there are none."""
        return Interval.of(np.full(u.shape, np.nan))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The outputs' least and greatest values, in which a zero is exact; NaN if unknown."""
        return low * np.nan, high * np.nan

    def summed(self, terms: Any) -> Any:
        """Terms that each belong to a row, added up for each output."""
        return terms

    def change(self, change: Interval, u: Interval) -> Interval:
        """The outputs' change for a change of the argument within u, by the mean value theorem."""
        return self.summed(change * self.slope_bounds(u, u))

    def factors(self, output: int) -> tuple[int, ...] | None:
        """The rows whose product is an output; None if it is no such product."""
        return None

    def exact_value(self, u: Rationals, output: int) -> Fraction | None:
        """One output in fractions; None unless it is known to be rational."""
        rows = self.factors(output)
        return None if rows is None else Fraction(math.prod(u[list(rows)]))

    def exact_range(self, rows: Sequence[Range]) -> Range | None:
        """Bounds in fractions on the one output of a stage; None if floats must do."""
        return None


class Identity(Operation):
    """The operation of a linear stage."""

    is_piecewise_affine = True

    def value(self, u: Floats) -> Floats:
        return u

    def slope(self, u: Any) -> int:
        return 1

    def bounds(self, u: Interval) -> Interval:
        return u

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        return Interval.of(np.ones(u.shape))

    def change(self, change: Interval, u: Interval) -> Interval:
        return change

    def factors(self, output: int) -> tuple[int]:
        return (output,)


class Relu(Operation):
    """max(u, 0)."""

    sides = (0, 0), (1, 0)

    def value(self, u: Floats) -> Floats:
        return np.maximum(u, 0.0)

    def slope(self, u: Any) -> Any:
        return u > 0

    def bounds(self, u: Interval) -> Interval:
        return Interval.between(*self.range(u.lower, u.upper))

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        is_on, is_off = u.lower >= 0, u.upper <= 0
        return Interval.between(np.where(is_on & ~is_off, 1.0, 0.0), np.where(is_off, 0.0, 1.0))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return self.value(low), self.value(high)

    def exact_value(self, u: Rationals, output: int) -> Fraction:
        return max(u[output], Fraction(0))


class Sign(Operation):
    """At zero it may take any value from -1 to 1, as Filippov's solutions need."""

    sides = (0, -1), (0, 1)

    def value(self, u: Floats) -> Floats:
        return np.sign(u)

    def slope(self, u: Any) -> int:
        return 0

    def bounds(self, u: Interval) -> Interval:
        above, below = u.lower > 0, u.upper < 0
        return Interval(above.astype(float) - below, np.where(above | below, 0.0, 1.0))

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        return Interval.of(np.where((u.lower > 0) | (u.upper < 0), 0.0, np.nan))


class Step(Sign):
    """The sign, but 1 at zero: the jump of a map, which may send a whole region onto its plane.

    It does not count as piecewise affine, since cells would leave out the values on that plane.
    """

    is_piecewise_affine = False

    def value(self, u: Floats) -> Floats:
        return np.sign(u) + (u == 0)


class DeadZone(Operation):
    """u - clip(u, 0, 1). Only a circuit's `tightened` stages have it."""

    def value(self, u: Floats) -> Floats:
        return u - np.clip(u, 0.0, 1.0)

    def slope(self, u: Any) -> Any:
        return (u < 0) | (u > 1)

    def bounds(self, u: Interval) -> Interval:
        return Relu().bounds(u - 1.0) - Relu().bounds(-u)

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        return Interval.between(np.zeros(u.shape), np.ones(u.shape))


class Signal(Operation):
    """Any number from -1 to 1, which may change at any time. In floats it is zero."""

    def value(self, u: Floats) -> Floats:
        return np.zeros_like(u)

    def slope(self, u: Any) -> int:
        return 0

    def bounds(self, u: Interval) -> Interval:
        return Interval(np.zeros(u.shape), np.ones(u.shape))

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        return Interval.of(np.full(u.shape, np.nan))


class Product(Operation):
    """The one output of two rows."""

    def value(self, u: Floats) -> Floats:
        return u[..., :1] * u[..., 1:]

    def slope(self, u: Any) -> Any:
        return u[..., ::-1]

    def bounds(self, u: Interval) -> Interval:
        return u[..., :1] * u[..., 1:]

    def slope_bounds(self, u: Interval, start: Interval) -> Interval:
        """a b - a0 b0 = b (a - a0) + a0 (b - b0)."""
        return Interval.concatenate([u[..., 1:], start[..., :1]], axis=-1)

    def summed(self, terms: Any) -> Any:
        return terms[..., :1] + terms[..., 1:]

    def factors(self, output: int) -> tuple[int, int]:
        return 0, 1

    def exact_range(self, rows: Sequence[Range]) -> Range:
        corners = [a * b for a in rows[0] for b in rows[1]]
        return min(corners), max(corners)
