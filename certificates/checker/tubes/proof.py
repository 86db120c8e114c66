"""The check of a tree's tubes: each is worked out again from its stored steps."""

from concurrent.futures import Executor

import numpy as np

from certificates.cell_tree import CellTree, Nodes
from certificates.checker.tubes.flowpipe import advance, stays_clear, zone_of
from certificates.checker.tubes.initial_set import first_reach_set
from certificates.checker.tubes.landing import (
    is_in_cells,
    is_in_ellipsoid,
    keeps_rows,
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

_RETRIES = 3
"""A flow's tube that fails is tried again this often, with each step halved. Its steps may have
been chosen for the bounds of another release, or for the rounding of another machine."""

_LAST_KIND = 255

_RUN_STEPS, _LANDING_STEPS = 20_000, 5
"""A kernel cannot be interrupted, so one call takes about this many steps: a fraction of a second.
A tube's start and landing cost about as much as the second number."""


def check_tubes(
    problem: ReachProblem, tree: CellTree, leaves: Indices, executor: Executor | None
) -> Verdict:
    """Replay the tubes of these claimed leaves."""
    nodes = tree.nodes()
    counts, steps = tree.counts[leaves], tree.steps_of(leaves)[1]
    outcomes = outcomes_of(problem, nodes, leaves, counts, steps, executor)
    for _ in range(0 if problem.system.model.is_map else _RETRIES):
        has_failed = outcomes != LANDED
        if not has_failed.any():
            break
        leaves, counts, steps = (
            leaves[has_failed],
            2 * counts[has_failed],
            steps[has_failed.repeat(counts)],
        )
        steps = np.minimum(steps, _LAST_KIND - 2).repeat(2) + 2
        outcomes = outcomes_of(problem, nodes, leaves, counts, steps, executor)
    for failed in np.flatnonzero(outcomes != LANDED):
        condition, detail = _FAILURES[outcomes[failed]]
        return Verdict(condition, int(leaves[failed]), None, detail)
    return Verdict()


def outcomes_of(
    problem: ReachProblem,
    nodes: Nodes,
    leaves: Indices,
    counts: Indices,
    steps: np.ndarray,
    executor: Executor | None,
) -> Indices:
    """How each leaf's tube ends, on all cores or on an executor. Each takes its count of the steps."""
    runs, ends = parts_of(len(leaves), executor), np.append(0, np.cumsum(counts))
    if not is_remote(executor):
        runs = [short for run in runs for short in _shortened(run, counts[run])]
    bounds = [(run[0], run[-1] + 1) for run in runs if len(run)]
    parts = [(leaves[a:b], ends[a : b + 1] - ends[a], steps[ends[a] : ends[b]]) for a, b in bounds]
    return np.concatenate([counts[:0], *shared_out(replay, (problem, nodes), parts, executor)])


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
    if not first_reach_set(
        nodes, leaf, workspace.hull, workspace.scaled, workspace.cell, reach_sets[now]
    ):
        return LANDED if workspace.hull.sizes[COUNT] == 0 else UNBOUNDED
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
    zone_of(reach_set, problem.system.dimension, workspace.hull.sizes[COUNT], zone)
    if is_in_cells(nodes, rank, zone, points, workspace.pending):
        return True
    return (
        keeps_rows(problem.core.rows, zone, points)
        and is_in_ellipsoid(problem.core, zone, points, workspace.squares, workspace.products)
        and misses_blocked_boxes(problem.core, zone, workspace.grid_range)
    )
