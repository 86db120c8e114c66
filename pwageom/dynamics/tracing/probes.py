"""The places at which a function is most likely to differ from its trace.

A probe is a state, followed by values of the parameters.
"""

from collections.abc import Callable

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import equilibria_near
from pwageom.dynamics.simulation import lengths
from pwageom.models import System

_UNIFORM = 256

_SCALES = np.geomspace(1e-12, 0.5, 40)
"""Shares of the way from a special point to a uniform one. Each is twice the one before."""

_MOST_EQUILIBRIA, _RAYS = 8, 4
"""Each of so many equilibria is approached along so many rays."""

_SOLUTIONS, _STEPS, _STEP = 4, 64, 0.02
"""So many solutions are followed for so many steps, each of this share of the domain's width."""

_BISECTIONS = 40
"""They place a switch as closely as the least of the scales."""

_SWITCH_SCALES = _SCALES[4::5]
"""There may be hundreds of switches, so each gets fewer scales."""


def probes_of(system: System, switches: Callable[[Floats], Floats]) -> Floats:
    """Probes (N, n + m). `switches` gives at probes the levels (N, k) whose signs choose a branch.

    They are uniform, along solutions, on the walls, and at every scale around the equilibria and
    on both sides of each switch.
    """
    random, size = np.random.default_rng(0), system.dimension
    ranges = system.further_ranges[:, : system.parameter_count]
    values = random.uniform(ranges[0], ranges[1], (_UNIFORM, system.parameter_count))
    uniform = np.hstack([system.domain.sample(_UNIFORM, random), values])
    states = np.vstack(
        [
            _along_solutions(system, uniform[:_SOLUTIONS, :size]),
            _on_walls(system, uniform[:, :size]),
            _around_equilibria(system, uniform[:, :size]),
        ]
    )
    nominal = np.tile(ranges.mean(axis=0), (len(states), 1))
    probes = np.vstack([uniform, np.hstack([states, nominal])])
    return np.vstack([probes, _beside_switches(probes, switches)])


def _along_solutions(system: System, starts: Floats) -> Floats:
    """One solution after another. A flow's are followed roughly, at a constant speed."""
    path = [starts]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            steps = system.model.drift(path[-1])
            if not system.time.is_discrete:
                steps = _STEP * steps / lengths(steps / system.extent)[:, None]
            ends = np.nan_to_num(path[-1] + steps)
            path.append(np.where(system.domain.contains(ends)[:, None], ends, path[-1]))
    return np.stack(path, axis=1).reshape(-1, system.dimension)


def _on_walls(system: System, inside: Floats) -> Floats:
    """Some corners, and the points at which rays from the middle leave the domain."""
    (E, e), vertices = system.domain.halfspaces, system.domain.vertices
    middle = vertices.mean(axis=0)
    reach = (-(inside - middle) @ E.T / (E @ middle + e)).max(axis=1, keepdims=True)
    corners = np.random.default_rng(0).permutation(vertices)[: len(inside)]
    return np.vstack([corners, np.clip(middle + (inside - middle) / reach, *system.domain.bounds)])


def _around_equilibria(system: System, inside: Floats) -> Floats:
    """The origin counts as one, since a branch that the trace has lost may rest there."""
    origin = np.zeros(system.dimension)
    centers = [origin] * bool(system.domain.contains(origin))
    centers += [each for each in equilibria_near(system, origin)[:_MOST_EQUILIBRIA] if each.any()]
    pairs = zip(centers, np.split(inside, len(inside) // _RAYS), strict=False)
    rays = [_between(center, ends, np.append(0, _SCALES)) for center, ends in pairs]
    return np.vstack([inside[:0], *rays])


def _beside_switches(probes: Floats, switches: Callable[[Floats], Floats]) -> Floats:
    """For each switch, two probes on either side are joined, and the line is bisected."""
    signs = np.sign(switches(probes))
    crossed = np.flatnonzero((signs > 0).any(axis=0) & (signs < 0).any(axis=0))
    if not len(crossed):
        return probes[:0]
    ends = [probes[(signs[:, crossed] == side).argmax(axis=0)] for side in (1, -1)]
    above, below = ends
    for _ in range(_BISECTIONS):
        middle = (above + below) / 2
        is_above = switches(middle)[np.arange(len(crossed)), crossed, None] > 0
        above, below = np.where(is_above, middle, above), np.where(is_above, below, middle)
    return np.vstack([_between(above, each, _SWITCH_SCALES) for each in ends])


def _between(starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """The points at these shares of each way from a start to an end."""
    return (starts + shares[:, None, None] * (ends - starts)).reshape(-1, ends.shape[1])
