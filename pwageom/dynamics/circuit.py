"""Continuous models as straight-line programs: the one form behind networks and equations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.dynamics.network import ReLUNetwork
from pwageom.rigorous.functions import SMOOTH
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import rationals
from pwageom.rigorous.smooth import Smooth

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Stage:
    """One step: `operation` of weight @ (the outputs of `sources`, joined) + bias.

    Source 0 is the state and source k the k-th stage. The operation is "linear", "relu",
    "product" (of the two rows) or a name in `SMOOTH`, which acts on each row and may have a
    `parameter`. `table` is the weight with the bias as a last column, as floats or fractions, and
    is exact either way.
    """

    sources: tuple[int, ...]
    table: Floats | Rationals
    operation: str
    text: str = ""
    parameter: float = 0.0

    @cached_property
    def function(self) -> Smooth:
        """The operation with its parameter, if it is a smooth function."""
        return SMOOTH[self.operation].with_parameter(self.parameter)

    @cached_property
    def exact(self) -> Rationals:
        """The table as fractions."""
        return rationals(self.table)

    @cached_property
    def bounds(self) -> tuple[Interval, Interval]:
        """Intervals around the transposed weight and the bias."""
        table = self.table.T
        around = Interval.around(table) if table.dtype == object else Interval.of(table)
        return around[:-1], around[-1]

    @cached_property
    def floats(self) -> tuple[Floats, Floats]:
        """The transposed weight and the bias, rounded."""
        return np.ascontiguousarray(self.bounds[0].mid), self.bounds[1].mid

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

    def apply(self, argument: Floats) -> Floats:
        """The operation, in floats."""
        match self.operation:
            case "linear":
                return argument
            case "relu":
                return np.maximum(argument, 0.0)
            case "product":
                return argument[..., :1] * argument[..., 1:]
        return self.function.evaluate(argument)

    def apply_bounds(self, argument: Interval) -> Interval:
        """The operation, in intervals."""
        match self.operation:
            case "linear":
                return argument
            case "relu":
                return Interval.between(*np.maximum([argument.lower, argument.upper], 0.0))
            case "product":
                return argument[..., :1] * argument[..., 1:]
        return self.function.value(argument)


def network_stages(network: ReLUNetwork) -> Iterator[Stage]:
    """A network that reads the state, as the first stages of a circuit."""
    for source, (layer, name) in enumerate(zip(network.layers, network.activations, strict=True)):
        yield Stage((source,), np.column_stack(layer), name)


def network_description(network: ReLUNetwork) -> dict[str, Any]:
    """A network as a problem file states it."""
    layers = [{"weight": weight.tolist(), "bias": bias.tolist()} for weight, bias in network.layers]
    return {"layers": layers, "activations": list(network.activations)}


@dataclass(frozen=True, eq=False)
class Circuit:
    """A model whose last stage gives dx/dt. `description` is its entry in a problem file."""

    stages: tuple[Stage, ...]
    description: dict[str, Any]

    @classmethod
    def from_network(cls, network: ReLUNetwork) -> "Circuit":
        """The model whose derivative is a network's output."""
        description = {"type": "network", **network_description(network)}
        return cls(tuple(network_stages(network)), description)

    @property
    def is_piecewise_affine(self) -> bool:
        """Whether every stage is linear or a ReLU."""
        return all(stage.operation in ("linear", "relu") for stage in self.stages)

    def run(self, state: Value, step: Callable[[Stage, list[Value]], Value]) -> Value:
        """Evaluate in any arithmetic: `step` gives a stage's output from those of its sources."""
        outputs = [state]
        for stage in self.stages:
            outputs.append(step(stage, [outputs[source] for source in stage.sources]))
        return outputs[-1]

    def __call__(self, points: Floats) -> Floats:
        """The derivative at points (N, n)."""
        with np.errstate(all="ignore"):
            return self.run(points, lambda stage, inputs: stage.apply(stage.argument(inputs)))

    def jacobian(self, points: Floats) -> Floats:
        """The Jacobians (N, n, n) at points; on a kink, that of one side."""

        def step(stage: Stage, inputs: list[Floats]) -> Floats:
            # Along axis 1 lie the n partial derivatives, then the value.
            jet = np.concatenate(inputs, axis=-1) @ stage.floats[0]
            slopes, value = jet[:, :-1], jet[:, -1:] + stage.floats[1]
            if stage.operation == "relu":
                # On a kink all units take the side of one direction, so that they fit together.
                side = np.where(value == 0, (leaning @ slopes)[:, None], value)
                slopes = slopes * (side > 0)
            elif stage.operation == "product":
                slopes = (slopes * value[..., ::-1]).sum(axis=-1, keepdims=True)
            elif stage.operation != "linear":
                slopes = slopes * stage.function.evaluate(value, order=1)
            return np.concatenate([slopes, stage.apply(value)], axis=1)

        count, dimension = points.shape
        leaning = np.sqrt(np.arange(2, dimension + 2) + np.pi)
        axes = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
        with np.errstate(all="ignore"):
            jets = self.run(np.concatenate([axes, points[:, None]], axis=1), step)
        return jets[:, :-1].transpose(0, 2, 1)

    def argument_bounds(self, boxes: Interval) -> dict[Stage, Interval]:
        """Bounds on every stage's argument over boxes of shape (..., n)."""
        arguments = {}

        def step(stage: Stage, inputs: list[Interval]) -> Interval:
            arguments[stage] = stage.linear_bounds(inputs) + stage.bounds[1]
            return stage.apply_bounds(arguments[stage])

        with np.errstate(all="ignore"):
            self.run(boxes, step)
        return arguments
