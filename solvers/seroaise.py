"""Sequential estimation of a region of attraction: an invariant set, then a Lyapunov function."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certificates import (
    BarrierFunction,
    Basin,
    CertifiedSet,
    RegionOfAttraction,
    RobustRegion,
    SafeSet,
)
from certificates.certificate import restated
from pwageom import Cell, Field, NotCertifiedError
from pwageom.dynamics.field import LOOP_KEYS, require_without
from pwageom.misuse import explains_misuse
from solvers.aims.feasibility import (
    aim_of_loop,
    on_suitable_turns,
    require_undisturbed,
    what_to_try,
    without_equilibrium,
)
from solvers.aims.shortfall import narrow_band, shortfall
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.growth import LyapunovStage, Target, draft_of
from solvers.iise import IISE, require_barrier_suits, steps_from_start
from solvers.loop_basins import inner_basin
from solvers.meshes.backends import LPBackend, PiqpBackend
from solvers.meshes.programs.lyapunov import LyapunovLP
from solvers.meshes.programs.paper import GrowthLP
from solvers.meshes.refiners import VectorFieldRefiner
from solvers.policy import Choice
from solvers.running.budget import DEFAULT_SECONDS, Budget
from solvers.running.record import SearchRecord
from solvers.running.schedule import Round, Strategy, scheduled, uncounted
from solvers.search import Search

logger = logging.getLogger(__name__)

_GROWING_SHARE = 0.7
"""Under a user's Lyapunov stage, sets grow for this share of the time. It may want the last one."""


