"""Linear programs, and the solvers that take them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pwageom import LimitError
from pwageom.arrays import Floats
from pwageom.errors import import_extra

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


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
        """Solve a program, within about `seconds`; None if that fails."""
        import highspy

        model, matrix = highspy.HighsLp(), program.matrix
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = (
            program.cost,
            program.lower,
            program.upper,
        )
        model.row_lower_, model.row_upper_ = program.floor, np.full(len(program.floor), np.inf)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("time_limit", max(seconds, 1e-3))
        solver.setOptionValue("solver", "simplex" if matrix.shape[0] < 20_000 else "ipx")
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
        """Solve a program; None if that fails. PIQP has no clock, so only its steps are limited."""
        import piqp
        from scipy.sparse import csc_matrix

        solver, size = piqp.SparseSolver(), len(program.cost)
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond
        solver.settings.eps_duality_gap_rel = self.gap
        solver.settings.eps_abs, solver.settings.eps_rel = 1e-7, 1e-8
        solver.settings.max_iter = 100
        solver.setup(
            csc_matrix((size, size)),
            program.cost,
            G=program.matrix,
            h_l=program.floor,
            x_l=program.lower,
            x_u=program.upper,
        )
        status = solver.solve()
        if status not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED):
            return None
        return LPSolution(np.array(solver.result.x), np.array(solver.result.z_l))


@dataclass(frozen=True)
class GurobiBackend(LPBackend):
    """Gurobi, for those with a licence. The one that pip brings stops at 2000 rows or columns."""

    def __post_init__(self) -> None:
        import_extra("gurobipy", "gurobi")

    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution | None:
        """Solve a program, within about `seconds`. Raises `LimitError` past the licence's size."""
        gurobi = import_extra("gurobipy", "gurobi")
        options = {"OutputFlag": 0, "TimeLimit": min(max(seconds, 1e-3), 1e9)}
        with gurobi.Env(params=options) as environment, gurobi.Model(env=environment) as model:
            x = model.addMVar(len(program.cost), program.lower, program.upper, program.cost)
            rows = model.addMConstr(program.matrix, x, ">", program.floor)
            try:
                model.optimize()
            except gurobi.GurobiError as error:
                if error.errno != gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise
                raise LimitError(
                    "Gurobi's size-limited licence stops at 2000 rows or columns, and this program "
                    f"has shape {program.matrix.shape}: use a full licence, or PIQP or HiGHS"
                ) from None
            return LPSolution(x.X, np.abs(rows.Pi)) if model.Status == gurobi.GRB.OPTIMAL else None
