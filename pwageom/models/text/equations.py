"""A system of equations, with its definitions and its controller, as a circuit."""

import itertools
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

import numpy as np

from pwageom import limits
from pwageom.errors import InputError, LimitError, UndefinedError
from pwageom.geometry import Cell
from pwageom.models.algebra.compilation import MENDINGS, Graph, Mending, as_written, rewritten
from pwageom.models.algebra.limiters import with_limiters
from pwageom.models.algebra.linear import ZERO, Linear
from pwageom.models.algebra.normal_form import NormalRecorder
from pwageom.models.algebra.periodicity import Turn, gains
from pwageom.models.algebra.recorder import Recorder
from pwageom.models.algebra.tightening import Uncertainty, tightened_stages
from pwageom.models.circuit import Circuit
from pwageom.models.network import Network
from pwageom.models.prism import Prism
from pwageom.models.text.parser import PI, parse, parse_list
from pwageom.models.text.scope import Scope
from pwageom.models.text.statement import Statement, signature
from pwageom.models.text.tokens import tokens
from pwageom.models.text.vocabulary import Function

Parsed = TypeVar("Parsed")
Made = TypeVar("Made")

_CONTROLLER = "the controller"
"""Stands among the definitions for the controller's outputs. No name has a space."""


class Equations:
    """A statement that has been read. An error names the equation and the place in it.

    If it `is_pruned`, only those definitions are read that the equations use. `parameters` says
    which of the states stand for uncertain constants. From its start on, no state moves. Nor do
    those that are `in_software`, between samples.
    """

    def __init__(
        self,
        statement: Statement,
        is_pruned: bool = False,
        parameters: range | None = None,
        in_software: Container[str] = (),
    ) -> None:
        size = len(statement.states)
        self._statement = statement
        self._parameters = range(size, size) if parameters is None else parameters
        plant = enumerate(statement.states[: self._parameters.start])
        self._moving = {k for k, name in plant if name not in in_software}
        self._keys = {signature(key)[0]: key for key in statement.definitions}
        self._functions = {name for name, key in self._keys.items() if signature(key)[1]}
        self._givers = {name: name for name in self._keys}
        self._givers |= dict.fromkeys(statement.outputs, _CONTROLLER)
        self._known = {*statement.states, *self._givers}
        self._recorder = Recorder(len(statement.states), statement.decimals == "rounded")
        self._scope = Scope(self._recorder)
        self._scope.names.update(zip(statement.states, self._recorder.states, strict=True))
        needs = self._needs()
        terms = [*statement.rows, *itertools.chain(*statement.mass)]
        wanted = [name for text in terms for name in self._used(text)] if is_pruned else [*needs]
        for name in _in_order(needs, wanted):
            self._define(name)
        self._outputs = self._read_all(statement.time.equations, statement.rows)
        self._mass = [self._read_all(f"mass[{k}]", row) for k, row in enumerate(statement.mass)]

    def circuit(self, domain: Cell | Prism, mending: Mending = (), is_law: bool = False) -> Circuit:
        """The model. After a `mending`, more of its terms may be provably defined.

        A map's signs become steps, which keep its value on each jump. But one that `is_law` of a
        hold keeps its signs as they are written, if it can, since stored tubes rest on those.
        """
        statement, moving = self._statement, self._moving
        is_plain = not (mending or statement.mass or statement.angles)
        graph = as_written(self._recorder, self._outputs) if is_plain else None
        if graph is None or (graph.jumps and statement.time.is_discrete and not is_law):
            graph = rewritten(
                self._recorder, self._outputs, self._mass, statement.time, moving, mending
            )
        _require_few_jumps(graph)
        if not statement.time.is_discrete:
            _require_moving_jumps(graph, moving)
        periods = np.zeros(len(statement.states))
        for state in map(statement.states.index, statement.angles):
            periods[state] = self._period(graph, state, domain)
        tightened = tightened_stages(
            *with_limiters(graph.recorder, graph.outputs), Uncertainty(self._parameters, domain)
        )
        return Circuit(graph.stages(), statement.description, statement.time, tightened, periods)

    def readout(self) -> Circuit:
        """The rows alone, of any number, for evaluation. They are not proved to be defined."""
        statement = self._statement
        graph = as_written(self._recorder, self._outputs) or rewritten(
            self._recorder, self._outputs, [], statement.time, self._moving, ()
        )
        return Circuit(graph.stages(), {"type": "readout"}, statement.time)

    def uses(self, state: str) -> bool:
        """Whether the equations or the mass matrix depend on a state."""
        terms = [*self._outputs, *itertools.chain(*self._mass)]
        return (0, self._statement.states.index(state)) in self._recorder.atoms_under(*terms)

    def _read(self, place: str, text: str, rule: Callable[[str, Scope], Parsed]) -> Parsed:
        try:
            return rule(text, self._scope)
        except InputError as error:
            raise type(error)(f"{place}, {text[:80]!r}: {error}") from None

    def _read_all(self, place: str, texts: list[str]) -> list[Linear]:
        return [self._read(f"{place}[{k}]", text, parse) for k, text in enumerate(texts)]

    def _define(self, name: str) -> None:
        statement, names = self._statement, self._scope.names
        if name == _CONTROLLER and isinstance(statement.controller, Network):
            inputs = self._read_all("controller.inputs", statement.inputs or [])
            outputs = self._recorder.network(statement.controller, inputs)
            names.update(zip(statement.outputs, outputs, strict=True))
            return
        key = self._keys[name]
        place, text = f"definitions.{key}", statement.definitions[key]
        if parameters := signature(key)[1]:
            names[name] = Function(parameters, text)
        elif text.lstrip().startswith("["):
            names[name] = self._read(place, text, parse_list)
        else:
            names[name] = self._read(place, text, parse)

    def _needs(self) -> dict[str, list[str]]:
        """For the controller and each definition, those of them that it uses."""
        statement = self._statement
        needs = {
            name: [*self._used(statement.definitions[key], key)] for name, key in self._keys.items()
        }
        for_inputs = [name for text in statement.inputs or () for name in self._used(text)]
        return {_CONTROLLER: for_inputs} | needs if statement.controller else needs

    def _used(self, text: str, key: str = "") -> Iterator[str]:
        """The definitions that a text uses, and the controller. The text may define a `key`."""
        givers, parameters = self._givers, signature(key)[1] if key else ()
        words = list(tokens(text, self._known | set(parameters) if parameters else self._known))
        if len(words) == 1 and words[0].text in PI and key == words[0].text:
            return  # To define pi as pi changes nothing.
        for word, following in itertools.zip_longest(words, (each.text for each in words[1:])):
            is_free = word.kind == "name" and word.text in givers and word.text not in parameters
            if is_free and (following == "(") == (word.text in self._functions):
                yield givers[word.text]

    def _period(self, graph: Graph, state: int, domain: Cell | Prism) -> float:
        """The length of an angle's turn, once the model is proved to repeat after it."""
        statement, recorder = self._statement, graph.recorder
        assert isinstance(recorder, NormalRecorder)
        lower, upper = (float(corner[state]) for corner in domain.bounds)
        problem = f"the model is not periodic in the angle '{statement.states[state]}'"
        advice = (
            f"the domain must give exactly one turn of it, such as -pi to pi, where it now has "
            f"{lower:.16g} to {upper:.16g}; and the angle may stand only in sin, cos and tan"
        )
        if (turn := Turn.between(lower, upper)) is None:
            raise InputError(f"{problem}: {advice}")
        for k, gain in enumerate(gains(recorder, graph.outputs, state, turn)):
            # The next value of an angle may gain whole turns.
            is_own = statement.time.is_discrete and k == state
            if gain != ZERO and not (is_own and gain == turn.value(recorder)):
                place = f"{statement.time.equations}[{k}], {statement.rows[k][:80]!r}"
                raise InputError(f"{problem}, as far as its form shows. See {place}: {advice}")
        return turn.length


