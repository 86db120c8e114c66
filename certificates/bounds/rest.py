"""The exact equilibrium that a certificate's floating-point one stands for.

An equilibrium of a flow is a point at which zero is one of the branches that meet there, or lies
between two of them. That of a map is a point that one of them leaves where it is.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from certificates.bounds.symbolic import expand, states_on
from certificates.bounds.zeros import (
    enclosed_mix,
    enclosed_zero,
    exact_run,
    rational_zero,
    smooth_change,
)
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Mask, Rationals
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.dynamics.model import local_width
from pwageom.dynamics.pieces import Pieces
from pwageom.immutable import read_only
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import project, rationals, solve

__all__ = ["MAX_SHIFT", "RestPoint", "lifted", "opposed", "rest_point", "smooth_change"]

MAX_SHIFT = 2.0**-20
"""An exact point may be this share of a set's size from the float that stands for it.

Rounding is judged against the domain, so without this limit a small set could be proved in one
place and reported in another.
"""

_MAX_MEETING = 6
"""Each further switch through the equilibrium doubles the branches to try."""


@dataclass(frozen=True, eq=False)
class RestPoint:
    """An equilibrium x*, proved to lie in `box`.

    Attributes
    ----------
    exact
        x* itself, where it is known to be rational.
    arguments
        Bounds on each stage's argument at x*.
    switches
        The rows of the sign terms that are exactly zero at x*.
    """

    stated: Floats
    box: Interval
    exact: Rationals | None
    arguments: Mapping[Stage, Interval]
    switches: tuple[Rationals, ...] = ()

    def may_lie_in(self, rows: Floats) -> bool:
        """False only if some row (E, e) is proved to be negative at x*."""
        return not ((self.box @ rows[:, :-1].T + rows[:, -1]).upper < 0).any()

    def on_branch(self, circuit: Circuit) -> tuple[Rationals | None, Mapping[Stage, Interval]]:
        """A continuous circuit's exact value at x*, if known, and bounds on its arguments there."""
        found = None if self.exact is None else exact_run(circuit, self.exact[None])
        if found is None:
            return None, circuit.argument_bounds(self.box)
        return found[0][0], {stage: Interval.around(each) for stage, each in found[1].items()}


def lifted(point: Rationals) -> Rationals:
    """A point with a last coordinate of one."""
    return np.append(point, rationals(1))


def opposed(first: Rationals, second: Rationals) -> bool:
    """Whether zero lies on the segment between two vectors."""
    product = first @ second
    return bool(product <= 0 and product**2 == (first @ first) * (second @ second))


def rest_point(field: Field, stated: Floats) -> RestPoint:
    """Prove that there is an equilibrium within rounding of the stated point."""
    return _proved(field, tuple(stated.tolist()))


@lru_cache(maxsize=16)
def _proved(field: Field, coordinates: tuple[float, ...]) -> RestPoint:
    stated, model = read_only(np.array(coordinates)), field.model
    if stated.shape == (field.dimension,) and np.isfinite(stated).all():
        reach = COINCIDENCE * local_width(field.extent, stated) + ROUNDING * np.abs(stated)
        with np.errstate(all="ignore"):
            if isinstance(model, Pieces):
                found = _of_pieces(model, stated, reach)
            else:
                found = _of_circuit(field, model, stated, reach)
        if found:
            read_only((found.box.mid, found.box.radius, found.exact))
            return found
    noun = "fixed point" if field.time.is_discrete else "equilibrium"
    raise Unproved("equilibrium", f"the field has no {noun} there", witness=stated)


