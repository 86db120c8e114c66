"""Two proofs that a continuous circuit has a zero: in fractions, and by Krawczyk's test.

Lemma (Krawczyk). Let F(c + d) lie in F(c) + d S for all offsets d in a box, with S an interval
matrix. If d - F(c + d) Y maps the box into its interior for some matrix Y, then by Brouwer's
theorem F has a zero in the box.
"""

from collections.abc import Sequence

import numpy as np

from certificates.bounds.symbolic import exact_value
from pwageom.arrays import Floats, Mask, Rationals
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.limits import COINCIDENCE
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import rationals, solve

_MAX_BITS = 20_000
"""Products double the length of fractions. Past this length, intervals take over."""

_NEWTON_STEPS = 4
"""One step is exact within a cell; the others allow for a start on the wrong side of a kink."""

_BOX_SHARES = (2.0**-12, 2.0**-6, 1.0)
"""Of the reach. The smallest box that works is the best for later proofs."""


class _Irrational(Exception):
    pass


def exact_run(circuit: Circuit, jet: Rationals) -> tuple[Rationals, dict[Stage, Rationals]] | None:
    """The output and each stage's argument in fractions; None if they may be irrational.

    Row 0 of `jet` is the point. For a piecewise-affine circuit, further rows may be directions.
    """
    arguments = {}

    def step(stage: Stage, inputs: list[Rationals]) -> Rationals:
        jet = np.concatenate(inputs, axis=1) @ stage.exact[:, :-1].T
        jet[0] += stage.exact[:, -1]
        arguments[stage] = jet[0]
        if stage.operation in ("linear", "relu"):
            return jet if stage.operation == "linear" else np.where(jet[0] > 0, jet, rationals(0))
        if stage.operation in ("product", "square"):
            if max(each.denominator.bit_length() for each in jet[0]) > _MAX_BITS:
                raise _Irrational
            return jet * jet if stage.operation == "square" else jet[:, :1] * jet[:, 1:]
        values = [exact_value(stage, each) for each in jet[0]]
        if None in values:
            raise _Irrational
        return np.array([values])

    try:
        return circuit.run(jet, step), arguments
    except _Irrational:
        return None


def rational_zero(circuit: Circuit, stated: Floats, reach: Floats) -> Rationals | None:
    """Newton's method in fractions, which ends exactly on a piecewise-affine circuit's zero."""
    point, axes = rationals(stated), rationals(np.eye(len(stated)))
    for _ in range(_NEWTON_STEPS):
        found = exact_run(circuit, point[None])
        if found and not found[0].any():
            return point
        found = (
            exact_run(circuit, np.vstack([point, axes])) if circuit.is_piecewise_affine else None
        )
        correction = solve(found[0][1:].T, found[0][0]) if found else None
        if correction is None:
            return None
        point = point - correction
        if (np.abs(point - rationals(stated)) > reach).any():
            return None
    return None


def enclosed_zero(circuit: Circuit, stated: Floats, reach: Floats, free: Mask) -> Interval | None:
    """A box in which the `free` outputs have a zero. The other states keep their stated values."""
    value = _over(circuit, Interval.of(stated))[free]
    for share in _BOX_SHARES:
        box = Interval(stated, share * reach * free)
        if _contracts(value, _slopes(circuit, box)[free][:, free], box.radius[free]):
            return box
    return None


def enclosed_mix(
    sides: Sequence[Circuit], switch: Rationals, stated: Floats, reach: Floats
) -> Interval | None:
    """A box with a point of the switch's plane at which zero lies strictly between two fields.

    The unknowns are the point and the weight w of the first field.
    """
    row, (first, second) = (
        Interval.around(switch),
        (_over(each, Interval.of(stated)) for each in sides),
    )
    jump = (first.mid - second.mid) / reach
    weight = -(second.mid / reach) @ jump / (jump @ jump)

    def mixed(a: Interval, b: Interval, w: Interval) -> Interval:
        return b + (a - b) * w

    height = (row[:-1] * stated).sum(0) + row[-1]
    value = Interval.concatenate([mixed(first, second, Interval.of(weight)), height[None]])
    for share in _BOX_SHARES:
        box, weights = Interval(stated, share * reach), Interval.of(weight).widened(COINCIDENCE)
        first_slopes, second_slopes = (_slopes(each, box) for each in sides)
        by_state = Interval.concatenate(
            [mixed(first_slopes, second_slopes, weights), row[:-1, None]], axis=1
        )
        by_weight = Interval.concatenate([first - second, Interval.of([0.0])])
        slopes = Interval.concatenate([by_state, by_weight[None]])
        inside = weights.lower > 0 and weights.upper < 1
        if inside and _contracts(value, slopes, np.append(box.radius, COINCIDENCE)):
            return box
    return None


def smooth_change(stage: Stage, change: Interval, argument: Interval) -> Interval:
    """The change of a smooth stage's output, by the mean value theorem.

    `change` is that of its argument, between two values that both lie in `argument`. Across
    the jump of a sign there is no bound, and the result is NaN.
    """
    if stage.operation == "product":
        return change[..., :1] * argument[1] + change[..., 1:] * argument[0]
    if stage.operation == "sign":
        return change * np.where((argument.lower > 0) | (argument.upper < 0), 0.0, np.nan)
    return change * stage.function.slope(argument)


def _over(circuit: Circuit, box: Interval) -> Interval:
    last = circuit.stages[-1]
    return last.apply_bounds(circuit.argument_bounds(box)[last])


def _slopes(circuit: Circuit, box: Interval) -> Interval:
    """An S such that f(y) - f(x) lies in (y - x) S for all x and y in a box."""
    arguments = circuit.argument_bounds(box)

    def step(stage: Stage, inputs: list[Interval]) -> Interval:
        change, argument = stage.linear_bounds(inputs), arguments[stage]
        if stage.operation == "relu":
            on, off = argument.lower > 0, argument.upper <= 0
            return change * Interval.between(np.where(on, 1.0, 0.0), np.where(off, 0.0, 1.0))
        return change if stage.operation == "linear" else smooth_change(stage, change, argument)

    return circuit.run(Interval.of(np.eye(box.shape[0])), step)


def _contracts(value: Interval, slopes: Interval, radius: Floats) -> bool:
    """Krawczyk's test, on the box of offsets up to `radius`."""
    if not np.abs(np.linalg.det(slopes.mid)) > 0:
        return False
    inverse, offsets = np.linalg.inv(slopes.mid), Interval(0 * radius, radius)
    image = offsets @ (Interval.of(np.eye(len(radius))) - slopes @ inverse) - value @ inverse
    return bool((image.magnitude < radius).all())
