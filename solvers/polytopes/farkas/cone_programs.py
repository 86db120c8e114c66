"""Questions about a polytope {y : normals @ y <= 1}, and hints for the checker's proof."""

from dataclasses import replace

import numpy as np

from certificates import Gauge
from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.checker.polytopes.farkas import WHOLE, Cones, prove_in_cones
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Indices, Mask
from pwageom.rigorous import Interval
from solvers.polytopes.farkas.dual_simplex import Minima, minimise


def least(cones: Cones, forms: Interval) -> Minima:
    """The minimum of each form on its part, less the margin that a proof sets aside."""
    return minimise(cones, forms.mid - cones.gauges * cones.margins(forms)[:, None])


def seems_positive(cones: Cones, forms: Interval) -> Mask:
    """A test of positivity in floats, for use while a polytope is still being cut."""
    return least(cones, forms).values >= 0


def support(normals: Floats, reach: Floats, directions: Floats) -> Floats:
    """The maximum of direction @ y on the polytope, which lies in the box |y| <= reach."""
    whole = Cones.over(normals, reach, np.full(len(directions), WHOLE))
    return -minimise(whole, np.pad(-directions, [(0, 0), (0, 1)])).values


def are_facets(normals: Floats, reach: Floats, numbers: Indices) -> Mask:
    """Whether each listed row touches the polytope."""
    cones = Cones.over(normals, reach, numbers)
    return minimise(cones, -cones.gauges).values < -0.5


def half_widths(normals: Floats, reach: Floats) -> Floats:
    """The half-widths of a box around the origin that is just larger than the polytope."""
    axes = np.eye(len(reach))
    return 1.001 * support(normals, reach, np.vstack([axes, -axes])).reshape(2, -1).max(axis=0)


def with_hints(field: Field, equilibrium: ProvedEquilibrium, gauge: Gauge) -> Gauge | None:
    """The gauge with the bases that prove its rates; None if they cannot be proved."""
    found = []

    def is_positive(cones: Cones, forms: Interval) -> Mask:
        bases = least(cones, forms).bases
        proved = cones.proves_positive(forms, bases)
        found.append(np.where(proved[:, None], bases, -1).astype(np.int32))
        return proved

    try:
        with np.errstate(all="ignore"):
            prove_in_cones(field, equilibrium, gauge, is_positive)
    except Unproved:
        return None
    return replace(gauge, bases=np.concatenate(found))
