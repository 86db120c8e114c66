"""The search for cells, in batches that each try the leaves which miss most of the basin."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from certificates import Basin, CellTree, RegionOfAttraction
from certificates.checker.tubes import check_tubes, reach_problem
from pwageom.arrays import Floats, Indices
from pwageom.sharing import parts_of, shared_out
from solvers.budget import Budget
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.attempt import Attempts, Goal, attempt
from solvers.tubes.cuts import cuts_for
from solvers.tubes.diagnosis import EMPTY
from solvers.tubes.forecast import forecast
from solvers.tubes.splitting import SplitRule
from solvers.tubes.tree import GrowingTree

logger = logging.getLogger(__name__)

_BAND, _WIDE_BAND = 3.0, 3000.0
"""A batch takes the leaves whose worth is within this factor of the best; more, if they are few."""

_LEAST_BATCH, _MOST_BATCH = 256, 20_000
_BATCH_SHARE = 0.3
"""A batch is sized to take at most this share of the time that is left."""

_LEAST_GROUP, _MOST_GROUPS = 64, 8
"""A batch is tried in groups, nearest first, so that later tubes can land in earlier cells."""

_NEAR, _FALLOFF = 2.0, 4
"""A leaf's worth falls with this power of its time to what is proved, past this many time scales.

A far leaf would have to be split finely now, and will need only a short tube later.
"""

_CORE_WORTH = 0.25
"""A cell inside the core adds nothing, but lets other tubes land across the core's edge."""

_SURE, _SURE_SAMPLES, _SAMPLES, _MOST_SAMPLES = 0.9, 2, 4, 400
"""Points to simulate in a leaf that is nearly all basin, in others, and in a small batch in all."""

_DELAY, _PATIENCE = 1.5, 3.0
"""A tube may take the first times as long as its points, and the second in slowest time scales."""

_ROUND_GROWTH, _ROUND_BATCHES = 2.0, 40
"""A round, after which the new tubes are checked, ends when the tree has doubled."""

_CHECK_SHARE = 0.25
"""Checking tubes takes at most about this share of the time that it took to find them."""

_WORTH_A_ROUND = 0.05
"""If checking leaves this share of all the time, another round uses it."""

_MOVING_GAIN = 0.2
"""A core is taken up once it has gained this share of what the cells add."""

_MOVING_COST = 0.3
"""Proving the cells again then takes about this share of the time that it took to find them."""

_MAX_NODES, _MAX_STEPS = 1_000_000, 20_000_000
"""These keep a file under 50 MB, and the search under 2 GB."""

_NEGLIGIBLE = 2e-4
"""The search ends when the open leaves seem to hold this share of what has been proved."""


