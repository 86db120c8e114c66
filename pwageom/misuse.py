"""Turning the error that an argument of the wrong kind causes into one that says what is wanted.

Arguments are compared with their annotations only after a call has failed. So a call that works is
not slowed, and an object that merely behaves like the right kind is still taken.
"""

import collections.abc
import dataclasses
import inspect
import numbers
import typing
from collections.abc import Callable
from functools import wraps
from types import FunctionType, SimpleNamespace, UnionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pwageom.errors import wrong_kind

Public = TypeVar("Public", bound=Callable[..., Any])

_IN_WORDS = {
    "Cell": "a Cell, such as Cell.box([-1, -1], [1, 1])",
    "Field": "a Field, as from Field.from_function, Field.from_equations or a problem's `field`",
    "Network": "a Network, as from load_network",
    "Outlined": "a certificate",
    **{"float": "a number", "int": "a whole number", "str": "text", "bool": "True or False"},
    **{"Callable": "a function", "Mapping": "a dictionary", "ndarray": "an array of numbers"},
    **{"PathLike": "a path", "NoneType": "None"},
}
_IN_WORDS["System"] = _IN_WORDS["Field"]

_SYMPTOMS = (TypeError, AttributeError, ValueError, KeyError, IndexError)
_BROADER: dict[Any, Any] = {float: numbers.Real, int: numbers.Integral, bool: bool | np.bool_}
_LISTS = (tuple, list, collections.abc.Sequence, collections.abc.Iterable)


def explains_misuse(public: Public) -> Public:
    """Decorate a function, or a class for its constructor and its public methods."""
    if not isinstance(public, type):
        return cast(Public, _explaining(public))
    for name, member in list(vars(public).items()):
        if name in ("__init__", "__call__") or not name.startswith("_"):
            if isinstance(member, FunctionType):
                setattr(public, name, _explaining(member))
            elif isinstance(member, staticmethod | classmethod):
                setattr(public, name, type(member)(_explaining(member.__func__)))
    return cast(Public, public)


def _explaining(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except _SYMPTOMS as error:
            # A subclass, such as one of our own errors, was raised on purpose.
            if type(error) in _SYMPTOMS:
                _require_kinds(function, arguments, options)
            raise

    return call


def _require_kinds(function: Callable[..., Any], arguments: Any, options: Any) -> None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*arguments, **options).arguments
    except TypeError:
        return
    for name, value in given.items():
        parameter = signature.parameters[name]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            _require_kind(name, value, _resolved(parameter.annotation, function.__globals__))
    _require_parts(given.get("self"))


def _require_parts(owner: Any) -> None:
    """Check the fields of a dataclass, such as a search's strategies, which it only keeps."""
    if isinstance(owner, type) or not dataclasses.is_dataclass(owner):
        return
    for part in dataclasses.fields(owner):
        value = getattr(owner, part.name, None)
        _require_kind(part.name, value, _resolved(part.type, {}))
        _require_parts(value)


def _resolved(annotation: Any, names: dict[str, Any]) -> Any:
    """Any, if it is missing or names what is imported for type checkers alone."""
    holder = SimpleNamespace(__annotations__={"kind": annotation})
    try:
        kind = typing.get_type_hints(holder, names)["kind"]
    except (NameError, TypeError):
        return Any
    return Any if kind is inspect.Parameter.empty else kind


def _require_kind(name: str, value: Any, kind: Any) -> None:
    choices = _choices(kind)
    fitting = [each for each in choices if _fits(value, each)]
    if not fitting:
        wanted = " or ".join(dict.fromkeys(map(_in_words, choices)))
        raise wrong_kind(name, value, wanted)
    origin, parts = typing.get_origin(fitting[0]), typing.get_args(fitting[0])
    is_uniform = origin in _LISTS and parts[1:] in ((), (...,))
    if (
        len(fitting) == 1
        and parts
        and is_uniform
        and isinstance(value, list | tuple | dict | np.ndarray)
    ):
        for number, item in enumerate(value):
            _require_kind(f"{name}[{number}]", item, parts[0])


def _choices(kind: Any) -> list[Any]:
    """The members of a union, in which one array stands for all that NumPy can make into one."""
    is_union = typing.get_origin(kind) in (typing.Union, UnionType)
    members, array_like = typing.get_args(kind) if is_union else (kind,), typing.get_args(ArrayLike)
    if not all(each in members for each in array_like or [ArrayLike]):
        return list(members)
    return [np.ndarray, *(each for each in members if each not in (ArrayLike, *array_like))]


def _fits(value: Any, kind: Any) -> bool:
    kind = typing.get_origin(kind) or kind
    if kind is np.ndarray:
        try:
            return np.asarray(value).dtype.kind in "biuf"
        except ValueError:
            return False
    if kind in _LISTS:
        is_single = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
        return isinstance(value, collections.abc.Iterable) and not is_single
    return kind is Any or not isinstance(kind, type) or isinstance(value, _BROADER.get(kind, kind))


def _in_words(kind: Any) -> str:
    kind = typing.get_origin(kind) or kind
    return "a list" if kind in _LISTS else _IN_WORDS.get(kind.__name__, f"a {kind.__name__}")
