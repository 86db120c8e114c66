"""A copy of all that a function can reach, in which every array and library takes symbols.

NumPy calls a symbol back from ufuncs, but not from np.zeros(2), and an array of floats cannot hold
one. So the user's functions, classes, objects and arrays are copied, and libraries are reached
through proxies. The copy runs the same code, and what it changes leaves the originals as they were.
"""

import builtins
import copy
import inspect
import sys
from collections import UserDict, UserList, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from types import (
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from pwageom.models.tracing.arrays import as_traced, holds_terms, on_function, on_ufunc
from pwageom.models.tracing.built_ins import BUILTINS, NUMBER_TYPES
from pwageom.models.tracing.libraries import rule_for

_NUMERIC = {"numpy", "scipy", "math", "cmath", "pwageom"}
"""The functions of these libraries are called through proxies, and their code is never copied."""

_STANDARD = sys.stdlib_module_names - _NUMERIC
"""These are left as they are."""

_CONTAINERS = dict, list, set, deque, UserDict, UserList, SimpleNamespace
"""The standard library's objects that are copied, since a model keeps its values in them."""


class StandIns:
    """The stand-ins for one run of a function. What two values share, their stand-ins share too."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, tuple[dict[str, Any], set[str]]] = {}
        self._entered: set[str] = set()

    def of(self, value: Any) -> Any:
        """What the copy sees in place of a value. One that cannot be copied is shared."""
        if id(value) not in self._made:
            try:
                if (stand_in := self._new(value)) is not value:
                    self._noted(value, stand_in)
            except Exception:
                self._made.pop(id(value), None)
        return self._made.get(id(value), (value, value))[1]

    def _noted(self, value: Any, stand_in: Any) -> Any:
        """Note a stand-in before its parts are made, since those may refer to it."""
        return self._made.setdefault(id(value), (value, stand_in))[1]

    def _new(self, value: Any) -> Any:
        """The stand-in by the first rule that fits: for data, for wrappers, and then for code."""
        kind, package = type(value), _package(value)
        if kind is np.ndarray:
            return as_traced(value) if value.dtype in (float, complex) else value
        if kind in (staticmethod, classmethod):
            return kind(self.of(value.__func__))
        if kind is property:
            return property(self.of(value.fget), self.of(value.fset))
        if kind is cached_property:
            twin = copy.copy(value)
            twin.func = self.of(value.func)
            return twin
        if kind is partial:
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if isinstance(value, tuple):
            items = map(self.of, value)
            return tuple(items) if kind is tuple else self.of(kind)._make(items)
        if isinstance(value, ModuleType):
            return value if package in _STANDARD else _Module(self, value)
        if hasattr(kind, "cache_info"):  # A cache would keep symbols, and hide branches.
            return self.of(value.__wrapped__)
        if self._is_own(package):
            return self._own(value)
        if isinstance(value, _CONTAINERS):
            return self._instance(value)
        if inspect.isbuiltin(value) and isinstance(value.__self__, _CONTAINERS):
            return getattr(self.of(value.__self__), value.__name__)
        if isinstance(value, type):
            is_scipys = package == "scipy" and not issubclass(value, BaseException)
            is_wrapped = is_scipys or value is np.vectorize
            return _Proxy(self, value) if is_wrapped else NUMBER_TYPES.get(value, value)
        return _Proxy(self, value) if callable(value) and package not in _STANDARD else value

    def _is_own(self, package: str) -> bool:
        """Whether a package is the user's. An installed one is, once it has been given symbols."""
        if package in _STANDARD or package in _NUMERIC:
            return False
        folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
        return package in self._entered or {"site-packages", "dist-packages"}.isdisjoint(folders)

    def _own(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self.of(value.__func__), self.of(value.__self__))
        return self._class(value) if isinstance(value, type) else self._instance(value)

    def _function(self, function: FunctionType) -> FunctionType:
        own, cells = function.__globals__, function.__closure__ or ()
        fresh = [cell for cell in cells if id(cell) not in self._made]
        closure = tuple(self._noted(cell, CellType()) for cell in cells)
        twin = FunctionType(function.__code__, self.namespace(own), None, None, closure)
        self._noted(function, twin)
        for cell in fresh:
            with suppress(ValueError):  # The cell is empty.
                self.of(cell).cell_contents = self.of(cell.cell_contents)
        self.namespace(own, _names(function.__code__))
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            setattr(twin, name, self.of(getattr(function, name)))
        return twin

    def namespace(self, own: dict[str, Any], names: Iterable[str] = ()) -> dict[str, Any]:
        """The copy of a module's globals, in which these names have their stand-ins."""
        if id(own) not in self._namespaces:
            imported = {"__import__": lambda *given: self.of(__import__(*given))}
            copied = own | {"__builtins__": vars(builtins) | BUILTINS | imported}
            self._namespaces[id(own)] = copied, {"__builtins__"}
        namespace, replaced = self._namespaces[id(own)]
        for name in names:
            if name in own and name not in replaced:
                replaced.add(name)
                namespace[name] = self.of(own[name])
        return namespace

    def _class(self, kind: type) -> type:
        """A class's stand-in has the same hierarchy, so that `super` finds stand-ins too.

        An enumeration is shared.
        """
        metaclass = next(each for each in type(kind).__mro__ if not self._is_own(_package(each)))
        if _package(metaclass) not in _STANDARD or issubclass(kind, Enum):
            return kind
        bases = tuple(self.of(b) if self._is_own(_package(b)) else b for b in kind.__bases__)
        layout = MemberDescriptorType | GetSetDescriptorType
        members = {name: each for name, each in vars(kind).items() if not isinstance(each, layout)}
        members.pop("__init_subclass__", None)  # It might enter the copy in the user's registry.
        twin = self._noted(kind, metaclass(kind.__name__, bases, dict(members)))
        for name, member in members.items():
            if self.of(member) is not member:
                setattr(twin, name, self.of(member))
        return twin

    def _instance(self, value: Any) -> Any:
        kind = type(value)
        twin_kind = self.of(kind) if self._is_own(_package(kind)) else kind
        # A copy of an object that owns a resource would release it.
        if hasattr(kind, "__del__") or isinstance(value, Enum):
            return value
        twin = copy.copy(value) if isinstance(value, _CONTAINERS) else object.__new__(twin_kind)
        self._noted(value, twin)
        if isinstance(twin, dict):
            twin.update({key: self.of(item) for key, item in value.items()})
        elif isinstance(twin, list):
            twin[:] = map(self.of, value)
        # With slots, the state is a pair: the dictionary of attributes, and those.
        state: Any = object.__getstate__(value)
        for attributes in filter(None, state if isinstance(state, tuple) else [state]):
            for name, item in attributes.items():
                object.__setattr__(twin, name, self.of(item))
        if type(twin) is not twin_kind:
            object.__setattr__(twin, "__class__", twin_kind)
        return twin

    def call(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        """The result of a library's callable."""
        package, has_terms = _package(function), holds_terms([*arguments, *options.values()])
        if isinstance(function, np.ufunc):
            options |= {"out": arguments[-1]} if len(arguments) > function.nin else {}
            return on_ufunc(function, "__call__", *arguments[: function.nin], **options)
        if has_terms and (rule := rule_for(function, self.of)):
            return rule(*arguments, **options)
        if hasattr(function, "py_func"):  # A function that numba compiles keeps its source there.
            return self.of(function.py_func)(*arguments, **options)
        if has_terms and package not in _NUMERIC:
            self._entered.add(package)
            self._made.pop(id(function), None)
            return self._own(function)(*arguments, **options)
        originals = (each.original if isinstance(each, _Proxy) else each for each in arguments)
        result = on_function(function, *originals, **options)
        return self.of(result) if callable(result) else result


def _package(value: Any) -> str:
    """The top-level package in which a value, or else its type, is defined."""
    function = value.__func__ if isinstance(value, MethodType) else value
    if isinstance(function, FunctionType):
        module = function.__globals__.get("__name__", "")
    elif isinstance(value, ModuleType):
        module = value.__name__
    elif isinstance(value, type) or inspect.isbuiltin(value):
        module = value.__module__ or "builtins"
    else:
        module = type(value).__module__
    return str(module).partition(".")[0]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


class _Proxy:
    """A callable of a library. Its attributes are stand-ins too."""

    def __init__(self, stand_ins: StandIns, original: Any) -> None:
        self._stand_ins, self.original = stand_ins, original

    def __getattr__(self, name: str) -> Any:
        return self._stand_ins.of(getattr(self.original, name))

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        return self._stand_ins.call(self.original, *arguments, **options)

    def __get__(self, instance: Any, _: Any = None) -> Any:
        is_method = instance is not None and hasattr(self.original, "__get__")
        return MethodType(self, instance) if is_method else self

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(getattr(value, "original", value), self.original)


class _Module:
    """A module, whose attributes are those of the copy of its globals."""

    def __init__(self, stand_ins: StandIns, original: ModuleType) -> None:
        vars(self).update(_stand_ins=stand_ins, _original=original)

    def __getattr__(self, name: str) -> Any:
        namespace = self._stand_ins.namespace(vars(self._original), [name])
        if name in namespace:
            return namespace[name]
        return self._stand_ins.of(getattr(self._original, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._stand_ins.namespace(vars(self._original), [name])[name] = value
