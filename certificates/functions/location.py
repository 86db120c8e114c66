"""The leaves of a tree in which points lie."""

import numpy as np

from pwageom.arrays import Floats, Indices, Mask
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats2D, Indices1D, Mask1D
from pwageom.kernels.subroutines import dot


class _Tree(Bundle):
    box: Floats2D
    cuts: Floats2D
    children: Indices1D
    is_wanted: Mask1D


def locate(
    box: Floats, cuts: Floats, children: Indices, is_wanted: Mask, points: Floats
) -> Indices:
    """The wanted leaf that holds each point, or -1. The arrays are those of a `CellTree`."""
    tree = _Tree(np.ascontiguousarray(box), np.ascontiguousarray(cuts), children, is_wanted)
    leaves = np.full(len(points), -1)
    _locate(tree, np.array(points, float, order="C"), leaves)
    return leaves


@kernel
def _locate(tree: _Tree, points: Floats2D, leaves: Indices1D) -> None:
    box, cuts, children, is_wanted = tree.box, tree.cuts, tree.children, tree.is_wanted
    for k, point in enumerate(points):
        node, is_inside = 0, True
        for i in range(len(point)):
            is_inside &= box[0, i] <= point[i] <= box[1, i]
        while is_inside and children[node] > node:
            height = dot(point, cuts[node])
            is_second = height > cuts[node, -2]
            is_inside = not (is_second and height < cuts[node, -1])
            node = children[node] + is_second
        if is_inside and is_wanted[node]:
            leaves[k] = node
