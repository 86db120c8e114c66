"""Trying cells' tubes, and noting where to cut those that fail. None of this is trusted."""

from dataclasses import replace
from functools import partial

import numpy as np

from certificates.checker.tubes import (
    ConstrainedSystem,
    ReachProblem,
    ReachSet,
    Workspace,
    Workspaces,
    borrowed_workspaces,
    first_reach_set,
    has_landed,
    phase_after,
    release,
    take_over,
)
from certificates.functions.cell_tree import Nodes
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Bytes1D, Floats1D, Floats2D, Floats3D, Indices1D
from pwageom.kernels.lanes import load, store
from pwageom.kernels.records import vectors
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.columns import times
from pwageom.rigorous.affine.state_set import WHOLE_BOX, extremes
from pwageom.sharing import borrowed
from solvers.tubes.diagnosis import Diagnosis, start_diagnosis, write_in_states
from solvers.tubes.error_sources import blame_step
from solvers.tubes.proved import Probe, is_in_cells, is_in_core
from solvers.tubes.stepping import Pace, TakenStep, fitting_length, has_blown_up, take_step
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
"""Corners of a reachable set that must lie in what is proved, before the whole of it is tested."""


class Goal(Bundle):
    """What tubes are to do: land in the core, or in the nodes below a rank."""

    problem: ReachProblem
    nodes: Nodes
    rank: int
    pace: Pace
    may_trim: bool
    least_steps: int


class Plans(Bundle):
    """The tubes to try."""

    leaves: Indices1D
    slices: Indices1D
    """The slice of each leaf's parameters."""
    horizons: Floats1D
    """The time at which its tube is given up."""
    first_lengths: Indices1D
    """The index of its first step's length."""


class Attempts(Bundle):
    """What became of each cell. `centers`, `frames` and `blame` are as in `FailedCells`."""

    outcomes: Indices1D
    counts: Indices1D
    """How many of the `steps` are each tube's."""
    first_lengths: Indices1D
    """The index of the step length that it began with."""
    centers: Floats2D
    frames: Floats3D
    blame: Floats3D
    middles: Floats2D
    """A point in what the trims leave of the cell."""
    cuts: Floats3D
    """The rows (a, low, high) of the trims, and last that of a kink."""
    kept: Floats2D
    """The share of the cell's width on the first side of each cut."""
    trim_counts: Indices1D
    tries: Indices1D
    """How many steps were worked out for the cell, kept or not."""
    steps: Bytes1D
    """The steps of the tubes that landed with no trim, in a row."""


class _Notes(Bundle):
    """The memory of the search, beside that of the proof."""

    diagnosis: Diagnosis
    trims: Trims
    probe: Probe
    corners: Floats2D
    """A corner of the cell in its coordinates s, and where the tube has taken it."""

    @classmethod
    def of(cls, dimension: int) -> "_Notes":
        return cls(Diagnosis.zeros(), Trims.empty(), Probe.of(dimension), vectors(2))


