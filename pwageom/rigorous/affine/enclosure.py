"""Affine arithmetic for a straight-line program, over a set of states.

Lemma. Replace each nonlinear unit by a line plus a linearisation error, which is bounded on the
range of the unit's argument. The program is then linear in the state and in those errors. A forward
pass gives its slope, and bounds each range. A backward pass, as in reverse-mode differentiation,
gives the generator by which each error moves the outputs.

Every number of both passes is a sum of products along paths of the program. Its rounding error is
at most `Program.roundoff` times the same sum taken in absolute values, the unit's magnitude.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels.bundles import Bundle, Floats2D
from pwageom.kernels.records import Record, SquareMatrix, Vector
from pwageom.kernels.subroutines import inlined, subroutine, unsigned, vector_subroutine
from pwageom.rigorous.affine.lines import Line, has_kink, line_for
from pwageom.rigorous.affine.program import WIDE, Program, ProgramStage
from pwageom.rigorous.affine.rounding import OVERFLOW, ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import StateSet, rough_range, tightened
from pwageom.rigorous.functions import LINEAR, PRODUCT

CONSTANT, RADIUS, MAGNITUDE = -3, -2, -1
"""An affine form is a column: its slopes in x - origin, its constant, a bound on what the earlier
units' errors add to it, and its magnitude."""


class Enclosure(Record):
    """f(x) = value + slope @ (x - origin), up to `box` and to the generators of the errors."""

    value: Vector
    slope: SquareMatrix
    box: Vector
    least_jump: Vector
    """For a model in pieces: how far another piece may lie below the one that gives the slope."""
    most_jump: Vector
    """How far another piece may lie above it."""


class Linearisation(Record):
    """A unit's output is slope * argument + offset, up to the error."""

    slope: float
    offset: float
    error: float
    low: float
    """A lower bound on the argument."""
    high: float
    """An upper bound on the argument."""
    margin: float
    """The part of either bound that does not come of the set's generators."""


class AffineForms(Bundle):
    """The memory of an enclosure. Each array has one column for each unit."""

    arguments: Floats2D
    """The affine forms before each operation."""
    outputs: Floats2D
    """The affine forms after it."""
    lines: Sequence[Linearisation]
    adjoints: Floats2D
    """How much each of the model's outputs changes with the unit's argument."""
    generators: Floats2D
    """How much each of them changes with the unit's error, when that is largest."""

    @classmethod
    def of(cls, program: Program, dimension: int) -> "AffineForms":
        """Memory for a program of that many states."""
        count = len(program.parameters)
        forms, backward = np.zeros((2, dimension + 3, count)), np.zeros((2, dimension, count))
        return cls(forms[0], forms[1], Linearisation.array(count), backward[0], backward[1])


@subroutine
def enclose(
    program: Program, states: StateSet, points: Floats, forms: AffineForms, enclosure: Enclosure
) -> bool:
    """Fill `enclosure` and the forms. False if the program is unbounded on the set.

    On the set, f(x) is the affine function plus generators @ t, for some t in the unit box.
    """
    size, outputs = states.dimension, forms.outputs
    for i in range(size):
        outputs[i, i], outputs[CONSTANT, i] = 1.0, states.origin[i]
        outputs[MAGNITUDE, i] = abs(states.origin[i]) + states.extent[i]
        if not outputs[MAGNITUDE, i] < OVERFLOW:
            return False
    for stage in program.stages:
        if stage.rows < WIDE:
            _combine_by_rows(stage, program.inputs, program.weights, outputs, forms.arguments)
        else:
            _combine(stage, program.inputs, program.weights, outputs, forms.arguments)
        if stage.operation == PRODUCT:
            _multiply(program.roundoff, stage.first_unit, states, points, forms)
        else:
            _apply(program, stage, states, points, forms)
        for unit in range(stage.first_unit, stage.first_unit + stage.rows):
            if not outputs[MAGNITUDE, unit] < OVERFLOW:
                return False
    last = program.stages[-1].first_unit
    for i in range(size):
        for j in range(size):
            enclosure.slope[i, j] = outputs[j, last + i]
        enclosure.value[i] = outputs[CONSTANT, last + i]
        enclosure.box[i] = program.roundoff * outputs[MAGNITUDE, last + i]
    _trace_back(program.stages, program.inputs, program.weights, forms)
    return True


