"""Trying a cell's tube: choosing its steps, and noting what went wrong. None of this is trusted."""

from typing import NamedTuple

import numpy as np

from certificates.bounds.landing import fill_cell, first_row_outside, first_section
from certificates.bounds.replay import Setting, has_landed, new_stack
from certificates.bounds.tube import Bench, Course, advance, rest_zone, stays_clear
from certificates.cell_tree import LEAF, Nodes
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.rigorous.ellipsoid import radius
from pwageom.rigorous.hull import COUNT
from pwageom.rigorous.zone import Record
from pwageom.subroutines import subroutine
from solvers.tubes.blame import blame_step, weigh_step
from solvers.tubes.evidence import EVIDENCE, WALL, frame_radius, start_evidence
from solvers.tubes.walls import keeps_deepening, pull_back_wall

MAX_STEPS = 3000
"""A longer tube costs more than waiting for cells further down its path."""

_FIRST_KIND, _LAST_KIND = 8, 40
"""Steps are numbered from the longest, and each kind is shorter by the root of two."""

_LEAST_SWEEP, _MOST_SWEEP, _REJECTED_SWEEP = 0.07, 0.2, 0.4
"""The share of the nonlinear terms' ranges that a step's own motion should make up."""

_NEGLIGIBLE = 0.05
"""Errors count for nothing below this share of the cell's radius in each time scale."""

_MOST_TURN = 0.45
"""The norm of A times a step, past which the bounds on the sweep grow loose."""

_MOST_BLUR = 1.5
"""A tube is given up once its errors are this many times its cell's radius."""

_MAX_REJECTIONS = 6
"""A step that fails this often, ever shorter, fails because of the cell."""


class Attempts(NamedTuple):
    """For each cell: whether its tube landed, its steps, and the evidence if it did not."""

    landed: np.ndarray
    counts: Indices
    steps: np.ndarray
    evidence: np.ndarray


def attempt(
    setting: Setting, nodes: Nodes, rank: int, rate: float, leaves: Indices, horizons: Floats
) -> Attempts:
    """Follow each leaf's tube for up to its horizon. `rate` is one over the field's time scale."""
    count = len(leaves)
    found = Attempts(
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=np.intp),
        np.empty(count * MAX_STEPS, dtype=np.uint8),
        np.zeros(count, dtype=EVIDENCE),
    )
    arrays = np.array(leaves), np.array(horizons)
    _attempt(setting, nodes, rank, rate, *arrays, Bench.of(setting.course), new_stack(), found)
    return found._replace(steps=found.steps[: found.counts.sum()].copy())


@kernel
def _attempt(
    setting: Setting,
    nodes: Nodes,
    rank: int,
    rate: float,
    leaves: Indices,
    horizons: Floats,
    bench: Bench,
    stack: Indices,
    found: Attempts,
) -> None:
    used = 0
    for number, leaf in enumerate(leaves):
        evidence = found.evidence[number]
        fill_cell(nodes, leaf, bench.hull, bench.zones[0].direction)
        if first_section(bench.hull, bench.part, bench.sections[0]):
            start_evidence(setting.course, bench, evidence)
            steps, horizon = found.steps[used:], horizons[number]
            count = _follow(setting, nodes, rank, rate, horizon, bench, stack, steps, evidence)
            found.landed[number], found.counts[number] = count >= 0, max(count, 0)
            used += max(count, 0)


