"""Planar sections of functions, for pictures."""

from collections.abc import Callable, Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.geometry.nodal import NodalFunction
from pwageom.geometry.partition import Triangulation


def grid(lower: Floats, upper: Floats, size: int) -> Triangulation:
    """A mesh of a planar box, with `size` vertices along each side."""
    across, up = np.meshgrid(*np.linspace(lower, upper, size).T)
    corner = np.arange(size * size).reshape(size, size)[:-1, :-1].reshape(-1, 1)
    halves = np.array([[0, 1, size + 1], [0, size + 1, size]])
    simplices = np.vstack([corner + half for half in halves])
    return Triangulation(np.column_stack([across.ravel(), up.ravel()]), simplices)


def plane_bounds(bounds: tuple[Floats, Floats], states: Sequence[int]) -> tuple[Floats, Floats]:
    """A box's corners in the listed states. A single state gets a second axis from 0 to 1."""
    return np.append(bounds[0][list(states)], 0)[:2], np.append(bounds[1][list(states)], 1)[:2]


def embedded(points: Floats, states: Sequence[int], through: Floats) -> Floats:
    """Points (N, k) of the section in the listed states, with the others as in `through`."""
    full = np.tile(through, (len(points), 1))
    full[:, list(states)] = points[:, : len(states)]
    return full


def section(
    function: Callable[[Floats], Floats],
    bounds: tuple[Floats, Floats],
    states: Sequence[int],
    through: Floats,
    size: int,
) -> NodalFunction:
    """A scalar function in the plane of two states: itself if it is nodal there, or else sampled.

    With one state the section is constant along a second axis from 0 to 1. NaN becomes -1.
    """
    if isinstance(function, NodalFunction) and function.mesh.dimension == 2:
        return NodalFunction(
            Triangulation(function.mesh.vertices[:, list(states)], function.mesh.simplices),
            function.values,
        )
    mesh = grid(*plane_bounds(bounds, states), size)
    values = function(embedded(mesh.vertices, states, through))
    return NodalFunction(mesh, np.nan_to_num(values, nan=-1.0))


def zero_segments(function: NodalFunction) -> Floats:
    """The segments (k, 2, 2) that part a planar function's negative values from the others."""
    values, corners = function.corner_values, function.mesh.corners
    start, end = function.mesh.edge_corners.T
    cells, edges = np.nonzero((values[:, start] < 0) != (values[:, end] < 0))
    first, second = (cells, start[edges]), (cells, end[edges])
    shares = (values[first] / (values[first] - values[second]))[:, None]
    return (corners[first] + shares * (corners[second] - corners[first])).reshape(-1, 2, 2)
