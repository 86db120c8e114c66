"""The strategy that grows an ellipsoid."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from certificates import BarrierFunction
from certificates.checker.ellipsoids import enclosure_kernel
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import LimitError
from pwageom.arrays import Floats
from pwageom.kernels.ahead import compile_ahead
from pwageom.models import Pieces
from solvers.ellipsoids.levels import FIRST_WORK, LevelSearch
from solvers.ellipsoids.semidefinite import solving_kernel
from solvers.growth import CountedGrowth, Steps, Target
from solvers.running.budget import Budget
from solvers.running.schedule import Round
from solvers.shapes.first_faces import cell_walls
from solvers.shapes.shape import Shape
from solvers.shapes.tuning import ROOMY, basin_shape, tuned

_ROOMINESS = (ROOMY,) * 4 + (ROOMY / 5,) * 2
"""For each shape in turn. Each is tuned from the last, and knows where that one failed."""

_WORTH_PROVING = 1.02
"""A shape or a level is taken up only if it would enlarge the set by this factor."""

_SLOW = 0.5
"""If a first round proves less than this share of a shape's radius, the error bounds set the
limit."""

_ROOMIER = 1.0
"""A shape of this roominess is then proved first, as it leaves more room for errors."""

_ROOMIER_COST = 0.5
"""It has about this share of the volume."""

_MARGIN = 1e-4
"""The gauge is proved to fall by this share of the slowest decay faster than is asked for."""

_DISTURBED = 0.5
"""To outrun a disturbance, it must fall by this share of the slowest decay."""

_NEW_SHAPE = Round("shape", 3 * FIRST_WORK)
"""Tuning a shape takes about as much work as its first round, which follows at once."""


def prepare_ellipsoids() -> None:
    """Have the kernels of ellipsoids compiled, if they never were and a core is free for that."""
    compile_ahead(enclosure_kernel, solving_kernel)


@dataclass(frozen=True)
class EllipsoidGrowth(CountedGrowth):
    """Finds invariant ellipsoids whose gauge is also a Lyapunov function, for up to 16 states.

    Samples tune a shape for volume. Its level then rises as far as the proof gets, in rounds that
    each double the work. Each ellipsoid is larger than the last, but need not contain it.

    Attributes
    ----------
    decay_rate
        A rate at which the gauge must fall, for claims that state one.
    """

    decay_rate: float = 0.0

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """Ever larger ellipsoids, if the equilibrium is linearly stable and off the walls."""
        center = target.center(proved)
        if center is None:
            return
        yield _NEW_SHAPE
        decay = self.decay_rate
        if target.field.disturbance is not None:
            decay += _DISTURBED * _slowest_decay(target, center)
        if shape := basin_shape(target.basin, center, decay):
            with suppress(Unproved, LimitError):
                floor = 0.0 if proved is None else proved.volume
                yield from _Ellipsoids(target, shape, floor).grown()


def _slowest_decay(target: Target, center: Floats) -> float:
    """The greatest rate at which a gauge could fall."""
    poles = np.linalg.eigvals(np.nan_to_num(target.field.jacobian(center)))
    return abs(1 - np.abs(poles).max() if target.field.time.is_discrete else poles.real.max())


class _Ellipsoids:
    """One search, which knows the volume to beat."""

    def __init__(self, target: Target, shape: Shape, floor: float) -> None:
        self._target = target
        self._shape = shape
        self._floor = floor
        self._equilibrium = prove_equilibrium(shape.field, shape.center)
        self._rate = shape.decay + _MARGIN * _slowest_decay(target, shape.center)

    def grown(self) -> Steps:
        """The ellipsoids of each shape in turn. The first round has been announced."""
        shape = self._shape
        model = self._shape.field.model
        if isinstance(model, Pieces) and model.partial:
            # The proof cannot show that partial pieces leave no gap between them.
            walls = np.vstack([shape.walls, cell_walls(shape.field, shape.center)])
            shape = tuned(replace(shape, walls=walls).limited_by(walls[:0]), ROOMY)
        for number, roominess in enumerate(_ROOMINESS):
            if number:
                yield _NEW_SHAPE
                shape = tuned(shape, roominess)
            if shape.volume < _WORTH_PROVING * self._floor:
                continue
            if (search := LevelSearch.of(shape, self._equilibrium, self._rate)) is None:
                return
            # Terms that cancel take many parts, so there the roomier shape comes first untried.
            if number or not search.is_second_order:
                yield from self._round(search)
            is_slow = search.level < _SLOW and search.may_rise
            if is_slow and self._floor < _ROOMIER_COST * shape.volume:
                yield from self._of_roomier(shape)
            yield from self._rounds(search)
            shape = shape.limited_by(search.counterexamples)

    def _of_roomier(self, shape: Shape) -> Steps:
        search = LevelSearch.of(tuned(shape, _ROOMIER), self._equilibrium, self._rate)
        if search is not None:
            yield from self._round(search)
            yield from self._rounds(search)

    def _rounds(self, search: LevelSearch) -> Steps:
        while search.may_rise:
            yield Round("ellipsoid", search.next_work)
            yield from self._round(search)

    def _round(self, search: LevelSearch) -> Steps:
        """A checked ellipsoid, if the round has made one that is worth its check."""
        search.advance()
        is_larger = search.volume > _WORTH_PROVING * self._floor
        if is_larger and (barrier := self._target.checked(search.gauge, self._shape.center)):
            self._floor = barrier.volume
            yield barrier
