"""The strategy that grows a polytope by pulling facets back along the motion."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from certificates import BarrierFunction, Gauge
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import Field, LimitError, NodalFunction
from pwageom.arrays import Floats
from solvers.growth import Growth, Target
from solvers.polytopes.branch_and_bound.search import MAX_STATES, VertexSearch
from solvers.polytopes.farkas.search import LPSearch
from solvers.polytopes.margins import Margins
from solvers.polytopes.search import PolytopeSearch, kink_count, volume
from solvers.running.budget import Budget
from solvers.shapes.first_faces import domain_walls

_FEW_KINKS = 8
"""With more, listing the cells of the model that a polytope meets is the main cost of cutting."""

Kind = TypeVar("Kind", bound=PolytopeSearch)


@dataclass(frozen=True)
class PullBack(Growth):
    """Finds convex invariant polytopes whose gauge is also a Lyapunov function.

    Later ones take ever shorter steps along the motion, and have ever more facets. For a
    piecewise-affine flow with few kinks each contains the last. For other models each is larger.

    Attributes
    ----------
    decay_rate
        A rate at which the gauge must fall, for claims that state one.
    tolerance
        Stop when a finer step gains less than this share of the volume.
    max_facets
        Stop before a polytope has more.
    is_cautious
        Whether to start close around the tuned ellipsoid, and widen only in small steps. Where the
        basin is far from convex this ends at another polytope than bold steps do, at times a far
        larger one. It yields nothing for a flow with few kinks, where both would end alike.
    """

    decay_rate: float = 0.0
    tolerance: float = 5e-3
    max_facets: int = 20_000
    is_cautious: bool = False

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Ever larger polytopes. A proved set that is on a mesh is left as it is."""
        function = None if proved is None else proved.function
        center = target.center(proved)
        floor = 0.0 if proved is None else proved.volume
        if center is not None and not isinstance(function, NodalFunction):
            start = function if isinstance(function, Gauge) else None
            gauges = self._gauges(target, center, start, budget)
            yield from _checked(target, (each for each in gauges if volume(each) > floor))

    def seed(self, target: Target, budget: Budget) -> Iterator[BarrierFunction]:
        """The first polytope alone."""
        return islice(self.grow(target, None, budget), 1)

    def _gauges(
        self, target: Target, center: Floats, start: Gauge | None, budget: Budget
    ) -> Iterator[Gauge]:
        if start is None and not budget.spend():
            return
        kinds = _searches(target.field)
        for kind in [each for each in kinds if each is VertexSearch or not self.is_cautious]:
            search = self._search(kind, target, center, budget)
            first = search and (start or search.first())
            if search and first:
                yield from [] if start else [first]
                yield from search.grown(first)
                return

    def _search(
        self, kind: type[Kind], target: Target, center: Floats, budget: Budget
    ) -> Kind | None:
        """The search to run; None unless a proved equilibrium lies clear of the walls."""
        field = target.field
        walls = domain_walls(target.field, center, target.basin.unsafe)
        if walls is None:
            return None
        try:
            equilibrium = prove_equilibrium(field, center)
        except Unproved:
            return None
        margins = Margins(field, center, self.decay_rate)
        limits = budget, self.tolerance, self.max_facets, self.is_cautious
        return kind(target.basin, equilibrium, walls, margins, *limits)


def _checked(target: Target, gauges: Iterable[Gauge]) -> Iterator[BarrierFunction]:
    """The gauges that pass the checker, until a search runs into a limit of the proof."""
    with suppress(Unproved, LimitError):
        for gauge in gauges:
            if barrier := target.checked(gauge, gauge.center):
                yield barrier


def _searches(field: Field) -> list[type[PolytopeSearch]]:
    """The searches to try, the most promising first."""
    model = field.model
    if field.time.is_discrete:
        return [VertexSearch]
    if field.dimension > MAX_STATES or (
        model.is_piecewise_affine and kink_count(field) <= _FEW_KINKS
    ):
        return [LPSearch]
    return [VertexSearch, LPSearch] if model.is_piecewise_affine else [VertexSearch]
