"""The places at which a function is most likely to differ from its trace.

A probe is a state, followed by values of the parameters and the signals.
"""

from collections.abc import Callable

import numpy as np

from pwageom.arrays import Floats, Mask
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

_MEETINGS = 64
"""So many places are sought where several switches meet, since a small region may lie there."""

_NEWTON_STEPS, _DIFFERENCE = 12, 1e-7
"""A switch is found in so many steps, with slopes taken over this share of the domain's width."""

_SWITCH_SCALES = _SCALES[4::5]
"""There may be hundreds of switches, so each gets fewer scales."""


def probes_of(system: System, switches: Callable[[Floats], Floats]) -> Floats:
    """Probes (N, n + m). `switches` gives at probes the levels (N, k) whose signs choose a branch.

    They are uniform, along solutions, on the walls, and at every scale around the equilibria and
    on both sides of each switch and where switches meet.
    """
    random, size = np.random.default_rng(0), system.dimension
    ranges = system.loop.uncertain_ranges if system.loop else np.zeros((2, 0))
    values = random.uniform(ranges[0], ranges[1], (_UNIFORM, ranges.shape[1]))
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
    beside = _beside_switches(probes, switches)
    beside[:, size:] = beside[:, size:].clip(ranges[0], ranges[1])
    beside[:, :size] = beside[:, :size].clip(*system.domain.bounds)
    return np.vstack([probes, beside[system.domain.contains(beside[:, :size])]])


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
    """On both sides of each switch, and around the places where some meet. Not all are inside."""
    levels, random = np.abs(switches(probes[:_UNIFORM])), np.random.default_rng(0)
    if not (count := levels.shape[1]):
        return probes[:0]
    sizes = random.integers(2, max(probes.shape[1], 2) + 1, (_MEETINGS, 1))
    meetings = random.permuted(np.tile(np.arange(count), (_MEETINGS, 1)), axis=1) < sizes
    groups = np.unique(np.vstack([np.eye(count, dtype=bool), meetings]), axis=0)
    ranks = levels.argsort(axis=0).argsort(axis=0)
    starts = probes[(ranks @ groups.T).argmin(axis=0)]
    centers = _onto_switches(starts, groups, switches, probes.min(axis=0), probes.max(axis=0))
    ends = probes[random.integers(_UNIFORM, size=(2, len(groups)))]
    shares = np.append(_SWITCH_SCALES, -_SWITCH_SCALES)
    return np.vstack([_between(centers, each, shares) for each in ends])


def _onto_switches(
    points: Floats, groups: Mask, switches: Callable[[Floats], Floats], lower: Floats, upper: Floats
) -> Floats:
    """Newton's method moves each point, within a box, to where the levels of its group are zero."""
    offsets = _DIFFERENCE * np.eye(len(lower) + 1, len(lower), -1) * (upper - lower)
    for _ in range(_NEWTON_STEPS):
        levels = switches((points[:, None] + offsets).reshape(-1, len(lower)))
        levels = levels.reshape(len(points), len(offsets), -1)
        levels = np.where(groups[:, None] & np.isfinite(levels).all(1, keepdims=True), levels, 0)
        slopes = (levels[:, 1:] - levels[:, :1]) / _DIFFERENCE
        steps = (levels[:, :1] @ np.linalg.pinv(slopes))[:, 0]
        points = np.clip(points - steps * (upper - lower), lower, upper)
    return points


def _between(starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """The points at these shares of each way from a start to an end."""
    return (starts + shares[:, None, None] * (ends - starts)).reshape(-1, ends.shape[1])
