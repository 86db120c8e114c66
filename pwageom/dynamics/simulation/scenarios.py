"""Simulating what a claim covers all of: the values of the parameters, and the disturbances."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.dynamics.simulation.trajectories import Predicate, integrate, slowest_rate
from pwageom.geometry import Cell
from pwageom.models import System

_MOST_SCENARIOS = 32

_HORIZON = 40
"""In slowest time scales. By then a solution is taken to have settled."""


class Scenario(NamedTuple):
    """Values of the parameters, and a constant disturbance."""

    values: Floats
    push: Floats


def box_corners(bounds: Floats) -> Floats:
    """Those of a box (2, k), once each. The first and the last are opposite, and so on inward."""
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


def settles_in(
    field: System,
    points: Floats,
    goal: Cell,
    unsafe: Sequence[Cell] = (),
    captured: Predicate | None = None,
) -> Mask:
    """Whether simulation carries each of the points (N, n) into a cell, in every scenario.

    The other arguments are those of `converges`.
    """
    center, labels = goal.centroid, np.ones(len(points), dtype=bool)
    points, duration = field.angles.wrapped(points), _HORIZON / slowest_rate(field, center)
    for values, push in scenarios(field):
        final, left = integrate(
            field,
            points[labels],
            duration,
            center,
            avoiding=unsafe,
            settled=captured,
            push=push,
            values=values,
        )
        has_arrived = ~np.isnan(left)
        ends = field.angles.wrapped(final[has_arrived], center)
        has_arrived[has_arrived] = goal.contains(ends) | (captured(ends) if captured else False)
        labels[labels] = has_arrived
    return labels
