"""The proof from hints that a polytope's gauge falls along a flow, in any number of states.

Lemma. The field is affine, or is enclosed by affine forms, on each part of each cone. So each step
of the proof asks whether one form is positive on one part. A judge answers, and the hints name the
n rows that imply each answer by Farkas' lemma. They follow the order of the questions.
"""

import numpy as np

from certificates.bounds.cones import WHOLE, Cones, Judge, velocities
from certificates.bounds.rest import RestPoint
from certificates.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.rigorous.interval import Interval


def prove_from_hints(field: Field, rest: RestPoint, gauge: Gauge) -> None:
    """`prove_in_cones`, with the gauge's own bases as the answers."""
    used = 0

    def judge(cones: Cones, forms: Interval) -> Mask:
        nonlocal used
        used += len(cones)
        if used > len(gauge.bases):
            raise Unproved("contraction", "the hints do not fit this model", witness=gauge.center)
        return cones.proves_positive(forms, gauge.bases[used - len(cones) : used].astype(np.intp))

    prove_in_cones(field, rest, gauge, judge)


def prove_in_cones(field: Field, rest: RestPoint, gauge: Gauge, judge: Judge) -> None:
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
