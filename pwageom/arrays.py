"""Array types, and the checks that turn a caller's numbers into arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pwageom.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Rationals = NDArray[Any]
"""An object array of `fractions.Fraction`."""


def finite_array(
    values: ArrayLike,
    shape: tuple[int | None, ...],
    name: str,
    error: type[InputError] = InputError,
) -> Floats:
    """A read-only float copy of `values`, whose shape matches `shape` (None is any length)."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise error(f"{name} must be a rectangular array of real numbers") from None
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        found = ", ".join(map(str, array.shape))
        raise error(f"{name} has shape ({found}), but needs shape ({wanted})")
    if not np.isfinite(array).all():
        place = "".join(f"[{index}]" for index in np.argwhere(~np.isfinite(array))[0])
        raise error(f"{name}{place} is NaN or infinite")
    array.flags.writeable = False
    return array


def as_points(
    points: ArrayLike, dimension: int, error: type[InputError] = InputError
) -> tuple[Floats, tuple[int, ...]]:
    """Points of shape (..., n) as an (N, n) array, with the shape of the leading axes."""
    try:
        leading = np.shape(points)[:-1]
    except ValueError:
        leading = ()
    array = finite_array(points, (*leading, dimension), "points", error)
    return array.reshape(-1, dimension), leading


def with_few_digits(point: Floats) -> list[float]:
    """A point for a message. Six significant digits suit any unit, as six decimals would not."""
    return [float(f"{each:.6g}") + 0.0 for each in point]


def homogeneous(points: Floats) -> Floats:
    """Points with a last coordinate of one, so that a row (E, e) acts on them by a product."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def padded_rows(blocks: Sequence[Floats], dimension: int) -> Floats:
    """Blocks of rows (E, e) in one array, each filled up with the trivial row 0 x + 1 >= 0."""
    padded = homogeneous(np.zeros((len(blocks), max([1, *map(len, blocks)]), dimension)))
    for k, block in enumerate(blocks):
        padded[k, : len(block)] = block
    return padded


def joined_runs(values: np.ndarray, starts: Indices, counts: Indices) -> np.ndarray:
    """The runs values[start : start + count], one after another."""
    shifts = starts - (np.cumsum(counts) - counts)
    return values[np.arange(counts.sum()) + np.repeat(shifts, counts)]


def group_rows(rows: Indices) -> tuple[Indices, Indices]:
    """A label per row, equal for equal rows, and the index of each label's first row."""
    order = np.lexsort(rows.T[::-1])
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.intp)
    labels[order] = np.cumsum(fresh) - 1
    return labels, order[fresh]
