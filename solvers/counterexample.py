"""States of a required set that do not converge, as careful simulation finds them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pwageom import Cell
from pwageom.arrays import Floats
from pwageom.dynamics.simulation import integrate, lengths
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
    found = (_followed(basin, point) for point in suspects[:_MOST_EXAMINED])
    return next(filter(None, found), None)


def _followed(basin: SimulatedBasin, start: Floats) -> Counterexample | None:
    field, center = basin.field, basin.equilibrium
    assert center is not None
    # The looks begin early beside the fastest motion, and spread out so as to reach the horizon.
    times = np.geomspace(_FIRST_LOOK / basin.rate, _HORIZON / basin.slowest_rate, _PATH_POINTS)
    distances = {}
    for time, state, left in _solution(basin, start, times):
        distances[time] = distance = lengths((state - center) / field.extent)
        if np.isnan(left):
            return _recorded(basin, _why_lost(basin, state), start, time)
        if left > 0 or distance < _ARRIVED:
            return None
        speed = lengths(field.model.drift(state[None])[0] / field.extent)
        if speed < _AT_REST * basin.slowest_rate * distance:
            return _recorded(basin, f"comes to rest at {_rounded(state)}", start, time)
    earlier = max(far for when, far in distances.items() if time / 4 < when <= time / 2)
    if max(far for when, far in distances.items() if when > time / 2) < _CLOSING_IN * earlier:
        return None
    return _recorded(basin, "keeps moving, and comes no nearer", start, _SHOWN_SHARE * time)


def _solution(
    basin: SimulatedBasin, state: Floats, times: Floats
) -> Iterator[tuple[float, Floats, float]]:
    """The time, the state and what `integrate` has left, at each of the times until it fails."""
    field, center, before = basin.field, basin.equilibrium, 0.0
    assert center is not None
    for time in np.unique(np.ceil(times)) if field.time.is_discrete else times:
        (state,), (left,) = integrate(
            field, state[None], time - before, center, tolerance=_TOLERANCE, avoiding=basin.unsafe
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


def _recorded(basin: SimulatedBasin, reason: str, start: Floats, end: float) -> Counterexample:
    """With evenly spaced times, as a picture needs."""
    looks = _solution(basin, start, np.linspace(0, end, _PATH_POINTS + 1)[1:])
    times, path, _ = zip((0.0, start, 0.0), *looks, strict=True)
    return Counterexample(reason, np.array(times), np.array(path))


def _rounded(state: Floats) -> str:
    return f"[{', '.join(f'{x:.4g}' for x in state)}]"
