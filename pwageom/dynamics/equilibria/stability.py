"""Listing equilibria, and classifying their stability."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.dynamics.equilibria import search
from pwageom.dynamics.equilibria.linearisation import scaled_jacobians
from pwageom.dynamics.simulation import integrate, lengths, typical_rate
from pwageom.errors import LimitError
from pwageom.immutable import read_only
from pwageom.limits import COINCIDENCE, MAX_CELLS
from pwageom.models import Pieces, System, local_width

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_CELLS = 5000
"""A planar model with at most this many cells is enumerated whole; it takes well under a second."""

_PROBE_RADIUS = 1e-4
"""Where slopes cannot decide, solutions start this share of the extent from the equilibrium."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An equilibrium: a zero of a flow, or a fixed point of a map.

    `stability` is "stable", "saddle", "unstable" or "marginal". It comes from the Jacobian's
    `eigenvalues`, and on a kink or a jump from simulation, so it is no proof. Of a continuum of
    equilibria, one point per cell at most is listed.
    """

    point: Floats
    stability: str
    eigenvalues: np.ndarray

    @property
    def is_stable(self) -> bool:
        """Whether nearby solutions converge to the point."""
        return self.stability == "stable"


def _remembered(function: Function) -> Function:
    """Keep a function's results for as long as its first argument, a system, lives."""
    results: WeakKeyDictionary[System, dict[tuple, Any]] = WeakKeyDictionary()

    @wraps(function)
    def recalled(system: System, *arguments: Any) -> Any:
        known = results.setdefault(system, {})
        if arguments not in known:
            known[arguments] = read_only(function(system, *arguments))
        return known[arguments]

    return cast(Function, recalled)


@_remembered
def _located(system: System, max_cells: int) -> tuple[Floats, bool]:
    """Equilibria, and whether they are all. Cells are enumerated only up to `max_cells`."""
    model = system.model
    if isinstance(model, Pieces):
        return search.of_pieces(system, model), True
    if max_cells and model.is_piecewise_affine and not len(model.switches):
        with suppress(LimitError):
            return search.of_cells(system, *system.regions(max_cells)), True
    return search.by_newton(system, model, search.spread_starts(system)), False


@_remembered
def _points_near(system: System, near: tuple[float, ...]) -> tuple[Floats, ...]:
    points, complete = _located(system, _QUICK_CELLS if system.dimension < 3 else 0)
    if not complete and not isinstance(system.model, Pieces) and any(near):
        # The nearest one may have a basin, under Newton's method, that the spread starts missed.
        starts = search.starts_around(system, np.array(near))
        points = np.vstack([search.by_newton(system, system.model, starts), points])

    def distance(point: Floats) -> Floats:
        return lengths(system.angles.offsets(point, np.array(near)))

    return tuple(sorted(search.distinct(system, points), key=distance))


def equilibria_near(system: System, near: Floats) -> list[Floats]:
    """Equilibria, nearest to a point first, found without enumerating a large model."""
    return list(_points_near(system.nominal, tuple(near.tolist())))


def nearest_stable(system: System, near: Floats) -> Floats | None:
    """The stable equilibrium nearest to a point. One at the point itself saves the whole search."""
    system, near = system.nominal, system.angles.wrapped(near)
    for candidates in (_points_at, _points_near):
        for point in candidates(system, tuple(near.tolist())):
            if _classify(system, tuple(point.tolist())).is_stable:
                return point.copy()
    return None


@_remembered
def _points_at(system: System, place: tuple[float, ...]) -> tuple[Floats, ...]:
    """The equilibrium within rounding of a place, if there is one."""
    near = np.array(place)
    if isinstance(system.model, Pieces) or not system.domain.contains(near):
        return ()
    speed = lengths(system.model.drift(near[None])[0] / system.extent)
    if not speed < COINCIDENCE * typical_rate(system, near):
        return ()
    points = search.by_newton(system, system.model, near[None])
    return tuple(
        points[(np.abs(points - near) <= search.resolution(system.extent, near)).all(axis=1)]
    )


def every_equilibrium(system: System) -> list[Equilibrium]:
    """All of a piecewise-affine model; else those that Newton's method finds from many starts."""
    system = system.nominal
    if isinstance(system.model, Pieces) or not system.model.is_piecewise_affine:
        return classified(system, np.array(equilibria_near(system, np.zeros(system.dimension))))
    system.regions()
    return classified(system, _located(system, MAX_CELLS)[0])


def classified(system: System, points: Floats) -> list[Equilibrium]:
    """The distinct points among these, each with its stability."""
    system = system.nominal
    distinct = search.distinct(system, points.reshape(-1, system.dimension))
    return [_classify(system, point) for point in sorted(tuple(x.tolist()) for x in distinct)]


@_remembered
def _classify(system: System, coordinates: tuple[float, ...]) -> Equilibrium:
    point, extent, time = read_only(np.array(coordinates)), system.extent, system.time
    directions = np.random.default_rng(0).normal(size=(16 * system.dimension, system.dimension))
    directions /= lengths(directions)[:, None]
    # A very wide domain says nothing of the scale on which the model bends.
    widths = local_width(extent, point)
    nearby = _beside(system, point, 64 * search.resolution(widths, point) * directions)
    scaled = scaled_jacobians(system, np.vstack([point, nearby]))
    eigenvalues, rate = np.linalg.eigvals(scaled), typical_rate(system, point)
    rates = time.growth_rates(eigenvalues)
    slopes = time.drift(scaled, np.eye(system.dimension))
    smooth = np.ptp(slopes, axis=0).max() <= 1e-4 * np.abs(slopes).max()
    if smooth and lengths(system.model.drift(nearby) / extent).max() < 1e-3 * rate:
        noise = COINCIDENCE * np.abs(eigenvalues).max()
        grows, decays = bool((rates[0] > noise).any()), rates[0] < -noise
    else:
        # Stable pieces can make an unstable whole, and the reverse.
        starts = _beside(system, point, _PROBE_RADIUS * widths * directions)
        duration = 20 / np.clip(np.abs(rates).min(), rate / 200, rate)
        grows, decays = _probe(system, point, starts, duration)
    if grows:
        stability = "saddle" if decays.any() else "unstable"
    else:
        stability = "stable" if decays.all() else "marginal"
    return Equilibrium(point, stability, read_only(eigenvalues[0]))


def _beside(system: System, point: Floats, offsets: Floats) -> Floats:
    """The point plus offsets, each turned back along any state for which it leaves the domain."""
    lower, upper = system.domain.bounds
    outside = (point + offsets < lower) | (point + offsets > upper)
    return point + np.where(outside, -offsets, offsets)


def _probe(system: System, point: Floats, starts: Floats, duration: float) -> tuple[bool, Mask]:
    """Whether any solution moves away from the point, and which ones close in on it."""

    def growth(x: Floats) -> Floats:
        return lengths((x - point) / local_width(system.extent, point)) / _PROBE_RADIUS

    final, _ = integrate(
        system, starts, duration, point, settled=lambda x: (growth(x) < 0.02) | (growth(x) > 300)
    )
    return not (growth(final) <= 2).all(), growth(final) < 0.9
