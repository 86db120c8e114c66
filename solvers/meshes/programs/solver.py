"""The base of all certificate solvers, and the one place where their matrices are built."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pwageom import PwageomError
from pwageom.arrays import Floats
from solvers.meshes.backends import HighsBackend, LinearProgram, LPBackend, LPSolution, PiqpBackend
from solvers.meshes.candidate import Candidate
from solvers.meshes.programs.rows import Rows

logger = logging.getLogger(__name__)

_FALLBACK_ROWS = 20_000
"""A fallback takes programs of up to so many rows, on which HiGHS is quick."""


@dataclass(frozen=True)
class CertificateSolver(ABC):
    """Finds values for a candidate's function on its present mesh.

    Attributes
    ----------
    fallback
        It takes over a small program on which the `backend` has failed. None leaves that unsolved.
    """

    backend: LPBackend = PiqpBackend()  # noqa: RUF009
    fallback: LPBackend | None = field(default=HighsBackend(), kw_only=True)

    @abstractmethod
    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        """A better candidate, found within about `seconds`; None if the back end fails."""

    def _minimise(
        self,
        candidate: Candidate,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        blocks: Sequence[tuple[Rows, float]],
        seconds: float,
    ) -> Candidate | None:
        """Minimise cost @ values within bounds, under blocks of rows that may be missed at a price.

        Each block has one slack per simplex, all at its one price. Equal bounds fix a value, and
        take it out of the program.
        """
        from scipy.sparse import csc_matrix

        (lower, upper), simplices = bounds, candidate.mesh.simplices
        free = lower < upper
        blocks = [(rows[free[simplices[rows.cells]].max(axis=1)], price) for rows, price in blocks]
        cells = np.concatenate([rows.cells for rows, _ in blocks])
        values, nothing = np.where(free, 0.0, lower), np.zeros(len(simplices))
        if len(cells) == 0:
            cheapest = np.where(cost < 0, upper, np.clip(0, *bounds))
            return candidate.solved(cheapest, nothing, nothing)

        weights = np.concatenate([rows.weights for rows, _ in blocks])
        floor = np.concatenate([rows.floor for rows, _ in blocks])
        floor = floor - np.einsum("rk,rk->r", weights, values[simplices[cells]])
        numbered = [k * len(simplices) + rows.cells for k, (rows, _) in enumerate(blocks)]
        keys = np.concatenate(numbered)
        slacks, slack_of_row = np.unique(keys, return_inverse=True)
        prices = np.array([price for _, price in blocks])[slacks // len(simplices)]
        unknowns = int(free.sum())
        columns = np.column_stack([(free.cumsum() - 1)[simplices[cells]], unknowns + slack_of_row])
        entries = np.column_stack([weights * free[simplices[cells]], np.ones(len(cells))])
        row, place = np.nonzero(entries)
        shape = len(cells), unknowns + len(slacks)
        program = LinearProgram(
            np.concatenate([cost[free], prices]),
            csc_matrix((entries[row, place], (row, columns[row, place])), shape),
            floor,
            np.concatenate([lower[free], np.zeros(len(slacks))]),
            np.concatenate([upper[free], np.full(len(slacks), np.inf)]),
        )
        solution = self._solved(program, seconds)
        if solution is None:
            return None
        values[free] = np.clip(solution.x[:unknowns], lower[free], upper[free])
        slack = nothing.copy()
        np.maximum.at(slack, slacks % len(simplices), solution.x[unknowns:])
        duals = np.bincount(cells, solution.duals, len(simplices)).astype(float)
        return candidate.solved(values, duals, slack)

    def _solved(self, program: LinearProgram, seconds: float) -> LPSolution | None:
        """The back end's solution, or else the fallback's in the time that is left."""
        deadline = time.monotonic() + seconds
        solution = _attempt(self.backend, program, seconds)
        is_small = len(program.floor) < _FALLBACK_ROWS
        if solution is None and is_small and self.fallback and self.fallback != self.backend:
            return _attempt(self.fallback, program, deadline - time.monotonic())
        return solution


def _attempt(backend: LPBackend, program: LinearProgram, seconds: float) -> LPSolution | None:
    try:
        solution = backend.solve(program, seconds)
        if solution is None:
            return None
        x, duals = np.asarray(solution.x, float), np.asarray(solution.duals, float)
        if (*duals.shape, *x.shape) != program.matrix.shape or not np.isfinite(
            x.sum() + duals.sum()
        ):
            raise ValueError("its solution has the wrong shape, or is not finite")
    except PwageomError:
        raise  # A licence that refuses is for the user to know of, and no reason to switch solvers.
    except Exception as error:
        logger.warning("%s failed: %s", type(backend).__name__, error)
        return None
    return LPSolution(x, np.abs(duals))
