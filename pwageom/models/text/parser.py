"""The parser for one equation. Text is read by this grammar alone, and never run as Python.

choice     = test ["if" test "else" choice]
test       = ["not"] comparison {("and" | "or") ["not"] comparison | ("&" | "|") comparison}
comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-" | "~") signed | atom ["^" signed | superscripts]
atom       = number | name | function "(" arguments ")" | "(" choice ")"
table      = name | "[" choice {"," choice} "]"

As in Python, "&" binds most tightly, and then come "|", "not", "and" and "or".
"""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import TypeVar

import numpy as np

from pwageom import limits
from pwageom.errors import InputError, LimitError
from pwageom.limits import MAX_DIGITS
from pwageom.models.algebra.linear import ONE, ZERO, Linear
from pwageom.models.algebra.recorder import CONDITIONS, Recorder
from pwageom.models.stage import evaluate
from pwageom.models.text import advice, vocabulary
from pwageom.models.text.scope import Meaning, Scope
from pwageom.models.text.tokens import Token, tokens
from pwageom.models.text.vocabulary import Function, require_count

Item = TypeVar("Item")

PI = ("pi", "\N{GREEK SMALL LETTER PI}")
_LIBRARY_CONSTANTS = {"pi": "times_pi", "e": "exp", "E": "exp"}
"""Each is the value of this function at one."""

_JOINTS = ("or", "and", "|", "&")
_TRUTHS = {"True": ONE, "False": ZERO}


def parse(text: str, scope: Scope) -> Linear:
    """The value of an equation, whose steps are added to the scope's recorder."""
    parser = _Parser(text, scope, scope.names)
    return parser.whole(parser.choice)


def parse_list(text: str, scope: Scope) -> tuple[Linear, ...]:
    """The values of a list."""
    parser = _Parser(text, scope, scope.names)
    return parser.whole(parser.table)


def constant(text: str) -> float:
    """The value of an expression without names, such as "-pi/2"."""
    recorder = Recorder(1)
    value = parse(text, Scope(recorder))
    if recorder.uses(CONDITIONS, value):
        raise InputError("a number is wanted here, without a condition")
    return float(evaluate(recorder.stages([value]), np.zeros(1))[0])


