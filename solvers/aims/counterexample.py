"""States of a required set that do not converge, as careful simulation finds them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwageom import Cell
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import followed
from pwageom.dynamics.simulation import (
    ARRIVED,
    Scenario,
    drift_in,
    integrate,
    is_at_rest,
    lengths,
    scenarios,
    whole_steps,
)
from solvers.aims.simulated_basin import SimulatedBasin

_FIRST_POINTS = 512
"""So many corners of a required set, and so many samples, are simulated before any proof."""

_FIRST_SOLUTIONS = 2048
"""Each point is simulated in every scenario. So with many scenarios, the corners are cut down to
so many solutions, and the samples too."""

_MOST_EXAMINED = 4
"""The most suspects that are simulated with care, from one batch of rough simulations."""

_TOLERANCE = 1e-8

_FIRST_LOOK, _HORIZON = 0.01, 50
"""In typical and in slowest time scales. After the second, the time doubles again and again."""

_DOUBLINGS = 7
"""A solution that has neither failed nor arrived after so many is no counterexample."""

_AT_REST = 1e-6
"""A solution rests at another equilibrium if it is within this share of the way to the goal."""

_LOOKS, _LOOKS_BETWEEN = 32, 64
"""In each doubling. Together they find how far a cycle reaches, mostly to six digits."""

_NO_NEARER = 1e-5
"""A solution has come no nearer if twice the time gains less than this share of its distance."""

_SAME_RANGE = 0.1
"""A solution is where it was if twice the time moves its bounds by less than this share of them."""

_PATH_POINTS = 200

_SHOWN = 10
"""In slowest time scales. A picture of an endless motion needs no more."""


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A simulated solution from the required set that does not converge. It is no proof.

    Attributes
    ----------
    reason
        What the solution does, in words.
    times, path
        Its times (k,) and states (k, n), from its start until it fails.
    """

    reason: str
    times: Floats
    path: Floats

    @property
    def state(self) -> Floats:
        """Where it starts."""
        return np.array(self.path[0])


