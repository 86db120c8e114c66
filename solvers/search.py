"""The search for a certificate of any type, on a mesh or as a polynomial."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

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
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import Field, NodalFunction, NotCertifiedError, PWAFunction
from pwageom.arrays import Floats
from pwageom.deadlines import OutOfTime, deadline
from pwageom.dynamics.field import LOOP_KEYS, require_without
from pwageom.limits import MAX_MESH_DIMENSION
from pwageom.misuse import explains_misuse
from pwageom.sharing import working_on
from solvers.aims.feasibility import without_equilibrium
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.growth import Claim, LyapunovStage, draft_of, known_functions
from solvers.meshes.candidate import Candidate
from solvers.meshes.flow_refiner import FlowRefiner
from solvers.meshes.lyapunov_search import Attraction
from solvers.meshes.meshing import blank, first_mesh
from solvers.meshes.programs.lyapunov import LyapunovLP, PatchLP
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.refiners import Refiner
from solvers.meshes.rings.growth import falling_from_peak
from solvers.meshes.rounds import MAX_CELLS, lyapunov_round, next_round
from solvers.objectives import Effort, optimised, require_objective
from solvers.policy import LAST_RESORT, MOST_MESH_STATES, SLOW_PROMISE
from solvers.polynomials.conditions.search import polynomial_steps
from solvers.running.budget import DEFAULT_SECONDS, NO_TIME_FOR_A_ROUND, Budget, is_overdue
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
    """Finds a function that meets a certificate type's conditions.

    The function is a polynomial or, for flows of few states, one on a mesh. With a `solver` or a
    `refiner` of your own it is always on a mesh. To make a set as large as possible, pass the type
    to `IISE` instead. As the Lyapunov stage of `SEROAISE`, the claim is also given `within`.

    Attributes
    ----------
    claim
        The type. It is called as claim(field, function, equilibrium=...).
    max_cells, max_rounds
        Where to give up on a mesh.
    """

    claim: Claim = LyapunovFunction
    solver: CertificateSolver = PatchLP()  # noqa: RUF009
    refiner: Refiner = FlowRefiner()  # noqa: RUF009
    max_cells: int = MAX_CELLS
    max_rounds: int = 60

    @property
    def has_own_mesh_parts(self) -> bool:
        """Whether the solver or the refiner is not the default."""
        return (self.solver, self.refiner) != (Search.solver, Search.refiner)

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        executor: Executor | None = None,
    ) -> Certificate:
        """A checked certificate, about the stable equilibrium nearest to `equilibrium`, if any.

        If the type names a number to minimise or maximise, the claim's own value of it is proved
        first. The result has the best value that is proved within the time limit. If the claim
        mentions another function, the search takes its mesh or its coordinates. Long proofs are
        worked out on the `executor`, or else on every core of this machine.

        Raises
        ------
        NotCertifiedError
            With the condition that still fails.
        InputError
            If no proof can take the type's conditions.
        """
        require_without(LOOP_KEYS, field, "a search for a function")
        budget, effort = Budget(time_limit), Effort()

        def with_number(name: str, number: float) -> Certificate:
            search = replace(self, claim=partial(self.claim, **{name: number}))
            return search._found(field, center, budget, effort)

        try:
            with deadline(partial(is_overdue, budget)), working_on(executor), threadpool_limits(1):
                center = _center_for(self.claim, field, equilibrium)
                return optimised(self._found(field, center, budget, effort), with_number)
        except OutOfTime:
            raise NotCertifiedError(NO_TIME_FOR_A_ROUND) from None

    def _found(
        self, field: Field, center: Floats | None, budget: Budget, effort: Effort
    ) -> Certificate:
        """The first certificate of any strategy."""
        draft = draft_of(self.claim, field, center)
        strategies = [effort.limited(each) for each in self._strategies(draft)]
        try:
            for certificate in scheduled(strategies, budget):
                return certificate
        except NotCertifiedError as reason:
            raise NotCertifiedError(f"no {draft.kind} certificate was found: {reason}") from None
        raise NotCertifiedError(f"no {draft.kind} certificate was found within the time limit")

    def _strategies(self, draft: Certificate) -> list[Strategy[Certificate]]:
        """A mesh suits planar flows on known regions, but is slow to give up on a number too bold.

        A polynomial suits all else.
        """
        field, center, known = draft.field, draft.equilibrium, known_functions(draft)
        mesh = Strategy(partial(self._mesh_steps, draft))
        polynomial = Strategy(lambda _: polynomial_steps(self.claim, field, center))
        if self.has_own_mesh_parts or any(isinstance(each, NodalFunction) for each in known):
            return [mesh]
        if known or field.time.is_discrete or field.dimension > MAX_MESH_DIMENSION:
            return [polynomial]
        levels = (
            each for condition in draft.all_conditions() for each in condition.region.functions
        )
        if field.dimension <= 2 and not (any(levels) or draft._objective):
            return [mesh, replace(polynomial, promise=LAST_RESORT)]
        is_small = field.dimension <= MOST_MESH_STATES
        return [polynomial, replace(mesh, promise=SLOW_PROMISE if is_small else LAST_RESORT)]

    def _mesh_steps(self, draft: Certificate, budget: Budget) -> Iterator[Round | Certificate]:
        """Rounds on ever finer meshes, and then a checked certificate."""
        field, center = draft.field, draft.equilibrium
        meshes = (each.mesh for each in known_functions(draft) if isinstance(each, NodalFunction))
        basin = SimulatedBasin(field, center)
        mesh = next(meshes, None) or first_mesh(basin)
        draft = self.claim(field, blank(mesh), equilibrium=center)
        yield lyapunov_round(mesh)
        for candidate in self.attempts(Candidate.of(draft, basin), budget):
            draft = candidate.certificate
            if candidate.failing.any():
                yield lyapunov_round(candidate.mesh)
        if not (verdict := draft.check()):
            raise NotCertifiedError(str(verdict))
        yield draft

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


def _center_for(claim: Claim, field: Field, hint: ArrayLike | None) -> Floats | None:
    """The stable equilibrium near a hint. One that the claim does not need must not hold it up."""
    center = field.stable_equilibrium(hint)
    draft = draft_of(claim, field, center)
    require_objective(draft)
    if any(each.needs_equilibrium for each in draft.all_conditions()):
        if center is None:
            raise NotCertifiedError(
                f"a condition needs an equilibrium: {without_equilibrium(field)}"
            )
        return center
    with suppress(Unproved):
        return center if center is not None and prove_equilibrium(field, center) else None
    return None


def _known_function(barrier: BarrierFunction, start: CertifiedSet | None) -> PWAFunction | None:
    """A V that needs no search: that of a gauge or a polynomial, of a start, or of rings."""
    if isinstance(barrier.function, Gauge | EllipsoidGauge | PolynomialFunction):
        return barrier.function.rescaled(0.0, 1.0)
    if isinstance(start, RegionOfAttraction):
        return start.lyapunov.function
    return falling_from_peak(barrier)
