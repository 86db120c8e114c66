"""Controllers, as the definitions that give a plant its inputs.

The inputs are called u1, u2 and so on. The names y1, y2 and so on are those of the outputs: of the
plant under output feedback, and else of a controller that is a network or a piecewise-affine law.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import finite_array
from pwageom.dynamics.builders.blocks import Block, linear_terms, numbered
from pwageom.dynamics.builders.saturation import Limits, bounds_of, clipped
from pwageom.dynamics.tracing import Tracing, names_in
from pwageom.errors import InputError
from pwageom.geometry import PWAFunction
from pwageom.models import Network
from pwageom.models.tracing import UserFunction, Wanted


class Feedback(NamedTuple):
    """A controller in the words of `Field.from_equations`.

    Attributes
    ----------
    inputs
        The names of the plant's inputs, which are among the `definitions`.
    updates
        For each of the controller's own states, its derivative or its next value.
    block, outputs
        A network or a piecewise-affine law, and the names of its outputs.
    """

    inputs: list[str]
    definitions: dict[str, str]
    updates: dict[str, str]
    block: Network | PWAFunction | None
    outputs: list[str]

    @property
    def held(self) -> list[str]:
        """The names that a hold keeps."""
        return self.outputs if isinstance(self.block, PWAFunction) else self.inputs


def signal_names(plant: Block, controller: Any) -> list[str]:
    """The names that the loop gives to inputs and outputs, so that no state may have them."""
    inputs = plant.inputs or 0
    outputs = inputs if isinstance(controller, Network | PWAFunction) else 0
    if isinstance(controller, Block):
        inputs, outputs = controller.outputs or 0, controller.inputs or 0
    return numbered("u", inputs) + numbered("y", outputs)


def state_feedback(
    tracing: Tracing,
    plant: Block,
    controller: Any,
    states: list[str],
    limits: Limits,
    period: float | None,
) -> Feedback:
    """A gain, a function, a network or a piecewise-affine law, which is given the state."""
    if isinstance(controller, PWAFunction) and period is None:
        raise InputError("a piecewise-affine law needs a linear plant, or else a `period`")
    if isinstance(controller, Network | PWAFunction):
        outputs = numbered("y", plant.inputs or _output_count(controller))
        inputs = _inputs(outputs, limits)
        return Feedback([*inputs], inputs, {}, controller, outputs)
    if callable(controller):
        function = UserFunction.of(controller, has_input=False, offered=[*tracing.offered])
        wanted = Wanted(plant.inputs, "input(s) of the plant") if plant.inputs else None
        demands = tracing.texts(function, [states], wanted)
    else:
        rows = controller if np.ndim(controller) == 2 else [controller]
        demands = linear_terms(-finite_array(rows, (plant.inputs, len(states)), "the gain"), states)
    inputs = _inputs(demands, limits)
    return Feedback([*inputs], inputs, {}, None, [])


def output_feedback(
    tracing: Tracing,
    plant: Block,
    compensator: Block,
    states: list[str],
    inner: list[str],
    limits: Limits,
    delay: float,
) -> Feedback:
    """A compensator with the `inner` states, whose output is subtracted from the plant's input."""
    if not compensator.outputs or plant.inputs not in (None, compensator.outputs):
        raise InputError(
            f"the controller has {compensator.outputs} output(s), for a plant with "
            f"{plant.inputs} input(s)"
        )
    measured = plant.output(tracing, states, numbered("u", compensator.outputs))
    if compensator.inputs != len(measured):
        raise InputError(
            f"the controller has {compensator.inputs} input(s), for a plant with {len(measured)} "
            "output(s). A plant without an output map, as `ss` and `nlsys` have, puts out its "
            f"whole state: all of the domain but the controller's {len(inner)}, which come last"
        )
    outputs = dict(zip(numbered("y", len(measured)), measured, strict=True))
    demands = compensator.output(tracing, inner, [*outputs])
    inputs = _inputs([f"-({each})" for each in demands], limits)
    _require_causal(inputs, outputs, tracing.definitions, delay)
    updates = dict(zip(inner, compensator.dynamics(tracing, inner, [*outputs]), strict=True))
    return Feedback([*inputs], outputs | inputs, updates, None, [])


def _output_count(controller: Network | PWAFunction) -> int:
    if isinstance(controller, Network):
        return controller.outputs
    return controller.maps[0].size // (controller.dimension + 1)


def _inputs(demands: list[str], limits: Limits) -> dict[str, str]:
    texts = map(clipped, demands, *bounds_of(limits, len(demands)))
    return dict(zip(numbered("u", len(demands)), texts, strict=True))


def _require_causal(
    inputs: dict[str, str], outputs: dict[str, str], others: dict[str, str], delay: float
) -> None:
    """Refuse an input that depends on itself, and a measurement of one that is still delayed."""
    definitions = inputs | outputs | others
    for name in (name for name in inputs if name in _names_under(name, definitions)):
        raise InputError(
            f"the loop is algebraic: the input {name} passes straight through both the plant and "
            "the controller. Give one of them a lag, so that its D is zero"
        )
    if delay and any(inputs.keys() & _names_under(name, definitions) for name in outputs):
        raise InputError(
            "with a delay, the plant's input may not pass straight to its output: give the sensor "
            "a lag, so that the plant's D is zero"
        )


def _names_under(name: str, definitions: Mapping[str, str]) -> set[str]:
    """The names that a definition reads, also through other definitions."""
    found, waiting = set[str](), {name}
    while waiting := names_in(definitions[each] for each in waiting & definitions.keys()) - found:
        found |= waiting
    return found
