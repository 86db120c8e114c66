"""Exact vertex enumeration by the double description method, in integers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import and_, mul

import numpy as np

from pwageom.arrays import Floats, Rationals

Vector = tuple[int, ...]
Row = Iterable[float | Fraction]


def edges_between(
    tight: Sequence[int], first: Sequence[int], second: Sequence[int], needed: int
) -> Iterator[tuple[int, int, int]]:
    """The edges of a polytope that join one group of its vertices to another.

    `tight[k]` has one bit for each constraint that vertex k lies on. Two vertices span an edge
    when they share at least `needed` constraints that no third vertex lies on. Each edge comes
    with the bits its ends share. A vertex on just one constraint more is simple: its constraints
    are independent, so any `needed` of them give an edge.
    """
    for i in first:
        own, simple = tight[i], tight[i].bit_count() == needed + 1
        for j in [j for j in second if (own & tight[j]).bit_count() >= needed]:
            shared = own & tight[j]
            if simple or sum(bits & shared == shared for bits in tight) == 2:
                yield i, j, shared


@dataclass(frozen=True)
class Polyhedron:
    """{x : E x + e >= 0}, held as the generators of its cone in coordinates (t x, t), t >= 0.

    Nothing is rounded, so no tolerance decides whether the set is empty, flat or unbounded.
    """

    lines: tuple[Vector, ...]
    rays: tuple[Vector, ...]
    tight: tuple[int, ...]
    constraints: int

    @classmethod
    def from_rows(cls, rows: Floats | Rationals) -> "Polyhedron":
        """The set on which every row (E, e) is non-negative."""
        size = rows.shape[1]
        axes = tuple(tuple(int(i == j) for j in range(size)) for i in range(size))
        return cls(axes[:-1], axes[-1:], (0,), 1).restricted(rows.tolist())

    def restricted(self, rows: Iterable[Row]) -> "Polyhedron":
        """The part on which these rows are non-negative too."""
        return reduce(Polyhedron._cut, map(_integers, rows), self)

    @property
    def is_empty(self) -> bool:
        """Whether no point satisfies the rows."""
        return not any(ray[-1] for ray in self.rays)

    @property
    def is_solid(self) -> bool:
        """Whether the set has an interior."""
        return not self.is_empty and not reduce(and_, self.tight)

    @property
    def is_bounded(self) -> bool:
        """Whether the set holds no half-line."""
        return not self.lines and all(ray[-1] for ray in self.rays)

    @property
    def exact_vertices(self) -> Rationals:
        """The vertices of a bounded set, as fractions."""
        return np.array([[Fraction(x, ray[-1]) for x in ray[:-1]] for ray in self.rays])

    @property
    def vertices(self) -> Floats:
        """The vertices of a bounded set, each rounded once."""
        return np.array([[x / ray[-1] for x in ray[:-1]] for ray in self.rays])

    def _cut(self, row: Vector) -> "Polyhedron":
        if not any(row):
            return self
        bit = 1 << self.constraints
        for line in self.lines:
            if _dot(row, line):
                return self._cut_line(row, line, bit)
        values = [_dot(row, ray) for ray in self.rays]
        kept = [k for k, value in enumerate(values) if value >= 0]
        rays = [self.rays[k] for k in kept]
        tight = [self.tight[k] | (0 if values[k] else bit) for k in kept]
        inside = [k for k in kept if values[k]]
        outside = [k for k, value in enumerate(values) if value < 0]
        needed = len(row) - len(self.lines) - 2
        for i, j, shared in edges_between(self.tight, outside, inside, needed):
            rays.append(_combine(values[j], self.rays[i], -values[i], self.rays[j]))
            tight.append(shared | bit)
        return Polyhedron(self.lines, tuple(rays), tuple(tight), self.constraints + 1)

    def _cut_line(self, row: Vector, line: Vector, bit: int) -> "Polyhedron":
        """Turn a line that crosses the row's plane into a ray; slide the rest onto the plane."""
        ray = line if _dot(row, line) > 0 else tuple(-x for x in line)

        def slide(vector: Vector) -> Vector:
            return _combine(_dot(row, ray), vector, -_dot(row, vector), ray)

        return Polyhedron(
            tuple(slide(other) for other in self.lines if other is not line),
            (*map(slide, self.rays), ray),
            (*(bits | bit for bits in self.tight), bit - 1),
            self.constraints + 1,
        )


def _integers(row: Row) -> Vector:
    ratios = [x.as_integer_ratio() for x in row]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    return tuple(numerator * (scale // denominator) for numerator, denominator in ratios)


def _dot(first: Vector, second: Vector) -> int:
    return sum(map(mul, first, second))


def _combine(a: int, first: Vector, b: int, second: Vector) -> Vector:
    vector = [a * x + b * y for x, y in zip(first, second, strict=True)]
    divisor = math.gcd(*vector)
    return tuple([x // divisor for x in vector])
