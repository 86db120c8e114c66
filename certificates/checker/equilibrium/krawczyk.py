"""Krawczyk's test: the proof that a continuous circuit has a zero that may be irrational.

Lemma (Krawczyk). Let F(c + d) lie in F(c) + d S for all offsets d in a box, with S an interval
matrix. If d - F(c + d) Y maps the box into its interior for some matrix Y, then by Brouwer's
theorem F has a zero in the box.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats, Mask, Rationals
from pwageom.limits import COINCIDENCE
from pwageom.models import Circuit
from pwageom.rigorous import Interval, rationals

_BOX_SHARES = (2.0**-12, 2.0**-6, 1.0)
"""The sizes of box to try, as shares of the reach. The smallest box that works is the best for
later proofs."""

_STEP_FACTOR = 1.25
"""A widened box is this many times the bound on Newton's step, as the step must end inside it."""

_MOST_WIDENING = 2.0**12
"""A box this many reaches wide is still within half of `MAX_SHIFT` of the domain. It may hold
planes that lie beyond the reach."""


def enclosed_zero(circuit: Circuit, stated: Floats, reach: Floats, free: Mask) -> Interval | None:
    """A box in which the `free` outputs have a zero. The other states keep their stated values."""

    def step_and_gains(radius: Floats) -> tuple[Interval, Interval] | None:
        """Bounds on F(c) Y and on S Y, with the Y that suits this box."""
        slopes = circuit.slope_bounds(Interval(stated, radius * free))[free][:, free]
        if (inverse := _inverse(slopes)) is None:
            return None
        return _newton_step(circuit, stated, free, inverse), slopes @ inverse

    radii = [share * reach for share in _BOX_SHARES]
    if smallest := step_and_gains(radii[0]):
        # An ill-conditioned Jacobian may make a long step of the rounding in F(c).
        widened = radii[0].copy()
        widened[free] += _STEP_FACTOR * smallest[0].magnitude
        radii.append(np.fmin(widened, _MOST_WIDENING * reach))
    for radius in sorted(radii, key=lambda each: (each / reach).max()):
        if (terms := step_and_gains(radius)) and _contracts(*terms, radius[free]):
            return Interval(stated, radius * free)
    return None


def _newton_step(circuit: Circuit, stated: Floats, free: Mask, inverse: Floats) -> Interval:
    """Bounds on F(c) Y, for the `free` outputs.

    Y is first multiplied into the last stage's weights, exactly. So a large term that two equations
    share cancels, as in a stiff system, and its rounding does too.
    """
    *earlier, last = circuit.stages
    if last.operation != "linear":
        return circuit.bounds(Interval.of(stated))[free] @ inverse
    combined = replace(last, table=rationals(inverse.T) @ last.exact[free])
    return Circuit([*earlier, combined], {"type": "Newton's step"}).bounds(Interval.of(stated))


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
        radius, inverse = np.append(box.radius, COINCIDENCE), _inverse(slopes)
        if inside and inverse is not None and _contracts(value @ inverse, slopes @ inverse, radius):
            return box
    return None


def _inverse(slopes: Interval) -> Floats | None:
    """The lemma's Y. Any finite matrix is sound, and the inverse of the slopes is the best."""
    if not np.abs(np.linalg.det(slopes.mid)) > 0:
        return None
    inverse = np.linalg.inv(slopes.mid).astype(float)
    return inverse if np.isfinite(inverse).all() else None


def _contracts(step: Interval, gains: Interval, radius: Floats) -> bool:
    """Krawczyk's test on the box of offsets up to `radius`, given bounds on F(c) Y and on S Y."""
    image = Interval(0 * radius, radius) @ (Interval.of(np.eye(len(radius))) - gains) - step
    return bool((image.magnitude < radius).all())