class _Parser:
    """`shown` stands in messages for every term of the text, if that is not the user's own."""

    def __init__(
        self, text: str, scope: Scope, names: Mapping[str, Meaning], depth: int = 0, shown: str = ""
    ) -> None:
        if len(text) > limits.MAX_EQUATION_LENGTH:
            raise LimitError(f"it is past the limit of {limits.MAX_EQUATION_LENGTH} characters")
        self._text, self._scope, self._names, self._shown = text, scope, names, shown
        self._recorder, self._tokens = scope.recorder, list(tokens(text, names))
        self._at, self._depth = 0, depth

    def whole(self, rule: Callable[[], Item]) -> Item:
        """What a rule gives, if it takes all of the text."""
        try:
            found = rule()
        except RecursionError:
            raise LimitError("nesting is deeper than Python's stack allows") from None
        if self._at < len(self._tokens):
            raise self._unexpected("an operator")
        return found

    def _take(self, *choices: str) -> str | None:
        is_word = self._is_next("symbol") or self._is_next("name")
        if is_word and self._tokens[self._at].text in choices:
            self._at += 1
            return self._tokens[self._at - 1].text
        return None

    def _require(self, word: str) -> None:
        if not self._take(word):
            raise self._unexpected(f"'{word}'")

    def _is_next(self, kind: str) -> bool:
        return self._at < len(self._tokens) and self._tokens[self._at].kind == kind

    def _unexpected(self, wanted: str) -> InputError:
        if self._at == len(self._tokens):
            return InputError(f"expected {wanted} at the end")
        token, before = self._tokens[self._at], self._tokens[max(self._at - 1, 0)]
        is_factor = token.kind not in ("symbol", "raised") or token.text == "("
        may_multiply = is_factor and (before.kind != "symbol" or before.text == ")")
        hint = advice.for_unexpected(
            token.text, self._text[before.start : before.end], may_multiply
        )
        place = f"column {token.start + 1}"
        return InputError(f"expected {wanted} at {place}, not {token.text[:40]!r}{hint}")

    def _term_from(self, first: int) -> Recorder:
        """The recorder, told that the term at hand began at token `first`."""
        start, end = self._tokens[first].start, self._tokens[self._at - 1].end
        self._recorder.text = self._shown or self._text[start : min(end, start + 200)]
        return self._recorder

    def choice(self) -> Linear:
        """The grammar's rule of that name."""
        branches, first, value = [], self._at, self._test()
        while self._take("if"):
            start = self._at
            branches.append((first, self._condition(self._test(), start), value))
            self._require("else")
            first, value = self._at, self._test()
        for first, condition, then in reversed(branches):
            value = self._term_from(first).where(condition, then, value)
        return value

    def _test(self) -> Linear:
        """Read a test's operands in a row, so that brackets nest deeply within Python's stack."""
        first, joint = self._at, None
        words: list[Linear | str] = []
        while True:
            if joint not in ("&", "|") and "not" not in self._names and self._take("not"):
                words.append("not")
            start, value = self._at, self._compared(self._at, self._sum())
            joint = self._take(*_JOINTS)
            if not (words or joint):
                return value
            words.append(self._condition(value, start))
            if joint is None:
                return self._as_condition(_joined(self._term_from(first), words))
            words.append(joint)

    def _compared(self, first: int, left: Linear) -> Linear:
        """A sum, or the chain of comparisons that begins with it."""
        links = []
        while symbol := self._take("<", "<=", ">", ">=", "==", "!="):
            right, recorder = self._sum(), self._term_from(first)
            if symbol in ("==", "!="):
                is_equal = recorder.equal(left - right)
                links.append(is_equal if symbol == "==" else ONE - is_equal)
            else:
                excess = left - right if ">" in symbol else right - left
                links.append(recorder.above(excess, or_zero="=" in symbol))
            left = right
        return self._as_condition(reduce(self._recorder.multiply, links)) if links else left

    def _as_condition(self, value: Linear) -> Linear:
        self._scope.conditions.add(value)
        return value

    def _condition(self, value: Linear, first: int) -> Linear:
        if value not in self._scope.conditions:
            raise InputError(
                f"what begins at column {self._tokens[first].start + 1} must be a condition, such "
                "as x > 0, or (x > 0) & (x < 1)"
            )
        return value

    def _sum(self) -> Linear:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product().scaled(1 if sign == "+" else -1))
        return Linear.sum(terms)

    def _product(self) -> Linear:
        first, value = self._at, self._signed()
        while symbol := self._take("*", "/"):
            factor, recorder = self._signed(), self._term_from(first)
            are_conditions = symbol == "*" and {value, factor} <= self._scope.conditions
            value = (recorder.divide if symbol == "/" else recorder.multiply)(value, factor)
            if are_conditions:
                self._as_condition(value)
        return value

    def _signed(self) -> Linear:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
        first = self._at
        if sign := self._take("+", "-"):
            value = self._signed().scaled(1 if sign == "+" else -1)
        elif self._take("~"):
            value = self._as_condition(ONE - self._condition(self._signed(), first + 1))
        else:
            value = self._atom()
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
        return parse(token.text, Scope(self._recorder))

    def _atom(self) -> Linear:
        if self._take("("):
            value = self.choice()
            self._require(")")
            return value
        if self._at == len(self._tokens) or self._is_next("symbol") or self._is_next("raised"):
            raise self._unexpected("a number, a name or '('")
        first, token = self._at, self._tokens[self._at]
        self._at += 1
        if token.kind == "number":
            return self._number(token)
        if self._take("["):
            raise self._unknown_call(token.text, "[")
        if self._take("("):
            return self._call(token, first)
        if token.kind == "library":
            if token.text not in _LIBRARY_CONSTANTS:
                written = self._text[token.start : token.end][:40]
                raise InputError(f"unknown constant '{written}': a library gives only pi and e")
            return self._term_from(first).smooth(_LIBRARY_CONSTANTS[token.text], ONE)
        return self._named(token.text, first)

    def _named(self, name: str, first: int) -> Linear:
        meaning = self._names.get(name, _TRUTHS.get(name))
        if isinstance(meaning, Linear):
            return meaning
        if isinstance(meaning, tuple):
            raise InputError(f"'{name[:40]}' is a list, which only interp takes")
        if name in PI:
            return self._term_from(first).pi()
        if meaning is not None or name in vocabulary.NAMES:
            raise InputError(f"{name} needs its argument next, as in {name}(x)^2")
        raise InputError(advice.for_unknown_name(name, self._names))

    def _number(self, token: Token) -> Linear:
        place, rounded = f"the number at column {token.start + 1}", float(token.text)
        if math.isinf(rounded):
            raise InputError(f"{place} is too large")
        if self._recorder.rounds_decimals:
            return Linear.number(rounded)
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
            raise LimitError(f"{place} is past the limit of {MAX_DIGITS} digits")
        return Linear.number(Fraction(Decimal(token.text)))

    def table(self) -> tuple[Linear, ...]:
        """The grammar's rule of that name."""
        if self._take("["):
            return self._up_to("]", self.choice)
        meaning = self._names.get(self._tokens[self._at].text) if self._is_next("name") else None
        if not isinstance(meaning, tuple):
            raise self._unexpected("a list, such as [0, 1, 2],")
        self._at += 1
        return meaning

    def _up_to(self, bracket: str, rule: Callable[[], Item]) -> tuple[Item, ...]:
        """One item or more, with commas between them."""
        items = [rule()]
        while self._take(","):
            items.append(rule())
        self._require(bracket)
        return tuple(items)

    def _unknown_call(self, name: str, bracket: str) -> InputError:
        inside = [token.text for token in self._tokens[self._at : self._at + 2]]
        return InputError(advice.for_unknown_call(name, bracket, inside, {*self._names, *PI}))

    def _call(self, token: Token, first: int) -> Linear:
        own = None if token.kind == "library" else self._names.get(token.text)
        if isinstance(own, Function):
            return self._defined(token.text, own, self._up_to(")", self.choice))
        name = vocabulary.ALIASES.get(token.text, token.text)
        if name not in vocabulary.NAMES:
            raise self._unknown_call(name, "(")
        if name == "interp":
            return self._interp(first)
        if name == "Piecewise":
            return self._piecewise(first)
        arguments, recorder = self._up_to(")", self.choice), self._term_from(first)
        if derived := vocabulary.derived(name, len(arguments)):
            names = derived.bound(name, arguments)
            parser = _Parser(derived.body, self._scope, names, self._depth, recorder.text)
            return parser.whole(parser.choice)
        if name == "where":
            require_count(name, arguments, 3)
            return recorder.where(self._condition(arguments[0], first + 2), *arguments[1:])
        return vocabulary.applied(recorder, name, arguments)

    def _interp(self, first: int) -> Linear:
        value, tables = self.choice(), []
        for _ in range(2):
            self._require(",")
            tables.append(self.table())
        self._require(")")
        return vocabulary.interpolated(self._term_from(first), value, *tables)

    def _piecewise(self, first: int) -> Linear:
        """SymPy's Piecewise((a, condition), ..., (z, True))."""

        def branch() -> tuple[Linear, Linear]:
            self._require("(")
            value = self.choice()
            self._require(",")
            start = self._at
            condition = self._condition(self.choice(), start)
            self._require(")")
            return value, condition

        *branches, (value, last) = self._up_to(")", branch)
        if last != ONE:
            raise InputError("Piecewise must have a value everywhere: end it with (value, True)")
        for then, condition in reversed(branches):
            value = self._term_from(first).where(condition, then, value)
        return value

    def _defined(self, name: str, function: Function, arguments: tuple[Linear, ...]) -> Linear:
        """The value of one of the user's definitions with arguments."""
        scope = self._scope
        own: dict[str, Meaning] = {**function.bound(name, arguments)}
        if (function, arguments) not in scope.calls:
            parser = _Parser(function.body, scope, ChainMap(own, scope.names), self._depth)
            scope.called_tokens += len(parser._tokens)
            if scope.called_tokens > limits.MAX_CALLED_TOKENS:
                raise LimitError(
                    f"its calls expand to more than the limit of {limits.MAX_CALLED_TOKENS} words"
                )
            try:
                scope.calls[function, arguments] = parser.whole(parser.choice)
            except LimitError:
                raise
            except InputError as error:
                raise type(error)(f"in {name}, {function.body[:80]!r}: {error}") from None
        return scope.calls[function, arguments]


def _joined(recorder: Recorder, words: list[Linear | str]) -> Linear:
    """Conditions with the words between them. The word that binds least parts them first."""
    joint = next((each for each in _JOINTS if each in words), None)
    if words[0] == "not" and joint not in ("or", "and"):
        return ONE - _joined(recorder, words[1:])
    if joint is None:
        assert isinstance(words[0], Linear)
        return words[0]
    groups = itertools.groupby(words, lambda word: word == joint)
    parts = [_joined(recorder, list(group)) for is_joint, group in groups if not is_joint]
    return reduce(recorder.either if joint in ("or", "|") else recorder.multiply, parts)
