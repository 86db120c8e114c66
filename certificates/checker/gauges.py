"""From the rate at which a gauge falls to the conditions of a certificate.

Lemma. If g falls at least at some rates, then its change along a solution is at most a convex
function of g. An expression that falls with that change is then at least a concave function of g,
so the two ends of g's range on a part of a region decide its sign there.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT
from certificates.conditions import Condition, Number
from certificates.functions.ellipsoid import EllipsoidGauge
from certificates.functions.gauge import Gauge
from certificates.regions import Part, Row
from certificates.verdict import Unproved
from pwageom import Cell, Field
from pwageom.arrays import Floats
from pwageom.rigorous import Interval, Polyhedron

AnyGauge = Gauge | EllipsoidGauge


class Contraction(NamedTuple):
    """What a proof shows of a gauge g, whose set {g <= 1} it has put in the domain's interior.

    Attributes
    ----------
    rates, pushes
        On that set, g changes by less than the greatest pushes[j] - rates[j] * g. The pushes are
        those of the disturbance.
    least_on
        A lower bound of g on a cell.
    center
        A box around the exact equilibrium, at which g is zero.
    """

    rates: Floats
    pushes: Interval
    least_on: Callable[[Cell], float]
    center: Interval


Prover = Callable[[Field, Any], Contraction]
"""A function that proves a gauge's contraction, or raises `Unproved`."""


def not_following(
    field: Field,
    equilibrium: Floats | None,
    conditions: Sequence[Condition],
    gauges: Sequence[AnyGauge],
    prove: Prover,
) -> list[Condition]:
    """The conditions that the fall of their gauge does not give. Raises `Unproved` without one."""
    gauge = gauges[0]
    if not all(_is_same_set(gauge, each) for each in gauges):
        raise Unproved("form", "the functions must be nodal on one mesh, or gauges of one set")
    if gauge.dimension != field.dimension:
        raise Unproved("form", "the gauge and the field differ in dimension")
    if equilibrium is not None and not np.array_equal(equilibrium, gauge.center):
        raise Unproved("equilibrium", "the gauge has another centre", witness=equilibrium)
    contraction = _proved(prove, field, _Hinted(gauge, gauge.fingerprint))
    shift = _most_at(Interval.of(gauge.center[None]), gauge, contraction)
    for condition in conditions:
        zeros = [
            _zero_of(each) for each in condition.region.functions if isinstance(each, AnyGauge)
        ]
        # The volume and the points of a set are given as those of a gauge in floats, with no walls.
        if any(zero > 1 or 0 < zero < min(shift / MAX_SHIFT, 1) for zero in zeros):
            problem = "a gauge's level must be at most 1, and far past the rounding of its centre"
            raise Unproved(condition.name, problem, witness=gauge.center)
    return [each for each in conditions if not _follows(each, field, gauge, contraction)]


def disturbance_of(field: Field) -> Interval:
    """The box of the field's disturbance, which is zero if it has none."""
    bounds = np.zeros((2, field.dimension)) if field.disturbance is None else field.disturbance
    return Interval.between(*bounds)


def _is_same_set(gauge: AnyGauge, other: object) -> bool:
    if isinstance(gauge, Gauge) and isinstance(other, Gauge):
        return np.array_equal(gauge.normals, other.normals) and all(gauge.center == other.center)
    if isinstance(gauge, EllipsoidGauge) and isinstance(other, EllipsoidGauge):
        return np.array_equal(gauge.frame, other.frame) and all(gauge.center == other.center)
    return False


@dataclass(frozen=True)
class _Hinted:
    """A gauge that equals any other with the same set and hints, whatever its scale."""

    gauge: AnyGauge = dataclasses.field(compare=False)
    fingerprint: bytes


@lru_cache(maxsize=4)
def _proved(prove: Prover, field: Field, hinted: _Hinted) -> Contraction:
    """A barrier and its Lyapunov function share this proof. Only a success is remembered."""
    return prove(field, hinted.gauge)


def _follows(condition: Condition, field: Field, gauge: AnyGauge, contraction: Contraction) -> bool:
    if not all(isinstance(each, AnyGauge) for each in condition.functions):
        return False
    bound = _Bound.of(condition, contraction)
    for part in condition.region.parts(field.domain):
        least, most = _range_by_levels(part)
        is_open = least == 0 and condition.except_equilibrium
        if part.exits and least <= 1 and _keeps_off_exits(field, contraction):
            least, is_open = Fraction(1), True
        if least < (nearest := _least_beyond(part.open_rows, field, contraction)):
            least, is_open = Fraction(nearest), False
        # Cells narrow the range at more cost, so they do only as long as that is needed.
        for cell in part.cells:
            if bound.is_positive(least, most, is_open):
                break
            if least < (nearest := contraction.least_on(cell)) < math.inf:
                least, is_open = Fraction(nearest), False
            if not bound.is_positive(least, most, is_open):
                most = min(most, _most_at(exact_corners(cell), gauge, contraction))
        if not bound.is_positive(least, most, is_open):
            return False
    return True


