"""Basins: a core, and cells from which every solution reaches it."""

import dataclasses
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from certificates.barrier import CertifiedSet
from certificates.checker import check
from certificates.claims import claim_of, described
from certificates.conditions import Condition, Within, value
from certificates.cores import Core
from certificates.functions.cell_tree import CellTree
from certificates.functions.polynomial import PolynomialFunction
from certificates.verdict import Unproved, Verdict
from pwageom import Cell, Field, InputError, Partition, PWAFunction
from pwageom.arrays import Floats, Mask, as_points
from pwageom.files.problem import require_same_space
from pwageom.geometry import Volume, cell_or_none
from pwageom.misuse import explains_misuse
from pwageom.rigorous import Interval
from pwageom.sharing import current_executor, working_on

_VOLUME_SAMPLES = 100_000

_CORNER_MARGIN = 2.0**-10
"""A cell's corners are rounded by far less than this share of the domain."""

_SMALL_BOX = 0.1
"""Cells within this share of the domain, as a required set's may be, get too few of its points."""


@explains_misuse
@dataclass(frozen=True, eq=False, repr=False)
class Basin(CertifiedSet, kind="basin"):
    """A set from which every solution stays in the domain and converges to the equilibrium.

    It is the union of the `core` and the `cells`. It need not be invariant. With a `target`,
    solutions are in that from some time on, and need not converge. For a `LoopField`, all that
    holds for every value of the parameters, and for all signals.

    Attributes
    ----------
    core
        A region of attraction; a `Trap` in a target; or the `ContractingCore` of a `LoopField`. The
        cells' solutions also avoid the unsafe cells that it avoids.
    tree
        The cells, each with the steps of a tube that carries it into the core.
    required
        A polytope that the set is claimed to hold, if any. `check` proves that too.
    """

    core: Core
    tree: CellTree
    required: Cell | None = dataclasses.field(default=None, kw_only=True)
    field: Field = dataclasses.field(init=False)
    function: PWAFunction | None = dataclasses.field(init=False)  # type: ignore[assignment]
    equilibrium: Floats | None = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.core, Core) and type(self.tree) is CellTree):
            raise InputError("a basin takes a core, such as a region of attraction, and a CellTree")
        self.tree.require_fit(self.core.followed_field)
        if self.required is not None:
            require_same_space(self.required, self.core.field)
        for name in ("field", "function", "equilibrium"):
            object.__setattr__(self, name, getattr(self.core, name))

    def conditions(self) -> Iterable[Condition]:
        """The conditions of the core. `check` also proves the tubes."""
        return self.core.all_conditions()

    @property
    def target(self) -> Cell | None:
        """The set that solutions are in from some time on; None if they converge."""
        return self.core.claimed_target

    @property
    def avoided(self) -> tuple[Cell, ...]:
        return self.core.avoided

    @property
    def claim(self) -> str:
        claim = claim_of(self.field, self.avoided, self.core.fate)
        remark = ": only the core is claimed to be invariant" if self.core.core_is_invariant else ""
        holds = self.required and f" The set holds all of {described(self.required, 'required')}."
        return f"{claim} It may leave the set on its way{remark}.{holds or ''}"

    def _verdict(self) -> Verdict:
        """Prove the core, and replay every tube."""
        verdict = self.core.check_as_core()
        if verdict and self.all_conditions():
            verdict = super()._verdict()
        if not verdict or not (len(self.tree.claimed) or self.required):
            return verdict
        from certificates.checker import tubes  # Imports numba, which is slow.

        try:
            followed = self.core.followed_field
            problem = tubes.reach_problem(followed, self.core.landing, self.avoided, self.tree)
            verdict = tubes.check_tubes(problem, self.tree, self.tree.claimed)
            if verdict and self.required and not self.covers(self.required):
                return Verdict("coverage", detail="the set may leave some of the required set out")
        except InputError as error:
            return Verdict("form", detail=str(error))
        return verdict

    def covers(self, cell: Cell, executor: Executor | None = None) -> bool:
        """Whether the set is proved to hold all of a polytope. That counts once `check` passes."""
        with working_on(executor or current_executor()):
            return covers(self.core, self.tree, cell)

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in a cell or the core, evaluated in floats."""
        array, leading = as_points(points, self.field.dimension)
        inside = self.tree.holds(self._in_turn_of_tree(array))
        inside[~inside] = self.core.contains(array[~inside])
        return inside.reshape(leading)[()]

    def _in_turn_of_tree(self, points: Floats) -> Floats:
        return self.field.angles.wrapped(points, self.tree.box.mean(axis=0)[: self.field.dimension])

    @cached_property
    def cells(self) -> Partition | None:
        """The cells that reach the core, which some overlap; None if there are none.

        They are built when first asked for, which takes some milliseconds each.
        """
        size, parents = self.field.dimension, self.tree.nodes().parents
        box, columns = Cell.box(*self.tree.box[:, :size]).constraints, [*range(size), -1]
        above = (self.tree.constraints(leaf, parents)[:, columns] for leaf in self.tree.claimed)
        rows = (np.vstack([box, cuts]) for cuts in above)
        cells = list(filter(None, map(cell_or_none, rows)))
        return Partition.from_cells(cells) if cells else None

    @cached_property
    def _volume(self) -> Volume:
        """The core's volume, and a sample of what the cells add."""
        if not len(self.tree.claimed):
            return Volume(self.core.volume, self.core.volume_error)
        points, sampled_volume = self._sample_around_cells()
        leaves = self.tree.claimed_at(self._in_turn_of_tree(points))
        # A tube of no steps lands where it starts, so its cell lies in the core.
        has_moved = (leaves >= 0) & (self.tree.counts[leaves] > 0)
        added = int((~self.core.contains(points[has_moved])).sum())
        spread = np.sqrt(max(added * (1 - added / _VOLUME_SAMPLES), 1))
        each = sampled_volume / _VOLUME_SAMPLES
        error = float(np.hypot(self.core.volume_error, each * spread))
        return Volume(self.core.volume + each * added, error)

    def _sample_around_cells(self) -> tuple[Floats, float]:
        """Uniform points of the domain, or of the cells' box if that is small; and its volume."""
        domain = self.field.domain
        lower, upper = self.tree.claimed_box()[:, : self.field.dimension]
        random, box_volume = np.random.default_rng(self.tree.digest), float(np.prod(upper - lower))
        if box_volume < _SMALL_BOX * domain.volume:
            return random.uniform(lower, upper, (_VOLUME_SAMPLES, len(lower))), box_volume
        return domain.sample(_VOLUME_SAMPLES, seed=random), domain.volume


