"""A model as the flat arrays that compiled proofs read, and its slopes near an equilibrium."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from certificates.bounds.rest import RestPoint, lifted
from certificates.verdict import Unproved
from pwageom import Field, LimitError
from pwageom.arrays import Floats
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.dynamics.pieces import Pieces
from pwageom.rigorous.compiled import CODES
from pwageom.rigorous.hull import WIDTH
from pwageom.rigorous.interval import EPSILON, Interval
from pwageom.rigorous.program import (
    LINEAR,
    PRODUCT,
    RELU,
    SECTOR,
    SIGN,
    Program,
)
from pwageom.rigorous.rational import rationals
from pwageom.rigorous.regions import Regions

_OPERATIONS = {"linear": LINEAR, "relu": RELU, "sign": SIGN, "product": PRODUCT, **CODES}
_SMALLEST_WEIGHT = 2.0**-1000
"""Below this a fraction is not rounded to within a fixed share of itself."""


class FlatModel(NamedTuple):
    """A circuit's `program`, or else `pieces` with their `maps` (A, a).

    Attributes
    ----------
    overlaps
        For each row of the pieces, how far it was moved outward to close the seams.
    widths
        The domain's, which only guide guesses.
    is_partial
        Whether some states may lie in no piece.
    is_map
        Whether the model gives the next state, and not dx/dt.
    """

    program: Program
    pieces: Regions
    maps: Floats
    overlaps: Floats
    widths: Floats
    is_partial: bool
    is_map: bool


class _Step(NamedTuple):
    """A stage, with the units that it reads. `table` has a row for each of them, then the bias."""

    operation: int
    inputs: Sequence[int]
    table: Floats
    parameters: Floats


@lru_cache(maxsize=4)
def flat_model(field: Field) -> FlatModel:
    """The field's model."""
    model = field.model
    if isinstance(model, Pieces):
        overlaps = [
            wide[:, -1] - own[:, -1] for wide, own in zip(model.reach, model.rows, strict=True)
        ]
        pieces = Regions.of(model.reach, *outer_box(field))
        return _with_pieces(field, pieces, model.maps, np.concatenate(overlaps), model.partial)
    steps, units = [], [range(field.dimension)]
    for stage in model.stages:
        parameters = np.tile([stage.parameter, 0.0], (len(stage.table), 1))
        steps.append(_step(stage, units, _OPERATIONS[stage.operation], parameters))
        rows = 1 if stage.operation == "product" else len(stage.table)
        first = field.dimension + sum(len(step.parameters) for step in steps[:-1])
        units.append(range(first, first + rows))
    return _with_program(field, steps)


def outer_box(field: Field) -> tuple[Floats, Floats]:
    """Corners of a box that holds the domain, whatever the rounding of its vertices."""
    lower, upper = field.domain.bounds
    return lower - field.extent / 64, upper + field.extent / 64


def slope_model(field: Field, rest: RestPoint, reach: Floats) -> FlatModel:
    """A model of y that takes every value of (f(x* + t y) - f(x*)) / t with |t y| <= reach.

    It is positively homogeneous, so what is proved of it on a facet holds down to the equilibrium.
    """
    box = rest.box.widened(reach)
    if isinstance(field.model, Pieces):
        return _slopes_of_pieces(field, field.model, rest, box)
    return _with_program(field, _slopes_of_circuit(field.model, rest, box))


def _slopes_of_circuit(circuit: Circuit, rest: RestPoint, box: Interval) -> list[_Step]:
    """By the mean value theorem, each operation multiplies its argument's change by a slope."""
    ranges, size = circuit.argument_bounds(box), box.shape[0]
    steps: list[_Step] = []
    units = [range(size)]

    def append(step: _Step) -> range:
        first = size + sum(len(each.parameters) for each in steps)
        steps.append(step)
        return range(first, first + len(step.parameters))

    for stage in circuit.stages:
        count = len(stage.table)
        change = _step(stage, units, LINEAR, np.zeros((count, 2)))
        change.table[-1] = 0
        if stage.operation == "linear":
            units.append(append(change))
            continue
        at_kink = (rest.arguments[stage].magnitude == 0) & (stage.operation == "relu")
        slopes = Interval.where(at_kink, 0.0, _slopes(stage, ranges[stage], rest))
        parameters = np.column_stack([slopes.mid, slopes.radius])
        parts = [*append(change._replace(operation=SECTOR, parameters=parameters))]
        sums = np.ones((2, 1)) if stage.operation == "product" else np.eye(count)
        if at_kink.any():
            parts += append(change._replace(operation=RELU, table=change.table * at_kink))
            sums = np.vstack([sums, sums])
        table = np.vstack([sums, np.zeros(sums.shape[1])])
        units.append(append(_Step(LINEAR, parts, table, np.zeros((sums.shape[1], 2)))))
    return steps


