"""The polynomial that is being fitted: a sum of squares, which is positive by its form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from certificates import PolynomialFunction
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.dynamics.simulation import lengths
from pwageom.rigorous.taylor.monomials import Monomials, monomials

_FIRST_MEDIAN = 3.0
"""The first V has this median on the samples. Its set is then a small part of them, and the fit
grows it."""

_NEW_WEIGHT = 0.05
"""A new monomial starts with this weight. At zero, a square would have no gradient."""


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """V = |weights @ m(z)|^2 at the state center + axes @ z.

    The monomials m are those of the `basis`, less the constant. A point is given by its offset from
    the centre.
    """

    field: Field
    center: Floats
    axes: Floats
    basis: Monomials
    weights: Floats

    @classmethod
    def around(cls, field: Field, center: Floats, samples: Floats) -> "SumOfSquares":
        """The linearisation's quadratic, in coordinates in which the samples are round.

        Raises `LinAlgError` unless the linearisation is stable.
        """
        size, scaled = field.dimension, samples / field.extent
        spreads, turn = np.linalg.eigh(scaled.T @ scaled * (size + 2) / len(samples))
        # Of all axes that make the samples round, these are the closest to the states' own.
        axes = field.extent[:, None] * (turn * np.sqrt(spreads)) @ turn.T
        slopes = np.linalg.solve(axes, field.jacobian(center) @ axes)
        if field.time.is_discrete:
            form = scipy.linalg.solve_discrete_lyapunov(slopes.T, np.eye(size))
        else:
            form = scipy.linalg.solve_continuous_lyapunov(slopes.T, -np.eye(size))
        first = cls(field, center, axes, monomials(size, 1), np.linalg.cholesky(form).T)
        return first.at_level(float(np.median(first(samples))) / _FIRST_MEDIAN)

    @cached_property
    def frame(self) -> Floats:
        """The inverse of the axes."""
        return np.linalg.inv(self.axes).astype(float)

    @property
    def degree(self) -> int:
        """The degree of V."""
        return 2 * self.basis.degree

    def features(self, offsets: Floats) -> Floats:
        """The monomials at points (N, n), as an array (monomials, N)."""
        return self.basis.values(offsets @ self.frame.T)[1:]

    def __call__(self, offsets: Floats) -> Floats:
        """V at points (N, n)."""
        roots = self.weights @ self.features(offsets)
        return column_products(roots, roots)

    def radii(self, offsets: Floats) -> Floats:
        """|z| at points (N, n)."""
        return lengths(offsets @ self.frame.T)

    def at_level(self, level: float) -> "SumOfSquares":
        """V / level."""
        return replace(self, weights=self.weights / np.sqrt(level))

    def of_degree(self, degree: int) -> "SumOfSquares":
        """Nearly the same V, with terms up to an even degree that is no lower."""
        basis, known = monomials(self.field.dimension, degree // 2), len(self.weights)
        weights = _NEW_WEIGHT * np.eye(len(basis.degrees) - 1)
        weights[:known, :known] = self.weights
        return replace(self, basis=basis, weights=weights)

    def barrier(self, axes: Floats) -> PolynomialFunction:
        """The function 1 - V, written in coordinates with these axes."""
        basis = monomials(self.field.dimension, self.degree)
        own = np.arange(1, len(self.weights) + 1)
        places = basis.products[basis.rows[own, None] + own]
        sums = np.bincount(places.ravel(), (self.weights.T @ self.weights).ravel())
        coefficients = basis.substituted(sums.astype(float), self.frame @ axes)
        terms, frame = basis.degrees >= 2, np.linalg.inv(axes).astype(float)
        polynomial = basis.exponents[terms], coefficients[terms]
        return PolynomialFunction(*polynomial, frame, self.center, self.field.domain, 1.0, -1.0)


def column_products(first: Floats, second: Floats) -> Floats:
    """The scalar product of each pair of columns."""
    return np.einsum("ap,ap->p", first, second)
