"""Points in the cells of a tree."""

from typing import NamedTuple

import numpy as np

from certificates.cell_tree import Nodes
from certificates.checker.tubes import ALL_VALUES, CELL, REACH_SET, first_reach_set, hull_for
from pwageom.arrays import Floats
from pwageom.kernels.lanes import VECTOR, aligned, load, store
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.rigorous.affine.columns import times
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.zone import Struct

_VOLUME_POINTS = 12
"""So many points of a cell give its volume to about a quarter."""

_TRIES_PER_CORNER = 20
"""A cell fills a share of its own box that falls with the dimension, about as the corners grow."""

_MODULUS, _MULTIPLIER = 2**31 - 1, 48271
"""Of Park and Miller's generator. It is seeded by the leaf, so threads do not change the result."""


class Sampler(NamedTuple):
    """The memory for a cell, as in a `Workspace`; and a point in s and in the states."""

    hull: Hull
    scaled: Floats
    cell: Struct
    reach_set: Struct
    place: Floats
    point: Floats

    @classmethod
    def of(cls, dimension: int) -> "Sampler":
        """Memory for cells of that many states."""
        hull, records = hull_for(dimension), (aligned(kind)[0] for kind in (CELL, REACH_SET))
        return cls(hull, np.zeros(hull.points.shape), *records, *aligned(VECTOR, 2))


@subroutine
def sample_cell(nodes: Nodes, leaf: int, sampler: Sampler, points: Floats) -> tuple[int, float]:
    """Fill in uniform points of a leaf. Returns how many were found, and about its volume."""
    hull, scaled, cell, reach_set, place, point = sampler
    if not first_reach_set(nodes, leaf, ALL_VALUES, hull, scaled, cell, reach_set):
        return 0, 0.0
    size, wanted = points.shape[1], max(len(points), _VOLUME_POINTS)
    seed = (leaf * 2654435761 + len(points) * 40503) % (_MODULUS - 1) + 1
    found = tries = 0
    while found < wanted and tries < (_TRIES_PER_CORNER << size) + 8 * wanted:
        for i in range(size):
            seed = seed * _MULTIPLIER % _MODULUS
            place[i] = 2 * seed / _MODULUS - 1
        store(point, load(reach_set.center) + times(reach_set.edges, place, size))
        tries += 1
        if _holds(nodes, leaf, point[:size]):
            for i in range(size if found < len(points) else 0):
                points[found, i] = point[i]
            found += 1
    volume = (found + 0.5) / (tries + 0.5)
    for i in range(size):
        volume *= 2 * reach_set.edges[i, i]
    return min(found, len(points)), volume


@subroutine
def _holds(nodes: Nodes, leaf: int, point: Floats) -> bool:
    for i in range(len(point)):
        if not nodes.box[0, i] <= point[i] <= nodes.box[1, i]:
            return False
    while leaf > 0:
        parent = nodes.parents[leaf]
        is_second = dot(point, nodes.cuts[parent]) > nodes.cuts[parent, -2]
        if is_second == (leaf == nodes.children[parent]):
            return False
        leaf = parent
    return True
