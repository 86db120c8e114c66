"""One step of dy/dt = A y + b + w, for any signal w in an ellipsoid.

Lemma. y(h) = y + h S (A y + b) + the integral of exp(A t) w, for S = sum of (A h)^k / (k + 1)!.
The series' rest is bounded by the norm of A h. The integral is bounded by the trapezoid rule, and
the path in between by its chord; both err by a second derivative. docs/tubes.md lists the bounds.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous import ellipsoid
from pwageom.rigorous.ellipsoid import multiply
from pwageom.rigorous.zone import MATRIX, ROUNDOFF, UNDERFLOW, VECTOR, Record
from pwageom.subroutines import subroutine

_MAX_TURN = 3.0
"""The largest norm of A times the step, for which the series and its rounding are bounded."""

_SERIES_ERROR = 1e-5
"""The series stops once its remainder is below this share of the step's displacement."""

SERIES_ROUNDOFF = 2.0**-40
"""Covers up to 20 terms of the series, each a product of matrices, and the products after it."""

SCRATCH = np.dtype(
    [
        *(
            (name, *MATRIX)
            for name in ("noise", "start", "series", "transition", "first", "second")
        ),
        *((name, *VECTOR) for name in ("speed", "bend", "push", "grown", "loss", "need", "shift")),
    ]
)
"""`noise` is the ellipsoid of w. The rest is filled in on the way."""


@subroutine
def solve_inclusion(
    metric: Floats,
    scale: Floats,
    zone: Record,
    affine: Record,
    step: float,
    scratch: Record,
    new: Record,
) -> bool:
    """Solve the linear inclusion over one step. `need` bounds how far it leaves its chords."""
    size, A = zone.dimension, affine.slope
    times_size(A, scale, size, scratch.loss)
    turn = step * _norm(scratch.loss, scale) * (1 + ROUNDOFF)
    if not turn <= _MAX_TURN:
        return False
    tail = _fill_series(A, step, turn, size, scratch)
    ellipsoid.add(zone.spread, scratch.noise, step / 2, metric, size, scratch.start)
    _move(zone, affine, step, scratch, new)
    _bound_motion(zone, affine, scratch)

    # What the series and rounding lose, and how far the noise's effect is from its trapezoid.
    for i in range(size):
        scratch.loss[i] = (
            zone.extent[i] + step * abs(affine.value[i]) + np.sqrt(scratch.start[i, i])
        )
    lost = SERIES_ROUNDOFF * np.exp(turn) * _norm(scratch.loss, scale)
    lost += step * tail * _norm(scratch.speed, scale)
    _grow(A, step, turn, scale, scratch.push, scratch.grown)
    _grow(A, step, turn, scale, scratch.bend, scratch.need)
    times_size(A, scratch.grown, size, scratch.push)
    times_size(A, scratch.push, size, scratch.loss)
    for i in range(size):
        slip = lost * scale[i] + ROUNDOFF * abs(zone.origin[i]) + UNDERFLOW
        scratch.loss[i] = (step * step * step / 12 * scratch.loss[i] + slip) * (1 + SERIES_ROUNDOFF)
        scratch.need[i] = step * step / 8 * scratch.need[i] + step * scratch.grown[i] + slip
        scratch.need[i] += step * _deviation(new.pace, i, zone.spread, zone.deviation, size)
    ellipsoid.transform(scratch.transition, scratch.start, size, scratch.first, new.spread)
    ellipsoid.add(new.spread, scratch.noise, step / 2, metric, size, new.spread)
    add_box(metric, scale, scratch.loss, scratch, new.spread)
    return True


@subroutine
def _fill_series(A: Floats, step: float, turn: float, size: int, scratch: Record) -> float:
    """S = sum of (A step)^k / (k + 1)!, by Horner's rule. Returns a bound on the rest."""
    terms, tail = 1, np.exp(turn) * turn / 2
    while tail > _SERIES_ERROR:
        terms += 1
        tail *= turn / (terms + 1)
    for i in range(size):
        for j in range(size):
            scratch.series[i, j] = (i == j) + (step / terms * A[i, j] if terms > 1 else 0.0)
    for divisor in range(terms - 1, 1, -1):
        multiply(A, scratch.series, size, scratch.first)
        factor = step / divisor
        for i in range(size):
            for j in range(size):
                scratch.series[i, j] = factor * scratch.first[i, j]
            scratch.series[i, i] += 1
    return tail * (1 + SERIES_ROUNDOFF)


