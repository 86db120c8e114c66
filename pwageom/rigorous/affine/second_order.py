"""A second-order bound on the errors of an enclosure, which sees large terms cancel.

`enclose` gives each unit's linearisation error a generator of its own. In a robot's equations those
errors are large and nearly opposite, so the zonotope can be forty times the true nonlinearity.

Lemma. Let the set lie in a parallelepiped with coordinates |w| <= 1. About the middle of its range,
a unit's argument is l(w) + r, with l affine and r linear in the errors of earlier units. Each error
is quadratic * (l + r) * (l' + r') + constant, up to a remainder. The two factors are the arguments
of a product, or twice the argument of a smooth function. So along any direction, the errors add to

- one quadratic form in w, from the terms l l';
- each error times one affine function of w, from the terms l r' and l' r;
- the remainders, and the terms r r', which are of fourth order.

Terms cancel within the first two. Taken in absolute values, all are at most `excess` times the
first-order bound. So a pass over them rounds by at most that many times the enclosure's own `box`.
No product of two arguments passes `OVERFLOW`, so what a term loses to underflow stays far below
`UNDERFLOW`.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.records import Record, SquareMatrix, Vector
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.enclosure import (
    CONSTANT,
    MAGNITUDE,
    RADIUS,
    AffineForms,
    Enclosure,
    Linearisation,
)
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.rounding import OVERFLOW, ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import StateSet, rough_range, tightened
from pwageom.rigorous.compiled import span
from pwageom.rigorous.functions import LINEAR, PRODUCT

_ROUNDING_PASSES = 4
"""The terms are rounded in the backward pass of `enclose`, in the one that bounds r, in the one
that sums the quadratic form, and as that form is bounded."""


class Parallelepiped(Record):
    """The user fills in `frame` and `axes`. Any values give true bounds. They are tight if the two
    are inverses, and the set is about a box in the frame.
    """

    frame: SquareMatrix
    """The rows give the coordinates: frame @ (x - origin) = middles + radii * w."""
    axes: SquareMatrix
    """The columns are the parallelepiped's edges."""
    middles: Vector
    radii: Vector
    residuals: Vector
    """A bound on |y - axes @ frame @ y|, for y = x - origin."""
    excess: float
    """How many times the first-order bound the lemma's terms are, in absolute values."""


class ErrorModel(Record):
    """A unit's error as in the lemma. The first three are shares of the bound on that error."""

    quadratic: float
    constant: float
    remainder: float
    """The remainder is one if the unit has no second-order model."""
    inherited: float
    """A bound on r."""
    rounding: float
    """A bound on what rounding adds to l."""


class SecondOrder(Bundle):
    """The memory of a second-order bound. An affine function has its constant last."""

    parallelepiped: Parallelepiped
    errors: Sequence[ErrorModel]
    factors: Floats2D
    """For each nonlinear unit, its l."""
    sensitivities: Floats1D
    """How much the argument at hand changes with each unit."""
    adjoints: Floats2D
    """For the last direction: the affine function of w that multiplies each unit's error."""
    quadratic_form: Floats2D
    """For the last direction: the quadratic form in (w, 1)."""
    correction: Floats1D
    """For the last direction: what its affine function of x - origin gains."""

    @classmethod
    def of(cls, program: Program, size: int) -> "SecondOrder":
        """Memory for a program of that many states."""
        units, terms = len(program.parameters), size + 1
        return cls(
            parallelepiped=Parallelepiped.zeros(),
            errors=ErrorModel.array(units),
            factors=np.zeros((units, terms)),
            sensitivities=np.zeros(units),
            adjoints=np.zeros((units, terms)),
            quadratic_form=np.zeros((terms, terms)),
            correction=np.zeros(terms),
        )


@subroutine
def model_errors(
    program: Program, states: StateSet, points: Floats, forms: AffineForms, memory: SecondOrder
) -> None:
    """Write each unit's error as in the lemma, after `enclose` has succeeded on this set."""
    _fit_parallelepiped(states, points, memory.parallelepiped)
    for number, stage in enumerate(program.stages):
        operation, first = stage.operation, stage.first_unit
        for unit in range(first, first + stage.rows):
            error = memory.errors[unit]
            error.quadratic, error.constant, error.remainder = 0.0, 0.0, 1.0
            if operation != LINEAR:
                _write_factor(program.roundoff, unit, states.dimension, forms, memory)
                error.inherited = forms.arguments[RADIUS, unit]
            if operation == PRODUCT and error.inherited > 0:
                error.inherited = _inherited(program, number, unit, forms, memory.sensitivities)
            if operation >= 0:
                parabola = _error_parabola(
                    operation, program.parameters[unit, 0], forms.lines[unit]
                )
                _keep_if_tighter(parabola, unit, unit, forms, memory)
        if operation == PRODUCT:
            middles = forms.lines[first].slope * forms.lines[first + 1].slope
            offset = forms.lines[first].offset
            parabola = 1.0, -offset - middles, ROUNDOFF * (abs(middles) + abs(offset))
            _keep_if_tighter(parabola, first, first + 1, forms, memory)


