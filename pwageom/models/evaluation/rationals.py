"""A continuous circuit at one point, in fractions."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Rationals
from pwageom.limits import MAX_FRACTION_BITS
from pwageom.models.circuit import Circuit
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval, rationals


class ExactValue(NamedTuple):
    """f at a point, and each stage's argument there."""

    output: Rationals
    arguments: dict[Stage, Rationals]

    @property
    def argument_bounds(self) -> dict[Stage, Interval]:
        """Tight intervals around the arguments."""
        return {stage: Interval.around(each) for stage, each in self.arguments.items()}


def exact_value(circuit: Circuit, point: Rationals) -> ExactValue | None:
    """None if a value on the way may be irrational, or grows too long."""
    outputs, arguments = [point], {}
    for stage in circuit.stages:
        inputs = np.concatenate([outputs[source] for source in stage.sources])
        argument = arguments[stage] = stage.exact[:, :-1] @ inputs + stage.exact[:, -1]
        length = max(each.denominator.bit_length() for each in argument)
        if length > MAX_FRACTION_BITS and not stage.function.is_piecewise_affine:
            return None
        values = [stage.function.exact_value(argument, row) for row in range(stage.width)]
        if None in values:
            return None
        outputs.append(np.array(values))
    return ExactValue(outputs[-1], arguments)


def exact_jacobian(circuit: Circuit, value: ExactValue) -> Rationals:
    """That of a piecewise-affine circuit, at the point where it has this value."""

    def step(stage: Stage, inputs: list[Rationals]) -> Rationals:
        changes = np.concatenate(inputs, axis=1) @ stage.exact[:, :-1].T
        return changes * stage.function.slope(value.arguments[stage])

    return circuit.run(rationals(np.eye(circuit.dimension)), step).T
