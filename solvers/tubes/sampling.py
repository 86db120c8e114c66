"""Points in the cells of a tree, and the cell of a point."""

import numpy as np

from certificates.cell_tree import LEAF, UNCLAIMED, Nodes
from certificates.checker.tubes import REACH_SET, fill_cell, first_reach_set
from pwageom.arrays import Floats, Indices, Mask
from pwageom.kernels import kernel
from pwageom.rigorous.affine.hull import WIDTH, Hull
from pwageom.subroutines import dot, subroutine

_TRIES_PER_CORNER = 20
"""A cell fills a share of its own box that falls with the dimension, about as the corners grow."""


def sample_cells(nodes: Nodes, leaves: Indices, wanted: Indices) -> tuple[Floats, Indices, Floats]:
    """Up to `wanted` uniform points in each leaf, how many were found, and about its volume."""
    size, count = nodes.box.shape[1], len(leaves)
    samples = np.zeros((wanted.sum(), size)), np.zeros(count, np.intp), np.zeros(count)
    hull, reach_set = Hull.empty(size), np.zeros(1, REACH_SET)[0]
    memory = hull, np.zeros(hull.points.shape), reach_set, np.zeros(WIDTH), np.zeros(size)
    _sample(nodes, np.array(leaves), np.array(wanted), memory, samples)
    points, found, volumes = samples
    return points[: found.sum()], found, volumes


def are_claimed(nodes: Nodes, points: Floats) -> Mask:
    """Whether each point lies in a claimed cell, gaps and the box aside."""
    found = np.zeros(len(points), dtype=bool)
    _locate(nodes, np.ascontiguousarray(points), found)
    return found


@kernel
def _locate(nodes: Nodes, points: Floats, found: Mask) -> None:
    for k in range(len(points)):
        node = 0
        while nodes.ranks[node] == UNCLAIMED and nodes.children[node] != LEAF:
            node = nodes.children[node] + (dot(points[k], nodes.cuts[node]) > nodes.cuts[node, -2])
        found[k] = nodes.ranks[node] != UNCLAIMED


@kernel
def _sample(nodes: Nodes, leaves: Indices, wanted: Indices, memory: tuple, samples: tuple) -> None:
    (hull, scaled, reach_set, row, place), (points, found, volumes) = memory, samples
    size, used = points.shape[1], 0
    for number, leaf in enumerate(leaves):
        fill_cell(nodes, leaf, hull, row)
        if not first_reach_set(hull, scaled, reach_set):
            continue
        # The points are a fixed function of the leaf, so threads do not change the result.
        seed, tries = (leaf * 2654435761 + wanted[number] * 40503) % 2147483646 + 1, 0
        while (
            found[number] < wanted[number]
            and tries < (_TRIES_PER_CORNER << size) + 8 * wanted[number]
        ):
            for i in range(size):
                seed = seed * 48271 % 2147483647
                place[i], points[used, i] = seed / 2**30 - 1, reach_set.center[i]
                for j in range(i + 1):
                    points[used, i] += reach_set.frame[i, j] * place[j]
            is_inside = _holds(nodes, leaf, points[used])
            used, found[number], tries = used + is_inside, found[number] + is_inside, tries + 1
        volumes[number] = (found[number] + 0.5) / (tries + 1)
        for i in range(size):
            volumes[number] *= 2 * reach_set.frame[i, i]


@subroutine
def _holds(nodes: Nodes, leaf: int, point: Floats) -> bool:
    for i in range(len(point)):
        if not nodes.box[0, i] <= point[i] <= nodes.box[1, i]:
            return False
    while leaf > 0:
        parent = nodes.parents[leaf]
        if (dot(point, nodes.cuts[parent]) > nodes.cuts[parent, -2]) == (
            leaf == nodes.children[parent]
        ):
            return False
        leaf = parent
    return True
