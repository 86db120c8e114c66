"""Arrays of intervals, rounded outward.

An interval is a midpoint and a radius. Each operation adds the standard bound on its own
rounding error, which holds for IEEE doubles in any order of summation and with or without fused
multiply-add. An exact zero stays exact, which the proofs at an equilibrium rely on. Overflow
gives infinities or NaN, and no comparison with those proves anything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, Rationals
from pwageom.rigorous.rational import rationals

EPSILON = 2.0**-52
_OUTWARD = 1 + 4 * EPSILON
_FLOOR = 2.0**-450
"""Nonzero factors count as at least this large, so a product's error bound covers underflow."""


@dataclass(frozen=True)
class Interval:
    """The real arrays that lie within `radius` of `mid`, entry by entry."""

    mid: Floats
    radius: Floats

    __array_ufunc__ = None

    @classmethod
    def of(cls, values: "Interval | ArrayLike") -> "Interval":
        """Floats as intervals of no width."""
        if isinstance(values, Interval):
            return values
        mid = np.asarray(values, dtype=float)
        return cls(mid, np.zeros(mid.shape))

    @classmethod
    def around(cls, exact: Rationals) -> "Interval":
        """Tight intervals around fractions."""
        mid = exact.astype(float)
        return cls(mid, np.where(rationals(mid) == exact, 0.0, np.spacing(np.abs(mid))))

    @classmethod
    def between(cls, lower: Floats, upper: Floats) -> "Interval":
        """The intervals that hold these ends."""
        mid = 0.5 * lower + 0.5 * upper
        return cls(mid, np.maximum(upper - mid, mid - lower) * _OUTWARD)

    @classmethod
    def concatenate(cls, parts: Sequence["Interval"], axis: int = 0) -> "Interval":
        """As `numpy.concatenate`."""
        return cls(
            np.concatenate([part.mid for part in parts], axis=axis),
            np.concatenate([part.radius for part in parts], axis=axis),
        )

    @classmethod
    def where(
        cls, condition: Mask, first: "Interval | ArrayLike", second: "Interval | ArrayLike"
    ) -> "Interval":
        """As `numpy.where`."""
        a, b = cls.of(first), cls.of(second)
        return cls(np.where(condition, a.mid, b.mid), np.where(condition, a.radius, b.radius))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array."""
        return self.mid.shape

    @property
    def lower(self) -> Floats:
        """A lower bound of each entry."""
        return self.mid - _padded(self.radius, self.mid)

    @property
    def upper(self) -> Floats:
        """An upper bound of each entry."""
        return self.mid + _padded(self.radius, self.mid)

    @property
    def magnitude(self) -> Floats:
        """An upper bound of each absolute value."""
        return (np.abs(self.mid) + self.radius) * _OUTWARD

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.mid[index], self.radius[index])

    def replaced(self, index: Any, values: "Interval | ArrayLike") -> "Interval":
        """A copy with the entries at `index` set to `values`."""
        mid, radius, new = self.mid.copy(), self.radius.copy(), Interval.of(values)
        mid[index], radius[index] = new.mid, new.radius
        return Interval(mid, radius)

    def widened(self, radius: Floats | float) -> "Interval":
        """These intervals, longer by `radius` at each end."""
        return Interval(self.mid, (self.radius + radius) * _OUTWARD)

    def hull(self, axis: int) -> "Interval":
        """The intervals that hold all entries along an axis, which is kept with length one."""
        lower, upper = self.lower.min(axis, keepdims=True), self.upper.max(axis, keepdims=True)
        return Interval.between(lower, upper)

    def sum(self, axis: int) -> "Interval":
        """The sum along an axis."""
        slack = (self.shape[axis] + 2) * EPSILON
        error = slack * _floored(self.magnitude).sum(axis)
        return Interval(self.mid.sum(axis), (self.radius.sum(axis) + error) * (1 + slack))

    def length(self) -> Floats:
        """An upper bound of the Euclidean length along the last axis. It is zero only for zeros."""
        sizes = Interval.of(self.magnitude)
        return np.sqrt((sizes * sizes).sum(-1).upper) * _OUTWARD

    def transposed(self) -> "Interval":
        """With the last two axes swapped."""
        return Interval(self.mid.mT, self.radius.mT)

    def __neg__(self) -> "Interval":
        return Interval(-self.mid, self.radius)

    def __add__(self, other: "Interval | ArrayLike") -> "Interval":
        other = Interval.of(other)
        mid = self.mid + other.mid
        return Interval(mid, _padded(self.radius + other.radius, mid))

    def __sub__(self, other: "Interval | ArrayLike") -> "Interval":
        return self + -Interval.of(other)

    def __mul__(self, other: "Interval | ArrayLike") -> "Interval":
        return self._product(Interval.of(other), np.multiply, 1)

    def __matmul__(self, other: "Interval | ArrayLike") -> "Interval":
        return self._product(Interval.of(other), np.matmul, self.shape[-1])

    def _product(self, other: "Interval", times: np.ufunc, terms: int) -> "Interval":
        slack = (terms + 4) * EPSILON
        size, other_size = _floored(self.magnitude), _floored(other.magnitude)
        radius = times(size, other.radius + slack * other_size) + times(self.radius, other_size)
        return Interval(times(self.mid, other.mid), radius * (1 + slack))

    def heights(self, rows: Floats) -> "Interval":
        """E x + e for each of the rows (E, e), with x along the last axis."""
        return self @ rows[:, :-1].T + rows[:, -1]

    def may_meet(self, rows: Floats) -> bool:
        """False only if one of the rows (E, e) is proved to be negative on this whole box."""
        return not (self.heights(rows).upper < 0).any()

    def reciprocal(self) -> "Interval":
        """1 / x; NaN where the interval holds zero."""
        lower, upper = self.lower, self.upper
        lower = np.where((lower > 0) | (upper < 0), lower, np.nan)
        with np.errstate(divide="ignore"):
            ends = Interval.between(1 / upper, 1 / lower)
        return ends.widened(EPSILON * _floored(ends.magnitude))


def _padded(radius: Floats, mid: Floats) -> Floats:
    return (radius + EPSILON * np.abs(mid)) * _OUTWARD


def _floored(magnitude: Floats) -> Floats:
    return np.maximum(magnitude, _FLOOR * (magnitude != 0))
