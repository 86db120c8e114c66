"""Trying cells' tubes, and noting where to cut those that fail. None of this is trusted."""

from functools import partial
from typing import NamedTuple

import numpy as np

from certificates.cell_tree import Nodes
from certificates.checker.tubes import (
    ConstrainedSystem,
    ReachProblem,
    Workspace,
    Workspaces,
    borrowed_workspaces,
    first_reach_set,
    has_landed,
    phase_after,
    take_over,
)
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.lanes import VECTOR, aligned, load, store
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import times
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.zone import WHOLE_BOX, Struct, extremes
from pwageom.sharing import borrowed
from solvers.tubes.diagnosis import DIAGNOSIS, start_diagnosis, write_in_states
from solvers.tubes.error_sources import blame_step
from solvers.tubes.proved import Probe, is_in_cells, is_in_core
from solvers.tubes.stepping import Pace, Step, fitting_kind, is_too_blurred, take_step
from solvers.tubes.walls import MAX_TRIMS, Trims, drop_needless_trims

MAX_STEPS = 3000
"""A longer tube costs more than waiting for cells further down its path."""

_MAX_HELD_STEPS = 20_000
"""Under a hold, a tube needs a step for each period, however easy its motion is."""

EMPTY, LANDED, FAILED, FAILED_AT_KINK = range(4)
"""A cell has no shape, or what its trims leave of it has landed, or that must be cut."""

_KINK_SHARE = 0.3
"""A map's cell is cut along a kink if kinks made this share of its error."""

_SCRAMBLER = 2531
"""The bits of this number's multiples choose well-spread corners of a box."""

_PROBES = 12
"""Corners of a section that must lie in what is proved, before the whole of it is tested."""


class Goal(NamedTuple):
    """To land in the core, or in the nodes below a rank."""

    problem: ReachProblem
    nodes: Nodes
    rank: int
    pace: Pace
    may_trim: bool
    least_steps: int


class Plans(NamedTuple):
    """For each leaf: the slice of its parameters, when to give its tube up, and its first step."""

    leaves: Indices
    slices: Indices
    horizons: Floats
    first_kinds: Indices


class Attempts(NamedTuple):
    """What became of each cell. `steps` has those of the landed tubes with no trim, in a row.

    Attributes
    ----------
    counts, first_kinds
        How many of the steps are each tube's, and the step that it began with.
    tries
        How many steps were worked out for it, kept or not.
    centers, frames, blame
        As in `FailedCells`.
    middles
        A point in what the trims leave of the cell.
    cuts, kept, trim_counts
        The rows (a, low, high) of the trims, and of a kink last; and the share of the cell's
        width on the first side of each.
    """

    outcomes: Indices
    counts: Indices
    first_kinds: Indices
    centers: Floats
    frames: Floats
    blame: Floats
    middles: Floats
    cuts: Floats
    kept: Floats
    trim_counts: Indices
    tries: Indices
    steps: np.ndarray


class _Notes(NamedTuple):
    """The memory of the search, beside that of the proof. `corners` has s and then x of a probe."""

    diagnosis: Struct
    trims: Trims
    probe: Probe
    corners: Floats

    @classmethod
    def of(cls, dimension: int) -> "_Notes":
        return cls(aligned(DIAGNOSIS)[0], Trims.empty(), Probe.of(dimension), aligned(VECTOR, 2))


def attempt(goal: Goal, plans: Plans) -> Attempts:
    """Follow each leaf's tube."""
    count, size = len(plans.leaves), goal.problem.system.dimension
    outcomes, counts, first_kinds, tries, trim_counts = np.zeros((5, count), np.intp)
    most_steps = _MAX_HELD_STEPS if goal.problem.period else MAX_STEPS
    found = Attempts(
        outcomes=outcomes,
        counts=counts,
        first_kinds=first_kinds,
        tries=tries,
        centers=np.zeros((count, size)),
        frames=np.zeros((count, size, size)),
        blame=np.zeros((count, size, size)),
        middles=np.zeros((count, size)),
        trim_counts=trim_counts,
        cuts=np.zeros((count, MAX_TRIMS + 1, size + 2)),
        kept=np.zeros((count, MAX_TRIMS + 1)),
        steps=np.empty(count * most_steps, np.uint8),
    )
    with (
        borrowed_workspaces(goal.problem) as workspaces,
        borrowed((_Notes, size), partial(_Notes.of, size)) as notes,
    ):
        attempt_kernel(goal, plans, workspaces, notes, found)
    return found._replace(steps=found.steps[: found.counts.sum()].copy())


