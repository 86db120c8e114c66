"""How to bound a part of a cone, and where to cut it. No verdict rests on this."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.rigorous.affine.curvature import Parabolas
from pwageom.rigorous.affine.heuristics import deepest, regression
from pwageom.rigorous.affine.hull import COUNT, DIMENSION, Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import CONSTANT, HIGH, LOW, REMAINDER, AffineForms
from pwageom.rigorous.affine.relaxation import has_kink
from pwageom.rigorous.affine.zone import VECTOR, Struct, aim, extremes
from pwageom.rigorous.functions import PRODUCT

_THIN = 1e-7
"""A kink this close to the end of its argument's range has been cut along already."""

_TALL = 3.0
"""A part that fails at under a third of its height is cut across, since margins shrink with g."""

_TIE = 0.01
"""Of a product's two factors, this favours the one that spans more of its whole range."""

_WORTHWHILE = 0.5
"""A second-order bound doubles the time, so it pays only under this share of the first-order
one."""

_RESPITE = 8
"""After one that did not pay, this many parts of the cone go without it."""

GUESS = np.dtype(
    [
        ("point", *VECTOR),
        ("state", *VECTOR),
        ("row", "i8"),
        ("normal", *VECTOR),
        ("offset", "f8"),
        ("gain", "f8"),
        ("respite", "i8"),
    ]
)
"""The worst s, its x, and the row that it fails; the cut normal @ s = offset; what a
second-order bound gained, and how many parts are still to go without one."""


@subroutine
def note_failure(hull: Hull, row: int, inequality: Floats, guess: Struct) -> None:
    """Note a row that fails, and the point at which its inequality is greatest."""
    size, highest, guess.row = hull.sizes[DIMENSION], -np.inf, row
    for k in range(hull.sizes[COUNT]):
        height = dot(hull.points[:size, k], inequality)
        if height > highest:
            highest = height
            for i in range(size):
                guess.point[i] = hull.points[i, k]


@subroutine
def wants_second_order(guess: Struct) -> bool:
    """Whether to try it on a part that has failed."""
    guess.gain = 1.0
    guess.respite = guess.respite - 1
    return guess.respite < 0


@subroutine
def fit_chart(hull: Hull, zone: Struct, scaled: Floats, parabolas: Parabolas) -> None:
    """Choose coordinates in which a part is about a box, by Gram and Schmidt in `scaled`."""
    size = zone.dimension
    chart = parabolas.chart
    axes = parabolas.axes
    for i in range(size):
        for k in range(zone.count):
            scaled[i, k] = zone.start[i, i] * hull.points[i, k]
        for j in range(size):
            chart[i, j] = axes[i, j] = i == j
        for j in range(i):
            axes[i, j] = regression(scaled[j], scaled[i], zone.count)
            for k in range(zone.count):
                scaled[i, k] -= axes[i, j] * scaled[j, k]
            for k in range(size):
                chart[i, k] -= axes[i, j] * chart[j, k]


@subroutine
def note_gain(gain: float, guess: Struct) -> None:
    """Note that a second-order bound was this share of the first-order one."""
    guess.gain = gain if gain < 1 else 1.0
    guess.respite = 0 if gain < _WORTHWHILE else _RESPITE


@subroutine
def piece_at_middle(
    model: CompiledModel, hull: Hull, zone: Struct, guess: Struct
) -> tuple[int, bool]:
    """The piece nearest to the middle of a part, and whether it seems to hold that point."""
    size, rows = zone.dimension, model.pieces.rows
    for i in range(size):
        guess.point[i] = hull.points[i, : zone.count].sum() / zone.count
        guess.state[i] = zone.origin[i] + zone.start[i, i] * guess.point[i]
    piece, nearest = deepest(model.pieces, guess.state, model.widths)
    return piece, nearest < 0 or dot(guess.state[:size], rows[nearest]) < rows[nearest, size]


@subroutine
def cut_along_piece(model: CompiledModel, row: int, zone: Struct, guess: Struct) -> None:
    """Cut where a piece ends, inside its seam with the next."""
    guess.offset = aim(zone, model.pieces.rows[row]) - model.overlaps[row] / 4
    for i in range(zone.dimension):
        guess.normal[i] = zone.direction[i] * zone.start[i, i]


@subroutine
def cut_worst_unit(
    model: CompiledModel,
    normals: Floats,
    facet: int,
    hull: Hull,
    forms: AffineForms,
    rests: Floats,
    zone: Struct,
    guess: Struct,
) -> None:
    """Cut across the argument of the unit that costs most: at its kink, or in the middle.

    Where a second-order bound gains, a unit costs that much less, down to its rest.
    """
    size, notes = zone.dimension, forms.notes
    worst, worst_cost, is_kink = -1, 0.0, False
    for stage in range(len(model.program.stages)):
        operation, first, rows = model.program.stages[stage, :3]
        for unit in range(first, first + rows):
            output, effect, breadth = first if operation == PRODUCT else unit, 0.0, 0.0
            share = max(rests[output], guess.gain) if guess.gain < 1 else 1.0
            for i in range(size):
                effect += normals[guess.row, i] * forms.errors[i, output] * share
                breadth += abs(forms.arguments[i, unit]) * zone.start[i, i]
            low, high = notes[LOW, unit], notes[HIGH, unit]
            width = high - low - 2 * notes[REMAINDER, unit]
            cost = abs(effect) * width / (high - low) * (1 + _TIE * width / max(breadth, width))
            if cost > worst_cost and breadth > 0:
                clear = min(-low, high) - notes[REMAINDER, unit] > _THIN * (high - low)
                worst, worst_cost, is_kink = unit, cost, has_kink(operation) and clear
    level = 0.0
    for i in range(size):
        guess.normal[i] = normals[facet, i] * zone.start[i, i]
        level += guess.normal[i] * guess.point[i]
    bottom, top = extremes(hull.points, zone.count, size, guess.normal)
    if not is_kink and _TALL * level < top:
        guess.offset = np.sqrt(bottom * top)
    elif worst < 0:
        cut_longest_side(hull, zone, guess)
    else:
        middle = 0.0 if is_kink else (notes[LOW, worst] + notes[HIGH, worst]) / 2
        guess.offset = middle - forms.arguments[CONSTANT, worst]
        for i in range(size):
            guess.normal[i] = forms.arguments[i, worst] * zone.start[i, i]


@subroutine
def cut_longest_side(hull: Hull, zone: Struct, guess: Struct) -> None:
    """Halve the box around the part."""
    longest, length = 0, -1.0
    for i in range(zone.dimension):
        low, high = np.inf, -np.inf
        for k in range(zone.count):
            low, high = min(low, hull.points[i, k]), max(high, hull.points[i, k])
        guess.point[i] = (low + high) / 2
        if high - low > length:
            longest, length = i, high - low
    for i in range(zone.dimension):
        guess.normal[i] = i == longest
    guess.offset = guess.point[longest]