@subroutine
def _fit_parallelepiped(states: StateSet, points: Floats, around: Parallelepiped) -> None:
    size, frame, axes = states.dimension, around.frame, around.axes
    around.excess = 1.0
    for i in range(size):
        for j in range(size):
            states.direction[j] = frame[i, j]
        found = tightened(states, points, rough_range(states))
        middle = around.middles[i] = (found.low + found.high) / 2
        around.radii[i] = np.maximum(found.high - middle, middle - found.low) * (1 + ROUNDOFF)
        around.residuals[i] = 0.0
        for j in range(size):
            gap = terms = 1.0 if i == j else 0.0
            for k in range(size):
                gap -= axes[i, k] * frame[k, j]
                terms += abs(axes[i, k] * frame[k, j])
            most_gap = abs(gap) * (1 + ROUNDOFF) + ROUNDOFF * terms
            around.residuals[i] += most_gap * states.extent[j]


@subroutine
def _write_factor(
    roundoff: float, unit: int, size: int, forms: AffineForms, memory: SecondOrder
) -> None:
    """Write a unit's argument, less the middle of its range, as an affine function of w."""
    arguments, around, factor = forms.arguments, memory.parallelepiped, memory.factors[unit]
    middle = (forms.lines[unit].low + forms.lines[unit].high) / 2
    constant, terms = arguments[CONSTANT, unit] - middle, abs(middle)
    # The form is rounded twice: by the forward pass, and as its constant joins the sum below.
    rounding = 2 * roundoff * arguments[MAGNITUDE, unit]
    for i in range(size):
        slope = slope_terms = 0.0
        for j in range(size):
            slope += arguments[j, unit] * around.axes[j, i]
            slope_terms += abs(arguments[j, unit] * around.axes[j, i])
        factor[i] = slope * around.radii[i]
        constant += slope * around.middles[i]
        terms += slope_terms * (abs(around.middles[i]) + around.radii[i])
        rounding += abs(arguments[i, unit]) * around.residuals[i]
    factor[size] = constant
    memory.errors[unit].rounding = rounding + ROUNDOFF * terms + UNDERFLOW


@subroutine
def _inherited(
    program: Program, own_stage: int, unit: int, forms: AffineForms, sensitivities: Floats
) -> float:
    """A bound on r in which the paths of each error cancel, as they do not in the form's radius."""
    sensitivities[:] = 0.0
    sensitivities[unit] = 1.0
    total = 0.0
    for number in range(own_stage, -1, -1):
        stage, is_earlier = program.stages[number], number < own_stage
        first, rows = stage.first_unit, stage.rows
        if is_earlier and stage.operation == PRODUCT:
            sensitivities[first + 1] = sensitivities[first]
        for earlier in range(first, first + rows if is_earlier else first):
            total += abs(sensitivities[earlier]) * forms.lines[earlier].error
            sensitivities[earlier] *= forms.lines[earlier].slope
        for k in range(stage.input_count):
            source = program.inputs[stage.first_input + k]
            for row in range(rows):
                weight = program.weights[stage.first_weight + k * rows + row]
                sensitivities[source] += weight * sensitivities[first + row]
    return total


@inlined
def _error_parabola(code: int, parameter: float, line: Linearisation) -> tuple[float, float, float]:
    """The quadratic coefficient, the constant and the remainder of a smooth function's error.

    The error less its parabola is bounded at the ends and the middle of the range. Between those it
    is close to its chords, by Lagrange's remainder.
    """
    middle = (line.low + line.high) / 2
    least_curvature, most_curvature = span(code, parameter, 2, line.low, line.high)
    quadratic = (least_curvature + most_curvature) / 4
    least, most, terms = np.inf, -np.inf, 0.0
    for node in (line.low, middle, line.high):
        below, above = span(code, parameter, 0, node, node)
        linear, square = line.slope * node, quadratic * (node - middle) ** 2
        fitted = linear + line.offset + square
        least = np.minimum(least, below - fitted)
        most = np.maximum(most, above - fitted)
        terms += abs(below) + abs(above) + abs(linear) + abs(line.offset) + abs(square)
    chord = np.maximum(line.high - middle, middle - line.low)
    curvature = np.maximum(most_curvature - 2 * quadratic, 2 * quadratic - least_curvature)
    remainder = (most - least) / 2 + curvature * chord**2 / 8 + ROUNDOFF * terms
    return quadratic, (least + most) / 2, remainder


