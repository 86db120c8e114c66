"""The region of attraction that a Lyapunov function proves, even if it fails in places."""

from dataclasses import replace

import numpy as np

from certificates import BarrierFunction, LyapunovFunction, RegionOfAttraction
from pwageom import NodalFunction
from solvers.meshes.candidate import Candidate

_BELOW = 0.999
"""The level is this share of V's least value on a failing simplex, to stay clear of that."""

_PEAK = 0.1
"""The cap is this share of h at the equilibrium, so that the cut leaves no slivers there."""


def region(barrier: BarrierFunction, lyapunov: LyapunovFunction) -> RegionOfAttraction:
    """The unchecked claim of a barrier's type, about the set that a Lyapunov function is within."""
    assert lyapunov.within is not None
    return RegionOfAttraction(replace(barrier, function=lyapunov.within), lyapunov)


def proved_part(barrier: BarrierFunction, candidate: Candidate) -> RegionOfAttraction | None:
    """The unchecked claim about {h >= 0, V <= c}, for a c below V on every failing simplex.

    Its barrier is min(h, k (c - V)), on a mesh that is cut where the two are equal.
    """
    lyapunov, V = candidate.certificate, candidate.function
    assert isinstance(lyapunov, LyapunovFunction)
    assert isinstance(lyapunov.within, NodalFunction)
    if not candidate.failing.any():
        return region(barrier, lyapunov)
    level, h = _BELOW * V.corner_values[candidate.failing].min(), lyapunov.within.values
    if not level > 0:
        return None
    peak = _PEAK * lyapunov.within.corner_values[candidate.flow.exact.at_equilibrium][0]
    cap = peak * (1 - V.values / level)
    meets = (np.array([h, cap])[:, V.mesh.simplices].max(axis=2) >= 0).all(axis=0)
    cut = V.mesh.cut(h - cap, cells=meets)
    within = NodalFunction(cut.mesh, np.minimum(cut.interpolate(h), cut.interpolate(cap)))
    return region(barrier, replace(lyapunov.refined(cut), within=within))
