"""The search for a basin: a region of attraction, and then cells that reach it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from certificates import Basin, CertifiedSet, RegionOfAttraction, mismatch
from certificates.certificate import restated
from pwageom import Cell, Field, InputError, LimitError, Problem
from pwageom.rigorous.affine.hull import WIDTH
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.policy import full_prospect
from solvers.record import SearchRecord
from solvers.scheduler import Strategy, scheduled
from solvers.seroaise import SEROAISE
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.first_tree import first_tree
from solvers.tubes.growth import TubeGrowth
from solvers.tubes.splitting import ErrorSplit, SplitRule

_TUBES_DELAY = 1.0
"""Seconds before tubes start. Until then the core grows so fast that their work is soon stale."""


@dataclass(frozen=True)
class Reach:
    """Finds most of the basin, by carrying cells along the motion into a core. It needs no tuning.

    Attributes
    ----------
    core
        Finds the core. Its strategies and the tubes share the time, by what each gains.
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
            Each strategy for the core has this many rounds, and then so have the cells, whose
            number each doubles.
        executor
            Where tubes are worked out, such as `dask.distributed.Client.get_executor()`. The
            default is every core of this machine.
        """
        if field.dimension > WIDTH:
            raise LimitError(f"a basin takes at most {WIDTH} states")
        budget = Budget(time_limit, iterations)
        record: SearchRecord[Basin] = SearchRecord(budget, progress)
        with record.interruptible():
            target = self.core.target(field, equilibrium, start)
            for basin in self._basins(target, start, record, budget, executor):
                # More cells make a larger set, whatever its sampled volume says.
                has_same_core = record.best is not None and basin.core is record.best.core
                if (has_same_core and len(basin.tree.claimed)) or record.is_beaten_by(basin):
                    record.advance_to(basin)
        result = record.result("no region of attraction was found for the core within the limits")
        history = record.history or result.core.history
        return replace(result, core=replace(result.core, history=history), history=history)

    def _basins(
        self,
        target: SimulatedBasin,
        start: CertifiedSet | None,
        record: SearchRecord,
        budget: Budget,
        executor: Executor | None,
    ) -> Iterator[Basin]:
        if isinstance(start, Basin):
            return self._resumed(target, start, budget, executor)
        return scheduled(self._strategies(target, start, record, executor), budget)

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
        yield from tubes.grow(budget, lambda: start.core)

    def _strategies(
        self,
        target: SimulatedBasin,
        start: CertifiedSet | None,
        record: SearchRecord,
        executor: Executor | None,
    ) -> list[Strategy[Basin]]:
        """Those for a core, whose results are basins with no cells; and tubes into the best."""
        cores: list[RegionOfAttraction] = []
        empty = first_tree(target)

        def bare(search: Strategy[RegionOfAttraction], budget: Budget) -> Iterator[Basin]:
            for core in search.run(budget):
                if not cores or core.volume > cores[-1].volume:
                    cores.append(core)
                yield Basin(core, empty)

        def tubes(budget: Budget) -> Iterator[Basin]:
            growth = TubeGrowth(target, cores[-1], empty, self.split, executor)
            return growth.grow(budget, lambda: cores[-1])

        searches = self.core.strategies(target, start, record)
        for_cores = [each.running(partial(bare, each)) for each in searches]
        prospect = partial(full_prospect, target)
        for_cells = Strategy(
            tubes, _TUBES_DELAY, prospect, needs_result=True, uses_every_core=executor is None
        )
        return [*for_cores, for_cells]