@subroutine
def _follow(
    setting: Setting,
    nodes: Nodes,
    rank: int,
    rate: float,
    horizon: float,
    bench: Bench,
    stack: Indices,
    steps: np.ndarray,
    evidence: Record,
) -> int:
    """The number of steps after which the tube lands, or -1.

    A tube that crosses a wall goes on while it gets worse, so that one cut removes all that leaves.
    """
    course, is_flow = setting.course, not setting.course.model.is_map
    kind, time = _FIRST_KIND * is_flow, 0.0
    for count in range(MAX_STEPS):
        old, new = bench.sections[count % 2], bench.sections[1 - count % 2]
        is_near = evidence.cause != WALL and _may_have_landed(
            setting, nodes, rank, bench, old, evidence
        )
        if is_near and has_landed(setting, nodes, rank, bench, old, stack):
            return count
        if time > horizon or _is_blurred(course, old, evidence):
            break
        step = _take_step(setting, bench, kind, rate, old, new, evidence)
        if step.is_bounded or len(course.model.maps):
            blame_step(course, bench, setting.lengths[step.kind], step.is_bounded, evidence)
        if step.is_clear:
            goes_on = step.is_bounded and evidence.cause != WALL
        else:
            goes_on = keeps_deepening(evidence) and is_flow
        if not goes_on:
            break
        steps[count], time = step.kind, time + setting.lengths[step.kind]
        kind = (
            _next_kind(setting, bench, kind, step.sweep)
            if is_flow and step.kind == kind
            else step.kind
        )
    return -1


class _Step(NamedTuple):
    kind: int
    is_bounded: bool
    is_clear: bool
    sweep: float


@subroutine
def _take_step(
    setting: Setting,
    bench: Bench,
    kind: int,
    rate: float,
    old: Record,
    new: Record,
    evidence: Record,
) -> _Step:
    """Try a step of this kind, and for a flow shorter ones while its own length does harm."""
    course, shortest = setting.course, min(kind + 2 * _MAX_REJECTIONS, _LAST_KIND)
    while True:
        is_bounded = advance(course, bench, old, setting.lengths[kind], new)
        sweep, is_clear = 1.0, True
        if is_bounded:
            error, share = weigh_step(course, bench)
            sweep = share if error > _NEGLIGIBLE * rate * evidence.radius else 0.0
            is_clear = stays_clear(course, bench)
        is_too_long = sweep > _REJECTED_SWEEP
        if not is_clear:
            is_too_long |= pull_back_wall(course, bench, evidence) and evidence.cause != WALL
        if course.model.is_map or not is_too_long or kind + 2 > shortest:
            return _Step(kind, is_bounded, is_clear, sweep)
        kind += 2


@subroutine
def _is_blurred(course: Course, section: Record, evidence: Record) -> bool:
    """Whether errors outweigh the cell so far that they will only feed on themselves."""
    size = len(course.scale)
    cell = max(frame_radius(section.frame, course.metric, size), evidence.radius)
    return radius(section.spread, course.metric, size) > _MOST_BLUR * cell


@subroutine
def _next_kind(setting: Setting, bench: Bench, kind: int, sweep: float) -> int:
    if sweep > _MOST_SWEEP:
        return min(kind + 1, _LAST_KIND)
    scale, slope, pace = setting.course.scale, bench.affines[0].slope, 0.0
    for i in range(len(scale)):
        total = 0.0
        for j in range(len(scale)):
            total += abs(slope[i, j]) * scale[j]
        pace = max(pace, total / scale[i])
    if pace * setting.lengths[kind] > _MOST_TURN:
        return min(kind + 1, _LAST_KIND)
    may_lengthen = kind > 0 and pace * setting.lengths[kind - 1] < _MOST_TURN
    return kind - 1 if may_lengthen and sweep < _LEAST_SWEEP else kind


@subroutine
def _may_have_landed(
    setting: Setting, nodes: Nodes, rank: int, bench: Bench, section: Record, evidence: Record
) -> bool:
    """A quick test: the centre is in a proved cell, or the core's last crossed row is kept."""
    size, node = len(setting.course.scale), 0
    while nodes.ranks[node] >= rank and nodes.children[node] != LEAF:
        height = 0.0
        for i in range(size):
            height += nodes.cuts[node, i] * section.center[i]
        node = nodes.children[node] + (height > nodes.cuts[node, size])
    if nodes.ranks[node] < rank:
        return True
    zone = bench.zones[1]
    rest_zone(section, size, bench.hull.sizes[COUNT], zone)
    row = first_row_outside(setting.core, zone, bench.hull.points, evidence.core_row)
    evidence.core_row = max(row, 0)
    return row < 0
