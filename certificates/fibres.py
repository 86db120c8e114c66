"""Whether a tree's claimed cells hold a state for every value of the parameters, in floats."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices, Mask
from pwageom.kernels import kernel
from pwageom.rigorous.affine.hull import COUNT, WIDTH, Hull, cut, fill_box
from pwageom.subroutines import dot, subroutine


class Branches(NamedTuple):
    """A tree's `cuts`, `children` and `parents`, and which nodes are claimed all over."""

    cuts: Floats
    children: Indices
    parents: Indices
    is_whole: Mask


class _Memory(NamedTuple):
    """The nodes yet to visit, each with a box around its values; and the values of one node."""

    nodes: Indices
    boxes: Floats
    hull: Hull
    normal: Floats


def holds_for_all(branches: Branches, depth: int, ranges: Floats, points: Floats) -> Mask:
    """For points (N, n) in the tree's box, and the parameters' bounds (2, m)."""
    count, found = ranges.shape[1], np.zeros(len(points), dtype=bool)
    stack = np.zeros(depth + 2, np.intp), np.zeros((depth + 2, 2, count))
    memory = _Memory(*stack, Hull.empty(count), np.zeros(WIDTH))
    _visit(branches, np.array(ranges, order="C"), np.array(points, order="C"), memory, found)
    return found


@kernel
def _visit(
    branches: Branches, ranges: Floats, points: Floats, memory: _Memory, found: Mask
) -> None:
    for k, point in enumerate(points):
        found[k] = _is_held(branches, ranges, point, memory)


@subroutine
def _is_held(branches: Branches, ranges: Floats, point: Floats, memory: _Memory) -> bool:
    nodes, boxes, height = memory.nodes, memory.boxes, 1
    nodes[0] = 0
    _copy_box(ranges, boxes[0])
    while height:
        height -= 1
        node, first = nodes[height], branches.children[nodes[height]]
        if branches.is_whole[node]:
            continue
        if first < 0:
            if _is_met(branches, ranges, point, node, memory):
                return False
            continue
        row, second = branches.cuts[node], height + 1
        _copy_box(boxes[height], boxes[second])
        meets_first = _shrink(row, 1.0, row[-2], point, boxes[height])
        meets_second = _shrink(row, -1.0, row[-1], point, boxes[second])
        if row[-2] < row[-1] and meets_first == meets_second:
            return False
        nodes[height] = first
        height += meets_first
        nodes[height] = first + 1
        _copy_box(boxes[second], boxes[height])
        height += meets_second
    return True


@subroutine
def _copy_box(source: Floats, target: Floats) -> None:
    for i in range(source.shape[1]):
        target[0, i], target[1, i] = source[0, i], source[1, i]


@subroutine
def _shrink(row: Floats, sign: float, offset: float, point: Floats, box: Floats) -> bool:
    """Keep the values on one side of a cut. False if there are none."""
    normal, room = row[len(point) :], sign * (offset - dot(point, row))
    for i in range(box.shape[1]):
        room -= min(sign * normal[i] * box[0, i], sign * normal[i] * box[1, i])
    for i in range(box.shape[1] if room >= 0 else 0):
        if sign * normal[i] > 0:
            box[1, i] = min(box[1, i], box[0, i] + room / abs(normal[i]))
        elif sign * normal[i] < 0:
            box[0, i] = max(box[0, i], box[1, i] - room / abs(normal[i]))
    return room >= 0


@subroutine
def _is_met(branches: Branches, ranges: Floats, point: Floats, node: int, memory: _Memory) -> bool:
    """Whether any value may lie in a node. Its box overstates that, past one parameter."""
    fill_box(memory.hull, ranges[0], ranges[1])
    while node > 0 and memory.hull.sizes[COUNT] > 0:
        parent = branches.parents[node]
        row, sign = branches.cuts[parent], 1.0 if node == branches.children[parent] else -1.0
        for i in range(ranges.shape[1]):
            memory.normal[i] = sign * row[len(point) + i]
        cut(memory.hull, memory.normal, sign * (row[-2 if sign > 0 else -1] - dot(point, row)))
        node = parent
    return memory.hull.sizes[COUNT] != 0
