"""The default choice of the ways to grow a set. The schedule shares the work between them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from certificates import CertifiedSet, EllipsoidGauge, Gauge, PolynomialFunction
from certificates.basin import core_of
from pwageom import NodalFunction
from pwageom.limits import MAX_LOOP_STATES
from pwageom.models import Circuit
from solvers.aims.shortfall import GOOD_SHARE
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.growth import CoreGrowth
from solvers.ellipsoids.growth import EllipsoidGrowth
from solvers.growth import Growth
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.rings.growth import RingGrowth
from solvers.polynomials.growth import PolynomialGrowth
from solvers.polytopes.branch_and_bound.search import MAX_STATES
from solvers.polytopes.pullback import PullBack
from solvers.running.budget import Budget
from solvers.running.schedule import USUAL_HOPE, Result, Round, Strategy
from solvers.shapes.tuning import basin_shape

MOST_MESH_STATES = 4
"""With more states, even a first mesh is too large to try."""

_POLYNOMIAL_STATES = range(2, 11)
"""With more states, a quartic that is cheap enough to prove is hardly larger than an ellipsoid."""

_REQUIRED_POLYNOMIAL_STATES = range(7, MAX_LOOP_STATES + 1)
"""With fewer states, tubes mostly prove a required set before a polynomial is fitted."""

_MOST_POLYNOMIAL_UNITS = 300
"""A fit and a box both take time for every unit. With more, a first set would take minutes."""

_POLYNOMIAL_PROMISE = 3.0
"""A first polynomial mostly adds at least this many times the ellipsoid."""

SLOW_PROMISE = 0.3
"""A mesh, rings, or a polynomial for a required set may take long to find a first set. That must
leave tubes most of the work."""

LAST_RESORT = 0.0
"""A strategy with this promise starts only after all others have ended."""

_REQUIRED_HOPE = 0.7
"""Volume says nothing of how near the answer for a required set is. An ellipsoid and tubes mostly
give that answer, so they count as gaining this much."""

_REFITTING_GAIN = 1.3
"""A polynomial's next set is seldom this many times as large as its last."""

_RETUNING_GAIN = 1.2
"""An ellipsoid's later shapes are seldom this many times as large as the first."""


class Choice(NamedTuple):
    """A way to grow a set, and the result that it goes on from. The rest is a `Strategy`'s."""

    growth: Growth
    resumed: CertifiedSet | None = None
    promise: float = 1.0
    may_improve: Callable[[CertifiedSet], bool] = lambda best: True
    hope: float = USUAL_HOPE

    def strategy(self, run: Callable[[Budget], Iterator[Round | Result]]) -> Strategy[Result]:
        """A search that uses this growth. One that resumes goes first, so that no start is lost."""
        promise = self.promise if self.resumed is None else math.inf
        return Strategy(run, promise, self.hope, self.may_improve)