@explains_misuse
@dataclass(frozen=True)
class SEROAISE:
    """Finds a region of attraction. The defaults need no tuning.

    Attributes
    ----------
    invariant_set
        Grows the set.
    lyapunov
        Finds a Lyapunov function on it.
    """

    invariant_set: IISE = IISE()  # noqa: RUF009
    lyapunov: LyapunovStage = Search()  # noqa: RUF009

    @classmethod
    def paper(cls, backend: LPBackend = PiqpBackend()) -> "SEROAISE":  # noqa: B008
        """The paper's strategies: its three programs on a back end, and vector-field refinement."""
        return cls(
            IISE(solver=GrowthLP(backend), refiner=VectorFieldRefiner(), pull_back=None),
            Search(solver=LyapunovLP(backend), refiner=VectorFieldRefiner()),
        )

    def avoiding(self, unsafe: Sequence[Cell]) -> "SEROAISE":
        """The same method, for a set that stays out of these cells."""
        claim = partial(SafeSet, unsafe=tuple(unsafe))
        invariant_set = replace(self.invariant_set, claim=claim)
        return replace(self, invariant_set=invariant_set) if unsafe else self

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[RegionOfAttraction], object] | None = None,
        stop_at: int | None = None,
        executor: Executor | None = None,
    ) -> RegionOfAttraction:
        """The largest region that is checked within the limits, or before Ctrl-C.

        The search passes through the same sets on every run. The limits only say where it stops.
        With parameters or signals the result is a `RobustRegion`.

        Parameters
        ----------
        equilibrium
            It aims for the stable equilibrium nearest to this point. The default is the start's
            equilibrium, or else the origin.
        start
            An earlier result for this field, to grow further.
        time_limit
            Seconds for search and check together, or None.
        iterations
            The search stops once each strategy has had so many.
        progress
            Is called with each larger result, as soon as that is checked.
        stop_at
            The `set_number` of the result to stop at. It repeats a search that the time stopped.
        executor
            Where long proofs are worked out, such as `dask.distributed.Client.get_executor()`. The
            default is every core of this machine.

        Raises
        ------
        NotCertifiedError
            If nothing could be proved, with the reason.
        """
        budget = Budget(time_limit, iterations)
        record = SearchRecord(budget, progress, stop_at)
        with record.searching(start, executor):
            basin = self.target(field, equilibrium, start)
            for roa in self.regions(basin, start, record, budget):
                record.keep(roa)
            remark = isinstance(record.best, RegionOfAttraction) and shortfall(
                record.result(), record.history, basin.in_one_turn, budget
            )
            if remark:
                logger.warning(remark)
        if record.best is not None:
            return record.result()
        stage = "Lyapunov function" if record.history else "invariant set"
        place = np.asarray(basin.center).tolist()
        reason = f"no {stage} was found around the equilibrium at {place} within the limits"
        raise NotCertifiedError(f"{reason}. {what_to_try(basin)}")

    def target(
        self, field: Field, equilibrium: ArrayLike | None, start: CertifiedSet | None
    ) -> SimulatedBasin:
        """The basin to aim for. Raises `NotCertifiedError` if there plainly is none."""
        require_barrier_suits(field, start, "a region of attraction")
        if field.loop:
            return aim_of_loop(
                field, equilibrium, self.invariant_set.basin(field, None).unsafe, None
            )
        require_undisturbed(field)
        if remark := narrow_band(field):
            logger.warning(remark)
        center = start.equilibrium if start is not None and equilibrium is None else None
        center = field.stable_equilibrium(equilibrium) if center is None else center
        if center is None:
            raise NotCertifiedError(without_equilibrium(field))
        basin = self.invariant_set.basin(*on_suitable_turns(field, center, start))
        if obstruction := basin.obstruction():
            raise NotCertifiedError(obstruction)
        return basin

    def regions(
        self,
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        record: SearchRecord,
        budget: Budget,
    ) -> Iterator[RegionOfAttraction]:
        """Grow an invariant set, and find a Lyapunov function on it, again and again."""
        if basin.field.loop:
            return self._robust_regions(basin, start, record, budget)
        return scheduled(self.strategies(basin, start, record), budget)

    def _robust_regions(
        self,
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        record: SearchRecord,
        budget: Budget,
    ) -> Iterator[Any]:
        """Under parameters or signals: invariant sets that lead into a small basin."""
        if type(draft_of(self.invariant_set.claim, basin.field, None)) not in (
            BarrierFunction,
            SafeSet,
        ):
            require_without(LOOP_KEYS, basin.field, "a region with a claim of your own")
        if isinstance(start, RobustRegion):
            inner = restated(start.basin, basin.field)
        else:
            inner, start = inner_basin(basin, budget), None
        claim = partial(RobustRegion, basin=inner, unsafe=basin.unsafe)
        for region in replace(self.invariant_set, claim=claim).sets(basin, start, budget):
            record.note(region)
            yield region

    def strategies(
        self, basin: SimulatedBasin, start: CertifiedSet | None, record: SearchRecord
    ) -> list[Strategy[RegionOfAttraction]]:
        """Each way to grow a set, followed by the Lyapunov stage, for the schedule.

        A stage with its own `regions` announces no rounds, so it gets the largest sets of all ways.
        """
        basin = basin.in_one_turn
        start = start.core if isinstance(start, Basin) else start
        iise, stage = self.invariant_set, self.lyapunov

        def largest_sets(budget: Budget) -> Iterator[BarrierFunction]:
            for barrier in iise.sets(basin, start, budget.part(_GROWING_SHARE, of_iterations=1.0)):
                record.note(barrier)
                yield barrier

        def of_all(budget: Budget) -> Iterator[Round | RegionOfAttraction]:
            return uncounted(stage.regions(largest_sets(budget), basin, start, budget))

        if not isinstance(stage, Search) or type(stage).regions is not Search.regions:
            return [Strategy(of_all)]

        def of_one(choice: Choice, budget: Budget) -> Iterator[Round | RegionOfAttraction]:
            barriers = record.noted(steps_from_start(choice, Target(basin, iise.claim), budget))
            return stage.steps(barriers, basin, choice.resumed, budget)

        return [choice.strategy(partial(of_one, choice)) for choice in iise.choices(basin, start)]
