"""The loop that finds a certificate of any type: solve, check, refine."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certificates import Certificate, LyapunovFunction
from pwageom import Field, NodalFunction, NotCertifiedError, Triangulation
from pwageom.arrays import Floats
from solvers.basin import SimulatedBasin
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.candidate import Candidate
from solvers.meshing import first_mesh
from solvers.programs.lyapunov import LyapunovLP
from solvers.programs.solver import CertificateSolver
from solvers.refiners import Refiner, VectorFieldRefiner

_SPARE_CELLS = 20_000
"""A search that has tripled its mesh, and added this many simplices, is taken to be hopeless."""

Claim = Callable[..., Any]
"""A certificate type, or a `functools.partial` of one that fixes its further fields."""


@dataclass(frozen=True)
class MeshSearch:
    """The strategies of a search on a mesh, and one round of it."""

    claim: Claim
    solver: CertificateSolver
    refiner: Refiner
    max_cells: int = 200_000

    def advance(self, candidate: Candidate, budget: Budget, caution: float) -> Candidate | None:
        """Refine and solve; None if the mesh is done or `caution` last rounds would not fit."""
        began, first = time.monotonic(), candidate.seconds is None
        if budget.left <= caution * (candidate.seconds or 0.0):
            return None
        if not first:
            refinement = self.refiner.refine(candidate)
            if not len(candidate.mesh) < len(refinement.mesh) <= self.max_cells:
                return None
            candidate = candidate.refined(refinement)
        candidate = self.solver.solve(candidate, budget.left) or candidate
        return replace(candidate, seconds=time.monotonic() - began)


@dataclass(frozen=True)
class Search(MeshSearch):
    """Finds a function that meets a certificate type's conditions, on regions that are given.

    To make a set as large as possible, pass the type to `IISE` instead.

    Attributes
    ----------
    claim
        The type. It is called as claim(field, function, equilibrium=...).
    max_cells, max_rounds
        Where to give up.
    """

    claim: Claim = LyapunovFunction
    solver: CertificateSolver = LyapunovLP()  # noqa: RUF009
    refiner: Refiner = VectorFieldRefiner()  # noqa: RUF009
    max_rounds: int = 60

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
    ) -> Certificate:
        """A checked certificate, about the stable equilibrium nearest to `equilibrium`, if any.

        If the claim mentions another function on a mesh, the search starts from that mesh.

        Raises
        ------
        NotCertifiedError
            With the condition that still fails.
        """
        budget, target = Budget(time_limit), field.stable_equilibrium(equilibrium)
        draft = self._draft(field, first_mesh(field, target), target)
        mentioned = [function for each in draft.conditions() for function in each.functions]
        for function in mentioned:
            if isinstance(function, NodalFunction) and function is not draft.function:
                draft = self._draft(field, function.mesh, target)
                break
        if target is not None or not any(each.except_equilibrium for each in draft.conditions()):
            for candidate in self.attempts(
                Candidate.of(draft, SimulatedBasin(field, target)), budget
            ):
                draft = candidate.certificate
        if not (verdict := draft.check()):
            raise NotCertifiedError(f"no {draft.kind} certificate was found: {verdict}")
        return draft

    def _draft(self, field: Field, mesh: Triangulation, target: Floats | None) -> Certificate:
        return self.claim(field, blank(mesh), equilibrium=target)

    def attempts(self, candidate: Candidate, budget: Budget) -> Iterator[Candidate]:
        """Candidates on ever finer meshes, up to the first on which nothing fails."""
        ceiling = 3 * len(candidate.mesh) + _SPARE_CELLS
        for _ in range(self.max_rounds):
            if (attempt := self.advance(candidate, budget, caution=1.5)) is None:
                return
            yield (candidate := attempt)
            if not candidate.failing.any() or len(candidate.mesh) > ceiling:
                return


def blank(mesh: Triangulation) -> NodalFunction:
    """The function that is zero on a mesh."""
    return NodalFunction(mesh, np.zeros(len(mesh.vertices)))
