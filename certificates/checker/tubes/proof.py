"""The check of a tree's tubes: each is worked out again from its stored steps."""

from concurrent.futures import Executor

import numpy as np

from certificates.cell_tree import CellTree, Nodes
from certificates.checker.tubes.flowpipe import advance, stays_clear, zone_of
from certificates.checker.tubes.initial_set import fill_cell, first_reach_set
from certificates.checker.tubes.landing import (
    first_row_outside,
    is_in_cells,
    is_in_ellipsoid,
    misses_blocked_boxes,
)
from certificates.checker.tubes.problem import ReachProblem, Workspace
from certificates.verdict import Verdict
from pwageom.arrays import Indices
from pwageom.kernels import kernel
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.zone import Struct
from pwageom.sharing import is_remote, parts_of, shared_out
from pwageom.subroutines import subroutine

LANDED, UNBOUNDED, LEAVES, NOT_LANDED = range(4)

_FAILURES = {
    UNBOUNDED: ("tube", "a step of the cell's tube has no proved bound"),
    LEAVES: ("no exit", "the cell's tube may leave the domain or meet an unsafe cell"),
    NOT_LANDED: ("landing", "the cell's tube ends neither in the core nor in cells of lower rank"),
}

_RUN_STEPS, _LANDING_STEPS = 50_000, 20
"""A kernel cannot be interrupted, so one call takes about this many steps: a fraction of a second.
A tube's start and landing cost about as much as the second number."""


def check_tubes(
    problem: ReachProblem, tree: CellTree, leaves: Indices, executor: Executor | None
) -> Verdict:
    """Replay the tubes of these claimed leaves."""
    runs = parts_of(len(leaves), executor)
    if not is_remote(executor):
        runs = [short for run in runs for short in _shortened(run, tree.counts[leaves[run]])]
    parts = [(leaves[run], *tree.steps_of(leaves[run])) for run in runs]
    outcomes = np.concatenate(shared_out(replay, (problem, tree.nodes()), parts, executor))
    for failed in np.flatnonzero(outcomes != LANDED):
        condition, detail = _FAILURES[outcomes[failed]]
        return Verdict(condition, int(leaves[failed]), None, detail)
    return Verdict()


def _shortened(run: Indices, steps: Indices) -> list[Indices]:
    """A run of tubes, in parts of about `_RUN_STEPS` steps."""
    parts = np.cumsum(steps + _LANDING_STEPS) // _RUN_STEPS
    return np.split(run, np.flatnonzero(np.diff(parts)) + 1)


def replay(
    problem: ReachProblem, nodes: Nodes, leaves: Indices, ends: Indices, steps: np.ndarray
) -> Indices:
    """How each leaf's tube ends. Leaf k takes the steps from ends[k] to ends[k + 1]."""
    outcomes = np.full(len(leaves), NOT_LANDED)
    tubes = np.array(leaves), np.array(ends), np.array(steps)
    _replay(problem, nodes, tubes, Workspace.of(problem.system), outcomes)
    return outcomes


@kernel
def _replay(
    problem: ReachProblem, nodes: Nodes, tubes: tuple, workspace: Workspace, outcomes: Indices
) -> None:
    leaves, ends, steps = tubes
    for k, leaf in enumerate(leaves):
        outcomes[k] = _outcome(problem, nodes, leaf, steps[ends[k] : ends[k + 1]], workspace)


@subroutine
def _outcome(
    problem: ReachProblem, nodes: Nodes, leaf: int, steps: np.ndarray, workspace: Workspace
) -> int:
    reach_sets, now = workspace.reach_sets, 0
    fill_cell(nodes, leaf, workspace.hull, workspace.row)
    if not first_reach_set(workspace.hull, workspace.scaled, reach_sets[now]):
        return UNBOUNDED
    for kind in steps:
        step = problem.step_lengths[int(kind)]
        if not advance(problem.system, workspace, reach_sets[now], step, reach_sets[1 - now]):
            return UNBOUNDED
        if not stays_clear(problem.system, workspace):
            return LEAVES
        now = 1 - now
    is_landed = has_landed(problem, nodes, nodes.ranks[leaf], workspace, reach_sets[now])
    return LANDED if is_landed else NOT_LANDED


@subroutine
def has_landed(
    problem: ReachProblem, nodes: Nodes, rank: int, workspace: Workspace, reach_set: Struct
) -> bool:
    """Whether a reachable set lies in cells of lower rank, or in the core."""
    zone, points = workspace.final, workspace.hull.points
    zone_of(reach_set, len(problem.system.scale), workspace.hull.sizes[COUNT], zone)
    if is_in_cells(nodes, rank, zone, points, workspace.pending):
        return True
    return (
        first_row_outside(problem.core, zone, points, 0) < 0
        and is_in_ellipsoid(problem.core, zone, points, workspace.squares)
        and misses_blocked_boxes(problem.core, zone, workspace.grid_range)
    )
