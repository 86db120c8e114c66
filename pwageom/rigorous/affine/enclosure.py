"""An affine function and an error bound for a straight-line program, over a zone.

Lemma. Replace each nonlinear unit by a line plus an unknown defect, which is bounded on the range
of the unit's argument. The program is then linear in the state and the defects. A forward pass
gives its slope and bounds each range; a backward pass gives each defect's effect on the outputs.

Every number of both passes is a sum of products along paths of the program. Its rounding error is
at most `Program.roundoff` times the same sum taken in absolute values, the unit's magnitude.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine, vector_subroutine
from pwageom.rigorous.affine.hull import WIDTH
from pwageom.rigorous.affine.program import (
    CONSTANT,
    DEFECT,
    HIGH,
    LOW,
    MAGNITUDE,
    OFFSET,
    RADIUS,
    REMAINDER,
    SLOPE,
    WIDE,
    AffineForms,
    Program,
)
from pwageom.rigorous.affine.relaxation import Line, has_kink, line_for
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, Struct, rough_range, tightened
from pwageom.rigorous.functions import LINEAR, PRODUCT


def enclosure_type(width: int) -> np.dtype:
    """f(x) = value + slope @ (x - origin), up to `box` and to the defects' effects.

    For a model in pieces, the jumps bound the other pieces' differences from the one that gives
    this.
    """
    vectors = ((name, "f8", (width,)) for name in ("value", "box", "least_jump", "most_jump"))
    return np.dtype([("slope", "f8", (width, width)), *vectors])


ENCLOSURE = enclosure_type(WIDTH)


@subroutine
def enclose(
    program: Program, zone: Struct, points: Floats, forms: AffineForms, enclosure: Struct
) -> bool:
    """Fill `enclosure` and the forms' `errors`. False if the program is unbounded on the zone.

    On the zone, f(x) is the affine function plus errors @ t for some t with no entry past one.
    """
    size, outputs, stages = zone.dimension, forms.outputs, program.stages
    for i in range(size):
        outputs[i, i], outputs[CONSTANT, i] = 1.0, zone.origin[i]
        outputs[MAGNITUDE, i] = abs(zone.origin[i]) + zone.extent[i]
        if not outputs[MAGNITUDE, i] < 1 / UNDERFLOW:
            return False
    for stage in range(len(program.stages)):
        operation, first, rows = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        if rows < WIDE:
            _combine_by_rows(program, stage, outputs, forms.arguments)
        else:
            _combine(program, stage, outputs, forms.arguments)
        if operation == PRODUCT:
            _multiply(program.roundoff, first, zone, points, forms)
        else:
            _apply(program, stage, zone, points, forms)
        for unit in range(first, first + rows):
            if not outputs[MAGNITUDE, unit] < 1 / UNDERFLOW:
                return False
    last = program.stages[-1, 1]
    for i in range(size):
        for j in range(size):
            enclosure.slope[i, j] = outputs[j, last + i]
        enclosure.value[i] = outputs[CONSTANT, last + i]
        enclosure.box[i] = program.roundoff * outputs[MAGNITUDE, last + i]
    _trace_back(program, forms)
    return True


@subroutine
def _combine_by_rows(program: Program, stage: int, outputs: Floats, arguments: Floats) -> None:
    """`_combine` for a stage of few rows, where vector instructions would only add work."""
    stages, channels = program.stages, len(outputs)
    first, rows = stages[stage, 1], stages[stage, 2]
    start, count = stages[stage, 3], stages[stage, 4]
    for row in range(rows):
        unit, at = np.uintp(first + row), stages[stage, 5] + row
        bias = program.weights[at + count * rows]
        for channel in range(channels + CONSTANT):
            arguments[channel, unit] = 0.0
        constant, radius, magnitude = bias, 0.0, abs(bias) + UNDERFLOW
        for k in range(count):
            source, weight = np.uintp(program.inputs[start + k]), program.weights[at + k * rows]
            for channel in range(channels + CONSTANT):
                arguments[channel, unit] += weight * outputs[channel, source]
            constant += weight * outputs[CONSTANT, source]
            radius += abs(weight) * outputs[RADIUS, source]
            magnitude += abs(weight) * outputs[MAGNITUDE, source]
        arguments[CONSTANT, unit], arguments[RADIUS, unit] = constant, radius
        arguments[MAGNITUDE, unit] = magnitude


@vector_subroutine
def _combine(program: Program, stage: int, outputs: Floats, arguments: Floats) -> None:
    """The forms of a stage's arguments: one matrix product."""
    _, first, rows, start, count, at = program.stages[stage]
    channels, weights = len(outputs), program.weights
    bias = weights[at + count * rows :]
    for channel in range(channels):
        total = arguments[channel, first:]
        for row in range(rows):
            total[row] = 0.0
        is_size = channel >= channels + RADIUS
        for k in range(count):
            term, column = outputs[channel, program.inputs[start + k]], weights[at + k * rows :]
            if term != 0 and is_size:
                for row in range(rows):
                    total[row] += abs(column[row]) * term
            elif term != 0:
                for row in range(rows):
                    total[row] += column[row] * term
    for row in range(rows):
        arguments[channels + CONSTANT, first + row] += bias[row]
        arguments[channels + MAGNITUDE, first + row] += abs(bias[row]) + UNDERFLOW


