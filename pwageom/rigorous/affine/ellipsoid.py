"""Ellipsoids, each held as the Q of its support function sqrt(w @ Q @ w).

Lemma. For any weights p_k > 0, the sum of ellipsoids Q_k lies in (sum_k p_k) sum_k Q_k / p_k, by
Cauchy and Schwarz. A metric only chooses the weights. An error of at most r s_i s_j in each entry
is covered by adding 2 n r s_i^2 to the diagonal. That also keeps (v Q w)^2 <= (v Q v) (w Q w), so
Q need not be exactly symmetric.

A sum is begun by `start_sum`, continued by `with_segment` and `with_ellipsoid`, and ended by
`end_sum`. Each but the last returns the weight that it has used.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, load, root, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import IDENTITY, ONES, diagonal, multiply, quadratic
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW

_LEAST_WEIGHT, _MOST_WEIGHT = 1e-30, 1e30

_ROUNDING_WEIGHT = 2.0**-10
"""The weight of a box of rounding errors in a sum, against one for all else."""


@subroutine
def radius(shape: Floats, metric: Floats, size: int) -> float:
    """The root of the summed squares of the half-axes, in a metric."""
    trace = zeros()
    for i in range(size):
        trace += load(metric[i]) * load(shape[i])
    return np.sqrt(abs(total(trace)))


@subroutine
def half_widths(shape: Floats, size: int) -> Lanes:
    """Those of the box around an ellipsoid."""
    return (1 + ROUNDOFF) * root(diagonal(shape, size)) + UNDERFLOW * load(ONES)


@subroutine
def support(shape: Floats, widths: Floats, direction: Floats, size: int) -> float:
    """A bound on direction @ x over an ellipsoid that has these half-widths."""
    terms = total(abs(load(direction)) * load(widths))
    square = abs(quadratic(shape, direction, size)) + ROUNDOFF * terms * terms
    return np.sqrt(square) + UNDERFLOW


@subroutine
def _weight(length: float) -> float:
    return min(length, _MOST_WEIGHT) if length > _LEAST_WEIGHT else _LEAST_WEIGHT


@subroutine
def start_sum(box: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Begin with the points that have |x| <= box."""
    weights = 0.0
    for i in range(size):
        weight = _weight(box[i] * np.sqrt(abs(metric[i, i])))
        weights += weight
        store(out[i], (box[i] + UNDERFLOW) / weight * (box[i] + UNDERFLOW) * load(IDENTITY[i]))
    return weights


@subroutine
def with_segment(segment: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Go on with the points between -segment and segment."""
    weight = _weight(np.sqrt(abs(quadratic(metric, segment, size))))
    scaled = 1 / weight * load(segment)
    for i in range(size):
        store(out[i], load(out[i]) + segment[i] * scaled)
    return weight


@subroutine
def with_ellipsoid(shape: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Go on with an ellipsoid."""
    weight = _weight(radius(shape, metric, size))
    for i in range(size):
        store(out[i], load(out[i]) + 1 / weight * load(shape[i]))
    return weight


@subroutine
def end_sum(weights: float, terms: int, size: int, out: Floats) -> None:
    """Make the ellipsoid around that many terms, whose weights add up to this."""
    for i in range(size):
        column = weights * load(out[i])
        margin = weights * out[i, i] * size * ROUNDOFF * terms + UNDERFLOW**2
        store(out[i], column + margin * load(IDENTITY[i]))


@subroutine
def transform(matrix: Floats, shape: Floats, size: int, scratch: Floats, out: Floats) -> None:
    """An ellipsoid around the image of another under a matrix. `out` may be `shape`."""
    squares = zeros()
    for k in range(size):
        squares += (shape[k, k] * load(matrix[k])) * load(matrix[k])
    multiply(matrix, shape, size, scratch)
    for i in range(size):
        unit = load(IDENTITY[i])
        column = (size * size * ROUNDOFF * squares) * unit + UNDERFLOW**2 * unit
        for k in range(size):
            column += matrix[k, i] * load(scratch[k])
        store(out[i], column)


@subroutine
def widen(shape: Floats, box: Floats, size: int) -> None:
    """Add a box that is so small that its weight need not be chosen."""
    for k in range(size):
        square = size / _ROUNDING_WEIGHT * (box[k] + UNDERFLOW) ** 2 + size * ROUNDOFF * shape[k, k]
        store(shape[k], (1 + _ROUNDING_WEIGHT) * load(shape[k]) + 2 * square * load(IDENTITY[k]))
