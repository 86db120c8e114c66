"""Which argument of a user's function is the state, which the input and which the time."""

import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pwageom.errors import InputError, wrong_kind
from pwageom.models.tracing.libraries import (
    control_constants,
    is_casadi_function,
    is_control_system,
)

STATE, INPUT, TIME = "the state", "the input", "the time"

_STATE_NAMES = ("x", "y", "z", "state", "states")

_Parameter = inspect.Parameter

if sys.version_info >= (3, 14):
    from annotationlib import Format

    # By default it evaluates annotations, which may name what only type checkers import.
    _signature = partial(inspect.signature, annotation_format=Format.STRING)
else:
    _signature = inspect.signature


@dataclass(frozen=True)
class UserFunction:
    """A function of the state, and perhaps of an input, with the way to call it.

    Attributes
    ----------
    time_place
        The position or the keyword at which it takes the time; None if it takes none.
    args
        What follows the state and the input.
    named
        The values that it is given by name, such as uncertain constants. With a `table`, they come
        in a dictionary under that keyword.
    declared
        The names of its arguments, or of the constants in its table.
    reading
        Its name and its arguments, each with what it is taken as.
    """

    function: Callable[..., Any]
    time_place: int | str | None
    args: tuple[Any, ...]
    named: tuple[str, ...]
    declared: tuple[str, ...]
    reading: str
    table: str | None = None

    @classmethod
    def of(
        cls, function: Any, has_input: bool, args: Any = (), offered: Sequence[str] = ()
    ) -> "UserFunction":
        """Bind a function's arguments by the rule in the manual, and refuse what is ambiguous.

        Of the `offered` names it gets those that it declares, or all if it takes any keyword.
        """
        usual = "f(t, x, u) or f(x, u)" if has_input else "f(t, x) or f(x)"
        if not callable(function):
            raise wrong_kind("the function", function, f"callable, as {usual}")
        if not isinstance(args, tuple | list):
            raise wrong_kind("args", args, "a tuple of the function's further arguments")
        if is_control_system(function) and not args:
            return cls.of_control_system(function, "dynamics", has_input, offered)
        if hasattr(function, "ninputs"):
            raise InputError("a system of python-control must be in state space, with no `args`")
        signature = _Signature(function, offered)
        vectors = [STATE, INPUT] if has_input else [STATE]
        roles = [*vectors, *(f"args[{k}]" for k in range(len(args)))]
        time_place = signature.time_place(len(vectors), len(roles))
        if isinstance(time_place, int):
            roles.insert(time_place, TIME)
        reading = signature.reading(roles, time_place)
        if not signature.suits(roles):
            raise InputError(
                f"the function must take {usual}, and then any `args`, but it would be called as "
                f"{reading}. Keep that order, and call the time t and the input u"
            )
        return cls(function, time_place, tuple(args), signature.named, signature.names, reading)

    @classmethod
    def of_control_system(
        cls, system: Any, method: str, has_input: bool, offered: Sequence[str]
    ) -> "UserFunction":
        """The "dynamics" or the "output" of a system of python-control."""
        if system.ninputs and not has_input:
            raise InputError(
                f"the system has {system.ninputs} input(s), so give it to closed_loop with a "
                "controller. A gain of zeros keeps the inputs at zero"
            )
        args = () if has_input else ((),)
        reading, declared = f"{system.name}.{method}(t, x, u, params)", control_constants(system)
        return cls(getattr(system, method), 0, args, tuple(offered), declared, reading, "params")

    def call(
        self,
        time: Any,
        vectors: Sequence[Any],
        values: Iterable[Any],
        prepared: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        """The result for these `named` values. The function and `args` are first `prepared`."""
        arguments = [*vectors, *map(prepared, self.args)]
        named: dict[str, Any] = dict(zip(self.named, values, strict=True))
        named = {self.table: named} if self.table and named else named
        if isinstance(self.time_place, str):
            named[self.time_place] = time
        elif self.time_place is not None:
            arguments.insert(self.time_place, time)
        return prepared(self.function)(*arguments, **named)


class _Signature:
    """A function's parameters. Those that are `named` go by name, so they take no position."""

    def __init__(self, function: Callable[..., Any], offered: Sequence[str]) -> None:
        every = _parameters_of(function)
        self._name = getattr(function, "__name__", "f")
        self._frozen = function.keywords if isinstance(function, partial) else {}
        self._takes_more = any(each.kind == each.VAR_POSITIONAL for each in every)
        plain = [each for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self.names = tuple(each.name for each in plain)
        takes_any = any(each.kind == each.VAR_KEYWORD for each in every)
        self.named = tuple(name for name in offered if takes_any or name in self.names)
        positional = [
            each for each in plain if each.kind != each.KEYWORD_ONLY and each.name not in offered
        ]
        self._positions = [each.name for each in positional]
        self._required = sum(each.default is each.empty for each in positional)

    def time_place(self, vector_count: int, value_count: int) -> int | str | None:
        """Where the time goes, beside so many values, of which the first are vectors."""
        positions = self._positions
        has_room = self._takes_more or len(positions) > value_count
        taken = {*self.named, *self._frozen}
        for name in (each for each in self.names if _is_time(each) and each not in taken):
            if name not in positions[: value_count + 1]:
                return name
            if has_room:
                return positions.index(name)
        if not has_room:
            return None
        for place, name in enumerate(positions[: vector_count + 1]):
            if not name.strip("_") and place < self._required:
                return place
        # A default, or *args, may leave it open whether a time comes first. Then names decide.
        is_state = [name.lower() in _STATE_NAMES for name in positions[: self._required][:2]]
        if self._required > value_count or is_state == [False, True]:
            return 0
        if is_state in ([True], [True, False]):
            return None
        return 0 if self._takes_more or self._required > vector_count else None

    def suits(self, roles: Sequence[str]) -> bool:
        """Whether the function can take values with these roles, and its names do not deny it."""
        positions = self._positions
        if len(roles) < self._required or (len(roles) > len(positions) and not self._takes_more):
            return False
        for name, role in zip(positions, roles, strict=False):
            if _is_time(name) and role in (STATE, INPUT) and len(positions) > 1:
                return False
        if INPUT not in roles:
            return True
        names = dict(zip(roles, positions, strict=False))
        named_as_state = {role for role, name in names.items() if name.lower() in _STATE_NAMES}
        is_swapped = named_as_state == {INPUT} or (named_as_state and names.get(STATE) == "u")
        return not (is_swapped or "u" in positions[len(roles) :])

    def reading(self, roles: Sequence[str], time_place: int | str | None) -> str:
        """Such as "pendulum(t: the time, x: the state, mass: its default)"."""
        given = dict(zip(self._positions, roles, strict=False))
        given |= dict.fromkeys(self.named, "by name")
        given |= {time_place: TIME} if isinstance(time_place, str) else {}
        missing = dict.fromkeys(self._positions[: self._required], "nothing")
        parts = [f"{name}: {(missing | given).get(name, 'its default')}" for name in self.names]
        return f"{self._name}({', '.join([*parts, *roles[len(self._positions) :]])})"


def _is_time(name: str) -> bool:
    """A capital T is more often a period, a torque or a temperature."""
    return name.strip("_") == "t" or name.strip("_").lower() == "time"


def _parameters_of(function: Any) -> list[inspect.Parameter]:
    """The parameters of a callable. One that does not tell them may take any."""
    if is_casadi_function(function):
        return [_Parameter(name, _Parameter.POSITIONAL_ONLY) for name in function.name_in()]
    try:
        return list(_signature(function).parameters.values())
    except (TypeError, ValueError):
        return [_Parameter("args", _Parameter.VAR_POSITIONAL)]
