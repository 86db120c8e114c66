"""The language in which a certificate states what must be true.

A condition says that an expression, linear in the values and rates of some functions, is
positive on a region. The checker proves conditions, and the solvers search for their functions.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from certificates.regions import (
    AtEquilibrium,
    Everywhere,
    Exits,
    Region,
    Superlevel,
    Within,
    ZeroLevel,
    require_region,
)
from pwageom import Field, PWAFunction
from pwageom.errors import require_kind

__all__ = [
    "AtEquilibrium",
    "Condition",
    "Everywhere",
    "Exits",
    "Expression",
    "Superlevel",
    "Within",
    "ZeroLevel",
    "change",
    "rate",
    "value",
]

Number = Fraction | float


def _exact(number: Number) -> Number:
    """A finite number as a fraction, so that sums and products of constants are not rounded."""
    if isinstance(number, int | Fraction):
        return Fraction(number)
    return Fraction(float(number)) if math.isfinite(number) else float(number)


@dataclass(frozen=True)
class Term:
    """factor * f(x), or factor * df/dt along solutions if `is_rate`.

    With `is_step` as well, that is the change of f in one step of a map.
    """

    factor: Number
    function: PWAFunction
    is_rate: bool
    is_step: bool = False


@dataclass(frozen=True)
class Expression:
    """A sum of terms and a constant. Build one from `value` and `rate` with +, - and *."""

    terms: tuple[Term, ...] = ()
    constant: Number = 0.0

    __array_ufunc__ = None

    def __add__(self, other: "Expression | float") -> "Expression":
        other = other if isinstance(other, Expression) else Expression((), _exact(other))
        return Expression(self.terms + other.terms, _exact(self.constant) + _exact(other.constant))

    def __mul__(self, factor: float) -> "Expression":
        scale = _exact(factor)
        terms = (replace(t, factor=_exact(t.factor) * scale) for t in self.terms)
        return Expression(tuple(terms), _exact(self.constant) * scale)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + -other

    def __rsub__(self, other: float) -> "Expression":
        return -self + other

    def __gt__(self, other: "Expression | float") -> "Inequality":
        return Inequality(self - other)

    def __lt__(self, other: "Expression | float") -> "Inequality":
        return Inequality(other - self)


@dataclass(frozen=True)
class Inequality:
    """positive > 0. Comparing expressions with < or > makes one."""

    positive: Expression

    def __bool__(self) -> bool:
        raise TypeError("an inequality has no truth value: write a < b < c as two conditions")


def value(function: PWAFunction) -> Expression:
    """The value of a function."""
    return Expression((Term(1.0, function, is_rate=False),))


def rate(function: PWAFunction) -> Expression:
    """The time derivative of a function along every solution, sliding or disturbed."""
    return Expression((Term(1.0, function, is_rate=True),))


def change(function: PWAFunction) -> Expression:
    """A function's value at the next state of a map, less its value now."""
    return Expression((Term(1.0, function, is_rate=True, is_step=True),))


@dataclass(frozen=True)
class Condition:
    """An inequality that must hold at every point of a region.

    With `except_equilibrium`, equality is enough at the certificate's equilibrium. A region that is
    combined with `& ~AtEquilibrium()` says the same.
    """

    name: str
    inequality: Inequality
    region: Region
    except_equilibrium: bool = False

    def __post_init__(self) -> None:
        wanted = "a comparison with < or >, such as value(h) > 0"
        require_kind("a condition's inequality", self.inequality, Inequality, wanted)
        require_region(self.region)
        if self.region.leaves_out_equilibrium:
            object.__setattr__(self, "except_equilibrium", True)

    @property
    def expression(self) -> Expression:
        """What must be positive."""
        return self.inequality.positive

    def wrong_time(self, field: Field) -> str | None:
        """Why the condition cannot be about this field's kind of time; None if it can."""
        if all(t.is_step == field.time.is_discrete for t in self.expression.terms if t.is_rate):
            return None
        return f"`rate` is for flows and `change` for maps, but time is {field.time.name}"

    @property
    def functions(self) -> list[PWAFunction]:
        """The functions that the inequality and the region mention."""
        return [term.function for term in self.expression.terms] + self.region.functions

    @property
    def has_rate(self) -> bool:
        """Whether the inequality has a rate or a change."""
        return any(term.is_rate for term in self.expression.terms)

    @property
    def needs_equilibrium(self) -> bool:
        """Whether the condition speaks of the certificate's equilibrium."""
        return self.except_equilibrium or AtEquilibrium() in self.region.atoms

    @property
    def needs_model(self) -> bool:
        """Whether the condition's truth depends on how solutions move."""
        return self.has_rate or Exits() in self.region.atoms
