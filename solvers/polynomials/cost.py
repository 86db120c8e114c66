"""What a proof would cost, from a sample of its boxes (Knuth's estimate of a tree's size)."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.deadlines import require_time
from pwageom.rigorous.taylor.branch_and_bound import System
from pwageom.sharing import cores, shared_out

_SAMPLED = 3000
"""The systems follow about this many boxes at each depth, of which the main one has half. That
mostly gives the count to within a third, in under a second."""

_HARD_POINT_SPACING = 8
"""One in so many boxes of the sample gives a hard point, since neighbours are much alike."""


class Cost(NamedTuple):
    """An estimate of a proof. Its counts are infinite if the proof would fail."""

    boxes: float
    seconds: float
    """On all cores."""
    hard_points: Floats
    """The centres z of boxes that were still open, or at which the proof fails."""


def estimated_cost(systems: Sequence[System]) -> Cost:
    """The cost of some systems, of which the last is the main one."""
    counts = [*[_SAMPLED // (2 * len(systems)) + 1] * (len(systems) - 1), _SAMPLED // 2]
    require_time()
    costs = shared_out(_cost_of, (), list(zip(systems, counts, strict=True))[::-1], None)
    boxes, seconds, points = zip(*costs, strict=True)
    return Cost(sum(boxes), sum(seconds) / cores(), np.vstack(points))


def _cost_of(system: System, most: int) -> Cost:
    boxes, seconds_each, widest, hard = 0.0, 0.0, 0, []
    began = time.perf_counter()
    for depth in system.sample(system.roots, most):
        if len(depth.suspects):
            return Cost(np.inf, np.inf, depth.suspects)
        boxes += depth.stands_for
        hard.append(depth.boxes.centers[::_HARD_POINT_SPACING])
        # Only full batches show the pace, since a small one is mostly overhead.
        if (sampled := len(depth.boxes.centers)) >= widest:
            pace = (time.perf_counter() - began) / sampled
            seconds_each = pace if sampled > widest else min(pace, seconds_each)
            widest = sampled
        began = time.perf_counter()
    return Cost(boxes, boxes * seconds_each, np.vstack(hard))
