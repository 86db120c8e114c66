"""States of a required set that do not converge, as careful simulation finds them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwageom import Cell
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import followed
from pwageom.dynamics.simulation import Scenario, integrate, lengths, scenarios, whole_steps
from solvers.simulated_basin import SimulatedBasin

_CORNERS, _SAMPLES = 512, 512
"""Points of a required set that are simulated before any proof is tried."""

_MOST_EXAMINED = 4
"""Of the suspects that one batch of rough simulations gives."""

_TOLERANCE = 1e-8

_FIRST_LOOK, _HORIZON = 0.01, 200
"""In typical and in slowest time scales. The second is five times what a rough simulation waits."""

_ARRIVED = 1e-4
"""A solution this near the equilibrium, in widths of the domain, has converged."""

_AT_REST = 1e-6
"""A solution this much slower than its distance would suggest rests at another equilibrium."""

_CLOSING_IN = 0.9
"""A solution may still converge, if doubling the time has shrunk its distance this far."""

_PATH_POINTS = 200

_SHOWN_SHARE = 0.05
"""Of the horizon. A picture of an endless motion needs no more."""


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
    """Those of a set's corners and of a sample that rough simulation finds outside the basin."""
    corners = np.random.default_rng(0).permutation(required.vertices)[:_CORNERS]
    points = np.vstack([corners, required.sample(_SAMPLES, seed=0)])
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
    basin = trial.basin
    field, center = basin.field, basin.center
    if field.loop and basin.target is None:
        (center,) = followed(field, center, trial.scenario.values[None])
    # The looks begin early beside the fastest motion, and spread out so as to reach the horizon.
    times = np.geomspace(_FIRST_LOOK / basin.rate, _HORIZON / basin.slowest_rate, _PATH_POINTS)
    distances = {}
    for time, state, left in _solution(trial, times):
        distances[time] = distance = _distance(basin, center, state)
        if np.isnan(left):
            return _recorded(trial, _why_lost(basin, state), time)
        if left > 0 or (distance < _ARRIVED and basin.target is None):
            return None
        if _speed(trial, state) < _AT_REST * basin.slowest_rate * distance:
            return _recorded(trial, f"comes to rest at {_rounded(state)}", time)
    earlier = max(far for when, far in distances.items() if time / 4 < when <= time / 2)
    if max(far for when, far in distances.items() if when > time / 2) <= _CLOSING_IN * earlier:
        return None
    return _recorded(trial, "keeps moving, and comes no nearer", _SHOWN_SHARE * time)


def _distance(basin: SimulatedBasin, center: Floats, state: Floats) -> float:
    """From the target if there is one, in widths of the domain."""
    field = basin.field
    if basin.target is None:
        return float(lengths((state - center) / field.extent))
    E, e = basin.target.halfspaces
    heights = E @ field.angles.wrapped(state, center) + e
    return float((-heights / (np.abs(E) @ field.extent)).max(initial=0.0))


def _speed(trial: _Trial, state: Floats) -> float:
    field, (values, push) = trial.basin.field, trial.scenario
    output = field.loop(state[None], values) if field.loop else field.model(state[None])
    return float(lengths(field.time.drift(output[0] + push, state) / field.extent))


def _solution(trial: _Trial, times: Floats) -> Iterator[tuple[float, Floats, float]]:
    """The time, the state and what `integrate` has left, at each of the times until it fails."""
    (basin, state, (values, push)), before = trial, 0.0
    options: dict[str, Any] = {
        "tolerance": _TOLERANCE,
        "avoiding": basin.unsafe,
        "push": push,
        "values": values,
    }
    for time in np.unique(whole_steps(basin.field, times)):
        (state,), (left,) = integrate(
            basin.field, state[None], time - before, basin.center, **options
        )
        yield time, state, left
        if np.isnan(left):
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
    looks = _solution(trial, np.linspace(0, end, _PATH_POINTS + 1)[1:])
    times, path, _ = zip((0.0, trial.start, 0.0), *looks, strict=True)
    reason += f", for {field.loop.in_words(values)}" if field.loop and len(values) else ""
    reason += f", under the constant disturbance {_rounded(push)}" if push.any() else ""
    return Counterexample(reason, np.array(times), np.array(path))


def _rounded(state: Floats) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in state)}]"
