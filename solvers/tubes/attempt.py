"""Trying cells' tubes, and noting where to cut those that fail. None of this is trusted."""

from typing import NamedTuple

import numpy as np

from certificates.cell_tree import Nodes
from certificates.checker.tubes import ReachProblem, Workspace, advance, first_reach_set, has_landed
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.lanes import VECTOR, aligned, load, store
from pwageom.rigorous.affine.columns import times
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.zone import WHOLE_BOX, Struct, extremes
from pwageom.sharing import borrowed
from pwageom.subroutines import subroutine
from solvers.tubes.diagnosis import DIAGNOSIS, edge_radius, start_diagnosis, write_in_states
from solvers.tubes.error_sources import blame_step, weigh_step
from solvers.tubes.proved import Probe, is_in_cells, is_in_core
from solvers.tubes.walls import (
    CLEAR,
    MAX_TRIMS,
    TOO_LONG,
    Trims,
    clear_of_walls,
    drop_needless_trims,
)

MAX_STEPS = 3000
"""A longer tube costs more than waiting for cells further down its path."""

EMPTY, LANDED, FAILED, FAILED_AT_KINK = range(4)
"""A cell has no shape, or what its trims leave of it has landed, or that must be cut."""

_LAST_KIND = 100
"""Steps are numbered from the longest, and each kind is shorter by the root of two."""

import os

K = np.array(
    [0.12, 0.24, 0.5, 0.005, 2.5, 0.3, 2.0, 0.01, 0.3, 0.01, 1.1, 0.15, 0.05, 0.5, 0.3, 2, 0, 0]
)
for _kv in os.environ.get("K", "").split():
    K[int(_kv.split("=")[0])] = float(_kv.split("=")[1])

_MAX_REJECTIONS = 6
"""A step that fails this often, ever shorter, fails because of the cell."""

_PROBES = 12
"""Corners of a section that must lie in what is proved, before the whole of it is tested."""


class Goal(NamedTuple):
    """To land in the core, or in the nodes below a rank. `rate` is one over the time scale."""

    problem: ReachProblem
    nodes: Nodes
    rank: int
    rate: float
    patience: float
    may_trim: bool
    K: Floats = K


class Plans(NamedTuple):
    """For each leaf: when to give its tube up, and its first step."""

    leaves: Indices
    horizons: Floats
    first_kinds: Indices


