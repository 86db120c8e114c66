"""A batch: choose the leaves that miss most of the basin, forecast them, and try their tubes."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ReachProblem
from pwageom import Cell
from pwageom.arrays import Floats, Indices
from pwageom.sharing import parts_of, shared_out
from solvers.budget import Budget
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.attempt import EMPTY, LANDED, Attempts, Goal, Plans, attempt
from solvers.tubes.cuts import splits, trims
from solvers.tubes.forecast import MAX_POINTS, Forecast, Forecaster, forecast
from solvers.tubes.splitting import SplitRule
from solvers.tubes.tree import GrowingTree

P = dict(
    hull=8,
    band=3,
    least=256,
    group=128,
    groups=8,
    near=1,
    fall=6,
    corew=0.5,
    s1=2,
    s2=4,
    pat=15, cap=.01, capexp=.3, delay=2, soft=3,
    slow=20,
    trim=1,
)
for kv in os.environ.get("P", "").split():
    P[kv.split("=")[0]] = float(kv.split("=")[1])

_WIDE_BAND = 3000.0
"""A batch takes the leaves whose worth is within this factor of the best; more, if they are few."""

_MOST_BATCH = 20_000
_BATCH_SHARE = 0.3
"""A batch is sized to take at most this share of the time that is left."""

_SURE = 0.9

_DELAY = 1.5
"""A tube may take the first times as long as its points, and the second in slowest time scales."""


class Setting(NamedTuple):
    """What is the same for all batches of a search.

    Attributes
    ----------
    required, examine
        A set of which every cell must be proved, and what is told of its points (k, n) that seem
        not to converge.
    """

    basin: SimulatedBasin
    rule: SplitRule
    executor: Executor | None
    required: Cell | None = None
    examine: Callable[[Floats], None] = lambda suspects: None


class Batches:
    """Claims and cuts the leaves of a tree, whose tubes must reach one core."""

    def __init__(self, setting: Setting, problem: ReachProblem, tree: GrowingTree, core_volume: float) -> None:
        self._core_volume = core_volume
        self._setting, self._problem, self._tree = setting, problem, tree
        self._forecaster = Forecaster.of(setting.basin, problem.core)
        self._rate = min(setting.basin.rate, P["slow"] * setting.basin.slowest_rate)
        self._has_hulls = problem.system.dimension <= P["hull"]
        self._seconds_per_leaf = 0.0

    def run_one(self, budget: Budget) -> None:
        """Try the most promising leaves, and split those that fail."""
        began, chosen = budget.elapsed, self._most_promising(budget)
        leaves = self._worth_trying(chosen)
        leaves = leaves[np.argsort(self._tree.times[leaves], kind="stable")]
        groups, trimmed = np.clip(len(leaves) // P["group"], 1, P["groups"]), leaves[:0]
        for group in np.array_split(leaves, int(groups)):
            if len(group) and budget.left > 0:
                trimmed = self.try_leaves(np.append(trimmed, group))
        while len(trimmed) > max(len(leaves) / P["groups"], P["group"] / 8) and budget.left > 0:
            trimmed = self.try_leaves(trimmed)
        self._seconds_per_leaf = (budget.elapsed - began) / len(chosen)

    def try_leaves(self, leaves: Indices) -> Indices:
        """Claim, trim or split each leaf. Returns what trims have left of tubes that landed."""
        tree, found = self._tree, self._attempts(leaves)
        has_landed, is_whole = found.outcomes == LANDED, found.trim_counts == 0
        tree.claim(leaves[has_landed & is_whole], found.counts[has_landed & is_whole], found.steps)
        tree.close(leaves[found.outcomes == EMPTY])
        tree.first_kinds[leaves] = found.first_kinds
        inner = leaves.copy()
        for turn in range(found.trim_counts.max()):
            chosen = np.flatnonzero(found.trim_counts > turn)
            inner[chosen] = tree.split(inner[chosen], trims(found, chosen, turn))
        failed = np.flatnonzero(found.outcomes > LANDED)
        extent, rule = self._setting.basin.field.extent, self._setting.rule
        with np.errstate(all="ignore"):
            tree.split(inner[failed], splits(found, failed, rule, extent, not self._has_hulls))
        trimmed = inner[has_landed & ~is_whole]
        return trimmed[tree.is_open[trimmed]]

    def _most_promising(self, budget: Budget) -> Indices:
        tree, leaves = self._tree, self._tree.open_leaves
        distances = 1 + tree.times[leaves] * self._rate / P["near"]
        volumes, cap = tree.volumes[leaves], P["cap"] * (self._core_volume + tree.claimed_volume)
        volumes = np.where(volumes > cap, cap * (volumes / cap) ** P["capexp"], volumes)
        worth = volumes * tree.basin_shares[leaves] / distances ** P["fall"]
        within, nearly = (
            int((worth * band >= worth.max()).sum()) for band in (P["band"], _WIDE_BAND)
        )
        affordable = _BATCH_SHARE * budget.left / (self._seconds_per_leaf + 1e-12)
        wanted = max(within, min(nearly, P["least"]))
        count = max(int(min(wanted, _MOST_BATCH, max(affordable, P["group"]))), 1)
        return leaves[np.sort(np.argpartition(-worth, count - 1)[:count])]

    def _worth_trying(self, leaves: Indices) -> Indices:
        """Correct the guesses about these leaves by simulation. Returns those that hold basin."""
        tree, basin_shares = self._tree, self._tree.basin_shares[leaves]
        usual = np.where(basin_shares > _SURE, P["s1"], P["s2"])
        least = np.maximum(usual, MAX_POINTS // len(leaves))
        # A leaf that has looked barren before needs more points to show a thin part of the basin.
        wanted = np.clip((basin_shares + 1e-12) ** -0.5, least, MAX_POINTS).astype(np.intp)
        found = self._forecast(leaves, wanted)
        gains = found.arrivals - (1 - P["corew"]) * found.in_core
        tree.volumes[leaves] = found.volumes
        tree.basin_shares[leaves] = (gains + basin_shares) / (np.maximum(found.points, 1) + 1)
        holds = found.arrivals > 0
        tree.times[leaves[holds]] = found.total_times[holds] / found.arrivals[holds]
        tree.horizons[leaves[holds]] = P["delay"] * found.longest_times[holds] + P["soft"] / self._rate
        if self._setting.required is None:
            return leaves[holds]
        self._setting.examine(found.strays[found.arrivals < found.points])
        return leaves

    def _forecast(self, leaves: Indices, wanted: Indices) -> Forecast:
        parts = [(leaves[part], wanted[part]) for part in parts_of(len(leaves), None)]
        results = shared_out(forecast, (self._forecaster, self._tree.nodes), parts, None)
        return Forecast(*map(np.concatenate, zip(*results, strict=True)))

    def _attempts(self, leaves: Indices) -> Attempts:
        tree, executor = self._tree, self._setting.executor
        runs = (leaves[part] for part in parts_of(len(leaves), executor, tree.count))
        parts = [(Plans(run, tree.horizons[run], tree.first_kinds[run]),) for run in runs]
        may_trim = self._has_hulls and (self._setting.required is None or P["trim"] > 1)
        goal = Goal(self._problem, tree.nodes, tree.next_rank, self._rate, P["pat"] / self._setting.basin.slowest_rate, may_trim)
        results = shared_out(attempt, (goal,), parts, executor)
        return Attempts(*map(np.concatenate, zip(*results, strict=True)))
