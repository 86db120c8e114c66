"""The parser for one equation. Text is read by this grammar alone, and never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["^" signed | superscripts]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np

from pwageom import limits
from pwageom.errors import InputError, LimitError, suggestion
from pwageom.models.stage import evaluate
from pwageom.models.text.expressions import Linear, Recorder
from pwageom.models.text.tokens import Token, tokens
from pwageom.rigorous.functions import SMOOTH

PI = ("pi", "\N{GREEK SMALL LETTER PI}")
_LIBRARY_CONSTANTS = {"pi": "times_pi", "e": "exp"}
"""Each is the value of this function at one."""

_COMPOSITE = {
    **{"abs": 1, "relu": 1, "sign": 1, "atan2": 2, "power": 2, "clip": 3},
    **{"min": None, "max": None},
}
"""The functions that are methods of `Recorder`, with their numbers of arguments."""

_ARITY = dict.fromkeys((name for name in SMOOTH if name != "times_pi"), 1) | _COMPOSITE
_ALIASES = {
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "ln": "log"},
    **{"fabs": "abs", "maximum": "max", "minimum": "min", "pow": "power", "sgn": "sign"},
}
_MAX_DIGITS = 1100
"""Enough to write out any float in full."""


def parse(text: str, names: Mapping[str, Linear], recorder: Recorder) -> Linear:
    """The value of an equation, whose steps are added to the recorder."""
    return _Parser(text, names, recorder).parse()


def constant(text: str) -> float:
    """The value of an expression without names, such as "-pi/2"."""
    recorder = Recorder(1)
    recorder.append("linear", parse(text, {}, recorder))
    return float(evaluate(recorder.stages, np.zeros(1))[0])


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Linear], recorder: Recorder) -> None:
        if len(text) > limits.MAX_EQUATION_LENGTH:
            raise LimitError(f"it is past the limit of {limits.MAX_EQUATION_LENGTH} characters")
        self._text, self._names, self._recorder = text, names, recorder
        self._tokens = list(tokens(text, names))
        self._at = self._depth = 0

    def parse(self) -> Linear:
        value = self._sum()
        if self._at < len(self._tokens):
            raise self._unexpected("an operator")
        return value

    def _take(self, *choices: str) -> str | None:
        if self._is_next("symbol") and self._tokens[self._at].text in choices:
            self._at += 1
            return self._tokens[self._at - 1].text
        return None

    def _is_next(self, kind: str) -> bool:
        return self._at < len(self._tokens) and self._tokens[self._at].kind == kind

    def _unexpected(self, wanted: str) -> InputError:
        if self._at == len(self._tokens):
            return InputError(f"expected {wanted} at the end")
        token, before = self._tokens[self._at], self._tokens[max(self._at - 1, 0)]
        problem = f"expected {wanted} at column {token.start + 1}, not {token.text[:40]!r}"
        if token.kind not in ("symbol", "raised") or token.text == "(":
            written = self._text[before.start : before.end][:40]
            problem += f"; for a product write {written}*{token.text[:40]}"
        return InputError(problem)

    def _term_from(self, first: int) -> Recorder:
        """The recorder, told that the term at hand began at token `first`."""
        span = slice(self._tokens[first].start, self._tokens[self._at - 1].end)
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
            factor = recorder.reciprocal(factor) if symbol == "/" else factor
            value = recorder.multiply(value, factor)
        return value

    def _signed(self) -> Linear:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        if sign := self._take("+", "-"):
            value = self._signed().scaled(1 if sign == "+" else -1)
        else:
            first, value = self._at, self._atom()
            if self._is_next("raised") or self._take("^"):
                exponent = self._exponent()
                value = self._term_from(first).power(value, exponent)
        self._depth -= 1
        return value

    def _exponent(self) -> Linear:
        """What follows ^, or a whole run of superscripts, as in x²⁺¹."""
        if self._tokens[self._at - 1].text == "^":
            return self._signed()
        token, self._at = self._tokens[self._at], self._at + 1
        place = f"the superscript at column {token.start + 1}"
        if self._is_next("raised") or self._take("^"):
            raise InputError(f"{place} is raised again: say with brackets which power comes first")
        if not token.text[-1].isdigit():
            raise InputError(f"{place} ends in a sign, so it is no exponent")
        return parse(token.text, {}, self._recorder)

    def _atom(self) -> Linear:
        if self._take("("):
            return self._closed(self._sum())
        if self._at == len(self._tokens) or self._is_next("symbol") or self._is_next("raised"):
            raise self._unexpected("a number, a name or '('")
        first, token = self._at, self._tokens[self._at]
        self._at += 1
        if token.kind == "number":
            return self._number(token)
        if self._take("["):
            raise self._indexed(token.text)
        if self._take("("):
            return self._call(_ALIASES.get(token.text, token.text), first)
        if token.kind == "library":
            if token.text not in _LIBRARY_CONSTANTS:
                written = self._text[token.start : token.end][:40]
                raise InputError(f"unknown constant '{written}': a library gives only pi and e")
            return self._term_from(first).smooth(_LIBRARY_CONSTANTS[token.text], Linear.number(1))
        if token.text in self._names:
            return self._names[token.text]
        if token.text in PI:
            return self._term_from(first).smooth("times_pi", Linear.number(1))
        if token.text in _ARITY:
            raise InputError(f"{token.text} needs its argument next, as in {token.text}(x)^2")
        raise InputError(f"unknown name '{token.text[:40]}'{suggestion(token.text, self._names)}")

    def _number(self, token: Token) -> Linear:
        place, rounded = f"the number at column {token.start + 1}", float(token.text)
        if math.isinf(rounded):
            raise InputError(f"{place} is too large")
        if self._recorder.rounds_decimals:
            return Linear.number(rounded)
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > _MAX_DIGITS or abs(int(exponent or 0)) > _MAX_DIGITS:
            raise LimitError(f"{place} is past the limit of {_MAX_DIGITS} digits")
        return Linear.number(Fraction(Decimal(token.text)))

    def _closed(self, value: Linear) -> Linear:
        if not self._take(")"):
            raise self._unexpected("')'")
        return value

    def _indexed(self, name: str) -> InputError:
        return InputError(
            f"'{name[:40]}' cannot take an index: call each state by its own name, such as x1 "
            f"for x(1) or x[0]; for a product write {name[:40]}*(...)"
        )

    def _call(self, name: str, first: int) -> Linear:
        if name not in _ARITY:
            if name in self._names or name in PI or f"{name}1" in self._names:
                raise self._indexed(name)
            raise InputError(f"unknown function '{name[:40]}'{suggestion(name, _ARITY)}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._closed(arguments[0])
        if len(arguments) != (_ARITY[name] or max(len(arguments), 2)):
            wanted = _ARITY[name] or "2 or more"
            raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
        recorder = self._term_from(first)
        if name in _COMPOSITE:
            return getattr(recorder, name)(*arguments)
        return recorder.smooth(name, arguments[0])