def attempt(goal: Goal, plans: Plans) -> Attempts:
    """Follow each leaf's tube."""
    count, size = len(plans.leaves), goal.problem.system.dimension
    outcomes, counts, first_lengths, tries, trim_counts = np.zeros((5, count), np.intp)
    most_steps = _MAX_HELD_STEPS if goal.problem.is_sampled else MAX_STEPS
    found = Attempts(
        outcomes=outcomes,
        counts=counts,
        first_lengths=first_lengths,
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
    return replace(found, steps=found.steps[: found.counts.sum()].copy())


@kernel
def attempt_kernel(
    goal: Goal, plans: Plans, workspaces: Workspaces, notes: _Notes, found: Attempts
) -> None:
    """Fill in what `attempt` returns."""
    workspace = workspaces.system
    hull, first, used = workspace.hull, workspace.reach_sets[0], 0
    for number, leaf in enumerate(plans.leaves):
        if not first_reach_set(goal.nodes, leaf, plans.slices[number], workspace.cell, first):
            continue
        start_diagnosis(goal.problem.system, first, notes.diagnosis)
        notes.diagnosis.radius = max(notes.diagnosis.radius, goal.pace.least_radius)
        notes.trims.used[0], corner_count = 0, hull.state.count
        steps = found.steps[used : used + len(found.steps) // len(plans.leaves)]
        steps[0] = planned = plans.first_lengths[number]
        count = _follow(goal, planned, plans.horizons[number], workspaces, notes, steps)
        found.outcomes[number] = LANDED if count >= 0 else FAILED
        found.first_lengths[number], found.tries[number] = steps[0], notes.diagnosis.tries
        _report(goal, workspace, notes, corner_count, found, number)
        if count >= 0 and found.trim_counts[number] == 0:
            found.counts[number] = count
            used += count


@inlined
def _follow(
    goal: Goal,
    planned: int,
    horizon: float,
    workspaces: Workspaces,
    notes: _Notes,
    steps: np.ndarray,
) -> int:
    """The number of steps after which the tube lands, or -1. It first tries the planned length."""
    problem, workspace = goal.problem, workspaces.system
    time, phase, corner = 0.0, 0.0, 0
    for count in range(len(steps)):
        old, new = workspace.reach_sets[count % 2], workspace.reach_sets[1 - count % 2]
        if phase == 0 and count >= goal.least_steps:
            corner = _unproved_corner(goal, workspace, old, max(corner, 0), notes)
            if corner < 0 and has_landed(problem, goal.nodes, goal.rank, workspace, old):
                return count
        if time > horizon or has_blown_up(problem.system, goal.pace, old, notes.diagnosis):
            break
        if phase == 0 and problem.is_sampled:
            reset = _blamed_step(goal, problem.law, workspaces.law, 0, planned, old, new, notes)
            if not reset.is_clear:
                break
            take_over(problem.system.dimension, new, old)
        if count == 0:
            release(problem, old)
        part, planned = int(phase), fitting_length(problem, planned, phase)
        step = _blamed_step(goal, problem.system, workspace, part, planned, old, new, notes)
        if not step.is_clear:
            break
        length = problem.step_lengths[part, step.length_index]
        steps[count], planned = step.length_index, step.next_length_index
        time, phase = time + length, phase_after(problem, phase, length, new)
    return -1


@inlined
def _blamed_step(
    goal: Goal,
    system: ConstrainedSystem,
    workspace: Workspace,
    part: int,
    planned: int,
    old: ReachSet,
    new: ReachSet,
    notes: _Notes,
) -> TakenStep:
    """Take a step of the system or its law in a part of the period, and note its errors."""
    lengths, trims, diagnosis = goal.problem.step_lengths[part], notes.trims, notes.diagnosis
    step = take_step(
        system, lengths, goal.pace, goal.may_trim, workspace, planned, old, new, trims, diagnosis
    )
    if step.is_bounded or len(system.model.maps):
        blame_step(system, workspace, step.is_bounded, diagnosis)
    return step


@subroutine
def _unproved_corner(
    goal: Goal, workspace: Workspace, reach_set: ReachSet, first: int, notes: _Notes
) -> int:
    """A corner of the reachable set that is not proved, or -1. It tries `first` first."""
    size, count = goal.problem.system.dimension, workspace.hull.state.count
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
        store(point, load(reach_set.center) + times(reach_set.generators, place, size))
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
        low, high = extremes(workspace.cell.scaled, corner_count, size, cut.normal)
        found.kept[number, place] = (cut.low - low) / (high - low)
    for i in range(size):
        found.centers[number, i] = found.middles[number, i] = diagnosis.center[i]
    for k in range(size):
        middle = 0.0
        for corner in range(hull.state.count):
            middle += hull.points[k, corner] / hull.state.count
        for i in range(size):
            found.middles[number, i] += middle * diagnosis.generators[k, i]
            found.frames[number, i, k] = diagnosis.generators[k, i]
            found.blame[number, i, k] = diagnosis.blame[k, i]
