"""One attempt to cut a polytope down, and when to give it up."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.deadlines import require_time
from pwageom.geometry.polar import Rays, gauge_values
from solvers.polytopes.branch_and_bound.cuts import Spared
from solvers.polytopes.branch_and_bound.vertices import MAX_VERTICES, VertexPolytope
from solvers.polytopes.margins import Margins

_COLLAPSED = 1e-9
"""An attempt is always given up once it has this share of the volume within its walls."""

_SETTLING = 6
"""Cutting that goes on for this many of the slowest time constants is not going to end."""

_SPARE_ROUNDS = 80
"""It has this many rounds besides, for the cuts that nonlinear terms need."""

_MOST_ROUNDS = 1500
"""This many take some seconds. They end the cutting for a motion that is hardly damped."""

_RAYS = 1500
"""Enough to compare two volumes to about a percent, on the same rays."""


class Attempt(NamedTuple):
    """Walls to cut down from. What is left must be larger than the floor and what it spares."""

    walls: Floats
    relative_step: float
    floor: float = 0.0
    max_vertices: int = MAX_VERTICES
    spared: Spared | None = None


class Monitor:
    """Follows a polytope's volume as it is cut, so that a losing attempt ends early."""

    def __init__(
        self,
        attempt: Attempt,
        polytope: VertexPolytope,
        margins: Margins,
        max_facets: int,
    ) -> None:
        guide = polytope.normals if attempt.spared is None else attempt.spared.normals
        self._rays = Rays.fitted(guide, _RAYS)
        volume = self._rays.volumes(gauge_values(guide, self._rays.points)).mean()
        self._floor = max(attempt.floor, volume * (_COLLAPSED if attempt.spared is None else 1.0))
        self._heights = np.zeros(_RAYS)
        self._seen = 0
        self._rounds = min(_SPARE_ROUNDS + _SETTLING * margins.steps_to_settle, _MOST_ROUNDS)
        self._max_facets = max_facets
        self._max_vertices = attempt.max_vertices

    def is_hopeless(self, polytope: VertexPolytope) -> bool:
        """Whether a limit is reached, or the polytope is already too small."""
        require_time()
        fresh = polytope.normals[self._seen :]
        self._seen = len(polytope.normals)
        if len(fresh):
            self._heights = np.maximum(self._heights, gauge_values(fresh, self._rays.points))
        self._rounds -= 1
        return bool(
            self._rounds < 0
            or len(polytope.rows) > self._max_vertices
            or self._rays.volumes(self._heights).mean() <= self._floor
            or (self._seen > self._max_facets and len(polytope.facets()) > self._max_facets)
        )
