"""The check of a tree's tubes, with second tries for those that fail narrowly.

A tube's steps are hints. They may have been chosen for the bounds of another release, or for the
rounding of another machine. Shorter steps, and the orthants of a cell, have tighter bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from certificates.checker.tubes.problem import STEP_LENGTHS, ReachProblem
from certificates.checker.tubes.replay import (
    LANDED,
    LEAVES,
    NOT_LANDED,
    UNBOUNDED,
    Tubes,
    in_runs,
    outcomes_of,
)
from certificates.functions.cell_tree import CellTree
from certificates.verdict import Verdict
from pwageom import limits
from pwageom.arrays import Indices
from pwageom.sharing import working_on

_FAILURES = {
    UNBOUNDED: ("tube", "a step of the cell's tube has no proved bound"),
    LEAVES: ("no exit", "the cell's tube may leave the domain or meet an unsafe cell"),
    NOT_LANDED: ("landing", "the cell's tube ends neither in the core nor in cells of lower rank"),
}

_RETRIED_STEPS = 2000
"""Failed tubes of about this many steps in all are tried again at once. That bounds the memory, and
a false claim is refused without second tries for all."""

Remedy = Callable[[Tubes], Tubes]


def check_tubes(problem: ReachProblem, tree: CellTree, leaves: Indices) -> Verdict:
    """Replay the tubes of these claimed leaves."""
    nodes = tree.nodes()

    def verdict_of(tubes: Tubes, remedies: Sequence[Remedy]) -> Verdict:
        outcomes = outcomes_of(problem, nodes, tubes)
        failed = np.flatnonzero(outcomes != LANDED)
        for few in in_runs(failed, tubes.counts[failed], _RETRIED_STEPS):
            mended = remedies[0](tubes.chosen(few)) if remedies else None
            if mended is None or mended.counts.max() > limits.MAX_TUBE_STEPS:
                condition, detail = _FAILURES[outcomes[few[0]]]
                return Verdict(condition, int(tubes.leaves[few[0]]), None, detail)
            # A cell's orthants cover it only if each has the same frame, so one machine does all.
            with working_on(None):
                verdict = verdict_of(mended, remedies[1:])
            if not verdict:
                return verdict
        return Verdict()

    return verdict_of(Tubes.stated(tree, leaves), _remedies(problem))


def _remedies(problem: ReachProblem) -> list[Remedy]:
    """What to try in turn. A map's steps cannot be halved, and a box has no hull to cut."""
    size = problem.system.dimension
    shorter: list[Remedy] = [] if problem.system.model.is_map else [_halved, _halved]
    has_hull = size <= limits.MAX_HULL_DIMENSION
    smaller: list[Remedy] = [partial(_in_orthants, size)] if has_hull else []
    return [*shorter, *smaller, *shorter]


def _halved(tubes: Tubes) -> Tubes:
    """Each step as two. Half of a length stands two places after it."""
    halves = np.minimum(tubes.steps, STEP_LENGTHS - 3) + 2
    return replace(tubes, counts=2 * tubes.counts, steps=halves.repeat(2))


def _in_orthants(dimension: int, tubes: Tubes) -> Tubes:
    """Each whole cell as all of its orthants."""
    numbers, orthants = np.divmod(np.arange(len(tubes.leaves) << dimension), 1 << dimension)
    return replace(tubes.chosen(numbers), orthants=orthants)
