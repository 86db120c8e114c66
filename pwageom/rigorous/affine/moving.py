"""An enclosure of a straight-line program that moves with the solutions over a step.

Time runs as t from -1 to 1, and T is 2 t^2 - 1. A state of a swept zone is written as

    x = origin + (1 + t) shift / 2 + T bow + y + z.

Here y is the offset within the zone's section at that time, and z is a small stray from it. On
such states the program is b0 + t b1 + T b2 + A0 (y + z) + t A1 y, up to its defects' effects. For a
map the zone is not swept: it ends as it starts, and has no shift, bow or z.

Lemma. Each nonlinear unit is a parabola in its arguments, up to a rest. Write an argument as its
middle + t swing + offset + slip, where the offset is linear in y. The parabola's terms in t^2 and
t y are kept. Those in y^2, and all that hold a slip, join the rest as the unit's defect. So a
defect grows with the section's width, and only at third order with the length of the step.

The kept terms are data, so the program is still linear in the state and the defects. The passes
and their rounding are therefore those of `enclosure`.

A slip includes the part of the argument that is linear in z. That is assumed to be less than the
unit's `allowance`, which `keeps_allowances` tests once z has been bounded.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import LANES, larger, largest, load, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import IDENTITY, times
from pwageom.rigorous.affine.ellipsoid import support
from pwageom.rigorous.affine.heuristics import allowance_for
from pwageom.rigorous.affine.moving_forms import MovingForms, combine, trace_back
from pwageom.rigorous.affine.parabolas import Parabola, parabola_for
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.relaxation import has_kink, nearest_kink
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, WHOLE_BOX, Struct
from pwageom.rigorous.functions import LINEAR, PRODUCT


@subroutine
def enclose_moving(
    program: Program, zone: Struct, points: Floats, bow: Floats, stray: Floats, forms: MovingForms
) -> bool:
    """Fill the forms, of which the last stage's outputs are f. False if it is unbounded.

    The hull's points must be repeated up to a whole number of `LANES`. The zone's box must hold
    the bow and z. `stray` is a guess at the ellipsoid of z, from which the allowances are chosen.
    """
    units, stages = forms.units, program.stages
    for i in range(zone.dimension):
        state = units[i].output
        store(state.slope, load(IDENTITY[i]))
        state.level = zone.origin[i] + zone.shift[i] / 2
        state.swing, state.bow = zone.shift[i] / 2, bow[i]
        state.magnitude = abs(zone.origin[i]) + 2 * zone.extent[i]
        if not state.magnitude < 1 / UNDERFLOW:
            return False
    for stage in range(len(stages)):
        operation, first, rows = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        combine(program, stage, zone.dimension, forms)
        for row in range(rows):
            unit = units[first + row]
            unit.gain, unit.defect, unit.allowance, unit.is_idle = 1.0, 0.0, np.inf, False
            if operation != LINEAR:
                if not unit.argument.magnitude < 1 / UNDERFLOW:
                    return False
                _note_range(program.roundoff, operation, zone, points, stray, unit)
            if operation != LINEAR and operation != PRODUCT:
                _apply(operation, program.parameters[first + row, 0], unit)
        if operation == PRODUCT:
            _multiply(zone, points, units[first], units[first + 1], units[len(units) - 1])
        for row in range(rows):
            if not units[first + row].output.magnitude < 1 / UNDERFLOW:
                return False
    trace_back(program, zone.dimension, forms)
    return True


@subroutine
def keeps_allowances(units: np.ndarray, stray: Floats, widths: Floats, size: int) -> bool:
    """Whether every z of this ellipsoid, with these half-widths, does as was assumed."""
    for number in range(size, len(units) - 1):
        unit = units[number]
        if unit.allowance != np.inf:
            needed = support(stray, widths, unit.argument.slope, size)
            if not needed * (1 + ROUNDOFF) < unit.allowance:
                return False
    return True


@subroutine
def _note_range(
    roundoff: float, operation: int, zone: Struct, points: Floats, stray: Floats, unit: Struct
) -> None:
    """Split a unit's argument as in the lemma. A rough range will do if it is clear of a kink."""
    size, form = zone.dimension, unit.argument
    at_start, at_end = times(zone.start, form.slope, size), times(zone.end, form.slope, size)
    store(unit.along_start, at_start)
    store(unit.along_end, at_end)
    blur = unit.blur = _blur(zone, form.slope)
    unit.center, unit.width = 0.0, max(total(abs(at_start)), total(abs(at_end))) + blur
    reach = unit.width + abs(form.swing)
    unit.allowance = allowance_for(form.slope, stray, size, reach) if zone.is_swept else 0.0
    unit.slip = abs(form.bow) + _most_drift(zone, form.drift) + unit.allowance
    unit.slip += form.radius + 4 * roundoff * form.magnitude
    clearance = abs(form.level - nearest_kink(operation, form.level)) - _reach(unit)
    if has_kink(operation) and clearance > 0:
        unit.allowance += clearance / 2
        unit.slip += clearance / 2
    elif zone.count != WHOLE_BOX:
        low, high = _extremes(points, zone.count, size, unit)
        unit.center, unit.width = (low + high) / 2, (high - low) / 2 + blur
    unit.middle = form.level + unit.center


