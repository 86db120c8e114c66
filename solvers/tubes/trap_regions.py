"""Polytopes in a target that solutions seem to come back to, as simulation suggests them."""

import itertools
from collections.abc import Iterator

import numpy as np

from pwageom import Cell, Field
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.simulation import integrate, scenarios, whole_steps
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.tubes.invariant_hull import invariant_hull

_STARTS = 128
"""So many random states of the target are simulated, to see where motion settles."""

_MOST_CORNERS = 256
"""The most corners of the target that are simulated too."""

_SETTLING = 30.0
"""Solutions get this many of the slowest time scales to settle."""

_WATCHING = 10.0
"""Settled solutions are watched for this many of the slowest time scales."""

_LOOKS = 200
"""So many times in that watch, solutions are noted and the disturbance may change."""

_DWELLS = (2, 8, 30)
"""A disturbance stays at one extreme for about so many looks. One of them is near a resonance."""

_LEVELS = (0.6, 0.35, 0.8, 0.15, 0.04)
"""How far a region reaches from where solutions settle towards the target's faces, best first. A
larger one is easier to land in, and from a smaller one it is easier to stay in the target."""

_NEEDED_ROOM = 0.05
"""Simulated solutions must keep this share of that distance clear, for the errors of tubes."""

_DIAGONAL_STATES = 3
"""With more states, the diagonal faces of a region would give it too many corners."""


def trap_regions(basin: SimulatedBasin, target: Cell) -> Iterator[Cell]:
    """Regions around all motion that settles in the target; then around less of it."""
    paths = _settled_paths(basin, target)
    if not paths.shape[1]:
        return
    settled = paths.reshape(-1, paths.shape[2])
    if hull := invariant_hull(basin, target, settled):
        yield hull
    normals, (E, e) = _directions(basin.field.dimension) @ basin.frame.T, target.halfspaces
    # The faces' own lengths, in the coordinates where the linearised motion is round.
    depths = np.linalg.norm(E @ np.linalg.inv(basin.frame).T, axis=1)
    for cloud in (settled, paths[:, 0], paths[-1:, 0]):
        rooms = (cloud @ E.T + e).min(axis=0)
        inner = Cell.from_halfspaces(E, e - _NEEDED_ROOM * rooms)
        for level in _LEVELS:
            offsets = (cloud @ normals.T).max(axis=0) + level * (rooms / depths).min()
            outer = np.vstack([-normals, E]), np.append(offsets, e - (1 - level) * rooms)
            region = Cell.from_halfspaces(*outer)
            if _stays(basin, region, inner):
                yield region


def _directions(size: int) -> Floats:
    """Unit directions: along the axes, and for few states along the diagonals too."""
    if size == 2:
        angles = np.arange(16) * np.pi / 8
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if size > _DIAGONAL_STATES:
        return np.vstack([np.eye(size), -np.eye(size)])
    signs = np.array([each for each in itertools.product((-1, 0, 1), repeat=size) if any(each)])
    return signs / np.linalg.norm(signs, axis=1, keepdims=True)


def _settled_paths(basin: SimulatedBasin, target: Cell) -> Floats:
    """The late states (looks, solutions, n) of those solutions that then stay in the target."""
    field, random = basin.field, np.random.default_rng(0)
    points, values = target.sample(_STARTS, seed=random), _values(field, _STARTS, random)
    duration = float(whole_steps(field, np.array(_SETTLING / basin.slowest_rate)))
    points, left = integrate(
        field, points, duration, basin.center, avoiding=basin.unsafe, values=values
    )
    is_kept = np.isfinite(left)  # A fast hold may run out of steps, long after it has settled.
    paths = _watched(basin, points[is_kept], values[is_kept])[_LOOKS // 4 :]
    return paths[:, _are_within(target, paths).all(axis=0)]


def _stays(basin: SimulatedBasin, region: Cell, room: Cell) -> bool:
    random = np.random.default_rng(0)
    corners = random.permutation(region.vertices)[:_MOST_CORNERS]
    points = np.vstack([corners, corners, region.sample(_STARTS, seed=random)])
    paths = _watched(basin, points, _values(basin.field, len(points), random))
    return bool(_are_within(room, paths).all())


def _are_within(cell: Cell, paths: Floats) -> Mask:
    E, e = cell.halfspaces
    return np.asarray((paths @ E.T + e > 0).all(axis=-1))


def _values(field: Field, count: int, random: np.random.Generator) -> Floats:
    """Extreme values of the parameters, for so many solutions."""
    return random.choice(np.array([each.values for each in scenarios(field)]), count)


def _watched(basin: SimulatedBasin, points: Floats, values: Floats) -> Floats:
    """States (looks, N, n), under a disturbance that jumps between its extremes; NaN once lost."""
    field, random, paths = basin.field, np.random.default_rng(0), []
    pushes = [each.push for each in scenarios(field)]
    duration = float(whole_steps(field, np.array(_WATCHING / _LOOKS / basin.slowest_rate)))
    for look in range(_LOOKS):
        if look % _DWELLS[look * len(_DWELLS) // _LOOKS] == 0:
            push = pushes[random.integers(len(pushes))]
        points, left = integrate(
            field, points, duration, basin.center, avoiding=basin.unsafe, push=push, values=values
        )
        points = field.angles.wrapped(points, basin.center) + left[:, None]
        paths.append(points)
    return np.array(paths)
