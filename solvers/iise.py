"""The Iterative Invariant Set Estimator."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from certificates import BarrierFunction, CertifiedSet
from pwageom import Field, InputError, NodalFunction, Triangulation
from pwageom.arrays import Floats
from solvers.basin import SimulatedBasin
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.candidate import Candidate
from solvers.meshing import anchored, first_mesh
from solvers.polytopes.pullback import MESH_DIMENSION, PullBack
from solvers.programs.rows import keeps_held_set
from solvers.programs.solver import CertificateSolver
from solvers.programs.volume import VolumeLP
from solvers.record import Record
from solvers.refiners import DualRefiner, Refiner
from solvers.search import Claim, MeshSearch, blank

_ANY_MESH = Triangulation([[0.0], [1.0]], [[0, 1]])


@dataclass(frozen=True)
class IISE(MeshSearch):
    """Grows a sequence of checked invariant sets, each of which contains the last.

    It starts from a polytope around the equilibrium. In the plane a mesh then takes over. From
    three states on, the polytope's faces are pulled back along the flow instead.

    Attributes
    ----------
    claim
        `BarrierFunction` or a subclass. It is called as claim(field, function, equilibrium=...).
    pull_back
        The strategy for polytopes; None to use a mesh alone.
    tolerance
        Stop when tripling the mesh gains less than this share of the volume.
    max_cells
        Stop before the mesh has more simplices.
    """

    claim: Claim = BarrierFunction
    solver: CertificateSolver = VolumeLP()  # noqa: RUF009
    refiner: Refiner = DualRefiner()  # noqa: RUF009
    pull_back: PullBack | None = PullBack()  # noqa: RUF009
    tolerance: float = 2e-3

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[BarrierFunction], object] | None = None,
    ) -> BarrierFunction:
        """The largest invariant set that is checked within the limits, or before Ctrl-C.

        With `equilibrium`, aim for the basin of the stable equilibrium nearest to it; without, for
        all states that stay in the domain. The other arguments are those of `SEROAISE.run`.
        """
        budget = Budget(time_limit, iterations)
        target = None if equilibrium is None else field.stable_equilibrium(equilibrium)
        basin, record = self.basin(field, target), Record(budget, progress)
        with record.interruptible():
            for held in self._sets(basin, start, budget):
                record.note(held)
                record.keep(held)
        return record.result(
            "no invariant set was found within the limits: every state may reach an unsafe cell or "
            "the domain's boundary, and a set cannot touch a wall that the flow runs along"
        )

    def _sets(
        self, basin: SimulatedBasin, start: CertifiedSet | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        held = None
        for held in self.first_sets(basin, start, budget):
            yield held
        candidate = self.begin(basin, held)
        while candidate := candidate and self.grow(candidate, budget, caution=2.0):
            assert isinstance(candidate.held, BarrierFunction)
            yield candidate.held

    def basin(self, field: Field, equilibrium: Floats | None) -> SimulatedBasin:
        """What to aim for, given the cells that the claim must avoid."""
        draft = self.claim(field, blank(_ANY_MESH), equilibrium=equilibrium)
        return SimulatedBasin(field, equilibrium, draft.avoided)

    def first_sets(
        self, basin: SimulatedBasin, start: CertifiedSet | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """The checked sets that need no mesh search: the start, and polytopes."""
        held = None
        if start is not None:
            center = start.equilibrium if basin.equilibrium is None else basin.equilibrium
            held = self.claim(basin.field, anchored(start.function, center), equilibrium=center)
            if not (verdict := held.check()):
                raise InputError(f"the start is no invariant set of this problem: {verdict}")
            yield held
        if self.pull_back is not None and not (held and isinstance(held.function, NodalFunction)):
            for gauge in self.pull_back.gauges(basin, budget, held and held.function):
                polytope = self.claim(basin.field, gauge, equilibrium=gauge.center)
                if polytope.check():
                    yield polytope

    def begin(self, basin: SimulatedBasin, held: BarrierFunction | None) -> Candidate | None:
        """The state from which a mesh grows the held set; None where it would gain nothing."""
        field = basin.field
        if held is not None and isinstance(held.function, NodalFunction):
            return replace(Candidate.of(held, basin), held=held)
        if not _mesh_may_gain(basin, held):
            return None
        mesh = first_mesh(field, basin.equilibrium)
        draft = self.claim(field, blank(mesh), equilibrium=basin.equilibrium)
        candidate = replace(Candidate.of(draft, basin), held=held)
        guess = np.where(candidate.promising, 0.5, -1.0)
        return candidate.solved(guess, candidate.duals, candidate.slack)

    def grow(self, candidate: Candidate, budget: Budget, caution: float) -> Candidate | None:
        """Refine and solve until a larger set is checked; None at a limit or once settled."""
        floor = 0.0 if candidate.held is None else candidate.held.volume
        while not self._settled(candidate) and budget.spend():
            if (attempt := self.advance(candidate, budget, caution)) is None:
                return None
            candidate, barrier = attempt, attempt.certificate
            assert isinstance(barrier, BarrierFunction)
            promising = not candidate.failing.any() and keeps_held_set(candidate)
            if promising and barrier.volume > floor and barrier.check():
                trail = (*candidate.trail, (len(candidate.mesh), barrier.volume))
                return replace(candidate, held=barrier, trail=trail)
        return None

    def _settled(self, candidate: Candidate) -> bool:
        earlier = [volume for cells, volume in candidate.trail if 3 * cells <= len(candidate.mesh)]
        if not earlier:
            return False
        volume = candidate.trail[-1][1]
        near = candidate.missed.sum() < 10 * self.tolerance * volume
        return bool(near and volume - earlier[-1] < self.tolerance * volume)


def _mesh_may_gain(basin: SimulatedBasin, polytope: BarrierFunction | None) -> bool:
    size = basin.field.dimension
    if polytope is None:
        return size <= MESH_DIMENSION + 1
    if size == MESH_DIMENSION:
        return polytope.volume < 0.8 * basin.volume(polytope, 2000)
    return size < MESH_DIMENSION
