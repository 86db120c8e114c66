"""Conditions on polynomials in exact fractions, and which of them follow from which."""

from fractions import Fraction
from typing import NamedTuple

from certificates.checker.gauges import AnyGauge
from certificates.conditions import Condition, Expression, Superlevel, ZeroLevel, value
from certificates.functions.polynomial import PolynomialFunction
from certificates.regions import Region
from pwageom import Cell
from pwageom.rigorous import combined

Scaled = PolynomialFunction | AnyGauge
"""A function offset + scale * p, where p is a polynomial or a gauge."""


class Summand(NamedTuple):
    """The value or the rate of the p that has this fingerprint."""

    fingerprint: bytes
    is_rate: bool


ONE = Summand(b"", is_rate=False)

Form = dict[Summand, Fraction]
"""A sum, by its factors that are not zero. Each p is zero at the centre."""


def form_of(expression: Expression) -> Form:
    """An expression in polynomials and gauges, with like terms collected."""
    factors, rows = [Fraction(expression.constant)], [{ONE: Fraction(1)}]
    for term in expression.terms:
        function = term.function
        assert isinstance(function, Scaled)
        offset = Fraction(0 if term.is_rate else function.offset)
        factors.append(Fraction(term.factor))
        rows.append(
            {Summand(function.fingerprint, term.is_rate): Fraction(function.scale), ONE: offset}
        )
    return combined(factors, rows)


def implies(stronger: Condition, weaker: Condition, domain: Cell) -> bool:
    """Whether one condition plainly gives another, about the same field and equilibrium.

    Let g > 0 on {h >= 0}, or g >= 0 at an equilibrium where h > 0. Then g + k h > 0 on that set for
    every k > 0, and on {h = 0} for every k. So a V that falls also proves its set to be invariant.
    """
    if stronger.needs_model and not weaker.needs_model:
        return False  # It says nothing of the states that partial pieces leave out.
    gap = form_of(weaker.expression - stronger.expression)
    if not gap and _key_of(stronger.region, domain) == _key_of(weaker.region, domain):
        return weaker.except_equilibrium or not stronger.except_equilibrium
    region = weaker.region
    if not isinstance(region, Superlevel | ZeroLevel):
        return False
    level = form_of(value(region.function))
    is_on_set = _key_of(stronger.region, domain) == _key_of(Superlevel(region.function), domain)
    if not is_on_set or level.get(ONE, 0) <= 0:
        return False
    factor = gap.get(ONE, 0) / level[ONE]
    return gap == combined([factor], [level]) and (factor > 0 or isinstance(region, ZeroLevel))


def _key_of(region: Region, domain: Cell) -> list[object]:
    """Regions with equal keys have the same parts, on which their conditions are proved."""
    return [
        (
            part._replace(cells=(), levels=()),
            [(form_of(value(function)), sign) for function, sign in part.levels],
        )
        for part in region.parts(domain)
    ]