class Attempts(NamedTuple):
    """What became of each cell. `steps` has those of the landed tubes with no trim, in a row.

    Attributes
    ----------
    counts, first_kinds
        How many of the steps are each tube's, and the step that it began with.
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
    stats: Floats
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
    vectors, matrices = (count, size), (count, size, size)
    found = Attempts(
        *np.zeros((3, count), np.intp),
        *map(np.zeros, (vectors, matrices, matrices, vectors)),
        np.zeros((count, MAX_TRIMS + 1, size + 2)),
        np.zeros((count, MAX_TRIMS + 1)),
        np.zeros(count, np.intp),
        np.zeros((count, 5)),
        np.empty(count * MAX_STEPS, np.uint8),
    )
    system = goal.problem.system
    purpose = attempt, len(system.model.program.parameters), system.scale.tobytes()
    with borrowed(purpose, lambda: (Workspace.of(system), _Notes.of(size))) as memory:
        _attempt(goal, plans, *memory, found)
    return found._replace(steps=found.steps[: found.counts.sum()].copy())


@kernel
def _attempt(
    goal: Goal, plans: Plans, workspace: Workspace, notes: _Notes, found: Attempts
) -> None:
    hull, first, used = workspace.hull, workspace.reach_sets[0], 0
    for number, leaf in enumerate(plans.leaves):
        if not first_reach_set(goal.nodes, leaf, hull, workspace.scaled, workspace.cell, first):
            continue
        start_diagnosis(goal.problem.system, first, notes.diagnosis)
        notes.trims.count[0], corner_count = 0, hull.sizes[COUNT]
        found.steps[used] = plans.first_kinds[number]
        workspace.step.guesses = 0
        count = _follow(goal, plans, number, workspace, notes, found.steps[used:])
        found.first_kinds[number] = found.steps[used]
        found.outcomes[number] = LANDED if count >= 0 else FAILED
        _report(goal, workspace, notes, corner_count, found, number)
        if count >= 0 and found.trim_counts[number] == 0:
            found.counts[number] = count
            used += count
        d = notes.diagnosis
        (
            found.stats[number, 0],
            found.stats[number, 1],
            found.stats[number, 2],
            found.stats[number, 3],
        ) = d.steps, d.tries, workspace.step.guesses, d.time
        found.stats[number, 4] = count


@subroutine
def _follow(
    goal: Goal, plans: Plans, number: int, workspace: Workspace, notes: _Notes, steps: np.ndarray
) -> int:
    """The number of steps after which the tube lands, or -1."""
    problem, diagnosis = goal.problem, notes.diagnosis
    kind, time, corner = plans.first_kinds[number], 0.0, 0
    for count in range(MAX_STEPS):
        old, new = workspace.reach_sets[count % 2], workspace.reach_sets[1 - count % 2]
        blur = _blur(problem, old, diagnosis)
        corner = _unproved_corner(goal, workspace, old, max(corner, 0), notes)
        if corner < 0 and has_landed(problem, goal.nodes, goal.rank, workspace, old):
            return count
        overdue = max(time / plans.horizons[number], 1.0)
        if time > plans.horizons[number] + goal.patience:
            return -3
        if not blur * overdue ** goal.K[6] < goal.K[4]:
            break
        step = _take_step(goal, workspace, kind, old, new, notes)
        if step.is_bounded or len(problem.system.model.maps):
            blame_step(problem.system, workspace, step.is_bounded, diagnosis)
        if not step.is_clear:
            return -2 if step.is_bounded else -1
        steps[count], time = step.kind, time + problem.step_lengths[step.kind]
        diagnosis.steps += 1
        diagnosis.time = blur
        may_adapt = step.kind == kind and not problem.system.model.is_map
        kind = _next_kind(goal, workspace, kind, step.sweep, diagnosis) if may_adapt else step.kind
    return -1


class _Step(NamedTuple):
    kind: int
    is_bounded: bool
    is_clear: bool
    sweep: float


@subroutine
def _take_step(
    goal: Goal, workspace: Workspace, kind: int, old: Struct, new: Struct, notes: _Notes
) -> _Step:
    """Try a step of this kind, and for a flow shorter ones while its own length does harm."""
    system, diagnosis = goal.problem.system, notes.diagnosis
    shortest = kind if system.model.is_map else min(kind + 2 * _MAX_REJECTIONS, _LAST_KIND)
    while True:
        length, may_shorten = goal.problem.step_lengths[kind], kind + 2 <= shortest
        diagnosis.tries += 1
        if advance(system, workspace, old, length, new):
            error, share = weigh_step(system, workspace)
            noise = workspace.step.noise_at_end
            plain = width = 0.0
            for i in range(system.dimension):
                plain += noise[i, i] / system.model.widths[i] ** 2
                for k in range(system.dimension):
                    width += (
                        diagnosis.edges[k, i] / system.model.widths[i]
                    ) ** 2 / system.dimension
            error = max(error / diagnosis.radius, np.sqrt(plain / width))
            sweep = share if error > goal.K[3] * goal.rate * length else 0.0
            if not (may_shorten and sweep > goal.K[2]):
                walls = clear_of_walls(
                    system, workspace, may_shorten, goal.may_trim, notes.trims, diagnosis, goal.K
                )
                if walls != TOO_LONG:
                    return _Step(kind, True, walls == CLEAR, sweep)
        elif not may_shorten:
            return _Step(kind, False, False, 1.0)
        kind += 2


@subroutine
def _blur(problem: ReachProblem, reach_set: Struct, diagnosis: Struct) -> float:
    """The size of a reachable set's errors, against that of its section or else of its cell."""
    size, metric = problem.system.dimension, problem.system.metric
    cell = max(edge_radius(reach_set.edges, metric, size), diagnosis.radius)
    return radius(reach_set.ellipsoid, metric, size) / cell


@subroutine
def _next_kind(goal: Goal, workspace: Workspace, kind: int, sweep: float, diagnosis: Struct) -> int:
    system = goal.problem.system
    stray = radius(workspace.step.stray, system.metric, system.dimension) / diagnosis.radius
    if sweep > goal.K[1] or stray > 3 * goal.K[5]:
        return min(kind + 1, _LAST_KIND)
    return kind - 1 if kind > 0 and sweep < goal.K[0] and stray < goal.K[5] else kind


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
        bits = (number + 1) * 2654435761 >> 8
        for i in range(size):
            if count == WHOLE_BOX:
                place[i] = 2 * (bits >> i & 1) - 1
            else:
                place[i] = workspace.hull.points[i, number * count // _PROBES]
        store(point, load(reach_set.center) + times(reach_set.edges, place, size))
        in_cells = in_cells and is_in_cells(goal.nodes, goal.rank, point[:size])
        in_core = in_core and is_in_core(goal.problem.core, point[:size], notes.probe)
        if not (in_cells or in_core):
            return number
    return -1


@subroutine
def _report(
    goal: Goal, workspace: Workspace, notes: _Notes, corner_count: int, found: Attempts, number: int
) -> None:
    """Write out a diagnosis. The cell had this many corners before its trims."""
    size, diagnosis, trims, hull = (
        goal.problem.system.dimension,
        notes.diagnosis,
        notes.trims,
        workspace.hull,
    )
    drop_needless_trims(workspace, trims)
    count = found.trim_counts[number] = trims.count[0]
    is_at_kink = diagnosis.worst_kink > 0 and diagnosis.kink_error > goal.K[14] * diagnosis.error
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
