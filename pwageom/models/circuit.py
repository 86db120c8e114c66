"""Models as straight-line programs: the one form behind networks and equations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pwageom.arrays import Floats, Mask, Rationals
from pwageom.errors import InputError
from pwageom.immutable import read_only
from pwageom.models.model import Model
from pwageom.models.stage import Stage, evaluate, run
from pwageom.models.time import CONTINUOUS, Time
from pwageom.rigorous import Interval, rationals

Value = TypeVar("Value")


class Circuit(Model):
    """A model whose last stage gives f. It is continuous, but for jumps across its `switches`.

    Attributes
    ----------
    tightened
        Stages for the same f, whose bounds add up to less. Proofs with a hint for each
        unit cannot use them, since stored hints rest on the very bounds of `stages`.
    periods
        For each angle, the turn after which f is proved to repeat, rounded; for other states, zero.
    """

    stages: tuple[Stage, ...]
    tightened: tuple[Stage, ...]
    periods: Floats

    def __init__(
        self,
        stages: Iterable[Stage],
        description: dict[str, Any],
        time: Time = CONTINUOUS,
        tightened: Iterable[Stage] | None = None,
        periods: Floats | None = None,
    ) -> None:
        super().__init__(description, time)
        self._set(stages=tuple(stages))
        self._set(tightened=self.stages if tightened is None else tuple(tightened))
        self._set(periods=np.zeros(self.dimension) if periods is None else np.array(periods))

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.stages[-1].width

    @property
    def is_piecewise_affine(self) -> bool:
        """Whether every stage is."""
        return all(stage.function.is_piecewise_affine for stage in self.stages)

    @cached_property
    def switches(self) -> Rationals:
        """The arguments of the sign stages in order, as rows (k, n + 1).

        In a flow, no two share a plane. A circuit with signals as terms has no such rows.
        """
        rows = [stage.exact[0] for stage in self.stages if stage.operation == "sign"]
        return read_only(np.array(rows, dtype=object).reshape(-1, self.dimension + 1))

    @cached_property
    def states_read(self) -> Mask:
        """Which states each stage depends on: (stages, n)."""
        reads = []

        def step(stage: Stage, inputs: list[Mask]) -> Mask:
            reads.append(np.vstack(inputs)[(stage.table[:, :-1] != 0).any(axis=0)].any(axis=0))
            return np.tile(reads[-1], (stage.width, 1))

        self.run(np.eye(self.dimension, dtype=bool), step)
        return read_only(np.array(reads))

    def with_signs(self, signs: Sequence[int]) -> "Circuit":
        """The continuous circuit in which each of the `switches` has the sign given, -1 or 1.

        Each sign stage becomes a constant, so all stages keep their numbers. The result is for
        computing with: no problem file states it.
        """
        if len(signs) != len(self.switches) or not set(signs) <= {-1, 1}:
            raise InputError(f"signs must be {len(self.switches)} numbers, each -1 or 1")
        if not len(signs):
            return self
        tables = (rationals([[0] * self.dimension + [int(sign)]]) for sign in signs)
        stages = [
            replace(stage, table=next(tables), operation="linear")
            if stage.operation == "sign"
            else stage
            for stage in self.stages
        ]
        return Circuit(stages, {"type": "one side of a switch"}, self.time)

    def run(self, state: Value, step: Callable[[Stage, list[Value]], Value]) -> Value:
        """Evaluate in any arithmetic: `step` gives a stage's output from those of its sources."""
        return run(self.stages, state, step)

    def __call__(self, points: Floats) -> Floats:
        return evaluate(self.stages, points)

    def jacobian(self, points: Floats) -> Floats:
        """The Jacobians (N, n, n) at points; on a kink, that of one side."""

        def step(stage: Stage, inputs: list[Floats]) -> Floats:
            # Along axis 1 lie the n partial derivatives, then the value.
            joined = np.concatenate(inputs, axis=-1)
            flat = joined.reshape(-1, joined.shape[-1]) @ stage.floats[0]
            jet = flat.reshape(count, dimension + 1, len(stage.table))
            slopes, value = jet[:, :-1], jet[:, -1:] + stage.floats[1]
            # On a kink all units take the side of one direction, so that they fit together.
            function, side = stage.function, value
            if function.sides:
                side = np.where(value == 0, (leaning @ slopes)[:, None], value)
            slopes = function.summed(slopes * function.slope(side))
            return np.concatenate([slopes, function.value(value)], axis=1)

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
            return stage.function.bounds(arguments[stage])

        with np.errstate(all="ignore"):
            self.run(boxes, step)
        return arguments

    def bounds(self, boxes: Interval) -> Interval:
        """Bounds on f over boxes of shape (..., n)."""
        return self.stages[-1].function.bounds(self.argument_bounds(boxes)[self.stages[-1]])

    def slope_bounds(self, box: Interval) -> Interval:
        """An S such that f(y) - f(x) lies in (y - x) S for all x and y in a box."""
        arguments = self.argument_bounds(box)

        def step(stage: Stage, inputs: list[Interval]) -> Interval:
            return stage.function.change(stage.linear_bounds(inputs), arguments[stage])

        return self.run(Interval.of(np.eye(self.dimension)), step)
