"""The forms of `time_varying`, and the two linear passes over them: forward and back."""

from collections.abc import Sequence

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle
from pwageom.kernels.lanes import load, repeated, store, total
from pwageom.kernels.records import LANES, Record, SquareMatrix, Vector
from pwageom.kernels.subroutines import small_subroutine, subroutine, unsigned
from pwageom.rigorous.affine.columns import IDENTITY
from pwageom.rigorous.affine.program import Program, ProgramStage
from pwageom.rigorous.affine.rounding import UNDERFLOW
from pwageom.rigorous.functions import LINEAR, PRODUCT


class Form(Record):
    """constant + t linear + T quadratic + slope @ (y + z) + t slope_change @ y, up to `radius`."""

    constant: float
    linear: float
    quadratic: float
    slope: Vector
    slope_change: Vector
    radius: float
    """A bound on what the errors of earlier units add."""
    magnitude: float
    """All these terms in absolute values, along every path of the program that leads here."""


class Unit(Record):
    """A unit of the program. Its argument is middle + t linear + spread + remainder."""

    argument: Form
    output: Form
    middle: float
    """The middle of the argument's range, about which the unit is expanded."""
    spread_middle: float
    """The spread is slope @ y less this number."""
    spread: float
    """A bound on the spread."""
    ellipsoid_spread: float
    """The part of that bound which is due to the set's ellipsoid."""
    remainder: float
    """A bound on the remainder."""
    assumed_deviation: float
    """The part of that bound which is assumed of slope @ z; infinite for a linear unit."""
    along_start: Vector
    """The argument's slope in the set's coordinates s, as the step starts."""
    along_end: Vector
    """The argument's slope in s as the step ends."""
    gain: float
    """How much the output changes with the argument."""
    error: float
    """A bound on what the unit's own expansion leaves out."""
    static_error: float
    """About what the error would be in a step of no length. It only guides the search."""
    is_zero: bool
    """Whether the output is exactly zero, as half of a network's ReLUs are."""
    adjoint: Vector
    """How much f changes with the unit."""
    generator: Vector
    """How much f changes with the unit's error, when that is largest."""


class _Block(Record):
    """The forms and adjoints of `LANES` rows of a stage side by side, with one row in each lane."""

    constant: Vector
    linear: Vector
    quadratic: Vector
    slope: SquareMatrix
    slope_change: SquareMatrix
    radius: Vector
    magnitude: Vector
    adjoint: SquareMatrix