@subroutine
def _move(zone: Record, affine: Record, step: float, scratch: Record, new: Record) -> None:
    """y(step) = y + step S (A y + b)."""
    size = zone.dimension
    multiply(scratch.series, affine.slope, size, new.pace)
    for i in range(size):
        velocity = 0.0
        for j in range(size):
            scratch.transition[i, j] = (i == j) + step * new.pace[i, j]
            velocity += scratch.series[i, j] * affine.value[j]
        scratch.shift[i] = step * velocity
        new.center[i] = zone.origin[i] + scratch.shift[i]
    multiply(scratch.transition, zone.start, size, new.frame)
    for i in range(size):
        new.drift[i] = scratch.shift[i] / step
        for j in range(size):
            new.drift[i] += new.pace[i, j] * scratch.shift[j]
    new.step = step


@subroutine
def _bound_motion(zone: Record, affine: Record, scratch: Record) -> None:
    """Bound the noise by `push`, and y' and y'' at the start by `speed` and `bend`."""
    size, A = zone.dimension, affine.slope
    multiply(A, zone.start, size, scratch.first)
    multiply(A, scratch.first, size, scratch.second)
    for i in range(size):
        scratch.push[i], scratch.loss[i] = (
            np.sqrt(scratch.noise[i, i]),
            np.sqrt(scratch.start[i, i]),
        )
    times_size(A, scratch.loss, size, scratch.speed)
    times_size(A, scratch.speed, size, scratch.bend)
    for i in range(size):
        pull = 0.0
        for j in range(size):
            pull += A[i, j] * affine.value[j]
            scratch.speed[i] += abs(scratch.first[i, j])
            scratch.bend[i] += abs(scratch.second[i, j])
        scratch.speed[i] += abs(affine.value[i])
        scratch.bend[i] += abs(pull)


@subroutine
def _grow(A: Floats, step: float, turn: float, scale: Floats, sizes: Floats, out: Floats) -> None:
    """A bound on exp(|A| step) @ sizes: two terms of its series, and the rest by the norm."""
    times_size(A, sizes, len(scale), out)
    rest = (np.expm1(turn) * (1 + ROUNDOFF) - turn) * _norm(sizes, scale)
    for i in range(len(scale)):
        out[i] = sizes[i] + step * out[i] + rest * scale[i]


@subroutine
def _deviation(matrix: Floats, row: int, shape: Floats, deviations: Floats, size: int) -> float:
    """A bound on one row of a matrix times any point of an ellipsoid."""
    square = terms = 0.0
    for i in range(size):
        terms += abs(matrix[row, i]) * deviations[i]
        for j in range(size):
            square += matrix[row, i] * shape[i, j] * matrix[row, j]
    return np.sqrt(abs(square) + ROUNDOFF * terms * terms)


@subroutine
def add_box(metric: Floats, scale: Floats, box: Floats, scratch: Record, shape: Floats) -> None:
    """Widen an ellipsoid by a box."""
    size = len(scale)
    ellipsoid.around_box(box, metric, size, scratch.second)
    ellipsoid.add(shape, scratch.second, 1.0, metric, size, shape)


@subroutine
def times_size(matrix: Floats, sizes: Floats, size: int, out: Floats) -> None:
    """|matrix| @ sizes."""
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(matrix[i, j]) * sizes[j]
        out[i] = total


@subroutine
def _norm(sizes: Floats, scale: Floats) -> float:
    """The largest size in units of the scale; NaN if any is."""
    largest = 0.0
    for i in range(len(scale)):
        largest = np.maximum(largest, sizes[i] / scale[i])
    return largest
