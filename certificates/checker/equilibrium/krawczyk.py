"""Krawczyk's test: the proof that a continuous circuit has a zero that may be irrational.

Lemma (Krawczyk). Let F(c + d) lie in F(c) + d S for all offsets d in a box, with S an interval
matrix. If d - F(c + d) Y maps the box into its interior for some matrix Y, then by Brouwer's
theorem F has a zero in the box.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats, Mask, Rationals
from pwageom.limits import COINCIDENCE
from pwageom.models import Circuit
from pwageom.rigorous import Interval

_BOX_SHARES = (2.0**-12, 2.0**-6, 1.0)
"""Of the reach. The smallest box that works is the best for later proofs."""

_BLUR_FACTOR = 2.5
"""A widened box is this many blurs wide, since the stated point is itself off by about one."""

_MOST_WIDENING = 2.0**12
"""A box this many reaches wide is still within half of `MAX_SHIFT` of the domain. It may hold
planes that lie beyond the reach."""


def enclosed_zero(circuit: Circuit, stated: Floats, reach: Floats, free: Mask) -> Interval | None:
    """A box in which the `free` outputs have a zero. The other states keep their stated values."""
    value = circuit.bounds(Interval.of(stated))[free]
    radii = [share * reach for share in _BOX_SHARES]
    radii.append(_past_rounding(circuit, value, Interval(stated, radii[0] * free), reach))
    for radius in sorted(radii, key=lambda each: (each / reach).max()):
        box = Interval(stated, radius * free)
        if _contracts(value, circuit.slope_bounds(box)[free][:, free], box.radius[free]):
            return box
    return None


def _past_rounding(circuit: Circuit, value: Interval, box: Interval, reach: Floats) -> Floats:
    """A radius that holds what an ill-conditioned Jacobian makes of the rounding in F(c)."""
    free = box.radius > 0
    blur = np.zeros(len(reach))
    slopes = circuit.slope_bounds(box).mid[free][:, free]
    if np.abs(np.linalg.det(slopes)) > 0:
        blur[free] = value.radius @ np.abs(np.linalg.inv(slopes))
    return np.fmin(box.radius + _BLUR_FACTOR * blur, _MOST_WIDENING * reach)


def enclosed_mix(
    sides: Sequence[Circuit], switch: Rationals, stated: Floats, reach: Floats
) -> Interval | None:
    """A box with a point of the switch's plane at which zero lies strictly between two fields.

    The unknowns are the point and the weight w of the first field.
    """
    row = Interval.around(switch)
    first, second = (each.bounds(Interval.of(stated)) for each in sides)
    jump = (first.mid - second.mid) / reach
    weight = -(second.mid / reach) @ jump / (jump @ jump)

    def mixed(a: Interval, b: Interval, w: Interval) -> Interval:
        return b + (a - b) * w

    height = (row[:-1] * stated).sum(0) + row[-1]
    value = Interval.concatenate([mixed(first, second, Interval.of(weight)), height[None]])
    for share in _BOX_SHARES:
        box, weights = Interval(stated, share * reach), Interval.of(weight).widened(COINCIDENCE)
        first_slopes, second_slopes = (each.slope_bounds(box) for each in sides)
        of_mix = mixed(first_slopes, second_slopes, weights)
        by_state = Interval.concatenate([of_mix, row[:-1, None]], axis=1)
        by_weight = Interval.concatenate([first - second, Interval.of([0.0])])
        slopes = Interval.concatenate([by_state, by_weight[None]])
        inside = weights.lower > 0 and weights.upper < 1
        if inside and _contracts(value, slopes, np.append(box.radius, COINCIDENCE)):
            return box
    return None


def _contracts(value: Interval, slopes: Interval, radius: Floats) -> bool:
    """Krawczyk's test, on the box of offsets up to `radius`."""
    if not np.abs(np.linalg.det(slopes.mid)) > 0:
        return False
    inverse, offsets = np.linalg.inv(slopes.mid), Interval(0 * radius, radius)
    image = offsets @ (Interval.of(np.eye(len(radius))) - slopes @ inverse) - value @ inverse
    return bool((image.magnitude < radius).all())
