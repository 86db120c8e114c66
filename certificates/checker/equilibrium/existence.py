"""Finding the exact equilibrium beside a stated one: in fractions, or else in a box."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from certificates.checker.equilibrium.krawczyk import enclosed_mix, enclosed_zero
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Mask, Rationals
from pwageom.immutable import read_only
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.models import Circuit, Pieces, Stage, local_width
from pwageom.models.evaluation.on_planes import expand, states_on
from pwageom.models.evaluation.rationals import exact_jacobian, exact_value, ignores_jumps
from pwageom.rigorous import Interval, combined, lifted, project, rationals, solve
from pwageom.rigorous.polynomials import ONE, Polynomial

MAX_SHIFT = 2.0**-20
"""An exact point may be this share of a set's size from the float that stands for it.

Rounding is judged against the domain, so without this limit a small set could be proved in one
place and reported in another.
"""

_MAX_MEETING = 6
"""Each further switch through the equilibrium doubles the modes to try."""

_ON_A_JUMP = "the map jumps there: give a basin a target, or state the map as affine pieces"

_NEWTON_STEPS = 4
"""One step is exact within a cell; the others allow for a start on the wrong side of a kink."""


@dataclass(frozen=True, eq=False)
class ProvedEquilibrium:
    """An equilibrium x*, proved to lie in `box`.

    Attributes
    ----------
    exact
        x* itself, where it is known to be rational.
    arguments
        Bounds on each stage's argument at x*.
    switches
        The rows of the sign terms that are exactly zero at x*.
    has_one_mode
        Whether the sign terms are known to cancel around x*, so that every mode rests there.
    """

    stated: Floats
    box: Interval
    exact: Rationals | None
    arguments: Mapping[Stage, Interval]
    switches: tuple[Rationals, ...] = ()
    has_one_mode: bool = False

    def in_mode(self, circuit: Circuit) -> tuple[Rationals | None, Mapping[Stage, Interval]]:
        """A continuous circuit's exact value at x*, if known, and bounds on its arguments there."""
        found = None if self.exact is None else exact_value(circuit, self.exact)
        if found is None:
            return None, circuit.argument_bounds(self.box)
        return found.output, found.argument_bounds


def opposed(first: Rationals, second: Rationals) -> bool:
    """Whether zero lies on the segment between two vectors."""
    product = first @ second
    return bool(product <= 0 and product**2 == (first @ first) * (second @ second))


def prove_equilibrium(field: Field, stated: Floats) -> ProvedEquilibrium:
    """Prove that there is an equilibrium within rounding of the stated point."""
    return _proved(field, tuple(stated.tolist()))


@lru_cache(maxsize=16)
def _proved(field: Field, coordinates: tuple[float, ...]) -> ProvedEquilibrium:
    stated, model = read_only(np.array(coordinates)), field.ideal_model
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


def _of_circuit(
    field: Field, model: Circuit, stated: Floats, reach: Floats
) -> ProvedEquilibrium | None:
    heights = model.switches @ lifted(rationals(stated))
    near = np.abs(heights) <= np.abs(model.switches[:, :-1]) @ rationals(reach)
    if near.sum() > _MAX_MEETING:
        return None
    sides = np.where(heights > 0, 1, -1).tolist()
    choices = [(1, -1) if close else (side,) for side, close in zip(sides, near, strict=True)]
    modes = [_drift(model.with_signs(signs)) for signs in itertools.product(*choices)]
    switches, point, box = model.switches[near], None, None
    arguments: dict[Stage, Interval] = {}
    if near.any() and model.time.is_discrete:
        # On a jump a map has one value, which need not be that of any mode that rests there.
        if (found := _where_jumps_cancel(model, modes[0], switches, stated, reach)) is None:
            raise Unproved("equilibrium", _ON_A_JUMP, witness=stated)
        return found
    if near.any():
        point = _on_switches(modes, switches, stated, reach)
        if point is None:
            found = _where_jumps_cancel(model, modes[0], switches, stated, reach)
            if found is not None:
                return found
        if point is None and near.sum() == 1:
            box = enclosed_mix(modes, switches[0], stated, reach)
    elif zero := _rational_zero(modes[0], stated, reach):
        point, arguments = zero
    elif (free := ~_on_walls(field, modes[0], stated)).any():
        box = enclosed_zero(modes[0], stated, reach, free)
    else:
        box = Interval.of(stated)
    box = box if point is None else Interval.around(point)
    # A box that is wider than the reach may pass a switch that was taken to be far.
    if box is None or not _is_clear_of(model.switches[~near], box):
        return None
    arguments = model.argument_bounds(box) | arguments
    return ProvedEquilibrium(stated, box, point, arguments, tuple(switches))


