"""Basins: a region of attraction, and cells from which every solution reaches it."""

import dataclasses
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from certificates.attraction import RegionOfAttraction
from certificates.barrier import CertifiedSet
from certificates.cell_tree import CellTree
from certificates.conditions import Condition
from certificates.ellipsoid import EllipsoidGauge
from certificates.gauge import Gauge
from certificates.verdict import Verdict
from pwageom import Cell, Field, InputError, NodalFunction, Partition, PWAFunction
from pwageom.arrays import Floats, Mask, as_points
from pwageom.files.problem import describe_cell, require_same_space
from pwageom.geometry import Volume, cell_or_none
from pwageom.misuse import explains_misuse

_VOLUME_SAMPLES = 100_000

_SMALL_BOX = 0.1
"""Cells within this share of the domain, as a required set's may be, get too few of its points."""


@explains_misuse
@dataclass(frozen=True, eq=False, repr=False)
class Basin(CertifiedSet, kind="basin"):
    """A set from which every solution stays in the domain and converges to the equilibrium.

    It is the union of the `core` and the `cells`. It need not be invariant.

    Attributes
    ----------
    core
        A region of attraction. The cells' solutions also avoid the unsafe cells that it avoids.
    tree
        The cells, each with the steps of a tube that carries it into the core.
    required
        A polytope that the set is claimed to hold, if any. `check` proves that too.
    """

    core: RegionOfAttraction
    tree: CellTree
    required: Cell | None = dataclasses.field(default=None, kw_only=True)
    field: Field = dataclasses.field(init=False)
    function: PWAFunction = dataclasses.field(init=False)
    equilibrium: Floats = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.core, RegionOfAttraction) and type(self.tree) is CellTree):
            raise InputError("a basin takes a region of attraction and a tree of cells")
        if self.tree.box.shape[1] != self.core.field.dimension:
            raise InputError("the tree and the core differ in dimension")
        if not self.core.field.angles.fit_in_a_turn(np.ptp(self.tree.box, axis=0)):
            raise InputError("the tree takes up more than one turn of an angle")
        if self.required is not None:
            require_same_space(self.required, self.core.field)
        for name in ("field", "function", "equilibrium"):
            object.__setattr__(self, name, getattr(self.core, name))

    def conditions(self) -> Iterable[Condition]:
        """Those of the core. `check` also proves the tubes."""
        return self.core.all_conditions()

    @property
    def claim(self) -> str:
        clear = f", clear of the {len(self.avoided)} unsafe cell(s)," if self.avoided else ""
        holds = (
            "" if self.required is None else f" The set holds all of {_described(self.required)}."
        )
        angles = ", ".join(compress(self.field.states, self.field.angles.mask))
        turns = f", up to whole turns of {angles}" if angles else ""
        return (
            f"Every solution that starts in the set stays in the domain{clear} and converges to "
            f"the equilibrium at {self.equilibrium.tolist()}{turns}. It may leave the set on its "
            f"way: only the core is claimed to be invariant.{holds}"
        )

    def check(self, executor: Executor | None = None) -> Verdict:
        """Prove the core, and replay every tube: on all cores, or on an executor's workers."""
        if self.field.disturbance is not None:
            return Verdict("form", detail="a disturbed field has no basin")
        verdict = super().check()
        if not verdict or not (len(self.tree.claimed) or self.required):
            return verdict
        from certificates.checker import tubes  # Imports numba, which is slow.

        try:
            problem = tubes.reach_problem(self.field, self.function, self.avoided, self.tree)
            verdict = tubes.check_tubes(problem, self.tree, self.tree.claimed, executor)
            if verdict and self.required and not self.covers(self.required, executor):
                return Verdict("coverage", detail="the set may leave some of the required set out")
        except InputError as error:
            return Verdict("form", detail=str(error))
        return verdict

    def covers(self, cell: Cell, executor: Executor | None = None) -> bool:
        """Whether the set is proved to hold all of a polytope. That counts once `check` passes."""
        return covers(self, cell, executor)

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in a cell or the core, evaluated in floats."""
        array, leading = as_points(points, self.field.dimension)
        inside = self.tree.holds(self._in_turn_of_tree(array))
        inside[~inside] = self.core.contains(array[~inside])
        return inside.reshape(leading)[()]

    def _in_turn_of_tree(self, points: Floats) -> Floats:
        return self.field.angles.wrapped(points, self.tree.box.mean(axis=0))

    @cached_property
    def cells(self) -> Partition | None:
        """The cells that reach the core, which some overlap; None if there are none.

        They are built when first asked for, which takes some milliseconds each.
        """
        box, parents = Cell.box(*self.tree.box).constraints, self.tree.nodes().parents
        rows = (
            np.vstack([box, self.tree.constraints(leaf, parents)]) for leaf in self.tree.claimed
        )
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
        domain, (lower, upper) = self.field.domain, self.tree.claimed_box()
        random, box_volume = np.random.default_rng(self.tree.digest), float(np.prod(upper - lower))
        if box_volume < _SMALL_BOX * domain.volume:
            return random.uniform(lower, upper, (_VOLUME_SAMPLES, len(lower))), box_volume
        return domain.sample(_VOLUME_SAMPLES, seed=random), domain.volume


def covers(certified: CertifiedSet, cell: Cell, executor: Executor | None = None) -> bool:
    """Whether a set that has passed its check is proved to hold all of a polytope."""
    from certificates.checker import tubes  # Imports numba, which is slow.

    field, function = certified.field, certified.function
    require_same_space(cell, field)
    if function.dimension != field.dimension or not _can_be_landed_in(function):
        return False
    if isinstance(certified, Basin):
        tree = certified.tree
    else:
        tree = CellTree.bare(
            np.array(field.domain.bounds), 1.0, np.eye(field.dimension), field.extent
        )
    problem = tubes.reach_problem(field, function, (), tree)
    return tubes.is_covered(field, problem, tree, cell, executor)


def _can_be_landed_in(function: PWAFunction) -> bool:
    """Tubes read the set of a function on a mesh, and that of one less a gauge."""
    if isinstance(function, Gauge | EllipsoidGauge):
        return function.offset == 1 and function.scale == -1
    return isinstance(function, NodalFunction)


def _described(required: Cell) -> str:
    stated = describe_cell(required)
    if "lower" in stated:
        return f"the required box from {stated['lower']} to {stated['upper']}"
    return f"the required polytope E x + e >= 0, for E = {stated['E']} and e = {stated['e']}"
