"""The states that a polynomial's set should hold."""

import numpy as np

from pwageom.arrays import Floats
from solvers.aims.simulated_basin import SimulatedBasin

_BATCH, _WANTED, _MOST_BATCHES = 2000, 2000, 10
"""States are simulated in batches, until so many are in the basin. More would hardly change V."""

_LEAST_SHARE, _SHRINKING, _MOST_SHRINKINGS = 0.01, 0.5, 20
"""While a smaller share of a batch is in the basin, the states are drawn closer to the centre."""

_CORNER_BIAS = 8
"""A required set's samples lie between two of its corners, and by this power mostly near one."""


def aimed_samples(basin: SimulatedBasin, center: Floats) -> Floats:
    """Offsets from the centre: evenly over the simulated basin, or at a required set's corners."""
    random, domain = np.random.default_rng(0), basin.field.domain
    if basin.required is not None:
        corners = random.choice(basin.required.vertices, (2, _BATCH))
        shares = random.random((_BATCH, 1)) ** _CORNER_BIAS
        return shares * corners[0] + (1 - shares) * corners[1] - center

    def batch(scale: float) -> Floats:
        offsets = scale * (domain.sample(_BATCH, seed=random) - center)
        return offsets[basin.contains(center + offsets)]

    for scale in _SHRINKING ** np.arange(_MOST_SHRINKINGS):
        if len(samples := batch(scale)) >= _LEAST_SHARE * _BATCH:
            break
    for _ in range(_MOST_BATCHES):
        if len(samples) < _WANTED:
            samples = np.vstack([samples, batch(scale)])
    return samples
