"""One step of a straight-line program: the unit that networks and equations are made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.deadlines import require_time
from pwageom.immutable import read_only, rebuilt
from pwageom.rigorous import Interval, rationals
from pwageom.rigorous.functions import operation_named
from pwageom.rigorous.operations import Operation

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Stage:
    """One step: `operation` of weight @ (the outputs of `sources`, joined) + bias.

    Attributes
    ----------
    sources
        Source 0 is the state, and source k the k-th stage.
    table
        The weight with the bias as a last column, as floats or fractions. It is exact either way.
    operation
        "linear", "relu", "dead_zone", "signal" or a name in `SMOOTH`, which act on each row;
        "product", of the two rows; or "sign", of one row that reads only the state and signals.
    text
        The term that the stage stands for, for messages.
    parameter
        That of a smooth function, such as the exponent of "power". For "sign" it is the value at
        zero, which is 0 or 1.
    """

    sources: tuple[int, ...]
    table: Floats | Rationals
    operation: str
    text: str = ""
    parameter: float = 0.0

    __reduce__ = rebuilt  # The cached `function` has formulas that cannot be pickled.

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", read_only(np.array(self.table)))

    @cached_property
    def width(self) -> int:
        """The number of outputs."""
        return len(self.function.summed(np.zeros(len(self.table))))

    @cached_property
    def function(self) -> Operation:
        """What the operation means in each arithmetic."""
        return operation_named(self.operation, self.parameter)

    @cached_property
    def exact(self) -> Rationals:
        """The table as fractions."""
        return read_only(rationals(self.table))

    @cached_property
    def bounds(self) -> tuple[Interval, Interval]:
        """Intervals around the transposed weight and the bias."""
        table = self.table.T
        around = Interval.around(table) if table.dtype == object else Interval.of(table)
        read_only((around.mid, around.radius))
        return around[:-1], around[-1]

    @cached_property
    def floats(self) -> tuple[Floats, Floats]:
        """The transposed weight and the bias, rounded."""
        return read_only((np.ascontiguousarray(self.bounds[0].mid), self.bounds[1].mid))

    def argument(self, inputs: Sequence[Floats]) -> Floats:
        """weight @ inputs + bias in floats, along the last axis."""
        joined = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=-1)
        return joined @ self.floats[0] + self.floats[1]

    def linear_bounds(self, inputs: Sequence[Interval]) -> Interval:
        """weight @ inputs in intervals, along the last axis and without the bias."""
        joined = Interval.concatenate(inputs, axis=-1)
        width = joined.shape[-1]
        flat = Interval(joined.mid.reshape(-1, width), joined.radius.reshape(-1, width))
        product, shape = flat @ self.bounds[0], (*joined.shape[:-1], len(self.table))
        return Interval(product.mid.reshape(shape), product.radius.reshape(shape))


def run(
    stages: Sequence[Stage], state: Value, step: Callable[[Stage, list[Value]], Value]
) -> Value:
    """Evaluate in any arithmetic: `step` gives a stage's output from those of its sources."""
    outputs = [state]
    for stage in stages:
        require_time()
        outputs.append(step(stage, [outputs[source] for source in stage.sources]))
    return outputs[-1]


def evaluate(stages: Sequence[Stage], points: Floats) -> Floats:
    """The last stage's output in floats, at points (N, n)."""
    with np.errstate(all="ignore"):
        return run(
            stages, points, lambda stage, inputs: stage.function.value(stage.argument(inputs))
        )
