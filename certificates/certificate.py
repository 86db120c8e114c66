"""The base of all certificate types."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Set
from concurrent.futures import Executor
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from certificates import checker
from certificates.archive import write_certificate
from certificates.conditions import Condition
from certificates.functions.stored_types import KINDS, init_fields
from certificates.verdict import Verdict
from pwageom import Field, NodalFunction, PWAFunction, Refinement
from pwageom.arrays import Floats, finite_array
from pwageom.files.access import PathLike
from pwageom.geometry import Drawable
from pwageom.immutable import read_only
from pwageom.misuse import explains_misuse
from pwageom.sharing import current_executor, working_on

Stated = TypeVar("Stated", bound="Certificate")


class Objective(NamedTuple):
    """The field of a certificate type that a search makes small or large."""

    name: str
    is_minimised: bool


@explains_misuse
@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Drawable):
    """A function, and the conditions on it that make a claim about a field true.

    A new type is a frozen dataclass that names its `kind` in its class statement and implements
    `conditions`. Its further fields may be numbers, text, arrays, cells, functions, certificates
    and tuples of those. It can then be searched for, checked, saved and plotted.

    The class statement may also name one of those fields, a positive number, as `minimise` or
    `maximise`. `Search` then makes it as small or as large as it can prove.

    Attributes
    ----------
    function
        What a search looks for: a `NodalFunction` on a mesh of the whole domain, a `Gauge`, an
        `EllipsoidGauge`, or a `PolynomialFunction`.
    equilibrium
        The equilibrium that the conditions speak of, if they do. It must be a vertex of the mesh.
    name
        A label for plots. It is no part of the claim.
    """

    field: Field
    function: PWAFunction
    _: dataclasses.KW_ONLY
    equilibrium: Floats | None = None
    name: str = ""

    kind: ClassVar[str]
    _objective: ClassVar[Objective | None] = None
    _pictures: ClassVar[str] = "certificates.plots.sets"

    def __init_subclass__(
        cls, kind: str | None = None, minimise: str | None = None, maximise: str | None = None
    ) -> None:
        if minimise and maximise:
            raise TypeError("a type may name one number to minimise or to maximise, but not two")
        if name := minimise or maximise:
            cls._objective = Objective(name, is_minimised=bool(minimise))
        cls.kind = kind or f"{cls.__module__}.{cls.__qualname__}"
        known = KINDS.get(cls.kind, cls)
        if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(f"the kind {cls.kind!r} already belongs to {known.__qualname__}")
        KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        for name in init_fields(type(self)):
            object.__setattr__(self, name, _frozen(getattr(self, name)))
        if self.equilibrium is not None:
            point = finite_array(self.equilibrium, (self.field.dimension,), "equilibrium")
            object.__setattr__(self, "equilibrium", point)

    @abstractmethod
    def conditions(self) -> Iterable[Condition]:
        """What must be proved."""

    def all_conditions(self) -> list[Condition]:
        """The conditions of this type and of each that it inherits a claim from, once each."""
        methods = (vars(kind).get("conditions") for kind in type(self).__mro__)
        stated = (each for each in methods if each and each is not Certificate.conditions)
        return list(dict.fromkeys(each for method in stated for each in method(self)))

    @property
    def claim(self) -> str:
        """What is true if the check passes, in words."""
        names = ", ".join(dict.fromkeys(condition.name for condition in self.all_conditions()))
        return f"The conditions of {self.kind} hold: {names}."

    def check(self, executor: Executor | None = None) -> Verdict:
        """Prove the claim. The verdict is true, or says which condition fails and where.

        Tubes and a polynomial's boxes are shared between all cores, or an executor's workers.
        """
        with working_on(executor or current_executor()):
            return self._verdict()

    def _verdict(self) -> Verdict:
        return checker.check(self.field, self.equilibrium, self.all_conditions())

    def refined(self, refinement: Refinement) -> Self:
        """The same certificate on a refinement of its mesh."""
        return _replaced(self, NodalFunction, lambda function: function.refined(refinement), {})

    def save(self, path: PathLike) -> None:
        """Write a self-contained file, model included. An old file stays whole until then."""
        write_certificate(self, self.field, path)

    def _polygons(self) -> Any:
        return import_module("certificates.plots.polygons").polygons_of(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.function!r}>"


def restated(certificate: Stated, field: Field) -> Stated:
    """The same claim about another field. It is unproved until its `check` passes."""
    return _replaced(certificate, Field, lambda _: field, {})


def _frozen(part: Any) -> Any:
    """A part that nobody else can change or use up: tuples for collections, and locked arrays."""
    if isinstance(part, np.ndarray) and (part.flags.writeable or isinstance(part.base, np.ndarray)):
        return read_only(part.copy())
    if isinstance(part, list | Set | Iterator) or type(part) is tuple:
        return tuple(map(_frozen, part))
    return part


def _replaced(item: Any, kind: type, change: Callable[[Any], Any], done: dict[int, Any]) -> Any:
    """A certificate with each of its parts of one type changed. Shared parts stay shared."""
    if id(item) not in done:
        if isinstance(item, kind):
            done[id(item)] = change(item)
        elif isinstance(item, Certificate):
            names = init_fields(type(item))
            parts = {name: _replaced(getattr(item, name), kind, change, done) for name in names}
            done[id(item)] = dataclasses.replace(item, **parts)
        elif type(item) is tuple:
            done[id(item)] = tuple(_replaced(each, kind, change, done) for each in item)
    return done.get(id(item), item)
