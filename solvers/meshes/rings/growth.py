"""Choosing the rays and the rings."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from certificates import BarrierFunction, LyapunovFunction
from certificates.checker.meshes import has_jumps
from pwageom import Field, NodalFunction
from pwageom.arrays import Floats
from solvers.growth import CountedGrowth, Steps, Target
from solvers.meshes.candidate import Candidate
from solvers.meshes.rings.fan import Fan
from solvers.meshes.rings.orbits import Orbits
from solvers.meshes.rounds import MAX_CELLS
from solvers.running.budget import Budget
from solvers.running.schedule import Round
from solvers.shapes.tuning import basin_shape

_WEAK_DAMPING = 0.12
"""Above this damping ratio, programs on an ordinary mesh do as well."""

_FIRST_SECTOR = 0.4
"""The first rays are this many damping ratios apart. Each round doubles their number."""

_LEAST_CROSSING = 0.8
"""The flow must cross a ring at this share of the angle between rays. Its sides use up a half."""

_FIRST_RINGS = 8
"""Rings start this few, since most gaps between them need no more."""

_PASSES = 7
"""A gap that still fails after this many halvings needs more rays instead."""

_SPLIT_GAPS = 8
"""A pass halves this many of the innermost gaps that fail. Those further out may never count."""

_ORBITS_WORK = 4e8
"""About the operations of simulating the turns that the rings follow."""

_SIMPLEX_WORK = 1e4
"""The operations that a pass over the mesh takes for each simplex."""

_INSIDE = 0.999
"""The set ends just inside its last ring, so that it does not touch the gap beyond."""

_WORTHWHILE = 1.03
"""The search ends when doubling the rays gains less than this factor."""


@dataclass(frozen=True)
class RingGrowth(CountedGrowth):
    """Finds star-shaped invariant sets around a spiral, with ever more rays, up to `max_cells`."""

    max_cells: int = MAX_CELLS

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """Ever larger sets; none unless the flow is planar, continuous and weakly damped."""
        center = target.center(proved)
        if center is None or not (damping := _weak_damping(target.field, center)):
            return
        yield Round("orbits", _ORBITS_WORK, is_iteration=False)
        if not (shape := basin_shape(target.basin, center)):
            return
        orbits = Orbits(shape)
        floor = 0.0 if proved is None else proved.volume
        rays = int(2 * np.pi / (_FIRST_SECTOR * damping))
        while True:
            function = yield from self._barrier(
                target, orbits, Fan(shape, min(rays, self.max_cells))
            )
            if function is None:
                return
            volume = function.superlevel_volume().value
            if volume > floor and (barrier := target.checked(function, center)):
                yield barrier
            if volume < _WORTHWHILE * floor:
                return
            floor = volume
            rays = 2 * rays

    def _barrier(
        self, target: Target, orbits: Orbits, fan: Fan
    ) -> Generator[Round, None, NodalFunction | None]:
        """The function of the set inside the first gap between rings that halving does not mend."""
        count = len(fan.angles)
        found = None
        outermost = orbits.last_crossed_at(_LEAST_CROSSING * 2 * np.pi / count)
        numbers = np.linspace(0, outermost, _FIRST_RINGS + 1)
        for number in range(_PASSES if outermost else 0):
            if (cells := 2 * count * len(numbers)) > self.max_cells:
                break
            yield Round("rings", _SIMPLEX_WORK * cells, is_iteration=number == 0)
            heights = fan.heights(orbits.radii(numbers[1:], fan.angles))
            claim = LyapunovFunction(target.field, heights, equilibrium=orbits.shape.center)
            failing = fan.gaps_with(Candidate.of(claim, target.basin).failing)
            if proved_rings := int(np.append(failing, True).argmax()):
                rim = _INSIDE * heights.values[count * proved_rings]
                found = NodalFunction(heights.mesh, 1 - heights.values / rim)
            if not failing.any():
                break
            middles = (numbers[1:] + numbers[:-1])[failing][:_SPLIT_GAPS] / 2
            numbers = np.sort(np.append(numbers, middles))
        return found


def falling_from_peak(barrier: BarrierFunction) -> NodalFunction | None:
    """1 - h, if h is one at a single vertex and under that at all others, as it is on rings."""
    h = barrier.function
    if isinstance(h, NodalFunction) and h.values.max() == 1 and (h.values == 1).sum() == 1:
        return NodalFunction(h.mesh, 1 - h.values)
    return None


def _weak_damping(field: Field, center: Floats) -> float:
    """The damping ratio of a spiral that this strategy takes; else zero."""
    if field.dimension != 2 or field.time.is_discrete or has_jumps(field.ideal_model):
        return 0.0
    pole = np.linalg.eigvals(np.nan_to_num(field.jacobian(center)))[0]
    return -pole.real / abs(pole) if 0 < -pole.real < _WEAK_DAMPING * abs(pole) else 0.0
