"""Growing a polytope for any model, by cutting down from wider walls again and again."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from certificates import Gauge
from pwageom import LimitError
from pwageom.arrays import Floats
from pwageom.geometry.polar import Rays, gauge_values
from solvers.budget import Budget
from solvers.polytopes.branch_and_bound.cuts import VertexCutter
from solvers.polytopes.branch_and_bound.outflows import Dynamics
from solvers.polytopes.branch_and_bound.vertices import VertexPolytope
from solvers.polytopes.margins import COARSEST, FINEST
from solvers.polytopes.modal_polytope import modal_walls
from solvers.polytopes.search import PolytopeSearch, volume

MAX_STATES = 6
"""With more, a polytope has too many vertices to list."""

_MODAL_SCALES, _MODAL_ROUNDS = 0.5 * 2.0 ** -np.r_[0:6, 7:20:3], 6
"""Scales of the modes' polytope. One that needs more rounds of cuts is past the linear range."""

_FIRST_TRIES = tuple(
    (scale, relative_step)
    for relative_step in (COARSEST, COARSEST / 4, COARSEST / 16)
    for scale in (0.06, 5e-3, 1e-4, 1e-6, 1.0)
)
"""Scales of the walls for a first polytope. Only a disturbance makes the widest the easiest."""

_BOLD, _CAREFUL = 2.0, 1.2
"""How far past the best polytope the next walls lie: boldly, and if that fails, with care."""

_SMALL = 0.3
"""Within this share of the way to the walls, up to three such moves are made at once."""

_SPARED_VERTICES = 3000
"""This many of the best polytope's vertices are enough to judge the harm of a cut."""

_REFINEMENT = 0.6
"""The step shrinks by this factor, which about triples the facets in four states."""

_WORTHWHILE = 1.1
"""Widening goes on while it gains this much. After that, a finer step does more."""

_PATIENCE = 2
"""The search ends when this many refinements in a row gain less than the tolerance."""

_COLLAPSED = 1e-9
"""A first polytope is given up once it has this share of the volume within its walls."""

_SETTLING, _SPARE_ROUNDS = 6, 80
"""Cutting that goes on for this many of the slowest time constants is not going to end."""

_RAYS = 1500
"""Enough to compare two volumes to about a percent, on the same rays."""

_NO_POINTS = np.zeros((0, 0))