def _is_clear_of(switches: Rationals, box: Interval) -> bool:
    rows = Interval.around(switches)
    heights = rows[:, :-1] @ box + rows[:, -1]
    return bool(((heights.lower > 0) | (heights.upper < 0)).all())


def _where_jumps_cancel(
    model: Circuit, mode: Circuit, switches: Rationals, stated: Floats, reach: Floats
) -> ProvedEquilibrium | None:
    """A zero of one mode, in a box on which all modes are the same.

    The box may miss a near switch, and lie on the side that is not this mode's. So the signs must
    cancel on a wider box, which every near switch meets.
    """
    box = enclosed_zero(mode, stated, reach, np.ones(len(stated), dtype=bool))
    if box is None or not ignores_jumps(model, box.widened(reach)):
        return None
    states = states_on([], len(stated))
    outputs = rationals(np.eye(len(stated)))
    rates = [expand(mode, states, output).polynomial for output in outputs]
    # A switch that is a multiple of one of the rates, as a speed is, is exactly zero at rest.
    planes = (combined(row, [*states, ONE]) for row in switches)
    held = [any(_is_multiple(plane, rate) for rate in rates) for plane in planes]
    arguments = model.argument_bounds(box)
    return ProvedEquilibrium(stated, box, None, arguments, tuple(switches[held]), has_one_mode=True)


def _is_multiple(first: Polynomial, second: Polynomial) -> bool:
    return first.keys() == second.keys() and len({first[k] / second[k] for k in first}) == 1


def _rational_zero(
    circuit: Circuit, stated: Floats, reach: Floats
) -> tuple[Rationals, dict[Stage, Interval]] | None:
    """A zero and the arguments there, by Newton's method in fractions.

    That ends exactly on a piecewise-affine circuit's zero. Another's must be the stated point.
    """
    point = rationals(stated)
    for _ in range(_NEWTON_STEPS):
        value = exact_value(circuit, point)
        if value and not value.output.any():
            return point, value.argument_bounds
        if value is None or not circuit.is_piecewise_affine:
            return None
        if (correction := solve(exact_jacobian(circuit, value), value.output)) is None:
            return None
        point = point - correction
        if (np.abs(point - rationals(stated)) > reach).any():
            return None
    return None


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
        held = np.flatnonzero(pinned)
        moving = [k for k in held if expand(drift, states, planes[k, :-1]).polynomial]
        if not moving:
            return pinned
        pinned[moving] = False


def _on_switches(
    modes: list[Circuit], switches: Rationals, stated: Floats, reach: Floats
) -> Rationals | None:
    """The nearest point on all these switches, if it is exactly at rest."""
    point = project(rationals(stated), switches)
    if point is None or (np.abs(point - rationals(stated)) > reach).any():
        return None
    values = (exact_value(each, point) for each in modes)
    return point if _rests([value.output for value in values if value], modes[0]) else None


def _rests(drifts: list[Rationals], model: Circuit | Pieces) -> bool:
    """Whether a point with these drifts is an equilibrium. Only a flow can mix them."""
    if model.time.is_discrete:
        return not all(drift.any() for drift in drifts)
    return any(opposed(first, second) for first in drifts for second in drifts)


def _of_pieces(model: Pieces, stated: Floats, reach: Floats) -> ProvedEquilibrium | None:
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
                return ProvedEquilibrium(stated, Interval.around(point), point, {})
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
