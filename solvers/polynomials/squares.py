"""The polynomial that is being fitted: a sum of squares, which is positive by its form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from certificates import PolynomialFunction
from pwageom import Field
from pwageom.arrays import Floats, Indices
from pwageom.dynamics.simulation import lengths
from pwageom.rigorous.taylor.monomials import Monomials, monomials

_FIRST_MEDIAN = 3.0
"""The first V has this median on the samples. Its set is then a small part of them, and the fit
grows it."""

_NEW_WEIGHT = 0.05
"""A new monomial starts with this weight. At zero, a square would have no gradient."""

_LEAST_MOBILITY = 1e-6
"""This is added to J @ J.T, which is singular where the weights have lost rank."""

_LONGEST_MOVE = 0.6
"""The weights have a length of about four. A longer move than this would be far from linear."""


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

    @cached_property
    def _products(self) -> Monomials:
        """The monomials up to V's degree. Those from the second degree on are its terms."""
        return monomials(self.field.dimension, self.degree)

    @cached_property
    def _places(self) -> Indices:
        """The number of the term that is the product of each two of the monomials m."""
        products, own = self._products, np.arange(1, len(self.weights) + 1)
        return products.products[products.rows[own, None] + own] - products.starts[2]

    @cached_property
    def _gram(self) -> Floats:
        """The matrix Q with V = m @ Q @ m."""
        return self.weights.T @ self.weights

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficient of each term."""
        return np.bincount(self._places.ravel(), self._gram.ravel()).astype(float)

    @property
    def bending_weights(self) -> Floats:
        """Weights on the squared coefficients, which measure how far V is from a quadratic."""
        products = self._products
        return np.where(products.degrees > 2, products.norm_weights, 0.0)[products.starts[2] :]

    def terms(self, offsets: Floats) -> Floats:
        """The terms at points (N, n), as an array (terms, N)."""
        return self._products.values(offsets @ self.frame.T)[self._products.starts[2] :]

    def __call__(self, offsets: Floats) -> Floats:
        """V at points (N, n)."""
        roots = self.weights @ self.basis.values(offsets @ self.frame.T)[1:]
        return np.einsum("ap,ap->p", roots, roots)

    @cached_property
    def metric(self) -> Floats:
        """To change the coefficients by d, the weights must move by the root of d @ metric @ d.

        It is the inverse of J @ J.T, for the Jacobian J of the coefficients by the weights.
        """
        count, gram = len(self.coefficients), self._gram
        pairs = count * self._places[:, :, None] + self._places[:, None, :]
        sums = np.bincount(pairs.ravel(), np.tile(4 * gram.ravel(), len(gram)), count**2)
        factor = np.linalg.cholesky(sums.reshape(count, count) + _LEAST_MOBILITY * np.eye(count))
        upper, _ = scipy.linalg.lapack.dpotri(factor.T)
        return np.asarray(upper + np.triu(upper, 1).T)

    def moved(self, change: Floats) -> "SumOfSquares":
        """The V whose coefficients have changed by about this much, by the least move."""
        move = 2 * self.weights @ (self.metric @ change)[self._places]
        shortening = max(float(np.linalg.norm(move)) / _LONGEST_MOVE, 1.0)
        return replace(self, weights=self.weights + move / shortening)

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
        basis = self._products
        dense = np.pad(self.coefficients, (basis.starts[2], 0))
        coefficients = basis.substituted(dense, self.frame @ axes)
        terms, frame = basis.degrees >= 2, np.linalg.inv(axes).astype(float)
        polynomial = basis.exponents[terms], coefficients[terms]
        return PolynomialFunction(*polynomial, frame, self.center, self.field.domain, 1.0, -1.0)
