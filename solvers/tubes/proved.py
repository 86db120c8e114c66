"""Whether a point lies in what is proved so far. This only tells where a proof is worth trying."""

import numpy as np

from certificates.checker.tubes import (
    LandingSet,
    derivative_at,
    fill_monomials,
    may_count,
    misses_blocked_boxes,
)
from certificates.functions.cell_tree import LEAF, Nodes
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Indices1D
from pwageom.kernels.subroutines import dot, subroutine
from pwageom.limits import MAX_POLYNOMIAL_TERMS


class Probe(Bundle):
    """The memory in which a point is compared with the core."""

    row: Indices1D
    """One number: the core's row that last turned a point away."""
    grid_range: Indices1D
    """Scratch for the core's grid."""
    powers: Floats1D
    """Scratch for the monomials of its polynomial set."""

    @classmethod
    def of(cls, dimension: int) -> "Probe":
        """Memory for a point of that many states."""
        return cls(
            np.zeros(1, np.intp), np.zeros(2 * dimension, np.intp), np.zeros(MAX_POLYNOMIAL_TERMS)
        )


@subroutine
def is_in_cells(nodes: Nodes, rank: int, moving: int, point: Floats) -> bool:
    """Whether a point lies in a cell of lower rank, gaps aside. The first states are `moving`."""
    size, node = len(point), 0
    for i in range(moving):
        if not nodes.box[0, i] < point[i] < nodes.box[1, i]:
            return False
    while nodes.ranks[node] >= rank and nodes.children[node] != LEAF:
        node = nodes.children[node] + (dot(point, nodes.cuts[node]) > nodes.cuts[node, size])
    return nodes.ranks[node] < rank


@subroutine
def is_in_core(core: LandingSet, point: Floats, probe: Probe) -> bool:
    """Whether a point lies in the core."""
    size, row = len(point), max(min(probe.row[0], len(core.rows) - 1), 0)
    for _ in range(len(core.rows)):
        if not dot(point, core.rows[row]) < core.rows[row, size]:
            probe.row[0] = row
            return False
        row = row + 1 if row + 1 < len(core.rows) else 0
    for number, frame in enumerate(core.frames):
        level = 0.0
        for axis in frame if may_count(core, number, point, point) else frame[:0]:
            level += (dot(point, axis) - dot(core.centers[number], axis)) ** 2
        if not level < 1:
            return False
    if core.polynomial_set.derivatives.degree:
        fill_monomials(core.polynomial_set, point, probe.powers)
        if not derivative_at(core.polynomial_set, 0, probe.powers) < 1:
            return False
    return misses_blocked_boxes(core, point, point, probe.grid_range)
