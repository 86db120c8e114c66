"""The loop that finds a certificate of any type: solve, check, refine."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from certificates import (
    BarrierFunction,
    Certificate,
    CertifiedSet,
    EllipsoidGauge,
    Gauge,
    LyapunovFunction,
    PolynomialFunction,
    RegionOfAttraction,
)
from pwageom import Field, NodalFunction, NotCertifiedError, PWAFunction, Triangulation
from pwageom.arrays import Floats
from pwageom.deadlines import OutOfTime, deadline
from pwageom.dynamics.field import require_ideal
from pwageom.misuse import explains_misuse
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.growth import Claim, LyapunovStage, draft_of
from solvers.meshes.candidate import Candidate
from solvers.meshes.flow_refiner import FlowRefiner
from solvers.meshes.lyapunov_search import Attraction
from solvers.meshes.meshing import blank, first_mesh
from solvers.meshes.programs.lyapunov import LyapunovLP, PatchLP
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.refiners import Refiner
from solvers.meshes.rings.growth import falling_from_peak
from solvers.meshes.rounds import MAX_CELLS, next_round
from solvers.running.budget import (
    DEFAULT_SECONDS,
    NO_TIME_FOR_A_ROUND,
    Budget,
    has_time_for,
    is_overdue,
)
from solvers.running.schedule import Round, Strategy, scheduled

_SPARE_FACTOR, _SPARE_CELLS = 3, 20_000
"""A search that has tripled its mesh, and added this many simplices, is taken to be hopeless."""

_MESH_FACTOR = 1.5
"""The search for V runs whenever the barrier's mesh has grown by this factor, and at the end."""

_THRIFT = 0.1
"""If V falls on only part of the last set, it is solved for once more with this price on its mean.
That makes its sublevel sets large, as beside a rival equilibrium."""


@explains_misuse
@dataclass(frozen=True)
class Search(LyapunovStage):
    """Finds a function that meets a certificate type's conditions, on regions that are given.

    To make a set as large as possible, pass the type to `IISE` instead. As the Lyapunov stage of
    `SEROAISE`, the claim is also given `within`.

    Attributes
    ----------
    claim
        The type. It is called as claim(field, function, equilibrium=...).
    max_cells, max_rounds
        Where to give up.
    """

    claim: Claim = LyapunovFunction
    solver: CertificateSolver = PatchLP()  # noqa: RUF009
    refiner: Refiner = FlowRefiner()  # noqa: RUF009
    max_cells: int = MAX_CELLS
    max_rounds: int = 60

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
    ) -> Certificate:
        """A checked certificate, about the stable equilibrium nearest to `equilibrium`, if any.

        If the claim mentions another function on a mesh, the search starts from that mesh.

        Raises
        ------
        NotCertifiedError
            With the condition that still fails.
        """
        require_ideal(field, "a search for a function")
        budget = Budget(time_limit)
        try:
            with deadline(partial(is_overdue, budget)):
                return self._found(field, field.stable_equilibrium(equilibrium), budget)
        except OutOfTime:
            raise NotCertifiedError(NO_TIME_FOR_A_ROUND) from None

    def _found(self, field: Field, center: Floats | None, budget: Budget) -> Certificate:
        draft = self._draft(field, first_mesh(field, center), center)
        mentioned = [function for each in draft.all_conditions() for function in each.functions]
        for function in mentioned:
            if isinstance(function, NodalFunction) and function is not draft.function:
                draft = self._draft(field, function.mesh, center)
                break
        if center is not None or not any(
            each.except_equilibrium for each in draft.all_conditions()
        ):
            for candidate in self.attempts(
                Candidate.of(draft, SimulatedBasin(field, center)), budget
            ):
                draft = candidate.certificate
                if not has_time_for(budget, candidate.seconds or 0.0):
                    break
        verdict = draft.check()
        if not verdict:
            raise NotCertifiedError(f"no {draft.kind} certificate was found: {verdict}")
        return draft

    def regions(
        self,
        barriers: Iterable[BarrierFunction],
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        budget: Budget,
    ) -> Iterator[RegionOfAttraction]:
        """Checked regions of attraction, each within one of the ever larger invariant sets."""
        return scheduled([Strategy(partial(self.steps, barriers, basin, start))], budget)

    def steps(
        self,
        barriers: Iterable[Round | BarrierFunction],
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        budget: Budget,
    ) -> Iterator[Round | RegionOfAttraction]:
        """The rounds and the sets of `regions`. Rounds among the barriers are passed on."""
        if basin.field.time.is_discrete:
            draft_of(self.claim, basin.field, basin.equilibrium)
        attraction = Attraction(self.claim, basin)
        waiting = None
        searched = 0
        for barrier in barriers:
            if isinstance(barrier, Round):
                yield barrier
                continue
            known, start, waiting = _known_function(barrier, start), None, None
            roa = None if known is None else attraction.given(barrier, known)
            if roa is not None:
                yield roa
            elif isinstance(barrier.function, NodalFunction):
                waiting, cells = barrier, len(barrier.function.mesh)
                if cells >= _MESH_FACTOR * searched:
                    yield from attraction.regions(barrier, self.attempts, budget)
                    waiting, searched = (None if attraction.covers(barrier) else barrier), cells
        if waiting is not None:
            yield from attraction.regions(waiting, self.attempts, budget)
            if isinstance(self.solver, LyapunovLP) and not attraction.covers(waiting):
                thrifty = replace(self, solver=replace(self.solver, thrift=_THRIFT), max_rounds=1)
                yield from attraction.regions(waiting, thrifty.attempts, budget)

    def _draft(self, field: Field, mesh: Triangulation, center: Floats | None) -> Certificate:
        return self.claim(field, blank(mesh), equilibrium=center)

    def attempts(self, candidate: Candidate, budget: Budget) -> Iterator[Candidate]:
        """Candidates on ever finer meshes, up to the first on which nothing fails."""
        ceiling = _SPARE_FACTOR * len(candidate.mesh) + _SPARE_CELLS
        for _ in range(self.max_rounds):
            if is_overdue(budget):
                return
            attempt = next_round(candidate, self.solver, self.refiner, self.max_cells, budget)
            if attempt is None:
                return
            candidate = attempt
            yield candidate
            if not candidate.failing.any() or len(candidate.mesh) > ceiling:
                return


def _known_function(barrier: BarrierFunction, start: CertifiedSet | None) -> PWAFunction | None:
    """A V that needs no search: that of a gauge or a polynomial, of a start, or of rings."""
    if isinstance(barrier.function, Gauge | EllipsoidGauge | PolynomialFunction):
        return barrier.function.rescaled(0.0, 1.0)
    if isinstance(start, RegionOfAttraction):
        return start.lyapunov.function
    return falling_from_peak(barrier)