@subroutine
def _keep_if_tighter(
    parabola: tuple[float, float, float],
    unit: int,
    other: int,
    forms: AffineForms,
    memory: SecondOrder,
) -> None:
    """Model a unit's error by a parabola in its argument and the other's, if that leaves less."""
    quadratic, constant, remainder = parabola
    own, others = memory.errors[unit], memory.errors[other]
    reach = forms.arguments[RADIUS, unit] + own.rounding
    other_reach = forms.arguments[RADIUS, other] + others.rounding
    for i in range(len(memory.correction)):
        reach += abs(memory.factors[unit, i])
        other_reach += abs(memory.factors[other, i])
    left_out = own.inherited * others.inherited + own.rounding * other_reach
    remainder += abs(quadratic) * (left_out + others.rounding * reach)
    remainder = remainder * (1 + ROUNDOFF) + UNDERFLOW
    error = forms.lines[unit].error
    if remainder < error and reach * other_reach < OVERFLOW:
        own.quadratic, own.constant = quadratic / error, constant / error
        own.remainder = remainder / error
        excess = (abs(quadratic) * reach * other_reach + abs(constant) + remainder) / error
        memory.parallelepiped.excess = np.maximum(memory.parallelepiped.excess, excess)


@subroutine
def second_order_error(
    program: Program,
    states: StateSet,
    forms: AffineForms,
    enclosure: Enclosure,
    memory: SecondOrder,
    direction: Floats,
) -> float:
    """The bound along a direction, or NaN. It fills `memory.correction`.

    direction @ f(x) is then the enclosure's affine function plus the correction, up to this bound,
    the enclosure's `box`, and each of the forms' generators times a number within its unit's
    `remainder`. That number is the same along every direction.
    """
    size, around = states.dimension, memory.parallelepiped
    form, correction = memory.quadratic_form, memory.correction
    error = _trace_back(program, forms, memory, direction)
    for i in range(size):
        correction[i] = 0.0
    correction[size] = form[size, size]
    for i in range(size):
        # 2 |w_i w_j| <= w_i^2 + w_j^2, and each square lies between 0 and 1.
        coupling = 0.0
        for j in range(size):
            coupling += abs(form[i, j] + form[j, i]) / 2 if j != i else 0.0
        least = np.minimum(form[i, i] - coupling, 0.0)
        most = np.maximum(form[i, i] + coupling, 0.0)
        correction[size] += (least + most) / 2
        error += (most - least) / 2
        slope = (form[i, size] + form[size, i]) / around.radii[i]
        correction[size] -= slope * around.middles[i]
        terms = abs(around.middles[i])
        for j in range(size):
            correction[j] += slope * around.frame[i, j]
            terms += abs(around.frame[i, j]) * states.extent[j]
        error += ROUNDOFF * abs(slope) * terms
        error += _ROUNDING_PASSES * around.excess * abs(direction[i]) * enclosure.box[i]
    return error + UNDERFLOW


@subroutine
def _trace_back(
    program: Program, forms: AffineForms, memory: SecondOrder, direction: Floats
) -> float:
    """Sum up the quadratic form. Returns the bound on the errors times their affine functions."""
    adjoints, lines, size = memory.adjoints, forms.lines, len(memory.correction) - 1
    adjoints[:] = 0.0
    memory.quadratic_form[:] = 0.0
    error = 0.0
    for stage in program.stages[::-1]:
        first, rows, is_product = stage.first_unit, stage.rows, stage.operation == PRODUCT
        for unit in range(first, first + (1 if is_product else rows)):
            other = unit + 1 if is_product else unit
            for i in range(size + 1):
                own = adjoints[unit, i]
                error += abs(own) * lines[unit].error
                adjoints[other, i] = own * lines[other].slope
                adjoints[unit, i] = own * lines[unit].slope
            if memory.errors[unit].remainder < 1:
                generator = 0.0
                for i in range(size):
                    generator += direction[i] * forms.generators[i, unit]
                _add_error(generator, unit, other, memory)
        for k in range(stage.input_count):
            source = program.inputs[stage.first_input + k]
            for row in range(rows if source >= size else 0):
                weight = program.weights[stage.first_weight + k * rows + row]
                for i in range(size + 1):
                    adjoints[source, i] += weight * adjoints[first + row, i]
    return error


@subroutine
def _add_error(generator: float, unit: int, other: int, memory: SecondOrder) -> None:
    """Add the terms of a unit's error, which has this generator along the direction."""
    factors, form, size = memory.factors, memory.quadratic_form, len(memory.correction) - 1
    weight = generator * memory.errors[unit].quadratic
    form[size, size] += generator * memory.errors[unit].constant
    for i in range(size + 1):
        memory.adjoints[unit, i] += weight * factors[other, i]
        memory.adjoints[other, i] += weight * factors[unit, i]
        for j in range(size + 1):
            form[i, j] += weight * factors[unit, i] * factors[other, j]
