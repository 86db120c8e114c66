"""A batch: choose the leaves that miss most of the basin, forecast them, and try their tubes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certificates import CellTree
from certificates.checker.tubes import ReachProblem, beyond, facet_cuts
from pwageom import Cell
from pwageom.arrays import Floats, Indices
from pwageom.limits import MAX_HULL_DIMENSION
from pwageom.sharing import current_executor, parts_of, shared_out
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.tubes.attempt import EMPTY, LANDED, Attempts, Goal, Plans, attempt
from solvers.tubes.cuts import blame_of_parameters, splits, trims
from solvers.tubes.first_tree import first_length_index
from solvers.tubes.forecast import MAX_POINTS, Forecast, Forecaster, forecast
from solvers.tubes.slicing import over_slices
from solvers.tubes.splitting import SplitRule
from solvers.tubes.stepping import Pace
from solvers.tubes.tree import GrowingTree

_BAND = 3.0
"""A batch takes the leaves whose worth is within this factor of the best."""

_LEAST_BATCH = 256
"""A batch of fewer leaves than this is filled up, since each batch has a cost in Python."""

_WIDE_BAND = 3000.0
"""A batch is filled up only with leaves whose worth is within this factor of the best."""

_MOST_BATCH = 20_000
"""A batch has at most this many leaves, so that their worth is soon reckoned anew."""

_STATE_WORK, _UNIT_WORK, _WEIGHT_WORK = 150, 75, 2
"""A tube's step takes so many operations for each pair of states, and each unit and each weight of
the model."""

_LEAF_STEPS = 30
"""A leaf's shape, its forecast and its landing take about as much work as this many steps."""

_MOST_GROUPS = 8
"""A batch is tried in groups, nearest first, so that later tubes can land in earlier cells."""

_LEAST_GROUP = 128
"""A group has this many leaves at least, to keep every core busy."""

_MOST_TUBES = 4000
"""The most tubes in one call of the kernel, which sets aside room for the longest tube of each."""

_FAR_WORTH = 1e-5
"""This share of a leaf's worth never falls, since a long tube may also be easy."""

_MOST_RATE = 20
"""The time scale is at least the slowest over this, so that a fast mode does not set it."""

_LIKELY_VOLUME = 0.01
"""A cell seldom lands with more than this share of what is proved."""

_OVERSIZE_POWER = 0.3
"""The basin in a cell counts with this power, as far as it is more than is likely to land."""

_DEFERRED = 8
"""A leaf waits if its forecast shows it to be worth this many times less than the others."""

_SAMPLES = 4
"""The points to simulate in a leaf. A few are enough to order the work."""

_SURE = 0.9
"""A leaf that seems to have this share of basin needs fewer points."""

_SURE_SAMPLES = 2
"""The points to simulate in such a leaf."""

_BATCH_SAMPLES = 64
"""A small batch gets this many points in all, since much hangs on its few leaves."""

_DELAY = 2.0
"""A tube may take this many times as long as the slowest point of its cell."""

_PATIENCE = 15.0
"""A tube may take so many of the slowest time scales besides, for its errors to decay."""


class _Priorities(NamedTuple):
    """What a leaf is worth, beside the basin that it holds."""

    falloff: float
    """Its worth falls with this power of its time to what is proved, past one time scale. A far
    leaf would have to be split finely now, and will need only a short tube later."""
    core_worth: float
    """A cell inside the core adds nothing, but lets other tubes land across the core's edge."""


_NEAR_FIRST, _OUTSIDE_FIRST = _Priorities(6, 0.5), _Priorities(3, 0.02)
"""Cells spread out from a small core. Along the inside of a large core's edge, they would take all
the time."""


class Setting(NamedTuple):
    """What is the same for all batches of a search.

    Attributes
    ----------
    required, examine
        A set of which every cell must be proved, and what is told of its points (k, n) that seem
        not to converge.
    least_steps
        A tube may land only after so many steps.
    """

    basin: SimulatedBasin
    rule: SplitRule
    required: Cell | None = None
    examine: Callable[[Floats], None] = lambda suspects: None
    least_steps: int = 0


def planted(setting: Setting, start: CellTree) -> GrowingTree:
    """A tree to grow from a start, in which only the leaves that matter are open."""
    tree = GrowingTree(start, first_length_index(setting.basin, start))
    if setting.required is not None:
        tree.close(np.flatnonzero(beyond(facet_cuts(setting.required, start), start)))
    return tree


