"""The programs that look for any function that meets its conditions."""

import math
from dataclasses import dataclass

import numpy as np

from certificates import Condition, LyapunovFunction
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import vertices_of, widened
from solvers.meshes.programs.rows import Rows, condition_rows, essential_rows
from solvers.meshes.programs.solver import CertificateSolver

_RANGE = 1e4
"""How many margins a value may be from zero."""

_LEAST_PATCH = 1500
"""A program on fewer simplices than this takes no longer than the rest of a round."""

_ROOM = 3
"""A patch is this many times its troubled simplices, so that its fixed rim seldom binds."""

_FIRST_FRONT = 3000
"""The most troubled simplices that one program takes on, until more than that are proved."""


@dataclass(frozen=True)
class LyapunovLP(CertificateSolver):
    """The paper's Lyapunov program: minimise the slack in dV/dt <= -margin, with V(x*) = 0.

    The margin grows with the distance from the equilibrium. The rows come from the certificate's
    own conditions, so this serves every type that has nothing to maximise.

    Attributes
    ----------
    thrift
        A price on the mean of V. It makes the sublevel sets of a V that fails somewhere large.
    """

    thrift: float = 0.0

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        return self._solve_on(candidate, np.ones(len(candidate.mesh), dtype=bool), seconds)

    def _solve_on(self, candidate: Candidate, patch: Mask, seconds: float) -> Candidate | None:
        """Choose the values on a patch anew, so that proved simplices around it stay proved."""
        mesh, conditions = candidate.mesh, list(candidate.certificate.all_conditions())
        cells = patch if patch.all() else patch | (widened(mesh, patch) & ~candidate.failing)
        # A constant in a condition sets the function's scale, which is otherwise free.
        constant = max(abs(float(each.expression.constant)) for each in conditions)
        margin, top = constant / _RANGE or 1.0, _RANGE * (constant or 1.0)
        units = _units(candidate, conditions)
        blocks = [(_scaled_rows(candidate, each, cells, margin, units), 1.0) for each in conditions]

        bound = np.zeros(len(mesh), dtype=bool)
        bound[np.concatenate([rows.cells for rows, _ in blocks])] = True
        free = vertices_of(mesh, bound & patch) & (units > 0)
        values = candidate.function.values
        # On an invariant set a Lyapunov function is positive, so asking for that loses nothing.
        claim = candidate.certificate
        positive = isinstance(claim, LyapunovFunction) and claim.within is not None
        if positive:
            # Where V is not yet solved for it is high, so that no sublevel set reaches there.
            values = np.where(values == 0, 2 * top * units.max(), values)
        fixed = np.divide(values, units, out=np.zeros(len(units)), where=units > 0)
        bounds = np.where(free, margin if positive else -top, fixed), np.where(free, top, fixed)
        cost = np.full(len(units), self.thrift / len(units))
        found = self._minimise(candidate, cost, bounds, blocks, seconds)
        return found and found.solved(found.function.values * units, found.duals, found.slack)


@dataclass(frozen=True)
class PatchLP(LyapunovLP):
    """The Lyapunov program around the simplices that fail, with the values elsewhere fixed.

    Where very many fail it takes those nearest to the equilibrium, so what is proved grows outward.
    """

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        if not candidate.failing.any():
            return candidate
        patch = _patch(candidate)
        found = self._solve_on(candidate, patch, seconds)
        if found is None or not found.failing.any() or found.failing[patch].any():
            return found
        # The patch is proved, so its duals are noise, and the next patch needs no finer mesh.
        return found.solved(found.function.values, 0 * found.duals, found.slack)


def _patch(candidate: Candidate) -> Mask:
    """The failing simplices and those that held the last program back, with room around them."""
    mesh, relevant = candidate.mesh, candidate.relevant
    troubled = candidate.failing | candidate.binding
    front = max(_FIRST_FRONT, int((relevant & ~troubled).sum()))
    if troubled.sum() > front:
        distances = lengths(candidate.offsets.mean(axis=1))
        return relevant & (distances <= np.sort(distances[troubled])[front])
    patch, wanted = troubled, max(_LEAST_PATCH, _ROOM * int(troubled.sum()))
    if wanted >= relevant.sum():
        return relevant
    while True:
        wider = widened(mesh, patch) & relevant
        if wider.sum() >= wanted or wider.sum() <= patch.sum():
            return wider
        patch = wider


def _units(candidate: Candidate, conditions: list[Condition]) -> Floats:
    """The unit of each vertex's value: its distance, so that tiny simplices count in full."""
    center, vertices = candidate.certificate.equilibrium, candidate.mesh.vertices
    if center is None or not any(each.except_equilibrium for each in conditions):
        return np.ones(len(vertices))
    return lengths((vertices - center) / candidate.field.extent)


def _scaled_rows(
    candidate: Candidate, condition: Condition, cells: Mask, margin: float, units: Floats
) -> Rows:
    """A condition's rows on the marked simplices, for values in these units."""
    mesh, expression = candidate.mesh, condition.expression
    rows = condition_rows(candidate, condition, cells, margin, np.zeros(len(mesh)))
    only_rate = all(t.is_rate and t.function is candidate.function for t in expression.terms)
    if mesh.dimension == 2 and only_rate and expression.constant == 0:
        rows = essential_rows(candidate, rows)
    weights = rows.weights * units[mesh.simplices[rows.cells]]
    # Where the flow all but rests, a row of size one would swamp the others' slack.
    size = np.maximum(np.abs(weights).max(axis=1), np.abs(rows.floor) / margin) + 1e-300
    return Rows(rows.cells, weights / size[:, None], rows.floor / size)
