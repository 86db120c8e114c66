"""Arithmetic on symbolic values, recorded as the stages of a circuit.

Linear terms are collected in exact fractions, so `0.15*9.81/0.5` loses nothing.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pwageom.dynamics.circuit import Stage
from pwageom.errors import InputError
from pwageom.rigorous.functions import SMOOTH

_MAX_EXPONENT = 64
_MAX_BITS = 20_000
_ONE = (-1, 0)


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
            if abs(value) > sys.float_info.max or value.denominator.bit_length() > _MAX_BITS:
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

    def __add__(self, other: "Linear") -> "Linear":
        return Linear.of(self.terms + other.terms)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other.scaled(-1)

    def scaled(self, factor: Fraction | int) -> "Linear":
        """This sum times a number."""
        return Linear.of((key, value * factor) for key, value in self.terms)


class Recorder:
    """Builds the stages of a circuit. `text` names the term at hand, for error messages."""

    def __init__(self, dimension: int, stages: Iterable[Stage]) -> None:
        self.stages = list(stages)
        self.text = ""
        self._widths = [dimension, *(len(stage.table) for stage in self.stages)]
        self._known: dict[tuple[str, tuple[Linear, ...]], Linear] = {}

    def record(self, operation: str, *arguments: Linear) -> Linear:
        """The first output of a stage with these rows. An identical stage is reused."""
        if (operation, arguments) not in self._known:
            used = {source for argument in arguments for (source, _), _ in argument.terms}
            sources = sorted(used - {_ONE[0]}) or [0]
            keys = [(source, k) for source in sources for k in range(self._widths[source])]
            rows = [dict(argument.terms) for argument in arguments]
            table = np.array([[row.get(key, Fraction(0)) for key in (*keys, _ONE)] for row in rows])
            self.stages.append(Stage(tuple(sources), table, operation, self.text))
            self._widths.append(1)
            self._known[operation, arguments] = Linear.output(len(self.stages))
        return self._known[operation, arguments]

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
        """The power. One that is not a whole number needs a positive base."""
        order = exponent.constant
        if order == Fraction(1, 2):
            return self.smooth("sqrt", base)
        if order is None or order.denominator != 1:
            return self.smooth("exp", self.multiply(exponent, self.smooth("log", base)))
        if abs(order) > _MAX_EXPONENT:
            raise InputError(f"the exponent is past the limit of {_MAX_EXPONENT}")
        result = Linear.number(1)
        for bit in f"{abs(order.numerator):b}":
            result = self.multiply(result, result)
            if bit == "1":
                result = self.multiply(result, base)
        return self.reciprocal(result) if order < 0 else result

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
