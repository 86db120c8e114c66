"""The search for a basin: a region of attraction, and then cells that reach it."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from certificates import Basin, CertifiedSet, RegionOfAttraction, mismatch
from certificates.certificate import restated
from pwageom import Cell, Field, InputError, LimitError, Problem
from pwageom.rigorous.affine.hull import WIDTH
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.record import SearchRecord
from solvers.seroaise import SEROAISE
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.first_tree import first_tree
from solvers.tubes.growth import TubeGrowth
from solvers.tubes.splitting import ErrorSplit, SplitRule

_CORE_SHARE, _PLANAR_CORE_SHARE = 0.25, 0.55
"""Of the time, for the core. A larger core makes every tube shorter.

For a planar flow the core is on a mesh, which often takes the whole basin, but not in small steps.
What it leaves by then is thin bands, on which tubes do better, so it gets no second turn.
"""

_TRIAL_SHARE = 0.2
"""Of the time then left, in which tubes show what they can gain."""

_TUBES_ADVANTAGE = 3.0
"""Tubes go on unless the core gained this many times more in its last doubling of time.

They have a shorter trial, and their gains fall off more slowly.
"""


@dataclass(frozen=True)
class Reach:
    """Finds most of the basin, by carrying cells along the motion into a core. It needs no tuning.

    Attributes
    ----------
    core
        Finds the core. It gets more time, if tubes gain less than it does.
    split
        Chooses where to halve a cell whose tube fails.
    """

    core: SEROAISE = SEROAISE()  # noqa: RUF009
    split: SplitRule = ErrorSplit()  # noqa: RUF009

    def avoiding(self, unsafe: Sequence[Cell]) -> "Reach":
        """The same method, for solutions that stay out of these cells."""
        return replace(self, core=self.core.avoiding(unsafe))

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[Basin], object] | None = None,
        executor: Executor | None = None,
    ) -> Basin:
        """The largest basin that is checked within the limits, or before Ctrl-C.

        The arguments are those of `SEROAISE.run`, and these.

        Parameters
        ----------
        start
            A `Basin` keeps its core and gains cells. Any other set is grown into the core.
        iterations
            The core has this many rounds, and then so have the cells, whose number each doubles.
        executor
            Where tubes are worked out, such as `dask.distributed.Client.get_executor()`. The
            default is every core of this machine.
        """
        if field.dimension > WIDTH:
            raise LimitError(f"a basin takes at most {WIDTH} states")
        budget = Budget(time_limit, None if iterations is None else 2 * iterations)
        record = SearchRecord(budget, progress)
        with record.interruptible():
            target = self.core.target(field, equilibrium, start)
            if isinstance(start, Basin):
                basins = self._resumed(target, start, budget, executor)
            else:
                basins = self._from_core(target, start, budget, executor)
            for basin in basins:
                # More cells make a larger set, whatever its sampled volume says.
                if len(basin.tree.claimed) or record.is_beaten_by(basin):
                    record.history = basin.core.history
                    record.advance_to(basin)
        return record.result("no region of attraction was found for the core within the limits")

    def _resumed(
        self, target: SimulatedBasin, start: Basin, budget: Budget, executor: Executor | None
    ) -> Iterator[Basin]:
        problem = Problem(start.name, target.field, target.equilibrium, target.unsafe)
        if difference := mismatch(start, problem):
            raise InputError(f"the start is about another problem: {difference}")
        start = restated(start, target.field)
        if not (verdict := start.check(executor)):
            raise InputError(f"the start is invalid: {verdict}")
        yield start
        own = SimulatedBasin(start.field, start.equilibrium, start.avoided)
        tubes = TubeGrowth(own, start.core, start.tree, self.split, executor)
        yield from tubes.grow(budget.part(1.0, of_iterations=0.5))

    def _from_core(
        self,
        target: SimulatedBasin,
        start: CertifiedSet | None,
        budget: Budget,
        executor: Executor | None,
    ) -> Iterator[Basin]:
        """The core; a trial of tubes; more core if that gains faster; and tubes to the end."""
        best, curve, field = None, [], target.field
        is_planar_flow = field.dimension <= 2 and not field.time.is_discrete
        share = _PLANAR_CORE_SHARE if is_planar_flow else _CORE_SHARE
        for best in self._cores(target, start, budget.part(share, of_iterations=0.5)):
            curve.append((budget.elapsed, best.volume))
            yield best
        if best is None:
            yield from self._cores(target, start, budget)
            return
        core, tubes = best.core, TubeGrowth(target, best.core, best.tree, self.split, executor)
        for best in tubes.grow(budget.part(_TRIAL_SHARE, of_iterations=1.0)):
            yield best
        tubes_gain = _TUBES_ADVANTAGE * (best.volume - core.volume)
        may_switch = budget.time_limit < math.inf and not is_planar_flow
        if may_switch and tubes_gain < _latest_gain(curve):
            for larger in self._cores(target, core, budget):
                if larger.volume > best.volume:
                    tubes = TubeGrowth(target, larger.core, larger.tree, self.split, executor)
                    yield larger
        yield from tubes.grow(budget)

    def _cores(
        self, target: SimulatedBasin, start: CertifiedSet | None, budget: Budget
    ) -> Iterator[Basin]:
        """Ever larger regions of attraction, each as a basin with no cells."""
        record: SearchRecord[RegionOfAttraction] = SearchRecord(budget, None)
        empty = first_tree(target)
        for core in self.core.regions(target, start, record, budget):
            if record.is_beaten_by(core):
                record.keep(core)
                yield Basin(replace(core, history=record.history), empty)


def _latest_gain(curve: list[tuple[float, float]]) -> float:
    """What a search gained in the second half of the time to its last (seconds, volume)."""
    end, last = curve[-1]
    return last - max((volume for seconds, volume in curve if 2 * seconds <= end), default=0.0)
