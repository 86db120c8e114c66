"""The symbols that a function is called on, and the terms that it makes of them."""

import math
import numbers
import traceback
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import numpy as np

from pwageom.errors import InputError
from pwageom.models.text.advice import WRAPPING

_ROUND_DIGITS, _ROUND_ULPS = 12, 2
"""A float this near to so short a decimal is written as that decimal. So 3 * 0.1 is 0.3, and a
condition that was meant to be continuous is."""

_EXACT = {"+": Fraction.__add__, "-": Fraction.__sub__, "*": Fraction.__mul__}

CONDITIONS = (">", "==", "and", "or", "not")


class Failure(NamedTuple):
    """An error, and the calls that led to it."""

    error: BaseException
    frames: traceback.StackSummary


class Graph:
    """All terms of one trace. Equal ones are one object.

    Attributes
    ----------
    decide
        Answers when Python asks whether a condition holds.
    on_ufunc, on_function
        Take NumPy's calls.
    failures
        For each term that equations cannot hold, by its number: why not.
    """

    def __init__(
        self, decide: Callable[["Term"], bool], on_ufunc: Callable, on_function: Callable
    ) -> None:
        self.decide, self.on_ufunc, self.on_function = decide, on_ufunc, on_function
        self.failures: dict[int, Failure] = {}
        self._terms: dict[tuple[Any, ...], Term] = {}

    @property
    def terms(self) -> list["Term"]:
        """All so far, each after its arguments."""
        return list(self._terms.values())

    def term(self, operation: str, *arguments: Any) -> "Term":
        """An operator or a function on terms and numbers; without any, a name."""
        terms = tuple(map(self.lifted, arguments))
        key = operation, *(term.number for term in terms)
        if key not in self._terms:
            self._terms[key] = Term(self, len(self._terms), operation, terms)
        return self._terms[key]

    def unsupported(self, operation: str, reason: str, *arguments: Any) -> "Term":
        """A term that equations cannot hold. That matters only if the result depends on it."""
        term = self.term(operation, *arguments)
        if term.number not in self.failures:
            self.failures[term.number] = Failure(InputError(reason), traceback.extract_stack())
        return term

    def lifted(self, value: Any) -> "Term":
        """A number as a term."""
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if isinstance(value, Term):
            return value
        if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
            raise InputError(f"it computes with {str(value)[:40]!r}, which is no finite number")
        number = float(value)
        short = float(f"{number:.{_ROUND_DIGITS}g}")
        number = short if abs(short - number) <= _ROUND_ULPS * math.ulp(number) else number
        size = self.term(repr(abs(number)).removesuffix(".0"))
        size.constant = Fraction(size.operation)
        return -size if number < 0 else size


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    """The method for an operator, which the ufunc of that name works out."""

    def method(self: "Symbol", *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        return self.graph.on_ufunc(getattr(np, name), "__call__", *operands)

    return method


class Symbol:
    """A number that depends on the states. It offers what a scalar of NumPy's does."""

    graph: Graph
    shape, ndim, size = (), 0, 1

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __floor__, __ceil__, __abs__ = _operator("floor"), _operator("ceil"), _operator("absolute")
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __hash__ = object.__hash__

    def _itself(self, *_: Any) -> "Symbol":
        return self

    __pos__ = __copy__ = __deepcopy__ = item = astype = _itself

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        return np.rint(self * scale) / scale

    round = __round__

    def __format__(self, _: str) -> str:
        """A function may print its values."""
        return "<traced>"

    def __float__(self) -> NoReturn:
        raise InputError(
            "it turns a value that depends on the state into a plain number. Use NumPy's functions "
            "in place of other libraries', fill in only arrays of floats, and use np.interp for a "
            "table"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self.graph.on_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Callable, _: Any, arguments: Any, options: Any) -> Any:
        return self.graph.on_function(function, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        """An array's methods, and the ufuncs: on a plain array, np.sin calls each entry's `sin`."""
        function: Any = None if name.startswith("_") else vars(np).get(name)
        if name == "T":
            return self
        if name == "flatten":
            return self.ravel
        is_method = callable(function) and callable(getattr(np.ndarray, name, None))
        if is_method or isinstance(function, np.ufunc):
            return lambda *others, **options: function(self, *others, **options)
        raise AttributeError(f"a traced number has no attribute {name!r}")


class Term(Symbol):
    """A real value or a condition. `number` is larger than those of its arguments."""

    def __init__(
        self, graph: Graph, number: int, operation: str, arguments: tuple["Term", ...]
    ) -> None:
        self.graph, self.number = graph, number
        self.operation, self.arguments = operation, arguments
        self.constant: Fraction | None = _constant(operation, [each.constant for each in arguments])

    real, imag = property(Symbol._itself), 0.0

    @property
    def is_condition(self) -> bool:
        """Whether it is true or false."""
        return self.operation in CONDITIONS

    def __neg__(self) -> "Term":
        if self.constant == 0:
            return self
        return self.arguments[0] if self.operation == "minus" else self.graph.term("minus", self)

    def __invert__(self) -> "Term":
        test = self.as_condition()
        return test.arguments[0] if test.operation == "not" else self.graph.term("not", test)

    def as_condition(self) -> "Term":
        """A number counts as true unless it is zero."""
        return self if self.is_condition else self.graph.term("not", self.graph.term("==", self, 0))

    def __bool__(self) -> bool:
        if self.constant is not None:
            return bool(self.constant)
        test = self.as_condition()
        return not self.graph.decide(~test) if test.operation == "not" else self.graph.decide(test)

    def __int__(self) -> int:
        """A condition may serve as an index, which makes it a branch."""
        if not self.is_condition:
            raise InputError(WRAPPING)
        return int(bool(self))

    def __index__(self) -> int:
        if not self.is_condition:
            raise TypeError("a value that depends on the state is no index")
        return int(self)

    def __hash__(self) -> int:
        """A condition may serve as a key too."""
        return hash(bool(self)) if self.is_condition else id(self)


numbers.Real.register(Term)


def under(terms: Sequence[Term]) -> list[Term]:
    """These terms and all that they depend on, each after its arguments."""
    found: dict[int, Term] = {}
    waiting = list(terms)
    while waiting:
        if (term := waiting.pop()).number not in found:
            found[term.number] = term
            waiting += term.arguments
    return [found[number] for number in sorted(found)]


def _constant(operation: str, values: list[Fraction | None]) -> Fraction | None:
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):
        return None
    if operation in _EXACT:
        return _EXACT[operation](known[0], known[1])
    if operation == "/" and known[1]:
        return known[0] / known[1]
    return -known[0] if operation == "minus" else None