class _Bound(NamedTuple):
    """An expression, as start + slope * g + pull * (the rate or the change of g)."""

    start: Fraction
    slope: Fraction
    pull: Fraction
    contraction: Contraction

    @classmethod
    def of(cls, condition: Condition, contraction: Contraction) -> "_Bound":
        start, slope, pull = Fraction(condition.expression.constant), Fraction(0), Fraction(0)
        for term in condition.expression.terms:
            assert isinstance(term.function, AnyGauge)
            factor, scale = Fraction(term.factor), Fraction(term.function.scale)
            if term.is_rate:
                pull += factor * scale
            else:
                start += factor * Fraction(term.function.offset)
                slope += factor * scale
        return cls(start, slope, pull, contraction)

    def is_positive(self, least: Fraction, most: Number, is_open: bool) -> bool:
        """Whether it is positive for g from least to most. A range that `is_open` lacks least."""
        if least > most:
            return True
        if self.pull > 0 or (self.pull < 0 and most > 1):
            return False
        first = self._at(least)
        if not (first >= 0 if is_open else first > 0):
            return False
        if most == math.inf:
            return self.slope > 0 or (self.slope == 0 and first > 0)
        return most == least or self._at(Fraction(most)) > 0

    def _at(self, g: Fraction) -> Number:
        """A lower bound at one value of g."""
        rise = _rise(self.contraction, g) if self.pull else 0.0
        if not math.isfinite(rise):
            return -math.inf
        return self.start + self.slope * g + self.pull * Fraction(rise)


def _rise(contraction: Contraction, g: Fraction) -> float:
    """An upper bound on the rate or the change of the gauge, where it has a value from 0 to 1."""
    value = Interval.around(np.array([g], dtype=object))
    return float((contraction.pushes - Interval.of(contraction.rates) * value).upper.max())


def _keeps_off_exits(field: Field, contraction: Contraction) -> bool:
    """Whether g > 1 on the exits. A disturbance may throw a map's state out from further in."""
    if not field.time.is_discrete:
        return True
    return _rise(contraction, Fraction(0)) <= 1 and _rise(contraction, Fraction(1)) <= 0


def _least_beyond(rows: Sequence[Row], field: Field, contraction: Contraction) -> float:
    """A lower bound of g where all of some rows (E, e) are at least zero.

    The set {g <= 1} is in the domain. So E @ (x - x*) is at most g times its greatest value there.
    """
    if not rows:
        return 0.0
    heights = contraction.center.heights(np.array(rows))
    # A box three times as wide as the domain holds it whatever the rounding of its corners.
    box = Interval.between(*field.domain.bounds).widened(field.extent)
    shares = (
        -heights * Interval.of((box.heights(np.array(rows)) - heights).upper).reciprocal()
    ).lower
    return float(shares[np.isfinite(shares) & (heights.upper < 0)].max(initial=0.0))


def _range_by_levels(part: Part) -> tuple[Fraction, Number]:
    """The least and the greatest g that a part's levels and its equilibrium allow."""
    least, most = Fraction(0), Fraction(0) if part.equilibria else math.inf
    for level in part.levels:
        assert isinstance(level.function, AnyGauge)
        for side in level.sides:
            if side * level.function.scale > 0:
                least = max(least, _zero_of(level.function))
            elif side * level.function.scale < 0:
                most = min(most, _zero_of(level.function))
    return least, most


def _zero_of(function: AnyGauge) -> Fraction:
    """The g at which offset + scale * g is zero. A constant counts as zero at the centre."""
    return -Fraction(function.offset) / Fraction(function.scale) if function.scale else Fraction(0)


def _most_at(points: Interval, gauge: AnyGauge, contraction: Contraction) -> float:
    """An upper bound of g on the convex hull of some points."""
    offsets = points - contraction.center
    if isinstance(gauge, Gauge):
        most = (offsets @ gauge.normals.T).upper.max()
    else:
        most = (offsets @ gauge.frame.T).length().max()
    return float(most) if np.isfinite(most) else math.inf


@lru_cache(maxsize=16)
def exact_corners(cell: Cell) -> Interval:
    """Boxes (k, n) around the vertices that a cell's rows give."""
    return Interval.around(Polyhedron.from_rows(cell.constraints).exact_vertices)
