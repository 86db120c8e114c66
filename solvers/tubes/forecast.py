"""What simulation says of cells before their tubes are tried."""

from typing import NamedTuple

import numpy as np

from certificates import RegionOfAttraction
from certificates.cell_tree import Nodes
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.simulation import integrate, lengths
from pwageom.sharing import parts_of, shared_out
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.sampling import are_claimed, sample_cells

_HORIZON = 40
"""A solution that has not arrived after this many of the slowest time scales never will."""

_MAX_STEPS, _TOLERANCE = 2000, 1e-3
"""A forecast only orders the work, so it may be rough."""

_AT_REST = 1e-3
"""A solution this much slower than its distance from the target would suggest has another one."""


class Forecast(NamedTuple):
    """For each leaf: about its volume, and what became of the points that were simulated from it.

    Attributes
    ----------
    points, arrivals, in_core
        How many there were, how many reached what is proved, and how many began in the core.
    mean_times, longest_times
        How long the arrivals took.
    """

    volumes: Floats
    points: Indices
    arrivals: Indices
    in_core: Indices
    mean_times: Floats
    longest_times: Floats


def forecast(
    basin: SimulatedBasin, core: RegionOfAttraction, nodes: Nodes, leaves: Indices, wanted: Indices
) -> Forecast:
    """Simulate up to `wanted` points of each leaf."""
    parts = [(leaves[part], wanted[part]) for part in parts_of(len(leaves), None)]
    sampled = shared_out(sample_cells, (nodes,), parts, None)
    points, counts, volumes = map(np.concatenate, zip(*sampled, strict=True))
    times, in_core = np.zeros(len(points)), core.contains(points)
    times[~in_core] = _times_to_arrive(basin, core, nodes, points[~in_core])
    owners, arrives = np.repeat(np.arange(len(leaves)), counts), np.isfinite(times)
    arrivals, longest = np.bincount(owners[arrives], minlength=len(leaves)), np.zeros(len(leaves))
    np.maximum.at(longest, owners[arrives], times[arrives])
    means = np.bincount(owners[arrives], times[arrives], len(leaves)) / np.maximum(arrivals, 1)
    inside = np.bincount(owners[in_core], minlength=len(leaves))
    return Forecast(volumes, counts, arrivals, inside, means, longest)


def _times_to_arrive(
    basin: SimulatedBasin, core: RegionOfAttraction, nodes: Nodes, points: Floats
) -> Floats:
    """How long simulation takes from each point to what is proved; NaN if it never arrives."""
    field, center, duration = basin.field, core.equilibrium, _HORIZON / basin.slowest_rate

    def has_arrived(states: Floats) -> Mask:
        arrived = are_claimed(nodes, states)
        arrived[~arrived] = core.contains(states[~arrived])
        return arrived

    def has_settled(states: Floats) -> Mask:
        speeds = lengths(field.model.drift(states) / field.extent)
        distances = lengths((states - center) / field.extent)
        return has_arrived(states) | (speeds < _AT_REST * basin.slowest_rate * distances)

    final, left = integrate(
        field,
        points,
        duration,
        center,
        tolerance=_TOLERANCE,
        max_steps=_MAX_STEPS,
        avoiding=basin.unsafe,
        settled=has_settled,
    )
    arrives = ~np.isnan(left)
    arrives[arrives] = has_arrived(final[arrives])
    return np.where(arrives, np.maximum(duration - left, 0), np.nan)
