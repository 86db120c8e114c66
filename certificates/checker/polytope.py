"""The proof of conditions on the gauge g of a polytope, without listing its vertices."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certificates.bounds.cones import WHOLE, Cones, Judge, velocities
from certificates.bounds.rest import MAX_SHIFT, RestPoint, rest_point
from certificates.conditions import AtEquilibrium, Condition, Exits, Superlevel, Within, ZeroLevel
from certificates.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.polyhedron import Polyhedron


def check_gauge(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> None:
    """Prove the conditions, or raise `Unproved`."""
    functions = [function for each in conditions for function in each.functions]
    gauges = [function for function in functions if isinstance(function, Gauge)]
    gauge, used = gauges[0], 0
    if len(gauges) < len(functions) or not all(
        np.array_equal(each.normals, gauge.normals) and np.array_equal(each.center, gauge.center)
        for each in gauges
    ):
        raise Unproved("form", "the functions must be nodal on one mesh, or gauges of one polytope")
    if equilibrium is not None and not np.array_equal(equilibrium, gauge.center):
        raise Unproved("equilibrium", "the gauge has another centre", witness=equilibrium)

    def judge(cones: Cones, forms: Interval) -> Mask:
        nonlocal used
        used += len(cones)
        if used > len(gauge.bases):
            raise Unproved("contraction", "the hints do not fit this model", witness=gauge.center)
        return cones.proves_positive(forms, gauge.bases[used - len(cones) : used].astype(np.intp))

    rest = rest_point(field, gauge.center)
    if not (((rest.box - gauge.center) @ gauge.normals.T).magnitude <= MAX_SHIFT).all():
        problem = "the centre is too far from it for so small a polytope"
        raise Unproved("equilibrium", problem, witness=gauge.center)
    prove_contraction(field, rest, gauge, judge)
    for condition in conditions:
        _require(field, rest, gauge, condition)


def prove_contraction(field: Field, rest: RestPoint, gauge: Gauge, judge: Judge) -> None:
    """Prove that {g <= 1} is in the domain's interior, and that dg/dt <= -rates * g on it."""
    normals, reach, walls = gauge.normals, gauge.reach, field.domain.constraints
    # The box is needed to prove this, but that is no circle: a convex set through y = 0 whose
    # part in the box stays off the box's sides has no other part.
    sides = np.column_stack(
        [np.vstack([np.eye(len(reach)), -np.eye(len(reach))]), [*reach, *reach]]
    )
    heights = rest.box @ walls[:, :-1].T + walls[:, -1]
    forms = Interval.concatenate(
        [Interval.of(walls).replaced((..., -1), heights), Interval.of(sides)]
    )
    whole = Cones.over(normals, reach, np.full(forms.shape[0], WHOLE))
    if not (judge(whole, forms).all() and (reach > 0).all()):
        raise Unproved("no exit", "the polytope may leave the domain", witness=gauge.center)

    cones, field_forms = velocities(
        field, rest, Cones.over(normals, reach, np.arange(len(normals))), judge
    )
    proved = judge(cones, decay_forms(cones, field_forms, gauge.rates[cones.facets]))
    if not proved.all():
        facet = cones.facets[proved.argmin()]
        direction = normals[facet] * reach**2
        witness = gauge.center + direction / (normals @ direction).max()
        raise Unproved("contraction", "the gauge may not fall in this cone", facet, witness)


def decay_forms(cones: Cones, field_forms: Interval, rates: Floats) -> Interval:
    """-dg/dt - rates * g on each part."""
    outflow = (field_forms @ cones.normals[cones.facets][..., None])[..., 0]
    return -outflow - Interval.of(cones.gauges) * rates[:, None]


def _require(field: Field, rest: RestPoint, gauge: Gauge, condition: Condition) -> None:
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
            nearest = ((corners - rest.box) @ gauge.normals.T).lower.min(axis=0).max()
            proved = pull == 0 and slope >= 0 and 0 < nearest < np.inf and holds_at(nearest)
        case _:
            proved = False
    if not proved:
        raise Unproved(condition.name, "it does not follow from the gauge", witness=gauge.center)
