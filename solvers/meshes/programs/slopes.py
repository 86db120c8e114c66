"""What the barrier programs share in their choice of a slope for each simplex.

On a simplex, dh/dt + slope * h must be positive.
"""

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate

_MILD = 0.2
"""The share of the slowest decay that a mild slope has. A steeper one gives smaller sets."""

_RESTING = 0.25
"""A simplex whose slowest corner has under this share of its fastest is beside an equilibrium."""


def mild_slope(candidate: Candidate) -> float | None:
    """The one slope for a mesh of three or more states; None in the plane.

    Such a mesh stays so coarse that a simplex reaches from deep inside the set to far outside it.
    For h = 1 - V, only slopes from zero to the rate at which V falls hold all over that simplex.
    """
    return _MILD * candidate.flow.basin.slowest_rate if candidate.mesh.dimension > 2 else None


def lowered_beside_saddles(candidate: Candidate, slopes: Floats, cells: Mask) -> Floats:
    """The slopes, but so low in some cells that h may grow with a saddle's unstable mode."""
    speeds, slopes = lengths(candidate.velocities), slopes.copy()
    resting = cells & (speeds.min(axis=1) < _RESTING * speeds.max(axis=1))
    jacobians = np.nan_to_num(candidate.field.model.jacobian(candidate.mesh.centroids[resting]))
    slopes[resting] = np.minimum(slopes[resting], -np.linalg.eigvals(jacobians).real.max(axis=1))
    return slopes
