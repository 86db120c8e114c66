"""The two longest kernels, which a first run compiles on another core while it finds the core."""

from dataclasses import replace

import numpy as np

from certificates import CellTree
from certificates.checker.tubes import ALL_VALUES, Core, check_tubes, reach_problem, replay_kernel
from pwageom import Cell, Field
from pwageom.kernels.ahead import compile_ahead
from pwageom.sharing import cores
from solvers.tubes.attempt import Goal, Plans, attempt, attempt_kernel
from solvers.tubes.stepping import Pace


def prepare_tubes() -> None:
    """Have the kernels of tubes compiled, if they never were and a core is free for that."""
    if cores() > 1:
        compile_ahead(rehearse, [attempt_kernel, replay_kernel])


def rehearse() -> None:
    """Try a tube, and check it. The kernels' types are the same for every problem."""
    field = Field.from_equations(["x"], ["-x"], Cell.box([-1], [1]))
    tree = CellTree.bare(np.array([[-0.5], [0.5]]), 0.1, np.eye(1), np.ones(1))
    problem = reach_problem(field, Core.of_polytope(field, field.domain.constraints), (), tree)
    goal = Goal(problem, tree.nodes(), 0, Pace(1.0, 1.0, 0.0), may_trim=True, least_steps=0)
    root = np.zeros(1, np.intp)
    plans = Plans(leaves=root, slices=root + ALL_VALUES, horizons=np.ones(1), first_kinds=root)
    attempt(goal, plans)
    check_tubes(problem, replace(tree, ranks=root), root, None)
