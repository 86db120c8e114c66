"""Where a tube starts: a cell's hull, in coordinates in which the cell is about round.

A cell of many states has too many corners for a hull, so a box around it stands in.
"""

import numpy as np

from certificates.checker.tubes.heuristics import forget_trend, guess_frame
from certificates.checker.tubes.step import ReachSet
from certificates.functions.cell_tree import Nodes
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats2D
from pwageom.kernels.lanes import load, repeated, store
from pwageom.kernels.records import Record, Vector
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.limits import MAX_HULL_DIMENSION, MAX_TREE_DEPTH
from pwageom.rigorous.affine import hull as hulls
from pwageom.rigorous.affine.columns import IDENTITY, clear
from pwageom.rigorous.affine.hull import Hull, cut, fill_box
from pwageom.rigorous.affine.rounding import ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import WHOLE_BOX


class CellBox(Record):
    """The box around a cell, and the normal of the cut at hand."""

    lower: Vector
    upper: Vector
    normal: Vector


class CellMemory(Bundle):
    """The memory in which a cell is formed."""

    box: CellBox
    hull: Hull
    scaled: Floats2D
    """The hull's points in the coordinates s, as they were before any further cut."""

    @classmethod
    def of(cls, dimension: int) -> "CellMemory":
        """Memory for the cells of that many states."""
        hull = Hull.empty(dimension if dimension <= MAX_HULL_DIMENSION else 1)
        return cls(CellBox.zeros(), hull, np.zeros(hull.points.shape))


@subroutine
def first_reach_set(
    nodes: Nodes, leaf: int, part: int, cell: CellMemory, reach_set: ReachSet
) -> bool:
    """Hold a node's cell as center + s @ generators, with s in the hull and in the unit box.

    The parameters are in the slice `part`.
    False if that fails. The hull's count is then zero if the cell is proved to be empty.
    """
    size, hull = nodes.box.shape[1], cell.hull
    store(reach_set.center, repeated(0.0))
    clear(size, reach_set.generators)
    clear(size, reach_set.ellipsoid)
    reach_set.layer_count = 0
    forget_trend(size, reach_set.trend)
    _fill_cell(nodes, leaf, part, hull, cell.box)
    if size <= MAX_HULL_DIMENSION:
        return hull.state.count > 0 and _change_coordinates(hull, cell.scaled, reach_set)
    for i in range(size):
        lower, upper = cell.box.lower[i], cell.box.upper[i]
        reach_set.center[i] = (lower + upper) / 2
        reach_set.generators[i, i] = (upper - lower) / 2 + ROUNDOFF * (abs(lower) + abs(upper))
    return hull.state.count != 0


@subroutine
def keep_orthant(orthant: int, cell: CellMemory) -> bool:
    """Cut a first reachable set's hull down to where each s has the sign of one of these bits."""
    for axis in range(cell.hull.dimension):
        store(cell.box.normal, (2.0 * (orthant >> axis & 1) - 1) * load(IDENTITY[axis]))
        cut(cell.hull, cell.box.normal, 0.0)
    return cell.hull.state.count > 0


@inlined
def _fill_cell(nodes: Nodes, leaf: int, part: int, hull: Hull, box: CellBox) -> None:
    """Fill in a cell's box, and then its hull. The deepest cuts come first, as they remove most."""
    size = nodes.box.shape[1]
    for i in range(size):
        box.lower[i], box.upper[i] = nodes.box[0, i], nodes.box[1, i]
    _narrow_to_slice(nodes, part, box)
    node = leaf
    while node > 0:
        _cut_box(size, _cut_above(nodes, node, box.normal), box)
        node = nodes.parents[node]
    hull.state.count = WHOLE_BOX
    for i in range(size):
        if box.lower[i] > box.upper[i]:
            hull.state.count = 0
    if size <= MAX_HULL_DIMENSION and hull.state.count != 0:
        fill_box(hull, box.lower, box.upper)
        node = leaf
        while node > 0:
            cut(hull, box.normal, _cut_above(nodes, node, box.normal))
            node = nodes.parents[node]


@subroutine
def _narrow_to_slice(nodes: Nodes, part: int, box: CellBox) -> None:
    """Past its leading one, each bit of a slice's number chooses a half."""
    depth = 0
    while part >> depth > 1:
        depth += 1
    for turn in range(depth):
        i = nodes.halvings[turn]
        middle = (box.lower[i] + box.upper[i]) / 2
        if part >> (depth - 1 - turn) & 1:
            box.lower[i] = middle
        else:
            box.upper[i] = middle


@subroutine
def _cut_above(nodes: Nodes, node: int, normal: Floats) -> float:
    """The offset with which a node's parent keeps it to normal @ x <= offset."""
    size, parent = nodes.box.shape[1], nodes.parents[node]
    sign = 1.0 if node == nodes.children[parent] else -1.0
    for i in range(size):
        normal[i] = sign * nodes.cuts[parent, i]
    return sign * nodes.cuts[parent, size + (sign < 0)]


@subroutine
def _cut_box(size: int, offset: float, box: CellBox) -> None:
    """Shrink a box to the part where normal @ x <= offset."""
    room, terms = offset, abs(offset)
    for i in range(size):
        at_lower, at_upper = box.normal[i] * box.lower[i], box.normal[i] * box.upper[i]
        room -= min(at_lower, at_upper)
        terms += abs(at_lower) + abs(at_upper)
    # One allowance is for the sum above, and one for the quotient and the sum below.
    room += 2 * ROUNDOFF * terms + UNDERFLOW
    for i in range(size if terms < np.inf else 0):
        if box.normal[i] > 0:
            box.upper[i] = min(box.upper[i], box.lower[i] + room / box.normal[i])
        elif box.normal[i] < 0:
            box.lower[i] = max(box.lower[i], box.upper[i] + room / box.normal[i])


@subroutine
def _change_coordinates(hull: Hull, scaled: Floats, reach_set: ReachSet) -> bool:
    """Put the hull into guessed coordinates s. False unless that keeps to the terms of `hull`."""
    size, state, generators = hull.dimension, hull.state, reach_set.generators
    guess_frame(hull, scaled, reach_set)
    is_exact = state.cuts <= MAX_TREE_DEPTH
    state.cuts = hulls.MAX_CUTS - hulls.MAX_LATER_CUTS
    for i in range(size):
        is_exact &= generators[i, i] > 0
        for k in range(state.count):
            residual, terms = hull.points[i, k] - reach_set.center[i], abs(reach_set.center[i])
            for j in range(i + 1):
                residual -= generators[j, i] * scaled[j, k]
                terms += abs(generators[j, i])
            # The residual is one sum of ten terms at most, for which a quarter allowance is ample.
            is_exact &= abs(residual) + ROUNDOFF / 4 * terms < hulls.MAX_MOVE * state.bound[i]
            is_exact &= terms < hulls.MAX_STRETCH * state.bound[i]
            is_exact &= abs(scaled[i, k]) <= 1
            hull.points[i, k] = scaled[i, k]
        state.bound[i] = 1.0
        for j in range(i + 1, size):
            is_exact &= generators[j, i] == 0
    return is_exact
