"""What a claim covers all of: the values of the parameters, the signals and the disturbances."""

import itertools
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import System

_MOST_SCENARIOS = 16


class Scenario(NamedTuple):
    """Constant values of the parameters and then of the signals, and a constant disturbance."""

    values: Floats
    push: Floats


def box_corners(bounds: Floats) -> Floats:
    """The corners of a box (2, k), once each.

    The first and the last are opposite, and so on inward.
    """
    ends = (sorted({lower, upper}) for lower, upper in bounds.T.tolist())
    return np.array([*itertools.product(*ends)])


def some_corners(bounds: Floats, most: int) -> Floats:
    """The corners of a box (2, k), or a sample of so many. Each is followed by its opposite."""
    random, (lower, upper) = np.random.default_rng(0), bounds
    if 2 ** int((lower < upper).sum()) > most:
        at_top = random.random((most // 2, 1, len(lower))) < 0.5
        return np.where(at_top ^ [[False], [True]], upper, lower).reshape(most, -1)
    corners = box_corners(bounds)
    firsts = random.permutation((len(corners) + 1) // 2)
    return corners[
        [*dict.fromkeys(k for first in firsts for k in (first, len(corners) - 1 - first))]
    ]


def scenarios(field: System) -> list[Scenario]:
    """The extreme ones, or a sample of them. Each is followed by its opposite."""
    ranges = field.loop.uncertain_ranges if field.loop else np.zeros((2, 0))
    pushes = np.zeros((2, field.dimension)) if field.disturbance is None else field.disturbance
    corners = some_corners(np.hstack([ranges, pushes]), _MOST_SCENARIOS)
    return [Scenario(*np.split(corner, [ranges.shape[1]])) for corner in corners]


def whole_steps(field: System, durations: Floats) -> Floats:
    """Durations, rounded up to the steps of a map or the periods of a hold."""
    step = field.hold.period if field.hold else float(field.time.is_discrete)
    return step * np.ceil(durations / step) if step else durations
