"""Growing a polytope for any model, by cutting down from wider walls again and again."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from certificates import Gauge
from pwageom import LimitError
from pwageom.arrays import Floats
from pwageom.geometry.polar import gauge_values
from solvers.polytopes.branch_and_bound.attempts import Attempt, Monitor
from solvers.polytopes.branch_and_bound.cuts import Spared, VertexCutter
from solvers.polytopes.branch_and_bound.outflows import Dynamics
from solvers.polytopes.branch_and_bound.vertices import VertexPolytope
from solvers.polytopes.margins import COARSEST, FINEST
from solvers.polytopes.search import PolytopeSearch, cutting_round, kink_count, volume
from solvers.running.schedule import Round

MAX_STATES = 6
"""With more, a polytope has too many vertices to list."""

_FIRST_TRIES = ((1.0, COARSEST), (0.3, COARSEST), (0.3, COARSEST / 4), (0.01, COARSEST))
"""Scales of the tuned ellipsoid, and steps, for a first polytope."""

_LEAST_SHARE = 0.2
"""A try that has kept less than this share of its ellipsoid is given up for a smaller copy."""

_FIRST_VERTICES = 60_000
"""A first polytope is also given up if it has more vertices than this, which would take seconds."""

_BLIND_TRIES = (
    (0.06, COARSEST),
    (1e-4, COARSEST),
    (1.0, COARSEST),
    (0.06, COARSEST / 4),
    (0.06, COARSEST / 16),
)
"""Scales of the walls, where kinks may meet at the equilibrium and no ellipsoid is invariant. Only
a disturbance makes the widest the easiest."""

_BOLD = 2.0
"""The next walls lie this many times as far out as the best polytope, if that gains."""

_CAREFUL = 1.2
"""Or else this many, which keeps more of its shape."""

_SMALL = 0.3
"""Within this share of the way to the walls, up to three such moves are made at once."""

_SPARED_VERTICES = 3000
"""This many of the best polytope's vertices are enough to judge the harm of a cut."""

_REFINEMENT = 0.6
"""The step shrinks by this factor, which about triples the facets in four states."""

_WORTHWHILE = 1.1
"""Widening goes on while it gains this factor. After that, a finer step does more."""

_STALLED = 1.02
"""Walls that gain less than this are given up for others, which may lead to another polytope."""

_PATIENCE = 2
"""The search ends when this many refinements in a row gain less than the tolerance."""

Widening = Callable[[Gauge, Floats], Floats]
"""Walls around a polytope, given with its vertices."""


class VertexSearch(PolytopeSearch):
    """Each polytope is larger than the last, but need not contain it."""

    def first_tries(self) -> Iterator[Gauge | None]:
        """What is left of walls around the tuned ellipsoid; or else of the domain's."""
        for walls, relative_step, floor in self._first_walls():
            yield self._cut_down(Attempt(walls, relative_step, floor, _FIRST_VERTICES))

    def _first_walls(self) -> Iterator[tuple[Floats, float, float]]:
        """Walls, a relative step, and the volume below which to give up."""
        if (shape := self.shape) is not None:
            size = len(shape.center)
            for scale, relative_step in _FIRST_TRIES:
                walls = self._box(np.full(size, scale))
                yield walls, relative_step, _LEAST_SHARE * shape.volume * scale**size
        field = self.margins.field
        if shape is None or field.disturbance is not None or kink_count(field):
            yield from ((self.walls / scale, step, 0.0) for scale, step in _BLIND_TRIES)

    def grown(self, best: Gauge) -> Iterator[Round | Gauge]:
        """Ever larger polytopes, with finer steps whenever wider walls gain little."""
        relative_step, stalls = self.margins.relative_step_of(best), 0
        kinds: list[Widening] = [
            partial(self._scaled, _BOLD),
            self._boxed,
            partial(self._scaled, _CAREFUL),
            partial(self._inflated, _CAREFUL),
        ]
        while relative_step > FINEST and stalls < _PATIENCE:
            before = best
            for step in self._widened(best, relative_step, kinds):
                best = best if isinstance(step, Round) else step
                yield step
            stalls = stalls + 1 if self.has_stalled(before, best, relative_step) else 0
            relative_step *= _REFINEMENT

    def _widened(
        self, best: Gauge, relative_step: float, kinds: list[Widening]
    ) -> Iterator[Round | Gauge]:
        """Larger polytopes at one relative step, from each kind of wider walls while that gains.

        A kind that gains goes to the front of the list.
        """
        vertices, tried = self._vertices(best), self.walls[:0]
        for widened in list(kinds):
            while not np.array_equal(walls := widened(best, vertices), tried):
                yield cutting_round(best.dimension, len(best.normals))
                spared = Spared(best.normals, vertices[:: len(vertices) // _SPARED_VERTICES + 1])
                found = self._cut_down(Attempt(walls, relative_step, spared=spared))
                tried = walls
                if found is None or volume(found) <= volume(best):
                    break
                yield found
                gain = volume(found) / volume(best)
                best = found
                vertices = self._vertices(found)
                if gain < _STALLED:
                    break
                kinds.insert(0, kinds.pop(kinds.index(widened)))
                if gain < _WORTHWHILE:
                    return

    def _scaled(self, factor: float, best: Gauge, vertices: Floats) -> Floats:
        """A small copy of the domain, at a multiple of the best polytope's reach."""
        reach = gauge_values(vertices, self.walls).max()
        return self.walls / min(max(factor * reach, min(factor**3 * reach, _SMALL)), 1)

    def _boxed(self, best: Gauge, vertices: Floats) -> Floats:
        """A box just past the best polytope, in the coordinates in which the ellipsoid is round.

        From deep inside the ellipsoid it goes further: half of the way out, on a logarithmic scale.
        """
        half_widths = np.abs(vertices @ self._frame.T).max(axis=0)
        halfway = 1.0 if self.shape is None else half_widths.max() ** -0.5
        return self._box(np.clip(halfway, _CAREFUL, _BOLD) * half_widths)

    def _box(self, half_widths: Floats) -> Floats:
        sides = self._frame / half_widths[:, None]
        return np.vstack([self.walls, sides, -sides])

    @property
    def _frame(self) -> Floats:
        return np.diag(1 / self.margins.field.extent) if self.shape is None else self.shape.frame

    def _inflated(self, factor: float, best: Gauge, vertices: Floats) -> Floats:
        """A larger copy of the best polytope. It is slow to cut down, but changes least."""
        return np.vstack([self.walls, best.normals / factor])

    def _vertices(self, gauge: Gauge) -> Floats:
        polytope = VertexPolytope(gauge.normals, 1.01 * self.margins.field.extent)
        return polytope.vertices(np.arange(len(polytope.rows)))

    def _cut_down(self, attempt: Attempt) -> Gauge | None:
        """The proved polytope that an attempt leaves; None if it is given up."""
        margins = replace(self.margins, relative_step=attempt.relative_step)
        dynamics = Dynamics.of(margins.field, self.equilibrium.stated, margins.step)
        cutter = VertexCutter(dynamics, self.equilibrium, margins, attempt.spared)
        with suppress(LimitError), np.errstate(all="ignore"):
            polytope = VertexPolytope(attempt.walls, 1.01 * margins.field.extent)
            monitor = Monitor(attempt, polytope, margins, self.max_facets)
            if not monitor.is_hopeless(polytope):
                return cutter.cut_down(polytope, monitor.is_hopeless)
        return None