def default_choices(
    polytopes: PullBack | None, mesh: MeshGrowth, basin: SimulatedBasin, start: CertifiedSet | None
) -> list[Choice]:
    """The ways that suit a problem. docs/strategies.md has them as a table."""
    field = basin.field
    if polytopes is None:
        return [Choice(mesh, start)]
    decay_rate, is_poor = polytopes.decay_rate, partial(_is_poor, basin)
    round_sets = Choice(
        EllipsoidGrowth(decay_rate),
        _of_kind(start, EllipsoidGauge),
        may_improve=partial(_is_below_ellipsoid, basin, decay_rate),
        hope=hope_in(basin),
    )
    curved = Choice(
        PolynomialGrowth(decay_rate),
        _of_kind(start, PolynomialFunction),
        may_improve=lambda best: _is_below_refit(best) or is_poor(best),
    )
    if field.loop:  # Only the proof of a polynomial takes parameters and signals.
        return [Choice(CoreGrowth()), curved]
    convex = Choice(polytopes, _of_kind(start, Gauge))
    meshed = Choice(mesh, _of_kind(start, NodalFunction), SLOW_PROMISE)
    if meshed.resumed or _suits_mesh(basin):
        rings = Choice(RingGrowth(mesh.max_cells), None, SLOW_PROMISE, is_poor)
        # Under a disturbance, a mesh needs many rounds for a first set.
        promise = LAST_RESORT if field.disturbance is None else SLOW_PROMISE
        convex = convex._replace(promise=promise, may_improve=_never)
        return [round_sets, rings, meshed, convex, *([curved] if curved.resumed else [])]

    choices = [round_sets]
    if field.model.is_piecewise_affine or field.dimension <= 2 or convex.resumed:
        choices.append(convex)
    else:
        curved = curved._replace(promise=SLOW_PROMISE if basin.required else _POLYNOMIAL_PROMISE)
        if field.dimension <= MAX_STATES:
            may_improve = partial(_lacks_polynomial, basin)
            choices.append(convex._replace(promise=LAST_RESORT, may_improve=may_improve))
    if curved.resumed or _suits_polynomial(basin):
        choices.append(curved)
    if field.dimension <= MOST_MESH_STATES and not field.time.is_discrete:
        choices.append(meshed._replace(promise=LAST_RESORT, may_improve=_never))
    return choices


def hope_in(basin: SimulatedBasin) -> float:
    """The hope of an ellipsoid, and of tubes."""
    return USUAL_HOPE if basin.required is None else _REQUIRED_HOPE


def mesh_may_gain(basin: SimulatedBasin, proved: CertifiedSet | None) -> bool:
    """Whether a mesh is likely to enlarge what is proved."""
    choices = default_choices(PullBack(), MeshGrowth(), basin, proved)
    meshes = (choice for choice in choices if isinstance(choice.growth, MeshGrowth))
    return any(proved is None or choice.may_improve(proved) for choice in meshes)


def _suits_mesh(basin: SimulatedBasin) -> bool:
    return basin.field.dimension <= 2 and not basin.field.time.is_discrete


def _suits_polynomial(basin: SimulatedBasin) -> bool:
    model = basin.field.model
    states = _REQUIRED_POLYNOMIAL_STATES if basin.required else _POLYNOMIAL_STATES
    if basin.field.dimension not in states or not isinstance(model, Circuit):
        return False
    return sum(len(stage.table) for stage in model.stages) <= _MOST_POLYNOMIAL_UNITS


def _of_kind(start: CertifiedSet | None, kind: type) -> CertifiedSet | None:
    return start if start is not None and isinstance(start.function, kind) else None


def _never(best: CertifiedSet) -> bool:
    return False


def _is_polynomial(best: CertifiedSet) -> bool:
    return isinstance(best.function, PolynomialFunction)


def _lacks_polynomial(basin: SimulatedBasin, best: CertifiedSet) -> bool:
    """Whether a set is poor and no polynomial's. A polytope seldom improves on one that is."""
    return not _is_polynomial(best) and _is_poor(basin, best)


def _is_below_refit(best: CertifiedSet) -> bool:
    """Whether the next polynomial may be larger than a set, with any cells around it."""
    return _is_polynomial(best) and best.volume < _REFITTING_GAIN * core_of(best).volume


def _is_below_ellipsoid(basin: SimulatedBasin, decay_rate: float, best: CertifiedSet) -> bool:
    """Whether a set, or a basin's core, is smaller than an ellipsoid may become."""
    center = basin.equilibrium if best.equilibrium is None else best.equilibrium
    shape = None if center is None else basin_shape(basin, center, decay_rate)
    return shape is not None and core_of(best).volume < _RETUNING_GAIN * shape.volume


def _is_poor(basin: SimulatedBasin, best: CertifiedSet) -> bool:
    """Whether a set misses much of the basin. Any may fall short of a required set."""
    return basin.required is not None or basin.share_of(best) < GOOD_SHARE