def first_defined(make: Callable[[Mending], Made]) -> Made:
    """What comes of the first mending after which every term is proved to be defined."""
    for mending in MENDINGS[:-1]:
        with suppress(UndefinedError):
            return make(mending)
    return make(MENDINGS[-1])


def _require_few_jumps(graph: Graph) -> None:
    planes = {node.arguments[0].split()[1] for node in graph.jumps}
    if len(planes) > limits.MAX_SWITCHES:
        raise LimitError(
            f"signs and conditions jump across more than the limit of {limits.MAX_SWITCHES} planes"
        )


def _require_moving_jumps(graph: Graph, moving: Container[int]) -> None:
    """A flow could stay on any other jump, where its stages give it no value of its own."""
    recorder = graph.recorder
    for node in map(recorder.nodes.__getitem__, recorder.needed(graph.outputs)):
        if node.operation in ("sign", "above") and not recorder.reads_any(moving, *node.arguments):
            raise InputError(
                f"'{node.text}' jumps with parameters, signals, states in software or held values "
                "alone: hold the term itself, or certify each side's values as a problem of its "
                "own"
            )


def _in_order(needs: Mapping[str, list[str]], wanted: list[str]) -> list[str]:
    """The wanted names in their order, with those that each needs before it."""
    done: dict[str, None] = {}
    for first in wanted:
        path = {first: iter(needs[first])}
        while path:
            name = next(reversed(path))
            needed = next((other for other in path[name] if other not in done), None)
            if needed is None:
                done[path.popitem()[0]] = None
            elif needed in path:
                cycle = [*list(path)[list(path).index(needed) :], needed]
                raise InputError(f"the definitions form a cycle: {' -> '.join(cycle)[:300]}")
            else:
                path[needed] = iter(needs[needed])
    return list(done)
