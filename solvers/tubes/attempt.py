"""Trying a cell's tube: choosing its steps, and noting what went wrong. None of this is trusted."""

from typing import NamedTuple

import numpy as np

from certificates.cell_tree import LEAF, Nodes
from certificates.checker.tubes import (
    ConstrainedSystem,
    ReachProblem,
    Workspace,
    advance,
    fill_cell,
    first_reach_set,
    first_row_outside,
    has_landed,
    matrix_norm,
    stays_clear,
    zone_of,
)
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.zone import Struct
from pwageom.subroutines import dot, subroutine
from solvers.tubes.diagnosis import DIAGNOSIS, WALL, frame_radius, start_diagnosis
from solvers.tubes.error_sources import blame_step, weigh_step
from solvers.tubes.walls import keeps_deepening, pull_back_wall

MAX_STEPS = 3000
"""A longer tube costs more than waiting for cells further down its path."""

_FIRST_KIND, _LAST_KIND = 8, 40
"""Steps are numbered from the longest, and each kind is shorter by the root of two."""

_LEAST_SWEEP, _MOST_SWEEP, _REJECTED_SWEEP = 0.07, 0.2, 0.4
"""The share of the nonlinear terms' ranges that a step's own motion should make up."""

_NEGLIGIBLE = 0.05
"""Errors count for nothing below this share of the cell's radius in each time scale."""

_MOST_NORM = 0.45
"""The norm of A times a step, past which the bounds on the sweep grow loose."""

_MOST_REMAINDER = 1.5
"""A tube is given up once its errors are this many times its cell's radius."""

_MAX_REJECTIONS = 6
"""A step that fails this often, ever shorter, fails because of the cell."""


class Attempts(NamedTuple):
    """For each cell: whether its tube landed, its steps, and the diagnosis if it did not."""

    landed: np.ndarray
    counts: Indices
    steps: np.ndarray
    diagnosis: np.ndarray


class Goal(NamedTuple):
    """To land in the core, or in the nodes below a rank. `rate` is one over the time scale."""

    problem: ReachProblem
    nodes: Nodes
    rank: int
    rate: float


def attempt(goal: Goal, leaves: Indices, horizons: Floats) -> Attempts:
    """Follow each leaf's tube for up to its horizon."""
    count = len(leaves)
    landed, counts, diagnosis = (np.zeros(count, kind) for kind in (bool, np.intp, DIAGNOSIS))
    found = Attempts(landed, counts, np.empty(count * MAX_STEPS, np.uint8), diagnosis)
    arrays = np.array(leaves), np.array(horizons)
    _attempt(goal, *arrays, Workspace.of(goal.problem.system), found)
    return found._replace(steps=found.steps[: found.counts.sum()].copy())


@kernel
def _attempt(
    goal: Goal, leaves: Indices, horizons: Floats, workspace: Workspace, found: Attempts
) -> None:
    used = 0
    for number, leaf in enumerate(leaves):
        diagnosis = found.diagnosis[number]
        fill_cell(goal.nodes, leaf, workspace.hull, workspace.row)
        if first_reach_set(workspace.hull, workspace.scaled, workspace.reach_sets[0]):
            start_diagnosis(goal.problem.system, workspace, diagnosis)
            steps, horizon = found.steps[used:], horizons[number]
            count = _follow(goal, horizon, workspace, steps, diagnosis)
            found.landed[number], found.counts[number] = count >= 0, max(count, 0)
            used += max(count, 0)


