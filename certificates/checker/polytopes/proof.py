"""From the rates at which a gauge falls to the conditions of a certificate."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT, ProvedEquilibrium, prove_equilibrium
from certificates.checker.polytopes import farkas
from certificates.conditions import AtEquilibrium, Condition, Exits, Superlevel, Within, ZeroLevel
from certificates.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.rigorous import Interval, Polyhedron


def check_gauge(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> None:
    """Prove the conditions, or raise `Unproved`."""
    functions = [function for each in conditions for function in each.functions]
    gauges = [function for function in functions if isinstance(function, Gauge)]
    gauge = gauges[0]
    if len(gauges) < len(functions) or not all(
        np.array_equal(each.normals, gauge.normals) and np.array_equal(each.center, gauge.center)
        for each in gauges
    ):
        raise Unproved("form", "the functions must be nodal on one mesh, or gauges of one polytope")
    if equilibrium is not None and not np.array_equal(equilibrium, gauge.center):
        raise Unproved("equilibrium", "the gauge has another centre", witness=equilibrium)

    center = prove_equilibrium(field, gauge.center)
    if not (((center.box - gauge.center) @ gauge.normals.T).magnitude <= MAX_SHIFT).all():
        problem = "the centre is too far from it for so small a polytope"
        raise Unproved("equilibrium", problem, witness=gauge.center)
    _prove_contraction(field, _Polytope(gauge, gauge.fingerprint))
    for condition in conditions:
        _require(field, center, gauge, condition)


@dataclass(frozen=True)
class _Polytope:
    """A gauge that equals any other with the same polytope and hints, whatever its scale."""

    gauge: Gauge = dataclasses.field(compare=False)
    fingerprint: bytes


@lru_cache(maxsize=4)
def _prove_contraction(field: Field, polytope: _Polytope) -> None:
    """A barrier and its Lyapunov function share this proof. Only a success is remembered."""
    gauge = polytope.gauge
    center = prove_equilibrium(field, gauge.center)
    if gauge.apex > 0:
        from certificates.checker.polytopes import branch_and_bound  # Imports numba, which is slow.

        branch_and_bound.prove_contraction(field, center, gauge)
    elif field.time.is_discrete:
        raise Unproved("contraction", "these hints are for a flow, but the model is a map")
    else:
        farkas.prove_contraction(field, center, gauge)


def _require(field: Field, center: ProvedEquilibrium, gauge: Gauge, condition: Condition) -> None:
    """Write the expression as start + slope * g + pull * dg/dt, and try the ends of g's range."""
    start, slope, pull = Fraction(condition.expression.constant), Fraction(0), Fraction(0)
    for term in condition.expression.terms:
        assert isinstance(term.function, Gauge)
        factor, scale = Fraction(term.factor), Fraction(term.function.scale)
        if term.is_rate:
            pull += factor * scale
        else:
            start, slope = start + factor * Fraction(term.function.offset), slope + factor * scale
    bounds = np.zeros((2, len(gauge.center))) if field.disturbance is None else field.disturbance
    pushes = Interval.between(*bounds) @ gauge.normals.T

    def holds_at(g: float) -> bool:
        rise = (pushes - Interval.of(gauge.rates) * g).upper.max() if pull else 0.0
        if not np.isfinite(rise):
            return False
        least = start + slope * Fraction(g) + pull * Fraction(rise)
        return pull <= 0 and (least >= 0 if g == 0 and condition.except_equilibrium else least > 0)

    match condition.region:
        case AtEquilibrium():
            proved = holds_at(0)
        case Superlevel(Gauge(offset=1.0, scale=-1.0)):
            proved = holds_at(0) and holds_at(1)
        case ZeroLevel(Gauge(offset=1.0, scale=-1.0)):
            proved = holds_at(1)
        case Exits():
            proved = pull == 0 and slope > 0 and start + slope >= 0
        case Within(cell):
            corners = Interval.around(Polyhedron.from_rows(cell.constraints).exact_vertices)
            nearest = ((corners - center.box) @ gauge.normals.T).lower.min(axis=0).max()
            proved = pull == 0 and slope >= 0 and 0 < nearest < np.inf and holds_at(nearest)
        case _:
            proved = False
    if not proved:
        raise Unproved(condition.name, "it does not follow from the gauge", witness=gauge.center)
