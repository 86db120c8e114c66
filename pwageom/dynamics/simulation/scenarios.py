"""What a claim covers all of: the values of the parameters, and the disturbances."""

import itertools
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import System

_MOST_SCENARIOS = 32


class Scenario(NamedTuple):
    """Values of the parameters, and a constant disturbance."""

    values: Floats
    push: Floats


def box_corners(bounds: Floats) -> Floats:
    """The corners of a box (2, k), once each.

    The first and the last are opposite, and so on inward.
    """
    ends = (sorted({lower, upper}) for lower, upper in bounds.T.tolist())
    return np.array([*itertools.product(*ends)])


def scenarios(field: System) -> list[Scenario]:
    """The extreme ones, or a sample of them. Each is followed by its opposite."""
    ranges = field.loop.parameter_ranges if field.loop else np.zeros((2, 0))
    pushes = np.zeros((2, field.dimension)) if field.disturbance is None else field.disturbance
    corners = box_corners(np.hstack([ranges, pushes]))
    firsts = np.random.default_rng(0).permutation((len(corners) + 1) // 2)[: _MOST_SCENARIOS // 2]
    chosen = dict.fromkeys(k for first in firsts for k in (first, len(corners) - 1 - first))
    return [Scenario(*np.split(corners[k], [ranges.shape[1]])) for k in chosen]


def whole_steps(field: System, durations: Floats) -> Floats:
    """Durations, rounded up to the steps of a map or the periods of a hold."""
    step = field.hold.period if field.hold else float(field.time.is_discrete)
    return step * np.ceil(durations / step) if step else durations
