"""The program that looks for any function that meets its conditions."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.candidate import Candidate
from solvers.programs.rows import condition_rows
from solvers.programs.solver import CertificateSolver

_RANGE = 1e4
"""How many margins a value may be from zero."""


@dataclass(frozen=True)
class LyapunovLP(CertificateSolver):
    """The paper's Lyapunov program: minimise the slack in dV/dt <= -margin, with V(x*) = 0.

    The margin grows with the distance from the equilibrium. The rows come from the certificate's
    own conditions, so this serves every type that has nothing to maximise.
    """

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        """A better candidate, found within about `seconds`; None if the back end fails."""
        mesh, conditions = candidate.mesh, list(candidate.certificate.conditions())
        cells, slopes = np.ones(len(mesh), dtype=bool), np.zeros(len(mesh))
        # A constant in a condition sets the function's scale, which is otherwise free.
        constant = max(abs(each.expression.constant) for each in conditions)
        margin = constant * 1e-4 or 1.0
        blocks = [
            (condition_rows(candidate, each, cells, margin, slopes), 1.0) for each in conditions
        ]
        bound = np.zeros(len(mesh.vertices))
        for rows, _ in blocks:
            bound[mesh.simplices[rows.cells]] = _RANGE * (constant or 1.0)
        if any(each.except_equilibrium for each in conditions):
            bound[mesh.simplices[candidate.survey.exact.anchors]] = 0
        return self._minimise(candidate, 0 * bound, (-bound, bound), blocks, seconds)
