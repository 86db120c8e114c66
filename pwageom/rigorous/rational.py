"""Exact linear algebra on object arrays of fractions."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Rationals

Key = TypeVar("Key")

_to_fraction = np.frompyfunc(Fraction, 1, 1)


def rationals(values: ArrayLike) -> Rationals:
    """Each number as the fraction that it exactly is."""
    return np.asarray(_to_fraction(np.asarray(values).astype(object)), dtype=object)


def lifted(point: Rationals) -> Rationals:
    """A point with a last coordinate of one."""
    return np.append(point, rationals(1))


def combined(
    factors: Iterable[Fraction | int], sums: Iterable[Mapping[Key, Fraction]]
) -> dict[Key, Fraction]:
    """A linear combination of sums, each held as the nonzero coefficients of its terms."""
    total: dict[Key, Fraction] = {}
    for factor, terms in zip(factors, sums, strict=True):
        for key, coefficient in terms.items() if factor else ():
            total[key] = total.get(key, 0) + factor * coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def _eliminate(matrix: Rationals) -> tuple[Rationals, Fraction]:
    """Gauss-Jordan elimination on the leading square block, and that block's determinant."""
    rows, product = matrix.copy(), Fraction(1)
    for column in range(len(rows)):
        pivot = next((k for k in range(column, len(rows)) if rows[k, column] != 0), None)
        if pivot is None:
            return rows, Fraction(0)
        if pivot != column:
            rows[[column, pivot]] = rows[[pivot, column]]
            product = -product
        product *= rows[column, column]
        rows[column] = rows[column] / Fraction(rows[column, column])
        for other in range(len(rows)):
            if other != column:
                rows[other] = rows[other] - rows[other, column] * rows[column]
    return rows, product


def determinant(matrix: Rationals) -> Fraction:
    """The determinant of a square matrix."""
    return _eliminate(matrix)[1]


def solve(matrix: Rationals, target: Rationals) -> Rationals | None:
    """The x with matrix @ x = target, or None if the square matrix is singular."""
    rows, product = _eliminate(np.column_stack([matrix, target]))
    return rows[:, -1] if product else None


def project(point: Rationals, planes: Rationals) -> Rationals | None:
    """The nearest point at which the rows (E, e) all vanish, or None if they are dependent."""
    normals = planes[:, :-1]
    weights = solve(normals @ normals.T, normals @ point + planes[:, -1])
    return None if weights is None else point - normals.T @ weights
