"""One step of dy/dt = A y + b + w, or of y+ = A y + b + w, for any w in an ellipsoid.

Lemma. y(h) = y + h S (A y + b) + the integral of exp(A t) w, for S = sum of (A h)^k / (k + 1)!.
The series' remainder is bounded by the norm of A h. The integral is bounded by the trapezoid rule,
and the path in between by its chord; both err by a second derivative.

Each row of the table in docs/tubes.md has the function of its name here.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.ellipsoid import multiply
from pwageom.rigorous.affine.zone import MATRIX, ROUNDOFF, UNDERFLOW, VECTOR, Struct
from pwageom.subroutines import subroutine

_MAX_NORM = 3.0
"""The largest norm of A h for which the series and its rounding are bounded."""

_SERIES_ERROR = 1e-5
"""The series stops once its remainder is below this share of the step's displacement."""

_SERIES_ROUNDOFF = 2.0**-40
"""Covers up to 20 terms of the series, each a product of matrices, and the products after it."""

STEP_BOUNDS = np.dtype(
    [
        ("step", "f8"),  # h
        ("norm", "f8"),  # The norm of A h
        ("tail", "f8"),  # norm^p exp(norm) / (p + 1)!, for p terms of the series
        ("noise", *MATRIX),  # W, the ellipsoid of w
        ("noise_box", *VECTOR),  # |w|
        ("widened", *MATRIX),  # Q + h W / 2
        ("widened_box", *VECTOR),  # The box around that
        ("series", *MATRIX),  # S
        ("mean_slope", *MATRIX),  # S A
        ("transition", *MATRIX),  # I + h S A
        ("shift", *VECTOR),  # h S b
        ("frame_speed", *MATRIX),  # A M
        ("frame_acceleration", *MATRIX),  # A A M
        ("error_speed", *VECTOR),  # |A| widened_box
        ("speed", *VECTOR),  # |A y + b|
        ("acceleration", *VECTOR),  # |A (A y + b)|
        ("series_remainder", *VECTOR),  # With the step's rounding
        ("grown_noise", *VECTOR),  # exp(|A| h) |w|
        ("grown_noise_speed", *VECTOR),  # |A| grown_noise
        ("grown_acceleration", *VECTOR),  # exp(|A| h) acceleration
        ("end_error", *VECTOR),  # The box that the new reachable set gains
        ("end_error_ellipsoid", *MATRIX),  # An ellipsoid around that
        ("chord_distance", *VECTOR),
        ("guess_error", *VECTOR),  # From the true chord to the zone's
        ("product", *MATRIX),  # Room for a product of two matrices, on its way to one of the above
    ]
)
"""The quantities of a step from y = M s + e, with e in the ellipsoid Q. Vectors but `shift` bound
absolute values."""


@subroutine
def step_of_map(
    metric: Floats, zone: Struct, enclosure: Struct, bounds: Struct, new: Struct
) -> None:
    """The image of the reachable set that the zone is."""
    size, A = zone.dimension, enclosure.slope
    multiply(A, zone.start, size, new.frame)
    for i in range(size):
        new.center[i] = enclosure.value[i]
        bounds.end_error[i] = ROUNDOFF * _row_size(A, i, zone.extent, size)
    ellipsoid.transform(A, zone.ellipsoid, size, bounds.product, new.ellipsoid)
    ellipsoid.add(new.ellipsoid, bounds.noise, 1.0, metric, size, new.ellipsoid)
    _add_end_error(metric, size, bounds, new)


@subroutine
def step_of_flow(
    metric: Floats, scale: Floats, zone: Struct, enclosure: Struct, bounds: Struct, new: Struct
) -> bool:
    """The reachable set after the step, if solutions stay in the zone. False if it is too long."""
    size, A = zone.dimension, enclosure.slope
    bounds.norm = bounds.step * matrix_norm(A, scale) * (1 + ROUNDOFF)
    if not bounds.norm <= _MAX_NORM:
        return False
    ellipsoid.add(zone.ellipsoid, bounds.noise, bounds.step / 2, metric, size, bounds.widened)
    _speed_and_acceleration(zone, enclosure, bounds)
    _growth_over_step(A, scale, bounds, bounds.noise_box, bounds.grown_noise)
    _growth_over_step(A, scale, bounds, bounds.acceleration, bounds.grown_acceleration)
    _series(A, size, bounds)
    _motion_without_noise(zone, enclosure, bounds, new)
    _series_remainder(scale, zone, enclosure, bounds)
    _effect_of_noise(metric, A, size, bounds, new)
    _distance_from_chord(zone, bounds)
    return True


