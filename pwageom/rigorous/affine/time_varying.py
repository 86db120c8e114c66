"""Affine arithmetic along a step of a flow, with coefficients that are polynomials in time.

Time runs as t from -1 to 1, and T is the Chebyshev polynomial 2 t^2 - 1. A state of the set that
the step sweeps out is written as

    x = origin + (1 + t) shift / 2 + T quadratic + y + z.

The first three terms are the reference path. Then y is the state's offset within the reachable set
of that time, the y(t) of a tube's step, and z is a small deviation. On such states the program is

    b0 + t b1 + T b2 + A0 (y + z) + t A1 y + a zonotope of errors.

For a map the set is not swept: it ends as it starts, and has no shift, quadratic term or z.

Lemma. Each nonlinear unit is a parabola in its arguments, up to an error. Write an argument as
middle + t linear + spread + remainder, where the spread is affine in y. The parabola's terms in t^2
and t y are kept. Its terms in y^2, and all that hold a remainder, join the unit's error. So an
error grows with the width of the reachable set, and only at third order with the step's length.

The kept terms are known functions, so the program is still linear in the state and the errors. Its
two passes, and their rounding, are therefore as in `enclosure`.

A remainder includes the part of the argument that is linear in z. That part is assumed to be less
than the unit's `assumed_deviation`, which `keeps_assumed_deviations` tests once z has been bounded.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import larger, largest, load, repeated, spliced, store, total
from pwageom.kernels.records import LANES
from pwageom.kernels.subroutines import inlined, small_subroutine, subroutine
from pwageom.rigorous.affine.columns import IDENTITY, times
from pwageom.rigorous.affine.ellipsoid import support
from pwageom.rigorous.affine.heuristics import likely_deviation
from pwageom.rigorous.affine.lines import has_kink, nearest_kink
from pwageom.rigorous.affine.parabolas import Parabola, parabola_for
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.rounding import OVERFLOW, ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import WHOLE_BOX, StateSet
from pwageom.rigorous.affine.time_varying_forms import (
    Form,
    TimeVaryingForms,
    Unit,
    combine,
    trace_back,
)
from pwageom.rigorous.functions import LINEAR, PRODUCT, SIGNAL

_ARGUMENT_ROUNDINGS = 4
"""An argument is rounded in the forward pass, as its spread is bounded, as its middle is summed,
and as its remainder is. Each may cost `Program.roundoff` times its magnitude."""


@inlined
def enclose_along_path(
    program: Program,
    states: StateSet,
    points: Floats,
    quadratic: Floats,
    deviations: Floats,
    forms: TimeVaryingForms,
) -> bool:
    """Fill the forms, of which the last stage's outputs are f. False if f is unbounded.

    The set's box must hold the path's `quadratic` term plus z. The ellipsoid `deviations` is a
    guess at z, from which the assumptions are chosen.
    """
    units = forms.units
    for i in range(states.dimension):
        state = units[i].output
        store(state.slope, load(IDENTITY[i]))
        state.constant = states.origin[i] + states.shift[i] / 2
        state.linear, state.quadratic = states.shift[i] / 2, quadratic[i]
        # The extent bounds the shift, and also the other terms together.
        state.magnitude = abs(states.origin[i]) + 2 * states.extent[i]
        if not state.magnitude < OVERFLOW:
            return False
    for stage in program.stages:
        operation, first = stage.operation, stage.first_unit
        combine(program, stage, states.dimension, forms)
        for number in range(first, first + stage.rows):
            unit = units[number]
            unit.gain, unit.error, unit.assumed_deviation, unit.is_zero = 1.0, 0.0, np.inf, False
            if operation != LINEAR:
                if not unit.argument.magnitude < OVERFLOW:
                    return False
                _split_argument(program.roundoff, operation, states, points, deviations, unit)
            if operation != LINEAR and operation != PRODUCT:
                _apply(operation, program.parameters[number, 0], unit)
        if operation == PRODUCT:
            _multiply(states, points, units[first], units[first + 1], forms.combination)
        for number in range(first, first + stage.rows):
            if not units[number].output.magnitude < OVERFLOW:
                return False
    trace_back(program, states.dimension, forms)
    return True


@subroutine
def keeps_assumed_deviations(
    units: Sequence[Unit], deviations: Floats, widths: Floats, size: int
) -> bool:
    """Whether every z of this ellipsoid, with these half-widths, does as each unit has assumed."""
    for unit in units[size:]:
        if unit.assumed_deviation != np.inf:
            needed = support(deviations, widths, unit.argument.slope, size)
            if not needed * (1 + ROUNDOFF) < unit.assumed_deviation:
                return False
    return True


@subroutine
def _split_argument(
    roundoff: float,
    operation: int,
    states: StateSet,
    points: Floats,
    deviations: Floats,
    unit: Unit,
) -> None:
    """Split a unit's argument as in the lemma. A rough range will do if it is clear of a kink."""
    size, form = states.dimension, unit.argument
    # A set's generators are held by rows, so these products are slope @ generators.
    at_start = times(states.generators, form.slope, size)
    at_end = times(states.end_generators, form.slope, size)
    store(unit.along_start, at_start)
    store(unit.along_end, at_end)
    unit.ellipsoid_spread = _ellipsoid_spread(states, form.slope)
    unit.spread_middle = 0.0
    unit.spread = max(total(abs(at_start)), total(abs(at_end))) + unit.ellipsoid_spread
    unit.assumed_deviation = 0.0
    if states.is_swept:
        reach = unit.spread + abs(form.linear)
        unit.assumed_deviation = likely_deviation(form.slope, deviations, size, reach)
    unit.remainder = abs(form.quadratic) + _bound_on_set(states, form.slope_change)
    unit.remainder += unit.assumed_deviation
    unit.remainder += form.radius + _ARGUMENT_ROUNDINGS * roundoff * form.magnitude
    clearance = abs(form.constant - nearest_kink(operation, form.constant)) - _reach(unit)
    if has_kink(operation) and clearance > 0:
        # The unit is affine up to its kink, so a wider assumption costs nothing.
        unit.assumed_deviation += clearance / 2
        unit.remainder += clearance / 2
    elif states.count != WHOLE_BOX:
        low, high = _extremes_at_both_ends(states, points, unit)
        unit.spread_middle = (low + high) / 2
        unit.spread = (high - low) / 2 + unit.ellipsoid_spread
    unit.middle = form.constant + unit.spread_middle


