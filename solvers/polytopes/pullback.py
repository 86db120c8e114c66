"""The strategy that grows a polytope by pulling facets back along the motion."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from certificates import BarrierFunction, Gauge
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import Field, LimitError, NodalFunction
from pwageom.arrays import Floats
from solvers.growth import CountedGrowth, Steps, Target
from solvers.polytopes.branch_and_bound.search import MAX_STATES, VertexSearch
from solvers.polytopes.farkas.search import LPSearch
from solvers.polytopes.margins import Margins
from solvers.polytopes.search import PolytopeSearch, cutting_round, kink_count, volume
from solvers.running.budget import Budget
from solvers.running.schedule import Round
from solvers.shapes.first_faces import domain_walls

_FEW_KINKS = 8
"""With more, listing the cells of the model that a polytope meets is the main cost of cutting."""


@dataclass(frozen=True)
class PullBack(CountedGrowth):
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
        It has no effect, and is kept for programs written for release 3.
    """

    decay_rate: float = 0.0
    tolerance: float = 5e-3
    max_facets: int = 20_000
    is_cautious: bool = False

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """Ever larger polytopes. A proved set that is on a mesh is left as it is."""
        function = None if proved is None else proved.function
        center = target.center(proved)
        floor = 0.0 if proved is None else proved.volume
        if center is None or isinstance(function, NodalFunction):
            return
        start = function if isinstance(function, Gauge) else None
        with suppress(Unproved, LimitError):
            for step in self._gauges(target, center, start):
                if isinstance(step, Round):
                    yield step
                elif volume(step) > floor and (barrier := target.checked(step, center)):
                    yield barrier

    def seed(self, target: Target, budget: Budget) -> Iterator[BarrierFunction]:
        """The first polytope alone."""
        return islice(self.grow(target, None, budget), 1)

    def _gauges(
        self, target: Target, center: Floats, start: Gauge | None
    ) -> Iterator[Round | Gauge]:
        """Nothing, unless a proved equilibrium lies clear of the walls."""
        field = target.field
        walls = domain_walls(field, center, target.basin.unsafe)
        if walls is None:
            return
        next_try = cutting_round(field.dimension)
        yield from [] if start else [next_try]
        equilibrium = prove_equilibrium(field, center)
        margins = Margins(field, center, self.decay_rate)
        for kind in _searches(field):
            search = kind(
                target.basin, equilibrium, walls, margins, self.tolerance, self.max_facets
            )
            for first in [start] if start else search.first_tries():
                if first:
                    yield from [] if start else [first]
                    yield from search.grown(first)
                    return
                # Later tries take finer steps, and are ever less likely to succeed.
                next_try = next_try._replace(work=2 * next_try.work, is_iteration=False)
                yield next_try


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