def first_suspects(basin: SimulatedBasin, required: Cell) -> Floats:
    """The corners and sample points of a set that rough simulation finds outside the basin."""
    count = min(_FIRST_POINTS, _FIRST_SOLUTIONS // len(scenarios(basin.field)))
    corners = np.random.default_rng(0).permutation(required.vertices)[:count]
    points = np.vstack([corners, required.sample(count, seed=0)])
    return points[~basin.contains(points)]


def counterexample_among(basin: SimulatedBasin, suspects: Floats) -> Counterexample | None:
    """The first of a few suspects that careful simulation confirms."""
    trials = itertools.product(suspects[:_MOST_EXAMINED], scenarios(basin.field))
    return next(filter(None, (_followed(_Trial(basin, *each)) for each in trials)), None)


class _Trial(NamedTuple):
    """One solution: its start, and its parameters and disturbance."""

    basin: SimulatedBasin
    start: Floats
    scenario: Scenario


def _followed(trial: _Trial) -> Counterexample | None:
    """A solution fails only if it leaves, rests elsewhere or recurs, and not for being slow."""
    basin = trial.basin
    field, center, rate = basin.field, basin.center, basin.slowest_rate
    if field.loop and basin.target is None:
        (center,) = followed(field, center, trial.scenario.values[None])
    # The looks begin early beside the fastest motion, and spread out so as to reach the horizon.
    times = np.geomspace(_FIRST_LOOK / basin.rate, _HORIZON / rate, _PATH_POINTS)
    state, elapsed, earlier, size = _first_state(trial), 0.0, None, field.dimension
    for doubling in range(_DOUBLINGS + 1):
        looks, path = _solutions(trial, state[None], times), []
        for time, (state,), (left,) in looks:
            x = state[:size]
            distance = _distances(basin, center, x[None])
            if np.isnan(left):
                return _recorded(trial, _why_lost(basin, x), elapsed + time)
            if left > 0 or (distance[0] < ARRIVED and basin.target is None):
                return None
            if is_at_rest(field, x[None], _AT_REST * distance, rate, trial.scenario)[0]:
                return _recorded(trial, f"comes to rest at {_rounded(x)}", elapsed + time)
            path.append(state)
        elapsed += time
        if doubling:
            later = _filled_in(trial, np.array(path), times[0])[:, :size]
            if not _distances(basin, center, later).max() > 0:
                return None
            if earlier is not None and _recurs(trial, center, earlier, later, elapsed):
                return _recorded(trial, "keeps moving, and comes no nearer", _SHOWN / rate)
            earlier = later
        times = np.linspace(0, elapsed, _LOOKS + 1)[1:]
    return None


def _first_state(trial: _Trial) -> Floats:
    """A loop's state is extended, so that the values that a delay keeps acting are carried on."""
    loop = trial.basin.field.loop
    return loop.extend(trial.start[None], trial.scenario.values)[0] if loop else trial.start


def _filled_in(trial: _Trial, looks: Floats, gap: float) -> Floats:
    """The states that follow each look within a gap. Uneven times cannot keep step with a cycle."""
    times = gap * np.random.default_rng(0).random(_LOOKS_BETWEEN)
    return np.vstack([states for _, states, _ in _solutions(trial, looks, times)])


def _recurs(trial: _Trial, center: Floats, earlier: Floats, later: Floats, elapsed: float) -> bool:
    """Whether a stretch of a solution keeps to the range of the one before, and is no nearer."""
    field = trial.basin.field
    before, after = (_distances(trial.basin, center, each).max() for each in (earlier, later))
    first, second = (np.array([x.min(0), x.max(0)]) / field.extent for x in (earlier, later))
    allowed = _SAME_RANGE * np.ptp(second, axis=0) + _NO_NEARER * after
    # One that hardly moves would pass those tests too, though it may be creeping home.
    is_moving = lengths(drift_in(field, later, trial.scenario)).max() * elapsed > after
    is_in_range = (np.abs(second - first) <= allowed).all()
    return bool(is_moving and is_in_range and after >= (1 - _NO_NEARER) * before)


def _distances(basin: SimulatedBasin, center: Floats, states: Floats) -> Floats:
    """From the target if there is one, in widths of the domain."""
    field = basin.field
    if basin.target is None:
        return lengths((states - center) / field.extent)
    E, e = basin.target.halfspaces
    heights = field.angles.wrapped(states, center) @ E.T + e
    return (-heights / (np.abs(E) @ field.extent)).max(axis=1, initial=0.0)


def _solutions(
    trial: _Trial, states: Floats, times: Floats
) -> Iterator[tuple[float, Floats, Floats]]:
    """The time, the states and what `integrate` has left, at each of the times until one fails."""
    (basin, _, (values, push)), before = trial, 0.0
    options: dict[str, Any] = {
        "tolerance": _TOLERANCE,
        "avoiding": basin.unsafe,
        "push": push,
        "values": values,
    }
    for time in np.unique(whole_steps(basin.field, times)):
        states, left = integrate(basin.field, states, time - before, basin.center, **options)
        yield time, states, left
        if np.isnan(left).any():
            return
        before = time


def _why_lost(basin: SimulatedBasin, state: Floats) -> str:
    if (number := basin.unsafe_cell_at(state)) is not None:
        return f"enters unsafe[{number}]"
    if np.isfinite(state).all() and not basin.field.domain.contains(state):
        return "leaves the domain"
    return "reaches a state where the model is not defined"


def _recorded(trial: _Trial, reason: str, end: float) -> Counterexample:
    """With evenly spaced times, as a picture needs."""
    field, (values, push) = trial.basin.field, trial.scenario
    first = _first_state(trial)
    looks = _solutions(trial, first[None], np.linspace(0, end, _PATH_POINTS + 1)[1:])
    times, path, _ = zip((0.0, first, 0.0), *looks, strict=True)
    reason += f", for {field.loop.in_words(values)}" if field.loop and len(values) else ""
    reason += f", under the constant disturbance {_rounded(push)}" if push.any() else ""
    return Counterexample(reason, np.array(times), np.vstack(path)[:, : field.dimension])


def _rounded(state: Floats) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in state)}]"
