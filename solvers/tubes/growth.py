"""The search for cells, in rounds whose new tubes are checked."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from certificates import Basin, CellTree, ContractingCore, RegionOfAttraction, Trap
from certificates.checker.tubes import (
    ReachProblem,
    advance,
    check_tubes,
    reach_problem,
    replay_kernel,
)
from certificates.cores import Core
from pwageom.arrays import Floats
from pwageom.kernels.ahead import compile_ahead
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.running.schedule import Round
from solvers.tubes.attempt import attempt_kernel
from solvers.tubes.batches import Batches, Setting, planted

logger = logging.getLogger(__name__)

_ROUND_SHARE = 0.25
"""A round takes this share of the work so far. So little is lost where the search stops."""

_LEAST_WORK = 1e8
"""A round takes this many operations at least, since each has a set's volume to estimate."""

_LEAST_NODES = 512
"""An iteration doubles the tree, and makes it at least this large."""

_ITERATION_BATCHES = 40
"""An iteration also ends after this many batches, in case the tree hardly grows."""

_MOVING_GAIN = 0.2
"""A core is taken up once it has gained this share of what the cells add."""

_MOVING_COST = 0.5
"""Proving the cells again then takes about this share of the work that it took to find them."""

_REQUIRED_STAKE = 2.0
"""The cells of a required set count as this many cores. Their volume says nothing of their cost."""

_MAX_TREE_NUMBERS = 6_000_000
"""The most numbers in all the cuts. That keeps a file under 50 MB, and a search under 2 GB."""

_MAX_STEPS = 20_000_000
"""The most steps in all the tubes, for the same reason."""

_NEGLIGIBLE = 2e-4
"""The search ends when the open leaves seem to hold this share of what has been proved."""

_LARGE_CORE = 0.3
"""With this share of the basin, a core is near enough to most cells for their tubes to reach it."""

_ANCHORS = 64
"""So many points around the core's middle find the leaves that meet there."""

_ANCHOR_DISTANCE = 1e-7
"""The anchors lie about this share of the domain from the core's middle."""


def prepare_tubes() -> None:
    """Have the kernels of tubes compiled, if they never were and a core is free for that."""
    compile_ahead(advance, attempt_kernel, replay_kernel)


class TubeGrowth:
    """Splits the domain, or a `required` set, into cells, and proves those whose tubes land."""

    def __init__(self, setting: Setting, core: Core, start: CellTree) -> None:
        self._setting, self._start = setting, start
        self._tree = planted(setting, start)
        self._work = 0.0
        self._problem: ReachProblem
        self._aim_at(core)

    def steps(self, best_core: Callable[[], Core]) -> Iterator[Round | Basin]:
        """Each round, and then a checked basin if that proves a cell or leaves none.

        It moves on to a better core.
        """
        while not self._is_done():
            nodes, batches = max(2 * self._tree.count, _LEAST_NODES), 0
            while self._tree.count < nodes and batches < _ITERATION_BATCHES and not self._is_done():
                work = max(_ROUND_SHARE * self._work, _LEAST_WORK)
                yield Round("tubes", work, is_iteration=not batches)
                first_rank = self._tree.next_rank
                if self._is_worth_moving(best_core()):
                    if self._work:
                        yield Round("tubes", _MOVING_COST * self._work, is_iteration=False)
                    self._move_to(best_core())
                batches += self._run_batches(work, nodes)
                tree = self._tree.finished()
                fresh = tree.claimed[tree.ranks[tree.claimed] >= first_rank]
                if not check_tubes(self._problem, tree, fresh):
                    logger.warning("The checker refused a tube, so the cells grow no further.")
                    return
                if len(fresh) or not len(self._tree.open_leaves):
                    basin = self._with_claim(Basin(self._core, tree))
                    self._added_volume = basin.volume - self._core.volume
                    yield basin

    def _with_claim(self, basin: Basin) -> Basin:
        """It claims the required set, once no leaf is left and the checker agrees."""
        required = self._setting.required
        if required is None or len(self._tree.open_leaves) or not basin.covers(required):
            return basin
        return Basin(basin.core, basin.tree, required=required)

    def _aim_at(self, core: Core) -> None:
        self._core, self._added_volume = core, 0.0
        self._problem = reach_problem(core.followed_field, core.landing, core.avoided, self._start)
        # For each value of the parameters a core has volume, even if they share no state.
        volume = core.volumes.mean() if isinstance(core, ContractingCore) else core.volume
        anchors, is_large = _anchors(core), _is_large(core, self._setting.basin)
        self._batches = Batches(self._setting, self._problem, self._tree, volume, anchors, is_large)

    def _is_worth_moving(self, core: Core) -> bool:
        gain = core.volume - self._core.volume
        has_required = self._setting.required is not None
        at_stake = _REQUIRED_STAKE * self._core.volume if has_required else self._added_volume
        return gain > _MOVING_GAIN * at_stake

    def _move_to(self, core: Core) -> None:
        """Prove the cells again in their old order, since the new core need not hold the old."""
        self._aim_at(core)
        for leaves in self._tree.reopened():
            self._batches.try_leaves(leaves)

    def _run_batches(self, work: float, nodes: int) -> int:
        """Until they have taken this much work, or the tree has so many nodes. Returns how many."""
        before, count = self._batches.work, 0
        while not count or (self._tree.count < nodes and not self._is_done()):
            if (left := before + work - self._batches.work) <= 0:
                break
            self._batches.run_one(left)
            count += 1
        self._work += self._batches.work - before
        return count

    def _is_done(self) -> bool:
        tree, leaves = self._tree, self._tree.open_leaves
        if tree.count * tree.cuts.shape[1] > _MAX_TREE_NUMBERS or tree.step_count > _MAX_STEPS:
            return True
        if self._setting.required is not None:
            return not len(leaves)
        missing = tree.basin_volumes(leaves).sum()
        return bool(missing <= _NEGLIGIBLE * max(tree.claimed_volume, self._batches.core_volume))


def _is_large(core: Core, basin: SimulatedBasin) -> bool:
    """Whether a core holds much of the basin. That of a real loop never does."""
    return isinstance(core, RegionOfAttraction) and basin.share_of(core) > _LARGE_CORE


def _anchors(core: Core) -> Floats:
    """Points in the middle of a core."""
    middle = core.region.centroid if isinstance(core, Trap) else np.asarray(core.equilibrium)
    offsets = np.random.default_rng(0).normal(size=(_ANCHORS, len(middle)))
    return middle + _ANCHOR_DISTANCE * offsets * core.field.extent
