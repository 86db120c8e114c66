"""The default choice of the ways to grow a set. The scheduler shares the time between them."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from certificates import Basin, CertifiedSet, EllipsoidGauge, Gauge, PolynomialFunction
from certificates.basin import core_of
from pwageom import Field, InputError, NodalFunction
from pwageom.limits import MAX_LOOP_STATES
from pwageom.models import Circuit
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.ellipsoids.growth import EllipsoidGrowth
from solvers.growth import Growth
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.rings.growth import RingGrowth
from solvers.polynomials.growth import PolynomialGrowth
from solvers.polytopes.branch_and_bound.search import MAX_STATES
from solvers.polytopes.pullback import PullBack
from solvers.running.budget import Budget
from solvers.running.scheduler import Prospect, Result, Strategy
from solvers.shapes.tuning import basin_shape

_CONTESTED_STATES = 3
"""With fewer states a mesh mostly does better than a polytope, and with this many mostly worse."""

_MOST_MESH_STATES = 4
"""With this many a mesh is a last resort. With more, even a first one is too large to try."""

_POLYNOMIAL_STATES = range(2, 11)
"""With more states, a quartic that is cheap enough to prove is hardly larger than an ellipsoid."""

_REQUIRED_POLYNOMIAL_STATES = range(7, MAX_LOOP_STATES + 1)
"""With fewer states, tubes mostly prove a required set before a polynomial is fitted."""

_MOST_POLYNOMIAL_UNITS = 300
"""A fit and a box both take time for every unit. With more, a first set would take minutes."""

_GOOD_SHARE = 0.8
"""A second choice seldom improves on a set that holds this share of the basin."""

_SECOND_CHANCE = 0.1
"""A second choice's prospect is this share of what is missing to that, as it mostly loses to the
first choice."""

_SURER = 8.0
"""The rest of an ellipsoid's first shape counts this many times, since it is mostly attained. So
does a polynomial's next round."""

_RETUNING_GAIN = 1.2
"""Later shapes are seldom this many times as large as the first."""

_REFITTING_GAIN = 0.25
"""A polynomial's next round mostly adds about this share of its set."""

_LEAST_PROSPECT = 0.01
"""A first choice may add this share of the best set, even if samples find nothing missing."""

_MOST_PROSPECT = 3.0
"""What is missing counts as this many times the best set at most. Beside a small set, it
would otherwise outweigh every real gain."""

_LEAST_CORE_SHARE = 0.15
"""A core keeps this share of its prospect however far cells are ahead, since tubes may stall."""

_MESH_LEAP = 2.0
"""A core on a mesh often leaps from nothing to the whole basin, so its rate says little. Beside
tubes, its prospect counts this many times, which gives it the time for that leap."""

_REQUIRED_PROSPECT = 10.0
"""With this many times the best set, tubes get as much time as a core that keeps doubling."""

_SHARE_SAMPLES = 1000

_POLYNOMIAL_DELAY = 1.0
"""Seconds before polynomials start. By then a first ellipsoid is mostly proved. Where
polytopes have a chance, polynomials wait as long as second choices do."""

_POLYNOMIAL_PATIENCE = 300.0
"""A fit takes seconds and is worth nothing until it is proved. This lets the first run to its end,
even beside tubes that keep gaining."""

_SECOND_DELAY = 2.0
"""Seconds before polytopes start. By then nearly every ellipsoid is proved."""

_THIRD_DELAY = 3.0
"""Seconds before second choices start. By then a first polytope has mostly set the pace."""


_VOLUMES: WeakKeyDictionary[SimulatedBasin, float] = WeakKeyDictionary()
_ESTIMATING = threading.Lock()


class Choice(NamedTuple):
    """A way to grow a set, and the result that it goes on from. The rest is a `Strategy`'s."""

    growth: Growth
    resumed: CertifiedSet | None = None
    delay: float = 0.0
    prospect: Prospect = lambda best: best.volume
    uses_every_core: bool = False
    patience: float = 1.0

    def strategy(self, run: Callable[[Budget], Iterator[Result]]) -> Strategy[Result]:
        """A search that uses this growth, in the same place in the schedule."""
        is_awaited = self.resumed is not None
        return Strategy(
            run,
            self.delay,
            self.prospect,
            is_awaited,
            uses_every_core=self.uses_every_core,
            patience=self.patience,
        )