def covers(core: Core, tree: CellTree | None, cell: Cell) -> bool:
    """Whether a core and any cells, once they pass their check, are proved to hold a polytope."""
    from certificates.checker import tubes  # Imports numba, which is slow.

    field = core.followed_field
    require_same_space(cell, field)
    if isinstance(core.function, PolynomialFunction) and _is_inside(cell, core):
        return True
    try:
        landing = core.landing
    except (InputError, Unproved):
        return False
    if tree is None:
        box = np.hstack([field.domain.bounds, field.further_ranges])
        tree = CellTree.bare(box, 1.0, np.eye(box.shape[1]), field.extended.extent)
    problem = tubes.reach_problem(field, landing, (), tree)
    return tubes.is_covered(field, problem, tree, cell)


def _is_inside(cell: Cell, core: Core) -> bool:
    """Whether a cell lies in the domain, and the core's function is positive all over it.

    Tubes bound a polynomial well only on small sets, and so need this for a large one.
    """
    corners = Interval.of(cell.vertices).widened(_CORNER_MARGIN * core.field.extent)
    if not (corners.heights(core.field.domain.constraints).lower > 0).all():
        return False
    positive = Condition("coverage", value(core.function) > 0, Within(cell))
    return bool(
        core.contains(cell.vertices).all() and check(core.field, core.equilibrium, [positive])
    )


def core_of(certified: CertifiedSet) -> CertifiedSet:
    """A basin's core, and any other set itself."""
    return certified.core if isinstance(certified, Basin) else certified
