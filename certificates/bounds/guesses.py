"""Where to cut a part of a cone on which a bound is too loose. No verdict rests on this."""

import numpy as np

from certificates.bounds.flat import FlatModel
from pwageom.arrays import Floats
from pwageom.rigorous.hull import COUNT, Hull
from pwageom.rigorous.program import BLUR, CONSTANT, HIGH, LOW, PRODUCT, RELU, SIGN, Work
from pwageom.rigorous.zone import (
    VECTOR,
    Record,
    extremes,
)
from pwageom.subroutines import subroutine

_THIN = 1e-7
"""A kink this close to the end of its argument's range has been cut along already."""

_TALL = 3.0
"""A part that fails at under a third of its height is cut across, since margins shrink with g."""

GUESS = np.dtype(
    [("point", *VECTOR), ("form", *VECTOR), ("normal", *VECTOR), ("offset", "f8"), ("row", "i8")]
)
"""The worst s and the row that it fails, a scratch form, and the cut normal @ s = offset."""


_TIE = 0.01
"""Of a product's two factors, this favours the one that spans more of its whole range."""


@subroutine
def note_highest(hull: Hull, size: int, guess: Record) -> None:
    """Note the point at which the guess's form is greatest."""
    highest = -np.inf
    for k in range(hull.sizes[COUNT]):
        height = 0.0
        for i in range(size):
            height += guess.form[i] * hull.points[i, k]
        if height > highest:
            highest = height
            for i in range(size):
                guess.point[i] = hull.points[i, k]


@subroutine
def cut_worst_unit(
    model: FlatModel,
    normals: Floats,
    facet: int,
    hull: Hull,
    work: Work,
    zone: Record,
    guess: Record,
) -> None:
    """Cut across the argument of the unit that costs most: at its kink, or in the middle."""
    size, notes = zone.dimension, work.notes
    worst, worst_cost, is_kink = -1, 0.0, False
    for stage in range(len(model.program.stages)):
        operation, first, rows = model.program.stages[stage, :3]
        for unit in range(first, first + rows):
            effect = breadth = 0.0
            for i in range(size):
                effect += (
                    normals[guess.row, i] * work.errors[i, first if operation == PRODUCT else unit]
                )
                breadth += abs(work.arguments[i, unit]) * zone.start[i, i]
            low, high = notes[LOW, unit], notes[HIGH, unit]
            width = high - low - 2 * notes[BLUR, unit]
            cost = abs(effect) * width / (high - low) * (1 + _TIE * width / max(breadth, width))
            if cost > worst_cost:
                has_kink = operation in (RELU, SIGN)
                clear = min(-low, high) - notes[BLUR, unit] > _THIN * (high - low)
                worst, worst_cost, is_kink = unit, cost, has_kink and clear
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
        guess.offset = middle - work.arguments[CONSTANT, worst]
        for i in range(size):
            guess.normal[i] = work.arguments[i, worst] * zone.start[i, i]


@subroutine
def cut_longest_side(hull: Hull, zone: Record, guess: Record) -> None:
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