class VertexSearch(PolytopeSearch):
    """Each polytope is larger than the last, but need not contain it."""

    def first(self) -> Gauge | None:
        """The largest copy of the modes' polytope that needs few cuts, or else any polytope."""
        modal = modal_walls(self.margins, self.walls)
        for scale in () if modal is None else _MODAL_SCALES:
            walls = np.vstack([self.walls, modal / scale])
            if found := self._cut_down(walls, COARSEST, rounds=_MODAL_ROUNDS):
                return found
        tries = (
            self._cut_down(self.walls / scale, relative_step)
            for scale, relative_step in _FIRST_TRIES
        )
        return next(filter(None, tries), None)

    def grown(self, best: Gauge) -> Iterator[Gauge]:
        """Ever larger polytopes, with finer steps whenever wider walls gain little."""
        relative_step, stalls = self.margins.relative_step_of(best), 0
        while relative_step > FINEST and stalls < _PATIENCE:
            before = best
            for best in self._widened(best, relative_step):  # noqa: B020
                yield best
            stalls = stalls + 1 if self.has_stalled(before, best, relative_step) else 0
            relative_step *= _REFINEMENT

    def _widened(self, best: Gauge, relative_step: float) -> Iterator[Gauge]:
        """Larger polytopes at one relative step, from each kind of wider walls while that gains."""
        kinds: list[Callable[[Gauge, Floats], Floats]] = [
            partial(self._scaled, _BOLD),
            partial(self._scaled, _CAREFUL),
            self._moved_in,
            self._inflated,
        ]
        vertices, tried = self._vertices(best), self.walls[:0]
        for widened in kinds:
            while True:
                walls = widened(best, vertices)
                if np.array_equal(walls, tried):
                    break
                if not self.budget.spend():
                    return
                tried = walls
                found = self._cut_down(walls, relative_step, best, vertices)
                if found is None or volume(found) <= volume(best):
                    break
                yield found
                if np.array_equal(walls, self.walls) or volume(found) < _WORTHWHILE * volume(best):
                    return
                best, vertices = found, self._vertices(found)

    def _scaled(self, factor: float, best: Gauge, vertices: Floats) -> Floats:
        """A small copy of the domain, at a multiple of the best polytope's reach."""
        reach = gauge_values(vertices, self.walls).max()
        return self.walls / min(max(factor * reach, min(factor**3 * reach, _SMALL)), 1)

    def _moved_in(self, best: Gauge, vertices: Floats) -> Floats:
        """Each of the domain's walls, moved in to just past the best polytope."""
        return self.walls / np.minimum(_CAREFUL * gauge_values(vertices, self.walls), 1)[:, None]

    def _inflated(self, best: Gauge, vertices: Floats) -> Floats:
        """A larger copy of the best polytope. It is slow to cut down, but changes least."""
        return np.vstack([self.walls, best.normals / _CAREFUL])

    def _vertices(self, gauge: Gauge) -> Floats:
        polytope = VertexPolytope(gauge.normals, 1.01 * self.margins.field.extent)
        return polytope.vertices(np.arange(len(polytope.rows)))

    def _cut_down(
        self,
        walls: Floats,
        relative_step: float,
        best: Gauge | None = None,
        vertices: Floats = _NO_POINTS,
        rounds: float | None = None,
    ) -> Gauge | None:
        """A proved polytope within these walls that is larger than the best; None if none is."""
        margins = replace(self.margins, relative_step=relative_step)
        dynamics = Dynamics.of(margins.field, self.equilibrium.stated, margins.step)
        spared = vertices[:: len(vertices) // _SPARED_VERTICES + 1]
        cutter = VertexCutter(dynamics, self.equilibrium, margins, spared, self.budget)
        rounds = rounds or _SPARE_ROUNDS + _SETTLING * margins.steps_to_settle
        if self.budget.left <= 0:
            return None
        with suppress(LimitError), np.errstate(all="ignore"):
            polytope = VertexPolytope(walls, 1.01 * margins.field.extent)
            monitor = _VolumeMonitor(polytope, best, self.budget, rounds, self.max_facets)
            if not monitor.is_hopeless(polytope):
                return cutter.cut_down(polytope, monitor.is_hopeless)
        return None


class _VolumeMonitor:
    """Follows a polytope's volume as it is cut, so that a losing attempt ends early."""

    def __init__(
        self,
        polytope: VertexPolytope,
        best: Gauge | None,
        budget: Budget,
        rounds: float,
        max_facets: int,
    ) -> None:
        shape = polytope.normals if best is None else best.normals
        self._rays = Rays.fitted(shape, _RAYS)
        self._floor = self._rays.volumes(gauge_values(shape, self._rays.points)).mean()
        self._floor *= _COLLAPSED if best is None else 1.0
        self._heights, self._seen = np.zeros(_RAYS), 0
        self._budget, self._rounds, self._max_facets = budget, rounds, max_facets

    def is_hopeless(self, polytope: VertexPolytope) -> bool:
        """Whether a limit is reached, or the polytope is already too small."""
        fresh, self._seen = polytope.normals[self._seen :], len(polytope.normals)
        if len(fresh):
            self._heights = np.maximum(self._heights, gauge_values(fresh, self._rays.points))
        self._rounds -= 1
        return bool(
            self._rounds < 0
            or self._budget.left <= 0
            or self._rays.volumes(self._heights).mean() <= self._floor
            or (self._seen > self._max_facets and len(polytope.facets()) > self._max_facets)
        )
