"""The proof that cells reach a core: each tube is worked out again from its stored steps."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from certificates.bounds.flat import flat_model, outer_box
from certificates.bounds.landing import (
    Core,
    fill_cell,
    first_row_outside,
    first_section,
    is_in_cells,
    misses_blocked_boxes,
)
from certificates.bounds.tube import Bench, Course, advance, rest_zone, stays_clear
from certificates.cell_tree import MAX_DEPTH, CellTree, Nodes
from pwageom import Cell, Field, PWAFunction
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.rigorous.hull import COUNT, WIDTH
from pwageom.rigorous.regions import Regions
from pwageom.rigorous.zone import Record
from pwageom.sharing import is_remote, parts_of, shared_out
from pwageom.subroutines import subroutine

LANDED, UNBOUNDED, ASTRAY, ALOFT = range(4)
"""How a tube ends: proved, at a step with no bound, at a wall or unsafe cell, or too soon."""

_RUN_STEPS, _LANDING_STEPS = 50_000, 20
"""A kernel cannot be interrupted, so one call takes about this many steps: a fraction of a second.
A tube's start and landing cost about as much as the second number."""


class Setting(NamedTuple):
    """All that is the same for every tube. `lengths` is how long each kind of step lasts."""

    course: Course
    core: Core
    lengths: Floats


def setting_of(
    field: Field, core: PWAFunction, unsafe: tuple[Cell, ...], tree: CellTree
) -> Setting:
    """What the tubes of a tree run in. The set {core >= 0} must have passed the checker."""
    box = outer_box(field)
    walls = Regions.of([field.domain.constraints], *box)
    hazards = Regions.of([cell.constraints for cell in unsafe], *box)
    course = Course(flat_model(field), walls, hazards, np.array(tree.metric), np.array(tree.scale))
    return Setting(course, Core.of(field, core), tree.longest_step * 2.0 ** (-np.arange(256) / 2))


def replay_tree(
    setting: Setting, tree: CellTree, leaves: Indices, executor: Executor | None
) -> Indices:
    """How the tube of each of these claimed leaves ends."""
    runs = parts_of(len(leaves), executor)
    if not is_remote(executor):
        runs = [short for run in runs for short in _shortened(run, tree.counts[leaves[run]])]
    parts = [(leaves[run], *tree.steps_of(leaves[run])) for run in runs]
    return np.concatenate(shared_out(replay, (setting, tree.nodes()), parts, executor))


def _shortened(run: Indices, steps: Indices) -> list[Indices]:
    """A run of tubes, in parts of about `_RUN_STEPS` steps."""
    parts = np.cumsum(steps + _LANDING_STEPS) // _RUN_STEPS
    return np.split(run, np.flatnonzero(np.diff(parts)) + 1)


def new_stack() -> Indices:
    """Memory for a walk through the deepest tree that is allowed."""
    return np.zeros(MAX_DEPTH + 2 * WIDTH, dtype=np.intp)


def replay(
    setting: Setting, nodes: Nodes, leaves: Indices, ends: Indices, steps: np.ndarray
) -> Indices:
    """How each leaf's tube ends. Leaf k takes the steps from ends[k] to ends[k + 1]."""
    outcomes = np.full(len(leaves), ALOFT)
    arrays = np.array(leaves), np.array(ends), np.array(steps)
    _replay(setting, nodes, *arrays, Bench.of(setting.course), new_stack(), outcomes)
    return outcomes


@kernel
def _replay(
    setting: Setting,
    nodes: Nodes,
    leaves: Indices,
    ends: Indices,
    steps: np.ndarray,
    bench: Bench,
    stack: Indices,
    outcomes: Indices,
) -> None:
    for number, leaf in enumerate(leaves):
        outcome, now = LANDED, 0
        fill_cell(nodes, leaf, bench.hull, bench.zones[0].direction)
        if not first_section(bench.hull, bench.part, bench.sections[now]):
            outcome = UNBOUNDED
        for kind in steps[ends[number] : ends[number + 1]]:
            old, new = bench.sections[now], bench.sections[1 - now]
            if outcome != LANDED:
                break
            if not advance(setting.course, bench, old, setting.lengths[int(kind)], new):
                outcome = UNBOUNDED
            elif not stays_clear(setting.course, bench):
                outcome = ASTRAY
            now = 1 - now
        if outcome == LANDED and not has_landed(
            setting, nodes, nodes.ranks[leaf], bench, bench.sections[now], stack
        ):
            outcome = ALOFT
        outcomes[number] = outcome


@subroutine
def has_landed(
    setting: Setting, nodes: Nodes, rank: int, bench: Bench, section: Record, stack: Indices
) -> bool:
    """Whether a section lies in cells of lower rank, or in the core."""
    zone, points = bench.zones[1], bench.hull.points
    rest_zone(section, len(setting.course.scale), bench.hull.sizes[COUNT], zone)
    if is_in_cells(nodes, rank, zone, points, stack):
        return True
    is_within_rows = first_row_outside(setting.core, zone, points, 0) < 0
    return is_within_rows and misses_blocked_boxes(setting.core, zone, stack)
