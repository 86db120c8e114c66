"""Values multiplied out, as polynomials in the atoms that are no products."""

from collections import Counter
from fractions import Fraction
from functools import reduce

from pwageom.limits import MAX_FRACTION_BITS
from pwageom.models.algebra.linear import CONSTANT, ONE, Atom, Linear
from pwageom.models.algebra.recorder import Recorder
from pwageom.rigorous import combined

Monomial = tuple[tuple[Atom, int], ...]
"""Atoms in order, each with an exponent that is not zero. It may be negative."""

Polynomial = dict[Monomial, Fraction]
"""The coefficients that are not zero."""

PRODUCTS = ("product", "square")

_MAX_TERMS, _MAX_DEGREE = 2000, 64
"""A product past these stays one atom, so that powers of powers cannot blow up."""


def times(first: Monomial, second: Monomial, power: int = 1) -> Monomial:
    """first * second^power."""
    exponents = Counter(dict(first))
    exponents.update({atom: power * exponent for atom, exponent in second})
    return tuple(sorted(item for item in exponents.items() if item[1]))


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    """That of two polynomials."""
    rows = ({times(a, b): factor for b, factor in second.items()} for a in first)
    return combined(first.values(), rows)


def expanded(recorder: Recorder, value: Linear, keeps_brackets: bool = False) -> Polynomial:
    """A value as a polynomial. With `keeps_brackets`, a product of two sums stays one atom."""
    known: dict[Atom, Polynomial] = {CONSTANT: {(): Fraction(1)}}

    def of_sum(value: Linear) -> Polynomial:
        parts = (known.get(key, {((key, 1),): Fraction(1)}) for key, _ in value.terms)
        return combined((factor for _, factor in value.terms), parts)

    def is_rational(number: int) -> bool:
        return recorder.nodes[number].operation in (*PRODUCTS, "reciprocal")

    for number in filter(is_rational, recorder.needed([value], is_rational)):
        node = recorder.nodes[number]
        first, second = of_sum(node.arguments[0]), of_sum(node.arguments[-1])
        if node.operation != "reciprocal":
            has_brackets = min(len(first), len(second)) > 1
            if _is_small(first, second) and not (keeps_brackets and has_brackets):
                known[number, 0] = product(first, second)
        elif len(first) == 1:
            known[number, 0] = {times((), key, -1): 1 / factor for key, factor in first.items()}
    return of_sum(value)


def _is_small(first: Polynomial, second: Polynomial) -> bool:
    return len(first) * len(second) <= _MAX_TERMS and all(
        sum(abs(exponent) for _, exponent in monomial) <= _MAX_DEGREE
        and factor.numerator.bit_length() + factor.denominator.bit_length() < MAX_FRACTION_BITS
        for monomial, factor in (*first.items(), *second.items())
    )


def is_zero(recorder: Recorder, value: Linear) -> bool:
    """Whether multiplying out shows that a value is zero wherever it is defined."""
    return not expanded(recorder, value)


def recorded(recorder: Recorder, polynomial: Polynomial) -> Linear:
    """A polynomial as a value."""

    def of_monomial(monomial: Monomial) -> Linear:
        powers = (recorder.power(Linear.output(*atom), Linear.number(k)) for atom, k in monomial)
        return reduce(recorder.multiply, powers, ONE)

    return Linear.sum(of_monomial(key).scaled(factor) for key, factor in polynomial.items())
