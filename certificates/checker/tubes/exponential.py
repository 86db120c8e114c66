"""The solutions of dz/dt = A z + u over a step, by scaling and squaring of the matrix exponential.

Lemma. Let u be quadratic in time, with coefficients u0, u1, u2 for 1, t and 2 t^2 - 1 as t runs
from -1 to 1. Over an interval, z then ends at transition @ z + the sum of responses[k] @ uk. The
step is halved until Taylor's series gives these matrices. Two intervals then make one of twice the
length, which squares the transition. So a step may be far longer than A's fastest mode.

Whatever else drives z is carried through the same squarings as an ellipsoid: a noise, the series'
remainder, and each squaring's rounding. So a fast mode damps its errors, as it does in truth.

Norms take the largest entry of a vector, in the units `scale`.
"""

from collections.abc import Sequence

import numpy as np

from certificates.checker.tubes.step import MatrixInTime
from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, load, repeated, store, total
from pwageom.kernels.records import Matrix, Record, Vector
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.columns import IDENTITY, abs_times, clear, multiply, times
from pwageom.rigorous.affine.rounding import ROUNDOFF

MAX_SQUARINGS = 40
"""Each squaring doubles the rounding of the earlier ones, so more would leave no digit."""

_MOST_NORM = 0.5
"""The most that A times the shortest interval may be. Less takes more squarings, and more takes
more terms of the series."""

_SERIES_ERROR = 1e-4
"""The series stops once all its remainders in a step are this share of z, or of its motion."""

_SERIES_ROUNDOFF = 64 * ROUNDOFF
"""Term j of the series has passed j products, and its norm is at most 2^-j / j!. So all terms
together round by less than one allowance, and the sums of up to 20 terms by another. The transition
and the three responses weigh the terms by less than 32 in all."""


class Propagator(Record):
    """The lemma's matrices for an interval of time."""

    length: float
    transition: Matrix
    responses: MatrixInTime
    norm: float
    """A bound on the norm of the transition, plus those of the responses over the length."""


class Exponential(Record):
    """One step's scaling and squaring.

    The caller gives the `jacobian` and the scales to `scale_and_square`, and the two bounds
    `most_state` and `most_input` to `carry_noise` and `rounding_of`.
    """

    jacobian: Matrix
    """The matrix A."""
    scale: Vector
    inverse_scale: Vector
    most_state: float
    """A bound on the norm of z during the step."""
    most_input: float
    """A bound on the norms of u's three coefficients and of the noise, added with any signs."""
    squarings: int
    """The number of squarings, which is also the place of the whole step among the propagators."""
    shortest_norm: float
    """A bound on the norm of A times the shortest interval."""
    series_error: float
    """A bound on the norm of what the series leaves out or rounds away."""
    term: Matrix
    """The latest term of the series."""
    errors: Matrix
    """An ellipsoid around what one interval adds to z."""
    earlier_errors: Matrix
    """An ellipsoid around what is left of those errors one interval later."""
    product: Matrix
    """Scratch for `ellipsoid.transform`."""
    box: Vector
    """Scratch for a box of errors."""
    operand: Vector
    """Scratch for a vector that a matrix is to multiply."""


@subroutine
def scale_and_square(
    length: float, size: int, exponential: Exponential, propagators: Sequence[Propagator]
) -> bool:
    """Fill in the propagators, from the shortest to the whole step. False if that is too long."""
    norm = length * _matrix_norm(exponential.jacobian, size, exponential) * (1 + ROUNDOFF)
    count, shortest = 0, norm
    # The trapezoid rule errs by shortest^2, in all directions. A fast mode leaves 1 / norm.
    while not (shortest <= _MOST_NORM and shortest * shortest * norm <= _MOST_NORM):
        count, shortest = count + 1, shortest / 2
        if count > MAX_SQUARINGS:
            return False
    exponential.squarings, exponential.shortest_norm = count, shortest
    propagators[0].length = length / (1 << count)
    _sum_series(size, 1 << count, exponential, propagators[0])
    for level in range(count):
        _bound_norm(size, exponential, propagators[level])
        _square(propagators[level], size, propagators[level + 1])
    _bound_norm(size, exponential, propagators[count])
    return True


@subroutine
def _matrix_norm(matrix: Floats, size: int, exponential: Exponential) -> float:
    """The largest sum along a row; NaN if any is."""
    sums = abs_times(matrix, exponential.scale, size) * load(exponential.inverse_scale)
    store(exponential.operand, sums)
    norm = 0.0
    for i in range(size):
        norm = np.maximum(norm, exponential.operand[i])
    return norm


@subroutine
def vector_norm(sizes: Lanes, exponential: Exponential) -> float:
    """A bound on the norm of a vector whose entries have these sizes."""
    return total(sizes * load(exponential.inverse_scale))


@subroutine
def _sum_series(size: int, repeats: int, exponential: Exponential, shortest: Propagator) -> None:
    """Term j is (A h)^j / j!. A response weighs it by an integral of (1 - time / h)^j."""
    length, term, responses = shortest.length, exponential.term, shortest.responses
    for k in range(size):
        unit = load(IDENTITY[k])
        store(term[k], unit)
        store(shortest.transition[k], unit)
        store(responses[0, k], length * unit)
        store(responses[1, k], repeated(0.0))
        store(responses[2, k], -length / 3 * unit)
    # Twice the first term that is left out bounds them all, as the norm is at most a half.
    order, norm = 1, exponential.shortest_norm
    tail = 2 * norm
    while tail * repeats > _SERIES_ERROR * min(norm * repeats, 1.0):
        first, second, third = length / (order + 1), length / (order + 2), length / (order + 3)
        for k in range(size):
            column = length / order * times(exponential.jacobian, term[k], size)
            store(term[k], column)
            store(shortest.transition[k], load(shortest.transition[k]) + column)
            store(responses[0, k], load(responses[0, k]) + first * column)
            store(responses[1, k], load(responses[1, k]) + (first - 2 * second) * column)
            store(responses[2, k], load(responses[2, k]) + (first - 8 * (second - third)) * column)
        order += 1
        tail *= norm / order
    exponential.series_error = tail + _SERIES_ROUNDOFF


