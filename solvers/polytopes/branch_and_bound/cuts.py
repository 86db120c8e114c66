"""Cutting a polytope down at its vertices, until its gauge is proved to fall."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from certificates import Gauge
from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.checker.polytopes.branch_and_bound import PROVED, inner_failures, outer_failures
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices
from pwageom.deadlines import require_time
from pwageom.geometry.polar import gauge_values, highest_rows
from solvers.polytopes.branch_and_bound.outflows import Dynamics, Outflows, Unchecked, worst_nearby
from solvers.polytopes.branch_and_bound.vertices import VertexPolytope
from solvers.polytopes.margins import CLAIMED, TESTED, Margins

_ALL_PARTS = 2_000_000
"""A cone that takes more than its share of this many parts to prove is cut instead."""

_CONE_PARTS = (1000, 20_000)
"""The least and the greatest share of one cone. The checker allows far more."""

_CONE_POINTS = 2**15
"""A cone with more points is cut too. With these, its proof takes up to 200 MB on each core."""

_LEAST_DEPTH = 0.3
"""A cut that spares the best polytope must still remove its point by this share of its depth."""

_APEX_PARTS = 100
_APEXES = 8.0 ** -np.arange(2, 8)
"""The sizes to try for the small copy of the polytope in which slopes bound the field."""

_SAMPLE = 32
"""This many facets are tried first, since an apex that is too large fails on most."""

_BATCH_WORK = 2e8
"""Facets are proved in batches of this many operations at most, so that a deadline is seen within
a second. A part counts 4^n, for n states."""

_MOST_BATCHES = 40
"""With more, setting them up would take as long as the proof."""


class Spared(NamedTuple):
    """A polytope that cuts should leave whole: its normals, and enough of its vertices."""

    normals: Floats
    vertices: Floats


class _Failures(NamedTuple):
    facets: Indices
    points: Floats


Abandon = Callable[[VertexPolytope], bool]
"""Asked after each round of cuts whether to give up."""


@dataclass(frozen=True, eq=False)
class VertexCutter:
    """Cuts off the vertices that flow out, and then the points at which the proof fails.

    Where it has a choice of cuts, it keeps the polytope `spared`.
    """

    dynamics: Dynamics
    equilibrium: ProvedEquilibrium
    margins: Margins
    spared: Spared | None

    def cut_down(self, polytope: VertexPolytope, abandon: Abandon) -> Gauge | None:
        """The barrier function 1 - g of what is left of a polytope; None if that is given up."""
        first_new, proved, apex = 0, np.zeros(0, dtype=np.intp), _APEXES[0]
        while self._settle(polytope, first_new, abandon):
            facets, first_new = polytope.facets(), len(polytope.normals)
            gauge, everything = self._draft(polytope, facets, apex), np.arange(len(facets))
            # Cutting only shrinks the other cones, so what was shown on them still holds.
            due = np.flatnonzero(~np.isin(facets, proved))
            parts = int(np.clip(_ALL_PARTS / len(facets), *_CONE_PARTS))
            failed = self._failures(outer_failures, gauge, due, parts)
            proved = np.append(proved, facets[np.setdiff1d(due, failed.facets)])
            if not len(failed.facets):
                gauge, failed = self._with_apex(gauge, everything)
            if gauge.apex < apex:
                apex, proved = gauge.apex, proved[:0]
            elif not len(failed.facets):
                return gauge
            elif not self._cut_at(polytope, gauge, facets, failed) or abandon(polytope):
                return None
        return None

    def _cut_at(
        self, polytope: VertexPolytope, gauge: Gauge, facets: Indices, failed: _Failures
    ) -> bool:
        found = worst_nearby(self.dynamics, gauge.normals, gauge.rates, *failed)
        return self._cut(polytope, found._replace(facets=facets[found.facets]))

    def _settle(self, polytope: VertexPolytope, first_new: int, abandon: Abandon) -> bool:
        """Cut until no vertex flows out. Facets before `first_new` have passed already."""
        due = Unchecked(first_new, np.zeros(len(polytope.normals), dtype=bool))
        while True:
            rates = self.margins.rates(polytope.normals, TESTED)
            found, suspects = self.dynamics.at_vertices(polytope, due, rates)
            if not len(found.facets):
                return True
            if not self._cut(polytope, found) or abandon(polytope):
                return False
            due = Unchecked(len(rates), np.pad(suspects, (0, len(polytope.normals) - len(rates))))

    def _cut(self, polytope: VertexPolytope, found: Outflows) -> bool:
        """Whether the cuts for these outflows removed anything."""
        normals, rates = polytope.normals, self.margins.rates(polytope.normals, 1.0)
        vertices = normals[:0] if self.spared is None else self.spared.vertices
        cuts = self.dynamics.cuts(normals, found, rates, self.margins.margin, vertices)
        usable = np.isfinite(cuts).all(axis=1)
        polytope.cut(self._sparing(cuts[usable], found.points[usable]), found.points[usable])
        return len(polytope.normals) > len(normals)

    def _sparing(self, cuts: Floats, points: Floats) -> Floats:
        """Each cut moved out to touch the spared polytope, or else that one's own facet.

        A tangent far from the equilibrium can pass through states that are known to be good. It
        stays as it is only if neither of those removes its point.
        """
        if self.spared is None:
            return cuts
        normals, vertices = self.spared
        needed = _LEAST_DEPTH * (np.einsum("kn,kn->k", cuts, points) - 1)
        moved = cuts / np.maximum(gauge_values(vertices, cuts), 1)[:, None]
        for others in (normals[highest_rows(normals, points)], moved):
            removes = np.einsum("kn,kn->k", others, points) - 1 > needed
            cuts = np.where(removes[:, None], others, cuts)
        return cuts

    def _draft(self, polytope: VertexPolytope, facets: Indices, apex: float) -> Gauge:
        normals = polytope.normals[facets]
        return Gauge(
            normals,
            self.equilibrium.stated,
            1.01 * polytope.half_widths(),
            self.margins.rates(normals, CLAIMED),
            np.zeros((0, normals.shape[1]), dtype=np.intp),
            offset=1.0,
            scale=-1.0,
            apex=apex,
            neighbours=np.searchsorted(facets, polytope.neighbours()),
        )

    def _with_apex(self, gauge: Gauge, due: Indices) -> tuple[Gauge, _Failures]:
        """The gauge with the largest apex that passes; or else where even the smallest fails."""
        largest, sample = gauge.apex, due[:: len(due) // _SAMPLE + 1]
        for apex in _APEXES[largest >= _APEXES]:
            gauge = replace(gauge, apex=apex)
            is_smallest = apex == _APEXES[-1]
            try:
                failed = self._failures(inner_failures, gauge, sample, _APEX_PARTS)
            except Unproved:
                if is_smallest:
                    raise
                continue  # The small copy meets pieces that do not hold the equilibrium.
            if not len(failed.facets) or is_smallest:
                failed = self._failures(inner_failures, gauge, due, _APEX_PARTS)
            if not len(failed.facets):
                return gauge, failed
        return replace(gauge, apex=largest), failed

    def _failures(
        self, prove: Callable[..., Any], gauge: Gauge, due: Indices, parts: int
    ) -> _Failures:
        """The facets on which a proof fails, and where."""
        field, found = self.dynamics.field, []
        by_work = int(len(due) * parts * 4**gauge.dimension / _BATCH_WORK)
        count = max(min(by_work, _MOST_BATCHES, len(due)), 1)
        # The first facets are the largest, so each batch takes its share of them.
        batches = [due[first::count] for first in range(count)]
        for batch in batches:
            require_time()
            found.append(prove(field, self.equilibrium, gauge, batch, parts, _CONE_POINTS))
        order = np.argsort(np.concatenate(batches))
        outcomes, points = (np.concatenate(each)[order] for each in zip(*found, strict=True))
        return _Failures(due[outcomes != PROVED], points[outcomes != PROVED])
