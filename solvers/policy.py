"""The default choice of the ways to grow a set. The scheduler shares the time between them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from certificates import CertifiedSet, EllipsoidGauge, Gauge
from pwageom import InputError, NodalFunction
from solvers.budget import Budget
from solvers.ellipsoids.growth import EllipsoidGrowth
from solvers.growth import Growth
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.rings.growth import RingGrowth
from solvers.polytopes.pullback import PullBack
from solvers.scheduler import Result, Strategy
from solvers.simulated_basin import SimulatedBasin

_CONTESTED_STATES = 3
"""With fewer states a mesh mostly does better than a polytope, and with this many mostly worse."""

_MOST_MESH_STATES = 4
"""With this many a mesh is a last resort. With more, even a first one is too large to try."""

_GOOD_SHARE = 0.8
"""The second choice seldom improves on a set that holds this much of the basin."""

_SHARE_SAMPLES = 1000

_SECOND_DELAY, _THIRD_DELAY = 2.0, 3.0
"""Seconds before later choices start. By the first, nearly every ellipsoid is proved."""


class Choice(NamedTuple):
    """A way to grow a set, and the result that it goes on from. The rest is a `Strategy`'s."""

    growth: Growth
    resumed: CertifiedSet | None = None
    delay: float = 0.0
    may_beat: Callable[[CertifiedSet], bool] = lambda best: True

    def strategy(self, run: Callable[[Budget], Iterator[Result]]) -> Strategy[Result]:
        """A search that uses this growth, in the same place in the schedule."""
        return Strategy(run, self.delay, self.may_beat)


def default_choices(
    polytopes: PullBack | None, mesh: MeshGrowth, basin: SimulatedBasin, start: CertifiedSet | None
) -> list[Choice]:
    """An ellipsoid; the better of polytopes and a mesh; and others while the set is not good."""
    states, is_map = basin.field.dimension, basin.field.time.is_discrete
    if polytopes is None and is_map:
        raise InputError(
            "a mesh, and so the paper's method, takes only flows: its conditions are on dh/dt. "
            "The default method takes maps"
        )
    if polytopes is None:
        return [Choice(mesh, start)]
    ellipsoids, is_short = EllipsoidGrowth(polytopes.decay_rate), _test_of_shortness(basin)
    round_sets = Choice(
        ellipsoids, _of_kind(start, EllipsoidGauge), 0.0, partial(ellipsoids.may_beat, basin)
    )
    convex = Choice(polytopes, _of_kind(start, Gauge), _SECOND_DELAY)
    cautious = Choice(replace(polytopes, is_cautious=True), None, _THIRD_DELAY, is_short)
    meshed = Choice(mesh, _of_kind(start, NodalFunction))
    if meshed.resumed or (states < _CONTESTED_STATES and not is_map):
        rings = Choice(RingGrowth(mesh.max_cells), may_beat=is_short)
        choices = [round_sets, meshed, rings, convex._replace(may_beat=is_short)]
    elif states > _MOST_MESH_STATES:
        choices = [round_sets, convex]
    elif is_map:
        choices = [round_sets, convex, cautious]
    elif states == _CONTESTED_STATES:
        choices = [round_sets, convex, cautious, Choice(mesh, None, _THIRD_DELAY, is_short)]
    else:
        choices = [round_sets, convex, cautious, Choice(mesh, None, math.inf, lambda best: False)]
    # The start comes first, so that it is checked before any time is spent.
    return sorted(choices, key=lambda choice: choice.resumed is None)


def mesh_may_gain(basin: SimulatedBasin, proved: CertifiedSet | None) -> bool:
    """Whether a mesh is likely to enlarge what is proved."""
    choices = default_choices(PullBack(), MeshGrowth(), basin, proved)
    meshes = (choice for choice in choices if isinstance(choice.growth, MeshGrowth))
    return any(proved is None or choice.may_beat(proved) for choice in meshes)


def _of_kind(start: CertifiedSet | None, kind: type) -> CertifiedSet | None:
    return start if start is not None and isinstance(start.function, kind) else None


def _test_of_shortness(basin: SimulatedBasin) -> Callable[[CertifiedSet], bool]:
    """Whether a set is well short of the basin, whose volume is estimated when first asked for."""
    volumes: list[float] = []

    def is_short(best: CertifiedSet) -> bool:
        if not volumes:
            volumes.append(basin.volume(best, _SHARE_SAMPLES))
        return best.volume < _GOOD_SHARE * volumes[0]

    return is_short
