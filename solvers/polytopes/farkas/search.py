"""Growing a polytope for a flow with few kinks. It takes any number of states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certificates import Gauge
from pwageom.arrays import Floats
from pwageom.deadlines import require_time
from solvers.polytopes.farkas.cone_programs import half_widths, support, with_hints
from solvers.polytopes.farkas.cuts import LPCutter
from solvers.polytopes.margins import CLAIMED, COARSEST, FINEST
from solvers.polytopes.search import PolytopeSearch, cutting_round, volume
from solvers.running.schedule import Round
from solvers.shapes.first_faces import cell_walls

_AFFINE_TRIES = ((1.0, COARSEST), (1.0, COARSEST / 4), (1e-3, COARSEST / 16))
_CURVED_TRIES = ((0.1, COARSEST), (1e-2, COARSEST), (1e-4, COARSEST))
"""Scales of the walls, and steps, for a first polytope. Curved terms are bounded over all of it."""

_NARROWING, _WIDENING = 0.6, 1.25
"""The walls move in by the first factor after a failure, and back out by the second."""

_FEW_FACETS, _QUICK_REFINEMENT, _REFINEMENT = 400, 0.5, 0.7
"""The step shrinks faster while a polytope is cheap."""

_MAX_FAILURES = 2
_SETTLING, _SPARE_ROUNDS, _MAX_ROUNDS = 30, 100, 3000
"""Cutting that goes on for this many of the slowest time constants is not going to end."""

_BASIN_SAMPLES, _SAMPLING_NOISE = 600, 10


@dataclass
class _WallDistance:
    """The share of the way to the domain's walls that is tried next, and that has worked."""

    proved: float
    tried: float = 1.0

    def narrow(self) -> bool:
        """After a failure, fall back towards what has worked. False if it is there already."""
        can_narrow = self.tried > self.proved
        self.tried = max(_NARROWING * self.tried, self.proved)
        return can_narrow

    def widen(self) -> None:
        """After a success, go a little further."""
        self.proved, self.tried = self.tried, min(_WIDENING * self.tried, 1.0)


class LPSearch(PolytopeSearch):
    """Each polytope contains the last. Only the cells of the model that it meets are listed."""

    def first_tries(self) -> Iterator[Gauge | None]:
        """Polytopes in the equilibrium's cell. They are small if the field is curved there."""
        field = self.basin.field
        walls = np.vstack([self.walls, cell_walls(field, self.equilibrium.stated)])
        tries = _AFFINE_TRIES if field.model.is_piecewise_affine else _CURVED_TRIES
        for scale, relative_step in tries:
            yield self._polytope(walls / scale, None, relative_step)

    def grown(self, best: Gauge) -> Iterator[Round | Gauge]:
        """Polytopes with ever finer steps, in as much of the domain as a convex one can use."""
        filled = support(best.normals, best.reach, self.walls).max()
        reach = _WallDistance(1.0 if filled * _WIDENING > 1 else filled + 1e-9)
        relative_step, failures = _REFINEMENT * self.margins.relative_step_of(best), 0
        while relative_step > FINEST and failures < _MAX_FAILURES:
            yield cutting_round(best.dimension, len(best.normals))
            found = self._polytope(self.walls / reach.tried, best, relative_step)
            if found is None and reach.narrow():
                continue
            failures, before = failures + (found is None), best
            if found and volume(found) > volume(best):
                reach.widen()
                yield (best := found)
            if found and self.has_stalled(before, found, relative_step):
                return
            is_cheap = reach.proved == 1 and len(best.normals) < _FEW_FACETS
            relative_step *= _QUICK_REFINEMENT if is_cheap else _REFINEMENT

    def _polytope(self, walls: Floats, best: Gauge | None, relative_step: float) -> Gauge | None:
        field, margins = self.basin.field, replace(self.margins, relative_step=relative_step)
        cutter = LPCutter(self.equilibrium, half_widths(walls, field.extent), margins)
        to_settle = _SPARE_ROUNDS + _SETTLING * margins.steps_to_settle
        rounds = int(min(to_settle, _MAX_ROUNDS))
        inner = best.normals if best else None
        normals = cutter.cut_down(walls, inner, rounds, self._test_of_hope(walls, best))
        if normals is None:
            return None
        reach, rates = half_widths(normals, cutter.reach), margins.rates(normals, CLAIMED)
        no_hints = np.zeros((0, field.dimension), dtype=np.intp)
        center = self.equilibrium.stated
        draft = Gauge(normals, center, reach, rates, no_hints, offset=1.0, scale=-1.0)
        return with_hints(field, self.equilibrium, draft)

    def _test_of_hope(self, walls: Floats, best: Gauge | None) -> Callable[[Floats], bool]:
        """Give up at a limit, or once the cuts have removed more than narrower walls would."""
        samples = np.zeros((0, walls.shape[1])) if best is None else self._basin_samples
        samples = samples[(samples @ walls.T <= 1).all(axis=1)]
        floor = len(samples) * _NARROWING ** walls.shape[1] - _SAMPLING_NOISE

        def hopeless(normals: Floats) -> bool:
            require_time()
            if len(normals) > self.max_facets:
                return True
            return floor > 0 and bool((samples @ normals.T <= 1).all(axis=1).sum() < floor)

        return hopeless

    @cached_property
    def _basin_samples(self) -> Floats:
        points = self.basin.field.domain.sample(_BASIN_SAMPLES, seed=0)
        return points[self.basin.contains(points)] - self.equilibrium.stated
