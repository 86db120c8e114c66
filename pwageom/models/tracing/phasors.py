"""Complex values, as pairs of terms. Power systems and drives are written with them."""

import numbers
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.models.tracing.terms import Graph, Symbol, Term


class Phasor(Symbol):
    """The value real + j imag."""

    def __init__(self, real: Term, imag: Term) -> None:
        self.graph, self.real, self.imag = real.graph, real, imag

    def __neg__(self) -> "Phasor":
        return Phasor(-self.real, -self.imag)

    def __bool__(self) -> bool:
        return bool(self.real) or bool(self.imag)

    def __str__(self) -> str:
        return "a complex value"


def is_complex(value: Any) -> bool:
    """Whether a value is a phasor or a complex number."""
    is_number = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    return is_number or isinstance(value, Phasor)


def result_of(name: str, graph: Graph, *operands: Any) -> Any:
    """The result of the ufunc of that name, on operands of which one at least is complex."""
    if name not in _RULES:
        raise InputError(f"it applies {name} to a complex value: write that in real parts")
    if name == "divide" and not isinstance(operands[1], Symbol):
        name, operands = "multiply", (operands[0], 1 / operands[1])
    pairs = (Phasor(graph.lifted(each.real), graph.lifted(each.imag)) for each in operands)
    return _RULES[name](*pairs)


def _multiply(a: Phasor, b: Phasor) -> Phasor:
    return Phasor(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _divide(a: Phasor, b: Phasor) -> Phasor:
    if b.imag.constant == 0:
        return Phasor(a.real / b.real, a.imag / b.real)
    return a * b.conjugate() / (b.real**2 + b.imag**2)


def _exp(a: Any) -> Any:
    rotation = Phasor(np.cos(a.imag), np.sin(a.imag))
    return rotation if a.real.constant == 0 else np.exp(a.real) * rotation


def _power(base: Phasor, exponent: Phasor) -> Any:
    order = exponent.real.constant
    if base.imag.constant == 0 and (base.real.constant or 0) > 0:
        return np.exp(exponent * np.log(float(base.real.constant or 0)))
    if exponent.imag.constant != 0 or order is None or order.denominator != 1:
        raise InputError("it raises a complex value to a power that is not whole")
    product = reduce(operator.mul, [base] * abs(order.numerator), 1.0)
    return product if order >= 0 else 1 / product


_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: Phasor(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: Phasor(a.real - b.real, a.imag - b.imag),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "exp": _exp,
    "negative": operator.neg,
    "positive": operator.pos,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "conjugate": lambda a: Phasor(a.real, -a.imag),
    "absolute": lambda a: np.sqrt(a.real**2 + a.imag**2),
}
