"""The Iterative Invariant Set Estimator."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from certificates import BarrierFunction, CertifiedSet
from certificates.basin import core_of
from certificates.cores import CoreWithOwnProof
from pwageom import Field, InputError, NotCertifiedError
from pwageom.arrays import Floats
from pwageom.dynamics.field import LOOP_KEYS, require_without
from pwageom.misuse import explains_misuse
from solvers.aims.feasibility import on_suitable_turns
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.ellipsoids.growth import prepare_ellipsoids
from solvers.growth import Claim, Growth, Steps, Target, draft_of, steps_of
from solvers.meshes.candidate import Candidate
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.meshing import with_equilibrium_vertex
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.programs.volume import VolumeLP
from solvers.meshes.refiners import DualRefiner, Refiner
from solvers.meshes.rounds import MAX_CELLS
from solvers.policy import Choice, default_choices, mesh_may_gain
from solvers.polytopes.pullback import PullBack
from solvers.running.budget import DEFAULT_SECONDS, Budget
from solvers.running.record import SearchRecord
from solvers.running.schedule import scheduled

logger = logging.getLogger(__name__)

_PASSED_OVER = (
    "The refiner and the solver that you gave are those of a mesh, and other strategies make this "
    "set. For a mesh alone, which takes flows, pass pull_back=None and no growth."
)


@explains_misuse
@dataclass(frozen=True)
class IISE:
    """Grows a sequence of ever larger checked invariant sets.

    Attributes
    ----------
    claim
        `BarrierFunction` or a subclass. It is called as claim(field, function, equilibrium=...).
    growth
        How the set grows. By default, the ways that suit the problem take turns.
    solver, refiner, max_cells, tolerance
        The default's `MeshGrowth`. A warning says if a solver or a refiner of yours is passed over.
    pull_back
        The default's strategy for polytopes, whose decay rate the ellipsoid takes too. None leaves
        the mesh alone.
    """

    claim: Claim = BarrierFunction
    solver: CertificateSolver = VolumeLP()  # noqa: RUF009
    refiner: Refiner = DualRefiner()  # noqa: RUF009
    max_cells: int = MAX_CELLS
    pull_back: PullBack | None = PullBack()  # noqa: RUF009
    tolerance: float = MeshGrowth.tolerance
    growth: Growth | None = None

    @property
    def has_own_mesh_parts(self) -> bool:
        """Whether the solver or the refiner is not the default."""
        return (self.solver, self.refiner) != (IISE.solver, IISE.refiner)

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[BarrierFunction], object] | None = None,
        stop_at: int | None = None,
        executor: Executor | None = None,
    ) -> BarrierFunction:
        """The largest invariant set that is checked within the limits, or before Ctrl-C.

        With `equilibrium`, aim for the basin of the stable equilibrium nearest to it; without, for
        all states that stay in the domain. The other arguments are those of `SEROAISE.run`.
        """
        require_barrier_suits(field, start, "an invariant set")
        budget = Budget(time_limit, iterations)
        record = SearchRecord(budget, progress, stop_at)
        with record.searching(start, executor):
            center = None if equilibrium is None else field.stable_equilibrium(equilibrium)
            basin = self.basin(*on_suitable_turns(field, center, start))
            for barrier in self.sets(basin, start, budget):
                record.note(barrier)
                record.keep(barrier)
        if record.best is None:
            raise NotCertifiedError(
                "no invariant set was found within the limits: every state may reach an unsafe "
                "cell or the domain's boundary"
            )
        return record.result()

    def sets(
        self, basin: SimulatedBasin, start: CertifiedSet | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """The start, and then each larger invariant set as it is checked."""
        basin = basin.in_one_turn
        target = Target(basin, self.claim)
        volume = -math.inf
        strategies = [
            choice.strategy(partial(steps_from_start, choice, target))
            for choice in self.choices(basin, start)
        ]
        for barrier in scheduled(strategies, budget):
            if barrier.volume > volume:
                volume = barrier.volume
                yield barrier

    def choices(self, basin: SimulatedBasin, start: CertifiedSet | None) -> list[Choice]:
        """The `growth` alone, or else those of the default policy."""
        mesh = self._mesh
        if self.growth is not None or self.pull_back is None:
            require_without(LOOP_KEYS, basin.field, "a mesh or a growth of your own")
        if self.growth is None:
            choices = default_choices(self.pull_back, mesh, basin, start)
        else:
            choices = [Choice(self.growth, start)]
        is_used = any(each.growth is mesh and (each.promise or each.resumed) for each in choices)
        if self.has_own_mesh_parts and not is_used:
            logger.warning(_PASSED_OVER)
        return choices

    def basin(self, field: Field, equilibrium: Floats | None) -> SimulatedBasin:
        """What to aim for, given the cells that the claim's conditions exclude."""
        if self.growth is None and self.pull_back is not None and field.loop is None:
            prepare_ellipsoids()  # The simulator is compiled meanwhile.
        draft = draft_of(self.claim, field, equilibrium)
        if self.growth is None and not isinstance(draft, BarrierFunction):
            raise InputError(
                f"IISE grows the set of a BarrierFunction, which {draft.kind} is not: give the "
                "type to Search instead"
            )
        return SimulatedBasin(field, equilibrium, draft.avoided)

    def begin(self, basin: SimulatedBasin, held: BarrierFunction | None) -> Candidate | None:
        """The state from which a mesh grows a proved set; None where it would gain nothing."""
        target = Target(basin, self.claim)
        return self._mesh.begin(target, held) if mesh_may_gain(basin, held) else None

    @property
    def _mesh(self) -> MeshGrowth:
        return MeshGrowth(self.solver, self.refiner, self.max_cells, self.tolerance)


def require_barrier_suits(field: Field, start: CertifiedSet | None, wanted: str) -> None:
    """Refuse a field or a start that no barrier function can speak of."""
    require_without(["sampling"], field, wanted)
    if start is not None and isinstance(core_of(start), CoreWithOwnProof):
        raise InputError(f"{wanted} cannot be grown from a basin with a target")


def steps_from_start(choice: Choice, target: Target, budget: Budget) -> Steps:
    """The set that a choice resumes, once that is checked; and then the steps of its growth."""
    proved = None if choice.resumed is None else _restated(choice.resumed, target)
    yield from [] if proved is None else [proved]
    name = type(choice.growth).__name__
    for step in steps_of(choice.growth, target, proved, budget):
        yield replace(step, found_by=name) if isinstance(step, BarrierFunction) else step


def _restated(start: CertifiedSet, target: Target) -> BarrierFunction:
    """An earlier result, checked as a claim of the target's type about the target's field."""
    center = start.equilibrium if target.equilibrium is None else target.equilibrium
    function = with_equilibrium_vertex(start.function, center)
    barrier = target.stated(function, center)
    if not (verdict := barrier.check()):
        raise InputError(f"the start is no invariant set of this problem: {verdict}")
    return barrier
