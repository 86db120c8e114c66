"""The funnels of one patch: a large invariant one, and small ones that solutions end up in."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from certificates.checker.contraction import (
    Clearance,
    Ellipsoids,
    Equilibria,
    Parts,
    Secants,
    inclusion_of,
    prove_invariant,
    secants_of,
    total_size,
)
from certificates.functions.funnel import Funnel
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices
from pwageom.models import Stage
from pwageom.rigorous import Interval
from solvers.contraction.inequalities import FunnelProgram, Leg

_MOST_CHANNELS = 12
"""Only the largest errors count as sectors, since a program's cost grows steeply with each."""

_LEAST_CHANNEL = 3e-3
"""An error that takes less than this share of V's fall counts by its size alone."""

_OUTER_LEVEL = 0.95
"""The V of an invariant funnel falls to this level. Any level below one would do for the proof."""

_ROOM = 0.99
"""A funnel uses this share of the room that it has. The rest is for the solver's errors."""

_HELD_WEIGHT = 0.03
"""How much a funnel's width along the held values counts, against that along the states."""

_OTHER_WEIGHT = 1e-3
"""How much a small funnel's other directions count, against the one that it is to bound."""

_UNDISTURBED_SHARE = 0.2
"""Of the flow and the sample, one that no signal enters takes this share of the other's fall."""

_FASTEST_FALL = 1.0
"""In one step or period, V is asked to fall by a factor of e to this power at most."""


class Growth(NamedTuple):
    """Factors on the ranges of the smooth terms, and on those of the terms with a kink."""

    of_curves: float
    of_kinks: float


