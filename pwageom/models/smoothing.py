"""A sampled loop as one that acts continuously, on states that lag behind by unknown amounts.

Lemma. A held value that acts at some time was computed at most a period plus a delay before. The
state then differed from the present one by at most that time multiplied by a bound on its speed. So
the value is the law's at the present state plus a bounded signal, which is the lag.

A state in software is replaced by the straight line from its value before each sample to its value
after it, over the period that follows. That line's slope is the law's step over the period, at the
state plus a lag. The true value is the line's end, which is one more lag ahead of it.

So, while it stays in the domain, every solution of the sampled loop becomes one of the smoothed
loop when its states in software are replaced by their lines. The loop's `blur` bounds that change.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.models.circuit import Circuit
from pwageom.models.loop import Hold, Loop, Names
from pwageom.models.rewiring import Wires, append_rewired
from pwageom.models.stage import Stage
from pwageom.models.system import System
from pwageom.rigorous import Interval, rationals

_HALVINGS = 10
"""The domain is halved so many times, since intervals bound speeds well only on small boxes."""


def _hold_of(system: System) -> tuple[Loop, Hold, Circuit]:
    loop, hold = system.loop, system.hold
    if loop is None or hold is None or not isinstance(hold.law, Circuit):
        raise InputError("only a sampled law that is stated as equations can be smoothed")
    if loop.periods[hold.in_software].any():
        raise InputError("a loop with an angle in software cannot be smoothed")
    return loop, hold, hold.law


def _with_rates(stages: tuple[Stage, ...], size: int, period: float) -> list[Stage]:
    """A law's stages, which give each state's step over the period in place of its next value."""
    last = stages[-1]
    assert last.operation == "linear"
    table = np.array(last.exact)
    states = rationals(-np.eye(len(table)) * (np.arange(len(table)) < size))
    if last.sources[0] == 0:
        table[:, : len(table)] += states
    else:
        last, table = replace(last, sources=(0, *last.sources)), np.hstack([states, table])
    table[:size] /= Fraction(period)
    return [*stages[:-1], replace(last, table=table)]


@lru_cache(maxsize=4)
def speeds_of(system: System) -> Floats:
    """Bounds on how fast each state moves in the domain. One in software moves along its line."""
    loop, hold, law = _hold_of(system)
    size, corners = loop.dimension, np.hstack([system.domain.bounds, loop.ranges])[:, None]
    for axis in np.arange(_HALVINGS) % size:
        lower_halves, upper_halves = corners.copy(), corners.copy()
        lower_halves[1, :, axis] = upper_halves[0, :, axis] = corners[:, :, axis].mean(axis=0)
        corners = np.hstack([lower_halves, upper_halves])
    boxes = Interval.between(corners[0], corners[1])
    sampled = Circuit(_with_rates(law.tightened, size, hold.period), {}).bounds(boxes)
    boxes = boxes.replaced(np.s_[:, loop.acting], sampled[:, loop.pending].hull(0))
    rates = Circuit(loop.plant.tightened, {}).bounds(boxes) + sampled
    pushes = np.zeros((2, size)) if system.disturbance is None else system.disturbance
    if pushes[:, hold.in_software].any():
        raise InputError("a loop whose states in software are disturbed cannot be smoothed")
    speeds = (rates[:, :size] + Interval.between(pushes[0], pushes[1])).magnitude.max(axis=0)
    if not np.isfinite(speeds).all():
        raise InputError("the loop cannot be smoothed, since its speed has no proved bound")
    return np.array(speeds)


def lags_of(system: System, duration: float) -> Floats:
    """How far each state may move in this time, which may be a rounded sum."""
    return (Interval.of(speeds_of(system)) * np.nextafter(duration, np.inf)).upper


def smoothed(system: System) -> Loop:
    """The lemma's loop. Its signals are the lags, and the true signals at each time of reading."""
    loop, hold, law = _hold_of(system)
    size, first = loop.dimension, loop.acting.start
    blur = lags_of(system, hold.period) * hold.in_software
    # The plant and the law each read x, the parameters and the signals at times of their own.
    all_lags = [blur, lags_of(system, hold.period + hold.delay)]
    all_lags += [lags_of(system, hold.period)] * bool(hold.delay and hold.in_software.any())
    ranges, readings = [loop.parameter_ranges], []
    identity = np.eye(loop.plant.dimension)
    for lags in all_lags:
        readings.append(
            np.hstack([identity[:, :size][:, lags > 0], identity[:, loop.pending.stop :]])
        )
        ranges += [np.outer([-1, 1], lags[lags > 0]), loop.signal_ranges]

    def wires_of(reader: int) -> Wires:
        own = [each * (k == reader) for k, each in enumerate(readings)]
        return {0: np.hstack([identity[:, :first], *own])}

    width = size + sum(each.shape[1] for each in ranges)

    def composed(plant: tuple[Stage, ...], of_law: tuple[Stage, ...]) -> list[Stage]:
        stages: list[Stage] = []
        rates = _with_rates(of_law, size, hold.period)
        laws = [append_rewired(stages, rates, wires_of(k)) for k in range(1, len(readings))]
        held = identity[:, loop.acting] @ identity[loop.pending]
        moved = append_rewired(stages, plant, wires_of(0) | {laws[0]: held})
        own = np.eye(width, len(identity)) * (np.arange(len(identity)) < size)
        table = np.hstack([own, own, np.zeros((width, 1))])
        return [*stages, Stage((laws[-1], moved), table, "linear")]

    stages = composed(loop.plant.stages, law.stages)
    if any(each.operation == "sign" and each.sources != (0,) for each in stages):
        raise InputError("a plant that jumps with a held value cannot be smoothed")
    description, periods = loop.description, np.pad(loop.periods, (0, width - size))
    tightened = composed(loop.plant.tightened, law.tightened)
    circuit = Circuit(stages, description, loop.time, tightened, periods)
    names = Names(loop.parameters, (), tuple(f"lag {k + 1}" for k in range(width - first)))
    return Loop(circuit, None, names, np.hstack(ranges), description, loop.nominal, blur)
