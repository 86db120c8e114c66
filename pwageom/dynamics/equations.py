"""The parser for equations. Text is read by this grammar alone, and never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pwageom import limits
from pwageom.dynamics.circuit import Circuit, network_description, network_stages
from pwageom.dynamics.expressions import Linear, Recorder
from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError, LimitError

_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{_NAME})|\*\*|\S")
_SMOOTH = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")
_ARITY = {"abs": 1, "relu": 1, "clip": 3, "min": None, "max": None} | dict.fromkeys(_SMOOTH, 1)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest known one, or all of them."""
    choices = list(known)
    close = difflib.get_close_matches(word[:100], choices, n=1)
    return f"; did you mean '{close[0]}'?" if close else f"; known: {', '.join(choices[:30])}"


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Linear], recorder: Recorder) -> None:
        self._text, self._names, self._recorder = text, names, recorder
        self._tokens = list(_TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-")))
        self._at = self._depth = 0

    def parse(self) -> Linear:
        value = self._sum()
        if self._at < len(self._tokens):
            raise self._unexpected("an operator")
        return value

    def _take(self, *choices: str) -> str | None:
        if self._at < len(self._tokens) and self._tokens[self._at][0] in choices:
            self._at += 1
            return self._tokens[self._at - 1][0]
        return None

    def _unexpected(self, wanted: str) -> InputError:
        if self._at == len(self._tokens):
            return InputError(f"expected {wanted} at the end")
        token = self._tokens[self._at]
        return InputError(f"expected {wanted} at column {token.start() + 1}, not {token[0][:40]!r}")

    def _term_from(self, first: int) -> Recorder:
        """The recorder, told that the term at hand began at token `first`."""
        span = slice(self._tokens[first].start(), self._tokens[self._at - 1].end())
        self._recorder.text = self._text[span][:200]
        return self._recorder

    def _sum(self) -> Linear:
        terms = list(self._product().terms)
        while sign := self._take("+", "-"):
            terms += self._product().scaled(1 if sign == "+" else -1).terms
        return Linear.of(terms)

    def _product(self) -> Linear:
        first, value = self._at, self._signed()
        while symbol := self._take("*", "/"):
            factor, recorder = self._signed(), self._term_from(first)
            value = recorder.multiply(
                value, recorder.reciprocal(factor) if symbol == "/" else factor
            )
        return value

    def _signed(self) -> Linear:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        if sign := self._take("+", "-"):
            value = self._signed().scaled(1 if sign == "+" else -1)
        else:
            first, value = self._at, self._atom()
            if self._take("^", "**"):
                exponent = self._signed()
                value = self._term_from(first).power(value, exponent)
        self._depth -= 1
        return value

    def _atom(self) -> Linear:
        if self._take("("):
            return self._closed(self._sum())
        if self._at == len(self._tokens) or not self._tokens[self._at].lastgroup:
            raise self._unexpected("a number, a name or '('")
        first, token = self._at, self._tokens[self._at]
        self._at += 1
        if token.lastgroup == "number":
            if math.isinf(float(token[0])):
                raise InputError(f"the number at column {token.start() + 1} is too large")
            return Linear.number(float(token[0]))
        if self._take("("):
            return self._call(token[0], first)
        if token[0] in self._names:
            return self._names[token[0]]
        if token[0] == "pi":
            return self._term_from(first).smooth("times_pi", Linear.number(1))
        raise InputError(f"unknown name '{token[0][:40]}'{suggestion(token[0], self._names)}")

    def _closed(self, value: Linear) -> Linear:
        if not self._take(")"):
            raise self._unexpected("')'")
        return value

    def _call(self, name: str, first: int) -> Linear:
        if name in ("sign", "sgn"):
            raise InputError(
                f"{name} jumps: state a relay or dry friction as pieces, of type 'pwa'"
            )
        if name not in _ARITY:
            raise InputError(f"unknown function '{name[:40]}'{suggestion(name, _ARITY)}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._closed(arguments[0])
        if len(arguments) != (_ARITY[name] or max(len(arguments), 2)):
            wanted = _ARITY[name] or "2 or more"
            raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
        recorder = self._term_from(first)
        if name in _SMOOTH:
            return recorder.smooth(name, arguments[0])
        return getattr(recorder, name)(*arguments)


def parse_equations(
    states: Sequence[str],
    derivatives: Sequence[str],
    definitions: Mapping[str, str],
    controller: ReLUNetwork | None,
    outputs: Sequence[str],
) -> Circuit:
    """The circuit of a system of equations. An error names the equation and the place in it."""
    if len(derivatives) != len(states):
        raise InputError(f"derivatives has {len(derivatives)} entries for {len(states)} states")
    shape = (controller.inputs, controller.outputs) if controller else (len(states), 0)
    if shape != (len(states), len(outputs)):
        raise InputError(
            f"the controller has {shape[0]} inputs and {shape[1]} outputs, "
            f"but {len(states)} states and {len(outputs)} outputs are named"
        )
    recorder = Recorder(len(states), network_stages(controller) if controller else ())
    names: dict[str, Linear] = {}

    def define(name: str, value: Linear) -> None:
        if not isinstance(name, str) or not re.fullmatch(_NAME, name):
            raise InputError(f"{name!r} is no valid name: use letters, digits and underscores")
        if name in names:
            raise InputError(f"the name '{name}' is defined twice")
        names[name] = value

    def parse(text: str, place: str) -> Linear:
        if not isinstance(text, str):
            raise InputError(f"{place} must be text")
        if len(text) > limits.MAX_EQUATION_LENGTH:
            raise LimitError(
                f"{place} is past the limit of {limits.MAX_EQUATION_LENGTH} characters"
            )
        try:
            return _Parser(text, names, recorder).parse()
        except InputError as error:
            raise type(error)(f"{place}, {text[:80]!r}: {error}") from None

    for column, name in enumerate(states):
        define(name, Linear.output(0, column))
    for column, name in enumerate(outputs):
        define(name, Linear.output(len(recorder.stages), column))
    for name, text in definitions.items():
        define(name, parse(text, f"definitions.{name}"))
    rows = [parse(text, f"derivatives[{k}]") for k, text in enumerate(derivatives)]
    recorder.record("linear", *rows)

    description: dict[str, Any] = {
        "type": "equations",
        "states": list(states),
        "definitions": dict(definitions),
        "derivatives": list(derivatives),
    }
    if controller:
        description["controller"] = {**network_description(controller), "outputs": list(outputs)}
    return Circuit(tuple(recorder.stages), description)