@subroutine
def stays_in_zone(zone: Struct, bounds: Struct, new: Struct) -> bool:
    """Whether the distance from the chord and the error of the guess are within the zone's box."""
    is_inside = True
    for i in range(zone.dimension):
        bounds.guess_error[i] = abs(bounds.shift[i] - zone.shift[i])
        for j in range(zone.dimension):
            bounds.guess_error[i] += abs(new.frame[i, j] - zone.end[i, j])
        needed = bounds.chord_distance[i] + bounds.guess_error[i]
        is_inside &= needed * (1 + _SERIES_ROUNDOFF) < zone.box[i]
    return is_inside


@subroutine
def _speed_and_acceleration(zone: Struct, enclosure: Struct, bounds: Struct) -> None:
    """|A y + b| and |A (A y + b)|, for y = M s + e with e in the widened ellipsoid."""
    size, A, b = zone.dimension, enclosure.slope, enclosure.value
    multiply(A, zone.start, size, bounds.frame_speed)
    multiply(A, bounds.frame_speed, size, bounds.frame_acceleration)
    for i in range(size):
        bounds.noise_box[i] = np.sqrt(bounds.noise[i, i])
        bounds.widened_box[i] = np.sqrt(bounds.widened[i, i])
    for i in range(size):
        bounds.error_speed[i] = _row_size(A, i, bounds.widened_box, size)
    for i in range(size):
        speed, acceleration = bounds.error_speed[i], _row_size(A, i, bounds.error_speed, size)
        center_acceleration = 0.0
        for j in range(size):
            center_acceleration += A[i, j] * b[j]
            speed += abs(bounds.frame_speed[i, j])
            acceleration += abs(bounds.frame_acceleration[i, j])
        bounds.speed[i] = speed + abs(b[i])
        bounds.acceleration[i] = acceleration + abs(center_acceleration)


@subroutine
def _series(A: Floats, size: int, bounds: Struct) -> None:
    """Enough terms of S, by Horner's rule, and the bound on its tail."""
    step, norm = bounds.step, bounds.norm
    terms, tail = 1, np.exp(norm) * norm / 2
    while tail > _SERIES_ERROR:
        terms += 1
        tail *= norm / (terms + 1)
    for i in range(size):
        for j in range(size):
            bounds.series[i, j] = (i == j) + (step / terms * A[i, j] if terms > 1 else 0.0)
    for divisor in range(terms - 1, 1, -1):
        multiply(A, bounds.series, size, bounds.product)
        factor = step / divisor
        for i in range(size):
            for j in range(size):
                bounds.series[i, j] = factor * bounds.product[i, j]
            bounds.series[i, i] += 1
    bounds.tail = tail * (1 + _SERIES_ROUNDOFF)


@subroutine
def _motion_without_noise(zone: Struct, enclosure: Struct, bounds: Struct, new: Struct) -> None:
    """y + h S (A y + b): the new centre and frame."""
    size, step = zone.dimension, bounds.step
    multiply(bounds.series, enclosure.slope, size, bounds.mean_slope)
    for i in range(size):
        velocity = 0.0
        for j in range(size):
            bounds.transition[i, j] = (i == j) + step * bounds.mean_slope[i, j]
            velocity += bounds.series[i, j] * enclosure.value[j]
        bounds.shift[i] = step * velocity
        new.center[i] = zone.origin[i] + bounds.shift[i]
    multiply(bounds.transition, zone.start, size, new.frame)


