"""The paper's two barrier programs, corrected where they cannot be followed to the letter.

Each simplex has one slope. Simplices that simulation puts wholly outside the basin are dropped,
vertices outside it are excluded, and slopes are negative along its edge. Without that, a positive
slope everywhere would force every saddle and rival equilibrium into the set.
"""

import math
from dataclasses import dataclass

import numpy as np

from pwageom import NodalFunction
from pwageom.arrays import Floats, Mask
from pwageom.deadlines import require_time
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import vertices_of
from solvers.meshes.nugis import categorise
from solvers.meshes.programs.rows import (
    Rows,
    condition_rows,
    live_cells,
    nesting_rows,
    speaks_of_own_level,
)
from solvers.meshes.programs.slopes import lowered_beside_saddles, mild_slope
from solvers.meshes.programs.solver import CertificateSolver

_RANGE = 100.0
"""The bound on h. Without one, the program would be unbounded along the scale of h."""

_PEAK = 10.0
"""Past the plane, h is at least this at the equilibrium. A coarse mesh cannot meet most wishes, so
else h would shrink until a missed row cost nothing."""

_SOLVES, _FEW_FAILING, _INSISTENCE = 15, 0.01, 30.0
"""Past the plane, a program often gives up a few simplices for its wishes, and a refinement would
multiply the mesh. So while under the second number's share fail, their rows are made dearer by the
third, and the program is solved again, up to the first number of times."""

_CUT_MARGIN = 0.05
"""The old boundary cuts no edge closer to an end than this, which would leave a sliver."""

_FIRM = 10
"""How much dearer it is to miss a row that a finer mesh would not make easier."""

_EPSILON = 1e-3
"""The margin of every row but those that ask for h > 0, whose margin is the unit of h."""


@dataclass(frozen=True)
class InitialBarrierLP(CertificateSolver):
    """h <= -eps on the domain's boundary and h >= eps inside, with slack; dh/dt + alpha h >= eps.

    Attributes
    ----------
    slope
        alpha, in units of the field's typical rate; past the plane, of a fifth of its slowest.
    penalty
        Gamma: the price of slack on the boundary, against that of slack inside.
    """

    slope: float = 1.0
    penalty: float = 1e3

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        on_wall = (candidate.flow.exact.wall_signs == 0).any(axis=0)
        excluded = on_wall | ~candidate.promising
        wishes = [
            (_signed(candidate, excluded, -1, _EPSILON), self.penalty),
            (_signed(candidate, ~excluded, 1, 1.0), 1.0),
        ]
        return self._with_flow(candidate, wishes, np.full(len(candidate.mesh), self.slope), seconds)

    def _with_flow(
        self, candidate: Candidate, wishes: list[tuple[Rows, float]], slopes: Floats, seconds: float
    ) -> Candidate | None:
        live, mild = live_cells(candidate), mild_slope(candidate)
        edge = ~candidate.promising[candidate.mesh.simplices].all(axis=1)
        free = vertices_of(candidate.mesh, live)
        upper = np.where(vertices_of(candidate.mesh, ~live), -_EPSILON, _RANGE)
        lower = np.where(free, -_RANGE, upper)
        if mild:
            slopes = lowered_beside_saddles(candidate, mild * slopes, live & edge)
            center = candidate.mesh.simplices[candidate.flow.exact.at_equilibrium]
            lower[center] = np.minimum(_PEAK, upper[center])
        else:
            slopes = candidate.flow.basin.rate * np.where(edge, -self.slope, slopes)
        demands = [
            (
                condition_rows(candidate, condition, live, _EPSILON, slopes),
                self.penalty * (1 if speaks_of_own_level(candidate, condition) else _FIRM),
            )
            for condition in candidate.certificate.all_conditions()
        ]
        weights, cost = np.ones(len(live)), np.zeros(len(free))
        for _ in range(_SOLVES if mild else 1):
            blocks = [*wishes, *((rows.weighted(weights), price) for rows, price in demands)]
            found = self._minimise(candidate, cost, (lower, upper), blocks, seconds)
            if found is None or not 0 < found.failing.mean() < _FEW_FAILING:
                break
            weights[found.failing] *= _INSISTENCE
            require_time()
        return found


@dataclass(frozen=True)
class GrowthLP(InitialBarrierLP):
    """The paper's growth program. Until a set is proved, it is the initial one.

    Interior vertices stay inside, those that pass the NUGIS test move inside, the other boundary
    vertices do not move outside, and as many unclassified ones as possible join. The slope is
    leaky: alpha on the proved set, and (1 - gamma)^m alpha outside it after m sets.
    """

    gamma: float = 0.1

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        if candidate.proved is None:
            return super().solve(candidate, seconds)
        proved = candidate.proved.function
        if isinstance(proved, NodalFunction):
            candidate = candidate.refined(proved.mesh.cut(proved.values, margin=_CUT_MARGIN))
        level = np.zeros(len(candidate.mesh.vertices))
        level[candidate.mesh.simplices] = candidate.proved_level
        kinds = categorise(candidate.flow, NodalFunction(candidate.mesh, level), 0.0)
        excluded = kinds.excluded | (kinds.unclassified & ~candidate.promising)
        wishes = [
            (_signed(candidate, excluded, -1, _EPSILON), self.penalty),
            (_signed(candidate, kinds.interior | kinds.growing, 1, _EPSILON), self.penalty),
            (_signed(candidate, kinds.boundary, 1, 0.0), self.penalty),
            (_signed(candidate, kinds.unclassified & ~excluded, 1, 1.0), 1.0),
            (nesting_rows(candidate), _FIRM * self.penalty),
        ]
        inside = kinds.interior[candidate.mesh.simplices].any(axis=1)
        leak = (1 - self.gamma) ** len(candidate.trail)
        return self._with_flow(candidate, wishes, self.slope * np.where(inside, 1, leak), seconds)


def _signed(candidate: Candidate, vertices: Mask, sign: int, margin: float) -> Rows:
    """sign * h >= margin at the marked corners of every simplex."""
    cells, corners = np.nonzero(vertices[candidate.mesh.simplices])
    weights = sign * np.eye(candidate.mesh.dimension + 1)[corners]
    return Rows(cells, weights, np.full(len(cells), margin))