def _step_work(problem: ReachProblem) -> float:
    """About the operations of one step of a tube."""
    system, program = problem.system, problem.system.model.program
    of_model = _UNIT_WORK * len(program.parameters) + _WEIGHT_WORK * len(program.weights)
    return _STATE_WORK * system.dimension**2 + of_model


class Batches:
    """Claims and cuts the leaves of a tree, whose tubes must reach one core.

    `anchors` are points in the middle of that, and `core_volume` is its volume in the tree's space.
    `work` counts the operations so far.
    """

    def __init__(
        self,
        setting: Setting,
        problem: ReachProblem,
        tree: GrowingTree,
        volume: float,
        anchors: Floats,
        is_core_large: bool = False,
    ) -> None:
        self._setting, self._problem, self._tree = setting, problem, tree
        further = np.ptp(tree.nodes.box[:, setting.basin.field.dimension :], axis=0)
        self.core_volume, self._anchors = volume * float(further.prod()), anchors
        self._forecaster = Forecaster.of(setting.basin, problem.core)
        self._rate = min(setting.basin.rate, _MOST_RATE * setting.basin.slowest_rate)
        self._has_hulls = problem.system.dimension <= MAX_HULL_DIMENSION
        self._priorities = _OUTSIDE_FIRST if is_core_large else _NEAR_FIRST
        self.work, self._work_per_leaf, self._step_work = 0.0, 0.0, _step_work(problem)
        self._pace = Pace.of(setting.basin, problem, self._rate)

    def run_one(self, work: float) -> None:
        """Try the most promising leaves, for about this much work, and split those that fail."""
        tree, work_before, nodes_before = self._tree, self.work, self._tree.count
        self._split_around_equilibrium()
        if not len(tree.open_leaves):
            return
        chosen = self._most_promising(work)
        least_worth = self._worth(chosen).min() / _DEFERRED
        leaves = self._with_basin(chosen)
        if self._setting.required is None:
            leaves = leaves[self._worth(leaves) >= least_worth]
        self._try_nearest_first(leaves)
        # What is proved comes nearer to every leaf. A forecast corrects this guess when it counts.
        tree.times[: tree.count] *= nodes_before / tree.count
        self._work_per_leaf = (self.work - work_before) / len(chosen)

    def _split_around_equilibrium(self) -> None:
        """Until the leaves there are smaller than the core. No sample would find a small core."""
        tree = self._tree
        while True:
            leaves = tree.open_leaves_at(self._anchors)
            leaves = leaves[tree.volumes[leaves] > self.core_volume]
            if not len(leaves):
                return
            self._with_basin(leaves)
            self.try_leaves(leaves)

    def _try_nearest_first(self, leaves: Indices) -> None:
        leaves = leaves[np.argsort(self._tree.times[leaves], kind="stable")]
        groups, trimmed = np.clip(len(leaves) // _LEAST_GROUP, 1, _MOST_GROUPS), leaves[:0]
        for group in np.array_split(leaves, groups):
            if len(group):
                trimmed = self.try_leaves(np.append(trimmed, group))
        while len(trimmed) * _MOST_GROUPS > max(len(leaves), _LEAST_GROUP):
            trimmed = self.try_leaves(trimmed)

    def try_leaves(self, leaves: Indices) -> Indices:
        """Claim, trim or split each leaf. Returns what trims have left of tubes that landed."""
        tree, found = self._tree, self._attempts(leaves)
        has_landed, is_whole = found.outcomes == LANDED, found.trim_counts == 0
        tree.claim(leaves[has_landed & is_whole], found.counts[has_landed & is_whole], found.steps)
        tree.close(leaves[found.outcomes == EMPTY])
        tree.first_lengths[leaves] = np.maximum(found.first_lengths - 1, 0)
        inner = leaves.copy()
        for turn in range(found.trim_counts.max()):
            chosen = np.flatnonzero(found.trim_counts > turn)
            inner[chosen] = tree.split(inner[chosen], trims(found, chosen, turn))
        failed = np.flatnonzero(found.outcomes > LANDED)
        self._divide(inner[failed], found, failed)
        trimmed = inner[has_landed & ~is_whole]
        return trimmed[tree.is_open[trimmed]]

    def _divide(self, leaves: Indices, found: Attempts, rows: Indices) -> None:
        """Halve the parameters of failed leaves where those are most to blame, and cut the rest."""
        tree, setting, field = self._tree, self._setting, self._setting.basin.field
        blame = blame_of_parameters(found, rows, field)
        by_values = tree.can_halve_slices(leaves) & blame.any(axis=1)
        tree.halve_slices(leaves[by_values], blame[by_values])
        with np.errstate(all="ignore"):
            cuts = splits(found, rows[~by_values], setting.rule, field, setting.required is None)
        tree.split(leaves[~by_values], cuts)

    def _worth(self, leaves: Indices) -> Floats:
        tree = self._tree
        missing = tree.basin_volumes(leaves)
        likely = _LIKELY_VOLUME * (self.core_volume + tree.claimed_volume)
        in_reach = np.minimum(missing, likely * (missing / likely) ** _OVERSIZE_POWER)
        distances = 1 + tree.times[leaves] * self._rate
        return in_reach * (distances**-self._priorities.falloff + _FAR_WORTH)

    def _most_promising(self, work: float) -> Indices:
        leaves = self._tree.open_leaves
        worth = self._worth(leaves)
        within, nearly = (int((worth * band >= worth.max()).sum()) for band in (_BAND, _WIDE_BAND))
        affordable = work / max(self._work_per_leaf, self._step_work)
        least = _LEAST_GROUP / 2.0 ** self._tree.slice_depths[leaves[worth.argmax()]] + 1
        wanted = max(within, min(nearly, _LEAST_BATCH), 1)
        count = int(min(wanted, _MOST_BATCH, max(affordable, least)))
        return leaves[np.sort(np.argsort(-worth, kind="stable")[:count])]

    def _with_basin(self, leaves: Indices) -> Indices:
        """Correct the guesses about these leaves by simulation. Returns those that hold basin.

        All leaves of a required set count as such, unless `examine` ends the search.
        """
        tree, basin_shares = self._tree, self._tree.basin_shares[leaves]
        usual = np.where(basin_shares > _SURE, _SURE_SAMPLES, _SAMPLES)
        least = np.maximum(usual, _BATCH_SAMPLES // len(leaves))
        # A leaf that has looked barren before needs more points to show a thin part of the basin.
        wanted = np.clip((basin_shares + 1e-12) ** -0.5, least, MAX_POINTS).astype(np.intp)
        found = self._forecast(leaves, wanted)
        gains = found.arrivals - (1 - self._priorities.core_worth) * found.in_core
        tree.volumes[leaves] = found.volumes
        tree.basin_shares[leaves] = (gains + basin_shares) / (np.maximum(found.points, 1) + 1)
        holds = found.arrivals > 0
        tree.times[leaves[holds]] = found.total_times[holds] / found.arrivals[holds]
        tree.longest_times[leaves[holds]] = found.longest_times[holds]
        self._setting.examine(
            found.failures[found.arrivals < found.points, : self._problem.system.moving]
        )
        return leaves[holds] if self._setting.required is None else leaves

    def _forecast(self, leaves: Indices, wanted: Indices) -> Forecast:
        self.work += self._step_work * float(wanted.sum())
        parts = [(leaves[part], wanted[part]) for part in parts_of(len(leaves), None)]
        results = shared_out(forecast, (self._forecaster, self._tree.nodes), parts, None)
        return Forecast(*map(np.concatenate, zip(*results, strict=True)))

    def _attempts(self, leaves: Indices) -> Attempts:
        tree, executor = self._tree, current_executor()
        horizons = (
            _DELAY * tree.longest_times[leaves] + _PATIENCE / self._setting.basin.slowest_rate
        )
        may_trim = self._has_hulls and self._setting.required is None
        # Under a delay a tube lands in the core alone, and only once the held values are known.
        rank, least = (
            (0, 1) if self._problem.delayed else (tree.next_rank, self._setting.least_steps)
        )
        goal = Goal(self._problem, tree.nodes, rank, self._pace, may_trim, least)

        def trial(places: Indices, slices: Indices) -> Attempts:
            chosen = leaves[places]
            plans = Plans(chosen, slices, horizons[places], tree.first_lengths[chosen])
            shares = parts_of(len(places), executor, tree.count)
            shares = [
                run for each in shares for run in np.array_split(each, len(each) // _MOST_TUBES + 1)
            ]
            parts = [(Plans(*(each[share] for each in plans)),) for share in shares]
            results = shared_out(attempt, (goal,), parts, executor)
            found = Attempts(*map(np.concatenate, zip(*results, strict=True)))
            self.work += self._step_work * float((found.tries + _LEAF_STEPS).sum())
            return found

        depths, hardest = tree.slice_depths[leaves], tree.hardest_slices[leaves]
        found, tree.hardest_slices[leaves] = over_slices(trial, depths, hardest)
        return found
