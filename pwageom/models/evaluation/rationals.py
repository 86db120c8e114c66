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
    """A circuit's exact value; None if a value on the way may be irrational, or grows too long."""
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
    """The Jacobian of a piecewise-affine circuit, at the point where it has this value."""

    def step(stage: Stage, inputs: list[Rationals]) -> Rationals:
        changes = np.concatenate(inputs, axis=1) @ stage.exact[:, :-1].T
        return changes * stage.function.slope(value.arguments[stage])

    return circuit.run(rationals(np.eye(circuit.dimension)), step).T


def ignores_jumps(circuit: Circuit, box: Interval) -> bool:
    """Whether f is the same function on a box whatever its sign terms give, as they cancel there.

    The change of each stage with each sign is followed exactly. It may pass only through operations
    that are affine on the box.
    """
    ranges = circuit.argument_bounds(box)
    signs = [stage for stage in circuit.stages if stage.operation == "sign"]
    changes = [rationals(np.zeros((len(signs), circuit.dimension)))]
    for stage in circuit.stages:
        inputs = np.concatenate([changes[source] for source in stage.sources], axis=1)
        change = rationals(np.zeros((len(signs), len(stage.table))))
        change = inputs @ stage.exact[:, :-1].T if inputs.any() else change
        is_above, is_below = ranges[stage].lower > 0, ranges[stage].upper < 0
        if stage.operation == "sign":
            change[signs.index(stage)] = int(not (is_above | is_below).all())
        elif stage.operation == "relu" and not change[:, ~(is_above | is_below)].any():
            change = change * is_above
        elif stage.operation != "linear" and change.any():
            return False
        changes.append(change[:, : stage.width])
    return not changes[-1].any()