def default_choices(
    polytopes: PullBack | None, mesh: MeshGrowth, basin: SimulatedBasin, start: CertifiedSet | None
) -> list[Choice]:
    """An ellipsoid; the better of polytopes and a mesh; and others while the set is not good."""
    states = basin.field.dimension
    is_map = basin.field.time.is_discrete
    if polytopes is None and is_map:
        raise InputError(
            "a mesh, and so the paper's method, takes only flows: its conditions are on dh/dt. "
            "The default method takes maps"
        )
    if polytopes is None:
        return [Choice(mesh, start)]
    first, second = partial(full_prospect, basin), partial(_second_prospect, basin)
    ellipsoids = EllipsoidGrowth(polytopes.decay_rate)
    nearly_sure = partial(_ellipsoid_prospect, basin, polytopes.decay_rate)
    round_sets = Choice(
        ellipsoids, _of_kind(start, EllipsoidGauge), 0.0, nearly_sure, states >= _CONTESTED_STATES
    )
    convex = Choice(
        polytopes, _of_kind(start, Gauge), _SECOND_DELAY, partial(_polytope_prospect, basin)
    )
    cautious = Choice(replace(polytopes, is_cautious=True), None, _THIRD_DELAY, second)
    meshed = Choice(mesh, _of_kind(start, NodalFunction), 0.0, first)
    if meshed.resumed or _suits_mesh(basin.field):
        rings = Choice(RingGrowth(mesh.max_cells), None, 0.0, second)
        choices = [round_sets, meshed, rings, convex._replace(delay=math.inf, prospect=second)]
    elif states > MAX_STATES and not (basin.field.model.is_piecewise_affine or convex.resumed):
        choices = [round_sets]
    elif states > _MOST_MESH_STATES:
        choices = [round_sets, convex]
    elif is_map:
        choices = [round_sets, convex, cautious]
    elif states == _CONTESTED_STATES:
        choices = [round_sets, convex, cautious, Choice(mesh, None, _THIRD_DELAY, second)]
    else:
        choices = [round_sets, convex, cautious, Choice(mesh, None, math.inf, lambda best: 0.0)]
    curved = Choice(
        PolynomialGrowth(polytopes.decay_rate),
        _of_kind(start, PolynomialFunction),
        _THIRD_DELAY if states < MAX_STATES else _POLYNOMIAL_DELAY,
        partial(_polynomial_prospect, basin),
        uses_every_core=True,
        patience=_POLYNOMIAL_PATIENCE,
    )
    if curved.resumed or _suits_polynomial(basin):
        choices.append(curved)
    # The start comes first, so that it is checked before any time is spent.
    return sorted(choices, key=lambda choice: choice.resumed is None)


def mesh_may_gain(basin: SimulatedBasin, proved: CertifiedSet | None) -> bool:
    """Whether a mesh is likely to enlarge what is proved."""
    choices = default_choices(PullBack(), MeshGrowth(), basin, proved)
    meshes = (choice for choice in choices if isinstance(choice.growth, MeshGrowth))
    return any(proved is None or choice.prospect(proved) > 0 for choice in meshes)


def _suits_mesh(field: Field) -> bool:
    return field.dimension < _CONTESTED_STATES and not field.time.is_discrete


def _suits_polynomial(basin: SimulatedBasin) -> bool:
    """A mesh gets more in the plane, and polytopes do with few states and affine pieces."""
    field = basin.field
    states = _REQUIRED_POLYNOMIAL_STATES if basin.required else _POLYNOMIAL_STATES
    if _suits_mesh(field) or (field.dimension < MAX_STATES and field.model.is_piecewise_affine):
        return False
    if field.dimension not in states or not isinstance(field.model, Circuit):
        return False
    return sum(len(stage.table) for stage in field.model.stages) <= _MOST_POLYNOMIAL_UNITS


def _of_kind(start: CertifiedSet | None, kind: type) -> CertifiedSet | None:
    return start if start is not None and isinstance(start.function, kind) else None


def full_prospect(basin: SimulatedBasin, best: CertifiedSet) -> float:
    """The prospect of a strategy that may reach the whole basin."""
    return max(_capped(_volume(basin, best) - best.volume, best), _LEAST_PROSPECT * best.volume)


def core_prospect(own: Prospect, best: CertifiedSet) -> float:
    """The prospect of a strategy for a basin's core.

    A convex core's falls as the cells leave it behind.
    """
    if not isinstance(best, Basin) or best.volume <= best.core.volume:
        return own(best)
    if _suits_mesh(best.field):
        return _MESH_LEAP * own(best)
    return own(best) * max(best.core.volume / best.volume, _LEAST_CORE_SHARE)


def required_prospect(best: CertifiedSet) -> float:
    """The prospect of tubes from a required set, whose volume says nothing of how near an answer
    is."""
    return _REQUIRED_PROSPECT * best.volume


def _ellipsoid_prospect(basin: SimulatedBasin, decay_rate: float, best: CertifiedSet) -> float:
    center = basin.equilibrium if best.equilibrium is None else best.equilibrium
    shape = None if center is None else basin_shape(basin, center, decay_rate)
    if shape is None:
        return best.volume
    by_proof = _SURER * _capped(shape.volume - best.volume, best)
    by_tuning = _capped(_RETUNING_GAIN * shape.volume - best.volume, best)
    return max(by_proof, by_tuning)


def _polytope_prospect(basin: SimulatedBasin, best: CertifiedSet) -> float:
    """Polytopes seldom catch up with a polynomial that has passed them."""
    chance = _SECOND_CHANCE if isinstance(best.function, PolynomialFunction) else 1.0
    return chance * full_prospect(basin, best)


def _polynomial_prospect(basin: SimulatedBasin, best: CertifiedSet) -> float:
    if isinstance(best.function, PolynomialFunction):
        missing = math.inf if basin.required else full_prospect(basin, best)
        return _SURER * min(missing, _REFITTING_GAIN * core_of(best).volume)
    if basin.required:
        return required_prospect(best)
    return _capped(_GOOD_SHARE * _volume(basin, best) - best.volume, best)


def _second_prospect(basin: SimulatedBasin, best: CertifiedSet) -> float:
    return _SECOND_CHANCE * _capped(_GOOD_SHARE * _volume(basin, best) - best.volume, best)


def _capped(missing: float, best: CertifiedSet) -> float:
    return min(missing, _MOST_PROSPECT * best.volume)


def _volume(basin: SimulatedBasin, known: CertifiedSet) -> float:
    """An estimate that is made once. A known part of the basin only saves time."""
    with _ESTIMATING:
        if basin not in _VOLUMES:
            _VOLUMES[basin] = basin.volume(known, _SHARE_SAMPLES)
        return _VOLUMES[basin]