@subroutine
def _combine_by_rows(
    stage: ProgramStage, inputs: Indices, weights: Floats, outputs: Floats, arguments: Floats
) -> None:
    """`_combine` for a stage of few rows, where vector instructions would only add work."""
    rows, count, size = stage.rows, stage.input_count, len(outputs) + CONSTANT
    for row in range(rows):
        unit, at = unsigned(stage.first_unit + row), stage.first_weight + row
        bias = weights[at + count * rows]
        for i in range(size):
            arguments[i, unit] = 0.0
        constant, radius, magnitude = bias, 0.0, abs(bias) + UNDERFLOW
        for k in range(count):
            source, weight = unsigned(inputs[stage.first_input + k]), weights[at + k * rows]
            for i in range(size):
                arguments[i, unit] += weight * outputs[i, source]
            constant += weight * outputs[CONSTANT, source]
            radius += abs(weight) * outputs[RADIUS, source]
            magnitude += abs(weight) * outputs[MAGNITUDE, source]
        arguments[CONSTANT, unit], arguments[RADIUS, unit] = constant, radius
        arguments[MAGNITUDE, unit] = magnitude


@vector_subroutine
def _combine(
    stage: ProgramStage, inputs: Indices, weights: Floats, outputs: Floats, arguments: Floats
) -> None:
    """The affine forms of a stage's arguments: one matrix product."""
    first, rows, at = stage.first_unit, stage.rows, stage.first_weight
    for entry in range(len(outputs)):
        total = arguments[entry, first:]
        for row in range(rows):
            total[row] = 0.0
        is_size = entry >= len(outputs) + RADIUS
        for k in range(stage.input_count):
            term, column = outputs[entry, inputs[stage.first_input + k]], weights[at + k * rows :]
            if term != 0 and is_size:
                for row in range(rows):
                    total[row] += abs(column[row]) * term
            elif term != 0:
                for row in range(rows):
                    total[row] += column[row] * term
    bias = weights[at + stage.input_count * rows :]
    for row in range(rows):
        arguments[CONSTANT, first + row] += bias[row]
        arguments[MAGNITUDE, first + row] += abs(bias[row]) + UNDERFLOW


@subroutine
def _bound_argument(
    roundoff: float,
    unit: int,
    is_kinked: bool,
    states: StateSet,
    points: Floats,
    forms: AffineForms,
) -> None:
    """Bound a unit's argument. A rough bound is enough if it keeps clear of a kink at zero."""
    arguments, line = forms.arguments, forms.lines[unit]
    for i in range(states.dimension):
        states.direction[i] = arguments[i, unit]
    middle = arguments[CONSTANT, unit]
    radius = arguments[RADIUS, unit] + roundoff * arguments[MAGNITUDE, unit]
    found = rough_range(states)
    if not is_kinked or found.low - radius <= -middle <= found.high + radius:
        found = tightened(states, points, found)
    line.low, line.high = middle + found.low - radius, middle + found.high + radius
    line.margin = found.margin + radius


@inlined
def _apply(
    program: Program, stage: ProgramStage, states: StateSet, points: Floats, forms: AffineForms
) -> None:
    """Replace each unit of a stage by a line."""
    operation, arguments, outputs = stage.operation, forms.arguments, forms.outputs
    for unit in range(stage.first_unit, stage.first_unit + stage.rows):
        line, noted = Line(1.0, 0.0, 0.0), forms.lines[unit]
        if operation != LINEAR:
            _bound_argument(program.roundoff, unit, has_kink(operation), states, points, forms)
            parameter, radius = program.parameters[unit, 0], program.parameters[unit, 1]
            line = line_for(operation, parameter, radius, noted.low, noted.high)
        noted.slope, noted.offset, noted.error = line
        for i in range(states.dimension):
            outputs[i, unit] = line.slope * arguments[i, unit]
        gain, added = abs(line.slope), abs(line.offset) + line.error + UNDERFLOW
        outputs[CONSTANT, unit] = line.slope * arguments[CONSTANT, unit] + line.offset
        outputs[RADIUS, unit] = gain * arguments[RADIUS, unit] + line.error
        outputs[MAGNITUDE, unit] = gain * arguments[MAGNITUDE, unit] + added


