"""The slopes of a model around an equilibrium, as a model of their own. This imports numba."""

import numpy as np

from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.models import Circuit, Pieces
from pwageom.models.evaluation.compiled import ProgramBuilder, of_pieces, of_program
from pwageom.models.evaluation.rationals import ignores_jumps
from pwageom.rigorous import Interval, lifted, rationals
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.functions import LINEAR, RELU, SECTOR


def slope_model(field: Field, equilibrium: ProvedEquilibrium, reach: Floats) -> CompiledModel:
    """A model of y that takes every value of (f(x* + t y) - f(x*)) / t with |t y| <= reach.

    It is positively homogeneous, so what is proved of it on a facet holds down to the equilibrium.
    """
    box, model = equilibrium.box.widened(reach), field.ideal_model
    if isinstance(model, Pieces):
        return _slopes_of_pieces(field, model, equilibrium, box)
    return of_program(field, _slopes_of_circuit(model, equilibrium, box))


def _slopes_of_circuit(circuit: Circuit, equilibrium: ProvedEquilibrium, box: Interval) -> Program:
    """By the mean value theorem, each operation multiplies its argument's change by a slope.

    A ReLU whose kink is at the equilibrium stays a ReLU. Sign terms that cancel count as constants.
    """
    ranges = circuit.argument_bounds(box)
    builder = ProgramBuilder(circuit.dimension)
    is_continuous = not len(circuit.switches) or ignores_jumps(circuit, box)
    for stage in circuit.stages:
        (inputs, table) = builder.reading(stage)
        start = equilibrium.arguments[stage]
        table[-1] = 0
        if stage.operation == "linear" or (stage.operation == "sign" and is_continuous):
            slopes_table = table * (stage.operation == "linear")
            builder.units.append(builder.append(LINEAR, inputs, slopes_table))
            continue
        at_kink = (start.magnitude == 0) & (stage.operation == "relu")
        slopes = Interval.where(at_kink, 0.0, stage.function.slope_bounds(ranges[stage], start))
        terms = [*builder.append(SECTOR, inputs, table, np.c_[slopes.mid, slopes.radius])]
        if at_kink.any():
            terms = np.where(at_kink, builder.append(RELU, inputs, table * at_kink), terms).tolist()
        # A product's two terms are added, and a program's last units must be its outputs.
        if stage.width < len(terms) or stage is circuit.stages[-1]:
            sums = stage.function.summed(np.eye(len(terms)))
            terms = [*builder.append(LINEAR, terms, np.pad(sums, [(0, 1), (0, 0)]))]
        builder.units.append(terms)
    return builder.program()


def _slopes_of_pieces(
    field: Field, model: Pieces, equilibrium: ProvedEquilibrium, box: Interval
) -> CompiledModel:
    """The pieces that meet the box, each with the rows that pass through the equilibrium."""
    assert equilibrium.exact is not None
    point = lifted(equilibrium.exact)
    cones = []
    maps = []
    output = equilibrium.exact if field.time.is_discrete else 0
    linear_part = np.append(np.ones(field.dimension), 0)
    for rows, affine in zip(model.reach, model.maps, strict=True):
        if not box.may_meet(rows):
            continue
        if (rationals(affine) @ point != output).any():
            raise Unproved("contraction", "a piece beside the equilibrium does not rest there")
        cones.append(rows[rationals(rows) @ point == 0] * linear_part)
        maps.append(affine * linear_part)
    if model.partial and not any((box.heights(rows).lower > 0).all() for rows in model.reach):
        raise Unproved("contraction", "no single piece holds the states around the equilibrium")
    return of_pieces(field, Regions.of(cones, -4 * field.extent, 4 * field.extent), np.array(maps))
