"""Values multiplied out, as polynomials in the atoms that are no products."""

from fractions import Fraction
from functools import reduce

from pwageom.models.algebra.linear import CONSTANT, ONE, Atom, Linear
from pwageom.models.algebra.recorder import Recorder
from pwageom.rigorous import combined
from pwageom.rigorous.polynomials import (
    Monomial,
    Polynomial,
    has_small_product,
    product,
    times,
    variable,
)

PRODUCTS = ("product", "square")

_MAX_TERMS, _MAX_DEGREE = 2000, 64
"""A product past these stays one atom, so that powers of powers cannot blow up."""


def expanded(recorder: Recorder, value: Linear, keeps_brackets: bool = False) -> Polynomial:
    """A value as a polynomial. With `keeps_brackets`, a product of two sums stays one atom."""
    known: dict[Atom, Polynomial] = {CONSTANT: {(): Fraction(1)}}

    def of_sum(value: Linear) -> Polynomial:
        parts = (known.get(key, variable(key)) for key, _ in value.terms)
        return combined((factor for _, factor in value.terms), parts)

    def is_rational(number: int) -> bool:
        return recorder.nodes[number].operation in (*PRODUCTS, "reciprocal")

    for number in filter(is_rational, recorder.needed([value], is_rational)):
        node = recorder.nodes[number]
        first, second = of_sum(node.arguments[0]), of_sum(node.arguments[-1])
        if node.operation != "reciprocal":
            has_brackets = min(len(first), len(second)) > 1
            is_small = has_small_product(first, second, _MAX_TERMS, _MAX_DEGREE)
            if is_small and not (keeps_brackets and has_brackets):
                known[number, 0] = product(first, second)
        elif len(first) == 1:
            known[number, 0] = {times((), key, -1): 1 / factor for key, factor in first.items()}
    return of_sum(value)


def is_zero(recorder: Recorder, value: Linear) -> bool:
    """Whether multiplying out shows that a value is zero wherever it is defined."""
    return not expanded(recorder, value)


def recorded(recorder: Recorder, polynomial: Polynomial) -> Linear:
    """A polynomial as a value."""

    def of_monomial(monomial: Monomial) -> Linear:
        powers = (recorder.power(Linear.output(*atom), Linear.number(k)) for atom, k in monomial)
        return reduce(recorder.multiply, powers, ONE)

    return Linear.sum(of_monomial(key).scaled(factor) for key, factor in polynomial.items())
