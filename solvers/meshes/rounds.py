"""One round of a search on a mesh: refine, then solve."""

import logging
from dataclasses import replace

from pwageom import PwageomError, Triangulation
from pwageom.deadlines import require_time
from solvers.meshes.candidate import Candidate
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.refiners import Refiner
from solvers.running.budget import Budget, seconds_to_cut_off
from solvers.running.schedule import Round
from solvers.startup import search_clock

logger = logging.getLogger(__name__)

MAX_CELLS = 200_000
"""The default limit on a mesh, which keeps a search under 1 GB."""

_SIMULATION_WORK, _BARRIER_WORK, _LYAPUNOV_WORK = 4e4, 1.5e5, 4e4
"""The operations that a round takes for each simplex. That for V solves only for a few of them."""

_WORK_PER_STATE = 5.0
"""Each state past the plane multiplies a program's work by this, as its factors fill in."""


def simulation_round(mesh: Triangulation) -> Round:
    """The announcement of the simulation of a first mesh's vertices."""
    return Round("simulation", _SIMULATION_WORK * len(mesh), is_iteration=False)


def barrier_round(mesh: Triangulation) -> Round:
    """The announcement of a round that refines a barrier's mesh."""
    return Round("mesh", _BARRIER_WORK * _size_of(mesh))


def lyapunov_round(mesh: Triangulation) -> Round:
    """The announcement of a round that refines a Lyapunov function's mesh."""
    return Round("Lyapunov function", _LYAPUNOV_WORK * _size_of(mesh), is_iteration=False)


def _size_of(mesh: Triangulation) -> float:
    """The number of triangles whose program takes as much work."""
    return len(mesh) * _WORK_PER_STATE ** max(mesh.dimension - 2, 0)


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
        candidate = solved(candidate, solver, budget)
    except PwageomError as error:
        # What is proved so far must not be lost with it.
        logger.warning("The search on a mesh ends here: %s", error)
        return None
    return replace(candidate, seconds=search_clock() - began)


def solved(candidate: Candidate, solver: CertificateSolver, budget: Budget) -> Candidate:
    """The solver's candidate, or the same if it fails. A failure by time ends the search."""
    found = solver.solve(candidate, seconds_to_cut_off(budget))
    require_time()
    return found or candidate
