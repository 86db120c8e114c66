"""Calling a function on symbols, once for each way through its branches."""

import inspect
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pwageom.errors import InputError, LimitError, wrong_kind
from pwageom.models.text.advice import NO_TIME
from pwageom.models.text.running import ranges_of
from pwageom.models.tracing.arrays import as_traced, objects, on_function, on_ufunc
from pwageom.models.tracing.printing import as_text, under
from pwageom.models.tracing.stand_ins import stand_in
from pwageom.models.tracing.terms import Graph, Term
from pwageom.models.tracing.ufuncs import chosen

_MOST_RUNS, _MOST_DECISIONS = 256, 64
"""Ways through the function, and branches on one way. A loop on the state would never end."""

_TIME = "the time"
_TIME_NAMES = ("t", "time", "_t")


@dataclass(frozen=True)
class UserFunction:
    """A function of some vectors, such as the state, and where among them it takes the time.

    It takes its uncertain `parameters` by name; or, if it `has_table`, in its last argument.
    """

    function: Callable[..., Any]
    time_place: int | None
    args: tuple[Any, ...]
    parameters: tuple[str, ...] = ()
    has_table: bool = False

    @classmethod
    def of(
        cls, function: Any, vectors: Sequence[str], args: Any = (), parameters: Any = None
    ) -> "UserFunction":
        """Read the order of the arguments from a function's signature."""
        if not callable(function):
            raise wrong_kind("the function", function, f"callable, as f(t, {', '.join(vectors)})")
        if hasattr(function, "ninputs"):
            raise InputError("give a system of python-control to closed_loop, with its controller")
        if not isinstance(args, tuple | list):
            raise wrong_kind("args", args, "a tuple of the function's further arguments")
        uncertain = parameter_names(parameters)
        names, required = _positional(function, ["t", *vectors, *["..."] * len(args)], uncertain)
        count = len(vectors)
        if required - len(args) > count + 1 or len(names) < count + len(args):
            raise InputError(
                f"the function takes ({', '.join(names)}), but must take (t, {', '.join(vectors)}) "
                f"or ({', '.join(vectors)}), and then any `args`"
            )
        if len(names) == count + len(args) or (required <= count and not args):
            return cls(function, None, tuple(args), uncertain)
        # As odeint has it, the time may follow the state.
        follows = names[1] in _TIME_NAMES and names[0] not in _TIME_NAMES
        time_place = 1 if follows else 0 if required > count else None
        return cls(function, time_place, tuple(args), uncertain)

    @property
    def order(self) -> str:
        """How it is called, in words."""
        return {None: "f(x)", 0: "f(t, x)", 1: "f(x, t)"}[self.time_place]

    def call(
        self,
        time: Any,
        vectors: Sequence[Any],
        values: Iterable[Any],
        prepared: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        """Its result for these values of the parameters, with it and each argument `prepared`."""
        arguments, named = [*vectors, *self.args], dict(zip(self.parameters, values, strict=True))
        if self.time_place is not None:
            arguments.insert(self.time_place, time)
        if self.has_table:
            arguments[-1], named = arguments[-1] | named, {}
        return prepared(self.function)(*map(prepared, arguments), **named)


def parameter_names(parameters: Any) -> tuple[str, ...]:
    """Those of the argument `parameters`, in the model's order."""
    return () if parameters is None else (*ranges_of(parameters, str),)


def _positional(
    function: Callable[..., Any], usual: list[str], by_name: Sequence[str]
) -> tuple[list[str], int]:
    """The names of a function's positional parameters, and how many of those it requires."""
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        if all(each.kind != each.VAR_POSITIONAL for each in parameters):
            positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
            positional = [each for each in positional if each.name not in by_name]
            required = sum(each.default is each.empty for each in positional)
            return [each.name for each in positional], required
    return usual, len(usual)


def traced(
    function: UserFunction, vectors: Sequence[Sequence[str]], taken: Sequence[str] = ()
) -> tuple[list[str], dict[str, str]]:
    """The equations and definitions of a function of vectors with these names. The first is x."""
    # Without its stand-ins the function can pass its constant arrays to other libraries.
    failures = []
    for prepared in (stand_in, lambda value: value):
        try:
            with np.errstate(all="ignore"):
                outputs = _Tracer(function, prepared, vectors).explored([])
            break
        except Exception as error:
            failures.append(error)
    else:
        raise _untraceable(function, failures[0]) from failures[0]
    if any(term.operation == _TIME for term in under(outputs)):
        raise InputError(f"called as {function.order}, the function uses the time, but {NO_TIME}")
    return as_text(
        outputs, [*taken, *function.parameters, *(name for names in vectors for name in names)]
    )


class _Decision(NamedTuple):
    condition: Term
    holds: bool


class _Tracer:
    def __init__(
        self,
        function: UserFunction,
        prepared: Callable[[Any], Any],
        vectors: Sequence[Sequence[str]],
    ) -> None:
        self._function, self._prepared, self._vectors = function, prepared, vectors
        self._graph, self._runs = Graph(self._decide, on_ufunc, on_function), 0
        self._forced: list[bool] = []
        self._decisions: list[_Decision] = []

    def explored(self, forced: list[bool]) -> list[Term]:
        """The outputs over all ways through the function that begin with these decisions."""
        self._forced, self._decisions, self._runs = forced, [], self._runs + 1
        if self._runs > _MOST_RUNS:
            raise _too_many_branches()
        outputs, decisions = self._run(), self._decisions
        for k in reversed(range(len(forced), len(decisions))):
            others = self.explored([each.holds for each in decisions[:k]] + [False])
            outputs = [*map(partial(_merged, decisions[k].condition), outputs, others)]
        return outputs

    def _decide(self, condition: Term) -> bool:
        for decision in self._decisions:
            if decision.condition is condition:
                return decision.holds
        if (count := len(self._decisions)) == _MOST_DECISIONS:
            raise _too_many_branches()
        if any(term.operation == _TIME for term in under([condition])):
            raise InputError(f"it branches on the time, but {NO_TIME}")
        self._decisions.append(
            _Decision(condition, count >= len(self._forced) or self._forced[count])
        )
        return self._decisions[-1].holds

    def _run(self) -> list[Term]:
        graph, size = self._graph, len(self._vectors[0])
        vectors = [as_traced(objects([*map(graph.term, names)])) for names in self._vectors]
        values = map(graph.term, self._function.parameters)
        result = self._function.call(graph.term(_TIME), vectors, values, self._prepared)
        if result is None:
            raise InputError("it returns nothing")
        if len(entries := flattened(result)) != size:
            raise InputError(f"it returns {len(entries)} value(s) for {size} states")
        return [*map(graph.lifted, entries)]


def flattened(result: Any) -> list[Any]:
    """The entries of what a function returns: a number, an array, or a list of those."""
    if isinstance(result, np.ndarray):
        return [entry for each in result.flat for entry in flattened(each)]
    if isinstance(result, list | tuple):
        return [entry for each in result for entry in flattened(each)]
    return [result]


def _merged(condition: Term, then: Term, otherwise: Term) -> Term:
    """where(condition, then, otherwise), with the choice made where the two terms part."""
    shared: list[tuple[Term, int]] = []
    while (then.operation, len(then.arguments)) == (otherwise.operation, len(otherwise.arguments)):
        pairs = enumerate(zip(then.arguments, otherwise.arguments, strict=True))
        differing = [(k, a, b) for k, (a, b) in pairs if a is not b]
        if len(differing) != 1 or not _may_be_chosen(*differing[0][1:]):
            break
        shared.append((then, differing[0][0]))
        _, then, otherwise = differing[0]
    merged = chosen(condition, then, otherwise)
    for term, place in reversed(shared):
        arguments = (merged if k == place else each for k, each in enumerate(term.arguments))
        merged = term.graph.term(term.operation, *arguments)
    return merged


def _may_be_chosen(first: Term, second: Term) -> bool:
    """A choice between constants, such as two gains, would hide that the whole is continuous."""
    are_constant = first.constant is not None and second.constant is not None
    return not (are_constant or first.is_condition or "list" in (first.operation, second.operation))


def _too_many_branches() -> LimitError:
    return LimitError(
        f"it branches on the state in more than the limit of {_MOST_RUNS} ways, or loops on it: "
        "write each branch with np.where"
    )


def _untraceable(function: UserFunction, error: Exception) -> InputError:
    """It names the last line of the caller's own that ran."""
    ours, installed = Path(__file__).parents[2], Path(np.__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if {ours, installed}.isdisjoint(Path(frame.filename).parents)]
    place = f" at line {own[-1].lineno} of {own[-1].name}" if own else ""
    place += f", {own[-1].line[:120]!r}" if own and own[-1].line else ""
    cause = error if isinstance(error, InputError) else error.__cause__
    if isinstance(cause, InputError):
        return type(cause)(f"the function cannot be traced{place}: {cause}")
    return InputError(
        f"the function cannot be traced{place}: {type(error).__name__}: {error}. It is called as "
        f"{function.order}, on symbols, and both ways through every branch. Write it with NumPy's "
        "arithmetic and ufuncs, @, clip, where, interp and linalg.solve"
    )
