"""Where a tube starts: a cell's hull, in coordinates in which the cell is about round.

A cell of more than `WIDTH` states has too many corners for a hull, so a box around it stands in.
"""

import numpy as np

from certificates.cell_tree import MAX_DEPTH, Nodes
from certificates.checker.tubes.heuristics import forget_trend, guess_frame
from pwageom.arrays import Floats
from pwageom.kernels.lanes import LANES, VECTOR, load, record_type, store, zeros
from pwageom.kernels.subroutines import long_subroutine, subroutine
from pwageom.rigorous.affine import hull as hulls
from pwageom.rigorous.affine.columns import IDENTITY
from pwageom.rigorous.affine.hull import COUNT, CUTS, DIMENSION, WIDTH, Hull, cut, fill_box
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, WHOLE_BOX, Struct

CELL = record_type(normal=VECTOR, lower=VECTOR, upper=VECTOR)
"""One of a cell's cuts, and the box that stands in for a hull."""


def hull_for(dimension: int) -> Hull:
    """Memory for the cells of that many states."""
    return Hull.empty(dimension if dimension <= WIDTH else 1)


@subroutine
def fill_up(hull: Hull) -> None:
    """Repeat a hull's first point up to a whole number of `LANES`, as the enclosure needs."""
    count = max(hull.sizes[COUNT], 0)
    for i in range(hull.sizes[DIMENSION]):
        for k in range(count, count + -count % LANES):
            hull.points[i, k] = hull.points[i, 0]


@long_subroutine
def first_reach_set(
    nodes: Nodes, leaf: int, part: int, hull: Hull, scaled: Floats, cell: Struct, reach_set: Struct
) -> bool:
    """Hold a node's cell as center + edges @ s, with s in the hull and no |s| past one.

    The parameters are in the slice `part`.
    False if that fails. The hull's count is then zero if the cell is proved to be empty.
    """
    size = nodes.box.shape[1]
    store(reach_set.center, zeros())
    for k in range(size):
        store(reach_set.edges[k], zeros())
        store(reach_set.ellipsoid[k], zeros())
    forget_trend(size, reach_set.trend)
    _fill_cell(nodes, leaf, part, hull, cell)
    if size <= WIDTH:
        return hull.sizes[COUNT] > 0 and _change_coordinates(hull, scaled, reach_set)
    for i in range(size):
        lower, upper = cell.lower[i], cell.upper[i]
        reach_set.center[i] = (lower + upper) / 2
        reach_set.edges[i, i] = (upper - lower) / 2 + ROUNDOFF * (abs(lower) + abs(upper))
    return hull.sizes[COUNT] != 0


@subroutine
def keep_orthant(orthant: int, hull: Hull, cell: Struct) -> bool:
    """Cut a first reachable set's hull down to where each s has the sign of one of these bits."""
    for axis in range(hull.sizes[DIMENSION]):
        store(cell.normal, (2.0 * (orthant >> axis & 1) - 1) * load(IDENTITY[axis]))
        cut(hull, cell.normal, 0.0)
    fill_up(hull)
    return hull.sizes[COUNT] > 0


@subroutine
def _fill_cell(nodes: Nodes, leaf: int, part: int, hull: Hull, cell: Struct) -> None:
    """Its box, and then its hull. The deepest cuts come first, since they remove most."""
    size = nodes.box.shape[1]
    for i in range(size):
        cell.lower[i], cell.upper[i] = nodes.box[0, i], nodes.box[1, i]
    _narrow_to_slice(nodes, part, cell)
    node = leaf
    while node > 0:
        _cut_box(size, _cut_above(nodes, node, cell.normal), cell)
        node = nodes.parents[node]
    hull.sizes[COUNT] = WHOLE_BOX
    for i in range(size):
        if cell.lower[i] > cell.upper[i]:
            hull.sizes[COUNT] = 0
    if size <= WIDTH and hull.sizes[COUNT] != 0:
        fill_box(hull, cell.lower, cell.upper)
        while leaf > 0:
            cut(hull, cell.normal, _cut_above(nodes, leaf, cell.normal))
            leaf = nodes.parents[leaf]


@subroutine
def _narrow_to_slice(nodes: Nodes, part: int, cell: Struct) -> None:
    """Past its leading one, each bit of a slice's number chooses a half."""
    depth = 0
    while part >> depth > 1:
        depth += 1
    for turn in range(depth):
        i = nodes.halvings[turn]
        middle = (cell.lower[i] + cell.upper[i]) / 2
        if part >> (depth - 1 - turn) & 1:
            cell.lower[i] = middle
        else:
            cell.upper[i] = middle


@subroutine
def _cut_above(nodes: Nodes, node: int, normal: Floats) -> float:
    """The offset with which a node's parent keeps it to normal @ x <= offset."""
    size, parent = nodes.box.shape[1], nodes.parents[node]
    sign = 1.0 if node == nodes.children[parent] else -1.0
    for i in range(size):
        normal[i] = sign * nodes.cuts[parent, i]
    return sign * nodes.cuts[parent, size + (sign < 0)]


@subroutine
def _cut_box(size: int, offset: float, cell: Struct) -> None:
    """Shrink the box to the part where normal @ x <= offset."""
    room, terms = offset, abs(offset)
    for i in range(size):
        at_lower, at_upper = cell.normal[i] * cell.lower[i], cell.normal[i] * cell.upper[i]
        room -= min(at_lower, at_upper)
        terms += abs(at_lower) + abs(at_upper)
    room += 2 * ROUNDOFF * terms + UNDERFLOW
    for i in range(size if terms < np.inf else 0):
        if cell.normal[i] > 0:
            cell.upper[i] = min(cell.upper[i], cell.lower[i] + room / cell.normal[i])
        elif cell.normal[i] < 0:
            cell.lower[i] = max(cell.lower[i], cell.upper[i] + room / cell.normal[i])


@subroutine
def _change_coordinates(hull: Hull, scaled: Floats, reach_set: Struct) -> bool:
    size, count, edges = hull.sizes[DIMENSION], hull.sizes[COUNT], reach_set.edges
    guess_frame(hull, scaled, reach_set)
    is_exact = hull.sizes[CUTS] <= MAX_DEPTH
    hull.sizes[CUTS] = hulls.MAX_CUTS - hulls.MAX_LATER_CUTS
    for i in range(size):
        is_exact &= edges[i, i] > 0
        for k in range(count):
            residual, terms = hull.points[i, k] - reach_set.center[i], abs(reach_set.center[i])
            for j in range(i + 1):
                residual -= edges[j, i] * scaled[j, k]
                terms += abs(edges[j, i])
            is_exact &= abs(residual) + ROUNDOFF / 4 * terms < hulls.MAX_MOVE * hull.bound[i]
            is_exact &= terms < hulls.MAX_STRETCH * hull.bound[i]
            is_exact &= abs(scaled[i, k]) <= 1
            hull.points[i, k] = scaled[i, k]
        hull.bound[i] = 1.0
        for j in range(i + 1, size):
            is_exact &= edges[j, i] == 0
    fill_up(hull)
    return is_exact