@small_subroutine
def _ellipsoid_spread(states: StateSet, slope: Floats) -> float:
    """A bound on what the set's ellipsoids add to slope @ y."""
    size, widths = states.dimension, states.ellipsoid_widths
    at_start = support(states.ellipsoid, widths, slope, size)
    return np.maximum(at_start, support(states.end_ellipsoid, widths, slope, size))


@small_subroutine
def _bound_on_set(states: StateSet, slope: Floats) -> float:
    """A rough bound on |slope @ y|."""
    size, sizes = states.dimension, abs(load(slope))
    if total(sizes) == 0:
        return 0.0
    at_start = total(abs(times(states.generators, slope, size)))
    at_end = total(abs(times(states.end_generators, slope, size)))
    return max(at_start, at_end) + total(sizes * load(states.ellipsoid_widths))


@subroutine
def _reach(unit: Unit) -> float:
    """How far a unit's argument may be from its middle."""
    return (abs(unit.argument.linear) + unit.spread + unit.remainder) * (1 + ROUNDOFF)


@small_subroutine
def _extremes_at_both_ends(states: StateSet, points: Floats, unit: Unit) -> tuple[float, float]:
    """The range of a unit's argument over the hull's points, at the step's start and its end."""
    above = below = repeated(-np.inf)
    for first in range(0, states.count, LANES):
        at_start = at_end = repeated(0.0)
        for i in range(states.dimension):
            coordinates = load(points[i, first:])
            at_start += unit.along_start[i] * coordinates
            at_end += unit.along_end[i] * coordinates
        highest, lowest = larger(at_start, at_end), larger(-1.0 * at_start, -1.0 * at_end)
        above = larger(above, spliced(highest, states.count - first, above))
        below = larger(below, spliced(lowest, states.count - first, below))
    return -largest(below), largest(above)


@inlined
def _apply(operation: int, parameter: float, unit: Unit) -> None:
    """Replace a function of one argument by a parabola."""
    reach, unknown = _reach(unit), unit.spread + unit.remainder
    parabola = parabola_for(operation, parameter, unit.middle, reach, abs(unit.argument.linear))
    unit.gain, unit.is_zero = parabola.slope, parabola == Parabola(0.0, 0.0, 0.0, 0.0)
    offset = parabola.value - parabola.slope * unit.middle
    _start_output(unit, offset, abs(parabola.value) + abs(parabola.slope * unit.middle))
    _add_product(parabola.quadratic, 0.0, unknown * unknown, parabola.error, unit, unit)
    width = unit.spread + unit.argument.radius
    per_square = abs(parabola.quadratic) / 2 + parabola.error / (reach * reach)
    unit.static_error = unit.error if operation == SIGNAL else per_square * width * width


