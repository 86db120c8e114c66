"""Sequential estimation of a region of attraction: an invariant set, then a Lyapunov function."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from certificates import (
    BarrierFunction,
    CertifiedSet,
    Gauge,
    LyapunovFunction,
    RegionOfAttraction,
    SafeSet,
)
from pwageom import Cell, Field, InputError, NodalFunction, NotCertifiedError
from solvers.basin import SimulatedBasin
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.candidate import Candidate
from solvers.iise import IISE
from solvers.programs.lyapunov import LyapunovLP
from solvers.programs.paper import GrowthLP
from solvers.record import Record
from solvers.refiners import VectorFieldRefiner
from solvers.search import Search, blank
from solvers.shrinking import region, shrunk

logger = logging.getLogger(__name__)

_COVER_GROWTH = 2.5
"""The Lyapunov stage runs whenever the mesh has grown by this factor, and at the end."""


@dataclass(frozen=True)
class SEROAISE:
    """Finds a region of attraction. The defaults need no tuning.

    Attributes
    ----------
    invariant_set
        Grows the set.
    lyapunov
        Finds a Lyapunov function on it. Its claim is also given `within`.
    """

    invariant_set: IISE = IISE()  # noqa: RUF009
    lyapunov: Search = Search()  # noqa: RUF009

    @classmethod
    def paper(cls) -> "SEROAISE":
        """The paper's strategies: its two barrier programs and vector-field refinement."""
        return cls(IISE(solver=GrowthLP(), refiner=VectorFieldRefiner(), pull_back=None))

    def avoiding(self, unsafe: Sequence[Cell]) -> "SEROAISE":
        """The same method, for a set that stays out of these cells."""
        claim = partial(SafeSet, unsafe=tuple(unsafe))
        return (
            replace(self, invariant_set=replace(self.invariant_set, claim=claim))
            if unsafe
            else self
        )

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[RegionOfAttraction], object] | None = None,
    ) -> RegionOfAttraction:
        """The largest region that is checked within the limits, or before Ctrl-C.

        Parameters
        ----------
        equilibrium
            The target is the stable equilibrium nearest to this point. The default is the start's
            equilibrium, or else the origin.
        start
            An earlier result for this field, to grow further.
        time_limit
            Seconds for search and check together, or None.
        iterations
            A limit on the rounds of growth. Unlike a time limit it gives a repeatable result.
        progress
            Is called with each larger result, as soon as that is checked.

        Raises
        ------
        NotCertifiedError
            If nothing could be proved, with the reason.
        """
        budget = Budget(time_limit, iterations)
        if field.disturbance is not None:
            raise InputError(
                "a disturbed field has no equilibrium to converge to: find an invariant set "
                "instead, with `pwageom invariant` or IISE"
            )
        target = start.equilibrium if start is not None and equilibrium is None else None
        target = field.stable_equilibrium(equilibrium) if target is None else target
        if target is None:
            raise NotCertifiedError("no stable equilibrium was found in the domain")
        record = Record(budget, progress)
        with record.interruptible():
            self._search(self.invariant_set.basin(field, target), start, budget, record)
        stage = "Lyapunov function" if record.history else "invariant set"
        roa = record.result(
            f"no {stage} was found around the equilibrium at {target.tolist()} within the limits"
        )
        if (share := roa.volume / max(step.volume for step in roa.history)) < 1 - 1e-9:
            logger.warning(
                "The Lyapunov stage did not cover the whole invariant set, so the set was shrunk "
                "to %.1f%% of it.",
                100 * share,
            )
        return roa

    def _search(
        self,
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        budget: Budget,
        record: Record[RegionOfAttraction],
    ) -> None:
        iise, held, covered = self.invariant_set, None, 0
        for held in iise.first_sets(basin, start, budget):
            record.note(held)
            self._offer(self._at_hand(held, start), record)
        candidate = iise.begin(basin, held)
        waiting = candidate if record.best is None and held and not _is_polytope(held) else None
        while candidate := candidate and iise.grow(candidate, budget, caution=2.5):
            assert candidate.held is not None
            record.note(candidate.held)
            waiting = candidate
            if len(candidate.mesh) >= _COVER_GROWTH * covered:
                candidate, waiting = self._cover(candidate, budget, record), None
                covered = len(candidate.mesh)
        if waiting:
            self._cover(waiting, budget, record)

    def _at_hand(
        self, held: BarrierFunction, start: CertifiedSet | None
    ) -> RegionOfAttraction | None:
        """A claim that needs no search: a polytope's gauge falls, and a start may bring its own."""
        if isinstance(held.function, Gauge):
            function = held.function.rescaled(0.0, 1.0)
        elif isinstance(start, RegionOfAttraction):
            function = start.lyapunov.function  # type: ignore[assignment]
        else:
            return None
        return region(held, self._claim(held, function))

    def _claim(self, barrier: BarrierFunction, function: Gauge | NodalFunction) -> LyapunovFunction:
        within, equilibrium = barrier.function, barrier.equilibrium
        return self.lyapunov.claim(barrier.field, function, within=within, equilibrium=equilibrium)

    def _offer(self, roa: RegionOfAttraction | None, record: Record[RegionOfAttraction]) -> bool:
        larger = roa is not None and (record.best is None or roa.volume > record.best.volume)
        if roa is not None and larger and roa.check():
            record.keep(roa)
        return record.best is roa

    def _cover(
        self, growing: Candidate, budget: Budget, record: Record[RegionOfAttraction]
    ) -> Candidate:
        """Run the Lyapunov stage on the held set. Growth goes on from the mesh that it needed."""
        barrier = growing.held
        assert isinstance(barrier, BarrierFunction)
        draft = self._claim(barrier, blank(growing.mesh))
        attempt = first = Candidate(draft, growing.survey, growing.duals, growing.slack)
        for attempt in self.lyapunov.attempts(first, budget):
            assert isinstance(attempt.certificate, LyapunovFunction)
            if attempt.failing.any():
                self._offer(shrunk(barrier, attempt), record)
            elif self._offer(roa := region(barrier, attempt.certificate), record):
                parents = growing.mesh.locate(attempt.mesh.centroids)
                return growing.moved(roa.barrier, roa.barrier, attempt.survey, parents)
        if attempt.seconds is not None and budget.left > 2 * attempt.seconds:
            solver = LyapunovLP(self.lyapunov.solver.backend, thrift=0.1)
            if thrifty := solver.solve(attempt, budget.left):
                self._offer(shrunk(barrier, thrifty), record)
        return growing


def _is_polytope(held: BarrierFunction) -> bool:
    return isinstance(held.function, Gauge)