@subroutine
def _series_remainder(scale: Floats, zone: Struct, enclosure: Struct, bounds: Struct) -> None:
    """h tail times the norm of A y + b, and a share of all terms of the step for its rounding."""
    step, norm, tail, terms = bounds.step, bounds.norm, bounds.tail, 0.0
    for i in range(zone.dimension):
        size = zone.extent[i] + step * abs(enclosure.value[i]) + bounds.widened_box[i]
        terms = np.maximum(terms, size / scale[i])
    remainder = _SERIES_ROUNDOFF * np.exp(norm) * terms + step * tail * _norm(bounds.speed, scale)
    for i in range(zone.dimension):
        rounding = ROUNDOFF * abs(zone.origin[i])
        bounds.series_remainder[i] = remainder * scale[i] + rounding + UNDERFLOW


@subroutine
def _growth_over_step(
    A: Floats, scale: Floats, bounds: Struct, sizes: Floats, grown: Floats
) -> None:
    """exp(|A| h) @ sizes: two terms of its series, and the others by the norm."""
    step, norm = bounds.step, bounds.norm
    others = (np.expm1(norm) * (1 + ROUNDOFF) - norm) * _norm(sizes, scale)
    for i in range(len(scale)):
        grown[i] = sizes[i] + step * _row_size(A, i, sizes, len(scale)) + others * scale[i]


@subroutine
def _effect_of_noise(metric: Floats, A: Floats, size: int, bounds: Struct, new: Struct) -> None:
    """The new ellipsoid: the trapezoid rule, with its error and the series' remainder as a box."""
    step = bounds.step
    for i in range(size):
        bounds.grown_noise_speed[i] = _row_size(A, i, bounds.grown_noise, size)
    for i in range(size):
        trapezoid = step * step * step / 12 * _row_size(A, i, bounds.grown_noise_speed, size)
        bounds.end_error[i] = (trapezoid + bounds.series_remainder[i]) * (1 + _SERIES_ROUNDOFF)
    ellipsoid.transform(bounds.transition, bounds.widened, size, bounds.product, new.ellipsoid)
    ellipsoid.add(new.ellipsoid, bounds.noise, step / 2, metric, size, new.ellipsoid)
    _add_end_error(metric, size, bounds, new)


@subroutine
def _distance_from_chord(zone: Struct, bounds: Struct) -> None:
    """At any time in the step. The zone's ellipsoid stands still, so the motion of e counts too."""
    step = bounds.step
    for i in range(zone.dimension):
        bulge = step * step / 8 * bounds.grown_acceleration[i]
        distance = bulge + step * bounds.grown_noise[i] + bounds.series_remainder[i]
        bounds.chord_distance[i] = distance + step * _row_on_ellipsoid(bounds.mean_slope, i, zone)


@subroutine
def _add_end_error(metric: Floats, size: int, bounds: Struct, new: Struct) -> None:
    ellipsoid.around_box(bounds.end_error, metric, size, bounds.end_error_ellipsoid)
    ellipsoid.add(new.ellipsoid, bounds.end_error_ellipsoid, 1.0, metric, size, new.ellipsoid)


@subroutine
def _row_on_ellipsoid(matrix: Floats, row: int, zone: Struct) -> float:
    """A bound on one row of a matrix times any point of the zone's ellipsoid."""
    square, terms = 0.0, _row_size(matrix, row, zone.deviation, zone.dimension)
    for i in range(zone.dimension):
        for j in range(zone.dimension):
            square += matrix[row, i] * zone.ellipsoid[i, j] * matrix[row, j]
    return np.sqrt(abs(square) + ROUNDOFF * terms * terms)


@subroutine
def _row_size(matrix: Floats, row: int, sizes: Floats, size: int) -> float:
    """One entry of |matrix| @ sizes."""
    total = 0.0
    for j in range(size):
        total += abs(matrix[row, j]) * sizes[j]
    return total


@subroutine
def _norm(sizes: Floats, scale: Floats) -> float:
    """The largest size in units of the scale; NaN if any is."""
    largest = 0.0
    for i in range(len(scale)):
        largest = np.maximum(largest, sizes[i] / scale[i])
    return largest


@subroutine
def matrix_norm(matrix: Floats, scale: Floats) -> float:
    """The norm of a matrix that goes with `_norm`."""
    largest = 0.0
    for i in range(len(scale)):
        largest = np.maximum(largest, _row_size(matrix, i, scale, len(scale)) / scale[i])
    return largest
