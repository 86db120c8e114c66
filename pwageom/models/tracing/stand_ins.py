"""A twin of a function, in whose namespace NumPy, `math` and `float` take terms.

NumPy calls a term back from ufuncs, but not from np.zeros(2), which it would then fill with floats.
The twin runs the same code, so nothing that the function itself sees is changed.
"""

import builtins
import copy
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.models.network import Network
from pwageom.models.tracing.arrays import holds_terms, on_function
from pwageom.models.tracing.terms import Term
from pwageom.models.tracing.ufuncs import term_of

_ARRAY_LIBRARIES = ("numpy", "scipy")
_LEFT_ALONE = {*sys.stdlib_module_names, *_ARRAY_LIBRARIES, "pwageom"}


def stand_in(value: Any) -> Any:
    """What the twin sees in place of a value."""
    if isinstance(value, ModuleType):
        return _Proxy(value)
    if isinstance(value, type | np.ufunc) or not callable(value):
        return value
    if isinstance(value, partial):
        return partial(stand_in(value.func), *value.args, **value.keywords)
    if isinstance(value, MethodType) and _package(value) not in _LEFT_ALONE:
        return MethodType(stand_in(value.__func__), _with_twin_methods(value.__self__))
    return _Proxy(value)


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


class _Proxy:
    """A module or a callable. Its attributes are stand-ins too."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._original, name))

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        # A function that numba compiles keeps its source as `py_func`.
        original = getattr(self._original, "py_func", self._original)
        package = _package(original)
        if package == "math":
            return _of_math(original, *arguments, **options)
        if package in _ARRAY_LIBRARIES and hasattr(original, "__name__"):
            return on_function(original, *arguments, **options)
        if isinstance(original, Network) and holds_terms(arguments):
            raise InputError("a Network is not traced: give it to closed_loop, with the plant")
        if isinstance(original, FunctionType) and package not in _LEFT_ALONE:
            original = _twin(original)
        elif isinstance(original.__call__, MethodType) and package not in _LEFT_ALONE:
            original = stand_in(original.__call__)
        return original(*arguments, **options)


def _twin(function: FunctionType) -> FunctionType:
    own = function.__globals__
    used = {name: stand_in(own[name]) for name in _names(function.__code__) if name in own}
    namespace = own | used | {"__builtins__": vars(builtins) | _BUILTINS}
    closure = tuple(CellType(stand_in(cell.cell_contents)) for cell in function.__closure__ or ())
    defaults = tuple(map(stand_in, function.__defaults__ or ()))
    twin = FunctionType(function.__code__, namespace, None, defaults, closure)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _with_twin_methods(owner: Any) -> Any:
    """A copy of an object, which also keeps the original from being left with terms in it."""
    twin = copy.copy(owner)
    for name in dir(type(owner)) if twin is not owner else ():
        with suppress(AttributeError):
            if isinstance(getattr(type(owner), name), FunctionType):
                method = getattr(twin, name)
                vars(twin)[name] = MethodType(stand_in(method.__func__), twin)
    return twin


def _of_math(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if not holds_terms(arguments):
        return function(*arguments, **options)
    return sum(*arguments) if function is math.fsum else term_of(function.__name__, *arguments)


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc, *items: Any, **options: Any) -> Any:
    values = list(items[0]) if len(items) == 1 else items
    return (
        reduce(ufunc, values) if holds_terms(values) and not options else builtin(values, **options)
    )


class _FloatType(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Term)


class _Float(metaclass=_FloatType):
    """`float`, which leaves a term as it is."""

    dtype = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        return value.item() if holds_terms(value) else float(value)


def _imported(*arguments: Any, **options: Any) -> Any:
    return stand_in(__import__(*arguments, **options))


_BUILTINS = {
    "float": _Float,
    "max": partial(_extreme, max, np.maximum),
    "min": partial(_extreme, min, np.minimum),
    "__import__": _imported,
}
