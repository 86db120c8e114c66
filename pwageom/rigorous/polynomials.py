"""Polynomials with exact rational coefficients."""

from collections import Counter
from fractions import Fraction

from pwageom.limits import MAX_FRACTION_BITS
from pwageom.rigorous.rational import combined

Symbol = tuple[int, int]
"""A variable: the number of a stage or a node of a model, and one of its outputs."""

Monomial = tuple[tuple[Symbol, int], ...]
"""Symbols in order, each with an exponent that is not zero. It may be negative."""

Polynomial = dict[Monomial, Fraction]
"""The coefficients that are not zero."""

ONE: Polynomial = {(): Fraction(1)}


def variable(symbol: Symbol) -> Polynomial:
    """The polynomial that is just one symbol."""
    return {((symbol, 1),): Fraction(1)}


def times(first: Monomial, second: Monomial, power: int = 1) -> Monomial:
    """first * second^power."""
    exponents = Counter(dict(first))
    exponents.update({symbol: power * exponent for symbol, exponent in second})
    return tuple(sorted(item for item in exponents.items() if item[1]))


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    """The product of two polynomials."""
    rows = ({times(a, b): factor for b, factor in second.items()} for a in first)
    return combined(first.values(), rows)


def has_small_product(first: Polynomial, second: Polynomial, terms: int, degree: int) -> bool:
    """Whether a product has so many terms at most, and each factor this degree and short fractions.

    A caller keeps a larger product as one symbol, so that powers of powers cannot blow up.
    """
    return len(first) * len(second) <= terms and all(
        sum(abs(exponent) for _, exponent in monomial) <= degree
        and factor.numerator.bit_length() + factor.denominator.bit_length() < MAX_FRACTION_BITS
        for monomial, factor in (*first.items(), *second.items())
    )
