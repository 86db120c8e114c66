"""A second-order bound on the defects of an enclosure, which sees large terms cancel.

`enclose` adds up the defects' effects one by one. In a robot's equations those are large and nearly
opposite, so their sum can be forty times the true nonlinearity.

Lemma. Let the zone lie in a parallelepiped with coordinates |w| <= 1. About the middle of its
range, a unit's argument is l(w) + r, with l affine and r linear in the earlier defects. Each defect
is bend * (l + r) * (l' + r') + base, up to a rest: of its two arguments for a product, and of its
one for a smooth function. So along any direction, the defects' effects add up to

- one quadratic in w, from the terms l l';
- each defect times one affine function of w, from the terms l r' and l' r;
- the rests, and the terms r r', which are of fourth order.

Terms cancel within the first two. Taken in absolute values, all are at most `Parabolas.excess`
times the first-order bound. Their rounding is then that many times the enclosure's own `box`, for
each of two more passes and the sums after them. No product of two arguments
passes 1 / `UNDERFLOW`, so what a term loses to underflow stays far below that constant.
"""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.program import (
    CONSTANT,
    DEFECT,
    HIGH,
    LOW,
    MAGNITUDE,
    OFFSET,
    RADIUS,
    SLOPE,
    AffineForms,
    Program,
)
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, Struct, rough_range, tightened
from pwageom.rigorous.compiled import span
from pwageom.rigorous.functions import LINEAR, PRODUCT

_ROUNDING_PASSES = 4


class Parabolas(NamedTuple):
    """The memory of a second-order bound. Its user fills in `chart` and `axes`.

    Attributes
    ----------
    chart, axes
        The parallelepiped's coordinates as rows, and its edges as columns. Any values give true
        bounds. They are tight if these are inverses, and the zone is about a box in them.
    middles, radii, residuals
        chart @ y = middles + radii * w for y = x - origin, and |y - axes @ chart @ y| <= residuals.
    factors, remainders, slips
        For each nonlinear unit: l with its constant last, a bound on r, and what rounding may add.
    effects
        How much the argument at hand changes with each unit.
    bends, bases, rests
        For each unit, as shares of the bound on its defect. With no parabola, the rest is one.
    excess
        One number: see the lemma.
    adjoints, quadratic
        For the last direction: the affine function that multiplies each defect, and the quadratic.
    correction
        For the last direction: what its affine function of y gains, with the constant last.
    """

    chart: Floats
    axes: Floats
    middles: Floats
    radii: Floats
    residuals: Floats
    factors: Floats
    remainders: Floats
    slips: Floats
    effects: Floats
    bends: Floats
    bases: Floats
    rests: Floats
    excess: Floats
    adjoints: Floats
    quadratic: Floats
    correction: Floats

    @classmethod
    def of(cls, program: Program, size: int) -> "Parabolas":
        """Memory for a program of that many states."""
        units = len(program.parameters)
        terms = size + 1
        frame = [(size, size)] * 2 + [(size,)] * 3
        fitted = [(units, terms), *[(units,)] * 6, (1,)]
        summed = [(units, terms), (terms, terms), (terms,)]
        return cls._make(np.zeros(shape) for shape in (*frame, *fitted, *summed))


@subroutine
def fit_parabolas(
    program: Program, zone: Struct, points: Floats, forms: AffineForms, parabolas: Parabolas
) -> None:
    """Write each defect as in the lemma, after `enclose` has succeeded on this zone."""
    _fit_parallelepiped(zone, points, parabolas)
    parabolas.excess[0] = 1.0
    for stage in range(len(program.stages)):
        operation, first, rows = program.stages[stage, :3]
        for unit in range(first, first + rows):
            parabolas.bends[unit] = 0.0
            parabolas.bases[unit] = 0.0
            parabolas.rests[unit] = 1.0
            if operation != LINEAR:
                _write_factor(program.roundoff, unit, forms, parabolas)
                parabolas.remainders[unit] = forms.arguments[RADIUS, unit]
            if operation == PRODUCT and parabolas.remainders[unit] > 0:
                parabolas.remainders[unit] = _remainder(
                    program, stage, unit, forms, parabolas.effects
                )
            if operation >= 0:
                parameter = program.parameters[unit, 0]
                bend, base, rest = _smooth_parabola(operation, parameter, unit, forms.notes)
                _keep_if_tighter(bend, base, rest, unit, unit, forms, parabolas)
        if operation == PRODUCT:
            pivots = forms.notes[SLOPE, first] * forms.notes[SLOPE, first + 1]
            offset = forms.notes[OFFSET, first]
            rest = ROUNDOFF * (abs(pivots) + abs(offset))
            _keep_if_tighter(1.0, -offset - pivots, rest, first, first + 1, forms, parabolas)


