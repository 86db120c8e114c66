"""The monomials of some variables up to a degree, in the order of their degrees.

Monomial 0 is the constant, and monomial i + 1 is variable i. Those of lower degree keep their
numbers whatever the highest degree is.
"""

import itertools
import math
from functools import cached_property, lru_cache

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.immutable import read_only
from pwageom.kernels.bundles import Bundle, Floats1D, Indices1D, Indices2D


class Monomials(Bundle):
    """The monomials, and a table of their products. Get them from `monomials`."""

    dimension: int
    exponents: Indices2D
    degrees: Indices1D
    starts: Indices1D
    """Entry k is the number of monomials whose degree is less than k."""
    parents: Indices1D
    """Each monomial is its parent times one variable."""
    variables: Indices1D
    """That variable, which is the last that the monomial holds."""
    rows: Indices1D
    """Where each monomial's row begins in the next two tables."""
    products: Indices1D
    """In the row of s^a, entry b is the number of s^(a + b). A row ends at the highest degree."""
    binomials: Floats1D
    """In the row of s^a, entry b is the coefficient of s^a t^b in (s + t)^(a + b)."""

    @property
    def degree(self) -> int:
        """The highest degree."""
        return len(self.starts) - 2

    @cached_property
    def _numbers(self) -> dict[tuple[int, ...], int]:
        return {tuple(row): number for number, row in enumerate(self.exponents.tolist())}

    @cached_property
    def norm_weights(self) -> Floats:
        """a! / |a|! for each monomial. These weigh the squared coefficients in Bombieri's norm."""
        rows = self.exponents.tolist()
        weights = [math.prod(map(math.factorial, a)) / math.factorial(sum(a)) for a in rows]
        return read_only(np.array(weights))

    def numbers_of(self, exponents: Indices) -> Indices:
        """The numbers of the monomials with these exponents, of shape (k, n)."""
        return np.array([self._numbers[tuple(row)] for row in exponents.tolist()], dtype=np.intp)

    def values(self, points: Floats, degree: int | None = None) -> Floats:
        """The monomials up to a degree at points (N, n), as an array (monomials, N)."""
        starts = self.starts if degree is None else self.starts[: degree + 2]
        coordinates = np.ascontiguousarray(points.T)
        values = np.ones((starts[-1], len(points)))
        for first, end in itertools.pairwise(starts[1:]):
            parents, variables = self.parents[first:end], self.variables[first:end]
            np.multiply(values[parents], coordinates[variables], out=values[first:end])
        return values

    def derivatives(self, coefficients: Floats) -> Floats:
        """The coefficients (n, monomials) of a polynomial's partial derivatives."""
        lower = self.starts[-2]
        places = self.rows[1 : self.dimension + 1, None] + np.arange(lower)
        found = np.zeros((self.dimension, len(self.degrees)))
        found[:, :lower] = self.binomials[places] * coefficients[self.products[places]]
        return found

    def substituted(self, coefficients: Floats, matrix: Floats) -> Floats:
        """The coefficients of p(matrix @ s), rounded, from those of p(s)."""
        lower = self.starts[-2]
        images = np.zeros((len(self.degrees),) * 2)
        images[0, 0] = 1
        for first, end in itertools.pairwise(self.starts[1:]):
            parents = images[self.parents[first:end], :lower]
            for i, factors in enumerate(matrix[self.variables[first:end]].T):
                places = self.products[self.rows[i + 1] :][:lower]
                images[first:end, places] += factors[:, None] * parents
        return coefficients @ images

    def evaluated(self, coefficients: Floats, points: Floats) -> Floats:
        """A polynomial at points (N, n). As a quadratic form it needs only half of the degrees."""
        half = (self.degree + 1) // 2
        lefts, rights = self._halves
        form = np.zeros((self.starts[half + 1],) * 2)
        form[lefts, rights] = coefficients
        values = self.values(points, half)
        return np.einsum("ap,ap->p", form @ values, values)

    @cached_property
    def _halves(self) -> tuple[Indices, Indices]:
        """For each monomial, two of about half its degree whose product it is."""
        lefts = np.arange(len(self.degrees))
        while (is_high := self.degrees[lefts] > self.degrees // 2).any():
            lefts = np.where(is_high, self.parents[lefts], lefts)
        return lefts, self.numbers_of(self.exponents - self.exponents[lefts])

    def along_rays(self, coefficients: Floats, values: Floats) -> Floats:
        """The coefficients (degree + 1, N) of t -> p(t s), from the `values` at points s."""
        return (coefficients * (self.degrees == np.arange(self.degree + 1)[:, None])) @ values


def monomial_count(dimension: int, degree: int) -> int:
    """The number of monomials up to a degree, the constant among them."""
    return math.comb(dimension + degree, degree)


@lru_cache(maxsize=16)
def monomials(dimension: int, degree: int) -> Monomials:
    """The monomials of so many variables, up to this degree."""
    # A monomial is listed here by its factors, so that x^2 y is (0, 0, 1).
    listed = [
        factors
        for count in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(dimension), count)
    ]
    numbers = {factors: number for number, factors in enumerate(listed)}
    exponents = np.array([[each.count(i) for i in range(dimension)] for each in listed], np.intp)
    degrees = exponents.sum(axis=1)
    starts = np.searchsorted(degrees, np.arange(degree + 2))
    lengths = starts[degree + 1 - degrees]
    pairs = [(a, b) for a, length in enumerate(lengths) for b in range(length)]
    products = np.array([numbers[tuple(sorted(listed[a] + listed[b]))] for a, b in pairs], np.intp)
    factorials = [math.prod(map(math.factorial, row)) for row in exponents.tolist()]
    binomials = [
        factorials[product] // (factorials[a] * factorials[b])
        for (a, b), product in zip(pairs, products, strict=True)
    ]
    arrays = (
        exponents,
        degrees,
        starts,
        np.array([numbers[each[:-1]] for each in listed], np.intp),
        np.array([each[-1] if each else 0 for each in listed], np.intp),
        np.cumsum(lengths) - lengths,
        products,
        np.array(binomials, float),
    )
    return Monomials(dimension, *read_only(arrays))