@subroutine
def _note_range(
    roundoff: float, unit: int, is_kinked: bool, zone: Struct, points: Floats, forms: AffineForms
) -> None:
    """Bound a unit's argument. A rough bound is enough if it keeps clear of a kink at zero."""
    arguments, notes = forms.arguments, forms.notes
    for i in range(zone.dimension):
        zone.direction[i] = arguments[i, unit]
    middle = arguments[CONSTANT, unit]
    radius = arguments[RADIUS, unit] + roundoff * arguments[MAGNITUDE, unit]
    found = rough_range(zone)
    if not is_kinked or found.low - radius <= -middle <= found.high + radius:
        found = tightened(zone, points, found)
    notes[LOW, unit], notes[HIGH, unit] = middle + found.low - radius, middle + found.high + radius
    notes[REMAINDER, unit] = found.remainder + radius


@subroutine
def _apply(program: Program, stage: int, zone: Struct, points: Floats, forms: AffineForms) -> None:
    """Replace each unit of a stage by a line."""
    operation, first, rows = program.stages[stage, :3]
    arguments, outputs, notes = forms.arguments, forms.outputs, forms.notes
    for unit in range(first, first + rows):
        line, (parameter, radius) = Line(1.0, 0.0, 0.0), program.parameters[unit]
        if operation != LINEAR:
            _note_range(program.roundoff, unit, has_kink(operation), zone, points, forms)
            line = line_for(operation, parameter, radius, notes[LOW, unit], notes[HIGH, unit])
        notes[SLOPE, unit], notes[OFFSET, unit], notes[DEFECT, unit] = line
        for i in range(zone.dimension):
            outputs[i, unit] = line.slope * arguments[i, unit]
        gain, added = abs(line.slope), abs(line.offset) + line.error + UNDERFLOW
        outputs[CONSTANT, unit] = line.slope * arguments[CONSTANT, unit] + line.offset
        outputs[RADIUS, unit] = gain * arguments[RADIUS, unit] + line.error
        outputs[MAGNITUDE, unit] = gain * arguments[MAGNITUDE, unit] + added


@subroutine
def _multiply(roundoff: float, unit: int, zone: Struct, points: Floats, forms: AffineForms) -> None:
    """u v = v0 u + u0 v - u0 v0 + p q, for p = u - u0 and q = v - v0 about the ranges' middles.

    With p and q scaled to size one, 4 p q = (p + q)^2 - (p - q)^2 uses what ties them together.
    """
    arguments, outputs, notes, other = forms.arguments, forms.outputs, forms.notes, unit + 1
    _note_range(roundoff, unit, False, zone, points, forms)
    _note_range(roundoff, other, False, zone, points, forms)
    u0 = (notes[LOW, unit] + notes[HIGH, unit]) / 2
    v0 = (notes[LOW, other] + notes[HIGH, other]) / 2
    p = max(notes[HIGH, unit] - u0, u0 - notes[LOW, unit]) * (1 + ROUNDOFF) + UNDERFLOW
    q = max(notes[HIGH, other] - v0, v0 - notes[LOW, other]) * (1 + ROUNDOFF) + UNDERFLOW
    radius = (arguments[RADIUS, unit] + 2 * roundoff * arguments[MAGNITUDE, unit]) / p
    radius += (arguments[RADIUS, other] + 2 * roundoff * arguments[MAGNITUDE, other]) / q
    least = most = 0.0
    for sign in (-1.0, 1.0):
        for i in range(zone.dimension):
            zone.direction[i] = arguments[i, unit] / p + sign * arguments[i, other] / q
        middle = (arguments[CONSTANT, unit] - u0) / p + sign * (arguments[CONSTANT, other] - v0) / q
        found = tightened(zone, points, rough_range(zone))
        reach = np.maximum(middle + found.high, -middle - found.low) + radius
        square = p * q * (reach * reach / 4 if reach < 2 else 1.0)
        least, most = (-square, most) if sign < 0 else (least, square)
    offset = (least + most) / 2 - u0 * v0
    defect = (most - least) / 2 + ROUNDOFF * (abs(u0 * v0) + p * q)
    notes[SLOPE, unit], notes[SLOPE, other] = v0, u0
    notes[OFFSET, unit], notes[DEFECT, unit] = offset, defect
    for channel in range(zone.dimension + 1):
        outputs[channel, unit] = v0 * arguments[channel, unit] + u0 * arguments[channel, other]
    outputs[CONSTANT, unit] += offset
    for channel in (RADIUS, MAGNITUDE):
        size = abs(v0) * arguments[channel, unit] + abs(u0) * arguments[channel, other]
        outputs[channel, unit] = size + defect
    outputs[MAGNITUDE, unit] += abs(offset) + UNDERFLOW


@vector_subroutine
def _trace_back(program: Program, forms: AffineForms) -> None:
    """Carry each output's dependence back through the lines, and note what each defect does."""
    slopes, defects, last = forms.notes[SLOPE], forms.notes[DEFECT], program.stages[-1, 1]
    for output in range(len(forms.effects)):
        effects, errors = forms.effects[output], forms.errors[output]
        for unit in range(len(effects)):
            effects[unit] = 0.0
        effects[last + output] = 1.0
        for stage in range(len(program.stages) - 1, -1, -1):
            operation, first, rows, start, count, at = program.stages[stage]
            if operation == PRODUCT:
                effects[first + 1] = effects[first]
            own, is_used = effects[first:], False
            for row in range(rows):
                errors[first + row] = own[row] * defects[first + row]
                own[row] *= slopes[first + row]
                is_used |= own[row] != 0
            for k in range(count if is_used else 0):
                source = program.inputs[start + k]
                if source >= len(forms.effects):
                    total, column = 0.0, program.weights[at + k * rows :]
                    for row in range(rows):
                        total += column[row] * own[row]
                    effects[source] += total
