"""One round of a search on a mesh: refine, then solve."""

import logging
from dataclasses import replace

from pwageom import PwageomError
from solvers.meshes.candidate import Candidate
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.refiners import Refiner
from solvers.running.budget import Budget
from solvers.startup import search_clock

logger = logging.getLogger(__name__)

MAX_CELLS = 200_000
"""The default limit on a mesh, which keeps a search under 1 GB."""


def next_round(
    candidate: Candidate,
    solver: CertificateSolver,
    refiner: Refiner,
    max_cells: int,
    budget: Budget,
) -> Candidate | None:
    """Refine and solve; None if the mesh can or may grow no more. A first round only solves."""
    began = search_clock()
    if candidate.seconds is not None:
        refinement = refiner.refine(candidate)
        if not len(candidate.mesh) < len(refinement.mesh) <= max_cells:
            return None
        candidate = candidate.refined(refinement)
    try:
        candidate = solver.solve(candidate, budget.left) or candidate
    except PwageomError as error:
        # What is proved so far must not be lost with it.
        logger.warning("The search on a mesh ends here: %s", error)
        return None
    return replace(candidate, seconds=search_clock() - began)


def has_time(candidate: Candidate, budget: Budget, rounds: float) -> bool:
    """Whether this many rounds like the last would fit in the time that is left."""
    return budget.left > rounds * (candidate.seconds or 0.0)
