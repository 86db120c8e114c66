"""Affine functions of the state that equal or overstate the outflow through a facet at a point."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import Circuit, Stage


def central_tangents(
    circuit: Circuit, center: Floats, states: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Tangents of normal @ f at the states, but with each concave kink on its side at `center`.

    A cut is global. The true tangent past such a kink overstates the outflow near the centre, and
    so removes states that never saturate. This one overstates it at the given state instead.

    Returns by how much, and the gradients.
    """
    arguments, at_center = _arguments(circuit, states), _arguments(circuit, center[None])
    widths = [states.shape[1], *(stage.width for stage in circuit.stages)]
    effects = [np.zeros((len(states), width)) for width in widths[:-1]] + [normals]
    excess = np.zeros(len(states))
    for number, stage in reversed(list(enumerate(circuit.stages, 1))):
        effect, argument = effects[number], arguments[stage]
        if stage.operation == "relu":
            is_on = np.where(effect < 0, at_center[stage], argument) > 0
            excess += (effect * (is_on * argument - np.maximum(argument, 0))).sum(axis=1)
            effect = effect * is_on
        else:
            effect = effect * stage.function.slope(argument)
        ends = np.cumsum([widths[source] for source in stage.sources])
        parts = np.split(effect @ stage.floats[0].T, ends[:-1], axis=1)
        for source, part in zip(stage.sources, parts, strict=True):
            effects[source] += part
    return excess, np.nan_to_num(effects[0])


def _arguments(circuit: Circuit, states: Floats) -> dict[Stage, Floats]:
    arguments = {}

    def step(stage: Stage, inputs: list[Floats]) -> Floats:
        arguments[stage] = stage.argument(inputs)
        return stage.function.value(arguments[stage])

    circuit.run(states, step)
    return arguments
