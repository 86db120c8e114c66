"""Ellipsoids, each held as the symmetric Q of its support function sqrt(w @ Q @ w).

Lemma. For any weights p_k > 0, the sum of ellipsoids Q_k lies in (sum_k p_k) sum_k Q_k / p_k, by
Cauchy and Schwarz. A metric only chooses the weights. An error of at most r s_i s_j in each entry
is covered by adding n r s_i^2 to the diagonal.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW
from pwageom.subroutines import subroutine

_LEAST_WEIGHT, _MOST_WEIGHT = 1e-30, 1e30


@subroutine
def radius(shape: Floats, metric: Floats, size: int) -> float:
    """The root of the summed squares of the half-axes, in a metric."""
    trace = 0.0
    for i in range(size):
        for j in range(size):
            trace += metric[i, j] * shape[i, j]
    return np.sqrt(abs(trace))


@subroutine
def _weight(length: float) -> float:
    return min(length, _MOST_WEIGHT) if length > _LEAST_WEIGHT else _LEAST_WEIGHT


@subroutine
def around_box(box: Floats, metric: Floats, size: int, out: Floats) -> None:
    """An ellipsoid around the points with |x| <= box."""
    _finish(_start_with_box(box, metric, size, out), size, size, out)


@subroutine
def around_segments(segments: Floats, box: Floats, metric: Floats, size: int, out: Floats) -> None:
    """An ellipsoid around the sum of a box and the segments from -g to g, for each column g."""
    total = _start_with_box(box, metric, size, out)
    for k in range(segments.shape[1]):
        length = square = 0.0
        for i in range(size):
            length += abs(segments[i, k])
        if length == 0:
            continue
        for i in range(size):
            for j in range(size):
                square += segments[i, k] * metric[i, j] * segments[j, k]
        weight = _weight(np.sqrt(abs(square)))
        total += weight
        for i in range(size):
            scaled = segments[i, k] / weight
            for j in range(i + 1):
                out[i, j] += scaled * segments[j, k]
    _finish(total, segments.shape[1], size, out)


@subroutine
def _start_with_box(box: Floats, metric: Floats, size: int, out: Floats) -> float:
    """Begin the lemma's second sum, in the lower triangle. Returns the first sum so far."""
    total = 0.0
    for i in range(size):
        weight = _weight(box[i] * np.sqrt(abs(metric[i, i])))
        total += weight
        for j in range(i):
            out[i, j] = 0.0
        out[i, i] = (box[i] + UNDERFLOW) / weight * (box[i] + UNDERFLOW)
    return total


@subroutine
def _finish(total: float, terms: int, size: int, out: Floats) -> None:
    for i in range(size):
        for j in range(i + 1):
            out[j, i] = out[i, j] = total * out[i, j]
        out[i, i] = out[i, i] * (1 + size * ROUNDOFF * terms) + UNDERFLOW**2


@subroutine
def add(
    first: Floats, second: Floats, factor: float, metric: Floats, size: int, out: Floats
) -> None:
    """An ellipsoid around first + factor * second. `out` may be `first`."""
    p, q = _weight(radius(first, metric, size)), _weight(factor * radius(second, metric, size))
    own, other = 1 + q / p, (1 + p / q) * factor * factor
    for i in range(size):
        for j in range(size):
            out[i, j] = own * first[i, j] + other * second[i, j]
        out[i, i] = out[i, i] * (1 + size * ROUNDOFF) + UNDERFLOW**2


@subroutine
def transform(matrix: Floats, shape: Floats, size: int, scratch: Floats, out: Floats) -> None:
    """An ellipsoid around the image of another under a matrix."""
    multiply(matrix, shape, size, scratch)
    for i in range(size):
        terms = 0.0
        for k in range(size):
            terms += abs(matrix[i, k]) * np.sqrt(shape[k, k])
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += scratch[i, k] * matrix[j, k]
            out[i, j] = out[j, i] = total
        out[i, i] += size * ROUNDOFF * terms * terms + UNDERFLOW**2


@subroutine
def multiply(left: Floats, right: Floats, size: int, out: Floats) -> None:
    """The product of the leading square blocks. Two columns at once hide each sum's latency."""
    for i in range(size):
        for j in range(0, size, 2):
            first = second = 0.0
            for k in range(size):
                first += left[i, k] * right[k, j]
                second += left[i, k] * right[k, j + 1]
            out[i, j], out[i, j + 1] = first, second