@subroutine
def _fit_parallelepiped(zone: Struct, points: Floats, parabolas: Parabolas) -> None:
    size = zone.dimension
    chart = parabolas.chart
    axes = parabolas.axes
    for i in range(size):
        for j in range(size):
            zone.direction[j] = chart[i, j]
        found = tightened(zone, points, rough_range(zone))
        middle = parabolas.middles[i] = (found.low + found.high) / 2
        parabolas.radii[i] = np.maximum(found.high - middle, middle - found.low) * (1 + ROUNDOFF)
        parabolas.residuals[i] = 0.0
        for j in range(size):
            gap = terms = 1.0 if i == j else 0.0
            for k in range(size):
                gap -= axes[i, k] * chart[k, j]
                terms += abs(axes[i, k] * chart[k, j])
            most_gap = abs(gap) * (1 + ROUNDOFF) + ROUNDOFF * terms
            parabolas.residuals[i] += most_gap * zone.extent[j]


@subroutine
def _middle(notes: Floats, unit: int) -> float:
    """Of the range of a unit's argument. For a product's row, it is the pivot of `enclose`."""
    return (notes[LOW, unit] + notes[HIGH, unit]) / 2


@subroutine
def _write_factor(roundoff: float, unit: int, forms: AffineForms, parabolas: Parabolas) -> None:
    size = len(parabolas.radii)
    arguments = forms.arguments
    middle = _middle(forms.notes, unit)
    constant = arguments[CONSTANT, unit] - middle
    terms = abs(middle)
    slip = 2 * roundoff * arguments[MAGNITUDE, unit]
    for i in range(size):
        slope = slope_size = 0.0
        for j in range(size):
            slope += arguments[j, unit] * parabolas.axes[j, i]
            slope_size += abs(arguments[j, unit] * parabolas.axes[j, i])
        parabolas.factors[unit, i] = slope * parabolas.radii[i]
        constant += slope * parabolas.middles[i]
        terms += slope_size * (abs(parabolas.middles[i]) + parabolas.radii[i])
        slip += abs(arguments[i, unit]) * parabolas.residuals[i]
    parabolas.factors[unit, size] = constant
    parabolas.slips[unit] = slip + ROUNDOFF * terms + UNDERFLOW


@subroutine
def _remainder(
    program: Program, stage: int, unit: int, forms: AffineForms, effects: Floats
) -> float:
    """A bound on r that lets each defect's paths cancel, which the forms' radius does not."""
    effects[:] = 0.0
    total = 0.0
    effects[unit] = 1.0
    for earlier in range(stage, -1, -1):
        operation, first, rows, start, count, at = program.stages[earlier]
        if earlier < stage and operation == PRODUCT:
            effects[first + 1] = effects[first]
        for own in range(first, first + rows if earlier < stage else first):
            total += abs(effects[own]) * forms.notes[DEFECT, own]
            effects[own] *= forms.notes[SLOPE, own]
        for k in range(count):
            for row in range(rows):
                weight = program.weights[at + k * rows + row]
                effects[program.inputs[start + k]] += weight * effects[first + row]
    return total


@subroutine
def _smooth_parabola(
    code: int, parameter: float, unit: int, notes: Floats
) -> tuple[float, float, float]:
    """The bend, base and rest of a smooth function's defect.

    What its parabola leaves is taken at the range's ends and middle. Between those, it is close to
    its chords (Lagrange).
    """
    low = notes[LOW, unit]
    high = notes[HIGH, unit]
    middle = _middle(notes, unit)
    least_bend, most_bend = span(code, parameter, 2, low, high)
    bend = (least_bend + most_bend) / 4
    least, most = np.inf, -np.inf
    terms = 0.0
    for node in (low, middle, high):
        below, above = span(code, parameter, 0, node, node)
        line = notes[SLOPE, unit] * node
        parabola = bend * (node - middle) ** 2
        fitted = line + notes[OFFSET, unit] + parabola
        least = np.minimum(least, below - fitted)
        most = np.maximum(most, above - fitted)
        terms += abs(below) + abs(above) + abs(line) + abs(notes[OFFSET, unit]) + abs(parabola)
    chord = np.maximum(high - middle, middle - low)
    bulge = np.maximum(most_bend - 2 * bend, 2 * bend - least_bend) * chord**2 / 8
    return bend, (least + most) / 2, (most - least) / 2 + bulge + ROUNDOFF * terms


