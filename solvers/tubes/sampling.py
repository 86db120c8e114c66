"""Points in the cells of a tree."""

from certificates.checker.tubes import ALL_VALUES, CellMemory, ReachSet, first_reach_set
from certificates.functions.cell_tree import Nodes
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D
from pwageom.kernels.lanes import load, store
from pwageom.kernels.records import vectors
from pwageom.kernels.subroutines import dot, inlined, subroutine
from pwageom.rigorous.affine.columns import times

_VOLUME_POINTS = 12
"""So many points of a cell give its volume to about a quarter."""

_TRIES_PER_CORNER = 20
"""A cell fills a share of its own box that falls with the dimension, about as the corners grow."""

_MODULUS, _MULTIPLIER = 2**31 - 1, 48271
"""Park and Miller's random numbers are seeded by the leaf, so threads do not change the result."""


class Sampler(Bundle):
    """The memory in which a cell is sampled."""

    cell: CellMemory
    reach_set: ReachSet
    place: Floats1D
    """A point in the cell's coordinates s."""
    point: Floats1D
    """The point in the states."""

    @classmethod
    def of(cls, dimension: int) -> "Sampler":
        """Memory for cells of that many states."""
        return cls(CellMemory.of(dimension), ReachSet.zeros(), *vectors(2))


@inlined
def sample_cell(nodes: Nodes, leaf: int, sampler: Sampler, points: Floats) -> tuple[int, float]:
    """Fill in uniform points of a leaf. Returns how many were found, and about its volume."""
    reach_set, place, point = sampler.reach_set, sampler.place, sampler.point
    if not first_reach_set(nodes, leaf, ALL_VALUES, sampler.cell, reach_set):
        return 0, 0.0
    size, wanted = points.shape[1], max(len(points), _VOLUME_POINTS)
    seed = (leaf * 2654435761 + len(points) * 40503) % (_MODULUS - 1) + 1
    found = tries = 0
    while found < wanted and tries < (_TRIES_PER_CORNER << size) + 8 * wanted:
        for i in range(size):
            seed = seed * _MULTIPLIER % _MODULUS
            place[i] = 2 * seed / _MODULUS - 1
        store(point, load(reach_set.center) + times(reach_set.generators, place, size))
        tries += 1
        if _holds(nodes, leaf, point[:size]):
            for i in range(size if found < len(points) else 0):
                points[found, i] = point[i]
            found += 1
    volume = (found + 0.5) / (tries + 0.5)
    for i in range(size):
        volume *= 2 * reach_set.generators[i, i]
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