@subroutine
def _blur(zone: Struct, slope: Floats) -> float:
    """A bound on what the zone's ellipsoids add to slope @ y."""
    at_start = support(zone.ellipsoid, zone.deviation, slope, zone.dimension)
    return np.maximum(at_start, support(zone.end_ellipsoid, zone.deviation, slope, zone.dimension))


@subroutine
def _most_drift(zone: Struct, drift: Floats) -> float:
    """A bound on drift @ y."""
    size, sizes = zone.dimension, abs(load(drift))
    if total(sizes) == 0:
        return 0.0
    at_start, at_end = times(zone.start, drift, size), times(zone.end, drift, size)
    return max(total(abs(at_start)), total(abs(at_end))) + total(sizes * load(zone.deviation))


@subroutine
def _reach(unit: Struct) -> float:
    """How far the argument may be from its middle."""
    return (abs(unit.argument.swing) + unit.width + unit.slip) * (1 + ROUNDOFF)


@subroutine
def _extremes(points: Floats, count: int, size: int, unit: Struct) -> tuple[float, float]:
    """The least and the greatest of along @ s over the hull's points, at both ends of the step."""
    above = below = zeros()
    for first in range(0, count, LANES):
        at_start = at_end = zeros()
        for i in range(size):
            coordinates = load(points[i, first:])
            at_start += unit.along_start[i] * coordinates
            at_end += unit.along_end[i] * coordinates
        highest, lowest = larger(at_start, at_end), larger(-1.0 * at_start, -1.0 * at_end)
        above = larger(above, highest) if first else highest
        below = larger(below, lowest) if first else lowest
    return -largest(below), largest(above)


@subroutine
def _apply(operation: int, parameter: float, unit: Struct) -> None:
    """Replace a function of one argument by a parabola."""
    reach, near = _reach(unit), unit.width + unit.slip
    parabola = parabola_for(operation, parameter, unit.middle, reach, abs(unit.argument.swing))
    unit.gain, unit.is_idle = parabola.slope, parabola == Parabola(0.0, 0.0, 0.0, 0.0)
    offset = parabola.value - parabola.slope * unit.middle
    _start_output(unit, offset, abs(parabola.value) + abs(parabola.slope * unit.middle))
    _add_square(parabola.bend, 0.0, near * near, parabola.error, unit, unit)
    width = unit.width + unit.argument.radius
    unit.still = (abs(parabola.bend) / 2 + parabola.error / (reach * reach)) * width * width


