"""Whether simulated solutions converge, however long they take."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, as_points, finite_array
from pwageom.dynamics.simulation.scenarios import Scenario, scenarios
from pwageom.dynamics.simulation.trajectories import (
    MAX_STEPS,
    Predicate,
    integrate,
    lengths,
    modes_at,
    slowest_rate,
)
from pwageom.geometry import Cell
from pwageom.limits import COINCIDENCE
from pwageom.misuse import explains_misuse
from pwageom.models import System

ARRIVED = 1e-4
"""A solution this near the equilibrium, in widths of the domain, has converged."""

_HORIZON = 40
"""In slowest time scales. By then a solution has mostly settled, unless its speed is limited."""

_PATIENCE = 1e4
"""A solution whose speed is limited gets this many horizons, as far as its steps last."""

_SCOUTS = 4
"""So many of the solutions that are still under way show whether the others are worth following."""

_NEARLY = 1e-3
"""A solution rests at another equilibrium if it is within this share of the way to the goal."""

_MUCH_CLOSER = 20
"""A solution that has come this many times closer counts as converging."""

_HOLD_SHARE = 0.01
"""A hold changes little below this share of the longest period that keeps Euler's method stable."""

Follow = Callable[..., tuple[Floats, Floats]]
"""`integrate`, which still takes the points, the duration and `settled`."""


@explains_misuse
def converges(
    field: System,
    points: ArrayLike,
    equilibrium: ArrayLike,
    *,
    unsafe: Sequence[Cell] = (),
    captured: Predicate | None = None,
) -> Mask:
    """Whether simulation carries each point to the equilibrium without leaving the domain.

    A solution fails if it enters an `unsafe` cell. It succeeds early once `captured`, a test of
    states (N, n), holds.
    """
    array, leading = as_points(points, field.dimension)
    target = finite_array(equilibrium, (field.dimension,), "equilibrium")
    field = field.on_turns(field.angles.centred(target))
    array, slowest = field.angles.wrapped(array), slowest_rate(field, target)

    def distance(x: Floats) -> Floats:
        return lengths((x - target) / field.extent)

    def arrived(x: Floats) -> Mask:
        return (distance(x) < ARRIVED) | (captured(x) if captured else False)

    def resting(x: Floats) -> Mask:
        return is_at_rest(field, x, _NEARLY * distance(x), slowest)

    def settled(x: Floats) -> Mask:
        return arrived(x) | resting(x)

    horizon = _HORIZON / slowest
    follow = _rough(field, target, horizon, unsafe)
    final, left = follow(array, horizon, settled=settled)
    labels = ~np.isnan(left)
    final, start = final[labels], array[labels]
    succeeds = arrived(final)
    is_moving = ~succeeds & ~resting(final)
    succeeds |= is_moving & (distance(final) < distance(start) / _MUCH_CLOSER)
    is_open = is_moving & ~succeeds
    succeeds[is_open] = _arrive_late(follow, final[is_open], horizon, arrived, settled)
    labels[labels] = succeeds
    return labels.reshape(leading)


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
    points, slowest = field.angles.wrapped(points), slowest_rate(field, center)
    horizon = _HORIZON / slowest

    def is_in_goal(x: Floats) -> Mask:
        ends = field.angles.wrapped(x, center)
        return goal.contains(ends) | (captured(ends) if captured else False)

    def has_settled(scenario: Scenario, x: Floats) -> Mask:
        """Whether solutions are captured, or else all but at rest in the goal."""
        is_slow = lengths(drift_in(field, x, scenario)) < _NEARLY * slowest
        is_slow[is_slow] = is_in_goal(x[is_slow])
        return is_slow | (captured(field.angles.wrapped(x, center)) if captured else False)

    rough = _rough(field, center, horizon, unsafe)
    for scenario in scenarios(field):
        follow = partial(rough, push=scenario.push, values=scenario.values)
        final, left = follow(points[labels], horizon, settled=partial(has_settled, scenario))
        has_stayed = ~np.isnan(left)
        final = final[has_stayed]
        succeeds = is_in_goal(final)
        near = _NEARLY * lengths((final - center) / field.extent)
        is_open = ~succeeds & ~is_at_rest(field, final, near, slowest, scenario)
        succeeds[is_open] = _arrive_late(follow, final[is_open], horizon, is_in_goal, captured)
        has_stayed[has_stayed] = succeeds
        labels[labels] = has_stayed
    return labels


def _rough(field: System, center: Floats, horizon: float, unsafe: Sequence[Cell]) -> Follow:
    """A period that is too short for the steps to reach the horizon is lengthened, if it may be."""
    period = field.hold and field.hold.period
    if period and period * MAX_STEPS < horizon:
        poles, _ = modes_at(field, center)
        with np.errstate(invalid="ignore"):
            longest = np.nan_to_num(2 * np.abs(poles.real) / np.abs(poles) ** 2).min()
        period = max(period, min(_HOLD_SHARE * longest, horizon / MAX_STEPS))
    return partial(integrate, field, center=center, period=period, avoiding=unsafe)


def _arrive_late(
    follow: Follow, states: Floats, horizon: float, arrived: Predicate, settled: Predicate | None
) -> Mask:
    """Which solutions arrive after the horizon. A cycle uses up all steps, so scouts go first."""

    def arrive(starts: Floats) -> Mask:
        final, left = follow(starts, _PATIENCE * horizon, settled=settled)
        labels = ~np.isnan(left)
        labels[labels] = arrived(final[labels])
        return labels

    if len(states) and arrive(states[:: len(states) // _SCOUTS + 1]).any():
        return arrive(states)
    return np.zeros(len(states), dtype=bool)


def drift_in(field: System, states: Floats, scenario: Scenario | None) -> Floats:
    """How fast states (N, n) change, in widths of the domain. None is the nominal scenario."""
    values, push = scenario or (None, 0.0)
    output = field.loop(states, values) if field.loop else field.model(states)
    return field.time.drift(output + push, states) / field.extent


def is_at_rest(
    field: System, states: Floats, reach: Floats, rate: float, scenario: Scenario | None = None
) -> Mask:
    """Whether each state is within its `reach` of an equilibrium, in widths of the domain.

    It must be slow, for this `rate`. But so is a state that creeps on under a speed limit, so
    Newton's step must also be short, and cancel its speed.
    """
    drifts = drift_in(field, states, scenario)
    is_slow = lengths(drifts) < rate * reach
    if not is_slow.any():
        return is_slow
    slow, drifts, reach = states[is_slow], drifts[is_slow, :, None], reach[is_slow]
    values = scenario and scenario.values
    slopes = field.loop.jacobian(slow, values) if field.loop else field.model.jacobian(slow)
    slopes = np.nan_to_num(slopes) * field.extent / field.extent[:, None]
    slopes = field.time.drift(slopes, np.eye(field.dimension))
    steps = np.linalg.pinv(slopes, COINCIDENCE) @ drifts
    is_cancelled = lengths((drifts - slopes @ steps)[..., 0]) <= _NEARLY * lengths(drifts[..., 0])
    is_slow[is_slow] = is_cancelled & (lengths(steps[..., 0]) < reach)
    return is_slow
