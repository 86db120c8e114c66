"""A tree of bounding boxes that finds which cell holds a point."""

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Floats2D, Floats3D, Indices1D


class BoxTree:
    """A balanced binary tree over boxes, stored as a heap: node k has children 2k and 2k + 1.

    The cell in each box is where its `rows` (m, f, n + 1) are at least -`slack` (m, f).
    """

    def __init__(self, lower: Floats, upper: Floats, rows: Floats, slack: Floats) -> None:
        count, dimension = lower.shape
        leaves = 1 << (count - 1).bit_length()
        centers = (lower + upper) / (upper.max(axis=0) - lower.min(axis=0))
        # Spare leaves repeat a box, so that every level splits into equal halves.
        order = np.arange(leaves) % count
        for level in range(leaves.bit_length() - 1):
            groups = order.reshape(1 << level, -1)
            widest = np.ptp(centers[groups], axis=1).argmax(axis=1)
            ranks = np.argsort(centers[groups, widest[:, None]], axis=1)
            order = np.take_along_axis(groups, ranks, axis=1).ravel()
        boxes = np.zeros((2 * leaves, 2 * dimension))
        boxes[leaves:] = np.hstack([lower, -upper])[order]
        while leaves > 1:
            leaves //= 2
            children = boxes[2 * leaves : 4 * leaves].reshape(leaves, 2, -1)
            boxes[leaves : 2 * leaves] = children.min(1)
        self._arrays = boxes, order, np.array(rows, order="C"), np.array(slack, order="C")

    def locate(self, points: Floats) -> Indices:
        """For each point a cell that holds it, without the slack if there is one; or -1."""
        found = np.full(len(points), -1, dtype=np.intp)
        _locate(*self._arrays, np.array(points, order="C"), found)
        return found


@kernel
def _locate(
    boxes: Floats2D,
    order: Indices1D,
    rows: Floats3D,
    slack: Floats2D,
    points: Floats2D,
    found: Indices1D,
) -> None:
    leaves, dimension = len(order), points.shape[1]
    for k in range(len(points)):
        node = 1
        while node:
            hit = True
            for axis in range(dimension):
                x = points[k, axis]
                hit &= (x >= boxes[node, axis]) & (-x >= boxes[node, dimension + axis])
            if hit and node < leaves:
                node *= 2
                continue
            if hit:
                cell, inside = order[node - leaves], True
                for facet in range(rows.shape[1]):
                    height = rows[cell, facet, dimension]
                    for axis in range(dimension):
                        height += rows[cell, facet, axis] * points[k, axis]
                    hit &= height >= -slack[cell, facet]
                    inside &= height >= 0
                if hit:
                    found[k] = cell
                if inside:
                    break
            while node & 1:
                node >>= 1
            node += node > 0
