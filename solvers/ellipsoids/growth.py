"""The strategy that grows an ellipsoid."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from certificates import BarrierFunction, CertifiedSet, EllipsoidGauge, ShellProof
from certificates.checker.ellipsoids import RoundCoordinates, inner_shell, outer_shell
from certificates.checker.equilibrium import ProvedEquilibrium, prove_equilibrium
from certificates.verdict import Unproved
from pwageom import LimitError
from pwageom.arrays import Floats, Mask
from pwageom.models import Pieces
from solvers.budget import Budget
from solvers.ellipsoids.blame import surveyed
from solvers.ellipsoids.shell_search import ShellSearch
from solvers.growth import Growth, Target
from solvers.shapes import ROOMY, Shape, basin_shape
from solvers.simulated_basin import SimulatedBasin
from solvers.walls import cell_walls

_ROOMINESS = (ROOMY,) * 4 + (ROOMY / 5,) * 2
"""For each shape in turn. Each is tuned from the last, and knows the points at which that
failed."""

_WORTH_PROVING = 1.02
"""A shape or a level is taken up only if it would enlarge the set by this factor."""

_RETUNING_GAIN = 1.2
"""Later shapes are seldom this many times as large as the first."""

_MISSHAPEN = 0.75
"""A shape is tuned again once counterexamples have left it under this share of its volume."""

_FIRST_WORK, _MOST_WORK = 1e8, 2e10
"""Operations in a shape's first round, which is a fraction of a second, and in all of its
rounds."""

_MOST_MULTIPLIERS = 3_000_000
"""These keep a file under 25 MB."""

_APEXES = 8.0 ** -np.arange(1, 8)
"""The sizes to try for the small copy of the ellipsoid in which slopes bound the field."""

_KINKED_APEXES, _KINKED_WORK = _APEXES[2::4], 5e7
"""Where kinks meet at the equilibrium, the sphere must be split. That is tried for these sizes."""

_CHECK_SHARE = 0.4
"""A check takes at most this share of the time that it took to find the proof."""

_MARGIN = 1e-4
"""The gauge is proved to fall by this share of the slowest decay faster than is asked for."""

_DISTURBED = 0.5
"""To outrun a disturbance, it must fall by this share of the slowest decay."""

_INSET = 1 - 1e-6
"""An ellipsoid ends at this share of the radius at which its first open part begins."""


@dataclass(frozen=True)
class EllipsoidGrowth(Growth):
    """Finds invariant ellipsoids whose gauge is also a Lyapunov function, for up to 16 states.

    Samples tune a shape for volume. Its level then rises as far as the proof gets, in rounds that
    each double the work. Each ellipsoid is larger than the last, but need not contain it.

    Attributes
    ----------
    decay_rate
        A rate at which the gauge must fall, for claims that state one.
    """

    decay_rate: float = 0.0

    def may_beat(self, basin: SimulatedBasin, best: CertifiedSet) -> bool:
        """Whether a set is small enough that an ellipsoid might be larger."""
        center = best.equilibrium
        shape = None if center is None else basin_shape(basin, center, self.decay_rate)
        return shape is None or best.volume < _RETUNING_GAIN * shape.volume

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Ever larger ellipsoids, if the equilibrium is linearly stable and off the walls."""
        center = target.center(proved)
        if center is None or not budget.spend():
            return
        decay = self.decay_rate
        if target.field.disturbance is not None:
            decay += _DISTURBED * _slowest_decay(target, center)
        if shape := basin_shape(target.basin, center, decay):
            with suppress(Unproved, LimitError):
                floor = 0.0 if proved is None else proved.volume
                yield from _Ellipsoids(target, shape, floor, budget).grown()


def _slowest_decay(target: Target, center: Floats) -> float:
    """The greatest rate at which a gauge could fall."""
    poles = np.linalg.eigvals(np.nan_to_num(target.field.jacobian(center)))
    return abs(1 - np.abs(poles).max() if target.field.time.is_discrete else poles.real.max())


