"""The program that looks for any function that meets its conditions."""

import math
from dataclasses import dataclass

import numpy as np

from certificates import LyapunovFunction
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate
from solvers.meshes.programs.rows import Rows, condition_rows
from solvers.meshes.programs.solver import CertificateSolver

_RANGE = 1e4
"""How many margins a value may be from zero."""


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
        """A better candidate, found within about `seconds`; None if the back end fails."""
        mesh, conditions = candidate.mesh, list(candidate.certificate.conditions())
        cells, slopes = np.ones(len(mesh), dtype=bool), np.zeros(len(mesh))
        # A constant in a condition sets the function's scale, which is otherwise free.
        constant = max(abs(each.expression.constant) for each in conditions)
        margin = constant * 1e-4 or 1.0
        # Values are solved for in units of their distance, so that tiny simplices count in full.
        units = np.ones(len(mesh.vertices))
        if (center := candidate.certificate.equilibrium) is not None and any(
            each.except_equilibrium for each in conditions
        ):
            units = lengths((mesh.vertices - center) / candidate.field.extent)
        blocks, bound = [], np.zeros(len(units))
        for condition in conditions:
            rows = condition_rows(candidate, condition, cells, margin, slopes)
            bound[mesh.simplices[rows.cells]] = _RANGE * (constant or 1.0)
            weights = rows.weights * units[mesh.simplices[rows.cells]]
            # Where the flow all but rests, a row of size one would swamp the others' slack.
            size = np.maximum(np.abs(weights).max(axis=1), np.abs(rows.floor) / margin) + 1e-300
            blocks.append((Rows(rows.cells, weights / size[:, None], rows.floor / size), 1.0))
        bound[units == 0] = 0
        # On an invariant set a Lyapunov function is positive, so asking for that loses nothing.
        claim = candidate.certificate
        positive = isinstance(claim, LyapunovFunction) and claim.within is not None
        lower = np.minimum(bound, margin) if positive else -bound
        cost = np.full(len(bound), self.thrift / len(bound))
        found = self._minimise(candidate, cost, (lower, bound), blocks, seconds)
        return found and found.solved(found.function.values * units, found.duals, found.slack)
