"""Enclosures of a program on many sets, each a zonotope plus an ellipsoid plus a box."""

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats2D, Floats3D, Indices1D
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.enclosure import AffineForms, Enclosure, enclose
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.second_order import SecondOrder, model_errors, second_order_error
from pwageom.rigorous.affine.state_set import WHOLE_BOX, StateSet, measure
from pwageom.rigorous.functions import LINEAR
from pwageom.sharing import in_slices

_PASS_WORK = 10
"""One pass through a program takes about this many operations for each weight."""


class StateSets(Bundle):
    """The fields of the same names in a `StateSet`, stacked."""

    origin: Floats2D
    generators: Floats3D
    ellipsoid: Floats3D
    box: Floats2D


class Enclosures(Bundle):
    """On each set, f(x) = value + slope @ (x - origin) + errors.T @ t, up to `box`, with |t| <= 1.

    There is an error for each nonlinear unit. A `box` is NaN where there is no bound.
    """

    value: Floats2D
    slope: Floats3D
    box: Floats2D
    errors: Floats3D
    remainders: Floats2D
    """Each error may be scaled by this share, if the next two fields are counted too."""
    corrections: Floats3D
    """What the affine function gains along each row of the frame, with the constant last."""
    second_order_errors: Floats2D
    """What the error gains along each row of the frame."""
    factors: Floats3D
    """How much each nonlinear unit's argument changes along each row. It guides the splits."""


class _Memory(Bundle):
    """One thread's memory."""

    states: StateSet
    no_points: Floats2D
    forms: AffineForms
    enclosure: Enclosure
    second_order: SecondOrder


def nonlinear_units(program: Program) -> Indices:
    """The units that are no linear function of their inputs."""
    stages = np.asarray(program.stages)
    is_nonlinear = np.repeat(stages["operation"] != LINEAR, stages["rows"])
    return program.stages[0].first_unit + np.flatnonzero(is_nonlinear)


def enclose_each(
    program: Program, sets: StateSets, frame: Floats, axes: Floats, is_second_order: bool
) -> Enclosures:
    """Enclose a program. The sets should be about boxes in the frame, whose inverse is `axes`."""
    (count, size), units = sets.origin.shape, nonlinear_units(program)
    first = (size,), (size, size), (size,), (len(units), size)
    second = (len(units),), (size, size + 1), (size,), (len(units), size)
    found = Enclosures(*(np.zeros((count, *shape)) for shape in (*first, *second)))

    def enclose_some(part: slice) -> None:
        states, second_order = StateSet.zeros(), SecondOrder.of(program, size)
        states.dimension, states.count = size, WHOLE_BOX
        second_order.parallelepiped.frame[:size, :size] = frame
        second_order.parallelepiped.axes[:size, :size] = axes
        forms = AffineForms.of(program, size)
        memory = _Memory(states, np.zeros((0, 0)), forms, Enclosure.zeros(), second_order)
        some = StateSets(*(each[part] for each in sets))
        filled = Enclosures(*(each[part] for each in found))
        enclosure_kernel(program, some, is_second_order, units, memory, filled)

    passes = size * (size if is_second_order else 1)
    in_slices(enclose_some, count, _PASS_WORK * passes * len(program.weights))
    return found


@kernel
def enclosure_kernel(
    program: Program,
    sets: StateSets,
    is_second_order: bool,
    units: Indices1D,
    memory: _Memory,
    found: Enclosures,
) -> None:
    """Fill in what `enclose_each` returns."""
    states, forms, enclosure = memory.states, memory.forms, memory.enclosure
    size, second_order = states.dimension, memory.second_order
    for k in range(len(sets.origin)):
        _load(sets, k, states)
        if not enclose(program, states, memory.no_points, forms, enclosure):
            found.box[k, :] = np.nan
            continue
        model_errors(program, states, memory.no_points, forms, second_order)
        for i in range(size):
            found.value[k, i], found.box[k, i] = enclosure.value[i], enclosure.box[i]
            for j in range(size):
                found.slope[k, i, j] = enclosure.slope[i, j]
        for place, unit in enumerate(units):
            found.remainders[k, place] = (
                second_order.errors[unit].remainder if is_second_order else 1.0
            )
            for i in range(size):
                found.errors[k, place, i] = forms.generators[i, unit]
                found.factors[k, place, i] = second_order.factors[unit, i]
        for i in range(size if is_second_order else 0):
            row = second_order.parallelepiped.frame[i]
            error = second_order_error(program, states, forms, enclosure, second_order, row)
            found.second_order_errors[k, i] = error
            for j in range(size + 1):
                found.corrections[k, i, j] = second_order.correction[j]


@subroutine
def _load(sets: StateSets, k: int, states: StateSet) -> None:
    for i in range(states.dimension):
        states.origin[i], states.box[i] = sets.origin[k, i], sets.box[k, i]
        for j in range(states.dimension):
            states.generators[i, j] = sets.generators[k, i, j]
            states.ellipsoid[i, j] = sets.ellipsoid[k, i, j]
    measure(states)