@subroutine
def _follow(
    goal: Goal, horizon: float, workspace: Workspace, steps: np.ndarray, diagnosis: Struct
) -> int:
    """The number of steps after which the tube lands, or -1.

    A tube that crosses a wall goes on while it gets worse, so that one cut removes all that leaves.
    """
    problem, nodes, rank, _ = goal
    system, is_flow = problem.system, not problem.system.model.is_map
    kind, time = _FIRST_KIND * is_flow, 0.0
    for count in range(MAX_STEPS):
        old, new = workspace.reach_sets[count % 2], workspace.reach_sets[1 - count % 2]
        is_near = diagnosis.cause != WALL and _may_have_landed(goal, workspace, old, diagnosis)
        if is_near and has_landed(problem, nodes, rank, workspace, old):
            return count
        if time > horizon or _is_too_wide(system, old, diagnosis):
            break
        step = _take_step(goal, workspace, kind, old, new, diagnosis)
        length = problem.step_lengths[step.kind]
        if step.is_bounded or len(system.model.maps):
            blame_step(system, workspace, length, step.is_bounded, diagnosis)
        if step.is_clear:
            goes_on = step.is_bounded and diagnosis.cause != WALL
        else:
            goes_on = keeps_deepening(diagnosis) and is_flow
        if not goes_on:
            break
        steps[count], time = step.kind, time + length
        may_adapt = is_flow and step.kind == kind
        kind = _next_kind(problem, workspace, kind, step.sweep) if may_adapt else step.kind
    return -1


class _Step(NamedTuple):
    kind: int
    is_bounded: bool
    is_clear: bool
    sweep: float


@subroutine
def _take_step(
    goal: Goal, workspace: Workspace, kind: int, old: Struct, new: Struct, diagnosis: Struct
) -> _Step:
    """Try a step of this kind, and for a flow shorter ones while its own length does harm."""
    problem, rate = goal.problem, goal.rate
    system, shortest = problem.system, min(kind + 2 * _MAX_REJECTIONS, _LAST_KIND)
    while True:
        is_bounded = advance(system, workspace, old, problem.step_lengths[kind], new)
        sweep, is_clear = 1.0, True
        if is_bounded:
            error, share = weigh_step(system, workspace)
            sweep = share if error > _NEGLIGIBLE * rate * diagnosis.radius else 0.0
            is_clear = stays_clear(system, workspace)
        is_too_long = sweep > _REJECTED_SWEEP
        if not is_clear:
            is_too_long |= pull_back_wall(system, workspace, diagnosis) and diagnosis.cause != WALL
        if system.model.is_map or not is_too_long or kind + 2 > shortest:
            return _Step(kind, is_bounded, is_clear, sweep)
        kind += 2


@subroutine
def _is_too_wide(system: ConstrainedSystem, reach_set: Struct, diagnosis: Struct) -> bool:
    """Whether errors outweigh the cell so far that they will only feed on themselves."""
    size = len(system.scale)
    cell = max(frame_radius(reach_set.frame, system.metric, size), diagnosis.radius)
    return radius(reach_set.ellipsoid, system.metric, size) > _MOST_REMAINDER * cell


@subroutine
def _next_kind(problem: ReachProblem, workspace: Workspace, kind: int, sweep: float) -> int:
    if sweep > _MOST_SWEEP:
        return min(kind + 1, _LAST_KIND)
    norm = matrix_norm(workspace.enclosure.slope, problem.system.scale)
    if norm * problem.step_lengths[kind] > _MOST_NORM:
        return min(kind + 1, _LAST_KIND)
    may_lengthen = kind > 0 and norm * problem.step_lengths[kind - 1] < _MOST_NORM
    return kind - 1 if may_lengthen and sweep < _LEAST_SWEEP else kind


@subroutine
def _may_have_landed(
    goal: Goal, workspace: Workspace, reach_set: Struct, diagnosis: Struct
) -> bool:
    """A quick test: the centre is in a proved cell, or the core's last crossed row is kept."""
    problem, nodes, rank, _ = goal
    size, node = len(problem.system.scale), 0
    while nodes.ranks[node] >= rank and nodes.children[node] != LEAF:
        height = dot(reach_set.center[:size], nodes.cuts[node])
        node = nodes.children[node] + (height > nodes.cuts[node, size])
    if nodes.ranks[node] < rank:
        return True
    zone = workspace.final
    zone_of(reach_set, size, workspace.hull.sizes[COUNT], zone)
    row = first_row_outside(problem.core, zone, workspace.hull.points, diagnosis.core_row)
    diagnosis.core_row = max(row, 0)
    return row < 0
