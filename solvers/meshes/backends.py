"""Linear programs, and the solvers that take them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pwageom import LimitError
from pwageom.arrays import Floats
from pwageom.errors import import_extra

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

_LARGE = 20_000
"""With this many rows, an interior point method beats simplex."""

_LEAST_SECONDS = 1e-3

_MOST_STEPS = 100
"""PIQP's limit. It mostly needs under half as many."""


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost @ x subject to matrix @ x >= floor and lower <= x <= upper."""

    cost: Floats
    matrix: "csc_matrix"
    floor: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class LPSolution:
    """An optimal or nearly optimal x, and a non-negative dual value for each row."""

    x: Floats
    duals: Floats


class LPBackend(ABC):
    """A linear programming solver. Its answers are only candidates, so it need not be trusted."""

    @abstractmethod
    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution | None:
        """Solve a program, within about `seconds`; None if that fails."""


@dataclass(frozen=True)
class HighsBackend(LPBackend):
    """HiGHS: simplex on small programs, and its interior point method on large ones."""

    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution | None:
        import highspy

        model, matrix = highspy.HighsLp(), program.matrix
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = program.cost
        model.col_lower_ = program.lower
        model.col_upper_ = program.upper
        model.row_lower_, model.row_upper_ = program.floor, np.full(len(program.floor), np.inf)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        solver = highspy.Highs()
        options = {
            "output_flag": False,
            "time_limit": float(max(seconds, _LEAST_SECONDS)),
            "solver": "simplex" if matrix.shape[0] < _LARGE else "ipx",
        }
        for name, setting in options.items():
            if solver.setOptionValue(name, setting) != highspy.HighsStatus.kOk:
                raise LimitError(f"this HiGHS refuses {name} = {setting!r}: upgrade highspy")
        solver.passModel(model)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = solver.getSolution()
        return LPSolution(np.array(found.col_value), np.abs(found.row_dual))


@dataclass(frozen=True)
class PiqpBackend(LPBackend):
    """PIQP's interior point method, stopped at a relative duality gap of `gap`."""

    gap: float = 1e-3

    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution | None:
        """Solve a program; None if that fails. PIQP has no clock, so it runs to its end."""
        import piqp
        from scipy.sparse import csc_matrix

        if seconds <= 0:
            return None
        solver, size = piqp.SparseSolver(), len(program.cost)
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond
        solver.settings.eps_duality_gap_rel = self.gap
        solver.settings.eps_abs, solver.settings.eps_rel = 1e-7, 1e-8
        solver.settings.max_iter = _MOST_STEPS
        solver.setup(
            csc_matrix((size, size)),
            program.cost,
            G=program.matrix,
            h_l=program.floor,
            x_l=program.lower,
            x_u=program.upper,
        )
        if solver.solve() not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED):
            return None
        return LPSolution(np.array(solver.result.x), np.array(solver.result.z_l))


@dataclass(frozen=True)
class GurobiBackend(LPBackend):
    """Gurobi, for those with a licence. The one that pip brings stops at 2000 rows or columns."""

    def __post_init__(self) -> None:
        with _gurobi_model(1.0):
            pass

    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution | None:
        """Solve a program, within about `seconds`. Raises `LimitError` if the licence refuses."""
        with _gurobi_model(seconds) as model:
            x = model.addMVar(len(program.cost), program.lower, program.upper, program.cost)
            rows = model.addMConstr(program.matrix, x, ">", program.floor)
            model.optimize()
            solved = model.Status == import_extra("gurobipy", "gurobi").GRB.OPTIMAL
            return LPSolution(x.X, np.abs(rows.Pi)) if solved else None


@contextmanager
def _gurobi_model(seconds: float) -> Iterator[Any]:
    """An empty model. Gurobi's errors, which are nearly all about its licence, become ours."""
    gurobi = import_extra("gurobipy", "gurobi")
    options = {"OutputFlag": 0, "TimeLimit": min(max(seconds, _LEAST_SECONDS), 1e9)}
    try:
        with gurobi.Env(params=options) as environment, gurobi.Model(env=environment) as model:
            yield model
    except gurobi.GurobiError as error:
        too_large = error.errno == gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED
        cause = "its size-limited licence stops at 2000 rows or columns" if too_large else error
        raise LimitError(
            f"Gurobi cannot run: {cause}. Use a full licence, or PIQP or HiGHS"
        ) from None
