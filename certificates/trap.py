"""Traps: the cores of basins with a target."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from certificates.claims import settling_in
from certificates.cores import CoreWithOwnProof
from certificates.functions.cell_tree import CellTree
from certificates.verdict import Verdict
from pwageom import Cell, InputError
from pwageom.arrays import Mask, as_points, homogeneous
from pwageom.files.problem import require_same_space
from pwageom.geometry import Volume

if TYPE_CHECKING:
    from certificates.checker.tubes import LandingSet


@dataclass(frozen=True, eq=False, repr=False)
class Trap(CoreWithOwnProof, kind="trap"):
    """A polytope to which every solution comes back again and again, and never leaves the target.

    Attributes
    ----------
    target, region
        The polytope that solutions stay in, and the one that they start from.
    tree
        Cells that cover the region. Each has a tube of one step or more, back into it.
    """

    target: Cell
    region: Cell
    tree: CellTree

    def __post_init__(self) -> None:
        super().__post_init__()
        require_same_space(self.target, self.field, "the target")
        require_same_space(self.region, self.field, "a trap's region")
        if type(self.tree) is not CellTree:
            raise InputError("a trap takes a tree of cells")
        self.tree.require_fit(self.followed_field)

    @property
    def fate(self) -> str:
        return settling_in(self.target)

    @property
    def goal(self) -> Cell:
        return self.target

    @property
    def claimed_target(self) -> Cell:
        return self.target

    @property
    def landing(self) -> "LandingSet":
        from certificates.checker import tubes  # Imports numba, which is slow.

        return tubes.LandingSet.of_polytope(self.followed_field, self.region.constraints)

    def _prove(self) -> Verdict:
        from certificates.checker import tubes  # Imports numba, which is slow.

        field = self.followed_field
        problem = tubes.reach_problem(field, self.landing, self.unsafe, self.tree, self.target)
        return tubes.check_returns(field, problem, self.tree, self.region)

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in the region, in floats."""
        array, leading = as_points(points, self.field.dimension)
        array = self.field.angles.wrapped(array, self.region.centroid)
        heights = homogeneous(array) @ self.region.constraints.T
        return np.asarray((heights >= 0).all(axis=1)).reshape(leading)[()]

    @cached_property
    def _volume(self) -> Volume:
        return Volume(self.region.volume)