def _of_circuit(field: Field, model: Circuit, stated: Floats, reach: Floats) -> RestPoint | None:
    heights = model.switches @ lifted(rationals(stated))
    near = np.abs(heights) <= np.abs(model.switches[:, :-1]) @ rationals(reach)
    if near.sum() > _MAX_MEETING:
        return None
    choices = [
        (1, -1) if close else (1 if h > 0 else -1,) for h, close in zip(heights, near, strict=True)
    ]
    branches = [_drift(model.with_signs(signs)) for signs in itertools.product(*choices)]
    switches, box, arguments = model.switches[near], None, {}
    if near.any():
        point = _on_switches(branches, switches, stated, reach)
        if point is None and near.sum() == 1 and not model.time.is_discrete:
            box = enclosed_mix(branches, switches[0], stated, reach)
    else:
        point = rational_zero(branches[0], stated, reach)
        if point is None:
            free = ~_on_walls(field, branches[0], stated)
            box = (
                enclosed_zero(branches[0], stated, reach, free)
                if free.any()
                else Interval.of(stated)
            )
        else:
            found = exact_run(branches[0], point[None])
            assert found is not None
            arguments = {stage: Interval.around(each) for stage, each in found[1].items()}
    box = box if point is None else Interval.around(point)
    if box is None:
        return None
    return RestPoint(stated, box, point, model.argument_bounds(box) | arguments, tuple(switches))


def _drift(circuit: Circuit) -> Circuit:
    """The circuit that is zero at rest: f for a flow, and f(x) - x for a map."""
    if not circuit.time.is_discrete:
        return circuit
    size = circuit.dimension
    table = np.hstack([np.eye(size), -np.eye(size, size + 1)])
    difference = Stage((len(circuit.stages), 0), table, "linear")
    return Circuit([*circuit.stages, difference], {"type": "drift"}, circuit.time)


def _on_walls(field: Field, drift: Circuit, stated: Floats) -> Mask:
    """The states that lie on a wall along an axis, and are exactly at rest while they all do."""
    pinned = (stated == field.domain.bounds).any(axis=0)
    planes = rationals(np.column_stack([np.eye(len(stated)), -stated]))
    while True:
        states = states_on(planes[pinned], len(stated))
        moving = [
            k for k in np.flatnonzero(pinned) if expand(drift, states, planes[k, :-1]).polynomial
        ]
        if not moving:
            return pinned
        pinned[moving] = False


def _on_switches(
    branches: list[Circuit], switches: Rationals, stated: Floats, reach: Floats
) -> Rationals | None:
    """The nearest point on all these switches, if it is exactly at rest."""
    point = project(rationals(stated), switches)
    if point is None or (np.abs(point - rationals(stated)) > reach).any():
        return None
    runs = (exact_run(each, point[None]) for each in branches)
    return point if _rests([run[0][0] for run in runs if run], branches[0]) else None


def _rests(drifts: list[Rationals], model: Circuit | Pieces) -> bool:
    """Whether a point with these drifts is an equilibrium. Only a flow can mix them."""
    if model.time.is_discrete:
        return not all(drift.any() for drift in drifts)
    return any(opposed(first, second) for first in drifts for second in drifts)


def _of_pieces(model: Pieces, stated: Floats, reach: Floats) -> RestPoint | None:
    identity = rationals(np.eye(len(stated), len(stated) + 1))
    near = [
        (rationals(rows), model.time.drift(rationals(affine), identity))
        for rows, affine in zip(model.rows, model.maps, strict=True)
        if (rows[:, :-1] @ stated + rows[:, -1] >= -np.abs(rows[:, :-1]) @ reach).all()
    ]
    for point in _candidates(near, rationals(stated)):
        if point is not None and (np.abs(point - rationals(stated)) <= reach).all():
            x = lifted(point)
            if _rests([affine @ x for rows, affine in near if (rows @ x >= 0).all()], model):
                return RestPoint(stated, Interval.around(point), point, {})
    return None


def _candidates(
    pieces: list[tuple[Rationals, Rationals]], start: Rationals
) -> Iterator[Rationals | None]:
    """The start, the zero of each piece (rows, drift), and the zeros of sliding between two."""
    yield start
    yield from (solve(affine[:, :-1], -affine[:, -1]) for _, affine in pieces)
    for (rows, affine), (_, other) in itertools.product(pieces, pieces):
        # Sliding: this field is a multiple of its jump to another, on one of its faces.
        jump = (affine - other) @ lifted(start)
        for row in rows:
            system = np.vstack([np.column_stack([affine[:, :-1], jump]), [*row[:-1], 0]])
            found = solve(system, -np.append(affine[:, -1], row[-1]))
            yield None if found is None else found[:-1]