@subroutine
def _multiply(states: StateSet, points: Floats, unit: Unit, other: Unit, scratch: Unit) -> None:
    """u v = v0 u + u0 v - u0 v0 + (u - u0) (v - v0), about the middles u0 and v0."""
    unit.gain, other.gain = other.middle, unit.middle
    middles = unit.middle * other.middle
    _start_output(unit, -middles, abs(middles))
    _add_linear(other.gain, other.argument, unit.output)
    p, q = unit.spread + unit.remainder, other.spread + other.remainder
    least = -p * q * _squared_reach(states, points, unit, other, -1.0, scratch)
    most = p * q * _squared_reach(states, points, unit, other, 1.0, scratch)
    _add_product(1.0, least, most, 0.0, unit, other)
    share = (unit.spread + unit.argument.radius) / p
    unit.static_error = (most - least) / 2 * share * ((other.spread + other.argument.radius) / q)


@subroutine
def _squared_reach(
    states: StateSet, points: Floats, unit: Unit, other: Unit, sign: float, scratch: Unit
) -> float:
    """A bound on (a + sign b)^2 / 4, for each unit's spread + remainder scaled to size one.

    With 4 a b = (a + b)^2 - (a - b)^2, this bounds their product by what ties the two together.
    """
    own, others = 1 / (unit.spread + unit.remainder), sign / (other.spread + other.remainder)
    at_start = own * load(unit.along_start) + others * load(other.along_start)
    at_end = own * load(unit.along_end) + others * load(other.along_end)
    store(scratch.along_start, at_start)
    store(scratch.along_end, at_end)
    slope = scratch.argument.slope
    store(slope, own * load(unit.argument.slope) + others * load(other.argument.slope))
    high = max(total(abs(at_start)), total(abs(at_end)))
    low = -high
    if states.count != WHOLE_BOX and high < np.inf:
        low, high = _extremes_at_both_ends(states, points, scratch)
    middle = own * unit.spread_middle + others * other.spread_middle
    reach = np.maximum(high - middle, middle - low)
    reach = reach + own * unit.remainder + abs(others) * other.remainder
    reach += _ellipsoid_spread(states, slope)
    return reach * reach / 4 if reach < 2 else 1.0


@subroutine
def _start_output(unit: Unit, offset: float, terms: float) -> None:
    """Let the output be gain * argument + offset. The offset was summed from terms of this size."""
    output = unit.output
    store(output.slope, repeated(0.0))
    store(output.slope_change, repeated(0.0))
    output.constant, output.linear, output.quadratic = offset, 0.0, 0.0
    output.radius, output.magnitude = 0.0, terms + UNDERFLOW
    _add_linear(unit.gain, unit.argument, output)


@subroutine
def _add_linear(gain: float, form: Form, output: Form) -> None:
    store(output.slope, load(output.slope) + gain * load(form.slope))
    store(output.slope_change, load(output.slope_change) + gain * load(form.slope_change))
    output.constant += gain * form.constant
    output.linear += gain * form.linear
    output.quadratic += gain * form.quadratic
    output.radius += abs(gain) * form.radius
    output.magnitude += abs(gain) * form.magnitude


@subroutine
def _add_product(
    factor: float, least: float, most: float, error: float, unit: Unit, other: Unit
) -> None:
    """Add factor * (u - u0) (v - v0) and a further error to the first unit's output.

    Write u - u0 = t a + p and v - v0 = t b + q, where p and q are a spread plus a remainder. The
    product is t^2 a b + t (b p + a q) + p q. Here `least` <= p q <= `most`, on both sides of zero.
    """
    output, first, second = unit.output, unit.argument, other.argument
    # From here on, a and b include the factor once.
    a, b = factor * first.linear, factor * second.linear
    # The spreads' share of t (b p + a q) is kept, and so is t^2 a b, with t^2 = (1 + T) / 2.
    change = load(output.slope_change) + b * load(first.slope) + a * load(second.slope)
    store(output.slope_change, change)
    output.linear -= b * unit.spread_middle + a * other.spread_middle
    output.quadratic += b * first.linear / 2
    output.constant += b * first.linear / 2 + factor * (least + most) / 2
    remainders = abs(b) * unit.remainder + abs(a) * other.remainder
    unit.error = (abs(factor) * (most - least) / 2 + remainders + error) * (1 + ROUNDOFF)
    output.radius += unit.error
    # Each of three kept terms is at most `kept`: the slope's change, the linear one, and t^2 a b.
    kept = abs(b) * first.magnitude + abs(a) * second.magnitude
    # The error is added to the radius, and it also bounds the middle of p q in the constant.
    errors = 2 * unit.error
    # `least` and `most` were rounded too, relative to the largest that the product can be.
    whole_product = abs(factor) * _reach(unit) * _reach(other)
    output.magnitude += 3 * kept + errors + whole_product
