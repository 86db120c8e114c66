"""Splitting the simplices of a mesh, given as vertex numbers (m, n + 1), so that it conforms."""

import itertools

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.errors import GeometryError


def edge_corners(dimension: int) -> Indices:
    """The pairs of corner positions that make the edges of a simplex."""
    return np.array(list(itertools.combinations(range(dimension + 1), 2)))


def edge_keys(edges: Indices, count: int) -> Indices:
    """One number for each edge between `count` vertices, whichever end comes first."""
    start, end = edges[..., 0], edges[..., 1]
    return np.minimum(start, end) * count + np.maximum(start, end)


def split_edges(simplices: Indices, ends: Indices, count: int) -> tuple[Indices, Indices, Indices]:
    """Put a new vertex on each edge in `ends` (k, 2), numbered from `count` in that order.

    Returns the positions of the distinct edges, the new simplices, and the parent of each.
    """
    stride, corners = count + len(ends), edge_corners(simplices.shape[1] - 1)
    keys = edge_keys(ends, stride)
    first = np.sort(np.unique(keys, return_index=True)[1])
    order = np.append(np.argsort(keys[first]), len(first))
    table = np.append(keys[first], stride**2)[order]
    parents, done, used = np.arange(len(simplices)), [], np.zeros(len(first), dtype=bool)
    while len(simplices):
        wanted = edge_keys(simplices[:, corners], stride)
        place = np.searchsorted(table, wanted)
        ranks = np.where(table[place] == wanted, order[place], len(first))
        split = ranks.min(axis=1) < len(first)
        done.append((simplices[~split], parents[~split]))
        replaced, chosen = corners[ranks[split].argmin(axis=1)].T.ravel(), ranks[split].min(axis=1)
        simplices, parents = np.tile(simplices[split], (2, 1)), np.tile(parents[split], 2)
        simplices[np.arange(len(simplices)), replaced] = count + np.tile(chosen, 2)
        used[chosen] = True
    if not used.all() or ends.max(initial=0) >= count:
        raise GeometryError("a pair of vertices to split is no edge of the mesh")
    simplices, parents = map(np.concatenate, zip(*done, strict=True))
    return first, simplices, parents


def split_face(
    vertices: Floats, simplices: Indices, face: Indices, point: Floats
) -> tuple[Floats, Indices]:
    """The vertices and simplices with a point put in a face. A face of one vertex moves there."""
    if len(face) == 1:
        moved = vertices.copy()
        moved[face] = point
        return moved, simplices
    around = np.isin(simplices, face).sum(axis=1) == len(face)
    star = simplices[around]
    parts = [np.where(star == vertex, len(vertices), star) for vertex in face]
    return np.vstack([vertices, point]), np.vstack([simplices[~around], *parts])


def extended(values: Floats, edges: Indices, fractions: Floats) -> Floats:
    """Values at the vertices, followed by those `fractions` of the way along the edges."""
    start, end = values[edges[:, 0]], values[edges[:, 1]]
    shares = fractions.reshape(-1, *[1] * (values.ndim - 1))
    return np.concatenate([values, start + shares * (end - start)])