@kernel
def attempt_kernel(
    goal: Goal, plans: Plans, workspaces: Workspaces, notes: _Notes, found: Attempts
) -> None:
    """Fill in what `attempt` returns."""
    workspace = workspaces.system
    hull, first, used = workspace.hull, workspace.reach_sets[0], 0
    for number, leaf in enumerate(plans.leaves):
        part = plans.slices[number]
        if not first_reach_set(
            goal.nodes, leaf, part, hull, workspace.scaled, workspace.cell, first
        ):
            continue
        start_diagnosis(goal.problem.system, first, notes.diagnosis)
        notes.diagnosis.radius = max(notes.diagnosis.radius, goal.pace.least_radius)
        notes.trims.used[0], corner_count = 0, hull.sizes[COUNT]
        steps = found.steps[used : used + len(found.steps) // len(plans.leaves)]
        steps[0] = kind = plans.first_kinds[number]
        count = _follow(goal, kind, plans.horizons[number], workspaces, notes, steps)
        found.outcomes[number] = LANDED if count >= 0 else FAILED
        found.first_kinds[number], found.tries[number] = steps[0], notes.diagnosis.tries
        _report(goal, workspace, notes, corner_count, found, number)
        if count >= 0 and found.trim_counts[number] == 0:
            found.counts[number] = count
            used += count


@subroutine
def _follow(
    goal: Goal, kind: int, horizon: float, workspaces: Workspaces, notes: _Notes, steps: np.ndarray
) -> int:
    """The number of steps after which the tube lands, or -1. It first tries a step of `kind`."""
    problem, workspace = goal.problem, workspaces.system
    time, phase, corner = 0.0, 0.0, 0
    for count in range(len(steps)):
        old, new = workspace.reach_sets[count % 2], workspace.reach_sets[1 - count % 2]
        if phase == 0 and count >= goal.least_steps:
            corner = _unproved_corner(goal, workspace, old, max(corner, 0), notes)
            if corner < 0 and has_landed(problem, goal.nodes, goal.rank, workspace, old):
                return count
        if time > horizon or is_too_blurred(problem.system, old, notes.diagnosis):
            break
        if phase == 0 and problem.period:
            if not _blamed_step(goal, problem.law, workspaces.law, kind, old, new, notes).is_clear:
                break
            take_over(problem.system.dimension, new, old)
        kind = fitting_kind(problem, kind, phase)
        step = _blamed_step(goal, problem.system, workspace, kind, old, new, notes)
        if not step.is_clear:
            break
        length = problem.step_lengths[step.kind]
        steps[count], kind = step.kind, step.next_kind
        time, phase = time + length, phase_after(problem, phase, length)
    return -1


@subroutine
def _blamed_step(
    goal: Goal,
    system: ConstrainedSystem,
    workspace: Workspace,
    kind: int,
    old: Struct,
    new: Struct,
    notes: _Notes,
) -> Step:
    """A step of the system or of its law, whose errors join the diagnosis."""
    lengths, diagnosis = goal.problem.step_lengths, notes.diagnosis
    step = take_step(
        system, lengths, goal.pace, goal.may_trim, workspace, kind, old, new, notes.trims, diagnosis
    )
    if step.is_bounded or len(system.model.maps):
        blame_step(system, workspace, step.is_bounded, diagnosis)
    return step


@subroutine
def _unproved_corner(
    goal: Goal, workspace: Workspace, reach_set: Struct, first: int, notes: _Notes
) -> int:
    """A probe of the section that is not proved, trying `first` first; -1 if there is none."""
    size, count = goal.problem.system.dimension, workspace.hull.sizes[COUNT]
    place, point = notes.corners[0], notes.corners[1]
    in_cells = in_core = True
    for turn in range(_PROBES):
        number = (first + turn) % _PROBES
        bits = (number + 1) * _SCRAMBLER
        for i in range(size):
            if count == WHOLE_BOX:
                place[i] = 2 * (bits >> i & 1) - 1
            else:
                place[i] = workspace.hull.points[i, number * count // _PROBES]
        store(point, load(reach_set.center) + times(reach_set.edges, place, size))
        in_cells = in_cells and is_in_cells(
            goal.nodes, goal.rank, goal.problem.system.moving, point[:size]
        )
        in_core = in_core and is_in_core(goal.problem.core, point[:size], notes.probe)
        if not (in_cells or in_core):
            return number
    return -1


@subroutine
def _report(
    goal: Goal, workspace: Workspace, notes: _Notes, corner_count: int, found: Attempts, number: int
) -> None:
    """Write out a diagnosis. The cell had this many corners before its trims."""
    size, hull = goal.problem.system.dimension, workspace.hull
    diagnosis, trims = notes.diagnosis, notes.trims
    drop_needless_trims(workspace, trims)
    count = found.trim_counts[number] = trims.used[0]
    is_at_kink = diagnosis.worst_kink > 0 and diagnosis.kink_error > _KINK_SHARE * diagnosis.error
    if is_at_kink and found.outcomes[number] == FAILED:
        found.outcomes[number] = FAILED_AT_KINK
    for turn in range(count + is_at_kink):
        # The latest trim goes first, as it mostly takes off what the earlier ones took too.
        cut = trims.cuts[count - 1 - turn] if turn < count else diagnosis.kink
        place = turn if turn < count else MAX_TRIMS
        write_in_states(cut, size, diagnosis, found.cuts[number, place])
        low, high = extremes(workspace.scaled, corner_count, size, cut.normal)
        found.kept[number, place] = (cut.low - low) / (high - low)
    for i in range(size):
        found.centers[number, i] = found.middles[number, i] = diagnosis.center[i]
    for k in range(size):
        middle = 0.0
        for corner in range(hull.sizes[COUNT]):
            middle += hull.points[k, corner] / hull.sizes[COUNT]
        for i in range(size):
            found.middles[number, i] += middle * diagnosis.edges[k, i]
            found.frames[number, i, k] = diagnosis.edges[k, i]
            found.blame[number, i, k] = diagnosis.blame[k, i]
