"""The solutions of dz/dt = A z + u over a step that may be far longer than A's fastest mode.

Lemma. Let u be a quadratic in time, with coefficients u0, u1, u2 for 1, t and 2 t^2 - 1 as t runs
from -1 to 1. Over a span, z then ends at transition @ z + the sum of responses[k] @ uk. A very
short span has these matrices from their series, and two spans make one of twice the length.

Whatever else drives z is carried through the same doublings as an ellipsoid: a noise, the series'
remainder, and each doubling's rounding. So a fast mode damps its errors, as it does in truth.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import MATRIX, VECTOR, load, record_type, several, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.columns import IDENTITY, multiply, size_times, times
from pwageom.rigorous.affine.zone import ROUNDOFF, Struct

MAX_DOUBLINGS = 40

_MOST_NORM = 0.5
"""Of A times the shortest span. With less there are more doublings, and with more, more terms."""

_SERIES_ERROR = 1e-4
"""The series stops once all its remainders in a step are this share of z, or of its motion."""

_SERIES_ROUNDOFF = 2.0**-40
"""Covers up to 20 terms of the series, each a product of matrices."""


SPAN = record_type("length", "size", transition=MATRIX, responses=several(3, MATRIX))
"""`size` bounds the norms of the transition and of the responses over the length, all added up."""

DOUBLING = record_type(
    "norm",  # Of A times the shortest span
    "tail",  # A bound on the norm of the series' remainder
    "count",  # Of doublings, and so the place of the whole step among the spans
    "most_state",  # Bounds on the norms of z and of u, which the user gives
    "most_input",
    slope=MATRIX,  # A, by columns, which the user gives
    scale=VECTOR,  # The units of the states, which the user gives
    inverse_scale=VECTOR,
    sizes=VECTOR,  # Room for the steps of a bound
    speeds=VECTOR,
    power=MATRIX,
    scratch=MATRIX,
    carried=MATRIX,  # The errors of one span
    earlier=MATRIX,  # Those at the end of the next
)
"""A step, and the memory in which its spans are worked out."""


@subroutine
def fill_spans(step: float, size: int, doubling: Struct, spans: np.ndarray) -> bool:
    """From the shortest to the whole step. False if that needs too many doublings."""
    norm = step * matrix_norm(doubling.slope, size, doubling) * (1 + ROUNDOFF)
    count, shortest = 0, norm
    # The trapezoid rule errs by shortest^2, in all directions. A fast mode leaves 1 / norm.
    while not (shortest <= _MOST_NORM and shortest * shortest * norm <= _MOST_NORM):
        count, shortest = count + 1, shortest / 2
        if count > MAX_DOUBLINGS:
            return False
    doubling.count, doubling.norm = count, shortest
    spans[0].length = step / (1 << count)
    _sum_series(size, 1 << count, doubling, spans[0])
    for level in range(count):
        _note_size(size, doubling, spans[level])
        _double(spans[level], size, spans[level + 1])
    _note_size(size, doubling, spans[count])
    return True


@subroutine
def matrix_norm(matrix: Floats, size: int, doubling: Struct) -> float:
    """The largest sum along a row, in the units of the states; NaN if any is."""
    store(doubling.sizes, size_times(matrix, doubling.scale, size) * load(doubling.inverse_scale))
    norm = 0.0
    for i in range(size):
        norm = np.maximum(norm, doubling.sizes[i])
    return norm


@subroutine
def vector_norm(sizes: Floats, doubling: Struct) -> float:
    """A bound on the largest entry, in the units of the states."""
    return total(load(sizes) * load(doubling.inverse_scale))


@subroutine
def _sum_series(size: int, repeats: int, doubling: Struct, span: Struct) -> None:
    """Term j is (A h)^j / j!. A response weighs it by an integral of (1 - time / h)^j."""
    length, power = span.length, doubling.power
    for k in range(size):
        store(power[k], load(IDENTITY[k]))
        store(span.transition[k], load(IDENTITY[k]))
        store(span.responses[0, k], length * load(IDENTITY[k]))
        store(span.responses[1, k], zeros())
        store(span.responses[2, k], -length / 3 * load(IDENTITY[k]))
    # Twice the first term that is left out bounds them all, as the norm is at most a half.
    term, tail = 1, 2 * doubling.norm
    while tail * repeats > _SERIES_ERROR * min(doubling.norm * repeats, 1.0):
        first, second, third = length / (term + 1), length / (term + 2), length / (term + 3)
        for k in range(size):
            column = length / term * times(doubling.slope, power[k], size)
            store(power[k], column)
            store(span.transition[k], load(span.transition[k]) + column)
            responses = span.responses
            store(responses[0, k], load(responses[0, k]) + first * column)
            store(responses[1, k], load(responses[1, k]) + (first - 2 * second) * column)
            store(responses[2, k], load(responses[2, k]) + (first - 8 * (second - third)) * column)
        term += 1
        tail *= doubling.norm / term
    doubling.tail = tail + _SERIES_ROUNDOFF


@subroutine
def _note_size(size: int, doubling: Struct, span: Struct) -> None:
    sizes = zeros()
    for k in range(size):
        responses = abs(load(span.responses[0, k])) + abs(load(span.responses[1, k]))
        responses += abs(load(span.responses[2, k]))
        sizes += doubling.scale[k] * (abs(load(span.transition[k])) + 1 / span.length * responses)
    span.size = total(sizes * load(doubling.inverse_scale))


@subroutine
def _double(half: Struct, size: int, whole: Struct) -> None:
    """In a half's own time s, t is (s -+ 1) / 2, and 2 t^2 - 1 is (2 s^2 - 1) / 4 -+ s - 1 / 4."""
    whole.length = 2 * half.length
    multiply(half.transition, half.transition, size, whole.transition)
    for k in range(size):
        late_0, early_0 = (
            load(half.responses[0, k]),
            times(half.transition, half.responses[0, k], size),
        )
        late_1, early_1 = (
            load(half.responses[1, k]),
            times(half.transition, half.responses[1, k], size),
        )
        late_2, early_2 = (
            load(half.responses[2, k]),
            times(half.transition, half.responses[2, k], size),
        )
        store(whole.responses[0, k], late_0 + early_0)
        store(whole.responses[1, k], 0.5 * (late_1 + early_1 + late_0 - early_0))
        bends = 0.25 * (late_2 + early_2 - late_0 - early_0)
        store(whole.responses[2, k], bends + late_1 - early_1)


