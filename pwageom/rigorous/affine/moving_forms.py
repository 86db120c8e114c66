"""The forms of `moving`, and the two linear passes over them: forward and back."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import LANES, VECTOR, aligned, load, record_type, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import IDENTITY
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.zone import UNDERFLOW, Struct
from pwageom.rigorous.functions import LINEAR, PRODUCT

_FORM = record_type("level", "swing", "bow", "radius", "magnitude", slope=VECTOR, drift=VECTOR)
"""level + t swing + T bow + slope @ (y + z) + t drift @ y, up to the radius."""

UNIT = record_type(
    "middle",  # Of the argument's range
    "center",  # Of the range of slope @ y, which less this is the offset
    "width",  # A bound on the offset
    "blur",  # The part of that which is due to the zone's ellipsoid
    "slip",  # A bound on the slip
    "allowance",
    "gain",  # How much the output changes with the argument
    "defect",
    "still",  # About what the defect would be in a step of no length
    "is_idle",  # Whether the output is exactly zero, as half of a network's ReLUs are
    argument=_FORM,
    output=_FORM,
    along_start=VECTOR,  # The argument's slope in the cell's coordinates s, as the step starts
    along_end=VECTOR,
    effect=VECTOR,  # How much f changes with the unit
)

_RUN = record_type(
    **dict.fromkeys(("level", "swing", "bow", "radius", "magnitude"), VECTOR),
    **dict.fromkeys(("slope", "drift", "effect"), ("f8", (LANES, LANES))),
)
"""The forms and effects of `LANES` rows of a stage side by side, with one row in each lane."""


class MovingForms(NamedTuple):
    """The memory of an enclosure: a `UNIT` for each, and one more for scratch.

    Attributes
    ----------
    errors
        For each unit: how much f changes with its defect, when that is largest.
    runs
        Scratch for a stage of `LANES` rows or more, such as a network's layer.
    """

    units: np.ndarray
    errors: Floats
    runs: np.ndarray

    @classmethod
    def of(cls, program: Program) -> "MovingForms":
        """Memory for a program."""
        count, widest = len(program.parameters), program.stages[:, 2].max()
        runs = aligned(_RUN, widest // LANES + 1)
        return cls(aligned(UNIT, count + 1), aligned(VECTOR, count), runs)


@subroutine
def combine(program: Program, stage: int, size: int, forms: MovingForms) -> None:
    """The forms of a stage's arguments. Those of a linear stage are its outputs."""
    operation, first, rows, _, count, at = program.stages[stage]
    if rows >= LANES:
        _sum_runs(program, stage, size, forms)
    for row in range(rows):
        unit = forms.units[first + row]
        form = unit.output if operation == LINEAR else unit.argument
        if rows >= LANES:
            _take_lane(forms.runs[row // LANES], row % LANES, size, form)
        else:
            _sum_row(program, stage, row, forms.units, form)
        bias = program.weights[at + count * rows + row]
        form.level += bias
        form.magnitude += abs(bias) + UNDERFLOW


@subroutine
def _sum_row(program: Program, stage: int, row: int, units: np.ndarray, form: Struct) -> None:
    stages = program.stages
    rows, start, count, at = stages[stage, 2], stages[stage, 3], stages[stage, 4], stages[stage, 5]
    slope = drift = zeros()
    level = swing = bow = radius = magnitude = 0.0
    for k in range(count):
        source = units[np.uintp(program.inputs[np.uintp(start + k)])].output
        weight = program.weights[np.uintp(at + k * rows + row)]
        slope += weight * load(source.slope)
        drift += weight * load(source.drift)
        level += weight * source.level
        swing += weight * source.swing
        bow += weight * source.bow
        radius += abs(weight) * source.radius
        magnitude += abs(weight) * source.magnitude
    store(form.slope, slope)
    store(form.drift, drift)
    form.level, form.swing, form.bow = level, swing, bow
    form.radius, form.magnitude = radius, magnitude


@subroutine
def _sum_runs(program: Program, stage: int, size: int, forms: MovingForms) -> None:
    """The last run's spare lanes read on into the next weights. The bias is always there."""
    _, _, rows, start, count, at = program.stages[stage]
    for row in range(0, rows, LANES):
        run = forms.runs[row // LANES]
        level = swing = bow = radius = magnitude = zeros()
        for i in range(size):
            store(run.slope[i], zeros())
            store(run.drift[i], zeros())
        for k in range(count):
            unit = forms.units[np.uintp(program.inputs[np.uintp(start + k)])]
            if unit.is_idle:
                continue
            source, weights = unit.output, load(program.weights[at + k * rows + row :])
            level += source.level * weights
            swing += source.swing * weights
            bow += source.bow * weights
            radius += source.radius * abs(weights)
            magnitude += source.magnitude * abs(weights)
            for i in range(size):
                store(run.slope[i], load(run.slope[i]) + source.slope[i] * weights)
                store(run.drift[i], load(run.drift[i]) + source.drift[i] * weights)
        store(run.level, level)
        store(run.swing, swing)
        store(run.bow, bow)
        store(run.radius, radius)
        store(run.magnitude, magnitude)


@subroutine
def _take_lane(run: Struct, lane: int, size: int, form: Struct) -> None:
    form.level, form.swing, form.bow = run.level[lane], run.swing[lane], run.bow[lane]
    form.radius, form.magnitude = run.radius[lane], run.magnitude[lane]
    for i in range(size):
        form.slope[i], form.drift[i] = run.slope[i, lane], run.drift[i, lane]


@subroutine
def trace_back(program: Program, size: int, forms: MovingForms) -> None:
    """Carry the outputs' dependence back through the gains, and note what each defect does."""
    units, stages = forms.units, program.stages
    last = stages[len(stages) - 1, 1]
    for number in range(size, len(forms.errors)):
        is_output = last <= number < last + size
        store(units[number].effect, load(IDENTITY[number - last]) if is_output else zeros())
    for stage in range(len(stages) - 1, -1, -1):
        operation, first, rows, start, count, at = stages[stage]
        if operation == PRODUCT:
            store(units[first + 1].effect, load(units[first].effect))
        for number in range(first, first + rows):
            unit = units[number]
            store(forms.errors[number], unit.defect * load(unit.effect))
            store(unit.effect, unit.gain * load(unit.effect))
        if rows >= LANES:
            _fill_lanes(units[first : first + rows], size, forms.runs)
        for k in range(count):
            number = program.inputs[start + k]
            if number < size or units[number].is_idle:
                continue
            effect, weights = units[number].effect, program.weights[at + k * rows :]
            if rows >= LANES:
                _add_effect_of_runs(weights, rows, size, forms.runs, effect)
            else:
                summed = load(effect)
                for row in range(rows):
                    summed += weights[row] * load(units[np.uintp(first + row)].effect)
                store(effect, summed)


@subroutine
def _fill_lanes(units: np.ndarray, size: int, runs: np.ndarray) -> None:
    """Lay the effects of a stage's units side by side. The spare lanes have none."""
    for i in range(size):
        store(runs[len(units) // LANES].effect[i], zeros())
        for row in range(len(units)):
            runs[row // LANES].effect[i, row % LANES] = units[row].effect[i]


@subroutine
def _add_effect_of_runs(
    weights: Floats, rows: int, size: int, runs: np.ndarray, effect: Floats
) -> None:
    for i in range(size):
        products = zeros()
        for row in range(0, rows, LANES):
            products += load(weights[row:]) * load(runs[row // LANES].effect[i])
        effect[i] += total(products)
