"""A system of equations, with its definitions and its controller, as a circuit."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pwageom import limits
from pwageom.errors import InputError, LimitError, suggestion
from pwageom.models.circuit import Circuit
from pwageom.models.network import Network
from pwageom.models.stage import Stage
from pwageom.models.text.expressions import Linear, Recorder
from pwageom.models.text.parser import PI, parse
from pwageom.models.text.tightening import TighteningRecorder
from pwageom.models.text.tokens import NAME, tokens
from pwageom.models.time import Time

_CONTROLLER = "the controller"
"""Stands among the definitions for the controller's outputs. No name has a space."""


@dataclasses.dataclass(frozen=True)
class Equations:
    """The arguments of `Field.from_equations`, which explains them."""

    states: Sequence[str]
    equations: Sequence[str] | Mapping[str, str]
    definitions: Mapping[str, str]
    controller: Network | None
    inputs: Sequence[str] | None
    outputs: Sequence[str]
    time: Time
    decimals: str

    def circuit(self) -> Circuit:
        """The model. An error names the equation and the place in it."""
        self._require_valid_names()
        self._require_fitting_controller()
        if self.decimals not in ("exact", "rounded"):
            raise InputError(f"decimals must be 'exact' or 'rounded', not {self.decimals[:40]!r}")
        written = Recorder(len(self.states), self.decimals == "rounded")
        self._record(written)
        circuit = Circuit(written.stages, self._description(), self.time, self._tightened())
        self._require_usable_switches(circuit)
        return circuit

    def _tightened(self) -> list[Stage] | None:
        """None if the rules need a constant that is past the limits."""
        recorder = TighteningRecorder(len(self.states), self.decimals == "rounded")
        try:
            self._record(recorder)
        except InputError:
            return None
        return recorder.used_stages

    def _record(self, recorder: Recorder) -> None:
        names = {name: Linear.output(0, column) for column, name in enumerate(self.states)}

        def read(place: str, text: str) -> Linear:
            try:
                return parse(_text(place, text), names, recorder)
            except InputError as error:
                raise type(error)(f"{place}, {str(text)[:80]!r}: {error}") from None

        for name in _in_order(self._needs()):
            values = [read(*each) for each in self._texts(name).items()]
            if name == _CONTROLLER and self.controller:
                outputs = recorder.network(self.controller, values)
                names.update(zip(self.outputs, outputs, strict=True))
            else:
                names[name] = values[0]
        key = self.time.equations
        recorder.append("linear", *(read(f"{key}[{k}]", text) for k, text in enumerate(self._rows)))

    @property
    def _rows(self) -> list[str]:
        """The equations in the order of the states."""
        key, given = self.time.equations, self.equations
        if isinstance(given, Mapping):
            for name in given:
                if name not in self.states:
                    hint = suggestion(str(name), self.states)
                    raise InputError(f"{key} names {str(name)[:40]!r}, which is no state{hint}")
            if missing := [name for name in self.states if name not in given]:
                raise InputError(f"{key} lacks the state {missing[0]!r}")
            return [given[name] for name in self.states]
        if len(given) != len(self.states):
            raise InputError(f"{key} has {len(given)} entries for {len(self.states)} states")
        return list(given)

    def _texts(self, name: str) -> dict[str, str]:
        """The expressions behind a definition or the controller, by their places."""
        if name == _CONTROLLER:
            return {f"controller.inputs[{k}]": text for k, text in enumerate(self.inputs or ())}
        return {f"definitions.{name}": self.definitions[name]}

    def _needs(self) -> dict[str, list[str]]:
        """For the controller and each definition, those of them that it uses."""
        givers = {name: name for name in self.definitions}
        givers |= dict.fromkeys(self.outputs, _CONTROLLER)
        known = {*self.states, *givers}

        def used(place: str, text: str) -> Iterator[str]:
            words = list(tokens(_text(place, text), known))
            if len(words) == 1 and words[0].text in PI and place == f"definitions.{words[0].text}":
                return  # To define pi as pi changes nothing.
            for word, following in itertools.zip_longest(words, (each.text for each in words[1:])):
                if word.kind == "name" and word.text in givers and following != "(":
                    yield givers[word.text]

        return {
            name: [other for each in self._texts(name).items() for other in used(*each)]
            for name in [_CONTROLLER] * bool(self.controller) + list(self.definitions)
        }

    def _require_valid_names(self) -> None:
        seen = set()
        for name in (*self.states, *self.outputs, *self.definitions):
            if not isinstance(name, str) or not re.fullmatch(NAME, name):
                raise InputError(f"{name!r} is no valid name: use letters, digits and underscores")
            if name in seen:
                raise InputError(f"the name '{name}' is defined twice")
            seen.add(name)

    def _require_fitting_controller(self) -> None:
        if self.controller is None:
            if self.outputs or self.inputs is not None:
                raise InputError("inputs and outputs belong to a controller, but none is given")
            return
        given, kind = (self.states, "states") if self.inputs is None else (self.inputs, "inputs")
        if (self.controller.inputs, self.controller.outputs) != (len(given), len(self.outputs)):
            raise InputError(
                f"the controller has {self.controller.inputs} inputs and {self.controller.outputs} "
                f"outputs, but {len(given)} {kind} and {len(self.outputs)} outputs are named"
                + "; list what it sees as its `inputs`"
                * (self.controller.inputs != len(given))
            )

    def _require_usable_switches(self, circuit: Circuit) -> None:
        if len(circuit.switches) and self.time.is_discrete:
            raise InputError(
                "sign is for continuous time, where its value at zero does not matter: state a map "
                "that jumps as pieces, of type 'pwa'"
            )
        if len(circuit.switches) > limits.MAX_SWITCHES:
            raise LimitError(f"sign has more than the limit of {limits.MAX_SWITCHES} arguments")

    def _description(self) -> dict[str, Any]:
        description: dict[str, Any] = {
            "type": "equations",
            "states": list(self.states),
            "definitions": dict(self.definitions),
            self.time.equations: self._rows,
        }
        if self.controller:
            inputs = {} if self.inputs is None else {"inputs": list(self.inputs)}
            ends = {**inputs, "outputs": list(self.outputs)}
            description["controller"] = self.controller.description | ends
        return description | ({} if self.decimals == "exact" else {"decimals": self.decimals})


def _text(place: str, text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"{place} must be text")
    if len(text) > limits.MAX_EQUATION_LENGTH:
        raise LimitError(f"{place} is past the limit of {limits.MAX_EQUATION_LENGTH} characters")
    return text


def _in_order(needs: Mapping[str, list[str]]) -> list[str]:
    """The names in the order given, except that each comes after those that it needs."""
    done: dict[str, None] = {}
    for first in needs:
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
