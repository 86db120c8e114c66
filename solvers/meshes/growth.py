"""The strategy that grows a set on a mesh."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from certificates import BarrierFunction
from pwageom import NodalFunction, Triangulation
from solvers.growth import CountedGrowth, Steps, Target
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import blank, first_mesh, vertices_of
from solvers.meshes.programs.rows import keeps_proved_set
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.programs.volume import VolumeLP
from solvers.meshes.refiners import DualRefiner, Refiner
from solvers.meshes.rounds import MAX_CELLS, barrier_round, next_round, simulation_round, solved
from solvers.running.budget import Budget
from solvers.running.schedule import Round

_MESH_FACTOR = 3
"""Progress is judged over this much growth of the mesh, since single rounds are noisy."""

_PATIENCE = 5
"""Refinement cures most failures within this many rounds. After that, the set gives up ground."""

_FEW, _RETREATS = 10, 3
"""It does so only around this few failing simplices, and this often. More need a finer mesh."""

_WHOLE = 1e-6
"""A set that misses only this share of the domain has nowhere left to grow."""

_NEAR = 10
"""A set has not settled while it misses this many tolerances of the simulated basin."""


@dataclass(frozen=True)
class MeshGrowth(CountedGrowth):
    """Solves a barrier program on ever finer meshes. Each set contains the last.

    Attributes
    ----------
    max_cells
        Stop before the mesh has more simplices.
    tolerance
        Stop when tripling the mesh gains less than this share of the volume.
    """

    solver: CertificateSolver = VolumeLP()  # noqa: RUF009
    refiner: Refiner = DualRefiner()  # noqa: RUF009
    max_cells: int = MAX_CELLS
    tolerance: float = 2e-3

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """Refine and solve, up to `max_cells` or until the set has settled."""
        if proved is not None and is_on_mesh(proved):
            candidate = self.begin(target, proved)
        else:
            mesh = first_mesh(target.basin)
            yield simulation_round(mesh)
            candidate = _first_guess(target, proved, mesh)
        idle = 0
        while not self._has_settled(candidate):
            yield barrier_round(candidate.mesh)
            finer = next_round(candidate, self.solver, self.refiner, self.max_cells, budget)
            if finer is None:
                return
            candidate, barrier = finer, _larger_set(finer)
            idle += 1
            if barrier is None and idle % _PATIENCE == 0:
                barrier = yield from self._retreated(candidate, budget)
            if barrier is not None:
                idle = 0
                trail = (*candidate.trail, (len(candidate.mesh), barrier.volume))
                candidate = replace(candidate, proved=barrier, trail=trail)
                yield barrier

    def begin(self, target: Target, proved: BarrierFunction | None) -> Candidate:
        """The state from which the search starts."""
        if proved is not None and is_on_mesh(proved):
            return replace(Candidate.of(proved, target.basin), proved=proved)
        return _first_guess(target, proved, first_mesh(target.basin))

    def _retreated(
        self, candidate: Candidate, budget: Budget
    ) -> Generator[Round, None, BarrierFunction | None]:
        """A new set that avoids the few places where refinement has not helped."""
        for _ in range(_RETREATS):
            if 0 < candidate.failing.sum() <= _FEW:
                yield barrier_round(candidate.mesh)._replace(is_iteration=False)
                candidate = solved(_without_failures(candidate), self.solver, budget)
        return _larger_set(candidate)

    def _has_settled(self, candidate: Candidate) -> bool:
        if (
            candidate.proved
            and candidate.proved.volume >= (1 - _WHOLE) * candidate.field.domain.volume
        ):
            return True
        coarse = len(candidate.mesh) / _MESH_FACTOR
        earlier = [volume for cells, volume in candidate.trail if cells <= coarse]
        if not earlier or candidate.failing.any():
            return False
        volume = candidate.trail[-1][1]
        near = candidate.missed.sum() < _NEAR * self.tolerance * volume
        return bool(near and volume - earlier[-1] < self.tolerance * volume)


def _first_guess(target: Target, proved: BarrierFunction | None, mesh: Triangulation) -> Candidate:
    """A function that is positive where simulation says that the set may reach."""
    draft = target.claim(target.field, blank(mesh), equilibrium=target.equilibrium)
    candidate = replace(Candidate.of(draft, target.basin), proved=proved)
    guess = np.where(candidate.promising, 0.5, -1.0)
    return candidate.solved(guess, candidate.duals, candidate.slack)


def is_on_mesh(proved: BarrierFunction) -> bool:
    """Whether a set's function is given on a mesh, which a search can go on with."""
    return isinstance(proved.function, NodalFunction)


def _larger_set(candidate: Candidate) -> BarrierFunction | None:
    """The candidate's set, if it contains the proved one, is larger, and passes the checker."""
    barrier = candidate.certificate
    assert isinstance(barrier, BarrierFunction)
    if candidate.failing.any() or not keeps_proved_set(candidate):
        return None
    floor = 0.0 if candidate.proved is None else candidate.proved.volume
    return barrier if barrier.volume > floor and barrier.check() else None


def _without_failures(candidate: Candidate) -> Candidate:
    """The candidate without its failing simplices, and without all that flows into them."""
    mesh, values = candidate.mesh, candidate.function.values
    starts = mesh.centroids[candidate.failing]
    cells = mesh.locate(np.vstack([starts, candidate.flow.basin.upstream(starts)]))
    lost = vertices_of(mesh, np.isin(np.arange(len(mesh)), cells))
    kept = (candidate.proved_level >= 0) | candidate.flow.exact.at_equilibrium
    lost[mesh.simplices[kept]] = False
    if candidate.given_up is not None:
        lost |= candidate.given_up
    retreat = candidate.solved(np.where(lost, -1.0, values), candidate.duals, candidate.slack)
    return replace(retreat, given_up=lost)