@subroutine
def _multiply(
    roundoff: float, unit: int, states: StateSet, points: Floats, forms: AffineForms
) -> None:
    """u v = v0 u + u0 v - u0 v0 + (u - u0) (v - v0), about the middles u0 and v0 of the ranges.

    Scale the last two factors to a and b of size one. Then 4 a b = (a + b)^2 - (a - b)^2 bounds
    their product, and uses what ties them together.
    """
    arguments, outputs, other = forms.arguments, forms.outputs, unit + 1
    _bound_argument(roundoff, unit, False, states, points, forms)
    _bound_argument(roundoff, other, False, states, points, forms)
    first, second = forms.lines[unit], forms.lines[other]
    u0, v0 = (first.low + first.high) / 2, (second.low + second.high) / 2
    u_reach = max(first.high - u0, u0 - first.low) * (1 + ROUNDOFF) + UNDERFLOW
    v_reach = max(second.high - v0, v0 - second.low) * (1 + ROUNDOFF) + UNDERFLOW
    # Each form is rounded twice: by the forward pass, and as it is scaled and added below.
    radius = (arguments[RADIUS, unit] + 2 * roundoff * arguments[MAGNITUDE, unit]) / u_reach
    radius += (arguments[RADIUS, other] + 2 * roundoff * arguments[MAGNITUDE, other]) / v_reach
    least = most = 0.0
    for sign in (-1.0, 1.0):
        for i in range(states.dimension):
            states.direction[i] = (
                arguments[i, unit] / u_reach + sign * arguments[i, other] / v_reach
            )
        middle = (arguments[CONSTANT, unit] - u0) / u_reach
        middle += sign * (arguments[CONSTANT, other] - v0) / v_reach
        found = tightened(states, points, rough_range(states))
        reach = np.maximum(middle + found.high, -middle - found.low) + radius
        square = u_reach * v_reach * (reach * reach / 4 if reach < 2 else 1.0)
        least, most = (-square, most) if sign < 0 else (least, square)
    first.slope, second.slope = v0, u0
    first.offset = (least + most) / 2 - u0 * v0
    first.error = (most - least) / 2 + ROUNDOFF * (abs(u0 * v0) + u_reach * v_reach)
    for entry in range(states.dimension + 1):
        outputs[entry, unit] = v0 * arguments[entry, unit] + u0 * arguments[entry, other]
    outputs[CONSTANT, unit] += first.offset
    for entry in (RADIUS, MAGNITUDE):
        size = abs(v0) * arguments[entry, unit] + abs(u0) * arguments[entry, other]
        outputs[entry, unit] = size + first.error
    outputs[MAGNITUDE, unit] += abs(first.offset) + UNDERFLOW


@vector_subroutine
def _trace_back(
    stages: Sequence[ProgramStage], inputs: Indices, weights: Floats, forms: AffineForms
) -> None:
    """Carry each output's adjoints back through the lines, and note the errors' generators."""
    size, lines = len(forms.adjoints), forms.lines
    for output in range(size):
        adjoints, generators = forms.adjoints[output], forms.generators[output]
        for unit in range(len(adjoints)):
            adjoints[unit] = 0.0
        adjoints[stages[-1].first_unit + output] = 1.0
        for stage in stages[::-1]:
            first, rows = stage.first_unit, stage.rows
            if stage.operation == PRODUCT:
                adjoints[first + 1] = adjoints[first]
            own, is_used = adjoints[first:], False
            for row in range(rows):
                generators[first + row] = own[row] * lines[first + row].error
                own[row] *= lines[first + row].slope
                is_used |= own[row] != 0
            for k in range(stage.input_count if is_used else 0):
                source = inputs[stage.first_input + k]
                if source >= size:
                    total, column = 0.0, weights[stage.first_weight + k * rows :]
                    for row in range(rows):
                        total += column[row] * own[row]
                    adjoints[source] += total