class _Ellipsoids:
    """One search, which knows the volume to beat."""

    def __init__(self, target: Target, shape: Shape, floor: float, budget: Budget) -> None:
        self._target, self._shape, self._floor, self._budget = target, shape, floor, budget
        self._equilibrium = prove_equilibrium(shape.field, shape.center)
        self._rate = shape.decay + _MARGIN * _slowest_decay(target, shape.center)

    def grown(self) -> Iterator[BarrierFunction]:
        """The ellipsoids of each shape in turn. The first round has been spent."""
        shape, model = self._shape, self._shape.field.model
        if isinstance(model, Pieces) and model.partial:
            # The proof cannot show that partial pieces leave no gap between them.
            walls = np.vstack([shape.walls, cell_walls(shape.field, shape.center)])
            shape = replace(shape, walls=walls).limited_by(walls[:0]).tuned(ROOMY)
        for number, roominess in enumerate(_ROOMINESS):
            if number and not self._budget.spend():
                return
            shape = shape.tuned(roominess) if number else shape
            if shape.volume > _WORTH_PROVING * self._floor:
                with np.errstate(all="ignore"):
                    proof = _Proof(shape, self._equilibrium, self._rate)
                yield from self._levels(proof) if proof.inner else ()
                shape = shape.limited_by(proof.counterexamples)

    def _levels(self, proof: "_Proof") -> Iterator[BarrierFunction]:
        """Ever higher levels of one shape, one after each round."""
        budget, outer, seconds, work = self._budget, proof.outer, 0.0, _FIRST_WORK
        while True:
            began = budget.elapsed
            with np.errstate(all="ignore"):
                while not outer.is_done and outer.work < work and not proof.is_misshapen:
                    if budget.left < _CHECK_SHARE * (seconds + budget.elapsed - began):
                        break
                    outer.advance()
            seconds, is_cut_short = seconds + budget.elapsed - began, outer.work < work
            is_larger = proof.volume > (1.0 if is_cut_short else _WORTH_PROVING) * self._floor
            if is_larger and (barrier := self._target.checked(proof.gauge, self._shape.center)):
                self._floor = barrier.volume
                yield barrier
            work *= 2
            is_full = work > _MOST_WORK or 2 * outer.multiplier_count > _MOST_MULTIPLIERS
            if is_cut_short or is_full or not budget.spend():
                return


class _Proof:
    """The proof for one shape, turned so that its axes suit the model's nonlinear terms."""

    def __init__(self, shape: Shape, equilibrium: ProvedEquilibrium, rate: float) -> None:
        field, self._equilibrium, self._rate = shape.field, equilibrium, rate
        coordinates = RoundCoordinates.of(shape.frame, equilibrium.box)
        is_second_order, turn = surveyed(outer_shell(field, coordinates, (1.0, 1.0), rate))
        self._shape = replace(shape, axes=shape.axes @ turn)
        self._coordinates = RoundCoordinates.of(self._shape.frame, equilibrium.box)
        self._apex, self.inner = self._around_equilibrium()
        shell = outer_shell(field, self._coordinates, (self._apex, 1.0), rate)
        self.outer = ShellSearch(shell, is_second_order, self._fails)

    @property
    def level(self) -> float:
        """The share of the shape's radius that is proved."""
        return min(_INSET * self.outer.level, 1.0)

    @property
    def volume(self) -> float:
        """That of the proved ellipsoid."""
        return self._shape.volume * self.level ** len(self._shape.center)

    @property
    def counterexamples(self) -> Floats:
        """Offsets from the centre at which the gauge was seen to rise."""
        return self.outer.counterexamples @ self._shape.axes.T

    @property
    def is_misshapen(self) -> bool:
        """Whether counterexamples have taken so much of the shape that a new one will do better."""
        return min(self.outer.ceiling, 1.0) ** len(self._shape.center) < _MISSHAPEN

    @property
    def gauge(self) -> EllipsoidGauge:
        """The barrier function 1 - g of the proved ellipsoid."""
        assert self.inner is not None
        level, shape = self.level, self._shape
        hints = self._apex / level, self.inner, 1 / level, self.outer.proof
        return EllipsoidGauge(shape.frame / level, shape.center, self._rate, *hints, 1.0, -1.0)

    def _fails(self, points: Floats) -> Mask:
        return ~(self._shape.rises(points, self._shape.motion(points)) < 0)

    def _around_equilibrium(self) -> tuple[float, ShellProof | None]:
        """The largest apex for which the slopes are proved, and that proof or else None."""
        tries = [(apex, 0.0) for apex in _APEXES] + [
            (apex, _KINKED_WORK) for apex in _KINKED_APEXES
        ]
        for apex, work in tries:
            with suppress(Unproved):
                around = self._shape.field, self._equilibrium, self._coordinates
                shell = inner_shell(*around, apex, self._rate)
                search = ShellSearch(shell, False, lambda points: np.zeros(len(points), bool))
                while not search.is_done and search.work < work:
                    search.advance()
                if search.is_done:
                    return apex, search.proof
        return _APEXES[-1], None
