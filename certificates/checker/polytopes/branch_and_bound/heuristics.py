"""How to bound a part of a cone, and where to cut it. No verdict rests on this."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.records import Record, Vector
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.rigorous.affine.enclosure import CONSTANT, AffineForms
from pwageom.rigorous.affine.heuristics import deepest, regression
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.lines import has_kink
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.second_order import Parallelepiped, SecondOrder
from pwageom.rigorous.affine.state_set import StateSet, aim, extremes
from pwageom.rigorous.functions import PRODUCT

_THIN = 1e-7
"""A kink this close to the end of its argument's range has been cut along already."""

_TALL = 3.0
"""A part that fails at under a third of its height is cut across, since margins shrink with g."""

_TIE = 0.01
"""This weight favours the factor of a product that spans more of its whole range."""

_WORTHWHILE = 0.5
"""A second-order bound doubles the time, so it pays only under this share of the first-order
one."""

_RESPITE = 8
"""After a second-order bound that did not pay, this many parts of the cone go without one."""


class Guess(Record):
    """Where a part has failed, and what to try next."""

    point: Vector
    """The worst point, in the coordinates s."""
    state: Vector
    """The worst point in the states x."""
    row: int
    """The row whose inequality fails there."""
    normal: Vector
    offset: float
    """The part is to be cut where normal @ s = offset."""
    gain: float
    """The last second-order bound, as a share of the first-order one."""
    respite: int
    """How many parts are still to go without a second-order bound."""


@subroutine
def note_failure(hull: Hull, row: int, inequality: Floats, guess: Guess) -> None:
    """Note a row that fails, and the point at which its inequality is greatest."""
    size, highest, guess.row = hull.dimension, -np.inf, row
    for k in range(hull.state.count):
        height = dot(hull.points[:size, k], inequality)
        if height > highest:
            highest = height
            for i in range(size):
                guess.point[i] = hull.points[i, k]


@subroutine
def wants_second_order(guess: Guess) -> bool:
    """Whether to try a second-order bound on a part that has failed."""
    guess.gain = 1.0
    guess.respite = guess.respite - 1
    return guess.respite < 0


@subroutine
def fit_frame(hull: Hull, states: StateSet, scaled: Floats, around: Parallelepiped) -> None:
    """Choose coordinates in which a part is about a box, by Gram and Schmidt in `scaled`."""
    size, frame, axes = states.dimension, around.frame, around.axes
    for i in range(size):
        for k in range(states.count):
            scaled[i, k] = states.generators[i, i] * hull.points[i, k]
        for j in range(size):
            frame[i, j] = axes[i, j] = i == j
        for j in range(i):
            axes[i, j] = regression(scaled[j], scaled[i], states.count)
            for k in range(states.count):
                scaled[i, k] -= axes[i, j] * scaled[j, k]
            for k in range(size):
                frame[i, k] -= axes[i, j] * frame[j, k]


@subroutine
def note_gain(gain: float, guess: Guess) -> None:
    """Note that a second-order bound was this share of the first-order one."""
    guess.gain = gain if gain < 1 else 1.0
    guess.respite = 0 if gain < _WORTHWHILE else _RESPITE


@subroutine
def piece_at_middle(
    model: CompiledModel, hull: Hull, states: StateSet, guess: Guess
) -> tuple[int, bool]:
    """The piece nearest to the middle of a part, and whether it seems to hold that point."""
    size, rows = states.dimension, model.pieces.rows
    for i in range(size):
        guess.point[i] = hull.points[i, : states.count].sum() / states.count
        guess.state[i] = states.origin[i] + states.generators[i, i] * guess.point[i]
    piece, nearest = deepest(model.pieces, guess.state, model.widths)
    return piece, nearest < 0 or dot(guess.state[:size], rows[nearest]) < rows[nearest, size]


@subroutine
def cut_along_piece(model: CompiledModel, row: int, states: StateSet, guess: Guess) -> None:
    """Cut where a piece ends, inside its seam with the next."""
    guess.offset = aim(states, model.pieces.rows[row]) - model.overlaps[row] / 4
    for i in range(states.dimension):
        guess.normal[i] = states.direction[i] * states.generators[i, i]


@subroutine
def cut_worst_unit(
    model: CompiledModel,
    normals: Floats,
    facet: int,
    hull: Hull,
    forms: AffineForms,
    second_order: SecondOrder,
    states: StateSet,
    guess: Guess,
) -> None:
    """Cut across the argument of the unit that costs most: at its kink, or in the middle.

    Where a second-order bound gains, a unit costs that much less, down to its remainder.
    """
    size, lines = states.dimension, forms.lines
    worst, worst_cost, is_kink = -1, 0.0, False
    for stage in model.program.stages:
        operation, first, rows = stage.operation, stage.first_unit, stage.rows
        for unit in range(first, first + rows):
            output, effect, breadth = first if operation == PRODUCT else unit, 0.0, 0.0
            share = (
                max(second_order.errors[output].remainder, guess.gain) if guess.gain < 1 else 1.0
            )
            for i in range(size):
                effect += normals[guess.row, i] * forms.generators[i, output] * share
                breadth += abs(forms.arguments[i, unit]) * states.generators[i, i]
            low, high = lines[unit].low, lines[unit].high
            width = high - low - 2 * lines[unit].margin
            cost = abs(effect) * width / (high - low) * (1 + _TIE * width / max(breadth, width))
            if cost > worst_cost and breadth > 0:
                clear = min(-low, high) - lines[unit].margin > _THIN * (high - low)
                worst, worst_cost, is_kink = unit, cost, has_kink(operation) and clear
    level = 0.0
    for i in range(size):
        guess.normal[i] = normals[facet, i] * states.generators[i, i]
        level += guess.normal[i] * guess.point[i]
    bottom, top = extremes(hull.points, states.count, size, guess.normal)
    if not is_kink and _TALL * level < top:
        guess.offset = np.sqrt(bottom * top)
    elif worst < 0:
        cut_longest_side(hull, states, guess)
    else:
        middle = 0.0 if is_kink else (lines[worst].low + lines[worst].high) / 2
        guess.offset = middle - forms.arguments[CONSTANT, worst]
        for i in range(size):
            guess.normal[i] = forms.arguments[i, worst] * states.generators[i, i]


@subroutine
def cut_longest_side(hull: Hull, states: StateSet, guess: Guess) -> None:
    """Halve the box around the part."""
    longest, length = 0, -1.0
    for i in range(states.dimension):
        low, high = np.inf, -np.inf
        for k in range(states.count):
            low, high = min(low, hull.points[i, k]), max(high, hull.points[i, k])
        guess.point[i] = (low + high) / 2
        if high - low > length:
            longest, length = i, high - low
    for i in range(states.dimension):
        guess.normal[i] = i == longest
    guess.offset = guess.point[longest]
