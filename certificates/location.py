"""The leaves of a tree in which points lie."""

from pwageom.arrays import Floats, Indices, Mask
from pwageom.immutable import read_only
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import dot


def locate(
    box: Floats, cuts: Floats, children: Indices, is_wanted: Mask, points: Floats, leaves: Indices
) -> None:
    """Fill in the wanted leaves that hold points. The tree's arrays are those of a `CellTree`."""
    # A growing tree's arrays can be written to, which would make them a second signature.
    box, cuts, children = read_only((box.view(), cuts.view(), children.view()))
    _locate(box, cuts, children, is_wanted, points, leaves)


@kernel
def _locate(
    box: Floats, cuts: Floats, children: Indices, is_wanted: Mask, points: Floats, leaves: Indices
) -> None:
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
