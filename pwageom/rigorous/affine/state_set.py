"""The convex sets of states on which a model is enclosed, and the range of a linear function there.

Such a set is a constrained zonotope, plus an ellipsoid, plus a box:

    x = origin + generators @ s + e + d.

The coordinates s lie in the unit box, and in the convex hull of some points. The point e lies in
the ellipsoid, and d in the box. The set that a step of a flow sweeps out also holds every point
between this x and origin + shift + end_generators @ s + e' + d, for e' in the end's ellipsoid.
"""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import larger, largest, load, repeated, spliced, store
from pwageom.kernels.records import LANES, Record, SquareMatrix, Vector
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.rigorous.affine.columns import times
from pwageom.rigorous.affine.rounding import OVERFLOW, ROUNDOFF, UNDERFLOW

WHOLE_BOX = -2
"""The `count` of a set that has no hull: its s may be any point of the unit box."""


class StateSet(Record):
    """One of these sets. The points of its hull are kept apart, since they are many."""

    dimension: int
    count: int
    """The number of the hull's points, or `WHOLE_BOX`."""
    origin: Vector
    generators: SquareMatrix
    """Row i gives coordinate i of x."""
    ellipsoid: SquareMatrix
    """The Q of the ellipsoid's support function sqrt(w @ Q @ w)."""
    box: Vector
    """The half-widths of the box."""
    is_swept: bool
    """Whether the next three fields count."""
    shift: Vector
    end_generators: SquareMatrix
    end_ellipsoid: SquareMatrix
    extent: Vector
    """A bound on |x - origin|."""
    ellipsoid_widths: Vector
    """A bound on |e| and |e'|."""
    direction: Vector
    """The linear function whose range is asked for."""
    along_start: Vector
    """direction @ generators, as `rough_range` leaves it."""
    along_end: Vector
    """direction @ end_generators."""


class Range(NamedTuple):
    """Bounds on a function over a set. At each end, e, d and rounding have added the `margin`."""

    low: float
    high: float
    margin: float


@subroutine
def measure(states: StateSet) -> None:
    """Fill in the `extent` and the `ellipsoid_widths` of a set that is not swept."""
    for i in range(states.dimension):
        reach = 0.0
        for j in range(states.dimension):
            reach += abs(states.generators[i, j])
        states.ellipsoid_widths[i] = np.sqrt(states.ellipsoid[i, i])
        reach = reach + states.ellipsoid_widths[i] + states.box[i]
        states.extent[i] = reach * (1 + ROUNDOFF) + UNDERFLOW


@subroutine
def rough_range(states: StateSet) -> Range:
    """Bounds on direction @ (x - origin) that take s from the whole unit box; NaN on overflow."""
    size, direction = states.dimension, states.direction
    at_start = at_end = moved = 0.0
    square = box_margin = terms = ellipsoid_terms = 0.0
    for j in range(size):
        along_start = along_end = through_ellipsoid = 0.0
        for i in range(size):
            along_start += direction[i] * states.generators[i, j]
            along_end += direction[i] * states.end_generators[i, j]
            through_ellipsoid += direction[i] * states.ellipsoid[j, i]
        states.along_start[j], states.along_end[j] = along_start, along_end
        at_start += abs(along_start)
        at_end += abs(along_end)
        moved += direction[j] * states.shift[j]
        square += direction[j] * through_ellipsoid
        box_margin += abs(direction[j]) * states.box[j]
        terms += abs(direction[j]) * states.extent[j]
        ellipsoid_terms += abs(direction[j]) * states.ellipsoid_widths[j]
    end_square = 0.0
    for j in range(size if states.is_swept else 0):
        for i in range(size):
            end_square += direction[i] * states.end_ellipsoid[j, i] * direction[j]
    # The square may cancel, and its root would magnify the error. So that is added under the root.
    square = np.maximum(abs(square), abs(end_square)) + ROUNDOFF * ellipsoid_terms**2
    margin = box_margin + (np.sqrt(square) + ROUNDOFF * terms + UNDERFLOW)
    if not terms + margin < OVERFLOW:
        return Range(np.nan, np.nan, np.nan)
    if not states.is_swept:
        return Range(-at_start - margin, at_start + margin, margin)
    low, high = min(-at_start, moved - at_end), max(at_start, moved + at_end)
    return Range(low - margin, high + margin, margin)


@subroutine
def tightened(states: StateSet, points: Floats, rough: Range) -> Range:
    """The last `rough_range`, with s taken from the hull's points."""
    if np.isnan(rough.margin) or states.count == WHOLE_BOX:
        return rough
    low, high = extremes(points, states.count, states.dimension, states.along_start)
    if states.is_swept:
        moved = 0.0
        for i in range(states.dimension):
            moved += states.direction[i] * states.shift[i]
        least, most = extremes(points, states.count, states.dimension, states.along_end)
        low, high = min(low, moved + least), max(high, moved + most)
    return Range(low - rough.margin, high + rough.margin, rough.margin)


@subroutine
def longest_error(states: StateSet, frame: Floats) -> float:
    """A bound on |frame @ e| + |frame @ d|, for a set that is not swept; not finite on overflow.

    The square of the first is at most the largest eigenvalue of the symmetric part of
    frame Q frame'. That is at most the root of the summed squares of its entries, which is far
    below its trace in many dimensions. This overwrites the set's `direction`.
    """
    entries = terms = of_box = 0.0
    for row in frame:
        store(states.direction, times(states.ellipsoid, row, states.dimension))
        for other in frame:
            entries += dot(other, states.direction) ** 2
        width = reach = 0.0
        for i in range(states.dimension):
            width += abs(row[i]) * states.ellipsoid_widths[i]
            reach += abs(row[i]) * states.box[i]
        terms, of_box = terms + width**2, of_box + reach**2
    # An entry is off by at most ROUNDOFF times the widths along its two rows.
    square = np.sqrt(entries + UNDERFLOW**2) + ROUNDOFF * terms
    return (1 + ROUNDOFF) * (np.sqrt(square) + np.sqrt(of_box))


@subroutine
def is_below(states: StateSet, points: Floats, row: Floats) -> bool:
    """Whether row[:-1] @ x < row[-1] is proved on the set. The row becomes its direction."""
    room = aim(states, row)
    rough = rough_range(states)
    return rough.high < room or (rough.low < room and tightened(states, points, rough).high < room)


@subroutine
def aim(states: StateSet, row: Floats) -> float:
    """Take row[:-1] as the direction, and return a lower bound on row[-1] - row[:-1] @ origin."""
    room, terms = row[states.dimension], abs(row[states.dimension])
    for i in range(states.dimension):
        states.direction[i] = row[i]
        room -= row[i] * states.origin[i]
        terms += abs(row[i] * states.origin[i])
    return room - ROUNDOFF * terms


@subroutine
def extremes(points: Floats, count: int, dimension: int, form: Floats) -> tuple[float, float]:
    """The least and the greatest form @ s over the first points, of which none may give NaN.

    The points are columns, with room for a whole number of `LANES`.
    """
    above = below = repeated(-1e308)
    for first in range(0, count, LANES):
        heights = repeated(0.0)
        for i in range(dimension):
            heights += form[i] * load(points[i, first:])
        above = larger(above, spliced(heights, count - first, above))
        below = larger(below, spliced(-1.0 * heights, count - first, below))
    return -largest(below), largest(above)