class TimeVaryingForms(Bundle):
    """The memory of an enclosure."""

    units: Sequence[Unit]
    combination: Unit
    """Scratch for the sum or the difference of a product's two arguments."""
    blocks: Sequence[_Block]
    """Scratch for a stage of `LANES` rows or more, such as a network's layer."""

    @classmethod
    def of(cls, program: Program) -> "TimeVaryingForms":
        """Memory for a program."""
        widest = max(stage.rows for stage in program.stages)
        units = Unit.array(len(program.parameters))
        return cls(units, Unit.zeros(), _Block.array(widest // LANES + 1))


@subroutine
def combine(program: Program, stage: ProgramStage, size: int, forms: TimeVaryingForms) -> None:
    """Fill in the forms of a stage's arguments. For a linear stage these are its outputs."""
    rows, units = stage.rows, forms.units
    if rows >= LANES:
        _sum_blocks(program, stage, size, forms)
    for row in range(rows):
        unit = units[stage.first_unit + row]
        form = unit.output if stage.operation == LINEAR else unit.argument
        if rows >= LANES:
            _take_lane(forms.blocks[row // LANES], row % LANES, size, form)
        else:
            _sum_row(program, stage, row, units, form)
        bias = program.weights[stage.first_weight + stage.input_count * rows + row]
        form.constant += bias
        form.magnitude += abs(bias) + UNDERFLOW


@small_subroutine
def _sum_row(
    program: Program, stage: ProgramStage, row: int, units: Sequence[Unit], form: Form
) -> None:
    slope = slope_change = repeated(0.0)
    constant = linear = quadratic = radius = magnitude = 0.0
    for k in range(stage.input_count):
        source = units[unsigned(program.inputs[unsigned(stage.first_input + k)])].output
        weight = program.weights[unsigned(stage.first_weight + k * stage.rows + row)]
        slope += weight * load(source.slope)
        slope_change += weight * load(source.slope_change)
        constant += weight * source.constant
        linear += weight * source.linear
        quadratic += weight * source.quadratic
        radius += abs(weight) * source.radius
        magnitude += abs(weight) * source.magnitude
    store(form.slope, slope)
    store(form.slope_change, slope_change)
    form.constant, form.linear, form.quadratic = constant, linear, quadratic
    form.radius, form.magnitude = radius, magnitude


@subroutine
def _sum_blocks(program: Program, stage: ProgramStage, size: int, forms: TimeVaryingForms) -> None:
    """The last block's spare lanes read on into the next weights. The bias is always there."""
    for row in range(0, stage.rows, LANES):
        block = forms.blocks[row // LANES]
        constant = linear = quadratic = radius = magnitude = repeated(0.0)
        for i in range(size):
            store(block.slope[i], repeated(0.0))
            store(block.slope_change[i], repeated(0.0))
        for k in range(stage.input_count):
            unit = forms.units[unsigned(program.inputs[unsigned(stage.first_input + k)])]
            if unit.is_zero:
                continue
            source = unit.output
            weights = load(program.weights[stage.first_weight + k * stage.rows + row :])
            constant += source.constant * weights
            linear += source.linear * weights
            quadratic += source.quadratic * weights
            radius += source.radius * abs(weights)
            magnitude += source.magnitude * abs(weights)
            for i in range(size):
                slope, change = block.slope[i], block.slope_change[i]
                store(slope, load(slope) + source.slope[i] * weights)
                store(change, load(change) + source.slope_change[i] * weights)
        store(block.constant, constant)
        store(block.linear, linear)
        store(block.quadratic, quadratic)
        store(block.radius, radius)
        store(block.magnitude, magnitude)


@small_subroutine
def _take_lane(block: _Block, lane: int, size: int, form: Form) -> None:
    form.constant, form.linear = block.constant[lane], block.linear[lane]
    form.quadratic = block.quadratic[lane]
    form.radius, form.magnitude = block.radius[lane], block.magnitude[lane]
    for i in range(size):
        form.slope[i], form.slope_change[i] = block.slope[i, lane], block.slope_change[i, lane]


@subroutine
def trace_back(program: Program, size: int, forms: TimeVaryingForms) -> None:
    """Carry the adjoints back through the gains, and note the generator of each unit's error."""
    units, last = forms.units, program.stages[-1].first_unit
    for number in range(size, len(units)):
        is_output = last <= number < last + size
        store(units[number].adjoint, load(IDENTITY[number - last]) if is_output else repeated(0.0))
    for stage in program.stages[::-1]:
        first, rows = stage.first_unit, stage.rows
        if stage.operation == PRODUCT:
            store(units[first + 1].adjoint, load(units[first].adjoint))
        for unit in units[first : first + rows]:
            store(unit.generator, unit.error * load(unit.adjoint))
            store(unit.adjoint, unit.gain * load(unit.adjoint))
        if rows >= LANES:
            _fill_lanes(units[first : first + rows], size, forms.blocks)
        for k in range(stage.input_count):
            number = program.inputs[stage.first_input + k]
            if number < size or units[number].is_zero:
                continue
            adjoint = units[number].adjoint
            weights = program.weights[stage.first_weight + k * rows :]
            if rows >= LANES:
                _add_adjoints_of_blocks(weights, rows, size, forms.blocks, adjoint)
            else:
                summed = load(adjoint)
                for row in range(rows):
                    summed += weights[row] * load(units[unsigned(first + row)].adjoint)
                store(adjoint, summed)


@subroutine
def _fill_lanes(units: Sequence[Unit], size: int, blocks: Sequence[_Block]) -> None:
    """Lay the adjoints of a stage's units side by side. The spare lanes get zeros."""
    for i in range(size):
        store(blocks[len(units) // LANES].adjoint[i], repeated(0.0))
        for row in range(len(units)):
            blocks[row // LANES].adjoint[i, row % LANES] = units[row].adjoint[i]


@subroutine
def _add_adjoints_of_blocks(
    weights: Floats, rows: int, size: int, blocks: Sequence[_Block], adjoint: Floats
) -> None:
    for i in range(size):
        products = repeated(0.0)
        for row in range(0, rows, LANES):
            products += load(weights[row:]) * load(blocks[row // LANES].adjoint[i])
        adjoint[i] += total(products)