class TubeGrowth:
    """Splits the domain into cells, and proves those whose tubes land."""

    def __init__(
        self,
        basin: SimulatedBasin,
        core: RegionOfAttraction,
        start: CellTree,
        rule: SplitRule,
        executor: Executor | None,
    ) -> None:
        self._basin, self._core, self._rule, self._executor = basin, core, rule, executor
        self._problem = reach_problem(basin.field, core.function, core.avoided, start)
        self._start = start
        self._tree = GrowingTree(start)
        self._seconds = self._seconds_per_leaf = self._added_volume = 0.0

    def grow(self, budget: Budget, best_core: Callable[[], RegionOfAttraction]) -> Iterator[Basin]:
        """A checked basin after each round that proves a cell. It moves on to a better core."""
        while not self._is_done() and budget.spend():
            began = budget.elapsed
            first_rank = self._tree.next_rank
            searching = budget.part(1 / (1 + _CHECK_SHARE))
            if self._is_worth_moving(core := best_core(), searching):
                self._move_to(core, searching)
            self._round(searching)
            tree = self._tree.finished()
            fresh = tree.claimed[tree.ranks[tree.claimed] >= first_rank]
            if not check_tubes(self._problem, tree, fresh, self._executor):
                logger.warning("The checker refused a tube, so the search ends with the last set.")
                return
            self._seconds += budget.elapsed - began
            if len(fresh):
                basin = Basin(self._core, tree)
                self._added_volume = basin.volume - self._core.volume
                yield basin
            if searching.left <= 0 and budget.left < _WORTH_A_ROUND * budget.time_limit:
                return

    def _is_worth_moving(self, core: RegionOfAttraction, budget: Budget) -> bool:
        gain = core.volume - self._core.volume
        has_time = budget.left > _MOVING_COST * self._seconds or gain > self._added_volume
        return has_time and gain > _MOVING_GAIN * self._added_volume

    def _move_to(self, core: RegionOfAttraction, budget: Budget) -> None:
        """Prove the cells again in their old order, since the new core need not hold the old."""
        self._core = core
        self._added_volume = 0.0
        self._problem = reach_problem(core.field, core.function, core.avoided, self._start)
        for leaves in self._tree.reopened():
            if budget.left > 0:
                self._try(leaves)

    def _round(self, budget: Budget) -> None:
        """Batches until the tree has grown enough, or another strategy needs the cores."""
        goal = _ROUND_GROWTH * max(self._tree.count, _LEAST_BATCH)
        for _ in range(_ROUND_BATCHES):
            if budget.left <= 0 or self._tree.count >= goal or self._is_done():
                break
            self._batch(budget)
            if budget.is_pause_due:
                break

    def _is_done(self) -> bool:
        tree, leaves = self._tree, self._tree.open_leaves
        missing = tree.volumes[leaves] @ tree.basin_shares[leaves]
        is_full = tree.count > _MAX_NODES or tree.step_count > _MAX_STEPS
        return is_full or missing <= _NEGLIGIBLE * max(tree.claimed_volume, self._core.volume)

    def _batch(self, budget: Budget) -> None:
        """Try the most promising leaves, and split those that fail."""
        began, chosen = budget.elapsed, self._most_promising(budget)
        leaves = self._with_basin(chosen)
        leaves = leaves[np.argsort(self._tree.times[leaves], kind="stable")]
        groups, trimmed = np.clip(len(leaves) // _LEAST_GROUP, 1, _MOST_GROUPS), leaves[:0]
        for group in np.array_split(leaves, groups):
            if len(group) and budget.left > 0:
                trimmed = self._try(np.append(trimmed, group))
        while len(trimmed) > max(len(leaves) / _MOST_GROUPS, _LEAST_GROUP / 4) and budget.left > 0:
            trimmed = self._try(trimmed)
        self._seconds_per_leaf = (budget.elapsed - began) / len(chosen)

    def _most_promising(self, budget: Budget) -> Indices:
        tree, leaves = self._tree, self._tree.open_leaves
        distances = 1 + tree.times[leaves] * self._basin.rate / _NEAR
        worth = tree.volumes[leaves] * tree.basin_shares[leaves] / distances**_FALLOFF
        within, nearly = (int((worth * band >= worth.max()).sum()) for band in (_BAND, _WIDE_BAND))
        affordable = _BATCH_SHARE * budget.left / (self._seconds_per_leaf + 1e-12)
        wanted = max(within, min(nearly, _LEAST_BATCH))
        count = min(wanted, _MOST_BATCH, max(affordable, _LEAST_GROUP))
        return leaves[np.argsort(-worth, kind="stable")[: int(count)]]

    def _with_basin(self, leaves: Indices) -> Indices:
        """Correct the guesses about these leaves by simulation. Returns those that hold basin."""
        tree, basin_shares = self._tree, self._tree.basin_shares[leaves]
        usual = np.where(basin_shares > _SURE, _SURE_SAMPLES, _SAMPLES)
        least = np.maximum(usual, _MOST_SAMPLES // len(leaves))
        # A leaf that has looked barren before needs more points to show a thin part of the basin.
        wanted = np.clip((basin_shares + 1e-12) ** -0.5, least, _MOST_SAMPLES).astype(np.intp)
        found = forecast(self._basin, self._core, tree.nodes, leaves, wanted)
        gains = found.arrivals - (1 - _CORE_WORTH) * found.in_core
        tree.volumes[leaves] = found.volumes
        tree.basin_shares[leaves] = (gains + basin_shares) / (np.maximum(found.points, 1) + 1)
        holds = found.arrivals > 0
        tree.times[leaves[holds]] = found.mean_times[holds]
        tree.horizons[leaves] = _DELAY * found.longest_times + _PATIENCE / self._basin.slowest_rate
        return leaves[holds]

    def _try(self, leaves: Indices) -> Indices:
        """Claim or split each leaf. Returns the children that have only lost a corner."""
        tree, found = self._tree, self._attempts(leaves, self._tree.horizons[leaves])
        tree.claim(leaves[found.landed], found.counts[found.landed], found.steps)
        is_empty = found.diagnosis["cause"] == EMPTY
        tree.volumes[leaves[is_empty]] = 0
        failed = ~found.landed & ~is_empty
        with np.errstate(all="ignore"):
            cuts = cuts_for(self._basin.field, found.diagnosis[failed], self._rule)
        tree.split(leaves[failed], cuts)
        return np.intersect1d(tree.children[leaves[failed][cuts.are_trims]], tree.open_leaves)

    def _attempts(self, leaves: Indices, horizons: Floats) -> Attempts:
        parts = [(leaves[part], horizons[part]) for part in parts_of(len(leaves), self._executor)]
        goal = Goal(self._problem, self._tree.nodes, self._tree.next_rank, self._basin.rate)
        results = shared_out(attempt, (goal,), parts, self._executor)
        return Attempts(*map(np.concatenate, zip(*results, strict=True)))
