"""The Taylor models of a polynomial p and of its derivatives.

Let D_a be the derivative of p by the monomial z^a, divided by a!. By Taylor's formula,

    D_a(center + half_widths * s) = sum_b binomial(a + b, a) D_(a+b)(center) half_widths^b s^b.

So the values of all derivatives at the centre give the models of all. Let the coefficients of
degree k be off by slack_k in all, and let no coordinate in the box be larger than R. Then D_a is
off by sum_k slack_k binomial(k, |a|) R^(k - |a|) at most. Rounding counts as such a slack.
"""

import math

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import LimitError
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.lanes import larger, load, repeated, store
from pwageom.kernels.records import vectors
from pwageom.kernels.subroutines import subroutine, unsigned
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.taylor.arithmetic import ORDER, TaylorModel, add_to, extend
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import LARGEST_COEFFICIENT, ROUNDOFF


class Derivatives(Bundle):
    """The derivatives D_a of a polynomial, whose coefficients are known within bounds."""

    degree: int
    coefficients: Floats1D
    """Those of each D_a, in the row that z^a has in the table of products."""
    slacks: Floats2D
    """Row j has the coefficients of the polynomial in R that bounds the error where |a| = j."""

    @classmethod
    def of(cls, coefficients: Interval, basis: Monomials) -> "Derivatives":
        """The derivatives of the polynomial with one of these coefficients for each monomial."""
        if not (coefficients.magnitude < LARGEST_COEFFICIENT).all():
            raise LimitError("a polynomial's coefficients are too large for floats")
        degree = int(basis.degrees[coefficients.magnitude > 0].max(initial=0))
        slack = np.bincount(basis.degrees, coefficients.radius + ROUNDOFF * coefficients.magnitude)
        slacks = np.zeros((degree + 1, degree + 1))
        for j in range(degree + 1):
            slacks[j, : degree + 1 - j] = [slack[k] * math.comb(k, j) for k in range(j, degree + 1)]
        return cls(degree, basis.binomials * coefficients.mid[basis.products], slacks)


class Batch(Bundle):
    """One box in each lane. Rows 1 to n of the first two fields give the boxes."""

    center_powers: Floats2D
    """Each monomial at the centre."""
    width_powers: Floats2D
    """Each monomial at the half-widths."""
    reach: Floats1D
    """The R of the box."""

    @classmethod
    def of(cls, basis: Monomials) -> "Batch":
        """Memory for a batch."""
        center_powers, width_powers = vectors(len(basis.degrees)), vectors(len(basis.degrees))
        center_powers[0] = width_powers[0] = 1
        return cls(center_powers, width_powers, vectors(1)[0])


@subroutine
def fill_powers(batch: Batch, basis: Monomials) -> None:
    """Work out the rest of a batch from its boxes."""
    for powers in (batch.center_powers, batch.width_powers):
        for a in range(basis.dimension + 1, len(powers)):
            parent, variable = basis.parents[unsigned(a)], basis.variables[unsigned(a)] + 1
            product = load(powers[unsigned(parent)]) * load(powers[unsigned(variable)])
            store(powers[unsigned(a)], product)
    reach = repeated(0.0)
    for i in range(1, basis.dimension + 1):
        reach = larger(reach, abs(load(batch.center_powers[i])) + load(batch.width_powers[i]))
    store(batch.reach, reach)


@subroutine
def evaluate_at_centers(
    polynomial: Derivatives, batch: Batch, basis: Monomials, at_centers: Floats
) -> None:
    """Fill in the value of each D_a at the centres."""
    for a in range(basis.starts[polynomial.degree + 1]):
        value, row = repeated(0.0), basis.rows[unsigned(a)]
        for b in range(basis.starts[polynomial.degree - basis.degrees[unsigned(a)] + 1]):
            coefficient = polynomial.coefficients[unsigned(row + b)]
            value += coefficient * load(batch.center_powers[unsigned(b)])
        store(at_centers[unsigned(a)], value)


@subroutine
def add_derivative(
    total: TaylorModel,
    polynomial: Derivatives,
    a: int,
    at_centers: Floats,
    batch: Batch,
    basis: Monomials,
) -> None:
    """Add D_a, whose monomial must not be past the polynomial's degree. D_0 is p itself."""
    degree, row = polynomial.degree - basis.degrees[a], basis.rows[a]
    extend(total, min(degree, ORDER), 0, basis)
    kept, left_out = basis.starts[min(degree, ORDER) + 1], repeated(0.0)
    for b in range(basis.starts[degree + 1]):
        place = unsigned(row + b)
        derivative = basis.binomials[place] * load(at_centers[unsigned(basis.products[place])])
        term = derivative * load(batch.width_powers[unsigned(b)])
        if b < kept:
            add_to(total.terms[unsigned(b)], term)
        else:
            left_out += abs(term)
    slack = repeated(0.0)
    for power in range(degree, -1, -1):
        slack = slack * load(batch.reach) + repeated(polynomial.slacks[basis.degrees[a], power])
    add_to(total.remainder, left_out + slack)


@subroutine
def add_variable(total: TaylorModel, i: int, batch: Batch, basis: Monomials) -> None:
    """Add z_i to the model of zero, which is exact."""
    extend(total, 1, 0, basis)
    store(total.terms[0], load(batch.center_powers[i + 1]))
    store(total.terms[i + 1], load(batch.width_powers[i + 1]))
