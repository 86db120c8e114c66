"""The Lyapunov stage: from an invariant set to a region of attraction, shrunk if need be."""

from dataclasses import dataclass, replace

import numpy as np

from certificates import BarrierFunction, CertifiedSet, Gauge, LyapunovFunction, RegionOfAttraction
from pwageom import NodalFunction, PWAFunction
from solvers.budget import Budget
from solvers.candidate import Candidate
from solvers.programs.lyapunov import LyapunovLP
from solvers.record import Record
from solvers.search import Search, blank


@dataclass(frozen=True)
class Covering:
    """Gives the record every region that passes the checker."""

    search: Search
    budget: Budget
    record: Record[RegionOfAttraction]

    def at_once(self, barrier: BarrierFunction, start: CertifiedSet | None) -> None:
        """Try what needs no search: a polytope's gauge falls, and a start may bring its own V."""
        if isinstance(barrier.function, Gauge):
            self._offer(_region(barrier, self._claim(barrier, barrier.function.rescaled(0.0, 1.0))))
        elif isinstance(start, RegionOfAttraction):
            self._offer(_region(barrier, self._claim(barrier, start.lyapunov.function)))

    def on_mesh(self, growing: Candidate) -> Candidate:
        """Search on the held set. Returns the state to grow from, on the mesh that V needed."""
        barrier = growing.held
        assert isinstance(barrier, BarrierFunction)
        draft = self._claim(barrier, blank(growing.mesh))
        attempt = first = Candidate(draft, growing.survey, growing.duals, growing.slack)
        for attempt in self.search.attempts(first, self.budget):
            roa = self._offer(_covered(barrier, attempt))
            if roa and not attempt.failing.any():
                parents = growing.mesh.locate(attempt.mesh.centroids)
                return growing.moved(roa.barrier, roa.barrier, attempt.survey, parents)
        if attempt.seconds is not None and self.budget.left > 2 * attempt.seconds:
            solver = LyapunovLP(self.search.solver.backend, thrift=0.1)
            if thrifty := solver.solve(attempt, self.budget.left):
                self._offer(_covered(barrier, thrifty))
        return growing

    def _claim(self, barrier: BarrierFunction, function: PWAFunction) -> LyapunovFunction:
        within, equilibrium = barrier.function, barrier.equilibrium
        return self.search.claim(barrier.field, function, within=within, equilibrium=equilibrium)

    def _offer(self, roa: RegionOfAttraction | None) -> RegionOfAttraction | None:
        """The region, if it is the largest so far and passes."""
        if roa is None or not self.record.is_beaten_by(roa) or not roa.check():
            return None
        self.record.keep(roa)
        return roa


def _region(barrier: BarrierFunction, lyapunov: LyapunovFunction) -> RegionOfAttraction:
    assert lyapunov.within is not None
    return RegionOfAttraction(replace(barrier, function=lyapunov.within), lyapunov)


def _covered(barrier: BarrierFunction, candidate: Candidate) -> RegionOfAttraction | None:
    """The unchecked claim about {h >= 0, V <= c}, for a c below V on every failing simplex.

    Its barrier is min(h, k (c - V)), on a mesh that is cut where the two are equal.
    """
    lyapunov, V = candidate.certificate, candidate.function
    assert isinstance(lyapunov, LyapunovFunction)
    assert isinstance(lyapunov.within, NodalFunction)
    if not candidate.failing.any():
        return _region(barrier, lyapunov)
    level, h = 0.999 * V.corner_values[candidate.failing].min(), lyapunov.within.values
    if not level > 0:
        return None
    # Well below h at the equilibrium, so that the cut leaves no slivers there.
    peak = 0.1 * lyapunov.within.corner_values[candidate.survey.exact.anchors][0]
    cap = peak * (1 - V.values / level)
    meets = (np.array([h, cap])[:, V.mesh.simplices].max(axis=2) >= 0).all(axis=0)
    cut = V.mesh.cut(h - cap, cells=meets)
    within = NodalFunction(cut.mesh, np.minimum(cut.interpolate(h), cut.interpolate(cap)))
    return _region(barrier, replace(lyapunov.refined(cut), within=within))
