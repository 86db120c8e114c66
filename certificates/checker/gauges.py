"""From the rate at which a gauge falls to the conditions of a certificate.

Lemma. If g falls at least at some rates, then its change along a solution is at most a convex
function of g. An expression that falls with that change is then at least a concave function of g,
so the two ends of g's range decide its sign.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from certificates.conditions import AtEquilibrium, Condition, Exits, Superlevel, Within, ZeroLevel
from certificates.functions.ellipsoid import EllipsoidGauge
from certificates.functions.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Cell, Field
from pwageom.arrays import Floats
from pwageom.rigorous import Interval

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
    """

    rates: Floats
    pushes: Interval
    least_on: Callable[[Cell], float]


Prover = Callable[[Field, Any], Contraction]
"""A function that proves a gauge's contraction, or raises `Unproved`."""


def check_gauges(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition], prove: Prover
) -> None:
    """Prove conditions on multiples of one gauge, or raise `Unproved`."""
    gauge, *others = (function for each in conditions for function in each.functions)
    assert isinstance(gauge, AnyGauge)
    if not all(_is_same_set(gauge, each) for each in others):
        raise Unproved("form", "the functions must be nodal on one mesh, or gauges of one set")
    if gauge.dimension != field.dimension:
        raise Unproved("form", "the gauge and the field differ in dimension")
    if equilibrium is not None and not np.array_equal(equilibrium, gauge.center):
        raise Unproved("equilibrium", "the gauge has another centre", witness=equilibrium)
    contraction = _proved(prove, field, _Hinted(gauge, gauge.fingerprint))
    for condition in conditions:
        if not _follows(condition, contraction):
            problem = "it does not follow from the gauge"
            raise Unproved(condition.name, problem, witness=gauge.center)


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


def _follows(condition: Condition, contraction: Contraction) -> bool:
    """Write the expression as start + slope * g + pull * dg/dt, and try the ends of g's range."""
    start = Fraction(condition.expression.constant)
    slope = Fraction(0)
    pull = Fraction(0)
    for term in condition.expression.terms:
        assert isinstance(term.function, AnyGauge)
        factor = Fraction(term.factor)
        scale = Fraction(term.function.scale)
        if term.is_rate:
            pull += factor * scale
        else:
            start = start + factor * Fraction(term.function.offset)
            slope = slope + factor * scale

    def holds_at(g: float) -> bool:
        rise = (
            (contraction.pushes - Interval.of(contraction.rates) * g).upper.max() if pull else 0.0
        )
        if not np.isfinite(rise):
            return False
        least = start + slope * Fraction(g) + pull * Fraction(rise)
        return pull <= 0 and (least >= 0 if g == 0 and condition.except_equilibrium else least > 0)

    match condition.region:
        case AtEquilibrium():
            return holds_at(0)
        case Superlevel(Gauge(offset=1.0, scale=-1.0) | EllipsoidGauge(offset=1.0, scale=-1.0)):
            return holds_at(0) and holds_at(1)
        case ZeroLevel(Gauge(offset=1.0, scale=-1.0) | EllipsoidGauge(offset=1.0, scale=-1.0)):
            return holds_at(1)
        case Exits():
            return pull == 0 and slope > 0 and start + slope >= 0
        case Within(cell):
            nearest = contraction.least_on(cell)
            return pull == 0 and slope >= 0 and 0 < nearest < np.inf and holds_at(nearest)
    return False
