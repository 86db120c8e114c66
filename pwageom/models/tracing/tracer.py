"""Calling a function on symbols, once for each way through its branches."""

import operator
import traceback
from collections.abc import Callable, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pwageom.errors import InputError, LimitError
from pwageom.models.text.advice import NO_TIME
from pwageom.models.tracing.arrays import as_traced, objects, on_function, on_ufunc
from pwageom.models.tracing.binding import TIME, UserFunction
from pwageom.models.tracing.stand_ins import StandIns
from pwageom.models.tracing.terms import Failure, Graph, Term, under
from pwageom.models.tracing.ufuncs import chosen

_MOST_RUNS, _MOST_DECISIONS = 256, 64
"""Ways through the function, and branches on one way. A loop on the state would never end."""


class Trace(NamedTuple):
    """What a function computes.

    Attributes
    ----------
    outputs
        Its result, on the ways on which it has one.
    guards
        The condition under which it takes each other way, and the error that it meets there.
    """

    outputs: list[Term]
    guards: list[tuple[Term, InputError]]


class Wanted(NamedTuple):
    """How many values a function must return, and what those are, such as "states"."""

    number: int
    noun: str


def traced(
    function: UserFunction, vectors: Sequence[Sequence[str]], wanted: Wanted | None
) -> Trace:
    """The trace of a function of vectors with these names. The first is the state.

    If nothing is `wanted`, it must return as many values on each way as on the first.
    """
    tracer = _Tracer(function, vectors, wanted, lambda: StandIns().of)
    outputs = tracer.explored([])
    if outputs is None:
        refusal = _untraceable(function, tracer.dead_ends[0][1])
        if isinstance(refusal.__cause__, InputError):
            raise refusal
        # A library may have stumbled over a stand-in, where it takes the function's own values.
        tracer = _Tracer(function, vectors, wanted, lambda: lambda value: value)
        if (outputs := tracer.explored([])) is None:
            raise refusal
    guards = [
        (reduce(operator.and_, way), _untraceable(function, failure))
        for way, failure in tracer.dead_ends
    ]
    for term in under([*outputs, *(condition for condition, _ in guards)]):
        if term.operation == TIME:
            raise InputError(f"called as {function.reading}, it uses the time, but {NO_TIME}")
        if term.number in term.graph.failures:
            raise _untraceable(function, term.graph.failures[term.number])
    return Trace(outputs, guards)


class _Tracer:
    """`prepare` gives what makes the function ready for one run.

    Attributes
    ----------
    dead_ends
        The conditions that hold on each way on which the function fails, and how it does.
    """

    def __init__(
        self,
        function: UserFunction,
        vectors: Sequence[Sequence[str]],
        wanted: Wanted | None,
        prepare: Callable[[], Callable[[Any], Any]],
    ) -> None:
        self._function, self._vectors, self._prepare = function, vectors, prepare
        self._wanted = wanted
        self._graph, self._runs = Graph(self._decide, on_ufunc, on_function), 0
        self._forced: list[bool] = []
        self._decisions: dict[int, tuple[Term, bool]] = {}
        self.dead_ends: list[tuple[list[Term], Failure]] = []

    def explored(self, forced: list[bool]) -> list[Term] | None:
        """The outputs over all ways that begin with these decisions; None if each is a dead end."""
        self._forced, self._decisions, self._runs = forced, {}, self._runs + 1
        outputs, decisions = self._attempt(), list(self._decisions.values())
        if self._runs > _MOST_RUNS or len(decisions) == _MOST_DECISIONS:
            raise _too_many_branches()
        for k in reversed(range(len(forced), len(decisions))):
            others = self.explored([holds for _, holds in decisions[:k]] + [False])
            if outputs is None or others is None:
                outputs = outputs or others
            else:
                outputs = [*map(partial(_merged, decisions[k][0]), outputs, others)]
        return outputs

    def _decide(self, condition: Term) -> bool:
        if condition.number not in self._decisions:
            if (count := len(self._decisions)) == _MOST_DECISIONS:
                raise _too_many_branches()
            holds = count >= len(self._forced) or self._forced[count]
            self._decisions[condition.number] = condition, holds
        return self._decisions[condition.number][1]

    def _attempt(self) -> list[Term] | None:
        try:
            with np.errstate(all="ignore"):
                return self._run()
        except (Exception, SystemExit) as error:
            way = [each if holds else ~each for each, holds in self._decisions.values()]
            self.dead_ends.append((way, Failure(error, traceback.extract_tb(error.__traceback__))))
            return None

    def _run(self) -> list[Term]:
        graph = self._graph
        vectors = [as_traced(objects([*map(graph.term, names)])) for names in self._vectors]
        values = map(graph.term, self._function.named)
        result = self._function.call(graph.term(TIME), vectors, values, self._prepare())
        if result is None or not (entries := flattened(result)):
            raise InputError("it returns nothing")
        number, noun = self._wanted = self._wanted or Wanted(len(entries), "on another way")
        if len(entries) != number:
            raise InputError(f"it returns {len(entries)} value(s) for {number} {noun}")
        return [*map(graph.lifted, entries)]


def flattened(result: Any) -> list[Any]:
    """The entries of what a function returns: a number, an array, or a list of those."""
    if isinstance(result, list | tuple):
        return [entry for each in result for entry in flattened(each)]
    if hasattr(result, "__array__") and not np.isscalar(result):
        return flattened(list(np.asarray(result).flat))
    return [result]


def _merged(condition: Term, then: Term, otherwise: Term) -> Term:
    """where(condition, then, otherwise), with the choice made where the two terms part."""
    shared: list[tuple[Term, int]] = []
    while (then.operation, len(then.arguments)) == (otherwise.operation, len(otherwise.arguments)):
        pairs = enumerate(zip(then.arguments, otherwise.arguments, strict=True))
        differing = [(k, a, b) for k, (a, b) in pairs if a is not b]
        is_supported = then.number not in then.graph.failures
        if len(differing) != 1 or not (is_supported and _may_be_chosen(*differing[0][1:])):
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
        f"the function branches on the state in more than the limit of {_MOST_RUNS} ways, or loops "
        "on it: write each branch with np.where"
    )


def _untraceable(function: UserFunction, failure: Failure) -> InputError:
    """It names the last line of the caller's own that ran."""
    ours, installed = Path(__file__).parents[2], Path(np.__file__).parents[1]
    error, frames = failure
    own = [frame for frame in frames if {ours, installed}.isdisjoint(Path(frame.filename).parents)]
    place = f" at line {own[-1].lineno} of {own[-1].name}" if own else ""
    place += f", {own[-1].line[:120]!r}" if own and own[-1].line else ""
    cause = error if isinstance(error, InputError) else error.__cause__
    if isinstance(cause, InputError):
        refusal = type(cause)(f"the function cannot be traced{place}: {cause}")
    else:
        refusal = InputError(
            f"the function cannot be traced{place}: {type(error).__name__}: {error}. It is called "
            f"on symbols, as {function.reading}. Each way through it that the domain may take must "
            "return. Write it as f(t, x), or as f(t, x, u) for closed_loop, with NumPy's "
            "arithmetic and ufuncs, @, clip, where, interp and linalg.solve"
        )
    refusal.__cause__ = error
    return refusal
