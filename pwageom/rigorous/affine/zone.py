"""Sets over which the range of a linear function is one small product.

A zone is a polytope, or all that one sweeps in a step, widened by a remainder. It is the set of
the points origin + y + d, where

- y is start @ s + e or, if the zone is swept, any point between that and shift + end @ s + e'. Here
  s lies in the convex hull of some points, and has no coordinate past one;
- e lies in the ellipsoid whose support function is sqrt(w @ ellipsoid @ w), and e' in the
  `end_ellipsoid`;
- |d| <= box, entry by entry.
"""

from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine, vector_subroutine
from pwageom.rigorous.affine.hull import WIDTH

Struct = Any
"""One entry of a structured array. Kernels pass it as a single pointer."""

VECTOR = ("f8", (WIDTH,))

ROUNDOFF = 2.0**-46
"""Covers the rounding of a few nested sums of up to 16 products, as a share of their terms."""

UNDERFLOW = 2.0**-400
"""Added to every bound on sizes, so that a share of it also covers underflow, squares included."""

WHOLE_BOX = -2
"""The `count` of a zone that has no hull: its s may be any point of the unit box."""


def zone_type(width: int) -> np.dtype:
    """`count` is that of the hull's points. `measure` fills `extent` and `deviation`."""
    vector = ("f8", (width,))
    matrix = ("f8", (width, width))
    return np.dtype(
        [
            ("origin", *vector),
            ("start", *matrix),
            ("shift", *vector),
            ("end", *matrix),
            ("ellipsoid", *matrix),
            ("end_ellipsoid", *matrix),
            ("box", *vector),
            ("extent", *vector),
            ("deviation", *vector),
            ("direction", *vector),
            ("along_start", *vector),
            ("along_end", *vector),
            ("dimension", "i8"),
            ("count", "i8"),
            ("is_swept", "i8"),
        ]
    )


ZONE = zone_type(WIDTH)


class Range(NamedTuple):
    """Bounds on a function over a zone. At each end, e, d and rounding add `remainder`."""

    low: float
    high: float
    remainder: float


@subroutine
def measure(zone: Struct) -> None:
    """Bound each coordinate of x - origin by `extent`, and of e by `deviation`, with no sweep."""
    for i in range(zone.dimension):
        reach = 0.0
        for j in range(zone.dimension):
            reach += abs(zone.start[i, j])
        zone.deviation[i] = np.sqrt(zone.ellipsoid[i, i])
        zone.extent[i] = (reach + zone.deviation[i] + zone.box[i]) * (1 + ROUNDOFF) + UNDERFLOW


@subroutine
def rough_range(zone: Struct) -> Range:
    """Bounds on direction @ (x - origin) that take s from the whole unit box; NaN on overflow.

    This leaves direction @ start and direction @ end in `along_start` and `along_end`.
    """
    size, direction = zone.dimension, zone.direction
    terms = deviation = square = remainder = at_start = at_end = moved = 0.0
    for j in range(size):
        first = last = spread = 0.0
        for i in range(size):
            first += direction[i] * zone.start[i, j]
            last += direction[i] * zone.end[i, j]
            spread += direction[i] * zone.ellipsoid[j, i]
        zone.along_start[j], zone.along_end[j] = first, last
        at_start, at_end = at_start + abs(first), at_end + abs(last)
        square, moved = square + direction[j] * spread, moved + direction[j] * zone.shift[j]
        weight = abs(direction[j])
        terms, remainder = terms + weight * zone.extent[j], remainder + weight * zone.box[j]
        deviation += weight * zone.deviation[j]
    end_square = 0.0
    for j in range(size if zone.is_swept else 0):
        for i in range(size):
            end_square += direction[i] * zone.end_ellipsoid[j, i] * direction[j]
    square = np.maximum(abs(square), abs(end_square))
    remainder += np.sqrt(square + ROUNDOFF * deviation**2) + ROUNDOFF * terms + UNDERFLOW
    if not terms + remainder < 1 / UNDERFLOW:
        return Range(np.nan, np.nan, np.nan)
    if not zone.is_swept:
        return Range(-at_start - remainder, at_start + remainder, remainder)
    low, high = min(-at_start, moved - at_end), max(at_start, moved + at_end)
    return Range(low - remainder, high + remainder, remainder)


@subroutine
def tightened(zone: Struct, points: Floats, rough: Range) -> Range:
    """The last `rough_range`, with s taken from the hull's points."""
    if np.isnan(rough.remainder) or zone.count == WHOLE_BOX:
        return rough
    low, high = extremes(points, zone.count, zone.dimension, zone.along_start)
    if zone.is_swept:
        moved = 0.0
        for i in range(zone.dimension):
            moved += zone.direction[i] * zone.shift[i]
        least, most = extremes(points, zone.count, zone.dimension, zone.along_end)
        low, high = min(low, moved + least), max(high, moved + most)
    return Range(low - rough.remainder, high + rough.remainder, rough.remainder)


@subroutine
def is_below(zone: Struct, points: Floats, row: Floats) -> bool:
    """Whether row[:-1] @ x < row[-1] is proved on the zone. The row becomes its direction."""
    room = aim(zone, row)
    rough = rough_range(zone)
    return rough.high < room or (rough.low < room and tightened(zone, points, rough).high < room)


@subroutine
def aim(zone: Struct, row: Floats) -> float:
    """Take row[:-1] as the direction, and return a lower bound on row[-1] - row[:-1] @ origin."""
    room, terms = row[zone.dimension], abs(row[zone.dimension])
    for i in range(zone.dimension):
        zone.direction[i] = row[i]
        room -= row[i] * zone.origin[i]
        terms += abs(row[i] * zone.origin[i])
    return room - ROUNDOFF * terms


@vector_subroutine
def extremes(points: Floats, count: int, dimension: int, form: Floats) -> tuple[float, float]:
    """The least and greatest form @ s over the points. Fixed inner loops let this be vectorised."""
    low, high = 1e308, -1e308
    if dimension <= WIDTH // 2:
        for k in range(count):
            height = 0.0
            for i in range(WIDTH // 2):
                height += form[i] * points[i, k]
            low, high = min(low, height), max(high, height)
    else:
        for k in range(count):
            height = 0.0
            for i in range(WIDTH):
                height += form[i] * points[i, k]
            low, high = min(low, height), max(high, height)
    return low, high
