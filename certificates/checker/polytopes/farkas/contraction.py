"""The inequalities that make a gauge fall, in the order that a file's hints follow."""

import numpy as np

from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.checker.polytopes.farkas.cones import WHOLE, Cones, PositivityTest, velocities
from certificates.functions.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.rigorous import Interval


def prove_contraction(field: Field, equilibrium: ProvedEquilibrium, gauge: Gauge) -> None:
    """`prove_in_cones`, with the gauge's own bases as the answers."""
    used = 0

    def is_positive(cones: Cones, forms: Interval) -> Mask:
        nonlocal used
        used += len(cones)
        if used > len(gauge.bases):
            raise Unproved("contraction", "the hints do not fit this model", witness=gauge.center)
        return cones.proves_positive(forms, gauge.bases[used - len(cones) : used].astype(np.intp))

    prove_in_cones(field, equilibrium, gauge, is_positive)


def prove_in_cones(
    field: Field, equilibrium: ProvedEquilibrium, gauge: Gauge, is_positive: PositivityTest
) -> None:
    """Prove that {g <= 1} is in the domain's interior, and that dg/dt <= -rates * g on it."""
    normals, reach, walls = gauge.normals, gauge.reach, field.domain.constraints
    # The box is needed to prove this, but that is no circle: a convex set through y = 0 whose
    # part in the box stays off the box's sides has no other part.
    axes = np.eye(len(reach))
    sides = np.column_stack([np.vstack([axes, -axes]), [*reach, *reach]])
    heights = equilibrium.box.heights(walls)
    centred_walls = Interval.of(walls).replaced((..., -1), heights)
    forms = Interval.concatenate([centred_walls, Interval.of(sides)])
    whole = Cones.over(normals, reach, np.full(forms.shape[0], WHOLE))
    if not (is_positive(whole, forms).all() and (reach > 0).all()):
        raise Unproved("no exit", "the polytope may leave the domain", witness=gauge.center)

    uncut = Cones.over(normals, reach, np.arange(len(normals)))
    cones, field_forms = velocities(field, equilibrium, uncut, is_positive)
    proved = is_positive(cones, decay_forms(cones, field_forms, gauge.rates[cones.facets]))
    if not proved.all():
        facet = cones.facets[proved.argmin()]
        direction = normals[facet] * reach**2
        witness = gauge.center + direction / (normals @ direction).max()
        raise Unproved("contraction", "the gauge may not fall in this cone", facet, witness)


def decay_forms(cones: Cones, field_forms: Interval, rates: Floats) -> Interval:
    """-dg/dt - rates * g on each part."""
    outflow = (field_forms @ cones.normals[cones.facets][..., None])[..., 0]
    return -outflow - Interval.of(cones.gauges) * rates[:, None]
