"""The Lyapunov stage: from an invariant set to a region of attraction, shrunk if need be."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from certificates import BarrierFunction, CertifiedSet, Gauge, LyapunovFunction, RegionOfAttraction
from pwageom import NodalFunction, PWAFunction
from solvers.budget import Budget
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import blank
from solvers.meshes.programs.lyapunov import LyapunovLP
from solvers.search import Search
from solvers.simulated_basin import SimulatedBasin

_MESH_FACTOR = 2.5
"""The search for V runs whenever the barrier's mesh has grown by this factor, and at the end."""


def regions(
    search: Search,
    barriers: Iterable[BarrierFunction],
    basin: SimulatedBasin,
    start: CertifiedSet | None,
    budget: Budget,
) -> Iterator[RegionOfAttraction]:
    """Checked regions of attraction within ever larger invariant sets."""
    waiting, searched = None, 0
    for barrier in barriers:
        waiting = None
        known = _known_function(barrier, start)
        if known and (roa := _region(barrier, _claim(search, barrier, known))).check():
            yield roa
        elif isinstance(barrier.function, NodalFunction):
            waiting, cells = barrier, len(barrier.function.mesh)
            if cells >= _MESH_FACTOR * searched:
                yield from _on_mesh(search, barrier, basin, budget)
                waiting, searched = None, cells
        start = None
    if waiting:
        yield from _on_mesh(search, waiting, basin, budget)


def _known_function(barrier: BarrierFunction, start: CertifiedSet | None) -> PWAFunction | None:
    """A V that needs no search: a polytope's gauge falls, and a start may bring its own."""
    if isinstance(barrier.function, Gauge):
        return barrier.function.rescaled(0.0, 1.0)
    return start.lyapunov.function if isinstance(start, RegionOfAttraction) else None


def _on_mesh(
    search: Search, barrier: BarrierFunction, basin: SimulatedBasin, budget: Budget
) -> Iterator[RegionOfAttraction]:
    assert isinstance(barrier.function, NodalFunction)
    attempt = first = Candidate.of(_claim(search, barrier, blank(barrier.function.mesh)), basin)
    for attempt in search.attempts(first, budget):
        if (roa := _covered(barrier, attempt)) and roa.check():
            yield roa
            if not attempt.failing.any():
                return
    if attempt.seconds is not None and budget.left > 2 * attempt.seconds:
        thrifty = LyapunovLP(search.solver.backend, thrift=0.1).solve(attempt, budget.left)
        if thrifty and (roa := _covered(barrier, thrifty)) and roa.check():
            yield roa


def _claim(search: Search, barrier: BarrierFunction, function: PWAFunction) -> LyapunovFunction:
    within, equilibrium = barrier.function, barrier.equilibrium
    return search.claim(barrier.field, function, within=within, equilibrium=equilibrium)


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
