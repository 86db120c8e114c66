"""What is the same for all tubes of a tree, and the memory in which one is worked out."""

from typing import NamedTuple

import numpy as np

from certificates.cell_tree import MAX_DEPTH, CellTree
from certificates.checker.tubes.heuristics import TREND
from certificates.checker.tubes.inclusion import STEP_BOUNDS
from certificates.checker.tubes.landing import Core
from pwageom import Cell, Field, PWAFunction
from pwageom.arrays import Floats, Indices
from pwageom.models.evaluation.compiled import compiled_model, regions_of
from pwageom.rigorous.affine.enclosure import ENCLOSURE
from pwageom.rigorous.affine.hull import WIDTH, Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import AffineForms
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.zone import MATRIX, VECTOR, ZONE, Struct

REACH_SET = np.dtype(
    [("center", *VECTOR), ("frame", *MATRIX), ("ellipsoid", *MATRIX), ("trend", TREND)]
)
"""The solution from the cell's point s is at center + frame @ s + e, for an e in the ellipsoid."""


class ConstrainedSystem(NamedTuple):
    """A model, its domain as one region, and the unsafe cells.

    `metric` is a quadratic form that weighs ellipsoids, and `scale` has positive units of the
    states for the series' remainder. Any values give true bounds, and good ones give tight bounds.
    """

    model: CompiledModel
    domain: Regions
    unsafe: Regions
    metric: Floats
    scale: Floats


class ReachProblem(NamedTuple):
    """A system, the core that its tubes must reach, and how long each kind of step lasts."""

    system: ConstrainedSystem
    core: Core
    step_lengths: Floats


def reach_problem(
    field: Field, core: PWAFunction, unsafe: tuple[Cell, ...], tree: CellTree
) -> ReachProblem:
    """That of a tree's tubes. The set {core >= 0} must have passed the checker."""
    regions = regions_of(field, [field.domain]), regions_of(field, unsafe)
    weights = np.array(tree.metric), np.array(tree.scale)
    system = ConstrainedSystem(compiled_model(field), *regions, *weights)
    step_lengths = tree.longest_step * 2.0 ** (-np.arange(256) / 2)
    return ReachProblem(system, Core.of(field, core), step_lengths)


class Workspace(NamedTuple):
    """One thread's memory.

    Attributes
    ----------
    hull, part, scaled, row
        The cell; its part in a piece or an unsafe cell; its points in s; and one of its cuts.
    swept, forms, enclosure, bounds
        Of the last step: its zone, the field on that zone, and the bounds that follow.
    reach_sets
        The two at the ends of a step, which swap roles.
    final, pending, grid_range, squares
        For a landing: the last reachable set as a zone, the nodes yet to visit, the boxes met, and
        the levels of the hull's points in an ellipsoid.
    """

    hull: Hull
    part: Hull
    scaled: Floats
    row: Floats
    swept: Struct
    forms: AffineForms
    enclosure: Struct
    bounds: Struct
    reach_sets: np.ndarray
    final: Struct
    pending: Indices
    grid_range: Indices
    squares: Floats

    @classmethod
    def of(cls, system: ConstrainedSystem) -> "Workspace":
        """Memory for a system."""
        size = len(system.scale)
        hull, forms = Hull.empty(size), AffineForms.of(system.model.program, size)
        kinds = ZONE, ENCLOSURE, STEP_BOUNDS, ZONE
        swept, enclosure, bounds, final = (np.zeros(1, kind)[0] for kind in kinds)
        cell = hull, Hull.empty(size), np.zeros(hull.points.shape), np.zeros(WIDTH)
        reach_sets = np.zeros(2, REACH_SET)
        pending = np.zeros(MAX_DEPTH + 2, np.intp)
        grid_range = np.zeros(2 * WIDTH, np.intp)
        landing = final, pending, grid_range, np.zeros(hull.points.shape[1])
        return cls(*cell, swept, forms, enclosure, bounds, reach_sets, *landing)
