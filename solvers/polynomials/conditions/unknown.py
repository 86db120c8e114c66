"""The polynomial that is searched for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates import PolynomialFunction
from pwageom import Cell, PWAFunction
from pwageom.arrays import Floats, Mask
from pwageom.rigorous.taylor.monomials import Monomials, monomials


@dataclass(frozen=True, eq=False)
class Unknown:
    """h = coefficients @ (the monomials of z = frame @ (x - center), up to a degree).

    Attributes
    ----------
    placeholder
        What stands for h in a draft's conditions. It has h's coordinates.
    has_constant, has_slope
        Whether h may have a constant, and linear terms. A proof at the equilibrium may forbid them.
    """

    placeholder: PolynomialFunction
    degree: int
    has_constant: bool = True
    has_slope: bool = True

    @property
    def domain(self) -> Cell:
        """The field's domain."""
        return self.placeholder.domain

    @cached_property
    def basis(self) -> Monomials:
        """The monomials, with those that h may not have."""
        return monomials(self.placeholder.dimension, self.degree)

    @cached_property
    def is_free(self) -> Mask:
        """Which monomials h may have."""
        degrees = self.basis.degrees
        return (degrees > 1) | np.where(degrees == 1, self.has_slope, self.has_constant)

    def is_own(self, function: PWAFunction) -> bool:
        """Whether a function of a draft is h, perhaps times a number and plus another."""
        own = self.placeholder.fingerprint
        return isinstance(function, PolynomialFunction) and function.fingerprint == own

    def coordinates(self, states: Floats) -> Floats:
        """z at states (N, n)."""
        return (states - self.placeholder.center) @ self.placeholder.frame.T

    def value_sizes(self, radii: Floats) -> Floats:
        """About how large h is at these |z|, if its coefficients are of size one."""
        lowest = 0 if self.has_constant else 2 - self.has_slope
        return radii**lowest * np.hypot(1, radii) ** (self.degree - lowest)

    def slope_sizes(self, radii: Floats) -> Floats:
        """About how steep h is at these |z|, if its coefficients are of size one."""
        lowest = 0 if self.has_slope else 1
        return radii**lowest * np.hypot(1, radii) ** (self.degree - 1 - lowest)

    def function(self, coefficients: Floats) -> PolynomialFunction:
        """h, for a coefficient of each monomial."""
        like, terms = self.placeholder, self.is_free & (self.basis.degrees > 0)
        # As level - p, a set around the centre is measured along rays, and so however small it is.
        offset, scale = float(coefficients[0]), -1.0 if coefficients[0] > 0 else 1.0
        p = self.basis.exponents[terms], scale * coefficients[terms]
        return PolynomialFunction(*p, like.frame, like.center, like.domain, offset, scale)


def placeholder_in(domain: Cell, center: Floats, frame: Floats) -> PolynomialFunction:
    """A polynomial with these coordinates, whose coefficients no other is likely to have."""
    size = domain.dimension
    coefficients = np.random.default_rng(0).uniform(1, 2, size)
    return PolynomialFunction(2 * np.eye(size, dtype=np.intp), coefficients, frame, center, domain)