@subroutine
def carry_noise(
    noise: Floats, metric: Floats, size: int, doubling: Struct, spans: np.ndarray, out: Floats
) -> None:
    """An ellipsoid around what the lemma leaves out, if u also has a noise from this ellipsoid.

    Each doubling puts an earlier half before the time so far. Those halves get weights of their
    own, since a fast mode fills the latest ones, and a slow mode the earliest.
    """
    carried, earlier = doubling.carried, doubling.earlier
    _over_shortest_span(noise, metric, size, doubling, spans[0])
    for k in range(size):
        store(out[k], zeros())
    weights = ellipsoid.with_ellipsoid(carried, metric, size, out)
    count = int(doubling.count)
    for level in range(count):
        span = spans[level]
        ellipsoid.transform(span.transition, carried, size, doubling.scratch, earlier)
        store(doubling.sizes, rounding_of(span, doubling) * load(doubling.scale))
        ellipsoid.widen(earlier, doubling.sizes, size)
        weights += ellipsoid.with_ellipsoid(earlier, metric, size, out)
        for k in range(size):
            store(carried[k], 2.0 * (load(carried[k]) + load(earlier[k])))
    ellipsoid.end_sum(weights, count + 1, size, out)


@subroutine
def rounding_of(span: Struct, doubling: Struct) -> float:
    """A bound on the norm of what rounding adds to z, in a product with a span's matrices."""
    terms = doubling.most_state + span.length * doubling.most_input
    return 4 * ROUNDOFF * (1 + span.size) ** 2 * terms


@subroutine
def _over_shortest_span(
    noise: Floats, metric: Floats, size: int, doubling: Struct, span: Struct
) -> None:
    """The trapezoid rule, which errs by h^3 |A|^2 exp(|A| h) |w| / 12; and the series' tail."""
    length, sizes, scale = span.length, doubling.sizes, load(doubling.scale)
    store(sizes, ellipsoid.half_widths(noise, size))
    store(sizes, load(sizes) + 2 * doubling.norm * vector_norm(sizes, doubling) * scale)
    store(doubling.speeds, length * size_times(doubling.slope, sizes, size))
    trapezoid = length * length / 12 * size_times(doubling.slope, doubling.speeds, size)
    remainder = doubling.tail * (doubling.most_state + length * doubling.most_input)
    store(sizes, (1 + ROUNDOFF) * (trapezoid + remainder * scale))
    both_ends = doubling.earlier
    ellipsoid.transform(span.transition, noise, size, doubling.scratch, both_ends)
    for k in range(size):
        store(both_ends[k], length * length / 2 * (load(both_ends[k]) + load(noise[k])))
    weights = ellipsoid.start_sum(sizes, metric, size, doubling.carried)
    weights += ellipsoid.with_ellipsoid(both_ends, metric, size, doubling.carried)
    ellipsoid.end_sum(weights, size + 2, size, doubling.carried)
