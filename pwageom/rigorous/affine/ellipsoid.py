"""Ellipsoidal calculus. An ellipsoid is held as the Q of its support function sqrt(w @ Q @ w).

Lemma (Kurzhanski and Valyi). For any weights p_k > 0, the Minkowski sum of ellipsoids Q_k lies in
(sum_k p_k) sum_k Q_k / p_k. That follows from the inequality of Cauchy and Schwarz. A metric only
chooses the weights, so that the sum's trace in that metric is least.

Lemma. Let each entry of a computed Q be off by at most r s_i s_j. Adding 2 n r s_i^2 to the
diagonal covers that: n r s_i^2 makes the error positive semidefinite, and as much again keeps
(v Q w)^2 <= (v Q v) (w Q w), so that Q need not be exactly symmetric. Below, r is `ROUNDOFF` / 2.

A sum is begun by `start_sum` or from zeros, continued by `with_segment` and `with_ellipsoid`, and
ended by `end_sum`. Each but the last returns the weight that it has used.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, load, repeated, root, store, total
from pwageom.kernels.subroutines import small_subroutine
from pwageom.rigorous.affine.columns import IDENTITY, diagonal, multiply, quadratic
from pwageom.rigorous.affine.rounding import ROUNDOFF, UNDERFLOW

_LEAST_WEIGHT = 1e-30
"""A term with no length still needs a weight to be divided by."""

_MOST_WEIGHT = 1e30
"""With a larger weight, a small term would underflow when it is divided by that."""

_ROUNDING_WEIGHT = 2.0**-10
"""The weight of a box of rounding errors in a sum, against one for all else."""


@small_subroutine
def radius(shape: Floats, metric: Floats, size: int) -> float:
    """The root of the summed squares of an ellipsoid's half-axes, in a metric."""
    trace = repeated(0.0)
    for i in range(size):
        trace += load(metric[i]) * load(shape[i])
    return np.sqrt(abs(total(trace)))


@small_subroutine
def half_widths(shape: Floats, size: int) -> Lanes:
    """The half-widths of the box around an ellipsoid."""
    return (1 + ROUNDOFF) * root(diagonal(shape, size)) + repeated(UNDERFLOW)


@small_subroutine
def support(shape: Floats, widths: Floats, direction: Floats, size: int) -> float:
    """A bound on direction @ x over an ellipsoid that has these half-widths."""
    terms = total(abs(load(direction)) * load(widths))
    square = abs(quadratic(shape, direction, size)) + ROUNDOFF * terms * terms
    return np.sqrt(square) + UNDERFLOW


@small_subroutine
def _weight(length: float) -> float:
    return min(length, _MOST_WEIGHT) if length > _LEAST_WEIGHT else _LEAST_WEIGHT


@small_subroutine
def start_sum(box: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Begin a sum with the points that have |x| <= box, as one segment along each axis."""
    weights = 0.0
    for i in range(size):
        weight = _weight(box[i] * np.sqrt(abs(metric[i, i])))
        weights += weight
        store(out[i], (box[i] + UNDERFLOW) / weight * (box[i] + UNDERFLOW) * load(IDENTITY[i]))
    return weights


@small_subroutine
def with_segment(segment: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Add the points between -segment and segment to a sum."""
    weight = _weight(np.sqrt(abs(quadratic(metric, segment, size))))
    scaled = 1 / weight * load(segment)
    for i in range(size):
        store(out[i], load(out[i]) + segment[i] * scaled)
    return weight


@small_subroutine
def with_ellipsoid(shape: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Add an ellipsoid to a sum."""
    weight = _weight(radius(shape, metric, size))
    for i in range(size):
        store(out[i], load(out[i]) + 1 / weight * load(shape[i]))
    return weight


@small_subroutine
def end_sum(weights: float, count: int, size: int, out: Floats) -> None:
    """Make the ellipsoid around a sum of `count` terms, whose weights add up to `weights`."""
    for i in range(size):
        column = weights * load(out[i])
        # The second lemma: s_i^2 is the diagonal, and each term of the sum may add its own r.
        margin = weights * out[i, i] * size * ROUNDOFF * count + UNDERFLOW**2
        store(out[i], column + margin * load(IDENTITY[i]))


@small_subroutine
def transform(matrix: Floats, shape: Floats, size: int, scratch: Floats, out: Floats) -> None:
    """An ellipsoid around the image of another under a matrix: M Q M'. `out` may be `shape`."""
    squares = repeated(0.0)
    for k in range(size):
        squares += (shape[k, k] * load(matrix[k])) * load(matrix[k])
    multiply(matrix, shape, size, scratch)
    for i in range(size):
        unit = load(IDENTITY[i])
        # The second lemma: s is |M| times the half-widths, and so s^2 <= n * squares.
        column = (size * size * ROUNDOFF * squares) * unit + UNDERFLOW**2 * unit
        for k in range(size):
            column += matrix[k, i] * load(scratch[k])
        store(out[i], column)


@small_subroutine
def widen(shape: Floats, box: Floats, size: int) -> None:
    """Add a box that is so small that its weight p need not be chosen.

    The box lies in the ellipsoid n diag(box^2), so the sum lies in (1 + p) (Q + n diag(box^2) / p).
    On the diagonal, two takes the place of 1 + p, which leaves room for rounding there.
    """
    for k in range(size):
        square = size / _ROUNDING_WEIGHT * (box[k] + UNDERFLOW) ** 2 + size * ROUNDOFF * shape[k, k]
        store(shape[k], (1 + _ROUNDING_WEIGHT) * load(shape[k]) + 2 * square * load(IDENTITY[k]))
