"""The region for the trap of a loop that chatters: a map that jumps, or a sampled relay.

A tube that straddles a jump takes both sides at once, and does so again at each later step. So it
must land at once, and the region must hold its own image after one step. The least such convex set
is the limit of taking the hull of a set and its image, again and again.
"""

from contextlib import suppress
from itertools import combinations

import numpy as np
import scipy

from pwageom import Cell, Field, GeometryError
from pwageom.arrays import Floats, homogeneous
from pwageom.dynamics.simulation import integrate, scenarios
from pwageom.models import Circuit
from solvers.aims.simulated_basin import SimulatedBasin

_STATES = range(2, 4)
"""On a line, any interval around the motion will do. In more states, a hull has too many faces."""

_MARGINS = 2.0 ** -np.arange(3, 11)
"""Each image is enlarged by one of these shares, which leaves room for a tube's errors. The widest
is best, but it must be less than the share by which the loop contracts in one step."""

_MOST_FACES = 1000
"""A tree is cut along each face of its region, so a hull with more is given up."""

_MOST_ROUNDS = 2000
"""A hull that still grows after so many steps is taken to have no limit."""

_SEED = 1e-3
"""The first hull also holds a copy of the target of this scale, so that it is not flat."""

_ACROSS = 1e-7
"""Each side of a jump is tried at this share of an edge's length from it."""


def invariant_hull(basin: SimulatedBasin, target: Cell, settled: Floats) -> Cell | None:
    """A set that seems to hold its image, if the `settled` states lie on both sides of a jump."""
    sides = np.sign(homogeneous(settled) @ _jumps(basin.field).T)
    if basin.field.dimension in _STATES and np.ptp(sides, axis=0).any():
        for margin in _MARGINS:
            with suppress(scipy.spatial.QhullError, GeometryError):
                if (corners := _grown(basin, target, settled, margin)) is not None:
                    return Cell.from_vertices(corners)
    return None


def _jumps(field: Field) -> Floats:
    """The rows (E, e) across which one step jumps, with all but the states at their middles."""
    loop, size = field.loop, field.dimension
    step = (loop.hold.law if loop.hold else loop.plant) if loop else field.model
    if not (isinstance(step, Circuit) and step.time.is_discrete):
        return np.zeros((0, size + 1))
    states, others = np.split(step.switches.astype(float), [size], axis=1)
    middles = loop.ranges.mean(axis=0) if loop else np.zeros(0)
    return np.column_stack([states, others @ homogeneous(middles)])


def _grown(basin: SimulatedBasin, target: Cell, settled: Floats, margin: float) -> Floats | None:
    """The corners of a hull that holds its image with half the margin; None if none is found."""
    center, jumps = (settled.min(axis=0) + settled.max(axis=0)) / 2, _jumps(basin.field)
    extremes = settled[np.append(settled.argmin(axis=0), settled.argmax(axis=0))]
    corners = np.vstack([extremes, center + _SEED * (target.vertices - target.centroid)])
    for _ in range(_MOST_ROUNDS):
        hull = scipy.spatial.ConvexHull(corners - center)
        corners = corners[hull.vertices]
        if len(hull.equations) > _MOST_FACES or not target.contains(corners).all():
            return None
        images = _images(basin, _cut_corners(corners, jumps))
        if not np.isfinite(images).all():
            return None
        images = center + (1 + margin) * (images - center)
        # Each face has the level 1, and the centre has the level 0.
        levels = (images - center) @ hull.equations[:, :-1].T / -hull.equations[:, -1]
        furthest = levels.argmax(axis=0)[levels.max(axis=0) > 1 + margin / 2]
        if not len(furthest):
            return corners
        corners = np.vstack([corners, images[np.unique(furthest)]])
    return None


def _cut_corners(corners: Floats, jumps: Floats) -> Floats:
    """The corners of the parts into which the jumps cut a hull, each just on its own side."""
    if not len(jumps):
        return corners
    heights = homogeneous(corners) @ jumps[0]
    is_above = heights > 0
    if is_above.all() or not is_above.any():
        return _cut_corners(corners, jumps[1:])
    faces = scipy.spatial.ConvexHull(corners).simplices
    edges = np.vstack([faces[:, pair] for pair in combinations(range(faces.shape[1]), 2)])
    edges = np.unique(np.vstack([edges, edges[:, ::-1]]), axis=0)
    parts = []
    for is_own in (is_above, ~is_above):
        start, end = edges[is_own[edges[:, 0]] & ~is_own[edges[:, 1]]].T
        shares = heights[start] / (heights[start] - heights[end]) - _ACROSS
        crossings = corners[start] + shares[:, None] * (corners[end] - corners[start])
        parts.append(_cut_corners(np.vstack([corners[is_own], crossings]), jumps[1:]))
    return np.vstack(parts)


def _images(basin: SimulatedBasin, points: Floats) -> Floats:
    """Where the points are after one step, in each extreme scenario."""
    field = basin.field
    step = field.hold.period if field.hold else 1.0
    return np.vstack(
        [
            integrate(field, points, step, basin.center, push=push, values=values)[0]
            for values, push in scenarios(field)
        ]
    )
