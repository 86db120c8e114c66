"""One Lyapunov function, carried along a sequence of ever larger invariant sets."""

from collections.abc import Callable, Iterator

import numpy as np

from certificates import BarrierFunction, LyapunovFunction, RegionOfAttraction
from pwageom import NodalFunction, PWAFunction, Triangulation
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.growth import Claim
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import blank, longest_edges, repeated
from solvers.meshes.rounds import lyapunov_round
from solvers.meshes.sublevels import proved_part, region
from solvers.running.budget import Budget
from solvers.running.schedule import Round

Attempts = Callable[[Candidate, Budget], Iterator[Candidate]]

_WORTH_CHECKING = 1.05
"""A part of an invariant set is checked only if it is this many times the best region so far."""

_REPAIRS = 6
"""Splitting this often cuts the bound on a smooth field's error about 64-fold."""


class Attraction:
    """Proves invariant sets attracted, and keeps the function and its refinements for the next.

    Attributes
    ----------
    volume
        That of the largest region so far.
    """

    def __init__(self, claim: Claim, basin: SimulatedBasin) -> None:
        self._claim, self._basin = claim, basin
        self._coarse: Triangulation | None = None
        self._latest: Candidate | None = None
        self._function: PWAFunction | None = None
        self.volume = 0.0

    def given(self, barrier: BarrierFunction, V: PWAFunction) -> RegionOfAttraction | None:
        """The whole set, if the checker accepts a function that is already known."""
        roa = region(barrier, self._lyapunov(barrier, V))
        if not roa.check():
            return None
        self.volume = max(self.volume, roa.volume)
        self._function = V if isinstance(V, NodalFunction) else None
        return roa

    def covers(self, barrier: BarrierFunction) -> bool:
        """Whether a region as large as this set has been proved, but for rounding."""
        return self.volume >= (1 - 1e-9) * barrier.volume

    def regions(
        self, barrier: BarrierFunction, attempts: Attempts, budget: Budget
    ) -> Iterator[Round | RegionOfAttraction]:
        """Ever larger checked parts of a set on a mesh, up to the whole. Gives up if it stalls."""
        candidate, before = self._begin(barrier), -1.0
        yield lyapunov_round(candidate.mesh)
        while self.volume > before:
            before, first = self.volume, candidate
            for candidate in attempts(first, budget):
                self._latest, self._function = candidate, candidate.function
                roa, whole = proved_part(barrier, candidate), not candidate.failing.any()
                if roa and (whole or roa.volume > _WORTH_CHECKING * self.volume):
                    yield from self._checked(roa)
                if whole:
                    return
                yield lyapunov_round(candidate.mesh)

    def _checked(self, roa: RegionOfAttraction) -> Iterator[RegionOfAttraction]:
        """The region, if it passes the checker as it is or on a slightly finer mesh.

        A part of a simplex can have a looser bound on the field than the whole. So a barrier may
        need more splits after those that were made for V.
        """
        for _ in range(_REPAIRS):
            if roa.check():
                self.volume = max(self.volume, roa.volume)
                yield roa
                return
            candidate = Candidate.of(roa, self._basin)
            edges = longest_edges(candidate.mesh, roa.field, candidate.failing)
            if not len(edges):
                return
            roa = roa.refined(candidate.mesh.refined(edges))

    def _begin(self, barrier: BarrierFunction) -> Candidate:
        """The last function, on the barrier's mesh with the splits that it needed."""
        assert isinstance(barrier.function, NodalFunction)
        mesh = barrier.function.mesh
        candidate = Candidate.of(self._lyapunov(barrier, blank(mesh)), self._basin)
        if self._coarse is not None and self._latest is not None:
            for refinement in repeated(self._latest.flow.splits, self._coarse, mesh):
                candidate = candidate.refined(refinement)
        self._coarse, self._latest = mesh, candidate
        if self._function is None:
            return candidate
        values = np.nan_to_num(self._function(candidate.mesh.vertices))
        values[candidate.mesh.simplices[candidate.flow.exact.at_equilibrium]] = 0.0
        return candidate.solved(values, candidate.duals, candidate.slack)

    def _lyapunov(self, barrier: BarrierFunction, V: PWAFunction) -> LyapunovFunction:
        within, equilibrium = barrier.function, barrier.equilibrium
        return self._claim(barrier.field, V, within=within, equilibrium=equilibrium)
