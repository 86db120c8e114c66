"""The search for a trap: a region of the target, covered by cells whose tubes come back to it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from certificates import Trap
from certificates.checker.tubes import LandingSet, reach_problem
from certificates.relaxation import Relaxation
from pwageom import Cell, NotCertifiedError
from solvers.running.budget import Budget
from solvers.tubes.batches import Batches, Setting, planted
from solvers.tubes.first_tree import first_tree, within
from solvers.tubes.trap_regions import trap_regions

_FIRST_NODES = 1000
"""A region's tree may have this many nodes in its first turn, and twice as many in each next."""

_MOST_NODES = 300_000
"""A region whose tree needs more nodes than this is given up."""

_MOST_REGIONS = 6

_BATCH_SHARE, _LEAST_WORK = 0.5, 2e8
"""A batch takes this share of a region's work so far, and at least so many operations."""


def find_trap(setting: Setting, target: Cell, relaxation: Relaxation, budget: Budget) -> Trap:
    """A checked trap. Regions take turns, and another joins in after each round of turns.

    Raises `NotCertifiedError` if there is none within the budget's time.
    """
    regions, tried = trap_regions(setting.basin, target), 0
    searches: list[Iterator[Trap | None]] = []
    while budget.left > 0:
        if tried < _MOST_REGIONS and (region := next(regions, None)):
            searches.insert(0, _turns(setting, target, region, relaxation))
            tried += 1
        elif not searches:
            break
        for search in list(searches):
            if (trap := next(search, False)) is False:
                searches.remove(search)
            elif isinstance(trap, Trap):
                return trap
    if not tried and budget.left > 0:
        raise NotCertifiedError(
            "in simulation, no solution settles in the target with room to spare: widen the "
            "target, or move it to where solutions end up"
        )
    raise NotCertifiedError(
        "solutions seem to settle in the target, but no part of it could be proved to keep them "
        "there: widen the target, or allow more time"
    )


def _turns(
    setting: Setting, target: Cell, region: Cell, relaxation: Relaxation
) -> Iterator[Trap | None]:
    """Yield None after each turn, until the region is covered and gives a trap."""
    field = relaxation.of(setting.basin.field)
    basin = replace(setting.basin, field=field)
    start = within(first_tree(basin), region, field)
    covering = Setting(basin, setting.rule, region, least_steps=1)
    tree = planted(covering, start)
    landing = LandingSet.of_polytope(field, region.constraints)
    problem = reach_problem(field, landing, basin.unsafe, start, target)
    batches = Batches(covering, problem, tree, region.volume, np.zeros((0, field.dimension)))
    allowed = _FIRST_NODES
    while len(tree.open_leaves):
        if tree.count > _MOST_NODES:
            return
        if tree.count > allowed:
            allowed *= 2
            yield None
        batches.run_one(max(_BATCH_SHARE * batches.work, _LEAST_WORK))
    trap = Trap(
        setting.basin.field,
        target,
        region,
        tree.finished(),
        unsafe=basin.unsafe,
        relaxation=relaxation,
    )
    if trap.check():
        yield trap
