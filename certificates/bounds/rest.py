"""The exact equilibrium that a certificate's floating-point one stands for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Rationals
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.dynamics.pieces import Pieces
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import rationals, solve

MAX_SHIFT = 2.0**-20
"""An exact point may be this share of a set's size from the float that stands for it.

Rounding is judged against the domain, so without this limit a small set could be proved in one
place and reported in another.
"""

_MAX_BITS = 20_000
"""Products double the length of fractions. Past this length, intervals take over."""


@dataclass(frozen=True, eq=False)
class RestPoint:
    """An equilibrium x*, proved to lie in `box`.

    `exact` is x* itself where it is rational. `arguments` bounds each stage's argument at x*.
    """

    stated: Floats
    box: Interval
    exact: Rationals | None
    arguments: Mapping[Stage, Interval]


class _Irrational(Exception):
    pass


def lifted(point: Rationals) -> Rationals:
    """A point with a last coordinate of one."""
    return np.append(point, rationals(1))


def rest_point(field: Field, stated: Floats) -> RestPoint:
    """Prove that there is an equilibrium within rounding of the stated point."""
    return _proved_rest(field, tuple(stated.tolist()))


@lru_cache(maxsize=16)
def _proved_rest(field: Field, coordinates: tuple[float, ...]) -> RestPoint:
    stated = np.array(coordinates)
    stated.flags.writeable = False
    if stated.shape == (field.dimension,) and np.isfinite(stated).all():
        reach, model = COINCIDENCE * field.extent + ROUNDING * np.abs(stated), field.model
        if isinstance(model, Pieces):
            for point in _rests_of_pieces(model, stated, reach):
                if (np.abs(point - rationals(stated)) <= reach).all():
                    return RestPoint(stated, Interval.around(point), point, {})
        elif found := _rational_rest(model, stated, reach) or _enclosed_rest(model, stated, reach):
            return found
    raise Unproved("equilibrium", "the field has no equilibrium there", witness=stated)


def _rational_rest(circuit: Circuit, stated: Floats, reach: Floats) -> RestPoint | None:
    """Newton's method in fractions, which ends exactly on a piecewise-affine field's zero."""
    point, arguments = rationals(stated), {}

    def step(stage: Stage, inputs: list[Rationals]) -> Rationals:
        # Row 0 is the value. Further rows, if any, are the partial derivatives.
        jet = np.concatenate(inputs, axis=1) @ stage.exact[:, :-1].T
        jet[0] += stage.exact[:, -1]
        arguments[stage] = jet[0]
        if stage.operation in ("linear", "relu"):
            return jet if stage.operation == "linear" else np.where(jet[0] > 0, jet, rationals(0))
        if stage.operation in ("product", "square"):
            if max(each.denominator.bit_length() for each in jet[0]) > _MAX_BITS:
                raise _Irrational
            return jet * jet if stage.operation == "square" else jet[:, :1] * jet[:, 1:]
        known = stage.function.exact
        if known and (jet[0] == known[0]).all():
            return rationals([[known[1]] * len(stage.table)])
        if stage.operation == "reciprocal" and jet[0, 0]:
            return 1 / jet
        raise _Irrational

    for _ in range(4):
        try:
            if not circuit.run(point[None], step).any():
                bounds = {stage: Interval.around(each) for stage, each in arguments.items()}
                return RestPoint(stated, Interval.around(point), point, bounds)
        except _Irrational:
            break
        if not circuit.is_piecewise_affine:
            break
        jet = circuit.run(np.vstack([point, rationals(np.eye(len(point)))]), step)
        if (correction := solve(jet[1:].T, jet[0])) is None:
            break
        point = point - correction
        if (np.abs(point - rationals(stated)) > reach).any():
            break
    return None


def smooth_change(stage: Stage, change: Interval, argument: Interval) -> Interval:
    """The change of a smooth stage's output, by the mean value theorem.

    `change` is that of its argument, between two values that both lie in `argument`.
    """
    if stage.operation == "product":
        return change[..., :1] * argument[1] + change[..., 1:] * argument[0]
    return change * stage.function.slope(argument)


def _enclosed_rest(circuit: Circuit, stated: Floats, reach: Floats) -> RestPoint | None:
    """Krawczyk's test: x - Y f(x) maps a box into its interior, so f has a zero in it."""

    def step(stage: Stage, inputs: list[Interval]) -> Interval:
        change, argument = stage.linear_bounds(inputs), arguments[stage]
        if stage.operation == "relu":
            on, off = argument.lower > 0, argument.upper <= 0
            return change * Interval.between(np.where(on, 1.0, 0.0), np.where(off, 0.0, 1.0))
        return change if stage.operation == "linear" else smooth_change(stage, change, argument)

    last, axes = circuit.stages[-1], Interval.of(np.eye(len(stated)))
    value = last.apply_bounds(circuit.argument_bounds(Interval.of(stated))[last])
    for share in (2.0**-12, 2.0**-6, 1.0):
        offsets = Interval(np.zeros(len(stated)), share * reach)
        box = Interval(stated, offsets.radius)
        arguments = circuit.argument_bounds(box)
        slopes = circuit.run(axes, step)
        if np.abs(np.linalg.det(slopes.mid)) > 0:
            inverse = np.linalg.inv(slopes.mid)
            image = offsets @ (axes - slopes @ inverse) - value @ inverse
            if (image.magnitude < offsets.radius).all():
                return RestPoint(stated, box, None, arguments)
    return None


def opposed(first: Rationals, second: Rationals) -> bool:
    """Whether zero lies on the segment between two vectors."""
    product = first @ second
    return bool(product <= 0 and product**2 == (first @ first) * (second @ second))


def _rests_of_pieces(model: Pieces, stated: Floats, reach: Floats) -> Iterator[Rationals]:
    """Exact points at which zero is a mix of the fields of pieces that hold the point."""
    near = [
        (rationals(rows), rationals(affine))
        for rows, affine in zip(model.rows, model.maps, strict=True)
        if (rows[:, :-1] @ stated + rows[:, -1] >= -np.abs(rows[:, :-1]) @ reach).all()
    ]
    start = rationals(stated)
    candidates = [start, *(solve(affine[:, :-1], -affine[:, -1]) for _, affine in near)]
    for rows, affine in near:
        # Sliding: this field is a multiple of its jump to another, on one of its faces.
        for _, other in near:
            jump = (affine - other) @ lifted(start)
            for row in rows:
                system = np.vstack([np.column_stack([affine[:, :-1], jump]), [*row[:-1], 0]])
                found = solve(system, -np.append(affine[:, -1], row[-1]))
                candidates.append(None if found is None else found[:-1])
    for point in candidates:
        if point is not None:
            x = lifted(point)
            vectors = [affine @ x for rows, affine in near if (rows @ x >= 0).all()]
            if any(opposed(first, second) for first in vectors for second in vectors):
                yield point
