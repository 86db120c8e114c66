"""Small matrices held by columns: entry [k] of the array is column k, as `Lanes`."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, load, repeated, store, total
from pwageom.kernels.records import LANES
from pwageom.kernels.subroutines import small_subroutine, subroutine

IDENTITY = np.eye(LANES)


@small_subroutine
def times(matrix: Floats, vector: Floats, size: int) -> Lanes:
    """matrix @ vector."""
    product = repeated(0.0)
    for k in range(size):
        product += vector[k] * load(matrix[k])
    return product


@small_subroutine
def abs_times(matrix: Floats, vector: Floats, size: int) -> Lanes:
    """|matrix| @ vector, with the absolute value taken entry by entry."""
    product = repeated(0.0)
    for k in range(size):
        product += vector[k] * abs(load(matrix[k]))
    return product


@small_subroutine
def quadratic(matrix: Floats, vector: Floats, size: int) -> float:
    """vector @ matrix @ vector."""
    return total(times(matrix, vector, size) * load(vector))


@small_subroutine
def diagonal(matrix: Floats, size: int) -> Lanes:
    """The entries on the diagonal."""
    entries = repeated(0.0)
    for k in range(size):
        entries += load(matrix[k]) * load(IDENTITY[k])
    return entries


@small_subroutine
def multiply(left: Floats, right: Floats, size: int, out: Floats) -> None:
    """left @ right. `out` may be `right`."""
    for k in range(size):
        store(out[k], times(left, right[k], size))


@subroutine
def transpose(matrix: Floats, size: int, out: Floats) -> None:
    """Turn rows into columns, or columns into rows."""
    for i in range(size):
        for j in range(size):
            out[i, j] = matrix[j, i]


@small_subroutine
def copy(matrix: Floats, size: int, out: Floats) -> None:
    """Make `out` equal to a matrix."""
    for k in range(size):
        store(out[k], load(matrix[k]))


@small_subroutine
def clear(size: int, out: Floats) -> None:
    """Make `out` zero."""
    for k in range(size):
        store(out[k], repeated(0.0))
