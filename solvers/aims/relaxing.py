"""Which parameters a tube takes as signals, where it has no room for a state for each."""

import numpy as np

from certificates.relaxation import Relaxation
from pwageom.arrays import Floats
from pwageom.limits import MAX_TUBE_STATES
from solvers.aims.simulated_basin import SimulatedBasin

_SAMPLES = 64
"""A parameter's effect is taken at so many states, which is enough for its median."""


def relaxation_for(basin: SimulatedBasin, is_smoothed: bool, moves: Floats) -> Relaxation:
    """Those are taken that change the motion least, and that move the core least.

    `moves` says how far each one moves the core, as a share of that core's size.
    """
    field, loop = basin.field, basin.field.loop
    if loop is None:
        return Relaxation()
    size = loop.acting.start if is_smoothed else loop.pending.stop
    points = np.vstack([basin.center, field.domain.sample(_SAMPLES, seed=0)])
    slopes = np.nan_to_num(loop.slopes(points))[..., field.dimension : loop.acting.start]
    speeds = np.median(np.linalg.norm(slopes / field.extent[:, None], axis=1), axis=0)
    effects = speeds * np.ptp(loop.parameter_ranges, axis=0)
    effects = effects / (effects.sum() or 1.0) + moves
    varying = np.sort(np.argsort(effects)[: max(size - MAX_TUBE_STATES, 0)])
    return Relaxation(tuple(loop.parameters[k] for k in varying), is_smoothed)
