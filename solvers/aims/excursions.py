"""How far simulated solutions go on moving under signals, once they have settled."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.simulation import integrate, scenarios, whole_steps
from solvers.aims.simulated_basin import SimulatedBasin

_SOLUTIONS = 64
"""So many solutions meet every extreme scenario a few times."""

_NEARBY = 0.01
"""Solutions start within this share of the domain from the centre."""

_LOOK = 0.2
"""A signal may jump after this share of the slowest time scale."""

_SETTLING_LOOKS, _WATCHED_LOOKS = 100, 200
"""Solutions settle for twenty of the slowest time scales, and are then watched for twice that."""

_DWELLS = 1, 30
"""A solution's signals stay at an extreme for about so many looks, or for any number between."""


def settled_states(basin: SimulatedBasin, are_parameters_varying: bool = False) -> Floats:
    """The late states (N, n) of those solutions from near the centre that do not leave.

    Each has extreme parameters, and signals that jump between their ends at a pace of its own.
    """
    field, loop, random = basin.field, basin.field.loop, np.random.default_rng(0)
    assert loop is not None
    extremes = scenarios(field)
    values = np.array([each.values for each in extremes])
    offsets = random.uniform(-_NEARBY, _NEARBY, (_SOLUTIONS, field.dimension)) * field.extent
    states = loop.extend(basin.center + offsets, random.choice(values, _SOLUTIONS))
    duration = float(whole_steps(field, np.array(_LOOK / basin.slowest_rate)))
    dwells, seen = np.geomspace(*_DWELLS, _SOLUTIONS), []
    first = 0 if are_parameters_varying else len(loop.parameters)
    for _ in range(_SETTLING_LOOKS + _WATCHED_LOOKS):
        jumps = random.random(_SOLUTIONS) * dwells < 1
        states[np.ix_(np.flatnonzero(jumps), np.array(loop.uncertain[first:], np.intp))] = (
            random.choice(values, jumps.sum())[:, first:]
        )
        push = extremes[random.integers(len(extremes))].push
        states, left = integrate(
            field, states, duration, basin.center, avoiding=basin.unsafe, push=push
        )
        states += left[:, None]
        seen.append(field.angles.wrapped(states[:, : field.dimension], basin.center))
    late = np.array(seen[_SETTLING_LOOKS:])
    return late[:, np.isfinite(late).all(axis=(0, 2))].reshape(-1, field.dimension)
