"""The types that a certificate file may hold, and the parts that each is stored by."""

import dataclasses
import sys
from collections.abc import Callable
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from certificates.functions.ellipsoid import EllipsoidGauge, ShellProof
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from pwageom import InputError, NodalFunction, Triangulation

Stored = TypeVar("Stored", bound=type)


class Layout(NamedTuple):
    """A stored type, the arguments that its files hold, and the values of those left out."""

    kind: type
    names: tuple[str, ...]
    omitted: dict[str, Any]


KINDS: dict[str, type] = {}
"""The certificate types that the running program has defined, by the name in their files."""

LAYOUTS = {
    "mesh": Layout(Triangulation, ("vertices", "simplices"), {}),
    "nodal": Layout(NodalFunction, ("mesh", "values"), {}),
}
"""The other types, by the name in their files."""


def init_fields(kind: type) -> tuple[str, ...]:
    """The names of the arguments that make a dataclass."""
    return tuple(each.name for each in dataclasses.fields(kind) if each.init)


def stored_as(name: str, **omitted: Any) -> Callable[[Stored], Stored]:
    """Let certificates hold a frozen dataclass, which is stored by the fields that make it.

    A field that a file lacks takes its default, so a type can gain fields. Those in `omitted` are
    not written, and are read back with the values given here.
    """

    def register(kind: Stored) -> Stored:
        if name in LAYOUTS or name in ("array", "cell", "certificate"):
            raise TypeError(f"the stored name {name!r} is taken")
        names = tuple(each for each in init_fields(kind) if each not in omitted)
        LAYOUTS[name] = Layout(kind, names, omitted)
        return kind

    return register


stored_as("gauge")(Gauge)
stored_as("ellipsoid")(EllipsoidGauge)
stored_as("shell-proof")(ShellProof)
stored_as("polynomial")(PolynomialFunction)


@cache
def _declared(kind: type) -> dict[str, Any]:
    """The types of a class's parts. The constructors of meshes and functions check their arrays."""
    if kind is NodalFunction:
        return {"mesh": Triangulation}
    try:
        return get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    except NameError:
        # A user's type may quote a name that exists only for a type checker.
        return {each.name: each.type for each in dataclasses.fields(kind)}


def _fits(item: Any, declared: Any) -> bool:
    kind, inner = get_origin(declared) or declared, get_args(declared)
    if kind in (Union, UnionType):
        return any(_fits(item, each) for each in inner)
    if kind in (tuple, list):
        each_type = inner[0] if inner[1:] == (...,) else Any
        return isinstance(item, tuple | list) and all(_fits(each, each_type) for each in item)
    if isinstance(item, np.generic):
        item = item.item()
    if kind is float and isinstance(item, int):
        return abs(item) <= sys.float_info.max
    return kind is Any or not isinstance(kind, type) or isinstance(item, kind)


def require_declared(kind: type, parts: dict[str, Any]) -> None:
    """Refuse a part of another type than its class declares, which the checker takes on trust."""
    for name, part in parts.items():
        if not _fits(part, _declared(kind).get(name, Any)):
            raise InputError(f"'{name}' of a {kind.__name__} cannot be this {type(part).__name__}")