@subroutine
def _multiply(zone: Struct, points: Floats, unit: Struct, other: Struct, scratch: Struct) -> None:
    """u v = v0 u + u0 v - u0 v0 + (u - u0) (v - v0), about the ranges' middles."""
    unit.gain, other.gain = other.middle, unit.middle
    pivots = unit.middle * other.middle
    _start_output(unit, -pivots, abs(pivots))
    _add_linear(other.gain, other.argument, unit.output)
    p, q = unit.width + unit.slip, other.width + other.slip
    least = -p * q * _squared_reach(zone, points, unit, other, -1.0, scratch)
    most = p * q * _squared_reach(zone, points, unit, other, 1.0, scratch)
    _add_square(1.0, least, most, 0.0, unit, other)
    shares = (unit.width + unit.argument.radius) / p, (other.width + other.argument.radius) / q
    unit.still = (most - least) / 2 * shares[0] * shares[1]


@subroutine
def _squared_reach(
    zone: Struct, points: Floats, unit: Struct, other: Struct, sign: float, scratch: Struct
) -> float:
    """A bound on (p + sign q)^2 / 4, for both units' offset + slip scaled to size one.

    With 4 p q = (p + q)^2 - (p - q)^2, this uses what ties the two together.
    """
    own, others = 1 / (unit.width + unit.slip), sign / (other.width + other.slip)
    at_start = own * load(unit.along_start) + others * load(other.along_start)
    at_end = own * load(unit.along_end) + others * load(other.along_end)
    store(scratch.along_start, at_start)
    store(scratch.along_end, at_end)
    slope = scratch.argument.slope
    store(slope, own * load(unit.argument.slope) + others * load(other.argument.slope))
    high = max(total(abs(at_start)), total(abs(at_end)))
    low = -high
    if zone.count != WHOLE_BOX and high < np.inf:
        low, high = _extremes(points, zone.count, zone.dimension, scratch)
    center = own * unit.center + others * other.center
    reach = np.maximum(high - center, center - low) + own * unit.slip + abs(others) * other.slip
    reach += _blur(zone, slope)
    return reach * reach / 4 if reach < 2 else 1.0


@subroutine
def _start_output(unit: Struct, offset: float, terms: float) -> None:
    """gain * argument + offset. The offset was summed from terms of this size."""
    output = unit.output
    store(output.slope, zeros())
    store(output.drift, zeros())
    output.level, output.swing, output.bow = offset, 0.0, 0.0
    output.radius, output.magnitude = 0.0, terms + UNDERFLOW
    _add_linear(unit.gain, unit.argument, output)


@subroutine
def _add_linear(gain: float, form: Struct, output: Struct) -> None:
    store(output.slope, load(output.slope) + gain * load(form.slope))
    store(output.drift, load(output.drift) + gain * load(form.drift))
    output.level += gain * form.level
    output.swing += gain * form.swing
    output.bow += gain * form.bow
    output.radius += abs(gain) * form.radius
    output.magnitude += abs(gain) * form.magnitude


@subroutine
def _add_square(
    bend: float, least: float, most: float, rest: float, unit: Struct, other: Struct
) -> None:
    """Add bend times the product of two arguments less their middles, to the first one's output.

    Without their swings, the product lies between `least` and `most`.
    """
    output, first, second = unit.output, unit.argument, other.argument
    own, others = bend * second.swing, bend * first.swing
    store(output.drift, load(output.drift) + own * load(first.slope) + others * load(second.slope))
    output.swing -= own * unit.center + others * other.center
    output.bow += own * first.swing / 2
    output.level += own * first.swing / 2 + bend * (least + most) / 2
    slips = abs(own) * unit.slip + abs(others) * other.slip
    unit.defect = (abs(bend) * (most - least) / 2 + slips + rest) * (1 + ROUNDOFF)
    output.radius += unit.defect
    kept = abs(own) * first.magnitude + abs(others) * second.magnitude
    output.magnitude += 3 * kept + 2 * unit.defect + abs(bend) * _reach(unit) * _reach(other)