@subroutine
def _bound_norm(size: int, exponential: Exponential, propagator: Propagator) -> None:
    sums = repeated(0.0)
    for k in range(size):
        responses = abs(load(propagator.responses[0, k])) + abs(load(propagator.responses[1, k]))
        responses += abs(load(propagator.responses[2, k]))
        column = abs(load(propagator.transition[k])) + 1 / propagator.length * responses
        sums += exponential.scale[k] * column
    propagator.norm = vector_norm(sums, exponential)


@subroutine
def _square(half: Propagator, size: int, whole: Propagator) -> None:
    """In a half's own time s, t is (s -+ 1) / 2, and 2 t^2 - 1 is (2 s^2 - 1) / 4 -+ s - 1 / 4.

    What the early half adds to z is carried through the late one by its transition.
    """
    whole.length = 2 * half.length
    multiply(half.transition, half.transition, size, whole.transition)
    for k in range(size):
        constant, linear, quadratic = (
            half.responses[0, k],
            half.responses[1, k],
            half.responses[2, k],
        )
        late_0, early_0 = load(constant), times(half.transition, constant, size)
        late_1, early_1 = load(linear), times(half.transition, linear, size)
        late_2, early_2 = load(quadratic), times(half.transition, quadratic, size)
        store(whole.responses[0, k], late_0 + early_0)
        store(whole.responses[1, k], 0.5 * (late_1 + early_1 + late_0 - early_0))
        even = 0.25 * (late_2 + early_2 - late_0 - early_0)
        store(whole.responses[2, k], even + late_1 - early_1)


@subroutine
def carry_noise(
    noise: Floats,
    metric: Floats,
    size: int,
    exponential: Exponential,
    propagators: Sequence[Propagator],
    out: Floats,
) -> None:
    """An ellipsoid around what the lemma leaves out, if u also has a noise from this ellipsoid.

    Each squaring puts an earlier half before the time so far. Those halves get weights of their
    own, since a fast mode fills the latest ones, and a slow mode the earliest.
    """
    errors, earlier = exponential.errors, exponential.earlier_errors
    _over_shortest_interval(noise, metric, size, exponential, propagators[0])
    clear(size, out)
    weights = ellipsoid.with_ellipsoid(errors, metric, size, out)
    for half in propagators[: exponential.squarings]:
        ellipsoid.transform(half.transition, errors, size, exponential.product, earlier)
        store(exponential.box, rounding_of(half, exponential) * load(exponential.scale))
        ellipsoid.widen(earlier, exponential.box, size)
        weights += ellipsoid.with_ellipsoid(earlier, metric, size, out)
        # The sum of two ellipsoids, with equal weights.
        for k in range(size):
            store(errors[k], 2.0 * (load(errors[k]) + load(earlier[k])))
    ellipsoid.end_sum(weights, exponential.squarings + 1, size, out)


@subroutine
def rounding_of(propagator: Propagator, exponential: Exponential) -> float:
    """A bound on the norm of what rounding adds to z, in a product with a propagator's matrices.

    A squaring sums those matrices and products of two, whose norms add up to (1 + norm)^2 at most.
    It does so for two halves, and on each the coefficients of u are up to twice those of the whole.
    """
    terms = exponential.most_state + propagator.length * exponential.most_input
    return 2 * 2 * ROUNDOFF * (1 + propagator.norm) ** 2 * terms


@subroutine
def _over_shortest_interval(
    noise: Floats, metric: Floats, size: int, exponential: Exponential, shortest: Propagator
) -> None:
    """Fill in the `errors` of the shortest interval: the noise's effect, and the series' error.

    The noise w adds the integral of exp(A s) w(s). The trapezoid rule takes that from the ellipsoid
    of w at both ends, and errs by h^3 |A|^2 exp(|A| h) |w| / 12.
    """
    length, operand, scale = shortest.length, exponential.operand, load(exponential.scale)
    widths = ellipsoid.half_widths(noise, size)
    # exp(x) <= 1 + 2 x while x is at most a half.
    store(
        operand, widths + 2 * exponential.shortest_norm * vector_norm(widths, exponential) * scale
    )
    store(operand, length * abs_times(exponential.jacobian, operand, size))
    trapezoid = length * length / 12 * abs_times(exponential.jacobian, operand, size)
    series = exponential.series_error * (exponential.most_state + length * exponential.most_input)
    store(exponential.box, (1 + ROUNDOFF) * (trapezoid + series * scale))
    both_ends = exponential.earlier_errors
    ellipsoid.transform(shortest.transition, noise, size, exponential.product, both_ends)
    for k in range(size):
        store(both_ends[k], length * length / 2 * (load(both_ends[k]) + load(noise[k])))
    weights = ellipsoid.start_sum(exponential.box, metric, size, exponential.errors)
    weights += ellipsoid.with_ellipsoid(both_ends, metric, size, exponential.errors)
    ellipsoid.end_sum(weights, size + 2, size, exponential.errors)