@dataclass(frozen=True)
class Fitter:
    """Fits funnels with so many `nodes` around some equilibria. Their V falls at the `rate`."""

    parts: Parts
    equilibria: Equilibria
    nodes: int
    rate: float

    def largest(self, frames: Floats, growth: Growth) -> Funnel | None:
        """A checked invariant funnel whose terms reach so many times as far as in these frames.

        A term may also reach as far as its kink.
        """
        found = self._secants(Ellipsoids().within(frames, 1.0), growth)
        program = self._program(found, frames / growth.of_curves, _OUTER_LEVEL)
        if program is None:
            return None
        clearances = self.parts.always, self.parts.at_samples
        for at_samples, each in enumerate(found):
            directions, rooms = self._limits(each, clearances[at_samples])
            if not (rooms > 0).all():
                return None
            for node in [-1] if at_samples else range(self.nodes):
                program.require_positive(program.squares(node, directions / rooms) * -1.0 + _ROOM)
        is_state = np.arange(frames.shape[1]) < self.parts.loop.dimension
        cost = program.forms[-1].combining(np.diag(np.where(is_state, 1, _HELD_WEIGHT)))
        if funnel := program.funnel(cost):
            with suppress(Unproved):
                prove_invariant(self.parts, self.equilibria, funnel)
                return funnel
        return None

    def smallest(
        self, known: Ellipsoids, frames: Floats, direction: Floats | None
    ) -> Funnel | None:
        """A funnel that is thin along a direction of e, or along all, for solutions in a known set.

        It should be much like these frames. Its V falls to one.
        """
        program = self._program(self._secants(known, None), frames, 1.0)
        if program is None:
            return None
        size, weight = frames.shape[1], 1.0 if direction is None else _OTHER_WEIGHT
        cost = program.shapes[-1].combining(weight * np.eye(size) / size)
        if direction is not None:
            width = Ellipsoids().within(frames, 1.0).size_of(Interval.of(direction[:, None]))
            square = program.weights(1)
            for node in range(self.nodes):
                program.require_positive(square - program.squares(node, direction[:, None] / width))
            cost += square.combining(np.ones(1))
        return program.funnel(cost)

    def is_disturbed(self, known: Ellipsoids) -> bool:
        """Whether a signal moves even the equilibrium itself, for solutions in a known set."""
        return any(self._are_pushed(self._secants(known, None)))

    def _are_pushed(self, found: list[Secants]) -> list[bool]:
        """Whether a signal or a disturbance enters the plant, and any law."""
        size, count = len(self.parts.moved), len(self.parts.loop.signals)
        are_pushed = [bool(each.outputs.mid[size : size + count].any()) for each in found]
        return [are_pushed[0] or bool(self.parts.pushes.any()), *are_pushed[1:]]

    def _secants(self, known: Ellipsoids, growth: Growth | None) -> list[Secants]:
        """Those of the plant, and of any law, with ranges that hold on a known set."""

        def ranges(is_law: bool, stage: Stage, units: slice, argument: Interval) -> Floats:
            anchor = (self.equilibria.law if is_law else self.equilibria.plant)[stage]
            size = len(self.parts.moved)
            of_e, of_errors = known.size_of(argument[:size], is_law), total_size(argument[size:])
            if growth is None:
                return (of_e + of_errors) / _ROOM
            if not stage.function.sides:
                return growth.of_curves * of_e + of_errors / _ROOM
            # No range may pass a jump, and up to a kink a wider one costs nothing.
            wanted = (growth.of_kinks * of_e + of_errors / _ROOM) * (stage.operation != "sign")
            gaps = _ROOM * np.maximum(anchor.lower, -anchor.upper)
            return np.where(of_e + of_errors > 0, np.maximum(gaps, wanted), 0.0)

        sides = [False, True] if self.parts.law else [False]
        return [secants_of(self.parts, self.equilibria, k, partial(ranges, k)) for k in sides]

    def _program(self, found: list[Secants], frames: Floats, level: float) -> FunnelProgram | None:
        if not all(np.isfinite(each.outputs.magnitude).all() for each in found):
            return None
        parts, legs = self.parts, []
        for is_law, (each, rate) in enumerate(zip(found, self._rates(found), strict=True)):
            channels = _channels(each, frames[-1] / rate)
            inclusion = inclusion_of(each, channels, parts.pushes[parts.moved] * (not is_law))
            legs.append(Leg(inclusion, each.ranges, channels, rate))
        # With these axes, the first coordinates of z give x alone.
        shapes = np.linalg.inv(frames) @ np.linalg.inv(frames).mT
        axes = np.linalg.cholesky(shapes.mean(axis=0))
        return FunnelProgram(parts, legs[0], (*legs, None)[1], axes, self.nodes, level)

    def _rates(self, found: list[Secants]) -> list[float]:
        """The rate of the plant, and of any law. Most of the fall goes to where signals enter."""
        loop = self.parts.loop
        if loop.hold is None:
            return [
                -np.expm1(-min(self.rate, _FASTEST_FALL)) if loop.time.is_discrete else self.rate
            ]
        weights = np.where(self._are_pushed(found), 1.0, _UNDISTURBED_SHARE)
        between, at_sample = (
            min(self.rate * loop.hold.period, _FASTEST_FALL) * weights / weights.sum()
        )
        return [between / loop.hold.period, -np.expm1(-at_sample)]

    def _limits(self, found: Secants, clearance: Clearance) -> tuple[Floats, Floats]:
        """Directions of e as columns, and how far a funnel may reach along each."""
        size, loop = len(self.parts.moved), self.parts.loop
        rows = [clearance.walls]
        for cell in clearance.avoided:
            heights = self.equilibria.heights(cell).upper
            widths = np.linalg.norm(cell[:, :-1], axis=1)
            rows.append(-cell[None, (heights / widths).argmin()])
        walls = np.vstack(rows)
        # Nothing else may bound the held values, and a program needs a bound.
        held = np.eye(size)[:, loop.dimension :]
        held_rooms = np.ptp(loop.ranges, axis=0)[
            self.parts.moved[loop.dimension :] - loop.dimension
        ]
        directions = np.hstack([found.arguments.mid[:size], walls[:, self.parts.moved].T, held])
        of_units = found.ranges - total_size(found.arguments[size:])
        rooms = np.concatenate([of_units, self.equilibria.heights(walls).lower, held_rooms])
        is_moved = directions.any(axis=0)
        return directions[:, is_moved], rooms[is_moved]


def _channels(found: Secants, frame: Floats) -> Indices:
    """The units whose errors move e furthest in a frame."""
    errors = found.outputs.mid[found.outputs.shape[0] - len(found.ranges) :]
    effects = np.linalg.norm(errors @ frame.T, axis=1)
    largest = np.argsort(-effects)[:_MOST_CHANNELS]
    return np.sort(largest[effects[largest] > _LEAST_CHANNEL])
