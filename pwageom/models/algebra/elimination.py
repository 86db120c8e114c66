"""Solving M y = b for symbolic entries, with divisions that are defined just where M is regular."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, reduce
from operator import add
from typing import Generic, Protocol, Self, TypeVar

from pwageom.errors import InputError, LimitError
from pwageom.limits import MAX_COUPLED_ROWS


class Entry(Protocol):
    """A symbolic value."""

    @property
    def constant(self) -> Fraction | None:
        """The value, if it is a rational constant."""

    def __add__(self, other: Self) -> Self: ...

    def __neg__(self) -> Self: ...


Value = TypeVar("Value", bound=Entry)


class Elimination(Generic[Value]):
    """Gauss's method, for as long as it has a pivot that cannot vanish alone; then Cramer's rule.

    Attributes
    ----------
    inverses
        One over each divisor so far. The determinant is the product of the divisors, up to a sign.
    """

    def __init__(
        self, multiply: Callable[[Value, Value], Value], reciprocal: Callable[[Value], Value]
    ) -> None:
        self._multiply, self._reciprocal = multiply, reciprocal
        self.inverses: list[Value] = []

    def solve(self, matrix: Sequence[Sequence[Value]], right: Sequence[Value]) -> list[Value]:
        """The y of matrix @ y = right."""
        if not matrix:
            return []
        if (place := _safe_pivot(matrix)) is None:
            return self._by_cofactors(matrix, right)
        rows = [[*row, side] for row, side in zip(matrix, right, strict=True)]
        own, column = rows.pop(place[0]), place[1]
        inverse = self._inverse(own.pop(column))
        for row in rows:
            share = self._multiply(row.pop(column), inverse)
            row[:] = (a + -self._multiply(share, b) for a, b in zip(row, own, strict=True))
        others = self.solve([row[:-1] for row in rows], [row[-1] for row in rows])
        known = (-self._multiply(a, y) for a, y in zip(own[:-1], others, strict=True))
        others.insert(column, self._multiply(reduce(add, known, own[-1]), inverse))
        return others

    def _inverse(self, divisor: Value) -> Value:
        if divisor.constant == 0:
            raise InputError("the matrix is singular")
        self.inverses.append(self._reciprocal(divisor))
        return self.inverses[-1]

    def determinant(self, matrix: Sequence[Sequence[Value]]) -> Value:
        """By Laplace's expansion, which divides by nothing."""
        every = tuple(range(len(matrix)))
        return self._minors(matrix)(every, every)

    def _by_cofactors(
        self, matrix: Sequence[Sequence[Value]], right: Sequence[Value]
    ) -> list[Value]:
        every, minor = tuple(range(len(matrix))), self._minors(matrix)
        inverse, solution = self._inverse(minor(every, every)), []
        for j in every:
            minors = [minor(_without(every, i), _without(every, j)) for i in every]
            unknown = self._multiply(self._alternating(right, minors), inverse)
            solution.append(-unknown if j % 2 else unknown)
        return solution

    def _minors(self, matrix: Sequence[Sequence[Value]]) -> Callable[..., Value]:
        """The function that gives the determinant of some rows and columns."""
        if len(matrix) > MAX_COUPLED_ROWS:
            raise LimitError(
                f"more than the limit of {MAX_COUPLED_ROWS} rows are coupled by entries that "
                "all vary"
            )

        @cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Value:
            if len(rows) == 1:
                return matrix[rows[0]][columns[0]]
            minors = [minor(rows[1:], _without(columns, k)) for k in range(len(columns))]
            return self._alternating([matrix[rows[0]][j] for j in columns], minors)

        return minor

    def _alternating(self, first: Sequence[Value], second: Sequence[Value]) -> Value:
        """The sum of products, with every other one negated."""
        products = enumerate(map(self._multiply, first, second))
        return reduce(add, (-each if k % 2 else each for k, each in products))


def _without(numbers: tuple[int, ...], place: int) -> tuple[int, ...]:
    return numbers[:place] + numbers[place + 1 :]


def _safe_pivot(matrix: Sequence[Sequence[Entry]]) -> tuple[int, int] | None:
    """An entry that is alone in its row or column, or else the largest constant."""
    places = [(i, j) for i, row in enumerate(matrix) for j, a in enumerate(row) if a.constant != 0]
    rows, columns = [i for i, _ in places], [j for _, j in places]
    if min(len(set(rows)), len(set(columns))) < len(matrix):
        raise InputError("the matrix is singular")
    for i, j in places:
        if rows.count(i) == 1 or columns.count(j) == 1:
            return i, j
    sizes = {(i, j): abs(size) for i, j in places if (size := matrix[i][j].constant)}
    return max(sizes, key=sizes.__getitem__, default=None)