def _slopes(stage: Stage, argument: Interval, rest: RestPoint) -> Interval:
    match stage.operation:
        case "relu":
            is_on, is_off = argument.lower >= 0, argument.upper <= 0
            return Interval.between(np.where(is_on & ~is_off, 1.0, 0.0), np.where(is_off, 0.0, 1.0))
        case "sign":
            is_clear = (argument.lower > 0) | (argument.upper < 0)
            return Interval.of(np.where(is_clear, 0.0, np.nan))
        case "product":
            # u v - u* v* = v (u - u*) + u* (v - v*)
            return Interval.concatenate([argument[1:], rest.arguments[stage][:1]])
    return stage.function.slope(argument)


def _slopes_of_pieces(field: Field, model: Pieces, rest: RestPoint, box: Interval) -> FlatModel:
    """The pieces that meet the box, each with the rows that pass through the equilibrium."""
    assert rest.exact is not None
    point, cones, maps = lifted(rest.exact), [], []
    at_rest = rest.exact if field.time.is_discrete else 0
    for rows, affine in zip(model.reach, model.maps, strict=True):
        if ((box @ rows[:, :-1].T + rows[:, -1]).upper < 0).any():
            continue
        if (rationals(affine) @ point != at_rest).any():
            raise Unproved("contraction", "a piece beside the equilibrium does not rest there")
        cones.append(rows[rationals(rows) @ point == 0] * np.append(np.ones(field.dimension), 0))
        maps.append(affine * np.append(np.ones(field.dimension), 0))
    if model.partial and not any(
        ((box @ rows[:, :-1].T + rows[:, -1]).lower > 0).all() for rows in model.reach
    ):
        raise Unproved("contraction", "no single piece holds the states around the equilibrium")
    pieces = Regions.of(cones, -4 * field.extent, 4 * field.extent)
    return _with_pieces(field, pieces, np.array(maps), np.zeros(len(pieces.rows)), False)


def _step(stage: Stage, units: list[range], operation: int, parameters: Floats) -> _Step:
    """A stage without the inputs that it does not use."""
    weight, bias = stage.bounds
    for bound in stage.bounds:
        if ((bound.radius != 0) & (np.abs(bound.mid) < _SMALLEST_WEIGHT)).any():
            raise LimitError("a constant of the model is too small for floats")
    inputs = np.array([unit for source in stage.sources for unit in units[source]])
    used = weight.mid.any(axis=1)
    return _Step(
        operation, inputs[used].tolist(), np.vstack([weight.mid[used], bias.mid]), parameters
    )


def _program(steps: Sequence[_Step], size: int) -> Program:
    sizes = np.array([[len(each.parameters), len(each.inputs), each.table.size] for each in steps])
    first, start, at = (np.cumsum(sizes, axis=0) - sizes).T
    operations = [each.operation for each in steps]
    return Program(
        np.column_stack([operations, size + first, sizes[:, 0], start, sizes[:, 1], at]),
        np.array([unit for each in steps for unit in each.inputs], dtype=np.intp),
        np.concatenate([each.table.ravel() for each in steps]),
        np.vstack([np.zeros((size, 2)), *(each.parameters for each in steps)]),
        # Along a path a term meets, per stage and pass, one rounding for each row or input.
        4 * EPSILON * float(sizes[:, :2].sum() + 8 * len(steps) + 2 * WIDTH),
    )


def _with_program(field: Field, steps: Sequence[_Step]) -> FlatModel:
    size = field.dimension
    nowhere = Regions.of([], *field.domain.bounds)
    flat = _with_pieces(field, nowhere, np.zeros((0, size, size + 1)), np.zeros(0), False)
    return flat._replace(program=_program(steps, size))


def _with_pieces(
    field: Field, pieces: Regions, maps: Floats, overlaps: Floats, is_partial: bool
) -> FlatModel:
    size = field.dimension
    idle = _program([_Step(LINEAR, [], np.zeros((1, size)), np.zeros((size, 2)))], size)
    widths, is_map = np.array(field.extent), field.time.is_discrete
    return FlatModel(idle, pieces, np.array(maps, order="C"), overlaps, widths, is_partial, is_map)
