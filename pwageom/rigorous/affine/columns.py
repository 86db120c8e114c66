"""Small matrices held by columns: entry [k] of the array is column k, as `Lanes`."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.lanes import LANES, Lanes, load, store, total, zeros
from pwageom.kernels.subroutines import subroutine

IDENTITY, ONES = np.eye(LANES), np.ones(LANES)


@subroutine
def times(matrix: Floats, vector: Floats, size: int) -> Lanes:
    """matrix @ vector."""
    product = zeros()
    for k in range(size):
        product += vector[k] * load(matrix[k])
    return product


@subroutine
def size_times(matrix: Floats, vector: Floats, size: int) -> Lanes:
    """|matrix| @ vector."""
    product = zeros()
    for k in range(size):
        product += vector[k] * abs(load(matrix[k]))
    return product


@subroutine
def quadratic(matrix: Floats, vector: Floats, size: int) -> float:
    """vector @ matrix @ vector."""
    return total(times(matrix, vector, size) * load(vector))


@subroutine
def diagonal(matrix: Floats, size: int) -> Lanes:
    """The entries on the diagonal."""
    entries = zeros()
    for k in range(size):
        entries += load(matrix[k]) * load(IDENTITY[k])
    return entries


@subroutine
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