@subroutine
def _keep_if_tighter(
    bend: float,
    base: float,
    rest: float,
    unit: int,
    other: int,
    forms: AffineForms,
    parabolas: Parabolas,
) -> None:
    """Give a unit its parabola in its own argument and the other's, if that leaves less."""
    radius, other_radius = forms.arguments[RADIUS, unit], forms.arguments[RADIUS, other]
    slip, other_slip = parabolas.slips[unit], parabolas.slips[other]
    reach, other_reach = radius + slip, other_radius + other_slip
    for i in range(len(parabolas.correction)):
        reach += abs(parabolas.factors[unit, i])
        other_reach += abs(parabolas.factors[other, i])
    remainders = parabolas.remainders[unit] * parabolas.remainders[other]
    rest += abs(bend) * (remainders + slip * other_reach + other_slip * reach)
    rest = rest * (1 + ROUNDOFF) + UNDERFLOW
    defect = forms.notes[DEFECT, unit]
    if rest < defect and reach * other_reach < 1 / UNDERFLOW:
        parabolas.bends[unit], parabolas.bases[unit] = bend / defect, base / defect
        parabolas.rests[unit] = rest / defect
        size = (abs(bend) * reach * other_reach + abs(base) + rest) / defect
        parabolas.excess[0] = np.maximum(parabolas.excess[0], size)


@subroutine
def curved_error(
    program: Program,
    zone: Struct,
    forms: AffineForms,
    enclosure: Struct,
    parabolas: Parabolas,
    direction: Floats,
) -> float:
    """The bound along a direction, or NaN. It fills `parabolas.correction`.

    direction @ f(x) is then the enclosure's affine function plus the correction, up to this bound,
    the enclosure's `box`, and each of the forms' `errors` times a number within its unit's rest.
    That number is the same along every direction.
    """
    size = zone.dimension
    quadratic = parabolas.quadratic
    correction = parabolas.correction
    error = _trace_back(program, forms, parabolas, direction)
    for i in range(size):
        correction[i] = 0.0
    correction[size] = quadratic[size, size]
    for i in range(size):
        # 2 |w_i w_j| <= w_i^2 + w_j^2, and each square lies between 0 and 1.
        coupling = 0.0
        for j in range(size):
            coupling += abs(quadratic[i, j] + quadratic[j, i]) / 2 if j != i else 0.0
        least = np.minimum(quadratic[i, i] - coupling, 0)
        most = np.maximum(quadratic[i, i] + coupling, 0)
        correction[size] += (least + most) / 2
        error += (most - least) / 2
        slope = (quadratic[i, size] + quadratic[size, i]) / parabolas.radii[i]
        correction[size] -= slope * parabolas.middles[i]
        terms = abs(parabolas.middles[i])
        for j in range(size):
            correction[j] += slope * parabolas.chart[i, j]
            terms += abs(parabolas.chart[i, j]) * zone.extent[j]
        error += ROUNDOFF * abs(slope) * terms
        error += _ROUNDING_PASSES * parabolas.excess[0] * abs(direction[i]) * enclosure.box[i]
    return error + UNDERFLOW


@subroutine
def _trace_back(
    program: Program, forms: AffineForms, parabolas: Parabolas, direction: Floats
) -> float:
    """Sum up the quadratic. Returns the bound on the defects times their affine functions."""
    adjoints = parabolas.adjoints
    quadratic = parabolas.quadratic
    terms = len(parabolas.correction)
    adjoints[:] = 0.0
    quadratic[:] = 0.0
    error = 0.0
    for stage in range(len(program.stages) - 1, -1, -1):
        operation, first, rows, start, count, at = program.stages[stage]
        for unit in range(first, first + (1 if operation == PRODUCT else rows)):
            other = unit + 1 if operation == PRODUCT else unit
            for i in range(terms):
                own = adjoints[unit, i]
                error += abs(own) * forms.notes[DEFECT, unit]
                adjoints[other, i] = own * forms.notes[SLOPE, other]
                adjoints[unit, i] = own * forms.notes[SLOPE, unit]
            if parabolas.rests[unit] < 1:
                effect = 0.0
                for i in range(terms - 1):
                    effect += direction[i] * forms.errors[i, unit]
                _add_parabola(effect, unit, other, parabolas)
        for k in range(count):
            source = program.inputs[start + k]
            for row in range(rows if source >= terms - 1 else 0):
                weight = program.weights[at + k * rows + row]
                for i in range(terms):
                    adjoints[source, i] += weight * adjoints[first + row, i]
    return error


@subroutine
def _add_parabola(effect: float, unit: int, other: int, parabolas: Parabolas) -> None:
    factors = parabolas.factors
    last = len(parabolas.correction) - 1
    weight = effect * parabolas.bends[unit]
    parabolas.quadratic[last, last] += effect * parabolas.bases[unit]
    for i in range(last + 1):
        parabolas.adjoints[unit, i] += weight * factors[other, i]
        parabolas.adjoints[other, i] += weight * factors[unit, i]
        for j in range(last + 1):
            parabolas.quadratic[i, j] += weight * factors[unit, i] * factors[other, j]
