"""Where a tube starts: a cell's hull, in coordinates in which the cell is about round."""

from certificates.cell_tree import MAX_DEPTH, Nodes
from certificates.checker.tubes.heuristics import forget_trend, guess_frame
from pwageom.arrays import Floats
from pwageom.rigorous.affine import hull as hulls
from pwageom.rigorous.affine.hull import COUNT, CUTS, DIMENSION, Hull, cut, fill_box
from pwageom.rigorous.affine.zone import ROUNDOFF, Struct
from pwageom.subroutines import subroutine


@subroutine
def fill_cell(nodes: Nodes, leaf: int, hull: Hull, normal: Floats) -> None:
    """Make the hull of a node's cell. The deepest cuts come first, since they remove most."""
    size = hull.sizes[DIMENSION]
    fill_box(hull, nodes.box[0], nodes.box[1])
    while leaf > 0:
        parent = nodes.parents[leaf]
        sign = 1.0 if leaf == nodes.children[parent] else -1.0
        for i in range(size):
            normal[i] = sign * nodes.cuts[parent, i]
        cut(hull, normal, sign * nodes.cuts[parent, size + (sign < 0)])
        leaf = parent


@subroutine
def first_reach_set(hull: Hull, scaled: Floats, reach_set: Struct) -> bool:
    """Change the hull to coordinates s in which the cell is about round and has no |s| past one."""
    size, count, frame = hull.sizes[DIMENSION], hull.sizes[COUNT], reach_set.frame
    guess_frame(hull, scaled, reach_set)
    is_exact = count > 0 and hull.sizes[CUTS] <= MAX_DEPTH
    hull.sizes[CUTS] = hulls.MAX_CUTS - hulls.MAX_LATER_CUTS
    for i in range(size):
        is_exact &= frame[i, i] > 0
        for k in range(count):
            residual, terms = hull.points[i, k] - reach_set.center[i], abs(reach_set.center[i])
            for j in range(i + 1):
                residual -= frame[i, j] * scaled[j, k]
                terms += abs(frame[i, j])
            is_exact &= abs(residual) + ROUNDOFF / 4 * terms < hulls.MAX_MOVE * hull.bound[i]
            is_exact &= terms < hulls.MAX_STRETCH * hull.bound[i]
            is_exact &= abs(scaled[i, k]) <= 1
            hull.points[i, k] = scaled[i, k]
        hull.bound[i] = 1.0
        for j in range(size):
            is_exact &= j <= i or frame[i, j] == 0
            reach_set.ellipsoid[i, j] = 0.0
    forget_trend(size, reach_set.trend)
    return is_exact
