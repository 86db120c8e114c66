"""The part of an invariant set that a failed Lyapunov function still covers."""

from dataclasses import replace

import numpy as np

from certificates import BarrierFunction, LyapunovFunction, RegionOfAttraction
from pwageom import NodalFunction
from solvers.candidate import Candidate


def region(barrier: BarrierFunction, lyapunov: LyapunovFunction) -> RegionOfAttraction:
    """The unchecked claim about the set that a Lyapunov function is within."""
    assert lyapunov.within is not None
    return RegionOfAttraction(replace(barrier, function=lyapunov.within), lyapunov)


def shrunk(barrier: BarrierFunction, candidate: Candidate) -> RegionOfAttraction | None:
    """The unchecked claim about {h >= 0, V <= c}, for a c below V on every failing simplex.

    Its barrier is min(h, k (c - V)), on a mesh that is cut where the two are equal.
    """
    lyapunov, V = candidate.certificate, candidate.function
    assert isinstance(lyapunov, LyapunovFunction)
    assert isinstance(lyapunov.within, NodalFunction)
    if not candidate.failing.any():
        return region(barrier, lyapunov)
    level = 0.999 * V.corner_values[candidate.failing].min()
    if not level > 0:
        return None
    # Well below h at the equilibrium, so that the cut leaves no slivers there.
    h = lyapunov.within.values
    cap = (
        0.1
        * h[np.abs(V.mesh.vertices - lyapunov.equilibrium).sum(axis=1).argmin()]
        * (1 - V.values / level)
    )
    meets = (np.array([h, cap])[:, V.mesh.simplices].max(axis=2) >= 0).all(axis=0)
    cut = V.mesh.cut(h - cap, cells=meets)
    within = NodalFunction(cut.mesh, np.minimum(cut.interpolate(h), cut.interpolate(cap)))
    return region(barrier, replace(lyapunov.refined(cut), within=within))
