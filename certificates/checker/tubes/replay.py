"""Working tubes out again from their steps."""

from dataclasses import replace

import numpy as np

from certificates.checker.tubes.flowpipe import (
    advance,
    as_state_set,
    phase_after,
    release,
    stays_clear,
    take_over,
)
from certificates.checker.tubes.initial_set import first_reach_set, keep_orthant
from certificates.checker.tubes.landing import is_proved
from certificates.checker.tubes.problem import (
    ReachProblem,
    Workspace,
    Workspaces,
    borrowed_workspaces,
)
from certificates.checker.tubes.slices import ALL_VALUES, by_slice
from certificates.checker.tubes.step import ReachSet
from certificates.functions.cell_tree import CellTree, Nodes
from pwageom.arrays import Indices, joined_runs
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Bytes1D, Indices1D
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.sharing import current_executor, is_remote, parts_of, shared_out

LANDED, UNBOUNDED, LEAVES, NOT_LANDED = range(4)
"""How a tube ends. The tube of an empty cell counts as landed."""

WHOLE_CELL = -1

_RUN_STEPS = 20_000
"""A kernel cannot be interrupted, so one call takes about this many steps, in under a second."""

_LANDING_STEPS = 5
"""A tube's start and its landing cost about as much as this many steps."""


class Tubes(Bundle):
    """Tube k starts from a leaf, or from one orthant of it, and takes the next counts[k] steps.

    Its parameters are in one of their `slices`.
    """

    leaves: Indices1D
    slices: Indices1D
    orthants: Indices1D
    counts: Indices1D
    steps: Bytes1D

    @classmethod
    def of(cls, leaves: Indices, counts: Indices, steps: np.ndarray) -> "Tubes":
        """The tubes of whole cells, for all values of the parameters."""
        slices, orthants = (np.full(len(leaves), each) for each in (ALL_VALUES, WHOLE_CELL))
        return cls(np.array(leaves), slices, orthants, np.array(counts), np.array(steps))

    @classmethod
    def stated(cls, tree: CellTree, leaves: Indices) -> "Tubes":
        """The tubes that a tree gives for some of its leaves."""
        leaves, slices, counts, steps = by_slice(tree, leaves)
        return replace(cls.of(leaves, counts, steps), slices=slices)

    def chosen(self, numbers: Indices) -> "Tubes":
        """Some of the tubes, each as often as it is named."""
        counts = self.counts[numbers]
        steps = joined_runs(self.steps, np.cumsum(self.counts)[numbers] - counts, counts)
        return Tubes(
            self.leaves[numbers], self.slices[numbers], self.orthants[numbers], counts, steps
        )


def outcomes_of(problem: ReachProblem, nodes: Nodes, tubes: Tubes) -> Indices:
    """How each tube ends, as all cores or an executor's workers find."""
    executor = current_executor()
    runs = parts_of(len(tubes.leaves), executor, len(nodes.children))
    if not is_remote(executor):
        runs = [short for run in runs for short in in_runs(run, tubes.counts[run], _RUN_STEPS)]
    parts = [(tubes.chosen(run),) for run in runs]
    return np.concatenate(
        [tubes.leaves[:0], *shared_out(replay, (problem, nodes), parts, executor)]
    )


def in_runs(numbers: Indices, counts: Indices, steps: int) -> list[Indices]:
    """Tubes with these counts of steps, in runs of about so many steps. None is empty."""
    runs = np.cumsum(counts + _LANDING_STEPS) // steps
    return np.split(numbers, np.flatnonzero(np.diff(runs)) + 1) if len(numbers) else []


def replay(problem: ReachProblem, nodes: Nodes, tubes: Tubes) -> Indices:
    """How each tube ends, as this thread finds."""
    outcomes = np.full(len(tubes.leaves), NOT_LANDED)
    with borrowed_workspaces(problem) as workspaces:
        replay_kernel(problem, nodes, tubes, workspaces, outcomes)
    return outcomes


@kernel
def replay_kernel(
    problem: ReachProblem, nodes: Nodes, tubes: Tubes, workspaces: Workspaces, outcomes: Indices1D
) -> None:
    """Fill in what `replay` returns."""
    cell, first, used = workspaces.system.cell, workspaces.system.reach_sets[0], 0
    for k, leaf in enumerate(tubes.leaves):
        steps = tubes.steps[used : used + tubes.counts[k]]
        used += tubes.counts[k]
        is_held = first_reach_set(nodes, leaf, tubes.slices[k], cell, first)
        if is_held and tubes.orthants[k] != WHOLE_CELL:
            is_held = keep_orthant(tubes.orthants[k], cell)
        if is_held:
            outcomes[k] = _outcome(problem, nodes, nodes.ranks[leaf], steps, workspaces)
        else:
            outcomes[k] = LANDED if cell.hull.state.count == 0 else UNBOUNDED


@inlined
def _outcome(
    problem: ReachProblem, nodes: Nodes, rank: int, steps: np.ndarray, workspaces: Workspaces
) -> int:
    """Under a hold, a tube is reset as each period starts, and lands only as one ends."""
    workspace, now, phase = workspaces.system, 0, 0.0
    for count, length_index in enumerate(steps):
        old, new = workspace.reach_sets[now], workspace.reach_sets[1 - now]
        if problem.is_sampled and phase == 0:
            if not advance(problem.law, workspaces.law, old, 0.0, new):
                return UNBOUNDED
            if not stays_clear(problem.law, workspaces.law):
                return LEAVES
            take_over(problem.system.dimension, new, old)
        if count == 0:
            release(problem, old)  # The first sample's values act from the start.
        length = problem.step_lengths[int(phase), int(length_index)]
        if not advance(problem.system, workspace, old, length, new):
            return UNBOUNDED
        if not stays_clear(problem.system, workspace):
            return LEAVES
        now, phase = 1 - now, phase_after(problem, phase, length, new)
        if np.isnan(phase):
            return UNBOUNDED
    last = workspace.reach_sets[now]
    may_land = phase == 0 and (len(steps) > 0 or not problem.delayed)
    return LANDED if may_land and has_landed(problem, nodes, rank, workspace, last) else NOT_LANDED


@subroutine
def has_landed(
    problem: ReachProblem, nodes: Nodes, rank: int, workspace: Workspace, reach_set: ReachSet
) -> bool:
    """Whether a reachable set lies in cells of lower rank, or in the core.

    A cell is proved for solutions that start in it, with no older value still acting. So under a
    delay no tube can land in one.
    """
    rank = 0 if problem.delayed else rank
    system, hull, memory = problem.system, workspace.hull, workspace.landing
    as_state_set(reach_set, system.dimension, hull.state.count, memory.states)
    return is_proved(problem.core, nodes, rank, system.moving, hull.points, memory)
