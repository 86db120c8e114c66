"""What a proof would cost, from a sample of its boxes (Knuth's estimate of a tree's size)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous.taylor.branch_and_bound import System
from pwageom.sharing import shared_out

_SAMPLED = 3000
"""The systems follow about this many boxes at each depth, of which the main one has half. That
mostly gives the count to within a third, in under a second."""

_HARD_POINT_SPACING = 8
"""One in so many boxes of the sample gives a hard point, since neighbours are much alike."""

_INSTRUCTION_WORK = 11.0
"""The operations that one instruction takes on a Taylor model, on average."""


class Cost(NamedTuple):
    """An estimate of a proof. Its counts are infinite if the proof would fail."""

    boxes: float
    work: float
    hard_points: Floats
    """The centres z of boxes that were still open, or at which the proof fails."""
    suspects: Floats
    """Those at which it fails."""


def estimated_cost(systems: Sequence[System]) -> Cost:
    """The cost of some systems, of which the last is the main one."""
    counts = [*[_SAMPLED // (2 * len(systems)) + 1] * (len(systems) - 1), _SAMPLED // 2]
    costs = shared_out(_cost_of, (), list(zip(systems, counts, strict=True))[::-1], None)
    boxes, work, points, suspects = zip(*costs, strict=True)
    return Cost(sum(boxes), sum(work), _stacked(points), _stacked(suspects))


def _stacked(points: Sequence[Floats]) -> Floats:
    """Without the coordinates that only some systems have, which are signals."""
    size = min(each.shape[1] for each in points)
    return np.vstack([each[:, :size] for each in points])


def _cost_of(system: System, most: int) -> Cost:
    boxes, hard = 0.0, []
    for depth in system.sample(system.roots, most):
        if len(depth.suspects):
            return Cost(np.inf, np.inf, depth.suspects, depth.suspects)
        boxes += depth.stands_for
        hard.append(depth.boxes.centers[::_HARD_POINT_SPACING])
    work = boxes * _INSTRUCTION_WORK * len(system.tape.instructions)
    return Cost(boxes, work, np.vstack(hard), suspects=hard[0][:0])
