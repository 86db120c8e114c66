"""Arithmetic on symbolic values, recorded as the stages of a circuit.

Linear terms are collected in exact fractions, so `0.15*9.81/0.5` loses nothing.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pwageom.errors import InputError
from pwageom.limits import MAX_FRACTION_BITS
from pwageom.models.network import Network
from pwageom.models.stage import Stage
from pwageom.rigorous.functions import SMOOTH

_MAX_EXPONENT = 64
_ZERO = Fraction(0)
_ONE = (-1, 0)
"""The key of the constant term."""


@dataclass(frozen=True)
class Linear:
    """A sum of outputs, keyed by (source, column), with nonzero rational coefficients."""

    terms: tuple[tuple[tuple[int, int], Fraction], ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[tuple[int, int], Fraction]]) -> "Linear":
        """Collect like terms."""
        total: dict[tuple[int, int], Fraction] = {}
        for key, value in terms:
            total[key] = total.get(key, 0) + value
        for value in total.values():
            if (
                abs(value) > sys.float_info.max
                or value.denominator.bit_length() > MAX_FRACTION_BITS
            ):
                raise InputError("a constant is too large or too finely divided")
        return cls(tuple(sorted(item for item in total.items() if item[1])))

    @classmethod
    def number(cls, value: float | Fraction) -> "Linear":
        """A constant."""
        return cls.of([(_ONE, Fraction(value))])

    @classmethod
    def output(cls, source: int, column: int = 0) -> "Linear":
        """One output of the state or of a stage."""
        return cls((((source, column), Fraction(1)),))

    @property
    def constant(self) -> Fraction | None:
        """The value, if it is a rational constant."""
        terms = dict(self.terms)
        return terms.get(_ONE, Fraction(0)) if terms.keys() <= {_ONE} else None

    @property
    def varying(self) -> "Linear":
        """The sum without its constant."""
        return Linear(tuple(term for term in self.terms if term[0] != _ONE))

    @property
    def leading(self) -> Fraction:
        """The coefficient of the first output; zero for a constant."""
        return next((factor for key, factor in self.terms if key != _ONE), _ZERO)

    def __add__(self, other: "Linear") -> "Linear":
        return Linear.of(self.terms + other.terms)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other.scaled(-1)

    def scaled(self, factor: Fraction | int) -> "Linear":
        """This sum times a number."""
        return Linear.of((key, value * factor) for key, value in self.terms)


class Recorder:
    """Builds the stages of a circuit.

    Attributes
    ----------
    text
        The term at hand, for error messages.
    rounds_decimals
        Whether a decimal stands for the nearest float, and a fractional power is exp(p log x).
        That is what the equations in a certificate of format version 1 mean.
    """

    def __init__(self, dimension: int, rounds_decimals: bool = False) -> None:
        self.stages: list[Stage] = []
        self.text, self.rounds_decimals = "", rounds_decimals
        self._dimension = dimension
        self._known: dict[tuple[str, Fraction, tuple[Linear, ...]], Linear] = {}

    def append(self, operation: str, *arguments: Linear, parameter: float = 0.0) -> Linear:
        """The first output of a new stage with these rows."""
        used = {source for argument in arguments for (source, _), _ in argument.terms}
        sources = sorted(used - {_ONE[0]}) or [0]
        keys = [(source, k) for source in sources for k in range(self._width(source))]
        rows = [dict(argument.terms) for argument in arguments]
        table = np.array([[row.get(key, Fraction(0)) for key in (*keys, _ONE)] for row in rows])
        self.stages.append(Stage(tuple(sources), table, operation, self.text, parameter))
        return Linear.output(len(self.stages))

    def record(self, operation: str, *arguments: Linear, parameter: Fraction = _ZERO) -> Linear:
        """As `append`, but an identical stage is reused."""
        key = operation, parameter, arguments
        if key not in self._known:
            self._known[key] = self.append(operation, *arguments, parameter=float(parameter))
        return self._known[key]

    def network(self, network: Network, inputs: Sequence[Linear]) -> list[Linear]:
        """The outputs of a network that is given these inputs, or else the state."""
        if inputs:
            self.append("linear", *inputs)
        last = len(self.stages)
        numbers = [last if inputs else 0, *range(last + 1, last + 1 + len(network.stages))]
        for stage in network.stages:
            self.stages.append(replace(stage, sources=tuple(numbers[k] for k in stage.sources)))
        return [Linear.output(numbers[-1], column) for column in range(network.outputs)]

    def _width(self, source: int) -> int:
        return self.stages[source - 1].width if source else self._dimension

    def multiply(self, first: Linear, second: Linear) -> Linear:
        """The product."""
        if first.constant is not None:
            return second.scaled(first.constant)
        if second.constant is not None:
            return first.scaled(second.constant)
        if first == second:
            return self.record("square", first)
        return self.record("product", first, second)

    def reciprocal(self, value: Linear) -> Linear:
        """One over the value."""
        if value.constant == 0:
            raise InputError("division by zero")
        if value.constant is not None:
            return Linear.number(1 / value.constant)
        return self.record("reciprocal", value)

    def power(self, base: Linear, exponent: Linear) -> Linear:
        """The power. Unless the exponent is a whole number, the base must not be negative."""
        order = exponent.constant
        if order == Fraction(1, 2):
            return self.smooth("sqrt", base)
        if order is None or order.denominator != 1:
            return self._real_power(base, exponent)
        if abs(order) > _MAX_EXPONENT:
            raise InputError(f"the exponent is past the limit of {_MAX_EXPONENT}")
        result = Linear.number(1)
        for bit in f"{abs(order.numerator):b}":
            result = self.multiply(result, result)
            if bit == "1":
                result = self.multiply(result, base)
        return self.reciprocal(result) if order < 0 else result

    def _real_power(self, base: Linear, exponent: Linear) -> Linear:
        order = exponent.constant
        if order is None or self.rounds_decimals or not _suits_table(order):
            return self.smooth("exp", self.multiply(exponent, self.smooth("log", base)))
        return base if base.constant == 1 else self.record("power", base, parameter=order)

    def sign(self, value: Linear) -> Linear:
        """The sign of an affine function of the state. Multiples of one share a stage."""
        if value.constant is not None:
            return Linear.number((value.constant > 0) - (value.constant < 0))
        if any(source > 0 for (source, _), _ in value.terms):
            raise InputError(
                f"the argument of '{self.text}' must be affine in the states, with plain numbers "
                "as coefficients"
            )
        leading = value.leading
        return self.record("sign", value.scaled(1 / leading)).scaled(1 if leading > 0 else -1)

    def atan2(self, y: Linear, x: Linear) -> Linear:
        """The angle of (x, y), by the half-angle formula. It is singular where the angle jumps."""
        if x.constant is not None and x.constant > 0:
            return self.smooth("atan", y.scaled(1 / x.constant))
        radius = self.smooth("sqrt", self.multiply(x, x) + self.multiply(y, y))
        return self.smooth("atan", self.multiply(y, self.reciprocal(radius + x))).scaled(2)

    def smooth(self, name: str, value: Linear) -> Linear:
        """A function from `SMOOTH`."""
        exact = SMOOTH[name].exact
        if exact and value.constant == exact[0]:
            return Linear.number(exact[1])
        return self.record(name, value)

    def relu(self, value: Linear) -> Linear:
        """max(value, 0)."""
        if value.constant is not None:
            return Linear.number(max(value.constant, Fraction(0)))
        return self.record("relu", value)

    def abs(self, value: Linear) -> Linear:
        """The absolute value."""
        return self.relu(value).scaled(2) - value

    def max(self, first: Linear, *others: Linear) -> Linear:
        """The largest value."""
        for other in others:
            first += self.relu(other - first)
        return first

    def min(self, *values: Linear) -> Linear:
        """The smallest value."""
        return self.max(*(value.scaled(-1) for value in values)).scaled(-1)

    def clip(self, value: Linear, lower: Linear, upper: Linear) -> Linear:
        """min(max(value, lower), upper)."""
        width = (upper - lower).constant
        if width is None:
            return self.min(self.max(value, lower), upper)
        if width < 0:
            raise InputError("the lower bound of clip is above its upper bound")
        return value - self.relu(value - upper) + self.relu(lower - value)


def _suits_table(exponent: Fraction) -> bool:
    """Whether the table's "power" covers an exponent: not huge, nor whole once it is rounded."""
    return abs(exponent) <= _MAX_EXPONENT and not (float(exponent) + 2).is_integer()
