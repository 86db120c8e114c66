"""Sets over which the range of a linear function is one small product.

A zone is the set of the points origin + y + e + d, where

- y is start @ s or, if the zone is moving, any point between that and shift + end @ s. Here s lies
  in the convex hull of some points, and has no coordinate past one;
- e lies in the ellipsoid whose support function is sqrt(w @ spread @ w);
- |d| <= box, entry by entry.
"""

from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.hull import WIDTH
from pwageom.subroutines import subroutine, vector_subroutine

Record = Any
"""One entry of a structured array. Kernels pass it as a single pointer."""

VECTOR, MATRIX = ("f8", (WIDTH,)), ("f8", (WIDTH, WIDTH))

ROUNDOFF = 2.0**-46
"""Covers the rounding of a few nested sums of `WIDTH` products, as a share of their terms."""

UNDERFLOW = 2.0**-400
"""Added to every bound on sizes, so that a share of it also covers underflow, squares included."""

ZONE = np.dtype(
    [
        ("dimension", "i8"),
        ("count", "i8"),
        ("moving", "i8"),
        ("origin", *VECTOR),
        ("start", *MATRIX),
        ("shift", *VECTOR),
        ("end", *MATRIX),
        ("spread", *MATRIX),
        ("box", *VECTOR),
        ("extent", *VECTOR),
        ("deviation", *VECTOR),
        ("direction", *VECTOR),
        ("pulled", "f8", (2, WIDTH)),
    ]
)
"""`count` is that of the hull's points. `measure` fills `extent` and `deviation`."""


class Range(NamedTuple):
    """Bounds on a function over a zone. Up to `blur` at each end is due to e, d and rounding."""

    low: float
    high: float
    blur: float


@subroutine
def measure(zone: Record) -> None:
    """Bound each coordinate of x - origin by `extent`, and each of e by `deviation`."""
    for i in range(zone.dimension):
        at_start, at_end = 0.0, abs(zone.shift[i])
        for j in range(zone.dimension):
            at_start += abs(zone.start[i, j])
            at_end += abs(zone.end[i, j])
        reach = np.maximum(at_start, at_end) if zone.moving else at_start
        zone.deviation[i] = np.sqrt(zone.spread[i, i])
        zone.extent[i] = (reach + zone.deviation[i] + zone.box[i]) * (1 + ROUNDOFF) + UNDERFLOW


@subroutine
def rough_range(zone: Record) -> Range:
    """Bounds on direction @ (x - origin) that take s from the whole unit box; NaN on overflow.

    This leaves direction @ start and direction @ end in `pulled`.
    """
    size, direction = zone.dimension, zone.direction
    terms = deviation = square = blur = at_start = at_end = moved = 0.0
    for j in range(size):
        first = last = spread = 0.0
        for i in range(size):
            first += direction[i] * zone.start[i, j]
            last += direction[i] * zone.end[i, j]
            spread += direction[i] * zone.spread[j, i]
        zone.pulled[0, j], zone.pulled[1, j] = first, last
        at_start, at_end = at_start + abs(first), at_end + abs(last)
        square, moved = square + direction[j] * spread, moved + direction[j] * zone.shift[j]
        weight = abs(direction[j])
        terms, blur = terms + weight * zone.extent[j], blur + weight * zone.box[j]
        deviation += weight * zone.deviation[j]
    blur += np.sqrt(abs(square) + ROUNDOFF * deviation**2) + ROUNDOFF * terms + UNDERFLOW
    if not terms + blur < 1 / UNDERFLOW:
        return Range(np.nan, np.nan, np.nan)
    if not zone.moving:
        return Range(-at_start - blur, at_start + blur, blur)
    return Range(min(-at_start, moved - at_end) - blur, max(at_start, moved + at_end) + blur, blur)


@subroutine
def tightened(zone: Record, points: Floats, rough: Range) -> Range:
    """The last `rough_range`, with s taken from the hull's points."""
    if np.isnan(rough.blur):
        return rough
    low, high = extremes(points, zone.count, zone.dimension, zone.pulled[0])
    if zone.moving:
        moved = 0.0
        for i in range(zone.dimension):
            moved += zone.direction[i] * zone.shift[i]
        least, most = extremes(points, zone.count, zone.dimension, zone.pulled[1])
        low, high = min(low, moved + least), max(high, moved + most)
    return Range(low - rough.blur, high + rough.blur, rough.blur)


@subroutine
def is_below(zone: Record, points: Floats, row: Floats) -> bool:
    """Whether row[:-1] @ x < row[-1] is proved on the zone. The row becomes its direction."""
    room = aim(zone, row)
    rough = rough_range(zone)
    return rough.high < room or (rough.low < room and tightened(zone, points, rough).high < room)


@subroutine
def aim(zone: Record, row: Floats) -> float:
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
